"""IGP forwarding with ECMP: shortest paths, and the load that they put on each arc.

Each router splits the traffic for a destination evenly over its equal-cost next hops. Loads are
computed hop by hop, so the time does not depend on the number of paths. The loops are compiled by
Numba, which is slow to import: import this module only where it is needed.
"""

import copy
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray

from orchestrator.model.demand import Demand, Matrix
from orchestrator.model.network import Arc, Link, Network

_Floats = NDArray[np.float64]
_Ints = NDArray[np.int64]

_UNREACHABLE = 1 << 60
_NODE_BITS = 20
"""A heap entry is a distance in its high bits and a node in these low ones."""


class _Graph(NamedTuple):
    """A network as arrays. Arc `i ^ 1` is the reverse of arc `i`."""

    first: _Ints
    """The arcs out of node `n` are `outgoing[first[n] : first[n + 1]]`, in order of index."""
    outgoing: _Ints
    heads: _Ints
    """The node that each arc leads to."""
    costs: _Ints
    """`_UNREACHABLE` for an arc that is down."""
    max_paths: int

    @classmethod
    def of(cls, network: Network, node_index: Mapping[str, int], costs: _Ints) -> "_Graph":
        by_node = [network.arcs_from(name) for name in network.names]
        return cls(
            first=np.cumsum([0, *map(len, by_node)], dtype=np.int64),
            outgoing=np.array([arc.index for arcs in by_node for arc in arcs], np.int64),
            heads=np.array([node_index[arc.target] for arc in network.arcs], np.int64),
            costs=costs,
            max_paths=network.max_paths,
        )


class LinkSets(NamedTuple):
    """Sets of links as arrays. The arcs of set `i` are `arcs[starts[i] : starts[i + 1]]`."""

    starts: _Ints
    arcs: _Ints

    @classmethod
    def of(cls, sets: Sequence[Collection[Link]]) -> "LinkSets":
        by_set = [_arc_indices(links) for links in sets]
        starts = np.cumsum([0, *map(len, by_set)], dtype=np.int64)
        return cls(starts, np.array([index for arcs in by_set for index in arcs], np.int64))


class Forwarding:
    """The forwarding state of all routers, once the IGP has converged without the links `down`.

    A router with more equal-cost next hops than `network.max_paths` uses its first links, as FRR
    does. Traffic to an unreachable destination loads no arc.
    """

    def __init__(
        self,
        network: Network,
        down: Collection[Link] = (),
        other_costs: Mapping[Arc, int] | None = None,
    ) -> None:
        self._network = network
        self._node_index = {name: index for index, name in enumerate(network.names)}
        self._costs = np.array([arc.cost for arc in network.arcs], np.int64)
        for arc, cost in (other_costs or {}).items():
            self._costs[arc.index] = cost
        costs = self._costs.copy()
        costs[_arc_indices(down)] = _UNREACHABLE
        self._graph = _Graph.of(network, self._node_index, costs)
        # Both are indexed by destination first. The order lists the nodes, nearest first.
        self._distances, self._orders = _all_shortest_paths(self._graph)

    def with_down(self, is_down: NDArray[np.bool_]) -> "Forwarding":
        """Return the state with other links down, given by link index. A search needs this fast."""
        other = copy.copy(self)
        costs = np.where(is_down.repeat(2), _UNREACHABLE, self._costs)
        other._graph = self._graph._replace(costs=costs)
        other._distances, other._orders = _all_shortest_paths(other._graph)
        return other

    def path_costs(self) -> _Floats:
        """Return the shortest paths' costs by target and then by source, infinite if cut off."""
        return np.where(self._distances == _UNREACHABLE, np.inf, self._distances)

    def longest_paths(self, arc_lengths: _Floats) -> _Floats:
        """Return the length of the longest ECMP path, by target and then by source, or 0."""
        lengths: _Floats = _longest_paths(self._graph, self._distances, self._orders, arc_lengths)
        return lengths

    def next_hops(self, node: str, target: str) -> list[Arc]:
        """Return the arcs in the node's FIB entry for the target."""
        distances = self._distances[self._node_index[target]]
        index, costs = self._node_index, self._graph.costs
        if distances[index[node]] == _UNREACHABLE:
            return []
        arcs = [
            arc
            for arc in self._network.arcs_from(node)
            if costs[arc.index] + distances[index[arc.target]] == distances[index[node]]
        ]
        return arcs[: self._network.max_paths]

    def shares(self, source: str, target: str) -> tuple[tuple[Arc, float], ...]:
        """Return each arc that carries traffic from source to target, with its share of it."""
        destination = self._node_index[target]
        inflows = np.zeros(len(self._node_index))
        inflows[self._node_index[source]] = 1.0
        loads = np.zeros(len(self._network.arcs))
        _spread(
            self._graph, self._distances[destination], self._orders[destination], inflows, loads
        )
        used = np.flatnonzero(loads).tolist()
        arcs = [self._network.arcs[index] for index in used]
        return tuple(zip(arcs, loads[used].tolist(), strict=True))

    def rate_matrix(self, demands: Matrix) -> _Floats:
        """Return the demands' rates in bit/s, by target and then by source."""
        rates = np.zeros(self._distances.shape)
        for demand in demands:
            target, source = self._node_index[demand.target], self._node_index[demand.source]
            rates[target, source] += demand.rate_bps
        return rates

    def loads(self, rates: _Floats) -> _Floats:
        """Return each arc's load for a `rate_matrix`."""
        loads: _Floats = _all_loads(self._graph, self._distances, self._orders, rates)
        return loads

    def loads_after_failures(self, rates: _Floats, failures: Sequence[Collection[Link]]) -> _Floats:
        """Return a row of arc loads for each set of links that fail together.

        Only the destinations whose traffic crossed a failed link are routed again, and for those
        only the routers that lost all their shortest paths run SPF again.
        """
        chosen = np.arange(len(failures), dtype=np.int64)
        return self.loads_after_chosen(rates, LinkSets.of(failures), chosen)

    def loads_after_chosen(self, rates: _Floats, failures: LinkSets, chosen: _Ints) -> _Floats:
        """Return `loads_after_failures` for the failures that have the `chosen` indices."""
        # The kernel changes the costs while it runs, and other threads may be reading them.
        graph = self._graph._replace(costs=self._graph.costs.copy())
        loads: _Floats = _loads_after_failures(
            graph, self._distances, self._orders, rates, failures, chosen
        )
        return np.maximum(loads, 0.0, out=loads)


