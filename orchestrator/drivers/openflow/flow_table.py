"""Computes the OpenFlow rules that each switch should hold in a desired state.

Every switch node also runs a router. Table 0, the ports table, connects each veth to that router.
OSPF packets take this path, and so does any packet for which the plan has no route. Table 1, the
routes table, holds the plan's routes.
"""

import hashlib
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from ipaddress import IPv4Network
from socket import IPPROTO_TCP, IPPROTO_UDP
from typing import NamedTuple

from orchestrator.control.forwarding_rules import (
    INITIAL_TTL,
    SPLIT_BUCKETS,
    RouteAction,
    RouteMatch,
    build_rules,
)
from orchestrator.deploy.addressing import HOSTS, ROUTER_OFPORT_OFFSET, Addressing, DeployedNode
from orchestrator.model.lab import Lab
from orchestrator.model.network import Arc
from orchestrator.model.state import FlowId, NetworkState
from orchestrator.model.traffic_shape import FIRST_FLOW_PORT

ETH_TYPE_IPV4 = 0x0800
IPPROTO_OSPF = 89

PORTS_TABLE = 0
_PRIORITY_PORT = 10
_PRIORITY_OSPF = 20
_PRIORITY_DROP_ALL_OSPF = 30
"""ovs_templates/watchdog.sh.j2 deletes the rule by this priority."""

_ROUTES_TABLE = 1
_PRIORITY_TABLE_MISS = 0
_PRIORITY_PACKET_IN = 50
_PRIORITY_ROUTE = 100
_PRIORITY_SINGLE_FLOW = 110
_PRIORITY_SPLIT = 120
_PRIORITY_OWN_ADDRESS = 150

# From the top, a cookie holds an 8-bit mark, a hash of the rule's match, and a hash of all of it.
COOKIE_MARK = 0x57 << 56
"""Tells the controller's rules from any others."""
COOKIE_MARK_MASK = 0xFF << 56
_MATCH_HASH_BITS = 36
_RULE_HASH_BITS = 20

ALL_RECEIVED = "all received"
"""The counter key of the rules that take packets in from the veths."""

_MATCH_OSPF = (("eth_type", ETH_TYPE_IPV4), ("ip_proto", IPPROTO_OSPF))
# The TTL is an Open vSwitch extension field (NXM), and those are sent first. The EtherType is its
# prerequisite and must come before it, so that is given as an NXM field too.
_MATCH_IPV4 = ("eth_type_nxm", ETH_TYPE_IPV4)

_CACHE_SIZE = 1 << 16

MatchFields = tuple[tuple[str, object], ...]
"""Pairs of a field's name in os-ken and its value, or its value and mask."""


class BackupOutput(NamedTuple):
    """The second bucket of a fast-failover group: its port, and the MAC and TTL that it sets."""

    port: int
    mac: str
    ttl: int | None = None


@dataclass(frozen=True)
class FlowEntry:
    """One OpenFlow rule. `message_encoding` encodes it."""

    table: int
    priority: int
    match: MatchFields
    output: int | None = None
    macs: tuple[str, str] | None = None
    """The source and destination MAC to set. A rule that has them also decrements the TTL."""
    ttl: int | None = None
    """The TTL to set instead."""
    to_controller: bool = False
    tries_routes: bool = False
    """Whether to look in the routes table first, and use `output` only if nothing matches there."""
    is_final: bool = False
    """Whether to cancel the ports table's output, so that the packet does not reach the router."""
    backup: BackupOutput | None = None
    """Where the switch sends the packet, without the controller, while `output` is oper down."""
    is_ingress: bool = False
    """Whether this is the first rule of a route. It is installed after the route's other rules."""
    idle_timeout_s: int = 0
    counter_key: Hashable = None
    """The traffic that the rule's counters and its expiry are attributed to."""

    @cached_property
    def cookie(self) -> int:
        """A hash of the match and actions, so a switch's cookies show which rules must change."""
        match_hash = hash_bits((self.table, self.priority, self.match), _MATCH_HASH_BITS)
        return COOKIE_MARK | (match_hash << _RULE_HASH_BITS) | hash_bits(self, _RULE_HASH_BITS)


