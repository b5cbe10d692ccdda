"""Router LSAs as the controller gets them: encoded here by os-ken, and perhaps in fragments."""

import itertools
import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st
from os_ken.lib.packet import ipv4, ospf

from orchestrator.deploy.addressing import Addressing
from orchestrator.drivers.openflow.lsdb import Ipv4Reassembler, Lsdb
from orchestrator.labfile import load_lab
from tests.support import lab_from
from tests.unit.generators import damaged

NETWORK = load_lab("five-nodes").network
ADDRESSING = Addressing(NETWORK)
FIRST_SEQUENCE = 0x80000001
ETHERNET_HEADER = bytes(12) + b"\x08\x00"
DATA = bytes(range(200))


def fragment(start, end, identification=1):
    flags = start // 8 | (0x2000 if end < len(DATA) else 0)
    header = struct.pack("!BxHHHxB10x", 0x45, 20 + end - start, identification, flags, 89)
    return header + DATA[start:end] + b"padding of the frame"


def test_a_datagram_comes_out_with_its_last_missing_fragment_in_any_order():
    for order in itertools.permutations([(0, 80), (80, 160), (160, 200)]):
        reassembly = Ipv4Reassembler()
        with_a_copy = [order[0], *order]
        assert [reassembly.reassemble(fragment(*part)) for part in with_a_copy] == [b""] * 3 + [
            DATA
        ]


def test_fragments_of_different_datagrams_are_not_joined():
    reassembly = Ipv4Reassembler()
    assert reassembly.reassemble(fragment(0, 80, identification=1)) == b""
    assert reassembly.reassemble(fragment(80, 200, identification=2)) == b""
    assert reassembly.reassemble(fragment(0, 200, identification=3)) == DATA
    assert reassembly.reassemble(fragment(80, 200, identification=1)) == DATA


def router_lsa(name, sequence=FIRST_SEQUENCE, without=(), addressing=ADDRESSING):
    """As FRR writes it: a stub entry for each port, and a point-to-point one for each adjacency."""
    node, links = addressing.nodes[name], []
    for port in node.link_ports:
        address = str(port.address.ip)
        if port.arc.target not in without:
            neighbour = str(addressing.nodes[port.arc.target].loopback)
            links.append(ospf.RouterLSA.Link(neighbour, address, ospf.LSA_LINK_TYPE_P2P))
        links.append(ospf.RouterLSA.Link(address, address, ospf.LSA_LINK_TYPE_STUB))
    router_id = str(node.loopback)
    return ospf.RouterLSA(id_=router_id, adv_router=router_id, ls_seqnum=sequence, links=links)


def frame_of(payload, offset=0, more_fragments=False):
    header = ipv4.ipv4(proto=89, offset=offset // 8, flags=int(more_fragments))
    return ETHERNET_HEADER + bytes(header.serialize(payload, None)) + payload


def ls_update(*lsas):
    return frame_of(bytes(ospf.OSPFLSUpd(lsas=list(lsas)).serialize()))


def withdrawn_ids(lsdb: Lsdb):
    return sorted(link.id for link in lsdb.withdrawn_links)


def test_a_link_is_withdrawn_until_both_its_ends_advertise_it():
    lsdb = Lsdb(ADDRESSING)
    assert not lsdb.has_router_lsa(ADDRESSING.nodes["A"])
    assert withdrawn_ids(lsdb) == []

    assert lsdb.update(ls_update(router_lsa("A", without="BD"), router_lsa("B", without="A")))
    assert lsdb.has_router_lsa(ADDRESSING.nodes["A"])
    assert withdrawn_ids(lsdb) == ["A--B", "D--A"]
    assert lsdb.update(ls_update(router_lsa("A", FIRST_SEQUENCE + 1)))
    assert withdrawn_ids(lsdb) == ["A--B"]
    assert lsdb.update(ls_update(router_lsa("B", FIRST_SEQUENCE + 1)))
    assert withdrawn_ids(lsdb) == []


@pytest.mark.parametrize(
    ("first", "second", "is_newer"),
    [
        (FIRST_SEQUENCE + 1, FIRST_SEQUENCE, False),
        (FIRST_SEQUENCE, FIRST_SEQUENCE, False),
        (0xFFFFFFFF, 0, True),
        (1, FIRST_SEQUENCE, False),
    ],
)
def test_only_a_higher_signed_sequence_number_replaces_an_lsa(first, second, is_newer):
    lsdb = Lsdb(ADDRESSING)
    lsdb.update(ls_update(router_lsa("A", first)))
    assert lsdb.update(ls_update(router_lsa("A", second, without="B"))) == is_newer
    assert withdrawn_ids(lsdb) == (["A--B"] if is_newer else [])


def test_other_lsas_routers_and_packets_are_skipped():
    lsdb, router_id = Lsdb(ADDRESSING), str(ADDRESSING.nodes["A"].loopback)
    network_lsa = ospf.NetworkLSA(adv_router=router_id, ls_seqnum=5, routers=[router_id])
    stranger = ospf.RouterLSA(adv_router="192.0.2.1", ls_seqnum=5)
    assert not lsdb.update(ls_update(network_lsa, stranger))
    assert not lsdb.update(frame_of(bytes(ospf.OSPFHello(router_id=router_id).serialize())))
    assert lsdb.update(ls_update(network_lsa, stranger, router_lsa("A", without="C")))
    assert withdrawn_ids(lsdb) == ["A--C"]


def test_an_lsa_that_outgrows_a_frame_is_read_from_its_fragments():
    links = [["hub", f"leaf{number}"] for number in range(70)]
    addressing = Addressing(lab_from(topology={"links": links}, strategy="ospf").network)
    lsa = router_lsa("hub", without=["leaf69"], addressing=addressing)
    update = bytes(ospf.OSPFLSUpd(lsas=[lsa]).serialize())
    lsdb = Lsdb(addressing)
    assert not lsdb.update(frame_of(update[:1480], more_fragments=True))
    assert lsdb.update(frame_of(update[1480:], offset=1480))
    assert withdrawn_ids(lsdb) == ["hub--leaf69"]


@given(st.data())
def test_a_damaged_update_withdraws_no_link_of_another_router(data):
    lsdb = Lsdb(ADDRESSING)
    lsdb.update(data.draw(damaged(ls_update(router_lsa("D")))))
    assert set(withdrawn_ids(lsdb)) <= {"C--D", "D--A"}
