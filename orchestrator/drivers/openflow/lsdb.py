"""The controller's copy of the OSPF link-state database (LSDB).

It is built from the Link State Updates that pass through the switches. The formats are those of
RFC 2328, appendix A. The router-LSA of a router with 63 or more links does not fit into one frame,
so IPv4 fragments are reassembled first (RFC 791).
"""

import struct
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from orchestrator.deploy.addressing import Addressing, DeployedNode
from orchestrator.drivers.openflow.ospf_packet_builder import LS_TYPE_ROUTER, OSPF_HEADER_BYTES
from orchestrator.model.network import Link

_ETH_HLEN = 14

_IPV4_HEADER = struct.Struct("!BxHHHxB2x8s")
"""Version and IHL, Total Length, Identification, Flags and Fragment Offset, Protocol, addresses."""
_IHL_MASK = 0x0F
_IP_MF = 0x2000
"""The More Fragments flag."""
_IP_OFFMASK = 0x1FFF
"""The Fragment Offset, in units of 8 bytes."""
_MAX_PENDING_DATAGRAMS = 4096

_OSPF_TYPE_OFFSET = 1
_LINK_STATE_UPDATE = 4
_LS_UPDATE_HEADER = struct.Struct("!I")
"""# LSAs."""
_LSA_HEADER = struct.Struct("!3xB4x4si2xH")
"""LS type, Advertising Router, LS sequence number, length."""
_ROUTER_LSA_HEADER = struct.Struct("!2xH")
"""# links."""
_ROUTER_LINK = struct.Struct("!4x4sBB2x")
"""Link Data, Type, # TOS."""
_TOS_METRIC_BYTES = 4
_LINK_TYPE_POINT_TO_POINT = 1
_RESERVED_SEQUENCE_NUMBER = -(2**31)
"""One less than InitialSequenceNumber, so every LSA is newer."""


class Lsdb:
    """Tracks which of the lab's links each router advertises in its newest router-LSA.

    Until a router's first LSA is seen, it is assumed to advertise all its links.
    """

    def __init__(self, addressing: Addressing) -> None:
        self._links = {
            node.loopback.packed: {
                port.address.ip.packed: port.arc.link for port in node.link_ports if port.arc
            }
            for node in addressing.nodes.values()
        }
        """By router id, then by the address of the router's interface."""
        self._sequence_numbers: dict[bytes, int] = {}
        self._unadvertised: dict[bytes, set[Link]] = {}
        self._reassembler = Ipv4Reassembler()

    @property
    def withdrawn_links(self) -> frozenset[Link]:
        """The links that at least one of their two routers does not advertise."""
        return frozenset().union(*self._unadvertised.values())

    def has_router_lsa(self, node: DeployedNode) -> bool:
        return node.loopback.packed in self._sequence_numbers

    def update(self, frame: bytes) -> bool:
        """Take in the Ethernet frame of an OSPF packet. Return whether it held a newer LSA."""
        is_updated = False
        # A truncated packet is read as far as it goes.
        with suppress(struct.error, IndexError):
            packet = self._reassembler.reassemble(frame[_ETH_HLEN:])
            for lsa in _parse_router_lsas(packet):
                newest = self._sequence_numbers.get(lsa.router_id, _RESERVED_SEQUENCE_NUMBER)
                if lsa.router_id in self._links and lsa.sequence_number > newest:
                    self._unadvertised[lsa.router_id] = {
                        link
                        for address, link in self._links[lsa.router_id].items()
                        if address not in lsa.interface_addresses
                    }
                    self._sequence_numbers[lsa.router_id] = lsa.sequence_number
                    is_updated = True
        return is_updated


class Ipv4Reassembler:
    """Reassembles IPv4 datagrams from their fragments.

    Fragments may come in any order. They may also come twice, because the switches at both ends of
    a link see them.
    """

    def __init__(self) -> None:
        self._pending: dict[tuple[bytes, int, int], dict[int, tuple[bytes, bool]]] = {}
        """By datagram, then by byte offset: a fragment's data, and whether it is the last."""

    def reassemble(self, packet: bytes) -> bytes:
        """Take in a packet, and return its datagram's payload, or b"" if a fragment is missing."""
        header = _IPV4_HEADER.unpack_from(packet)
        version_ihl, total_length, identification, flags_offset, protocol, addresses = header
        header_length = 4 * (version_ihl & _IHL_MASK)
        data = packet[header_length:total_length]
        offset = 8 * (flags_offset & _IP_OFFMASK)
        is_last = not (flags_offset & _IP_MF)
        if offset == 0 and is_last:
            return data
        datagram = (addresses, protocol, identification)
        fragments = self._pending.setdefault(datagram, {})
        fragments[offset] = (data, is_last)
        if len(self._pending) > _MAX_PENDING_DATAGRAMS:
            # The oldest datagram has lost a fragment for good. OSPF retransmits its content.
            del self._pending[next(iter(self._pending))]

        payload = b""
        while len(payload) in fragments:
            data, is_last = fragments[len(payload)]
            payload += data
            if is_last:
                del self._pending[datagram]
                return payload
            if not data:
                break
        return b""


class _RouterLsa(NamedTuple):
    router_id: bytes
    sequence_number: int
    interface_addresses: set[bytes]
    """Of the router's point-to-point interfaces that have an adjacency."""


def _parse_router_lsas(packet: bytes) -> Iterator[_RouterLsa]:
    """Yield the router-LSAs of an OSPF packet, if it is a Link State Update."""
    if not packet or packet[_OSPF_TYPE_OFFSET] != _LINK_STATE_UPDATE:
        return
    (lsa_count,) = _LS_UPDATE_HEADER.unpack_from(packet, OSPF_HEADER_BYTES)
    offset = OSPF_HEADER_BYTES + _LS_UPDATE_HEADER.size
    for _ in range(lsa_count):
        ls_type, router_id, sequence_number, length = _LSA_HEADER.unpack_from(packet, offset)
        if ls_type == LS_TYPE_ROUTER:
            addresses = _point_to_point_addresses(packet, offset + _LSA_HEADER.size)
            yield _RouterLsa(router_id, sequence_number, addresses)
        offset += max(length, _LSA_HEADER.size)


def _point_to_point_addresses(packet: bytes, offset: int) -> set[bytes]:
    """Return the Link Data of each point-to-point link in the router-LSA body at the offset."""
    (link_count,) = _ROUTER_LSA_HEADER.unpack_from(packet, offset)
    offset += _ROUTER_LSA_HEADER.size
    addresses = set()
    for _ in range(link_count):
        link_data, link_type, tos_count = _ROUTER_LINK.unpack_from(packet, offset)
        if link_type == _LINK_TYPE_POINT_TO_POINT:
            addresses.add(link_data)
        offset += _ROUTER_LINK.size + _TOS_METRIC_BYTES * tos_count
    return addresses
