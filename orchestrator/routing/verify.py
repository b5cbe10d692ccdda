"""Verifies that a hybrid network can carry out a plan, whichever strategy made it."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence

from orchestrator.model.demand import Matrix
from orchestrator.model.network import Arc, Link, Network
from orchestrator.model.plan import Plan, Route, arc_loads
from orchestrator.routing.shortest_paths import OspfView
from orchestrator.units import format_rate

RELATIVE_TOLERANCE = 1e-6
"""The allowance for rounding errors when a rate or a length is compared with its limit."""


def hybrid_violations(
    network: Network,
    demands: Matrix,
    plan: Plan,
    failed: frozenset[Link] = frozenset(),
    *,
    loads: bool = True,
) -> Iterator[str]:
    """Yield a description of each error in the plan, both after and before OSPF reconverges.

    If `loads` is false, an arc may be over its capacity.
    """
    for link in plan.asleep:
        if not network.can_sleep(link):
            yield f"link {link.id} sleeps, but has no SDN end"
    for arc in sorted(plan.arcs_asleep, key=lambda arc: arc.index):
        if arc.link not in plan.asleep:
            yield f"arc {arc.id} is in `arcs_asleep`, but here only whole links can sleep"
    down = plan.asleep | failed
    yield from _routing_violations(OspfView(network, down), down, demands, plan.routes)
    if plan.tunnel_routes is not None:
        stale_view = OspfView(network, failed)
        for violation in _routing_violations(stale_view, down, demands, plan.tunnel_routes):
            yield f"before OSPF reconverges, {violation}"
    tunnel_counts = Counter((tunnel.node, tunnel.destination) for tunnel in plan.tunnels)
    for (node, destination), count in tunnel_counts.items():
        if count > 1:
            yield f"router {node} has {count} tunnels for {destination}"
    if loads:
        yield from plan_overloads(network, plan)


def plan_overloads(network: Network, plan: Plan) -> Iterator[str]:
    """Yield a description of each overloaded arc, both after and before OSPF reconverges."""
    yield from overload_violations(network, plan.routes)
    for violation in overload_violations(network, plan.tunnel_routes or ()):
        yield f"before OSPF reconverges, {violation}"


def split_violations(plan: Plan) -> Iterator[str]:
    """Yield a description of each demand that is split, which the switches' rules cannot do."""
    for routes in (plan.routes, plan.tunnel_routes or ()):
        paths: dict[tuple[str, str], set[tuple[Arc, ...]]] = {}
        for route in routes:
            paths.setdefault(route.pair, set()).add(route.arcs)
        split_pairs = {route.pair for route in routes if route.shares}
        for (source, target), found in paths.items():
            if len(found) > 1 or (source, target) in split_pairs:
                yield f"the demand from {source} to {target} is split, but must take one path"


def overload_violations(network: Network, routes: Sequence[Route]) -> Iterator[str]:
    """Yield a description of each arc that the routes load beyond its capacity."""
    for arc, load in zip(network.arcs, arc_loads(network, routes), strict=True):
        if load > arc.capacity_bps * (1 + RELATIVE_TOLERANCE):
            capacity = format_rate(arc.capacity_bps)
            yield f"arc {arc.id} would carry {format_rate(load)} with a capacity of {capacity}"


def path_violations(route: Route, down: frozenset[Link]) -> list[str]:
    """Check that the arcs form a path that avoids `down`. The caller adds the route's name."""
    by_source = [arc.source for arc in route.arcs] + [route.target]
    by_target = [route.source] + [arc.target for arc in route.arcs]
    if by_source != by_target:
        return ["is not a path between them"]
    return [f"crosses {arc.link.id}, which is down" for arc in route.arcs if arc.link in down]


def _routing_violations(
    view: OspfView, down: frozenset[Link], demands: Matrix, routes: Sequence[Route]
) -> Iterator[str]:
    """Check one set of routes, given the topology that the legacy routers see in `view`."""
    carried_bps: dict[tuple[str, str], float] = {}
    for route in routes:
        carried_bps[route.pair] = carried_bps.get(route.pair, 0.0) + route.rate_bps
        for violation in _route_violations(view, down, route):
            yield f"the route from {route.source} to {route.target} {violation}"
    for demand in demands:
        rate_bps = carried_bps.get(demand.pair, 0.0)
        if not math.isclose(rate_bps, demand.rate_bps, rel_tol=RELATIVE_TOLERANCE):
            yield f"the demand from {demand.source} to {demand.target} is not carried"


def _route_violations(view: OspfView, down: frozenset[Link], route: Route) -> Iterator[str]:
    """Check that the legacy routers would forward along the route.

    A router uses OSPF's next hop, and enters a tunnel only if that next hop is down.
    """
    if broken := path_violations(route, down):
        yield from broken
        return

    tunnel_entries = {tunnel.node for tunnel in route.tunnels}
    next_arc = view.tree(route.target).next_arc
    for hop in route.hops():
        node = hop[0].source
        ospf_arc = next_arc.get(node)
        if node in tunnel_entries:
            if node in view.network.sdn or (ospf_arc and ospf_arc.link not in down):
                yield f"enters a tunnel at {node}, which is a switch or has a working next hop"
            elif hop != view.path(node, hop[-1].target):
                yield f"has a tunnel from {node} that does not follow OSPF's path"
        elif node not in view.network.sdn and hop[0] not in view.next_hops(node, route.target):
            yield f"leaves router {node} by another link than OSPF would"
