"""The records of a pcap or pcapng file, a bounded batch at a time."""

import io
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from math import nan
from pathlib import Path

from orchestrator.errors import InputError
from orchestrator.formats.compression import UNPACK_ERRORS, damaged, open_unpacked

MAX_RECORD_BYTES = 16 * 2**20
MAX_INTERFACES = 65_536
# The smallest record has 16 bytes, so a batch holds at most 32,768 packets.
_BATCH_BYTES = 2**19

_SECTION_MARK = b"\n\r\r\n"
_BYTE_ORDERS = {b"\x4d\x3c\x2b\x1a": "<", b"\x1a\x2b\x3c\x4d": ">"}
_PCAP_MARKS = {
    struct.pack(f"{order}I", magic): (order, tick_s)
    for order in "<>"
    for magic, tick_s in ((0xA1B2C3D4, 1e-6), (0xA1B23C4D, 1e-9))
}
_INTERFACE, _OLD_PACKET, _SIMPLE_PACKET, _ENHANCED_PACKET = 1, 2, 3, 6
_OPTION_RESOLUTION, _OPTION_OFFSET = 9, 14

Record = tuple[int, int, int, int, float, float]
"""Offset in the batch, captured bytes, bytes on the wire, link type, seconds, their fraction."""


def starts_capture(head: bytes) -> bool:
    return head[:4] in _PCAP_MARKS or (head[:4] == _SECTION_MARK and head[8:12] in _BYTE_ORDERS)


class _CorruptRecordError(Exception):
    """Holds the offset in the batch, and what is wrong there."""


@dataclass
class CaptureFile:
    path: Path
    is_cut_off: bool = False

    def batches(self) -> Iterator[tuple[bytes, list[Record]]]:
        with open_unpacked(self.path) as stream:
            data, passed = self._read(stream), 0
            if not starts_capture(data):
                raise InputError(f"{self.path}: not a capture. Give a pcap or pcapng file.")
            walker = _Pcapng() if data[:4] == _SECTION_MARK else _Pcap()
            while True:
                records: list[Record] = []
                try:
                    used = walker.walk(data, records)
                except _CorruptRecordError as error:
                    offset, problem = error.args
                    if any(data[offset:]) or any(self._read(stream)):
                        raise self._damage(passed + offset, problem) from None
                    # A crash leaves zeros where the last packets should be.
                    self.is_cut_off = True
                    yield data, records
                    return
                yield data, records
                if not (more := self._read(stream)):
                    self.is_cut_off |= used < len(data)
                    return
                data, passed = data[used:] + more, passed + used

    def _read(self, stream: io.BufferedIOBase) -> bytes:
        data = bytearray()
        try:
            # Unlike `read`, this keeps what was expanded before a cut.
            while not self.is_cut_off and len(data) < _BATCH_BYTES:
                if not (piece := stream.read1(_BATCH_BYTES - len(data))):
                    break
                data += piece
        except EOFError:
            self.is_cut_off = True
        except UNPACK_ERRORS as error:
            raise damaged(self.path, error) from None
        return bytes(data)

    def _damage(self, offset: int, problem: str) -> InputError:
        return InputError(f"{self.path}, byte {offset}: {problem}. Copy or capture it again.")


@dataclass
class _Pcap:
    header: bytes = b""

    def walk(self, data: bytes, records: list[Record]) -> int:
        """Appends the whole records in `data`, and returns where the next one starts."""
        at, end = 0, len(data)
        if not self.header:
            if end < 24:
                return 0
            self.header, at = data[:24], 24
        order, tick_s = _PCAP_MARKS[self.header[:4]]
        link_type = struct.unpack_from(f"{order}I", self.header, 20)[0] & 0xFFFF
        unpack = struct.Struct(f"{order}4I").unpack_from
        while at + 16 <= end:
            seconds, ticks, captured, on_wire = unpack(data, at)
            if captured > MAX_RECORD_BYTES or not (captured or on_wire or seconds):
                raise _CorruptRecordError(at, f"a packet cannot have {captured:,} bytes")
            if at + 16 + captured > end:
                break
            records.append((at + 16, captured, on_wire, link_type, seconds, ticks * tick_s))
            at += 16 + captured
        return at


@dataclass
class _Interface:
    link_type: int
    snap_bytes: int
    ticks_per_s: int = 10**6
    offset_s: int = 0


@dataclass
class _Pcapng:
    order: str = "<"
    interfaces: list[_Interface] = field(default_factory=list)

    def walk(self, data: bytes, records: list[Record]) -> int:
        at = 0
        while at + 12 <= len(data):
            if data.startswith(_SECTION_MARK, at):
                if data[at + 8 : at + 12] not in _BYTE_ORDERS:
                    raise _CorruptRecordError(at, "a section has no byte order")
                self.order, self.interfaces = _BYTE_ORDERS[data[at + 8 : at + 12]], []
            kind, size = struct.unpack_from(self.order + "II", data, at)
            if size < 12 or size % 4 or size > MAX_RECORD_BYTES:
                raise _CorruptRecordError(at, f"a block cannot have {size:,} bytes")
            if at + size > len(data):
                break
            if data[at + 4 : at + 8] != data[at + size - 4 : at + size]:
                raise _CorruptRecordError(at, "a block's two lengths differ")
            try:
                if kind in (_ENHANCED_PACKET, _OLD_PACKET):
                    records.append(self._packet(data, at, size, kind))
                elif kind == _SIMPLE_PACKET:
                    records.append(self._simple_packet(data, at, size))
                elif kind == _INTERFACE:
                    if len(self.interfaces) == MAX_INTERFACES:
                        raise _CorruptRecordError(at, f"more than {MAX_INTERFACES:,} interfaces")
                    self.interfaces.append(self._interface(data[at + 8 : at + size - 4]))
            except struct.error:
                raise _CorruptRecordError(at, "a block is too short") from None
            except IndexError:
                raise _CorruptRecordError(at, "a packet's interface is not described") from None
            at += size
        return at

    def _packet(self, data: bytes, at: int, size: int, kind: int) -> Record:
        layout = self.order + ("5I" if kind == _ENHANCED_PACKET else "H2x4I")
        number, high, low, captured, on_wire = struct.unpack_from(layout, data, at + 8)
        if captured > size - 32:
            raise _CorruptRecordError(at, "a packet is longer than its block")
        interface = self.interfaces[number]
        seconds, ticks = divmod(high << 32 | low, interface.ticks_per_s)
        seconds += interface.offset_s
        fraction = ticks / interface.ticks_per_s
        return at + 28, captured, on_wire, interface.link_type, seconds, fraction

    def _simple_packet(self, data: bytes, at: int, size: int) -> Record:
        (on_wire,) = struct.unpack_from(self.order + "I", data, at + 8)
        interface = self.interfaces[0]
        captured = min(on_wire, size - 16, interface.snap_bytes or on_wire)
        return at + 12, captured, on_wire, interface.link_type, nan, nan

    def _interface(self, body: bytes) -> _Interface:
        interface, at = _Interface(*struct.unpack_from(self.order + "H2xI", body)), 8
        while at + 4 <= len(body):
            code, length = struct.unpack_from(self.order + "HH", body, at)
            if code == _OPTION_RESOLUTION:
                (power,) = struct.unpack_from("B", body, at + 4)
                interface.ticks_per_s = 2 ** (power & 0x7F) if power & 0x80 else 10**power
            elif code == _OPTION_OFFSET:
                (interface.offset_s,) = struct.unpack_from(self.order + "q", body, at + 4)
            at += 4 + length + -length % 4
        return interface