def loads_target_by_target(network: Network, matrices: Iterable[Matrix]) -> Iterator[list[float]]:
    """Yield each matrix's arc loads. SPF runs only for its targets, and no result is kept."""
    node_index = {name: index for index, name in enumerate(network.names)}
    graph = _Graph.of(network, node_index, np.array([arc.cost for arc in network.arcs], np.int64))
    for matrix in matrices:
        by_target: dict[str, list[Demand]] = {}
        for demand in matrix:
            by_target.setdefault(demand.target, []).append(demand)
        loads = np.zeros(len(network.arcs))
        for target, demands in by_target.items():
            inflows = np.zeros(len(node_index))
            for demand in demands:
                inflows[node_index[demand.source]] += demand.rate_bps
            _add_loads_to_target(graph, node_index[target], inflows, loads)
        yield loads.tolist()


def _arc_indices(links: Collection[Link]) -> list[int]:
    return [2 * link.index + direction for link in links for direction in (0, 1)]


@numba.njit(cache=True, nogil=True)  # type: ignore[untyped-decorator,unused-ignore]
def _all_shortest_paths(graph: _Graph) -> tuple[_Ints, _Ints]:
    """Run Dijkstra's algorithm towards every node. Each order is padded with -1."""
    node_count = len(graph.first) - 1
    distances = np.full((node_count, node_count), _UNREACHABLE, np.int64)
    orders = np.full((node_count, node_count), -1, np.int64)
    heap = np.empty(len(graph.heads) + node_count, np.int64)
    for target in range(node_count):
        distances[target, target] = 0
        heap[0] = target
        _run_dijkstra(graph, distances[target], heap, 1, orders[target])
    return distances, orders


@numba.njit(cache=True, nogil=True)  # type: ignore[untyped-decorator,unused-ignore]
def _add_loads_to_target(graph: _Graph, target: int, inflows: _Floats, loads: _Floats) -> None:
    distance = np.full(len(inflows), _UNREACHABLE, np.int64)
    order = np.full(len(inflows), -1, np.int64)
    heap = np.empty(len(graph.heads) + len(inflows), np.int64)
    distance[target] = 0
    heap[0] = target
    _run_dijkstra(graph, distance, heap, 1, order)
    _spread(graph, distance, order, inflows, loads)


