"""One situation to plan for: checks and prices sets of sleeping links, and keeps the best."""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from orchestrator.model.network import Network
from orchestrator.model.plan import RELATIVE_TOLERANCE
from orchestrator.routing.connectivity import Connectivity
from orchestrator.routing.forwarding import Forwarding, LinkSets
from orchestrator.routing.limits import Limits, failure_check
from orchestrator.strategies.base import Situation
from orchestrator.strategies.guarded.routers.prices import Floats, Mask, Prices
from orchestrator.strategies.solvers.bounds import OPTIMAL_GAP

_MARGIN = 1 + RELATIVE_TOLERANCE
_FIRST_BATCHES = (3, 15)
"""Failures are tried in batches that end here, so that most bad sets are rejected early."""
_EXCESS_PER_VIOLATION = 0.05
"""Added for each violation, so that the search does not settle just beyond a limit."""


class Churn(NamedTuple):
    """The sets of sleeping links that a plan follows or precedes, and what changes may cost."""

    neighbours: Sequence[Mask] = ()
    price: float = 0.1
    """For one link that differs from all neighbours, as a share of what a sleeping link saves."""
    limit: float = math.inf

    def changes(self, asleep: Mask) -> int:
        return sum(int(np.count_nonzero(asleep != other)) for other in self.neighbours)


class Trial(NamedTuple):
    """A set of sleeping links that has been routed, with no failure and after each one."""

    asleep: Mask
    cost_w: float
    """The linear power, and the price of its changes."""
    excess: float
    """How far it is beyond the limits on load, stretch and delay. 0 if it meets them."""
    loads_bps: Floats

    def penalised_w(self, excess_w: float) -> float:
        """Return the cost, plus `excess_w` for each unit of excess."""
        return self.cost_w + (self.excess and self.excess * excess_w)


class SleepProblem:
    """The limits and prices of one situation. Masks are by the index of a logical link."""

    def __init__(
        self, network: Network, situation: Situation, limits: Limits, prices: Prices
    ) -> None:
        self.network = network
        self.situation = situation
        self.limits = limits
        self.prices = prices
        self.check = check = failure_check(
            network, situation.demands, situation.failed, limits, situation.failed_members
        )
        self.nothing = check.mask(())
        self.may_sleep = check.mask(filter(network.can_sleep, network.links)) & ~check.is_failed
        self.may_sleep &= ~check.connectivity.essential(check.is_failed)
        self.max_load_bps = np.minimum(
            check.allowed_bps[0], check.capacities_bps * limits.max_utilisation * _MARGIN
        )
        savings_w = prices.link_w[self.may_sleep & (prices.link_w > 0)]
        self.unit_w = float(np.median(savings_w)) if len(savings_w) else 1.0
        """What a sleeping link usually saves."""
        # The loss of a bridge moves no traffic, so it cannot overload an arc.
        is_bridge = Connectivity(network, LinkSets.of([()])).essential(check.is_failed)
        self._rerouting = np.flatnonzero(
            [not all(is_bridge[link.index] for link in failure.links) for failure in check.failures]
        )
        self._recently_violated = np.zeros(len(check.failures))
        self._trials = 0

        index = {name: position for position, name in enumerate(network.names)}
        demands = situation.demands
        self._pair_mask = np.zeros(check.rates.shape, np.bool_)
        self._pair_mask[[index[d.target] for d in demands], [index[d.source] for d in demands]] = (
            True
        )
        self._pair_mask &= np.isfinite(check.all_awake.path_costs())
        self._delays_s = np.array([arc.link.delay_s for arc in network.arcs], float)

    def free_links(self, asleep: Mask) -> Mask:
        """Return the links of which any one can also sleep, and no failure cut off more."""
        essential = self.check.connectivity.essential(asleep | self.check.is_failed)
        return self.may_sleep & ~(asleep | essential)

    def sleep_in_order(self, asleep: Mask, links: Iterable[int], count: float = math.inf) -> Mask:
        """Add up to `count` of these links, and skip those that connectivity depends on."""
        asleep = asleep.copy()
        free = None
        for link in links:
            if count <= 0:
                break
            if free is None:
                free = self.free_links(asleep)
            if free[link]:
                asleep[link] = True
                count -= 1
                free = None
        return asleep

    def keeps_connected(self, asleep: Mask) -> bool:
        """Return whether no failure cuts off more than it does with everything awake."""
        components = self.check.connectivity.components(asleep | self.check.is_failed)
        return bool((components == self.check.components).all())

    def route(
        self, asleep: Mask, ceiling_w: float, excess_w: float
    ) -> tuple[float, float, Floats, Floats] | None:
        """Return the linear power, the excess, and each arc's load now and at its worst.

        Return None as soon as the power, plus `excess_w` for each unit of excess, is known to reach
        the ceiling. Connectivity is not checked.
        """
        check, prices = self.check, self.prices
        if prices.idle_w(asleep) + self.least_load_w >= ceiling_w:
            return None
        forwarding = check.all_awake.with_down(asleep | check.is_failed)
        worst_bps = loads_bps = forwarding.loads(check.rates)
        excess = _excess(loads_bps, self.max_load_bps) + self._path_excess(forwarding)
        watts = prices.linear_w(asleep, loads_bps, worst_bps)
        self._trials += 1
        order = self._rerouting[
            np.argsort(-self._recently_violated[self._rerouting], kind="stable")
        ]
        for start, end in zip((0, *_FIRST_BATCHES), (*_FIRST_BATCHES, None), strict=True):
            if watts + (excess and excess * excess_w) >= ceiling_w:
                return None
            batch = order[start:end]
            if not len(batch):
                break
            after_bps = forwarding.loads_after_chosen(check.rates, check.link_sets, batch)
            worst_bps = np.maximum(worst_bps, after_bps.max(axis=0))
            over = (after_bps / check.allowed_bps[batch]).max(axis=1) - 1
            if (is_over := over > 0).any():
                excess += float((over[is_over] + _EXCESS_PER_VIOLATION).sum())
                self._recently_violated[batch[is_over]] = self._trials + np.tanh(over[is_over])
        watts = prices.linear_w(asleep, loads_bps, worst_bps)
        if watts + (excess and excess * excess_w) >= ceiling_w:
            return None
        return watts, excess, loads_bps, worst_bps

    @cached_property
    def least_load_w(self) -> float:
        """A lower bound on the power that traffic adds: each demand on its cheapest path."""
        if not self.prices.w_per_bps.any():
            return 0.0
        index = {name: position for position, name in enumerate(self.network.names)}
        cheapest = np.full(self.check.rates.shape, np.inf)
        np.fill_diagonal(cheapest, 0.0)
        for arc in self.network.arcs:
            if not self.check.is_failed[arc.link.index]:
                ends = index[arc.target], index[arc.source]
                cheapest[ends] = min(cheapest[ends], self.prices.w_per_bps[arc.index])
        for node in range(len(cheapest)):
            np.minimum(cheapest, cheapest[:, node, None] + cheapest[node], out=cheapest)
        return float(cheapest[self._pair_mask] @ self.check.rates[self._pair_mask])

    def floor_w(self, asleep: Mask, undecided: Mask) -> float:
        """Return a lower bound on the power of `asleep` with any of the `undecided` links."""
        too_many = int(np.count_nonzero(asleep | undecided)) - self.most_asleep
        kept_w = np.sort(self.prices.link_w[undecided])[: max(0, too_many)].sum()
        return self.prices.idle_w(asleep | undecided) + float(kept_w) + self.least_load_w

    @cached_property
    def most_asleep(self) -> int:
        """No more links can sleep: a spanning forest stays, and one more to survive a failure."""
        nodes = len(self.network.names)
        forest = nodes - len(set(self.check.components[0].tolist()))
        return max(0, int((~self.check.is_failed).sum()) - forest - self.limits.survives_link)

    @cached_property
    def _max_costs(self) -> Floats:
        shortest = self.check.all_awake.with_down(self.nothing).path_costs()[self._pair_mask]
        return shortest * (self.limits.max_stretch or 1.0) * _MARGIN

    @cached_property
    def _max_delays_s(self) -> Floats:
        awake_s = self.check.all_awake.longest_paths(self._delays_s)[self._pair_mask]
        return (awake_s + (self.limits.max_added_delay_s or 0.0)) * _MARGIN

    def _path_excess(self, forwarding: Forwarding) -> float:
        excess = 0.0
        if self.limits.max_stretch is not None:
            excess += _excess(forwarding.path_costs()[self._pair_mask], self._max_costs)
        if self.limits.max_added_delay_s is not None:
            delays_s = forwarding.longest_paths(self._delays_s)[self._pair_mask]
            excess += _excess(delays_s, self._max_delays_s)
        return excess


