"""Packets that switches have sent up for want of a rule, until they can go on.

MERGED: All the switches together: what they see, and bringing them into line with orders.
"""

import asyncio
import struct
import time
from collections.abc import Callable, Hashable
from typing import Any

from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as msg

from orchestrator.control.state import (
    DesiredState,
    FlowId,
    PacketAction,
    TableMiss,
    Telemetry,
    TrafficCounters,
)
from orchestrator.deploy.addressing import ROUTER_SIDE, Addressing, NodePort
from orchestrator.model.lab import Family, Lab
from orchestrator.model.network import Arc, Link
from orchestrator.model.traffic_shape import DSCP, FIRST_FLOW_PORT, MOST_ARRIVALS, TrafficClass
from orchestrator.openflow import ospf_packets
from orchestrator.openflow.connection import PacketIn
from orchestrator.openflow.controller_relay import ControllerRelay
from orchestrator.openflow.flow_table import PORTS_TABLE, TCP, UDP, FlowEntry, FlowTables, place_of
from orchestrator.openflow.lsdb import Lsdb
from orchestrator.openflow.switch import Switch
from orchestrator.openflow.switch_pool import SwitchPool
from orchestrator.routing.shortest_paths import OspfView

_HEADERS = struct.Struct("!15xB7xB2xIIHH")
_MOST_HELD = 20_000
# For packets on the old path to arrive, and for Open vSwitch to refresh its datapath.
_BREAK_AFTER_S = 0.1


class PacketInBuffer:
    def __init__(self, lab: Lab, addressing: Addressing) -> None:
        self._addressing, self._numbers_flows = addressing, lab.family is Family.FLOWS
        self._new: list[tuple[TableMiss, Switch, bytes]] = []
        self._held: list[tuple[TableMiss, Switch, bytes]] = []

    def add(self, switch: Switch, frame: bytes) -> None:
        if len(frame) < _HEADERS.size or len(self._new) + len(self._held) >= _MOST_HELD:
            return
        service, protocol, *addresses, source_port, target_port = _HEADERS.unpack_from(frame)
        source, target = map(self._addressing.host_at, addresses)
        if target is None or (source and source[0] == target[0]):
            return
        # A node's own packets may come from its loopback address.
        source = source or (switch.site.name, 0)
        flow = FlowId(source[0], target[0])
        if self._numbers_flows and protocol in (TCP, UDP):
            if 0 <= target_port - FIRST_FLOW_PORT < MOST_ARRIVALS:
                flow = FlowId(source[0], target[0], target_port - FIRST_FLOW_PORT)
            elif 0 <= source_port - FIRST_FLOW_PORT < MOST_ARRIVALS:
                return  # A late reply to a flow that has ended.
        is_marked = service >> 2 == DSCP[TrafficClass.LOW_LATENCY]
        self._new.append(
            (TableMiss(switch.site.name, flow, source[1], target[1], is_marked), switch, frame)
        )

    def take_new(self) -> tuple[TableMiss, ...]:
        new, self._new = self._new, []
        self._held += new
        return tuple(dict.fromkeys(request for request, _, _ in new))

    def release(self, fate_of: Callable[[TableMiss], PacketAction]) -> None:
        held, self._held = self._held, []
        for request, switch, frame in held:
            fate = fate_of(request)
            if fate is PacketAction.GO:
                switch.send_frame(frame)
            elif fate is PacketAction.WAIT:
                self._held.append((request, switch, frame))


