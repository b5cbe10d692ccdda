"""The topology: nodes, links, LAGs, and arcs, which are the two directions of a link.

A lab's network is physical: each member of a LAG is a link. Routing works on its `logical` network,
in which a LAG is one link.
"""

from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import cached_property
from typing import TYPE_CHECKING

from orchestrator.model.ospf_costs import integer_costs
from orchestrator.model.port_names import port_key, port_of

if TYPE_CHECKING:
    from orchestrator.model.power_profile import PortProfile, PowerProfile

InterfaceNames = tuple[str | None, str | None]
"""What the operator's routers call a link's interfaces at `a` and at `b`. None if unknown."""
NO_NAMES: InterfaceNames = (None, None)


class Role(StrEnum):
    """What a node is: a legacy OSPF router, an OpenFlow switch or an in-band controller."""

    OSPF = "ospf"
    SDN = "sdn"
    CONTROLLER = "controller"


@dataclass(frozen=True)
class Node:
    """A router, switch or controller in the topology."""

    name: str
    role: Role = Role.OSPF
    position: tuple[float, float] | None = None
    hosts: int = 0
    """The number of hosts. If any nodes have hosts, they are the edge and the rest are the core."""
    managed: bool = False
    """Whether this is a router that takes configuration from the controller."""
    power: "PowerProfile | None" = field(default=None, repr=False)
    """The node's own power profile, in place of the lab's."""
    is_segment: bool = field(default=False, repr=False)
    """Whether it stands for a broadcast segment. It has no traffic, and its links never sleep."""
    other_interfaces: tuple[str, ...] = field(default=(), repr=False)
    """Its interfaces that are on no link, such as customers'. A link on their port never sleeps."""
    busy_cards: tuple[int, ...] = field(default=(), repr=False)
    """Its line cards that hold a port which is on no link, and so never sleep."""
    card_names: tuple[tuple[int, str], ...] = field(default=(), repr=False)
    """The number of each line card that the operator calls something else, with that name."""


@dataclass(frozen=True)
class LinkSpec:
    """The description from which `Network` builds a link. The default weight is 1 / capacity."""

    a: str
    b: str
    capacity_bps: float
    weight: float | None = None
    delay_s: float = 0.0
    reverse_weight: float | None = None
    """The weight from `b` to `a`, if it differs from `weight`."""
    lag: Hashable = None
    """Parallel links that have the same value here, other than None, are members of one LAG."""
    power: "PortProfile | None" = None
    cards: tuple[int | None, int | None] = (None, None)
    interfaces: InterfaceNames = NO_NAMES
    lag_interfaces: InterfaceNames = NO_NAMES
    shared_risks: tuple[str, ...] = ()
    area: str | None = None


@dataclass(frozen=True)
class Link:
    """A link between nodes `a` and `b`. `weight` and the OSPF `cost` are those from `a` to `b`."""

    index: int
    id: str
    a: str
    b: str
    capacity_bps: float
    weight: float | None
    cost: int
    delay_s: float
    reverse_weight: float | None = None
    """The weight from `b` to `a`, if it differs from `weight`."""
    reverse_cost: int | None = None
    """The cost from `b` to `a`, if it differs from `cost`."""
    lag: str | None = None
    """The id of the LAG that this link is a member of or, in a logical network, stands for."""
    power: "PortProfile | None" = field(default=None, compare=False, repr=False)
    """The keys in which the link's two ports differ from the profiles of their nodes."""
    cards: tuple[int | None, int | None] = field(default=(None, None), compare=False, repr=False)
    """The numbers of the line cards that hold its ports at `a` and at `b`, if the lab says."""
    interfaces: InterfaceNames = field(default=NO_NAMES, compare=False, repr=False)
    """Its own interfaces. In a logical network, those that OSPF runs on: a LAG has its bundle's."""
    lag_interfaces: InterfaceNames = field(default=NO_NAMES, compare=False, repr=False)
    """The bundle interfaces of its LAG, such as `ae0`."""
    shared_risks: tuple[str, ...] = field(default=(), compare=False, repr=False)
    """The names of the groups of links that it fails with."""
    area: str | None = field(default=None, compare=False, repr=False)
    """Its OSPF area on the operator's routers. Only commands use it: the model has one area."""

    def __hash__(self) -> int:
        # Unlike a string's hash, this is the same in every process, so plans are reproducible.
        return self.index


