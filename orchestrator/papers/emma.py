"""Reproduces section V of Tadesse et al. 2017: the power per flow in a backhaul network.

The tables need hundreds of runs, so they use an event-driven simulation that steps from one flow's
arrival or departure to the next.
"""

import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from statistics import fmean

from orchestrator.control.plan_json import planned_watts
from orchestrator.experiment import simulate
from orchestrator.labfile import load_lab
from orchestrator.model.lab import Lab
from orchestrator.model.plan import arc_loads
from orchestrator.model.state import FlowId
from orchestrator.papers.tables import Table
from orchestrator.report.svg_plot import LinePlot
from orchestrator.strategies import strategy_for
from orchestrator.strategies.emma import FlowStrategy, Placement

_CORE_SIZES = (5, 10, 20, 30, 40)
_ARRIVAL_RATES_PER_S = (0.05, 0.1, 0.5, 1.0)
_MAX_LOW_RATE_PER_S = 0.1
"""At higher arrival rates runs are slow, so they use fewer seeds and leave out `emma-exact`."""
_SEED_COUNT = 20
_HIGH_RATE_SEED_COUNT = 3
_PUBLISHED_RATIOS = {10: "2", 40: "8"}
"""The paper's ratio of always-on power to EMMA's, by the number of core switches."""


@dataclass(frozen=True)
class Backhaul:
    """A backhaul network and its traffic.

    The defaults are those of the paper's Table II, which does not give `uplinks` or `flow_mbps`.
    """

    core_switches: int = 12
    """The number of core switches. There are half as many edge switches."""
    arrivals_per_s: float = 0.1
    """The mean number of flows that arrive per second."""
    uplinks: int = 1
    """The number of links from each edge switch to the core."""
    flow_mbps: int = 10
    duration_s: int = 500

    def lab(self, strategy: str, seed: int) -> Lab:
        generate = (
            f"{{kind: backhaul, core: {self.core_switches}, "
            f"edge: {self.core_switches // 2}, hosts: 10, "
            f"link_probability: 50%, uplinks: {self.uplinks}}}"
        )
        arrivals = (
            f"{{per_second: {self.arrivals_per_s}, lasting: 20s, rate: {self.flow_mbps}Mbit}}"
        )
        overrides = [
            f"topology={{generate: {generate}, capacity: 80Mbit}}",
            f"traffic={{arrivals: {arrivals}}}",
            f"strategy={{name: {strategy}, hysteresis: 10s, wake_time: 0s, idle_timeout: 1s}}",
            "emulation={packet_bytes: 1500}",
            "power=emma",
            "events=[]",
            "expect={}",
            f"duration={self.duration_s}",
            f"seed={seed}",
        ]
        return load_lab("emma-backhaul", overrides)


@dataclass(frozen=True)
class BackhaulMetrics:
    """The results of one run, or their means over several seeds."""

    watts_per_flow: float
    refused: float
    """The share of the flows that were refused."""


def modelled_tables() -> Iterator[Table]:
    yield _network_size_table()
    yield _arrival_rate_table()
    yield _gain_table()
    yield _sensitivity_table()
    yield _cross_check_table()


@cache
def simulate_backhaul(case: Backhaul, strategy: str, seed: int) -> BackhaulMetrics:
    """Simulate one run, stepping from one flow's arrival or departure to the next.

    This gives the `flows.watts_per_flow` of `wattlab simulate`, without its queues and time series.
    """
    lab = case.lab(strategy, seed)
    network = lab.network
    router = strategy_for(lab)
    assert isinstance(router, FlowStrategy)
    flows = lab.shape.arrivals
    flows_by_number = {flow.number: flow for flow in flows}
    # An event is its time, the flow's number, and whether the flow arrives.
    arrivals = [(flow.start_s, flow.number, True) for flow in flows]
    # A switch reports a flow's end only after the flow has been idle for the timeout.
    departures = [(flow.end_s + router.options.idle_timeout, flow.number, False) for flow in flows]

    def watts(placed: Placement) -> float:
        plan = router.as_plan(placed, frozenset())
        return planned_watts(lab, plan.resting(network), arc_loads(network, plan.routes))

    placed: Placement = {}
    joules = 0.0
    flow_seconds = 0.0
    last_event_s = 0.0
    refused = 0
    for at_s, number, is_arrival in sorted(departures + arrivals):
        if at_s >= lab.duration_s:
            break
        joules += watts(placed) * (at_s - last_event_s)
        last_event_s = at_s
        flow = flows_by_number[number]
        flow_id = FlowId(*flow.demand.pair, number)
        if is_arrival:
            admitted = router.admit(placed, flow_id, flow.demand, at_s, frozenset())
            if admitted:
                placed = admitted
                flow_seconds = flow_seconds + flow.end_s - flow.start_s
            else:
                refused += 1
        elif flow_id in placed:
            remaining = {other: placed[other] for other in placed if other != flow_id}
            placed = router.improve(remaining, at_s, frozenset())
    joules += watts(placed) * (lab.duration_s - last_event_s)
    return BackhaulMetrics(watts_per_flow=joules / flow_seconds, refused=refused / len(flows))


