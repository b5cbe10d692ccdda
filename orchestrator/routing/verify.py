"""Verifies that a network can carry out a plan, whichever strategy made it."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence

from orchestrator.model.demand import Matrix
from orchestrator.model.network import Link, Network
from orchestrator.model.plan import RELATIVE_TOLERANCE, Plan, Route, arc_loads, routes_by_pair
from orchestrator.routing.shortest_paths import OspfView
from orchestrator.routing.verify_inband import inband_violations
from orchestrator.units import format_rate

MAX_SPLIT_HOPS = 180
"""The limit on the hops of all paths of one split demand. Switches tell them apart by TTL."""


def plan_violations(
    network: Network,
    demands: Matrix,
    plan: Plan,
    failed: frozenset[Link] = frozenset(),
    *,
    loads: bool = True,
) -> Iterator[str]:
    """Yield a description of each error in a plan for this logical network.

    If `loads` is false, an arc may be over its capacity.
    """
    if network.controllers:
        yield from inband_violations(network, demands, plan, failed)
    else:
        yield from _ospf_violations(network, demands, plan, failed)
    if network.max_paths == 1:
        yield from _split_violations(plan)
    if loads:
        yield from plan_overloads(network, plan)


def _ospf_violations(
    network: Network, demands: Matrix, plan: Plan, failed: frozenset[Link]
) -> Iterator[str]:
    """Check a plan for a network that runs OSPF, both after and before OSPF reconverges."""
    for link in plan.asleep:
        if not network.can_sleep(link):
            yield f"link {link.id} sleeps, but neither end is a switch or a managed router"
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


def plan_overloads(network: Network, plan: Plan) -> Iterator[str]:
    """Yield a description of each overloaded arc, both after and before OSPF reconverges."""
    yield from overload_violations(network, plan.routes)
    for violation in overload_violations(network, plan.tunnel_routes or ()):
        yield f"before OSPF reconverges, {violation}"


def _split_violations(plan: Plan) -> Iterator[str]:
    """Check that the switches' rules can split each demand as the plan does."""
    for routes in (plan.routes, plan.tunnel_routes or ()):
        for (source, target), group in routes_by_pair(routes).items():
            name = f"the demand from {source} to {target}"
            if any(route.shares for route in group):
                yield f"{name} has `shares`, which only ECMP gives. Return a route for each path"
            elif any(route.rate_bps < 0 for route in group):
                yield f"{name} has a route with a negative rate"
            elif len(group) > 1 and sum(len(route.arcs) for route in group) > MAX_SPLIT_HOPS:
                yield f"{name} is split over paths with more than {MAX_SPLIT_HOPS} hops in all"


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