@dataclass(frozen=True)
class Arc:
    """One direction of a link."""

    index: int
    id: str
    source: str
    target: str
    link: Link

    def __hash__(self) -> int:
        return self.index

    @property
    def capacity_bps(self) -> float:
        return self.link.capacity_bps

    @property
    def interface(self) -> str | None:
        """What the operator's router calls the interface that transmits on this arc."""
        return self.link.interfaces[self.index % 2]

    @cached_property
    def cost(self) -> int:
        """The OSPF cost of the interface that transmits on this arc."""
        is_reverse = self.index % 2
        return self.link.reverse_cost if is_reverse and self.link.reverse_cost else self.link.cost


class Network:
    """A multigraph. Link `i` has arc `2i` from `a` to `b`, and arc `2i + 1` back."""

    def __init__(
        self, nodes: Iterable[Node], links: Sequence[LinkSpec], max_paths: int = 1
    ) -> None:
        self.max_paths = max_paths
        """The most equal-cost next hops that a router uses. With 1, there is no ECMP."""
        self.nodes = tuple(nodes)
        self.names = tuple(node.name for node in self.nodes)
        self.known_names = dict.fromkeys(self.names)
        """The names again, for a test of membership that does not search."""
        self.sdn = frozenset(node.name for node in self.nodes if node.role is Role.SDN)
        self.controllers = tuple(n.name for n in self.nodes if n.role is Role.CONTROLLER)
        """The in-band controllers. In other networks the controller is not a node."""
        self.managed = frozenset(node.name for node in self.nodes if node.managed)
        """The routers that take configuration from the controller."""
        self.segments = frozenset(node.name for node in self.nodes if node.is_segment)
        self.edge = tuple(node.name for node in self.nodes if node.hosts)
        self._set_links(*_build_links(links))
        self.physical = self
        """For a logical network, the network that has the members of its LAGs."""

    def _set_links(self, links: tuple[Link, ...], arcs: tuple[Arc, ...]) -> None:
        self.links = links
        self.arcs = arcs
        self._outgoing: dict[str, list[Arc]] = {name: [] for name in self.names}
        for arc in arcs:
            self._outgoing[arc.source].append(arc)

    def arcs_from(self, node: str) -> Sequence[Arc]:
        return self._outgoing[node]

    def arcs_of(self, link: Link) -> tuple[Arc, Arc]:
        return self.arcs[2 * link.index], self.arcs[2 * link.index + 1]

    def reverse(self, arc: Arc) -> Arc:
        return self.arcs[arc.index ^ 1]

    def links_between(self, a: str, b: str) -> tuple[Link, ...]:
        # Search from the end with fewer links, since the other may be a hub with thousands.
        if len(self._outgoing.get(b, ())) < len(self._outgoing[a]):
            a, b = b, a
        return tuple(arc.link for arc in self._outgoing.get(a, ()) if arc.target == b)

    @cached_property
    def components(self) -> dict[str, str]:
        """For each node, in order, the first node that a path joins it to, which may be itself."""
        firsts: dict[str, str] = {}
        for first in self.names:
            stack = [first]
            while stack:
                node = stack.pop()
                if node not in firsts:
                    firsts[node] = first
                    stack += [arc.target for arc in self._outgoing[node]]
        return {name: firsts[name] for name in self.names}

    @cached_property
    def bundles(self) -> dict[tuple[str, str], tuple[Arc, ...]]:
        """The parallel arcs of each bundle in each direction, keyed by source and target."""
        parallel: dict[tuple[str, str], list[Arc]] = {}
        for arc in self.arcs:
            parallel.setdefault((arc.source, arc.target), []).append(arc)
        return {ends: tuple(arcs) for ends, arcs in parallel.items() if len(arcs) > 1}

    @cached_property
    def has_delays(self) -> bool:
        return any(link.delay_s for link in self.links)

    @cached_property
    def shared_risks(self) -> dict[str, list[Link]]:
        """The physical links of each shared-risk group that the topology names, or of a port."""
        groups: dict[str, list[Link]] = {}
        spellings: dict[str, str] = {}
        for link in self.physical.links:
            # `Sea` and `sea` are one group, since two would let a plan rely on half of a duct.
            names = (spellings.setdefault(name.casefold(), name) for name in link.shared_risks)
            for name in dict.fromkeys(names):
                groups.setdefault(name, []).append(link)
        for name, links in self.shared_ports.items():
            members = list(self.physical.members_of(*links))
            if len(links) > 1 and members not in groups.values():
                groups[f"port {name}"] = members
        return groups

    @cached_property
    def shared_ports(self) -> dict[str, list[Link]]:
        """The logical links on each port or bundle that has several, or another interface too."""
        on_port: dict[tuple[str, str], list[Arc]] = {}
        for arc in self.physical.logical.arcs:
            if arc.interface:
                on_port.setdefault((arc.source, port_key(arc.interface)), []).append(arc)
        others = {(n.name, port_key(name)) for n in self.nodes for name in n.other_interfaces}
        return {
            f"{port_of(arcs[0].interface or '')} of {key[0]}": [arc.link for arc in arcs]
            for key, arcs in on_port.items()
            if len(arcs) > 1 or key in others
        }

    @cached_property
    def _ids_on_shared_ports(self) -> frozenset[str]:
        links = (link for links in self.shared_ports.values() for link in links)
        return frozenset(member.id for member in self.physical.members_of(*links))

    def can_sleep(self, link: Link) -> bool:
        """Return whether the link has an end that takes orders, no segment and its own ports."""
        if link.id in self._ids_on_shared_ports:
            return False
        if link.a in self.segments or link.b in self.segments:
            return False
        return any(end in self.sdn or end in self.managed for end in (link.a, link.b))

    def takes_orders(self, node: str) -> bool:
        """Return whether the controller can configure the node."""
        return node in self.sdn or node in self.managed or node in self.controllers

    @cached_property
    def lags(self) -> dict[Link, tuple[Link, ...]]:
        """The members of each LAG, by the LAG's link in the logical network."""
        groups = zip(self.logical.links, self._member_groups, strict=True)
        return {link: members for link, members in groups if len(members) > 1}

    @cached_property
    def managed_lags(self) -> dict[Link, tuple[Link, ...]]:
        """The LAGs with a node that takes orders at one end or both, and members of their own."""
        return {
            lag: members
            for lag, members in self.lags.items()
            if (self.takes_orders(lag.a) or self.takes_orders(lag.b))
            and lag.id not in self._ids_on_shared_ports
        }

    @cached_property
    def logical(self) -> "Network":
        """The network as routing sees it: each LAG is one link, with its members' total capacity.

        That link has the id of its first member. A network without LAGs is its own logical network.
        """
        if len(self._member_groups) == len(self.links):
            return self
        links = [
            replace(
                members[0],
                index=index,
                capacity_bps=sum(member.capacity_bps for member in members),
                delay_s=max(member.delay_s for member in members),
                interfaces=members[0].lag_interfaces if members[0].lag else members[0].interfaces,
            )
            for index, members in enumerate(self._member_groups)
        ]
        arcs = [
            replace(arc, index=2 * link.index + direction, link=link)
            for link, members in zip(links, self._member_groups, strict=True)
            for direction, arc in enumerate(self.arcs_of(members[0]))
        ]
        logical = self._copy(self.nodes, links, arcs)
        logical.physical = self
        return logical

    def members_of(self, *logical_links: Link) -> tuple[Link, ...]:
        """Return the physical links that make up these links of the logical network."""
        return tuple(m for link in logical_links for m in self._member_groups[link.index])

    def member_arcs(self, logical_arc: Arc) -> tuple[Arc, ...]:
        """Return the physical arcs that make up an arc of the logical network."""
        members = self._member_groups[logical_arc.link.index]
        return tuple(self.arcs[2 * m.index + (m.a != logical_arc.source)] for m in members)

    def logical_link(self, link: Link) -> Link:
        return self.logical.links[self._logical_indices[link]]

    def logical_arc(self, arc: Arc) -> Arc:
        link = self.logical_link(arc.link)
        return self.logical.arcs[2 * link.index + (link.a != arc.source)]

    def logical_links_within(self, links: Collection[Link]) -> frozenset[Link]:
        """Return the logical links that have all their members among these physical links."""
        candidates = {self.logical_link(link) for link in links}
        return frozenset(c for c in candidates if all(m in links for m in self.members_of(c)))

    def with_capacities(self, capacities_bps: Mapping[Link, float]) -> "Network":
        """Return a copy in which these links have another capacity, but the same cost."""
        links = [
            replace(link, capacity_bps=capacities_bps.get(link, link.capacity_bps))
            for link in self.links
        ]
        arcs = [replace(arc, link=links[arc.link.index]) for arc in self.arcs]
        return self._copy(self.nodes, links, arcs)

    def with_sdn(self, names: Collection[str]) -> "Network":
        """Return a copy in which these nodes are switches and all others are legacy routers."""
        names = set(names)
        nodes = [replace(n, role=Role.SDN if n.name in names else Role.OSPF) for n in self.nodes]
        return self._copy(nodes, self.links, self.arcs)

    def with_controllers(self, names: Collection[str]) -> "Network":
        """Return an in-band copy: these nodes are controllers and all others are switches."""
        roles = {name: Role.CONTROLLER if name in names else Role.SDN for name in self.names}
        nodes = [replace(node, role=roles[node.name]) for node in self.nodes]
        return self._copy(nodes, self.links, self.arcs)

    def with_managed(self, names: Collection[str]) -> "Network":
        """Return a copy in which the routers among these nodes are managed, and no others."""
        names = set(names)
        nodes = [replace(n, managed=n.role is Role.OSPF and n.name in names) for n in self.nodes]
        return self._copy(nodes, self.links, self.arcs)

    def with_other_interfaces(self, names: Mapping[str, Collection[str]]) -> "Network":
        """Return a copy in which these nodes have these interfaces outside links too."""
        nodes = [
            replace(
                n, other_interfaces=tuple(sorted({*n.other_interfaces, *names.get(n.name, ())}))
            )
            for n in self.nodes
        ]
        return self._copy(nodes, self.links, self.arcs)

    def without_own_profiles(self) -> "Network":
        """Return a copy in which no node or link has a power profile of its own."""
        links = [replace(link, power=None) for link in self.links]
        arcs = [replace(arc, link=links[arc.link.index]) for arc in self.arcs]
        return self._copy([replace(node, power=None) for node in self.nodes], links, arcs)

    def _copy(self, nodes: Iterable[Node], links: Iterable[Link], arcs: Iterable[Arc]) -> "Network":
        network = Network(nodes, (), self.max_paths)
        network._set_links(tuple(links), tuple(arcs))
        if self.physical is not self:
            network.physical = self.physical._copy(
                network.nodes, self.physical.links, self.physical.arcs
            )
        return network

    @cached_property
    def _member_groups(self) -> list[tuple[Link, ...]]:
        """The physical links of each logical link."""
        groups: dict[str, list[Link]] = {}
        for link in self.links:
            groups.setdefault(link.lag or link.id, []).append(link)
        return [tuple(members) for members in groups.values()]

    @cached_property
    def _logical_indices(self) -> dict[Link, int]:
        return {link: index for index, group in enumerate(self._member_groups) for link in group}


