"""Extracts the IPv4 packets from a capture's records, a whole batch at a time with NumPy."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from orchestrator.formats.pcap import CaptureFile, PacketRecord

Packets = NDArray[np.void]
"""A structured array with the fields of `_PACKET_DTYPE`."""
_Integers = NDArray[np.int64]

_PACKET_DTYPE = np.dtype(
    [("time_s", "f8"), ("source", "u4"), ("destination", "u4"), ("ip_bytes", "u2"), ("dscp", "u1")]
)


class _LinkHeader(NamedTuple):
    ethertype_offset: int
    length: int


# The link types are libpcap's LINKTYPE and DLT numbers.
_ETHERTYPE_HEADERS = {
    1: _LinkHeader(ethertype_offset=12, length=14),  # Ethernet
    113: _LinkHeader(ethertype_offset=14, length=16),  # Linux cooked v1
    276: _LinkHeader(ethertype_offset=0, length=20),  # Linux cooked v2
}
_LOOPBACK_LINK_TYPES = (0, 108)
_RAW_IP_LINK_TYPES = (12, 14, 101, 228, 229)
_KNOWN_LINK_TYPES = {*_LOOPBACK_LINK_TYPES, *_RAW_IP_LINK_TYPES, *_ETHERTYPE_HEADERS}

_IPV4_ETHERTYPE = 0x0800
_VLAN_ETHERTYPES = (0x8100, 0x88A8, 0x9100)
_VLAN_TAG_BYTES = 4
_VLAN_TCI_BYTES = 2
_MAX_VLAN_TAGS = 8
# A loopback header is just the address family.
_LOOPBACK_HEADER_BYTES = 4
_AF_INET_IN_EITHER_BYTE_ORDER = (2, 2 << 24)

_IP_HEADER_BYTES = 20
_MAX_IP_BYTES = 0xFFFF
# The first byte holds the version, 4, and the header's length, 5 to 15 words.
_MIN_VERSION_AND_IHL = 0x45
_MAX_VERSION_AND_IHL = 0x4F
_IP_TOS_OFFSET = 1
_IP_LENGTH_OFFSET = 2
_IP_SOURCE_OFFSET = 12
_IP_DESTINATION_OFFSET = 16
_ECN_BITS = 2


@dataclass
class PacketReader:
    """One pass over a capture's IPv4 packets. The counts are final once `batches` is exhausted."""

    file: CaptureFile
    skipped: int = 0
    clamped_times: int = 0
    missing_times: int = 0
    zero_lengths: int = 0
    unknown_link_types: set[int] = field(default_factory=set)
    _first_timestamp: tuple[float, float] | None = None
    _latest_s: float = 0.0

    def batches(self) -> Iterator[Packets]:
        """Yield the packets in the order of the file. No batch is empty."""
        for data, records in self.file.batches():
            if not records:
                continue
            packets = self._decode(data, records)
            if len(packets):
                yield packets

    def _decode(self, data: bytes, records: list[PacketRecord]) -> Packets:
        raw = np.frombuffer(data, np.uint8)
        table = np.array(records, np.float64)
        frame_offset, captured, on_wire, link_type = table[:, :4].astype(np.int64).T
        seconds, fractions = table[:, 4:].T
        self.unknown_link_types |= set(np.unique(link_type).tolist()) - _KNOWN_LINK_TYPES

        link_header_bytes, is_ipv4 = _parse_link_headers(raw, frame_offset, link_type)
        ip_offset = frame_offset + link_header_bytes
        version_and_ihl = _read_big_endian(raw, ip_offset, size=1)
        ip_bytes = _read_big_endian(raw, ip_offset + _IP_LENGTH_OFFSET, size=2)
        is_ipv4 &= captured >= link_header_bytes + _IP_HEADER_BYTES
        is_ipv4 &= version_and_ihl >= _MIN_VERSION_AND_IHL
        is_ipv4 &= version_and_ihl <= _MAX_VERSION_AND_IHL
        is_ipv4 &= (ip_bytes == 0) | (ip_bytes >= _IP_HEADER_BYTES)
        self.skipped += int((~is_ipv4).sum())

        # With segmentation offload, the network card fills in the length after the capture.
        self.zero_lengths += int((is_ipv4 & (ip_bytes == 0)).sum())
        frame_payload_bytes = np.maximum(on_wire, captured) - link_header_bytes
        ip_bytes = np.where(ip_bytes, ip_bytes, frame_payload_bytes)

        ip_offset = ip_offset[is_ipv4]
        packets = np.empty(len(ip_offset), _PACKET_DTYPE)
        packets["time_s"] = self._relative_times_s(seconds[is_ipv4], fractions[is_ipv4])
        packets["source"] = _read_big_endian(raw, ip_offset + _IP_SOURCE_OFFSET, size=4)
        packets["destination"] = _read_big_endian(raw, ip_offset + _IP_DESTINATION_OFFSET, size=4)
        packets["ip_bytes"] = np.minimum(ip_bytes[is_ipv4], _MAX_IP_BYTES)
        packets["dscp"] = _read_big_endian(raw, ip_offset + _IP_TOS_OFFSET, size=1) >> _ECN_BITS
        return packets

    def _relative_times_s(
        self, seconds: NDArray[np.float64], fractions: NDArray[np.float64]
    ) -> NDArray[np.float64]:
        """Return the times since the first time stamp.

        A time that is missing or steps backwards is replaced by the latest one so far.
        """
        with_timestamp = np.flatnonzero(~np.isnan(seconds))
        self.missing_times += len(seconds) - len(with_timestamp)
        if self._first_timestamp is None and len(with_timestamp):
            first = with_timestamp[0]
            self._first_timestamp = (seconds[first], fractions[first])
        # Whole seconds are subtracted on their own, since one float cannot hold nanoseconds too.
        first_seconds, first_fraction = self._first_timestamp or (0.0, 0.0)
        times = (seconds - first_seconds) + (fractions - first_fraction)
        monotonic: NDArray[np.float64] = np.maximum.accumulate(np.fmax(times, self._latest_s))
        self.clamped_times += int((times < monotonic).sum())
        self._latest_s = float(monotonic.max(initial=self._latest_s))
        return monotonic


