"""Extracts the IPv4 packets from a capture's records, a whole batch at a time with NumPy."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from orchestrator.formats.captures.pcap import CaptureFile, PacketRecord
from orchestrator.formats.captures.pcap_link_layers import DECODERS, find_payloads, read_big_endian

Packets = NDArray[np.void]
"""A structured array with the fields of `_PACKET_DTYPE`."""

_PACKET_DTYPE = np.dtype(
    [("time_s", "f8"), ("source", "u4"), ("destination", "u4"), ("ip_bytes", "u2"), ("dscp", "u1")]
)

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
        self.unknown_link_types |= set(np.unique(link_type).tolist()) - DECODERS.keys()

        ip_offset, is_ipv4 = find_payloads(raw, frame_offset, link_type)
        link_header_bytes = ip_offset - frame_offset
        version_and_ihl = read_big_endian(raw, ip_offset, size=1)
        ip_bytes = read_big_endian(raw, ip_offset + _IP_LENGTH_OFFSET, size=2)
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
        packets["source"] = read_big_endian(raw, ip_offset + _IP_SOURCE_OFFSET, size=4)
        packets["destination"] = read_big_endian(raw, ip_offset + _IP_DESTINATION_OFFSET, size=4)
        packets["ip_bytes"] = np.minimum(ip_bytes[is_ipv4], _MAX_IP_BYTES)
        packets["dscp"] = read_big_endian(raw, ip_offset + _IP_TOS_OFFSET, size=1) >> _ECN_BITS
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
