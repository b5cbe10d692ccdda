"""Finds where IPv4 starts in the frames of each link type, a whole batch at a time with NumPy.

A read past a frame's end gives a meaningless value. The caller discards such frames by their
captured length.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

Bytes = NDArray[np.uint8]
Integers = NDArray[np.int64]
_Payloads = tuple[Integers, NDArray[np.bool_]]
"""The offset of each frame's payload in the batch, and whether that payload may be IPv4."""
_Decoder = Callable[[Bytes, Integers], _Payloads]

_IPV4_ETHERTYPE = 0x0800
_VLAN_ETHERTYPES = (0x8100, 0x88A8, 0x9100)
_VLAN_TAG_BYTES = 4
_VLAN_TCI_BYTES = 2
_MAX_VLAN_TAGS = 8
_AF_INET = 2
_CISCO_HDLC_ADDRESSES = (0x0F, 0x8F)
_PPP_ADDRESS_AND_CONTROL = 0xFF03
_PPP_IPV4 = 0x21
_FRAME_RELAY_CONTROL_AND_IPV4 = 0x03CC
# An LLC header, and the zero OUI that says an EtherType follows.
_LLC_SNAP = 0xAAAA03_000000
_LLC_SNAP_BYTES = 6
_NFLOG_PAYLOAD = 9
_MAX_NFLOG_ATTRIBUTES = 32
_ERF_HEADER_BYTES = 16
_ERF_TYPE_OFFSET = 8
_ERF_EXTENSION_BYTES = 8
_ERF_MORE_FLAG = 0x80
_MAX_ERF_EXTENSIONS = 16


def find_payloads(raw: Bytes, frame_offset: Integers, link_type: Integers) -> _Payloads:
    """Return the offset of each frame's payload, and whether that may be IPv4."""
    return _decode_by_type(raw, frame_offset, link_type, DECODERS)


def read_big_endian(raw: Bytes, offsets: Integers, size: int) -> Integers:
    """Read an unsigned integer of `size` bytes at each offset."""
    values = np.zeros_like(offsets)
    for index in range(size):
        values = (values << 8) | raw.take(offsets + index, mode="clip")
    return values


def _read_little_endian_16(raw: Bytes, offsets: Integers) -> Integers:
    return read_big_endian(raw, offsets, 1) | read_big_endian(raw, offsets + 1, 1) << 8


def _align_to_4(sizes: Integers) -> Integers:
    return (sizes + 3) & ~3


def _decode_by_type(
    raw: Bytes, start: Integers, types: Integers, decoders: dict[int, _Decoder]
) -> _Payloads:
    payload = start.copy()
    may_be_ipv4 = np.zeros(len(start), np.bool_)
    for present in decoders.keys() & np.unique(types).tolist():
        matches = types == present
        payload[matches], may_be_ipv4[matches] = decoders[present](raw, start[matches])
    return payload, may_be_ipv4


def _either(first: _Payloads, second: _Payloads) -> _Payloads:
    """Take the first reading of each frame if it finds IPv4, and else the second."""
    return np.where(first[1], first[0], second[0]), first[1] | second[1]


def _after(header_bytes: int, decoder: _Decoder) -> _Decoder:
    return lambda raw, start: decoder(raw, start + header_bytes)


def _raw_ip(raw: Bytes, start: Integers) -> _Payloads:
    return start, np.ones(len(start), np.bool_)


def _with_ethertype(raw: Bytes, start: Integers, type_offset: int, length: int) -> _Payloads:
    ethertype = read_big_endian(raw, start + type_offset, 2)
    payload = start + length
    for _ in range(_MAX_VLAN_TAGS):
        is_tagged = np.isin(ethertype, _VLAN_ETHERTYPES)
        if not is_tagged.any():
            break
        ethertype[is_tagged] = read_big_endian(raw, payload[is_tagged] + _VLAN_TCI_BYTES, 2)
        payload[is_tagged] += _VLAN_TAG_BYTES
    return payload, ethertype == _IPV4_ETHERTYPE


_ethernet = partial(_with_ethertype, type_offset=12, length=14)
_cisco_hdlc = partial(_with_ethertype, type_offset=2, length=4)


def _address_family(raw: Bytes, start: Integers, length: int) -> _Payloads:
    """Decode a header that starts with the address family, in either byte order."""
    return start + length, np.isin(read_big_endian(raw, start, 4), (_AF_INET, _AF_INET << 24))


def _ppp(raw: Bytes, start: Integers) -> _Payloads:
    """Decode PPP, whose address and control bytes, and protocol's first byte, may be left out."""
    protocol = start + 2 * (read_big_endian(raw, start, 2) == _PPP_ADDRESS_AND_CONTROL)
    protocol += read_big_endian(raw, protocol, 1) == 0
    return protocol + 1, read_big_endian(raw, protocol, 1) == _PPP_IPV4


def _serial(raw: Bytes, start: Integers) -> _Payloads:
    """Decode a serial or SONET line, which carries PPP or Cisco HDLC."""
    payload, is_ipv4 = _cisco_hdlc(raw, start)
    is_ipv4 &= np.isin(read_big_endian(raw, start, 1), _CISCO_HDLC_ADDRESSES)
    return _either((payload, is_ipv4), _ppp(raw, start))


