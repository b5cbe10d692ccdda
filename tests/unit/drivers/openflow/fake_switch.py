"""A switch that speaks just enough OpenFlow 1.3 to hold flow entries and port states.

Like a real one, it promises nothing about a modification until it has answered a barrier.
"""

import asyncio
import struct
from ipaddress import IPv4Network

from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as msg

from orchestrator.drivers.openflow.connection import PROTOCOL

HEADER = struct.Struct("!BBHI")
ROUTES_TABLE = 1


class FakeSwitch:
    def __init__(self, datapath_id, ports, rng, after_each_change):
        self.datapath_id, self.ports = datapath_id, ports
        self.entries = {}
        self.ports_down = set()
        self.modifications = 0
        self._rng, self._after_each_change = rng, after_each_change
        self._pending = []

    async def serve(self, reader, writer):
        try:
            while True:
                header = await reader.readexactly(HEADER.size)
                _, kind, length, xid = HEADER.unpack(header)
                message = header + await reader.readexactly(length - HEADER.size)
                if (body := await self._answer(kind, message)) is not None:
                    # Each of these replies has the type that follows its request's.
                    size = HEADER.size + len(body)
                    writer.write(HEADER.pack(ofp.OFP_VERSION, kind + 1, size, xid) + body)
        except asyncio.IncompleteReadError:
            pass
        finally:
            writer.close()

    def forward(self, source, target, ttl, transport):
        """The port and the TTL that the table of routes gives a packet. No match gives no port.

        `transport` has the packet's source port, under the name of its field.
        """

        def matches(entry):
            match = entry.match
            if entry.table_id != ROUTES_TABLE or match.get("nw_ttl") != ttl:
                return False
            for field in ("udp_src", "tcp_src"):
                if field in match:
                    value, mask = match[field]
                    if field not in transport or transport[field] & mask != value:
                        return False
            prefixes = [IPv4Network(match[field]) for field in ("ipv4_src", "ipv4_dst")]
            return source in prefixes[0] and target in prefixes[1]

        entry = max(filter(matches, self.entries.values()), key=lambda e: e.priority, default=None)
        if entry is None:
            return None, ttl
        *changes, output = entry.instructions[0].actions
        for action in changes:
            if isinstance(action, msg.OFPActionDecNwTtl):
                ttl -= 1
            elif isinstance(action, msg.OFPActionSetNwTtl):
                ttl = action.nw_ttl
        return output.port, ttl

    async def _answer(self, kind, message):
        if kind == ofp.OFPT_FEATURES_REQUEST:
            return struct.pack("!Q16x", self.datapath_id)
        if kind == ofp.OFPT_MULTIPART_REQUEST:
            (subject,) = struct.unpack_from("!H", message, HEADER.size)
            items = self._listing(subject)
            return struct.pack("!HH4x", subject, 0) + b"".join(items)
        if kind in (ofp.OFPT_FLOW_MOD, ofp.OFPT_PORT_MOD):
            self._pending.append((kind, message))
        if kind == ofp.OFPT_BARRIER_REQUEST:
            self._rng.shuffle(self._pending)
            while self._pending:
                # Let the other switches, and a controller that does not wait, get ahead.
                for _ in range(self._rng.randrange(4)):
                    await asyncio.sleep(0)
                self._modify(*self._pending.pop())
                self.modifications += 1
                self._after_each_change()
            return b""
        return None

    def _listing(self, subject):
        if subject == ofp.OFPMP_PORT_DESC:
            return [struct.pack("!I28xI28x", port, port in self.ports_down) for port in self.ports]
        if subject == ofp.OFPMP_FLOW:
            empty_match = struct.pack("!HH4x", ofp.OFPMT_OXM, 4)
            cookies = (entry.cookie for entry in self.entries.values())
            return [struct.pack("!H22xQ16x", 56, cookie) + empty_match for cookie in cookies]
        return []

    def _modify(self, kind, message):
        if kind == ofp.OFPT_PORT_MOD:
            port, config = struct.unpack_from("!I12xI", message, HEADER.size)
            self.ports_down.discard(port)
            if config & ofp.OFPPC_PORT_DOWN:
                self.ports_down.add(port)
            return
        entry = msg.OFPFlowMod.parser(PROTOCOL, ofp.OFP_VERSION, kind, len(message), 0, message)
        if entry.command == ofp.OFPFC_DELETE:
            self.entries = {k: e for k, e in self.entries.items() if e.cookie != entry.cookie}
        else:
            self.entries[entry.table_id, entry.priority, str(entry.match)] = entry
