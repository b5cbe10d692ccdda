"""Tracks the connected switches, and runs an action on them all without waiting for slow ones."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from typing import Any

from os_ken.ofproto import ofproto_v1_3_parser as msg

from orchestrator.deploy.addressing import Addressing
from orchestrator.drivers.openflow.connection import PROTOCOL, OpenFlowConnection
from orchestrator.drivers.openflow.switch import Switch

_BASE_TIMEOUT_S = 0.7
_TIMEOUT_PER_SWITCH_S = 0.01
_START_UP_TIMEOUT_PER_SWITCH_S = 0.1

log = logging.getLogger(__name__)


class SwitchPool:
    """The lab's switches, by name, as they connect, lag and disconnect."""

    def __init__(
        self,
        addressing: Addressing,
        changed: asyncio.Event,
        on_event: Callable[[Switch, Any], None],
        log_event: Callable[[str], None],
    ) -> None:
        self._nodes_by_datapath_id = {node.number: node for node in addressing.switches}
        self._on_event = on_event
        self._log_event = log_event
        self.known: dict[str, Switch] = {}
        """Each switch as last seen, connected or not."""
        self.needs_sync = False
        """Whether a switch may differ from the desired state, which must then be applied again."""
        self.is_starting_up = False
        """Whether to wait longer for switches: none has failed yet, but the machine is busy."""
        self.changed = changed
        """Set when the control loop has something new to look at."""
        self._connected: dict[str, Switch] = {}
        self._lagging: dict[Switch, asyncio.Task[None]] = {}
        """The switches that did not finish an action in time, each with that action's task."""

    @property
    def responsive(self) -> dict[str, Switch]:
        """The switches that are connected and not lagging."""
        return {
            name: switch for name, switch in self._connected.items() if switch not in self._lagging
        }

    @property
    def unresponsive(self) -> frozenset[str]:
        """The names of all other switches of the lab."""
        names = frozenset(node.name for node in self._nodes_by_datapath_id.values())
        return names.difference(self.responsive)

    async def accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        """Serve one switch's connection until it ends."""
        connection = OpenFlowConnection(reader, writer)
        receive_task = asyncio.create_task(connection.receive_until_closed())
        try:
            switch = await self._handshake(connection)
        except ConnectionError as error:
            log.warning("the handshake with a switch failed: %s", error)
            connection.close()
            await receive_task
            return
        name = switch.node.name
        if name in self.known:
            # The port counters survive a reconnection, so the count of OSPF bytes must too.
            switch.ospf_bytes.update(self.known[name].ospf_bytes)
            self.known[name].connection.close()
            self._log_event(f"switch {name} reconnected")
        self.known[name] = switch
        self._connected[name] = switch
        self._request_sync()

        await receive_task
        if self._connected.get(name) is switch:
            del self._connected[name]
            self._log_event(f"switch {name} disconnected")

    async def run_on_each(self, action: Callable[[Switch], Awaitable[None]]) -> None:
        """Run the action on all responsive switches concurrently.

        A switch that is too slow or disconnects is left behind, and synchronised when it is back.
        """

        async def attempt(switch: Switch) -> None:
            with suppress(ConnectionError):
                await action(switch)

        for switch, task in list(self._lagging.items()):
            if task.done():
                del self._lagging[switch]
                task.result()
                self._request_sync()
        tasks = {
            switch: asyncio.create_task(attempt(switch)) for switch in self.responsive.values()
        }
        if not tasks:
            return
        # Let every task send its messages first, so that the timeout does not include that time.
        await asyncio.sleep(0)
        each_s = _START_UP_TIMEOUT_PER_SWITCH_S if self.is_starting_up else _TIMEOUT_PER_SWITCH_S
        timeout_s = _BASE_TIMEOUT_S + len(tasks) * each_s
        await asyncio.wait(tasks.values(), timeout=timeout_s)
        for switch, task in tasks.items():
            if task.done():
                task.result()
            else:
                self._lagging[switch] = task

    def _request_sync(self) -> None:
        self.needs_sync = True
        self.changed.set()

    async def _handshake(self, connection: OpenFlowConnection) -> Switch:
        """Identify the switch by its datapath id, and read its state."""
        (features,) = await connection.request(msg.OFPFeaturesRequest(PROTOCOL))
        datapath_id = features.datapath_id
        if datapath_id not in self._nodes_by_datapath_id:
            raise ConnectionError(f"datapath {datapath_id:x} is not a switch of this lab")
        switch = Switch(self._nodes_by_datapath_id[datapath_id], connection)
        connection.on_event = partial(self._on_event, switch)
        await switch.read_state()
        return switch
