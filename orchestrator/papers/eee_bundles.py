"""Short packet-level simulations of the bundle in Fondo-Ferreiro et al. 2018.

MERGED: Fondo-Ferreiro et al. 2018, sections 5.1 and 5.2: energy, loss and delay in a bundle.
"""

from collections.abc import Callable, Iterable, Iterator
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
from orchestrator.simulation import as_simulated, play

WARM_UP_S = 1.0
"""Flows start on random members. Two periods place them, and drain the queues of the first."""
PACKET_BYTES = 1500
_FLOWS = "{count: 256, skew: 1.2, variation: 15%, coherence: 2s}"
# At 32.5 Gbit/s: the emulated energy of table 2 in percent, and the simulated delay in µs.
_PUBLISHED = {
    "greedy": (80.5, 4000),
    "bounded-greedy": (81.9, 1500),
    "conservative": (81.9, 250),
    "equitable": (99.4, 50),
}
_LOADS_GBPS = (6.5, 13.0, 19.5, 26.0, 32.5)
_MEASURED_S, _QOS_MEASURED_S, _SEEDS = 2.5, 1.0, (1, 2, 3, 4)
_QOS = ("none", "spare-port", "two-queues")
_QOS_CASES = {
    (32.5, 10): "over 100, about 5, under 2",
    (32.5, 100): "over 100, about 5, under 2",
    (32.5, 1000): "over 100, about 5, under 2",
    (45.5, 100): "over 200, over 200, under 2",
}


@dataclass(frozen=True)
class BundleFigures:
    """After the warm-up. Energy is 1 for a bundle that never naps."""

    energy: float
    water_filling: float
    loss: float
    delay_s: float
    """The mean, of best-effort packets."""
    marked_delay_s: float


def bundle_lab(
    strategy: str,
    gbps: float,
    measured_s: float,
    *,
    seed: int = 1,
    members: int = 5,
    qos: str = "none",
    probes_mbps: float = 0,
) -> Lab:
    probes = f"{{rate: {probes_mbps}Mbit, bytes: 100}}" if probes_mbps else "null"
    return load_lab(
        "bundle-eee",
        [
            f"topology={{links: [{{between: [S1, S2], members: {members}}}], "
            "capacity: 10Gbit, buffer: 10000}",
            f"traffic={{demands: [{{from: S1, to: S2, rate: {gbps}Gbit}}], flows: {_FLOWS}, "
            f"spacing: poisson, probes: {probes}}}",
            f"strategy={{name: {strategy}, qos: {qos}, period: 500ms, predictor: last, "
            "bound: 20%, headroom: 20%}",
            f"emulation={{packet_bytes: {PACKET_BYTES}}}",
            *("power=eee", "events=[]", "expect={}"),
            *(f"duration={WARM_UP_S + measured_s}", f"seed={seed}"),
        ],
    )


@cache
def measured(
    strategy: str, gbps: float, measured_s: float, **choices: str | float
) -> BundleFigures:
    """The simulation of `wattlab simulate`, summed up without its start."""
    lab = as_simulated(bundle_lab(strategy, gbps, measured_s, **choices))  # type: ignore[arg-type]
    offer, samples = OfferedLoad(lab), []
    total = FlowStats.empty(WARM_UP_S, len(offer.flows))
    for item in play(Planner(lab), offer):
        if isinstance(item, Sample) and item.start_s >= WARM_UP_S:
            samples.append(item)
        elif isinstance(item, FlowStats) and item.start_s >= WARM_UP_S:
            total.add(item)

    def delay_s(kind: TrafficClass) -> float:
        flows = [flow.traffic_class is kind for flow in offer.flows]
        return float(total.delay_sum_s[flows].sum() / max(1, total.received[flows].sum()))

    members = lab.network.arcs_from("S1")
    assert lab.power.eee
    capacities_bps = [arc.capacity_bps for arc in members]
    return BundleFigures(
        fmean(s.port_energies[arc.index] for s in samples if s.port_energies for arc in members),
        water_filling_energy(lab.power.eee, capacities_bps, gbps * 1e9, 8 * PACKET_BYTES),
        float(1 - total.received.sum() / total.sent.sum()),
        delay_s(TrafficClass.BEST_EFFORT),
        delay_s(TrafficClass.LOW_LATENCY),
    )


def mean_of(runs: Iterable[BundleFigures]) -> BundleFigures:
    return BundleFigures(*map(fmean, zip(*(vars(run).values() for run in runs), strict=True)))


def modelled() -> Iterator[Table]:
    yield _one_link()
    yield _at_the_highest_load()
    yield _by_load(
        "Energy against load (Figure 10b)",
        "Percent of a bundle that never naps, for one seed. In the paper the three packing "
        "algorithms are almost level, but for 19.5 Gbit/s, where the headroom of `conservative` "
        "takes a third member.",
        "Energy (%)",
        lambda run: 100 * run.energy,
    )
    yield _by_load(
        "Loss against load (Figure 11c)",
        "Percent of packets, in the same runs. In the paper the two greedy algorithms lose most, "
        "the others next to nothing, and none loses any at 6.5 Gbit/s.",
        "Loss (%)",
        lambda run: 100 * run.loss,
    )
    yield _by_load(
        "Delay against load (Figure 12b)",
        "Mean microseconds, in the same runs. In the paper the three packing algorithms are the "
        "same at 6.5 Gbit/s, and `conservative` is slower at 26 Gbit/s than at 32.5.",
        "Delay (µs)",
        lambda run: 1e6 * run.delay_s,
    )
    yield _qos()


