"""The state of a network: what is on, and how traffic is forwarded.

The control loop makes one from a plan. Drivers and simulators apply it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from orchestrator.model.network import Arc, Link, Network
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
    """The packets in one direction of a LAG that a bundle policy assigns to a member together.

    The host numbers are masked to the leading bits that the policy's `key` selects.
    """

    lag_arc: Arc
    target: str
    source_host: int
    target_host: int
    marked: bool


@dataclass(frozen=True)
class MemberState:
    """How the members of the LAGs are used. Members are links and arcs of the physical network."""

    asleep: frozenset[Link] = frozenset()
    failed: frozenset[Link] = frozenset()
    """The failures that `asleep` allows for. After any other, a LAG wakes all its members."""
    assignments: Mapping[FlowAggregate, Arc] = field(default_factory=dict)
    """The member that carries each aggregate. All other traffic is hashed."""


@dataclass(frozen=True)
class NetworkState:
    """The state that the devices should be in. Applying the same state again changes nothing.

    Except in `members` and `powering_on`, links and arcs are those of the logical network.
    """

    routes: tuple[Route, ...] = ()
    """The explicit routes. Traffic that has none follows OSPF."""
    next_routes: tuple[Route, ...] = ()
    """Routes that are about to be needed. Their rules are installed unless they conflict."""
    costs: Mapping[Arc, int] = field(default_factory=dict)
    """The OSPF cost of each arc that does not have its own."""
    ospf_blocked: frozenset[Link] = frozenset()
    """Links on which switches drop OSPF packets, and managed routers are passive."""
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
    reserved_bps: Mapping[Link, float] = field(default_factory=dict)
    """For a LAG, a load that its awake members must be able to carry, beside that of the routes."""
    members: MemberState = field(default_factory=MemberState)
    powering_on: frozenset[Link] = frozenset()
    """The physical links that are still down, but already draw power."""

    def sleeping_arcs(self, network: Network) -> frozenset[Arc]:
        """Return the arcs of the physical network that sleep, for the power model."""
        logical_arcs = self.arcs_admin_down.union(*map(network.logical.arcs_of, self.admin_down))
        down = frozenset().union(
            *map(network.member_arcs, logical_arcs), *map(network.arcs_of, self.members.asleep)
        )
        return down.difference(*map(network.arcs_of, self.powering_on))
