"""Accounts for every packet: sent, then received once, or lost."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from orchestrator.model.offered_load import Flow, class_numbers
from orchestrator.results.flow_stats import DELIVERY, INTERVAL_S, Counts, FlowStats

_SERIAL_BITS = 32


@dataclass(frozen=True)
class ReceivedPackets:
    """Packets in the order they came in."""

    flows: Counts
    sequences: Counts
    delays_s: NDArray[np.float64]
    at_target: NDArray[np.bool_]
    hosts: Counts | int = 0
    """The numbers of the sending and the receiving host, in 16 bits."""


@dataclass
class _IntervalState:
    tally: FlowStats
    delays_s: NDArray[np.float64]
    """By serial number. NaN until the packet has arrived."""
    serials: int = 0
    batches: list[tuple[Counts, float]] = field(default_factory=list)
    """The flow of each packet in a batch, and when the batch was sent."""


class SequenceTracker:
    """A packet's sequence number is its interval, then its serial number within the interval.

    An interval is closed when all its packets are in, or `patience_s` after it ended. Only open
    intervals are held, so memory does not grow with the run.
    """

    def __init__(self, flows: Sequence[Flow], patience_s: float) -> None:
        self._classes = class_numbers(flows)
        self._patience_s = patience_s
        self._pages: dict[int, _IntervalState] = {}
        self._newest: dict[int, int] = {}
        """The highest sequence number that has arrived, by flow and pair of hosts."""
        self._first_sent_s = np.full(len(flows), np.inf)
        self._is_set_up = np.zeros(len(flows), bool)
        self._late = 0

    @property
    def is_closed(self) -> bool:
        return not self._pages

    def tally(self, interval: int) -> FlowStats:
        if interval not in self._pages:
            tally = FlowStats.empty(interval * INTERVAL_S, len(self._classes))
            self._pages[interval] = _IntervalState(tally, np.full(1024, np.nan))
        return self._pages[interval].tally

    def issue(self, interval: int, flows: Counts, now_s: float = 0.0) -> Counts:
        """Sequence numbers for packets about to be sent. Add those that left to `tally.sent`."""
        self.tally(interval)
        page = self._pages[interval]
        serials = np.arange(page.serials, page.serials + len(flows))
        page.batches.append((flows, now_s))
        page.serials += len(flows)
        if page.serials > len(page.delays_s):
            page.delays_s = np.concatenate([page.delays_s, np.full(page.serials, np.nan)])
        return (interval << _SERIAL_BITS) | serials

    def receive(self, arrivals: ReceivedPackets, overflowed: int = 0) -> None:
        if self._pages:
            next(iter(self._pages.values())).tally.overflowed += overflowed
        reordered = self._overtaken(arrivals)
        intervals = arrivals.sequences >> _SERIAL_BITS
        for interval in np.unique(intervals).tolist():
            chosen = np.flatnonzero(intervals == interval)
            if interval in self._pages:
                self._enter(self._pages[interval], arrivals, chosen, reordered)
            else:
                self._late += len(chosen)

    def close(self, now_s: float, sending: int | None) -> Iterator[FlowStats]:
        """The tallies that are final, oldest first. `sending` is the interval still in use."""
        for interval, page in list(self._pages.items()):
            tally = page.tally
            complete = tally.received.sum() == tally.sent.sum()
            expired = now_s > tally.start_s + INTERVAL_S + self._patience_s
            if interval == sending or not (complete or expired):
                return
            del self._pages[interval]
            if page.batches:
                self._sum_up(page)
            tally.late, self._late = self._late, 0
            yield tally

    def _sum_up(self, page: _IntervalState) -> None:
        tally, delays_s = page.tally, page.delays_s[: page.serials]
        batches, times_s = zip(*page.batches, strict=True)
        flows, sent_s = np.concatenate(batches), np.repeat(times_s, list(map(len, batches)))
        np.minimum.at(self._first_sent_s, flows, sent_s)
        is_lost = np.isnan(delays_s)
        np.maximum.at(tally.last_loss_s, flows[is_lost], sent_s[is_lost])

        flows, sent_s, delays_s = flows[~is_lost], sent_s[~is_lost], delays_s[~is_lost]
        tally.count_delays(flows, delays_s, self._classes)
        tally.deliveries = np.zeros(len(flows), DELIVERY)
        tally.deliveries["flow"], tally.deliveries["delay_s"] = flows, delays_s
        tally.deliveries["offset_s"] = sent_s - tally.start_s

        heard, earliest = np.unique(flows, return_index=True)
        setups_s = sent_s[earliest] - self._first_sent_s[heard] + delays_s[earliest]
        tally.setup_s[heard] = np.where(self._is_set_up[heard], 0.0, setups_s)
        self._is_set_up[heard] = True

    def _overtaken(self, arrivals: ReceivedPackets) -> NDArray[np.bool_]:
        """Which packets came after a later one between the same two hosts, as in RFC 4737."""
        known, streams = np.unique(arrivals.flows << 16 | arrivals.hosts, return_inverse=True)
        newest = np.array([self._newest.get(stream, -1) for stream in known.tolist()], np.int64)
        order = np.argsort(streams, kind="stable")
        streams, sequences = streams[order], arrivals.sequences[order]
        # With the stream in front of each rank, one running maximum serves all streams.
        keys = streams * len(streams) + np.unique(sequences, return_inverse=True)[1]
        overtaken = np.empty(len(streams), bool)
        overtaken[order] = (keys < np.maximum.accumulate(keys)) | (sequences < newest[streams])
        np.maximum.at(newest, streams, sequences)
        self._newest.update(zip(known.tolist(), newest.tolist(), strict=True))
        return overtaken

    def _enter(
        self,
        page: _IntervalState,
        arrivals: ReceivedPackets,
        chosen: Counts,
        reordered: NDArray[np.bool_],
    ) -> None:
        tally = page.tally
        delivered = chosen[arrivals.at_target[chosen]]
        tally.misdelivered += len(chosen) - len(delivered)

        serials = arrivals.sequences[delivered] & ((1 << _SERIAL_BITS) - 1)
        serials, first = np.unique(serials, return_index=True)
        is_new = np.isnan(page.delays_s[serials])
        fresh = delivered[first[is_new]]
        page.delays_s[serials[is_new]] = arrivals.delays_s[fresh]
        tally.duplicated += len(delivered) - len(fresh)

        np.add.at(tally.received, arrivals.flows[fresh], 1)
        np.add.at(tally.reordered, arrivals.flows[fresh], reordered[fresh])
