"""Keeps the best plan that a search has found, and explains why a search found none."""

import math
from dataclasses import dataclass, replace
from typing import Any

from orchestrator.errors import NoPlanError
from orchestrator.model.network import Arc, Link
from orchestrator.model.ospf_costs import has_room_to_drain
from orchestrator.model.plan import Plan
from orchestrator.routing.limits import Limits
from orchestrator.routing.loop_free_order import find_loop_free_order, is_loop_free
from orchestrator.strategies.base import Deadline
from orchestrator.strategies.guarded.backup_routes import backup_routes
from orchestrator.strategies.solvers.bounds import ObjectiveBounds
from orchestrator.strategies.solvers.exact_routing import route_over_hops
from orchestrator.strategies.solvers.heuristic_routing import HeuristicRouting, route_heuristically
from orchestrator.strategies.solvers.problem import Problem
from orchestrator.units import format_share

ArcSet = frozenset[Arc]

_CHANGE_PENALTY = 0.1
"""The penalty for waking a link or putting it to sleep, as a share of `Incumbent.min_saving_w`."""
_LOOP_PENALTY = 0.3
"""The penalty for a change of plan that has no loop-free order, as a share of the same."""


@dataclass(frozen=True)
class ScoredPlan:
    """A set of sleeping arcs with a valid routing, its backups, its power and its score."""

    asleep: ArcSet
    routing: HeuristicRouting
    backups: dict[Link, HeuristicRouting]
    """The routing after the failure of each protected link."""
    watts: float
    score_w: float


class Incumbent:
    """Checks that candidate plans survive link failures, and keeps the one with the lowest score.

    A plan's score is its power plus penalties for how it differs from the previous plan.
    """

    def __init__(self, problem: Problem, previous: Plan | None = None) -> None:
        self.problem = problem
        self.bounds = ObjectiveBounds()
        self.best: ScoredPlan | None = None
        self.previously_asleep: ArcSet | None = None
        if previous is not None:
            failed_arcs = problem.arcs_of(problem.failed)
            self.previously_asleep = previous.resting(problem.network) - failed_arcs
        savings_w = map(problem.power_cost.saved_w, problem.sleep_units)
        self.min_saving_w = max(0.0, min(savings_w, default=0.0))
        """The least power that one sleeping link saves, or in band one sleeping arc."""
        self.max_watts = math.inf
        """No plan that draws more than this is kept, however little it would change."""
        self.critical_link: Link | None = None
        """The last link for whose failure the routing heuristic found no backup."""

    def score_w(self, asleep: ArcSet, watts: float) -> float:
        """Return the power plus the penalty for changed links. `submit` adds the one for loops."""
        if self.previously_asleep is None:
            return watts
        arcs_per_unit = 1 if self.problem.network.controllers else 2
        changes = len(asleep ^ self.previously_asleep) / arcs_per_unit
        return watts + _CHANGE_PENALTY * self.min_saving_w * changes

    def could_improve(self, asleep: ArcSet, watts: float) -> bool:
        """Return whether a candidate, if valid, could improve the best score or the upper bound."""
        if self.best is None or watts < self.bounds.best_watts:
            return True
        return watts <= self.max_watts and self.score_w(asleep, watts) < self.best.score_w

    def submit(
        self, asleep: ArcSet, routing: HeuristicRouting, solver_deadline: Deadline | None = None
    ) -> bool | None:
        """Find the backups that a candidate needs, and keep it if it has the best score so far.

        Returns True if it has all its backups, False if it is proven to lack one, and None if that
        is undecided. With `solver_deadline`, the solver looks for the backups that the routing
        heuristic does not find.
        """
        backups = {}
        for link in self._links_to_protect(asleep, routing):
            backup = routing.after_failure(link)
            if backup is None or not backup.resolve_overloads():
                self.critical_link = link
                if solver_deadline is None:
                    return None
                problem = routing.problem.backup_problem
                allowed = routing.allowed.without_link(link)
                routes, bound_w = route_over_hops(
                    problem, allowed.hops, solver_deadline, feasibility_only=True
                )
                if routes is None:
                    return False if bound_w == math.inf else None
                backup = HeuristicRouting(problem, allowed, [route.arcs for route in routes])
            backups[link] = backup

        watts = self.problem.power_cost.watts(asleep, routing.loads_bps)
        self.bounds.record_plan(watts)
        score_w = self.score_w(asleep, watts)
        best_score_w = self.best.score_w if self.best else math.inf
        if watts <= self.max_watts and score_w < best_score_w:
            if self.previously_asleep is not None and not self._has_loop_free_order(asleep):
                score_w += _LOOP_PENALTY * self.min_saving_w
            if score_w < best_score_w:
                self.best = ScoredPlan(
                    asleep=asleep, routing=routing, backups=backups, watts=watts, score_w=score_w
                )
        return True

    def build_plan(self, scored: ScoredPlan) -> Plan:
        """Return the candidate as a `Plan`, with its backup routes and its facts."""
        problem = self.problem
        network = problem.network
        routes = scored.routing.routes
        backups = {
            link: backup_routes(routes, link, scored.backups[link])
            for link in network.links
            if link in scored.backups
        }
        facts: dict[str, Any] = {}
        if problem.limits.survives_link:
            facts["unprotected"] = [
                link.id for link in network.links if link in problem.unprotected
            ]
        if network.controllers:
            facts["association"] = {
                flow.source: flow.target
                for flow in scored.routing.problem.control_flows
                if flow.source not in network.controllers
            }
            plan = Plan(routes, arcs_asleep=scored.asleep)
        else:
            plan = Plan(routes, asleep=links_of(scored.asleep))
        plan = replace(plan, backups=backups, facts=facts)
        return self.bounds.with_bound_facts(plan, problem.power_cost.plan_watts(plan))

    def _links_to_protect(self, asleep: ArcSet, routing: HeuristicRouting) -> list[Link]:
        """Return the awake links that need a backup, those most likely to have none first."""
        problem = self.problem
        if not problem.limits.survives_link:
            return []
        exempt = problem.failed | problem.unprotected
        arcs = [arc for arc in problem.network.arcs if arc not in asleep and arc.link not in exempt]
        arcs.sort(
            key=lambda arc: (arc.link is not self.critical_link, -routing.loads_bps[arc.index])
        )
        return list(dict.fromkeys(arc.link for arc in arcs))

    def _has_loop_free_order(self, asleep: ArcSet) -> bool:
        """Return whether the change from the previous plan can be made without transient loops."""
        problem = self.problem
        if problem.network.controllers:
            return True
        down_before = links_of(self.previously_asleep or frozenset()) | problem.failed
        down_after = links_of(asleep) | problem.failed
        # The control loop drains a link between two switches in cost steps, which never loop.
        network = problem.network
        if has_room_to_drain(arc.cost for arc in network.arcs):
            stepped = {link for link in network.links if {link.a, link.b} <= network.sdn}
            if stepped.issuperset(down_before ^ down_after):
                return True
        stages = find_loop_free_order(problem.network, down_before, down_after, problem.demands)
        return is_loop_free(problem.network, down_before, stages, problem.demands)


