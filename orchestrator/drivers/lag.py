"""The driver for LAGs. It talks to the LAG agent over a management link."""

import asyncio
import json
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from ipaddress import IPv4Address

from orchestrator.control.lag_plans import assigned_arcs
from orchestrator.control.telemetry import AggregateCounter, LagCounters, Telemetry
from orchestrator.deploy.addressing import LAG_AGENT_PORT, LAG_CONTROL_ADDRESSES, Addressing
from orchestrator.drivers.base import Driver
from orchestrator.drivers.supervision import exit_on_error
from orchestrator.lag.agent import MAX_LINE_BYTES, Counters, Request, Status
from orchestrator.model.lab import Lab
from orchestrator.model.state import FlowAggregate, MemberState, NetworkState
from orchestrator.model.traffic_shape import DSCP, TrafficClass

_RETRY_S = 0.05
_WAKE_TIMEOUT_S = 0.3
"""How long new routes wait for the members that they need."""
_ETH_HLEN = 14
_EF = DSCP[TrafficClass.LOW_LATENCY]


class LagDriver(Driver):
    """Sleeps and wakes the members of the managed LAGs, and assigns flows to them."""

    def __init__(self, lab: Lab, changed: asyncio.Event) -> None:
        network = lab.network
        self._lab = lab
        self._addressing = addressing = Addressing(network)
        self._changed = changed
        self._members = {link.index: link for link in network.members_of(*network.managed_lags)}
        arcs = (arc for link in self._members.values() for arc in network.arcs_of(link))
        self._ends = {arc: addressing.shaped_interface(arc)[1] for arc in arcs}
        self._assigned_ports = {arc: addressing.lag_port(arc) for arc in assigned_arcs(lab)}
        self._writer: asyncio.StreamWriter | None = None
        self._status: Status | None = None
        self._status_changed = asyncio.Event()
        self._counters: LagCounters | None = None
        self._sent: MemberState | None = None
        self._request_id = 0

    async def connect(self, stack: ExitStack) -> None:
        stack.callback(asyncio.create_task(exit_on_error(self._receive())).cancel)

    @property
    def is_connected(self) -> bool:
        return self._status is not None

    @property
    def is_in_sync(self) -> bool:
        return self._is_awake_as_requested and not (self._status and self._status["draining"])

    def describe_missing(self, initial: NetworkState) -> str | None:
        return None if self.is_in_sync else "the members of the LAGs"

    def add_telemetry(self, telemetry: Telemetry) -> Telemetry:
        counters, self._counters = self._counters, None
        indices = self._status["failed"] if self._status else ()
        failed = frozenset(self._members[index] for index in indices if index in self._members)
        return replace(telemetry, failed_members=failed, lag_counters=counters)

    async def apply(self, state: NetworkState) -> None:
        members = state.members
        if members == self._sent or not (self._writer and self._status):
            return
        wakes_members = self._sent and self._sent.asleep - members.asleep
        self._sent = members
        self._request_id = max(self._request_id, self._status["request"]) + 1
        request = Request(
            id=self._request_id,
            asleep=sorted(link.index for link in members.asleep),
            failed=sorted(link.index for link in members.failed),
            assignments=self._encode_assignments(members),
        )
        self._writer.write(json.dumps(request).encode() + b"\n")
        # Members that all wake answer an alarm, and then the routes must change at once.
        if wakes_members and members.asleep:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._await_members(), _WAKE_TIMEOUT_S)

    @property
    def _is_awake_as_requested(self) -> bool:
        status = self._status
        return status is not None and status["request"] == self._request_id and not status["waking"]

    async def _await_members(self) -> None:
        while not self._is_awake_as_requested:
            self._status_changed.clear()
            await self._status_changed.wait()

    async def _receive(self) -> None:
        """Stay connected to the agent, and keep its latest status and counters."""
        while True:
            with suppress(OSError):
                reader, self._writer = await asyncio.open_connection(
                    str(LAG_CONTROL_ADDRESSES[1]), LAG_AGENT_PORT, limit=MAX_LINE_BYTES
                )
                with closing(self._writer):
                    while (line := await reader.readline()).endswith(b"\n"):
                        status: Status = json.loads(line)
                        if "counters" in status:
                            self._counters = self._decode_counters(status["counters"])
                        self._status = status
                        self._status_changed.set()
                        self._changed.set()
            self._writer = self._sent = None
            await asyncio.sleep(_RETRY_S)

    def _encode_assignments(self, members: MemberState) -> dict[str, dict[str, str]]:
        by_port: dict[str, dict[str, str]] = {}
        for flow, member in members.assignments.items():
            target = self._addressing.nodes[flow.target].prefix[flow.target_host]
            key = f"{IPv4Address(flow.source_host)} . {target} . {_EF * flow.marked}"
            by_port.setdefault(self._assigned_ports[flow.lag_arc], {})[key] = self._ends[member]
        return by_port

    def _decode_counters(self, counters: Counters) -> LagCounters:
        bits_per_byte = 8 / self._lab.emulation.scale
        time_s = counters["time_s"]
        aggregates = {}
        for arc, port in self._assigned_ports.items():
            for source, destination, dscp, packets, ip_bytes, age_s in counters["flows"][port]:
                if host := self._addressing.host_at(int(IPv4Address(destination))):
                    flow = FlowAggregate(
                        arc, host[0], int(IPv4Address(source)), host[1], dscp == _EF
                    )
                    bits = (ip_bytes + _ETH_HLEN * packets) * bits_per_byte
                    aggregates[flow] = AggregateCounter(bits, time_s - age_s)
        sent_bytes, backlogs = counters["sent_bytes"], counters["backlogs"]
        return LagCounters(
            time_s=time_s,
            sent_bits={arc: sent_bytes[end] * bits_per_byte for arc, end in self._ends.items()},
            backlogs={arc: backlogs[end] for arc, end in self._ends.items()},
            aggregates=aggregates,
        )
