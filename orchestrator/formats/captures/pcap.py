"""Reads the packet records of a pcap or pcapng file, in batches of bounded size."""

import io
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from math import nan
from pathlib import Path

from orchestrator.errors import InputError
from orchestrator.formats.compression import (
    DECOMPRESSION_ERRORS,
    damaged_file_error,
    open_decompressed,
)
from orchestrator.formats.size_limits import MIB
from orchestrator.formats.unread_formats import identify_binary

_MAX_RECORD_BYTES = 16 * MIB
_MAX_INTERFACES = 65_536
# The smallest record has 16 bytes, so a batch holds at most 32,768 packets.
_BATCH_BYTES = 2**19

# pcap. The magic number gives the byte order, and the unit of a time stamp's fraction.
_PCAP_MAGICS = {
    struct.pack(f"{byte_order}I", magic): (byte_order, tick_s)
    for byte_order in "<>"
    for magic, tick_s in ((0xA1B2C3D4, 1e-6), (0xA1B23C4D, 1e-9))
}
_PCAP_FILE_HEADER_BYTES = 24
_PCAP_RECORD_HEADER_BYTES = 16
_PCAP_LINK_TYPE_OFFSET = 20
_PCAP_LINK_TYPE_MASK = 0xFFFF

# pcapng. A block is its type, its length, a body, and its length again.
_SECTION_HEADER_MAGIC = b"\n\r\r\n"
_BYTE_ORDER_MAGICS = {b"\x4d\x3c\x2b\x1a": "<", b"\x1a\x2b\x3c\x4d": ">"}
_LENGTH_BYTES = 4
_BLOCK_HEADER_BYTES = 8
_MIN_BLOCK_BYTES = _BLOCK_HEADER_BYTES + _LENGTH_BYTES
_ALIGNMENT_BYTES = 4
_INTERFACE_BLOCK = 1
_OBSOLETE_PACKET_BLOCK = 2
_SIMPLE_PACKET_BLOCK = 3
_ENHANCED_PACKET_BLOCK = 6
# Where the frame starts in a packet block, and where the options start in an interface's body.
_FRAME_OFFSET = 28
_SIMPLE_FRAME_OFFSET = 12
_INTERFACE_OPTIONS_OFFSET = 8
_OPTION_HEADER_BYTES = 4
_OPTION_IF_TSRESOL = 9
_OPTION_IF_TSOFFSET = 14
_TSRESOL_BASE_2_FLAG = 0x80
_TSRESOL_EXPONENT_MASK = 0x7F

PacketRecord = tuple[int, int, int, int, float, float]
"""A frame's offset in the batch, captured bytes, bytes on the wire, link type, and time stamp as
whole seconds and a fraction (both NaN if it has none). A plain tuple, since each packet needs one.
"""


def has_capture_magic(head: bytes) -> bool:
    """Return whether these are the first bytes of a pcap or pcapng file."""
    if head.startswith(_SECTION_HEADER_MAGIC):
        return _section_byte_order(head, 0) is not None
    return head[:4] in _PCAP_MAGICS


