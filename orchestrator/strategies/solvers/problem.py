"""A power profile as the coefficients of a linear objective.

MERGED: One situation to plan for.
"""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from orchestrator.model.demand import Matrix
from orchestrator.model.network import Arc, Link, Network
from orchestrator.model.plan import Plan, Route, arc_loads
from orchestrator.model.power_profile import PowerProfile
from orchestrator.power import network_watts
from orchestrator.routing.limits import Limits, ShortestCosts
from orchestrator.routing.shortest_paths import OspfView
from orchestrator.strategies.solvers.allowed_paths import AllowedPaths
from orchestrator.strategies.solvers.spanning_forest import SpanningForest


class LinearPowerCost:
    """The coefficients never give more than `watts`, so what they prove is a lower bound.

    They are found by probing `network_watts`. Each arc's watts are taken as the straight line from
    idle to full, which is exact for a linear profile and lies below the curve of an EEE port.
    """

    def __init__(self, power: PowerProfile, network: Network, packet_bytes: int) -> None:
        self._power, self._network, self._packet_bytes = power, network, packet_bytes
        idle = [0.0] * len(network.arcs)
        unloaded_w = self.watts((), idle)
        self.idle_w = unloaded_w
        """With every arc awake, before what traffic adds."""
        self.sleep_saves_w: list[float] = []
        self.w_per_bps: list[float] = []
        """Never negative, as the searches for paths require."""
        for arc in network.arcs:
            full = [*idle[: arc.index], arc.capacity_bps, *idle[arc.index + 1 :]]
            rise_w = self.watts((), full) - unloaded_w
            # An arc that draws less under load counts as full, whatever it carries.
            fall_w = max(0.0, -rise_w)
            self.idle_w -= fall_w
            self.sleep_saves_w.append(unloaded_w - fall_w - self.watts({arc}, idle))
            self.w_per_bps.append(max(0.0, rise_w) / arc.capacity_bps)

    def watts(self, resting: Collection[Arc], loads_bps: Sequence[float]) -> float:
        packets_per_s = [load_bps / 8 / self._packet_bytes for load_bps in loads_bps]
        return network_watts(self._power, self._network, resting, loads_bps, packets_per_s)

    def plan_watts(self, plan: Plan) -> float:
        return self.watts(plan.resting(self._network), arc_loads(self._network, plan.routes))

    def saved_w(self, resting: Iterable[Arc]) -> float:
        return sum(self.sleep_saves_w[arc.index] for arc in resting)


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
    def tariff(self) -> LinearPowerCost:
        return LinearPowerCost(self.power, self.network, self.packet_bytes)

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
    def whole(self) -> SpanningForest:
        return SpanningForest(self.network, self.failed)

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
    def free_ways(self) -> AllowedPaths:
        """Every path that any plan could use."""
        return AllowedPaths(self.network, self.arcs_of(self.failed), None)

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

    def ways(self, resting: frozenset[Arc]) -> AllowedPaths:
        return AllowedPaths.without(self.network, resting | self.arcs_of(self.failed))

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
