"""Fernández-Fernández et al., "Improved Energy-Aware Routing Algorithm in SDN" (2016)."""

from collections.abc import Iterator

from orchestrator.papers.inband_cases import InBandCase, at_low_load, beside, mean_saved, outcomes
from orchestrator.papers.tables import Table
from orchestrator.report.svg_plot import LinePlot

_METHODS = ("k-median", "k-center", "neighbours", "exhaustive")
_TABLE_I = {
    "topozoo/Abilene": (35.71, 35.71, 57.14, 57.14),
    "sndlib/nobel-us": (59.52, 54.76, 64.29, 64.29),
    "sndlib/nobel-germany": (46.15, 51.92, 65.38, 65.38),
    "sndlib/geant": (58.33, 59.72, 66.67, 66.67),
    "sndlib/nobel-eu": (52.44, 52.44, 60.98, 62.20),
}
_ROUTINGS = ("inband-exact", "ear", "spr")
_EVERY_NODE = 30


def modelled() -> Iterator[Table]:
    yield _placement_methods()
    for source in ("topozoo/Abilene", "sndlib/nobel-us"):
        yield _by_traffic(at_low_load(source))
        yield _by_placement(at_low_load(source))


def _placement_methods() -> Table:
    rows = []
    for source, published in _TABLE_I.items():
        case = at_low_load(source)
        saved = [case.plan("ear", case.place("ear", placement=m)).saved for m in _METHODS]
        optima = outcomes(case, "inband-exact", 1, _EVERY_NODE)
        best = max(outcome.saved for outcome in optima)
        cells = map(beside, saved, published)
        rows.append([case.name, *cells, f"{best:.2f}", f"{mean_saved(optima):.2f}"])
    return Table(
        "One controller: where to put it (Table I)",
        "Percent of arcs asleep under `ear` at low load, with the paper's value in brackets. "
        "`neighbours` is its Algorithm 2. The last two columns are `inband-exact` at the best "
        "placement and over all of them. The paper does not say how ties between paths are "
        "broken, how demands are ordered, or how it measures delay for k-median and k-center.",
        ["Network", *(f"`{method}`" for method in _METHODS), "Optimum, best", "Optimum, mean"],
        rows,
    )


def _by_traffic(case: InBandCase) -> Table:
    placement, shares = case.place("ear"), (0, 0.1, 0.25, 0.5, 0.75, 1)
    saved = {name: [case.plan(name, placement, x).saved for x in shares] for name in _ROUTINGS}
    percents = [100.0 * share for share in shares]
    return Table(
        f"One controller: saving as traffic grows on {case.name} (Figure 1a)",
        f"Percent of arcs asleep with the controller at {placement[0]}, as more of the matrix is "
        "routed. In the paper the saving falls as flows are added, and the heuristic is within "
        "8 points of the optimum.",
        ["Demands routed", *(f"`{name}`" for name in _ROUTINGS)],
        [
            [f"{percent:g}%", *(f"{value:.2f}" for value in values)]
            for percent, *values in zip(percents, *saved.values(), strict=True)
        ],
        LinePlot(
            "Demands routed (%)",
            "Arcs asleep (%)",
            {name: list(zip(percents, values, strict=True)) for name, values in saved.items()},
        ),
    )


def _by_placement(case: InBandCase) -> Table:
    found = [outcomes(case, name, 1, _EVERY_NODE) for name in _ROUTINGS]
    rows = [
        [each[0].lab.network.controllers[0], *(f"{outcome.saved:.2f}" for outcome in each)]
        for each in zip(*found, strict=True)
    ]
    widest = max(exact.saved - ear.saved for exact, ear, _ in zip(*found, strict=True))
    return Table(
        f"One controller: saving by its place on {case.name} (Figure 1b)",
        f"Percent of arcs asleep. `ear` is at most {widest:.2f} points from the optimum "
        "(paper: under 8). Every first path is tried, so only ties can set the two apart: here the "
        "path with fewer hops wins.",
        ["Controller", *(f"`{name}`" for name in _ROUTINGS)],
        sorted(rows),
    )
