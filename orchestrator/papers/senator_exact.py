"""Reproduces Figures 2 and 3 of Huin et al. 2018: SENAtOR's heuristic against the exact model."""

import time
from collections.abc import Iterator
from typing import Any, NamedTuple

from orchestrator.control.plan_json import plan_document
from orchestrator.control.verified_plans import verified_plan
from orchestrator.papers.catalogue import load_paper_lab
from orchestrator.papers.tables import Table
from orchestrator.power import saving
from orchestrator.report.svg_plot import LinePlot
from orchestrator.strategies import Situation, strategy_for
from orchestrator.units import format_duration

_SOURCE = "sndlib/atlanta"
_SDN_PERCENTS = (10, 25, 50, 100)
_LOAD_PERCENTS = (30, 60, 95)
_CHARTED_LOAD_PERCENT = 60
_TIME_LIMIT_S = 8


class PeakPlan(NamedTuple):
    """A verified plan for a lab's peak traffic, and the time that planning took."""

    document: dict[str, Any]
    """The plan as `wattlab plan --json` prints it."""
    planning_s: float

    @property
    def watts(self) -> float:
        return float(self.document["power"]["watts"])

    @property
    def links_asleep(self) -> int:
        return len(self.document["links_asleep"])

    @property
    def saved_percent(self) -> float:
        return 100 * float(self.document["power"]["saved"])

    @property
    def bound_percent(self) -> float:
        """The upper bound that the strategy proved on the saving of any plan."""
        baseline_w = self.document["power"]["baseline_watts"]
        return 100 * saving(self.document["facts"]["bound_watts"], baseline_w)

    @property
    def optimal_cell(self) -> str:
        """The table cell that says whether the plan is proven optimal."""
        return "yes" if self.document["facts"]["optimal"] else "no"


def plan_peak(source: str, strategy: str, *overrides: str) -> PeakPlan:
    """Load a topology with these overrides, and plan for its peak traffic."""
    lab = load_paper_lab(source, [f"strategy.name={strategy}", *overrides])
    started_s = time.perf_counter()
    plan = verified_plan(lab, strategy_for(lab), Situation(lab.schedule.peak))
    planning_s = time.perf_counter() - started_s
    return PeakPlan(plan_document(lab, lab.schedule.peak, plan), planning_s)


def modelled_tables() -> Iterator[Table]:
    rows = []
    lines: dict[str, list[tuple[float, float]]] = {"heuristic": [], "exact": [], "bound": []}
    time_limit = f"strategy.time_limit={_TIME_LIMIT_S}s"
    for load in _LOAD_PERCENTS:
        for sdn in _SDN_PERCENTS:
            overrides = [f"traffic.load={load}%", f"topology.sdn={sdn}%"]
            heuristic = plan_peak(_SOURCE, "senator", *overrides)
            exact = plan_peak(_SOURCE, "senator-exact", *overrides, time_limit)
            rows.append(
                [
                    f"{load}%",
                    f"{sdn}%",
                    f"{heuristic.saved_percent:.2f}%",
                    f"{exact.saved_percent:.2f}%",
                    f"{exact.bound_percent:.2f}%",
                    f"{exact.bound_percent - heuristic.saved_percent:.2f}",
                    exact.optimal_cell,
                    format_duration(heuristic.planning_s),
                    format_duration(exact.planning_s),
                ]
            )
            if load == _CHARTED_LOAD_PERCENT:
                lines["heuristic"].append((sdn, heuristic.saved_percent))
                lines["exact"].append((sdn, exact.saved_percent))
                lines["bound"].append((sdn, exact.bound_percent))
    yield Table(
        title="The heuristic against the exact model, on atlanta",
        method="The table gives the power saved compared with plain OSPF, under the `hp-5412zl` "
        "profile and with switches placed by degree. The heuristic is `senator`. The exact model, "
        f"`senator-exact`, has a time limit of {_TIME_LIMIT_S} s, and proves an upper bound on the "
        "saving. *Heuristic's gap* is the bound minus the heuristic's saving, in percentage "
        "points. The paper finds its heuristic within 5 points of what CPLEX reaches in an "
        "hour.\n\n"
        "Unlike in the paper, both plans must also be valid after OSPF has reconverged. The bound "
        "holds only for plans that also work through backup tunnels before OSPF has reconverged. "
        "`guarded` needs no tunnels, which is why [it saves more](#guarded-against-senator) than "
        "this bound with 50% SDN nodes.",
        columns=[
            "Load",
            "SDN nodes",
            "Heuristic",
            "Exact model",
            "Upper bound",
            "Heuristic's gap",
            "Exact plan proven optimal",
            "Heuristic's time",
            "Exact model's time",
        ],
        rows=rows,
        chart=LinePlot("SDN nodes (%)", f"Power saved at {_CHARTED_LOAD_PERCENT}% load (%)", lines),
    )
