"""What OSPF routers do: their timers, and the next hops they agree on.

MERGED: Cheapest paths that may end at a controller, but never cross one.
"""

import copy
import heapq
import math
from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass

from orchestrator.model.demand import Matrix
from orchestrator.model.network import Arc, Link, Network
from orchestrator.model.plan import Route


@dataclass(frozen=True)
class SpfTree:
    """Every node's way to one target. Nodes that cannot reach it are left out."""

    distance: dict[str, int]
    next_arc: dict[str, Arc]


class OspfView:
    """Shortest paths over the network less some links, worked out as they are asked for.

    Of equal paths a router takes the one over its first link, as FRR does with one path allowed.
    """

    def __init__(self, network: Network, without: frozenset[Link] = frozenset()) -> None:
        self.network = network
        self.without = without
        self._trees: dict[str, SpfTree] = {}
        self._outdated: dict[str, tuple[SpfTree, tuple[Link, ...]]] = {}
        """Trees of an earlier view, and the links that have gone since."""
        self._arriving = {
            name: [
                (arc.link.cost, arc.target, network.reverse(arc))
                for arc in network.arcs_from(name)
                if arc.link not in without
            ]
            for name in network.names
        }

    def less(self, link: Link) -> "OspfView":
        """The view with one more link gone. Its trees are mended from this one's, not regrown."""
        view = copy.copy(self)
        view.without, view._trees, view._arriving = self.without | {link}, {}, dict(self._arriving)
        for end in (link.a, link.b):
            view._arriving[end] = [e for e in self._arriving[end] if e[2].link.index != link.index]
        view._outdated = {t: (tree, (*gone, link)) for t, (tree, gone) in self._outdated.items()}
        view._outdated |= {target: (tree, (link,)) for target, tree in self._trees.items()}
        return view

    def tree(self, target: str) -> SpfTree:
        """A tree that a lost link has not changed is the same object as before."""
        if target not in self._trees:
            if target in self._outdated:
                self._trees[target] = self._mend(*self._outdated.pop(target))
            else:
                self._trees[target] = self._grow(SpfTree({target: 0}, {}), [(0, target)])
        return self._trees[target]

    def path(self, source: str, target: str) -> tuple[Arc, ...] | None:
        tree = self.tree(target)
        if source not in tree.distance:
            return None
        arcs = []
        while source != target:
            arcs.append(tree.next_arc[source])
            source = arcs[-1].target
        return tuple(arcs)

    def routes(self, demands: Matrix) -> tuple[Route, ...]:
        """A route for each demand whose target can be reached, whatever the load."""
        paths = ((demand, self.path(*demand.pair)) for demand in demands)
        return tuple(Route(d.source, d.target, d.rate_bps, path) for d, path in paths if path)

    def _mend(self, tree: SpfTree, gone: tuple[Link, ...]) -> SpfTree:
        """Only the nodes whose way crossed a lost link look for another."""
        arcs = (arc for link in gone for arc in self.network.arcs_of(link))
        orphans = [arc.source for arc in arcs if tree.next_arc.get(arc.source) is arc]
        if not orphans:
            return tree
        for node in orphans:
            orphans += [n for _, n, arc in self._arriving[node] if tree.next_arc.get(n) is arc]
        distance, next_arc = dict(tree.distance), dict(tree.next_arc)
        for node in orphans:
            del distance[node], next_arc[node]
        rim = {(distance[n], n) for o in orphans for _, n, _ in self._arriving[o] if n in distance}
        return self._grow(SpfTree(distance, next_arc), sorted(rim))

    def _grow(self, tree: SpfTree, frontier: list[tuple[int, str]]) -> SpfTree:
        distance, next_arc = tree.distance, tree.next_arc
        while frontier:
            reached, node = heapq.heappop(frontier)
            if reached > distance[node]:
                continue
            for cost, neighbour, arc in self._arriving[node]:
                offer, best = reached + cost, distance.get(neighbour, math.inf)
                if offer < best:
                    distance[neighbour], next_arc[neighbour] = offer, arc
                    heapq.heappush(frontier, (offer, neighbour))
                elif offer == best and arc.index < next_arc[neighbour].index:
                    next_arc[neighbour] = arc
        return tree


@dataclass(frozen=True)
class PathTree:
    """The cheapest paths from one source."""

    distance: dict[str, float]
    last_arc: dict[str, Arc]

    def path_to(self, node: str) -> tuple[Arc, ...] | None:
        arcs = []
        while arc := self.last_arc.get(node):
            arcs.append(arc)
            node = arc.source
        return tuple(reversed(arcs)) or None


def cheapest_tree(
    source: str,
    leaving: Callable[[str], Sequence[Arc]],
    prices: Sequence[float],
    controllers: Container[str],
    until: str | None = None,
) -> PathTree:
    """Dijkstra's search. With `until`, only the path to that node is sure to be cheapest.

    Prices are by arc index, and an infinite one bars the arc.
    """
    distance, last_arc = {source: 0.0}, {}
    queue = [(0.0, source)]
    while queue:
        so_far, node = heapq.heappop(queue)
        if node == until:
            break
        if so_far > distance[node] or (node in controllers and node != source):
            continue
        for arc in leaving(node):
            total = so_far + prices[arc.index]
            if total < distance.get(arc.target, math.inf):
                distance[arc.target], last_arc[arc.target] = total, arc
                heapq.heappush(queue, (total, arc.target))
    return PathTree(distance, last_arc)
