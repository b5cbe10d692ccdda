"""The data that passes between a control loop and the switches, real or simulated.

A control loop reads `Telemetry` and returns a `DesiredState`. A `PathChange` describes how the path
of one flow differs between two desired states.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

from orchestrator.model.network import Arc, Link
from orchestrator.model.plan import Route


class FlowId(NamedTuple):
    """Identifies an arriving flow by `number`, or without one all traffic between two nodes."""

    source: str
    target: str
    number: int | None = None

    @property
    def pair(self) -> tuple[str, str]:
        return self.source, self.target


class FlowAggregate(NamedTuple):
    """The packets that one rule sends to a bundle member.

    The host numbers are masked to the leading bits that `strategy.key` selects.
    """

    switch: str
    target: str
    source_host: int
    target_host: int
    marked: bool

    @property
    def switch_and_target(self) -> tuple[str, str]:
        return self.switch, self.target


class TableMiss(NamedTuple):
    """A packet for which a switch has no rule."""

    switch: str
    flow: FlowId
    source_host: int = 0
    target_host: int = 0
    marked: bool = False


class PacketAction(Enum):
    """What the controller does with the packet of a table miss."""

    FORWARD = auto()
    BUFFER = auto()
    DROP = auto()


@dataclass(frozen=True)
class TrafficCounters:
    """Cumulative bit counters at real scale. A switch that did not reply in time is omitted."""

    time_s: float
    received_bits: Mapping[Arc | str, float]
    """The bits that switches received: keyed by arc, or by switch name for those from its hosts."""
    flow_bits: Mapping[Hashable, float] | None = None
    """The bits by pair of nodes or by `FlowAggregate`. None unless the control loop needs them."""
    poll_duration_s: float = 0.0
    """How long after `time_s` the last switch replied."""


@dataclass(frozen=True)
class Telemetry:
    """Everything that a controller can observe of the network.

    The first four fields hold the current state. The others report each occurrence only once.
    """

    oper_down: frozenset[Link] = frozenset()
    """Links without carrier at a switch."""
    withdrawn: frozenset[Link] = frozenset()
    """Links that OSPF does not advertise at both ends."""
    idle: frozenset[Link] = frozenset()
    """Links that carried no data between the last two polls of the counters."""
    disconnected: frozenset[str] = frozenset()
    """Switches that the controller cannot reach."""
    counters: TrafficCounters | None = None
    """The result of a poll that has just finished."""
    table_misses: tuple[TableMiss, ...] = ()
    ended_flows: tuple[FlowId, ...] = ()
    """Flows whose rules have reached their idle timeout."""
    lost_rules: frozenset[str] = frozenset()
    """Switches that have lost rules which the controller did not remove."""


@dataclass(frozen=True)
class DesiredState:
    """The state that the switches should be in. Applying the same state again changes nothing."""

    routes: tuple[Route, ...] = ()
    next_routes: tuple[Route, ...] = ()
    """Routes that are about to be needed. Their rules are installed unless they conflict."""
    ospf_blocked: frozenset[Link] = frozenset()
    """Links on which the switches drop OSPF packets."""
    admin_down: frozenset[Link] = frozenset()
    adjacency_reset: frozenset[Link] = frozenset()
    """OSPF-blocked links whose adjacency is also reset, without waiting for the dead interval."""
    backups: Mapping[Link, tuple[Route, ...]] = field(default_factory=dict)
    arcs_admin_down: frozenset[Arc] = frozenset()
    ospf_enabled: bool = True
    requests_lsdb: bool = False
    """Whether to request the LSDB from the routers, in addition to snooping on their updates."""
    is_reactive: bool = False
    """Whether a host's packet that matches no rule goes to the controller instead of by OSPF."""
    flows: Mapping[FlowId, Route] = field(default_factory=dict)
    """The routes of single flows, used in both directions. Their rules have an idle timeout."""
    refused: frozenset[FlowId] = frozenset()
    """Flows that were not admitted, and whose packets are dropped."""
    next_hops: Mapping[tuple[str, str], Arc | None] = field(default_factory=dict)
    """The next hop by switch and target, unless it is a bundle. None means local delivery."""
    member_assignments: Mapping[FlowAggregate, Arc] = field(default_factory=dict)
    """The bundle member that carries each flow aggregate."""


Paths = dict[FlowId, tuple[int, ...]]
"""The path of each flow, as arc indices."""


class PathChange(NamedTuple):
    """The new path of one flow."""

    source: str
    target: str
    number: int | None
    arcs: Sequence[int] | None
    """The arc indices, or None if the flow follows OSPF again."""


def flow_paths(desired: DesiredState) -> Paths:
    """Return the path of each data route and each single flow of the desired state."""
    routes = {FlowId(*route.pair): route for route in desired.routes if route.kind == "data"}
    routes |= desired.flows
    return {flow: tuple(arc.index for arc in route.arcs) for flow, route in routes.items()}


def path_changes(before: Paths, after: Paths) -> list[PathChange]:
    changed = (flow for flow in before | after if before.get(flow) != after.get(flow))
    return [PathChange(*flow, arcs=after.get(flow)) for flow in changed]
