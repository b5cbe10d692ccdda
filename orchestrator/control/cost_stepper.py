"""Moves links into and out of OSPF's paths by changing their costs, one safe step at a time."""

import math
from collections.abc import Mapping

from orchestrator.model.lab import Lab
from orchestrator.model.network import Arc, Link
from orchestrator.model.ospf_costs import MAX_COST
from orchestrator.routing.cost_steps import CostLadder, Distances

_FIB_UPDATE_S = 0.1
"""From when every router has a new LSA until all forward by it, apart from the SPF delay."""


def settling_time_s(lab: Lab) -> float:
    """Return how long to wait for the FIBs, once every router has a new LSA."""
    return _FIB_UPDATE_S + 2 * lab.timers.spf_delay_s


def highest_costs(lab: Lab, links: frozenset[Link]) -> dict[Arc, int]:
    """Return the costs that keep traffic off those of the links that are stepped."""
    stepped = links & lab.stepped_links
    return {arc: MAX_COST for link in stepped for arc in lab.network.logical.arcs_of(link)}


class CostStepper:
    """Keeps the costs of the stepped links. Only one link at a time is between its two extremes.

    It starts from the costs that the routers report, so it finishes or undoes the step in which
    an earlier controller failed.
    """

    def __init__(self, lab: Lab) -> None:
        self._lab = lab
        self._network = lab.network.logical
        self._settling_s = settling_time_s(lab)
        self.costs: Mapping[Arc, int] = {}
        self.drained: frozenset[Link] = frozenset()
        """The links on which all routers have converged at the highest cost."""
        self.is_idle = True
        """Whether all routers have converged, and no link is between its extremes."""
        self._has_started = False
        self._is_converged = False
        self._not_in_lsdb: frozenset[Link] | None = None
        self._changed_s = -math.inf
        self._ladders: tuple[object, dict[Arc, CostLadder]] = (None, {})

    @property
    def raised(self) -> frozenset[Link]:
        return frozenset(arc.link for arc in self.costs)

    def observe(self, now_s: float, costs: Mapping[Arc, int], not_in_lsdb: frozenset[Link]) -> None:
        """Take in the costs that have reached every router, and the links that OSPF lacks."""
        if not self._lab.stepped_links:
            return
        if not self._has_started:
            self._has_started = True
            self.costs = costs
        # A link at the highest cost comes and goes without moving any traffic.
        missing = not_in_lsdb - self.drained
        if costs != self.costs or missing != self._not_in_lsdb:
            self._changed_s = now_s
        self._not_in_lsdb = missing
        self._is_converged = now_s >= self._changed_s + self._settling_s
        if self._is_converged:
            self.drained = frozenset(filter(self._is_at_highest, self.raised))
        self.is_idle = self._is_converged and self.drained == self.raised
        # A link that has failed comes back at the highest cost, and is then stepped in.
        if failed_costs := highest_costs(self._lab, missing):
            self.costs = {**self.costs, **failed_costs}
            self.drained |= missing & self._lab.stepped_links

    def advance(
        self, now_s: float, to_drain: frozenset[Link], not_in_lsdb: frozenset[Link]
    ) -> None:
        """Take the next step, if one is due. Links come in before others are drained."""
        if not (self._lab.stepped_links and self._is_converged):
            return
        to_drain &= self._lab.stepped_links
        to_restore = self.raised - to_drain - not_in_lsdb
        candidates = (self.raised - self.drained) or to_restore or (to_drain - self.drained)
        if not candidates:
            return
        link = min(candidates, key=lambda link: link.index)
        costs = dict(self.costs)
        for arc, ladder in self._ladders_of(link, not_in_lsdb).items():
            cost = costs.pop(arc, arc.cost)
            cost = ladder.above(cost) if link in to_drain else ladder.below(cost)
            if cost != arc.cost:
                costs[arc] = cost
        self.costs = costs
        self.drained -= {link}
        self.is_idle = False
        self._changed_s = now_s

    def _is_at_highest(self, link: Link) -> bool:
        return all(self.costs.get(arc) == MAX_COST for arc in self._network.arcs_of(link))

    def _ladders_of(self, link: Link, not_in_lsdb: frozenset[Link]) -> dict[Arc, CostLadder]:
        others = {arc: cost for arc, cost in self.costs.items() if arc.link != link}
        inputs = (link, not_in_lsdb, others)
        if inputs != self._ladders[0]:
            distances = Distances(self._network, not_in_lsdb | {link}, others)
            ladders = {arc: distances.ladder(arc) for arc in self._network.arcs_of(link)}
            self._ladders = (inputs, ladders)
        return self._ladders[1]
