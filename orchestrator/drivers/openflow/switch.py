"""The controller's view of one connected switch: its ports, its counters and its rules."""

import time
from collections import Counter
from collections.abc import Hashable, Iterable
from typing import Any

from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as msg

from orchestrator.deploy.addressing import DeployedNode, NodePort
from orchestrator.drivers.openflow import message_encoding
from orchestrator.drivers.openflow.connection import PROTOCOL, OpenFlowConnection
from orchestrator.drivers.openflow.flow_table import (
    ALL_RECEIVED,
    COOKIE_MARK,
    COOKIE_MARK_MASK,
    FlowEntry,
    match_id_of,
)


class Switch:
    """Programs and polls one switch, and remembers what it holds.

    Port statistics are keyed by OpenFlow port number, and rules by match id.
    """

    def __init__(self, node: DeployedNode, connection: OpenFlowConnection) -> None:
        self.node = node
        self.connection = connection
        self.cookies: dict[int, int] = {}
        """The cookie of each installed rule."""
        self.counter_keys: dict[int, Hashable] = {}
        """The `counter_key` of each rule."""
        self.ospf_packets: Counter[int] = Counter()
        """The OSPF packets received on each port since the last poll."""
        self.ospf_bytes: Counter[int] = Counter()
        """The OSPF bytes received on each port, in total."""
        self.idle_ports: set[int] = set()
        """The ports that sent nothing, and received only OSPF, between the last two polls."""
        self.rx_bytes: dict[int, int] = {}
        self.round_trip_s = 0.0
        self._port_descriptions: dict[int, Any] = {}
        self._group_ids: set[int] = set()
        self._port_packets: dict[int, tuple[int, int]] = {}
        """The packets received and sent on each port, as of the last poll."""
        self._last_rule_poll: tuple[int, dict[int, int]] = (0, {})
        """The bytes received on all ports, and the bytes counted by each rule."""
        self._needs_barrier = False

    async def read_state(self) -> None:
        """Read the switch's ports, groups and rules. It may have been forwarding all along."""
        for part in await self.connection.request(msg.OFPPortDescStatsRequest(PROTOCOL)):
            self._port_descriptions |= {port.port_no: port for port in part.body}
        request = msg.OFPGroupStatsRequest(PROTOCOL, flags=0, group_id=ofp.OFPG_ALL)
        parts = await self.connection.request(request)
        self._group_ids = {group.group_id for part in parts for group in part.body}
        self.cookies = {match_id_of(cookie): cookie for cookie in await self._read_rule_bytes()}

    def update_port(self, description: Any) -> None:
        """Store the port description of an OFPT_PORT_STATUS message."""
        self._port_descriptions[description.port_no] = description

    def is_admin_down(self, port: NodePort) -> bool:
        return self._is_configured_down(port.ofport)

    def is_oper_down(self, port: NodePort) -> bool:
        """Return whether the port is admin down or has no carrier."""
        state = self._port_descriptions[port.ofport].state
        return self.is_admin_down(port) or bool(state & ofp.OFPPS_LINK_DOWN)

    def set_admin_state(self, port: NodePort, *, down: bool) -> None:
        """Take the port down or bring it up. Of a split port, only the sending side changes."""
        if down == self._is_configured_down(port.tx_ofport):
            return
        description = self._port_descriptions[port.tx_ofport]
        config = ofp.OFPPC_PORT_DOWN if down else 0
        port_mod = msg.OFPPortMod(
            PROTOCOL,
            port_no=port.tx_ofport,
            hw_addr=description.hw_addr,
            config=config,
            mask=ofp.OFPPC_PORT_DOWN,
        )
        self._send_change(port_mod)
        # The switch reports the change only later, and it may have to be undone before then.
        self._port_descriptions[port.tx_ofport] = description._replace(config=config)

    def install(self, rules: Iterable[FlowEntry]) -> None:
        """Add or overwrite the rules, after any fast-failover groups that they need."""
        messages = []
        for rule in rules:
            if rule.backup:
                group_id = message_encoding.group_id(rule)
                if group_id not in self._group_ids:
                    self._send_change(message_encoding.group_mod(rule))
                    self._group_ids.add(group_id)
            messages.append(message_encoding.flow_mod(rule))
            self.cookies[match_id_of(rule.cookie)] = rule.cookie
        if messages:
            # One write, because the switch revalidates all its flows each time that it wakes.
            self.connection.write(b"".join(messages))
            self._needs_barrier = True

    def delete(self, cookies: Iterable[int]) -> None:
        for cookie in cookies:
            self._send_change(message_encoding.flow_delete(cookie))
            del self.cookies[match_id_of(cookie)]

    def send_frame(self, frame: bytes, port: int | None = None) -> None:
        """Send a frame out of a port, or by default through the tables as if a host had sent it."""
        packet_out = msg.OFPPacketOut(
            PROTOCOL,
            buffer_id=ofp.OFP_NO_BUFFER,
            in_port=self.node.host_port.ofport if port is None else ofp.OFPP_CONTROLLER,
            actions=[msg.OFPActionOutput(ofp.OFPP_TABLE if port is None else port)],
            data=frame,
        )
        self.connection.send(packet_out)

    async def barrier(self) -> None:
        """Wait until the switch has carried out every change that it was sent."""
        if self._needs_barrier:
            self._needs_barrier = False
            await self.connection.request(msg.OFPBarrierRequest(PROTOCOL))

    async def poll_ports(self) -> None:
        """Read the port counters, and update `rx_bytes` and `idle_ports`."""
        request = msg.OFPPortStatsRequest(PROTOCOL, flags=0, port_no=ofp.OFPP_ANY)
        parts = await self.connection.request(request)
        stats = {entry.port_no: entry for part in parts for entry in part.body}
        self.idle_ports = {
            port
            for port, (rx_before, tx_before) in self._port_packets.items()
            if port in stats
            and stats[port].tx_packets == tx_before
            and stats[port].rx_packets - rx_before <= self.ospf_packets[port]
        }
        self.rx_bytes = {port: entry.rx_bytes for port, entry in stats.items()}
        self._port_packets = {
            port: (entry.rx_packets, entry.tx_packets) for port, entry in stats.items()
        }
        self.ospf_packets = Counter()

    async def poll_rules(self) -> dict[Hashable, float]:
        """Return the bytes that the rules have counted since the last call, by counter key.

        A rule's counter lags by up to half a second, but a port's does not. To correct for that,
        every count is scaled by the bytes that the ports received, divided by the bytes that those
        ports' rules counted.
        """
        by_cookie = await self._read_rule_bytes()
        rule_bytes = {match_id_of(cookie): count for cookie, count in by_cookie.items()}
        port_bytes = sum(self.rx_bytes.get(port.ofport, 0) for port in self.node.ports)
        port_bytes_before, rule_bytes_before = self._last_rule_poll

        increases: dict[Hashable, float] = {}
        for match_id, count in rule_bytes.items():
            key = self.counter_keys.get(match_id)
            if key is not None:
                before = rule_bytes_before.get(match_id, 0)
                # A counter that has gone down has started again from zero.
                increase = count - before if count >= before else count
                increases[key] = increases.get(key, 0) + increase

        port_increase = port_bytes - port_bytes_before
        port_rule_increase = increases.pop(ALL_RECEIVED, 0)
        # If the rules have not yet counted anything of what the ports received, the next poll
        # covers this period too.
        if port_rule_increase or port_increase <= 0:
            self._last_rule_poll = (port_bytes, rule_bytes)
        factor = port_increase / port_rule_increase if port_rule_increase else 0.0
        return {key: increase * factor for key, increase in increases.items()}

    async def has_lost_rules(self) -> bool:
        """Return whether the switch's count of rules is not as expected. Updates `round_trip_s`."""
        request = msg.OFPAggregateStatsRequest(
            PROTOCOL,
            flags=0,
            table_id=ofp.OFPTT_ALL,
            out_port=ofp.OFPP_ANY,
            out_group=ofp.OFPG_ANY,
            cookie=COOKIE_MARK,
            cookie_mask=COOKIE_MARK_MASK,
            match=msg.OFPMatch(),
        )
        sent_s = time.monotonic()
        (reply,) = await self.connection.request(request)
        self.round_trip_s = time.monotonic() - sent_s
        return bool(reply.body.flow_count != len(self.cookies))

    async def _read_rule_bytes(self) -> dict[int, int]:
        """Return the byte counter of each of the controller's rules, by cookie."""
        request = msg.OFPFlowStatsRequest(
            PROTOCOL, cookie=COOKIE_MARK, cookie_mask=COOKIE_MARK_MASK
        )
        parts = await self.connection.request(request)
        return {cookie: count for part in parts for cookie, count in part.bytes_by_cookie.items()}

    def _is_configured_down(self, port_no: int) -> bool:
        return bool(self._port_descriptions[port_no].config & ofp.OFPPC_PORT_DOWN)

    def _send_change(self, message: Any) -> None:
        self.connection.send(message)
        self._needs_barrier = True
