"""Fernández-Fernández et al., "Energy Efficiency and Network Performance" (2017): the savings.

MERGED: Section 5.4 of the DESRA paper: what the saving costs in delay, load and rules.
"""

import bisect
from collections.abc import Iterator, Sequence
from dataclasses import replace
from statistics import fmean, median

from orchestrator.control.plan_statistics import latencies_s, over_lengths, rules_per_switch
from orchestrator.model.plan import arc_loads
from orchestrator.papers.inband_cases import (
    PlacementResult,
    at_stated_load,
    beside,
    mean_saved,
    outcomes,
)
from orchestrator.papers.tables import Table
from orchestrator.report.svg_plot import LinePlot
from orchestrator.strategies.inband.path_search import InBandGraph
from orchestrator.strategies.inband.snetca import largest_eigenvalue

SOURCES = NEWYORK, GEANT, NORWAY = "sndlib/newyork", "sndlib/geant", "sndlib/norway"
# By number of controllers. Those for two and three are Table 4's heuristic plus its difference.
_DESRA = {
    NEWYORK: (74.55, 74.17, 73.79),
    GEANT: (55.56, 54.28, 53.02),
    NORWAY: (62.38, None, None),
}
_LEAD_OVER_SGH = {NEWYORK: 35, GEANT: 29, NORWAY: 45}
_TABLE_4 = {
    NEWYORK: ((58.16, 39.92), (61.40, 41.12), (62.38, 42.04)),
    GEANT: ((29.67, 17.68), (33.82, 18.66), (34.73, 19.85)),
}
# By connectivity and delta: the saving and the eigenvalue on newyork, geant and norway.
_TABLE_5 = {
    (1, 0): ((54.08, 11.50), (29.80, 9.52), (51.67, 8.06)),
    (1, 1): ((74.55, 10.97), (55.56, 7.60), (62.38, 6.76)),
    (2, 0): ((52.04, 11.63), (27.02, 9.64), (49.71, 8.09)),
    (2, 1): ((72.32, 11.16), (52.71, 7.78), (60.35, 6.85)),
    (3, 0): ((50.27, 11.72), (31.02, 9.61), (47.88, 8.10)),
    (3, 1): ((70.14, 11.36), (49.07, 8.05), (58.24, 6.91)),
    (4, 0): ((48.23, 11.85), (37.27, 9.46), (46.91, 8.09)),
    (4, 1): ((67.96, 11.50), (46.99, 7.77), (55.73, 6.97)),
    (5, 0): ((46.36, 12.01), (33.33, 9.48), (45.75, 8.07)),
    (5, 1): ((65.74, 11.62), (44.17, 7.99), (54.25, 7.05)),
    (6, 0): ((44.90, 11.93), (27.31, 9.42), (44.12, 8.15)),
    (6, 1): ((63.78, 11.52), (42.59, 8.02), (51.47, 7.57)),
}
_EXACT_LIMIT_S = 3
COUNTS = (1, 2, 3)
MANY, FEW = 40, 6
"""Placements to a mean, for quick strategies and for slow ones. `MANY` covers every single node."""


def modelled() -> Iterator[Table]:
    yield _against_the_optimum()
    yield _against_sgh()
    yield _against_the_baselines(NEWYORK)
    yield _against_the_baselines(NORWAY)
    yield _under_a_delay_bound()
    yield _under_resilience_bounds()
    yield from cost_tables()


