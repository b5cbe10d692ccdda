"""Checks a plan against what a hybrid network can really do, whichever strategy made it."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence

from orchestrator.model.demand import Matrix
from orchestrator.model.network import Link, Network
from orchestrator.model.plan import Plan, Route, arc_loads
from orchestrator.routing.shortest_paths import OspfView
from orchestrator.units import format_rate


def violations(
    network: Network,
    demands: Matrix,
    plan: Plan,
    failed: frozenset[Link] = frozenset(),
    *,
    loads: bool = True,
) -> Iterator[str]:
    """Everything wrong with the plan, after reconvergence and in the tunnel state.

    Without `loads`, an arc may be over its capacity.
    """
    for link in plan.asleep:
        if not network.can_sleep(link):
            yield f"link {link.id} sleeps, but has no SDN end"
    down = plan.asleep | failed
    yield from _state_flaws(OspfView(network, down), down, demands, plan.routes, loads)
    if plan.tunnel_routes is not None:
        for flaw in _state_flaws(
            OspfView(network, failed), down, demands, plan.tunnel_routes, loads
        ):
            yield f"before OSPF reconverges, {flaw}"
    for (node, destination), ways in Counter((t.node, t.destination) for t in plan.tunnels).items():
        if ways > 1:
            yield f"router {node} has {ways} tunnels for {destination}"


def _state_flaws(
    view: OspfView, down: frozenset[Link], demands: Matrix, routes: Sequence[Route], loads: bool
) -> Iterator[str]:
    carried: dict[tuple[str, str], float] = {}
    for route in routes:
        carried[route.pair] = carried.get(route.pair, 0.0) + route.rate_bps
        for flaw in _route_flaws(view, down, route):
            yield f"the route from {route.source} to {route.target} {flaw}"
    for demand in demands:
        if not math.isclose(carried.get(demand.pair, 0.0), demand.rate_bps, rel_tol=1e-6):
            yield f"the demand from {demand.source} to {demand.target} is not carried"
    if loads:
        yield from overloads(view.network, routes)


def overloads(network: Network, routes: Sequence[Route]) -> Iterator[str]:
    for arc, load in zip(network.arcs, arc_loads(network, routes), strict=True):
        if load > arc.capacity_bps * (1 + 1e-6):
            capacity = format_rate(arc.capacity_bps)
            yield f"arc {arc.id} would carry {format_rate(load)} with a capacity of {capacity}"


def path_violations(route: Route, down: frozenset[Link]) -> list[str]:
    leaves = [arc.source for arc in route.arcs] + [route.target]
    if leaves != [route.source] + [arc.target for arc in route.arcs]:
        return ["is not a path between them"]
    return [f"crosses {arc.link.id}, which is down" for arc in route.arcs if arc.link in down]


def _route_flaws(view: OspfView, down: frozenset[Link], route: Route) -> Iterator[str]:
    if broken := path_violations(route, down):
        yield from broken
        return

    entries = {tunnel.node for tunnel in route.tunnels}
    next_arc = view.tree(route.target).next_arc
    for hop in route.hops():
        node = hop[0].source
        usual = next_arc.get(node)
        if node in entries:
            if node in view.network.sdn or (usual and usual.link not in down):
                yield f"enters a tunnel at {node}, which would not use one"
            elif hop != view.path(node, hop[-1].target):
                yield f"has a tunnel from {node} that strays from OSPF's path"
        elif node not in view.network.sdn and hop[0] != usual:
            yield f"leaves router {node} by another link than OSPF would"
