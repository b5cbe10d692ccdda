"""Finds cut constraints: inequalities on the awake links that every valid plan satisfies."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from orchestrator.model.network import Link
from orchestrator.routing.shortest_paths import OspfView, shortest_path_tree
from orchestrator.strategies.solvers.problem import ROUNDING_MARGIN, Problem
from orchestrator.strategies.solvers.spanning_forest import SpanningForest

_MAX_NODE_SETS = 1500
"""The most graph cuts that are checked for one set of sleeping links."""


class Cut(NamedTuple):
    """The constraint that the weights of the links that are awake add up to `min_total` or more."""

    weights: dict[Link, float]
    min_total: float


class CutFinder:
    """Finds the cut constraints that a set of sleeping links violates.

    The constraints cover connectivity, capacity, `survive: link` and `max_stretch`.
    """

    def __init__(self, problem: Problem) -> None:
        import numpy as np

        self._problem = problem
        network = problem.network
        node_index = {name: index for index, name in enumerate(network.names)}
        self._rates_bps = np.zeros((len(node_index), len(node_index)))
        for demand in problem.demands:
            self._rates_bps[node_index[demand.source], node_index[demand.target]] += demand.rate_bps
        self._links = [link for link in network.links if link not in problem.failed]
        self._a_ends = [node_index[link.a] for link in self._links]
        self._b_ends = [node_index[link.b] for link in self._links]
        self._max_load_bps = {
            link: max(problem.max_load_bps[arc.index] for arc in network.arcs_of(link))
            for link in self._links
        }

    def violated_cuts(self, asleep: frozenset[Link]) -> Iterator[Cut]:
        """Yield constraints that these sleeping links violate.

        Only small graph cuts are checked, so a set that violates none may still have no routing.
        """
        forest = SpanningForest(self._problem.network, asleep | self._problem.failed)
        node_sets = list(itertools.islice(forest.small_cuts(), _MAX_NODE_SETS))
        yield from self._capacity_cuts(node_sets, asleep)
        if self._problem.limits.max_stretch is not None:
            yield from self._stretch_cuts(asleep)

    def stays_connected(self, asleep: frozenset[Link]) -> bool:
        """Return whether the sleeping links cut off no node and, with `survive`, add no bridge.

        This is a quick part of what `violated_cuts` checks.
        """
        problem = self._problem
        forest = SpanningForest(problem.network, asleep | problem.failed)
        if problem.limits.survives_link and forest.bridges != problem.bridges:
            return False
        return len(forest.components) == len(problem.all_awake_forest.components)

    def single_node_cuts(self) -> Iterator[Cut]:
        """Yield the constraints on each node's own links, with which a model can start."""
        node_sets = [1 << index for index in range(len(self._rates_bps))]
        return self._capacity_cuts(node_sets, frozenset(self._problem.sleepable_links))

    def _capacity_cuts(self, node_sets: Sequence[int], asleep: frozenset[Link]) -> Iterator[Cut]:
        """Yield constraints for each node set whose boundary lacks awake links or capacity.

        The node sets are bit masks. The set with the largest shortfall comes first.
        """
        import numpy as np

        # Each array has a row for each node set, and a column for each node or link.
        node_count = len(self._rates_bps)
        packed = b"".join(mask.to_bytes(node_count // 8 + 1, "little") for mask in node_sets)
        mask_bytes = np.frombuffer(packed, np.uint8).reshape(len(node_sets), -1)
        mask_bits = np.unpackbits(mask_bytes, axis=1, count=node_count, bitorder="little")
        inside = mask_bits.astype(float)
        outside = 1 - inside
        # Unlike `@`, einsum starts no threads, which cost more than these small products.
        outbound_bps = (np.einsum("sa,ab->sb", inside, self._rates_bps) * outside).sum(axis=1)
        inbound_bps = (np.einsum("sa,ab->sb", outside, self._rates_bps) * inside).sum(axis=1)
        demand_bps = np.maximum(outbound_bps, inbound_bps)

        crossing = inside[:, self._a_ends] != inside[:, self._b_ends]
        awake = crossing & np.array([link not in asleep for link in self._links], bool)
        available_bps = (awake * list(self._max_load_bps.values())).sum(axis=1)
        protected = np.zeros(len(node_sets), bool)
        if self._problem.limits.survives_link:
            exempt = self._problem.all_awake_forest.bridges | self._problem.given_up
            is_exempt = np.array([link in exempt for link in self._links], bool)
            protected = ~(crossing & is_exempt).any(axis=1)
            # The traffic must also fit after the largest link across the boundary has failed.
            capacities_bps = awake * [link.capacity_bps * ROUNDING_MARGIN for link in self._links]
            surviving_bps = capacities_bps.sum(axis=1) - capacities_bps.max(axis=1, initial=0)
            available_bps = np.where(
                protected, np.minimum(available_bps, surviving_bps), available_bps
            )

        violated = ((available_bps < demand_bps) | (available_bps == 0)) & crossing.any(axis=1)
        rows = sorted(np.flatnonzero(violated), key=lambda i: available_bps[i] - demand_bps[i])
        for row in rows:
            links = list(itertools.compress(self._links, crossing[row]))
            yield from self._boundary_cuts(
                links, float(demand_bps[row]), bool(protected[row]), asleep
            )

    def _boundary_cuts(
        self, links: list[Link], demand_bps: float, protected: bool, asleep: frozenset[Link]
    ) -> Iterator[Cut]:
        """Yield the constraints under which the links across one boundary can carry its traffic.

        The first is on the number of awake links. If the links differ in size, the others are on
        their capacity. A `protected` boundary must also survive the failure of one link.
        """
        max_loads_bps = {link: self._max_load_bps[link] for link in links}
        min_links = _links_needed(sorted(max_loads_bps.values(), reverse=True), demand_bps)
        scenarios = [max_loads_bps]
        if protected:
            capacities_bps = {link: link.capacity_bps * ROUNDING_MARGIN for link in links}
            surviving_bps = sorted(capacities_bps.values(), reverse=True)[1:]
            min_links = max(min_links, 1 + _links_needed(surviving_bps, demand_bps))
            largest_awake = max(links, key=lambda link: (link not in asleep, link.capacity_bps))
            del capacities_bps[largest_awake]
            scenarios.append(capacities_bps)
        yield Cut(dict.fromkeys(links, 1.0), min_links)
        if demand_bps and len(set(max_loads_bps.values())) > 1:
            for limits_bps in scenarios:
                shares = {link: min(1.0, bps / demand_bps) for link, bps in limits_bps.items()}
                yield Cut(shares, 1.0)

    def _stretch_cuts(self, asleep: frozenset[Link]) -> Iterator[Cut]:
        """Yield a constraint for each demand whose shortest awake path exceeds `max_stretch`.

        It says that at least one sleeping link that lies on a short enough path must wake.
        """
        problem = self._problem
        network = problem.network
        view = OspfView(network, asleep | problem.failed)
        awake_costs = [math.inf if arc.link in view.without else arc.cost for arc in network.arcs]
        for demand in problem.demands:
            max_cost = problem.max_path_cost(*demand.pair)
            if view.tree(demand.target).distance.get(demand.source, math.inf) > max_cost:
                # Up to the first link that has to wake, such a path is awake already.
                from_source = shortest_path_tree(
                    demand.source, network.arcs_from, awake_costs, controllers=()
                ).distance
                to_target = problem.all_awake_view.tree(demand.target).distance
                shortcuts = {}
                for link in asleep:
                    for arc in network.arcs_of(link):
                        cost = from_source.get(arc.source, math.inf) + arc.cost
                        if cost + to_target.get(arc.target, math.inf) <= max_cost:
                            shortcuts[link] = 1.0
                yield Cut(shortcuts, 1.0)


def _links_needed(capacities_bps: Sequence[float], demand_bps: float) -> int:
    """Return how many links, taken in this order, are needed to carry the demand.

    The result is at least 1. If all the links together are too small, it is their number plus 1.
    """
    return 1 + sum(total < demand_bps for total in itertools.accumulate(capacities_bps))