def arc_weights(links: Sequence[LinkSpec]) -> list[float]:
    """Return each arc's weight. By default it is the highest capacity divided by the link's.

    A LAG is one interface to OSPF. Its default weight follows from its total capacity, and if its
    members have weights, the lowest counts.
    """
    groups = _lag_groups(links)
    capacities_bps = [sum(links[index].capacity_bps for index in group) for group in groups]
    max_capacity_bps = max(capacities_bps, default=0.0)
    weights = [0.0] * (2 * len(links))
    for group, capacity_bps in zip(groups, capacities_bps, strict=True):
        lowest: dict[str, float] = {}
        for link in (links[index] for index in group):
            weight = link.weight or max_capacity_bps / capacity_bps
            for source, value in (link.a, weight), (link.b, link.reverse_weight or weight):
                lowest[source] = min(value, lowest.get(source, value))
        for index in group:
            weights[2 * index : 2 * index + 2] = lowest[links[index].a], lowest[links[index].b]
    return weights


def _lag_groups(links: Sequence[LinkSpec]) -> list[list[int]]:
    """Return the indices of each LAG's members. A link outside any LAG is a group of one."""
    groups: dict[Hashable, list[int]] = {}
    for index, link in enumerate(links):
        key = index if link.lag is None else (link.lag, frozenset((link.a, link.b)))
        groups.setdefault(key, []).append(index)
    return list(groups.values())


