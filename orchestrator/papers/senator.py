"""Reproduces section IV-B of Huin et al. 2018: SENAtOR's heuristic over a day on four networks."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from orchestrator.control.lag_plans import physical_plan
from orchestrator.control.plan_json import planned_baseline_watts, planned_watts
from orchestrator.control.plan_statistics import path_statistics
from orchestrator.control.verified_plans import verified_plan
from orchestrator.labfile import load_power_profile
from orchestrator.model.lab import Lab
from orchestrator.model.plan import Plan, arc_loads
from orchestrator.papers.catalogue import load_paper_lab
from orchestrator.papers.tables import Table
from orchestrator.power import saving
from orchestrator.report.svg_plot import LinePlot
from orchestrator.strategies import Situation, strategy_for
from orchestrator.strategies.senator.switch_placement import RANKINGS

_NETWORKS = ("atlanta", "germany50", "zib54", "ta2")
_CHARTED_NETWORK = "germany50"
_SDN_PERCENTS = (10, 25, 50, 100)
_DAY_LEVELS = (0.3, 0.434, 0.65, 0.866, 1.0)
"""The traffic levels of a day, as shares of the peak."""
_NIGHT_LEVELS = _DAY_LEVELS[:1]
_PEAK_LOAD = 0.9
_PROFILES = ("hp-5412zl", "ideal")
_PUBLISHED_SAVINGS = {
    ("hp-5412zl", 10): ("up to 4", "up to 7", "up to 7", "up to 9"),
    ("hp-5412zl", 100): ("19 to 13", "22 to 19", "17 to 13", "21 to 14"),
    ("ideal", 100): ("at least 20", "up to 34", "up to 26", "up to 31"),
}
"""What the paper's text says of its Figure 5 for each network, by profile and SDN percentage."""
_PUBLISHED_MAX_TUNNELS = (3, 8, 9, 15)
"""The paper's highest number of tunnels per node, for each network."""


@dataclass(frozen=True)
class DailyPlans:
    """A verified plan for each traffic level of a lab, the lowest level first."""

    lab: Lab
    plans: tuple[Plan, ...]

    def saved_percents(self, profile: str = _PROFILES[0]) -> list[float]:
        """Return the power saved at each level under this power profile.

        The heuristic does not look at the profile, so the same plans serve for any profile.
        """
        lab = replace(self.lab, power=load_power_profile(profile))
        network = lab.network
        percents = []
        for plan, step in zip(self.plans, lab.schedule.steps, strict=True):
            members = physical_plan(lab, plan)
            watts = planned_watts(lab, members.resting(network), arc_loads(network, members.routes))
            percents.append(100 * saving(watts, planned_baseline_watts(lab, step.demands)))
        return percents

    @property
    def night_saved_percent(self) -> float:
        """The power saved at the lowest level, under the first profile."""
        return self.saved_percents()[0]

    @property
    def tunnels_per_node(self) -> float:
        """The number of distinct tunnels in all the plans, divided by the number of nodes."""
        tunnels = {tunnel for plan in self.plans for tunnel in plan.tunnels}
        return len(tunnels) / len(self.lab.network.nodes)

    @property
    def night_path_statistics(self) -> dict[str, Any]:
        """The stretch and delay of the routes at the lowest level."""
        return path_statistics(self.lab.network.logical, self.plans[0])


def modelled_tables() -> Iterator[Table]:
    yield _savings_table()
    yield _links_asleep_table()
    yield _tunnels_table()
    yield _stretch_table()
    yield _placement_table()
    yield _tunnel_variants_table()


def plan_night(
    source: str, sdn_percent: int, placement: str = "degree", tunnels: str = "selected"
) -> DailyPlans:
    """Plan the night level on its own, unconstrained by the plans of busier levels."""
    return _plan_day(source, sdn_percent, _NIGHT_LEVELS, placement, tunnels)


