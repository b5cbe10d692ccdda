"""Finds a network's components, bridges and small graph cuts from a spanning forest."""

import itertools
from collections.abc import Collection, Iterator

from orchestrator.model.network import Arc, Link, Network


class SpanningForest:
    """A spanning forest of the links that are not `down`.

    Each link outside the forest closes one fundamental cycle. A set of links is a graph cut exactly
    if every fundamental cycle contains an even number of them. Sets of nodes, and sets of cycles,
    are bit masks, so a set of links is a cut if the XOR of their cycle masks is 0.
    """

    def __init__(self, network: Network, down: Collection[Link]) -> None:
        subtree = {name: 1 << index for index, name in enumerate(network.names)}
        roots, tree_arcs = _breadth_first_forest(network, down)
        tree_links = {arc.link for arc in tree_arcs}
        self._cycles: dict[Link, int] = {}
        """For each link, the fundamental cycles that contain it."""
        self._subtree: dict[Link, int] = {}
        """For each link, the nodes below it in the forest. The XOR over a cut gives one side."""
        cycles_leaving = dict.fromkeys(network.names, 0)
        for link in network.links:
            if link not in down and link not in tree_links:
                cycle = 1 << link.index
                self._cycles[link] = cycle
                self._subtree[link] = 0
                cycles_leaving[link.a] ^= cycle
                cycles_leaving[link.b] ^= cycle
        # From the leaves up. A tree link is on each cycle that leaves the subtree below the link.
        for arc in reversed(tree_arcs):
            self._cycles[arc.link] = cycles_leaving[arc.target]
            self._subtree[arc.link] = subtree[arc.target]
            cycles_leaving[arc.source] ^= cycles_leaving[arc.target]
            subtree[arc.source] |= subtree[arc.target]
        self.components = [subtree[root] for root in roots]
        """The nodes of each connected component, as a bit mask."""
        self.bridges = frozenset(link for link, cycles in self._cycles.items() if not cycles)

    def small_cuts(self) -> Iterator[int]:
        """Yield the nodes on one side of each cut of at most three links, fewest links first."""
        yield from self.components
        subtrees_by_cycles: dict[int, list[int]] = {}
        for link, cycles in self._cycles.items():
            subtrees_by_cycles.setdefault(cycles, []).append(self._subtree[link])
        # One link is a cut if it is on no cycle.
        yield from subtrees_by_cycles.pop(0, ())
        # Two links are a cut if they are on the same cycles.
        for subtrees in subtrees_by_cycles.values():
            yield from (a ^ b for a, b in itertools.combinations(subtrees, 2))
        # Three links are a cut if their cycles cancel. The order lists each triple only once.
        for first, second in itertools.combinations(sorted(subtrees_by_cycles), 2):
            third = first ^ second
            if third > second and third in subtrees_by_cycles:
                triples = itertools.product(
                    subtrees_by_cycles[first], subtrees_by_cycles[second], subtrees_by_cycles[third]
                )
                yield from (a ^ b ^ c for a, b, c in triples)


def _breadth_first_forest(network: Network, down: Collection[Link]) -> tuple[list[str], list[Arc]]:
    """Return the roots of a spanning forest, and its arcs from parent to child, parents first."""
    roots = []
    tree_arcs = []
    seen = set()
    for root in network.names:
        if root in seen:
            continue
        roots.append(root)
        seen.add(root)
        queue = [root]
        for node in queue:
            for arc in network.arcs_from(node):
                if arc.target not in seen and arc.link not in down:
                    seen.add(arc.target)
                    queue.append(arc.target)
                    tree_arcs.append(arc)
    return roots, tree_arcs