@dataclass
class CaptureFile:
    """One pass over a capture's records. `is_truncated` is final once `batches` is exhausted."""

    path: Path
    is_truncated: bool = False

    def batches(self) -> Iterator[tuple[bytes, list[PacketRecord]]]:
        """Yield successive pieces of the file, each with the records of its complete packets."""
        with open_decompressed(self.path) as stream:
            data = self._read_batch(stream)
            if unread := identify_binary(data):
                raise unread.error(self.path)
            if not has_capture_magic(data):
                raise InputError(f"{self.path}: not a capture. Give a pcap or pcapng file.")
            parser = _PcapngParser() if data.startswith(_SECTION_HEADER_MAGIC) else _PcapParser()
            batch_offset = 0  # Where `data` starts in the file.
            while True:
                records: list[PacketRecord] = []
                try:
                    parsed_bytes = parser.parse(data, records)
                except _CorruptRecordError as error:
                    # A crash leaves zeros where the last packets should be, which counts as
                    # truncation. Anything else is corruption.
                    if any(data[error.offset :]) or any(self._read_batch(stream)):
                        raise InputError(
                            f"{self.path}, byte {batch_offset + error.offset}: {error.problem}. "
                            "Copy or capture it again."
                        ) from None
                    self.is_truncated = True
                    yield data, records
                    return
                yield data, records
                more_data = self._read_batch(stream)
                if not more_data:
                    self.is_truncated |= parsed_bytes < len(data)
                    return
                data = data[parsed_bytes:] + more_data
                batch_offset += parsed_bytes

    def _read_batch(self, stream: io.BufferedIOBase) -> bytes:
        data = bytearray()
        try:
            while not self.is_truncated and len(data) < _BATCH_BYTES:
                # Unlike `read`, `read1` does not lose what was decompressed before a truncation.
                piece = stream.read1(_BATCH_BYTES - len(data))
                if not piece:
                    break
                data += piece
        except EOFError:
            self.is_truncated = True
        except DECOMPRESSION_ERRORS as error:
            raise damaged_file_error(self.path, error) from None
        return bytes(data)


class _CorruptRecordError(Exception):
    """The record at `offset` in the current batch is invalid."""

    def __init__(self, offset: int, problem: str) -> None:
        super().__init__(offset, problem)
        self.offset = offset
        self.problem = problem


@dataclass
class _PcapParser:
    """Parses the classic pcap format: one file header, then a record for each packet."""

    file_header: bytes = b""

    def parse(self, data: bytes, records: list[PacketRecord]) -> int:
        """Append the complete records in `data`, and return the offset of the next record."""
        offset = 0
        end = len(data)
        if not self.file_header:
            if end < _PCAP_FILE_HEADER_BYTES:
                return 0
            self.file_header = data[:_PCAP_FILE_HEADER_BYTES]
            offset = _PCAP_FILE_HEADER_BYTES
        byte_order, tick_s = _PCAP_MAGICS[self.file_header[:4]]
        link_field = struct.unpack_from(f"{byte_order}I", self.file_header, _PCAP_LINK_TYPE_OFFSET)
        link_type = link_field[0] & _PCAP_LINK_TYPE_MASK
        unpack_record_header = struct.Struct(f"{byte_order}4I").unpack_from
        while (frame_offset := offset + _PCAP_RECORD_HEADER_BYTES) <= end:
            seconds, ticks, captured, on_wire = unpack_record_header(data, offset)
            if captured > _MAX_RECORD_BYTES or not (captured or on_wire or seconds):
                raise _CorruptRecordError(offset, f"a packet cannot have {captured:,} bytes")
            if frame_offset + captured > end:
                break
            records.append((frame_offset, captured, on_wire, link_type, seconds, ticks * tick_s))
            offset = frame_offset + captured
        return offset


@dataclass
class _Interface:
    """What a pcapng interface description block says about that interface's packets."""

    link_type: int
    snap_bytes: int
    """The most bytes captured of a packet, or 0 for no limit."""
    ticks_per_s: int = 10**6
    time_offset_s: int = 0


