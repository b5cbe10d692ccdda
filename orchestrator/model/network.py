"""The topology: nodes, links, and arcs, which are the two directions of a link."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property

from orchestrator.model.ospf_costs import integer_costs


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
        self.sdn = frozenset(node.name for node in self.nodes if node.role is Role.SDN)
        self.controllers = tuple(n.name for n in self.nodes if n.role is Role.CONTROLLER)
        """The in-band controllers. In other networks the controller is not a node."""
        self.edge = tuple(node.name for node in self.nodes if node.hosts)
        self._specs = tuple(links)

        costs = integer_costs(arc_weights(links))
        used_ids: set[str] = set()
        self.links = tuple(
            Link(
                index=index,
                id=_allocate_id(f"{spec.a}--{spec.b}", used_ids),
                a=spec.a,
                b=spec.b,
                capacity_bps=spec.capacity_bps,
                weight=spec.weight,
                cost=cost,
                delay_s=spec.delay_s,
                reverse_weight=spec.reverse_weight,
                reverse_cost=None if reverse_cost == cost else reverse_cost,
            )
            for index, (spec, cost, reverse_cost) in enumerate(
                zip(links, costs[::2], costs[1::2], strict=True)
            )
        )
        self.arcs = tuple(
            Arc(
                index=2 * link.index + direction,
                id=_allocate_id(f"{source}->{target}", used_ids),
                source=source,
                target=target,
                link=link,
            )
            for link in self.links
            for direction, (source, target) in enumerate([(link.a, link.b), (link.b, link.a)])
        )
        self._outgoing: dict[str, list[Arc]] = {name: [] for name in self.names}
        for arc in self.arcs:
            self._outgoing[arc.source].append(arc)

    def arcs_from(self, node: str) -> Sequence[Arc]:
        return self._outgoing[node]

    def arcs_of(self, link: Link) -> tuple[Arc, Arc]:
        return self.arcs[2 * link.index], self.arcs[2 * link.index + 1]

    def reverse(self, arc: Arc) -> Arc:
        return self.arcs[arc.index ^ 1]

    def links_between(self, a: str, b: str) -> tuple[Link, ...]:
        return tuple(arc.link for arc in self._outgoing[a] if arc.target == b)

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

    def can_sleep(self, link: Link) -> bool:
        """Return whether the link has a switch at one end or both. Only switches are managed."""
        return link.a in self.sdn or link.b in self.sdn

    def with_sdn(self, names: Collection[str]) -> "Network":
        """Return a copy in which these nodes are switches and all others are legacy routers."""
        nodes = [replace(n, role=Role.SDN if n.name in names else Role.OSPF) for n in self.nodes]
        return Network(nodes, self._specs, self.max_paths)

    def with_controllers(self, names: Collection[str]) -> "Network":
        """Return an in-band copy: these nodes are controllers and all others are switches."""
        roles = {name: Role.CONTROLLER if name in names else Role.SDN for name in self.names}
        nodes = [replace(node, role=roles[node.name]) for node in self.nodes]
        return Network(nodes, self._specs, self.max_paths)


def arc_weights(links: Sequence[LinkSpec]) -> list[float]:
    """Return each arc's weight. By default it is the highest capacity divided by the link's."""
    max_capacity_bps = max((link.capacity_bps for link in links), default=0.0)
    weights = []
    for link in links:
        weight = link.weight or max_capacity_bps / link.capacity_bps
        weights += [weight, link.reverse_weight or weight]
    return weights


def _allocate_id(name: str, used_ids: set[str]) -> str:
    """Return the first unused ID of `name`, `name#2`, `name#3` and so on, and mark it as used."""
    candidate = name
    number = 1
    while candidate in used_ids:
        number += 1
        candidate = f"{name}#{number}"
    used_ids.add(candidate)
    return candidate
