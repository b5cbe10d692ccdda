"""Arriving flows as real TCP connections: an iperf3 client and server for each.

MERGED: Accounts for TCP's packets, which carry no stamp, by watching them leave and arrive.
"""

import json
import re
import socket
import subprocess
import tempfile
import time
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from orchestrator.errors import HostError
from orchestrator.model.lab import Family, Lab
from orchestrator.model.offered_load import Flow
from orchestrator.model.traffic_shape import FIRST_FLOW_PORT, FIRST_HOST, Arrival
from orchestrator.results.flow_stats import INTERVAL_S, FlowStats
from orchestrator.traffic.frames import TesterPort
from orchestrator.traffic.loss_accounting import ReceivedPackets, SequenceTracker
from orchestrator.traffic.packet_io import PacketReceiver

_HEADER_BYTES = 66
"""Ethernet, IP, and TCP with time stamps."""
_SERVER_LEAD_S = 1.0
_GRACE_S = 10.0
_INTERVAL = "0.1"
"""From 3.18 on, a client sees that its bytes are sent only at a report. Without any it hangs."""
_NETWORK_ERROR = re.compile(r"timed out|timeout|unreachable|no route to host", re.I)
_IDENTITY = (slice(18, 20), slice(26, 46))
"""The bytes that no hop changes: IP identification; addresses, ports and TCP's two numbers."""


@dataclass
class _TcpTransfer:
    arrival: Arrival
    cleanup: ExitStack
    client: subprocess.Popen[bytes] | None = None
    output: IO[bytes] | None = None


class TcpTransfers:
    def __init__(self, lab: Lab, ports: Mapping[str, TesterPort]) -> None:
        self._lab, self._ports = lab, ports
        self._coming = deque(lab.shape.arrivals)
        self._open: list[_TcpTransfer] = []
        self._frame_bytes = max(lab.emulation.packet_bytes, 2 * _HEADER_BYTES + 28)
        self._payload_share = 1 - _HEADER_BYTES / self._frame_bytes

    @property
    def are_over(self) -> bool:
        return not (self._coming or self._open)

    def advance(self, now_s: float) -> Iterator[tuple[int, float]]:
        """Start what is due. Yields each flow that has ended, with the share of its rate it got.

        Raises `HostError` if an iperf3 ends for a reason that is not the network's.
        """
        while self._coming and self._coming[0].start_s - _SERVER_LEAD_S <= now_s:
            transfer = _TcpTransfer(self._coming.popleft(), ExitStack())
            self._open.append(transfer)
            self._iperf(transfer, now_s, 1, ["--server", "--one-off"], subprocess.DEVNULL)
        for transfer in list(self._open):
            if transfer.client is None and transfer.arrival.start_s <= now_s:
                self._connect(transfer, now_s)
            elif transfer.client and transfer.client.poll() is not None:
                yield transfer.arrival.number, self._share(transfer, now_s)
                transfer.cleanup.close()
                self._open.remove(transfer)

    def stop(self) -> None:
        self._coming.clear()
        while self._open:
            self._open.pop().cleanup.close()

    def _connect(self, transfer: _TcpTransfer, now_s: float) -> None:
        arrival, payload_bps = transfer.arrival, self._payload_bps(transfer.arrival)
        segment = self._frame_bytes - _HEADER_BYTES
        total = max(segment, round(payload_bps * (arrival.end_s - arrival.start_s) / 8))
        options = [
            *("--client", self._address(arrival, 1), "--json", "--no-delay"),
            *("--interval", _INTERVAL),
            *("--bitrate", str(round(payload_bps)), "--bytes", str(total)),
            *("--set-mss", str(segment + 12), "--length", str(segment)),
            *("--pacing-timer", "5000", "--connect-timeout", str(round(_GRACE_S * 500))),
        ]
        transfer.output = transfer.cleanup.enter_context(tempfile.TemporaryFile(dir="/run"))  # noqa: SIM115
        transfer.client = self._iperf(transfer, now_s, 0, options, transfer.output)

    def _iperf(
        self,
        transfer: _TcpTransfer,
        now_s: float,
        end: int,
        options: list[str],
        output: IO[bytes] | int,
    ) -> subprocess.Popen[bytes]:
        """Both ends are in this node. Each is bound to its port, so their packets cross the lab."""
        arrival = transfer.arrival
        limit = ["timeout", f"{arrival.end_s - now_s + _GRACE_S:.1f}"]
        place = [
            "--bind",
            self._address(arrival, end),
            "--port",
            str(FIRST_FLOW_PORT + arrival.number),
        ]
        device = ["--bind-dev", self._ports[arrival.demand.pair[end]].interface]
        process = subprocess.Popen(
            [*limit, "iperf3", *options, *place, *device], stdout=output, stderr=subprocess.DEVNULL
        )
        transfer.cleanup.callback(process.wait)
        transfer.cleanup.callback(process.terminate)
        return process

    def _address(self, arrival: Arrival, end: int) -> str:
        host = arrival.hosts[end] if self._lab.family is Family.FLOWS else 0
        return str(self._ports[arrival.demand.pair[end]].prefix[FIRST_HOST + host])

    def _payload_bps(self, arrival: Arrival) -> float:
        """A flow's rate is that of its frames, like every other rate of a lab."""
        return arrival.demand.rate_bps * self._lab.emulation.scale * self._payload_share

    def _share(self, transfer: _TcpTransfer, now_s: float) -> float:
        """The client also tells of its server's death: it is refused, or its connection closes."""
        assert transfer.client
        assert transfer.output
        arrival = transfer.arrival
        transfer.output.seek(0)
        report: dict[str, Any] = {}
        with suppress(ValueError):
            report = json.JSONDecoder().raw_decode(transfer.output.read().decode())[0]
        received = report.get("end", {}).get("sum_received", {}).get("bits_per_second")
        error = report.get("error")
        if received is None and not error:
            error = f"it ended with status {transfer.client.returncode} and no report"
        # Both ends are stopped at the end of the grace time, each by a timer of its own.
        is_overdue = now_s > arrival.end_s + _GRACE_S - 0.5
        if error and not is_overdue and not _NETWORK_ERROR.search(error):
            source, target = arrival.demand.pair
            raise HostError(
                f"iperf3 failed on flow {arrival.number}, {source} to {target}: {error}"
            )
        return float(received or 0) / self._payload_bps(arrival)


class TcpSniffer:
    """A flow's packets are those of both directions. Overtaking is not told apart."""

    def __init__(self, flows: Sequence[Flow], patience_s: float) -> None:
        self._ledger, self._patience_s = SequenceTracker(flows, patience_s), patience_s
        self._receiver = PacketReceiver(both_ways=True)
        self._flows = {
            FIRST_FLOW_PORT + flow.arrival.number: index
            for index, flow in enumerate(flows)
            if flow.arrival
        }
        self._under_way: dict[bytes, tuple[int, int, float]] = {}

    @property
    def is_closed(self) -> bool:
        return self._ledger.is_closed

    def collect(self, now_s: float, *, is_sending: bool) -> Iterator[FlowStats]:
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
        batch = ReceivedPackets(*numbers, np.array(delays_s, float), np.ones(len(flows), bool))
        self._ledger.receive(batch, self._receiver.overflowed())
        for tally in self._ledger.close(now_s, interval if is_sending else None):
            oldest_s = now_s - 2 * self._patience_s
            self._under_way = {k: sent for k, sent in self._under_way.items() if sent[2] > oldest_s}
            tally.reordered[:] = 0
            yield tally