class OpenFlowDriver:
    def __init__(self, lab: Lab, announce: Callable[[str], None]) -> None:
        self._lab, self._network, self._announce = lab, lab.network, announce
        self._addressing = addressing = Addressing(lab.network)
        self.roster = SwitchPool(addressing, self._on_event, announce)
        self.requests = PacketInBuffer(lab, addressing)
        self.outposts = ControllerRelay(addressing) if addressing.controllers else None
        self._flow_tables, self._link_states = FlowTables(lab, addressing), Lsdb(addressing)
        self._orders: DesiredState | None = None
        self._tables: dict[str, list[FlowEntry]] = {}
        self._flow_bits: dict[Hashable, float] = {}
        self._counters: TrafficCounters | None = None
        self._ended: list[FlowId] = []
        self._strayed: set[str] = set()

    @property
    def is_in_line(self) -> bool:
        return not (self.roster.absent or self.roster.are_out_of_line)

    @property
    def has_heard_all(self) -> bool:
        """Whether an update has come from every router that a switch can hear from."""
        view, sites = OspfView(self._network), self._addressing.sites
        unheard = (
            name
            for name, site in sites.items()
            if site.links and not self._link_states.has_heard(site)
        )
        return not any(self._network.sdn.intersection(view.tree(name).distance) for name in unheard)

    @property
    def off(self) -> frozenset[Link]:
        return self._links_where(Switch.is_off)

    def readings(self) -> Telemetry:
        absent = self.roster.absent
        busy = self._links_where(lambda switch, port: port.openflow not in switch.idle_ports)
        # A switch that is away may hold old rules, so nothing counts as drained without it.
        idle = frozenset() if absent else frozenset(self._network.links) - busy
        news = (
            self._counters,
            self.requests.take_new(),
            tuple(self._ended),
            frozenset(self._strayed),
        )
        self._counters, self._ended, self._strayed = None, [], set()
        return Telemetry(
            self._links_where(Switch.is_dark), self._link_states.withdrawn, idle, absent, *news
        )

    async def obey(self, orders: DesiredState) -> None:
        """Make before break: add the new rules, turn packets onto them, then remove the old."""
        before, roster = self._orders, self.roster
        if orders == before and not roster.are_out_of_line:
            return
        roster.are_out_of_line, self._orders = False, orders
        if orders != before:
            self._tables = self._flow_tables.under(orders)

        def is_off(port: NodePort) -> bool:
            return port.arc is not None and (
                port.arc.link in orders.off or port.arc in orders.arcs_off
            )

        def stale(switch: Switch) -> set[int]:
            return set(switch.cookies.values()) - {r.cookie for r in self._tables[switch.site.name]}

        async def make(switch: Switch) -> None:
            rules = self._tables[switch.site.name]
            for port in switch.site.links:
                if not is_off(port):
                    switch.set_power(port, off=False)
            switch.counts = {place_of(rule.cookie): rule.counts for rule in rules}
            new = (rule for rule in rules if place_of(rule.cookie) not in switch.cookies)
            switch.install([rule for rule in new if not rule.is_entry])
            await switch.confirm()

        async def turn(switch: Switch) -> None:
            held = set(switch.cookies.values())
            switch.install([r for r in self._tables[switch.site.name] if r.cookie not in held])
            await switch.confirm()

        async def finish(switch: Switch) -> None:
            for port in filter(is_off, switch.site.links):
                switch.set_power(port, off=True)
            switch.delete(stale(switch))
            await switch.confirm()

        await roster.on_each(make)
        if self.outposts:
            self.outposts.obey(orders)
        await roster.on_each(turn)
        for link in orders.dismissed - (before.dismissed if before else frozenset()):
            self._dismiss(link)
        # Rules that lead into a dead link only lose packets, and are not worth waiting for.
        is_whole = self._links_where(Switch.is_dark) <= orders.off | (before or orders).off
        if is_whole and any(map(stale, roster.present.values())):
            await asyncio.sleep(_BREAK_AFTER_S)
        await roster.on_each(finish)

    async def poll(self, now_s: float, *, flows: bool) -> None:
        bits_per_byte = 8 / self._lab.emulation.scale
        reads_ports = self._lab.family in (Family.HYBRID, Family.BUNDLES)
        received: dict[Arc | str, float] = {}
        gained: dict[Hashable, float] = {}
        asked_s, answers_s = time.monotonic(), [0.0]

        async def poll_one(switch: Switch) -> None:
            if reads_ports:
                await switch.poll_ports()
                for port in switch.site.ports:
                    interface = self._network.reverse(port.arc) if port.arc else switch.site.name
                    # At a small scale, OSPF's flooding would pass for a spike.
                    data = switch.received_bytes[port.openflow] - switch.ospf_bytes[port.openflow]
                    received[interface] = data * bits_per_byte
                answers_s.append(time.monotonic() - asked_s)
            if flows:
                # Each switch on a path counts the same packets, and the first sees most.
                for key, count in (await switch.poll_rules()).items():
                    gained[key] = max(gained.get(key, 0.0), count * bits_per_byte)
            if await switch.has_lost_rules():
                self._announce(f"switch {switch.site.name} lost rules")
                await switch.learn()
                self._strayed.add(switch.site.name)
                self.roster.are_out_of_line = True

        await self.roster.on_each(poll_one)
        for key, bits in gained.items():
            self._flow_bits[key] = self._flow_bits.get(key, 0.0) + bits
        flow_bits = dict(self._flow_bits) if flows else None
        self._counters = TrafficCounters(now_s, dict(received), flow_bits, max(answers_s))
        if self._orders and self._orders.surveys:
            self.survey()

    def survey(self) -> None:
        """Have one router send its link states, by asking for them in a neighbour's name."""
        sites, view = self._addressing.sites, OspfView(self._network)
        for switch in self.roster.present.values():
            for port in switch.site.links:
                if (
                    port.arc
                    and not switch.is_dark(port)
                    and port.arc.link not in self._link_states.withdrawn
                ):
                    asker = (
                        sites[port.arc.target],
                        self._addressing.port(self._network.reverse(port.arc)),
                    )
                    routers = [sites[name] for name in view.tree(switch.site.name).distance]
                    for first in range(0, len(routers), ospf_packets.MOST_REQUESTS):
                        some = routers[first : first + ospf_packets.MOST_REQUESTS]
                        request = ospf_packets.link_state_request(*asker, some)
                        switch.send_frame(request, ROUTER_SIDE + port.openflow)
                    return

    def _dismiss(self, link: Link) -> None:
        sites, timers = self._addressing.sites, self._lab.timers
        for arc in self._network.arcs_of(link):
            if switch := self.roster.present.get(arc.source):
                port, far = map(self._addressing.port, (arc, self._network.reverse(arc)))
                farewell = ospf_packets.one_way_hello(sites[arc.target], far, timers)
                switch.send_frame(farewell, ROUTER_SIDE + port.openflow)
                switch.send_frame(
                    ospf_packets.one_way_hello(switch.site, port, timers), port.outlet
                )

    def _on_event(self, switch: Switch, message: Any) -> None:
        if isinstance(message, PacketIn) and message.table == PORTS_TABLE:
            switch.ospf_packets[message.in_port] += 1
            switch.ospf_bytes[message.in_port] += len(message.frame)
            if not self._link_states.overhear(message.frame):
                return
        elif isinstance(message, PacketIn):
            self.requests.add(switch, message.frame)
        elif isinstance(message, msg.OFPPortStatus):
            switch.port_changed(message.desc)
        elif isinstance(message, msg.OFPFlowRemoved) and message.reason == ofp.OFPRR_IDLE_TIMEOUT:
            switch.cookies.pop(place_of(message.cookie), None)
            if isinstance(flow := switch.counts.get(place_of(message.cookie)), FlowId):
                self._ended.append(flow)
            self.roster.are_out_of_line = True
        self.roster.news.set()

    def _links_where(self, holds: Callable[[Switch, NodePort], bool]) -> frozenset[Link]:
        return frozenset(
            port.arc.link
            for switch in self.roster.known.values()
            for port in switch.site.links
            if port.arc and holds(switch, port)
        )
