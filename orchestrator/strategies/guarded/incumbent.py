"""Confirms that candidates survive failures, and chooses among those that do.

MERGED: Says which limit stands in the way of a plan.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

from orchestrator.errors import NoPlanError
from orchestrator.model.network import Arc, Link
from orchestrator.model.plan import Plan
from orchestrator.routing.limits import Limits
from orchestrator.strategies.base import Deadline
from orchestrator.strategies.guarded.backup_routes import backup_routes
from orchestrator.strategies.guarded.loop_free_order import is_loop_free, safe_order
from orchestrator.strategies.solvers.bounds import ObjectiveBounds
from orchestrator.strategies.solvers.exact_routing import route_over
from orchestrator.strategies.solvers.heuristic_routing import HeuristicRouting, route_quickly
from orchestrator.strategies.solvers.problem import Problem
from orchestrator.units import format_share

Resting = frozenset[Arc]
CHANGE_PRICE = 0.1
"""Of waking a link or putting it to sleep, as a share of the least that a sleeping link saves."""
LOOP_PRICE = 0.3
"""Of a change that has no safe order, in the same measure."""


@dataclass(frozen=True)
class ScoredPlan:
    resting: Resting
    routing: HeuristicRouting
    after_failures: dict[Link, HeuristicRouting]
    watts: float
    score_w: float


class Incumbent:
    """The choice has the least score: watts, plus a price on changes to the previous plan."""

    def __init__(self, problem: Problem, previous: Plan | None = None) -> None:
        self.problem = problem
        self.record = ObjectiveBounds()
        self.choice: ScoredPlan | None = None
        self.previous: Resting | None = None
        if previous is not None:
            self.previous = previous.resting(problem.network) - problem.arcs_of(problem.failed)
        self.unit_w = max(0.0, min(map(problem.tariff.saved_w, problem.units), default=0.0))
        """The least that putting a link to sleep saves, or in band an arc."""
        self.ceiling_w = math.inf
        """No plan above this is chosen, however little it would change."""
        self.fatal_link: Link | None = None
        """The last link whose failure a candidate did not survive."""

    def score_w(self, resting: Resting, watts: float) -> float:
        if self.previous is None:
            return watts
        changes = len(resting ^ self.previous) / (1 if self.problem.network.controllers else 2)
        return watts + CHANGE_PRICE * self.unit_w * changes

    def wants(self, resting: Resting, watts: float) -> bool:
        if self.choice is None or watts < self.record.watts:
            return True
        return watts <= self.ceiling_w and self.score_w(resting, watts) < self.choice.score_w

    def submit(
        self, resting: Resting, routing: HeuristicRouting, exactly_by: Deadline | None = None
    ) -> bool | None:
        """Whether the routing has the backups it needs. None if that is neither shown nor refuted.

        With `exactly_by`, the solver looks for the backups that the quick routing does not find.
        """
        after_failures = {}
        for link in self._to_protect(resting, routing):
            after = routing.after_failure(link)
            if after is None or not after.relieve():
                self.fatal_link = link
                if exactly_by is None:
                    return None
                problem, ways = routing.problem.after_failure, routing.ways.less(link)
                routes, bound_w = route_over(problem, ways.hops, exactly_by, any_will_do=True)
                if routes is None:
                    return False if bound_w == math.inf else None
                after = HeuristicRouting(problem, ways, [route.arcs for route in routes])
            after_failures[link] = after

        watts = self.problem.tariff.watts(resting, routing.loads_bps)
        self.record.offer(watts)
        score_w = self.score_w(resting, watts)
        to_beat_w = self.choice.score_w if self.choice else math.inf
        if watts <= self.ceiling_w and score_w < to_beat_w:
            if self.previous is not None and not self._has_safe_order(resting):
                score_w += LOOP_PRICE * self.unit_w
            if score_w < to_beat_w:
                self.choice = ScoredPlan(resting, routing, after_failures, watts, score_w)
        return True

    def plan_of(self, choice: ScoredPlan) -> Plan:
        problem, routes = self.problem, choice.routing.routes
        backups = {
            link: backup_routes(routes, link, choice.after_failures[link])
            for link in problem.network.links
            if link in choice.after_failures
        }
        facts: dict[str, Any] = {}
        if problem.limits.survives_link:
            facts["unprotected"] = [k.id for k in problem.network.links if k in problem.bridges]
        if controllers := problem.network.controllers:
            reports = (route.pair for route in choice.routing.problem.control)
            facts["association"] = {a: b for a, b in reports if a not in controllers}
            plan = Plan(routes, arcs_asleep=choice.resting)
        else:
            plan = Plan(routes, links_of(choice.resting))
        plan = replace(plan, backups=backups, facts=facts)
        return self.record.certified(plan, problem.tariff.plan_watts(plan))

    def _to_protect(self, resting: Resting, routing: HeuristicRouting) -> list[Link]:
        """The likeliest to be fatal come first."""
        problem = self.problem
        if not problem.limits.survives_link:
            return []
        excused = problem.failed | problem.bridges
        arcs = [a for a in problem.network.arcs if a not in resting and a.link not in excused]
        arcs.sort(key=lambda arc: (arc.link is not self.fatal_link, -routing.loads_bps[arc.index]))
        return list(dict.fromkeys(arc.link for arc in arcs))

    def _has_safe_order(self, resting: Resting) -> bool:
        network, demands, failed = self.problem.network, self.problem.demands, self.problem.failed
        if network.controllers:
            return True
        before = links_of(self.previous or frozenset()) | failed
        stages = safe_order(network, before, links_of(resting) | failed, demands)
        return is_loop_free(network, before, stages, demands)


def links_of(arcs: Resting) -> frozenset[Link]:
    return frozenset(arc.link for arc in arcs)


def explain_infeasibility(problem: Problem, bound_w: float) -> NoPlanError:
    obstacle = _obstacle(problem)
    if bound_w == math.inf:
        return NoPlanError(f"no plan meets {obstacle}")
    return NoPlanError(f"no plan that meets {obstacle} was found within `time_limit`")


def _obstacle(problem: Problem) -> str:
    """The first limit that is not met alone with every link awake, or else all of them."""
    limits = problem.limits
    alone = {"the links' capacity": Limits()}
    if (share := limits.max_utilisation) < 1:
        alone[f"`max_utilisation: {format_share(share)}`"] = Limits(share)
    if limits.max_stretch is not None:
        alone[f"`max_stretch: {limits.max_stretch:g}`"] = Limits(max_stretch=limits.max_stretch)
    if limits.max_rules is not None:
        alone[f"`max_rules: {limits.max_rules}`"] = Limits(max_rules=limits.max_rules)
    if limits.survives_link:
        alone["`survive: link`"] = Limits(survives_link=True)

    for words, limit in alone.items():
        eased = replace(problem, limits=limit)
        routing, referee = route_quickly(eased, eased.ways(frozenset())), Incumbent(eased)
        if routing is None:
            return words
        if not referee.submit(frozenset(), routing) and referee.fatal_link:
            return f"{words} (for the failure of {referee.fatal_link.id})"
    return " together with ".join(list(alone)[1:] or alone)
