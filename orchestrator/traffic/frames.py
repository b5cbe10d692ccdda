"""The format of a test packet: Ethernet, IPv4 and UDP headers, then a stamp that identifies it."""

import socket
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from ipaddress import IPv4Network

import numpy as np
from numpy.typing import NDArray

from orchestrator.linux.tc import UNSHAPED_UDP_PORT
from orchestrator.model.offered_load import Flow
from orchestrator.model.traffic_shape import DSCP, FIRST_FLOW_PORT
from orchestrator.traffic.packet_stream import ETH_HLEN, HOST_BITS, PacketBatch

ETH_P_IP = 0x0800
PROBE_PORT = UNSHAPED_UDP_PORT
"""The UDP source port of start-up probes.

It differs from that of data, so a flow's first packets do not hit an entry that a switch has cached
for a probe.
"""

_DISCARD_PORT = 9
_IPV4_HEADER_BYTES = 20
_IPV4_VERSION_IHL = 0x45
_IP_DF = 0x4000
"""The Don't Fragment flag."""
_ECN_BITS = 2
"""The low bits of the TOS byte. The DSCP is above them."""

_STAMP = np.dtype([("run", "u2"), ("flow", "u4"), ("sequence", "i8"), ("sent_ns", "i8")])
HEADERS = np.dtype(
    [
        ("ethernet", "V14"),
        ("version_ihl", "u1"),
        ("tos", "u1"),
        ("total_length", ">u2"),
        ("identification", ">u2"),
        ("flags_offset", ">u2"),
        ("ttl", "u1"),
        ("protocol", "u1"),
        ("checksum", ">u2"),
        ("source", ">u4"),
        ("destination", ">u4"),
        ("source_port", ">u2"),
        ("destination_port", ">u2"),
        ("udp_length", ">u2"),
        ("udp_checksum", ">u2"),
        ("stamp", _STAMP),
    ]
)
"""The start of a test packet. The rest of it is padding."""


@dataclass(frozen=True)
class TesterPort:
    """The tester's port at one node."""

    interface: str
    prefix: IPv4Network
    """The subnet of the hosts that the port emulates."""
    mac: str
    gateway_mac: str


class FrameBuilder:
    """Builds the headers of packets, from a template for each flow.

    Every address is that of a host within a node's own prefix.
    """

    def __init__(
        self, flows: Sequence[Flow], ports: Mapping[str, TesterPort], ttl: int, run_id: int
    ) -> None:
        ethernet_headers = {node: _ethernet_header(port) for node, port in ports.items()}
        prefixes = {node: int(port.prefix.network_address) for node, port in ports.items()}
        self._host_mask = int(next(iter(ports.values())).prefix.hostmask)

        templates = np.zeros(len(flows), HEADERS)
        templates["ethernet"] = [ethernet_headers[flow.source] for flow in flows]
        templates["version_ihl"] = _IPV4_VERSION_IHL
        templates["tos"] = [DSCP[flow.traffic_class] << _ECN_BITS for flow in flows]
        templates["flags_offset"] = _IP_DF
        templates["ttl"] = ttl
        templates["protocol"] = socket.IPPROTO_UDP
        templates["source"] = [prefixes[flow.source] for flow in flows]
        templates["destination"] = [prefixes[flow.target] for flow in flows]
        templates["source_port"] = _DISCARD_PORT
        templates["destination_port"] = [
            FIRST_FLOW_PORT + flow.arrival.number if flow.arrival else _DISCARD_PORT
            for flow in flows
        ]
        templates["stamp"]["run"] = run_id
        templates["stamp"]["flow"] = np.arange(len(flows))
        self._templates = templates

        template_bytes = templates.view(np.uint8).reshape(len(flows), -1)
        ip_headers = template_bytes[:, ETH_HLEN : ETH_HLEN + _IPV4_HEADER_BYTES].copy()
        self._partial_checksums = ip_headers.view(">u2").sum(axis=1, dtype=np.int64)
        """The sum of the 16-bit words of each template's IP header."""

    def build_headers(self, packets: PacketBatch) -> NDArray[np.void]:
        """Return the `HEADERS` of each packet, but for the stamp's sequence number and time."""
        headers = self._templates[packets.flows]
        total_length = packets.frame_bytes - ETH_HLEN
        source_host = (packets.hosts >> HOST_BITS) & self._host_mask
        target_host = packets.hosts & self._host_mask
        headers["total_length"] = total_length
        headers["udp_length"] = total_length - _IPV4_HEADER_BYTES
        headers["source"] = headers["source"] + source_host
        headers["destination"] = headers["destination"] + target_host
        word_sums = (
            self._partial_checksums[packets.flows] + total_length + source_host + target_host
        )
        # One's complement addition is addition modulo 0xFFFF.
        headers["checksum"] = -word_sums % 0xFFFF
        return headers


def _ethernet_header(port: TesterPort) -> bytes:
    addresses = bytes.fromhex(f"{port.gateway_mac}{port.mac}".replace(":", ""))
    return addresses + ETH_P_IP.to_bytes(2)
