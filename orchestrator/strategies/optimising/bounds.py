"""Lower bounds on watts that need no solver."""

import math

from orchestrator.strategies.optimising.forest import Forest
from orchestrator.strategies.optimising.problem import Problem
from orchestrator.strategies.optimising.routing import cheapest_paths
from orchestrator.strategies.optimising.ways import Ways


def least_load_w(problem: Problem, ways: Ways) -> float:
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
        if link not in Forest(problem.network, down).bridges:
            down.add(link)
            saved_w += max(0.0, problem.saved_w(link))
    return problem.tariff.idle_w - saved_w + least_load_w(problem, problem.free_ways)