def _excess(values: Floats, limits: Floats) -> float:
    is_over = values > limits
    if not is_over.any():
        return 0.0
    return float((1 + _EXCESS_PER_VIOLATION - limits[is_over] / values[is_over]).sum())


class BestSet:
    """The best set of sleeping links that a search has tried, and its bound on power."""

    def __init__(self, problem: SleepProblem, churn: Churn) -> None:
        self.problem = problem
        self.churn = churn
        self.trial: Trial | None = None
        self.watts = math.inf
        self.score_w = math.inf
        """The exact power of the best set, and the price of its changes."""
        self.lowest_w = math.inf
        """The least power of any set within the limits, whatever it changes."""
        self.bound_w = problem.floor_w(problem.nothing, problem.may_sleep)
        self.is_exhausted = False
        """Whether every set has been tried or ruled out."""

    @property
    def is_solved(self) -> bool:
        return self.is_exhausted or self.bound_w >= self.score_w * (1 - OPTIMAL_GAP / 100)

    def churn_w(self, asleep: Mask) -> float:
        churn = self.churn
        mean_changes = churn.changes(asleep) / max(1, len(churn.neighbours))
        return mean_changes * churn.price * self.problem.unit_w

    def offer(
        self, asleep: Mask, ceiling_w: float = math.inf, excess_w: float = math.inf
    ) -> Trial | None:
        """Try a set that keeps the network connected, as `SleepProblem.route` does."""
        churn_w = self.churn_w(asleep)
        routed = self.problem.route(asleep, ceiling_w - churn_w, excess_w)
        if routed is None:
            return None
        linear_w, excess, loads_bps, worst_bps = routed
        trial = Trial(asleep, linear_w + churn_w, excess, loads_bps)
        if not excess and (trial.cost_w < self.score_w or linear_w < self.lowest_w):
            watts = self.problem.prices.exact_w(asleep, loads_bps, worst_bps)
            self.lowest_w = min(self.lowest_w, watts)
            if watts + churn_w < self.score_w and self.churn.changes(asleep) <= self.churn.limit:
                self.trial, self.watts, self.score_w = trial, watts, watts + churn_w
        return trial
