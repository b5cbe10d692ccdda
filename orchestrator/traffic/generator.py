"""Sends UDP flows through the tester's ports, and accounts for the packets that come back."""

import math
import random
import socket
import time
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from orchestrator.model.offered_load import Floats, Flow
from orchestrator.results.flow_stats import INTERVAL_S, Counts, FlowStats
from orchestrator.traffic.frames import HEADERS, PROBE_PORT, FrameBuilder, TesterPort
from orchestrator.traffic.loss_accounting import ReceivedPackets, SequenceTracker
from orchestrator.traffic.packet_io import PacketReceiver, PacketSender
from orchestrator.traffic.packet_stream import (
    DEFAULT_HOST_PAIR,
    HOST_BITS,
    PacketBatch,
    PacketStream,
)
from orchestrator.traffic.source_ports import SourcePorts

TICK_S = 0.005
"""Packets leave in one batch per tick: a userspace switch pays per wake-up, not per packet."""
MAX_STALL_S = 0.2
"""Packets later than this are not sent. Catching up would flood queues, and look like loss."""
_RECEIVE_INTERVAL_S = 0.05
_MAX_PROBE_STEP_S = 4 * TICK_S
_HOST_MASK = (1 << HOST_BITS) - 1


def clock_from(origin_s: float) -> Callable[[], float]:
    """Return a clock that reads the seconds since this monotonic time."""
    return lambda: time.monotonic() - origin_s


