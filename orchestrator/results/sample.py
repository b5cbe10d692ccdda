"""Defines the sample, in which live runs and simulations report the state of the network."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import StrEnum

from orchestrator.model.network import Arc, Link


class DropCause(StrEnum):
    """Why packets were dropped. The causes with the most reliable counters come first."""

    EMULATOR = "emulator"
    QUEUE_FULL = "queue_full"
    TTL_EXPIRED = "ttl_expired"
    NO_ROUTE = "no_route"
    LINK_DOWN = "link_down"


@dataclass(frozen=True)
class Sample:
    """The network's counters over one interval, and its link states at the interval's end."""

    start_s: float
    end_s: float
    loads_bps: Sequence[float]
    """By arc, at real scale."""
    queue_drops: Sequence[int]
    """By arc, the packets that found its egress queue full."""
    asleep: frozenset[Link]
    failed: frozenset[Link]
    drops: Counter[DropCause]
    arcs_asleep: frozenset[Arc] = frozenset()
    """Both arcs of each sleeping link, and the arcs that sleep while their reverse is awake."""
    packets_per_s: Sequence[float] | None = None
    """By arc, at real scale."""
    backlogs: Sequence[int] | None = None
    """By arc, the packets that are queued as the interval ends."""
    port_energies: Sequence[float] | None = None
    """By arc, the port's share of full power, if its low-power idle was simulated."""
    cpu_is_saturated: bool = False
    """Whether the host's CPUs were saturated."""
    asleep_at_start: frozenset[Link] = frozenset()
    baseline_factor: float = 1.0
    """The baseline's power with low-power idle simulated, divided by its power by the formula."""
    peak_utilisation: float | None = None
    """The highest utilisation in any half second so far. Set if intervals have other lengths."""

    def with_awake(self, links: frozenset[Link]) -> "Sample":
        """Return the sample with these links counted as awake, though they are down."""
        arcs_asleep = frozenset(arc for arc in self.arcs_asleep if arc.link not in links)
        return replace(self, asleep=self.asleep - links, arcs_asleep=arcs_asleep)

    @property
    def length_s(self) -> float:
        return self.end_s - self.start_s

    @property
    def middle_s(self) -> float:
        return (self.start_s + self.end_s) / 2
