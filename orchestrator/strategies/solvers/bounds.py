"""Upper and lower bounds on a problem's least power, and lower bounds that need no solver."""

import math
from dataclasses import dataclass, replace

from orchestrator.model.plan import Plan
from orchestrator.strategies.solvers.allowed_paths import AllowedPaths
from orchestrator.strategies.solvers.heuristic_routing import cheapest_paths
from orchestrator.strategies.solvers.problem import Problem
from orchestrator.strategies.solvers.spanning_forest import SpanningForest

OPTIMAL_GAP = 1e-4
"""A plan this close to the lower bound, as a share of its power, counts as optimal."""


@dataclass
class ObjectiveBounds:
    """The best upper and lower bounds on the least power that a search has found so far."""

    best_watts: float = math.inf
    """The upper bound, which is the power of the best plan."""
    bound_w: float = 0.0
    """The lower bound. It is infinite once it is proven that there is no plan."""

    def record_plan(self, watts: float) -> bool:
        """Record the power of a valid plan, and return whether it is the lowest so far."""
        is_best = watts < self.best_watts
        self.best_watts = min(self.best_watts, watts)
        return is_best

    def raise_bound(self, bound_w: float) -> None:
        """Record a lower bound, unless a higher one is known."""
        self.bound_w = max(self.bound_w, bound_w)

    @property
    def is_solved(self) -> bool:
        """Whether the best plan is proven optimal, or it is proven that there is no plan."""
        return self.bound_w >= self.best_watts * (1 - OPTIMAL_GAP)

    def with_bound_facts(self, plan: Plan, watts: float) -> Plan:
        """Return the plan, which draws `watts`, with the lower bound and its gap in its facts."""
        # The solver's tolerances can leave a tight bound a little above the optimum.
        bound_w = min(self.bound_w, watts)
        gap = 1 - bound_w / watts if watts else 0.0
        facts = {"bound_watts": bound_w, "gap": gap, "optimal": gap <= OPTIMAL_GAP}
        return replace(plan, facts={**plan.facts, **facts})


def load_lower_bound_w(problem: Problem, allowed: AllowedPaths) -> float:
    """Return a lower bound on the power that traffic on the allowed paths adds to idle power.

    The bound is infinite if some flow has no path.
    """
    w_per_bps = problem.power_cost.w_per_bps
    paths = cheapest_paths(problem, allowed, w_per_bps)
    if paths is None:
        return math.inf
    return sum(
        flow.rate_bps * w_per_bps[arc.index]
        for flow, path in zip(problem.flows, paths, strict=True)
        for arc in path
    )


def forest_lower_bound_w(problem: Problem) -> float:
    """Return a lower bound on the power of any plan.

    It adds the idle power of the cheapest links that keep every node attached to the power that
    each demand adds on its cheapest path in the whole network.
    """
    down = set(problem.failed)
    saved_w = 0.0
    for link in sorted(problem.sleepable_links, key=problem.saved_w, reverse=True):
        if link not in SpanningForest(problem.network, down).bridges:
            down.add(link)
            saved_w += max(0.0, problem.saved_w(link))
    return (
        problem.power_cost.idle_w
        - saved_w
        + load_lower_bound_w(problem, problem.unrestricted_paths)
    )
