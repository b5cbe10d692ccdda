"""Runs arriving flows as real TCP connections, and measures their packets.

Each flow is an iperf3 client and server. Their packets carry no stamp, so loss and delay are
measured by capturing each packet as it leaves the tester and as it comes back.
"""

import itertools
import json
import math
import re
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from typing import IO, Any, NamedTuple

import numpy as np

from orchestrator.errors import HostError
from orchestrator.model.lab import Lab
from orchestrator.model.offered_load import Flow
from orchestrator.model.traffic_shape import FIRST_FLOW_PORT, FIRST_HOST, Arrival
from orchestrator.results.flow_stats import INTERVAL_S, FlowStats
from orchestrator.traffic.frames import TesterPort
from orchestrator.traffic.loss_accounting import ReceivedPackets, SequenceTracker
from orchestrator.traffic.packet_io import PacketReceiver

_HEADER_BYTES = 66
"""Ethernet, IPv4, and TCP with the timestamps option."""
_TIMESTAMPS_OPTION_BYTES = 12
"""These count towards the MSS."""
_MIN_FRAME_BYTES = 160

# The two ends of a flow, as indexes into its pair of nodes and its pair of hosts.
_CLIENT = 0
_SERVER = 1
_SERVER_LEAD_S = 1.0
"""How long before its client a server starts."""
_GRACE_S = 10.0
"""How long a transfer may overrun its planned end before it is stopped."""
_GRACE_TOLERANCE_S = 0.5
_CONNECT_TIMEOUT_MS = round(1000 * _GRACE_S / 2)
_PACING_TIMER_US = 5000
_REPORT_INTERVAL_S = 0.1
"""From iperf3 3.18 on, a client notices the end of its data only at a report, or else hangs."""
_NETWORK_ERROR = re.compile(r"timed out|timeout|unreachable|no route to host", re.I)

# The bytes of a frame that no hop changes, and that together identify a packet.
_IP_IDENTIFICATION = slice(18, 20)
_ADDRESSES_PORTS_SEQ_ACK = slice(26, 46)


@dataclass
class _Transfer:
    """One flow whose server has started. `cleanup` ends its processes and closes its output."""

    arrival: Arrival
    cleanup: ExitStack
    client: subprocess.Popen[bytes] | None = None
    client_output: IO[bytes] | None = None


