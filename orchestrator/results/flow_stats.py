"""Per-flow packet counts and delays, and the histogram in which delays are counted."""

import base64
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

INTERVAL_S = 0.5
"""The length of one interval of flow stats, and the time between two samples."""

# Delays are counted in bins 2% wide from 100 ns up, so memory does not grow with the run.
MIN_DELAY_S = 1e-7
DELAY_BIN_RATIO = 1.02
DELAY_BINS = 1000

Counts = NDArray[np.int64]
Seconds = NDArray[np.float64]

DELIVERY_DTYPE = np.dtype([("flow", "<u4"), ("offset_s", "<f4"), ("delay_s", "<f4")])
"""One packet that arrived. `offset_s` is when it was sent, from the start of its interval."""

_TRAFFIC_CLASSES = 2
_SUMMED_FIELDS = (
    "sent",
    "received",
    "reordered",
    "delay_sum_s",
    "propagation_sum_s",
    "delays",
    "missed",
    "overflowed",
    "duplicated",
    "misdelivered",
    "late",
)
_MAXIMUM_FIELDS = ("delay_max_s", "setup_s", "last_loss_s")


@dataclass
class FlowStats:
    """The counts and delays of the packets that were sent in one interval of a run.

    Arrays are indexed by flow, except for `delays` and `deliveries`. The field names are also the
    keys of the tester's reports.
    """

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
    """The time from sending a flow's first packet until it, or else the first later one, arrived.
    It is set only in the interval of that packet, and is 0 in all others."""
    last_loss_s: Seconds
    """When the last lost packet was sent, for the flows that lost any."""
    delays: Counts
    """A delay histogram for each traffic class."""
    missed: int = 0
    """Packets that were due and could not be sent in time."""
    overflowed: int = 0
    """Packets that reached the tester and found its receive ring full."""
    duplicated: int = 0
    misdelivered: int = 0
    """Packets that left the network at the wrong node."""
    late: int = 0
    """Packets that arrived after the tester had counted them as lost."""
    deliveries: NDArray[np.void] = field(default_factory=lambda: np.zeros(0, DELIVERY_DTYPE))
    """Each received packet, kept in live runs with link delays to compute its propagation."""

    @classmethod
    def empty(cls, start_s: float, flows: int, end_s: float | None = None) -> "FlowStats":
        """Return zeroed stats for a number of flows. By default they cover one interval."""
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
            delays=np.zeros((_TRAFFIC_CLASSES, DELAY_BINS), np.int64),
        )

    @property
    def length_s(self) -> float:
        return self.end_s - self.start_s

    @property
    def lost(self) -> Counts:
        return self.sent - self.received

    def add(self, other: "FlowStats") -> None:
        """Merge the stats of another interval into these."""
        self.end_s = max(self.end_s, other.end_s)
        for name in _SUMMED_FIELDS:
            setattr(self, name, getattr(self, name) + getattr(other, name))
        for name in _MAXIMUM_FIELDS:
            setattr(self, name, np.maximum(getattr(self, name), getattr(other, name)))

    def set_delays(self, flows: Counts, delays_s: Seconds, classes: Counts) -> None:
        """Replace the delay sums, maxima and histograms with those of the given packets.

        `flows` and `delays_s` have an entry for each packet, and `classes` has one for each flow.
        """
        for array in (self.delay_sum_s, self.delay_max_s, self.delays):
            array.fill(0)
        np.add.at(self.delay_sum_s, flows, delays_s)
        np.maximum.at(self.delay_max_s, flows, delays_s)
        np.add.at(self.delays, (classes[flows], delay_bins(delays_s)), 1)

    def to_json(self) -> dict[str, Any]:
        """Serialise the stats. An array becomes the indexes and values of its non-zero entries."""
        document: dict[str, Any] = {"flows": len(self.sent)}
        for name in (entry.name for entry in fields(self)):
            value = getattr(self, name)
            if name == "deliveries":
                value = base64.b64encode(value.tobytes()).decode()
            elif isinstance(value, np.ndarray):
                indexes = np.flatnonzero(value)
                value = [indexes.tolist(), value.flat[indexes].tolist()]
            document[name] = value
        return document

    @classmethod
    def from_json(cls, document: dict[str, Any]) -> "FlowStats":
        stats = cls.empty(document["start_s"], document["flows"])
        for name in (entry.name for entry in fields(cls)):
            value = document[name]
            if name == "deliveries":
                stats.deliveries = np.frombuffer(base64.b64decode(value), DELIVERY_DTYPE)
            elif isinstance(value, list):
                indexes, values = value
                getattr(stats, name).put(indexes, values)
            else:
                setattr(stats, name, value)
        return stats


def delay_bins(delays_s: Seconds) -> Counts:
    """Return the histogram bin of each delay. Delays out of range go in the first or last bin."""
    bins = np.log(np.maximum(delays_s, MIN_DELAY_S) / MIN_DELAY_S) / np.log(DELAY_BIN_RATIO)
    return np.asarray(np.minimum(bins, DELAY_BINS - 1), np.int64)


def bin_centre_s(index: int) -> float:
    """Return the delay at the geometric centre of a histogram bin."""
    return float(MIN_DELAY_S * DELAY_BIN_RATIO ** (index + 0.5))


def delay_quantile_s(histogram: Counts, quantile: float) -> float | None:
    """Return a quantile of a delay histogram, or None if the histogram is empty."""
    if not histogram.any():
        return None
    return bin_centre_s(int(np.searchsorted(np.cumsum(histogram), quantile * histogram.sum())))