def _build_links(specs: Sequence[LinkSpec]) -> tuple[tuple[Link, ...], tuple[Arc, ...]]:
    costs = integer_costs(arc_weights(specs))
    used_ids: dict[str, int] = {}
    ids = [_allocate_id(f"{spec.a}--{spec.b}", used_ids) for spec in specs]
    lags = [group for group in _lag_groups(specs) if len(group) > 1]
    lag_ids = {index: ids[group[0]] for group in lags for index in group}
    links = tuple(
        Link(
            index=index,
            id=ids[index],
            a=spec.a,
            b=spec.b,
            capacity_bps=spec.capacity_bps,
            weight=spec.weight,
            cost=cost,
            delay_s=spec.delay_s,
            reverse_weight=spec.reverse_weight,
            reverse_cost=None if reverse_cost == cost else reverse_cost,
            lag=lag_ids.get(index),
            power=spec.power,
            cards=spec.cards,
            interfaces=spec.interfaces,
            lag_interfaces=spec.lag_interfaces,
            shared_risks=spec.shared_risks,
            area=spec.area,
        )
        for index, (spec, cost, reverse_cost) in enumerate(
            zip(specs, costs[::2], costs[1::2], strict=True)
        )
    )
    arcs = tuple(
        Arc(
            index=2 * link.index + direction,
            id=_allocate_id(f"{source}->{target}", used_ids),
            source=source,
            target=target,
            link=link,
        )
        for link in links
        for direction, (source, target) in enumerate([(link.a, link.b), (link.b, link.a)])
    )
    return links, arcs


def wake_order(member: Link) -> tuple[float, ...]:
    """Return the key by which a LAG uses its members: the largest first, and then card by card."""
    return -member.capacity_bps, *(card or 0 for card in member.cards), member.index


def _allocate_id(name: str, used_ids: dict[str, int]) -> str:
    """Return the first unused ID of `name`, `name#2`, `name#3` and so on, and mark it as used.

    `used_ids` holds the last number that each name was given.
    """
    candidate = name
    number = used_ids.get(name, 1)
    while candidate in used_ids:
        number += 1
        candidate = f"{name}#{number}"
    used_ids[candidate] = 1
    used_ids[name] = number
    return candidate
