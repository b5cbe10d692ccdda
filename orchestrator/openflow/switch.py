"""One connected switch: its ports, its counters and the rules it holds."""

import time
from collections import Counter
from collections.abc import Hashable, Iterable
from typing import Any

from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as msg

from orchestrator.deploy.addressing import DeployedNode, NodePort
from orchestrator.openflow import flow_mods
from orchestrator.openflow.connection import PROTOCOL, OpenFlowConnection
from orchestrator.openflow.flow_table import (
    COOKIE_MARK,
    COOKIE_MARK_MASK,
    FROM_WIRES,
    FlowEntry,
    place_of,
)

_OUR_RULES = {"cookie": COOKIE_MARK, "cookie_mask": COOKIE_MARK_MASK}


class Switch:
    def __init__(self, site: DeployedNode, channel: OpenFlowConnection) -> None:
        self.site, self.channel = site, channel
        self.cookies: dict[int, int] = {}
        """The cookie of each rule held, by its place."""
        self.counts: dict[int, Hashable] = {}
        """What each rule counts, by its place."""
        self.ospf_packets: Counter[int] = Counter()
        """Received on each port since the last poll."""
        self.ospf_bytes: Counter[int] = Counter()
        """Received on each port, in all."""
        self.idle_ports: set[int] = set()
        self.received_bytes: dict[int, int] = {}
        self.round_trip_s = 0.0
        self._ports: dict[int, Any] = {}
        self._groups: set[int] = set()
        self._packets: dict[int, tuple[int, int]] = {}
        self._counted: tuple[int, dict[int, int]] | None = None
        self._is_unconfirmed = False

    async def learn(self) -> None:
        """Take the switch as it is. It may have been forwarding all along."""
        for part in await self.channel.ask(msg.OFPPortDescStatsRequest(PROTOCOL)):
            self._ports |= {port.port_no: port for port in part.body}
        parts = await self.channel.ask(msg.OFPGroupStatsRequest(PROTOCOL, 0, ofp.OFPG_ALL))
        self._groups = {group.group_id for part in parts for group in part.body}
        self.cookies = {place_of(cookie): cookie for cookie in await self._bytes_by_cookie()}

    def port_changed(self, description: Any) -> None:
        self._ports[description.port_no] = description

    def is_off(self, port: NodePort) -> bool:
        return self._is_down(port.openflow)

    def is_dark(self, port: NodePort) -> bool:
        return self.is_off(port) or bool(self._ports[port.openflow].state & ofp.OFPPS_LINK_DOWN)

    def set_power(self, port: NodePort, *, off: bool) -> None:
        if off != self._is_down(port.outlet):
            config, known = ofp.OFPPC_PORT_DOWN if off else 0, self._ports[port.outlet]
            self._send(
                msg.OFPPortMod(PROTOCOL, port.outlet, known.hw_addr, config, ofp.OFPPC_PORT_DOWN)
            )
            # The switch reports this only later, and it may have to be undone before then.
            self._ports[port.outlet] = known._replace(config=config)

    def install(self, rules: Iterable[FlowEntry]) -> None:
        messages = []
        for rule in rules:
            if rule.backup and (group := flow_mods.group_of(rule)) not in self._groups:
                self._send(flow_mods.group_mod(rule))
                self._groups.add(group)
            messages.append(flow_mods.flow_mod(rule))
            self.cookies[place_of(rule.cookie)] = rule.cookie
        if messages:
            # In one piece, since the switch goes over all its flows each time that it wakes.
            self.channel.write(b"".join(messages))
            self._is_unconfirmed = True

    def delete(self, cookies: Iterable[int]) -> None:
        for cookie in cookies:
            self._send(flow_mods.deletion(cookie))
            del self.cookies[place_of(cookie)]

    def send_frame(self, frame: bytes, port: int | None = None) -> None:
        """Out of a port, or else through the tables, as if a host had just sent it."""
        output = [msg.OFPActionOutput(ofp.OFPP_TABLE if port is None else port)]
        in_port = self.site.host.openflow if port is None else ofp.OFPP_CONTROLLER
        self.channel.send(msg.OFPPacketOut(PROTOCOL, ofp.OFP_NO_BUFFER, in_port, output, frame))

    async def confirm(self) -> None:
        """Wait until all that was sent is in force."""
        if self._is_unconfirmed:
            self._is_unconfirmed = False
            await self.channel.ask(msg.OFPBarrierRequest(PROTOCOL))

    async def poll_ports(self) -> None:
        parts = await self.channel.ask(msg.OFPPortStatsRequest(PROTOCOL, 0, ofp.OFPP_ANY))
        stats = [entry for part in parts for entry in part.body]
        packets = {entry.port_no: (entry.rx_packets, entry.tx_packets) for entry in stats}
        self.idle_ports = {
            port
            for port, (received, sent) in self._packets.items()
            if port in packets
            and packets[port][1] == sent
            and packets[port][0] - received <= self.ospf_packets[port]
        }
        self.received_bytes = {entry.port_no: entry.rx_bytes for entry in stats}
        self._packets, self.ospf_packets = packets, Counter()

    async def poll_rules(self) -> dict[Hashable, float]:
        """The bytes that the rules have counted since the last call, by what they count.

        A rule's counter lags by up to half a second, and a port's does not. So all are scaled by
        what the ports took in over what the rules for those ports say they did.
        """
        now = {place_of(cookie): count for cookie, count in (await self._bytes_by_cookie()).items()}
        at_ports = sum(self.received_bytes.get(port.openflow, 0) for port in self.site.ports)
        (ports_before, before), self._counted = self._counted or (0, {}), (at_ports, now)
        gained: dict[Hashable, float] = {}
        for place, count in now.items():
            if (key := self.counts.get(place)) is not None:
                earlier = before.get(place, 0)
                gained[key] = gained.get(key, 0) + (count - earlier if count >= earlier else count)
        at_rules = gained.pop(FROM_WIRES, 0)
        if not at_rules and at_ports > ports_before:
            self._counted = (ports_before, before)
        factor = (at_ports - ports_before) / at_rules if at_rules else 0.0
        return {key: count * factor for key, count in gained.items()}

    async def has_lost_rules(self) -> bool:
        request = msg.OFPAggregateStatsRequest(
            PROTOCOL,
            0,
            ofp.OFPTT_ALL,
            ofp.OFPP_ANY,
            ofp.OFPG_ANY,
            match=msg.OFPMatch(),
            **_OUR_RULES,
        )
        asked_s = time.monotonic()
        (reply,) = await self.channel.ask(request)
        self.round_trip_s = time.monotonic() - asked_s
        return bool(reply.body.flow_count != len(self.cookies))

    async def _bytes_by_cookie(self) -> dict[int, int]:
        parts = await self.channel.ask(msg.OFPFlowStatsRequest(PROTOCOL, **_OUR_RULES))
        return {cookie: count for part in parts for cookie, count in part.bytes_by_cookie.items()}

    def _is_down(self, number: int) -> bool:
        return bool(self._ports[number].config & ofp.OFPPC_PORT_DOWN)

    def _send(self, message: Any) -> None:
        self.channel.send(message)
        self._is_unconfirmed = True
