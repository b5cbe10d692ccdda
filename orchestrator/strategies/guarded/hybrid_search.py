"""The search of `guarded` where OSPF runs and whole links sleep."""

import math
from collections.abc import Sequence
from itertools import islice

from orchestrator.model.plan import Plan
from orchestrator.strategies.base import Deadline
from orchestrator.strategies.guarded.incumbent import Incumbent, Resting
from orchestrator.strategies.guarded.local_search import LocalSearch
from orchestrator.strategies.guarded.warm_start import try_all_awake, warm_start
from orchestrator.strategies.solvers.bounds import OPTIMAL_GAP, forest_bound_w, least_load_w
from orchestrator.strategies.solvers.exact_routing import route_over
from orchestrator.strategies.solvers.heuristic_routing import HeuristicRouting, route_quickly
from orchestrator.strategies.solvers.link_model import LinkModel, OptimalityProof
from orchestrator.strategies.solvers.milp import MilpSolution

_PATIENCE_PER_LINK = 10
_MOST_SHARED_CUTS = 300
_FLOW_VARIABLES_PER_S = 500
"""With more than this for the time that is left, HiGHS hardly gets past its first relaxation."""


def search_hybrid(
    referee: Incumbent, heuristics: Sequence[Plan], seed: int, deadline: Deadline
) -> None:
    problem, record = referee.problem, referee.record
    search = LocalSearch(problem, referee, seed)
    record.raise_bound(forest_bound_w(problem))
    warm_start(heuristics, referee, search, deadline)
    if referee.choice is None and not record.is_settled:
        try_all_awake(problem, referee, deadline.part(0.5))
    if record.is_settled:
        return

    model = LinkModel(problem)
    model.charge_load(least_load_w(problem, problem.free_ways))
    proof = OptimalityProof(model, record)

    def follow_model(deadline: Deadline) -> None:
        model.add_cuts(islice(reversed(search.cuts.values()), _MOST_SHARED_CUTS))
        search.cuts.clear()
        if solution := proof.propose(deadline):
            search.repair(problem.arcs_of(model.asleep_in(solution)), deadline)

    def judge(solution: MilpSolution, deadline: Deadline) -> float:
        return _judge(referee, problem.arcs_of(model.asleep_in(solution)), deadline)

    patience = _PATIENCE_PER_LINK * len(problem.units)
    follow_model(deadline.part(0.2))
    search.explore(deadline.part(0.5), patience)
    follow_model(deadline.part(0.3))
    targets = {demand.target for demand in problem.demands}
    if len(targets) * len(problem.network.arcs) > _FLOW_VARIABLES_PER_S * deadline.left_s:
        search.explore(deadline)
    elif not record.is_settled:
        model.add_converged_flows()
        proof.advance(judge, deadline)


def _judge(referee: Incumbent, resting: Resting, deadline: Deadline) -> float:
    """Submit the best routing over these links, and bound the watts of all."""
    problem = referee.problem
    ways, idle_w = problem.ways(resting), problem.tariff.idle_w - problem.tariff.saved_w(resting)
    bound_w = idle_w + least_load_w(problem, ways)
    if bound_w >= referee.record.watts:
        return bound_w
    routing = route_quickly(problem, ways)
    watts = problem.tariff.watts(resting, routing.loads_bps) if routing else math.inf
    if bound_w < watts * (1 - OPTIMAL_GAP / 2):
        routes, load_w = route_over(problem, ways.hops, deadline)
        bound_w = max(bound_w, idle_w + load_w)
        if routes is not None:
            if routing:
                referee.submit(resting, routing)
            routing = HeuristicRouting(problem, ways, [route.arcs for route in routes])
    if routing and referee.submit(resting, routing, deadline) is False:
        return math.inf
    return bound_w
