"""The two OSPF packets that the controller writes itself (RFC 2328, appendix A)."""

import struct
from collections.abc import Iterable
from ipaddress import IPv4Address

from orchestrator.deploy.addressing import DeployedNode, NodePort
from orchestrator.model.lab import OspfTimers

_HELLO, _LS_REQUEST = 1, 3
_ALL_ROUTERS, _ALL_ROUTERS_MAC = IPv4Address("224.0.0.5"), bytes.fromhex("01005e000005")
_EXTERNAL_ROUTING = 0x02
MOST_REQUESTS = 100


def one_way_hello(site: DeployedNode, port: NodePort, timers: OspfTimers) -> bytes:
    """A hello from the site that lists no neighbour. Its receiver drops the adjacency at once."""
    intervals = int(timers.hello_s), _EXTERNAL_ROUTING, 1, int(timers.dead_s)
    return _frame(
        site, port, _HELLO, port.address.netmask.packed + struct.pack("!HBBI8x", *intervals)
    )


def link_state_request(
    site: DeployedNode, port: NodePort, routers: Iterable[DeployedNode]
) -> bytes:
    """The site asks its neighbour for these routers' advertisements."""
    entries = (struct.pack("!I", 1) + 2 * router.loopback.packed for router in routers)
    return _frame(site, port, _LS_REQUEST, b"".join(entries))


def _frame(site: DeployedNode, port: NodePort, kind: int, body: bytes) -> bytes:
    start = struct.pack("!BBH4s4x", 2, kind, 24 + len(body), site.loopback.packed)
    ospf = start + _checksum(start + body) + bytes(10) + body
    ends = port.address.ip.packed + _ALL_ROUTERS.packed
    ip = struct.pack("!BBH4xBB", 0x45, 0xC0, 20 + len(ospf), 1, 89)
    ethernet = _ALL_ROUTERS_MAC + bytes.fromhex(site.mac.replace(":", "")) + b"\x08\x00"
    return ethernet + ip + _checksum(ip + ends) + ends + ospf


def _checksum(data: bytes) -> bytes:
    return (-int.from_bytes(data) % 0xFFFF).to_bytes(2)