def match_id_of(cookie: int) -> int:
    """Return a rule's match id: the part of its cookie that stands for table, priority and match.

    Adding a rule to a switch replaces the rule that has the same match id.
    """
    return cookie >> _RULE_HASH_BITS


def hash_bits(value: object, bits: int) -> int:
    """Hash the value's `repr` to at most 64 bits. Unlike `hash`, every process gets the same."""
    digest = hashlib.blake2b(repr(value).encode(), digest_size=8).digest()
    return int.from_bytes(digest) >> (64 - bits)


class FlowTables:
    """Builds the rules of every switch from a desired state.

    Most rules stay the same from one state to the next, so they are cached with their cookies.
    """

    def __init__(self, lab: Lab, addressing: Addressing) -> None:
        self._lab = lab
        self._addressing = addressing
        self._routes_own_packets = lab.is_reactive
        """Whether the rules, and not OSPF, also carry the packets to and from a node itself."""
        self._idle_timeout_s = round(lab.idle_timeout_s)
        cached = lru_cache(maxsize=_CACHE_SIZE)
        self._base_rules = cached(self._make_base_rules)
        self._port_rules = cached(self._make_port_rules)
        self._route_rule = cached(self._make_route_rule)

    def build(self, desired: NetworkState) -> dict[str, list[FlowEntry]]:
        """Return all the rules that each switch should hold, by the switch's name."""
        tables = {}
        for node in self._addressing.switches:
            rules = list(self._base_rules(node.name, desired.ospf_enabled, desired.is_reactive))
            for port in node.ports:
                is_ospf_blocked = port.arc is not None and port.arc.link in desired.ospf_blocked
                rules += self._port_rules(node.name, port.number, is_ospf_blocked)
            tables[node.name] = rules
        for match, action in build_rules(self._lab.network.logical, desired).items():
            rule = self._route_rule(match, action)
            tables[match.switch] += (
                _by_source_port(rule, match.buckets) if match.buckets else [rule]
            )
        for flow in desired.refused:
            # Drop the flow at its first switch.
            match = RouteMatch(flow.source, flow.source, flow.target, hops=0, number=flow.number)
            rule = self._route_rule(match, RouteAction(None))
            tables[flow.source].append(replace(rule, output=None, macs=None, is_final=True))
        return tables

    def _make_base_rules(
        self, switch: str, allows_ospf: bool, is_reactive: bool
    ) -> list[FlowEntry]:
        """Build the rules of a switch that belong to no port and no route."""
        node = self._addressing.nodes[switch]
        rules = [FlowEntry(_ROUTES_TABLE, _PRIORITY_TABLE_MISS, match=())]
        if not allows_ospf:
            rules.append(FlowEntry(PORTS_TABLE, _PRIORITY_DROP_ALL_OSPF, _MATCH_OSPF))
        if self._routes_own_packets:
            to_own_router = FlowEntry(
                table=_ROUTES_TABLE,
                priority=_PRIORITY_OWN_ADDRESS,
                match=(_MATCH_IPV4, ("ipv4_dst", str(node.host_port.address.ip))),
                output=ROUTER_OFPORT_OFFSET + node.host_port.ofport,
                macs=(node.mac, node.mac),
            )
            rules.append(to_own_router)
        if is_reactive:
            # Only a packet's first switch asks the controller.
            match = (_MATCH_IPV4, ("ipv4_dst", _address_and_mask(HOSTS)), ("nw_ttl", INITIAL_TTL))
            rules.append(
                FlowEntry(
                    _ROUTES_TABLE, _PRIORITY_PACKET_IN, match, to_controller=True, is_final=True
                )
            )
        return rules

    def _make_port_rules(self, switch: str, number: int, is_ospf_blocked: bool) -> list[FlowEntry]:
        """Build the rules that connect one veth to the router, and copy OSPF to the controller."""
        port = self._addressing.nodes[switch].ports[number]
        router_port = ROUTER_OFPORT_OFFSET + port.ofport
        from_veth = FlowEntry(
            table=PORTS_TABLE,
            priority=_PRIORITY_PORT,
            match=(("in_port", port.ofport),),
            output=router_port,
            tries_routes=True,
            counter_key=ALL_RECEIVED,
        )
        from_router = FlowEntry(
            table=PORTS_TABLE,
            priority=_PRIORITY_PORT,
            match=(("in_port", router_port),),
            output=port.tx_ofport,
            tries_routes=self._routes_own_packets,
        )
        if port.arc is None:
            return [from_veth, from_router]
        ospf_rules = [
            FlowEntry(
                table=PORTS_TABLE,
                priority=_PRIORITY_OSPF,
                match=(*rule.match, *_MATCH_OSPF),
                output=None if is_ospf_blocked else rule.output,
                to_controller=True,
            )
            for rule in (from_veth, from_router)
        ]
        return [from_veth, from_router, *ospf_rules]

    def _make_route_rule(self, match: RouteMatch, action: RouteAction) -> FlowEntry:
        """Build the rule for one hop of a route."""
        node = self._addressing.nodes[match.switch]
        priority = _PRIORITY_ROUTE if match.number is None else _PRIORITY_SINGLE_FLOW
        rule = self._forwarding_rule(node, priority, self._route_match_fields(match), action.arc)
        rule = replace(rule, is_ingress=match.hops == 0)
        if match.kind == "control" and action.arc is None:
            # Control traffic ends in the node itself, not at its hosts.
            return replace(
                rule, output=ROUTER_OFPORT_OFFSET + node.host_port.ofport, macs=(node.mac, node.mac)
            )
        if action.next_hop_count:
            rule = replace(rule, ttl=INITIAL_TTL - action.next_hop_count)
        if action.detour:
            arc, hops = action.detour
            port = self._addressing.port(arc)
            backup = BackupOutput(port.tx_ofport, port.peer_mac, ttl=INITIAL_TTL - hops)
            rule = replace(rule, backup=backup)
        if match.kind != "data":
            return rule
        if self._idle_timeout_s and match.hops == 0:
            flow = FlowId(match.source, match.target, match.number)
            return replace(rule, idle_timeout_s=self._idle_timeout_s, counter_key=flow)
        return replace(rule, counter_key=(match.source, match.target))

    def _route_match_fields(self, match: RouteMatch) -> MatchFields:
        def addresses_of(name: str) -> str | tuple[str, str]:
            node = self._addressing.nodes[name]
            return str(node.loopback) if match.kind == "control" else _address_and_mask(node.prefix)

        fields: MatchFields = (
            _MATCH_IPV4,
            ("ipv4_src", addresses_of(match.source)),
            ("ipv4_dst", addresses_of(match.target)),
            ("nw_ttl", INITIAL_TTL - match.hops),
        )
        if match.number is not None:
            is_tcp = self._lab.shape.is_tcp
            transport = "tcp" if is_tcp else "udp"
            side = "src" if match.kind == "reply" else "dst"
            fields += (
                ("ip_proto", IPPROTO_TCP if is_tcp else IPPROTO_UDP),
                (f"{transport}_{side}", FIRST_FLOW_PORT + match.number),
            )
        return fields

    def _forwarding_rule(
        self, node: DeployedNode, priority: int, match: MatchFields, arc: Arc | None
    ) -> FlowEntry:
        """Build a rule that routes packets over the arc, or to the node's hosts if that is None."""
        port = self._addressing.port(arc) if arc else node.host_port
        return FlowEntry(
            _ROUTES_TABLE, priority, match, output=port.tx_ofport, macs=(node.mac, port.peer_mac)
        )


def _by_source_port(rule: FlowEntry, buckets: range) -> list[FlowEntry]:
    """Limit a rule to TCP and UDP packets whose source port, modulo the buckets, is in a range."""
    masked_ports = []
    start = buckets.start
    while start < buckets.stop:
        # The largest aligned block that starts here and fits is one masked match.
        size = start & -start or SPLIT_BUCKETS
        while start + size > buckets.stop:
            size //= 2
        masked_ports.append((start, SPLIT_BUCKETS - size))
        start += size
    return [
        replace(
            rule,
            priority=_PRIORITY_SPLIT,
            match=(*rule.match, ("ip_proto", protocol), (field, masked_port)),
        )
        for protocol, field in ((IPPROTO_UDP, "udp_src"), (IPPROTO_TCP, "tcp_src"))
        for masked_port in masked_ports
    ]


def _address_and_mask(prefix: IPv4Network) -> tuple[str, str]:
    return str(prefix.network_address), str(prefix.netmask)
