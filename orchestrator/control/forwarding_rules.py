"""Routes as forwarding rules.

Legacy routers change their next hops when OSPF says so, not when the controller does. A rule that
was right a moment ago could then pass a packet back and forth with a router. So a rule holds for
one hop count only, which a switch reads from the TTL: no packet meets the same rule twice. A packet
that has left its route matches nothing, and follows OSPF.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from orchestrator.control.state import DesiredState
from orchestrator.model.network import Arc, Link, Network
from orchestrator.model.plan import Route

INITIAL_TTL = 255
MAX_HOPS = INITIAL_TTL - 2
"""Links on a path. The nodes at both its ends lower the TTL too."""
_FIRST_DETOUR_HOP, _LAST_HOP = 64, 250


class RouteMatch(NamedTuple):
    switch: str
    source: str
    target: str
    hops: int
    kind: str = "data"
    """As of a route, or `reply` for the way back of a single flow."""
    number: int | None = None


class RouteAction(NamedTuple):
    arc: Arc | None
    """The arc to leave by, or None to deliver the packet."""
    detour: tuple[Arc, int] | None = None
    """If that arc is dark: another, and the hop count to go on with."""


Rules = dict[RouteMatch, RouteAction]


def rules_for(network: Network, orders: DesiredState) -> Rules:
    rules: Rules = {}
    # Where both have a rule for the same place, the routes in force come last and win.
    for route in (*orders.next_routes, *orders.routes):
        rules |= _along(network, route, route.hops())
    for flow, route in orders.flows.items():
        rules |= _along(network, route, route.hops(), number=flow.number)
        if flow.number is not None:
            arcs = tuple(map(network.reverse, reversed(route.arcs)))
            reply = Route(route.target, route.source, 0.0, arcs, kind="reply")
            rules |= _along(network, reply, reply.hops(), number=flow.number)
    # A detour's hop counts start above those of every route, or a long route would meet its rules.
    first = max(_FIRST_DETOUR_HOP, 1 + max((match.hops for match in rules), default=0))
    return rules | _detours(network, orders.routes, orders.backups, first)


def _along(
    network: Network,
    route: Route,
    hops: Sequence[Sequence[Arc]],
    first: int = 0,
    number: int | None = None,
) -> Rules:
    leaving: list[tuple[str, Arc | None]] = [(hop[0].source, hop[0]) for hop in hops]
    return {
        RouteMatch(node, route.source, route.target, count, route.kind, number): RouteAction(arc)
        for count, (node, arc) in enumerate([*leaving, (route.target, None)], start=first)
        if node in network.sdn
    }


def _detours(
    network: Network,
    routes: Iterable[Route],
    backups: Mapping[Link, Sequence[Route]],
    first_hop: int,
) -> Rules:
    """A switch turns to a backup by itself. It gives the packet a hop count from a range of that
    backup's own, so that the rules further on tell it from all others.
    """
    if not backups:
        return {}
    spare = {(link, r.kind, r.pair): r for link, routes in backups.items() for r in routes}
    rules: Rules = {}
    for route in routes:
        first = first_hop
        for position, arc in enumerate(route.arcs):
            backup = spare.get((arc.link, route.kind, route.pair))
            if not backup or arc.source not in network.sdn:
                continue
            turn, *onward = backup.arcs[position:] or (arc,)
            if backup.arcs[:position] == route.arcs[:position] and first + len(onward) < _LAST_HOP:
                at = RouteMatch(arc.source, *route.pair, position, route.kind)
                rules[at] = RouteAction(arc, (turn, first))
                rules |= _along(network, route, [(a,) for a in onward], first)
                first += len(onward) + 1
    return rules