def _one_link() -> Table:
    runs = {gbps: measured("equitable", gbps, 0.5, members=1) for gbps in (0.1, 0.5, 1, 2.5, 5, 9)}
    lines = {
        "simulated": [(10.0 * gbps, 100 * run.energy) for gbps, run in runs.items()],
        "equation 1": [(10.0 * gbps, 100 * run.water_filling) for gbps, run in runs.items()],
    }
    return Table(
        "One link against equation 1 (Figure 1)",
        "Percent of the energy of a port that never naps, with Poisson arrivals of 1,500 bytes. "
        "The simulation follows each nap, and does not use the equation. The paper has 83 at "
        "25% load, for a packet size that it does not give.",
        ["Load", "Simulated", "Equation 1"],
        [
            [f"{load:g}%", f"{ours:.2f}", f"{formula:.2f}"]
            for (load, ours), (_, formula) in zip(*lines.values(), strict=True)
        ],
        LinePlot("Load (%)", "Energy (%)", lines),
    )


def _at_the_highest_load() -> Table:
    rows, gbps = [], _LOADS_GBPS[-1]
    for name, (energy, delay_us) in _PUBLISHED.items():
        runs = [measured(name, gbps, _MEASURED_S, seed=seed) for seed in _SEEDS]
        mean, losses = mean_of(runs), [100 * run.loss for run in runs]
        loss = f"{100 * mean.loss:.3g}", f"{min(losses):.3g} to {max(losses):.3g}"
        delay = f"{1e6 * mean.delay_s:,.0f} ({delay_us:,})"
        rows.append([f"`{name}`", f"{100 * mean.energy:.1f} ({energy})", *loss, delay])
    return Table(
        f"The four algorithms at {gbps} Gbit/s (Table 2, Figures 11 and 12)",
        "Five members of 10 Gbit/s with buffers of 10,000 packets, and a period of 0.5 s. The "
        "paper's values are in brackets, and its loss falls in the order of the rows. Its CAIDA "
        "trace is not public, so 256 heavy-tailed flows with drifting rates and Poisson arrivals "
        "stand in. They are smoother than a real trace, so a member that is not overloaded queues "
        f"far less. Means of {len(_SEEDS)} seeds, {_MEASURED_S} s each. Flows start on random "
        f"members, so {WARM_UP_S:g} s before that is left out, here and below. The energies in "
        "brackets are the paper's emulated ones. Its simulation gives 79 for `conservative`, which "
        "is less than its own equation allows four evenly loaded members. The largest flow, a "
        "quarter of the load, about fills a member under both `conservative` and `equitable`. "
        "That member sets their delay and loss, so the two lie much closer than in the paper, or "
        "tie.",
        ["Algorithm", "Energy (%)", "Loss (%)", "Loss by seed", "Delay (µs)"],
        rows,
    )


def _by_load(
    title: str, method: str, label: str, figure: Callable[[BundleFigures], float]
) -> Table:
    runs = {
        name: [measured(name, gbps, _MEASURED_S, seed=_SEEDS[0]) for gbps in _LOADS_GBPS]
        for name in _PUBLISHED
    }
    columns = {name: list(map(figure, series)) for name, series in runs.items()}
    if label.startswith("Energy"):
        columns["water-filling"] = [100 * run.water_filling for run in runs["greedy"]]
    lines = {name: list(zip(_LOADS_GBPS, ys, strict=True)) for name, ys in columns.items()}
    return Table(
        title,
        method,
        ["Gbit/s", *(f"`{name}`" if name in runs else "Water-filling bound" for name in columns)],
        [
            [f"{gbps:g}", *(f"{y:,.0f}" if y >= 100 else f"{y:.3g}" for y in ys)]
            for gbps, *ys in zip(_LOADS_GBPS, *columns.values(), strict=True)
        ],
        LinePlot("Load (Gbit/s)", label, lines, log_y=label.startswith("Delay")),
    )


def _qos() -> Table:
    rows = []
    lines: dict[str, list[tuple[float, float]]] = {qos: [] for qos in _QOS}
    for (gbps, mbps), published in _QOS_CASES.items():
        runs = [
            measured("conservative", gbps, _QOS_MEASURED_S, qos=qos, probes_mbps=mbps)
            for qos in _QOS
        ]
        marked = ", ".join(f"{1e6 * run.marked_delay_s:.1f}" for run in runs)
        others = ", ".join(f"{1e6 * run.delay_s:.1f}" for run in runs)
        energies = ", ".join(f"{100 * run.energy:.1f}" for run in runs)
        rows.append([f"{gbps:g}", f"{mbps:,}", marked, published, others, energies])
        if gbps == _LOADS_GBPS[-1]:
            for line, run in zip(lines.values(), runs, strict=True):
                line.append((mbps, 100 * run.energy))
    return Table(
        "Low-latency traffic (Figures 13 to 15)",
        f"`conservative` for {_QOS_MEASURED_S:g} s, beside evenly spaced marked packets of 100 "
        "bytes. Each cell lists `qos: none`, `spare-port` and `two-queues`. In the paper "
        "`two-queues` costs no energy, while `spare-port` nears 100% from 100 Mbit/s on, and is no "
        "help once no member is spare. Without QoS the marked delay is far below the paper's. The "
        "long queue here is on the member with the largest flow, which alone overloads it at 45.5 "
        "Gbit/s, and a small flow is placed last, on the emptiest member.",
        [
            *("Best effort (Gbit/s)", "Marked (Mbit/s)", "Marked delay (µs)", "Paper"),
            *("Best-effort delay (µs)", "Energy (%)"),
        ],
        rows,
        LinePlot("Marked traffic (Mbit/s)", f"Energy beside {_LOADS_GBPS[-1]} Gbit/s (%)", lines),
    )
