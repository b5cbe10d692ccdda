"""Reproduces the results for SNetCA and DESRA of Fernández-Fernández et al. 2017.

The paper is "Energy Efficiency and Network Performance: A Reality Check in SDN-Based 5G Systems".
The first tables give the savings. The last four, from its section 5.4, give what the savings cost
in path length, delay, load and rules.
"""

import bisect
from collections.abc import Iterator, Sequence
from dataclasses import replace
from statistics import fmean, median

from orchestrator.control.plan_statistics import excess_hops, latencies_s, rules_per_switch
from orchestrator.model.plan import arc_loads
from orchestrator.papers.inband_cases import (
    InBandCase,
    PlacementResult,
    format_with_published,
    mean_saved_percent,
    plan_placements,
    published_load_case,
)
from orchestrator.papers.tables import Table
from orchestrator.report.svg_plot import LinePlot
from orchestrator.strategies.inband.graph import InBandGraph
from orchestrator.strategies.inband.snetca import largest_eigenvalue

_NEWYORK = "sndlib/newyork"
_GEANT = "sndlib/geant"
_NORWAY = "sndlib/norway"
_SOURCES = (_NEWYORK, _GEANT, _NORWAY)
_CONTROLLER_COUNTS = (1, 2, 3)
_DELAY_BOUNDS = (5, 2)
_LARGE_SAMPLE = 40
"""The placements in a mean for a fast strategy. With one controller, this covers every node."""
_SMALL_SAMPLE = 6
"""The placements in a mean for a slow strategy."""
_EXACT_TIME_LIMIT_S = 3

