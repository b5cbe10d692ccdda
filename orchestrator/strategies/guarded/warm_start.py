"""The first plans of a search: the paper's heuristic, the previous plan, or everything awake."""

import math
from collections.abc import Iterable
from dataclasses import replace

from orchestrator.model.plan import Plan
from orchestrator.routing.limits import limit_violations
from orchestrator.strategies.base import Deadline
from orchestrator.strategies.guarded.incumbent import Incumbent
from orchestrator.strategies.guarded.local_search import LocalSearch
from orchestrator.strategies.solvers.exact_routing import route_over
from orchestrator.strategies.solvers.heuristic_routing import HeuristicRouting
from orchestrator.strategies.solvers.problem import Problem


def with_control_of(plan: Plan, problem: Problem) -> Problem:
    control = tuple(route for route in plan.routes if route.kind == "control")
    return replace(problem, control=control) if control else problem


def adopt(plan: Plan, referee: Incumbent, search: LocalSearch) -> bool:
    """Submit another planner's plan with its own routes, and say whether it keeps the limits."""
    problem = with_control_of(plan, referee.problem)
    network, limits = problem.network, replace(problem.limits, survives_link=False)
    resting = plan.resting(network)
    if any(limit_violations(network, problem.demands, plan, problem.failed, limits)):
        return False
    paths = {route.pair: route.arcs for route in plan.routes}
    routing = HeuristicRouting(
        problem, problem.ways(resting), [paths[flow.pair] for flow in problem.flows]
    )
    return search.is_possible(resting) and bool(referee.submit(resting, routing))


def warm_start(
    heuristics: Iterable[Plan], referee: Incumbent, search: LocalSearch, deadline: Deadline
) -> None:
    """Whatever the deadline, this goes on until it has a plan or has tried each start."""
    network = referee.problem.network
    starts = sorted(heuristics, key=referee.problem.tariff.plan_watts)
    if any(adopt(plan, referee, search) for plan in starts):
        referee.ceiling_w = referee.record.watts
    if referee.previous is not None and search.visit(referee.previous):
        search.descend(referee.previous, deadline)
    for plan in starts:
        if not deadline.has_passed and search.visit(plan.resting(network)):
            search.descend(plan.resting(network), deadline)
    if referee.choice is None:
        search.descend(frozenset(), deadline)
    if referee.choice is None:
        search.visit(frozenset())
    if referee.choice is None and not network.controllers:
        routes = referee.problem.all_awake.routes(referee.problem.demands)
        if len(routes) == len(referee.problem.demands):
            adopt(Plan(routes), referee, search)


def try_all_awake(problem: Problem, referee: Incumbent, deadline: Deadline) -> None:
    """Ask the solver, for when nothing else has fitted. What it refutes here, no plan can do."""
    if len(problem.network.controllers) > 1:
        return  # Another association might still fit.
    routes, bound_w = route_over(problem, problem.free_ways.hops, deadline, any_will_do=True)
    ways = problem.ways(frozenset())
    is_refuted = bound_w == math.inf
    if routes is not None and not ways.has_routers:
        routing = HeuristicRouting(problem, ways, [route.arcs for route in routes])
        is_refuted = referee.submit(frozenset(), routing, deadline) is False
    if is_refuted:
        referee.record.raise_bound(math.inf)
