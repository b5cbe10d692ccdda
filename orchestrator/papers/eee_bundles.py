"""Reproduces the energy, loss and delay in sections 5.1 and 5.2 of Fondo-Ferreiro et al. 2018.

The values come from short packet-level simulations of a bundle of Energy-Efficient Ethernet links.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from statistics import fmean

from orchestrator.control.planner import Planner
from orchestrator.labfile import load_lab
from orchestrator.model.lab import Lab
from orchestrator.model.offered_load import OfferedLoad
from orchestrator.model.traffic_shape import TrafficClass
from orchestrator.papers.tables import Table
from orchestrator.power.eee import water_filling_energy
from orchestrator.report.svg_plot import LinePlot
from orchestrator.results.flow_stats import FlowStats
from orchestrator.results.sample import Sample
from orchestrator.simulation import lab_for_simulation, run_simulation

_WARM_UP_S = 1.0
"""The time that is not measured, because flows start on random members.

It is two periods: the first places the flows, and the second drains the first one's queues.
"""
_MEASURED_S = 2.5
_QOS_MEASURED_S = 1.0
_SINGLE_LINK_MEASURED_S = 0.5
_SEEDS = (1, 2, 3, 4)
_PACKET_BYTES = 1500
_FLOWS = "{count: 256, skew: 1.2, variation: 15%, coherence: 2s}"
_LOADS_GBPS = (6.5, 13.0, 19.5, 26.0, 32.5)
_HIGHEST_LOAD_GBPS = _LOADS_GBPS[-1]
_QOS_POLICIES = ("none", "spare-port", "two-queues")

_PUBLISHED_AT_HIGHEST_LOAD = {
    "greedy": (80.5, 4000),
    "bounded-greedy": (81.9, 1500),
    "conservative": (81.9, 250),
    "equitable": (99.4, 50),
}
"""For each strategy, the emulated energy of Table 2 in percent, and the simulated delay in µs."""
_STRATEGIES = tuple(_PUBLISHED_AT_HIGHEST_LOAD)
_PUBLISHED_MARKED_DELAYS_US = {
    (32.5, 10): "over 100, about 5, under 2",
    (32.5, 100): "over 100, about 5, under 2",
    (32.5, 1000): "over 100, about 5, under 2",
    (45.5, 100): "over 200, over 200, under 2",
}
"""The delay under each QoS policy, by best-effort load in Gbit/s and marked load in Mbit/s."""


@dataclass(frozen=True)
class BundleMetrics:
    """The results of one simulation, without its warm-up."""

    energy: float
    """The bundle's energy, as a share of that of a bundle that never enters low-power idle."""
    water_filling: float
    """The lower bound on `energy`, which is reached by filling one member after another."""
    loss: float
    delay_s: float
    """The mean delay of best-effort packets."""
    marked_delay_s: float
    """The mean delay of low-latency packets."""


def modelled_tables() -> Iterator[Table]:
    yield _single_link_table()
    yield _highest_load_table()
    yield _load_sweep_table(
        title="Energy against load (Figure 10b)",
        method="The table gives the energy as a percentage of that of a bundle that never enters "
        "low-power idle, for one seed. The water-filling bound is the least energy possible, which "
        "is reached by filling one member after another. In the paper, `greedy`, `bounded-greedy` "
        "and `conservative` use almost the same energy, except at 19.5 Gbit/s, where the headroom "
        "of `conservative` makes it use a third member.",
        y_label="Energy (%)",
        metric=lambda run: 100 * run.energy,
        with_water_filling=True,
    )
    yield _load_sweep_table(
        title="Loss against load (Figure 11c)",
        method="The table gives the percentage of packets lost, in the same runs. In the paper, "
        "the two greedy algorithms lose the most, and the other two lose almost nothing. None of "
        "them loses packets at 6.5 Gbit/s.",
        y_label="Loss (%)",
        metric=lambda run: 100 * run.loss,
    )
    yield _load_sweep_table(
        title="Delay against load (Figure 12b)",
        method="The table gives the mean packet delay in microseconds, in the same runs. In the "
        "paper, `greedy`, `bounded-greedy` and `conservative` have the same delay at 6.5 Gbit/s, "
        "and `conservative` has a higher delay at 26 Gbit/s than at 32.5 Gbit/s.",
        y_label="Delay (µs)",
        metric=lambda run: 1e6 * run.delay_s,
        log_y=True,
    )
    yield _qos_table()


