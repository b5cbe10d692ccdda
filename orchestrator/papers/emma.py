"""The backhaul of Tadesse et al. 2017, played from one arrival or departure to the next.

MERGED: Tadesse et al. 2017, section V: power per flow in a backhaul.
"""

import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from statistics import fmean

from orchestrator.control.plan_json import planned_watts
from orchestrator.control.state import FlowId
from orchestrator.experiment import simulate
from orchestrator.labfile import load_lab
from orchestrator.model.lab import Lab
from orchestrator.model.plan import arc_loads
from orchestrator.papers.tables import Table
from orchestrator.report.svg_plot import LinePlot
from orchestrator.strategies import strategy_for
from orchestrator.strategies.emma import FlowStrategy, Placement

SEEDS = 20
_PAPER_FACTOR = {10: "2", 40: "8"}
_CORES = (5, 10, 20, 30, 40)
_RATES_PER_S = (0.05, 0.1, 0.5, 1.0)
_SOLVED_PER_S = 0.1
_BUSY_SEEDS = 3


@dataclass(frozen=True)
class Backhaul:
    """The paper's table II. `uplinks` and the flows' rate are not in it."""

    core: int = 12
    per_second: float = 0.1
    uplinks: int = 1
    flow_mbps: int = 10
    duration_s: int = 500

    def lab(self, strategy: str, seed: int) -> Lab:
        generate = (
            f"{{kind: backhaul, core: {self.core}, edge: {self.core // 2}, hosts: 10, "
            f"link_probability: 50%, uplinks: {self.uplinks}}}"
        )
        arrivals = f"{{per_second: {self.per_second}, lasting: 20s, rate: {self.flow_mbps}Mbit}}"
        return load_lab(
            "emma-backhaul",
            [
                f"topology={{generate: {generate}, capacity: 80Mbit}}",
                f"traffic={{arrivals: {arrivals}}}",
                f"strategy={{name: {strategy}, hysteresis: 10s, wake_time: 0s, idle_timeout: 1s}}",
                *("emulation={packet_bytes: 1500}", "power=emma", "events=[]", "expect={}"),
                *(f"duration={self.duration_s}", f"seed={seed}"),
            ],
        )


@dataclass(frozen=True)
class BackhaulFigures:
    watts_per_flow: float
    refused: float
    """A share of the flows."""


def leap_through(lab: Lab) -> BackhaulFigures:
    """What `simulate` gives as `flows.watts_per_flow`, without its queues and time series."""
    strategy, network = strategy_for(lab), lab.network
    assert isinstance(strategy, FlowStrategy)
    flows = lab.shape.arrivals
    # A switch reports a flow's end once it has been silent for a while.
    ends = [(flow.end_s + strategy.options.idle_timeout, flow.number, False) for flow in flows]
    moments = sorted([*ends, *((flow.start_s, flow.number, True) for flow in flows)])
    by_number = {flow.number: flow for flow in flows}

    def watts(placed: Placement) -> float:
        plan = strategy.as_plan(placed, frozenset())
        return planned_watts(lab, plan.resting(network), arc_loads(network, plan.routes))

    placed: Placement = {}
    joules = flow_s = since_s = refused = 0.0
    for at_s, number, starts in (moment for moment in moments if moment[0] < lab.duration_s):
        joules, since_s = joules + watts(placed) * (at_s - since_s), at_s
        flow = by_number[number]
        key = FlowId(*flow.demand.pair, number)
        if not starts:
            if key in placed:
                others = {other: placed[other] for other in placed if other != key}
                placed = strategy.improve(others, at_s, frozenset())
        elif admitted := strategy.admit(placed, key, flow.demand, at_s, frozenset()):
            placed, flow_s = admitted, flow_s + flow.end_s - flow.start_s
        else:
            refused += 1
    joules += watts(placed) * (lab.duration_s - since_s)
    return BackhaulFigures(joules / flow_s, refused / len(flows))


@cache
def played(case: Backhaul, strategy: str, seed: int) -> BackhaulFigures:
    return leap_through(case.lab(strategy, seed))


def mean_played(case: Backhaul, strategy: str, seeds: int = SEEDS) -> BackhaulFigures:
    runs = [played(case, strategy, seed) for seed in range(1, seeds + 1)]
    return BackhaulFigures(
        fmean(run.watts_per_flow for run in runs), fmean(run.refused for run in runs)
    )


def modelled() -> Iterator[Table]:
    yield _by_size()
    yield _by_arrival_rate()
    yield _gain()
    yield _unstated_choices()
    yield _against_simulate()


def _watts(case: Backhaul, strategy: str) -> float:
    seeds = SEEDS if case.per_second <= _SOLVED_PER_S else _BUSY_SEEDS
    return mean_played(case, strategy, seeds).watts_per_flow


def _factor(case: Backhaul) -> float:
    return _watts(case, "always-on") / _watts(case, "emma")


