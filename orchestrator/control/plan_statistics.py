"""What a plan costs in tunnels, path length and delay (Huin et al. 2018, section IV-B).

MERGED: What the in-band papers report of a plan.
"""

import math
from collections import Counter
from collections.abc import Sequence
from statistics import fmean
from typing import Any

from orchestrator.model.network import Link, Network
from orchestrator.model.plan import Plan, Route, arc_loads, rule_counts
from orchestrator.routing.repair import next_arcs, walk
from orchestrator.strategies.inband.path_search import InBandGraph
from orchestrator.strategies.inband.snetca import controller_connectivity, largest_eigenvalue

USUAL_LINK_DELAY_S = 1.8e-3
"""The paper's figure for networks without coordinates."""


def path_figures(network: Network, plan: Plan) -> dict[str, Any]:
    """Stretch is in hops, against the fewest with every link awake."""
    routes = [route for route in plan.routes if route.kind == "data"]
    if network.bundles:
        routes = _one_per_path(routes)
    ways = {t: next_arcs(network, t, lambda _: 1) for t in {route.target for route in routes}}
    stretches = [len(r.arcs) / len(walk(ways[r.target], r.source)) for r in routes]
    assumed_s = 0.0 if any(link.delay_s for link in network.links) else USUAL_LINK_DELAY_S
    delays_s = [sum(arc.link.delay_s + assumed_s for arc in route.arcs) for route in routes]
    tunnels = Counter(tunnel.node for tunnel in plan.tunnels)
    return {
        "tunnels_per_node": {
            "mean": tunnels.total() / len(network.nodes),
            "max": max(tunnels.values(), default=0),
        },
        "stretch": percentiles(stretches, 50, 90),
        "delay_s": {**percentiles(delays_s, 50, 90), "assumed_per_link": assumed_s or None},
    }


def _one_per_path(routes: Sequence[Route]) -> list[Route]:
    """A demand that is spread over a bundle's members counts once, by its slowest route."""
    slowest_last = sorted(routes, key=lambda route: sum(arc.link.delay_s for arc in route.arcs))
    return list({(r.source, *(arc.target for arc in r.arcs)): r for r in slowest_last}.values())


def percentiles(values: Sequence[float], *percents: int) -> dict[str, float]:
    """By nearest rank, and the highest value with them. Of no values, each is 0."""
    ranked = sorted(values) or [0.0]
    found = {f"p{p}": ranked[math.ceil(p * len(ranked) / 100) - 1] for p in percents}
    return found | {"max": ranked[-1]}


def inband_figures(
    network: Network, plan: Plan, failed: frozenset[Link] = frozenset()
) -> dict[str, Any]:
    """JSON values. A spread is None where there is nothing to measure."""
    fabric, resting = InBandGraph(network, failed), plan.resting(network)
    awake = [arc for arc in fabric.arcs if arc not in resting]
    data = [route for route in plan.routes if route.kind == "data"]
    control = [route for route in plan.routes if route.kind == "control"]
    loads = arc_loads(network, plan.routes)
    has_delays = any(link.delay_s for link in network.links)
    rules = rules_per_switch(network, plan)
    served = Counter(route.target for route in control if route.source in network.sdn)
    return {
        "controllers": list(network.controllers),
        "switches_served": {name: served[name] for name in network.controllers},
        "arcs": len(network.arcs),
        "arcs_asleep": len(resting),
        "share_asleep": len(resting) / len(network.arcs),
        "control_over_length_hops": _spread(over_lengths(fabric, control)),
        "data_latency_s": _spread(latencies_s(data)) if has_delays else None,
        "data_stretch": _spread(_stretches(fabric, data)),
        "utilisation": _spread([loads[arc.index] / arc.capacity_bps for arc in awake]),
        "rules": _spread(list(rules.values())),
        "rules_per_switch": rules,
        "controller_connectivity": controller_connectivity(network, awake),
        "largest_eigenvalue": largest_eigenvalue(network, awake),
        "largest_eigenvalue_all_awake": largest_eigenvalue(network, fabric.arcs),
        "gap": plan.facts.get("gap"),
    }


def over_lengths(fabric: InBandGraph, routes: Sequence[Route]) -> list[float]:
    """The hops that each route has beyond the fewest possible."""
    sources = dict.fromkeys(route.source for route in routes)
    hops = {source: fabric.tree(source, fabric.hops).distance for source in sources}
    return [len(r.arcs) - hops[r.source].get(r.target, len(r.arcs)) for r in routes]


def latencies_s(routes: Sequence[Route]) -> list[float]:
    return [sum(arc.link.delay_s for arc in route.arcs) for route in routes]


def rules_per_switch(network: Network, plan: Plan) -> dict[str, int]:
    rules = rule_counts(plan.routes)
    return {name: rules[name] for name in network.names if name not in network.controllers}


def _stretches(fabric: InBandGraph, routes: Sequence[Route]) -> list[float]:
    shortest = [fabric.shortest(route.source).distance.get(route.target) for route in routes]
    return [fabric.length(r.arcs) / x for r, x in zip(routes, shortest, strict=True) if x]


def _spread(values: Sequence[float]) -> dict[str, float] | None:
    return {"mean": fmean(values), **percentiles(values, 50, 95)} if values else None
