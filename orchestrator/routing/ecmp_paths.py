"""Describes split traffic as weighted paths, for what depends on a packet's whole path.

Loads need no paths, but a packet's delay, and its chance to pass several full queues, do.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

from orchestrator.model.network import Arc

_MAX_LISTED_PATHS = 64
_MIN_SHARE = 1e-12


class WeightedPath(NamedTuple):
    """A path, and the share of the traffic that takes it."""

    arcs: tuple[Arc, ...]
    share: float


def weighted_paths(source: str, next_hops: Callable[[str], Sequence[Arc]]) -> list[WeightedPath]:
    """Follow traffic that each node splits evenly over its next hops, to the nodes that have none.

    Up to 64 paths are listed exactly. If there are more, a subset stands for them: it puts the
    same share on every arc, and it includes the path with the longest delay.
    """
    next_hops = cache(next_hops)
    order = _topological_order(source, next_hops)
    path_counts: dict[str, int] = {}
    for node in reversed(order):
        path_counts[node] = sum(path_counts[arc.target] for arc in next_hops(node)) or 1
    if path_counts[source] > _MAX_LISTED_PATHS:
        return _decompose(order, next_hops)

    paths = []
    unfinished = [WeightedPath((), 1.0)]
    while unfinished:
        path = unfinished.pop()
        arcs = next_hops(path.arcs[-1].target if path.arcs else source)
        unfinished += [WeightedPath((*path.arcs, arc), path.share / len(arcs)) for arc in arcs]
        if not arcs:
            paths.append(path)
    return paths


def _topological_order(source: str, next_hops: Callable[[str], Sequence[Arc]]) -> list[str]:
    """Return the nodes that the traffic reaches, each one before all its next hops."""
    arcs_in = {source: 0}
    reached = [source]
    for node in reached:
        for arc in next_hops(node):
            if arc.target not in arcs_in:
                reached.append(arc.target)
            arcs_in[arc.target] = arcs_in.get(arc.target, 0) + 1
    order = [source]
    for node in order:
        for arc in next_hops(node):
            arcs_in[arc.target] -= 1
            if not arcs_in[arc.target]:
                order.append(arc.target)
    return order


def _decompose(order: list[str], next_hops: Callable[[str], Sequence[Arc]]) -> list[WeightedPath]:
    """Remove the slowest path from the arcs' shares until none is left. Each empties an arc."""
    source = order[0]
    inflows = dict.fromkeys(order, 0.0) | {source: 1.0}
    remaining: dict[Arc, float] = {}
    for node in order:
        for arc in next_hops(node):
            remaining[arc] = inflows[node] / len(next_hops(node))
            inflows[arc.target] += remaining[arc]

    longest_s: dict[str, float] = {}
    slowest_first: dict[str, list[Arc]] = {}
    for node in reversed(order):
        delays_s = {arc: arc.link.delay_s + longest_s[arc.target] for arc in next_hops(node)}
        slowest_first[node] = sorted(delays_s, key=delays_s.__getitem__, reverse=True)
        longest_s[node] = max(delays_s.values(), default=0.0)

    paths = []
    while slowest_first[source]:
        arcs = []
        node = source
        while slowest_first[node]:
            arcs.append(slowest_first[node][0])
            node = arcs[-1].target
        share = min(remaining[arc] for arc in arcs)
        for arc in arcs:
            remaining[arc] -= share
            if remaining[arc] <= _MIN_SHARE:
                del slowest_first[arc.source][0]
        # A path that stops at a node with next hops is left over from rounding errors.
        if not next_hops(node):
            paths.append(WeightedPath(tuple(arcs), share))
    return paths
