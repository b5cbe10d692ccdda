"""Draws the gravity model's demands, for a lab that gives none, without listing all pairs."""

import bisect
import itertools
import random
from collections.abc import Sequence

from orchestrator.model.network import Network

_MAX_DEMANDS = 5000
_MIN_WEIGHT = 0.1
_MAX_NODES_FOR_ALL_TARGETS = 1000
_LARGE_NETWORK_TARGETS = 250
"""Each target costs one SPF over the whole network, so a larger network gets only this many."""


def gravity_rates(
    network: Network, seed: int, version: int, assumptions: list[str]
) -> dict[tuple[str, str], float]:
    """Draw a gravity matrix: a demand is the product of the random weights of its two nodes.

    The nodes are those with hosts, or all nodes if fewer than two have hosts.
    """
    rng = random.Random(seed)
    names = network.edge if len(network.edge) > 1 else network.names
    weights = {name: _MIN_WEIGHT + rng.expovariate(1) for name in names}
    targets: Sequence[str] = names
    if len(names) > _MAX_NODES_FOR_ALL_TARGETS and version > 1:
        linked = [name for name in names if network.arcs_from(name)]
        targets = rng.sample(linked, min(len(linked), _LARGE_NETWORK_TARGETS))
        assumptions.append(f"The network is large, so demands go to {len(targets)} of its nodes.")
    pairs = _connected_pairs(network, names, targets, rng)
    return {(a, b): weights[a] * weights[b] for a, b in pairs}


def _connected_pairs(
    network: Network, sources: Sequence[str], targets: Sequence[str], rng: random.Random
) -> list[tuple[str, str]]:
    """Return the pairs that a path joins, or a sample if there are too many.

    The pairs are numbered by source and then by target, and only the numbers are sampled.
    """
    components = network.components
    targets_in: dict[str, list[str]] = {first: [] for first in components.values()}
    positions = {}
    for name in targets:
        positions[name] = len(targets_in[components[name]])
        targets_in[components[name]].append(name)
    counts = (len(targets_in[components[name]]) - (name in positions) for name in sources)
    starts = [0, *itertools.accumulate(counts)]

    def pair_at(number: int) -> tuple[str, str]:
        index = bisect.bisect_right(starts, number) - 1
        source = sources[index]
        position = number - starts[index]
        if source in positions and position >= positions[source]:
            position += 1  # A node sends nothing to itself.
        return source, targets_in[components[source]][position]

    numbers: Sequence[int] = range(starts[-1])
    if len(numbers) > _MAX_DEMANDS:
        numbers = rng.sample(numbers, _MAX_DEMANDS)
    return [pair_at(number) for number in numbers]
