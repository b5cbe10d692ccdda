"""Chooses backup routes that follow the primary route up to the failed link, where they fit."""

from collections.abc import Sequence

from orchestrator.model.network import Link
from orchestrator.model.plan import Route
from orchestrator.strategies.solvers.allowed_paths import Path
from orchestrator.strategies.solvers.heuristic_routing import HeuristicRouting

_MAX_REROUTE_ROUNDS = 3


def backup_routes(
    routes: Sequence[Route], link: Link, backup: HeuristicRouting
) -> tuple[Route, ...]:
    """Return the routes that differ from the primary `routes` once the link has failed.

    `backup` is any routing that fits after the failure. It is changed in place so that flows keep
    their primary path up to the failed link, where a switch can then repair the route locally.
    """
    problem = backup.problem
    # The flows to move, each with the part of its primary path that it should keep.
    pending: list[tuple[int, Path]] = []
    for index in problem.flow_indexes_by_rate:
        route = routes[index]
        if backup.paths[index] is route.arcs:
            continue
        prefix = _path_before_link(route, link)
        avoids_link = prefix == route.arcs
        can_keep_prefix = avoids_link or route.arcs[len(prefix)].source in problem.network.sdn
        if can_keep_prefix and backup.allowed.allows(prefix, route.target):
            pending.append((index, prefix))

    paths_to = {
        target: backup.allowed.paths_to(target, problem.power_weights)
        for target in {routes[index].target for index, _ in pending}
    }
    # One flow's move can make room for another's, so the flows that did not fit are tried again.
    for _ in range(_MAX_REROUTE_ROUNDS):
        still_pending = []
        for index, prefix in pending:
            if backup.paths[index][: len(prefix)] == prefix:
                continue
            suffix = paths_to[routes[index].target].get(prefix[-1].target)
            if not backup.reroute(index, prefix, suffix):
                still_pending.append((index, prefix))
        if len(still_pending) == len(pending):
            break
        pending = still_pending
    return tuple(
        backup.route(index)
        for index, route in enumerate(routes)
        if backup.paths[index] != route.arcs
    )


def _path_before_link(route: Route, link: Link) -> Path:
    """Return the route's arcs before the link, or all of them if it does not cross the link."""
    for position, arc in enumerate(route.arcs):
        if arc.link.index == link.index:
            return route.arcs[:position]
    return route.arcs
