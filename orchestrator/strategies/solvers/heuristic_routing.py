"""A fast routing heuristic: take the paths of least power, then reroute around overloads."""

import copy
from collections.abc import Sequence

from orchestrator.model.network import Arc, Link
from orchestrator.model.plan import Route
from orchestrator.strategies.solvers.allowed_paths import AllowedPaths, Path
from orchestrator.strategies.solvers.problem import Problem

_MAX_REROUTE_ROUNDS = 3


class HeuristicRouting:
    """A path for each flow of a problem, with the arc loads and rule counts that result.

    A flow is identified by its index in `Problem.flows`.
    """

    def __init__(self, problem: Problem, allowed: AllowedPaths, paths: Sequence[Path]) -> None:
        self.problem = problem
        self.allowed = allowed
        self.paths = list(paths)
        loads_bps = [0.0] * len(problem.network.arcs)
        for flow, path in zip(problem.flows, paths, strict=True):
            rate_bps = flow.rate_bps
            for arc in path:
                loads_bps[arc.index] += rate_bps
        self.loads_bps = loads_bps
        self._free_rules: dict[str, int] = {}
        """How many more rules each switch can hold. Empty if rules are not limited."""
        if problem.limits.max_rules is not None:
            self._free_rules = dict.fromkeys(problem.network.sdn, problem.limits.max_rules)
            for path in paths:
                self._add_rules(path, 1)

    @property
    def routes(self) -> tuple[Route, ...]:
        return tuple(map(self.route, range(len(self.paths))))

    def route(self, flow_index: int) -> Route:
        flow = self.problem.flows[flow_index]
        path = self.paths[flow_index]
        return Route(flow.source, flow.target, flow.rate_bps, path, kind=flow.kind)

    def after_failure(self, link: Link) -> "HeuristicRouting | None":
        """Return the routing once the link has failed, or None if some flow then has no path.

        Only the flows that have to move are rerouted. The result may overload arcs until
        `resolve_overloads` is called on it.
        """
        problem = self.problem
        allowed = self.allowed.without_link(link)
        backup = copy.copy(self)
        backup.problem = problem.backup_problem
        backup.allowed = allowed
        backup._free_rules = {}
        backup.paths = list(self.paths)
        backup.loads_bps = list(self.loads_bps)
        for target, flow_indexes in problem.flow_indexes_by_target.items():
            next_hops_may_change = self.allowed.is_in_spf_tree(link, target)
            new_paths = None
            for index in flow_indexes:
                path = self.paths[index]
                if next_hops_may_change:
                    keeps_path = allowed.allows(path, target)
                else:
                    keeps_path = not [arc for arc in path if arc.link is link]
                if not keeps_path:
                    new_paths = new_paths or allowed.paths_to(target, problem.power_weights)
                    if path[0].source not in new_paths:
                        return None
                    backup.paths[index] = new_paths[path[0].source]
                    backup._add_load(path, -problem.flows[index].rate_bps)
                    backup._add_load(backup.paths[index], problem.flows[index].rate_bps)
        return backup

    def resolve_overloads(self) -> bool:
        """Move flows off overloaded arcs and switches, and return whether no overload remains."""
        overloaded = self._overloaded_arcs()
        for _ in range(_MAX_REROUTE_ROUNDS):
            has_moved = False
            for index in self.problem.flow_indexes_by_rate:
                if not overloaded:
                    return True
                crosses_overload = any(arc.index in overloaded for arc in self.paths[index])
                if crosses_overload and self.reroute(index):
                    overloaded = self._overloaded_arcs()
                    has_moved = True
            if not has_moved:
                break
        return not overloaded

    def reroute(self, flow_index: int, prefix: Path = (), suffix: Path | None = None) -> bool:
        """Move the flow to a path that has room and begins with `prefix`, or else return False.

        `suffix` is the continuation to try first, before a new one is searched for.
        """
        flow = self.problem.flows[flow_index]
        rate_bps = flow.rate_bps
        self._add_load(self.paths[flow_index], -rate_bps)
        self._add_rules(self.paths[flow_index], -1)
        if not all(self._has_room(arc, rate_bps) for arc in prefix):
            suffix = None
        else:
            # The suffix may use an arc of the prefix again, so the prefix's load has to count.
            self._add_load(prefix, rate_bps)
            if suffix is None or not all(self._has_room(arc, rate_bps) for arc in suffix):
                suffix = self._find_suffix(flow, prefix)
            self._add_load(prefix, -rate_bps)
        if suffix is not None:
            self.paths[flow_index] = prefix + suffix
        self._add_load(self.paths[flow_index], rate_bps)
        self._add_rules(self.paths[flow_index], 1)
        return suffix is not None

    def _find_suffix(self, flow: Route, prefix: Path) -> Path | None:
        """Find a path with room from the end of `prefix` to the flow's target.

        It is the path of least power or, if that exceeds `max_stretch`, of least OSPF cost.
        """
        problem = self.problem
        node = prefix[-1].target if prefix else flow.source

        def has_room(arc: Arc) -> bool:
            return self._has_room(arc, flow.rate_bps)

        for weights in (problem.power_weights, problem.ospf_costs):
            path = self.allowed.paths_to(flow.target, weights, has_room, stop_at=node).get(node)
            if path is None or _is_within_stretch(problem, flow, prefix + path):
                return path
        return None

    def _has_room(self, arc: Arc, rate_bps: float) -> bool:
        """Return whether the arc can carry this rate as well, and its source has a free rule."""
        fits = self.loads_bps[arc.index] + rate_bps <= self.problem.max_load_bps[arc.index]
        return fits and self._free_rules.get(arc.source, 1) > 0

    def _overloaded_arcs(self) -> set[int]:
        """Return the indexes of arcs that are overloaded or touch a switch with too many rules."""
        max_load_bps = self.problem.max_load_bps
        network = self.problem.network
        indexes = {index for index, load in enumerate(self.loads_bps) if load > max_load_bps[index]}
        for switch, free_rules in self._free_rules.items():
            if free_rules < 0:
                for arc in network.arcs_from(switch):
                    indexes.add(arc.index)
                    indexes.add(network.reverse(arc).index)
        return indexes

    def _add_load(self, path: Path, rate_bps: float) -> None:
        for arc in path:
            self.loads_bps[arc.index] += rate_bps

    def _add_rules(self, path: Path, count: int) -> None:
        """Count this many more rules at each switch on the path, including its two ends."""
        if self._free_rules:
            for node in (path[0].source, *(arc.target for arc in path)):
                if node in self._free_rules:
                    self._free_rules[node] -= count