_PUBLISHED_SAVINGS = {
    _NEWYORK: (74.55, 74.17, 73.79),
    _GEANT: (55.56, 54.28, 53.02),
    _NORWAY: (62.38, None, None),
}
"""DESRA's saving with one, two and three controllers.

The values for two and three are the heuristic's saving in Table 4 plus that table's difference.
"""
_PUBLISHED_LEAD_OVER_SGH = {_NEWYORK: 35, _GEANT: 29, _NORWAY: 45}
_PUBLISHED_TABLE_4 = {
    _NEWYORK: ((58.16, 39.92), (61.40, 41.12), (62.38, 42.04)),
    _GEANT: ((29.67, 17.68), (33.82, 18.66), (34.73, 19.85)),
}
"""The savings of the optimum and of the heuristic, with one, two and three controllers."""
_PUBLISHED_TABLE_5 = {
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
"""The saving and the eigenvalue on newyork, geant and norway, by connectivity and δ."""


def modelled_tables() -> Iterator[Table]:
    yield _optimum_table()
    yield _sgh_table()
    yield _baselines_table(_NEWYORK)
    yield _baselines_table(_NORWAY)
    yield _delay_bound_table()
    yield _resilience_table()
    yield _control_over_length_table()
    yield _data_latency_table()
    yield _utilisation_table()
    yield _rules_table()


def _optimum_table() -> Table:
    rows = []
    lines: dict[str, list[tuple[float, float]]] = {}
    for source in _SOURCES:
        case = published_load_case(source)
        lines[case.name] = []
        for count, published in zip(_CONTROLLER_COUNTS, _PUBLISHED_SAVINGS[source], strict=True):
            desra = plan_placements(case, "desra", count, _LARGE_SAMPLE)
            exact = _exact_plans(case, count)
            arcs_pruned = fmean(result.plan.facts["arcs_pruned"] for result in desra)
            gap = mean_saved_percent(exact) - mean_saved_percent(desra[: len(exact)])
            rows.append(
                [
                    case.name,
                    str(count),
                    f"{arcs_pruned:.1f}",
                    format_with_published(mean_saved_percent(desra), published),
                    f"{mean_saved_percent(exact):.2f}",
                    _proven_optimal_cell(exact),
                    f"{gap:.2f}",
                ]
            )
            lines[case.name].append((float(count), mean_saved_percent(desra)))
    return Table(
        title="DESRA against the optimum (Figures 2 and 4)",
        method="The table gives the percentage of arcs asleep, as a mean over controller "
        "placements, with the paper's value in brackets. *Arcs pruned* is the mean number of arcs "
        "that SNetCA removes. *Gap* is how many percentage points more `inband-exact` saves than "
        "`desra`, on the placements that both were given.\n\n"
        "The link capacities and the total traffic are the paper's, but geant uses SNDlib's "
        "default matrix, scaled, instead of the paper's measured one. A single controller is tried "
        "at every node. For two and three controllers, `desra` is given a seeded sample of "
        f"{_LARGE_SAMPLE} admissible placements, and `inband-exact` the first {_SMALL_SAMPLE} of "
        f"those. `inband-exact` has a time limit of {_EXACT_TIME_LIMIT_S} s for each "
        "placement.\n\n"
        "The paper's optimum reaches 83% on newyork and 64% on geant, and is at most 9 points "
        "above its heuristic. The paper does not give the order in which arcs are pruned, and that "
        "order changes the saving of `desra` by a few points.",
        columns=[
            "Network",
            "Controllers",
            "Arcs pruned",
            "`desra`",
            "`inband-exact`",
            "Proven optimal",
            "Gap",
        ],
        rows=rows,
        chart=LinePlot("Controllers", "Arcs asleep under desra (%)", lines),
    )


def _sgh_table() -> Table:
    orders = ("spf", "lpf", "sdf", "hdf")
    rows = []
    for source in _SOURCES:
        case = published_load_case(source)
        for count in _CONTROLLER_COUNTS:
            desra = mean_saved_percent(
                plan_placements(case, "desra", count, _LARGE_SAMPLE)[:_SMALL_SAMPLE]
            )
            sgh = [
                mean_saved_percent(plan_placements(case, "sgh", count, _SMALL_SAMPLE, order=order))
                for order in orders
            ]
            row = [case.name, str(count), f"{desra:.2f}"]
            row += [f"{saved:.2f}" for saved in sgh]
            row.append(f"{desra - min(sgh):.0f} (up to {_PUBLISHED_LEAD_OVER_SGH[source]})")
            rows.append(row)
    return Table(
        title="DESRA against SGH (Figure 5)",
        method="The table gives the percentage of arcs asleep, as a mean over "
        f"{_SMALL_SAMPLE} placements. `sgh` routes the flows in one of four orders: shortest or "
        "longest path first (spf, lpf), or smallest or highest demand first (sdf, hdf). *Lead* is "
        "how many percentage points more `desra` saves than the worst of these, with the paper's "
        "value in brackets.\n\n"
        "The paper does not say how many shortest paths SGH chooses from. Here it has five, and it "
        "would save more with a larger number.",
        columns=[
            "Network",
            "Controllers",
            "`desra`",
            *(f"`sgh`, {order}" for order in orders),
            "Lead",
        ],
        rows=rows,
    )


def _baselines_table(source: str) -> Table:
    case = published_load_case(source)
    shares = (0, 0.1, 0.25, 0.5, 1)
    rows = []
    lines = {}
    for strategy in ("desra", "spr", "lb", "tob"):
        savings = [
            mean_saved_percent(
                plan_placements(case, strategy, 1, _SMALL_SAMPLE, demand_share=share)
            )
            for share in shares
        ]
        rows.append([f"`{strategy}`", *(f"{saved:.2f}" for saved in savings)])
        lines[strategy] = [
            (100.0 * share, saved) for share, saved in zip(shares, savings, strict=True)
        ]
    return Table(
        title=f"Savings as demands arrive, on {case.name} (Figure 14)",
        method="The table gives the percentage of arcs asleep with one controller, as a mean over "
        f"{_SMALL_SAMPLE} placements. In the paper, DESRA's saving stays nearly constant, while "
        "the savings of the other strategies fall far below it.",
        columns=["Strategy", *(f"{share:.0%} of demands" for share in shares)],
        rows=rows,
        chart=LinePlot("Demands routed (%)", "Arcs asleep (%)", lines),
    )


def _delay_bound_table() -> Table:
    rows = []
    for source, published in _PUBLISHED_TABLE_4.items():
        case = published_load_case(source)
        nearest_first_case = _sort_nearest_first(case)
        for count, (optimum, heuristic) in zip(_CONTROLLER_COUNTS, published, strict=True):
            exact = _exact_plans(case, count, delay_bound=2)
            desra = plan_placements(case, "desra", count, _LARGE_SAMPLE, delay_bound=2)
            nearest_first = plan_placements(
                nearest_first_case, "desra", count, _LARGE_SAMPLE, delay_bound=2
            )
            rows.append(
                [
                    case.name,
                    str(count),
                    format_with_published(mean_saved_percent(exact), optimum),
                    _proven_optimal_cell(exact),
                    format_with_published(mean_saved_percent(desra), heuristic),
                    f"{mean_saved_percent(nearest_first):.2f}",
                ]
            )
    return Table(
        title="Savings under a delay bound (Table 4)",
        method="With `delay_bound: 2`, no route may have more than twice the delay of the shortest "
        "path. The table gives the percentage of arcs asleep, over the same placements as in "
        "*DESRA against the optimum*, with the paper's value in brackets. Newyork has no "
        "geographic coordinates, so its link lengths are taken from the coordinates of its "
        "drawing.\n\n"
        "Under a delay bound, the saving of `desra` depends on the order in which the demands "
        "arrive. In the order of the traffic matrix, it saves less than in the paper. In the last "
        "column, the demands between the nearest nodes arrive first.",
        columns=[
            "Network",
            "Controllers",
            "`inband-exact`",
            "Proven optimal",
            "`desra`",
            "`desra`, nearest first",
        ],
        rows=rows,
    )


def _resilience_table() -> Table:
    rows = []
    for (connectivity, eigenvalue_loss), published in _PUBLISHED_TABLE_5.items():
        row = [str(connectivity), str(eigenvalue_loss)]
        for source, (paper_saved, paper_eigenvalue) in zip(_SOURCES, published, strict=True):
            case = published_load_case(source)
            network = case.lab.network
            results = [
                case.plan(
                    "desra",
                    (name,),
                    controller_connectivity=connectivity,
                    max_eigenvalue_loss=eigenvalue_loss,
                )
                for name in network.names
                if len(network.arcs_from(name)) >= connectivity
            ]
            awake = [set(result.lab.network.arcs) - result.plan.arcs_asleep for result in results]
            eigenvalue = fmean(largest_eigenvalue(network, arcs) for arcs in awake)
            row.append(format_with_published(mean_saved_percent(results), paper_saved))
            row.append(format_with_published(eigenvalue, paper_eigenvalue))
        rows.append(row)
    columns = ["Connectivity", "δ"]
    for case in map(published_load_case, _SOURCES):
        columns += [f"{case.name}, asleep", f"{case.name}, λ"]
    return Table(
        title="Savings under resilience bounds (Table 5)",
        method="The table gives the percentage of arcs asleep under `desra`, and the largest "
        "Laplacian eigenvalue λ of the awake topology, with the paper's values in brackets. "
        "*Connectivity* is `controller_connectivity`, and δ is `max_eigenvalue_loss`. Each value "
        "is a mean over the nodes that have enough neighbours to be the controller.\n\n"
        "A link counts towards λ as long as either of its arcs is awake. One direction of nearly "
        "every link can therefore sleep even at δ = 0, as the paper also finds on newyork and "
        "norway. It is not known why the paper saves far less on geant at δ = 0. The order of "
        "pruning decides which high-degree nodes keep their links, and so it also affects λ.",
        columns=columns,
        rows=rows,
    )


def _control_over_length_table() -> Table:
    rows = []
    for case in map(published_load_case, _SOURCES):
        samples = [
            plan_placements(case, "desra", count, _LARGE_SAMPLE) for count in _CONTROLLER_COUNTS
        ]
        samples += [
            plan_placements(case, "desra", 1, _LARGE_SAMPLE, delay_bound=bound)
            for bound in _DELAY_BOUNDS
        ]
        row = [case.name]
        for results in samples:
            extra_hops = [hops for result in results for hops in _control_over_lengths(result)]
            row.append(f"{fmean(extra_hops):.1f}, {max(extra_hops):.0f}")
        rows.append(row)
    return Table(
        title="Over-length of control paths (Figures 6 to 8, and 10)",
        method="A path's over-length is the number of hops by which it exceeds the shortest path. "
        "For each demand, the table takes the largest over-length among the control paths that set "
        "the demand up. Each cell gives the mean and the maximum of these under `desra`, and r is "
        "the `delay_bound`.\n\n"
        "In the paper, the over-length grows with the number of controllers, is greatest on "
        "norway, and shrinks under a delay bound. Here it hardly changes with the number of "
        "controllers.",
        columns=[
            "Network",
            "1 controller",
            "2 controllers",
            "3 controllers",
            *(f"1 controller, r = {bound}" for bound in _DELAY_BOUNDS),
        ],
        rows=rows,
    )


def _data_latency_table() -> Table:
    case = published_load_case(_GEANT)
    samples = {"desra": plan_placements(case, "desra", 1, _LARGE_SAMPLE)}
    for count in _CONTROLLER_COUNTS[1:]:
        samples[f"desra, {count} controllers"] = plan_placements(
            case, "desra", count, _LARGE_SAMPLE
        )
    for bound in _DELAY_BOUNDS:
        samples[f"desra, r = {bound}"] = plan_placements(
            case, "desra", 1, _LARGE_SAMPLE, delay_bound=bound
        )
    samples["spr"] = plan_placements(case, "spr", 1, _LARGE_SAMPLE)

    rows = []
    lines = {}
    for label, results in samples.items():
        routes = [
            route for result in results for route in result.plan.routes if route.kind == "data"
        ]
        delays_ms = [1e3 * delay_s for delay_s in latencies_s(routes)]
        lines[label] = _cumulative_distribution(delays_ms, range(0, 151, 5))
        percent_within = dict(lines[label])
        rows.append(
            [
                label,
                f"{median(delays_ms):.1f}",
                f"{max(delays_ms):.1f}",
                f"{percent_within[50]:.0f}%",
                f"{percent_within[75]:.0f}%",
            ]
        )
    return Table(
        title="Latency of data paths on geant (Figures 9 and 11)",
        method="The table gives the propagation delay of the data paths, at the speed of light in "
        "fibre. There is one controller unless the row says otherwise, and r is the `delay_bound`. "
        "Newyork and norway are left out, because they have no geographic coordinates.\n\n"
        "In the paper, 87% of DESRA's paths and all of SPR's take less than 50 ms. The paper does "
        "not state its propagation speed. If it is the speed of light in vacuum, the paper's 50 ms "
        "correspond to 75 ms here. More arcs also sleep here than in the paper, which makes paths "
        "longer.",
        columns=["Strategy", "Median (ms)", "Maximum (ms)", "Within 50 ms", "Within 75 ms"],
        rows=rows,
        chart=LinePlot("Latency (ms)", "Data paths (%)", lines),
    )


def _utilisation_table() -> Table:
    rows = []
    lines = {}
    for case in map(published_load_case, (_NEWYORK, _GEANT)):
        for strategy in ("desra", "lb"):
            by_count = {
                count: _utilisation_percents(plan_placements(case, strategy, count, _SMALL_SAMPLE))
                for count in _CONTROLLER_COUNTS
            }
            peaks = [f"{max(percents):.1f}%" for percents in by_count.values()]
            rows.append([case.name, f"`{strategy}`", *peaks])
            label = f"{case.name}, {strategy}"
            lines[label] = _cumulative_distribution(by_count[1], range(0, 81, 2))
    return Table(
        title="Utilisation of arcs (Figure 12)",
        method="The table gives the highest utilisation of any arc, over "
        f"{_SMALL_SAMPLE} placements. The chart shows the cumulative distribution over all arcs, "
        "with one controller.\n\n"
        "In the paper, DESRA loads some of geant's links more than twice as heavily as LB does, "
        "but keeps all of them under 60%, and newyork's links stay lightly loaded. Geant's traffic "
        "matrix here is not the paper's.",
        columns=["Network", "Strategy", "1 controller", "2 controllers", "3 controllers"],
        rows=rows,
        chart=LinePlot("Utilisation (%)", "Arcs (%)", lines),
    )


def _rules_table() -> Table:
    sample_size = 2 * _SMALL_SAMPLE
    rows = []
    for source, published in ((_GEANT, "17 of 22"), (_NORWAY, "27 of 27")):
        case = published_load_case(source)
        desra = _mean_rules_per_switch(plan_placements(case, "desra", 2, sample_size))
        tob = _mean_rules_per_switch(plan_placements(case, "tob", 2, sample_size))
        ratios = [desra[switch] / tob[switch] for switch in desra]
        rows.append(
            [
                case.name,
                f"{max(desra.values()):.0f}",
                f"{max(tob.values()):.0f}",
                f"{sum(ratio > 1 for ratio in ratios)} of {len(ratios)} ({published})",
                f"{max(ratios):.1f}",
            ]
        )
    return Table(
        title="Rules per switch (Figure 13)",
        method="Each route needs one rule at each switch on its path. A switch's number of rules "
        f"is a mean over {sample_size} placements of two controllers. The paper's count of "
        "switches is in brackets. *Highest ratio* is the largest ratio, at any one switch, of the "
        "rules under `desra` to the rules under `tob`. In the paper, it is over 2.",
        columns=[
            "Network",
            "Most rules, `desra`",
            "Most rules, `tob`",
            "Switches with more rules under `desra`",
            "Highest ratio",
        ],
        rows=rows,
    )


def _exact_plans(
    case: InBandCase, controller_count: int, **options: float
) -> list[PlacementResult]:
    """Run `inband-exact` at every node for one controller, and on the small sample for more."""
    sample_size = _LARGE_SAMPLE if controller_count == 1 else _SMALL_SAMPLE
    return plan_placements(
        case,
        "inband-exact",
        controller_count,
        sample_size,
        time_limit=_EXACT_TIME_LIMIT_S,
        **options,
    )


def _proven_optimal_cell(results: Sequence[PlacementResult]) -> str:
    proven = sum(result.plan.facts["optimal"] for result in results)
    return f"{proven} of {len(results)}"


def _sort_nearest_first(case: InBandCase) -> InBandCase:
    """Return the case with its demands sorted by the length of their shortest paths."""
    graph = InBandGraph(case.lab.network)
    demands = sorted(
        case.demands, key=lambda demand: graph.shortest_tree(demand.source).distance[demand.target]
    )
    return replace(case, demands=tuple(demands))


def _control_over_lengths(result: PlacementResult) -> Iterator[float]:
    """Yield, for each demand, the most extra hops on any of the control routes that set it up."""
    plan = result.plan
    association = plan.facts["association"]
    control_routes = [route for route in plan.routes if route.kind == "control"]
    hops = excess_hops(InBandGraph(result.lab.network), control_routes)
    extra_hops = {route.pair: extra for route, extra in zip(control_routes, hops, strict=True)}
    for route in plan.routes:
        if route.kind == "data":
            # The ingress switch asks its controller, which has a rule installed at each switch on
            # the route by that switch's own controller.
            ingress_controller = association[route.source]
            pairs = [(route.source, ingress_controller)]
            for switch in (route.source, *(arc.target for arc in route.arcs)):
                controller = association[switch]
                pairs += [(controller, switch), (ingress_controller, controller)]
            yield max(extra_hops.get(pair, 0) for pair in pairs)


def _utilisation_percents(results: Sequence[PlacementResult]) -> list[float]:
    """Return the utilisation of every arc in every plan."""
    percents = []
    for result in results:
        network = result.lab.network
        loads_bps = arc_loads(network, result.plan.routes)
        percents += [100 * loads_bps[arc.index] / arc.capacity_bps for arc in network.arcs]
    return percents


def _mean_rules_per_switch(results: Sequence[PlacementResult]) -> dict[str, float]:
    counts: dict[str, list[int]] = {}
    for result in results:
        for switch, rules in rules_per_switch(result.lab.network, result.plan).items():
            counts.setdefault(switch, []).append(rules)
    return {switch: fmean(rule_counts) for switch, rule_counts in counts.items()}


def _cumulative_distribution(
    values: Sequence[float], thresholds: Sequence[float]
) -> list[tuple[float, float]]:
    """Return each threshold with the percentage of the values that are at or below it."""
    ordered = sorted(values)
    return [(x, 100 * bisect.bisect_right(ordered, x) / len(ordered)) for x in thresholds]