@cache
def simulate_bundle(
    strategy: str,
    gbps: float,
    measured_s: float,
    *,
    seed: int = 1,
    members: int = 5,
    qos: str = "none",
    probes_mbps: float = 0,
) -> BundleMetrics:
    """Simulate a bundle as `wattlab simulate` would, and sum up the time after the warm-up."""
    probes = f"{{rate: {probes_mbps}Mbit, bytes: 100}}" if probes_mbps else "null"
    overrides = [
        f"topology={{links: [{{between: [S1, S2], members: {members}}}], "
        "capacity: 10Gbit, buffer: 10000}",
        f"traffic={{demands: [{{from: S1, to: S2, rate: {gbps}Gbit}}], flows: {_FLOWS}, "
        f"spacing: poisson, probes: {probes}}}",
        f"strategy={{name: {strategy}, qos: {qos}, period: 500ms, predictor: last, "
        "bound: 20%, headroom: 20%}",
        f"emulation={{packet_bytes: {_PACKET_BYTES}}}",
        "power=eee",
        "events=[]",
        "expect={}",
        f"duration={_WARM_UP_S + measured_s}",
        f"seed={seed}",
    ]
    return _simulate(lab_for_simulation(load_lab("bundle-eee", overrides)), gbps)


def _simulate(lab: Lab, gbps: float) -> BundleMetrics:
    offered_load = OfferedLoad(lab)
    samples = []
    totals = FlowStats.empty(_WARM_UP_S, len(offered_load.flows))
    for item in run_simulation(Planner(lab), offered_load):
        if isinstance(item, Sample) and item.start_s >= _WARM_UP_S:
            samples.append(item)
        elif isinstance(item, FlowStats) and item.start_s >= _WARM_UP_S:
            totals.add(item)

    def mean_delay_s(traffic_class: TrafficClass) -> float:
        in_class = [flow.traffic_class is traffic_class for flow in offered_load.flows]
        return float(totals.delay_sum_s[in_class].sum() / max(1, totals.received[in_class].sum()))

    members = lab.network.arcs_from("S1")
    port_energies = [
        sample.port_energies[arc.index]
        for sample in samples
        if sample.port_energies
        for arc in members
    ]
    capacities_bps = [arc.capacity_bps for arc in members]
    packet_bits = 8 * _PACKET_BYTES
    assert lab.power.eee
    return BundleMetrics(
        energy=fmean(port_energies),
        water_filling=water_filling_energy(lab.power.eee, capacities_bps, gbps * 1e9, packet_bits),
        loss=float(1 - totals.received.sum() / totals.sent.sum()),
        delay_s=mean_delay_s(TrafficClass.BEST_EFFORT),
        marked_delay_s=mean_delay_s(TrafficClass.LOW_LATENCY),
    )


def _single_link_table() -> Table:
    rows = []
    lines: dict[str, list[tuple[float, float]]] = {"simulated": [], "equation 1": []}
    for gbps in (0.1, 0.5, 1, 2.5, 5, 9):
        run = simulate_bundle("equitable", gbps, _SINGLE_LINK_MEASURED_S, members=1)
        load_percent = 10.0 * gbps  # The link has 10 Gbit/s.
        simulated = 100 * run.energy
        # For a single link, the water-filling bound is the paper's equation 1.
        predicted = 100 * run.water_filling
        rows.append([f"{load_percent:g}%", f"{simulated:.2f}", f"{predicted:.2f}"])
        lines["simulated"].append((load_percent, simulated))
        lines["equation 1"].append((load_percent, predicted))
    return Table(
        title="A single link against equation 1 (Figure 1)",
        method="The table gives a port's energy as a percentage of that of a port that never "
        "enters low-power idle. Packets have 1,500 bytes, and arrive as a Poisson process. The "
        "simulation follows each period of low-power idle, and does not use the equation. The "
        "paper has 83% at 25% load, but does not state its packet size.",
        columns=["Load", "Simulated", "Equation 1"],
        rows=rows,
        chart=LinePlot("Load (%)", "Energy (%)", lines),
    )


def _highest_load_table() -> Table:
    rows = []
    for strategy, (published_energy, published_delay_us) in _PUBLISHED_AT_HIGHEST_LOAD.items():
        runs = [
            simulate_bundle(strategy, _HIGHEST_LOAD_GBPS, _MEASURED_S, seed=seed) for seed in _SEEDS
        ]
        loss_percents = [100 * run.loss for run in runs]
        rows.append(
            [
                f"`{strategy}`",
                f"{100 * fmean(run.energy for run in runs):.1f} ({published_energy})",
                f"{100 * fmean(run.loss for run in runs):.3g}",
                f"{min(loss_percents):.3g} to {max(loss_percents):.3g}",
                f"{1e6 * fmean(run.delay_s for run in runs):,.0f} ({published_delay_us:,})",
            ]
        )
    return Table(
        title=f"The four algorithms at {_HIGHEST_LOAD_GBPS} Gbit/s (Table 2, Figures 11 and 12)",
        method="The bundle has five members of 10 Gbit/s with buffers of 10,000 packets, and flows "
        f"are reassigned every 0.5 s. Each value is a mean over {len(_SEEDS)} seeds, with "
        f"{_MEASURED_S} s measured for each. Flows start on random members, so a warm-up of "
        f"{_WARM_UP_S:g} s is left out, here and in the modelled tables below.\n\n"
        "The paper's values are in brackets, and its loss decreases from the first row to the "
        "last. The energies in brackets come from the paper's emulation. Its simulation gives 79% "
        "for `conservative`, which is less than its own equation allows for four evenly loaded "
        "members.\n\n"
        "The paper's CAIDA trace is not public. Wattlab uses 256 heavy-tailed flows instead, with "
        "drifting rates and Poisson packet arrivals. This traffic is smoother than a real trace, "
        "so queues are far shorter on a member that is not overloaded. The largest flow carries a "
        "quarter of the load, and roughly fills one member under both `conservative` and "
        "`equitable`. That member determines their delay and loss, so the two are equal or much "
        "closer than in the paper.",
        columns=["Algorithm", "Energy (%)", "Loss (%)", "Range of loss over seeds", "Delay (µs)"],
        rows=rows,
    )


