"""The optimisation problem that the solvers share: a network, its traffic, limits and power."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from orchestrator.model.demand import Matrix
from orchestrator.model.network import Arc, Link, Network
from orchestrator.model.plan import Plan, Route, arc_loads
from orchestrator.model.power_profile import PowerProfile
from orchestrator.power import network_watts
from orchestrator.power.hardware import hardware_of
from orchestrator.routing.limits import Limits, ShortestCosts
from orchestrator.routing.shortest_paths import OspfView
from orchestrator.strategies.solvers.allowed_paths import AllowedPaths
from orchestrator.strategies.solvers.spanning_forest import SpanningForest

ROUNDING_MARGIN = 1 + 1e-9
"""Limits are multiplied by this, so that rounding does not reject a value exactly at its limit."""
_MIN_W_PER_BPS = 1e-30
"""Avoids a division by zero under a profile whose power does not depend on load."""
_TIE_BREAK_WEIGHT = 1e-12
"""The weight of an arc's OSPF cost, which is so small that it only decides ties in power."""


@dataclass(frozen=True)
class Problem:
    """One situation to plan for, with cached values that are derived from it."""

    network: Network
    demands: Matrix
    power: PowerProfile
    packet_bytes: int
    failed: frozenset[Link] = frozenset()
    limits: Limits = field(default_factory=Limits)
    conceded_bps: Mapping[Arc, float] = field(default_factory=dict)
    """Loads that are allowed even if they are above `max_utilisation`."""
    control_flows: tuple[Route, ...] = ()
    """The control traffic of an in-band lab. Only the endpoints and rates of the routes count."""
    given_up: frozenset[Link] = frozenset()
    """The LAGs whose failure no plan was found to survive."""

    @cached_property
    def flows(self) -> tuple[Route, ...]:
        """Everything that needs a path: the demands, followed by the control traffic."""
        data_flows = (Route(*demand.pair, demand.rate_bps, ()) for demand in self.demands)
        return (*data_flows, *self.control_flows)

    @cached_property
    def flow_indexes_by_rate(self) -> list[int]:
        """The indexes of `flows`, with the highest rate first."""
        return sorted(range(len(self.flows)), key=lambda index: -self.flows[index].rate_bps)

    @cached_property
    def flow_indexes_by_target(self) -> dict[str, list[int]]:
        indexes: dict[str, list[int]] = {}
        for index, flow in enumerate(self.flows):
            indexes.setdefault(flow.target, []).append(index)
        return indexes

    @cached_property
    def backup_problem(self) -> "Problem":
        """The problem that backup routes must solve, in which capacity is the only limit."""
        return replace(self, limits=Limits())

    @cached_property
    def power_cost(self) -> "LinearPowerCost":
        return LinearPowerCost(self.power, self.network, self.packet_bytes)

    @cached_property
    def max_load_bps(self) -> list[float]:
        """The highest load that each arc may carry, by arc index."""
        max_utilisation = self.limits.max_utilisation
        return [
            max(max_utilisation * arc.capacity_bps, self.conceded_bps.get(arc, 0.0))
            * ROUNDING_MARGIN
            for arc in self.network.arcs
        ]

    @cached_property
    def all_awake_view(self) -> OspfView:
        """OSPF's shortest paths while no link sleeps."""
        return OspfView(self.network, self.failed)

    @cached_property
    def all_awake_forest(self) -> SpanningForest:
        """A spanning forest of all links that have not failed."""
        return SpanningForest(self.network, self.failed)

    @cached_property
    def sleepable_links(self) -> list[Link]:
        """The links that may sleep. Bridges may not: even a node without traffic stays attached."""
        excluded = self.failed | self.all_awake_forest.bridges
        return [
            link
            for link in self.network.links
            if self.network.can_sleep(link) and link not in excluded
        ]

    @cached_property
    def sleep_units(self) -> list[frozenset[Arc]]:
        """The sets of arcs that sleep together: a link's two arcs, or in band each arc alone."""
        network = self.network
        if network.controllers:
            return [frozenset({arc}) for arc in network.arcs if arc.link not in self.failed]
        return [self.arcs_of([link]) for link in self.sleepable_links]

    @cached_property
    def unrestricted_paths(self) -> AllowedPaths:
        """Every path that any plan could use: no link sleeps, and routers need not follow OSPF."""
        return AllowedPaths(self.network, self.arcs_of(self.failed), None)

    @cached_property
    def bridges(self) -> frozenset[Link]:
        """The links whose failure partitions the network.

        In band, a path through a controller does not count as an alternative to a link.
        """
        if not self.network.controllers:
            return self.all_awake_forest.bridges
        return frozenset(
            link
            for link in self.network.links
            if link not in self.failed
            and link.a
            not in self.unrestricted_paths.without_link(link).paths_to(link.b, self.ospf_costs)
        )

    @cached_property
    def unprotected(self) -> frozenset[Link]:
        """The links that need no backup."""
        return self.bridges | self.given_up

    @cached_property
    def ospf_costs(self) -> list[float]:
        """The OSPF cost of each arc, by arc index."""
        return [arc.cost for arc in self.network.arcs]

    @cached_property
    def power_weights(self) -> list[float]:
        """Arc weights under which the shortest path adds the least power. OSPF costs break ties."""
        max_w_per_bps = max(*self.power_cost.w_per_bps, _MIN_W_PER_BPS)
        return [
            w_per_bps / max_w_per_bps + _TIE_BREAK_WEIGHT * cost
            for w_per_bps, cost in zip(self.power_cost.w_per_bps, self.ospf_costs, strict=True)
        ]

    def arcs_of(self, links: Iterable[Link]) -> frozenset[Arc]:
        return frozenset(arc for link in links for arc in self.network.arcs_of(link))

    def allowed_paths(self, asleep: frozenset[Arc]) -> AllowedPaths:
        """Return the paths that packets can take while these arcs sleep."""
        return AllowedPaths.after_convergence(self.network, asleep | self.arcs_of(self.failed))

    def max_path_cost(self, source: str, target: str) -> float:
        """Return the highest OSPF cost that `max_stretch` allows a route between two nodes."""
        if self.limits.max_stretch is None:
            return math.inf
        shortest_cost = self._shortest_costs.between(source, target)
        return self.limits.max_stretch * shortest_cost * ROUNDING_MARGIN

    def saved_w(self, link: Link) -> float:
        """Return the idle power that putting the link to sleep saves, with its share of cards."""
        return self.power_cost.saved_w(self.network.arcs_of(link))

    @cached_property
    def _shortest_costs(self) -> ShortestCosts:
        return ShortestCosts(self.network)


