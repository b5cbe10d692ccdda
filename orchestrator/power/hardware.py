"""Turns a network and its profiles into the parts that draw power: chassis, cards and ports.

All watts here are at the wall, that is, divided by the efficiency of the node's supply.
"""

from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from functools import lru_cache

from orchestrator.model.network import Arc, Network, Node, wake_order
from orchestrator.model.power_profile import LowPowerIdle, PowerProfile
from orchestrator.power.cards import CardPorts, member_rank, place_ports


@dataclass(frozen=True, slots=True)
class Port:
    """The terms of one link end. The `base_` terms are those of its module and its router."""

    base_awake_w: float
    base_asleep_w: float
    asleep_w: float
    idle_w: float
    full_w: float
    pj_per_bit: float
    nj_per_packet: float
    eee: LowPowerIdle | None

    @property
    def saved_w(self) -> float:
        """What it saves by sleeping, compared with being idle."""
        idle_w = self.full_w * self.eee.idle_share if self.eee else self.idle_w
        return self.base_awake_w + idle_w - self.base_asleep_w - self.asleep_w


@dataclass(frozen=True, slots=True)
class SharedPart:
    """A line card or a chassis that sleeps while all the links that end on it do."""

    node: str
    arcs: frozenset[Arc]
    """Both arcs of each of those links, because a port that still receives needs its card."""
    saved_w: float
    card: int | None = None
    """The number of a line card in its node."""

    def sleeps(self, asleep: Collection[Arc]) -> bool:
        if isinstance(asleep, set | frozenset):
            return self.arcs <= asleep
        return all(arc in asleep for arc in self.arcs)


class Hardware:
    """The equipment of a network, under the lab's profile and those of its nodes and links.

    In a logical network, a LAG counts as the member that sleeps last. That is the least that it
    can draw, so a lower bound on a logical network's power holds for the physical one.
    """

    def __init__(self, profile: PowerProfile, network: Network) -> None:
        self._network = network
        self._profiles = {node.name: node.power or profile for node in network.nodes}
        has_core = len(network.edge) < len(network.nodes)
        uncounted = frozenset(network.edge if has_core and not profile.counts_edge else ())
        self.has_cards = any(own.has_cards for own in self._profiles.values())
        self.ports = [None if a.source in uncounted else self._port(a) for a in network.arcs]
        """By arc index, the end that transmits on it, or None if that is not counted."""
        self.cards: list[SharedPart] = []
        """The line cards that can sleep."""
        self.fitted: dict[str, dict[int, CardPorts]] = {}
        """All the line cards of each node, by their number."""
        self.shared_w = 0.0
        """The power of all chassis and line cards while they are on."""
        chassis = []
        chassis_counts: Counter[float] = Counter()
        for node in network.nodes:
            own = self._profiles[node.name]
            share = 0.0 if node.name in uncounted else 1 / own.supply_efficiency
            chassis_w = share * own.node_w
            if own.nodes_sleep and node.name in network.sdn and not node.hosts:
                if not (arcs := network.arcs_from(node.name)):
                    continue
                chassis.append(self._part(node, arcs, chassis_w))
            chassis_counts[chassis_w] += 1
            if own.has_cards:
                self._add_cards(node, share * own.card_w, share * own.card_asleep_w)
        self.shared_w += sum(watts * count for watts, count in chassis_counts.items())
        self.parts = [*self.cards, *chassis]
        """The line cards and the chassis that can sleep."""

    def port_profile(self, arc: Arc) -> PowerProfile:
        """Return the profile of the end that transmits on a physical arc."""
        return self._profiles[arc.source].with_port(arc.link.power)

    def _port(self, arc: Arc) -> Port:
        physical = self._network.physical
        if physical is self._network:
            return self._physical_port(arc)
        members = sorted(physical.member_arcs(arc), key=lambda member: wake_order(member.link))
        ports = [self._physical_port(member) for member in members]
        port = ports[0]
        if len({member.link.power for member in members}) == 1:
            return port
        # The members' profiles differ, and any of them may carry the traffic.
        idle_w = port.full_w * port.eee.idle_share if port.eee else port.idle_w
        return replace(
            port,
            idle_w=idle_w,
            full_w=min(idle_w, port.full_w),
            pj_per_bit=min(other.pj_per_bit for other in ports),
            nj_per_packet=min(other.nj_per_packet for other in ports),
            eee=None,
        )

    def _physical_port(self, arc: Arc) -> Port:
        own = self.port_profile(arc)
        efficiency = own.supply_efficiency
        module_w = own.module_watts(arc.capacity_bps)
        base_awake_w = base_asleep_w = own.router_awake_w + module_w
        # A router that takes no orders stays awake behind a sleeping link, and so does its module.
        if self._network.takes_orders(arc.source):
            base_asleep_w = own.router_asleep_w + (0 if own.module_powers_off else module_w)
        return Port(
            base_awake_w=base_awake_w / efficiency,
            base_asleep_w=base_asleep_w / efficiency,
            asleep_w=own.port_asleep_w / efficiency,
            idle_w=own.port_idle_w / efficiency,
            full_w=own.port_full_w / efficiency,
            pj_per_bit=own.pj_per_bit / efficiency,
            nj_per_packet=own.nj_per_packet / efficiency,
            eee=own.eee,
        )

    def _add_cards(self, node: Node, on_w: float, asleep_w: float) -> None:
        network = self._network
        physical = network.physical
        cards = self.fitted[node.name] = place_ports(
            physical, node, self._profiles[node.name].card_ports
        )
        for number, card in cards.items():
            arcs = card.arcs
            if physical is not network:
                arcs = [physical.logical_arc(a) for a in arcs if not member_rank(physical, a.link)]
            if card.hosts or number in node.busy_cards or not network.takes_orders(node.name):
                self.shared_w += on_w
            elif arcs:
                self.shared_w += on_w
                self.cards.append(replace(self._part(node, arcs, on_w - asleep_w), card=number))
            else:
                self.shared_w += asleep_w

    def _part(self, node: Node, arcs: Iterable[Arc], saved_w: float) -> SharedPart:
        both_ways = frozenset(each for arc in arcs for each in self._network.arcs_of(arc.link))
        return SharedPart(node.name, both_ways, saved_w)


@lru_cache(maxsize=16)
def hardware_of(profile: PowerProfile, network: Network) -> Hardware:
    """Return the network's equipment. It is cached, because power is computed for every sample."""
    return Hardware(profile, network)
