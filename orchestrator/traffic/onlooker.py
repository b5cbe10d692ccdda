"""Accounts for TCP's packets, which carry no stamp, by watching them leave and arrive."""

import socket
import time
from collections.abc import Iterator, Sequence

import numpy as np

from orchestrator.model.shape import FIRST_FLOW_PORT
from orchestrator.traffic.ledger import Arrivals, Ledger
from orchestrator.traffic.offer import Flow
from orchestrator.traffic.packet_io import Receiver
from orchestrator.traffic.tally import INTERVAL_S, Tally

_IDENTITY = (slice(18, 20), slice(26, 46))
"""The bytes that no hop changes: IP identification; addresses, ports and TCP's two numbers."""


class Onlooker:
    """A flow's packets are those of both directions. Overtaking is not told apart."""

    def __init__(self, flows: Sequence[Flow], patience_s: float) -> None:
        self._ledger, self._patience_s = Ledger(flows, patience_s), patience_s
        self._receiver = Receiver(both_ways=True)
        self._flows = {
            FIRST_FLOW_PORT + flow.arrival.number: index
            for index, flow in enumerate(flows)
            if flow.arrival
        }
        self._under_way: dict[bytes, tuple[int, int, float]] = {}

    @property
    def is_closed(self) -> bool:
        return self._ledger.is_closed

    def collect(self, now_s: float, *, is_sending: bool) -> Iterator[Tally]:
        origin_s, interval = time.time() - now_s, int(max(0.0, now_s) / INTERVAL_S)
        if is_sending:
            self._ledger.tally(interval)
        slots = self._receiver.take()
        arrived = []
        for slot in slots[slots["head"]["protocol"] == socket.IPPROTO_TCP]:
            head = slot["head"]
            flow = self._flows.get(int(min(head["source_port"], head["target_port"])))
            if flow is None:
                continue
            identity = b"".join(head.tobytes()[part] for part in _IDENTITY)
            seen_s = slot["seconds"] + slot["nanoseconds"] / 1e9 - origin_s
            if slot["direction"] != socket.PACKET_OUTGOING:
                if sent := self._under_way.pop(identity, None):
                    arrived.append((*sent[:2], seen_s - sent[2]))
            elif is_sending and identity not in self._under_way:
                (sequence,) = self._ledger.issue(interval, np.array([flow]), seen_s)
                self._ledger.tally(interval).sent[flow] += 1
                self._under_way[identity] = (flow, sequence, seen_s)

        flows, sequences, delays_s = zip(*arrived, strict=True) if arrived else ((), (), ())
        numbers = np.array(flows, np.int64), np.array(sequences, np.int64)
        batch = Arrivals(*numbers, np.array(delays_s, float), np.ones(len(flows), bool))
        self._ledger.receive(batch, self._receiver.overflowed())
        for tally in self._ledger.close(now_s, interval if is_sending else None):
            oldest_s = now_s - 2 * self._patience_s
            self._under_way = {k: sent for k, sent in self._under_way.items() if sent[2] > oldest_s}
            tally.reordered[:] = 0
            yield tally
