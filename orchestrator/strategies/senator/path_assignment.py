"""Assigns demands to paths in a hybrid network (Huin et al. 2018, section III-C-1)."""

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

_CAPACITY_TOLERANCE = 1e-9

_Pair = tuple[str, str]
_Hop = tuple[tuple[Arc, ...], bool]
"""A step of a path: its arcs, and whether it is a tunnel. Any other step has one arc."""


@dataclass
class PathAssignment:
    """Routes for demands that respect both link capacity and how each node forwards.

    A switch may send a demand over any awake link. A legacy router follows its OSPF next hop, and
    needs a tunnel if the link to that next hop is down.
    """

    router_view: OspfView
    """The topology from which legacy routers compute next hops. It may be out of date."""
    awake_view: OspfView
    """The topology of the links that are really up."""
    max_utilisation: float
    preset_tunnels: Mapping[_Pair, str] = field(default_factory=dict)
    """Tunnel endpoints, by router and destination, that cannot be changed."""
    selects_tunnels: bool = False
    """Whether a router without a preset tunnel may be given one to any endpoint."""
    routes: dict[_Pair, Route] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.network = self.awake_view.network
        self.loads_bps = [0.0] * len(self.network.arcs)
        self._limits_bps = [
            arc.capacity_bps * self.max_utilisation * (1 + _CAPACITY_TOLERANCE)
            for arc in self.network.arcs
        ]
        self._endpoints = dict(self.preset_tunnels)
        self._has_routers = len(self.network.sdn) < len(self.network.nodes)
        self._route_masks: dict[_Pair, int] = {}
        """The arcs of each route, as a bit mask."""
        for route in self.routes.values():
            self._reserve(route)

    def route_demands(self, demands: Iterable[Demand]) -> None:
        """Route the demands, the largest first, each on the shortest path with capacity for it."""
        for demand in sorted(demands, key=lambda demand: -demand.rate_bps):
            route = self._shortest_route(demand)
            if route is None or not self._repeated_arcs_fit(route):
                raise NoPlanError(
                    f"no path has room for the {format_rate(demand.rate_bps)} "
                    f"from {demand.source} to {demand.target}"
                )
            self.routes[demand.pair] = route
            self._reserve(route)

    def rerouted_copy(self, router_view: OspfView, awake_view: OspfView) -> "PathAssignment":
        """Return a copy for new views, in which only the routes that became invalid are moved.

        Raises `NoPlanError` if one of them finds no new path.
        """
        newly_down = awake_view.without - self.awake_view.without
        down_mask = _arc_mask(arc for link in newly_down for arc in self.network.arcs_of(link))
        stale_masks = self._stale_next_hops(router_view)
        invalid = [
            (source, target)
            for (source, target), mask in self._route_masks.items()
            if (mask & down_mask) or (mask & stale_masks.get(target, 0))
        ]

        clone = copy.copy(self)
        clone.router_view = router_view
        clone.awake_view = awake_view
        clone.loads_bps = list(self.loads_bps)
        clone.routes = dict(self.routes)
        clone._route_masks = dict(self._route_masks)
        for pair in invalid:
            route = clone.routes.pop(pair)
            del clone._route_masks[pair]
            for arc in route.arcs:
                clone.loads_bps[arc.index] -= route.rate_bps

        # A selected tunnel is kept only while a remaining route uses it.
        clone._endpoints = dict(self.preset_tunnels)
        if len(self._endpoints) > len(self.preset_tunnels):
            for route in clone.routes.values():
                if route.tunnelled:
                    clone._record_tunnels(route)
        clone.route_demands(Demand(*pair, self.routes[pair].rate_bps) for pair in invalid)
        return clone

    def link_load_bps(self, link: Link) -> float:
        """Return the sum of the loads in the link's two directions.

        It is rounded, so that float error from adding and removing routes never decides a tie.
        """
        forward = 2 * link.index
        return round(self.loads_bps[forward] + self.loads_bps[forward + 1], 1)

    def routes_for(self, demands: Matrix) -> tuple[Route, ...]:
        """Return the route of each demand, in the order of `demands`."""
        return tuple(self.routes[demand.pair] for demand in demands)

    def _stale_next_hops(self, new_view: OspfView) -> dict[str, int]:
        """Return, by destination, a mask of the routers' next hops that the new view changes."""
        masks: dict[str, int] = {}
        if new_view is not self.router_view and self._has_routers:
            routers = [name for name in self.network.names if name not in self.network.sdn]
            for target in {target for _, target in self.routes}:
                old = self.router_view.tree(target).next_arc
                new = new_view.tree(target).next_arc
                if new is not old:
                    masks[target] = _arc_mask(
                        old[router]
                        for router in routers
                        if router in old and new.get(router) is not old[router]
                    )
        return masks

    def _reserve(self, route: Route) -> None:
        """Add the route's load to its arcs, and record the arcs and tunnels that it uses."""
        loads_bps = self.loads_bps
        mask = 0
        for arc in route.arcs:
            loads_bps[arc.index] += route.rate_bps
            mask |= 1 << arc.index
        self._route_masks[route.source, route.target] = mask
        if route.tunnelled:
            self._record_tunnels(route)

    def _record_tunnels(self, route: Route) -> None:
        for tunnel in route.tunnels:
            self._endpoints[tunnel.node, tunnel.destination] = tunnel.endpoint

    def _can_carry(self, arc: Arc, rate_bps: float) -> bool:
        return (
            self.loads_bps[arc.index] + rate_bps <= self._limits_bps[arc.index]
            and arc.link not in self.awake_view.without
        )

    def _repeated_arcs_fit(self, route: Route) -> bool:
        """Check capacity where a tunnel takes a route over an arc twice, as the search does not."""
        return not route.tunnelled or all(
            self._can_carry(arc, times * route.rate_bps)
            for arc, times in Counter(route.arcs).items()
        )

    def _shortest_route(self, demand: Demand) -> Route | None:
        """Search the paper's residual graph by A*, guided by the distances over awake links."""
        shortest_path = self.awake_view.path(demand.source, demand.target)
        if shortest_path is None:
            return None
        # The shortest path is usually feasible, and then no search is needed.
        if self._is_feasible(shortest_path, demand):
            return Route(demand.source, demand.target, demand.rate_bps, shortest_path)

        distance_to_target = self.awake_view.tree(demand.target).distance
        cost_to = {demand.source: 0}
        last_hop: dict[str, _Hop] = {}
        frontier = [(0, demand.source)]
        while frontier:
            _, node = heapq.heappop(frontier)
            if node == demand.target:
                return _trace_back(demand, last_hop)
            for arcs, is_tunnel in self._hops_from(node, demand):
                cost = cost_to[node] + sum(arc.cost for arc in arcs)
                if is_tunnel:
                    # Among paths of equal cost, the one with the fewest tunnels wins.
                    cost += 1
                end = arcs[-1].target
                if end not in cost_to or cost < cost_to[end]:
                    cost_to[end] = cost
                    last_hop[end] = (arcs, is_tunnel)
                    heapq.heappush(frontier, (cost + distance_to_target[end], end))
        return None

    def _is_feasible(self, path: tuple[Arc, ...], demand: Demand) -> bool:
        """Say whether a shortest awake path has capacity, and follows each router's next hop."""
        loads_bps = self.loads_bps
        limits_bps = self._limits_bps
        rate_bps = demand.rate_bps
        for arc in path:
            if loads_bps[arc.index] + rate_bps > limits_bps[arc.index]:
                return False
        if self.router_view is self.awake_view or not self._has_routers:
            return True
        next_arc = self.router_view.tree(demand.target).next_arc
        switches = self.network.sdn
        return all(arc.source in switches or next_arc[arc.source] is arc for arc in path)

    def _hops_from(self, node: str, demand: Demand) -> Iterator[_Hop]:
        """Yield each hop by which the node can forward the demand within capacity."""
        if node in self.network.sdn:
            arcs = self.network.arcs_from(node)
        else:
            next_hop = self.router_view.tree(demand.target).next_arc[node]
            if next_hop.link in self.awake_view.without:
                yield from self._tunnels_from(node, demand)
            arcs = [next_hop]
        for arc in arcs:
            if self._can_carry(arc, demand.rate_bps):
                yield (arc,), False

    def _tunnels_from(self, router: str, demand: Demand) -> Iterator[_Hop]:
        """Yield each tunnel that the router may use for the demand within capacity."""
        endpoints: Iterable[str] = self.network.names if self.selects_tunnels else ()
        if (router, demand.target) in self._endpoints:
            endpoints = [self._endpoints[router, demand.target]]
        for endpoint in endpoints:
            path = self.router_view.path(router, endpoint)
            if path and all(self._can_carry(arc, demand.rate_bps) for arc in path):
                yield path, True


