"""What passes between a conductor and the switches, real or modelled.

MERGED: The paths that the controller's orders give to traffic, told as changes.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

from orchestrator.model.network import Arc, Link
from orchestrator.model.plan import Route


class FlowId(NamedTuple):
    """An arriving flow has a number. Without one, this is all the traffic between the nodes."""

    source: str
    target: str
    number: int | None = None


class FlowAggregate(NamedTuple):
    """The packets that one rule sends into a bundle. Hosts are cut to the key's bits."""

    switch: str
    target: str
    source_host: int
    target_host: int
    marked: bool


class TableMiss(NamedTuple):
    """A packet for which a switch has no rule."""

    switch: str
    flow: FlowId
    source_host: int = 0
    target_host: int = 0
    marked: bool = False


class PacketAction(Enum):
    """Of the packet behind a request."""

    GO = auto()
    WAIT = auto()
    DROP = auto()


@dataclass(frozen=True)
class TrafficCounters:
    """Bits so far, at real scale. A switch that did not answer in time is left out."""

    time_s: float
    received: Mapping[Arc | str, float]
    """By each switch: over an arc, or under its own name from its hosts."""
    flows: Mapping[Hashable, float] | None = None
    """By pair of nodes, or by slice. Read only while the conductor asks for it."""
    reading_s: float = 0.0
    """How long after `time_s` the last switch had answered."""


@dataclass(frozen=True)
class Telemetry:
    """All that a controller can see of the network."""

    dark: frozenset[Link] = frozenset()
    """Links without carrier at a switch."""
    withdrawn: frozenset[Link] = frozenset()
    """Links that OSPF does not advertise at both ends."""
    idle: frozenset[Link] = frozenset()
    """Links that carried no data between the last two polls of the counters."""
    absent: frozenset[str] = frozenset()
    """Switches that do not answer."""
    counters: TrafficCounters | None = None
    """This and the rest are news, and are given once."""
    requests: tuple[TableMiss, ...] = ()
    ended: tuple[FlowId, ...] = ()
    strayed: frozenset[str] = frozenset()
    """Switches that have dropped rules of their own accord."""


@dataclass(frozen=True)
class DesiredState:
    """How the switches should be. The same orders may be given again and again."""

    routes: tuple[Route, ...] = ()
    next_routes: tuple[Route, ...] = ()
    """Routes that are about to be needed. Their rules go in where no other is in the way."""
    silenced: frozenset[Link] = frozenset()
    """Links on which OSPF's packets are discarded."""
    off: frozenset[Link] = frozenset()
    dismissed: frozenset[Link] = frozenset()
    """Silenced links whose two routers are also told that the other has gone."""
    backups: Mapping[Link, tuple[Route, ...]] = field(default_factory=dict)
    arcs_off: frozenset[Arc] = frozenset()
    speaks_ospf: bool = True
    surveys: bool = False
    """Whether to ask the routers for their link states, and not only overhear them."""
    reacts: bool = False
    """Whether a packet from a host that meets no rule goes to the controller, or to OSPF."""
    flows: Mapping[FlowId, Route] = field(default_factory=dict)
    """Routes of single flows, there and back, which report when they fall idle."""
    refused: frozenset[FlowId] = frozenset()
    next_hops: Mapping[tuple[str, str], Arc | None] = field(default_factory=dict)
    """By switch and target, where no bundle is in the way. None delivers."""
    slices: Mapping[FlowAggregate, Arc] = field(default_factory=dict)


Paths = dict[FlowId, tuple[int, ...]]
"""The index of each arc."""


class PathChange(NamedTuple):
    source: str
    target: str
    number: int | None
    arcs: Sequence[int] | None
    """None if the flow is left to OSPF again."""


def paths_under(orders: DesiredState) -> Paths:
    routes = {FlowId(*route.pair): route for route in orders.routes if route.kind == "data"}
    routes |= orders.flows
    return {flow: tuple(arc.index for arc in route.arcs) for flow, route in routes.items()}


def path_changes(before: Paths, after: Paths) -> list[PathChange]:
    flows = (flow for flow in before | after if before.get(flow) != after.get(flow))
    return [PathChange(*flow, after.get(flow)) for flow in flows]
