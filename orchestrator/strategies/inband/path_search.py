"""The part of an in-band network that works, and which paths it admits.

MERGED: Searches beyond the plain cheapest path.
"""

import heapq
import itertools
import math
from collections.abc import Iterator, Sequence
from functools import lru_cache

from orchestrator.model.demand import Demand, Matrix
from orchestrator.model.network import Arc, Link, Network
from orchestrator.routing.shortest_paths import PathTree, cheapest_tree
from orchestrator.routing.verify_inband import link_lengths

Path = tuple[Arc, ...]
Prices = Sequence[float]
"""By arc index. An infinite price bars the arc."""


class InBandGraph:
    """A network less its failed links. A path may end at a controller, but never crosses one."""

    def __init__(self, network: Network, failed: frozenset[Link] = frozenset()) -> None:
        self.network = network
        self.failed = failed
        self.controllers = network.controllers
        self.switches = tuple(name for name in network.names if name not in self.controllers)
        self.arcs = tuple(arc for arc in network.arcs if arc.link not in failed)
        self.leaving: dict[str, list[Arc]] = {name: [] for name in network.names}
        for arc in self.arcs:
            self.leaving[arc.source].append(arc)
        self.lengths = [length for length in link_lengths(network) for _ in range(2)]
        self.hops = [1.0] * len(network.arcs)
        self._shortest: dict[str, PathTree] = {}

    def tree(self, source: str, prices: Prices, until: str | None = None) -> PathTree:
        return cheapest_tree(source, self.leaving.__getitem__, prices, self.controllers, until)

    def path(self, source: str, target: str, prices: Prices) -> Path | None:
        return self.tree(source, prices, target).path_to(target)

    def shortest(self, source: str) -> PathTree:
        """By length. Links are symmetric, so these are also the distances to `source`."""
        if source not in self._shortest:
            self._shortest[source] = self.tree(source, self.lengths)
        return self._shortest[source]

    def joins(self, source: str, target: str) -> bool:
        return target in self.shortest(source).last_arc

    def length(self, path: Path) -> float:
        return sum(self.lengths[arc.index] for arc in path)

    def admits(self, path: Path) -> bool:
        if self.failed and any(arc.link in self.failed for arc in path):
            return False
        return not any(arc.source in self.controllers for arc in path[1:])

    def is_control(self, flow: Demand) -> bool:
        return flow.source in self.controllers or flow.target in self.controllers

    def controllers_of(self, switch: str) -> list[str]:
        """Those that the switch can reach."""
        return [controller for controller in self.controllers if self.joins(controller, switch)]

    def routable(self, demands: Matrix) -> list[Demand]:
        """The demands between switches that a path joins, one for each pair."""
        merged: dict[tuple[str, str], Demand] = {}
        for demand in demands:
            pair = demand.pair
            if pair in merged:
                merged[pair] = Demand(*pair, merged[pair].rate_bps + demand.rate_bps)
            elif not self.is_control(demand) and self.joins(*pair):
                merged[pair] = demand
        return list(merged.values())

    def objection(self) -> str | None:
        """Why the controllers may not stand where they do, if they may not."""
        if not self.switches:
            return "no node is left to be a switch"
        first = self.switches[0]
        for switch in self.switches[1:]:
            if not self.joins(first, switch):
                return f"no path joins {first} and {switch} without crossing a controller"
        for controller in self.controllers:
            if not self.joins(first, controller):
                return f"controller {controller} has no link to a switch"
        return None


@lru_cache(maxsize=16)
def inband_graph(network: Network, failed: frozenset[Link]) -> InBandGraph:
    """The same object each time, so that what was worked out for it is found again."""
    return InBandGraph(network, failed)


def cheapest_within(
    fabric: InBandGraph, source: str, target: str, prices: Prices, longest: float
) -> Path | None:
    """The cheapest path that is no longer than `longest`, by label setting."""
    to_go = fabric.shortest(target).distance
    shortest_seen: dict[str, float] = {}
    order = itertools.count()
    queue: list[tuple[float, float, int, str, Path]] = [(0.0, 0.0, next(order), source, ())]
    while queue:
        price, length, _, node, path = heapq.heappop(queue)
        if node == target:
            return path
        # Labels come cheapest first, so a later one is of use only if it is shorter.
        if length >= shortest_seen.get(node, math.inf) or (path and node in fabric.controllers):
            continue
        shortest_seen[node] = length
        for arc in fabric.leaving[node]:
            total, reached = price + prices[arc.index], length + fabric.lengths[arc.index]
            if total < math.inf and reached + to_go.get(arc.target, math.inf) <= longest:
                heapq.heappush(queue, (total, reached, next(order), arc.target, (*path, arc)))
    return None


def least_bottleneck(fabric: InBandGraph, source: str, target: str, levels: Prices) -> Path | None:
    """Of the paths whose highest level is least, the one with the fewest hops."""
    seen: set[str] = set()
    queue = [(0.0, source)]
    while queue:
        highest, node = heapq.heappop(queue)
        if node == target:
            return fabric.path(source, target, [1 if x <= highest else math.inf for x in levels])
        if node in seen or (seen and node in fabric.controllers):
            continue
        seen.add(node)
        for arc in fabric.leaving[node]:
            if arc.target not in seen and levels[arc.index] < math.inf:
                heapq.heappush(queue, (max(highest, levels[arc.index]), arc.target))
    return None


def by_hops(fabric: InBandGraph, source: str, target: str) -> Iterator[Path]:
    """Every simple path, the fewest hops first: Yen's algorithm, run only as far as asked."""
    given: list[Path] = []
    waiting: dict[tuple[int, ...], Path] = {}
    path = fabric.path(source, target, fabric.hops)
    while path:
        yield path
        given.append(path)
        prices, sharing = list(fabric.hops), given
        for position, arc in enumerate(path):
            for other in sharing:
                prices[other[position].index] = math.inf
            if rest := fabric.path(arc.source, target, prices):
                detour = path[:position] + rest
                waiting[len(detour), *(step.index for step in detour)] = detour
            sharing = [other for other in sharing if other[position] is arc]
            for leaving in fabric.leaving[arc.source]:
                prices[leaving.index] = math.inf
        path = waiting.pop(min(waiting)) if waiting else None
