"""The driver for OpenFlow switches.

It collects telemetry from all switches and applies a network state to them. It also holds the
packets that missed the flow tables, until the control loop has decided what to do with them.
"""

import asyncio
import struct
import time
from collections.abc import Callable, Hashable
from contextlib import ExitStack, closing
from dataclasses import replace
from socket import IPPROTO_TCP, IPPROTO_UDP
from typing import Any, NamedTuple

from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as msg

from orchestrator.control.telemetry import PacketAction, TableMiss, Telemetry, TrafficCounters
from orchestrator.deploy.addressing import (
    OPENFLOW_PORT,
    RELAY_PORT,
    ROUTER_OFPORT_OFFSET,
    Addressing,
    NodePort,
)
from orchestrator.drivers.base import Driver, first_names
from orchestrator.drivers.openflow.connection import PacketIn
from orchestrator.drivers.openflow.controller_relay import ControllerRelay, listen
from orchestrator.drivers.openflow.flow_table import PORTS_TABLE, FlowEntry, FlowTables, match_id_of
from orchestrator.drivers.openflow.lsdb import Lsdb
from orchestrator.drivers.openflow.ospf_packet_builder import (
    MAX_LSAS_PER_REQUEST,
    link_state_request,
    one_way_hello,
)
from orchestrator.drivers.openflow.switch import Switch
from orchestrator.drivers.openflow.switch_pool import SwitchPool
from orchestrator.model.lab import Lab
from orchestrator.model.network import Arc, Link
from orchestrator.model.state import FlowId, MemberState, NetworkState
from orchestrator.model.traffic_shape import FIRST_FLOW_PORT, MAX_ARRIVALS
from orchestrator.routing.shortest_paths import OspfView

_FRAME_HEADERS = struct.Struct("!23xB2xIIHH")
"""Of an Ethernet frame with IPv4: the protocol, both addresses, and both TCP or UDP ports."""
_LSA_REPLY_WAIT_S = 0.2
_MAX_BUFFERED_PACKETS = 20_000
_BREAK_DELAY_S = 0.1
"""How long old rules stay: packets on the old path arrive, and Open vSwitch refreshes its cache."""