def mean_over_seeds(
    case: Backhaul, strategy: str, seed_count: int = _SEED_COUNT
) -> BackhaulMetrics:
    """Return the mean results of the runs with the seeds 1 to `seed_count`."""
    runs = [simulate_backhaul(case, strategy, seed) for seed in range(1, seed_count + 1)]
    return BackhaulMetrics(
        watts_per_flow=fmean(run.watts_per_flow for run in runs),
        refused=fmean(run.refused for run in runs),
    )


def _mean_watts_per_flow(case: Backhaul, strategy: str) -> float:
    seed_count = (
        _SEED_COUNT if case.arrivals_per_s <= _MAX_LOW_RATE_PER_S else _HIGH_RATE_SEED_COUNT
    )
    return mean_over_seeds(case, strategy, seed_count).watts_per_flow


def _power_ratio(case: Backhaul) -> float:
    """Return the power per flow under `always-on` divided by that under `emma`."""
    return _mean_watts_per_flow(case, "always-on") / _mean_watts_per_flow(case, "emma")


def _network_size_table() -> Table:
    rows = []
    lines: dict[str, list[tuple[float, float]]] = {"always-on": [], "emma": []}
    for core in _CORE_SIZES:
        case = Backhaul(core_switches=core)
        row = [str(core)]
        for strategy, line in lines.items():
            watts = _mean_watts_per_flow(case, strategy)
            row.append(f"{watts:,.0f}")
            line.append((float(core), watts))
        row += [f"{_power_ratio(case):.2f}", _PUBLISHED_RATIOS.get(core, "")]
        rows.append(row)
    return Table(
        title="Power per flow against network size (Figure 3)",
        method=f"The table gives the watts per flow, as a mean over {_SEED_COUNT} seeds of 500 s "
        "each. Power per flow is the energy of the core switches divided by the total duration of "
        "the flows. *Ratio* is the power under `always-on` divided by that under `emma`.\n\n"
        "The parameters are those of the paper's Table II: 0.1 flows arrive per second and last "
        "20 s, links have 80 Mbit/s, and there are half as many edge switches as core switches. "
        "The paper does not say how the edge switches are attached, or at what rate a flow sends. "
        "Here each edge switch has one uplink, and each flow sends 10 Mbit/s.",
        columns=["Core switches", "`always-on`", "`emma`", "Ratio", "Paper's ratio"],
        rows=rows,
        chart=LinePlot("Core switches", "Power per flow (W)", lines),
    )


