"""Compares `guarded` with the papers' heuristics, and measures what `survive: link` costs."""

import time
from collections.abc import Iterator

from orchestrator.papers.senator_exact import PeakPlan, plan_peak
from orchestrator.papers.tables import Table
from orchestrator.units import format_duration

_TIME_LIMIT = "strategy.time_limit=2s"
_HYBRID_NETWORKS = ("atlanta", "nobel-germany", "geant", "france")
_SURVIVAL_NETWORKS = ("atlanta", "geant", "nobel-eu")
_IN_BAND_SOURCES = (
    "topozoo/Abilene",
    "sndlib/nobel-us",
    "sndlib/nobel-germany",
    "sndlib/nobel-eu",
    "sndlib/geant",
    "sndlib/newyork",
    "sndlib/norway",
)
_IN_BAND_OVERRIDES = (
    "topology.controllers=auto",
    "power=per-arc",
    # Capacity is so ample that it never constrains a plan.
    "topology.capacity=100Gbit",
    "traffic.load=1%",
)


def modelled_tables() -> Iterator[Table]:
    yield _hybrid_table()
    yield _in_band_table()
    yield _survival_table()


def _hybrid_table() -> Table:
    rows = []
    for name in _HYBRID_NETWORKS:
        source = f"sndlib/{name}"
        for sdn in ("50%", "100%"):
            for load in ("30%", "60%"):
                overrides = [f"topology.sdn={sdn}", f"traffic.load={load}"]
                senator = plan_peak(source, "senator", *overrides)
                guarded = plan_peak(
                    source, "guarded", *overrides, "strategy.max_utilisation=90%", _TIME_LIMIT
                )
                rows.append(
                    [name, sdn, load, f"{senator.saved_percent:.2f}%", *_saving_cells(guarded)]
                )
    return Table(
        title="`guarded` against SENAtOR",
        method="The table gives the power saved compared with plain OSPF, under the `hp-5412zl` "
        "profile. Both strategies load arcs to at most 90%, and `guarded` has a time limit of 2 s. "
        "No plan within the limits of `guarded` can save more than the *upper bound*.\n\n"
        "Unlike `senator`, `guarded` does not need a routing that also works through backup "
        "tunnels. The bound of `senator-exact` holds only for plans that do, so `guarded` can "
        "exceed that bound, as it does on atlanta with 50% SDN nodes.",
        columns=[
            "Network",
            "SDN nodes",
            "Load",
            "`senator`",
            "`guarded`",
            "Upper bound",
            "Proven optimal",
        ],
        rows=rows,
    )


def _in_band_table() -> Table:
    rows = []
    for source in _IN_BAND_SOURCES:
        ear = plan_peak(source, "ear", *_IN_BAND_OVERRIDES)
        desra = plan_peak(source, "desra", *_IN_BAND_OVERRIDES)
        # `planning_s` would leave out the placement, which happens while the lab is loaded.
        started_s = time.perf_counter()
        guarded = plan_peak(source, "guarded", *_IN_BAND_OVERRIDES)
        took_s = time.perf_counter() - started_s
        rows.append(
            [
                source.split("/")[1],
                f"{ear.saved_percent:.2f}%",
                f"{desra.saved_percent:.2f}%",
                *_saving_cells(guarded),
                format_duration(took_s),
            ]
        )
    return Table(
        title="`guarded` with an in-band controller",
        method="The table gives the share of arcs that are asleep, with one controller and ample "
        "capacity. Each strategy places the controller itself. The upper bound holds for the "
        "placement that `guarded` chose, and its time includes the placement.",
        columns=[
            "Network",
            "`ear`",
            "`desra`",
            "`guarded`",
            "Upper bound",
            "Proven optimal",
            "Time of `guarded`",
        ],
        rows=rows,
    )


def _survival_table() -> Table:
    rows = []
    for name in _SURVIVAL_NETWORKS:
        source = f"sndlib/{name}"
        for sdn in ("50%", "100%"):
            overrides = [f"topology.sdn={sdn}", "traffic.load=30%", _TIME_LIMIT]
            unprotected = plan_peak(source, "guarded", *overrides)
            protected = plan_peak(source, "guarded", *overrides, "strategy.survive=link")
            rows.append(
                [
                    name,
                    sdn,
                    f"{unprotected.saved_percent:.2f}%",
                    *_saving_cells(protected),
                    f"{protected.watts - unprotected.watts:.0f} W",
                    str(unprotected.links_asleep - protected.links_asleep),
                ]
            )
    return Table(
        title="The cost of `survive: link`",
        method="The table gives the power that `guarded` saves compared with plain OSPF, under the "
        "`hp-5412zl` profile, at 30% load and with a time limit of 2 s for each plan. Arcs may be "
        "loaded to 100%, which is the default of `guarded`. The last four columns describe the "
        "plan with `survive: link`. The verifier has checked its backup routes for every link that "
        "is not a bridge.",
        columns=[
            "Network",
            "SDN nodes",
            "Without `survive`",
            "With `survive: link`",
            "Upper bound",
            "Proven optimal",
            "Extra power",
            "Extra links awake",
        ],
        rows=rows,
    )


def _saving_cells(plan: PeakPlan) -> list[str]:
    """Return the cells for a plan's saving, the upper bound on it, and whether it is optimal."""
    return [f"{plan.saved_percent:.2f}%", f"{plan.bound_percent:.2f}%", plan.optimal_cell]
