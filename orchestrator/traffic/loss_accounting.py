"""Accounts for every packet that is sent, as either received once or lost."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from orchestrator.model.offered_load import Flow, traffic_class_indices
from orchestrator.results.flow_stats import DELIVERY_DTYPE, INTERVAL_S, Counts, FlowStats
from orchestrator.traffic.packet_stream import HOST_BITS

_SERIAL_BITS = 32
_SERIAL_MASK = (1 << _SERIAL_BITS) - 1
_HOST_PAIR_BITS = 2 * HOST_BITS
_PORT_BITS = 16
_INITIAL_CAPACITY = 1024
_MAX_QUIET_STEP_S = 0.1
"""A longer pause of the tester counts as only this long. The network may have paused with it."""


@dataclass(frozen=True)
class ReceivedPackets:
    """Packets in the order of their arrival, as one array for each property."""

    flows: Counts
    sequences: Counts
    delays_s: NDArray[np.float64]
    at_target: NDArray[np.bool_]
    """Whether the packet arrived at the port of its flow's target."""
    hosts: Counts | int = 0
    """The sending and the receiving host, as in `PacketBatch.hosts`."""
    source_ports: Counts | int = 0


@dataclass
class _OpenInterval:
    """An interval whose packets are still being sent or awaited."""

    stats: FlowStats
    delays_s: NDArray[np.float64]
    """By serial number. NaN until the packet has arrived."""
    packet_count: int = 0
    batches: list[tuple[Counts, float]] = field(default_factory=list)
    """For each batch: the flow of each packet, and when the batch was sent."""
    quiet_s: float = 0.0
    """How long it has been over with no packet of it, or of an earlier interval, arriving."""