@cache
def _plan_day(
    source: str,
    sdn_percent: int,
    levels: tuple[float, ...] = _DAY_LEVELS,
    placement: str = "degree",
    tunnels: str = "selected",
) -> DailyPlans:
    """Plan all the traffic levels together with `senator`, as a run would."""
    overrides = [
        f"topology={{capacity: 10Gbit, sdn: {sdn_percent}%, placement: {placement}}}",
        f"topology.source={source}",
        # `load` applies to the highest level that is listed, which need not be the day's peak.
        f"traffic={{load: {_PEAK_LOAD * levels[-1]}, profile: {list(levels)}}}",
        f"strategy={{name: senator, max_utilisation: 100%, tunnels: {tunnels}}}",
    ]
    lab = load_paper_lab(source, overrides)
    strategy = strategy_for(lab)
    forecast = [step.demands for step in lab.schedule.steps]
    strategy.prepare(forecast)
    plans = tuple(verified_plan(lab, strategy, Situation(demands)) for demands in forecast)
    return DailyPlans(lab, plans)


def _savings_table() -> Table:
    rows = []
    for position, name in enumerate(_NETWORKS):
        source = f"sndlib/{name}"
        for sdn in _SDN_PERCENTS:
            row = [name, f"{sdn}%", f"{plan_night(source, sdn).night_saved_percent:.1f}"]
            for profile in _PROFILES:
                percents = _plan_day(source, sdn).saved_percents(profile)
                row.append(", ".join(f"{percent:.1f}" for percent in percents))
                published = _PUBLISHED_SAVINGS.get((profile, sdn))
                row.append(published[position] if published else "")
            rows.append(row)
    level_percents = [100 * level for level in _DAY_LEVELS]
    lines = {}
    for sdn in _SDN_PERCENTS:
        percents = _plan_day(f"sndlib/{_CHARTED_NETWORK}", sdn).saved_percents()
        lines[f"{sdn}% SDN"] = list(zip(level_percents, percents, strict=True))
    return Table(
        title="Savings over a day (Figure 5)",
        method="The table gives the percentage of power saved compared with plain OSPF, under two "
        "power profiles. Each profile's cell lists five traffic levels, from night to peak.\n\n"
        "The paper states neither its traffic levels nor its link capacities. Here the levels "
        "follow a sinusoid from 30% to 100% of the peak, and all links have the same capacity. At "
        f"the peak, the busiest arc under OSPF is {_PEAK_LOAD:.0%} utilised. Plans may load an arc "
        "to 100%. The night level is therefore the one to compare with the paper's highest "
        "savings, and how far the savings fall towards the peak depends on these choices.\n\n"
        "Wattlab plans a day's levels together, which the paper does not do: each level keeps the "
        "tunnels of the busier levels, and first tries the links that sleep at those levels. "
        "*Night only* is the saving under `hp-5412zl` when the night level is planned on its "
        "own.\n\n"
        "With 10% SDN nodes, atlanta and germany50 save less than in the paper. More links could "
        "sleep there without partitioning the network, but the heuristic finds no routes around "
        "them. With so few switches, the result depends strongly on which nodes they are.",
        columns=[
            "Network",
            "SDN nodes",
            "Night only",
            "`hp-5412zl`",
            "Paper, `hp-5412zl`",
            "`ideal`",
            "Paper, `ideal`",
        ],
        rows=rows,
        chart=LinePlot(
            "Traffic (% of the peak)", f"Power saved on {_CHARTED_NETWORK}, hp-5412zl (%)", lines
        ),
    )


def _links_asleep_table() -> Table:
    rows = []
    for name in _NETWORKS:
        planned = plan_night(f"sndlib/{name}", 100)
        nodes = len(planned.lab.network.nodes)
        links = len(planned.lab.network.links)
        asleep = len(planned.plans[0].asleep)
        max_asleep = links - (nodes - 1)
        rows.append([name, str(nodes), str(links), str(asleep), str(max_asleep)])
    return Table(
        title="Links asleep at night with 100% SDN nodes",
        method="A plan must keep at least a spanning tree awake, which limits how many links can "
        "sleep. The paper's highest savings exceed those in the previous table, so they cannot be "
        "derived from its power values if all links are equal. For atlanta, another passage of the "
        "paper gives 17%. TopoHub's zib54 lacks one of the 81 links that the paper has.",
        columns=["Network", "Nodes", "Links", "Links asleep", "Maximum possible"],
        rows=rows,
    )


