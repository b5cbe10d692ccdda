"""The switches that are connected, and doing a thing on all of them without waiting for one."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from typing import Any

from os_ken.ofproto import ofproto_v1_3_parser as msg

from orchestrator.deploy.addressing import Addressing
from orchestrator.openflow.connection import PROTOCOL, OpenFlowConnection
from orchestrator.openflow.switch import Switch

_PATIENCE_S = 0.7

log = logging.getLogger(__name__)


class SwitchPool:
    def __init__(
        self,
        addressing: Addressing,
        on_event: Callable[[Switch, Any], None],
        announce: Callable[[str], None],
    ) -> None:
        self._sites = {site.number: site for site in addressing.switches}
        self._on_event, self._announce = on_event, announce
        self.known: dict[str, Switch] = {}
        """Each switch as last seen, connected or not."""
        self.are_out_of_line = False
        """Set when a switch may have missed an order."""
        self.news = asyncio.Event()
        self._connected: dict[str, Switch] = {}
        self._lagging: dict[Switch, asyncio.Task[None]] = {}

    @property
    def present(self) -> dict[str, Switch]:
        return {name: s for name, s in self._connected.items() if s not in self._lagging}

    @property
    def absent(self) -> frozenset[str]:
        return frozenset(site.name for site in self._sites.values()).difference(self.present)

    async def accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        channel = OpenFlowConnection(reader, writer)
        listening = asyncio.create_task(channel.listen())
        try:
            switch = await self._greet(channel)
        except ConnectionError as error:
            log.warning("a switch could not be greeted: %s", error)
            channel.close()
            await listening
            return
        name = switch.site.name
        if name in self.known:
            switch.ospf_bytes.update(self.known[name].ospf_bytes)
            self.known[name].channel.close()
            self._announce(f"switch {name} reconnected")
        self.known[name] = self._connected[name] = switch
        self._fall_in()

        await listening
        if self._connected.get(name) is switch:
            del self._connected[name]
            self._announce(f"switch {name} disconnected")

    async def on_each(self, action: Callable[[Switch], Awaitable[None]]) -> None:
        """A switch that is slow or drops out is left behind, and brought into line when back."""

        async def attempt(switch: Switch) -> None:
            with suppress(ConnectionError):
                await action(switch)

        for switch, task in list(self._lagging.items()):
            if task.done():
                del self._lagging[switch]
                task.result()
                self._fall_in()
        tasks = {switch: asyncio.create_task(attempt(switch)) for switch in self.present.values()}
        if not tasks:
            return
        # The time that it takes to write to them all is not held against any.
        await asyncio.sleep(0)
        await asyncio.wait(tasks.values(), timeout=_PATIENCE_S + len(tasks) / 100)
        for switch, task in tasks.items():
            if task.done():
                task.result()
            else:
                self._lagging[switch] = task

    def _fall_in(self) -> None:
        self.are_out_of_line = True
        self.news.set()

    async def _greet(self, channel: OpenFlowConnection) -> Switch:
        (features,) = await channel.ask(msg.OFPFeaturesRequest(PROTOCOL))
        if features.datapath_id not in self._sites:
            raise ConnectionError(f"datapath {features.datapath_id:x} is not of this lab")
        switch = Switch(self._sites[features.datapath_id], channel)
        channel.on_event = partial(self._on_event, switch)
        await switch.learn()
        return switch