def _frame_relay(raw: Bytes, start: Integers) -> _Payloads:
    """Decode an address, followed by RFC 2427's header or by Cisco's EtherType."""
    # An address has two to four bytes, and only the last one is odd.
    address_end = start + 2
    for _ in range(2):
        address_end += read_big_endian(raw, address_end - 1, 1) & 1 == 0
    protocol = read_big_endian(raw, address_end, 2)
    return address_end + 2, np.isin(protocol, (_FRAME_RELAY_CONTROL_AND_IPV4, _IPV4_ETHERTYPE))


def _llc_snap(raw: Bytes, start: Integers) -> _Payloads:
    payload, is_ipv4 = _with_ethertype(raw, start, _LLC_SNAP_BYTES, _LLC_SNAP_BYTES + 2)
    return payload, is_ipv4 & (read_big_endian(raw, start, _LLC_SNAP_BYTES) == _LLC_SNAP)


def _classical_ip(raw: Bytes, start: Integers) -> _Payloads:
    return _either(_llc_snap(raw, start), _raw_ip(raw, start))


def _wifi(raw: Bytes, start: Integers) -> _Payloads:
    """Decode the data frames of 802.11 that are not encrypted."""
    kind = read_big_endian(raw, start, 1)
    flags = read_big_endian(raw, start + 1, 1)
    is_plain_data = (kind & 0x4F == 0x08) & (flags & 0x40 == 0)
    has_fourth_address = flags & 0x03 == 0x03
    has_qos = kind & 0x80 != 0
    has_ht_control = has_qos & (flags & 0x80 != 0)
    length = 24 + 6 * has_fourth_address + 2 * has_qos + 4 * has_ht_control
    # Some drivers pad the header.
    payload, is_ipv4 = _either(
        _llc_snap(raw, start + length), _llc_snap(raw, start + _align_to_4(length))
    )
    return payload, is_ipv4 & is_plain_data


def _radiotap(raw: Bytes, start: Integers) -> _Payloads:
    return _wifi(raw, start + _read_little_endian_16(raw, start + 2))


def _per_packet_information(raw: Bytes, start: Integers) -> _Payloads:
    frame = start + _read_little_endian_16(raw, start + 2)
    link_type = _read_little_endian_16(raw, start + 4)
    return _decode_by_type(raw, frame, link_type, {1: _ethernet, 105: _wifi})


def _pflog(raw: Bytes, start: Integers) -> _Payloads:
    length = _align_to_4(read_big_endian(raw, start, 1))
    return start + length, read_big_endian(raw, start + 1, 1) == _AF_INET


def _nflog(raw: Bytes, start: Integers) -> _Payloads:
    """Decode Netfilter's log, a list of attributes of which one holds the packet."""
    attribute = start + 4
    # Lengths and types are in the byte order of the capturing host. A type is below 256.
    is_big_endian = read_big_endian(raw, attribute + 2, 1) == 0

    def read_16(offsets: Integers) -> Integers:
        big, little = read_big_endian(raw, offsets, 2), _read_little_endian_16(raw, offsets)
        return np.where(is_big_endian, big, little)

    for _ in range(_MAX_NFLOG_ATTRIBUTES):
        is_payload = read_16(attribute + 2) == _NFLOG_PAYLOAD
        if is_payload.all():
            break
        attribute = np.where(is_payload, attribute, attribute + _align_to_4(read_16(attribute)))
    return attribute + 4, is_payload & (read_big_endian(raw, start, 1) == _AF_INET)


_ERF_DECODERS: dict[int, _Decoder] = {
    **dict.fromkeys((1, 10, 15, 17), _serial),
    **dict.fromkeys((2, 11, 16, 20), _after(2, _ethernet)),
    22: _raw_ip,
}


def _erf(raw: Bytes, start: Integers) -> _Payloads:
    """Decode the records of Endace's capture cards."""
    record_type = read_big_endian(raw, start + _ERF_TYPE_OFFSET, 1)
    frame = start + _ERF_HEADER_BYTES
    has_extension = record_type & _ERF_MORE_FLAG != 0
    for _ in range(_MAX_ERF_EXTENSIONS):
        if not has_extension.any():
            break
        has_another = read_big_endian(raw, frame, 1) & _ERF_MORE_FLAG != 0
        frame += _ERF_EXTENSION_BYTES * has_extension
        has_extension &= has_another
    return _decode_by_type(raw, frame, record_type & ~_ERF_MORE_FLAG, _ERF_DECODERS)


DECODERS: dict[int, _Decoder] = {
    **dict.fromkeys((0, 108), partial(_address_family, length=4)),  # Loopback
    **dict.fromkeys((12, 14, 101, 228, 229), _raw_ip),
    1: _ethernet,
    9: _serial,  # PPP
    10: _after(13, _llc_snap),  # FDDI
    50: _serial,  # PPP in HDLC framing
    51: _after(6, _ppp),  # PPPoE without its Ethernet header
    100: _llc_snap,  # ATM, RFC 1483
    104: _cisco_hdlc,
    105: _wifi,
    106: _classical_ip,  # Linux's IP over ATM
    107: _frame_relay,
    109: partial(_address_family, length=12),  # OpenBSD's IPsec interface
    113: partial(_with_ethertype, type_offset=14, length=16),  # Linux cooked v1
    117: _pflog,
    127: _radiotap,
    192: _per_packet_information,
    197: _erf,
    204: _after(1, _serial),  # PPP, after a byte for the direction
    205: _after(1, _cisco_hdlc),  # Likewise
    239: _nflog,
    276: partial(_with_ethertype, type_offset=0, length=20),  # Linux cooked v2
}
"""The decoder of each link type, by libpcap's LINKTYPE or DLT number."""
