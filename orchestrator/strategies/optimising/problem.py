"""One situation to plan for."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from orchestrator.model.demand import Matrix
from orchestrator.model.limits import Limits, ShortestCosts
from orchestrator.model.network import Arc, Link, Network
from orchestrator.model.ospf import OspfView
from orchestrator.model.plan import Route
from orchestrator.model.power_profile import PowerProfile
from orchestrator.strategies.optimising.forest import Forest
from orchestrator.strategies.optimising.tariff import Tariff
from orchestrator.strategies.optimising.ways import Ways


@dataclass(frozen=True)
class Problem:
    network: Network
    demands: Matrix
    power: PowerProfile
    packet_bytes: int
    failed: frozenset[Link] = frozenset()
    limits: Limits = field(default_factory=Limits)
    conceded_bps: Mapping[Arc, float] = field(default_factory=dict)
    """Loads that are allowed even if they are above `max_utilisation`."""
    control: tuple[Route, ...] = ()
    """In band, the control traffic. Only the ends and rates of these routes count."""

    @cached_property
    def flows(self) -> tuple[Route, ...]:
        """Everything that needs a path."""
        return (*(Route(*d.pair, d.rate_bps, ()) for d in self.demands), *self.control)

    @cached_property
    def largest_first(self) -> list[int]:
        """Positions in `flows`."""
        return sorted(range(len(self.flows)), key=lambda flow: -self.flows[flow].rate_bps)

    @cached_property
    def flows_to(self) -> dict[str, list[int]]:
        positions: dict[str, list[int]] = {}
        for position, flow in enumerate(self.flows):
            positions.setdefault(flow.target, []).append(position)
        return positions

    @cached_property
    def after_failure(self) -> "Problem":
        """What backups must meet: capacity alone."""
        return replace(self, limits=Limits())

    @cached_property
    def tariff(self) -> Tariff:
        return Tariff(self.power, self.network, self.packet_bytes)

    @cached_property
    def room_bps(self) -> list[float]:
        share = self.limits.max_utilisation
        return [
            max(share * arc.capacity_bps, self.conceded_bps.get(arc, 0.0)) * (1 + 1e-9)
            for arc in self.network.arcs
        ]

    @cached_property
    def all_awake(self) -> OspfView:
        return OspfView(self.network, self.failed)

    @cached_property
    def whole(self) -> Forest:
        return Forest(self.network, self.failed)

    @cached_property
    def optional(self) -> list[Link]:
        """The links that may sleep. Even a node without traffic stays attached."""
        kept = self.failed | self.whole.bridges
        return [k for k in self.network.links if self.network.can_sleep(k) and k not in kept]

    @cached_property
    def units(self) -> list[frozenset[Arc]]:
        """What sleeps as one: a link's two arcs, or in band each arc alone."""
        network = self.network
        if network.controllers:
            return [frozenset({arc}) for arc in network.arcs if arc.link not in self.failed]
        return [self.arcs_of([link]) for link in self.optional]

    @cached_property
    def free_ways(self) -> Ways:
        """Every path that any plan could use."""
        return Ways(self.network, self.arcs_of(self.failed), None)

    @cached_property
    def bridges(self) -> frozenset[Link]:
        """The links that no plan can do without. In band, a way through a controller is none."""
        if not self.network.controllers:
            return self.whole.bridges
        return frozenset(
            link
            for link in self.network.links
            if link not in self.failed
            and link.a not in self.free_ways.less(link).paths_to(link.b, self.ospf_costs)
        )

    def arcs_of(self, links: Iterable[Link]) -> frozenset[Arc]:
        return frozenset(arc for link in links for arc in self.network.arcs_of(link))

    def ways(self, resting: frozenset[Arc]) -> Ways:
        return Ways.without(self.network, resting | self.arcs_of(self.failed))

    @cached_property
    def _shortest(self) -> ShortestCosts:
        return ShortestCosts(self.network)

    def longest_cost(self, source: str, target: str) -> float:
        """The OSPF cost that `max_stretch` allows a route."""
        if self.limits.max_stretch is None:
            return math.inf
        return self.limits.max_stretch * self._shortest.between(source, target) * (1 + 1e-9)

    @cached_property
    def ospf_costs(self) -> list[float]:
        return [arc.link.cost for arc in self.network.arcs]

    @cached_property
    def weights(self) -> list[float]:
        """A path is shortest by these if it adds the fewest watts. OSPF's costs break ties."""
        dearest = max(*self.tariff.w_per_bps, 1e-30)
        return [
            w_per_bps / dearest + 1e-12 * cost
            for w_per_bps, cost in zip(self.tariff.w_per_bps, self.ospf_costs, strict=True)
        ]

    def saved_w(self, link: Link) -> float:
        return self.tariff.saved_w(self.network.arcs_of(link))
