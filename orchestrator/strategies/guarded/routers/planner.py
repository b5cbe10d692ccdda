"""Runs the searches for one situation or for a day, and turns their result into plans."""

import math
import random
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from orchestrator.errors import NoPlanError
from orchestrator.model.bundle_policy import BundlePolicy
from orchestrator.model.demand import Matrix, envelope, total_bps
from orchestrator.model.network import Link, LinkSpec, Network, Node
from orchestrator.model.plan import Plan
from orchestrator.routing.failures import FailureCheck
from orchestrator.routing.limits import Limits, daily_changes, with_failure_facts
from orchestrator.routing.shortest_paths import OspfView
from orchestrator.strategies.base import Deadline, Situation, survival_warning, with_warnings
from orchestrator.strategies.guarded.options import GuardedOptions
from orchestrator.strategies.guarded.routers.budget import Budget
from orchestrator.strategies.guarded.routers.cut_bound import raise_bound
from orchestrator.strategies.guarded.routers.prices import Mask, PowerTerms, Prices
from orchestrator.strategies.guarded.routers.problem import BestSet, Churn, SleepProblem
from orchestrator.strategies.guarded.routers.search import anneal, sleep_least_loaded, try_every_set
from orchestrator.strategies.solvers.bounds import ObjectiveBounds
from orchestrator.units import format_share

_MIN_SEARCH_SHARE = 0.4
"""The share of the time limit that the search gets, however long the rest takes."""
_FINISHING_SHARE = 0.03
_FINISHING_ROUTINGS = 12
"""Building and verifying a plan take about as long as listing all its routes this many times."""
_SAMPLED_DEMANDS = 200
_PEAK_SHARE = 0.3
_MAX_TIERS = 6
"""Under a limit on changes, a day with more load levels than this is first planned in tiers."""
_MAX_EXHAUSTIVE_LINKS = 26
"""With more links that may sleep, branch and bound seldom ends, and is not tried."""
_SCARCE_CHANGE_PRICE = 0.35
"""At this price, it does not pay to wake one link so that two others can sleep."""


