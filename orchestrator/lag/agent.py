"""The LAG agent: it runs the lab's LAGs, and takes orders from the controller.

Both sides send one JSON object for each line. The controller sends a `Request`. The agent sends a
`Status` whenever that changes, and with counters at a fixed interval. Without a controller, the
last request stays in force.
"""

import asyncio
import json
import logging
import socket
import subprocess
import time
from collections.abc import Callable
from contextlib import closing, suppress
from typing import NotRequired, TypedDict

from orchestrator.deploy.lag_config import KEEPALIVE_ETHERTYPE, AgentConfig
from orchestrator.lag import ruleset
from orchestrator.lag.member import KEEPALIVE_INTERVAL_S, Lag, LagMember, Phase
from orchestrator.linux import netlink
from orchestrator.linux.tc import DATA_QUEUE_HANDLES

MAX_LINE_BYTES = 1 << 26
_BUSY_TICK_S = 0.01
"""The time between two steps while a member is waking or draining."""
_BROADCAST = b"\xff" * 6
_KEEPALIVE = bytes(46)
_RECEIVE_BYTES = 1 << 16
_SOCKET_BUFFER_BYTES = 1 << 22

log = logging.getLogger(__name__)


class Request(TypedDict):
    """The controller's orders. Members are given by their index."""

    id: int
    asleep: list[int]
    failed: list[int]
    """The failures that `asleep` allows for."""
    assignments: dict[str, dict[str, str]]
    """By port and then by flow key, the member's end to send on."""


class Counters(TypedDict):
    """One reading. Bytes are cumulative."""

    time_s: float
    sent_bytes: dict[str, int]
    backlogs: dict[str, int]
    flows: dict[str, list[ruleset.FlowReading]]


class Status(TypedDict):
    """The state of the members."""

    request: int
    """The id of the request in force."""
    failed: list[int]
    waking: list[int]
    draining: list[int]
    counters: NotRequired[Counters]


