"""The checks that `verify` applies in band: control routes, one-way sleep and delay bounds."""

import heapq
import math
from collections import Counter
from collections.abc import Callable, Container, Iterator, Sequence
from functools import cache
from itertools import permutations

from orchestrator.model.demand import Matrix
from orchestrator.model.network import Link, Network
from orchestrator.model.plan import RELATIVE_TOLERANCE, Plan, Route

_Reachable = Callable[[str], Container[str]]
"""Maps a node to the nodes that count as reachable from it. Routes to others may be missing."""


def link_lengths(network: Network) -> list[float]:
    """Return the length of each link, as a delay bound measures it.

    This is the propagation delay. If no link has one, it is the distance between the positions of
    the link's ends. If the nodes have no positions either, it is 1.
    """
    if network.has_delays:
        return [link.delay_s for link in network.links]
    positions = {node.name: node.position for node in network.nodes if node.position}
    if len(positions) == len(network.nodes) and len(set(positions.values())) > 1:
        return [math.dist(positions[link.a], positions[link.b]) for link in network.links]
    return [1.0] * len(network.links)


def inband_violations(
    network: Network, demands: Matrix, plan: Plan, failed: frozenset[Link]
) -> Iterator[str]:
    """Yield a description of each error in the plan, other than an overload.

    A route may be missing only if failures have disconnected its ends. The facts `association`,
    `switches_per_controller` and `delay_bound` are checked if the plan has them.
    """
    lengths = link_lengths(network)

    @cache
    def distances(source: str) -> dict[str, float]:
        return _distances(network, failed, lengths, source)

    if plan.asleep:
        yield "whole links are listed in `asleep`, but an in-band plan must use `arcs_asleep`"
    for arc in sorted(plan.arcs_asleep, key=lambda arc: arc.index):
        if arc.link in failed:
            yield f"arc {arc.id} has failed, but is listed as asleep"

    down = {arc.index for arc in network.arcs if arc in plan.arcs_asleep or arc.link in failed}
    delay_bound = plan.facts.get("delay_bound")
    for route in plan.routes:
        found = list(_route_violations(network, down, route))
        if delay_bound and not found:
            length = sum(lengths[arc.link.index] for arc in route.arcs)
            shortest = distances(route.source)[route.target]
            if length > delay_bound * shortest * (1 + RELATIVE_TOLERANCE):
                found.append(f"has over {delay_bound:g} times the delay of the shortest path")
        for violation in found:
            yield f"the {route.kind} route from {route.source} to {route.target} {violation}"

    # Without failures every route is required: a missing path means a bad controller placement.
    reachable: _Reachable = distances if failed else lambda _: network.names
    yield from _data_violations(demands, plan, reachable)
    yield from _control_violations(network, plan, reachable)


def _distances(
    network: Network, failed: frozenset[Link], lengths: Sequence[float], source: str
) -> dict[str, float]:
    """Return the distance to each node that is reachable without passing through a controller."""
    settled: dict[str, float] = {}
    queue = [(0.0, source)]
    while queue:
        distance, node = heapq.heappop(queue)
        if node in settled:
            continue
        settled[node] = distance
        if node == source or node not in network.controllers:
            for arc in network.arcs_from(node):
                if arc.target not in settled and arc.link not in failed:
                    heapq.heappush(queue, (distance + lengths[arc.link.index], arc.target))
    return settled


def _route_violations(network: Network, down: set[int], route: Route) -> Iterator[str]:
    """Check one route. `down` holds the indices of the sleeping and failed arcs."""
    nodes = [route.source, *(arc.target for arc in route.arcs)]
    if not route.arcs or nodes != [*(arc.source for arc in route.arcs), route.target]:
        yield "is not a path between them"
        return
    if len(set(nodes)) < len(nodes):
        yield "has a loop"
    if route.tunnelled:
        yield "uses a tunnel"
    for arc in route.arcs:
        if arc.index in down:
            yield f"crosses {arc.id}, which is down"
    for controller in network.controllers:
        if controller in nodes[1:-1]:
            yield f"passes through controller {controller}"

    ends_at_controller = route.source in network.controllers or route.target in network.controllers
    if route.kind not in ("data", "control"):
        yield "is of no known kind"
    elif route.kind == "data" and ends_at_controller:
        yield "starts or ends at a controller"
    elif route.kind == "control" and not ends_at_controller:
        yield "joins two switches"
    if not (route.rate_bps > 0 or (route.rate_bps == 0 and route.kind == "data")):
        yield "has no positive rate"


def _data_violations(demands: Matrix, plan: Plan, reachable: _Reachable) -> Iterator[str]:
    """Check that the demands and the data routes match one to one, at the same rates."""
    wanted: dict[tuple[str, str], float] = {}
    for demand in demands:
        wanted[demand.pair] = wanted.get(demand.pair, 0.0) + demand.rate_bps
    carried: dict[tuple[str, str], list[float]] = {}
    for route in plan.routes:
        if route.kind == "data":
            carried.setdefault(route.pair, []).append(route.rate_bps)

    for (source, target), rate_bps in wanted.items():
        rates = carried.pop((source, target), [])
        if len(rates) > 1:
            yield f"the demand from {source} to {target} is split over {len(rates)} routes"
        elif rates and not math.isclose(rates[0], rate_bps, rel_tol=RELATIVE_TOLERANCE):
            yield f"the demand from {source} to {target} is carried at another rate"
        elif not rates and target in reachable(source):
            yield f"the demand from {source} to {target} is not carried"
    for source, target in carried:
        yield f"the data route from {source} to {target} serves no demand"


def _control_violations(network: Network, plan: Plan, reachable: _Reachable) -> Iterator[str]:
    """Check the routes between each switch and its one controller, and between all controllers."""
    controllers = network.controllers
    route_counts = Counter(route.pair for route in plan.routes if route.kind == "control")
    association: dict[str, str] = {}
    for switch in network.names:
        if switch in controllers:
            continue
        # The controller at the far end of each route from the switch, and of each route to it.
        outbound = [c for c in controllers for _ in range(route_counts[switch, c])]
        inbound = [c for c in controllers for _ in range(route_counts[c, switch])]
        if len(outbound) == len(inbound) == 1:
            association[switch] = outbound[0]
            if outbound != inbound:
                yield f"switch {switch} reports to {outbound[0]}, but is answered by {inbound[0]}"
        elif outbound or inbound or any(switch in reachable(c) for c in controllers):
            yield (
                f"switch {switch} has {len(outbound)} routes to a controller "
                f"and {len(inbound)} back"
            )
    for a, b in permutations(controllers, 2):
        if route_counts[a, b] > 1 or (not route_counts[a, b] and b in reachable(a)):
            yield f"controller {a} has {route_counts[a, b]} routes to controller {b}"

    if plan.facts.get("association", association) != association:
        yield "the stated association is not that of the control routes"
    max_switches = plan.facts.get("switches_per_controller", math.inf)
    for controller, count in Counter(association.values()).items():
        if count > max_switches:
            yield f"controller {controller} has {count} switches, and room for {max_switches}"
