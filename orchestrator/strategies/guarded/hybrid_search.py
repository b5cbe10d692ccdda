"""The search that `guarded` runs on hybrid and all-SDN labs, where whole links sleep."""

import math
from collections.abc import Sequence
from itertools import islice

from orchestrator.model.plan import Plan
from orchestrator.strategies.base import Deadline
from orchestrator.strategies.guarded.incumbent import ArcSet, Incumbent
from orchestrator.strategies.guarded.local_search import LocalSearch
from orchestrator.strategies.guarded.warm_start import solve_all_awake, warm_start
from orchestrator.strategies.solvers.bounds import (
    OPTIMAL_GAP,
    forest_lower_bound_w,
    load_lower_bound_w,
)
from orchestrator.strategies.solvers.exact_routing import route_over_hops
from orchestrator.strategies.solvers.heuristic_routing import HeuristicRouting, route_heuristically
from orchestrator.strategies.solvers.link_model import LinkModel, OptimalityProof
from orchestrator.strategies.solvers.milp import MilpSolution

_STALE_ROUNDS_PER_LINK = 10
"""The first local search ends after this many rounds without improvement for each link."""
_MAX_SHARED_CUTS = 300
"""The most cuts that the local search passes to the integer program at one time."""
_MAX_FLOW_VARIABLES_PER_S = 500
"""With more flow variables per second of time left, HiGHS hardly gets past its first relaxation."""


def search_hybrid(
    incumbent: Incumbent, heuristic_plans: Sequence[Plan], seed: int, deadline: Deadline
) -> None:
    """Improve the incumbent and its lower bound until they meet, or the deadline passes.

    Local search alternates with the cut model. The remaining time goes to the flow model if the
    network is small enough for it, and otherwise to more local search.
    """
    problem = incumbent.problem
    bounds = incumbent.bounds
    search = LocalSearch(problem, incumbent, seed)
    bounds.raise_bound(forest_lower_bound_w(problem))
    warm_start(heuristic_plans, incumbent, search, deadline)
    if incumbent.best is None and not bounds.is_solved:
        solve_all_awake(problem, incumbent, deadline.fraction(0.5))
    if bounds.is_solved:
        return

    model = LinkModel(problem)
    model.add_load_bound(load_lower_bound_w(problem, problem.unrestricted_paths))
    proof = OptimalityProof(model, bounds)

    def search_from_cut_model(deadline: Deadline) -> None:
        newest_cuts = islice(reversed(search.violated_cuts.values()), _MAX_SHARED_CUTS)
        model.add_cuts(newest_cuts)
        search.violated_cuts.clear()
        if solution := proof.next_candidate(deadline):
            search.repair(problem.arcs_of(model.asleep_in(solution)), deadline)

    def evaluate(solution: MilpSolution, deadline: Deadline) -> float:
        return _evaluate_candidate(incumbent, problem.arcs_of(model.asleep_in(solution)), deadline)

    max_stale_rounds = _STALE_ROUNDS_PER_LINK * len(problem.sleep_units)
    search_from_cut_model(deadline.fraction(0.2))
    search.explore(deadline.fraction(0.5), max_stale_rounds)
    search_from_cut_model(deadline.fraction(0.3))

    targets = {demand.target for demand in problem.demands}
    flow_variable_count = len(targets) * len(problem.network.arcs)
    if flow_variable_count > _MAX_FLOW_VARIABLES_PER_S * deadline.remaining_s:
        search.explore(deadline)
    elif not bounds.is_solved:
        model.add_converged_flows()
        proof.evaluate_candidates(evaluate, deadline)


def _evaluate_candidate(incumbent: Incumbent, asleep: ArcSet, deadline: Deadline) -> float:
    """Submit the best routing for these sleeping arcs, and return a lower bound on its power."""
    problem = incumbent.problem
    allowed = problem.allowed_paths(asleep)
    idle_w = problem.power_cost.idle_w_with(asleep)
    bound_w = idle_w + load_lower_bound_w(problem, allowed)
    if bound_w >= incumbent.bounds.best_watts:
        return bound_w
    routing = route_heuristically(problem, allowed)
    watts = problem.power_cost.watts(asleep, routing.loads_bps) if routing else math.inf
    # The solver is needed only if the heuristic's routing does not already reach the bound.
    if bound_w < watts * (1 - OPTIMAL_GAP / 2):
        routes, load_bound_w = route_over_hops(problem, allowed.hops, deadline)
        bound_w = max(bound_w, idle_w + load_bound_w)
        if routes is not None:
            if routing:
                incumbent.submit(asleep, routing)
            routing = HeuristicRouting(problem, allowed, [route.arcs for route in routes])
    if routing and incumbent.submit(asleep, routing, deadline) is False:
        return math.inf
    return bound_w
