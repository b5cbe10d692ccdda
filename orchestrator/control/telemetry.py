"""What the control loop can observe of the devices, real or simulated."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

from orchestrator.model.network import Arc, Link
from orchestrator.model.state import FlowAggregate, FlowId


class TableMiss(NamedTuple):
    """A packet for which a switch has no rule."""

    switch: str
    flow: FlowId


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
    """The bits that nodes received: keyed by arc, or by node for those from its hosts."""
    flow_bits: Mapping[Hashable, float] | None = None
    """The bits by pair of nodes. None unless the control loop needs them."""
    poll_duration_s: float = 0.0
    """How long after `time_s` the last switch replied."""


class AggregateCounter(NamedTuple):
    """The bits of a flow aggregate, at real scale, and when its first packet was seen."""

    bits: float
    since_s: float


@dataclass(frozen=True)
class LagCounters:
    """One reading of the managed LAGs. Bits are cumulative, and at real scale."""

    time_s: float
    sent_bits: Mapping[Arc, float] = field(default_factory=dict)
    """By physical arc."""
    backlogs: Mapping[Arc, int] = field(default_factory=dict)
    """By physical arc, the packets in its queues."""
    aggregates: Mapping[FlowAggregate, AggregateCounter] = field(default_factory=dict)


@dataclass(frozen=True)
class Telemetry:
    """Everything that a controller can observe of the network.

    The first seven fields hold the current state. The others report each occurrence once. Links
    are those of the logical network, except for members.
    """

    oper_down: frozenset[Link] = frozenset()
    """Links without carrier at a switch or a managed router."""
    withdrawn: frozenset[Link] = frozenset()
    """Links that OSPF does not advertise at both ends."""
    idle: frozenset[Link] = frozenset()
    """Links that carried no data between the last two polls of the counters."""
    disconnected: frozenset[str] = frozenset()
    """Switches that the controller cannot reach."""
    failed_members: frozenset[Link] = frozenset()
    """Members of managed LAGs that are up, but have no carrier or pass no keepalives."""
    costs: Mapping[Arc, int] = field(default_factory=dict)
    """The costs other than the arcs' own that have reached every managed router's LSDB."""
    is_in_sync: bool = True
    """Whether every device has confirmed the state that was applied last."""
    counters: TrafficCounters | None = None
    """The result of a poll that has just finished."""
    lag_counters: LagCounters | None = None
    table_misses: tuple[TableMiss, ...] = ()
    ended_flows: tuple[FlowId, ...] = ()
    """Flows whose rules have reached their idle timeout."""
    lost_rules: frozenset[str] = frozenset()
    """Switches that have lost rules which the controller did not remove."""
