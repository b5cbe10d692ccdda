"""The OpenFlow 1.3 connection to one switch.

os-ken builds and parses most messages. Packet-ins and flow statistics arrive by the thousand, and
os-ken is too slow for them, so the few fields that are needed are decoded here.
"""

import asyncio
import itertools
import logging
import struct
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from typing import Any, NamedTuple

from os_ken.ofproto import ofproto_parser, ofproto_protocol
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as msg

PROTOCOL = ofproto_protocol.ProtocolDesc(ofp.OFP_VERSION)
"""What os-ken's message classes take as their `datapath`."""
OFP_HEADER = struct.Struct("!BBHI")
"""version, type, length, xid."""

_OFP_PACKET_IN = struct.Struct("!15xB10xH")
"""table_id, match.length."""
_PACKET_IN_MATCH_OFFSET = 24
_PACKET_IN_PAD_BYTES = 2
"""Between the match and the frame."""
_FIRST_OXM_HEADER = slice(28, 32)
_FIRST_OXM_VALUE = slice(32, 36)
_OXM_OF_IN_PORT = bytes.fromhex("80000004")

_MULTIPART_TYPE = slice(8, 10)
_MULTIPART_FLAGS = slice(10, 12)
_MULTIPART_BODY_OFFSET = 16
_OFP_FLOW_STATS = struct.Struct("!H22xQ8xQ")
"""length, cookie, byte_count."""

_MAX_XID = 0xFFFF_FFFF
_MAX_OFP_VERSION = 6
"""The wire version of OpenFlow 1.5."""
_REPLY_TIMEOUT_S = 10.0

log = logging.getLogger(__name__)


class PacketIn(NamedTuple):
    """An OFPT_PACKET_IN message."""

    table: int
    in_port: int
    frame: bytes


@dataclass(frozen=True)
class _FlowStatsReply:
    """One part of an OFPMP_FLOW reply."""

    flags: int
    bytes_by_cookie: dict[int, int]


class OpenFlowConnection:
    """Sends messages to a switch, matches replies to requests, and answers echo requests."""

    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._reader = reader
        self._writer = writer
        self._xids = itertools.count()
        self._pending: dict[int, tuple[asyncio.Future[list[Any]], list[Any]]] = {}
        """The future and the reply parts so far of each unanswered request, by xid."""
        self.on_event: Callable[[Any], None] = lambda message: None
        """Called with each asynchronous message, such as a packet-in or a port status."""
        self.send(msg.OFPHello(PROTOCOL))

    def send(self, message: Any, xid: int | None = None) -> int:
        """Send an os-ken message and return its transaction id."""
        # The id has 32 bits, and 0 is that of the messages that await no reply.
        xid = next(self._xids) % _MAX_XID + 1 if xid is None else xid
        message.set_xid(xid)
        message.serialize()
        self.write(message.buf)
        return xid

    def write(self, messages: bytes) -> None:
        """Send messages that are already encoded. A closed connection discards them."""
        if not self._writer.is_closing():
            self._writer.write(messages)

    async def request(self, message: Any) -> list[Any]:
        """Send a request and return all parts of its reply.

        If no reply comes, this closes the connection and raises `ConnectionError`.
        """
        if self._writer.is_closing():
            raise ConnectionError("the connection to the switch is closed")
        reply: asyncio.Future[list[Any]] = asyncio.get_running_loop().create_future()
        xid = self.send(message)
        self._pending[xid] = (reply, [])
        try:
            await asyncio.wait_for(reply, _REPLY_TIMEOUT_S)
        except TimeoutError:
            self.close()
            raise ConnectionError("the switch does not answer") from None
        finally:
            del self._pending[xid]
        return reply.result()

    async def receive_until_closed(self) -> None:
        """Handle incoming messages until the connection ends. Any other error is raised."""
        with closing(self):
            while message := await self._read_message():
                version, message_type, _, xid = OFP_HEADER.unpack_from(message)
                if message_type != ofp.OFPT_HELLO and version == ofp.OFP_VERSION:
                    self._handle(_parse(message_type, xid, message), xid)

    def close(self) -> None:
        """Close the connection, and fail every unanswered request with `ConnectionError`."""
        self._writer.close()
        for reply, _ in self._pending.values():
            if not reply.done():
                reply.set_exception(ConnectionError("the connection closed before the reply"))

    async def _read_message(self) -> bytes | None:
        """Read one message. Return None if the peer has disconnected or does not speak OpenFlow."""
        try:
            header = await self._reader.readexactly(OFP_HEADER.size)
            version, _, length, _ = OFP_HEADER.unpack(header)
            if length < OFP_HEADER.size or version > _MAX_OFP_VERSION:
                log.warning("hung up on a peer that does not speak OpenFlow")
                return None
            return header + await self._reader.readexactly(length - OFP_HEADER.size)
        except (asyncio.IncompleteReadError, OSError):
            return None

    def _handle(self, message: Any, xid: int) -> None:
        # Both errors are fatal. A run that went on would not measure the policy that was asked for.
        if message is None:
            raise RuntimeError("a switch sent a message that cannot be parsed")
        if isinstance(message, msg.OFPErrorMsg):
            raise RuntimeError(f"a switch refused a message: {message}")
        if isinstance(message, msg.OFPEchoRequest):
            self.send(msg.OFPEchoReply(PROTOCOL, message.data), xid)
        elif xid in self._pending:
            reply, parts = self._pending[xid]
            parts.append(message)
            is_multipart = isinstance(message, msg.OFPMultipartReply | _FlowStatsReply)
            has_more = is_multipart and (message.flags & ofp.OFPMPF_REPLY_MORE)
            if not has_more and not reply.done():
                reply.set_result(parts)
        else:
            self.on_event(message)


def _parse(message_type: int, xid: int, message: bytes) -> Any:
    """Decode a message. The result is None if os-ken cannot parse it."""
    if message_type == ofp.OFPT_PACKET_IN:
        return _parse_packet_in(message)
    is_multipart = message_type == ofp.OFPT_MULTIPART_REPLY
    if is_multipart and int.from_bytes(message[_MULTIPART_TYPE]) == ofp.OFPMP_FLOW:
        return _parse_flow_stats(message)
    return ofproto_parser.msg(PROTOCOL, ofp.OFP_VERSION, message_type, len(message), xid, message)


def _parse_packet_in(message: bytes) -> PacketIn:
    """Decode a packet-in. Its `in_port` is 0 unless that is the first field of the match."""
    table, match_length = _OFP_PACKET_IN.unpack_from(message)
    has_in_port = message[_FIRST_OXM_HEADER] == _OXM_OF_IN_PORT
    in_port = int.from_bytes(message[_FIRST_OXM_VALUE]) if has_in_port else 0
    padded_match_length = (match_length + 7) // 8 * 8
    frame_offset = _PACKET_IN_MATCH_OFFSET + padded_match_length + _PACKET_IN_PAD_BYTES
    return PacketIn(table, in_port, message[frame_offset:])


def _parse_flow_stats(message: bytes) -> _FlowStatsReply:
    bytes_by_cookie = {}
    offset = _MULTIPART_BODY_OFFSET
    while offset < len(message):
        length, cookie, byte_count = _OFP_FLOW_STATS.unpack_from(message, offset)
        bytes_by_cookie[cookie] = byte_count
        offset += max(length, _OFP_FLOW_STATS.size)
    return _FlowStatsReply(int.from_bytes(message[_MULTIPART_FLAGS]), bytes_by_cookie)