def assign_all_awake(view: OspfView, demands: Matrix, max_utilisation: float) -> PathAssignment:
    """Route the demands with every link of the view awake.

    If they do not fit within `max_utilisation`, they may fill arcs completely. The limit still
    applies to routes that move later.
    """
    try:
        assignment = PathAssignment(view, view, max_utilisation)
        assignment.route_demands(demands)
    except NoPlanError:
        at_full_capacity = PathAssignment(view, view, 1.0)
        at_full_capacity.route_demands(demands)
        assignment = replace(at_full_capacity, max_utilisation=max_utilisation)
    return assignment


def _arc_mask(arcs: Iterable[Arc]) -> int:
    """Return a bit mask with the bit at each arc's index set."""
    return sum(1 << arc.index for arc in arcs)


def _trace_back(demand: Demand, last_hop: dict[str, _Hop]) -> Route:
    """Build the demand's route from the hop by which the search reached each node."""
    hops = []
    node = demand.target
    while node != demand.source:
        hop_arcs, is_tunnel = last_hop[node]
        hops.append((hop_arcs, is_tunnel))
        node = hop_arcs[0].source
    arcs: list[Arc] = []
    tunnel_spans = []
    for hop_arcs, is_tunnel in reversed(hops):
        if is_tunnel:
            tunnel_spans.append(range(len(arcs), len(arcs) + len(hop_arcs)))
        arcs.extend(hop_arcs)
    return Route(*demand.pair, demand.rate_bps, tuple(arcs), tunnelled=tuple(tunnel_spans))
