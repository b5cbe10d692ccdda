"""Where controllers go."""

import math
from collections.abc import Callable, Iterable
from itertools import combinations

from orchestrator.errors import NoPlanError
from orchestrator.model.network import Network
from orchestrator.strategies.inband.path_search import InBandGraph

Placement = tuple[str, ...]
MOST_PLANNED = 5000
MOST_MEASURED = 50_000


def is_admissible(network: Network, placement: Placement) -> bool:
    return InBandGraph(network.with_controllers(placement)).objection() is None


def admissible_placements(network: Network, count: int) -> list[Placement]:
    return [p for p in combinations(network.names, count) if is_admissible(network, p)]


def place(
    network: Network, method: str, count: int, arcs_awake: Callable[[Placement], float]
) -> Placement:
    """`arcs_awake` plans for a placement, and is infinite if the traffic does not fit."""
    network = network.with_controllers(())
    if count >= len(network.names):
        raise NoPlanError(f"{count} controllers leave no switch. Lower `controller_count`")
    if method == "exhaustive":
        if (total := math.comb(len(network.names), count)) > MOST_PLANNED:
            raise NoPlanError(f"{total} placements are too many to try. Choose another `placement`")
        found = min(admissible_placements(network, count), key=arcs_awake, default=None)
    elif method == "neighbours":
        found = _one_by_one(network, count, lambda c: _by_neighbours(network, c, arcs_awake))
    else:
        found = _nearest(network, count, sum if method == "k-median" else max)
    if found is None:
        raise NoPlanError(
            f"no admissible placement of {count} was found: the switches must stay connected "
            "without the controllers, and each controller needs a link to one"
        )
    return found


def _one_by_one(
    network: Network, count: int, best_of: Callable[[list[Placement]], Placement | None]
) -> Placement | None:
    """`best_of` picks among the ways to add one controller, the new one last."""
    placed: Placement | None = ()
    while placed is not None and len(placed) < count:
        placed = best_of([(*placed, name) for name in network.names if name not in placed])
    return placed


def _by_neighbours(
    network: Network, choices: list[Placement], arcs_awake: Callable[[Placement], float]
) -> Placement | None:
    """Algorithm 2: plan only where two neighbours are closest, and then neighbours are fewest."""
    ranks: dict[Placement, tuple[float, int]] = {}
    for placement in choices:
        fabric = InBandGraph(network.with_controllers(placement))
        if fabric.objection() is None:
            around = (arc.target for arc in fabric.leaving[placement[-1]])
            neighbours = [name for name in dict.fromkeys(around) if name not in placement]
            hops = {name: fabric.tree(name, fabric.hops).distance for name in neighbours[:-1]}
            closest = min((hops[a][b] for a, b in combinations(neighbours, 2)), default=math.inf)
            ranks[placement] = closest, len(neighbours)
    best = min(ranks.values(), default=None)
    return min((p for p, rank in ranks.items() if rank == best), key=arcs_awake, default=None)


def _nearest(
    network: Network, count: int, combine: Callable[[Iterable[float]], float]
) -> Placement | None:
    """The least sum, or maximum, of the delays from each node to its nearest controller."""
    fabric = InBandGraph(network)
    delays = {
        name: [fabric.shortest(name).distance.get(other, math.inf) for other in network.names]
        for name in network.names
    }

    def delay(placement: Placement) -> float:
        return combine(map(min, zip(*(delays[name] for name in placement), strict=True)))

    def best_of(choices: Iterable[Placement]) -> Placement | None:
        return next((p for p in sorted(choices, key=delay) if is_admissible(network, p)), None)

    if math.comb(len(network.names), count) > MOST_MEASURED:
        return _one_by_one(network, count, best_of)
    return best_of(combinations(network.names, count))
