"""Paths that a conductor finds by itself, where there is no time or no way to ask a strategy."""

import math
from collections.abc import Callable, Collection, Sequence

from orchestrator.model.network import Arc, Link, Network
from orchestrator.model.plan import Route
from orchestrator.routing.shortest_paths import OspfView, cheapest_tree


def next_arcs(network: Network, target: str, cost: Callable[[Arc], float | None]) -> dict[str, Arc]:
    """Each node's cheapest way to the target. An arc without a cost is closed."""
    # The search runs outwards from the target, so each arc stands for its reverse.
    costs = map(cost, map(network.reverse, network.arcs))
    prices = [math.inf if price is None else price for price in costs]
    tree = cheapest_tree(target, network.arcs_from, prices, network.controllers)
    return {node: network.reverse(arc) for node, arc in tree.last_arc.items()}


def walk(onward: dict[str, Arc], node: str) -> tuple[Arc, ...]:
    """Empty if there is no way."""
    arcs = []
    while node in onward:
        arcs.append(onward[node])
        node = arcs[-1].target
    return tuple(arcs)


def in_band_path(
    network: Network, source: str, target: str, failed: Collection[Link], asleep: Collection[Arc]
) -> tuple[Arc, ...]:
    """Wakes as few arcs as it can, and passes through no controller."""

    def cost(arc: Arc) -> float | None:
        return None if arc.link in failed else len(network.nodes) if arc in asleep else 1

    return walk(next_arcs(network, target, cost), source)


def repair_routes(
    network: Network,
    gone: frozenset[Link],
    dead: frozenset[Link],
    routes: Sequence[Route],
    wanted: Sequence[Route],
) -> tuple[Route, ...]:
    """The routes, with new ones for those that are broken, and for those only `wanted` has.

    A switch may use any link that is not `dead`, even one that has only just woken. A legacy
    router still routes round what is `gone` from OSPF.
    """
    believed = OspfView(network, gone)
    ways: dict[str, dict[str, Arc]] = {}

    def is_open(arc: Arc, target: str) -> bool:
        is_usual = believed.tree(target).next_arc.get(arc.source) is arc
        return arc.link not in dead and (is_usual or arc.source in network.sdn)

    def mend(route: Route) -> Route:
        target = route.target
        if not route.tunnelled and all(is_open(arc, target) for arc in route.arcs):
            return route
        if target not in ways:
            ways[target] = next_arcs(
                network, target, lambda a: a.link.cost if is_open(a, target) else None
            )
        return Route(*route.pair, route.rate_bps, walk(ways[target], route.source))

    by_pair = {route.pair: route for route in (*wanted, *routes)}
    return tuple(route for route in map(mend, by_pair.values()) if route.arcs)
