"""Counts and lists the simple paths from a controller, or samples them if they are too many.

MERGED: Energy-aware routing for one in-band controller.
"""

import math
import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice

from orchestrator.model.demand import Demand
from orchestrator.strategies.inband.base import InBandStrategy
from orchestrator.strategies.inband.control_routes import control_flows
from orchestrator.strategies.inband.options import EarOptions
from orchestrator.strategies.inband.partial_plan import AWAKE_PRICE, NoRoomError, PartialPlan
from orchestrator.strategies.inband.path_search import InBandGraph, Path
from orchestrator.strategies.inband.snetca import snetca_association

MOST_LISTED = 150_000
_WALKS = 3000
_EFFORT = 5_000_000
"""First paths tried, times nodes, times arcs."""
_FEWEST_FIRST_PATHS = 4
_ROUTED_IN_FULL = 16


@dataclass(frozen=True)
class SimplePaths:
    counts: dict[str, float]
    """Of simple paths from the controller to each switch. Estimates, unless `is_complete`."""
    paths: dict[str, list[Path]]
    is_complete: bool


@lru_cache(maxsize=2)
def simple_paths(fabric: InBandGraph, controller: str, seed: int) -> SimplePaths:
    paths: dict[str, list[Path]] = {switch: [] for switch in fabric.switches}
    listing = _every_path(fabric, controller)
    # Paths grow longer with the network, so fewer of them fit in the same memory.
    for path in islice(listing, MOST_LISTED * 30 // max(30, len(fabric.switches))):
        paths[path[-1].target].append(path)
    if next(listing, None) is None:
        return SimplePaths({switch: len(found) for switch, found in paths.items()}, paths, True)
    return _sampled(fabric, controller, random.Random(seed))


def _every_path(fabric: InBandGraph, source: str) -> Iterator[Path]:
    barred = set(fabric.controllers)
    path: Path = ()
    pending = [iter(fabric.leaving[source])]
    while pending:
        for arc in pending[-1]:
            if arc.target not in barred:
                barred.add(arc.target)
                path = (*path, arc)
                pending.append(iter(fabric.leaving[arc.target]))
                yield path
                break
        else:
            pending.pop()
            if path:
                barred.remove(path[-1].target)
                path = path[:-1]


def _sampled(fabric: InBandGraph, source: str, dice: random.Random) -> SimplePaths:
    """Knuth's estimate: a random walk stands for as many paths as it had choices on its way."""
    counts = dict.fromkeys(fabric.switches, 0.0)
    paths: dict[str, list[Path]] = {switch: [] for switch in fabric.switches}
    for _ in range(_WALKS):
        barred, node, weight = set(fabric.controllers), source, 1 / _WALKS
        path: Path = ()
        while onward := [arc for arc in fabric.leaving[node] if arc.target not in barred]:
            weight *= len(onward)
            path = (*path, dice.choice(onward))
            node = path[-1].target
            barred.add(node)
            counts[node] += weight
            paths[node].append(path)
    return SimplePaths(counts, paths, False)


class Ear(InBandStrategy):
    """Algorithm 1 of Fernández-Fernández et al., "Improved Energy-Aware Routing Algorithm in
    Software-Defined Networks" (2016). For each path of the switch with the fewest paths to the
    controller, route all other flows so that each wakes the fewest arcs, and keep the best.

    It departs from the paper in these ways:

    - At most `first_paths` paths are tried, the longest, since those close rings. Where paths are
      too many to list, seeded random walks count and supply them.
    - First paths are ranked as if capacity were ample, and only the best are routed in full. At
      low load that gives the same plan.
    - The paper gives the demands no order. Those between the controller's neighbours go first:
      they close the ring that data may not close through the controller.
    - The best path of a flow is found by one search, not by listing all paths.
    - With several controllers, SNetCA associates the switches.
    """

    Options = EarOptions
    options: EarOptions

    def route(self, routing: PartialPlan, demands: Sequence[Demand]) -> PartialPlan:
        return route_from_best_start(routing, demands, self.seed, self.options.first_paths)


def route_from_best_start(
    routing: PartialPlan, demands: Sequence[Demand], seed: int, first_paths: int | None = None
) -> PartialPlan:
    fabric = routing.fabric
    routing.association = association = snetca_association(routing)
    beside = {arc.target for c in fabric.controllers for arc in fabric.leaving[c]}
    demands = sorted(demands, key=lambda demand: not beside.issuperset(demand.pair))
    unrouted = [s for s, c in association.items() if (s, c) not in routing.routes]
    if not unrouted:
        routing.carry([*control_flows(routing), *demands])
        return routing

    surveys = {c: simple_paths(fabric, c, seed) for c in fabric.controllers}
    # A switch that no walk has reached is far away, and has many paths rather than none.
    counts = {s: surveys[c].counts[s] or math.inf for s, c in association.items()}
    flows = [*control_flows(routing, sorted(counts, key=counts.__getitem__)), *demands]
    first, *rest = [flow for flow in flows if flow.pair not in routing.routes]

    size = len(fabric.network.names) * len(fabric.arcs)
    most = first_paths or max(_FEWEST_FIRST_PATHS, _EFFORT // size)
    survey = surveys[first.target]
    outward = sorted(dict.fromkeys(survey.paths[first.source]), key=len, reverse=True)
    starts = [tuple(map(fabric.network.reverse, reversed(path))) for path in outward[:most]]
    starts = [path for path in starts if routing.fits(first, path)]
    if direct := routing.cheapest(first):
        starts.append(direct)

    best: PartialPlan | None = None
    for estimate, path in _ranked(routing, starts, rest):
        if best and len(best.awake) <= estimate:
            break
        trial = routing.copy()
        trial.add(first, path)
        try:
            trial.carry(rest)
        except NoRoomError:
            continue
        if best is None or len(trial.awake) < len(best.awake):
            best = trial
    if best is None:
        raise routing.no_room(first)
    best.facts["tried_every_first_path"] = survey.is_complete and len(outward) <= most
    return best


def _ranked(
    routing: PartialPlan, starts: Sequence[Path], flows: Sequence[Demand]
) -> list[tuple[int, Path]]:
    """The most promising starts, each with the arcs awake in the end if capacity is ample."""
    fabric = routing.fabric
    bit = {name: 1 << position for position, name in enumerate(fabric.network.names)}
    wanted = [(flow.source, flow.target, bit[flow.target]) for flow in flows]
    inherited = tuple(fabric.network.arcs[index] for index in sorted(routing.awake))

    def arcs_awake(start: Path, give_up_at: float) -> int:
        prices, awake = list(routing.prices), set()
        reach = dict.fromkeys(bit, 0)  # Over awake arcs. A flow within reach needs no search.

        def wake(path: Path) -> None:
            for arc in path:
                if arc.index in awake:
                    continue
                awake.add(arc.index)
                prices[arc.index] = AWAKE_PRICE
                beyond = 0 if arc.target in fabric.controllers else reach[arc.target]
                gained = bit[arc.target] | beyond
                reach[arc.source] |= gained
                if arc.source not in fabric.controllers:
                    through = bit[arc.source]
                    for node, reached in reach.items():
                        if reached & through:
                            reach[node] = reached | gained

        wake(inherited + start)
        for source, target, target_bit in wanted:
            if not reach[source] & target_bit:
                wake(fabric.path(source, target, prices) or ())
                if len(awake) >= give_up_at:
                    break
        return len(awake)

    ranked: list[tuple[int, Path]] = []
    for start in starts:
        worst = ranked[-1][0] if len(ranked) == _ROUTED_IN_FULL else math.inf
        ranked.append((arcs_awake(start, worst), start))
        ranked = sorted(ranked, key=lambda entry: entry[0])[:_ROUTED_IN_FULL]
    return ranked