def _arrival_rate_table() -> Table:
    rows = []
    lines: dict[str, list[tuple[float, float]]] = {"always-on": [], "emma": [], "emma-exact": []}
    for rate in _ARRIVAL_RATES_PER_S:
        case = Backhaul(arrivals_per_s=rate)
        watts = {name: _mean_watts_per_flow(case, name) for name in ("always-on", "emma")}
        row = [f"{rate:g}", f"{watts['always-on']:,.1f}", f"{watts['emma']:,.1f}"]
        if rate <= _MAX_LOW_RATE_PER_S:
            watts["emma-exact"] = _mean_watts_per_flow(case, "emma-exact")
            excess = watts["emma"] / watts["emma-exact"] - 1
            row += [f"{watts['emma-exact']:,.1f}", f"{excess:.1%}"]
        else:
            row += ["", ""]
        rows.append(row)
        for name, value in watts.items():
            lines[name].append((rate, value))
    return Table(
        title="Power per flow against arrival rate (Figure 2)",
        method="The table gives the watts per flow with 12 core switches. In the paper, EMMA is "
        f"very close to the optimum. Above {_MAX_LOW_RATE_PER_S} flows per second, a run has "
        f"several hundred flows. Those rates therefore use only {_HIGH_RATE_SEED_COUNT} seeds, "
        "here and in the next table, and `emma-exact` is left out because it takes too long.",
        columns=["Flows per second", *(f"`{name}`" for name in lines), "`emma` above the optimum"],
        rows=rows,
        chart=LinePlot("Flows per second", "Power per flow (W)", lines, log_y=True),
    )


def _gain_table() -> Table:
    core_sizes = (10, 20, 40)
    rows = []
    lines = {}
    for rate in _ARRIVAL_RATES_PER_S:
        ratios = [
            _power_ratio(Backhaul(core_switches=core, arrivals_per_s=rate)) for core in core_sizes
        ]
        gains = [100 * (1 - 1 / ratio) for ratio in ratios]
        label = f"{rate:g} flows/s"
        rows.append([label, *(f"{gain:.1f}" for gain in gains)])
        lines[label] = list(zip(map(float, core_sizes), gains, strict=True))
    return Table(
        title="Gain over `always-on` (Figure 4)",
        method="The gain is the percentage of the power per flow that `emma` saves compared with "
        "`always-on`. In the paper, it grows with the size of the network, shrinks as the arrival "
        "rate rises, and is close to 100% at best.",
        columns=["Arrival rate", *(f"{core} core switches" for core in core_sizes)],
        rows=rows,
        chart=LinePlot("Core switches", "Gain (%)", lines),
    )


def _sensitivity_table() -> Table:
    rows = []
    for uplinks, flow_mbps in ((1, 10), (2, 10), (1, 1), (1, 40), (1, 80)):
        small = Backhaul(core_switches=10, uplinks=uplinks, flow_mbps=flow_mbps)
        large = Backhaul(core_switches=40, uplinks=uplinks, flow_mbps=flow_mbps)
        rows.append(
            [
                str(uplinks),
                str(flow_mbps),
                f"{_power_ratio(small):.2f}",
                f"{_power_ratio(large):.2f}",
                f"{mean_over_seeds(small, 'emma').refused:.1%}",
            ]
        )
    return Table(
        title="Sensitivity to parameters that the paper does not state",
        method="The table gives the power per flow under `always-on` divided by that under `emma`, "
        "for different numbers of uplinks per edge switch and different flow rates. A flow for "
        "which no path has enough free capacity is refused, and does not count towards the power "
        "per flow. The last column is the share of flows that `emma` refuses.",
        columns=[
            "Uplinks",
            "Flow rate (Mbit/s)",
            "Ratio, 10 core switches",
            "Ratio, 40 core switches",
            "Refused, 10 core switches",
        ],
        rows=rows,
    )


def _cross_check_table() -> Table:
    rows = []
    for core, strategy in ((10, "always-on"), (10, "emma"), (40, "emma"), (12, "emma-exact")):
        case = Backhaul(core_switches=core)
        with tempfile.TemporaryDirectory() as out_dir:
            result = simulate(case.lab(strategy, seed=1), Path(out_dir))
        full_w = result["flows"]["watts_per_flow"]
        event_driven_w = simulate_backhaul(case, strategy, 1).watts_per_flow
        rows.append([str(core), f"`{strategy}`", f"{event_driven_w:.2f}", f"{full_w:.2f}"])
    return Table(
        title="Cross-check against `wattlab simulate`",
        method="The EMMA tables above need hundreds of runs, so they use a faster, event-driven "
        "simulation. It calls the strategy at each arrival and departure of a flow, and leaves out "
        "the controller, the queues and the time series. This table gives the watts per flow from "
        "both simulations, for the first seed.",
        columns=["Core switches", "Strategy", "Event-driven", "`wattlab simulate`"],
        rows=rows,
    )