class RouterPlanner:
    """Plans for one logical network of routers."""

    def __init__(
        self,
        network: Network,
        limits: Limits,
        terms: PowerTerms,
        policy: BundlePolicy,
        options: GuardedOptions,
        seed: int,
    ) -> None:
        self._network = network
        self._limits = limits
        self._terms = terms
        self._policy = policy
        self._options = options
        self._seed = seed

    @staticmethod
    @cache
    def load_kernels() -> None:
        """Load the compiled loops, or compile them, so that no search pays for that."""
        network = Network([Node("a"), Node("b")], [LinkSpec("a", "b", 1.0)])
        check = FailureCheck(network, (), frozenset(), (), {})
        check.connectivity.essential(check.is_failed)
        check.all_awake.loads(check.rates)
        check.all_awake.shares("a", "b")
        check.all_awake.longest_paths(check.capacities_bps)

    def plan(self, situation: Situation, deadline: Deadline, limit_s: float) -> Plan:
        """Plan by the deadline, which was set `limit_s` ahead. Prefer to change few links."""
        self.load_kernels()
        prices = Prices(self._terms, self._policy, self._limits, situation.failed_members)
        problem = SleepProblem(self._network, situation, self._limits, prices)
        start = None
        if situation.in_force:
            start = problem.check.mask(situation.in_force.asleep) & ~problem.check.is_failed
        churn = Churn(() if start is None else [start])
        budget = self._budget(deadline, limit_s, [situation.demands])
        return self._build_plan(self._search(problem, churn, start, budget))

    def plan_day(self, day: Sequence[Matrix], deadline: Deadline) -> dict[Matrix, Plan]:
        """Plan each load level of a day, from the highest down. Omit those that have no plan."""
        if not day:
            return {}
        self.load_kernels()
        levels = sorted(dict.fromkeys(day), key=total_bps, reverse=True)
        budget = self._budget(deadline, self._options.time_limit, levels)
        found, changes = self._search_day(day, budget)
        plans = {}
        for best in found:
            plan = self._build_plan(best)
            facts = {**plan.facts, "changes_a_day": changes}
            plans[best.problem.situation.demands] = replace(plan, facts=facts)
        return plans

    def choose_day(
        self, day: Sequence[Matrix], deadline: Deadline
    ) -> dict[Matrix, frozenset[Link]]:
        """Like `plan_day`, but return only the sleeping links, and spend no time on routes."""
        if not day:
            return {}
        self.load_kernels()
        found, _ = self._search_day(day, Budget(deadline.remaining_s, self._options.work_budget))
        return {b.problem.situation.demands: self._links(b.trial.asleep) for b in found if b.trial}

    def _search_day(self, day: Sequence[Matrix], budget: Budget) -> tuple[list[BestSet], int]:
        """Return the best set of each level that has one, and the changes in a day."""
        levels = sorted(dict.fromkeys(day), key=total_bps, reverse=True)
        prices = Prices(self._terms, self._policy, self._limits, ())
        problems = [SleepProblem(self._network, Situation(d), self._limits, prices) for d in levels]
        rank = {demands: level for level, demands in enumerate(levels)}
        steps = [rank[demands] for demands in day]
        limit = self._limits.max_changes if len(levels) > 1 else None
        sets = [problems[0].nothing] * len(levels)
        if limit is not None:
            self._share_changes(problems, steps, sets, limit, budget.part(0.7))

        found = []
        for level, problem in enumerate(problems):
            share = 1 / (len(levels) - level)
            start: Mask | None = sets[level]
            if limit is not None:
                churn = _churn(steps, sets, range(level, level + 1), limit)
            elif level:
                start, churn = sets[level - 1], Churn([sets[level - 1]])
            else:
                start, churn, share = None, Churn(), _PEAK_SHARE + (1 - _PEAK_SHARE) * share
            best = self._search(problem, churn, start, budget, share)
            if best.trial:
                sets[level] = best.trial.asleep
                found.append(best)
        asleep = [self._links(links) for links in sets]
        return found, daily_changes([asleep[level] for level in steps])

    def _share_changes(
        self,
        problems: Sequence[SleepProblem],
        steps: Sequence[int],
        sets: list[Mask],
        limit: int,
        budget: Budget,
    ) -> None:
        """Fill `sets` within the limit on changes, with sets that also hold for all lower levels.

        A link that sleeps from a higher level down sleeps for longer, so those levels choose first.
        """
        tiers = range(0, len(sets), math.ceil(len(sets) / _MAX_TIERS))
        highest: dict[int, SleepProblem] = {}
        demands: Matrix = ()
        for level in reversed(tiers):
            in_tier = problems[level : level + tiers.step]
            demands = envelope([demands, *(problem.situation.demands for problem in in_tier)])
            highest[level] = SleepProblem(
                self._network, Situation(demands), self._limits, problems[0].prices
            )
        turns = [(level, _SCARCE_CHANGE_PRICE) for level in tiers]
        turns += [(level, Churn().price) for level in tiers[1:]]
        for turn, (level, price) in enumerate(turns):
            churn = _churn(steps, sets, range(level, len(sets)), limit)._replace(price=price)
            if churn.limit < len(churn.neighbours) or (sets[level] != sets[-1]).any():
                continue
            start, share = (sets[level], 1 / (len(turns) - turn)) if level else (None, 0.5)
            trial = self._search(highest[level], churn, start, budget, share).trial
            if trial is None or (trial.asleep == sets[level]).all():
                continue
            if all(lower.route(trial.asleep, math.inf, math.inf) for lower in problems[level:]):
                sets[level:] = [trial.asleep] * (len(sets) - level)

    def _budget(self, deadline: Deadline, limit_s: float, levels: Sequence[Matrix]) -> Budget:
        """Return what the search may spend, which leaves time to build and verify the plans."""
        if steps := self._options.work_budget:
            return Budget(0.0, max(1.0, steps * limit_s / self._options.time_limit))
        view = OspfView(self._network)
        sample = levels[0][:: 1 + len(levels[0]) // _SAMPLED_DEMANDS]
        view.routes(sample)  # The second time, the shortest paths are known.
        before_s = deadline.remaining_s
        view.routes(sample)
        routing_s = (before_s - deadline.remaining_s) * sum(map(len, levels)) / max(1, len(sample))
        finishing_s = _FINISHING_SHARE * limit_s + _FINISHING_ROUTINGS * routing_s
        return Budget(max(_MIN_SEARCH_SHARE * limit_s, deadline.remaining_s - finishing_s))

    def _search(
        self,
        problem: SleepProblem,
        churn: Churn,
        start: Mask | None,
        whole: Budget,
        share: float = 1.0,
    ) -> BestSet:
        """Spend a share of the budget. A first plan may take more, since the next builds on it."""
        budget = whole.part(share)
        best = BestSet(problem, churn)
        rng = random.Random(self._seed)
        best.offer(problem.nothing)
        if start is None:
            sleep_least_loaded(best, problem.may_sleep, whole, in_batches=True)
            sleep_least_loaded(best, problem.may_sleep, budget, in_batches=False)
        else:
            start = start & problem.may_sleep
            if not (problem.keeps_connected(start) and best.offer(start)):
                sleep_least_loaded(best, start, whole, in_batches=True)

        is_small = problem.may_sleep.sum() <= _MAX_EXHAUSTIVE_LINKS
        every_set = try_every_set(best) if is_small else iter(())
        _advance(every_set, best, budget.part(0.1))
        if best.is_solved or budget.is_spent:
            return best
        proposal = raise_bound(best, budget.part(0.15))
        if start is None and proposal is not None:
            anneal(best, rng, budget.part(0.2), proposal)
        anneal(best, rng, budget.part(1.0), crosses_limits=False)
        _advance(every_set, best, budget.part(0.5))
        anneal(best, rng, budget.part(0.5))
        anneal(best, rng, budget.part(1.0))
        return best

    def _links(self, mask: Mask) -> frozenset[Link]:
        return frozenset(self._network.links[index] for index in np.flatnonzero(mask))

    def _build_plan(self, best: BestSet) -> Plan:
        problem = best.problem
        if best.trial is None:
            limit = _unmet_limit(problem)
            if best.bound_w == math.inf:
                raise NoPlanError(f"no plan meets {limit}")
            effort = "work_budget" if self._options.work_budget else "time_limit"
            raise NoPlanError(f"no plan that meets {limit} was found within `{effort}`")
        asleep = self._links(best.trial.asleep)
        view = OspfView(self._network, asleep | problem.situation.failed)
        plan = Plan(view.routes(problem.situation.demands), asleep)
        plan = with_failure_facts(plan, problem.check, self._limits)
        plan = ObjectiveBounds(bound_w=best.bound_w).with_bound_facts(plan, best.watts)
        reason = "that failure cuts or overloads the network even with every link awake"
        return with_warnings(
            plan,
            survival_warning(plan.facts.get("unprotected", ()), reason),
            survival_warning(plan.facts.get("unprotected_nodes", ()), reason, "survive: node"),
            survival_warning(plan.facts.get("unprotected_groups", ()), reason, "shared_risks"),
        )


def _advance(every_set: Iterator[None], best: BestSet, budget: Budget) -> None:
    for _ in every_set:
        if best.is_solved or not budget.spend():
            return


def _churn(steps: Sequence[int], sets: Sequence[Mask], levels: range, limit: int) -> Churn:
    """Return the neighbours in the day of one set for these levels, and the changes left for it."""
    neighbours = []
    for step, level in enumerate(steps):
        inside, outside = sorted((level, steps[step - 1]), key=lambda other: other not in levels)
        if inside not in levels:
            limit -= int(np.count_nonzero(sets[inside] != sets[outside]))
        elif outside not in levels:
            neighbours.append(sets[outside])
    return Churn(neighbours, limit=limit)


def _unmet_limit(problem: SleepProblem) -> str:
    """Name a limit that is broken with every link awake. Only these three can be."""
    check, limits = problem.check, problem.limits
    utilisation = (check.all_awake.loads(check.rates) / check.capacities_bps).max()
    if utilisation > 1:
        if limits.survives_failures:
            return "the links' capacity and survives each failure"
        return "the links' capacity"
    if utilisation > limits.max_utilisation or limits.max_stretch is None:
        return f"`max_utilisation: {format_share(limits.max_utilisation)}`"
    return f"`max_stretch: {limits.max_stretch:g}`"
