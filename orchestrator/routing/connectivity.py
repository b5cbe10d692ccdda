"""Finds what stays connected after each of a list of failures, and which links that depends on.

The loops are compiled by Numba, which is slow to import: import this module only where needed.
"""

import numba
import numpy as np
from numpy.typing import NDArray

from orchestrator.model.network import Network
from orchestrator.routing.forwarding import LinkSets

_Ints = NDArray[np.int64]
_Mask = NDArray[np.bool_]
_Adjacency = tuple[_Ints, _Ints, _Ints]
"""Where each node's entries start, and each entry's link and neighbour."""


class Connectivity:
    """The components of a network after each failure. Masks are by link index."""

    def __init__(self, network: Network, failures: LinkSets) -> None:
        index = {name: position for position, name in enumerate(network.names)}
        by_node = [network.arcs_from(name) for name in network.names]
        self._adjacency = (
            np.cumsum([0, *map(len, by_node)], dtype=np.int64),
            np.array([arc.link.index for arcs in by_node for arc in arcs], np.int64),
            np.array([index[arc.target] for arcs in by_node for arc in arcs], np.int64),
        )
        self._failures = failures.starts, failures.arcs // 2
        self._random_labels = np.random.default_rng(0).integers(1, 1 << 63, len(network.links))

    def components(self, is_down: _Mask) -> _Ints:
        """Return, by failure and then by node, the lowest index of a node that it still reaches."""
        components: _Ints = _components(self._adjacency, *self._failures, is_down)
        return components

    def essential(self, is_down: _Mask) -> _Mask:
        """Return the links that are a bridge after some failure, and so must stay up."""
        labels = _cut_labels(self._adjacency, is_down, self._random_labels)
        is_bridge: _Mask = _bridges(labels, *self._failures, is_down)
        return is_bridge


@numba.njit(cache=True, nogil=True)  # type: ignore[untyped-decorator,unused-ignore]
def _spanning_forest(adjacency: _Adjacency, is_down: _Mask) -> tuple[_Ints, _Ints, _Ints]:
    """Search breadth first. Return the nodes in order, and each one's root and uplink."""
    first, links, neighbours = adjacency
    node_count = len(first) - 1
    order = np.empty(node_count, np.int64)
    roots = np.full(node_count, -1, np.int64)
    uplinks = roots.copy()
    visited, found = 0, 0
    for root in range(node_count):
        if roots[root] < 0:
            roots[root] = order[found] = root
            found += 1
        while visited < found:
            node = order[visited]
            visited += 1
            for position in range(first[node], first[node + 1]):
                link, neighbour = links[position], neighbours[position]
                if roots[neighbour] < 0 and not is_down[link]:
                    roots[neighbour], uplinks[neighbour] = root, link
                    order[found] = neighbour
                    found += 1
    return order, roots, uplinks


@numba.njit(cache=True, nogil=True)  # type: ignore[untyped-decorator,unused-ignore]
def _components(adjacency: _Adjacency, starts: _Ints, failed: _Ints, is_down: _Mask) -> _Ints:
    components = np.empty((len(starts) - 1, len(adjacency[0]) - 1), np.int64)
    for failure in range(len(components)):
        is_out = is_down.copy()
        for index in range(starts[failure], starts[failure + 1]):
            is_out[failed[index]] = True
        roots = _spanning_forest(adjacency, is_out)[1]
        for node in range(len(roots)):
            components[failure, node] = roots[node]
    return components


@numba.njit(cache=True, nogil=True)  # type: ignore[untyped-decorator,unused-ignore]
def _cut_labels(adjacency: _Adjacency, is_down: _Mask, random_labels: _Ints) -> _Ints:
    """Label the links so that the labels of a cut XOR to 0 (Pritchard and Thurimella, 2011).

    Any other set of links does so with a chance of 2^-63, which could only keep a link awake.
    """
    first, links, _ = adjacency
    order, _roots, uplinks = _spanning_forest(adjacency, is_down)
    labels = random_labels.copy()
    for link in range(len(labels)):
        if is_down[link]:
            labels[link] = 0
    # From the leaves up, each uplink gets the label that makes its node's links XOR to 0.
    for node in order[::-1]:
        if uplinks[node] >= 0:
            total = 0
            for position in range(first[node], first[node + 1]):
                total ^= labels[links[position]]
            labels[uplinks[node]] ^= total
    return labels


@numba.njit(cache=True, nogil=True)  # type: ignore[untyped-decorator,unused-ignore]
def _bridges(labels: _Ints, starts: _Ints, failed: _Ints, is_down: _Mask) -> _Mask:
    """Mark each link that forms a cut with some links of one failure, by Gaussian elimination."""
    is_bridge = np.zeros(len(labels), np.bool_)
    remainders = labels.copy()
    for failure in range(len(starts) - 1):
        lost = failed[starts[failure] : starts[failure + 1]]
        for link in range(len(labels)):
            remainders[link] = labels[link]
        for lost_link in lost:
            pivot = remainders[lost_link]
            for link in range(len(labels)):
                remainders[link] = min(remainders[link], remainders[link] ^ pivot)
        for lost_link in lost:
            remainders[lost_link] = 1  # A link that has failed is no bridge.
        for link in range(len(labels)):
            is_bridge[link] |= remainders[link] == 0 and not is_down[link]
    return is_bridge