class SequenceTracker:
    """Numbers outgoing packets and matches arrivals to them, to measure loss, delay and reordering.

    A sequence number holds the packet's interval in its high bits, and its serial number within the
    interval in its low bits. An interval is closed when all its packets have arrived, or when the
    loss timeout has passed since its end. Only open intervals are kept, so memory does not grow
    with the length of the run.

    With `quiet_timeout_s`, an interval also closes once its packets have stopped arriving for that
    long. A queue that still held some would go on delivering them, or the packets ahead of them.
    """

    def __init__(
        self, flows: Sequence[Flow], loss_timeout_s: float, quiet_timeout_s: float = math.inf
    ) -> None:
        self._quiet_timeout_s = quiet_timeout_s
        self._checked_s = 0.0
        self._oldest_arrival = math.inf
        """The earliest interval of which a packet has arrived since `_checked_s`."""
        self._classes = traffic_class_indices(flows)
        self._loss_timeout_s = loss_timeout_s
        self._open: dict[int, _OpenInterval] = {}
        self._highest_sequence: dict[int, int] = {}
        """The highest sequence number that has arrived, by flow, pair of hosts and source port."""
        self._first_sent_s = np.full(len(flows), np.inf)
        self._has_delivered = np.zeros(len(flows), bool)
        self._late_count = 0
        """The packets that arrived after their interval was closed, and are not yet reported."""

    @property
    def has_open_intervals(self) -> bool:
        return bool(self._open)

    def interval_stats(self, interval: int) -> FlowStats:
        """Return the stats of an interval, and open the interval if it is new."""
        return self._open_interval(interval).stats

    def assign_sequences(self, interval: int, flows: Counts, now_s: float = 0.0) -> Counts:
        """Return sequence numbers for packets that are about to be sent, given the flow of each.

        The caller adds the packets that really were sent to `sent` in the interval's stats.
        """
        state = self._open_interval(interval)
        serials = np.arange(state.packet_count, state.packet_count + len(flows))
        state.batches.append((flows, now_s))
        state.packet_count += len(flows)
        if state.packet_count > len(state.delays_s):
            state.delays_s = np.concatenate([state.delays_s, np.full(state.packet_count, np.nan)])
        return (interval << _SERIAL_BITS) | serials

    def receive(self, packets: ReceivedPackets, overflowed: int = 0) -> None:
        """Account for arrivals. `overflowed` counts the frames that the receive ring dropped."""
        if self._open:
            oldest = next(iter(self._open.values()))
            oldest.stats.overflowed += overflowed
        is_reordered = self._find_reordered(packets)
        intervals = packets.sequences >> _SERIAL_BITS
        for interval in np.unique(intervals).tolist():
            self._oldest_arrival = min(self._oldest_arrival, interval)
            indexes = np.flatnonzero(intervals == interval)
            if interval in self._open:
                self._record_arrivals(self._open[interval], packets, indexes, is_reordered)
            else:
                self._late_count += len(indexes)

    def close_intervals(self, now_s: float, sending: int | None) -> Iterator[FlowStats]:
        """Close the intervals that are final and yield their stats, oldest first.

        `sending` is the interval in which packets are still being sent, if any.
        """
        self._count_quiet_time(now_s, sending)
        for interval, state in list(self._open.items()):
            stats = state.stats
            is_complete = stats.received.sum() == stats.sent.sum()
            is_expired = now_s > stats.start_s + INTERVAL_S + self._loss_timeout_s
            is_expired |= state.quiet_s >= self._quiet_timeout_s
            if interval == sending or not (is_complete or is_expired):
                return
            del self._open[interval]
            if state.batches:
                self._finish_stats(state)
            stats.late = self._late_count
            self._late_count = 0
            yield stats

    def _count_quiet_time(self, now_s: float, sending: int | None) -> None:
        step_s = min(now_s - self._checked_s, _MAX_QUIET_STEP_S)
        for interval, state in self._open.items():
            is_quiet = interval != sending and interval < self._oldest_arrival
            state.quiet_s = state.quiet_s + step_s if is_quiet else 0.0
        self._checked_s = now_s
        self._oldest_arrival = math.inf

    def _open_interval(self, interval: int) -> _OpenInterval:
        if interval not in self._open:
            stats = FlowStats.empty(interval * INTERVAL_S, len(self._classes))
            self._open[interval] = _OpenInterval(stats, np.full(_INITIAL_CAPACITY, np.nan))
        return self._open[interval]

    def _finish_stats(self, state: _OpenInterval) -> None:
        """Fill in the times of loss, the delays and the set-up times of an interval that closes."""
        stats = state.stats
        delays_s = state.delays_s[: state.packet_count]
        batches, batch_times_s = zip(*state.batches, strict=True)
        flows = np.concatenate(batches)
        sent_s = np.repeat(batch_times_s, [len(batch) for batch in batches])
        np.minimum.at(self._first_sent_s, flows, sent_s)
        is_lost = np.isnan(delays_s)
        np.maximum.at(stats.last_loss_s, flows[is_lost], sent_s[is_lost])

        # From here on, only the packets that arrived.
        flows = flows[~is_lost]
        sent_s = sent_s[~is_lost]
        delays_s = delays_s[~is_lost]
        stats.set_delays(flows, delays_s, self._classes)
        stats.deliveries = np.zeros(len(flows), DELIVERY_DTYPE)
        stats.deliveries["flow"] = flows
        stats.deliveries["delay_s"] = delays_s
        stats.deliveries["offset_s"] = sent_s - stats.start_s

        # A flow's set-up lasts from its first packet until the earliest delivered one arrives.
        delivered_flows, earliest = np.unique(flows, return_index=True)
        setup_s = sent_s[earliest] - self._first_sent_s[delivered_flows] + delays_s[earliest]
        was_set_up = self._has_delivered[delivered_flows]
        stats.setup_s[delivered_flows] = np.where(was_set_up, 0.0, setup_s)
        self._has_delivered[delivered_flows] = True

    def _find_reordered(self, packets: ReceivedPackets) -> NDArray[np.bool_]:
        """Return which packets arrived after a later one of the same stream, as in RFC 4737."""
        stream_keys = (packets.flows << _HOST_PAIR_BITS) | packets.hosts
        stream_keys = (stream_keys << _PORT_BITS) | packets.source_ports
        unique_keys, streams = np.unique(stream_keys, return_inverse=True)
        highest = np.array(
            [self._highest_sequence.get(key, -1) for key in unique_keys.tolist()], np.int64
        )
        order = np.argsort(streams, kind="stable")
        streams = streams[order]
        sequences = packets.sequences[order]
        # Each stream's ranks are shifted above those of the streams before it, so that one running
        # maximum serves all streams.
        _, ranks = np.unique(sequences, return_inverse=True)
        ranks = streams * len(streams) + ranks
        is_behind_this_batch = ranks < np.maximum.accumulate(ranks)
        is_behind_earlier_batch = sequences < highest[streams]
        is_reordered = np.empty(len(streams), bool)
        is_reordered[order] = is_behind_this_batch | is_behind_earlier_batch
        np.maximum.at(highest, streams, sequences)
        self._highest_sequence.update(zip(unique_keys.tolist(), highest.tolist(), strict=True))
        return is_reordered

    def _record_arrivals(
        self,
        state: _OpenInterval,
        packets: ReceivedPackets,
        indexes: Counts,
        is_reordered: NDArray[np.bool_],
    ) -> None:
        """Count the packets at `indexes`, which all belong to this interval."""
        stats = state.stats
        delivered = indexes[packets.at_target[indexes]]
        stats.misdelivered += len(indexes) - len(delivered)

        serials, first = np.unique(packets.sequences[delivered] & _SERIAL_MASK, return_index=True)
        is_new = np.isnan(state.delays_s[serials])
        first_copies = delivered[first[is_new]]
        state.delays_s[serials[is_new]] = packets.delays_s[first_copies]
        stats.duplicated += len(delivered) - len(first_copies)

        np.add.at(stats.received, packets.flows[first_copies], 1)
        np.add.at(stats.reordered, packets.flows[first_copies], is_reordered[first_copies])
