import gzip
import struct
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from orchestrator.errors import InputError
from orchestrator.formats import open_capture
from tests.support import wattlab_json
from tests.unit.generators import damaged

ETHERNET = bytes(12) + b"\x08\x00"
LINK_HEADERS = [
    (1, ETHERNET),
    (1, bytes(12) + b"\x88\xa8\0\1\x81\x00\0\2\x08\x00"),
    (101, b""),
    (0, b"\2\0\0\0"),
    (108, b"\0\0\0\2"),
    (113, bytes(14) + b"\x08\x00"),
    (276, b"\x08\x00" + bytes(18)),
]
SNAP = "aaaa03000000 0800"
WIFI_ADDRESSES = "00" * 22
# Each header ends in, or else holds, the `0800`, `21` or `02` that stands for IPv4.
OTHER_LINK_HEADERS = {
    "Cisco HDLC": (104, "0f00 0800"),
    "Cisco HDLC with direction": (205, "01 8f00 0800"),
    "Cisco HDLC called PPP": (50, "0f00 0800"),
    "PPP": (9, "ff03 0021"),
    "PPP without address": (9, "0021"),
    "PPP, compressed": (50, "21"),
    "PPP with direction": (204, "01 ff03 0021"),
    "PPPoE": (51, "1100 0001 0066 0021"),
    "Frame Relay, Cisco": (107, "1841 0800"),
    "Frame Relay, long address": (107, "184001 0800"),
    "FDDI": (10, "50" + "00" * 12 + SNAP),
    "ATM": (100, SNAP),
    "802.11": (105, "0801" + WIFI_ADDRESSES + SNAP),
    "802.11 with QoS and four addresses": (105, "8803" + WIFI_ADDRESSES + "00" * 8 + SNAP),
    "802.11 with HT control": (105, "8881" + WIFI_ADDRESSES + "00" * 6 + SNAP),
    "radiotap, padded": (127, "0000 0800 00000000 8801" + WIFI_ADDRESSES + "00" * 4 + SNAP),
    "PPI": (192, "0000 0800 01000000" + "00" * 12 + "0800"),
    "IPsec": (109, "00000002" + "00" * 8),
    "pflog": (117, "3d02" + "00" * 62),
    "NFLOG, little-endian": (239, "02000000 0500 0a00 00000000 1800 0900"),
    "NFLOG, big-endian": (239, "02000000 0005 000a 00000000 0018 0009"),
    "ERF Ethernet": (197, "00" * 8 + "02" + "00" * 7 + "0000" + "00" * 12 + "0800"),
    "ERF SONET, extended": (197, "00" * 8 + "81" + "00" * 7 + "80" + "00" * 15 + "ff03 0021"),
}
EPOCH_S = 1_700_000_000


def ip(length=100, source=1, destination=2, dscp=0):
    return struct.pack("!BBH8xII", 0x45, dscp << 2, length, source, destination)


