"""IPv4 fragments, as the controller gets them."""

import itertools
import struct

from orchestrator.openflow.lsdb import Ipv4Reassembler

DATA = bytes(range(200))


def fragment(start, end, identification=1):
    flags = start // 8 | (0x2000 if end < len(DATA) else 0)
    header = struct.pack("!BxHHHxB10x", 0x45, 20 + end - start, identification, flags, 89)
    return header + DATA[start:end] + b"padding of the frame"


def test_a_datagram_comes_out_with_its_last_missing_fragment_in_any_order():
    for order in itertools.permutations([(0, 80), (80, 160), (160, 200)]):
        reassembly = Ipv4Reassembler()
        with_a_copy = [order[0], *order]
        assert [reassembly.payload(fragment(*part)) for part in with_a_copy] == [b""] * 3 + [DATA]


def test_fragments_of_different_datagrams_are_not_joined():
    reassembly = Ipv4Reassembler()
    assert reassembly.payload(fragment(0, 80, identification=1)) == b""
    assert reassembly.payload(fragment(80, 200, identification=2)) == b""
    assert reassembly.payload(fragment(0, 200, identification=3)) == DATA
    assert reassembly.payload(fragment(80, 200, identification=1)) == DATA
