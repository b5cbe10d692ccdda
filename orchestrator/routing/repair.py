"""Quick path searches that a control loop uses when it cannot ask, or wait for, the strategy."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

from orchestrator.model.demand import Demand
from orchestrator.model.network import Arc, Link, Network
from orchestrator.model.plan import Plan, Route, max_utilisation, routes_by_pair
from orchestrator.routing.limits import Limits
from orchestrator.routing.shortest_paths import OspfView, shortest_path_tree


def next_hops_to(
    network: Network, target: str, cost: Callable[[Arc], float | None]
) -> dict[str, Arc]:
    """Return each node's first arc on its least-cost path to `target`.

    An arc whose cost is None is not used.
    """
    # The search runs outwards from the target, so each arc takes the cost of its reverse.
    reverse_costs = (cost(network.reverse(arc)) for arc in network.arcs)
    costs = [math.inf if value is None else value for value in reverse_costs]
    tree = shortest_path_tree(target, network.arcs_from, costs, network.controllers)
    return {node: network.reverse(arc) for node, arc in tree.last_arc.items()}


def follow_next_hops(next_hops: dict[str, Arc], node: str) -> tuple[Arc, ...]:
    """Return the path from `node` along the next hops. It is empty if `node` has no next hop."""
    arcs = []
    while node in next_hops:
        arcs.append(next_hops[node])
        node = arcs[-1].target
    return tuple(arcs)


def in_band_path(
    network: Network, source: str, target: str, failed: Collection[Link], asleep: Collection[Arc]
) -> tuple[Arc, ...]:
    """Return a path that wakes as few arcs as possible and passes through no controller."""

    def cost(arc: Arc) -> float | None:
        if arc.link in failed:
            return None
        # One sleeping arc costs more than any path of awake arcs.
        return len(network.nodes) if arc in asleep else 1

    return follow_next_hops(next_hops_to(network, target, cost), source)


def repair_routes(
    network: Network,
    not_in_lsdb: frozenset[Link],
    unusable: frozenset[Link],
    current: Sequence[Route],
    planned: Sequence[Route],
) -> tuple[Route, ...]:
    """Return the `current` routes plus the `planned` routes of other pairs, rerouted if broken.

    A switch may use any link that is not `unusable`, even one that has only just woken. A legacy
    router follows OSPF, and so still avoids the links that are `not_in_lsdb`. A route that cannot
    be repaired is omitted.
    """
    ospf = OspfView(network, not_in_lsdb)
    next_hops: dict[str, dict[str, Arc]] = {}

    def is_allowed(arc: Arc, target: str) -> bool:
        is_ospf_next_hop = ospf.tree(target).next_arc.get(arc.source) is arc
        return arc.link not in unusable and (is_ospf_next_hop or arc.source in network.sdn)

    def repair(group: list[Route]) -> list[Route]:
        """Keep a demand's routes if all of them work, and otherwise put it on one path."""
        source, target = group[0].pair
        arcs = (arc for route in group for arc in route.arcs)
        if not any(r.tunnelled for r in group) and all(is_allowed(arc, target) for arc in arcs):
            return group
        if target not in next_hops:
            next_hops[target] = next_hops_to(
                network, target, lambda arc: arc.cost if is_allowed(arc, target) else None
            )
        path = follow_next_hops(next_hops[target], source)
        return [Route(source, target, sum(route.rate_bps for route in group), path)]

    groups = routes_by_pair(planned) | routes_by_pair(current)
    return tuple(route for group in groups.values() for route in repair(group) if route.arcs)


def routes_avoiding(links: frozenset[Link], routes: tuple[Route, ...]) -> tuple[Route, ...]:
    """Return the routes that cross none of the links: the same tuple if that is all of them."""
    usable = tuple(route for route in routes if not any(arc.link in links for arc in route.arcs))
    return routes if len(usable) == len(routes) else usable


def ospf_routes_for(
    network: Network, routes: Sequence[Route], without: frozenset[Link]
) -> tuple[Route, ...]:
    """Return the paths that OSPF gives the traffic of these routes without some links."""
    demands = tuple(Demand(*route.pair, route.rate_bps) for route in routes)
    return OspfView(network, without).routes(demands)


def rerouted_by_routers(
    network: Network, plan: Plan, failed: frozenset[Link], limits: Limits
) -> Plan | None:
    """Return a plan for routers alone as they reroute it, if it survives as its limits promise."""
    if network.sdn or not (limits.survives_link or limits.survives_node or limits.shared_risks):
        return None
    routes = ospf_routes_for(network, plan.routes, plan.asleep | failed)
    possible = ospf_routes_for(network, plan.routes, failed)
    is_carried = len(routes) == len(possible) and max_utilisation(network, routes) <= 1
    return replace(plan, routes=routes) if is_carried else None
