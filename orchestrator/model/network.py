"""Nodes, links, and arcs: the two directions of a link."""

import random
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property


class Role(StrEnum):
    OSPF = "ospf"
    SDN = "sdn"
    CONTROLLER = "controller"


@dataclass(frozen=True)
class Node:
    name: str
    role: Role = Role.OSPF
    position: tuple[float, float] | None = None
    hosts: int = 0
    """In a network where some nodes have hosts, those are its edge, and the others its core."""


@dataclass(frozen=True)
class LinkSpec:
    """A link before it is part of a network. The weight defaults to inverse capacity."""

    a: str
    b: str
    capacity_bps: float
    weight: float | None = None
    delay_s: float = 0.0


@dataclass(frozen=True)
class Link:
    index: int
    id: str
    a: str
    b: str
    capacity_bps: float
    weight: float | None
    cost: int
    delay_s: float

    def __hash__(self) -> int:
        # Unlike a string's hash this is the same in every process, and so are the plans.
        return self.index


@dataclass(frozen=True)
class Arc:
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


class Network:
    """A multigraph. Link `i` has arc `2i` from `a` to `b`, and arc `2i + 1` back."""

    def __init__(self, nodes: Iterable[Node], links: Sequence[LinkSpec]) -> None:
        self.nodes = tuple(nodes)
        self.names = tuple(node.name for node in self.nodes)
        self.sdn = frozenset(node.name for node in self.nodes if node.role is Role.SDN)
        self.controllers = tuple(n.name for n in self.nodes if n.role is Role.CONTROLLER)
        """Nodes that are controllers, reached in band. Elsewhere the controller is no node."""
        self.edge = tuple(node.name for node in self.nodes if node.hosts)
        self._specs = tuple(links)

        taken: set[str] = set()
        self.links = tuple(
            Link(
                i,
                _unique(f"{s.a}--{s.b}", taken),
                s.a,
                s.b,
                s.capacity_bps,
                s.weight,
                cost,
                s.delay_s,
            )
            for i, (s, cost) in enumerate(zip(links, _ospf_costs(links), strict=True))
        )
        self.arcs = tuple(
            Arc(2 * link.index + back, _unique(f"{source}->{target}", taken), source, target, link)
            for link in self.links
            for back, (source, target) in enumerate([(link.a, link.b), (link.b, link.a)])
        )
        self._leaving: dict[str, list[Arc]] = {name: [] for name in self.names}
        for arc in self.arcs:
            self._leaving[arc.source].append(arc)

    def arcs_from(self, node: str) -> Sequence[Arc]:
        return self._leaving[node]

    def arcs_of(self, link: Link) -> tuple[Arc, Arc]:
        return self.arcs[2 * link.index], self.arcs[2 * link.index + 1]

    def reverse(self, arc: Arc) -> Arc:
        return self.arcs[arc.index ^ 1]

    def links_between(self, a: str, b: str) -> tuple[Link, ...]:
        return tuple(arc.link for arc in self._leaving[a] if arc.target == b)

    @cached_property
    def bundles(self) -> dict[tuple[str, str], tuple[Arc, ...]]:
        """The members of each bundle, in each direction: parallel arcs, by their two ends."""
        parallel: dict[tuple[str, str], list[Arc]] = {}
        for arc in self.arcs:
            parallel.setdefault((arc.source, arc.target), []).append(arc)
        return {ends: tuple(arcs) for ends, arcs in parallel.items() if len(arcs) > 1}

    @cached_property
    def has_delays(self) -> bool:
        return any(link.delay_s for link in self.links)

    def can_sleep(self, link: Link) -> bool:
        """Only a switch takes orders, so a link needs one at either end."""
        return link.a in self.sdn or link.b in self.sdn

    def with_sdn(self, names: Collection[str]) -> "Network":
        nodes = [replace(n, role=Role.SDN if n.name in names else Role.OSPF) for n in self.nodes]
        return Network(nodes, self._specs)

    def with_controllers(self, names: Collection[str]) -> "Network":
        """An in-band network: these nodes are controllers, and all others switches."""
        roles = {name: Role.CONTROLLER if name in names else Role.SDN for name in self.names}
        return Network([replace(node, role=roles[node.name]) for node in self.nodes], self._specs)


def _unique(name: str, taken: set[str]) -> str:
    candidate, copy = name, 1
    while candidate in taken:
        copy += 1
        candidate = f"{name}#{copy}"
    taken.add(candidate)
    return candidate


def _ospf_costs(links: Sequence[LinkSpec]) -> list[int]:
    """Weights spread over OSPF's 16 bits, each nudged by up to 2% so that paths rarely tie."""
    if not links:
        return []
    fastest = max(link.capacity_bps for link in links)
    weights = [link.weight or fastest / link.capacity_bps for link in links]
    unit = 50_000 / max(weights)
    nudge = max(1.0, 0.02 * unit * min(weights))
    dice = random.Random(0)
    return [max(1, round(unit * weight + nudge * dice.random())) for weight in weights]