class OpenFlowDriver(Driver):
    """Reads telemetry from all of a lab's switches, and applies a desired state to them."""

    def __init__(self, lab: Lab, changed: asyncio.Event, log_event: Callable[[str], None]) -> None:
        addressing = Addressing(lab.network)
        self._lab = lab
        self._network = lab.network.logical
        self._addressing = addressing
        self._log_event = log_event
        self.switches = SwitchPool(addressing, changed, self._on_event, log_event)
        self.packet_ins = _PacketInBuffer(lab, addressing)
        self.relay = ControllerRelay(addressing) if addressing.controllers else None
        """None unless the lab is in-band."""
        self._flow_tables = FlowTables(lab, addressing)
        self._lsdb = Lsdb(addressing)
        self._desired: NetworkState | None = None
        self._desired_rules: dict[str, list[FlowEntry]] = {}
        self._flow_bits: dict[Hashable, float] = {}
        """The total so far at real scale, by the rules' `counter_key`."""
        # The next telemetry delivers these three, once.
        self._counters: TrafficCounters | None = None
        self._expired_flows: list[FlowId] = []
        self._switches_that_lost_rules: set[str] = set()

    async def connect(self, stack: ExitStack) -> None:
        stack.enter_context(closing(await listen(self.switches.accept, OPENFLOW_PORT)))
        if self.relay:
            stack.enter_context(closing(await listen(self.relay.accept, RELAY_PORT)))

    @property
    def is_connected(self) -> bool:
        return not self.switches.unresponsive

    def set_patient(self, is_patient: bool) -> None:
        self.switches.is_starting_up = is_patient

    def describe_missing(self, initial: NetworkState) -> str | None:
        if not self.is_in_sync:
            return f"the switches {first_names(self.switches.unresponsive)}"
        # In band, a switch can only have connected if OSPF has already given it a route.
        if self.relay:
            return None
        telemetry = self.add_telemetry(Telemetry())
        down = telemetry.oper_down | telemetry.withdrawn
        if mismatched := down ^ initial.admin_down:
            return f"OSPF on the links {first_names(link.id for link in mismatched)}"
        return None if self.has_all_router_lsas else "an OSPF update from every router"

    async def refresh(self) -> None:
        if not self.relay:
            self.request_lsas()
            await asyncio.sleep(_LSA_REPLY_WAIT_S)

    def release_packets(self, action_for: Callable[[TableMiss], PacketAction]) -> None:
        self.packet_ins.release(action_for)

    def status(self) -> dict[str, Any]:
        switches = self.switches.responsive
        return {
            "rules": {name: len(switch.cookies) for name, switch in switches.items()},
            "round_trips_s": [round(switch.round_trip_s, 6) for switch in switches.values()],
        }

    @property
    def is_in_sync(self) -> bool:
        return not (self.switches.unresponsive or self.switches.needs_sync)

    @property
    def has_all_router_lsas(self) -> bool:
        """Whether the LSDB holds the router-LSA of every router that has a path to a switch."""
        view = OspfView(self._network)
        without_lsa = (
            name
            for name, node in self._addressing.nodes.items()
            if node.link_ports and not self._lsdb.has_router_lsa(node)
        )
        switches = self._network.sdn
        return not any(switches.intersection(view.tree(name).distance) for name in without_lsa)

    @property
    def admin_down_links(self) -> frozenset[Link]:
        return self._links_where(Switch.is_admin_down)

    def add_telemetry(self, telemetry: Telemetry) -> Telemetry:
        unresponsive = self.switches.unresponsive
        busy = self._links_where(lambda switch, port: port.ofport not in switch.idle_ports)
        # An unresponsive switch may still hold old rules, so no link counts as drained without it.
        idle = frozenset() if unresponsive else frozenset(self._network.links) - busy
        telemetry = replace(
            telemetry,
            oper_down=self._links_where(Switch.is_oper_down),
            withdrawn=self._lsdb.withdrawn_links,
            idle=idle,
            disconnected=unresponsive,
            counters=self._counters,
            table_misses=self.packet_ins.take_new_misses(),
            ended_flows=tuple(self._expired_flows),
            lost_rules=frozenset(self._switches_that_lost_rules),
        )
        self._counters = None
        self._expired_flows = []
        self._switches_that_lost_rules = set()
        return telemetry

    async def apply(self, state: NetworkState) -> None:
        """Bring all switches into the state, make before break.

        There are three phases, each with a barrier on every switch: add the new rules, move the
        traffic onto them, and remove the old rules.
        """
        desired = replace(state, costs={}, members=MemberState(), powering_on=frozenset())
        previous = self._desired
        switches = self.switches
        if switches.is_starting_up:
            await switches.run_on_each(lambda switch: switch.barrier())
        if desired == previous and not switches.needs_sync:
            return
        switches.needs_sync = False
        self._desired = desired
        if desired != previous:
            self._desired_rules = self._flow_tables.build(desired)

        def should_be_down(port: NodePort) -> bool:
            return port.arc is not None and (
                port.arc.link in desired.admin_down or port.arc in desired.arcs_admin_down
            )

        def stale_cookies(switch: Switch) -> set[int]:
            wanted = {rule.cookie for rule in self._desired_rules[switch.node.name]}
            return set(switch.cookies.values()) - wanted

        async def add_new_rules(switch: Switch) -> None:
            """Bring ports up, and add the rules that neither start a route nor replace a rule."""
            rules = self._desired_rules[switch.node.name]
            for port in switch.node.link_ports:
                if not should_be_down(port):
                    switch.set_admin_state(port, down=False)
            switch.counter_keys = {match_id_of(rule.cookie): rule.counter_key for rule in rules}
            new = (rule for rule in rules if match_id_of(rule.cookie) not in switch.cookies)
            switch.install([rule for rule in new if not rule.is_ingress])
            await switch.barrier()

        async def move_traffic(switch: Switch) -> None:
            """Add the ingress rules, and overwrite the rules whose actions have changed."""
            rules = self._desired_rules[switch.node.name]
            installed = set(switch.cookies.values())
            switch.install([rule for rule in rules if rule.cookie not in installed])
            await switch.barrier()

        async def remove_old_rules(switch: Switch) -> None:
            """Take ports down, and delete the rules that are no longer wanted."""
            for port in filter(should_be_down, switch.node.link_ports):
                switch.set_admin_state(port, down=True)
            switch.delete(stale_cookies(switch))
            await switch.barrier()

        await switches.run_on_each(add_new_rules)
        if self.relay:
            self.relay.apply(desired)
        await switches.run_on_each(move_traffic)
        already_reset = previous.adjacency_reset if previous else frozenset()
        for link in desired.adjacency_reset - already_reset:
            self._reset_adjacency(link)
        # After a failure, do not wait: old rules that lead into the failed link only lose packets.
        admin_down = desired.admin_down | (previous or desired).admin_down
        failed = self._links_where(Switch.is_oper_down) - admin_down
        if not failed and any(map(stale_cookies, switches.responsive.values())):
            await asyncio.sleep(_BREAK_DELAY_S)
        await switches.run_on_each(remove_old_rules)

    async def poll(self, now_s: float, *, read_flows: bool) -> None:
        """Read the switches' counters for the next telemetry, and check that no rule is lost."""
        real_bits_per_byte = 8 / self._lab.emulation.scale
        read_ports = self._lab.drains_links
        received_bits: dict[Arc | str, float] = {}
        new_flow_bits: dict[Hashable, float] = {}
        started_s = time.monotonic()
        reply_delays_s = [0.0]

        async def poll_switch(switch: Switch) -> None:
            name = switch.node.name
            if read_ports:
                await switch.poll_ports()
                for port in switch.node.ports:
                    origin = self._network.reverse(port.arc) if port.arc else name
                    # Leave OSPF out. At a small scale, its flooding would look like a spike.
                    data_bytes = switch.rx_bytes[port.ofport] - switch.ospf_bytes[port.ofport]
                    received_bits[origin] = data_bytes * real_bits_per_byte
                reply_delays_s.append(time.monotonic() - started_s)
            if read_flows:
                # Each switch on a path counts the same packets, and the first one sees the most.
                for key, byte_count in (await switch.poll_rules()).items():
                    bits = byte_count * real_bits_per_byte
                    new_flow_bits[key] = max(new_flow_bits.get(key, 0.0), bits)
            if await switch.has_lost_rules():
                self._log_event(f"switch {name} lost rules")
                await switch.read_state()
                self._switches_that_lost_rules.add(name)
                self.switches.needs_sync = True

        await self.switches.run_on_each(poll_switch)
        for key, bits in new_flow_bits.items():
            self._flow_bits[key] = self._flow_bits.get(key, 0.0) + bits
        flow_bits = dict(self._flow_bits) if read_flows else None
        self._counters = TrafficCounters(now_s, dict(received_bits), flow_bits, max(reply_delays_s))
        if self._desired and self._desired.requests_lsdb:
            self.request_lsas()

    def request_lsas(self) -> None:
        """Make the router of one switch send all its router-LSAs, which then pass into the LSDB."""
        for switch in self.switches.responsive.values():
            for port in switch.node.link_ports:
                if (
                    port.arc
                    and not switch.is_oper_down(port)
                    and port.arc.link not in self._lsdb.withdrawn_links
                ):
                    self._send_link_state_requests(switch, port.arc)
                    return

    def _send_link_state_requests(self, switch: Switch, arc: Arc) -> None:
        """Ask the switch's router for LSAs, in the name of the neighbour that the arc leads to."""
        nodes = self._addressing.nodes
        neighbour = nodes[arc.target]
        neighbour_port = self._addressing.port(self._network.reverse(arc))
        to_router = ROUTER_OFPORT_OFFSET + self._addressing.port(arc).ofport
        reachable = OspfView(self._network).tree(switch.node.name).distance
        routers = [nodes[name] for name in reachable]
        for start in range(0, len(routers), MAX_LSAS_PER_REQUEST):
            batch = routers[start : start + MAX_LSAS_PER_REQUEST]
            request = link_state_request(neighbour, neighbour_port, batch)
            switch.send_frame(request, to_router)

    def _reset_adjacency(self, link: Link) -> None:
        """Send both routers of the link a one-way hello, each in the name of the other."""
        timers = self._lab.timers
        for arc in self._network.arcs_of(link):
            if switch := self.switches.responsive.get(arc.source):
                port = self._addressing.port(arc)
                neighbour = self._addressing.nodes[arc.target]
                neighbour_port = self._addressing.port(self._network.reverse(arc))
                from_neighbour = one_way_hello(neighbour, neighbour_port, timers)
                switch.send_frame(from_neighbour, ROUTER_OFPORT_OFFSET + port.ofport)
                to_neighbour = one_way_hello(switch.node, port, timers)
                switch.send_frame(to_neighbour, port.tx_ofport)

    def _on_event(self, switch: Switch, message: Any) -> None:
        """Handle an asynchronous message from a switch, and wake the controller's main loop."""
        if isinstance(message, PacketIn) and message.table == PORTS_TABLE:
            # This table sends the controller only copies of OSPF packets.
            switch.ospf_packets[message.in_port] += 1
            switch.ospf_bytes[message.in_port] += len(message.frame)
            if not self._lsdb.update(message.frame):
                return
        elif isinstance(message, PacketIn):
            self.packet_ins.add(switch, message.frame)
        elif isinstance(message, msg.OFPPortStatus):
            switch.update_port(message.desc)
        elif isinstance(message, msg.OFPFlowRemoved) and message.reason == ofp.OFPRR_IDLE_TIMEOUT:
            match_id = match_id_of(message.cookie)
            switch.cookies.pop(match_id, None)
            counter_key = switch.counter_keys.get(match_id)
            if isinstance(counter_key, FlowId):
                self._expired_flows.append(counter_key)
            self.switches.needs_sync = True
        self.switches.changed.set()

    def _links_where(self, condition: Callable[[Switch, NodePort], bool]) -> frozenset[Link]:
        """Return the links with a switch port that meets the condition, as last seen."""
        return frozenset(
            port.arc.link
            for switch in self.switches.known.values()
            for port in switch.node.link_ports
            if port.arc and condition(switch, port)
        )


