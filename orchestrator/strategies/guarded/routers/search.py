"""Searches for sets of sleeping links: greedily, by simulated annealing, and exhaustively."""

import math
import random
from collections.abc import Iterator

import numpy as np

from orchestrator.strategies.guarded.routers.budget import Budget
from orchestrator.strategies.guarded.routers.prices import Mask
from orchestrator.strategies.guarded.routers.problem import BestSet, SleepProblem, Trial

_TEMPERATURES = (0.3, 0.05)
"""At the start and at the end, as shares of what a sleeping link saves."""
_EXCESS_PRICES = (0.3, 100.0)
"""The range of the price of a unit of excess, in the same unit."""
_FIRST_EXCESS_PRICE = 3.0
_EXCESS_PRICE_STEP = 1.01
_MAX_STUCK_STEPS = 60
_MAX_IDLE_STEPS_PER_LINK = 10
_MOVES = ((0, 1), (1, 0), (1, 1), (1, 1), (1, 2), (2, 2), (2, 3), (3, 4))
"""How many links a move wakes, and how many others it then puts to sleep."""
_FORCED_MOVE_SHARE = 0.1
_MAX_REMEMBERED_LINKS = 2_000_000


def sleep_least_loaded(best: BestSet, among: Mask, budget: Budget, *, in_batches: bool) -> None:
    """Start with everything awake, and sleep the least loaded link that the limits allow.

    With `in_batches`, twice as many links are tried after each success, which is much faster.
    """
    problem = best.problem
    trial = best.offer(problem.nothing, excess_w=0.0)
    untried = among & problem.may_sleep
    size = 1
    while trial and (untried := untried & problem.free_links(trial.asleep)).any():
        if not budget.spend():
            return
        links = np.flatnonzero(untried)
        loads_bps = trial.loads_bps.reshape(-1, 2).sum(axis=1)[links]
        order = links[np.argsort(loads_bps, kind="stable")].tolist()
        if larger := best.offer(problem.sleep_in_order(trial.asleep, order, size)):
            trial = larger
            size *= 2 if in_batches else 1
        elif size > 1:
            size //= 2
        else:
            untried[order[0]] = False


def anneal(
    best: BestSet,
    rng: random.Random,
    budget: Budget,
    start: Mask | None = None,
    *,
    crosses_limits: bool = True,
) -> None:
    """Improve on the best set by simulated annealing.

    Under ECMP, a link that sleeps can also relieve an arc, so good sets often lie behind bad ones.
    With `crosses_limits`, the search passes through sets that break a limit, at a price that rises
    while it does. Without, it rejects them sooner, and ends when it has stopped improving.
    """
    problem = best.problem
    if start is None:
        start = best.trial.asleep if best.trial else problem.nothing
    current = None if budget.is_spent else best.offer(start, excess_w=0.0)
    if current is None or (current.excess and not crosses_limits):
        return
    moves = _Moves(problem, rng)
    known: dict[bytes, Trial] = {}
    excursion = _Excursion(best.trial)
    hot, cold = _TEMPERATURES
    record_w, steps_since_record = best.score_w, 0
    while not best.is_solved and budget.spend():
        steps_since_record += 1
        if best.score_w < record_w - problem.unit_w / 2:
            record_w, steps_since_record = best.score_w, 0
        if crosses_limits:
            current = excursion.continue_from(current)
        elif steps_since_record > _MAX_IDLE_STEPS_PER_LINK * len(start):
            return
        excess_w = excursion.price * problem.unit_w if crosses_limits else math.inf
        asleep = moves.neighbour(current.asleep)
        if best.churn.changes(asleep) > max(best.churn.limit, best.churn.changes(current.asleep)):
            continue
        # Drawing the threshold first lets the check of the failures stop early.
        temperature_w = problem.unit_w * hot * (cold / hot) ** budget.progress
        ceiling_w = current.penalised_w(excess_w) + temperature_w * rng.expovariate(1.0)
        trial = known.get(asleep.tobytes()) or best.offer(asleep, ceiling_w, excess_w)
        if trial and trial.penalised_w(excess_w) < ceiling_w:
            if len(known) * len(asleep) > _MAX_REMEMBERED_LINKS:
                known.clear()
            known[asleep.tobytes()] = current = trial


