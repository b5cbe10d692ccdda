"""Reads the interfaces and routes of a network namespace, or sets an interface up or down.

Only the few fields that are needed are decoded. A general netlink library decodes them all. Done
twice a second on every node, that would take the CPU time that the lab's packets need.
"""

import ctypes
import os
import socket
import struct
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from ipaddress import IPv4Address
from pathlib import Path
from typing import NamedTuple

# <linux/sched.h>
_CLONE_NEWNET = 0x40000000

# <linux/netlink.h>
_NLMSGHDR = struct.Struct("IHHII")
"""nlmsg_len, nlmsg_type, nlmsg_flags, nlmsg_seq, nlmsg_pid."""
_NLMSGERR = struct.Struct("i")
"""error: a negative errno, or 0 for an acknowledgement."""
_NLMSG_ERROR = 2
_NLMSG_DONE = 3
_NLM_F_REQUEST = 0x1
_NLM_F_ACK = 0x4
_NLM_F_DUMP = 0x300
_NLMSG_ALIGNTO = 4

# <linux/rtnetlink.h>
_RTATTR = struct.Struct("HH")
"""rta_len, rta_type."""
_IFINFOMSG = struct.Struct("BxHiII")
"""ifi_family, ifi_type, ifi_index, ifi_flags, ifi_change."""
_TCMSG = struct.Struct("B3xiIII")
"""tcm_family, tcm_ifindex, tcm_handle, tcm_parent, tcm_info."""
_RTMSG = struct.Struct("BBxxB7x")
"""rtm_family, rtm_dst_len, rtm_table."""
_RTNEXTHOP = struct.Struct("Hxxi")
"""rtnh_len, rtnh_ifindex."""
_RTM_GETLINK = 18
_RTM_SETLINK = 19
_RTM_GETROUTE = 26
_RTM_GETQDISC = 38
_RTMGRP_LINK = 0x1
_RT_TABLE_MAIN = 254
_RTA_DST = 1
_RTA_OIF = 4
_RTA_MULTIPATH = 9
_TCA_STATS = 3

# <linux/pkt_sched.h>
_TC_STATS = struct.Struct("QII12xI")
"""bytes, packets, drops, qlen."""
_TC_H_MAJ_SHIFT = 16

# <linux/if_link.h> and <linux/if.h>
_RTNL_LINK_STATS64 = struct.Struct("8Q")
"""The first fields, as in `_LinkStats`."""
_IFLA_IFNAME = 3
_IFLA_IFALIAS = 20
_IFLA_STATS64 = 23
_IFLA_CARRIER_CHANGES = 35
_IFF_UP = 0x1
_IFF_LOWER_UP = 0x10000

_DUMP_BUFFER_BYTES = 1 << 16
_ACK_BUFFER_BYTES = 1 << 12


class Sent(NamedTuple):
    """What a qdisc or an interface has sent."""

    bytes: int
    packets: int


@dataclass(frozen=True)
class Interface:
    """The state and the counters of one network interface."""

    up: bool
    """Whether it is admin up."""
    carrier: bool
    carrier_changes: int
    tx_packets: int
    tx_bytes: int
    tx_errors: int
    rx_dropped: int
    tx_dropped: int
    queue_drops: dict[int, int]
    """The packets that each qdisc has dropped, by the major number of its handle."""
    queue_sent: dict[int, Sent]
    """What each qdisc has sent, by the same number."""
    backlog: int
    """The packets that wait in the shaper."""
    alias: str = ""


class _LinkStats(NamedTuple):
    rx_packets: int
    tx_packets: int
    rx_bytes: int
    tx_bytes: int
    rx_errors: int
    tx_errors: int
    rx_dropped: int
    tx_dropped: int


class InterfaceCounters:
    """Reads all interfaces in the network namespace of one process, by default this one."""

    def __init__(self, pid: int | None = None) -> None:
        self._socket = _open_rtnetlink(pid)

    def close(self) -> None:
        self._socket.close()

    def read(self, *, with_queues: bool = True) -> dict[str, Interface]:
        """Return the current state of each interface, by its name."""
        queue_drops: dict[int, dict[int, int]] = {}
        queue_sent: dict[int, dict[int, Sent]] = {}
        backlogs: dict[int, int] = {}
        for body in _dump(self._socket, _RTM_GETQDISC, _TCMSG.size) if with_queues else ():
            _, ifindex, handle, _, _ = _TCMSG.unpack_from(body)
            if tc_stats := _parse_attributes(body, _TCMSG.size).get(_TCA_STATS):
                sent_bytes, sent_packets, drops, qlen = _TC_STATS.unpack_from(tc_stats)
                major = handle >> _TC_H_MAJ_SHIFT
                queue_drops.setdefault(ifindex, {})[major] = drops
                queue_sent.setdefault(ifindex, {})[major] = Sent(sent_bytes, sent_packets)
                backlogs[ifindex] = max(qlen, backlogs.get(ifindex, 0))

        interfaces = {}
        for body in _dump(self._socket, _RTM_GETLINK, _IFINFOMSG.size):
            _, _, ifindex, flags, _ = _IFINFOMSG.unpack_from(body)
            attributes = _parse_attributes(body, _IFINFOMSG.size)
            name = os.fsdecode(attributes[_IFLA_IFNAME].rstrip(b"\0"))
            stats = _LinkStats._make(_RTNL_LINK_STATS64.unpack_from(attributes[_IFLA_STATS64]))
            interfaces[name] = Interface(
                up=bool(flags & _IFF_UP),
                carrier=bool(flags & _IFF_LOWER_UP),
                carrier_changes=struct.unpack("I", attributes[_IFLA_CARRIER_CHANGES])[0],
                tx_packets=stats.tx_packets,
                tx_bytes=stats.tx_bytes,
                tx_errors=stats.tx_errors,
                rx_dropped=stats.rx_dropped,
                tx_dropped=stats.tx_dropped,
                queue_drops=queue_drops.get(ifindex, {}),
                queue_sent=queue_sent.get(ifindex, {}),
                backlog=backlogs.get(ifindex, 0),
                alias=os.fsdecode(attributes.get(_IFLA_IFALIAS, b"").rstrip(b"\0")),
            )
        return interfaces


