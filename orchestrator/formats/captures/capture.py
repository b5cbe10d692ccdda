"""Opens a packet capture: scans it once for its totals, then streams its packets on demand.

A capture is only a model for generated traffic. Its own packets are never sent.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from orchestrator.errors import InputError
from orchestrator.formats.captures.pcap import CaptureFile, has_capture_magic
from orchestrator.formats.compression import read_head

if TYPE_CHECKING:
    from orchestrator.formats.captures.pcap_ipv4 import PacketReader, Packets

_MAX_LINK_TYPES_SHOWN = 8


@dataclass(frozen=True)
class Capture:
    """A pcap or pcapng file, with the totals of its IPv4 packets."""

    path: Path
    packets: int
    """The number of IPv4 packets."""
    skipped: int
    """The number of other packets."""
    ip_bytes: int
    span_s: float
    """The time from the first IPv4 packet to the last."""
    notes: tuple[str, ...]

    def chunks(self) -> Iterator["Packets"]:
        """Read the file again, 1 to 65,536 packets at a time.

        The fields are `time_s` (from 0, never decreasing), `source`, `destination`, `ip_bytes`
        and `dscp`. Packets written to the file since it was opened are left out.
        """
        remaining = self.packets
        for chunk in _packet_reader(self.path).batches():
            yield chunk[:remaining]
            remaining -= len(chunk)
            if remaining <= 0:
                return
        raise InputError(f"{self.path}: has shrunk since it was opened. Use a finished capture.")


def is_capture(path: Path) -> bool:
    """Return whether the file is pcap or pcapng, plain or compressed."""
    return has_capture_magic(read_head(path))


def open_capture(path: Path) -> Capture:
    """Scan a capture for its totals. Raises `InputError` if it has no IPv4 packet."""
    reader = _packet_reader(path)
    packets = 0
    ip_bytes = 0
    span_s = 0.0
    for chunk in reader.batches():
        packets += len(chunk)
        ip_bytes += int(chunk["ip_bytes"].sum(dtype="u8"))
        span_s = float(chunk["time_s"][-1])
    notes = _reader_notes(reader)
    if not packets:
        hint = "Give a capture of IPv4 traffic."
        raise InputError(" ".join([f"{path}: holds no IPv4 packet.", *notes, hint]))
    return Capture(
        path=path,
        packets=packets,
        skipped=reader.skipped,
        ip_bytes=ip_bytes,
        span_s=span_s,
        notes=notes,
    )


def _packet_reader(path: Path) -> "PacketReader":
    # Imported late, because it loads NumPy.
    from orchestrator.formats.captures.pcap_ipv4 import PacketReader

    return PacketReader(CaptureFile(path))


def _reader_notes(reader: "PacketReader") -> tuple[str, ...]:
    """Describe what a finished pass over the capture skipped or repaired."""
    counts = {
        "Packets that are not IPv4, or lack a whole IPv4 header, were skipped": reader.skipped,
        "Time stamps that step backwards were clamped to the latest one": reader.clamped_times,
        "Packets without a time stamp take that of the packet before": reader.missing_times,
        "Packets with an IP length of 0 (offload) take their frame's length": reader.zero_lengths,
    }
    notes = [f"{note} ({count:,})." for note, count in counts.items() if count]
    if reader.unknown_link_types:
        unknown = ", ".join(map(str, sorted(reader.unknown_link_types)[:_MAX_LINK_TYPES_SHOWN]))
        notes.append(f"Link type {unknown} is not one that Wattlab reads, such as Ethernet or PPP.")
    if reader.file.is_truncated:
        notes.append("The file is cut off, and was read up to the cut.")
    return tuple(notes)
