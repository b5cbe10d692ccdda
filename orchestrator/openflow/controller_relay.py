"""Controllers that are nodes of the network: their own wires, and the sessions between them.

The first controller decides. Each other one relays its switches' connections to it, over the
planned path between the two, and is told over the same path what to do with its own wires.
"""

import asyncio
import json
import logging
import socket
import subprocess
from contextlib import closing, suppress
from typing import Any

from orchestrator.control.state import DesiredState
from orchestrator.deploy.addressing import OPENFLOW_PORT, RELAY_PORT, Addressing, DeployedNode
from orchestrator.linux import tc
from orchestrator.openflow.supervision import exit_on_error

NETWORK_CONTROL = 0xC0
_HEARTBEAT_S, _SILENCE_S = 0.2, 0.8

Posting = dict[str, Any]
"""`routes`: the number of the wire to each loopback address. `asleep`: the numbers of wires."""
_RESCUE: Posting = {"routes": {}, "asleep": []}

log = logging.getLogger(__name__)


async def listen(accept: Any, port: int) -> asyncio.Server:
    """The node has no interfaces but those that lead to the lab's switches."""
    server = await asyncio.start_server(
        lambda reader, writer: exit_on_error(accept(reader, writer)), "0.0.0.0", port, backlog=1024
    )
    server.sockets[0].setsockopt(socket.IPPROTO_IP, socket.IP_TOS, NETWORK_CONTROL)
    return server


class ControllerRelay:
    """The first controller's side."""

    def __init__(self, addressing: Addressing) -> None:
        self._addressing = addressing
        self._wires = _Wires(addressing.controllers[0])
        self._postings = {str(site.loopback): _RESCUE for site in addressing.controllers}

    def obey(self, orders: DesiredState) -> None:
        addressing = self._addressing
        for site in addressing.controllers:
            own = (r for r in orders.routes if r.kind == "control" and r.source == site.name)
            self._postings[str(site.loopback)] = {
                "routes": {
                    str(addressing.sites[r.target].loopback): addressing.port(r.arcs[0]).number
                    for r in own
                },
                "asleep": [port.number for port in site.links if port.arc in orders.arcs_off],
            }
        self._wires.obey(self._postings[str(addressing.controllers[0].loopback)])

    async def accept(self, _: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        address, told = writer.get_extra_info("peername")[0], None
        with closing(writer), suppress(OSError):
            while address in self._postings:
                posting = self._postings[address]
                writer.write((b"" if posting == told else json.dumps(posting).encode()) + b"\n")
                told = posting
                await writer.drain()
                await asyncio.sleep(_HEARTBEAT_S)


async def relay(site: DeployedNode, leader: DeployedNode) -> None:
    """The whole program of a controller that is not the first."""

    async def call(port: int) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
        calling = asyncio.open_connection(
            str(leader.loopback), port, local_addr=(str(site.loopback), 0)
        )
        reader, writer = await asyncio.wait_for(calling, _SILENCE_S)
        writer.get_extra_info("socket").setsockopt(
            socket.IPPROTO_IP, socket.IP_TOS, NETWORK_CONTROL
        )
        return reader, writer

    async def pass_on(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with closing(writer), suppress(OSError):
            far_reader, far_writer = await call(OPENFLOW_PORT)
            await asyncio.gather(_pump(reader, far_writer), _pump(far_reader, writer))

    wires = _Wires(site)
    # `async with` would hold back an error until every switch has hung up.
    with closing(await listen(pass_on, OPENFLOW_PORT)):
        while True:
            with suppress(OSError):
                reader, writer = await call(RELAY_PORT)
                with closing(writer):
                    while line := await asyncio.wait_for(reader.readline(), _SILENCE_S):
                        if line.strip():
                            wires.obey(json.loads(line))
            wires.obey(_RESCUE)
            await asyncio.sleep(_HEARTBEAT_S)


async def _pump(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    with closing(writer), suppress(OSError):
        while data := await reader.read(1 << 16):
            writer.write(data)
            await writer.drain()


class _Wires:
    def __init__(self, site: DeployedNode) -> None:
        self._site = site
        # Whatever a controller before this one has left is undone.
        self._posting: Posting = {"routes": {}, "asleep": [port.number for port in site.links]}
        self._run("ip", "route flush table 100\n")
        self.obey(_RESCUE)

    def obey(self, posting: Posting) -> None:
        ports, before, self._posting = self._site.ports, self._posting, posting
        was, now = set(before["asleep"]), set(posting["asleep"])
        self._run(
            "tc", "".join(tc.pass_all(ports[n].wire, tc.DropReason.ASLEEP) for n in was - now)
        )
        routes = [
            f"route delete {a} table 100\n" for a in before["routes"].keys() - posting["routes"]
        ]
        routes += [
            f"route replace {address} via {ports[number].peer_address} table 100\n"
            for address, number in posting["routes"].items() - before["routes"].items()
        ]
        self._run("ip", "".join(routes))
        to_sleep = "".join(tc.drop_all(ports[n].wire, tc.DropReason.ASLEEP) for n in now - was)
        if complaint := self._run("tc", to_sleep):
            raise RuntimeError(f"tc could not put a wire to sleep: {complaint}")

    def _run(self, program: str, commands: str) -> str | None:
        """Returns its complaint. A route over a wire that has just failed gives a harmless one."""
        if not commands:
            return None
        batch = [program, "-force", "-batch", "-"]
        done = subprocess.run(batch, input=commands, text=True, capture_output=True)
        if not done.returncode:
            return None
        log.info("%s: %s", program, done.stderr.strip())
        return done.stderr.strip() or f"status {done.returncode}"
