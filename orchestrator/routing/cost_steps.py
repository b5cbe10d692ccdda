"""Finds the OSPF costs through which a link can be drained without a transient loop.

While routers converge on a new cost, some forward by the old one and some by the new. If the two
costs are close enough, those next hops form no cycle (Francois, Shand and Bonaventure 2007). Each
step here is the longest that is safe for every destination. The way back takes the same steps.
"""

import math
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from orchestrator.model.network import Arc, Link, Network
from orchestrator.model.ospf_costs import MAX_COST


class CostLadder(NamedTuple):
    """The costs of one arc, rising from its own to the highest."""

    costs: tuple[int, ...]
    is_complete: bool
    """False if detours cost so much that taking the link out at the highest cost can still loop."""

    def above(self, cost: int) -> int:
        return next((step for step in self.costs if step > cost), MAX_COST)

    def below(self, cost: int) -> int:
        return next((step for step in reversed(self.costs) if step < cost), self.costs[0])


class Distances:
    """All shortest distances in a network without the links `down`, and with some other `costs`."""

    def __init__(
        self, network: Network, down: Collection[Link], costs: Mapping[Arc, int] | None = None
    ) -> None:
        self._network = network
        self._index = {name: index for index, name in enumerate(network.names)}
        self._neighbours: list[list[tuple[int, int]]] = [[] for _ in network.names]
        self._matrix = np.full((len(network.names),) * 2, math.inf)
        np.fill_diagonal(self._matrix, 0)
        for arc in network.arcs:
            if arc.link not in down:
                source, target = self._ends(arc)
                cost = (costs or {}).get(arc, arc.cost)
                self._neighbours[source].append((target, cost))
                self._matrix[source, target] = min(self._matrix[source, target], cost)
        # Floyd and Warshall's algorithm.
        for via in range(len(network.names)):
            self._relax(via, via, 0)

    def add(self, link: Link) -> None:
        """Bring up a link that was down, at its own cost."""
        for arc in self._network.arcs_of(link):
            source, target = self._ends(arc)
            self._neighbours[source].append((target, arc.cost))
            self._relax(source, target, arc.cost)

    def ladder(self, arc: Arc) -> CostLadder:
        """Return the safe steps for an arc of a link that is down here.

        A link's two directions serve different destinations, so they can step at the same time.
        """
        source, target = self._ends(arc)
        with np.errstate(invalid="ignore"):
            # By node and destination, the arc's cost at which the node's traffic leaves it.
            thresholds = self._matrix - self._matrix[:, [source]] - self._matrix[[target], :]
        movers: dict[int, list[tuple[float, int]]] = {}
        is_affected = np.isfinite(thresholds) & (thresholds >= arc.cost)
        for node, destination in np.argwhere(is_affected).tolist():
            movers.setdefault(destination, []).append((thresholds[node, destination], node))
        for nodes in movers.values():
            nodes.sort()

        costs = [arc.cost]
        while True:
            looping_cost = math.inf
            for destination, nodes in movers.items():
                looping_cost = self._first_loop(source, destination, nodes, costs[-1], looping_cost)
            if costs[-1] == MAX_COST:
                return CostLadder(tuple(costs), is_complete=looping_cost == math.inf)
            # A step of 1 never loops.
            costs.append(max(costs[-1] + 1, int(min(looping_cost - 1, MAX_COST))))

    def _first_loop(
        self, source: int, destination: int, nodes: list[tuple[float, int]], cost: int, limit: float
    ) -> float:
        """Return the lowest cost below `limit` to which a step from `cost` can loop, or `limit`.

        Only the nodes that move in the step can be on a loop. Each has its old next hops, towards
        the arc's source, and its new ones, which avoid the arc.
        """
        next_hops: dict[int, list[int]] = {}
        for threshold, node in nodes:
            if threshold >= limit:
                break
            if threshold >= cost:
                next_hops[node] = self._next_hops(node, source) + self._next_hops(node, destination)
                if _is_on_cycle(node, next_hops):
                    return threshold
        return limit

    def _next_hops(self, node: int, destination: int) -> list[int]:
        distances = self._matrix[:, destination]
        neighbours = self._neighbours[node]
        return [other for other, cost in neighbours if cost + distances[other] == distances[node]]

    def _relax(self, source: int, target: int, cost: int) -> None:
        through = self._matrix[:, [source]] + cost + self._matrix[[target], :]
        np.minimum(self._matrix, through, out=self._matrix)

    def _ends(self, arc: Arc) -> tuple[int, int]:
        return self._index[arc.source], self._index[arc.target]


def _is_on_cycle(start: int, next_hops: Mapping[int, list[int]]) -> bool:
    reached: set[int] = set()
    frontier = [start]
    while frontier:
        for node in next_hops.get(frontier.pop(), ()):
            if node not in reached:
                reached.add(node)
                frontier.append(node)
    return start in reached
