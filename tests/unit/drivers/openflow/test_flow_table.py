"""The controller's rules, tried on a small model of a switch's two tables."""

from hypothesis import assume, given

from orchestrator.control.forwarding_rules import RouteMatch, build_rules
from orchestrator.control.planner import Planner
from orchestrator.deploy.addressing import ROUTER_OFPORT_OFFSET, Addressing
from orchestrator.drivers.openflow.flow_table import (
    ETH_TYPE_IPV4,
    IPPROTO_OSPF,
    FlowTables,
    match_id_of,
)
from orchestrator.labfile import load_lab
from orchestrator.model.plan import Route
from orchestrator.model.state import NetworkState
from orchestrator.routing.shortest_paths import OspfView
from tests.support import lab_from
from tests.unit.generators import lab_keys


def output_of(rules, packet, table=0):
    matching = [r for r in rules if r.table == table and all(packet[k] == v for k, v in r.match)]
    rule = max(matching, key=lambda rule: rule.priority)
    return (rule.tries_routes and output_of(rules, packet, table=1)) or rule.output


def packet(addressing, pair, in_port, ttl, protocol=17):
    source, target = (addressing.nodes[name].prefix for name in pair)
    return {
        "in_port": in_port,
        "eth_type": ETH_TYPE_IPV4,
        "eth_type_nxm": ETH_TYPE_IPV4,
        "ip_proto": protocol,
        "ipv4_src": (str(source.network_address), str(source.netmask)),
        "ipv4_dst": (str(target.network_address), str(target.netmask)),
        "nw_ttl": ttl,
    }


@given(lab_keys())
def test_switches_forward_along_the_route_and_leave_other_packets_to_ospf(keys):
    lab = lab_from(**keys)
    assume(lab.network.sdn)
    addressing, routes = Addressing(lab.network), Planner(lab).first_plan.routes
    tables = FlowTables(lab, addressing).build(NetworkState(routes))
    for route in routes:
        entry = addressing.nodes[route.source].host_port.ofport
        for hops, arc in enumerate([*route.arcs, None]):
            node = addressing.nodes[arc.source if arc else route.target]
            if node.is_switch:
                wanted = addressing.port(arc) if arc else node.host_port
                on_route = packet(addressing, route.pair, entry, 255 - hops)
                assert output_of(tables[node.name], on_route) == wanted.ofport
                assert (
                    output_of(tables[node.name], on_route | {"nw_ttl": 9})
                    == ROUTER_OFPORT_OFFSET + entry
                )
            entry = arc and addressing.port(lab.network.reverse(arc)).ofport


def test_an_ospf_blocked_link_drops_ospf_both_ways_and_still_carries_data():
    lab = load_lab("five-nodes")
    addressing = Addressing(lab.network)
    port = addressing.nodes["A"].link_ports[0]
    default = FlowTables(lab, addressing).build(NetworkState())["A"]
    blocked = FlowTables(lab, addressing).build(
        NetworkState(ospf_blocked=frozenset([port.arc.link]))
    )["A"]
    for in_port in (port.ofport, ROUTER_OFPORT_OFFSET + port.ofport):
        hello = packet(addressing, "AB", in_port, ttl=1, protocol=IPPROTO_OSPF)
        assert output_of(default, hello)
        assert output_of(blocked, hello) is None
        assert output_of(blocked, hello | {"ip_proto": 17}) == output_of(default, hello)

    assert {rule.cookie for rule in default} != {rule.cookie for rule in blocked}
    assert {match_id_of(rule.cookie) for rule in default} == {
        match_id_of(rule.cookie) for rule in blocked
    }


def test_a_detour_does_not_take_the_rules_of_a_long_route():
    chain = [[f"n{n}", f"n{n + 1}"] for n in range(70)]
    # A packet that has turned at n63 must not look like one that came to n64 by the route.
    links = [*chain, ["n63", "n64"], ["n64", "n65"]]
    demands = [{"from": "n0", "to": "n70", "rate": "1G"}]
    network = lab_from(topology={"links": links}, traffic={"demands": demands}).network
    route = Route("n0", "n70", 1.0, OspfView(network).path("n0", "n70"))
    avoided = frozenset(arc.link for arc in route.arcs[63:65])
    backup = Route("n0", "n70", 1.0, OspfView(network, avoided).path("n0", "n70"))
    rules = build_rules(network, NetworkState((route,), backups={route.arcs[63].link: (backup,)}))
    assert rules[RouteMatch("n64", "n0", "n70", 64)].arc is route.arcs[64]
    _, hops = rules[RouteMatch("n63", "n0", "n70", 63)].detour
    assert rules[RouteMatch("n64", "n0", "n70", hops)].arc is backup.arcs[64]
