"""The OpenFlow rules that each switch should hold.

Table 0 joins each wire to the router beside the switch, which is how OSPF is spoken and how a
packet without a route of its own goes on. Table 1 holds the plan's routes.
"""

import hashlib
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from ipaddress import IPv4Address
from typing import NamedTuple

from orchestrator.control.forwarding_rules import INITIAL_TTL, RouteAction, RouteMatch, rules_for
from orchestrator.control.loops.member_assignment import key_mask
from orchestrator.control.state import DesiredState, FlowAggregate, FlowId
from orchestrator.deploy.addressing import HOSTS, ROUTER_SIDE, Addressing, DeployedNode, NodePort
from orchestrator.model.lab import Family, Lab
from orchestrator.model.network import Arc
from orchestrator.model.traffic_shape import DSCP, FIRST_FLOW_PORT, TrafficClass
from orchestrator.strategies.bundle_policies import BundleOptions

PORTS_TABLE, ROUTES_TABLE = 0, 1
IPV4, OSPF, TCP, UDP = 0x0800, 89, 6, 17
COOKIE_MARK, COOKIE_MARK_MASK = 0x57 << 56, 0xFF << 56
FROM_WIRES = "from wires"
"""What the rules count that take in a switch's packets."""
_ACTION_BITS = 20
_MARKED = ("ip_dscp", DSCP[TrafficClass.LOW_LATENCY])
# The TTL is an Open vSwitch extension, and is sent first. So must its prerequisite be.
_IP = ("eth_type_nxm", IPV4)

Fields = tuple[tuple[str, object], ...]


class Output(NamedTuple):
    port: int
    mac: str
    ttl: int | None = None


@dataclass(frozen=True)
class FlowEntry:
    table: int
    priority: int
    match: Fields
    output: int | None = None
    macs: tuple[str, str] | None = None
    """Source and destination to write. A rule that has them also lowers the TTL."""
    to_controller: bool = False
    tries_routes: bool = False
    """Look in the routes table first, and use `output` only if that has nothing."""
    is_final: bool = False
    """The packet goes nowhere else, not even to the router."""
    backup: Output | None = None
    """Taken by the switch itself while `output` is dark."""
    is_entry: bool = False
    """The first rule of a route. It goes in only when the others are in place."""
    idle_timeout_s: int = 0
    counts: Hashable = None
    """What the rule's counters, or its expiry, tell of."""

    @cached_property
    def cookie(self) -> int:
        """Names the rule's match and its actions, so a dump of cookies tells what is to do."""
        place = digest((self.table, self.priority, self.match), 36)
        return COOKIE_MARK | place << _ACTION_BITS | digest(self, _ACTION_BITS)


def place_of(cookie: int) -> int:
    """Equal for two rules of which one would replace the other."""
    return cookie >> _ACTION_BITS


def digest(value: object, bits: int) -> int:
    hashed = hashlib.blake2b(repr(value).encode(), digest_size=8).digest()
    return int.from_bytes(hashed) >> 64 - bits