def pcap(frames, link_type=1, order="<", nano=False):
    """`frames` are microseconds and bytes. Each was 1,000 bytes on the wire."""
    magic, scale = (0xA1B23C4D, 1000) if nano else (0xA1B2C3D4, 1)
    return struct.pack(order + "IHH8xII", magic, 2, 4, 65535, link_type) + b"".join(
        struct.pack(order + "4I", EPOCH_S + us // 10**6, us % 10**6 * scale, len(f), 1000) + f
        for us, f in frames
    )


def block(kind, body, order="<"):
    body += bytes(-len(body) % 4)
    size = struct.pack(order + "I", len(body) + 12)
    return struct.pack(order + "I", kind) + size + body + size


def pcapng(frames, link_type=1, order="<", nano=False):
    """One section, whose packets are on the second interface."""
    options = struct.pack(order + "HHB3x", 9, 1, 9) if nano else b""
    blocks = [
        (0x0A0D0D0A, struct.pack(order + "IHHq", 0x1A2B3C4D, 1, 0, -1)),
        (1, struct.pack(order + "H2xI", 101, 0)),
        (1, struct.pack(order + "H2xI", link_type, 0) + options),
    ]
    for us, frame in frames:
        ticks = divmod((EPOCH_S * 10**6 + us) * (1000 if nano else 1), 2**32)
        blocks.append((6, struct.pack(order + "5I", 1, *ticks, len(frame), 1000) + frame))
    return b"".join(block(kind, body, order) for kind, body in blocks)


def opened(content):
    Path("c").write_bytes(content)
    return open_capture(Path("c"))


def packets(capture):
    return np.concatenate(list(capture.chunks()))


def steady(count):
    return [(1000 * i, ETHERNET + ip(source=i)) for i in range(count)]


ADDRESSES = st.integers(0, 2**32 - 1)
FIELDS = st.tuples(ADDRESSES, ADDRESSES, st.integers(20, 65535), st.integers(0, 63))


@pytest.mark.parametrize("write", [pcap, pcapng])
@settings(max_examples=40)
@given(
    sent=st.lists(FIELDS, min_size=1, max_size=4),
    link=st.sampled_from(LINK_HEADERS),
    order=st.sampled_from("<>"),
    nano=st.booleans(),
    pack=st.sampled_from([bytes, gzip.compress]),
)
def test_written_packets_are_read_back(write, sent, link, order, nano, pack):
    frames = [(700_001 * i, link[1] + ip(n, a, b, d)) for i, (a, b, n, d) in enumerate(sent)]
    capture = opened(pack(write(frames, link[0], order, nano)))
    read = packets(capture)
    assert [row[1:] for row in read.tolist()] == sent
    assert read["time_s"] == pytest.approx([us / 1e6 for us, _ in frames], abs=1e-9)
    assert (capture.ip_bytes, capture.notes) == (sum(row[2] for row in sent), ())


@pytest.mark.parametrize("name", OTHER_LINK_HEADERS)
def test_ipv4_is_found_behind_each_link_header_and_other_protocols_are_not(name):
    link_type, header = OTHER_LINK_HEADERS[name]
    marker = next(marker for marker in ("0800", "21", "02") if marker in header)
    before, _, after = header.rpartition(marker)
    other_protocol = before + {"0800": "86dd", "21": "57", "02": "18"}[marker] + after
    frames = [
        bytes.fromhex(header) + ip(source=7),
        bytes.fromhex(other_protocol) + ip(),
        bytes.fromhex(header),
        bytes.fromhex(header) + ip(source=9),
    ]
    capture = opened(pcap(enumerate(frames), link_type))
    assert (packets(capture)["source"].tolist(), capture.skipped) == ([7, 9], 2)


@pytest.mark.parametrize(("link_type", "header"), [(107, "1841 03cc"), (106, SNAP), (106, "")])
def test_link_types_with_a_second_encapsulation(link_type, header):
    assert opened(pcap([(0, bytes.fromhex(header) + ip())], link_type)).ip_bytes == 100


def test_encrypted_and_management_frames_of_wifi_are_skipped():
    frames = [bytes.fromhex(c + WIFI_ADDRESSES + SNAP) + ip() for c in ("0841", "8000", "0801")]
    capture = opened(pcap(enumerate(frames), 105))
    assert (capture.packets, capture.skipped) == (1, 2)


@settings(max_examples=60)
@given(data=st.data(), link=st.sampled_from(list(OTHER_LINK_HEADERS.values())))
def test_a_damaged_link_header_costs_only_its_own_packet(data, link):
    frame = bytes.fromhex(link[1]) + ip(source=7)
    capture = opened(pcap([(0, data.draw(damaged(frame))), (1, frame)], link[0]))
    assert capture.packets + capture.skipped == 2
    assert packets(capture)["source"][-1] == 7


def test_sections_differ_in_byte_order_and_simple_blocks_have_no_time():
    second = pcapng([(2_000_000, ip())], 101, ">", nano=True)
    simple = block(3, struct.pack(">I", 20) + ip(20), ">")
    assert packets(opened(pcapng(steady(1)) + second + simple))["time_s"].tolist() == [0, 2, 2]


def test_non_ip_truncated_and_reordered_packets_are_counted():
    arp, short = bytes(12) + b"\x08\x06" + bytes(28), ETHERNET + ip()[:10]
    frames = [(0, arp), (10, ETHERNET + ip()), (30, ETHERNET + ip(0)), (20, ETHERNET + ip())]
    capture = opened(pcap([*frames, (40, short)]))
    assert (capture.packets, capture.skipped, len(capture.notes)) == (3, 2, 3)
    assert packets(capture)["ip_bytes"].tolist() == [100, 986, 100]
    assert packets(capture)["time_s"] == pytest.approx([0, 20e-6, 20e-6])


@pytest.mark.parametrize("write", [pcap, pcapng])
@pytest.mark.parametrize(
    "cut", [lambda c: c[:-5], lambda c: gzip.compress(c)[:-60], lambda c: c + bytes(4096)]
)
def test_a_cut_off_file_is_read_up_to_the_cut(write, cut):
    capture = opened(cut(write(steady(500))))
    assert 450 < capture.packets == len(packets(capture))
    assert "cut off" in capture.notes[-1]


def test_memory_does_not_grow_with_the_file():
    def peak_bytes(count):
        Path("c").write_bytes(pcap([(i, ETHERNET + ip() + bytes(900)) for i in range(count)]))
        tracemalloc.start()
        assert sum(map(len, open_capture(Path("c")).chunks())) == count
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    assert peak_bytes(3000) * 1.3 > peak_bytes(12_000)


def test_packets_written_later_are_left_out():
    capture = opened(pcap(steady(3)))
    Path("c").write_bytes(pcap(steady(5)))
    assert len(packets(capture)) == 3


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (pcap([]), "no IPv4 packet"),
        (pcap(steady(2), link_type=187), "Link type 187"),
        (pcap(steady(1)) + b"\xff" * 40, "byte 74: a packet cannot have"),
        (b"source,target\n", "not a capture"),
        (b"snoop\0\0\0\0\0\0\2\0\0\0\4", "a snoop capture.*editcap"),
    ],
    ids=["empty", "bluetooth", "damaged", "text", "snoop"],
)
def test_refusals_name_the_cause(content, message):
    with pytest.raises(InputError, match=message):
        opened(content)


@given(content=st.one_of(damaged(pcap(steady(4))), damaged(pcapng(steady(4), nano=True))))
def test_a_damaged_capture_is_read_soundly_or_refused_by_name(content):
    try:
        times_s = packets(opened(content))["time_s"]
    except InputError as error:
        message = str(error)
    else:
        assert times_s[0] == 0
        assert (np.diff(times_s) >= 0).all()
        return
    assert message.startswith(("c:", "c, byte"))


def test_inspect_shows_the_figures():
    Path("c").write_bytes(pcap(steady(3)))
    shown = wattlab_json("inspect", "c")
    assert (shown["packets"], shown["ip_bytes"], shown["span_s"]) == (3, 300, pytest.approx(0.002))
