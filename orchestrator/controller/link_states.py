"""Follows OSPF's view of the network, from the updates that pass through the switches."""

import struct
from collections.abc import Iterator
from contextlib import suppress

from orchestrator.blueprint.addressing import Addressing, Site
from orchestrator.controller.reassembly import Reassembly
from orchestrator.model.network import Link

# RFC 2328, appendix A.
_LS_UPDATE, _ROUTER_LSA, _POINT_TO_POINT = 4, 1, 1
_OSPF_HEADER_BYTES = 24
_LSA_HEADER = struct.Struct("!3xB4x4si2xH")
_ROUTER_LINK = struct.Struct("!4x4sBB2x")


class LinkStates:
    """A router that has not been heard from is taken to advertise all its links."""

    def __init__(self, addressing: Addressing) -> None:
        self._links = {
            site.loopback.packed: {p.address.ip.packed: p.arc.link for p in site.links if p.arc}
            for site in addressing.sites.values()
        }
        self._sequences: dict[bytes, int] = {}
        self._missing: dict[bytes, set[Link]] = {}
        self._reassembly = Reassembly()

    @property
    def withdrawn(self) -> frozenset[Link]:
        return frozenset().union(*self._missing.values())

    def has_heard(self, site: Site) -> bool:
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
