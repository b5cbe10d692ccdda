"""Shortest-path searches.

`OspfView` finds the next hops that OSPF routers use towards a target. `shortest_path_tree` searches
from a source under any arc costs, and never passes through an in-band controller.
"""

import copy
import heapq
import math
from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from orchestrator.model.demand import Matrix
from orchestrator.model.network import Arc, Link, Network
from orchestrator.model.plan import Route, arc_loads
from orchestrator.routing.lag_loads import member_shares, spread_loads, spread_route, spread_shares

if TYPE_CHECKING:
    from orchestrator.routing.forwarding import Forwarding


@dataclass(frozen=True)
class SpfTree:
    """Each node's distance and next hop to one target. Nodes that cannot reach it are omitted."""

    distance: dict[str, int]
    next_arc: dict[str, Arc]


class OspfView:
    """OSPF's shortest paths over the network `without` some links, computed on demand.

    `tree` and `path` give one path: among equal-cost next hops, each router's first link. That is
    the one that FRR uses if it is limited to one. The other methods include ECMP if the network
    has it. On a physical network, a LAG is one next hop, and its members share its traffic.
    """

    def __init__(
        self,
        network: Network,
        without: frozenset[Link] = frozenset(),
        costs: Mapping[Arc, int] | None = None,
    ) -> None:
        """In a logical network, `costs` may replace the costs of some arcs."""
        self.network = network
        self._costs = costs = costs or {}
        self.without = without
        self._forwarding: Forwarding | None = None
        self._logical_view: OspfView | None = None
        self._trees: dict[str, SpfTree] = {}
        self._stale_trees: dict[str, tuple[SpfTree, tuple[Link, ...]]] = {}
        """The trees of an earlier view, each with the links that have been removed since."""
        self._incoming = {
            name: [
                (costs.get(arc, arc.cost) if costs else arc.cost, arc.source, arc)
                for arc in map(network.reverse, network.arcs_from(name))
                if arc.link not in without
            ]
            for name in network.names
        }
        """For each node, the cost, the neighbour and the arc of each link into it."""

    def less(self, link: Link) -> "OspfView":
        """Return a view without `link` too. It updates this view's trees by incremental SPF."""
        view = copy.copy(self)
        view.without = self.without | {link}
        view._forwarding = None
        view._logical_view = None
        view._trees = {}
        view._incoming = dict(self._incoming)
        for end in (link.a, link.b):
            view._incoming[end] = [
                (cost, neighbour, arc)
                for cost, neighbour, arc in self._incoming[end]
                if arc.link.index != link.index
            ]
        view._stale_trees = {
            target: (tree, (*removed, link))
            for target, (tree, removed) in self._stale_trees.items()
        }
        view._stale_trees |= {target: (tree, (link,)) for target, tree in self._trees.items()}
        return view

    def tree(self, target: str) -> SpfTree:
        """Return the shortest-path tree towards `target`.

        If the links removed by `less` do not affect the tree, it is the same object as before.
        """
        if target not in self._trees:
            if target in self._stale_trees:
                self._trees[target] = self._update_tree(*self._stale_trees.pop(target))
            else:
                self._trees[target] = self._run_dijkstra(SpfTree({target: 0}, {}), [(0, target)])
        return self._trees[target]

    def path(self, source: str, target: str) -> tuple[Arc, ...] | None:
        """Return the arcs of OSPF's path, or None if the target is unreachable."""
        tree = self.tree(target)
        if source not in tree.distance:
            return None
        arcs = []
        while source != target:
            arcs.append(tree.next_arc[source])
            source = arcs[-1].target
        return tuple(arcs)

    def next_hops(self, node: str, target: str) -> Sequence[Arc]:
        """Return the arcs in the node's FIB entry for the target. A LAG's is its first member."""
        if self.network.lags:
            arcs = self._logical().next_hops(node, target)
            return [member_shares(self.network, arc, self.without)[0][0] for arc in arcs]
        if self.network.max_paths > 1:
            return self._ecmp().next_hops(node, target)
        arc = self.tree(target).next_arc.get(node)
        return [arc] if arc else []

    def arc_shares(self, source: str, target: str) -> Sequence[tuple[Arc, float]]:
        """Return each arc that carries traffic from source to target, with its share of it."""
        if self.network.lags:
            shares = self._logical().arc_shares(source, target)
            return spread_shares(self.network, shares, self.without)
        if self.network.max_paths > 1:
            return self._ecmp().shares(source, target)
        return [(arc, 1.0) for arc in self.path(source, target) or ()]

    def routable(self, demands: Matrix) -> Matrix:
        """Return the demands whose target is reachable."""
        return tuple(d for d in demands if d.source in self.tree(d.target).distance)

    def routes(self, demands: Matrix) -> tuple[Route, ...]:
        """Route each demand whose target is reachable as OSPF does, ignoring capacity."""
        if self.network.lags:
            logical_routes = self._logical().routes(demands)
            return tuple(spread_route(self.network, r, self.without) for r in logical_routes)
        routes = []
        for demand in demands:
            if path := self.path(*demand.pair):
                shares = self._ecmp().shares(*demand.pair) if self.network.max_paths > 1 else ()
                split = shares if len(shares) > len(path) else ()
                routes.append(Route(*demand.pair, demand.rate_bps, path, shares=split))
        return tuple(routes)

    def loads(self, demands: Matrix) -> list[float]:
        """Return each arc's load in bit/s if the demands are routed as OSPF does."""
        if self.network.lags:
            return spread_loads(self.network, self._logical().loads(demands), self.without)
        if self.network.max_paths > 1:
            return list(self._ecmp().loads(self._ecmp().rate_matrix(demands)).tolist())
        return arc_loads(self.network, self.routes(demands))

    def _logical(self) -> "OspfView":
        if self._logical_view is None:
            down = self.network.logical_links_within(self.without)
            self._logical_view = OspfView(self.network.logical, down)
        return self._logical_view

    def _ecmp(self) -> "Forwarding":
        if self._forwarding is None:
            from orchestrator.routing.forwarding import Forwarding

            self._forwarding = Forwarding(self.network, self.without, self._costs)
        return self._forwarding

    def _update_tree(self, tree: SpfTree, removed: tuple[Link, ...]) -> SpfTree:
        """Recompute the paths of only those nodes whose path crossed a removed link."""
        arcs = (arc for link in removed for arc in self.network.arcs_of(link))
        orphans = [arc.source for arc in arcs if tree.next_arc.get(arc.source) is arc]
        if not orphans:
            return tree
        # The list grows during the loop, until it holds the whole subtree below each removed link.
        for node in orphans:
            orphans += [
                child for _, child, arc in self._incoming[node] if tree.next_arc.get(child) is arc
            ]
        distance = dict(tree.distance)
        next_arc = dict(tree.next_arc)
        for node in orphans:
            del distance[node], next_arc[node]
        frontier = {
            (distance[neighbour], neighbour)
            for orphan in orphans
            for _, neighbour, _ in self._incoming[orphan]
            if neighbour in distance
        }
        return self._run_dijkstra(SpfTree(distance, next_arc), sorted(frontier))

    def _run_dijkstra(self, tree: SpfTree, frontier: list[tuple[int, str]]) -> SpfTree:
        """Complete `tree` in place, starting from `frontier`, a heap of (distance, node)."""
        distance = tree.distance
        next_arc = tree.next_arc
        while frontier:
            node_distance, node = heapq.heappop(frontier)
            if node_distance > distance[node]:
                continue
            for cost, neighbour, arc in self._incoming[node]:
                candidate = node_distance + cost
                best = distance.get(neighbour, math.inf)
                if candidate < best:
                    distance[neighbour] = candidate
                    next_arc[neighbour] = arc
                    heapq.heappush(frontier, (candidate, neighbour))
                elif candidate == best and arc.index < next_arc[neighbour].index:
                    next_arc[neighbour] = arc
        return tree