def read_fib(pid: int) -> dict[IPv4Address, set[str]]:
    """Return the outgoing interfaces of each IPv4 route in the main table, by network address."""
    with _open_rtnetlink(pid) as rtnetlink:
        names = {}
        for body in _dump(rtnetlink, _RTM_GETLINK, _IFINFOMSG.size):
            _, _, ifindex, _, _ = _IFINFOMSG.unpack_from(body)
            name = _parse_attributes(body, _IFINFOMSG.size)[_IFLA_IFNAME]
            names[ifindex] = os.fsdecode(name.rstrip(b"\0"))
        routes = list(_dump(rtnetlink, _RTM_GETROUTE, _RTMSG.size))
    fib = {}
    for body in routes:
        family, prefix_length, table = _RTMSG.unpack_from(body)
        if family == socket.AF_INET and table == _RT_TABLE_MAIN and prefix_length:
            attributes = _parse_attributes(body, _RTMSG.size)
            interfaces = {names[ifindex] for ifindex in _next_hop_ifindexes(attributes)}
            fib[IPv4Address(attributes[_RTA_DST])] = interfaces
    return fib


def open_link_monitor() -> socket.socket:
    """Return a socket that becomes readable whenever an interface of this namespace changes."""
    monitor = _open_rtnetlink(None)
    monitor.bind((0, _RTMGRP_LINK))
    monitor.setblocking(False)
    return monitor


def set_admin_state(pid: int | None, interface: str, *, up: bool) -> None:
    """Set an interface admin up or down, in the network namespace of a process, or in this one.

    This is `ip link set` without the milliseconds that it takes to start a program.
    """
    # Change only the flag IFF_UP. The name selects the interface, since the index is 0.
    change = _IFINFOMSG.pack(0, 0, 0, _IFF_UP * up, _IFF_UP)
    name = interface.encode() + b"\0"
    name_attribute = _RTATTR.pack(_RTATTR.size + len(name), _IFLA_IFNAME)
    name_attribute += name.ljust(_align(len(name)), b"\0")
    request = _message(_RTM_SETLINK, _NLM_F_REQUEST | _NLM_F_ACK, change + name_attribute)
    with _open_rtnetlink(pid) as rtnetlink:
        rtnetlink.send(request)
        reply = rtnetlink.recv(_ACK_BUFFER_BYTES)
    errno = -_NLMSGERR.unpack_from(reply, _NLMSGHDR.size)[0]
    if errno:
        raise OSError(errno, os.strerror(errno))


def _next_hop_ifindexes(route_attributes: dict[int, bytes]) -> Iterator[int]:
    if _RTA_OIF in route_attributes:
        yield from struct.unpack("i", route_attributes[_RTA_OIF])
    next_hops = route_attributes.get(_RTA_MULTIPATH, b"")
    offset = 0
    while offset < len(next_hops):
        length, ifindex = _RTNEXTHOP.unpack_from(next_hops, offset)
        yield ifindex
        offset += _align(length)


def _dump(rtnetlink: socket.socket, request_type: int, request_size: int) -> Iterator[bytes]:
    """Request all objects of one type, and yield the body of each reply."""
    rtnetlink.send(_message(request_type, _NLM_F_REQUEST | _NLM_F_DUMP, bytes(request_size)))
    while True:
        data = rtnetlink.recv(_DUMP_BUFFER_BYTES)
        offset = 0
        while offset < len(data):
            length, message_type, *_ = _NLMSGHDR.unpack_from(data, offset)
            body = data[offset + _NLMSGHDR.size : offset + length]
            if message_type == _NLMSG_DONE:
                return
            if message_type == _NLMSG_ERROR:
                errno = -_NLMSGERR.unpack_from(body)[0]
                raise OSError(errno, os.strerror(errno))
            yield body
            offset += _align(length)


def _open_rtnetlink(pid: int | None) -> socket.socket:
    """Open an rtnetlink socket in the network namespace of a process.

    A socket stays in the namespace in which it was made, whichever thread uses it later. So a
    temporary thread enters the namespace, opens the socket and ends.
    """
    if pid is None:
        return socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)

    def enter_and_open() -> socket.socket:
        with Path(f"/proc/{pid}/ns/net").open("rb") as namespace:
            if ctypes.CDLL(None, use_errno=True).setns(namespace.fileno(), _CLONE_NEWNET):
                raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
        return _open_rtnetlink(None)

    with ThreadPoolExecutor(1) as thread:
        return thread.submit(enter_and_open).result()


def _message(message_type: int, flags: int, body: bytes) -> bytes:
    return _NLMSGHDR.pack(_NLMSGHDR.size + len(body), message_type, flags, 0, 0) + body


def _parse_attributes(body: bytes, offset: int) -> dict[int, bytes]:
    """Return the payload of each rtattr from the offset on, by its type."""
    attributes = {}
    header_size = _RTATTR.size
    while offset + header_size <= len(body):
        length, attribute_type = _RTATTR.unpack_from(body, offset)
        attributes[attribute_type] = body[offset + header_size : offset + length]
        offset += _align(length)
    return attributes


def _align(length: int) -> int:
    return (length + _NLMSG_ALIGNTO - 1) & ~(_NLMSG_ALIGNTO - 1)