class TcpTransfers:
    """Starts and stops an iperf3 server and client for each of the lab's arriving flows."""

    def __init__(self, lab: Lab, ports: Mapping[str, TesterPort]) -> None:
        self._lab = lab
        self._ports = ports
        self._arrivals = _arrivals_in_order(lab)
        self._upcoming = next(self._arrivals, None)
        self._active: list[_Transfer] = []
        self._frame_bytes = max(lab.emulation.packet_bytes, _MIN_FRAME_BYTES)
        self._payload_share = 1 - _HEADER_BYTES / self._frame_bytes

    @property
    def are_finished(self) -> bool:
        return not (self._upcoming or self._active)

    def advance(self, now_s: float) -> Iterator[tuple[int, float]]:
        """Start what is due. Yield each ended flow's number, and the share of its rate it achieved.

        In a run, this raises `HostError` if iperf3 fails for a reason other than the network.
        """
        while self._upcoming and self._upcoming.start_s - _SERVER_LEAD_S <= now_s:
            # A playing lab that has paused does not make up for the flows that it missed.
            if now_s < self._upcoming.end_s or not self._lab.schedule.repeats:
                self._start_server(self._upcoming, now_s)
            self._upcoming = next(self._arrivals, None)
        for transfer in list(self._active):
            if transfer.client is None and transfer.arrival.start_s <= now_s:
                self._start_client(transfer, now_s)
            elif transfer.client and transfer.client.poll() is not None:
                yield transfer.arrival.number, self._achieved_share(transfer, now_s)
                transfer.cleanup.close()
                self._active.remove(transfer)

    def stop(self) -> None:
        self._upcoming = None
        while self._active:
            self._active.pop().cleanup.close()

    def _start_server(self, arrival: Arrival, now_s: float) -> None:
        # The same flow of the previous round may still hold the port.
        for earlier in [t for t in self._active if t.arrival.number == arrival.number]:
            earlier.cleanup.close()
            self._active.remove(earlier)
        transfer = _Transfer(arrival, ExitStack())
        self._active.append(transfer)
        options = ["--server", "--one-off"]
        self._start_iperf(transfer, _SERVER, now_s, options, output=subprocess.DEVNULL)

    def _start_client(self, transfer: _Transfer, now_s: float) -> None:
        arrival = transfer.arrival
        payload_bps = self._payload_bps(arrival)
        segment_bytes = self._frame_bytes - _HEADER_BYTES
        total_bytes = max(segment_bytes, round(payload_bps * (arrival.end_s - arrival.start_s) / 8))
        options = ["--client", self._address(arrival, _SERVER), "--json", "--no-delay"]
        options += ["--interval", str(_REPORT_INTERVAL_S)]
        options += ["--bitrate", str(round(payload_bps))]
        options += ["--bytes", str(total_bytes)]
        options += ["--set-mss", str(segment_bytes + _TIMESTAMPS_OPTION_BYTES)]
        options += ["--length", str(segment_bytes)]
        options += ["--pacing-timer", str(_PACING_TIMER_US)]
        options += ["--connect-timeout", str(_CONNECT_TIMEOUT_MS)]
        output = transfer.cleanup.enter_context(tempfile.TemporaryFile(dir="/run"))  # noqa: SIM115
        transfer.client_output = output
        transfer.client = self._start_iperf(transfer, _CLIENT, now_s, options, output)

    def _start_iperf(
        self,
        transfer: _Transfer,
        end: int,
        now_s: float,
        options: list[str],
        output: IO[bytes] | int,
    ) -> subprocess.Popen[bytes]:
        """Start the client or the server of a transfer.

        Both run in the tester. Each is bound to its own interface, so their packets cross the lab.
        """
        arrival = transfer.arrival
        command = ["timeout", f"{arrival.end_s - now_s + _GRACE_S:.1f}", "iperf3", *options]
        command += ["--bind", self._address(arrival, end)]
        command += ["--port", str(FIRST_FLOW_PORT + arrival.number)]
        command += ["--bind-dev", self._ports[arrival.demand.pair[end]].interface]
        process = subprocess.Popen(command, stdout=output, stderr=subprocess.DEVNULL)
        # The callbacks run in reverse order.
        transfer.cleanup.callback(process.wait)
        transfer.cleanup.callback(process.terminate)
        return process

    def _address(self, arrival: Arrival, end: int) -> str:
        host = arrival.hosts[end] if self._lab.routes_each_flow else 0
        return str(self._ports[arrival.demand.pair[end]].prefix[FIRST_HOST + host])

    def _payload_bps(self, arrival: Arrival) -> float:
        """Return the rate to give iperf3. Unlike a lab's rates, it does not include headers."""
        return arrival.demand.rate_bps * self._lab.emulation.scale * self._payload_share

    def _achieved_share(self, transfer: _Transfer, now_s: float) -> float:
        """Return the throughput in the client's report, divided by the flow's rate.

        The report also shows if the server died, as a refused or closed connection.
        """
        assert transfer.client
        assert transfer.client_output
        arrival = transfer.arrival
        transfer.client_output.seek(0)
        report: dict[str, Any] = {}
        with suppress(ValueError):
            report = json.JSONDecoder().raw_decode(transfer.client_output.read().decode())[0]
        received_bps = report.get("end", {}).get("sum_received", {}).get("bits_per_second")
        error = report.get("error")
        if received_bps is None and not error:
            error = f"it ended with status {transfer.client.returncode} and no report"
        # Each end has its own timer for the grace time, so the server may be stopped first.
        is_overdue = now_s > arrival.end_s + _GRACE_S - _GRACE_TOLERANCE_S
        if error and not is_overdue and not _NETWORK_ERROR.search(error):
            source, target = arrival.demand.pair
            problem = f"iperf3 failed on flow {arrival.number}, {source} to {target}: {error}"
            if not self._lab.schedule.repeats:
                raise HostError(problem)
            print(problem, flush=True)
        return float(received_bps or 0) / self._payload_bps(arrival)


