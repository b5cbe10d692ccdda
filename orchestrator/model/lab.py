"""A resolved lab and its settings: router software, OSPF timers and emulation."""

import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Literal

from pydantic import Field

from orchestrator.model.bundle_policy import BundlePolicy
from orchestrator.model.demand import Schedule
from orchestrator.model.events import ControllerFailure, Event, LinkFailure
from orchestrator.model.expectation import Expectation
from orchestrator.model.fields import Section
from orchestrator.model.network import Link, Network
from orchestrator.model.ospf_costs import has_room_to_drain
from orchestrator.model.power_profile import PowerProfile
from orchestrator.model.runbook import RunbookChange
from orchestrator.model.traffic_shape import TrafficShape

MAX_PATHS = 64
"""The most next hops that FRR installs for one destination."""
_DEFAULT_BUFFER_S = 0.5
_MIN_BUFFER_PACKETS = 32


class RouterSoftware(Section):
    """The software that the legacy routers run. A switch's OSPF daemon is always Wattlab's FRR."""

    suite: Literal["frr", "quagga"] = "frr"
    image: str | None = Field(None, pattern=r"^[A-Za-z0-9][A-Za-z0-9_./:@-]*$")
    """A container image with the routing software.

    By default, the software comes from the node image, or from this machine.
    """
    max_paths: int | None = Field(None, ge=1, le=MAX_PATHS)
    """How many equal-cost next hops a router uses. 1 turns ECMP off."""


@dataclass(frozen=True)
class OspfTimers:
    """The OSPF timers of every router."""

    hello_s: float = 1.0
    dead_s: float = 3.0
    spf_delay_s: float = 0.0
    retransmit_s: float = 3.0

    @property
    def adjacency_s(self) -> float:
        """The longest time from waking a link to routing over it: a hello each way, then SPF."""
        return 2 * self.hello_s + self.spf_delay_s


@dataclass(frozen=True)
class Emulation:
    """The settings that scale real rates down to packet rates that one machine can carry."""

    scale: float
    """The emulated rate divided by the real rate."""
    packet_bytes: int
    """The size of an Ethernet frame without its FCS, as tc and the interface counters count it."""
    buffer_packets: int | None = None

    def packets_per_s(self, rate_bps: float) -> float:
        """Convert a real bit rate to the emulated packet rate."""
        return rate_bps * self.scale / (8 * self.packet_bytes)

    def buffer_packets_for(self, link: Link) -> int:
        """Return the size of the link's queue, in packets."""
        default = round(_DEFAULT_BUFFER_S * self.packets_per_s(link.capacity_bps))
        return self.buffer_packets or max(_MIN_BUFFER_PACKETS, default)


