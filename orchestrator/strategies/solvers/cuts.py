"""Inequalities that the awake links of every valid plan satisfy, found where a set breaks them."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from orchestrator.model.network import Link
from orchestrator.routing.shortest_paths import OspfView
from orchestrator.strategies.solvers.problem import Problem
from orchestrator.strategies.solvers.spanning_forest import SpanningForest

_MOST_SIDES = 1500


class Cut(NamedTuple):
    """The weights of those links that are awake add up to `least` or more."""

    weights: dict[Link, float]
    least: float


class CutFinder:
    def __init__(self, problem: Problem) -> None:
        import numpy as np

        self._problem = problem
        network = problem.network
        position = {name: index for index, name in enumerate(network.names)}
        self._rates_bps = np.zeros((len(position), len(position)))
        for demand in problem.demands:
            self._rates_bps[position[demand.source], position[demand.target]] += demand.rate_bps
        self._links = [link for link in network.links if link not in problem.failed]
        self._a = [position[link.a] for link in self._links]
        self._b = [position[link.b] for link in self._links]
        self._room_bps = {
            link: max(problem.room_bps[arc.index] for arc in network.arcs_of(link))
            for link in self._links
        }

    def broken_by(self, asleep: frozenset[Link]) -> Iterator[Cut]:
        forest = SpanningForest(self._problem.network, asleep | self._problem.failed)
        yield from self._across(list(itertools.islice(forest.thin_cuts(), _MOST_SIDES)), asleep)
        if self._problem.limits.max_stretch is not None:
            yield from self._for_stretch(asleep)

    def is_attached(self, asleep: frozenset[Link]) -> bool:
        """A quick part of `broken_by`: no node is cut off, nor with `survive` could it be."""
        problem = self._problem
        forest = SpanningForest(problem.network, asleep | problem.failed)
        if problem.limits.survives_link and forest.bridges != problem.bridges:
            return False
        return len(forest.components) == len(problem.whole.components)

    def round_each_node(self) -> Iterator[Cut]:
        sides = [1 << position for position in range(len(self._rates_bps))]
        return self._across(sides, frozenset(self._problem.optional))

    def _across(self, sides: Sequence[int], asleep: frozenset[Link]) -> Iterator[Cut]:
        """The cuts round these sets of nodes that have too few links, or too little room."""
        import numpy as np

        count = len(self._rates_bps)
        packed = b"".join(side.to_bytes(count // 8 + 1, "little") for side in sides)
        rows = np.frombuffer(packed, np.uint8).reshape(len(sides), -1)
        inside = np.unpackbits(rows, axis=1, count=count, bitorder="little").astype(float)
        outside = 1 - inside
        # Unlike `@`, einsum starts no threads, which cost more than these small products.
        need_bps = np.maximum(
            (np.einsum("sa,ab->sb", inside, self._rates_bps) * outside).sum(axis=1),
            (np.einsum("sa,ab->sb", outside, self._rates_bps) * inside).sum(axis=1),
        )
        crossing = inside[:, self._a] != inside[:, self._b]
        awake = crossing & np.array([link not in asleep for link in self._links], bool)
        room_bps = (awake * list(self._room_bps.values())).sum(axis=1)
        protected = np.zeros(len(sides), bool)
        if self._problem.limits.survives_link:
            bridges = np.array([link in self._problem.whole.bridges for link in self._links], bool)
            protected = ~(crossing & bridges).any(axis=1)
            capacities = awake * [link.capacity_bps * (1 + 1e-9) for link in self._links]
            left_bps = capacities.sum(axis=1) - capacities.max(axis=1, initial=0)
            room_bps = np.where(protected, np.minimum(room_bps, left_bps), room_bps)
        broken = ((room_bps < need_bps) | (room_bps == 0)) & crossing.any(axis=1)
        for row in sorted(np.flatnonzero(broken), key=lambda row: room_bps[row] - need_bps[row]):
            links = list(itertools.compress(self._links, crossing[row]))
            yield from self._cuts(links, float(need_bps[row]), bool(protected[row]), asleep)

    def _cuts(
        self, links: list[Link], need_bps: float, protected: bool, asleep: frozenset[Link]
    ) -> Iterator[Cut]:
        rooms = [{link: self._room_bps[link] for link in links}]
        fewest = _fewest(sorted(rooms[0].values(), reverse=True), need_bps)
        if protected:
            capacities = {link: link.capacity_bps * (1 + 1e-9) for link in links}
            spare = sorted(capacities.values(), reverse=True)[1:]
            fewest = max(fewest, 1 + _fewest(spare, need_bps))
            del capacities[max(links, key=lambda link: (link not in asleep, link.capacity_bps))]
            rooms.append(capacities)
        yield Cut(dict.fromkeys(links, 1.0), fewest)
        if need_bps and len(set(rooms[0].values())) > 1:
            for room in rooms:
                yield Cut({link: min(1.0, bps / need_bps) for link, bps in room.items()}, 1.0)

    def _for_stretch(self, asleep: frozenset[Link]) -> Iterator[Cut]:
        """A demand whose every path is too long needs a link that is on a short enough one."""
        problem = self._problem
        view = OspfView(problem.network, asleep | problem.failed)
        for demand in problem.demands:
            longest = problem.longest_cost(*demand.pair)
            if view.tree(demand.target).distance.get(demand.source, math.inf) > longest:
                # Up to the first link that has to wake, such a path is awake already.
                there = view.tree(demand.source).distance
                onward = problem.all_awake.tree(demand.target).distance
                useful = {
                    link: 1.0
                    for link in asleep
                    for a, b in ((link.a, link.b), (link.b, link.a))
                    if there.get(a, math.inf) + link.cost + onward.get(b, math.inf) <= longest
                }
                yield Cut(useful, 1.0)


def _fewest(rooms_bps: Sequence[float], need_bps: float) -> int:
    """How many of the first it takes: at least one, and one too many if all are too few."""
    return 1 + sum(total < need_bps for total in itertools.accumulate(rooms_bps))
