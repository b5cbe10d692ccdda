"""A lower bound on power from an integer program over cuts, which also proposes sets to sleep.

The program knows nothing of ECMP. It asks only that the awake links across a cut connect its two
sides and have room for the traffic between them, with no failure and after each one.
"""

from collections.abc import Iterator

import numpy as np

from orchestrator.strategies.guarded.routers.budget import Budget
from orchestrator.strategies.guarded.routers.prices import ALWAYS, Mask
from orchestrator.strategies.guarded.routers.problem import BestSet, SleepProblem
from orchestrator.strategies.solvers.milp import Milp, Row

_STEPS_PER_SOLVE = 20
_ITERATIONS_PER_STEP = 5
"""This many simplex iterations take about as long as trying one set of links."""
_MAX_NODES = 200
_MIN_SOLVE_S = 0.03
_SLACK = 1e-6
"""Capacity rows are eased by this share, so that rounding cannot exclude a valid plan."""


def raise_bound(best: BestSet, budget: Budget) -> Mask | None:
    """Solve and add violated cuts in turn. Return the last solution that stays connected."""
    problem = best.problem
    if budget.is_spent or budget.remaining_s < _MIN_SOLVE_S:
        return None
    model = _CutProgram(problem)
    for side in np.eye(len(problem.network.names), dtype=np.bool_):
        if budget.is_spent:
            return None
        model.add_cut(side)
    proposal = None
    while not best.is_solved and budget.spend(_STEPS_PER_SOLVE):
        solution = model.milp.solve(budget.remaining_s)
        budget.spend(model.milp.iterations // _ITERATIONS_PER_STEP)
        best.bound_w = max(best.bound_w, model.fixed_w + solution.bound)
        if solution.values is None:
            break
        values = np.array(solution.values)
        asleep = values[model.is_awake] < 0.5
        is_connected = problem.keeps_connected(asleep)
        if is_connected:
            proposal = asleep
            best.offer(asleep, best.score_w)
        sides = _sides_of_links(problem, asleep) if is_connected else _cut_off(problem, asleep)
        added = [model.add_cut(side, values) for side in sides if not budget.is_spent]
        if not any(added):
            break
    return proposal


def _cut_off(problem: SleepProblem, asleep: Mask) -> Iterator[Mask]:
    """Yield each set of nodes that some failure separates only because these links sleep."""
    check = problem.check
    components = check.connectivity.components(asleep | check.is_failed)
    is_wrong = components != check.components
    for row in np.flatnonzero(is_wrong.any(axis=1)):
        for root in np.unique(components[row, is_wrong[row]]):
            yield components[row] == root


def _sides_of_links(problem: SleepProblem, asleep: Mask) -> Iterator[Mask]:
    """Yield, for each awake link, the nodes that are nearer to one end. Such cuts are narrow."""
    check, names = problem.check, problem.network.names
    costs = check.all_awake.with_down(asleep | check.is_failed).path_costs()
    for link in problem.network.links:
        if not asleep[link.index]:
            yield costs[names.index(link.a)] < costs[names.index(link.b)]


class _CutProgram:
    """A variable for each link, for each member that only load wakes, and for each card."""

    def __init__(self, problem: SleepProblem) -> None:
        self._problem = problem
        prices, terms, network = problem.prices, problem.prices.terms, problem.network
        self.milp = milp = Milp()
        milp.limit_nodes(_MAX_NODES)
        self.fixed_w = terms.asleep_w + problem.least_load_w
        self.fixed_w += float(terms.link_w @ prices.is_failed)
        self.is_awake = [
            milp.add_variable(watts, lower=not may_sleep, upper=1, integer=True)
            for watts, may_sleep in zip(prices.link_w, problem.may_sleep, strict=True)
        ]
        of_member = [self.is_awake[link] for link in prices.link_of]
        self._extras: list[list[tuple[int, int]]] = []
        """For each link, the index and the variable of each member that only load wakes."""
        for previous, members in zip(self.is_awake, prices.members, strict=True):
            extras = [m.index for m in members if prices.wakes_at_bps[m.index] != ALWAYS]
            for index in extras:
                of_member[index] = milp.add_binary(terms.link_w[index])
                milp.add_constraint([(of_member[index], 1), (previous, -1)], upper=0)
                previous = of_member[index]
            self._extras.append([(index, of_member[index]) for index in extras])
        for row, watts in zip(terms.group_links, terms.group_w, strict=True):
            is_on = milp.add_variable(watts, lower=bool(row @ prices.is_failed), upper=1)
            for index in np.flatnonzero((row > 0) & ~prices.is_failed).tolist():
                milp.add_constraint([(of_member[index], 1), (is_on, -1)], upper=0)
        milp.add_constraint(
            [(variable, 1) for variable in self.is_awake],
            lower=len(network.links) - problem.most_asleep,
        )
        self._tails = np.array([network.names.index(arc.source) for arc in network.arcs])
        self._heads = self._tails.reshape(-1, 2)[:, ::-1].ravel()
        self._failures_of: list[list[int]] = [[] for _ in network.links]
        for number, failure in enumerate(problem.check.failures):
            for link in failure.links:
                self._failures_of[link.index].append(number)
        self._rows: set[tuple[tuple[tuple[int, float], ...], float]] = set()

    def add_cut(self, side: Mask, values: np.ndarray | None = None) -> bool:
        """Add the cut's constraints, or those that `values` break. Return whether any is new."""
        count = len(self._rows)
        for row, lower in self._constraints(side):
            is_met = values is not None and sum(values[v] * f for v, f in row) >= lower - _SLACK
            if not is_met and (key := (tuple(row), lower)) not in self._rows:
                self._rows.add(key)
                self.milp.add_constraint(row, lower=lower)
        return len(self._rows) > count

    def _constraints(self, side: Mask) -> Iterator[tuple[Row, float]]:
        check = self._problem.check
        is_leaving = side[self._tails] & ~side[self._heads] & ~check.is_failed.repeat(2)
        leaving = np.flatnonzero(is_leaving).tolist()
        if len(leaving) > 1 and self._problem.limits.survives_link:
            yield [(self.is_awake[arc // 2], 1.0) for arc in leaving], 2.0
        crossing = side[None, :] & ~side[:, None]
        for number in sorted({0, *(n for arc in leaving for n in self._failures_of[arc // 2])}):
            lost = {link.index for link in check.failures[number].links}
            arcs = [arc for arc in leaving if arc // 2 not in lost]
            if not arcs:
                continue
            yield [(self.is_awake[arc // 2], 1.0) for arc in arcs], 1.0
            components = check.components[number]
            is_carried = crossing & (components[:, None] == components)
            for direction, rates in enumerate((check.rates, check.rates.T)):
                if needed_bps := rates[is_carried].sum():
                    row = [t for arc in arcs for t in self._capacity(arc ^ direction, number)]
                    if any(bps < needed_bps for _, bps in row):
                        yield [(v, min(1.0, bps / needed_bps)) for v, bps in row], 1 - _SLACK

    def _capacity(self, arc: int, failure: int) -> Row:
        """Return the load that the arc's link allows, and what each further member adds to it."""
        problem = self._problem
        prices, extras = problem.prices, self._extras[arc // 2]
        most_bps = (problem.check.allowed_bps[failure] if failure else problem.max_load_bps)[arc]
        wakes_at_bps = prices.reserved_at_bps if failure else prices.wakes_at_bps
        steps = [0.0, *(min(most_bps, wakes_at_bps[index]) for index, _ in extras), most_bps]
        variables = [self.is_awake[arc // 2], *(variable for _, variable in extras)]
        return [(v, float(steps[k + 1] - steps[k])) for k, v in enumerate(variables)]