class TrafficGenerator:
    """Sends stamped UDP packets at each flow's source port, and receives them at its target port.

    A packet that has not arrived after `loss_timeout_s` counts as lost. `SequenceTracker`
    explains `quiet_timeout_s`.
    """

    def __init__(
        self,
        flows: Sequence[Flow],
        ports: Mapping[str, TesterPort],
        ttl: int,
        loss_timeout_s: float,
        source_ports: SourcePorts | None = None,
        quiet_timeout_s: float = math.inf,
    ) -> None:
        self._source_ports = source_ports
        self._tracker = SequenceTracker(flows, loss_timeout_s, quiet_timeout_s)
        self._sender = PacketSender()
        self._receiver = PacketReceiver()
        ifindexes = {node: socket.if_nametoindex(port.interface) for node, port in ports.items()}
        self._source_ifindexes = np.array([ifindexes[flow.source] for flow in flows])
        self._target_ifindexes = np.array([ifindexes[flow.target] for flow in flows])
        self._run_id = random.randrange(1, 1 << 16)
        """Tells this generator's packets from those that an earlier one left in the network."""
        self._frames = FrameBuilder(flows, ports, ttl, self._run_id)
        self.sent_until_s = 0.0
        """Every packet that was due before this time has been sent, or counted as missed."""

    def run(
        self, stream: PacketStream, clock: Callable[[], float], should_continue: Callable[[], bool]
    ) -> Iterator[FlowStats]:
        """Send the whole stream, wait for the packets in flight, and yield each interval's stats.

        `should_continue` is called regularly, and may change the stream's offered load.
        """
        until_s = 0.0
        last_receive_s = 0.0
        while until_s < stream.duration_s:
            time.sleep(TICK_S - clock() % TICK_S)
            # No batch spans two intervals, so each interval holds exactly its own packets.
            interval = int(until_s / INTERVAL_S)
            now_s = clock()
            until_s = min(max(now_s, 0.0), (interval + 1) * INTERVAL_S, stream.duration_s)
            too_late = stream.take_until(min(until_s, now_s - MAX_STALL_S))
            self._tracker.interval_stats(interval).missed += len(too_late.flows)
            self._send(interval, stream.take_until(until_s), now_s)
            self.sent_until_s = until_s
            if now_s - last_receive_s >= _RECEIVE_INTERVAL_S:
                last_receive_s = now_s
                yield from self._collect_stats(now_s, sending=int(until_s / INTERVAL_S))
                if not should_continue():
                    break
        yield from self._await_packets_in_flight(clock)

    def probe(self, flows: Counts, times_s: Floats, timeout_s: float) -> Counts:
        """Send one short packet on each flow at its time. Return the flows whose probe was lost."""
        clock = clock_from(time.monotonic())
        sent_until_s = -1.0
        is_missing = np.zeros(len(self._source_ifindexes), bool)
        is_missing[flows] = True
        while is_missing.any() and sent_until_s < times_s.max() + timeout_s:
            # After a stall the schedule slips, because a burst would overflow a switch's queue.
            until_s = min(clock(), max(sent_until_s, 0.0) + _MAX_PROBE_STEP_S)
            is_due = (sent_until_s < times_s) & (times_s <= until_s)
            self._send_probes(flows[is_due])
            sent_until_s = until_s
            clock = clock_from(time.monotonic() - until_s)
            time.sleep(TICK_S)
            received = self._receive()
            is_missing[received.flows[received.at_target]] = False
        return np.flatnonzero(is_missing)

    def discard_received(self) -> None:
        """Discard whatever was received before this generator's own traffic."""
        self._receiver.take_frames()
        self._receiver.take_drop_count()

    def _await_packets_in_flight(self, clock: Callable[[], float]) -> Iterator[FlowStats]:
        while self._tracker.has_open_intervals:
            time.sleep(TICK_S)
            yield from self._collect_stats(clock(), sending=None)

    def _send_probes(self, flows: Counts) -> None:
        probes = PacketBatch(
            times_s=np.zeros(len(flows)),
            flows=flows,
            hosts=np.full(len(flows), DEFAULT_HOST_PAIR),
            frame_bytes=np.full(len(flows), HEADERS.itemsize),
        )
        headers = self._frames.build_headers(probes)
        headers["source_port"] = PROBE_PORT
        self._sender.send(headers, self._source_ifindexes[flows])

    def _send(self, interval: int, packets: PacketBatch, now_s: float) -> None:
        flows = packets.flows
        if not len(flows):
            return
        headers = self._frames.build_headers(packets)
        if self._source_ports:
            headers["source_port"] = self._source_ports.take(flows)
        headers["stamp"]["sequence"] = self._tracker.assign_sequences(interval, flows, now_s)
        headers["stamp"]["sent_ns"] = time.time_ns()
        was_sent = self._sender.send(headers, self._source_ifindexes[flows])
        stats = self._tracker.interval_stats(interval)
        np.add.at(stats.sent, flows[was_sent], 1)
        stats.missed += len(flows) - int(was_sent.sum())

    def _collect_stats(self, now_s: float, sending: int | None) -> Iterator[FlowStats]:
        """Account for what has arrived, and yield the stats of the intervals that are final."""
        self._tracker.receive(self._receive(), self._receiver.take_drop_count())
        yield from self._tracker.close_intervals(now_s, sending)

    def _receive(self) -> ReceivedPackets:
        """Return this generator's packets that have arrived since the last call."""
        frames = self._receiver.take_frames()
        stamps = frames["headers"]["stamp"]
        is_ours = frames["headers"]["protocol"] == socket.IPPROTO_UDP
        is_ours &= stamps["run"] == self._run_id
        is_ours &= stamps["flow"] < len(self._source_ifindexes)
        frames = frames[is_ours]
        stamps = stamps[is_ours]

        flows = stamps["flow"].astype(np.int64)
        arrived_ns = frames["tp_sec"].astype(np.int64) * 10**9 + frames["tp_nsec"]
        source_hosts = frames["headers"]["source"].astype(np.int64) & _HOST_MASK
        target_hosts = frames["headers"]["destination"].astype(np.int64) & _HOST_MASK
        return ReceivedPackets(
            flows=flows,
            sequences=stamps["sequence"],
            delays_s=(arrived_ns - stamps["sent_ns"]) / 1e9,
            at_target=frames["sll_ifindex"] == self._target_ifindexes[flows],
            hosts=(source_hosts << HOST_BITS) | target_hosts,
            source_ports=frames["headers"]["source_port"].astype(np.int64),
        )