def links_of(arcs: ArcSet) -> frozenset[Link]:
    return frozenset(arc.link for arc in arcs)


def without_unprotectable_lags(problem: Problem, deadline: Deadline) -> Problem:
    """Give up each LAG whose failure is not survived even with every link awake.

    A LAG often has more capacity than all other paths together, so this is no reason to refuse.
    """
    while problem.limits.survives_link and any(link.lag for link in problem.network.links):
        routing = route_heuristically(problem, problem.allowed_paths(frozenset()))
        incumbent = Incumbent(problem)
        if routing is None or incumbent.submit(frozenset(), routing, deadline):
            break
        link = incumbent.critical_link
        if link is None or not link.lag:
            break
        problem = replace(problem, given_up=problem.given_up | {link})
    return problem


def no_plan_error(problem: Problem, bound_w: float) -> NoPlanError:
    """Return an error that names the limit in the way. An infinite bound proves infeasibility."""
    limit = _describe_unmet_limit(problem)
    if bound_w == math.inf:
        return NoPlanError(f"no plan meets {limit}")
    return NoPlanError(f"no plan that meets {limit} was found within `time_limit`")


def _describe_unmet_limit(problem: Problem) -> str:
    """Name the first limit that is not met on its own with every link awake, or else all limits."""
    limits = problem.limits
    single_limits = {"the links' capacity": Limits()}
    if limits.max_utilisation < 1:
        label = f"`max_utilisation: {format_share(limits.max_utilisation)}`"
        single_limits[label] = Limits(max_utilisation=limits.max_utilisation)
    if limits.max_stretch is not None:
        label = f"`max_stretch: {limits.max_stretch:g}`"
        single_limits[label] = Limits(max_stretch=limits.max_stretch)
    if limits.max_rules is not None:
        single_limits[f"`max_rules: {limits.max_rules}`"] = Limits(max_rules=limits.max_rules)
    if limits.survives_link:
        single_limits["`survive: link`"] = Limits(survives_link=True)

    for label, single_limit in single_limits.items():
        relaxed = replace(problem, limits=single_limit)
        routing = route_heuristically(relaxed, relaxed.allowed_paths(frozenset()))
        if routing is None:
            return label
        incumbent = Incumbent(relaxed)
        if not incumbent.submit(frozenset(), routing) and incumbent.critical_link:
            return f"{label} (for the failure of {incumbent.critical_link.id})"
    capacity_label, *option_labels = single_limits
    return " together with ".join(option_labels) if option_labels else capacity_label
