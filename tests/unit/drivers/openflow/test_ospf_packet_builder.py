"""The controller's own OSPF packets, read back by os-ken, which also checks OSPF's checksum."""

import pytest
from os_ken.lib.packet import ethernet, ipv4, ospf, packet_utils

from orchestrator.deploy.addressing import Addressing
from orchestrator.drivers.openflow import ospf_packet_builder
from orchestrator.labfile import load_lab
from orchestrator.model.lab import OspfTimers

NODES = Addressing(load_lab("five-nodes").network).nodes
SENDER = NODES["A"]
PORT = SENDER.link_ports[1]
EXTERNAL_ROUTING_BIT = 0x02


def ospf_message(frame):
    """Checks the headers that a router needs before it reads the message (RFC 2328, 8.2)."""
    link, _, packet = ethernet.ethernet.parser(frame)
    assert (link.src, link.dst, link.ethertype) == (SENDER.mac, "01:00:5e:00:00:05", 0x0800)
    header, _, payload = ipv4.ipv4.parser(packet)
    assert (header.src, header.dst) == (str(PORT.address.ip), "224.0.0.5")
    assert (header.proto, header.ttl, header.total_length) == (89, 1, len(packet))
    assert packet_utils.checksum(packet[:20]) == 0
    message, _, rest = ospf.OSPFMessage.parser(payload)
    assert not rest
    assert isinstance(message, ospf.OSPFMessage)
    assert (message.version, message.area_id, message.au_type) == (2, "0.0.0.0", 0)
    assert message.router_id == str(SENDER.loopback)
    return message


# With a hello below one second, routers put an interval of 0 into their hellos.
@pytest.mark.parametrize(
    ("timers", "intervals"),
    [(OspfTimers(10, 40), (10, 40)), (OspfTimers(0.25, 1), (0, 1))],
)
def test_a_one_way_hello_matches_the_link_and_lists_no_neighbour(timers, intervals):
    hello = ospf_message(ospf_packet_builder.one_way_hello(SENDER, PORT, timers))
    assert isinstance(hello, ospf.OSPFHello)
    assert hello.neighbors == []
    assert (hello.hello_interval, hello.dead_interval) == intervals
    assert (hello.mask, hello.options) == ("255.255.255.252", EXTERNAL_ROUTING_BIT)


def test_a_link_state_request_names_each_routers_lsa():
    request = ospf_message(ospf_packet_builder.link_state_request(SENDER, PORT, NODES.values()))
    assert isinstance(request, ospf.OSPFLSReq)
    assert [(entry.type_, entry.id, entry.adv_router) for entry in request.lsa_requests] == [
        (ospf.OSPF_ROUTER_LSA, str(node.loopback), str(node.loopback)) for node in NODES.values()
    ]


def test_the_largest_request_fits_an_ethernet_frame():
    routers = [SENDER] * ospf_packet_builder.MAX_LSAS_PER_REQUEST
    assert len(ospf_packet_builder.link_state_request(SENDER, PORT, routers)) <= 1514