def _arrivals_in_order(lab: Lab) -> Iterator[Arrival]:
    """Yield the lab's flows: once, or for each round of a playing lab."""
    for offset_s in itertools.count(0.0, lab.duration_s) if lab.schedule.repeats else [0.0]:
        for flow in lab.shape.arrivals:
            yield replace(flow, start_s=flow.start_s + offset_s, end_s=flow.end_s + offset_s)


class _SentPacket(NamedTuple):
    flow: int
    sequence: int
    sent_s: float


class TcpSniffer:
    """Measures the loss and delay of TCP packets, by matching each arrival to its departure.

    A flow's packets are those of both directions. Reordering is not measured.
    """

    def __init__(
        self, flows: Sequence[Flow], loss_timeout_s: float, quiet_timeout_s: float = math.inf
    ) -> None:
        self._tracker = SequenceTracker(flows, loss_timeout_s, quiet_timeout_s)
        self._loss_timeout_s = loss_timeout_s
        self._receiver = PacketReceiver(include_outgoing=True)
        self._flows_by_server_port = {
            FIRST_FLOW_PORT + flow.arrival.number: index
            for index, flow in enumerate(flows)
            if flow.arrival
        }
        self._in_flight: dict[bytes, _SentPacket] = {}

    @property
    def has_open_intervals(self) -> bool:
        return self._tracker.has_open_intervals

    def collect_stats(self, now_s: float, *, is_sending: bool) -> Iterator[FlowStats]:
        """Account for the captured packets, and yield the stats of the intervals that are final.

        Outgoing packets count only while `is_sending`.
        """
        interval = int(max(0.0, now_s) / INTERVAL_S)
        sending = interval if is_sending else None
        received = self._match_packets(now_s, sending)
        self._tracker.receive(received, self._receiver.take_drop_count())
        for stats in self._tracker.close_intervals(now_s, sending):
            oldest_s = now_s - 2 * self._loss_timeout_s
            self._in_flight = {
                identity: sent
                for identity, sent in self._in_flight.items()
                if sent.sent_s > oldest_s
            }
            stats.reordered[:] = 0
            yield stats

    def _match_packets(self, now_s: float, sending: int | None) -> ReceivedPackets:
        """Count the packets that have left in the interval `sending`, and return the arrivals."""
        origin_s = time.time() - now_s
        if sending is not None:
            # Open the interval, so that it is reported even if it has no packets.
            self._tracker.interval_stats(sending)
        frames = self._receiver.take_frames()
        flows = []
        sequences = []
        delays_s = []
        for frame in frames[frames["headers"]["protocol"] == socket.IPPROTO_TCP]:
            headers = frame["headers"]
            # The client's port is an ephemeral one, and so the higher of the two.
            server_port = int(min(headers["source_port"], headers["destination_port"]))
            flow = self._flows_by_server_port.get(server_port)
            if flow is None:
                continue
            header_bytes = headers.tobytes()
            identity = header_bytes[_IP_IDENTIFICATION] + header_bytes[_ADDRESSES_PORTS_SEQ_ACK]
            captured_s = frame["tp_sec"] + frame["tp_nsec"] / 1e9 - origin_s
            if frame["sll_pkttype"] != socket.PACKET_OUTGOING:
                if sent := self._in_flight.pop(identity, None):
                    flows.append(sent.flow)
                    sequences.append(sent.sequence)
                    delays_s.append(captured_s - sent.sent_s)
            elif sending is not None and identity not in self._in_flight:
                (sequence,) = self._tracker.assign_sequences(sending, np.array([flow]), captured_s)
                self._tracker.interval_stats(sending).sent[flow] += 1
                self._in_flight[identity] = _SentPacket(flow, sequence, captured_s)
        return ReceivedPackets(
            flows=np.array(flows, np.int64),
            sequences=np.array(sequences, np.int64),
            delays_s=np.array(delays_s, float),
            at_target=np.ones(len(flows), bool),
        )
