"""Plays flows through the tester's ports, and enters what comes back in a ledger."""

import random
import socket
import time
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from orchestrator.model.offered_load import Floats, Flow
from orchestrator.model.traffic_shape import FIRST_HOST
from orchestrator.results.flow_stats import INTERVAL_S, Counts, FlowStats
from orchestrator.traffic.frames import HEAD, PROBE_PORT, FrameBuilder, TesterPort
from orchestrator.traffic.loss_accounting import ReceivedPackets, SequenceTracker
from orchestrator.traffic.packet_io import PacketReceiver, PacketSender
from orchestrator.traffic.packet_stream import PacketBatch, PacketStream

# Packets leave in small batches: a switch in userspace pays for each wake-up, not each packet.
TICK_S = 0.005
_COLLECT_EVERY_S = 0.05
# After a longer stall, catching up would flood queues and pass for loss in the network.
MAX_STALL_S = 0.2


def clock_from(origin_s: float) -> Callable[[], float]:
    return lambda: time.monotonic() - origin_s


class TrafficGenerator:
    def __init__(
        self, flows: Sequence[Flow], ports: Mapping[str, TesterPort], ttl: int, patience_s: float
    ) -> None:
        self._ledger = SequenceTracker(flows, patience_s)
        self._sender, self._receiver = PacketSender(), PacketReceiver()
        ifindex = {node: socket.if_nametoindex(port.interface) for node, port in ports.items()}
        self._entries = np.array([ifindex[flow.source] for flow in flows])
        self._exits = np.array([ifindex[flow.target] for flow in flows])
        self._run = random.randrange(1, 1 << 16)
        self._frames = FrameBuilder(flows, ports, ttl, self._run)
        self.played_s = 0.0
        """Up to here, each packet of the offer has been sent, or counted as missed."""

    def play(
        self, stream: PacketStream, clock: Callable[[], float], goes_on: Callable[[], bool]
    ) -> Iterator[FlowStats]:
        """Send until the offer ends, then wait for what is still on its way.

        `goes_on` is asked now and then, and may change the offer.
        """
        done_s = collected_s = 0.0
        while done_s < stream.duration_s:
            time.sleep(TICK_S - clock() % TICK_S)
            # No batch spans two intervals, so each interval holds exactly its own packets.
            interval = int(done_s / INTERVAL_S)
            now_s = clock()
            done_s = min(max(now_s, 0.0), (interval + 1) * INTERVAL_S, stream.duration_s)
            stale = stream.until(min(done_s, now_s - MAX_STALL_S))
            self._ledger.tally(interval).missed += len(stale.flows)
            self._send(interval, stream.until(done_s), now_s)
            self.played_s = done_s
            if now_s - collected_s >= _COLLECT_EVERY_S:
                collected_s = now_s
                yield from self._collect(now_s, sending=int(done_s / INTERVAL_S))
                if not goes_on():
                    break
        yield from self._await_stragglers(clock)

    def probe(self, flows: Counts, times_s: Floats, timeout_s: float) -> Counts:
        """Send one short packet on each flow at its time. Returns the flows that lost theirs."""
        clock, sent_until_s = clock_from(time.monotonic()), -1.0
        is_silent = np.zeros(len(self._entries), bool)
        is_silent[flows] = True
        while is_silent.any() and sent_until_s < times_s.max() + timeout_s:
            # After a stall the schedule slips, since a burst would overflow a slow link.
            until_s = min(clock(), max(sent_until_s, 0.0) + 4 * TICK_S)
            self._send_probes(flows[(sent_until_s < times_s) & (times_s <= until_s)])
            sent_until_s = until_s
            clock = clock_from(time.monotonic() - until_s)
            time.sleep(TICK_S)
            arrivals = self._arrivals()
            is_silent[arrivals.flows[arrivals.at_target]] = False
        return np.flatnonzero(is_silent)

    def discard_arrivals(self) -> None:
        """Forget what came in before this engine's own traffic."""
        self._receiver.take()
        self._receiver.overflowed()

    def _await_stragglers(self, clock: Callable[[], float]) -> Iterator[FlowStats]:
        while not self._ledger.is_closed:
            time.sleep(TICK_S)
            yield from self._collect(clock(), sending=None)

    def _send_probes(self, flows: Counts) -> None:
        hosts, sizes = np.full(len(flows), FIRST_HOST * 257), np.full(len(flows), HEAD.itemsize)
        heads = self._frames.heads(PacketBatch(np.zeros(len(flows)), flows, hosts, sizes))
        heads["source_port"] = PROBE_PORT
        self._sender.send(heads, self._entries[flows])

    def _send(self, interval: int, packets: PacketBatch, now_s: float) -> None:
        flows = packets.flows
        if not len(flows):
            return
        heads = self._frames.heads(packets)
        heads["stamp"]["sequence"] = self._ledger.issue(interval, flows, now_s)
        heads["stamp"]["sent_ns"] = time.time_ns()
        taken = self._sender.send(heads, self._entries[flows])
        tally = self._ledger.tally(interval)
        np.add.at(tally.sent, flows[taken], 1)
        tally.missed += len(flows) - int(taken.sum())

    def _collect(self, now_s: float, sending: int | None) -> Iterator[FlowStats]:
        self._ledger.receive(self._arrivals(), self._receiver.overflowed())
        yield from self._ledger.close(now_s, sending)

    def _arrivals(self) -> ReceivedPackets:
        slots = self._receiver.take()
        stamps = slots["head"]["stamp"]
        ours = (slots["head"]["protocol"] == socket.IPPROTO_UDP) & (stamps["run"] == self._run)
        ours &= stamps["flow"] < len(self._entries)
        slots, stamps = slots[ours], stamps[ours]
        flows = stamps["flow"].astype(np.int64)
        arrived_ns = slots["seconds"].astype(np.int64) * 10**9 + slots["nanoseconds"]
        source, target = (
            slots["head"][end].astype(np.int64) & 0xFF for end in ("source", "target")
        )
        return ReceivedPackets(
            flows=flows,
            sequences=stamps["sequence"],
            delays_s=(arrived_ns - stamps["sent_ns"]) / 1e9,
            at_target=slots["ifindex"] == self._exits[flows],
            hosts=source << 8 | target,
        )
