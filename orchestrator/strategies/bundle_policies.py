"""Policies that assign flows to a bundle's members, so that the rest can be in low-power idle.

The algorithms are those of Fondo-Ferreiro et al., "QoS-aware energy-efficient algorithms for
Ethernet link aggregates in software-defined networks" (2018), sections 3.4 and 4.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

from orchestrator.model.bundle_policy import BundleOptions
from orchestrator.model.network import Arc, wake_order
from orchestrator.model.plan import Plan
from orchestrator.routing.shortest_paths import OspfView
from orchestrator.strategies.base import Situation, Strategy


@dataclass
class Member:
    """A bundle member, with the traffic that has been assigned to it so far in this period."""

    arc: Arc
    load_bps: float = 0.0
    flows: int = 0

    @property
    def utilisation(self) -> float:
        return self.load_bps / self.arc.capacity_bps

    def utilisation_with(self, rate_bps: float) -> float:
        """Return the utilisation that the member would have with one more flow."""
        return (self.load_bps + rate_bps) / self.arc.capacity_bps


class BundleStrategy(Strategy):
    """A policy that assigns each flow to a member of a bundle. A subclass implements `choose`."""

    Options = BundleOptions
    options: BundleOptions
    family = "bundles"
    usual_power = "eee"

    @property
    def prioritises(self) -> bool:
        return self.options.qos == "two-queues"

    def usable(self, members: list[Member], total_bps: float) -> list[Member]:
        """Return the members that may carry this period's traffic."""
        return members

    @abstractmethod
    def choose(self, members: list[Member], rate_bps: float) -> Member:
        """Choose the member for the next flow. Flows come in order of decreasing rate."""

    def allocate(
        self, arcs: Sequence[Arc], rates_bps: Sequence[float], marked: Sequence[bool]
    ) -> list[Arc]:
        """Assign each flow to one of the bundle's `arcs`, and return those in the flows' order.

        With `qos: spare-port`, the marked flows are assigned last, and all share the member that
        the other flows have left least utilised.
        """
        members = [Member(arc) for arc in arcs]
        uses_spare = [is_marked and self.options.qos == "spare-port" for is_marked in marked]
        total_bps = sum(
            rate for rate, is_spare in zip(rates_bps, uses_spare, strict=True) if not is_spare
        )
        usable = self.usable(members, total_bps)
        flows = range(len(rates_bps))
        chosen: dict[int, Arc] = {}
        spare_member = None
        for flow in sorted(flows, key=lambda flow: (uses_spare[flow], -rates_bps[flow])):
            if uses_spare[flow]:
                spare_member = spare_member or _least_utilised(members, rates_bps[flow])
                member = spare_member
            else:
                member = self.choose(usable, rates_bps[flow])
                if not isinstance(member, Member):
                    raise ValueError(f"`choose` must return one of the members, not {member!r}")
            member.load_bps += rates_bps[flow]
            member.flows += 1
            chosen[flow] = member.arc
        return [chosen[flow] for flow in flows]

    def plan(self, situation: Situation) -> Plan:
        """Route on OSPF's paths. This applies if a lab names the policy as its strategy."""
        return Plan(OspfView(self.network, situation.failed).routes(situation.demands))


class Greedy(BundleStrategy):
    """Packs flows into members by first fit decreasing (figure 4).

    A flow that fits nowhere takes the least utilised member.
    """

    @property
    def bound(self) -> float:
        """The share of a member that stays free while it carries one flow."""
        return 0.0

    def choose(self, members: list[Member], rate_bps: float) -> Member:
        for member in members:
            limit = 1 - self.bound / member.flows if member.flows else 1.0
            if member.utilisation_with(rate_bps) <= limit:
                return member
        return _least_utilised(members, rate_bps)


class BoundedGreedy(Greedy):
    """Packs like `Greedy`, but fills a member with F flows only to 1 - bound / F (equation 5).

    The paper gives no value for the bound.
    """

    @property
    def bound(self) -> float:
        return self.options.bound


class Equitable(BundleStrategy):
    """Balances the load over all members. This is the baseline."""

    def choose(self, members: list[Member], rate_bps: float) -> Member:
        return _least_utilised(members, rate_bps)


class Conservative(Equitable):
    """Balances the load over the fewest members that can carry it with headroom (figure 6).

    Here, members may differ in capacity, and the largest are used first. The number used is capped
    at the bundle's size.
    """

    def usable(self, members: list[Member], total_bps: float) -> list[Member]:
        members = sorted(members, key=lambda member: wake_order(member.arc.link))
        required_bps = total_bps + self.options.headroom * members[0].arc.capacity_bps
        for count in range(1, len(members)):
            if math.fsum(member.arc.capacity_bps for member in members[:count]) >= required_bps:
                return members[:count]
        return members


def _least_utilised(members: Sequence[Member], rate_bps: float) -> Member:
    """Return the member that is least utilised once it carries the flow."""
    return min(members, key=lambda member: (member.utilisation_with(rate_bps), member.utilisation))