def _parse_link_headers(
    raw: NDArray[np.uint8], frame_offset: _Integers, link_type: _Integers
) -> tuple[_Integers, NDArray[np.bool_]]:
    """Return the length of each frame's link-layer header, and whether IPv4 may follow it."""
    header_bytes = np.zeros_like(frame_offset)
    ethertype = np.zeros_like(frame_offset)
    for known_type, header in _ETHERTYPE_HEADERS.items():
        matches = link_type == known_type
        ethertype_offset = frame_offset[matches] + header.ethertype_offset
        ethertype[matches] = _read_big_endian(raw, ethertype_offset, size=2)
        header_bytes[matches] = header.length
    for _ in range(_MAX_VLAN_TAGS):
        is_tagged = np.isin(ethertype, _VLAN_ETHERTYPES)
        if not is_tagged.any():
            break
        ethertype_offset = (frame_offset + header_bytes)[is_tagged] + _VLAN_TCI_BYTES
        ethertype[is_tagged] = _read_big_endian(raw, ethertype_offset, size=2)
        header_bytes[is_tagged] += _VLAN_TAG_BYTES

    may_be_ipv4 = (ethertype == _IPV4_ETHERTYPE) | np.isin(link_type, _RAW_IP_LINK_TYPES)
    is_loopback = np.isin(link_type, _LOOPBACK_LINK_TYPES)
    header_bytes[is_loopback] = _LOOPBACK_HEADER_BYTES
    address_family = _read_big_endian(raw, frame_offset[is_loopback], size=_LOOPBACK_HEADER_BYTES)
    may_be_ipv4[is_loopback] = np.isin(address_family, _AF_INET_IN_EITHER_BYTE_ORDER)
    return header_bytes, may_be_ipv4


def _read_big_endian(raw: NDArray[np.uint8], offsets: _Integers, size: int) -> _Integers:
    """Read an unsigned integer of `size` bytes at each offset.

    A read past a packet's end gives a meaningless value. The caller discards such packets by
    their captured length.
    """
    values = np.zeros_like(offsets)
    for index in range(size):
        values = (values << 8) | raw.take(offsets + index, mode="clip")
    return values
