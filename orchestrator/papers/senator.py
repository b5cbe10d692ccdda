"""Huin et al. 2018, section IV-B: the heuristic over a day on four networks."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from orchestrator.control.plan_json import baseline_of, planned_watts
from orchestrator.control.plan_statistics import path_figures
from orchestrator.control.planner import checked_plan
from orchestrator.labfile import load_lab, load_power_profile
from orchestrator.model.lab import Lab
from orchestrator.model.plan import Plan, arc_loads
from orchestrator.papers.tables import Table
from orchestrator.power import saving
from orchestrator.report.svg_plot import LinePlot
from orchestrator.strategies import Situation, strategy_for
from orchestrator.strategies.senator.switch_placement import RANKINGS

NETWORKS = ("atlanta", "germany50", "zib54", "ta2")
_SDN_PERCENT = (10, 25, 50, 100)
_DAY = (0.3, 0.434, 0.65, 0.866, 1.0)
_NIGHT = _DAY[:1]
_PEAK_LOAD = 0.9
_PROFILES = ("hp-5412zl", "ideal")
# What the paper's text gives of its figure 5, by profile and share of SDN nodes.
_PAPER_SAVED = {
    ("hp-5412zl", 10): ("up to 4", "up to 7", "up to 7", "up to 9"),
    ("hp-5412zl", 100): ("19 to 13", "22 to 19", "17 to 13", "21 to 14"),
    ("ideal", 100): ("at least 20", "up to 34", "up to 26", "up to 31"),
}
_PAPER_TUNNELS = (3, 8, 9, 15)
_CHARTED = "germany50"


@dataclass(frozen=True)
class DailyPlans:
    """A verified plan for each level of traffic, the lowest first."""

    lab: Lab
    plans: tuple[Plan, ...]

    def saved(self, profile: str = _PROFILES[0]) -> list[float]:
        """In percent. The heuristic does not look at the profile, so the plans serve for any."""
        lab, network = replace(self.lab, power=load_power_profile(profile)), self.lab.network
        watts = (
            planned_watts(lab, plan.resting(network), arc_loads(network, plan.routes))
            for plan in self.plans
        )
        baselines = (baseline_of(lab, step.demands) for step in lab.schedule.steps)
        return [100 * saving(*pair) for pair in zip(watts, baselines, strict=True)]

    @property
    def tunnels_per_node(self) -> float:
        tunnels = {tunnel for plan in self.plans for tunnel in plan.tunnels}
        return len(tunnels) / len(self.lab.network.nodes)

    @property
    def night_paths(self) -> dict[str, Any]:
        return path_figures(self.lab.network, self.plans[0])


@cache
def day(
    source: str,
    sdn_percent: int,
    levels: tuple[float, ...] = _DAY,
    placement: str = "degree",
    tunnels: str = "selected",
) -> DailyPlans:
    settings = [
        f"topology={{capacity: 10Gbit, sdn: {sdn_percent}%, placement: {placement}}}",
        f"topology.source={source}",
        # `load` is that of the highest level that is listed.
        f"traffic={{load: {_PEAK_LOAD * levels[-1]}, profile: {list(levels)}}}",
        f"strategy={{name: senator, max_utilisation: 100%, tunnels: {tunnels}}}",
    ]
    lab = load_lab(source, settings)
    strategy, forecast = strategy_for(lab), [step.demands for step in lab.schedule.steps]
    strategy.prepare(forecast)
    return DailyPlans(lab, tuple(checked_plan(lab, strategy, Situation(m)) for m in forecast))


def night(
    source: str, sdn_percent: int, placement: str = "degree", tunnels: str = "selected"
) -> DailyPlans:
    return day(source, sdn_percent, _NIGHT, placement, tunnels)


def modelled() -> Iterator[Table]:
    yield _savings()
    yield _links_asleep()
    yield _tunnels()
    yield _paths()
    yield _placements()
    yield _tunnel_variants()


def _savings() -> Table:
    rows = []
    for position, name in enumerate(NETWORKS):
        for sdn in _SDN_PERCENT:
            row = [name, f"{sdn}%", f"{night(f'sndlib/{name}', sdn).saved()[0]:.1f}"]
            for profile in _PROFILES:
                published = _PAPER_SAVED.get((profile, sdn))
                row.append(", ".join(f"{x:.1f}" for x in day(f"sndlib/{name}", sdn).saved(profile)))
                row.append(published[position] if published else "")
            rows.append(row)
    percents = [100 * level for level in _DAY]
    lines = {
        f"{sdn}% SDN": list(zip(percents, day(f"sndlib/{_CHARTED}", sdn).saved(), strict=True))
        for sdn in _SDN_PERCENT
    }
    return Table(
        "Savings over a day (Figure 5)",
        "Percent of power saved against plain OSPF at five levels, from night to peak. The paper "
        "gives neither its levels nor its capacities. Here the levels lie on a sinusoid from 30% "
        f"of the peak, all links are equal, the peak fills OSPF's busiest arc to {_PEAK_LOAD:.0%}, "
        "and plans may fill an arc. So the night compares with the paper's best, and the fall "
        "towards the peak depends on that choice. Over a day, each level keeps the tunnels and "
        "first tries the sleeping links of the busier ones, which the paper does not do. *Night "
        "alone* is planned without that tie. With 10% SDN, atlanta and germany50 fall short of "
        "the paper. More links could sleep there without cutting the network, but the heuristic "
        "finds no routes round them, and with so few switches much depends on which nodes they "
        "are.",
        ["Network", "SDN", "Night alone", "`hp-5412zl`", "Paper", "`ideal`", "Paper"],
        rows,
        LinePlot("Traffic (% of the peak)", f"Power saved on {_CHARTED}, hp-5412zl (%)", lines),
    )


def _links_asleep() -> Table:
    rows = []
    for name in NETWORKS:
        found = night(f"sndlib/{name}", 100)
        links, nodes = len(found.lab.network.links), len(found.lab.network.nodes)
        counts = nodes, links, len(found.plans[0].asleep), links - nodes + 1
        rows.append([name, *map(str, counts)])
    return Table(
        "Links asleep at night with switches only",
        "No plan can do better than to leave a spanning tree. So the paper's best savings, which "
        "are higher than those above, do not follow from its power figures on equal links. For "
        "atlanta it gives 17% in another place. TopoHub's zib54 lacks one of the paper's 81 links.",
        ["Network", "Nodes", "Links", "Asleep", "Most possible"],
        rows,
    )


def _tunnels() -> Table:
    lines = {
        name: [(float(s), day(f"sndlib/{name}", s).tunnels_per_node) for s in _SDN_PERCENT]
        for name in NETWORKS
    }
    return Table(
        "Tunnels per node (Figure 6)",
        "Every tunnel that the day's plans use, over all nodes. In the paper the number rises "
        "until 20 to 30% of the nodes are switches, and then falls. Its peak is higher. A tunnel "
        "counts here once for each router and destination that a demand needs it for. The paper "
        "does not say how it counts, and the cause of the gap is not known.",
        ["Network", *(f"{sdn}% SDN" for sdn in _SDN_PERCENT), "Paper's highest"],
        [
            [name, *(f"{count:.1f}" for _, count in line), str(published)]
            for (name, line), published in zip(lines.items(), _PAPER_TUNNELS, strict=True)
        ],
        LinePlot("SDN nodes (%)", "Tunnels per node", lines),
    )


def _paths() -> Table:
    rows = []
    for name in NETWORKS:
        for sdn in _SDN_PERCENT:
            figures = day(f"sndlib/{name}", sdn).night_paths
            stretches = (f"{figures['stretch'][key]:.3g}" for key in ("p50", "p90", "max"))
            delays = (f"{1e3 * figures['delay_s'][key]:.1f}" for key in ("p50", "max"))
            rows.append([name, f"{sdn}%", *stretches, *delays])
    return Table(
        "Stretch and delay at night (Figures 7 and 8)",
        "Stretch is a route's hops over the fewest possible, once OSPF has reconverged. The paper "
        "has medians of up to 1.33, nine routes in ten within 3, and at most 14 on germany50 and 9 "
        "on zib54. Its median delay is rarely above 10 ms, and its worst is 35 ms. A link takes "
        "the paper's 1.8 ms, except on germany50: there the coordinates give about 0.5 ms a link "
        "in fibre, not the 1.8 ms that the paper derives from them.",
        ["Network", "SDN", "Median stretch", "90%", "Most", "Median delay (ms)", "Most (ms)"],
        rows,
    )


def _placements() -> Table:
    rows = [
        [name, f"{sdn}%"]
        + [f"{night(f'sndlib/{name}', sdn, placement=way).saved()[0]:.1f}" for way in RANKINGS]
        for name in NETWORKS
        for sdn in (25, 50)
    ]
    return Table(
        "Which nodes to make switches",
        "Percent of power saved at night under `hp-5412zl`. The paper finds the four similar, "
        "without figures, and goes by degree.",
        ["Network", "SDN", *(f"`{way}`" for way in RANKINGS)],
        rows,
    )


def _tunnel_variants() -> Table:
    rows = []
    for name in NETWORKS:
        for sdn in 25, 50:
            chosen = night(f"sndlib/{name}", sdn)
            row = [name, f"{sdn}%"]
            for found in chosen, night(f"sndlib/{name}", sdn, tunnels="preconfigured"):
                row += [f"{found.saved()[0]:.1f}", f"{found.tunnels_per_node:.1f}"]
            rows.append(row)
    return Table(
        "Selected against preconfigured tunnels",
        "Percent of power saved at night under `hp-5412zl`, and the tunnels per node that are "
        "used. The paper describes both variants, but does not say which tunnels it would "
        "preconfigure. Here each leads to the nearest switch that is reached by another link.",
        ["Network", "SDN", "`selected`", "Tunnels", "`preconfigured`", "Tunnels"],
        rows,
    )
