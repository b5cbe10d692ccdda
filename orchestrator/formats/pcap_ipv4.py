"""Finds the IPv4 packets among a capture's records, a whole batch at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from orchestrator.formats.pcap import CaptureFile, Record

PACKET = np.dtype(
    [("time_s", "f8"), ("source", "u4"), ("destination", "u4"), ("ip_bytes", "u2"), ("dscp", "u1")]
)
Packets = NDArray[np.void]
_Integers = NDArray[np.int64]

_LOOPBACK = (0, 108)
_RAW_IP = (12, 14, 101, 228, 229)
# Ethernet, and Linux cooked v1 and v2: where the EtherType is, and the length of the header.
_WITH_ETHERTYPE = {1: (12, 14), 113: (14, 16), 276: (0, 20)}
_KNOWN_LINK_TYPES = {*_LOOPBACK, *_RAW_IP, *_WITH_ETHERTYPE}
_VLAN_TYPES = (0x8100, 0x88A8, 0x9100)
_MOST_VLAN_TAGS = 8
_IPV4 = 0x0800
_AF_INET_IN_EITHER_ORDER = (2, 2 << 24)
_IP_HEADER_BYTES = 20


@dataclass
class PacketReader:
    """One pass over a capture. The counts are complete once `batches` is exhausted."""

    file: CaptureFile
    skipped: int = 0
    clamped: int = 0
    without_time: int = 0
    without_length: int = 0
    unknown_link_types: set[int] = field(default_factory=set)
    _start: tuple[float, float] | None = None
    _latest_s: float = 0.0

    def batches(self) -> Iterator[Packets]:
        for data, records in self.file.batches():
            if records and len(packets := self._decode(data, records)):
                yield packets

    def _decode(self, data: bytes, records: list[Record]) -> Packets:
        raw, table = np.frombuffer(data, np.uint8), np.array(records, np.float64)
        start, captured, on_wire, link_type = table[:, :4].astype(np.int64).T
        self.unknown_link_types |= set(np.unique(link_type).tolist()) - _KNOWN_LINK_TYPES

        header, is_ip = _link_headers(raw, start, link_type)
        first_byte = _field(raw, start + header, 1)
        is_ip &= (
            (captured >= header + _IP_HEADER_BYTES) & (first_byte >= 0x45) & (first_byte < 0x50)
        )
        length = _field(raw, start + header + 2, 2)
        is_ip &= (length == 0) | (length >= _IP_HEADER_BYTES)
        self.skipped += int((~is_ip).sum())

        # With segmentation offload the network card fills in the length, after the capture.
        self.without_length += int((is_ip & (length == 0)).sum())
        length = np.where(length, length, np.maximum(on_wire, captured) - header)
        ip = (start + header)[is_ip]
        packets = np.empty(len(ip), PACKET)
        packets["time_s"] = self._times_s(table[is_ip, 4], table[is_ip, 5])
        packets["source"] = _field(raw, ip + 12, 4)
        packets["destination"] = _field(raw, ip + 16, 4)
        packets["ip_bytes"] = np.minimum(length[is_ip], 0xFFFF)
        packets["dscp"] = _field(raw, ip + 1, 1) >> 2
        return packets

    def _times_s(
        self, seconds: NDArray[np.float64], fractions: NDArray[np.float64]
    ) -> NDArray[np.float64]:
        stamped = np.flatnonzero(~np.isnan(seconds))
        self.without_time += len(seconds) - len(stamped)
        if self._start is None and len(stamped):
            self._start = seconds[stamped[0]], fractions[stamped[0]]
        # Whole seconds are subtracted on their own, since one float cannot hold nanoseconds too.
        first_seconds, first_fraction = self._start or (0.0, 0.0)
        times = (seconds - first_seconds) + (fractions - first_fraction)
        rising: NDArray[np.float64] = np.maximum.accumulate(np.fmax(times, self._latest_s))
        self.clamped += int((times < rising).sum())
        self._latest_s = float(rising.max(initial=self._latest_s))
        return rising


def _link_headers(
    raw: NDArray[np.uint8], start: _Integers, link_type: _Integers
) -> tuple[_Integers, NDArray[np.bool_]]:
    """The length of each link header, and whether it allows IPv4 to follow."""
    header, ethertype = np.zeros_like(start), np.zeros_like(start)
    for kind, (type_at, length) in _WITH_ETHERTYPE.items():
        chosen = link_type == kind
        header[chosen], ethertype[chosen] = length, _field(raw, start[chosen] + type_at, 2)
    for _ in range(_MOST_VLAN_TAGS):
        if not (tagged := np.isin(ethertype, _VLAN_TYPES)).any():
            break
        ethertype[tagged] = _field(raw, (start + header)[tagged] + 2, 2)
        header[tagged] += 4

    is_ip = (ethertype == _IPV4) | np.isin(link_type, _RAW_IP)
    looped = np.isin(link_type, _LOOPBACK)
    header[looped] = 4
    is_ip[looped] = np.isin(_field(raw, start[looped], 4), _AF_INET_IN_EITHER_ORDER)
    return header, is_ip


def _field(raw: NDArray[np.uint8], at: _Integers, size: int) -> _Integers:
    """Big-endian numbers. One past a packet's end is rubbish, which its length then rules out."""
    value = np.zeros_like(at)
    for offset in range(size):
        value = value << 8 | raw.take(at + offset, mode="clip")
    return value