@numba.njit(cache=True, nogil=True)  # type: ignore[untyped-decorator,unused-ignore]
def _all_loads(graph: _Graph, distances: _Ints, orders: _Ints, rates: _Floats) -> _Floats:
    loads = np.zeros(len(graph.heads))
    for target in range(len(rates)):
        _spread(graph, distances[target], orders[target], rates[target].copy(), loads)
    return loads


@numba.njit(cache=True, nogil=True)  # type: ignore[untyped-decorator,unused-ignore]
def _longest_paths(graph: _Graph, distances: _Ints, orders: _Ints, lengths: _Floats) -> _Floats:
    first, outgoing, heads, costs, max_paths = graph
    longest = np.zeros(distances.shape)
    for target in range(len(distances)):
        distance, row = distances[target], longest[target]
        for node in orders[target, 1:]:
            if node < 0:
                break
            count = 0
            for position in range(first[node], first[node + 1]):
                arc = outgoing[position]
                if costs[arc] + distance[heads[arc]] == distance[node] and count < max_paths:
                    row[node] = max(row[node], lengths[arc] + row[heads[arc]])
                    count += 1
    return longest


@numba.njit(cache=True, nogil=True)  # type: ignore[untyped-decorator,unused-ignore]
def _loads_after_failures(
    graph: _Graph,
    distances: _Ints,
    orders: _Ints,
    rates: _Floats,
    failures: LinkSets,
    chosen: _Ints,
) -> _Floats:
    first, outgoing, heads, costs, _ = graph
    starts, failed = failures
    node_count = len(rates)
    loads = np.zeros((len(chosen), len(heads)))
    intact = np.zeros(len(heads))
    intact_costs = costs.copy()
    heap = np.empty(len(heads) + node_count, np.int64)
    lost_next_hop = np.zeros(node_count, np.bool_)
    distance = np.empty(node_count, np.int64)
    differences = np.zeros(node_count)
    for target in range(node_count):
        before = np.zeros(len(heads))
        _spread(graph, distances[target], orders[target], rates[target].copy(), before)
        for arc in range(len(heads)):
            intact[arc] += before[arc]
        for row in range(len(chosen)):
            start, end = starts[chosen[row]], starts[chosen[row] + 1]
            is_affected = False
            for index in range(start, end):
                is_affected |= before[failed[index]] > 0
            if not is_affected:
                continue
            for node in range(node_count):
                lost_next_hop[node] = False
                distance[node] = distances[target, node]
                differences[node] = 0.0
            for index in range(start, end):
                lost_next_hop[heads[failed[index]]] = True
                costs[failed[index]] = _UNREACHABLE
            order = _update_shortest_paths(graph, distance, orders[target], lost_next_hop, heap)

            # Take back what those nodes forwarded, and forward it anew. The other nodes keep
            # their next hops, and so pass on only the difference.
            for node in range(node_count):
                if lost_next_hop[node]:
                    for position in range(first[node], first[node + 1]):
                        arc = outgoing[position]
                        loads[row, arc] -= before[arc]
                        differences[node] += before[arc]
                        differences[heads[arc]] -= before[arc]
            _spread(graph, distance, order, differences, loads[row])
            for index in range(start, end):
                costs[failed[index]] = intact_costs[failed[index]]
    for row in range(len(chosen)):
        for arc in range(len(heads)):
            loads[row, arc] += intact[arc]
        for index in range(starts[chosen[row]], starts[chosen[row] + 1]):
            loads[row, failed[index]] = 0.0  # Subtraction leaves a rounding error.
    return loads


