"""Which member of a bundle each flow takes, so that the other members can nap.

The algorithms are those of Fondo-Ferreiro et al., "QoS-aware energy-efficient algorithms for
Ethernet link aggregates in software-defined networks" (2018), sections 3.4 and 4.
"""

import math
from abc import abstractmethod
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from pydantic import Field

from orchestrator.model.fields import Duration, Section, Share
from orchestrator.model.lab import Family
from orchestrator.model.network import Arc
from orchestrator.model.plan import Plan, Route
from orchestrator.routing.shortest_paths import OspfView
from orchestrator.strategies.base import Situation, Strategy

_PARTS_OF_A_DEMAND = 256


class FlowKey(Section):
    """How many leading bits of each host's number tell one flow from another."""

    source: int = Field(0, ge=0, le=8)
    destination: int = Field(8, ge=0, le=8)


class BundleOptions(Section):
    qos: Literal["none", "spare-port", "two-queues"] = "none"
    period: Duration = Field(0.5, ge=0.01)
    predictor: Literal["last", "ewma"] = "last"
    alpha: Share = Field(0.5, gt=0, le=1)
    key: FlowKey = FlowKey.model_validate({})
    bound: Share = Field(0.2, le=1)
    """For `bounded-greedy`: the part of a member that stays free while it has one flow."""
    headroom: Share = 0.2
    """For `conservative`: what is added to the expected load, as a part of one member."""


@dataclass
class Member:
    arc: Arc
    load_bps: float = 0.0
    flows: int = 0

    @property
    def utilisation(self) -> float:
        return self.load_bps / self.arc.capacity_bps


def _emptiest(members: Sequence[Member]) -> Member:
    return min(members, key=lambda member: member.utilisation)


class BundleStrategy(Strategy):
    Options = BundleOptions
    options: BundleOptions
    family = Family.BUNDLES
    usual_power = "eee"

    @property
    def prioritises(self) -> bool:
        return self.options.qos == "two-queues"

    def usable(self, members: list[Member], total_bps: float) -> list[Member]:
        """The members that may carry this period's traffic."""
        return members

    @abstractmethod
    def choose(self, members: list[Member], rate_bps: float) -> Member:
        """The member for the next flow. Flows come the largest first."""

    def allocate(
        self, arcs: Sequence[Arc], rates_bps: Sequence[float], marked: Sequence[bool]
    ) -> list[Arc]:
        """A member for each flow."""
        members = [Member(arc) for arc in arcs]
        spare = [mark and self.options.qos == "spare-port" for mark in marked]
        total_bps = sum(rate for rate, apart in zip(rates_bps, spare, strict=True) if not apart)
        usable = self.usable(members, total_bps)
        chosen: dict[int, Arc] = {}
        spare_member = None
        for flow in sorted(range(len(rates_bps)), key=lambda f: (spare[f], -rates_bps[f])):
            if spare[flow]:
                member = spare_member = spare_member or _emptiest(members)
            else:
                member = self.choose(usable, rates_bps[flow])
            member.load_bps += rates_bps[flow]
            member.flows += 1
            chosen[flow] = member.arc
        return [chosen[flow] for flow in range(len(rates_bps))]

    def plan(self, situation: Situation) -> Plan:
        """As if each demand were many equal flows. Live, the flows are measured instead."""
        routes = OspfView(self.network, situation.failed).routes(situation.demands)
        crossing: dict[tuple[str, str], list[tuple[int, int]]] = {}
        for number, route in enumerate(routes):
            for position, arc in enumerate(route.arcs):
                if (arc.source, arc.target) in self.network.bundles:
                    crossing.setdefault((arc.source, arc.target), []).append((number, position))

        split = dict.fromkeys(number for places in crossing.values() for number, _ in places)
        parts = {n: [list(routes[n].arcs) for _ in range(_PARTS_OF_A_DEMAND)] for n in split}
        for ends, places in crossing.items():
            arcs = [arc for arc in self.network.bundles[ends] if arc.link not in situation.failed]
            flows = [(n, path, position) for n, position in places for path in parts[n]]
            rates = [routes[number].rate_bps / _PARTS_OF_A_DEMAND for number, _, _ in flows]
            members = self.allocate(arcs, rates, [False] * len(rates))
            for (_, path, position), member in zip(flows, members, strict=True):
                path[position] = member
        return Plan(
            tuple(
                Route(*route.pair, route.rate_bps * count / len(paths), arcs)
                for number, route in enumerate(routes)
                for paths in [parts.get(number, [list(route.arcs)])]
                for arcs, count in Counter(map(tuple, paths)).items()
            )
        )


class Greedy(BundleStrategy):
    """First fit, decreasing (figure 4). A flow that fits nowhere takes the emptiest member."""

    @property
    def bound(self) -> float:
        return 0.0

    def choose(self, members: list[Member], rate_bps: float) -> Member:
        for member in members:
            utilisation = (member.load_bps + rate_bps) / member.arc.capacity_bps
            if not member.flows or utilisation <= 1 - self.bound / member.flows:
                return member
        return _emptiest(members)


class BoundedGreedy(Greedy):
    """Greedy, but a member with F flows is filled to 1 - bound / F only (equation 5).

    The paper gives no value for the bound.
    """

    @property
    def bound(self) -> float:
        return self.options.bound


class Equitable(BundleStrategy):
    """The baseline: the load is spread over all members."""

    def choose(self, members: list[Member], rate_bps: float) -> Member:
        return _emptiest(members)


class Conservative(Equitable):
    """The load is spread over as few members as hold it with some headroom (figure 6).

    Members may differ in capacity here, and never more are asked for than the bundle has.
    """

    def usable(self, members: list[Member], total_bps: float) -> list[Member]:
        wanted_bps = total_bps + self.options.headroom * members[0].arc.capacity_bps
        for count in range(1, len(members)):
            if math.fsum(member.arc.capacity_bps for member in members[:count]) >= wanted_bps:
                return members[:count]
        return members
