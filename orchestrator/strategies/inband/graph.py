"""The graph of an in-band network, and path searches on it.

A path may start or end at a controller, but never passes through one. Besides the plain cheapest
path, there are searches with a length bound, for the smallest bottleneck, and in order of hops.
"""

import heapq
import itertools
import math
from collections.abc import Iterator, Sequence
from functools import lru_cache

from orchestrator.model.demand import Demand, Matrix
from orchestrator.model.network import Arc, Link, Network
from orchestrator.routing.shortest_paths import PathTree, shortest_path_tree
from orchestrator.routing.verify_inband import link_lengths

Path = tuple[Arc, ...]
ArcCosts = Sequence[float]
"""A cost for each arc, by arc index. An infinite cost excludes the arc."""


class InBandGraph:
    """An in-band network without its failed links."""

    def __init__(self, network: Network, failed: frozenset[Link] = frozenset()) -> None:
        self.network = network
        self.failed = failed
        self.controllers = network.controllers
        self.switches = tuple(name for name in network.names if name not in self.controllers)
        self.arcs = tuple(arc for arc in network.arcs if arc.link not in failed)
        self.out_arcs: dict[str, list[Arc]] = {name: [] for name in network.names}
        for arc in self.arcs:
            self.out_arcs[arc.source].append(arc)
        length_by_link = link_lengths(network)
        self.lengths = [length_by_link[arc.link.index] for arc in network.arcs]
        """The arc costs by which delay is measured."""
        self.hop_costs = [1.0] * len(network.arcs)
        """The arc costs by which the cheapest path is the one with the fewest hops."""
        self._shortest_trees: dict[str, PathTree] = {}

    def tree(self, source: str, costs: ArcCosts, until: str | None = None) -> PathTree:
        """Find the cheapest paths from `source`. With `until`, stop on reaching that node."""
        return shortest_path_tree(source, self.out_arcs.__getitem__, costs, self.controllers, until)

    def cheapest_path(self, source: str, target: str, costs: ArcCosts) -> Path | None:
        return self.tree(source, costs, target).path_to(target)

    def shortest_tree(self, source: str) -> PathTree:
        """Return the shortest paths from `source` by length, from a cache.

        Links are symmetric, so the tree's distances are also those to `source`.
        """
        if source not in self._shortest_trees:
            self._shortest_trees[source] = self.tree(source, self.lengths)
        return self._shortest_trees[source]

    def has_path(self, source: str, target: str) -> bool:
        """Say whether there is a path from `source` to another node, `target`."""
        return target in self.shortest_tree(source).last_arc

    def path_length(self, path: Path) -> float:
        return sum(self.lengths[arc.index] for arc in path)

    def is_valid_path(self, path: Path) -> bool:
        """Say whether the path avoids failed links, and passes through no controller."""
        if self.failed and any(arc.link in self.failed for arc in path):
            return False
        return not any(arc.source in self.controllers for arc in path[1:])

    def is_control(self, flow: Demand) -> bool:
        return flow.source in self.controllers or flow.target in self.controllers

    def reachable_controllers(self, switch: str) -> list[str]:
        """List the controllers that the switch can reach."""
        return [controller for controller in self.controllers if self.has_path(controller, switch)]

    def routable_demands(self, demands: Matrix) -> list[Demand]:
        """Return the demands between connected switches, with those of the same pair summed."""
        merged: dict[tuple[str, str], Demand] = {}
        for demand in demands:
            pair = demand.pair
            if pair in merged:
                merged[pair] = Demand(*pair, merged[pair].rate_bps + demand.rate_bps)
            elif not self.is_control(demand) and self.has_path(*pair):
                merged[pair] = demand
        return list(merged.values())

    def placement_violation(self) -> str | None:
        """Explain why the controllers' placement is not admissible, or return None if it is."""
        if not self.switches:
            return "no node is left to be a switch"
        first = self.switches[0]
        for switch in self.switches[1:]:
            if not self.has_path(first, switch):
                return f"no path joins {first} and {switch} without crossing a controller"
        for controller in self.controllers:
            if not self.has_path(first, controller):
                return f"controller {controller} has no link to a switch"
        return None


@lru_cache(maxsize=16)
def cached_graph(network: Network, failed: frozenset[Link]) -> InBandGraph:
    """Return the same graph for the same arguments, so that results cached for it are reused."""
    return InBandGraph(network, failed)


def reverse_index(arc_index: int) -> int:
    """Return the index of the opposite arc. A link's two arcs differ only in the lowest bit."""
    return arc_index ^ 1


def cheapest_bounded_path(
    graph: InBandGraph, source: str, target: str, costs: ArcCosts, max_length: float
) -> Path | None:
    """Find the cheapest path that is no longer than `max_length`, by a label-setting search."""
    distance_to_target = graph.shortest_tree(target).distance
    min_length_at: dict[str, float] = {}
    tie_breaker = itertools.count()
    queue: list[tuple[float, float, int, str, Path]] = [(0.0, 0.0, next(tie_breaker), source, ())]
    while queue:
        cost, length, _, node, path = heapq.heappop(queue)
        if node == target:
            return path
        # Labels come cheapest first, so a later one is of use only if it is shorter.
        if length >= min_length_at.get(node, math.inf) or (path and node in graph.controllers):
            continue
        min_length_at[node] = length
        for arc in graph.out_arcs[node]:
            new_cost = cost + costs[arc.index]
            new_length = length + graph.lengths[arc.index]
            if (
                new_cost < math.inf
                and new_length + distance_to_target.get(arc.target, math.inf) <= max_length
            ):
                label = (new_cost, new_length, next(tie_breaker), arc.target, (*path, arc))
                heapq.heappush(queue, label)
    return None


def min_bottleneck_path(
    graph: InBandGraph, source: str, target: str, costs: ArcCosts
) -> Path | None:
    """Find the path whose highest arc cost is lowest. Ties go to the fewest hops."""
    visited: set[str] = set()
    queue = [(0.0, source)]
    while queue:
        bottleneck, node = heapq.heappop(queue)
        if node == target:
            hop_costs = [1 if cost <= bottleneck else math.inf for cost in costs]
            return graph.cheapest_path(source, target, hop_costs)
        if node in visited or (node != source and node in graph.controllers):
            continue
        visited.add(node)
        for arc in graph.out_arcs[node]:
            if arc.target not in visited and costs[arc.index] < math.inf:
                heapq.heappush(queue, (max(bottleneck, costs[arc.index]), arc.target))
    return None


def paths_by_hop_count(graph: InBandGraph, source: str, target: str) -> Iterator[Path]:
    """Yield every simple path, the fewest hops first, by Yen's algorithm. It runs lazily."""
    found: list[Path] = []
    # The key is the hop count and then the arc indexes, so the smallest key is the next path.
    candidates: dict[tuple[int, ...], Path] = {}
    path = graph.cheapest_path(source, target, graph.hop_costs)
    while path:
        yield path
        found.append(path)
        costs = list(graph.hop_costs)
        same_prefix = found
        for position, arc in enumerate(path):
            # Branch off at this node, by an arc that no path with the same prefix has taken.
            for other in same_prefix:
                costs[other[position].index] = math.inf
            if spur := graph.cheapest_path(arc.source, target, costs):
                candidate = path[:position] + spur
                arc_indexes = [step.index for step in candidate]
                candidates[len(candidate), *arc_indexes] = candidate
            same_prefix = [other for other in same_prefix if other[position] is arc]
            # Later branches must not loop back through this node.
            for out_arc in graph.out_arcs[arc.source]:
                costs[out_arc.index] = math.inf
        path = candidates.pop(min(candidates)) if candidates else None
