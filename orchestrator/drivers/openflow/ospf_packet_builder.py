"""Builds the OSPF packets that the controller sends in a router's name (RFC 2328, appendix A)."""

import struct
from collections.abc import Iterable
from ipaddress import IPv4Address

from orchestrator.deploy.addressing import DeployedNode, NodePort
from orchestrator.drivers.openflow.flow_table import ETH_TYPE_IPV4, IPPROTO_OSPF
from orchestrator.model.lab import OspfTimers

OSPF_HEADER_BYTES = 24
LS_TYPE_ROUTER = 1
MAX_LSAS_PER_REQUEST = 100
"""So that a Link State Request fits into one frame."""

_OSPF_VERSION = 2
_HELLO = 1
_LINK_STATE_REQUEST = 3
_OSPF_HEADER_START = struct.Struct("!BBH4s4x")
"""The fields before the checksum: Version, Type, Packet length, Router ID, and Area ID 0."""
_NULL_AUTHENTICATION = bytes(10)
"""AuType 0 and an empty Authentication field."""
_HELLO_BODY = struct.Struct("!4sHBBI8x")
"""Network Mask, HelloInterval, Options, Rtr Pri, RouterDeadInterval, and no DR or Backup DR."""
_OPTIONS_E_BIT = 0x02
_ROUTER_PRIORITY = 1
_LS_REQUEST_ENTRY = struct.Struct("!I4s4s")
"""LS type, Link State ID, Advertising Router."""

_ALL_SPF_ROUTERS = IPv4Address("224.0.0.5")
_ALL_SPF_ROUTERS_MAC = bytes.fromhex("01005e000005")
_IPV4_HEADER_BYTES = 20
_IPV4_HEADER_START = struct.Struct("!BBH4xBB")
"""The fields before the checksum: Version and IHL, TOS, Total Length, TTL, Protocol."""
_IPV4_VERSION_IHL = 0x45
_IPTOS_PREC_INTERNETCONTROL = 0xC0
_LINK_LOCAL_TTL = 1


def one_way_hello(sender: DeployedNode, port: NodePort, timers: OspfTimers) -> bytes:
    """Build the frame of a Hello that lists no neighbour.

    This causes the event 1-WayReceived at the receiver, which drops the adjacency at once.
    """
    body = _HELLO_BODY.pack(
        port.address.netmask.packed,
        int(timers.hello_s),
        _OPTIONS_E_BIT,
        _ROUTER_PRIORITY,
        int(timers.dead_s),
    )
    return _ospf_frame(sender, port, _HELLO, body)


def link_state_request(
    sender: DeployedNode, port: NodePort, routers: Iterable[DeployedNode]
) -> bytes:
    """Build the frame of a Link State Request for the router-LSAs of these routers."""
    router_ids = (router.loopback.packed for router in routers)
    body = b"".join(
        _LS_REQUEST_ENTRY.pack(LS_TYPE_ROUTER, router_id, router_id) for router_id in router_ids
    )
    return _ospf_frame(sender, port, _LINK_STATE_REQUEST, body)


def _ospf_frame(sender: DeployedNode, port: NodePort, packet_type: int, body: bytes) -> bytes:
    """Put the OSPF, IPv4 and Ethernet headers before a body, as the sender would on that port."""
    ospf_start = _OSPF_HEADER_START.pack(
        _OSPF_VERSION, packet_type, OSPF_HEADER_BYTES + len(body), sender.loopback.packed
    )
    ospf_packet = ospf_start + _internet_checksum(ospf_start + body) + _NULL_AUTHENTICATION + body

    ip_start = _IPV4_HEADER_START.pack(
        _IPV4_VERSION_IHL,
        _IPTOS_PREC_INTERNETCONTROL,
        _IPV4_HEADER_BYTES + len(ospf_packet),
        _LINK_LOCAL_TTL,
        IPPROTO_OSPF,
    )
    addresses = port.address.ip.packed + _ALL_SPF_ROUTERS.packed
    ip_header = ip_start + _internet_checksum(ip_start + addresses) + addresses

    source_mac = bytes.fromhex(sender.mac.replace(":", ""))
    ethernet_header = _ALL_SPF_ROUTERS_MAC + source_mac + ETH_TYPE_IPV4.to_bytes(2)
    return ethernet_header + ip_header + ospf_packet


def _internet_checksum(data: bytes) -> bytes:
    """Return the one's complement checksum of an even number of bytes.

    Modulo 0xFFFF, a number equals the sum of its 16-bit words.
    """
    return (-int.from_bytes(data) % 0xFFFF).to_bytes(2)
