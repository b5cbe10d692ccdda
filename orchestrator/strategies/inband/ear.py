"""EAR, the Energy-Aware Routing heuristic for a network with one in-band controller.

EAR tries many paths for its first control flow, the "first paths". It therefore needs the simple
paths from the controller, which are enumerated here, or sampled if there are too many.
"""

import math
import random
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice

from orchestrator.model.demand import Demand
from orchestrator.progress import with_progress
from orchestrator.strategies.base import Deadline
from orchestrator.strategies.inband.base import InBandStrategy
from orchestrator.strategies.inband.control_routes import control_flows
from orchestrator.strategies.inband.graph import InBandGraph, Path
from orchestrator.strategies.inband.options import EarOptions
from orchestrator.strategies.inband.partial_plan import AWAKE_ARC_COST, NoCapacityError, PartialPlan
from orchestrator.strategies.inband.snetca import snetca_association

MAX_ENUMERATED_PATHS = 150_000
"""If a controller has more simple paths than this, they are sampled instead of enumerated."""
_SMALL_NETWORK_SWITCHES = 30
"""With more switches than this, that limit shrinks in proportion: longer paths need more memory."""
_RANDOM_WALKS = 3000
_WORK_BUDGET = 5_000_000
"""The default number of first paths is this, divided by the number of nodes times that of arcs."""
_MIN_FIRST_PATHS = 4
_SHORTLIST_SIZE = 16
"""How many of the best-ranked first paths are routed in full, with capacity taken into account."""


class Ear(InBandStrategy):
    """Tries each path from one switch to the controller, routes the rest, and keeps the best plan.

    That switch is the one with the fewest paths to the controller, and each other flow takes the
    path that wakes the fewest arcs. This is Algorithm 1 of Fernández-Fernández et al., "Improved
    Energy-Aware Routing Algorithm in Software-Defined Networks" (2016).

    It departs from the paper in these ways:

    - At most `first_paths` paths are tried, the longest, since those close rings. Where paths are
      too many to enumerate, seeded random walks estimate their number and supply them.
    - First paths are ranked as if capacity were unlimited, and only the best are routed in full.
      At low load that gives the same plan.
    - The paper gives the demands no order. Those between the controller's neighbours go first:
      they close the ring, which data traffic may not close through the controller.
    - The best path of a flow is found by one search, not by enumerating all paths.
    - With several controllers, SNetCA associates the switches.
    - At `time_limit`, the best first path so far is routed. Such a plan may differ from run to run.
    """

    Options = EarOptions
    options: EarOptions

    @property
    def search_limit_s(self) -> float:
        return self.options.time_limit

    def route(self, partial: PartialPlan, demands: Sequence[Demand]) -> PartialPlan:
        return route_with_ear(partial, demands, self.seed, self.options.first_paths, self.deadline)

    def _limit_warnings(self, partial: PartialPlan) -> list[str | None]:
        cut_short = "The search reached `strategy.time_limit`, so a longer one may save more."
        return [*super()._limit_warnings(partial), cut_short if self.deadline.has_passed else None]


