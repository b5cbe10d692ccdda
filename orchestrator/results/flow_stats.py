"""What became of the packets that were sent in one interval of a run."""

import base64
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

INTERVAL_S = 0.5

# Delays are counted in bins 2% wide from 100 ns up, so memory does not grow with the run.
SHORTEST_DELAY_S = 1e-7
BIN_RATIO = 1.02
DELAY_BINS = 1000

Counts = NDArray[np.int64]
Seconds = NDArray[np.float64]

DELIVERY = np.dtype([("flow", "<u4"), ("offset_s", "<f4"), ("delay_s", "<f4")])
"""One packet that arrived. `offset_s` is when it was sent, from the start of its interval."""

_SUMMED = (
    *("sent", "received", "reordered", "delay_sum_s", "propagation_sum_s", "delays"),
    *("missed", "overflowed", "duplicated", "misdelivered", "late"),
)


def delay_bins(delays_s: Seconds) -> Counts:
    steps = np.log(np.maximum(delays_s, SHORTEST_DELAY_S) / SHORTEST_DELAY_S) / np.log(BIN_RATIO)
    return np.asarray(np.minimum(steps, DELAY_BINS - 1), np.int64)


def delay_quantile_s(histogram: Counts, quantile: float) -> float | None:
    if not histogram.any():
        return None
    position = int(np.searchsorted(np.cumsum(histogram), quantile * histogram.sum()))
    return float(SHORTEST_DELAY_S * BIN_RATIO ** (position + 0.5))


@dataclass
class FlowStats:
    """Arrays are by flow, but for `delays`: a histogram for each traffic class."""

    start_s: float
    end_s: float
    sent: Counts
    received: Counts
    reordered: Counts
    delay_sum_s: Seconds
    propagation_sum_s: Seconds
    """The part of `delay_sum_s` that is propagation."""
    delay_max_s: Seconds
    setup_s: Seconds
    """From sending a flow's first packet until it arrived, or else the earliest that did. Only in
    the interval of that packet, and 0 in all others."""
    last_loss_s: Seconds
    """When the last lost packet was sent, for the flows that lost any."""
    delays: Counts
    missed: int = 0
    """Packets that were due and could not be sent in time."""
    overflowed: int = 0
    """Packets that reached the tester and found its receive ring full."""
    duplicated: int = 0
    misdelivered: int = 0
    late: int = 0
    deliveries: NDArray[np.void] = field(default_factory=lambda: np.zeros(0, DELIVERY))
    """In a live run with link delays, so that each packet's propagation can be worked out."""

    @classmethod
    def empty(cls, start_s: float, flows: int, end_s: float | None = None) -> "FlowStats":
        return cls(
            start_s=start_s,
            end_s=start_s + INTERVAL_S if end_s is None else end_s,
            sent=np.zeros(flows, np.int64),
            received=np.zeros(flows, np.int64),
            reordered=np.zeros(flows, np.int64),
            delay_sum_s=np.zeros(flows),
            propagation_sum_s=np.zeros(flows),
            delay_max_s=np.zeros(flows),
            setup_s=np.zeros(flows),
            last_loss_s=np.zeros(flows),
            delays=np.zeros((2, DELAY_BINS), np.int64),
        )

    @property
    def length_s(self) -> float:
        return self.end_s - self.start_s

    @property
    def lost(self) -> Counts:
        return self.sent - self.received

    def add(self, other: "FlowStats") -> None:
        self.end_s = max(self.end_s, other.end_s)
        for name in _SUMMED:
            setattr(self, name, getattr(self, name) + getattr(other, name))
        for name in ("delay_max_s", "setup_s", "last_loss_s"):
            setattr(self, name, np.maximum(getattr(self, name), getattr(other, name)))

    def count_delays(self, flows: Counts, delays_s: Seconds, classes: Counts) -> None:
        """Set the delay figures from those of single packets. `classes` is by flow."""
        for figures in (self.delay_sum_s, self.delay_max_s, self.delays):
            figures.fill(0)
        np.add.at(self.delay_sum_s, flows, delays_s)
        np.maximum.at(self.delay_max_s, flows, delays_s)
        np.add.at(self.delays, (classes[flows], delay_bins(delays_s)), 1)

    def to_json(self) -> dict[str, Any]:
        """Of an array, only the places and values that are not 0."""
        document: dict[str, Any] = {"flows": len(self.sent)}
        for name in (entry.name for entry in fields(self)):
            value = getattr(self, name)
            if name == "deliveries":
                value = base64.b64encode(value.tobytes()).decode()
            elif isinstance(value, np.ndarray):
                places = np.flatnonzero(value)
                value = [places.tolist(), value.flat[places].tolist()]
            document[name] = value
        return document

    @classmethod
    def from_json(cls, document: dict[str, Any]) -> "FlowStats":
        tally = cls.empty(document["start_s"], document["flows"])
        for name in (entry.name for entry in fields(cls)):
            value = document[name]
            if name == "deliveries":
                tally.deliveries = np.frombuffer(base64.b64decode(value), DELIVERY)
            elif isinstance(value, list):
                getattr(tally, name).put(*value)
            else:
                setattr(tally, name, value)
        return tally