class _BufferedPacket(NamedTuple):
    miss: TableMiss
    switch: Switch
    frame: bytes


class _PacketInBuffer:
    """Holds the packets that matched no rule, until the control loop forwards or drops them."""

    def __init__(self, lab: Lab, addressing: Addressing) -> None:
        self._addressing = addressing
        self._has_numbered_flows = lab.routes_each_flow
        self._new: list[_BufferedPacket] = []
        self._held: list[_BufferedPacket] = []
        """The packets that the control loop has been told of."""

    def add(self, switch: Switch, frame: bytes) -> None:
        """Buffer a packet, unless the buffer is full or the packet needs no route."""
        is_full = len(self._new) + len(self._held) >= _MAX_BUFFERED_PACKETS
        if is_full or len(frame) < _FRAME_HEADERS.size:
            return
        headers = _FRAME_HEADERS.unpack_from(frame)
        protocol, source_address, target_address, source_port, target_port = headers
        source = self._addressing.host_at(source_address)
        target = self._addressing.host_at(target_address)
        if target is None:
            return
        target_node, _ = target
        # A node's own packets may come from its loopback address, which is no host's.
        source_node = source[0] if source else switch.node.name
        if source and source_node == target_node:
            return

        flow_number = None
        if self._has_numbered_flows and protocol in (IPPROTO_TCP, IPPROTO_UDP):
            if 0 <= target_port - FIRST_FLOW_PORT < MAX_ARRIVALS:
                flow_number = target_port - FIRST_FLOW_PORT
            elif 0 <= source_port - FIRST_FLOW_PORT < MAX_ARRIVALS:
                return  # A late reply to a flow that has ended.
        miss = TableMiss(switch.node.name, FlowId(source_node, target_node, flow_number))
        self._new.append(_BufferedPacket(miss, switch, frame))

    def take_new_misses(self) -> tuple[TableMiss, ...]:
        """Return the distinct table misses since the last call. Their packets stay buffered."""
        new, self._new = self._new, []
        self._held += new
        return tuple(dict.fromkeys(packet.miss for packet in new))

    def release(self, action_for: Callable[[TableMiss], PacketAction]) -> None:
        """Forward, keep or drop each packet whose miss has been taken."""
        held, self._held = self._held, []
        for packet in held:
            action = action_for(packet.miss)
            if action is PacketAction.FORWARD:
                packet.switch.send_frame(packet.frame)
            elif action is PacketAction.BUFFER:
                self._held.append(packet)
