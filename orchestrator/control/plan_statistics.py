"""Statistics on what a plan costs.

Every plan has statistics on tunnels, stretch and delay (Huin et al. 2018, section IV-B). An in-band
plan also has those that the in-band papers report.
"""

import math
from collections import Counter
from collections.abc import Sequence
from statistics import fmean
from typing import Any

from orchestrator.model.network import Link, Network
from orchestrator.model.plan import Plan, Route, arc_loads, rule_counts
from orchestrator.routing.repair import follow_next_hops, next_hops_to
from orchestrator.strategies.inband.graph import InBandGraph
from orchestrator.strategies.inband.snetca import controller_connectivity, largest_eigenvalue

_DEFAULT_LINK_DELAY_S = 1.8e-3
"""The delay per link that Huin et al. assume for networks without coordinates."""


def path_statistics(network: Network, plan: Plan) -> dict[str, Any]:
    """Return the tunnels per node, and the stretch and delay of the data routes, as JSON values.

    Stretch is a route's hop count divided by the lowest possible with every link awake. A split
    route counts with its mean hop count and delay.
    """
    routes = [route for route in plan.routes if route.kind == "data"]
    targets = {route.target for route in routes}
    next_hops = {target: next_hops_to(network, target, lambda _: 1) for target in targets}
    stretches = [
        sum(share for _, share in route.arc_shares)
        / len(follow_next_hops(next_hops[route.target], route.source))
        for route in routes
    ]
    assumed_s = 0.0 if network.has_delays else _DEFAULT_LINK_DELAY_S
    delays_s = [
        sum(share * (arc.link.delay_s + assumed_s) for arc, share in route.arc_shares)
        for route in routes
    ]
    tunnels = Counter(tunnel.node for tunnel in plan.tunnels)
    return {
        "tunnels_per_node": {
            "mean": tunnels.total() / len(network.nodes),
            "max": max(tunnels.values(), default=0),
        },
        "stretch": _percentiles(stretches, 50, 90),
        "delay_s": {**_percentiles(delays_s, 50, 90), "assumed_per_link": assumed_s or None},
    }


def inband_statistics(
    network: Network, plan: Plan, failed: frozenset[Link] = frozenset()
) -> dict[str, Any]:
    """Return the statistics of an in-band plan as JSON values. An empty distribution is None."""
    graph = InBandGraph(network, failed)
    sleeping_arcs = plan.resting(network)
    awake = [arc for arc in graph.arcs if arc not in sleeping_arcs]
    data = [route for route in plan.routes if route.kind == "data"]
    control = [route for route in plan.routes if route.kind == "control"]
    loads = arc_loads(network, plan.routes)
    rules = rules_per_switch(network, plan)
    served = Counter(route.target for route in control if route.source in network.sdn)
    return {
        "controllers": list(network.controllers),
        "switches_served": {name: served[name] for name in network.controllers},
        "arcs": len(network.arcs),
        "arcs_asleep": len(sleeping_arcs),
        "share_asleep": len(sleeping_arcs) / len(network.arcs),
        "control_over_length_hops": _distribution(excess_hops(graph, control)),
        "data_latency_s": _distribution(latencies_s(data)) if network.has_delays else None,
        "data_stretch": _distribution(_stretches(graph, data)),
        "utilisation": _distribution([loads[arc.index] / arc.capacity_bps for arc in awake]),
        "rules": _distribution(list(rules.values())),
        "rules_per_switch": rules,
        "controller_connectivity": controller_connectivity(network, awake),
        "largest_eigenvalue": largest_eigenvalue(network, awake),
        "largest_eigenvalue_all_awake": largest_eigenvalue(network, graph.arcs),
        "gap": plan.facts.get("gap"),
    }


def excess_hops(graph: InBandGraph, routes: Sequence[Route]) -> list[float]:
    """Return the number of hops by which each route exceeds the lowest possible hop count."""
    sources = dict.fromkeys(route.source for route in routes)
    min_hops = {source: graph.tree(source, graph.hop_costs).distance for source in sources}
    return [len(r.arcs) - min_hops[r.source].get(r.target, len(r.arcs)) for r in routes]


def latencies_s(routes: Sequence[Route]) -> list[float]:
    """Return the propagation delay of each route."""
    return [sum(arc.link.delay_s for arc in route.arcs) for route in routes]


def rules_per_switch(network: Network, plan: Plan) -> dict[str, int]:
    rules = rule_counts(plan.routes)
    return {name: rules[name] for name in network.names if name not in network.controllers}


def _stretches(graph: InBandGraph, routes: Sequence[Route]) -> list[float]:
    """Return each route's length divided by the shortest path's, unless that is 0 or missing."""
    shortest = [graph.shortest_tree(route.source).distance.get(route.target) for route in routes]
    return [
        graph.path_length(route.arcs) / min_length
        for route, min_length in zip(routes, shortest, strict=True)
        if min_length
    ]


def _distribution(values: Sequence[float]) -> dict[str, float] | None:
    return {"mean": fmean(values), **_percentiles(values, 50, 95)} if values else None


def _percentiles(values: Sequence[float], *percents: int) -> dict[str, float]:
    """Return the nearest-rank percentiles and the maximum. All are 0 if there are no values."""
    ranked = sorted(values) or [0.0]
    by_name = {f"p{p}": ranked[math.ceil(p * len(ranked) / 100) - 1] for p in percents}
    return by_name | {"max": ranked[-1]}