def _against_the_optimum() -> Table:
    rows, lines = [], {}
    for source in SOURCES:
        case = at_stated_load(source)
        for count, published in zip(COUNTS, _DESRA[source], strict=True):
            desra = outcomes(case, "desra", count, MANY)
            most = MANY if count == 1 else FEW
            exact = outcomes(case, "inband-exact", count, most, time_limit=_EXACT_LIMIT_S)
            proved = sum(outcome.plan.facts["optimal"] for outcome in exact)
            pruned = fmean(outcome.plan.facts["arcs_pruned"] for outcome in desra)
            lead = mean_saved(exact) - mean_saved(desra[: len(exact)])
            cells = [f"{pruned:.1f}", beside(mean_saved(desra), published)]
            cells += [f"{mean_saved(exact):.2f}", f"{proved} of {len(exact)}", f"{lead:.2f}"]
            rows.append([case.name, str(count), *cells])
            lines[source, count] = float(count), mean_saved(desra)
    return Table(
        "DESRA and the optimum (Figures 2 and 4)",
        "Percent of arcs asleep, as a mean over placements, with the paper's value in brackets. "
        "Capacities and total traffic are the paper's, but geant has SNDlib's default matrix, "
        "scaled, in place of the measured one. One controller is tried at every node. Of two and "
        f"three, `desra` has a seeded sample of {MANY} admissible placements, and `inband-exact` "
        f"the first {FEW} of those, for {_EXACT_LIMIT_S} s each. The paper's optimum reaches 83 "
        "on newyork and 64 on geant, at most 9 points above its heuristic. It gives no order of "
        "pruning, which moves `desra` by a few points. *Lead* is how many points more "
        "`inband-exact` saves than `desra`, on the placements that both have. *Arcs pruned* is a "
        "count.",
        ["Network", "Controllers", "Arcs pruned", "`desra`", "`inband-exact`", "Proved", "Lead"],
        rows,
        LinePlot(
            "Controllers",
            "Arcs asleep under desra (%)",
            {at_stated_load(s).name: [lines[s, count] for count in COUNTS] for s in SOURCES},
        ),
    )


def _against_sgh() -> Table:
    rows, orders = [], ("spf", "lpf", "sdf", "hdf")
    for source in SOURCES:
        case = at_stated_load(source)
        for count in COUNTS:
            desra = mean_saved(outcomes(case, "desra", count, MANY)[:FEW])
            sgh = [mean_saved(outcomes(case, "sgh", count, FEW, order=o)) for o in orders]
            lead = f"{desra - min(sgh):.0f} (up to {_LEAD_OVER_SGH[source]})"
            rows.append([case.name, str(count), *(f"{x:.2f}" for x in (desra, *sgh)), lead])
    return Table(
        "DESRA and SGH (Figure 5)",
        f"Percent of arcs asleep, as a mean over {FEW} placements. *Lead* is how many points "
        "more `desra` saves than the worst order of `sgh`, with the paper's in brackets. The paper "
        "does not say how many shortest paths SGH chooses from. Here there are five, and more "
        "would save more.",
        ["Network", "Controllers", "`desra`", *(f"`sgh`, {order}" for order in orders), "Lead"],
        rows,
    )


def _against_the_baselines(source: str) -> Table:
    case, shares = at_stated_load(source), (0, 0.1, 0.25, 0.5, 1)
    lines = {
        name: [(100.0 * x, mean_saved(outcomes(case, name, 1, FEW, share=x))) for x in shares]
        for name in ("desra", "spr", "lb", "tob")
    }
    return Table(
        f"Saving as demands arrive on {case.name} (Figure 14)",
        f"Percent of arcs asleep with one controller, as a mean over {FEW} placements. In the "
        "paper DESRA stays nearly level, while the others fall far below it.",
        ["Strategy", *(f"{share:.0%} of demands" for share in shares)],
        [[f"`{name}`", *(f"{saved:.2f}" for _, saved in line)] for name, line in lines.items()],
        LinePlot("Demands routed (%)", "Arcs asleep (%)", lines),
    )


def _under_a_delay_bound() -> Table:
    rows = []
    for source, published in _TABLE_4.items():
        case = at_stated_load(source)
        shortest = InBandGraph(case.lab.network).shortest
        demands = sorted(case.demands, key=lambda d: shortest(d.source).distance[d.target])
        nearest_first = replace(case, demands=tuple(demands))
        for count, (optimum, heuristic) in zip(COUNTS, published, strict=True):
            most = MANY if count == 1 else FEW
            exact = outcomes(
                case, "inband-exact", count, most, delay_bound=2, time_limit=_EXACT_LIMIT_S
            )
            desra = outcomes(case, "desra", count, MANY, delay_bound=2)
            proved = f"{sum(outcome.plan.facts['optimal'] for outcome in exact)} of {len(exact)}"
            cells = beside(mean_saved(exact), optimum), proved, beside(mean_saved(desra), heuristic)
            ordered = mean_saved(outcomes(nearest_first, "desra", count, MANY, delay_bound=2))
            rows.append([case.name, str(count), *cells, f"{ordered:.2f}"])
    return Table(
        "Savings when no path may take over twice the least delay (Table 4)",
        "Percent of arcs asleep with `delay_bound: 2`, over the same placements as above, with the "
        "paper's value in brackets. Newyork has no geographic coordinates, so its lengths are "
        "those of its drawing. Under a bound, what `desra` saves depends on the order in which "
        "demands arrive. In the matrix's order it falls short of the paper. The last column has "
        "the demands between the nearest nodes arrive first.",
        ["Network", "Controllers", "`inband-exact`", "Proved", "`desra`", "Nearest first"],
        rows,
    )


