"""Turns routes into the forwarding rules of the switches.

Legacy routers change their next hops when OSPF converges, not when the controller says so. A rule
that was right a moment ago could then bounce a packet between a switch and a router. Each rule
therefore matches only one hop count, which the switch reads from the TTL, so no packet hits the
same rule twice. A packet that has left its route matches no rule, and follows OSPF.

Where the routes of a split demand part, the switch chooses among them by the packet's source port.
As for a backup, it then gives the packet a hop count from a range that only that route uses.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from orchestrator.model.network import Arc, Link, Network
from orchestrator.model.plan import Route, routes_by_pair
from orchestrator.model.state import NetworkState

INITIAL_TTL = 255
MAX_HOPS = INITIAL_TTL - 2
"""The most links that a path can have. The nodes at both of its ends also decrement the TTL."""
_MIN_DETOUR_HOP = 64
_MAX_DETOUR_HOP = 250
"""The hop counts from the minimum up to, but excluding, this one are available for detours."""
SPLIT_BUCKETS = 1024
"""The routes of a split demand each get a range of source ports, modulo this number."""


class RouteMatch(NamedTuple):
    """What a rule matches at a switch: the packets of one route that have made `hops` hops."""

    switch: str
    source: str
    target: str
    hops: int
    kind: str = "data"
    """The route's kind, or `reply` for the return path of an arriving flow."""
    number: int | None = None
    """The number of an arriving flow, or None for all traffic between the two nodes."""
    buckets: range | None = None
    """The source ports, modulo `SPLIT_BUCKETS`. Such a rule overrides the one for any port."""


class RouteAction(NamedTuple):
    """What a rule does with the packets that it matches."""

    arc: Arc | None
    """The arc to forward on, or None to deliver the packet."""
    detour: tuple[Arc, int] | None = None
    """The arc to use if `arc` is oper down, and the hop count with which the packet continues."""
    next_hop_count: int | None = None
    """The hop count with which the packet continues over `arc`, if not the next one."""


Rules = dict[RouteMatch, RouteAction]


def build_rules(network: Network, desired: NetworkState) -> Rules:
    """Return the rules of all switches for the routes, flows and backups of the desired state."""
    rules: Rules = {}
    # Detours and split routes use hop counts above all others, so that no long route matches them.
    longest = max((len(route.arcs) for route in (*desired.next_routes, *desired.routes)), default=0)
    first_free_hop = max(_MIN_DETOUR_HOP, longest + 1)
    unsplit: list[Route] = []
    # The current routes come last, so they win where a next route has the same match.
    for routes in (desired.next_routes, desired.routes):
        unsplit = [route for route in routes if route.kind != "data"]
        for group in routes_by_pair(routes).values():
            if len(group) == 1:
                unsplit += group
            elif routes is desired.routes:
                rules |= _split_rules(network, group, first_free_hop)
        for route in unsplit:
            rules |= _route_rules(network, route, route.hops())
    for flow, route in desired.flows.items():
        rules |= _route_rules(network, route, route.hops(), number=flow.number)
        if flow.number is not None:
            arcs = tuple(map(network.reverse, reversed(route.arcs)))
            reply = Route(
                source=route.target, target=route.source, rate_bps=0.0, arcs=arcs, kind="reply"
            )
            rules |= _route_rules(network, reply, reply.hops(), number=flow.number)
    return rules | _detour_rules(network, unsplit, desired.backups, first_free_hop)


def _split_rules(network: Network, group: Sequence[Route], first_hop: int) -> Rules:
    """Return the rules that divide one demand among its routes, in proportion to their rates."""
    first, *others = group
    rules = _route_rules(network, first, first.hops())
    # Routers have one next hop, so the routes can only part at a switch.
    hop_lists = [route.hops() for route in group]
    differs = (len(set(hops)) > 1 for hops in zip(*hop_lists, strict=False))
    fork = next((position for position, differ in enumerate(differs) if differ), None)
    total_bps = sum(route.rate_bps for route in group)
    if fork is None or not total_bps:
        return rules
    match = RouteMatch(hop_lists[0][fork][0].source, first.source, first.target, hops=fork)
    assigned_bps = first.rate_bps
    free_hop = first_hop
    for route, hops in zip(others, hop_lists[1:], strict=True):
        start = round(SPLIT_BUCKETS * assigned_bps / total_bps)
        assigned_bps += route.rate_bps
        if buckets := range(start, round(SPLIT_BUCKETS * assigned_bps / total_bps)):
            action = RouteAction(hops[fork][0], next_hop_count=free_hop)
            rules[match._replace(buckets=buckets)] = action
            rules |= _route_rules(network, route, hops[fork + 1 :], free_hop)
            free_hop += len(hops) - fork
    return rules


def _route_rules(
    network: Network,
    route: Route,
    hops: Sequence[Sequence[Arc]],
    first_hop: int = 0,
    number: int | None = None,
) -> Rules:
    """Return a rule for each switch along `hops`, with hop counts that start at `first_hop`."""
    exits: list[tuple[str, Arc | None]] = [(hop[0].source, hop[0]) for hop in hops]
    exits.append((route.target, None))
    rules: Rules = {}
    for hop_count, (node, arc) in enumerate(exits, start=first_hop):
        if node in network.sdn:
            match = RouteMatch(
                switch=node,
                source=route.source,
                target=route.target,
                hops=hop_count,
                kind=route.kind,
                number=number,
            )
            rules[match] = RouteAction(arc)
    return rules


def _detour_rules(
    network: Network,
    routes: Iterable[Route],
    backups: Mapping[Link, Sequence[Route]],
    first_hop: int,
) -> Rules:
    """Return the rules with which switches fail over to backup routes without the controller.

    The switch at the failure gives the packet a hop count from a range that only this backup uses,
    so that the rules further on can tell it from all other packets.
    """
    if not backups:
        return {}
    backup_routes = {
        (link, backup.kind, backup.pair): backup
        for link, link_backups in backups.items()
        for backup in link_backups
    }
    rules: Rules = {}
    for route in routes:
        free_hop = first_hop
        for position, arc in enumerate(route.arcs):
            backup = backup_routes.get((arc.link, route.kind, route.pair))
            if not backup or arc.source not in network.sdn:
                continue
            detour_arc, *later_arcs = backup.arcs[position:] or (arc,)
            branches_here = backup.arcs[:position] == route.arcs[:position]
            if branches_here and free_hop + len(later_arcs) < _MAX_DETOUR_HOP:
                match = RouteMatch(
                    switch=arc.source,
                    source=route.source,
                    target=route.target,
                    hops=position,
                    kind=route.kind,
                )
                rules[match] = RouteAction(arc, detour=(detour_arc, free_hop))
                rules |= _route_rules(network, route, [(later,) for later in later_arcs], free_hop)
                free_hop += len(later_arcs) + 1
    return rules
