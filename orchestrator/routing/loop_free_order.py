"""Finds an order in which links can wake and sleep without microloops while OSPF reconverges."""

import itertools
from collections.abc import Iterator

from orchestrator.model.demand import Matrix
from orchestrator.model.network import Link, Network
from orchestrator.routing.shortest_paths import OspfView

_LinkSet = frozenset[Link]

_MAX_SEARCH_STEPS = 400
_MAX_LINKS_FOR_ALL_SUBSETS = 4
"""With more links than this to wake, a step wakes either one of them or all of them."""
_MAX_LINKS_IN_SAFE_STEP = 5
"""Each router may have heard of any subset of a step's links, and every subset is checked."""


def find_loop_free_order(
    network: Network, down_before: _LinkSet, down_after: _LinkSet, demands: Matrix
) -> list[_LinkSet]:
    """Split a change into loop-free steps, and return the links that are down after each step.

    The last set is `down_after`. Links wake before others sleep. At no step can the old and new
    next hops to a destination form a cycle, whichever nodes update first. If no such order is
    found, the waking or the sleeping is a single step, and `is_loop_free` is false for the result.
    """
    search = _StepSearch(network, demands)
    always_down = down_before & down_after
    waking = search.wake_order(down_before, always_down)
    # A step is as safe in one direction as in the other, so links sleep in the reverse of an order
    # in which they could wake.
    sleeping_reversed = search.wake_order(down_after, always_down)
    if (waking is None or sleeping_reversed is None) and search.is_safe(down_before, down_after):
        return [down_after]
    waking = waking or [down_before, always_down]
    sleeping_reversed = sleeping_reversed or [down_after, always_down]
    states = [*waking, *reversed(sleeping_reversed)]
    return [after for before, after in itertools.pairwise(states) if after != before]


def is_loop_free(
    network: Network, down_before: _LinkSet, stages: list[_LinkSet], demands: Matrix
) -> bool:
    """Return whether no step from `down_before` through the stages can cause a transient loop."""
    search = _StepSearch(network, demands)
    steps = itertools.pairwise([down_before, *stages])
    return all(search.is_safe(before, after) for before, after in steps)


class _StepSearch:
    """Checks and searches for loop-free steps between states, which are sets of down links."""

    def __init__(self, network: Network, demands: Matrix) -> None:
        self._network = network
        self._targets = list(dict.fromkeys(demand.target for demand in demands))
        self._views: dict[_LinkSet, OspfView] = {}
        self._hops: dict[tuple[_LinkSet, str], set[tuple[str, str]]] = {}

    def is_safe(self, before: _LinkSet, after: _LinkSet) -> bool:
        """Return whether the step is loop-free for every destination that has traffic."""
        changed = sorted(before ^ after, key=lambda link: link.index)
        if len(changed) > _MAX_LINKS_IN_SAFE_STEP or self._can_loop([before, after]):
            return False
        sizes = range(len(changed) + 1)
        subsets = (subset for size in sizes for subset in itertools.combinations(changed, size))
        return len(changed) < 2 or not self._can_loop([before ^ set(part) for part in subsets])

    def wake_order(self, start: _LinkSet, goal: _LinkSet) -> list[_LinkSet] | None:
        """Return the states along safe steps from `start` to its subset `goal`, if any are found.

        The search is depth-first. It starts from the state with the fewest links up, since that is
        where it tends to fail.
        """
        stack = [(start, _next_states(start, goal))]
        seen = {start}
        for _ in range(_MAX_SEARCH_STEPS):
            if not stack:
                break
            state, successors = stack[-1]
            if state == goal:
                return self._merge_steps([state for state, _ in stack])
            successor = next((other for other in successors if other not in seen), None)
            if successor is None:
                stack.pop()
            elif self.is_safe(state, successor):
                seen.add(successor)
                stack.append((successor, _next_states(successor, goal)))
        return None

    def _merge_steps(self, states: list[_LinkSet]) -> list[_LinkSet]:
        """Drop intermediate states by always taking the furthest state that is one safe step on."""
        kept = [states[0]]
        while kept[-1] != states[-1]:
            furthest = next(state for state in reversed(states) if self.is_safe(kept[-1], state))
            kept.append(furthest)
        return kept

    def _can_loop(self, states: list[_LinkSet]) -> bool:
        """Return whether a packet can loop if each router forwards by any one of these states."""
        return any(
            _has_cycle(set().union(*(self._next_hops(down, target) for down in states)))
            for target in self._targets
        )

    def _next_hops(self, down: _LinkSet, target: str) -> set[tuple[str, str]]:
        if down not in self._views:
            self._views[down] = OspfView(self._network, down)
        if (down, target) not in self._hops:
            view = self._views[down]
            arcs = (arc for node in self._network.names for arc in view.next_hops(node, target))
            self._hops[down, target] = {(arc.source, arc.target) for arc in arcs}
        return self._hops[down, target]


def _next_states(down: _LinkSet, goal: _LinkSet) -> Iterator[_LinkSet]:
    """Yield the states to try next: the goal itself, and then those with only some links woken."""
    yield goal
    links = sorted(down - goal, key=lambda link: link.index)
    max_woken = len(links) - 1 if len(links) <= _MAX_LINKS_FOR_ALL_SUBSETS else 1
    for count in range(1, max_woken + 1):
        for woken in itertools.combinations(links, count):
            yield down.difference(woken)


def _has_cycle(hops: set[tuple[str, str]]) -> bool:
    """Return whether these pairs of a node and its next hop contain a cycle.

    This is Kahn's topological sort: nodes that are no other node's next hop are removed one by one,
    and any that remain are on a cycle or downstream of one.
    """
    next_hops: dict[str, list[str]] = {node: [] for hop in hops for node in hop}
    in_degree = dict.fromkeys(next_hops, 0)
    for node, next_hop in hops:
        next_hops[node].append(next_hop)
        in_degree[next_hop] += 1
    removed = [node for node, degree in in_degree.items() if not degree]
    for node in removed:
        for next_hop in next_hops[node]:
            in_degree[next_hop] -= 1
            if not in_degree[next_hop]:
                removed.append(next_hop)
    return len(removed) < len(next_hops)