def _under_resilience_bounds() -> Table:
    rows = []
    for (connectivity, loss), published in _TABLE_5.items():
        row = [str(connectivity), str(loss)]
        for source, (saved, eigenvalue) in zip(SOURCES, published, strict=True):
            case = at_stated_load(source)
            network = case.lab.network
            found = [
                case.plan(
                    "desra", (name,), controller_connectivity=connectivity, max_eigenvalue_loss=loss
                )
                for name in network.names
                if len(network.arcs_from(name)) >= connectivity
            ]
            awake = [set(o.lab.network.arcs) - o.plan.arcs_asleep for o in found]
            ours = fmean(largest_eigenvalue(network, arcs) for arcs in awake)
            row += [beside(mean_saved(found), saved), beside(ours, eigenvalue)]
        rows.append(row)
    names = [at_stated_load(source).name for source in SOURCES]
    return Table(
        "Savings under resilience bounds (Table 5)",
        "Percent of arcs asleep and the largest Laplacian eigenvalue, as means over the nodes with "
        "enough neighbours to be the controller, with the paper's values in brackets. A link "
        "counts for the eigenvalue while either of its arcs is awake. Which hubs survive depends "
        "on the order of pruning, and the eigenvalue with them. So one direction of nearly every "
        "link can sleep at δ = 0, as on the paper's newyork and norway. Why its geant saves far "
        "less there is not known.",
        ["Connectivity", "δ", *(f"{name}, {x}" for name in names for x in ("asleep", "λ"))],
        rows,
    )


def cost_tables() -> Iterator[Table]:
    yield _control_over_length()
    yield _data_latency()
    yield _utilisation()
    yield _rules()


def _cumulative(values: Sequence[float], points: Sequence[float]) -> list[tuple[float, float]]:
    """The percentage of values at or below each point."""
    ranked = sorted(values)
    return [(x, 100 * bisect.bisect_right(ranked, x) / len(ranked)) for x in points]


def _over_length_by_demand(outcome: PlacementResult) -> Iterator[float]:
    """The worst detour among the control routes that set up each demand."""
    plan, association = outcome.plan, outcome.plan.facts["association"]
    control = [route for route in plan.routes if route.kind == "control"]
    extra = over_lengths(InBandGraph(outcome.lab.network), control)
    detour = {route.pair: hops for route, hops in zip(control, extra, strict=True)}
    for route in plan.routes:
        if route.kind == "data":
            asked = association[route.source]
            pairs = [(route.source, asked)]
            for switch in (route.source, *(arc.target for arc in route.arcs)):
                pairs += [(association[switch], switch), (asked, association[switch])]
            yield max(detour.get(pair, 0) for pair in pairs)


def _control_over_length() -> Table:
    rows = []
    for case in map(at_stated_load, SOURCES):
        runs = [outcomes(case, "desra", count, MANY) for count in COUNTS]
        runs += [outcomes(case, "desra", 1, MANY, delay_bound=r) for r in (5, 2)]
        hops = [[x for outcome in run for x in _over_length_by_demand(outcome)] for run in runs]
        rows.append([case.name, *(f"{fmean(each):.1f}, {max(each):.0f}" for each in hops)])
    return Table(
        "Over-length of control paths (Figures 6 to 8, and 10)",
        "For each demand, the most hops by which one of its control paths exceeds the shortest: "
        "the mean and the maximum under `desra`. In the paper it grows with the number of "
        "controllers, is greatest on norway, and shrinks under a delay bound. Here it hardly "
        "changes with the number of controllers.",
        ["Network", "1 controller", "2", "3", "1, with r = 5", "1, with r = 2"],
        rows,
    )


