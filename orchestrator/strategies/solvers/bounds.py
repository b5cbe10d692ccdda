"""The best that is known of a problem so far, from above and from below.

MERGED: Lower bounds on watts that need no solver.
"""

import math
from dataclasses import dataclass, replace

from orchestrator.model.plan import Plan
from orchestrator.strategies.solvers.allowed_paths import AllowedPaths
from orchestrator.strategies.solvers.heuristic_routing import cheapest_paths
from orchestrator.strategies.solvers.problem import Problem
from orchestrator.strategies.solvers.spanning_forest import SpanningForest

OPTIMAL_GAP = 1e-4
"""A plan this close to the bound, as a share of its watts, counts as optimal."""


@dataclass
class ObjectiveBounds:
    watts: float = math.inf
    """Of the best plan."""
    bound_w: float = 0.0
    """No plan draws less. Infinite once it is proven that there is no plan."""

    def offer(self, watts: float) -> bool:
        """Say whether a plan of these watts is the new best."""
        is_best = watts < self.watts
        self.watts = min(self.watts, watts)
        return is_best

    def raise_bound(self, bound_w: float) -> None:
        self.bound_w = max(self.bound_w, bound_w)

    @property
    def is_settled(self) -> bool:
        """Whether the plan is proven optimal, or it is proven that there is none."""
        return self.bound_w >= self.watts * (1 - OPTIMAL_GAP)

    def certified(self, plan: Plan, watts: float) -> Plan:
        """The plan, with the bound and its gap among its facts."""
        # The solver's tolerances can leave a tight bound a little above the optimum.
        bound_w = min(self.bound_w, watts)
        gap = 1 - bound_w / watts if watts else 0.0
        facts = {"bound_watts": bound_w, "gap": gap, "optimal": gap <= OPTIMAL_GAP}
        return replace(plan, facts={**plan.facts, **facts})


def least_load_w(problem: Problem, ways: AllowedPaths) -> float:
    """No routing over these ways adds fewer watts to the idle links."""
    w_per_bps = problem.tariff.w_per_bps
    paths = cheapest_paths(problem, ways, w_per_bps)
    if paths is None:
        return math.inf
    return sum(
        flow.rate_bps * w_per_bps[arc.index]
        for flow, path in zip(problem.flows, paths, strict=True)
        for arc in path
    )


def forest_bound_w(problem: Problem) -> float:
    """The cheapest links that keep every node attached, and each demand on its cheapest path."""
    down, saved_w = set(problem.failed), 0.0
    for link in sorted(problem.optional, key=problem.saved_w, reverse=True):
        if link not in SpanningForest(problem.network, down).bridges:
            down.add(link)
            saved_w += max(0.0, problem.saved_w(link))
    return problem.tariff.idle_w - saved_w + least_load_w(problem, problem.free_ways)
