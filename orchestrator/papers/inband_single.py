"""Reproduces the results for one in-band controller of Fernández-Fernández et al. 2016.

The paper is "Improved Energy-Aware Routing Algorithm in Software-Defined Networks".
"""

from collections.abc import Iterator

from orchestrator.papers.inband_cases import (
    InBandCase,
    format_with_published,
    low_load_case,
    mean_saved_percent,
    plan_placements,
)
from orchestrator.papers.tables import Table
from orchestrator.report.svg_plot import LinePlot

_PLACEMENT_METHODS = ("k-median", "k-center", "neighbours", "exhaustive")
_PUBLISHED_TABLE_I = {
    "topozoo/Abilene": (35.71, 35.71, 57.14, 57.14),
    "sndlib/nobel-us": (59.52, 54.76, 64.29, 64.29),
    "sndlib/nobel-germany": (46.15, 51.92, 65.38, 65.38),
    "sndlib/geant": (58.33, 59.72, 66.67, 66.67),
    "sndlib/nobel-eu": (52.44, 52.44, 60.98, 62.20),
}
"""The percentage of arcs asleep under each placement method."""
_STRATEGIES = ("inband-exact", "ear", "spr")
_DEMAND_SHARES = (0, 0.1, 0.25, 0.5, 0.75, 1)
_MAX_PLACEMENTS = 30
"""This is enough to try the controller at every node of these networks."""


def modelled_tables() -> Iterator[Table]:
    yield _placement_methods_table()
    for source in ("topozoo/Abilene", "sndlib/nobel-us"):
        yield _saving_by_traffic_table(low_load_case(source))
        yield _saving_by_placement_table(low_load_case(source))


def _placement_methods_table() -> Table:
    rows = []
    for source, published_row in _PUBLISHED_TABLE_I.items():
        case = low_load_case(source)
        row = [case.name]
        for method, published in zip(_PLACEMENT_METHODS, published_row, strict=True):
            result = case.plan("ear", case.place("ear", placement=method, time_limit="1h"))
            row.append(format_with_published(result.saved_percent, published))
        optima = plan_placements(case, "inband-exact", 1, _MAX_PLACEMENTS)
        best = max(optimum.saved_percent for optimum in optima)
        row += [f"{best:.2f}", f"{mean_saved_percent(optima):.2f}"]
        rows.append(row)
    return Table(
        title="Methods of placing the controller (Table I)",
        method="The table gives the percentage of arcs asleep under `ear` at low load, for each "
        "placement method, with the paper's value in brackets. `neighbours` is the paper's "
        "Algorithm 2. The last two columns give the optimum that `inband-exact` finds, at the best "
        "placement and as a mean over all placements.\n\n"
        "The paper does not say how it breaks ties between paths, how it orders the demands, or "
        "how it measures delay for k-median and k-center.",
        columns=[
            "Network",
            *(f"`{method}`" for method in _PLACEMENT_METHODS),
            "Optimum, best placement",
            "Optimum, mean",
        ],
        rows=rows,
    )


def _saving_by_traffic_table(case: InBandCase) -> Table:
    placement = case.place("ear")
    savings = {
        strategy: [case.plan(strategy, placement, share).saved_percent for share in _DEMAND_SHARES]
        for strategy in _STRATEGIES
    }
    demand_percents = [100.0 * share for share in _DEMAND_SHARES]
    rows = [
        [f"{percent:g}%", *(f"{value:.2f}" for value in values)]
        for percent, *values in zip(demand_percents, *savings.values(), strict=True)
    ]
    lines = {
        strategy: list(zip(demand_percents, values, strict=True))
        for strategy, values in savings.items()
    }
    return Table(
        title=f"Savings as traffic grows, on {case.name} (Figure 1a)",
        method="The table gives the percentage of arcs asleep as more of the demands are routed, "
        f"with the controller at {placement[0]}. In the paper, the saving falls as flows are "
        "added, and the heuristic stays within 8 percentage points of the optimum.",
        columns=["Demands routed", *(f"`{strategy}`" for strategy in _STRATEGIES)],
        rows=rows,
        chart=LinePlot("Demands routed (%)", "Arcs asleep (%)", lines),
    )


def _saving_by_placement_table(case: InBandCase) -> Table:
    results = [plan_placements(case, strategy, 1, _MAX_PLACEMENTS) for strategy in _STRATEGIES]
    rows = []
    gaps = []
    for exact, ear, spr in zip(*results, strict=True):
        controller = exact.lab.network.controllers[0]
        savings = [f"{result.saved_percent:.2f}" for result in (exact, ear, spr)]
        rows.append([controller, *savings])
        gaps.append(exact.saved_percent - ear.saved_percent)
    return Table(
        title=f"Savings for each controller location, on {case.name} (Figure 1b)",
        method="The table gives the percentage of arcs asleep with the controller at each node. "
        f"`ear` is at most {max(gaps):.2f} percentage points below the optimum, and the paper "
        "reports less than 8. `ear` tries every candidate first path here, so it can differ from "
        "the paper's heuristic only in how it breaks ties. It prefers the path with fewer hops.",
        columns=["Controller", *(f"`{strategy}`" for strategy in _STRATEGIES)],
        rows=sorted(rows),
    )
