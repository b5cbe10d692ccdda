"""The OpenFlow messages that come by the thousand, read without os-ken, which is too slow.

MERGED: One switch's OpenFlow connection. os-ken makes and parses the messages.
"""

import asyncio
import itertools
import logging
import struct
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import Any, NamedTuple

from os_ken.ofproto import ofproto_parser, ofproto_protocol
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as msg

_PACKET_IN = struct.Struct("!15xB10xH")
_IN_PORT = bytes.fromhex("80000004")
_FLOW_STATS = struct.Struct("!H22xQ8xQ")
_MULTIPART_BODY = 16
PROTOCOL = ofproto_protocol.ProtocolDesc(ofp.OFP_VERSION)
HEADER = struct.Struct("!BBHI")
_REPLY_TIMEOUT_S = 10.0
_NEWEST_VERSION = 6
"""OpenFlow 1.5."""
log = logging.getLogger(__name__)


class PacketIn(NamedTuple):
    table: int
    in_port: int
    frame: bytes


@dataclass(frozen=True)
class FlowEntryCounters:
    flags: int
    bytes_by_cookie: dict[int, int]


def packet_in(message: bytes) -> PacketIn:
    table, match_bytes = _PACKET_IN.unpack_from(message)
    in_port = int.from_bytes(message[32:36]) if message[28:32] == _IN_PORT else 0
    return PacketIn(table, in_port, message[24 + (match_bytes + 7) // 8 * 8 + 2 :])


def flow_stats(message: bytes) -> FlowEntryCounters:
    return FlowEntryCounters(int.from_bytes(message[10:12]), dict(_flow_entries(message)))


def _flow_entries(message: bytes) -> Iterator[tuple[int, int]]:
    offset = _MULTIPART_BODY
    while offset < len(message):
        length, cookie, count = _FLOW_STATS.unpack_from(message, offset)
        yield cookie, count
        offset += max(length, _FLOW_STATS.size)


class OpenFlowConnection:
    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._reader, self._writer = reader, writer
        self._xids = itertools.count(1)
        self._awaited: dict[int, tuple[asyncio.Future[list[Any]], list[Any]]] = {}
        self.on_event: Callable[[Any], None] = lambda message: None
        self.send(msg.OFPHello(PROTOCOL))

    def send(self, message: Any, xid: int | None = None) -> int:
        xid = next(self._xids) if xid is None else xid
        message.set_xid(xid)
        message.serialize()
        self.write(message.buf)
        return xid

    def write(self, messages: bytes) -> None:
        if not self._writer.is_closing():
            self._writer.write(messages)

    async def ask(self, message: Any) -> list[Any]:
        """All parts of the reply. Raises `ConnectionError`, and hangs up, if there is none."""
        if self._writer.is_closing():
            raise ConnectionError("the switch is gone")
        reply: asyncio.Future[list[Any]] = asyncio.get_running_loop().create_future()
        xid = self.send(message)
        self._awaited[xid] = (reply, [])
        try:
            await asyncio.wait_for(reply, _REPLY_TIMEOUT_S)
        except TimeoutError:
            self.close()
            raise ConnectionError("the switch does not answer") from None
        finally:
            del self._awaited[xid]
        return reply.result()

    async def listen(self) -> None:
        """Handle messages until the connection ends. Any other error is raised."""
        with closing(self):
            while message := await self._read():
                version, kind, _, xid = HEADER.unpack_from(message)
                if kind != ofp.OFPT_HELLO and version == ofp.OFP_VERSION:
                    self._handle(_parse(kind, xid, message), xid)

    def close(self) -> None:
        self._writer.close()
        for reply, _ in self._awaited.values():
            if not reply.done():
                reply.set_exception(ConnectionError("the switch hung up"))

    async def _read(self) -> bytes | None:
        """None once the peer has hung up, or has shown that it does not speak OpenFlow."""
        try:
            header = await self._reader.readexactly(HEADER.size)
            version, _, length, _ = HEADER.unpack(header)
            if length < HEADER.size or version > _NEWEST_VERSION:
                log.warning("hung up on a peer that does not speak OpenFlow")
                return None
            return header + await self._reader.readexactly(length - HEADER.size)
        except (asyncio.IncompleteReadError, OSError):
            return None

    def _handle(self, message: Any, xid: int) -> None:
        # To go on after either of these would measure another policy than the one asked for.
        if message is None:
            raise RuntimeError("a switch sent a message that cannot be parsed")
        if isinstance(message, msg.OFPErrorMsg):
            raise RuntimeError(f"a switch refused a message: {message}")
        if isinstance(message, msg.OFPEchoRequest):
            self.send(msg.OFPEchoReply(PROTOCOL, message.data), xid)
        elif xid in self._awaited:
            reply, parts = self._awaited[xid]
            parts.append(message)
            is_part = isinstance(message, msg.OFPMultipartReply | FlowEntryCounters)
            more = is_part and message.flags & ofp.OFPMPF_REPLY_MORE
            if not more and not reply.done():
                reply.set_result(parts)
        else:
            self.on_event(message)


def _parse(kind: int, xid: int, message: bytes) -> Any:
    if kind == ofp.OFPT_PACKET_IN:
        return packet_in(message)
    if kind == ofp.OFPT_MULTIPART_REPLY and int.from_bytes(message[8:10]) == ofp.OFPMP_FLOW:
        return flow_stats(message)
    return ofproto_parser.msg(PROTOCOL, ofp.OFP_VERSION, kind, len(message), xid, message)
