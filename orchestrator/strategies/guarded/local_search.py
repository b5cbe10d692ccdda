"""Iterated local search: wake a few links, then put to sleep all that can."""

import math
import random
from collections.abc import Sequence
from dataclasses import dataclass

from orchestrator.model.network import Link
from orchestrator.strategies.base import Deadline
from orchestrator.strategies.guarded.incumbent import Incumbent, Resting, links_of
from orchestrator.strategies.solvers.cuts import Cut, CutFinder
from orchestrator.strategies.solvers.heuristic_routing import HeuristicRouting, route_quickly
from orchestrator.strategies.solvers.problem import Problem

_MOST_REMEMBERED = 50_000
_ROUNDS_BEFORE_RETURN = 25
_WAKE_COUNTS = (1, 1, 1, 2, 2, 3, 4)


@dataclass(frozen=True)
class Candidate:
    """A set that can be routed. Its backups, which cost far more, are sought only if it leads."""

    resting: Resting
    watts: float
    score_w: float
    loads_bps: Sequence[float]


class LocalSearch:
    def __init__(self, problem: Problem, referee: Incumbent, seed: int) -> None:
        self._problem, self._referee = problem, referee
        self._dice = random.Random(seed)
        self._finder = None if problem.network.controllers else CutFinder(problem)
        self._trials: dict[Resting, Candidate | None] = {}
        self._latest: tuple[Resting, HeuristicRouting] | None = None
        self._submitted: dict[Resting, bool] = {}
        self.cuts: dict[frozenset[Link], Cut] = {}
        """Those that candidates broke. They give the exact model a head start."""

    def visit(self, resting: Resting) -> bool:
        """Submit the set if it would lead. False if it is found to break a limit."""
        trial = self._trial(resting)
        return trial is not None and self._stands(trial)

    def descend(self, resting: Resting, deadline: Deadline) -> None:
        trial = self._trial(resting)
        self._prune(resting, self._by_promise(resting, trial, spread=0), deadline, trial)

    def repair(self, resting: Resting, deadline: Deadline) -> None:
        """Wake links at random until the set is valid, and descend from there."""
        asleep = [unit for unit in self._problem.units if unit <= resting]
        self._dice.shuffle(asleep)
        while not self.visit(resting) and asleep and not deadline.has_passed:
            resting -= asleep.pop()
        self.descend(resting, deadline)

    def explore(self, deadline: Deadline, patience: float = math.inf) -> None:
        """Until there is a proof, or `patience` rounds in a row have brought nothing better."""
        referee, dice = self._referee, self._dice
        current: Candidate | None = None
        stale = 0
        while self._problem.units and stale < patience:
            if deadline.has_passed or referee.record.is_settled:
                return
            choice = referee.choice
            if choice and stale % _ROUNDS_BEFORE_RETURN == 0:
                current = Candidate(
                    choice.resting, choice.watts, choice.score_w, choice.routing.loads_bps
                )
            resting = current.resting if current else frozenset()
            asleep = [unit for unit in self._problem.units if unit <= resting]
            woken = dice.sample(asleep, min(len(asleep), dice.choice(_WAKE_COUNTS)))
            order = [*self._by_promise(resting, current, spread=1), *woken]
            found = self._prune(resting.difference(*woken), order, deadline)
            # Now and then a slightly worse set is taken, as a way out of a local optimum.
            slack_w = referee.unit_w * dice.expovariate(4)
            if found and (current is None or found.score_w <= current.score_w + slack_w):
                current = found
            stale = stale + 1 if referee.choice is choice else 0

    def is_possible(self, resting: Resting) -> bool:
        """False if the set breaks a cut."""
        if self._finder is None:
            return True
        asleep = links_of(resting)
        if not self._finder.is_attached(asleep):
            return False
        cut = next(self._finder.broken_by(asleep), None)
        if cut:
            self.cuts[frozenset(cut.weights)] = cut
        return cut is None

    def _by_promise(self, resting: Resting, like: Candidate | None, spread: float) -> list[Resting]:
        """The awake units, by load for the watts they would save, blurred by `spread`."""

        def burden(unit: Resting) -> float:
            load_bps = sum(like.loads_bps[arc.index] for arc in unit) if like else 0.0
            saved_w = max(1e-9, self._problem.tariff.saved_w(unit))
            return (1 + load_bps) / saved_w**2 * self._dice.lognormvariate(0, spread)

        return sorted((unit for unit in self._problem.units if not unit <= resting), key=burden)

    def _prune(
        self,
        resting: Resting,
        order: list[Resting],
        deadline: Deadline,
        base: Candidate | None = None,
    ) -> Candidate | None:
        """Try each unit in turn. If the result does not stand, go on from the last that does."""
        while chain := self._chain(resting, order, deadline, base):
            if self._stands(chain[-1][1]):
                return chain[-1][1]
            low, high = 0, len(chain) - 1
            while low < high and not deadline.has_passed:
                middle = (low + high) // 2
                if self._stands(chain[middle][1]):
                    low = middle + 1
                else:
                    high = middle
            if low:
                base = chain[low - 1][1]
                resting = base.resting
            order = order[chain[low][0] + 1 :]
        return base

    def _chain(
        self, resting: Resting, order: list[Resting], deadline: Deadline, base: Candidate | None
    ) -> list[tuple[int, Candidate]]:
        chain = []
        for position, unit in enumerate(order):
            if deadline.has_passed:
                break
            trial = self._trial(resting | unit)
            if trial and (base is None or trial.score_w < base.score_w):
                base, resting = trial, trial.resting
                chain.append((position, trial))
        return chain

    def _trial(self, resting: Resting) -> Candidate | None:
        if resting not in self._trials:
            if len(self._trials) > _MOST_REMEMBERED:
                self._trials.clear()
            self._trials[resting] = None
            if self.is_possible(resting) and (routing := self._routing(resting)):
                watts = self._problem.tariff.watts(resting, routing.loads_bps)
                score_w = self._referee.score_w(resting, watts)
                self._trials[resting] = Candidate(resting, watts, score_w, routing.loads_bps)
        return self._trials[resting]

    def _routing(self, resting: Resting) -> HeuristicRouting | None:
        if self._latest and self._latest[0] == resting:
            return self._latest[1]
        routing = route_quickly(self._problem, self._problem.ways(resting))
        if routing:
            self._latest = resting, routing
        return routing

    def _stands(self, trial: Candidate) -> bool:
        resting = trial.resting
        if resting not in self._submitted and self._referee.wants(resting, trial.watts):
            routing = self._routing(resting)
            self._submitted[resting] = bool(routing and self._referee.submit(resting, routing))
        return self._submitted.get(resting, True)
