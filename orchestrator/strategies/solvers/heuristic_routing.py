"""A quick routing within the limits: the cheapest paths, then detours round what is overfull."""

import copy
from collections.abc import Sequence

from orchestrator.model.network import Arc, Link
from orchestrator.model.plan import Route
from orchestrator.strategies.solvers.allowed_paths import AllowedPaths, Path
from orchestrator.strategies.solvers.problem import Problem

_ROUNDS = 3


class HeuristicRouting:
    """A path for each of the problem's flows, which are known by their position."""

    def __init__(self, problem: Problem, ways: AllowedPaths, paths: Sequence[Path]) -> None:
        self.problem, self.ways, self.paths = problem, ways, list(paths)
        self.loads_bps = loads_bps = [0.0] * len(problem.network.arcs)
        for flow, path in zip(problem.flows, paths, strict=True):
            rate_bps = flow.rate_bps
            for arc in path:
                loads_bps[arc.index] += rate_bps
        self._free_rules: dict[str, int] = {}
        if problem.limits.max_rules is not None:
            self._free_rules = dict.fromkeys(problem.network.sdn, problem.limits.max_rules)
            for path in paths:
                self._take_rules(path, 1)

    @property
    def routes(self) -> tuple[Route, ...]:
        return tuple(map(self.route, range(len(self.paths))))

    def route(self, flow: int) -> Route:
        ends = self.problem.flows[flow]
        return Route(ends.source, ends.target, ends.rate_bps, self.paths[flow], kind=ends.kind)

    def after_failure(self, link: Link) -> "HeuristicRouting | None":
        """Only the flows that have to move do. The result has yet to be relieved."""
        problem, ways = self.problem, self.ways.less(link)
        after = copy.copy(self)
        after.problem, after.ways, after._free_rules = problem.after_failure, ways, {}
        after.paths, after.loads_bps = list(self.paths), list(self.loads_bps)
        for target, flows in problem.flows_to.items():
            may_turn, onward = self.ways.turns_routers(link, target), None
            for flow in flows:
                path = self.paths[flow]
                if may_turn:
                    stays = ways.allows(path, target)
                else:
                    stays = not [arc for arc in path if arc.link is link]
                if not stays:
                    onward = onward or ways.paths_to(target, problem.weights)
                    if path[0].source not in onward:
                        return None
                    after.paths[flow] = onward[path[0].source]
                    after._book(path, -problem.flows[flow].rate_bps)
                    after._book(after.paths[flow], problem.flows[flow].rate_bps)
        return after

    def relieve(self) -> bool:
        """Move flows off arcs and switches that are overfull, and say whether none is left."""
        overfull = self._overfull()
        for _ in range(_ROUNDS):
            has_moved = False
            for flow in self.problem.largest_first:
                if not overfull:
                    return True
                if any(arc.index in overfull for arc in self.paths[flow]) and self.divert(flow):
                    overfull, has_moved = self._overfull(), True
            if not has_moved:
                break
        return not overfull

    def divert(self, flow: int, start: Path = (), onward: Path | None = None) -> bool:
        """Move the flow to a path with room that begins with `start`, if there is one.

        `onward` is the rest of the path to try first.
        """
        rate_bps = self.problem.flows[flow].rate_bps
        self._book(self.paths[flow], -rate_bps)
        self._take_rules(self.paths[flow], -1)
        if not all(self._has_room(arc, rate_bps) for arc in start):
            onward = None
        else:
            self._book(start, rate_bps)
            if onward is None or not all(self._has_room(arc, rate_bps) for arc in onward):
                onward = self._detour(self.problem.flows[flow], start)
            self._book(start, -rate_bps)
        if onward is not None:
            self.paths[flow] = start + onward
        self._book(self.paths[flow], rate_bps)
        self._take_rules(self.paths[flow], 1)
        return onward is not None

    def _detour(self, flow: Route, start: Path) -> Path | None:
        problem, node = self.problem, start[-1].target if start else flow.source

        def has_room(arc: Arc) -> bool:
            return self._has_room(arc, flow.rate_bps)

        for weights in problem.weights, problem.ospf_costs:
            path = self.ways.paths_to(flow.target, weights, has_room, node).get(node)
            if path is None or _is_short_enough(problem, flow, start + path):
                return path
        return None

    def _has_room(self, arc: Arc, rate_bps: float) -> bool:
        fits = self.loads_bps[arc.index] + rate_bps <= self.problem.room_bps[arc.index]
        return fits and self._free_rules.get(arc.source, 1) > 0

    def _overfull(self) -> set[int]:
        """Arcs, by index. A switch with too many rules counts against all that touch it."""
        room_bps, network = self.problem.room_bps, self.problem.network
        arcs = {index for index, load in enumerate(self.loads_bps) if load > room_bps[index]}
        for switch, free in self._free_rules.items():
            if free < 0:
                arcs.update(
                    arc.index ^ back for arc in network.arcs_from(switch) for back in (0, 1)
                )
        return arcs

    def _book(self, path: Path, rate_bps: float) -> None:
        for arc in path:
            self.loads_bps[arc.index] += rate_bps

    def _take_rules(self, path: Path, count: int) -> None:
        if self._free_rules:
            for node in path[0].source, *(arc.target for arc in path):
                if node in self._free_rules:
                    self._free_rules[node] -= count


def cheapest_paths(
    problem: Problem, ways: AllowedPaths, weights: Sequence[float]
) -> list[Path] | None:
    """Whatever the limits. None if some flow has no path."""
    trees: dict[str, dict[str, Path]] = {}
    paths = []
    for flow in problem.flows:
        if flow.target not in trees:
            trees[flow.target] = ways.paths_to(flow.target, weights)
        if (path := trees[flow.target].get(flow.source)) is None:
            return None
        paths.append(path)
    return paths


def route_quickly(problem: Problem, ways: AllowedPaths) -> HeuristicRouting | None:
    """None is no proof that there is no routing."""
    paths = cheapest_paths(problem, ways, problem.weights)
    if paths is None:
        return None
    if problem.limits.max_stretch is not None:
        shortest = cheapest_paths(problem, ways, problem.ospf_costs) or ()
        for position, (flow, path) in enumerate(zip(problem.flows, shortest, strict=True)):
            if not _is_short_enough(problem, flow, path):
                return None
            if not _is_short_enough(problem, flow, paths[position]):
                paths[position] = path
    routing = HeuristicRouting(problem, ways, paths)
    return routing if routing.relieve() else None


def _is_short_enough(problem: Problem, flow: Route, path: Path) -> bool:
    return sum(arc.link.cost for arc in path) <= problem.longest_cost(*flow.pair)