class _Excursion:
    """Leads the annealing back from sets that break a limit."""

    def __init__(self, last_valid: Trial | None) -> None:
        self.price = _FIRST_EXCESS_PRICE
        self._last_valid = last_valid
        self._least_excess = math.inf
        self._stuck_steps = 0

    def continue_from(self, current: Trial) -> Trial:
        """Adjust the price. Return `current`, or the last valid set if its excess will not fall."""
        self.price *= _EXCESS_PRICE_STEP if current.excess else 1 / _EXCESS_PRICE_STEP
        self.price = min(max(self.price, _EXCESS_PRICES[0]), _EXCESS_PRICES[1])
        self._stuck_steps += 1
        if not current.excess:
            self._last_valid, self._least_excess = current, math.inf
        elif current.excess < self._least_excess:
            self._least_excess, self._stuck_steps = current.excess, 0
        elif self._stuck_steps > _MAX_STUCK_STEPS and self._last_valid:
            self.price, self._least_excess = max(self.price, _FIRST_EXCESS_PRICE), math.inf
            return self._last_valid
        return current


class _Moves:
    """Draws sets near a given one. None of them lets a failure cut off more of the network."""

    def __init__(self, problem: SleepProblem, rng: random.Random) -> None:
        self._problem = problem
        self._rng = rng
        network, prices = problem.network, problem.prices
        at_node = {n: [arc.link.index for arc in network.arcs_from(n)] for n in network.names}
        self._adjacent = [at_node[link.a] + at_node[link.b] for link in network.links]
        cards = (np.unique(prices.link_of[row > 0]) for row in prices.terms.group_links)
        self._cards = [links.tolist() for links in cards if problem.may_sleep[links].all()]
        self._origin = problem.nothing
        self._free = problem.may_sleep

    def neighbour(self, asleep: Mask) -> Mask:
        problem, rng = self._problem, self._rng
        if asleep is not self._origin:
            self._origin, self._free = asleep, problem.free_links(asleep)
        sleepers = np.flatnonzero(asleep).tolist()
        if rng.random() < _FORCED_MOVE_SHARE:
            return self._force(asleep, sleepers)
        wake_count, sleep_count = rng.choice(_MOVES)
        woken = self._nearby(sleepers, wake_count)
        fewer = asleep.copy()
        fewer[woken] = False
        if not sleep_count:
            return fewer
        free = problem.free_links(fewer) if woken else self._free.copy()
        free[woken] = False
        order = np.flatnonzero(free).tolist()
        rng.shuffle(order)
        if woken and rng.random() < 0.75:
            # The links that the woken ones can stand in for come first.
            near = {link for index in woken for link in self._adjacent[index]}
            order.sort(key=lambda link: (bool(self._free[link]), link not in near))
        fewer[order[:1]] = True
        return problem.sleep_in_order(fewer, order[1:], sleep_count - 1)

    def _nearby(self, sleepers: list[int], count: int) -> list[int]:
        """Choose sleeping links, each at most one link from the one before if there is such."""
        chosen: list[int] = []
        while len(chosen) < min(count, len(sleepers)):
            others = [link for link in sleepers if link not in chosen]
            if chosen:
                near = {k for link in self._adjacent[chosen[-1]] for k in self._adjacent[link]}
                others = [link for link in others if link in near] or others
            chosen.append(self._rng.choice(others))
        return chosen

    def _force(self, asleep: Mask, sleepers: list[int]) -> Mask:
        """Sleep a whole card or one link, and wake what connectivity then needs."""
        problem, rng = self._problem, self._rng
        choices = [links for links in self._cards if not asleep[links].all()]
        if not choices or rng.random() < 0.3:
            choices = [[link] for link in np.flatnonzero(problem.may_sleep & ~asleep).tolist()]
        if not choices:
            return asleep
        forced = rng.choice(choices)
        near = {k for link in forced for j in self._adjacent[link] for k in self._adjacent[j]}
        woken = [link for link in sleepers if link in near]
        rng.shuffle(woken)
        fewer = asleep.copy()
        fewer[woken] = False
        return problem.sleep_in_order(fewer, [*forced, *woken])


def try_every_set(best: BestSet) -> Iterator[None]:
    """Branch and bound, with a pause after each set. If it ends, the best set is optimal.

    Only connectivity and power prune. An overload does not, since more sleep may cure it.
    """
    problem = best.problem
    stack = [(problem.nothing, problem.may_sleep)]
    while stack:
        asleep, undecided = stack.pop()
        if problem.floor_w(asleep, undecided) >= best.score_w:
            continue
        best.offer(asleep, best.score_w + best.churn_w(asleep))
        if undecided.any():
            undecided = undecided & problem.free_links(asleep)
        later = problem.nothing
        for link in np.flatnonzero(undecided):
            child = asleep.copy()
            child[link] = True
            stack.append((child, later))
            later = later.copy()
            later[link] = True
        yield
    best.is_exhausted = True
    best.bound_w = best.lowest_w