@dataclass
class _PcapngParser:
    """Parses pcapng, where each section has its own byte order and interfaces."""

    byte_order: str = "<"
    interfaces: list[_Interface] = field(default_factory=list)

    def parse(self, data: bytes, records: list[PacketRecord]) -> int:
        """Append the records of the complete blocks in `data`, and return the next one's offset."""
        offset = 0
        while offset + _MIN_BLOCK_BYTES <= len(data):
            if data.startswith(_SECTION_HEADER_MAGIC, offset):
                self._start_section(data, offset)
            block_type, size = struct.unpack_from(self.byte_order + "II", data, offset)
            if size < _MIN_BLOCK_BYTES or size % _ALIGNMENT_BYTES or size > _MAX_RECORD_BYTES:
                raise _CorruptRecordError(offset, f"a block cannot have {size:,} bytes")
            block_end = offset + size
            if block_end > len(data):
                break
            body_start = offset + _BLOCK_HEADER_BYTES
            body_end = block_end - _LENGTH_BYTES
            if data[body_start - _LENGTH_BYTES : body_start] != data[body_end:block_end]:
                raise _CorruptRecordError(offset, "a block's two lengths differ")
            try:
                if block_type in (_ENHANCED_PACKET_BLOCK, _OBSOLETE_PACKET_BLOCK):
                    records.append(self._parse_packet(data, offset, body_end, block_type))
                elif block_type == _SIMPLE_PACKET_BLOCK:
                    records.append(self._parse_simple_packet(data, offset, body_end))
                elif block_type == _INTERFACE_BLOCK:
                    if len(self.interfaces) == _MAX_INTERFACES:
                        problem = f"more than {_MAX_INTERFACES:,} interfaces"
                        raise _CorruptRecordError(offset, problem)
                    self.interfaces.append(self._parse_interface(data[body_start:body_end]))
            except struct.error:
                raise _CorruptRecordError(offset, "a block is too short") from None
            except IndexError:
                raise _CorruptRecordError(offset, "a packet's interface is not described") from None
            offset = block_end
        return offset

    def _start_section(self, data: bytes, offset: int) -> None:
        byte_order = _section_byte_order(data, offset)
        if byte_order is None:
            raise _CorruptRecordError(offset, "a section has no byte order")
        self.byte_order = byte_order
        self.interfaces = []

    def _parse_packet(
        self, data: bytes, offset: int, body_end: int, block_type: int
    ) -> PacketRecord:
        # The obsolete block has a 16-bit interface id, followed by a drop count.
        layout = self.byte_order + ("5I" if block_type == _ENHANCED_PACKET_BLOCK else "H2x4I")
        interface_id, ticks_high, ticks_low, captured, on_wire = struct.unpack_from(
            layout, data, offset + _BLOCK_HEADER_BYTES
        )
        frame_offset = offset + _FRAME_OFFSET
        if frame_offset + captured > body_end:
            raise _CorruptRecordError(offset, "a packet is longer than its block")
        interface = self.interfaces[interface_id]
        seconds, ticks = divmod((ticks_high << 32) | ticks_low, interface.ticks_per_s)
        seconds += interface.time_offset_s
        fraction = ticks / interface.ticks_per_s
        return frame_offset, captured, on_wire, interface.link_type, seconds, fraction

    def _parse_simple_packet(self, data: bytes, offset: int, body_end: int) -> PacketRecord:
        """Parse a simple packet block, which has no time stamp and is from the first interface."""
        (on_wire,) = struct.unpack_from(self.byte_order + "I", data, offset + _BLOCK_HEADER_BYTES)
        interface = self.interfaces[0]
        frame_offset = offset + _SIMPLE_FRAME_OFFSET
        captured = min(on_wire, body_end - frame_offset, interface.snap_bytes or on_wire)
        return frame_offset, captured, on_wire, interface.link_type, nan, nan

    def _parse_interface(self, body: bytes) -> _Interface:
        link_type, snap_bytes = struct.unpack_from(self.byte_order + "H2xI", body)
        interface = _Interface(link_type, snap_bytes)
        offset = _INTERFACE_OPTIONS_OFFSET
        while offset + _OPTION_HEADER_BYTES <= len(body):
            code, length = struct.unpack_from(self.byte_order + "HH", body, offset)
            offset += _OPTION_HEADER_BYTES
            if code == _OPTION_IF_TSRESOL:
                (resolution,) = struct.unpack_from("B", body, offset)
                base = 2 if (resolution & _TSRESOL_BASE_2_FLAG) else 10
                interface.ticks_per_s = base ** (resolution & _TSRESOL_EXPONENT_MASK)
            elif code == _OPTION_IF_TSOFFSET:
                (interface.time_offset_s,) = struct.unpack_from(self.byte_order + "q", body, offset)
            padding = (-length) % _ALIGNMENT_BYTES
            offset += length + padding
        return interface


def _section_byte_order(data: bytes, offset: int) -> str | None:
    """Return the `struct` byte order of the section header at `offset`, or None if it has none."""
    body_start = offset + _BLOCK_HEADER_BYTES
    return _BYTE_ORDER_MAGICS.get(data[body_start : body_start + 4])
