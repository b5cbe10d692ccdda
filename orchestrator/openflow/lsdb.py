"""Puts IPv4 fragments together (RFC 791). From 63 links on, a router's LSA outgrows one frame.

MERGED: Follows OSPF's view of the network, from the updates that pass through the switches.
"""

import struct
from collections.abc import Iterator
from contextlib import suppress

from orchestrator.deploy.addressing import Addressing, DeployedNode
from orchestrator.model.network import Link

_HEADER = struct.Struct("!BxHHHxB2x8s")
_MORE_FRAGMENTS, _OFFSET = 0x2000, 0x1FFF
_MAX_PENDING = 4096
# RFC 2328, appendix A.
_LS_UPDATE, _ROUTER_LSA, _POINT_TO_POINT = 4, 1, 1
_OSPF_HEADER_BYTES = 24
_LSA_HEADER = struct.Struct("!3xB4x4si2xH")
_ROUTER_LINK = struct.Struct("!4x4sBB2x")


class Ipv4Reassembler:
    """Fragments may come in any order, and twice: the switches at both ends of a link see them."""

    def __init__(self) -> None:
        self._pending: dict[tuple[bytes, int, int], dict[int, tuple[bytes, bool]]] = {}

    def payload(self, packet: bytes) -> bytes:
        """What the datagram carries, or nothing while a fragment of it is missing."""
        start, length, identification, flags, protocol, ends = _HEADER.unpack_from(packet)
        data = packet[4 * (start & 0x0F) : length]
        if not flags & (_MORE_FRAGMENTS | _OFFSET):
            return data
        key = ends, protocol, identification
        fragments = self._pending.setdefault(key, {})
        fragments[8 * (flags & _OFFSET)] = data, not flags & _MORE_FRAGMENTS
        if len(self._pending) > _MAX_PENDING:
            # The oldest has lost a fragment for good. OSPF sends its content again.
            del self._pending[next(iter(self._pending))]

        whole = b""
        while len(whole) in fragments:
            data, is_last = fragments[len(whole)]
            whole += data
            if is_last:
                del self._pending[key]
                return whole
            if not data:
                break
        return b""


class Lsdb:
    """A router that has not been heard from is taken to advertise all its links."""

    def __init__(self, addressing: Addressing) -> None:
        self._links = {
            site.loopback.packed: {p.address.ip.packed: p.arc.link for p in site.links if p.arc}
            for site in addressing.sites.values()
        }
        self._sequences: dict[bytes, int] = {}
        self._missing: dict[bytes, set[Link]] = {}
        self._reassembly = Ipv4Reassembler()

    @property
    def withdrawn(self) -> frozenset[Link]:
        return frozenset().union(*self._missing.values())

    def has_heard(self, site: DeployedNode) -> bool:
        return site.loopback.packed in self._sequences

    def overhear(self, frame: bytes) -> bool:
        """Returns whether the Ethernet frame held news."""
        news = False
        with suppress(struct.error, IndexError):
            for router, sequence, addresses in _router_lsas(self._reassembly.payload(frame[14:])):
                if router in self._links and sequence > self._sequences.get(router, -(2**31)):
                    links = self._links[router]
                    self._missing[router] = {links[a] for a in links if a not in addresses}
                    self._sequences[router], news = sequence, True
        return news


def _router_lsas(packet: bytes) -> Iterator[tuple[bytes, int, set[bytes]]]:
    """Each router's id, sequence number, and the addresses at which it has an adjacency."""
    if not packet or packet[1] != _LS_UPDATE:
        return
    offset = _OSPF_HEADER_BYTES + 4
    for _ in range(struct.unpack_from("!I", packet, _OSPF_HEADER_BYTES)[0]):
        kind, router, sequence, length = _LSA_HEADER.unpack_from(packet, offset)
        if kind == _ROUTER_LSA:
            addresses, at = set(), offset + _LSA_HEADER.size + 4
            for _ in range(struct.unpack_from("!H", packet, at - 2)[0]):
                address, link_type, metrics = _ROUTER_LINK.unpack_from(packet, at)
                addresses |= {address} if link_type == _POINT_TO_POINT else set()
                at += _ROUTER_LINK.size + 4 * metrics
            yield router, sequence, addresses
        offset += max(length, _LSA_HEADER.size)
