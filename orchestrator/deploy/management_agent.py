"""The management agent of a router, through which the controller reads and configures it.

This file is copied into the node and run as `python3 management_agent.py ADDRESS PORT OSPFD_VTY`.
It imports only the standard library, because the node may run the user's own router image.

Each request and reply is one line of JSON. A request may have `ospf`, a list of ospfd's commands,
and `ports`, which says for each port's number whether it is to be up. With `vtysh`, those commands
change the ports. The reply has each of ospfd's `outputs`, or an `error`, and the state of the
`interfaces`. When an interface changes, the agent sends that state unasked.
"""

from __future__ import annotations

import ctypes
import json
import select
import socket
import struct
import subprocess
import sys
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

ASLEEP_ALIAS = "asleep"
"""The alias of a port that was shut to save power. configs/nodes/wire.sh.j2 sets it."""

_VTYSH = "/run/bin/vtysh"
_VTY_END = b"\0\0\0"
"""A vty socket ends each reply with these bytes, and then the command's status."""
_VTY_TIMEOUT_S = 5
_RECEIVE_BYTES = 1 << 16
_ETH_P_IP = 0x0800
_ETH_HLEN = 14
_SO_ATTACH_FILTER = 26
_SO_RCVBUFFORCE = 33
_OSPF_FILTER = ((0x30, 0, 0, 9), (0x15, 0, 1, 89), (0x06, 0, 0, 0xFFFF), (0x06, 0, 0, 0))
"""In classic BPF: load the IP protocol, and accept the packet if that is OSPF."""
_RTMGRP_LINK = 1


class Ospfd:
    """A session on ospfd's vty socket, as vtysh has one."""

    def __init__(self, path: str) -> None:
        self._path = path
        self._socket: socket.socket | None = None

    def run(self, commands: list[str]) -> list[str]:
        """Return each command's output. Raise `OSError` if ospfd is not up, or refuses one."""
        try:
            if self._socket is None:
                self._socket = socket.socket(socket.AF_UNIX)
                self._socket.settimeout(_VTY_TIMEOUT_S)
                self._socket.connect(self._path)
                self._run_one(self._socket, "enable")
            return [self._run_one(self._socket, command) for command in commands]
        except OSError:
            if self._socket:
                self._socket.close()
            self._socket = None
            raise

    def _run_one(self, vty: socket.socket, command: str) -> str:
        vty.sendall(command.encode() + b"\0")
        reply = b""
        while reply[-4:-1] != _VTY_END:
            data = vty.recv(_RECEIVE_BYTES)
            if not data:
                raise ConnectionResetError("ospfd closed its socket")
            reply += data
        output = reply[:-4].decode(errors="replace")
        if reply[-1]:
            raise RefusedCommandError(f"ospfd refused `{command}`: {output.strip()}")
        return output


class RefusedCommandError(OSError):
    """The routing software is up, and did not accept a command."""


class Interfaces:
    """Reads each interface's state and counters. What it received does not include OSPF."""

    def __init__(self) -> None:
        self._ospf = socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM, socket.htons(_ETH_P_IP))
        program = ctypes.create_string_buffer(
            b"".join(struct.pack("HBBI", *instruction) for instruction in _OSPF_FILTER)
        )
        filter_ = struct.pack("HP", len(_OSPF_FILTER), ctypes.addressof(program))
        self._ospf.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, filter_)
        self._ospf.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 1 << 22)
        self._ospf.setblocking(False)
        self._ospf_packets: Counter[str] = Counter()
        self._ospf_bytes: Counter[str] = Counter()

    def read(self) -> dict[str, dict[str, int]]:
        lines = Path("/proc/net/dev").read_text().splitlines()[2:]
        with suppress(BlockingIOError):
            while True:
                packet, address = self._ospf.recvfrom(_RECEIVE_BYTES)
                self._ospf_packets[address[0]] += 1
                self._ospf_bytes[address[0]] += _ETH_HLEN + len(packet)
        interfaces = {}
        for line in lines:
            name, *fields = line.replace(":", " ").split()
            if name == "host" or name.startswith("eth"):
                folder = Path("/sys/class/net", name)
                has_carrier = False
                # An interface that is admin down has no carrier to read.
                with suppress(OSError):
                    has_carrier = (folder / "carrier").read_text().strip() == "1"
                is_asleep = not has_carrier and ASLEEP_ALIAS in (folder / "ifalias").read_text()
                interfaces[name] = {
                    "carrier": has_carrier,
                    "asleep": is_asleep,
                    "rx_bytes": int(fields[0]) - self._ospf_bytes[name],
                    "rx_packets": int(fields[1]) - self._ospf_packets[name],
                    "tx_packets": int(fields[9]),
                }
        return interfaces


def _change_ports_in_vtysh(commands: list[str], ports: dict[str, bool]) -> None:
    """Raise `OSError` if vtysh refuses a command."""
    links = {number: ["ip", "link", "set", "dev", f"eth{int(number)}"] for number in ports}
    # A port that goes down without its alias would look as if it had failed.
    for number in (number for number, is_up in ports.items() if not is_up):
        subprocess.run([*links[number], "alias", ASLEEP_ALIAS], check=True)
    arguments = [word for command in commands for word in ("-c", command)]
    vtysh = subprocess.run([_VTYSH, *arguments], capture_output=True, text=True, check=False)
    # `no shutdown` does not mend an injected failure.
    for number in (number for number in ports if Path("/run/cut", number).exists()):
        subprocess.run([*links[number], "down"], check=True)
    if vtysh.returncode:
        output = (vtysh.stdout + vtysh.stderr).strip()
        raise RefusedCommandError(f"vtysh refused `{'; '.join(commands)}`: {output}")


def _answer(request: dict[str, Any], ospfd: Ospfd) -> dict[str, Any]:
    try:
        outputs = ospfd.run(request.get("ospf", []))
        if request.get("vtysh"):
            _change_ports_in_vtysh(request["vtysh"], request["ports"])
    except OSError as error:
        return {"error": str(error), "is_refusal": isinstance(error, RefusedCommandError)}
    for number, is_up in request.get("ports", {}).items():
        action = "wake" if is_up else "sleep"
        subprocess.run(["sh", "/run/config/wire.sh", action, str(int(number))], check=True)
    return {"outputs": outputs}


def main(address: str, port: str, vty_path: str) -> None:
    """Serve the controller that connected last."""
    ospfd, interfaces = Ospfd(vty_path), Interfaces()
    listener = socket.create_server((address, int(port)))
    monitor = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
    monitor.bind((0, _RTMGRP_LINK))
    controllers: list[socket.socket] = []
    unread = b""
    while True:
        ready, _, _ = select.select([listener, monitor, *controllers], [], [])
        replies: list[dict[str, Any]] = []
        if listener in ready:
            for earlier in controllers:
                earlier.close()
            controllers, unread = [listener.accept()[0]], b""
            controllers[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if monitor in ready:
            with suppress(OSError):
                monitor.recv(_RECEIVE_BYTES)
            replies.append({})
        for controller in controllers:
            try:
                if controller in ready:
                    data = controller.recv(_RECEIVE_BYTES)
                    if not data:
                        raise ConnectionResetError
                    *lines, unread = (unread + data).split(b"\n")
                    replies += [_answer(json.loads(line), ospfd) for line in lines]
                for reply in replies:
                    text = json.dumps({**reply, "interfaces": interfaces.read()})
                    controller.sendall(text.encode() + b"\n")
            except OSError:
                controller.close()
                controllers = []


if __name__ == "__main__":
    main(*sys.argv[1:])