class FlowTables:
    """Most rules outlive many orders, so each is made, and its cookie worked out, only once."""

    def __init__(self, lab: Lab, addressing: Addressing) -> None:
        self._lab, self._addressing = lab, addressing
        self._reaches_by_rules = lab.family in (Family.IN_BAND, Family.FLOWS)
        self._idle_timeout_s = round(lab.idle_timeout_s)
        remembered = lru_cache(maxsize=1 << 16)
        self._port_rules = remembered(self._make_port_rules)
        self._route_rule = remembered(self._make_route_rule)
        self._slice_rule = remembered(self._make_slice_rule)
        self._switch_rules = remembered(lambda *key: list(self._make_switch_rules(*key)))

    def under(self, orders: DesiredState) -> dict[str, list[FlowEntry]]:
        sites, tables = self._addressing.sites, {}
        for site in self._addressing.switches:
            rules = list(self._switch_rules(site.name, orders.speaks_ospf, orders.reacts))
            for port in site.ports:
                is_silenced = port.arc is not None and port.arc.link in orders.silenced
                rules += self._port_rules(site.name, port.number, is_silenced)
            tables[site.name] = rules
        for match, action in rules_for(self._lab.network, orders).items():
            tables[match.switch].append(self._route_rule(match, action))
        for flow in orders.refused:
            rule = self._route_rule(
                RouteMatch(flow.source, *flow[:2], 0, number=flow.number), RouteAction(None)
            )
            tables[flow.source].append(replace(rule, output=None, macs=None, is_final=True))
        for (switch, target), arc in orders.next_hops.items():
            match_ = (_IP, ("ipv4_dst", _prefix(sites[target])))
            tables[switch].append(self._forwarding(sites[switch], 130, match_, arc))
        for part, arc in orders.slices.items():
            tables[part.switch].append(self._slice_rule(part, arc))
        return tables

    def _make_switch_rules(
        self, switch: str, speaks_ospf: bool, reacts: bool
    ) -> Iterator[FlowEntry]:
        site = self._addressing.sites[switch]
        yield FlowEntry(ROUTES_TABLE, 0, ())
        if not speaks_ospf:
            yield FlowEntry(PORTS_TABLE, 30, (("eth_type", IPV4), ("ip_proto", OSPF)))
        if self._reaches_by_rules:
            own = (_IP, ("ipv4_dst", str(site.host.address.ip)))
            yield FlowEntry(
                ROUTES_TABLE, 150, own, ROUTER_SIDE + site.host.openflow, (site.mac, site.mac)
            )
        if reacts:
            hosts: Fields = (_IP, ("ipv4_dst", (str(HOSTS.network_address), str(HOSTS.netmask))))
            asking = FlowEntry(ROUTES_TABLE, 50, hosts, to_controller=True, is_final=True)
            if self._reaches_by_rules:
                yield replace(asking, match=(*hosts, ("nw_ttl", INITIAL_TTL)))
            else:
                yield from (asking, replace(asking, priority=110, match=(*hosts, _MARKED)))

    def _make_port_rules(self, switch: str, number: int, is_silenced: bool) -> list[FlowEntry]:
        port = self._addressing.sites[switch].ports[number]
        wire, router = port.openflow, ROUTER_SIDE + port.openflow
        rules = [
            FlowEntry(
                PORTS_TABLE, 10, (("in_port", wire),), router, tries_routes=True, counts=FROM_WIRES
            ),
            FlowEntry(
                PORTS_TABLE,
                10,
                (("in_port", router),),
                port.outlet,
                tries_routes=self._reaches_by_rules,
            ),
        ]
        for source, target in ((wire, router), (router, port.outlet)) if port.arc else ():
            match = (("in_port", source), ("eth_type", IPV4), ("ip_proto", OSPF))
            rules.append(
                FlowEntry(
                    PORTS_TABLE, 20, match, None if is_silenced else target, to_controller=True
                )
            )
        return rules

    def _make_route_rule(self, at: RouteMatch, action: RouteAction) -> FlowEntry:
        site, source, target = (self._addressing.sites[name] for name in at[:3])
        ends = [str(s.loopback) if at.kind == "control" else _prefix(s) for s in (source, target)]
        match: Fields = (
            _IP,
            ("ipv4_src", ends[0]),
            ("ipv4_dst", ends[1]),
            ("nw_ttl", INITIAL_TTL - at.hops),
        )
        if at.number is not None:
            name, protocol = ("tcp", TCP) if self._lab.shape.is_tcp else ("udp", UDP)
            side = "src" if at.kind == "reply" else "dst"
            match += (("ip_proto", protocol), (f"{name}_{side}", FIRST_FLOW_PORT + at.number))
        rule = self._forwarding(site, 100 if at.number is None else 110, match, action.arc)

        rule = replace(rule, is_entry=at.hops == 0)
        if at.kind == "control" and action.arc is None:
            return replace(rule, output=ROUTER_SIDE + site.host.openflow, macs=(site.mac, site.mac))
        if action.detour:
            arc, hops = action.detour
            port = self._addressing.port(arc)
            rule = replace(rule, backup=Output(port.outlet, port.peer_mac, INITIAL_TTL - hops))
        if self._idle_timeout_s and at.kind == "data" and at.hops == 0:
            flow = FlowId(at.source, at.target, at.number)
            return replace(rule, idle_timeout_s=self._idle_timeout_s, counts=flow)
        return replace(rule, counts=(at.source, at.target)) if at.kind == "data" else rule

    def _make_slice_rule(self, part: FlowAggregate, arc: Arc) -> FlowEntry:
        options, sites = self._lab.strategy_options, self._addressing.sites
        assert isinstance(options, BundleOptions)
        prefix = sites[part.target].prefix
        source_mask, target_mask = (
            key_mask(bits) & int(prefix.hostmask)
            for bits in (options.key.source, options.key.destination)
        )
        target = str(prefix[part.target_host]), str(prefix.netmask + target_mask)
        match: Fields = (_IP, ("ipv4_dst", target), *([_MARKED] if part.marked else []))
        if source_mask:
            match += (
                ("ipv4_src", tuple(str(IPv4Address(n)) for n in (part.source_host, source_mask))),
            )
        rule = self._forwarding(sites[part.switch], 120 if part.marked else 100, match, arc)
        return replace(rule, counts=part)

    def _forwarding(
        self, site: DeployedNode, priority: int, match: Fields, arc: Arc | None
    ) -> FlowEntry:
        port: NodePort = self._addressing.port(arc) if arc else site.host
        return FlowEntry(ROUTES_TABLE, priority, match, port.outlet, (site.mac, port.peer_mac))


def _prefix(site: DeployedNode) -> tuple[str, str]:
    return str(site.prefix.network_address), str(site.prefix.netmask)
