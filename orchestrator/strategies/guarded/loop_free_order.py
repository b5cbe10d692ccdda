"""Orders in which links can wake and sleep without a loop while OSPF reconverges."""

import itertools
from collections.abc import Iterator

from orchestrator.model.demand import Matrix
from orchestrator.model.network import Link, Network
from orchestrator.routing.shortest_paths import OspfView, SpfTree

Down = frozenset[Link]

_MOST_STEPS_TRIED = 400
_FEW_LINKS = 4


def safe_order(
    network: Network, down_before: Down, down_after: Down, demands: Matrix
) -> list[Down]:
    """The sets of links that are down after each step. The last is `down_after`.

    Links wake before others sleep. At no step can the old and new next hops to a destination form
    a cycle, whichever nodes update first. Where no such order is found, the waking or the sleeping
    is one step, and `is_loop_free` is false of the result.
    """
    steps, fewest = _Steps(network, demands), down_before & down_after
    waking, sleeping = steps.chain(down_before, fewest), steps.chain(down_after, fewest)
    if (waking is None or sleeping is None) and steps.is_safe(down_before, down_after):
        return [down_after]
    states = [*(waking or [down_before, fewest]), *reversed(sleeping or [down_after, fewest])]
    return [after for before, after in itertools.pairwise(states) if after != before]


def is_loop_free(network: Network, down_before: Down, stages: list[Down], demands: Matrix) -> bool:
    steps = _Steps(network, demands)
    return all(itertools.starmap(steps.is_safe, itertools.pairwise([down_before, *stages])))


class _Steps:
    def __init__(self, network: Network, demands: Matrix) -> None:
        self._network = network
        self._targets = list(dict.fromkeys(demand.target for demand in demands))
        self._views: dict[Down, OspfView] = {}

    def is_safe(self, before: Down, after: Down) -> bool:
        old, new = self._view(before), self._view(after)
        return not any(_can_loop(old.tree(target), new.tree(target)) for target in self._targets)

    def chain(self, most: Down, fewest: Down) -> list[Down] | None:
        """Safe steps from `most` to its subset `fewest`. A step is as safe one way as the other,
        and the search starts where links are scarce, since that is where it fails."""
        trail, seen = [(most, _wakings(most, fewest))], {most}
        for _ in range(_MOST_STEPS_TRIED):
            if not trail:
                break
            state, choices = trail[-1]
            if state == fewest:
                return self._shortened([state for state, _ in trail])
            following = next((choice for choice in choices if choice not in seen), None)
            if following is None:
                trail.pop()
            elif self.is_safe(state, following):
                seen.add(following)
                trail.append((following, _wakings(following, fewest)))
        return None

    def _shortened(self, states: list[Down]) -> list[Down]:
        kept = [states[0]]
        while kept[-1] != states[-1]:
            kept.append(next(state for state in reversed(states) if self.is_safe(kept[-1], state)))
        return kept

    def _view(self, down: Down) -> OspfView:
        if down not in self._views:
            self._views[down] = OspfView(self._network, down)
        return self._views[down]


def _wakings(down: Down, fewest: Down) -> Iterator[Down]:
    yield fewest
    links = sorted(down - fewest, key=lambda link: link.index)
    for count in range(1, len(links) if len(links) <= _FEW_LINKS else 2):
        yield from map(down.difference, itertools.combinations(links, count))


def _can_loop(old: SpfTree, new: SpfTree) -> bool:
    """Peel off the nodes that nothing points at. Any that remain are on a cycle, or behind one."""
    following: dict[str, list[str]] = {node: [] for node in (*old.distance, *new.distance)}
    pointing = dict.fromkeys(following, 0)
    for arc in (*old.next_arc.values(), *new.next_arc.values()):
        following[arc.source].append(arc.target)
        pointing[arc.target] += 1
    peeled = [node for node, count in pointing.items() if not count]
    for node in peeled:
        for successor in following[node]:
            pointing[successor] -= 1
            if not pointing[successor]:
                peeled.append(successor)
    return len(peeled) < len(following)
