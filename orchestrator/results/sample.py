"""The state and the counters of the network over one interval."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

from orchestrator.model.network import Arc, Link


class DropCause(StrEnum):
    """Why packets were dropped. Earlier causes have the surer counters."""

    EMULATOR = "emulator"
    QUEUE_FULL = "queue_full"
    TTL_EXPIRED = "ttl_expired"
    NO_ROUTE = "no_route"
    LINK_DOWN = "link_down"


@dataclass(frozen=True)
class Sample:
    start_s: float
    end_s: float
    loads_bps: Sequence[float]
    """By arc, at real scale."""
    queue_drops: Sequence[int]
    asleep: frozenset[Link]
    failed: frozenset[Link]
    drops: Counter[DropCause]
    arcs_asleep: frozenset[Arc] = frozenset()
    """Those of the sleeping links, and those that sleep alone."""
    packets_per_s: Sequence[float] | None = None
    """By arc, at real scale."""
    backlogs: Sequence[int] | None = None
    """The packets that wait at each arc as the interval ends."""
    port_energies: Sequence[float] | None = None
    """By arc, from a simulation that has followed each port's naps."""
    machine_is_full: bool = False
    asleep_at_start: frozenset[Link] = frozenset()
    baseline_factor: float = 1.0
    """What the baseline's ports draw with their naps simulated, over what the formula says."""
    peak_utilisation: float | None = None
    """Of the busiest arc in any half second so far, where intervals may have other lengths."""

    @property
    def length_s(self) -> float:
        return self.end_s - self.start_s

    @property
    def middle_s(self) -> float:
        return (self.start_s + self.end_s) / 2
