"""The settings that turn demands into packets: flows, spacing, probes, arrivals and replays."""

from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from orchestrator.model.demand import Demand
from orchestrator.model.fields import Duration, Number, Rate, Section, Share

Spacing = Literal["paced", "poisson", "bursty"]

FIRST_FLOW_PORT = 10_000
"""Arriving flow `n` has destination port 10,000 + n, by which the controller identifies it."""
MAX_ARRIVALS = 3000
FIRST_HOST = 2
"""The number of the only host that a legacy router knows on its port. The router itself is 1."""


class TrafficClass(StrEnum):
    """The QoS class of a packet. Low-latency packets are marked EF."""

    BEST_EFFORT = "best_effort"
    LOW_LATENCY = "low_latency"


DSCP = {TrafficClass.BEST_EFFORT: 0, TrafficClass.LOW_LATENCY: 46}


class Flows(Section):
    """The flows that make up each demand. Each flow has its own addresses."""

    short_keys = ("count", "shares")

    count: int = Field(256, ge=1, le=65_536)
    skew: Number = Field(1.2, le=10)
    """The flow of rank r carries a share in proportion to 1 / r ** skew."""
    shares: list[Annotated[Share, Field(gt=0)]] | None = Field(None, min_length=1, max_length=256)
    """Each flow's share of the demand, instead of `count` and `skew`."""
    variation: Share = Field(0.1, le=1)
    """The standard deviation of the logarithm of a flow's rate."""
    coherence: Duration = Field(1.0, gt=0)
    """The correlation time of a flow's rate."""

    @classmethod
    def spell_out(cls, value: Any) -> Any:
        if isinstance(value, list):
            return {"shares": value, "variation": 0}
        return super().spell_out(value)


class Probes(Section):
    """Small, evenly spaced EF packets that are sent alongside each demand."""

    short_keys = ("rate",)

    rate: Rate = Field(gt=0)
    bytes: int = Field(100, ge=64, le=1514)


def _as_list(value: object) -> object:
    return value if isinstance(value, list) else [value]


class ArrivalProcess(Section):
    """Flows between random hosts, with Poisson arrivals and exponential durations."""

    per_second: Number = Field(0.1, gt=0)
    lasting: Duration = Field(20.0, ge=0.001)
    rate: Annotated[list[Annotated[Rate, Field(gt=0)]], BeforeValidator(_as_list)] = Field(
        [10e6], min_length=1
    )
    """The rates from which each flow draws its own."""
    protocol: Literal["tcp", "udp"] = "tcp"


@dataclass(frozen=True)
class Arrival:
    """One flow that an `ArrivalProcess` has generated."""

    number: int
    demand: Demand
    hosts: tuple[int, int]
    """The index of the host at the source node and at the target node, counted from 0."""
    start_s: float
    end_s: float


@dataclass(frozen=True)
class Replay:
    """A packet capture that is replayed as the lab's only demand."""

    path: Path
    speed: float
    span_s: float
    packets_per_s: float
    marked_share: float
    """The share of its bytes that are marked EF."""


@dataclass(frozen=True)
class TrafficShape:
    """How the demands of a lab are sent as packets."""

    flows: Flows | None = None
    spacing: Spacing = "paced"
    burst_packets: int = 100
    probes: Probes | None = None
    ramp_s: float = 0.0
    """The demands start one by one over this time."""
    replay: Replay | None = None
    arrival_process: ArrivalProcess | None = None
    arrivals: tuple[Arrival, ...] = ()

    @property
    def is_tcp(self) -> bool:
        return self.arrival_process is not None and self.arrival_process.protocol == "tcp"