@numba.njit(cache=True, nogil=True)  # type: ignore[untyped-decorator,unused-ignore]
def _update_shortest_paths(
    graph: _Graph, distance: _Ints, order: _Ints, lost_next_hop: NDArray[np.bool_], heap: _Ints
) -> _Ints:
    """Correct `distance` in place after links have gone down, and return the nodes' new order.

    `lost_next_hop` marks the ends of those links. Each other node that loses one is marked too.
    """
    first, outgoing, heads, costs, _ = graph
    kept = np.empty(len(order), np.int64)
    orphans = np.empty(len(order), np.int64)
    kept[0] = order[0]
    kept_count, orphan_count = 1, 0
    for node in order[1:]:
        if node < 0:
            break
        has_next_hop = not lost_next_hop[node]
        position = first[node]
        while not has_next_hop and position < first[node + 1]:
            arc = outgoing[position]
            has_next_hop = costs[arc] + distance[heads[arc]] == distance[node]
            position += 1
        if has_next_hop:
            kept[kept_count] = node
            kept_count += 1
            continue
        # The nodes that forwarded to this one are further away, and so are still to come.
        for position in range(first[node], first[node + 1]):
            arc = outgoing[position]
            if costs[arc ^ 1] + distance[node] == distance[heads[arc]]:
                lost_next_hop[heads[arc]] = True
        distance[node] = _UNREACHABLE
        orphans[orphan_count] = node
        orphan_count += 1
    if not orphan_count:
        return order

    size = 0
    for node in orphans[:orphan_count]:
        for position in range(first[node], first[node + 1]):
            arc = outgoing[position]
            distance[node] = min(distance[node], costs[arc] + distance[heads[arc]])
        if distance[node] < _UNREACHABLE:
            size = _push(heap, size, (distance[node] << _NODE_BITS) | node)
    moved_count = _run_dijkstra(graph, distance, heap, size, orphans)

    # Both lists are sorted by distance, so they merge in one pass.
    merged = np.full(len(order), -1, np.int64)
    next_kept, next_moved = 0, 0
    for position in range(kept_count + moved_count):
        if next_moved == moved_count or (
            next_kept < kept_count and distance[kept[next_kept]] <= distance[orphans[next_moved]]
        ):
            merged[position] = kept[next_kept]
            next_kept += 1
        else:
            merged[position] = orphans[next_moved]
            next_moved += 1
    return merged


@numba.njit(cache=True, nogil=True)  # type: ignore[untyped-decorator,unused-ignore]
def _run_dijkstra(graph: _Graph, distance: _Ints, heap: _Ints, size: int, settled: _Ints) -> int:
    """Search backwards from the nodes on the heap. List them in `settled`, and return the count."""
    first, outgoing, heads, costs, _ = graph
    count = 0
    while size:
        entry = heap[0]
        size = _pop(heap, size)
        node = entry & ((1 << _NODE_BITS) - 1)
        if entry >> _NODE_BITS > distance[node]:
            continue
        settled[count] = node
        count += 1
        for position in range(first[node], first[node + 1]):
            arc = outgoing[position]
            neighbour = heads[arc]
            candidate = distance[node] + costs[arc ^ 1]
            if candidate < distance[neighbour]:
                distance[neighbour] = candidate
                size = _push(heap, size, (candidate << _NODE_BITS) | neighbour)
    return count


@numba.njit(cache=True, nogil=True)  # type: ignore[untyped-decorator,unused-ignore]
def _spread(graph: _Graph, distance: _Ints, order: _Ints, inflows: _Floats, loads: _Floats) -> None:
    """Forward each node's inflow to one destination, furthest node first, and add it to `loads`."""
    first, outgoing, heads, costs, max_paths = graph
    next_hops = np.empty(max_paths, np.int64)
    for rank in range(len(order) - 1, 0, -1):
        node = order[rank]
        if node < 0 or inflows[node] == 0:
            continue
        count = 0
        for position in range(first[node], first[node + 1]):
            arc = outgoing[position]
            if costs[arc] + distance[heads[arc]] == distance[node] and count < max_paths:
                next_hops[count] = arc
                count += 1
        part = inflows[node] / count
        for index in range(count):
            loads[next_hops[index]] += part
            inflows[heads[next_hops[index]]] += part


@numba.njit(cache=True, nogil=True, inline="always")  # type: ignore[untyped-decorator,unused-ignore]
def _push(heap: _Ints, size: int, entry: int) -> int:
    """Add an entry to a binary min-heap, and return its new size."""
    position = size
    while position and heap[(position - 1) >> 1] > entry:
        heap[position] = heap[(position - 1) >> 1]
        position = (position - 1) >> 1
    heap[position] = entry
    return size + 1


@numba.njit(cache=True, nogil=True, inline="always")  # type: ignore[untyped-decorator,unused-ignore]
def _pop(heap: _Ints, size: int) -> int:
    """Remove the smallest entry of a binary min-heap, and return its new size."""
    size -= 1
    last = heap[size]
    position, child = 0, 1
    while child < size:
        if child + 1 < size and heap[child + 1] < heap[child]:
            child += 1
        if last <= heap[child]:
            break
        heap[position] = heap[child]
        position = child
        child = 2 * position + 1
    heap[position] = last
    return size