def _by_size() -> Table:
    lines = {
        name: [(float(core), _watts(Backhaul(core), name)) for core in _CORES]
        for name in ("always-on", "emma")
    }
    rows = [
        [str(core), f"{on:,.0f}", f"{emma:,.0f}", f"{on / emma:.2f}", _PAPER_FACTOR.get(core, "")]
        for core, (_, on), (_, emma) in zip(_CORES, *lines.values(), strict=True)
    ]
    return Table(
        "Power per flow against the network's size (Figure 3)",
        f"Watts per flow, as means of {SEEDS} seeds of 500 s, with the paper's Table II: 0.1 flows "
        "a second that last 20 s, links of 80 Mbit/s, and half as many edge switches as core ones. "
        "The paper does not say how edge switches attach, or how fast a flow sends. Here each has "
        "one uplink, and a flow is 10 Mbit/s. Power per flow is the core's energy over the "
        "seconds that flows last.",
        ["Core switches", "`always-on`", "`emma`", "Factor", "Paper"],
        rows,
        LinePlot("Core switches", "Power per flow (W)", lines),
    )


def _by_arrival_rate() -> Table:
    rows = []
    lines: dict[str, list[tuple[float, float]]] = {"always-on": [], "emma": [], "emma-exact": []}
    for rate in _RATES_PER_S:
        case, row = Backhaul(per_second=rate), [f"{rate:g}"]
        for name in list(lines)[: 3 if rate <= _SOLVED_PER_S else 2]:
            lines[name].append((rate, _watts(case, name)))
            row.append(f"{_watts(case, name):,.1f}")
        if rate <= _SOLVED_PER_S:
            row.append(f"{_watts(case, 'emma') / _watts(case, 'emma-exact') - 1:.1%}")
        rows.append(row + [""] * (5 - len(row)))
    return Table(
        "Power per flow against the arrival rate (Figure 2)",
        "Watts per flow with 12 core switches. In the paper EMMA matches the optimum very closely. "
        f"Above {_SOLVED_PER_S} flows a second a run has several hundred flows, so {_BUSY_SEEDS} "
        "seeds are used, here and below, and the exact model is left out for the time it takes.",
        ["Flows a second", *(f"`{name}`" for name in lines), "`emma` above the optimum"],
        rows,
        LinePlot("Flows a second", "Power per flow (W)", lines, log_y=True),
    )


def _gain() -> Table:
    cores = (10, 20, 40)
    lines = {
        f"{rate:g} flows a second": [
            (float(core), 100 * (1 - 1 / _factor(Backhaul(core, rate)))) for core in cores
        ]
        for rate in _RATES_PER_S
    }
    return Table(
        "The gain over `always-on` (Figure 4)",
        "Percent of power per flow saved. In the paper it grows with the network, shrinks as more "
        "flows arrive, and nears 100% at best.",
        ["Arrivals", *(f"{core} core switches" for core in cores)],
        [[name, *(f"{gain:.1f}" for _, gain in line)] for name, line in lines.items()],
        LinePlot("Core switches", "Gain (%)", lines),
    )


def _unstated_choices() -> Table:
    rows = []
    for uplinks, mbps in (1, 10), (2, 10), (1, 1), (1, 40), (1, 80):
        small, large = (Backhaul(core, uplinks=uplinks, flow_mbps=mbps) for core in _PAPER_FACTOR)
        factors = f"{_factor(small):.2f}", f"{_factor(large):.2f}"
        rows.append(
            [str(uplinks), str(mbps), *factors, f"{mean_played(small, 'emma').refused:.1%}"]
        )
    return Table(
        "What the paper leaves open",
        "The factor between `always-on` and `emma`, as the uplinks of an edge switch and the rate "
        "of a flow change. A flow that finds no room is refused, and is not counted. The last "
        "column is the share of flows that `emma` refuses.",
        [
            *("Uplinks", "Flow (Mbit/s)", "10 core switches", "40 core switches"),
            "Refused, with 10 core switches",
        ],
        rows,
    )


def _against_simulate() -> Table:
    rows = []
    for core, name in (10, "always-on"), (10, "emma"), (40, "emma"), (12, "emma-exact"):
        case = Backhaul(core)
        with tempfile.TemporaryDirectory() as folder:
            full = simulate(case.lab(name, 1), Path(folder))["flows"]["watts_per_flow"]
        leaping = played(case, name, 1).watts_per_flow
        rows.append([str(core), f"`{name}`", f"{leaping:.2f}", f"{full:.2f}"])
    return Table(
        "The same runs through `wattlab simulate`",
        "The tables above take hundreds of runs, so they call the strategy at each arrival and "
        "departure and leave out the controller, the queues and the time series. These are the "
        "watts per flow of the first seed, both ways.",
        ["Core switches", "Strategy", "From event to event", "`wattlab simulate`"],
        rows,
    )
