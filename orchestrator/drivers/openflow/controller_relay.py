"""The sessions between in-band controllers, and the configuration of a controller's own links.

The first controller, the primary, makes all decisions. Each secondary proxies its switches'
OpenFlow connections to the primary, over the planned path between the two. Over the same path, the
primary tells it which routes to install and which of its links to put to sleep.
"""

import asyncio
import json
import logging
import socket
import subprocess
from collections.abc import Awaitable, Callable
from contextlib import closing, suppress
from typing import TypedDict

from orchestrator.deploy.addressing import OPENFLOW_PORT, RELAY_PORT, Addressing, DeployedNode
from orchestrator.drivers.supervision import exit_on_error
from orchestrator.linux import tc
from orchestrator.model.state import NetworkState

_IPTOS_CLASS_CS6 = 0xC0
"""Network control traffic, which every link queues first."""
_KEEPALIVE_INTERVAL_S = 0.2
_DEAD_INTERVAL_S = 0.8
_CONTROL_ROUTES_TABLE = 100
"""The kernel routing table of the planned control paths. configs/nodes/router.sh.j2 enables it."""
_COPY_BUFFER_BYTES = 1 << 16

log = logging.getLogger(__name__)


class _LinkConfig(TypedDict):
    """What a controller node should do with its own links. It is sent as one line of JSON."""

    routes: dict[str, int]
    """The number of the outgoing port, by destination loopback address."""
    asleep: list[int]
    """The numbers of the ports that must not send."""


_FALLBACK_CONFIG: _LinkConfig = {"routes": {}, "asleep": []}
"""Every link is awake and OSPF routes, so that a controller that is cut off can reconnect."""


