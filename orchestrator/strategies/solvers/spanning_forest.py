"""A spanning forest, and the cuts of one, two or three links that can be read from it."""

import itertools
from collections.abc import Collection, Iterator

from orchestrator.model.network import Arc, Link, Network


class SpanningForest:
    """Each link outside the forest closes one cycle. Some links form a cut exactly if every such
    cycle crosses an even number of them. Sets of nodes, and of cycles, are bit masks."""

    def __init__(self, network: Network, down: Collection[Link]) -> None:
        below = {name: 1 << position for position, name in enumerate(network.names)}
        roots, branches = _grow(network, down)
        in_forest = {arc.link for arc in branches}
        self._cycles: dict[Link, int] = {}
        self._side: dict[Link, int] = {}
        leaving = dict.fromkeys(network.names, 0)
        for link in network.links:
            if link not in down and link not in in_forest:
                self._cycles[link], self._side[link] = 1 << link.index, 0
                leaving[link.a] ^= 1 << link.index
                leaving[link.b] ^= 1 << link.index
        for arc in reversed(branches):
            self._cycles[arc.link], self._side[arc.link] = leaving[arc.target], below[arc.target]
            leaving[arc.source] ^= leaving[arc.target]
            below[arc.source] |= below[arc.target]
        self.components = [below[root] for root in roots]
        self.bridges = frozenset(link for link, cycles in self._cycles.items() if not cycles)

    def thin_cuts(self) -> Iterator[int]:
        """One side of each cut of at most three links, the thinnest first."""
        yield from self.components
        in_series: dict[int, list[int]] = {}
        for link, cycles in self._cycles.items():
            in_series.setdefault(cycles, []).append(self._side[link])
        yield from in_series.pop(0, ())
        for sides in in_series.values():
            yield from (a ^ b for a, b in itertools.combinations(sides, 2))
        for first, second in itertools.combinations(sorted(in_series), 2):
            if (third := first ^ second) > second and third in in_series:
                triples = itertools.product(in_series[first], in_series[second], in_series[third])
                yield from (a ^ b ^ c for a, b, c in triples)


def _grow(network: Network, down: Collection[Link]) -> tuple[list[str], list[Arc]]:
    """The roots, and the arcs that lead away from them, parents first."""
    roots, branches, seen = [], [], set()
    for root in network.names:
        if root in seen:
            continue
        roots.append(root)
        seen.add(root)
        reached = [root]
        for node in reached:
            for arc in network.arcs_from(node):
                if arc.target not in seen and arc.link not in down:
                    seen.add(arc.target)
                    reached.append(arc.target)
                    branches.append(arc)
    return roots, branches
