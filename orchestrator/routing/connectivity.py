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


class Connectivity:
    """The components of a network after each failure. Masks are by link index."""

    def __init__(self, network: Network, failures: LinkSets) -> None:
        index = {name: position for position, name in enumerate(network.names)}
        by_node = [network.arcs_from(name) for name in network.names]
        self._arrays = (
            np.cumsum([0, *map(len, by_node)], dtype=np.int64),
            np.array([arc.link.index for arcs in by_node for arc in arcs], np.int64),
            np.array([index[arc.target] for arcs in by_node for arc in arcs], np.int64),
            failures.starts,
            failures.arcs // 2,
        )

    def components(self, is_down: _Mask) -> _Ints:
        """Return, by failure and then by node, the lowest index of a node that it still reaches."""
        components: _Ints = _search(*self._arrays, is_down, False)[0]
        return components

    def essential(self, is_down: _Mask) -> _Mask:
        """Return the links that are a bridge after some failure, and so must stay up.

        The first failure must be the empty one.
        """
        is_bridge: _Mask = _search(*self._arrays, is_down, True)[1]
        return is_bridge


@numba.njit(cache=True, nogil=True)  # type: ignore[untyped-decorator,unused-ignore]
def _search(
    first: _Ints,
    links: _Ints,
    neighbours: _Ints,
    starts: _Ints,
    failed: _Ints,
    is_down: _Mask,
    skips_harmless: bool,
) -> tuple[_Ints, _Mask]:
    """Run Tarjan's depth-first search for bridges once for each failure."""
    node_count = len(first) - 1
    components = np.empty((len(starts) - 1, node_count), np.int64)
    is_bridge = np.zeros(len(is_down), np.bool_)
    is_out = is_down.copy()
    entered = np.empty(node_count, np.int64)
    lowest = np.empty(node_count, np.int64)
    via = np.empty(node_count, np.int64)
    cursor = np.empty(node_count, np.int64)
    stack = np.empty(node_count, np.int64)
    for failure in range(len(components)):
        is_harmless = failure > 0
        for index in range(starts[failure], starts[failure + 1]):
            is_harmless &= is_down[failed[index]]
            is_out[failed[index]] = True
        if is_harmless and skips_harmless:
            continue
        for node in range(node_count):
            entered[node] = -1
            cursor[node] = first[node]
        count = 0
        for root in range(node_count):
            if entered[root] >= 0:
                continue
            depth, stack[0], via[root] = 0, root, -1
            while depth >= 0:
                node = stack[depth]
                if entered[node] < 0:
                    entered[node] = lowest[node] = count
                    components[failure, node] = root
                    count += 1
                if cursor[node] == first[node + 1]:
                    depth -= 1
                    if depth >= 0:
                        is_bridge[via[node]] |= lowest[node] == entered[node]
                        lowest[stack[depth]] = min(lowest[stack[depth]], lowest[node])
                    continue
                link, neighbour = links[cursor[node]], neighbours[cursor[node]]
                cursor[node] += 1
                if is_out[link] or link == via[node]:
                    continue
                if entered[neighbour] >= 0:
                    lowest[node] = min(lowest[node], entered[neighbour])
                else:
                    depth += 1
                    stack[depth], via[neighbour] = neighbour, link
        for index in range(starts[failure], starts[failure + 1]):
            is_out[failed[index]] = is_down[failed[index]]
    return components, is_bridge
