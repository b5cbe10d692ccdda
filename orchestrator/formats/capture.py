"""Packet captures: scanned once for their figures, then streamed. They are never sent."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from orchestrator.errors import InputError
from orchestrator.formats.compression import head_of
from orchestrator.formats.pcap import CaptureFile, starts_capture

if TYPE_CHECKING:
    from orchestrator.formats.pcap_ipv4 import PacketReader, Packets


@dataclass(frozen=True)
class Capture:
    path: Path
    packets: int
    """IPv4 packets."""
    skipped: int
    ip_bytes: int
    span_s: float
    notes: tuple[str, ...]

    def chunks(self) -> Iterator["Packets"]:
        """Read the file again, 1 to 65,536 packets at a time.

        The fields are `time_s` (from 0, never decreasing), `source`, `destination`, `ip_bytes`
        and `dscp`. Packets written to the file since it was opened are left out.
        """
        left = self.packets
        for chunk in _reader(self.path).batches():
            yield chunk[:left]
            left -= len(chunk)
            if left <= 0:
                return
        raise InputError(f"{self.path}: has shrunk since it was opened. Use a finished capture.")


def is_capture(path: Path) -> bool:
    return starts_capture(head_of(path))


def open_capture(path: Path) -> Capture:
    reader = _reader(path)
    packets, ip_bytes, span_s = 0, 0, 0.0
    for chunk in reader.batches():
        packets += len(chunk)
        ip_bytes += int(chunk["ip_bytes"].sum(dtype="u8"))
        span_s = float(chunk["time_s"][-1])
    notes = _notes(reader)
    if not packets:
        cure = "Give a capture of IPv4 traffic."
        raise InputError(" ".join([f"{path}: holds no IPv4 packet.", *notes, cure]))
    return Capture(path, packets, reader.skipped, ip_bytes, span_s, notes)


def _reader(path: Path) -> "PacketReader":
    from orchestrator.formats.pcap_ipv4 import PacketReader

    return PacketReader(CaptureFile(path))


def _notes(reader: "PacketReader") -> tuple[str, ...]:
    counts = {
        "Packets that are not IPv4, or lack a whole IPv4 header, were skipped": reader.skipped,
        "Time stamps that step backwards were clamped to the latest one": reader.clamped,
        "Packets without a time stamp take that of the packet before": reader.without_time,
        "Packets with an IP length of 0 (offload) take their frame's": reader.without_length,
    }
    notes = [f"{what} ({count:,})." for what, count in counts.items() if count]
    if unknown := ", ".join(map(str, sorted(reader.unknown_link_types)[:8])):
        notes.append(f"Link type {unknown} is not Ethernet, raw IP, loopback or Linux cooked.")
    if reader.file.is_cut_off:
        notes.append("The file is cut off, and was read up to the cut.")
    return tuple(notes)