class LinearPowerCost:
    """A power profile as the coefficients of a linear objective.

    The coefficients are found by probing `network_watts`. Each arc's power is taken as the straight
    line from idle to full load, which is exact for a linear profile and lies below the curve of an
    EEE port. The objective thus never exceeds `watts`, and a lower bound on it holds for `watts`.

    A line card's saving is divided among its ports. That is exact once they all sleep, and too much
    until then, so the bound still holds. It also draws a search towards the cards with few ports.
    """

    def __init__(self, power: PowerProfile, network: Network, packet_bytes: int) -> None:
        self._power = power
        self._network = network
        self._packet_bytes = packet_bytes
        no_loads = [0.0] * len(network.arcs)
        unloaded_w = self.watts((), no_loads)
        self.idle_w = unloaded_w
        """The network's power with every arc awake and no traffic."""
        self._sleep_saving_w: list[float] = []
        self.w_per_bps: list[float] = []
        """The power that load adds, by arc index. Path searches need it to be non-negative."""
        for arc in network.arcs:
            one_arc_full = list(no_loads)
            one_arc_full[arc.index] = arc.capacity_bps
            rise_w = self.watts((), one_arc_full) - unloaded_w
            # An arc that draws less under load counts as fully loaded, whatever it carries.
            fall_w = max(0.0, -rise_w)
            self.idle_w -= fall_w
            self._sleep_saving_w.append(unloaded_w - fall_w - self.watts({arc}, no_loads))
            self.w_per_bps.append(max(0.0, rise_w) / arc.capacity_bps)
        self._own_saving_w = list(self._sleep_saving_w)
        # Every node stays attached, so a part that holds all its links never sleeps.
        self._cards = [
            card
            for card in hardware_of(power, network).cards
            if not card.arcs.issuperset(network.arcs_from(card.node))
        ]
        for card in self._cards:
            ports = [arc for arc in card.arcs if arc.source == card.node]
            for arc in ports:
                self._sleep_saving_w[arc.index] += card.saved_w / len(ports)

    def watts(self, asleep: Collection[Arc], loads_bps: Sequence[float]) -> float:
        """Return the network's power under the profile itself, without the linear approximation."""
        packets_per_s = [load_bps / 8 / self._packet_bytes for load_bps in loads_bps]
        return network_watts(self._power, self._network, asleep, loads_bps, packets_per_s)

    def plan_watts(self, plan: Plan) -> float:
        return self.watts(plan.resting(self._network), arc_loads(self._network, plan.routes))

    def saved_w(self, asleep: Iterable[Arc]) -> float:
        """Return these arcs' share of what sleeping saves, which is at least what they do save."""
        return sum(self._sleep_saving_w[arc.index] for arc in asleep)

    def idle_w_with(self, asleep: Collection[Arc]) -> float:
        """Return what is left of `idle_w` while exactly these arcs sleep."""
        cards_w = sum(card.saved_w for card in self._cards if card.sleeps(asleep))
        return self.idle_w - sum(self._own_saving_w[arc.index] for arc in asleep) - cards_w
