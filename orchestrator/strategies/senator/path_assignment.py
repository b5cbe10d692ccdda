"""Path assignment in a hybrid network (Huin et al. 2018, section III-C-1)."""

import copy
import heapq
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace

from orchestrator.errors import NoPlanError
from orchestrator.model.demand import Demand, Matrix
from orchestrator.model.network import Arc, Link
from orchestrator.model.plan import Route
from orchestrator.routing.shortest_paths import OspfView
from orchestrator.units import format_rate

Pair = tuple[str, str]
_Hop = tuple[tuple[Arc, ...], bool]


@dataclass
class PathAssignment:
    """Demands placed on paths that the nodes can really take, within capacity.

    A switch may send a demand over any awake link. A legacy router follows `believed`; where that
    points into a link that is down, it needs a tunnel.
    """

    believed: OspfView
    awake: OspfView
    max_utilisation: float
    preset: Mapping[Pair, str] = field(default_factory=dict)
    """Tunnel endpoints, by router and destination, that cannot be changed."""
    selects_tunnels: bool = False
    routes: dict[Pair, Route] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.network = self.awake.network
        self.loads_bps = [0.0] * len(self.network.arcs)
        self._limits_bps = [
            arc.capacity_bps * self.max_utilisation * (1 + 1e-9) for arc in self.network.arcs
        ]
        self._endpoints = dict(self.preset)
        self._has_routers = len(self.network.sdn) < len(self.network.nodes)
        self._crossed: dict[Pair, int] = {}
        """The arcs of each route, as bits."""
        for route in self.routes.values():
            self._book(route)

    def place(self, demands: Iterable[Demand]) -> None:
        """Add demands, the largest first, each on the shortest path that has room for it."""
        for demand in sorted(demands, key=lambda demand: -demand.rate_bps):
            route = self._shortest(demand)
            if route is None or not self._fits(route):
                raise NoPlanError(
                    f"no path has room for the {format_rate(demand.rate_bps)} "
                    f"from {demand.source} to {demand.target}"
                )
            self.routes[demand.pair] = route
            self._book(route)

    def rerouted(self, believed: OspfView, awake: OspfView) -> "PathAssignment":
        """A copy for other views, in which only the routes that have become impossible move."""
        gone = _bits(
            a for link in awake.without - self.awake.without for a in self.network.arcs_of(link)
        )
        barred = self._no_longer_taken(believed)
        moving = [
            p for p, arcs in self._crossed.items() if arcs & gone or arcs & barred.get(p[1], 0)
        ]

        moved = copy.copy(self)
        moved.believed, moved.awake, moved.loads_bps = believed, awake, list(self.loads_bps)
        moved.routes, moved._crossed = dict(self.routes), dict(self._crossed)
        for pair in moving:
            route = moved.routes.pop(pair)
            del moved._crossed[pair]
            for arc in route.arcs:
                moved.loads_bps[arc.index] -= route.rate_bps
        moved._endpoints = dict(self.preset)
        if len(self._endpoints) > len(self.preset):
            tunnels = (
                t for route in moved.routes.values() if route.tunnelled for t in route.tunnels
            )
            moved._endpoints |= {(t.node, t.destination): t.endpoint for t in tunnels}
        moved.place(Demand(*pair, self.routes[pair].rate_bps) for pair in moving)
        return moved

    def load_bps(self, link: Link) -> float:
        """Rounded, so that the order in which routes came and went decides no tie."""
        return round(self.loads_bps[2 * link.index] + self.loads_bps[2 * link.index + 1], 1)

    def in_order_of(self, demands: Matrix) -> tuple[Route, ...]:
        return tuple(self.routes[demand.pair] for demand in demands)

    def _no_longer_taken(self, believed: OspfView) -> dict[str, int]:
        """By target, as bits: the arcs that a legacy router leaves by now, but not in the view."""
        barred: dict[str, int] = {}
        if believed is not self.believed and self._has_routers:
            routers = [name for name in self.network.names if name not in self.network.sdn]
            for target in {target for _, target in self.routes}:
                old, new = self.believed.tree(target).next_arc, believed.tree(target).next_arc
                if new is not old:
                    barred[target] = _bits(
                        old[r] for r in routers if r in old and new.get(r) is not old[r]
                    )
        return barred

    def _book(self, route: Route) -> None:
        loads_bps, crossed = self.loads_bps, 0
        for arc in route.arcs:
            loads_bps[arc.index] += route.rate_bps
            crossed |= 1 << arc.index
        self._crossed[route.source, route.target] = crossed
        if route.tunnelled:
            self._endpoints.update({(t.node, t.destination): t.endpoint for t in route.tunnels})

    def _has_room(self, arc: Arc, rate_bps: float) -> bool:
        return (
            self.loads_bps[arc.index] + rate_bps <= self._limits_bps[arc.index]
            and arc.link not in self.awake.without
        )

    def _fits(self, route: Route) -> bool:
        """A tunnel can bring a route over the same arc twice, which the search does not see."""
        return not route.tunnelled or all(
            self._has_room(arc, times * route.rate_bps)
            for arc, times in Counter(route.arcs).items()
        )

    def _shortest(self, demand: Demand) -> Route | None:
        """A* over the paper's residual graph, guided by distances over the awake links."""
        plain = self.awake.path(demand.source, demand.target)
        if plain is None:
            return None
        if self._takes(plain, demand):
            return Route(demand.source, demand.target, demand.rate_bps, plain)
        remaining = self.awake.tree(demand.target).distance
        spent = {demand.source: 0}
        arrival: dict[str, _Hop] = {}
        frontier = [(0, demand.source)]
        while frontier:
            _, node = heapq.heappop(frontier)
            if node == demand.target:
                return _trace(demand, arrival)
            for arcs, tunnelled in self._hops(node, demand):
                # Tunnels cost a trifle more, so that of equal paths the one with fewest wins.
                cost = spent[node] + sum(arc.link.cost for arc in arcs) + tunnelled
                end = arcs[-1].target
                if end not in spent or cost < spent[end]:
                    spent[end], arrival[end] = cost, (arcs, tunnelled)
                    heapq.heappush(frontier, (cost + remaining[end], end))
        return None

    def _takes(self, path: tuple[Arc, ...], demand: Demand) -> bool:
        """Mostly the shortest path has room and the routers agree, so no search is needed."""
        loads_bps, limits_bps, rate_bps = self.loads_bps, self._limits_bps, demand.rate_bps
        for arc in path:
            if loads_bps[arc.index] + rate_bps > limits_bps[arc.index]:
                return False
        if self.believed is self.awake or not self._has_routers:
            return True
        usual, sdn = self.believed.tree(demand.target).next_arc, self.network.sdn
        return all(arc.source in sdn or usual[arc.source] is arc for arc in path)

    def _hops(self, node: str, demand: Demand) -> Iterator[_Hop]:
        if node in self.network.sdn:
            arcs = self.network.arcs_from(node)
        else:
            arcs = [self.believed.tree(demand.target).next_arc[node]]
            if arcs[0].link in self.awake.without:
                yield from self._tunnels(node, demand)
        yield from (((arc,), False) for arc in arcs if self._has_room(arc, demand.rate_bps))

    def _tunnels(self, node: str, demand: Demand) -> Iterator[_Hop]:
        endpoints: Iterable[str] = self.network.names if self.selects_tunnels else ()
        if (node, demand.target) in self._endpoints:
            endpoints = [self._endpoints[node, demand.target]]
        for endpoint in endpoints:
            path = self.believed.path(node, endpoint)
            if path and all(self._has_room(arc, demand.rate_bps) for arc in path):
                yield path, True


def _bits(arcs: Iterable[Arc]) -> int:
    return sum(1 << arc.index for arc in arcs)


def _trace(demand: Demand, arrival: dict[str, _Hop]) -> Route:
    hops, node = [], demand.target
    while node != demand.source:
        hops.append(arrival[node])
        node = arrival[node][0][0].source
    arcs: list[Arc] = []
    spans = []
    for hop, tunnelled in reversed(hops):
        if tunnelled:
            spans.append(range(len(arcs), len(arcs) + len(hop)))
        arcs.extend(hop)
    return Route(demand.source, demand.target, demand.rate_bps, tuple(arcs), tuple(spans))


def assign_all_awake(view: OspfView, demands: Matrix, max_utilisation: float) -> PathAssignment:
    """Route over every link of the view. Headroom is given up if the traffic needs it."""
    try:
        assignment = PathAssignment(view, view, max_utilisation)
        assignment.place(demands)
    except NoPlanError:
        tight = PathAssignment(view, view, 1.0)
        tight.place(demands)
        assignment = replace(tight, max_utilisation=max_utilisation)
    return assignment
