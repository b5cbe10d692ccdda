"""Chooses the nodes that are controllers, for `controllers: auto`."""

import math
from collections.abc import Callable, Iterable
from itertools import combinations

from orchestrator.errors import NoPlanError
from orchestrator.model.network import Network
from orchestrator.progress import with_progress
from orchestrator.strategies.base import Deadline
from orchestrator.strategies.inband.graph import InBandGraph

_MAX_EXHAUSTIVE_PLACEMENTS = 5000
"""`exhaustive` makes a plan for each placement, and refuses to try more than this."""
_MAX_DELAY_PLACEMENTS = 50_000
"""With more placements than this, `k-median` and `k-center` add controllers greedily."""

ControllerPlacement = tuple[str, ...]
"""The nodes that are controllers."""


def choose_placement(
    network: Network,
    method: str,
    count: int,
    count_awake_arcs: Callable[[ControllerPlacement], float],
    deadline: Deadline | None = None,
) -> ControllerPlacement:
    """Choose `count` controllers by `method`, which is a value of the `placement` option.

    `count_awake_arcs` plans for a placement, and returns infinity if the traffic does not fit.
    At the deadline, the best placement so far is chosen.
    """
    deadline = deadline or Deadline(math.inf)
    network = network.with_controllers(())
    if count >= len(network.names):
        raise NoPlanError(f"{count} controllers leave no switch. Lower `controller_count`")
    if method == "exhaustive":
        total = math.comb(len(network.names), count)
        if total > _MAX_EXHAUSTIVE_PLACEMENTS:
            raise NoPlanError(f"{total} placements are too many to try. Choose another `placement`")
        best = _best_by_planning(admissible_placements(network, count), count_awake_arcs, deadline)
    elif method == "neighbours":
        best = _place_greedily(
            network,
            count,
            lambda candidates: _best_by_neighbours(network, candidates, count_awake_arcs, deadline),
        )
    else:
        best = _place_by_delay(network, count, sum if method == "k-median" else max)
    if best is None:
        raise NoPlanError(
            f"no admissible placement of {count} was found: the switches must stay connected "
            "without the controllers, and each controller needs a link to one"
        )
    return best


def is_admissible(network: Network, placement: ControllerPlacement) -> bool:
    """Say whether the switches stay connected without the controllers, each with a link to one."""
    return InBandGraph(network.with_controllers(placement)).placement_violation() is None


def admissible_placements(network: Network, count: int) -> list[ControllerPlacement]:
    placements = combinations(network.names, count)
    return [placement for placement in placements if is_admissible(network, placement)]


def _place_greedily(
    network: Network,
    count: int,
    choose_best: Callable[[list[ControllerPlacement]], ControllerPlacement | None],
) -> ControllerPlacement | None:
    """Add one controller at a time. In each candidate for `choose_best`, the new one is last."""
    placement: ControllerPlacement | None = ()
    while placement is not None and len(placement) < count:
        candidates = [(*placement, name) for name in network.names if name not in placement]
        placement = choose_best(candidates)
    return placement


def _best_by_neighbours(
    network: Network,
    candidates: list[ControllerPlacement],
    count_awake_arcs: Callable[[ControllerPlacement], float],
    deadline: Deadline,
) -> ControllerPlacement | None:
    """Choose a placement by the switches next to its last controller (Algorithm 2).

    Candidates are ranked by the fewest hops between two of those neighbours, and then by the
    fewest neighbours. Only those that tie for the best rank are planned.
    """
    ranks: dict[ControllerPlacement, tuple[float, int]] = {}
    for placement in with_progress(candidates, len(candidates), "Ranking controller placements"):
        if ranks and deadline.has_passed:
            break
        graph = InBandGraph(network.with_controllers(placement))
        if graph.placement_violation() is None:
            adjacent = dict.fromkeys(arc.target for arc in graph.out_arcs[placement[-1]])
            neighbours = [name for name in adjacent if name not in placement]
            hops = {name: graph.tree(name, graph.hop_costs).distance for name in neighbours[:-1]}
            min_hops = min((hops[a][b] for a, b in combinations(neighbours, 2)), default=math.inf)
            ranks[placement] = (min_hops, len(neighbours))
    best_rank = min(ranks.values(), default=None)
    finalists = [placement for placement, rank in ranks.items() if rank == best_rank]
    return _best_by_planning(finalists, count_awake_arcs, deadline)


def _best_by_planning(
    placements: list[ControllerPlacement],
    count_awake_arcs: Callable[[ControllerPlacement], float],
    deadline: Deadline,
) -> ControllerPlacement | None:
    """Choose the placement whose plan has the fewest awake arcs. A lone one needs no plan."""
    if len(placements) == 1:
        return placements[0]
    tried = with_progress(deadline.limit(placements), len(placements), "Trying placements")
    return min(tried, key=count_awake_arcs, default=None)


def _place_by_delay(
    network: Network, count: int, aggregate: Callable[[Iterable[float]], float]
) -> ControllerPlacement | None:
    """Minimise the sum, or the maximum, of the delays from each node to its nearest controller."""
    graph = InBandGraph(network)
    delays = {
        name: [graph.shortest_tree(name).distance.get(other, math.inf) for other in network.names]
        for name in network.names
    }

    def aggregate_delay(placement: ControllerPlacement) -> float:
        by_controller = [delays[controller] for controller in placement]
        by_node = zip(*by_controller, strict=True)
        return aggregate(map(min, by_node))

    def choose_best(candidates: Iterable[ControllerPlacement]) -> ControllerPlacement | None:
        for placement in sorted(candidates, key=aggregate_delay):
            if is_admissible(network, placement):
                return placement
        return None

    if math.comb(len(network.names), count) > _MAX_DELAY_PLACEMENTS:
        return _place_greedily(network, count, choose_best)
    return choose_best(combinations(network.names, count))
