"""Huin et al. 2018, figures 2 and 3: the heuristic against the exact model."""

import time
from collections.abc import Iterator
from typing import Any, NamedTuple

from orchestrator.control.plan_json import plan_document
from orchestrator.control.planner import checked_plan
from orchestrator.labfile import load_lab
from orchestrator.papers.tables import Table
from orchestrator.power import saving
from orchestrator.report.svg_plot import LinePlot
from orchestrator.strategies import Situation, strategy_for
from orchestrator.units import format_duration

_SDN_PERCENT = (10, 25, 50, 100)
_LOAD_PERCENT = (30, 60, 95)
_CHARTED_LOAD_PERCENT = 60
_TIME_LIMIT_S = 8


class ExactComparison(NamedTuple):
    document: dict[str, Any]
    planning_s: float

    @property
    def watts(self) -> float:
        return float(self.document["power"]["watts"])

    @property
    def saved_percent(self) -> float:
        return 100 * float(self.document["power"]["saved"])

    @property
    def bound_percent(self) -> float:
        """The most that any plan could save."""
        baseline = self.document["power"]["baseline_watts"]
        return 100 * saving(self.document["facts"]["bound_watts"], baseline)

    @property
    def proven(self) -> str:
        return "yes" if self.document["facts"]["optimal"] else "no"


def peak_outcome(source: str, strategy: str, *overrides: str) -> ExactComparison:
    """The verified plan for the peak traffic."""
    lab = load_lab(source, [f"strategy.name={strategy}", *overrides])
    started = time.perf_counter()
    plan = checked_plan(lab, strategy_for(lab), Situation(lab.schedule.peak))
    planning_s = time.perf_counter() - started
    return ExactComparison(plan_document(lab, lab.schedule.peak, plan), planning_s)


def modelled() -> Iterator[Table]:
    rows = []
    lines: dict[str, list[tuple[float, float]]] = {"heuristic": [], "exact": [], "bound": []}
    for load in _LOAD_PERCENT:
        for sdn in _SDN_PERCENT:
            case = f"traffic.load={load}%", f"topology.sdn={sdn}%"
            heuristic = peak_outcome("sndlib/atlanta", "senator", *case)
            limit = f"strategy.time_limit={_TIME_LIMIT_S}s"
            exact = peak_outcome("sndlib/atlanta", "senator-exact", *case, limit)
            savings = heuristic.saved_percent, exact.saved_percent, exact.bound_percent
            rows.append(
                [
                    f"{load}%",
                    f"{sdn}%",
                    *(f"{percent:.2f}%" for percent in savings),
                    f"{exact.bound_percent - heuristic.saved_percent:.2f}",
                    exact.proven,
                    format_duration(heuristic.planning_s),
                    format_duration(exact.planning_s),
                ]
            )
            if load == _CHARTED_LOAD_PERCENT:
                for line, percent in zip(lines.values(), savings, strict=True):
                    line.append((sdn, percent))
    yield Table(
        "SENAtOR: the heuristic against the exact model, on atlanta",
        "Power saved against plain OSPF under `hp-5412zl`, with switches placed by degree. "
        f"`senator-exact` has {_TIME_LIMIT_S} s, and proves a bound on the saving. The paper "
        "finds its heuristic within 5 points of what CPLEX reaches in an hour. Unlike there, both "
        "plans must also hold after OSPF has reconverged. The bound holds only for plans that "
        "also work through tunnels before that. `guarded` needs no tunnels, which is why "
        "[it saves more](#guarded-against-senator) than this bound at 50% SDN.",
        [
            *("Load", "SDN", "Heuristic", "Exact", "Bound", "Points below bound"),
            *("Proven optimal", "Heuristic's time", "Exact time"),
        ],
        rows,
        LinePlot("SDN nodes (%)", f"Power saved at {_CHARTED_LOAD_PERCENT}% load (%)", lines),
    )
