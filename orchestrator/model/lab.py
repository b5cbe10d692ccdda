"""The software that a lab's legacy routers run.

MERGED: A lab with every default filled in and every name checked.
"""

from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path
from typing import Literal

from pydantic import Field

from orchestrator.model.demand import Schedule
from orchestrator.model.events import ControllerFailure, Event, LinkFailure
from orchestrator.model.expectation import Expectation
from orchestrator.model.fields import Section
from orchestrator.model.network import Link, Network
from orchestrator.model.power_profile import PowerProfile
from orchestrator.model.traffic_shape import TrafficShape

_BUFFER_S = 0.5
_SMALLEST_BUFFER_PACKETS = 32


class RouterSoftware(Section):
    """The router beside a switch is always Wattlab's own FRR."""

    suite: Literal["frr", "quagga"] = "frr"
    image: str | None = Field(None, pattern=r"^[A-Za-z0-9][A-Za-z0-9_./:@-]*$")
    """A container image that holds the suite. Default: the node image, or this machine's own."""


@dataclass(frozen=True)
class OspfTimers:
    hello_s: float = 1.0
    dead_s: float = 3.0
    spf_delay_s: float = 0.0

    @property
    def adjacency_s(self) -> float:
        """The longest that a woken link takes to carry routes: a hello each way, then SPF."""
        return 2 * self.hello_s + self.spf_delay_s


class Family(StrEnum):
    """What a lab's controller decides about."""

    HYBRID = "hybrid"
    """Routes and sleeping links, beside OSPF."""
    BUNDLES = "bundles"
    """Which member of a bundle each flow takes."""
    IN_BAND = "in-band"
    """Routes and sleeping arcs, its own paths to the switches among them."""
    FLOWS = "flows"
    """A path for each arriving flow, and the switches that it needs."""

    @property
    def admits_flows(self) -> bool:
        """Whether the controller sets each flow up as it comes, and so may refuse one."""
        return self in (Family.IN_BAND, Family.FLOWS)


@dataclass(frozen=True)
class Emulation:
    """How real rates become packets that one machine can carry."""

    scale: float
    """Emulated rate over real rate."""
    packet_bytes: int
    """The Ethernet frame without its checksum, which is what tc and the counters count."""
    buffer_packets: int | None = None

    def packets_per_s(self, rate_bps: float) -> float:
        return rate_bps * self.scale / (8 * self.packet_bytes)

    def buffer_of(self, link: Link) -> int:
        usual = round(_BUFFER_S * self.packets_per_s(link.capacity_bps))
        return self.buffer_packets or max(_SMALLEST_BUFFER_PACKETS, usual)


@dataclass(frozen=True)
class Lab:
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
    family: Family = Family.HYBRID
    prioritises: bool = True
    """Whether marked packets take a link's priority queue."""
    strategy_file: Path | None = None
    """Where a strategy of the user's own is written."""
    warnings: tuple[str, ...] = field(default=(), compare=False)
    """About what the lab file allows, and probably does not mean."""

    @property
    def idle_timeout_s(self) -> float:
        """How long a flow is silent before its switch reports it ended. 0 if none ever does."""
        return self._flow_option("idle_timeout")

    @property
    def wake_time_s(self) -> float:
        """How long a switch takes to come on. 0 if none is ever off."""
        return self._flow_option("wake_time")

    def _flow_option(self, name: str) -> float:
        # In another family, an option of this name is the user's own.
        return getattr(self.strategy_options, name) if self.family is Family.FLOWS else 0.0

    def failed_at(self, time_s: float, *, silent: bool | None = None) -> frozenset[Link]:
        """All failed links, or only those that fail in the given way."""
        return frozenset(
            link
            for event in self.events
            if isinstance(event, LinkFailure) and silent in (None, event.silent)
            for link in event.links
            if event.active(time_s)
        )

    def lacks_controller_at(self, time_s: float) -> bool:
        return any(isinstance(e, ControllerFailure) and e.active(time_s) for e in self.events)

    def event_edges(self) -> list[tuple[float, Event, bool]]:
        """Each start (True) and end (False) of an event within the run, in order of time."""
        edges = [(at, e, starts) for e in self.events for at, starts in e.edges(self.duration_s)]
        return sorted(edges, key=lambda edge: (edge[0], edge[2]))
