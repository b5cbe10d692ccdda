"""Checks a plan against what an in-band network can really do, whichever strategy made it."""

import heapq
import math
from collections import Counter
from collections.abc import Callable, Container, Iterator, Sequence
from functools import cache
from itertools import permutations

from orchestrator.model.demand import Matrix
from orchestrator.model.network import Link, Network
from orchestrator.model.plan import Plan, Route, arc_loads
from orchestrator.units import format_rate

_Reach = Callable[[str], Container[str]]
"""The nodes to which a route from this one is owed."""


def link_lengths(network: Network) -> list[float]:
    """What a delay bound measures: propagation delay, else length as drawn, else one a hop."""
    if any(link.delay_s for link in network.links):
        return [link.delay_s for link in network.links]
    places = {node.name: node.position for node in network.nodes if node.position}
    if len(places) == len(network.nodes) and len(set(places.values())) > 1:
        return [math.dist(places[link.a], places[link.b]) for link in network.links]
    return [1.0] * len(network.links)


def inband_violations(
    network: Network,
    demands: Matrix,
    plan: Plan,
    failed: frozenset[Link] = frozenset(),
    *,
    loads: bool = True,
) -> Iterator[str]:
    """Everything wrong with the plan. Only what failures have cut off may be left out.

    The facts `association`, `switches_per_controller` and `delay_bound` are checked where given.
    Without `loads`, an arc may be over its capacity.
    """
    lengths = link_lengths(network)

    @cache
    def distances(source: str) -> dict[str, float]:
        return _distances(network, failed, lengths, source)

    if plan.asleep:
        yield "whole links are listed as asleep, where each arc sleeps alone"
    for arc in sorted(plan.arcs_asleep, key=lambda arc: arc.index):
        if arc.link in failed:
            yield f"arc {arc.id} has failed, but is listed as asleep"

    down = {arc.index for arc in network.arcs if arc in plan.arcs_asleep or arc.link in failed}
    bound = plan.facts.get("delay_bound")
    for route in plan.routes:
        found = list(_route_flaws(network, down, route))
        if bound and not found:
            length = sum(lengths[arc.link.index] for arc in route.arcs)
            if length > bound * distances(route.source)[route.target] * (1 + 1e-6):
                found.append(f"has over {bound:g} times the delay of the shortest path")
        for flaw in found:
            yield f"the {route.kind} route from {route.source} to {route.target} {flaw}"

    # In a whole network nothing is excused: what has no path shows a bad placement.
    reach: _Reach = distances if failed else lambda _: network.names
    yield from _data_flaws(demands, plan, reach)
    yield from _control_flaws(network, plan, reach)
    for arc, load in zip(network.arcs, arc_loads(network, plan.routes), strict=True):
        if loads and load > arc.capacity_bps * (1 + 1e-6):
            capacity = format_rate(arc.capacity_bps)
            yield f"arc {arc.id} is given {format_rate(load)}, over its capacity of {capacity}"


def _distances(
    network: Network, failed: frozenset[Link], lengths: Sequence[float], source: str
) -> dict[str, float]:
    """To each node that can be reached with switches alone in between."""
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


def _route_flaws(network: Network, down: set[int], route: Route) -> Iterator[str]:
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


def _data_flaws(demands: Matrix, plan: Plan, reach: _Reach) -> Iterator[str]:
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
        elif rates and not math.isclose(rates[0], rate_bps, rel_tol=1e-6):
            yield f"the demand from {source} to {target} is carried at another rate"
        elif not rates and target in reach(source):
            yield f"the demand from {source} to {target} is not carried"
    for source, target in carried:
        yield f"the data route from {source} to {target} serves no demand"


def _control_flaws(network: Network, plan: Plan, reach: _Reach) -> Iterator[str]:
    controllers = network.controllers
    routes = Counter(route.pair for route in plan.routes if route.kind == "control")
    association: dict[str, str] = {}
    for switch in network.names:
        if switch in controllers:
            continue
        up = [c for c in controllers for _ in range(routes[switch, c])]
        back = [c for c in controllers for _ in range(routes[c, switch])]
        if len(up) == len(back) == 1:
            association[switch] = up[0]
            if up != back:
                yield f"switch {switch} reports to {up[0]}, but is answered by {back[0]}"
        elif up or back or any(switch in reach(c) for c in controllers):
            yield f"switch {switch} has {len(up)} routes to a controller and {len(back)} back"
    for a, b in permutations(controllers, 2):
        if routes[a, b] > 1 or (not routes[a, b] and b in reach(a)):
            yield f"controller {a} has {routes[a, b]} routes to controller {b}"

    if plan.facts.get("association", association) != association:
        yield "the stated association is not that of the control routes"
    most = plan.facts.get("switches_per_controller", math.inf)
    for controller, count in Counter(association.values()).items():
        if count > most:
            yield f"controller {controller} has {count} switches, and room for {most}"
