"""Sockets inside another process's network namespace.

MERGED: The interfaces of one network namespace: their counters and queues, and taking one down.

Only the few fields needed are decoded. A general netlink library decodes them all, and twice a
second on every node that takes the processor time the lab's packets need.
"""

import ctypes
import os
import socket
import struct
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

_CLONE_NEWNET = 0x40000000
_HEADER = struct.Struct("IHHII")
_LINK = struct.Struct("BxHiII")
_QDISC = struct.Struct("B3xiIII")
_QUEUE_STATS = struct.Struct("12xI12xI")
_RTM_GETLINK, _RTM_SETLINK, _RTM_GETQDISC = 18, 19, 38
_NLMSG_ERROR, _NLMSG_DONE = 2, 3
_DUMP_REQUEST, _ANSWERED_REQUEST = 0x301, 0x5
_IFLA_IFNAME, _IFLA_STATS64, _IFLA_CARRIER_CHANGES, _TCA_STATS = 3, 23, 35, 3
_IFF_UP, _IFF_LOWER_UP = 0x1, 0x10000


def socket_in(pid: int, family: int, kind: int, protocol: int = 0) -> socket.socket:
    """A socket stays in the namespace where it was made, whichever thread uses it later."""

    def enter_and_open() -> socket.socket:
        with Path(f"/proc/{pid}/ns/net").open("rb") as namespace:
            if ctypes.CDLL(None, use_errno=True).setns(namespace.fileno(), _CLONE_NEWNET):
                raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
        return socket.socket(family, kind, protocol)

    # A thread of its own enters the namespace, and ends there.
    with ThreadPoolExecutor(1) as visitor:
        return visitor.submit(enter_and_open).result()


@dataclass(frozen=True)
class Interface:
    up: bool
    carrier: bool
    carrier_changes: int
    tx_packets: int
    tx_bytes: int
    tx_errors: int
    rx_dropped: int
    tx_dropped: int
    queue_drops: dict[int, int]
    """By the major number of each queueing discipline's handle."""
    backlog: int
    """Packets that wait in the shaper."""


class InterfaceCounters:
    def __init__(self, pid: int) -> None:
        self._socket = socket_in(pid, socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)

    def close(self) -> None:
        self._socket.close()

    def read(self) -> dict[str, Interface]:
        drops: dict[int, dict[int, int]] = {}
        backlogs: dict[int, int] = {}
        for body in self._dump(_RTM_GETQDISC, _QDISC.size):
            _, index, handle, _, _ = _QDISC.unpack_from(body)
            if stats := _attributes(body, _QDISC.size).get(_TCA_STATS):
                dropped, waiting = _QUEUE_STATS.unpack_from(stats)
                drops.setdefault(index, {})[handle >> 16] = dropped
                backlogs[index] = max(waiting, backlogs.get(index, 0))

        interfaces = {}
        for body in self._dump(_RTM_GETLINK, _LINK.size):
            _, _, index, flags, _ = _LINK.unpack_from(body)
            attributes = _attributes(body, _LINK.size)
            counts = struct.unpack_from("8Q", attributes[_IFLA_STATS64])
            interfaces[os.fsdecode(attributes[_IFLA_IFNAME].rstrip(b"\0"))] = Interface(
                up=bool(flags & _IFF_UP),
                carrier=bool(flags & _IFF_LOWER_UP),
                carrier_changes=struct.unpack("I", attributes[_IFLA_CARRIER_CHANGES])[0],
                tx_packets=counts[1],
                tx_bytes=counts[3],
                tx_errors=counts[5],
                rx_dropped=counts[6],
                tx_dropped=counts[7],
                queue_drops=drops.get(index, {}),
                backlog=backlogs.get(index, 0),
            )
        return interfaces

    def _dump(self, request: int, body_size: int) -> Iterator[bytes]:
        header = _HEADER.pack(_HEADER.size + body_size, request, _DUMP_REQUEST, 0, 0)
        self._socket.send(header + bytes(body_size))
        while True:
            data, offset = self._socket.recv(1 << 16), 0
            while offset < len(data):
                length, kind, *_ = _HEADER.unpack_from(data, offset)
                body = data[offset + _HEADER.size : offset + length]
                if kind == _NLMSG_DONE:
                    return
                if kind == _NLMSG_ERROR:
                    code = -struct.unpack_from("i", body)[0]
                    raise OSError(code, os.strerror(code))
                yield body
                offset += _aligned(length)


def take_down(pid: int, interface: str) -> None:
    """As `ip link set down`, without the milliseconds that starting a program takes."""
    name = interface.encode() + b"\0"
    body = _LINK.pack(0, 0, 0, 0, _IFF_UP) + struct.pack("HH", 4 + len(name), _IFLA_IFNAME)
    body += name.ljust(_aligned(len(name)), b"\0")
    with socket_in(pid, socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE) as route:
        route.send(
            _HEADER.pack(_HEADER.size + len(body), _RTM_SETLINK, _ANSWERED_REQUEST, 0, 0) + body
        )
        if code := -struct.unpack_from("i", route.recv(1 << 12), _HEADER.size)[0]:
            raise OSError(code, os.strerror(code))


def _attributes(body: bytes, offset: int) -> dict[int, bytes]:
    attributes = {}
    while offset + 4 <= len(body):
        length, kind = struct.unpack_from("HH", body, offset)
        attributes[kind] = body[offset + 4 : offset + length]
        offset += _aligned(length)
    return attributes


def _aligned(length: int) -> int:
    return (length + 3) & ~3