def _data_latency() -> Table:
    case = at_stated_load(GEANT)
    runs = {"desra": outcomes(case, "desra", 1, MANY)}
    runs |= {f"desra, {n} controllers": outcomes(case, "desra", n, MANY) for n in COUNTS[1:]}
    runs |= {f"desra, r = {r}": outcomes(case, "desra", 1, MANY, delay_bound=r) for r in (5, 2)}
    runs["spr"] = outcomes(case, "spr", 1, MANY)
    rows, lines = [], {}
    for name, run in runs.items():
        data = [route for outcome in run for route in outcome.plan.routes if route.kind == "data"]
        delays_ms = [1e3 * delay_s for delay_s in latencies_s(data)]
        lines[name] = _cumulative(delays_ms, range(0, 151, 5))
        within = (f"{dict(lines[name])[limit_ms]:.0f}%" for limit_ms in (50, 75))
        rows.append([name, f"{median(delays_ms):.1f}", f"{max(delays_ms):.1f}", *within])
    return Table(
        "Latency of data paths on geant (Figures 9 and 11)",
        "Propagation delay at the speed of light in fibre, with one controller unless stated. In "
        "the paper 87% of DESRA's paths and all of SPR's take under 50 ms. It names no speed: at "
        "that of light in vacuum, its 50 ms are 75 ms here. More arcs sleep here too, which makes "
        "paths longer. Newyork and norway have no geographic coordinates, and are left out.",
        ["Routing", "Median (ms)", "Most (ms)", "Within 50 ms", "Within 75 ms"],
        rows,
        LinePlot("Latency (ms)", "Data paths (%)", lines),
    )


def _utilisation() -> Table:
    rows, lines = [], {}
    for case in map(at_stated_load, (NEWYORK, GEANT)):
        for strategy in ("desra", "lb"):
            by_count = [
                [
                    100 * load_bps / case.lab.network.arcs[index].capacity_bps
                    for outcome in outcomes(case, strategy, count, FEW)
                    for index, load_bps in enumerate(
                        arc_loads(outcome.lab.network, outcome.plan.routes)
                    )
                ]
                for count in COUNTS
            ]
            rows.append([case.name, f"`{strategy}`", *(f"{max(x):.1f}%" for x in by_count)])
            lines[f"{case.name}, {strategy}"] = _cumulative(by_count[0], range(0, 81, 2))
    return Table(
        "Utilisation of arcs (Figure 12)",
        f"The busiest arc in {FEW} placements. In the paper DESRA loads some of geant's links over "
        "twice as much as LB does, yet all under 60%, and newyork's stay lightly loaded. Geant's "
        "matrix is not the paper's here. The chart is for one controller.",
        ["Network", "Strategy", "1 controller", "2", "3"],
        rows,
        LinePlot("Utilisation (%)", "Arcs (%)", lines),
    )


def _mean_rules(run: Sequence[PlacementResult]) -> dict[str, float]:
    counts: dict[str, list[int]] = {}
    for outcome in run:
        for switch, rules in rules_per_switch(outcome.lab.network, outcome.plan).items():
            counts.setdefault(switch, []).append(rules)
    return {switch: fmean(each) for switch, each in counts.items()}


def _rules() -> Table:
    rows = []
    for source, published in (GEANT, "17 of 22"), (NORWAY, "27 of 27"):
        case = at_stated_load(source)
        desra, tob = (_mean_rules(outcomes(case, name, 2, 2 * FEW)) for name in ("desra", "tob"))
        ratios = [desra[switch] / tob[switch] for switch in desra]
        fuller = f"{sum(ratio > 1 for ratio in ratios)} of {len(ratios)} ({published})"
        fullest = (f"{max(rules.values()):.0f}" for rules in (desra, tob))
        rows.append([case.name, *fullest, fuller, f"{max(ratios):.1f}"])
    return Table(
        "Rules per switch (Figure 13)",
        f"A rule for each route at each switch on it, as means over {2 * FEW} placements of two "
        "controllers. The paper's count is in brackets, and its highest ratio is over 2.",
        ["Network", "Fullest, `desra`", "Fullest, `tob`", "Fuller under `desra`", "Highest ratio"],
        rows,
    )