def route_with_ear(
    partial: PartialPlan,
    demands: Sequence[Demand],
    seed: int,
    max_first_paths: int | None = None,
    deadline: Deadline | None = None,
) -> PartialPlan:
    """Run EAR from the partial plan, and return the result with the fewest awake arcs."""
    deadline = deadline or Deadline(math.inf)
    graph = partial.graph
    association = snetca_association(partial)
    partial.association = association
    controller_neighbours = {
        arc.target for controller in graph.controllers for arc in graph.out_arcs[controller]
    }
    demands = sorted(demands, key=lambda demand: not controller_neighbours.issuperset(demand.pair))
    if all(pair in partial.routes for pair in association.items()):
        # Every switch has its route to the controller, so there is no first path to choose.
        partial.route_flows([*control_flows(partial), *demands])
        return partial

    paths_from = {
        controller: simple_paths(graph, controller, seed) for controller in graph.controllers
    }
    # A switch that no random walk has reached is far away, and has many paths rather than none.
    path_counts = {
        switch: paths_from[controller].counts[switch] or math.inf
        for switch, controller in association.items()
    }
    fewest_paths_first = sorted(path_counts, key=path_counts.__getitem__)
    flows = [*control_flows(partial, fewest_paths_first), *demands]
    first_flow, *other_flows = [flow for flow in flows if flow.pair not in partial.routes]

    network_size = len(graph.network.names) * len(graph.arcs)
    limit = max_first_paths or max(_MIN_FIRST_PATHS, _WORK_BUDGET // network_size)
    controller_paths = paths_from[first_flow.target]
    distinct_paths = dict.fromkeys(controller_paths.paths[first_flow.source])
    longest_first = sorted(distinct_paths, key=len, reverse=True)
    # Those paths lead from the controller to the switch, and the first flow goes the other way.
    first_paths = [
        tuple(map(graph.network.reverse, reversed(path))) for path in longest_first[:limit]
    ]
    first_paths = [path for path in first_paths if partial.fits(first_flow, path)]
    if greedy_path := partial.fewest_wakeups_path(first_flow):
        first_paths.append(greedy_path)

    best: PartialPlan | None = None
    to_rank = with_progress(deadline.limit(first_paths), len(first_paths), "Ranking first paths")
    shortlist = _shortlist_first_paths(partial, to_rank, other_flows)
    to_route = with_progress(deadline.limit(shortlist), len(shortlist), "Routing the best of them")
    for estimated_awake, path in to_route:
        if best and len(best.awake) <= estimated_awake:
            break
        trial = partial.copy()
        trial.add_route(first_flow, path)
        try:
            trial.route_flows(other_flows)
        except NoCapacityError:
            continue
        if best is None or len(trial.awake) < len(best.awake):
            best = trial
    if best is None:
        raise partial.no_capacity_error(first_flow)
    best.facts["tried_every_first_path"] = (
        controller_paths.is_complete and len(longest_first) <= limit and not deadline.has_passed
    )
    return best


def _shortlist_first_paths(
    partial: PartialPlan, first_paths: Iterable[Path], flows: Sequence[Demand]
) -> list[tuple[int, Path]]:
    """Return the most promising first paths, the best first.

    Each comes with the number of arcs that end up awake if `flows` are routed without regard to
    capacity.
    """
    graph = partial.graph
    node_bit = {name: 1 << position for position, name in enumerate(graph.network.names)}
    flow_ends = [(flow.source, flow.target, node_bit[flow.target]) for flow in flows]
    already_awake = tuple(graph.network.arcs[index] for index in sorted(partial.awake))

    def count_awake_arcs(first_path: Path, stop_at: float) -> int:
        costs = list(partial.costs)
        awake: set[int] = set()
        # For each node, a bit mask of the nodes that it reaches over awake arcs.
        reachable = dict.fromkeys(node_bit, 0)

        def wake(path: Path) -> None:
            for arc in path:
                if arc.index in awake:
                    continue
                awake.add(arc.index)
                costs[arc.index] = AWAKE_ARC_COST
                beyond_target = 0 if arc.target in graph.controllers else reachable[arc.target]
                gained = node_bit[arc.target] | beyond_target
                reachable[arc.source] |= gained
                # If the source is a switch, each node that reaches it gains the same nodes.
                if arc.source not in graph.controllers:
                    source_bit = node_bit[arc.source]
                    for node, mask in reachable.items():
                        if mask & source_bit:
                            reachable[node] = mask | gained

        wake(already_awake + first_path)
        for source, target, target_bit in flow_ends:
            # A flow that already has an awake path needs no search.
            if not (reachable[source] & target_bit):
                wake(graph.cheapest_path(source, target, costs) or ())
                if len(awake) >= stop_at:
                    break
        return len(awake)

    shortlist: list[tuple[int, Path]] = []
    for first_path in first_paths:
        worst_count = shortlist[-1][0] if len(shortlist) == _SHORTLIST_SIZE else math.inf
        shortlist.append((count_awake_arcs(first_path, stop_at=worst_count), first_path))
        shortlist = sorted(shortlist, key=lambda entry: entry[0])[:_SHORTLIST_SIZE]
    return shortlist


@dataclass(frozen=True)
class _SimplePaths:
    """The simple (loop-free) paths from one controller, by the switch at which they end."""

    counts: dict[str, float]
    paths: dict[str, list[Path]]
    is_complete: bool
    """If false, `paths` is a sample, and `counts` holds estimates."""


@lru_cache(maxsize=2)
def simple_paths(graph: InBandGraph, controller: str, seed: int) -> _SimplePaths:
    """Enumerate the simple paths from the controller, or sample them if there are too many."""
    size = max(_SMALL_NETWORK_SWITCHES, len(graph.switches))
    limit = MAX_ENUMERATED_PATHS * _SMALL_NETWORK_SWITCHES // size
    paths: dict[str, list[Path]] = {switch: [] for switch in graph.switches}
    all_paths = _enumerate_paths(graph, controller)
    for path in islice(all_paths, limit):
        paths[path[-1].target].append(path)
    if next(all_paths, None) is not None:
        return _sample_paths(graph, controller, random.Random(seed))
    counts: dict[str, float] = {switch: len(found) for switch, found in paths.items()}
    return _SimplePaths(counts, paths, is_complete=True)


def _enumerate_paths(graph: InBandGraph, controller: str) -> Iterator[Path]:
    """Yield every simple path from the controller to a switch, by depth-first search."""
    excluded = set(graph.controllers)
    path: Path = ()
    stack = [iter(graph.out_arcs[controller])]
    while stack:
        for arc in stack[-1]:
            if arc.target not in excluded:
                excluded.add(arc.target)
                path = (*path, arc)
                stack.append(iter(graph.out_arcs[arc.target]))
                yield path
                break
        else:
            # Every arc from the path's last node has been tried, so backtrack.
            stack.pop()
            if path:
                excluded.remove(path[-1].target)
                path = path[:-1]


def _sample_paths(graph: InBandGraph, controller: str, rng: random.Random) -> _SimplePaths:
    """Sample simple paths by random walks, and estimate their number by Knuth's method.

    A walk stands for as many paths as the product of the numbers of choices at its steps.
    """
    counts = dict.fromkeys(graph.switches, 0.0)
    paths: dict[str, list[Path]] = {switch: [] for switch in graph.switches}
    for _ in range(_RANDOM_WALKS):
        excluded = set(graph.controllers)
        node = controller
        weight = 1 / _RANDOM_WALKS
        path: Path = ()
        while choices := [arc for arc in graph.out_arcs[node] if arc.target not in excluded]:
            weight *= len(choices)
            path = (*path, rng.choice(choices))
            node = path[-1].target
            excluded.add(node)
            counts[node] += weight
            paths[node].append(path)
    return _SimplePaths(counts, paths, is_complete=False)
