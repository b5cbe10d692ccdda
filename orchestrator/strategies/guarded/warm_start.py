"""Gives a search its first plans: the papers' heuristics, the previous plan, or all links awake."""

import math
from collections.abc import Iterable
from dataclasses import replace

from orchestrator.model.plan import Plan
from orchestrator.routing.limits import limit_violations
from orchestrator.strategies.base import Deadline
from orchestrator.strategies.guarded.incumbent import Incumbent
from orchestrator.strategies.guarded.local_search import LocalSearch
from orchestrator.strategies.solvers.exact_routing import route_over_hops
from orchestrator.strategies.solvers.heuristic_routing import HeuristicRouting
from orchestrator.strategies.solvers.problem import Problem


def warm_start(
    heuristic_plans: Iterable[Plan], incumbent: Incumbent, search: LocalSearch, deadline: Deadline
) -> None:
    """Submit the first plans to the incumbent, and run a greedy descent from each.

    Even after the deadline, this goes on until it has a plan or has tried each starting point.
    """
    problem = incumbent.problem
    network = problem.network
    plans = sorted(heuristic_plans, key=problem.power_cost.plan_watts)
    if any(submit_plan(plan, incumbent, search) for plan in plans):
        # The final plan must never draw more than a heuristic's plan that meets the limits.
        incumbent.max_watts = incumbent.bounds.best_watts
    previously_asleep = incumbent.previously_asleep
    if previously_asleep is not None and search.try_candidate(previously_asleep):
        search.descend(previously_asleep, deadline)
    for plan in plans:
        if not deadline.has_passed and search.try_candidate(plan.resting(network)):
            search.descend(plan.resting(network), deadline)

    # The last resorts start with every link awake, and the very last is plain OSPF.
    if incumbent.best is None:
        search.descend(frozenset(), deadline)
    if incumbent.best is None:
        search.try_candidate(frozenset())
    if incumbent.best is None and not network.controllers:
        ospf_routes = problem.all_awake_view.routes(problem.demands)
        if len(ospf_routes) == len(problem.demands):
            submit_plan(Plan(ospf_routes), incumbent, search)


def submit_plan(plan: Plan, incumbent: Incumbent, search: LocalSearch) -> bool:
    """Submit another strategy's plan with its own routes. Return whether it meets the limits."""
    problem = _with_control_flows(incumbent.problem, plan)
    network = problem.network
    # The plan has no backups yet. The incumbent looks for them.
    limits = replace(problem.limits, survives_link=False)
    if any(limit_violations(network, problem.demands, plan, problem.failed, limits)):
        return False
    asleep = plan.resting(network)
    paths_by_pair = {route.pair: route.arcs for route in plan.routes}
    paths = [paths_by_pair[flow.pair] for flow in problem.flows]
    routing = HeuristicRouting(problem, problem.allowed_paths(asleep), paths)
    return search.satisfies_cuts(asleep) and bool(incumbent.submit(asleep, routing))


def solve_all_awake(problem: Problem, incumbent: Incumbent, deadline: Deadline) -> None:
    """Ask the solver for a routing with every link awake, when no heuristic has found a plan.

    If it proves that there is none, no plan exists, and the lower bound becomes infinite.
    """
    if len(problem.network.controllers) > 1:
        return  # There would be no proof: another association might still fit.
    routes, bound_w = route_over_hops(
        problem, problem.unrestricted_paths.hops, deadline, feasibility_only=True
    )
    allowed = problem.allowed_paths(frozenset())
    is_infeasible = bound_w == math.inf
    # The solver's routes ignore OSPF, so they can be used only if there are no legacy routers.
    if routes is not None and not allowed.has_routers:
        routing = HeuristicRouting(problem, allowed, [route.arcs for route in routes])
        is_infeasible = incumbent.submit(frozenset(), routing, deadline) is False
    if is_infeasible:
        incumbent.bounds.raise_bound(math.inf)


def _with_control_flows(problem: Problem, plan: Plan) -> Problem:
    """Return the problem with the plan's control traffic, if the plan has any."""
    flows = tuple(route for route in plan.routes if route.kind == "control")
    return replace(problem, control_flows=flows) if flows else problem
