"""Iterated local search: each round wakes a few links, then puts as many as it can to sleep."""

import math
import random
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from orchestrator.model.network import Link
from orchestrator.strategies.base import Deadline
from orchestrator.strategies.guarded.incumbent import ArcSet, Incumbent, links_of
from orchestrator.strategies.solvers.cuts import Cut, CutFinder
from orchestrator.strategies.solvers.heuristic_routing import HeuristicRouting, route_heuristically
from orchestrator.strategies.solvers.problem import Problem

_MAX_CACHED_CANDIDATES = 50_000
_STALE_ROUNDS_PER_RESTART = 25
"""After this many rounds without improvement, the search returns to the best plan."""
_WAKE_COUNTS = (1, 1, 1, 2, 2, 3, 4)
"""The number of units that a round wakes is drawn from these."""
_SLACK_RATE = 4
"""A round may accept a worse score. On average the slack is one unit's saving divided by this."""
_MIN_SAVING_W = 1e-9
"""Avoids a division by zero for a unit that saves nothing."""


@dataclass(frozen=True)
class _Candidate:
    """A set of sleeping arcs for which a routing was found.

    Its backups take far longer to find, so they are sought only if it could improve the incumbent.
    """

    asleep: ArcSet
    watts: float
    score_w: float
    loads_bps: Sequence[float]


class _Step(NamedTuple):
    """One step of a greedy pass: the position of the unit that was put to sleep, and the result."""

    position: int
    candidate: _Candidate


