"""Puts IPv4 fragments together (RFC 791). From 63 links on, a router's LSA outgrows one frame."""

import struct

_HEADER = struct.Struct("!BxHHHxB2x8s")
_MORE_FRAGMENTS, _OFFSET = 0x2000, 0x1FFF
_MAX_PENDING = 4096


class Reassembly:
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