class ControllerRelay:
    """The primary's side: it configures its own links, and sends each secondary its config."""

    def __init__(self, addressing: Addressing) -> None:
        self._addressing = addressing
        self._own_links = _LocalLinks(addressing.controllers[0])
        self._configs = {str(node.loopback): _FALLBACK_CONFIG for node in addressing.controllers}

    def apply(self, desired: NetworkState) -> None:
        """Update every controller's config. A secondary gets its own with the next keepalive."""
        addressing = self._addressing
        for node in addressing.controllers:
            routes = {}
            for route in desired.routes:
                if route.kind == "control" and route.source == node.name:
                    destination = str(addressing.nodes[route.target].loopback)
                    routes[destination] = addressing.port(route.arcs[0]).number
            asleep = [
                port.number for port in node.link_ports if port.arc in desired.arcs_admin_down
            ]
            self._configs[str(node.loopback)] = {"routes": routes, "asleep": asleep}
        self._own_links.apply(self._configs[str(addressing.controllers[0].loopback)])

    async def accept(self, _: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        """Serve one secondary: send its config when that changes, and otherwise an empty line."""
        address = writer.get_extra_info("peername")[0]
        last_sent = None
        with closing(writer), suppress(OSError):
            while address in self._configs:
                config = self._configs[address]
                line = b"" if config == last_sent else json.dumps(config).encode()
                writer.write(line + b"\n")
                last_sent = config
                await writer.drain()
                await asyncio.sleep(_KEEPALIVE_INTERVAL_S)


async def run_secondary(node: DeployedNode, primary: DeployedNode) -> None:
    """Run a secondary controller: proxy its switches to the primary, and apply what that sends."""

    async def connect_to_primary(port: int) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
        connecting = asyncio.open_connection(
            str(primary.loopback), port, local_addr=(str(node.loopback), 0)
        )
        reader, writer = await asyncio.wait_for(connecting, _DEAD_INTERVAL_S)
        connection = writer.get_extra_info("socket")
        connection.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, _IPTOS_CLASS_CS6)
        return reader, writer

    async def proxy_switch(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with closing(writer), suppress(OSError):
            primary_reader, primary_writer = await connect_to_primary(OPENFLOW_PORT)
            await asyncio.gather(_copy(reader, primary_writer), _copy(primary_reader, writer))

    own_links = _LocalLinks(node)
    # `async with` would hold back an error until every switch has disconnected.
    with closing(await listen(proxy_switch, OPENFLOW_PORT)):
        while True:
            # A timeout is an OSError too.
            with suppress(OSError):
                reader, writer = await connect_to_primary(RELAY_PORT)
                with closing(writer):
                    while line := await asyncio.wait_for(reader.readline(), _DEAD_INTERVAL_S):
                        if line.strip():
                            own_links.apply(json.loads(line))
            own_links.apply(_FALLBACK_CONFIG)
            await asyncio.sleep(_KEEPALIVE_INTERVAL_S)


async def listen(
    accept: Callable[[asyncio.StreamReader, asyncio.StreamWriter], Awaitable[None]], port: int
) -> asyncio.Server:
    """Start a TCP server whose packets are marked CS6. An error in `accept` ends the process.

    Listening on every address is safe, because the node's interfaces all lead into the lab.
    """
    server = await asyncio.start_server(
        lambda reader, writer: exit_on_error(accept(reader, writer)), "0.0.0.0", port, backlog=1024
    )
    server.sockets[0].setsockopt(socket.IPPROTO_IP, socket.IP_TOS, _IPTOS_CLASS_CS6)
    return server


class _LocalLinks:
    """Applies a `_LinkConfig` to the kernel of the controller node that this process runs in."""

    def __init__(self, node: DeployedNode) -> None:
        self._node = node
        self._config = _FALLBACK_CONFIG
        # Undo whatever an earlier controller process left. Where it left nothing, this fails.
        wake_commands = (tc.pass_all(port.veth, tc.DropReason.ASLEEP) for port in node.link_ports)
        _run_batch("ip", f"route flush table {_CONTROL_ROUTES_TABLE}\n", logs_errors=False)
        _run_batch("tc", "".join(wake_commands), logs_errors=False)

    def apply(self, config: _LinkConfig) -> None:
        """Make before break: wake links, then change the routes, then put links to sleep."""
        ports = self._node.ports
        previous = self._config
        self._config = config
        was_asleep = set(previous["asleep"])
        asleep = set(config["asleep"])

        wake_commands = [
            tc.pass_all(ports[number].veth, tc.DropReason.ASLEEP) for number in was_asleep - asleep
        ]
        _run_batch("tc", "".join(wake_commands))

        table = f"table {_CONTROL_ROUTES_TABLE}"
        route_commands = [
            f"route delete {address} {table}\n"
            for address in previous["routes"].keys() - config["routes"]
        ]
        route_commands += [
            f"route replace {address} via {ports[number].peer_address} {table}\n"
            for address, number in config["routes"].items() - previous["routes"].items()
        ]
        # A route over a link that has just failed gives an error, which is harmless.
        _run_batch("ip", "".join(route_commands))

        sleep_commands = [
            tc.drop_all(ports[number].veth, tc.DropReason.ASLEEP) for number in asleep - was_asleep
        ]
        if error := _run_batch("tc", "".join(sleep_commands)):
            raise RuntimeError(f"tc could not put a link to sleep: {error}")


def _run_batch(program: str, commands: str, *, logs_errors: bool = True) -> str | None:
    """Run all the commands through `ip` or `tc`. Return the error message if any of them failed."""
    if not commands:
        return None
    command = [program, "-force", "-batch", "-"]
    result = subprocess.run(command, input=commands, text=True, capture_output=True)
    if not result.returncode:
        return None
    if logs_errors:
        log.info("%s: %s", program, result.stderr.strip())
    return result.stderr.strip() or f"status {result.returncode}"


async def _copy(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    """Copy one direction of a proxied connection until it ends, then close the writer."""
    with closing(writer), suppress(OSError):
        while data := await reader.read(_COPY_BUFFER_BYTES):
            writer.write(data)
            await writer.drain()