class LagAgent:
    """Reads the interfaces, lets each `Lag` decide, and carries the decisions out."""

    def __init__(self, config: AgentConfig) -> None:
        self._config = config
        self._lags = [Lag(lag) for lag in config.lags]
        self._member_by_end = {
            end: member
            for lag in self._lags
            for member in lag.members
            for end in member.config.ends
        }
        self._interfaces = netlink.InterfaceCounters()
        self._keepalives = socket.socket(
            socket.AF_PACKET, socket.SOCK_DGRAM, socket.htons(KEEPALIVE_ETHERTYPE)
        )
        self._keepalives.setblocking(False)
        self._keepalives.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _SOCKET_BUFFER_BYTES)
        self._request = Request(id=0, asleep=[], failed=[], assignments={})
        self._assignments: dict[str, dict[str, str]] = {}
        self._in_use: dict[Lag, list[LagMember]] = {}
        self._controller: asyncio.StreamWriter | None = None
        self._reported: Status | None = None
        self._changed = asyncio.Event()
        _run_nft("".join(ruleset.create_table(config, lag) for lag in config.lags))

    async def serve(self, on_step: Callable[[], None]) -> None:
        """Run for ever. Listening on every address is safe: only the controller's veth has one."""
        monitor = netlink.open_link_monitor()
        asyncio.get_running_loop().add_reader(monitor, self._on_link_change, monitor)
        server = await asyncio.start_server(
            self._accept, "0.0.0.0", self._config.port, limit=MAX_LINE_BYTES
        )
        keepalive_due_s = report_due_s = time.monotonic()
        with closing(server):
            while True:
                self._changed.clear()
                self._step()
                now_s = time.monotonic()
                if now_s >= keepalive_due_s:
                    keepalive_due_s = now_s + KEEPALIVE_INTERVAL_S
                    self._send_keepalives()
                    on_step()
                is_report_due = now_s >= report_due_s
                if is_report_due:
                    report_due_s = now_s + self._config.report_interval_s
                self._report(with_counters=is_report_due)
                wait_s = min(keepalive_due_s, report_due_s) - time.monotonic()
                if any(lag.members_in(Phase.WAKING, Phase.DRAINING) for lag in self._lags):
                    wait_s = min(wait_s, _BUSY_TICK_S)
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._changed.wait(), max(wait_s, _BUSY_TICK_S / 10))

    def _step(self) -> None:
        """Make before break: raise members, move the traffic, and then take interfaces down."""
        self._receive_keepalives()
        is_draining = any(lag.members_in(Phase.DRAINING) for lag in self._lags)
        interfaces = self._interfaces.read(with_queues=is_draining)
        asleep, failed = set(self._request["asleep"]), set(self._request["failed"])
        members_up: dict[str, bool] = {}
        ports_up: dict[str, bool] = {}
        for lag in self._lags:
            lag.update(time.monotonic(), interfaces, asleep, failed)
            members_up |= {member.config.ends[0]: lag.is_up(member) for member in lag.members}
            ports_up |= lag.ports_up

        def set_admin_states(wanted: dict[str, bool], *, up: bool) -> None:
            for name, is_up in wanted.items():
                if is_up == up != interfaces[name].up:
                    log.info("%s %s", name, "up" if up else "down")
                    netlink.set_admin_state(None, name, up=up)

        set_admin_states(members_up, up=True)
        self._update_rules()
        set_admin_states(ports_up, up=True)
        set_admin_states(ports_up | members_up, up=False)
        for lag in self._lags:
            for member in lag.members_in(Phase.WAKING):
                self._send_keepalive(member)

    def _update_rules(self) -> None:
        commands = []
        for lag in self._lags:
            in_use = lag.members_in_use
            if in_use and in_use != self._in_use.get(lag):
                self._in_use[lag] = in_use
                configs = [member.config for member in in_use]
                log.info("%s uses %s", lag.config.name, ", ".join(c.ends[0] for c in configs))
                commands.append(ruleset.distribute(self._config, lag.config, configs))
            for port in lag.config.ports:
                assignments = self._request["assignments"].get(port, {})
                if assignments != self._assignments.get(port, {}):
                    commands.append(ruleset.assign(lag.config, port, assignments))
        self._assignments = self._request["assignments"]
        if commands:
            _run_nft("".join(commands))

    def _send_keepalives(self) -> None:
        for lag in self._lags:
            for member in filter(lag.is_up, lag.members):
                member.count_keepalive_sent()
                self._send_keepalive(member)

    def _send_keepalive(self, member: LagMember) -> None:
        for end in member.config.ends:
            # A failed member refuses the frame.
            with suppress(OSError):
                self._keepalives.sendto(_KEEPALIVE, (end, KEEPALIVE_ETHERTYPE, 0, 0, _BROADCAST))

    def _receive_keepalives(self) -> None:
        with suppress(BlockingIOError):
            while True:
                _, (end, *_) = self._keepalives.recvfrom(_RECEIVE_BYTES)
                if member := self._member_by_end.get(end):
                    member.count_keepalive_received(end)

    def _on_link_change(self, monitor: socket.socket) -> None:
        # The next step reads every interface, so neither the messages nor an overflow matter.
        with suppress(OSError):
            while monitor.recv(_RECEIVE_BYTES):
                pass
        self._changed.set()

    async def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._controller, self._reported = writer, None
        self._changed.set()
        with closing(writer), suppress(OSError):
            while (line := await reader.readline()).endswith(b"\n"):
                self._request = json.loads(line)
                self._changed.set()

    def _report(self, *, with_counters: bool) -> None:
        controller = self._controller
        if controller is None or controller.is_closing():
            return

        def indices(phase: Phase) -> list[int]:
            return [member.config.index for lag in self._lags for member in lag.members_in(phase)]

        status = Status(
            request=self._request["id"],
            failed=indices(Phase.FAILED),
            waking=indices(Phase.WAKING),
            draining=indices(Phase.DRAINING),
        )
        # A controller that has stopped reading gets no more readings.
        with_counters &= not controller.transport.get_write_buffer_size()
        if with_counters or status != self._reported:
            self._reported = status.copy()
            if with_counters:
                status["counters"] = self._read_counters()
            controller.write(json.dumps(status).encode() + b"\n")

    def _read_counters(self) -> Counters:
        time_s = time.monotonic()
        interfaces = self._interfaces.read()
        return Counters(
            time_s=time_s,
            sent_bytes={
                end: sum(
                    sent.bytes
                    for queue, sent in interfaces[end].queue_sent.items()
                    if queue in DATA_QUEUE_HANDLES
                )
                for end in self._member_by_end
            },
            backlogs={
                end: max(0, interfaces[end].backlog - member.config.packets_in_flight)
                for end, member in self._member_by_end.items()
            },
            flows={
                port: list(ruleset.parse_flows(_run_nft("", *ruleset.list_flows(lag, port))))
                for lag in self._config.lags
                for port, masks in zip(lag.ports, lag.flow_masks, strict=True)
                if masks
            },
        )


def _run_nft(commands: str, *arguments: str) -> str:
    """Run `nft`, by default on these commands, which it applies as one transaction."""
    command = ["nft", *(arguments or ("--file", "-"))]
    result = subprocess.run(command, input=commands, text=True, capture_output=True)
    if result.returncode:
        raise RuntimeError(f"nft failed: {result.stderr.strip()[:1000]}")
    return result.stdout