@dataclass(frozen=True)
class Lab:
    """An experiment, with every default filled in and every name checked."""

    name: str
    network: Network
    schedule: Schedule
    strategy: str
    strategy_options: Section
    power: PowerProfile
    duration_s: float
    seed: int
    timers: OspfTimers
    emulation: Emulation
    low_latency_share: float = 0.0
    events: tuple[Event, ...] = ()
    expectations: tuple[Expectation, ...] = ()
    assumptions: tuple[str, ...] = ()
    routing: RouterSoftware = field(default_factory=lambda: RouterSoftware.model_validate({}))
    shape: TrafficShape = field(default_factory=TrafficShape)
    family: str = field(default_factory=lambda: "hybrid", compare=False)
    """A label that the first release exposed. Nothing depends on it."""
    prioritises: bool = True
    """Whether marked packets take a link's priority queue."""
    strategy_file: Path | None = None
    """The Python file that defines the strategy, if it is the user's own."""
    warnings: tuple[str, ...] = field(default=(), compare=False)
    """Warnings about settings that are valid but probably not intended."""
    allows_overload: bool = False
    """Whether a plan may load an arc beyond its capacity."""
    bundles: BundlePolicy = field(default_factory=BundlePolicy)
    routes_each_flow: bool = False
    """Whether the strategy chooses a path for each arriving flow, instead of for each demand."""
    configures_routers: bool = False
    """Whether the strategy puts links to sleep at managed routers."""
    orders_changes: bool = False
    """Whether links sleep and wake in an order, and in cost steps, that avoid transient loops."""
    runbook: tuple[RunbookChange, ...] | None = None
    """The changes that the controller carries out, if it is to make no decisions of its own."""

    @property
    def end_s(self) -> float:
        """When the traffic and the events end: never, in a lab that plays round and round."""
        return math.inf if self.schedule.repeats else self.duration_s

    @property
    def has_controller(self) -> bool:
        return bool(self.network.sdn) or self.configures_routers or self.controls_members

    @property
    def controls_members(self) -> bool:
        """Whether the bundle policy sleeps members of a LAG, or assigns flows to them."""
        is_active = self.bundles.sleeps_members or self.bundles.assigns_flows
        return is_active and bool(self.network.managed_lags)

    @property
    def is_reactive(self) -> bool:
        """Whether the controller sets up, or refuses, each flow at its first packet.

        OSPF then forwards no data, and the switches' rules also carry the nodes' own packets.
        """
        return self.routes_each_flow or bool(self.network.controllers)

    @property
    def follows_ospf(self) -> bool:
        """Whether all traffic takes OSPF's shortest paths, with no link asleep."""
        return self.bundles.is_strategy or not (self.network.sdn or self.configures_routers)

    @property
    def drains_links(self) -> bool:
        """Whether the controller takes links out of OSPF before they sleep."""
        return not (self.is_reactive or self.follows_ospf)

    @cached_property
    def observed_nodes(self) -> frozenset[str]:
        """The nodes whose ports and counters the controller reads."""
        return self.network.sdn | (self.network.managed if self.configures_routers else frozenset())

    @cached_property
    def stepped_links(self) -> frozenset[Link]:
        """The logical links that are drained in cost steps. Both their ends take orders."""
        logical = self.network.logical
        has_room = has_room_to_drain(arc.cost for arc in logical.arcs)
        links = logical.links if self.orders_changes and has_room else ()
        return frozenset(link for link in links if {link.a, link.b} <= self.observed_nodes)

    @cached_property
    def configured_nodes(self) -> frozenset[str]:
        """The nodes whose OSPF configuration the controller changes."""
        ends = (end for link in self.stepped_links for end in (link.a, link.b))
        return (self.observed_nodes - self.network.sdn).union(ends)

    @property
    def idle_timeout_s(self) -> float:
        """How long a flow is idle before its switch reports its end, or 0 if none is reported."""
        return self._flow_option("idle_timeout")

    @property
    def wake_time_s(self) -> float:
        """How long a switch takes to power on, or 0 if switches are never powered off."""
        return self._flow_option("wake_time")

    @property
    def max_utilisation(self) -> float:
        """The strategy's option `max_utilisation`, or 1 if it has no such share."""
        limit = getattr(self.strategy_options, "max_utilisation", None)
        return limit if isinstance(limit, float) and 0 < limit <= 1 else 1.0

    def _flow_option(self, name: str) -> float:
        # Any other strategy may have an unrelated option of the same name.
        return getattr(self.strategy_options, name) if self.routes_each_flow else 0.0

    def failed_at(self, time_s: float, *, silent: bool | None = None) -> frozenset[Link]:
        """Return the physical links that are failed at `time_s`. `silent` selects one kind."""
        return frozenset(
            link
            for event in self.events
            if isinstance(event, LinkFailure) and silent in (None, event.silent)
            for link in event.links
            if event.is_active(time_s)
        )

    def lacks_controller_at(self, time_s: float) -> bool:
        """Return whether a controller failure is in progress at `time_s`."""
        return any(isinstance(e, ControllerFailure) and e.is_active(time_s) for e in self.events)

    def event_edges(self) -> list[tuple[float, Event, bool]]:
        """Return each start (True) and end (False) of an event within the run, in time order.

        At equal times, ends come before starts.
        """
        return list(self.iter_event_edges())

    def iter_event_edges(self) -> Iterator[tuple[float, Event, bool]]:
        """Yield `event_edges` one by one. A link that flaps for a week has millions."""

        def edges_of(event: Event) -> Iterator[tuple[float, Event, bool]]:
            return ((at_s, event, starts) for at_s, starts in event.transitions(self.end_s))

        return iter(heapq.merge(*map(edges_of, self.events), key=lambda edge: (edge[0], edge[2])))