def _load_sweep_table(
    *,
    title: str,
    method: str,
    y_label: str,
    metric: Callable[[BundleMetrics], float],
    with_water_filling: bool = False,
    log_y: bool = False,
) -> Table:
    """Tabulate and chart one metric of each strategy at each load, for the first seed."""
    runs = {
        strategy: [
            simulate_bundle(strategy, gbps, _MEASURED_S, seed=_SEEDS[0]) for gbps in _LOADS_GBPS
        ]
        for strategy in _STRATEGIES
    }
    series = {strategy: [metric(run) for run in runs[strategy]] for strategy in _STRATEGIES}
    columns = ["Load (Gbit/s)", *(f"`{strategy}`" for strategy in _STRATEGIES)]
    if with_water_filling:
        series["water-filling"] = [100 * run.water_filling for run in runs["greedy"]]
        columns.append("Water-filling bound")
    rows = [
        [f"{gbps:g}", *map(_format_value, values)]
        for gbps, *values in zip(_LOADS_GBPS, *series.values(), strict=True)
    ]
    lines = {name: list(zip(_LOADS_GBPS, values, strict=True)) for name, values in series.items()}
    return Table(
        title=title,
        method=method,
        columns=columns,
        rows=rows,
        chart=LinePlot("Load (Gbit/s)", y_label, lines, log_y=log_y),
    )


def _qos_table() -> Table:
    rows = []
    lines: dict[str, list[tuple[float, float]]] = {qos: [] for qos in _QOS_POLICIES}
    for (gbps, marked_mbps), published in _PUBLISHED_MARKED_DELAYS_US.items():
        runs = [
            simulate_bundle("conservative", gbps, _QOS_MEASURED_S, qos=qos, probes_mbps=marked_mbps)
            for qos in _QOS_POLICIES
        ]
        rows.append(
            [
                f"{gbps:g}",
                f"{marked_mbps:,}",
                ", ".join(f"{1e6 * run.marked_delay_s:.1f}" for run in runs),
                published,
                ", ".join(f"{1e6 * run.delay_s:.1f}" for run in runs),
                ", ".join(f"{100 * run.energy:.1f}" for run in runs),
            ]
        )
        if gbps == _HIGHEST_LOAD_GBPS:
            for qos, run in zip(_QOS_POLICIES, runs, strict=True):
                lines[qos].append((marked_mbps, 100 * run.energy))
    return Table(
        title="Low-latency traffic (Figures 13 to 15)",
        method=f"`conservative` is measured for {_QOS_MEASURED_S:g} s, with evenly spaced marked "
        "(low-latency) packets of 100 bytes added to the best-effort traffic. Each cell of results "
        "lists three values, for `qos: none`, `spare-port` and `two-queues`.\n\n"
        "In the paper, `two-queues` costs no energy. `spare-port` brings the energy close to 100% "
        "from 100 Mbit/s of marked traffic upwards, and does not help once no member is spare.\n\n"
        "Without QoS, the delay of marked packets is far lower here than in the paper. The long "
        "queue is on the member with the largest flow, which alone overloads that member at 45.5 "
        "Gbit/s. A small flow, such as the marked one, is placed last, on the least loaded member.",
        columns=[
            "Best-effort load (Gbit/s)",
            "Marked load (Mbit/s)",
            "Marked delay (µs)",
            "Paper's marked delay (µs)",
            "Best-effort delay (µs)",
            "Energy (%)",
        ],
        rows=rows,
        chart=LinePlot(
            "Marked traffic (Mbit/s)",
            f"Energy at {_HIGHEST_LOAD_GBPS} Gbit/s best effort (%)",
            lines,
        ),
    )


def _format_value(value: float) -> str:
    """Format a value with three significant digits, or as a whole number from 100 upwards."""
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