def _tunnels_table() -> Table:
    rows = []
    lines = {}
    for name, published in zip(_NETWORKS, _PUBLISHED_MAX_TUNNELS, strict=True):
        counts = [_plan_day(f"sndlib/{name}", sdn).tunnels_per_node for sdn in _SDN_PERCENTS]
        rows.append([name, *(f"{count:.1f}" for count in counts), str(published)])
        lines[name] = list(zip(map(float, _SDN_PERCENTS), counts, strict=True))
    return Table(
        title="Tunnels per node (Figure 6)",
        method="The table gives the number of backup tunnels that the day's plans use, divided by "
        "the number of nodes. A tunnel is counted once for each router and destination for which a "
        "demand needs it. In the paper, the number rises until 20 to 30% of the nodes are "
        "switches, and then falls. The paper's maximum is higher than Wattlab's. It does not say "
        "how it counts tunnels, and the cause of the difference is not known.",
        columns=["Network", *(f"{sdn}% SDN" for sdn in _SDN_PERCENTS), "Paper's maximum"],
        rows=rows,
        chart=LinePlot("SDN nodes (%)", "Tunnels per node", lines),
    )


def _stretch_table() -> Table:
    rows = []
    for name in _NETWORKS:
        for sdn in _SDN_PERCENTS:
            statistics = _plan_day(f"sndlib/{name}", sdn).night_path_statistics
            row = [name, f"{sdn}%"]
            row += [f"{statistics['stretch'][key]:.3g}" for key in ("p50", "p90", "max")]
            row += [f"{1e3 * statistics['delay_s'][key]:.1f}" for key in ("p50", "max")]
            rows.append(row)
    return Table(
        title="Stretch and delay at night (Figures 7 and 8)",
        method="Stretch is a route's hop count divided by the lowest possible hop count, after "
        "OSPF has reconverged. In the paper, the median stretch is at most 1.33, the 90th "
        "percentile is at most 3, and the maximum is 14 on germany50 and 9 on zib54. The paper's "
        "median delay is rarely above 10 ms, and its maximum is 35 ms.\n\n"
        "Each link has the paper's delay of 1.8 ms, except on germany50. There, the node "
        "coordinates give about 0.5 ms per link in fibre, although the paper derives 1.8 ms from "
        "them.",
        columns=[
            "Network",
            "SDN nodes",
            "Median stretch",
            "90th percentile",
            "Maximum stretch",
            "Median delay (ms)",
            "Maximum delay (ms)",
        ],
        rows=rows,
    )


def _placement_table() -> Table:
    rows = []
    for name in _NETWORKS:
        for sdn in (25, 50):
            row = [name, f"{sdn}%"]
            for placement in RANKINGS:
                planned = plan_night(f"sndlib/{name}", sdn, placement=placement)
                row.append(f"{planned.night_saved_percent:.1f}")
            rows.append(row)
    return Table(
        title="Placement of the SDN switches",
        method="The table gives the percentage of power saved at night under `hp-5412zl`, for each "
        "method of choosing which nodes are switches. The paper reports that the four methods "
        "perform similarly, but gives no values. It uses `degree`.",
        columns=["Network", "SDN nodes", *(f"`{placement}`" for placement in RANKINGS)],
        rows=rows,
    )


def _tunnel_variants_table() -> Table:
    rows = []
    for name in _NETWORKS:
        for sdn in (25, 50):
            row = [name, f"{sdn}%"]
            for tunnels in ("selected", "preconfigured"):
                planned = plan_night(f"sndlib/{name}", sdn, tunnels=tunnels)
                row += [f"{planned.night_saved_percent:.1f}", f"{planned.tunnels_per_node:.1f}"]
            rows.append(row)
    return Table(
        title="Selected and preconfigured tunnels",
        method="The table gives the percentage of power saved at night under `hp-5412zl`, and the "
        "number of tunnels per node that the plan uses. The paper describes both variants, but "
        "does not say which tunnels it would preconfigure. Here each preconfigured tunnel leads to "
        "the nearest switch that the router reaches without using its primary link to the "
        "destination.",
        columns=[
            "Network",
            "SDN nodes",
            "Saved, `selected`",
            "Tunnels, `selected`",
            "Saved, `preconfigured`",
            "Tunnels, `preconfigured`",
        ],
        rows=rows,
    )
