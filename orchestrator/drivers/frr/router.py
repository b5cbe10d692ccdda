"""The controller's session with one router's management agent."""

import asyncio
import json
import logging
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass, field
from typing import Any

from orchestrator.deploy.addressing import MANAGEMENT_PORT, DeployedNode
from orchestrator.drivers.frr import ospf_text
from orchestrator.drivers.frr.ospf_text import InterfaceConfig
from orchestrator.errors import HostError

_RETRY_S = 0.1
_REPLY_TIMEOUT_S = 2.0
_MAX_LINE_BYTES = 1 << 26

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class RouterConfig:
    """What the controller wants of one router."""

    interfaces: dict[str, InterfaceConfig] = field(default_factory=dict)
    ports_asleep: frozenset[int] = frozenset()
    to_reset: frozenset[str] = frozenset()
    """The interfaces whose adjacency is dropped as they become passive."""


class Router:
    """Keeps one router in the wanted configuration, and reconnects whenever it has to.

    After each connection it reads the router's configuration, and sends only the differences.
    """

    def __init__(
        self,
        node: DeployedNode,
        suite: str,
        on_change: Callable[[], None],
        *,
        uses_vtysh: bool = False,
    ) -> None:
        """With `uses_vtysh`, ports are shut as an operator would shut them, which is slower."""
        self._uses_vtysh = uses_vtysh
        self.node = node
        self._suite = suite
        self._on_change = on_change
        self._wanted: RouterConfig | None = None
        self._has_new_config = asyncio.Event()
        self._writer: asyncio.StreamWriter | None = None
        self._replies: asyncio.Queue[dict[str, Any]] = asyncio.Queue()
        self._lock = asyncio.Lock()
        self.is_connected = False
        self.config: dict[str, InterfaceConfig] = {}
        """The configuration as last read or confirmed."""
        self.interfaces: dict[str, dict[str, int]] = {}
        """Each veth's state and counters, as last reported."""

    @property
    def ports_asleep(self) -> frozenset[int]:
        reported = (port for port in self.node.link_ports if port.veth in self.interfaces)
        return frozenset(port.number for port in reported if self.interfaces[port.veth]["asleep"])

    @property
    def is_in_sync(self) -> bool:
        return self.is_connected and not self._change_request()

    def configure(self, wanted: RouterConfig) -> None:
        if wanted != self._wanted:
            self._wanted = wanted
            self._has_new_config.set()

    async def show(self, *commands: str) -> list[str] | None:
        """Return the output of each command, or None if the router does not answer."""
        if not self.is_connected:
            return None
        with suppress(OSError):
            return await self._request({"ospf": commands})
        return None

    async def run(self) -> None:
        """Hold the session for ever."""
        address = str(self.node.control_addresses[1])
        while True:
            # A timeout is an OSError too.
            with suppress(OSError):
                connecting = asyncio.open_connection(
                    address, MANAGEMENT_PORT, limit=_MAX_LINE_BYTES
                )
                reader, self._writer = await asyncio.wait_for(connecting, _REPLY_TIMEOUT_S)
                self._replies = asyncio.Queue()
                receiving = asyncio.create_task(self._receive(reader))
                try:
                    with closing(self._writer):
                        await self._keep_configured()
                finally:
                    receiving.cancel()
            self.is_connected = False
            await asyncio.sleep(_RETRY_S)

    async def _keep_configured(self) -> None:
        (text,) = await self._request({"ospf": [ospf_text.SHOW_CONFIG]})
        self.config = ospf_text.parse_config(text)
        if not all(port.router_interface in self.config for port in self.node.link_ports):
            raise ConnectionError("ospfd is still reading its configuration")
        self.is_connected = True
        while self.is_connected:
            self._has_new_config.clear()
            if (wanted := self._wanted) and (request := self._change_request()):
                log.info("%s: %s", self.node.name, request)
                await self._request(request)
                self.config |= wanted.interfaces
            self._on_change()
            await self._has_new_config.wait()

    def _change_request(self) -> dict[str, Any] | None:
        wanted = self._wanted
        if wanted is None:
            return None
        commands = ospf_text.config_commands(self.config, wanted.interfaces, self._suite)
        to_reset = (name for name in sorted(wanted.to_reset) if not self.config[name].is_passive)
        commands += map(ospf_text.reset_command, to_reset)
        changed = wanted.ports_asleep ^ self.ports_asleep
        ports = {number: number not in wanted.ports_asleep for number in sorted(changed)}
        request: dict[str, Any] = {"ospf": commands, "ports": ports}
        if self._uses_vtysh and ports:
            names = {port.number: port.router_interface for port in self.node.link_ports}
            request["vtysh"] = ospf_text.port_commands({names[n]: up for n, up in ports.items()})
        return request if commands or ports else None

    async def _request(self, request: dict[str, Any]) -> list[str]:
        """Send a request and return its outputs. After any `OSError`, the session starts anew."""
        async with self._lock:
            assert self._writer
            try:
                self._writer.write(json.dumps(request).encode() + b"\n")
                reply = await asyncio.wait_for(self._replies.get(), _REPLY_TIMEOUT_S)
                if reply.get("is_refusal"):
                    raise HostError(f"Router {self.node.name}: {reply['error']}")
                if "error" in reply:
                    raise ConnectionError(reply["error"])
            except OSError:
                self._disconnect()
                raise
        return list(reply["outputs"])

    async def _receive(self, reader: asyncio.StreamReader) -> None:
        with suppress(OSError):
            while (line := await reader.readline()).endswith(b"\n"):
                message = json.loads(line)
                self.interfaces = message.pop("interfaces")
                if message:
                    self._replies.put_nowait(message)
                else:
                    self._on_change()
        self._disconnect()

    def _disconnect(self) -> None:
        self.is_connected = False
        self._has_new_config.set()