@dataclass(frozen=True)
class PathTree:
    """The least-cost paths from one source, as the distance and the last arc to each node."""

    distance: dict[str, float]
    last_arc: dict[str, Arc]

    def path_to(self, node: str) -> tuple[Arc, ...] | None:
        """Return the arcs to `node`, or None if it is unreachable or is the source itself."""
        arcs = []
        while arc := self.last_arc.get(node):
            arcs.append(arc)
            node = arc.source
        return tuple(reversed(arcs)) or None


def shortest_path_tree(
    source: str,
    arcs_from: Callable[[str], Sequence[Arc]],
    costs: Sequence[float],
    controllers: Container[str],
    until: str | None = None,
) -> PathTree:
    """Find the least-cost paths from `source` with Dijkstra's algorithm.

    Costs are indexed by arc, and an infinite cost excludes the arc. A path may start or end at a
    controller, but not pass through one. With `until`, the search stops at that node, and only the
    path to it is sure to be the shortest.
    """
    distance = {source: 0.0}
    last_arc = {}
    queue = [(0.0, source)]
    while queue:
        node_distance, node = heapq.heappop(queue)
        if node == until:
            break
        if node_distance > distance[node] or (node in controllers and node != source):
            continue
        for arc in arcs_from(node):
            total = node_distance + costs[arc.index]
            if total < distance.get(arc.target, math.inf):
                distance[arc.target] = total
                last_arc[arc.target] = arc
                heapq.heappush(queue, (total, arc.target))
    return PathTree(distance, last_arc)