class LocalSearch:
    """Searches for sets of sleeping arcs, and submits the promising ones to the incumbent.

    It wakes arcs and puts them to sleep by unit: a whole link, or in band a single arc.
    """

    def __init__(self, problem: Problem, incumbent: Incumbent, seed: int) -> None:
        self._problem = problem
        self._incumbent = incumbent
        self._rng = random.Random(seed)
        self._cut_finder = None if problem.network.controllers else CutFinder(problem)
        self._candidates: dict[ArcSet, _Candidate | None] = {}
        self._last_asleep: ArcSet | None = None
        self._last_routing: HeuristicRouting | None = None
        self._has_backups: dict[ArcSet, bool] = {}
        """For each set that was submitted, whether all its backups were found."""
        self.violated_cuts: dict[frozenset[Link], Cut] = {}
        """The cuts that candidates have violated. They give the integer program a head start."""

    def try_candidate(self, asleep: ArcSet) -> bool:
        """Route the set, and submit it if it could improve the incumbent.

        Returns False if no routing was found, or if the set was submitted and lacks a backup.
        """
        candidate = self._evaluate(asleep)
        return candidate is not None and self._submit_if_promising(candidate)

    def descend(self, asleep: ArcSet, deadline: Deadline) -> None:
        """Starting from this set, greedily put more units to sleep."""
        candidate = self._evaluate(asleep)
        self._prune(asleep, self._rank_awake_units(asleep, candidate, noise=0), deadline, candidate)

    def repair(self, asleep: ArcSet, deadline: Deadline) -> None:
        """Wake units at random until the set is valid, and descend from there."""
        sleeping_units = self._sleeping_units(asleep)
        self._rng.shuffle(sleeping_units)
        while not self.try_candidate(asleep) and sleeping_units and not deadline.has_passed:
            asleep -= sleeping_units.pop()
        self.descend(asleep, deadline)

    def explore(self, deadline: Deadline, max_stale_rounds: float = math.inf) -> None:
        """Run rounds of the search until the deadline passes or optimality is proven.

        It also stops once `max_stale_rounds` rounds in a row have not improved the incumbent.
        """
        incumbent = self._incumbent
        rng = self._rng
        current: _Candidate | None = None
        stale_rounds = 0
        while self._problem.sleep_units and stale_rounds < max_stale_rounds:
            if deadline.has_passed or incumbent.bounds.is_solved:
                return
            best = incumbent.best
            if best and stale_rounds % _STALE_ROUNDS_PER_RESTART == 0:
                current = _Candidate(
                    asleep=best.asleep,
                    watts=best.watts,
                    score_w=best.score_w,
                    loads_bps=best.routing.loads_bps,
                )
            asleep = current.asleep if current else frozenset()
            sleeping_units = self._sleeping_units(asleep)
            wake_count = min(len(sleeping_units), rng.choice(_WAKE_COUNTS))
            woken = rng.sample(sleeping_units, wake_count)
            # The woken units come last, so that others get the chance to sleep in their place.
            order = [*self._rank_awake_units(asleep, current, noise=1), *woken]
            found = self._prune(asleep.difference(*woken), order, deadline)
            # Now and then a slightly worse set is accepted, to escape from a local optimum.
            slack_w = incumbent.min_saving_w * rng.expovariate(_SLACK_RATE)
            if found and (current is None or found.score_w <= current.score_w + slack_w):
                current = found
            stale_rounds = stale_rounds + 1 if incumbent.best is best else 0

    def satisfies_cuts(self, asleep: ArcSet) -> bool:
        """Return False if the set violates a cut constraint. In band, no cuts are checked."""
        if self._cut_finder is None:
            return True
        links_asleep = links_of(asleep)
        if not self._cut_finder.stays_connected(links_asleep):
            return False
        cut = next(self._cut_finder.violated_cuts(links_asleep), None)
        if cut:
            self.violated_cuts[frozenset(cut.weights)] = cut
        return cut is None

    def _sleeping_units(self, asleep: ArcSet) -> list[ArcSet]:
        return [unit for unit in self._problem.sleep_units if unit <= asleep]

    def _rank_awake_units(
        self, asleep: ArcSet, reference: _Candidate | None, noise: float
    ) -> list[ArcSet]:
        """Return the awake units, those with the least load for the power they would save first.

        The loads are those of `reference`. Each unit's key is multiplied by a log-normal random
        factor, whose sigma is `noise`.
        """

        def sort_key(unit: ArcSet) -> float:
            load_bps = sum(reference.loads_bps[arc.index] for arc in unit) if reference else 0.0
            saved_w = max(_MIN_SAVING_W, self._problem.power_cost.saved_w(unit))
            return (1 + load_bps) / saved_w**2 * self._rng.lognormvariate(0, noise)

        awake_units = (unit for unit in self._problem.sleep_units if not unit <= asleep)
        return sorted(awake_units, key=sort_key)

    def _prune(
        self,
        asleep: ArcSet,
        order: list[ArcSet],
        deadline: Deadline,
        base: _Candidate | None = None,
    ) -> _Candidate | None:
        """Put units to sleep in the given order, and return the last candidate that is accepted.

        Backups are checked only at the end of a greedy pass. If one is missing, a bisection finds
        the step at fault, and a new pass starts from the step before it and skips that unit.
        """
        while steps := self._greedy_pass(asleep, order, deadline, base):
            if self._submit_if_promising(steps[-1].candidate):
                return steps[-1].candidate
            low = 0
            high = len(steps) - 1
            while low < high and not deadline.has_passed:
                middle = (low + high) // 2
                if self._submit_if_promising(steps[middle].candidate):
                    low = middle + 1
                else:
                    high = middle
            if low:
                base = steps[low - 1].candidate
                asleep = base.asleep
            order = order[steps[low].position + 1 :]
        return base

    def _greedy_pass(
        self, asleep: ArcSet, order: list[ArcSet], deadline: Deadline, base: _Candidate | None
    ) -> list[_Step]:
        """Put each unit in turn to sleep if a routing is still found and the score improves."""
        steps = []
        for position, unit in enumerate(order):
            if deadline.has_passed:
                break
            candidate = self._evaluate(asleep | unit)
            if candidate and (base is None or candidate.score_w < base.score_w):
                base = candidate
                asleep = candidate.asleep
                steps.append(_Step(position, candidate))
        return steps

    def _evaluate(self, asleep: ArcSet) -> _Candidate | None:
        """Route and score the set, or return None if no routing is found. Results are cached."""
        if asleep in self._candidates:
            return self._candidates[asleep]
        if len(self._candidates) > _MAX_CACHED_CANDIDATES:
            self._candidates.clear()
        candidate = None
        routing = self._route(asleep) if self.satisfies_cuts(asleep) else None
        if routing:
            watts = self._problem.power_cost.watts(asleep, routing.loads_bps)
            candidate = _Candidate(
                asleep=asleep,
                watts=watts,
                score_w=self._incumbent.score_w(asleep, watts),
                loads_bps=routing.loads_bps,
            )
        self._candidates[asleep] = candidate
        return candidate

    def _route(self, asleep: ArcSet) -> HeuristicRouting | None:
        """Route the flows around the sleeping arcs. Only the last routing found is cached."""
        if asleep == self._last_asleep:
            return self._last_routing
        routing = route_heuristically(self._problem, self._problem.allowed_paths(asleep))
        if routing:
            self._last_asleep = asleep
            self._last_routing = routing
        return routing

    def _submit_if_promising(self, candidate: _Candidate) -> bool:
        """Submit the candidate once if it could improve the incumbent.

        Returns False only if it has been submitted and lacks a backup.
        """
        asleep = candidate.asleep
        incumbent = self._incumbent
        if asleep not in self._has_backups and incumbent.could_improve(asleep, candidate.watts):
            routing = self._route(asleep)
            self._has_backups[asleep] = bool(routing and incumbent.submit(asleep, routing))
        return self._has_backups.get(asleep, True)