def route_heuristically(problem: Problem, allowed: AllowedPaths) -> HeuristicRouting | None:
    """Return a routing within the problem's limits. None does not prove that there is none."""
    paths = cheapest_paths(problem, allowed, problem.power_weights)
    if paths is None:
        return None
    if problem.limits.max_stretch is not None:
        shortest_paths = cheapest_paths(problem, allowed, problem.ospf_costs) or ()
        for index, (flow, shortest) in enumerate(zip(problem.flows, shortest_paths, strict=True)):
            if not _is_within_stretch(problem, flow, shortest):
                return None
            if not _is_within_stretch(problem, flow, paths[index]):
                paths[index] = shortest
    routing = HeuristicRouting(problem, allowed, paths)
    return routing if routing.resolve_overloads() else None


def cheapest_paths(
    problem: Problem, allowed: AllowedPaths, weights: Sequence[float]
) -> list[Path] | None:
    """Return each flow's path of least weight, ignoring the limits. None if a flow has no path."""
    trees: dict[str, dict[str, Path]] = {}
    paths = []
    for flow in problem.flows:
        if flow.target not in trees:
            trees[flow.target] = allowed.paths_to(flow.target, weights)
        path = trees[flow.target].get(flow.source)
        if path is None:
            return None
        paths.append(path)
    return paths


def _is_within_stretch(problem: Problem, flow: Route, path: Path) -> bool:
    return sum(arc.cost for arc in path) <= problem.max_path_cost(*flow.pair)
