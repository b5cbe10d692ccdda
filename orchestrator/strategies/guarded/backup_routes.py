"""Routings for after a failure, kept as close to the plan's own as there is room for."""

from collections.abc import Sequence

from orchestrator.model.network import Link
from orchestrator.model.plan import Route
from orchestrator.strategies.solvers.allowed_paths import Path
from orchestrator.strategies.solvers.heuristic_routing import HeuristicRouting

_ROUNDS = 3


def backup_routes(
    routes: Sequence[Route], link: Link, after: HeuristicRouting
) -> tuple[Route, ...]:
    """The routes that differ once the link has failed. `after` is any routing that then fits."""
    problem, ways = after.problem, after.ways
    wishes: list[tuple[int, Path]] = []
    for flow in problem.largest_first:
        route = routes[flow]
        if after.paths[flow] is not route.arcs:
            start = _up_to_failure(route, link)
            turns_at = route.arcs[len(start)].source if start != route.arcs else None
            if (turns_at is None or turns_at in problem.network.sdn) and ways.allows(
                start, route.target
            ):
                wishes.append((flow, start))

    onward = {
        target: ways.paths_to(target, problem.weights)
        for target in {routes[flow].target for flow, _ in wishes}
    }
    # One flow's move can make room for another's.
    for _ in range(_ROUNDS):
        unmet = [
            (flow, start)
            for flow, start in wishes
            if after.paths[flow][: len(start)] != start
            and not after.divert(flow, start, onward[routes[flow].target].get(start[-1].target))
        ]
        if len(unmet) == len(wishes):
            break
        wishes = unmet
    return tuple(
        after.route(flow) for flow, route in enumerate(routes) if after.paths[flow] != route.arcs
    )


def _up_to_failure(route: Route, link: Link) -> Path:
    for position, arc in enumerate(route.arcs):
        if arc.link.index == link.index:
            return route.arcs[:position]
    return route.arcs
