"""The test packet: Ethernet, IPv4 and UDP, then a stamp that says which packet it is."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from ipaddress import IPv4Network

import numpy as np
from numpy.typing import NDArray

from orchestrator.model.offered_load import Flow
from orchestrator.model.traffic_shape import DSCP, FIRST_FLOW_PORT
from orchestrator.traffic.packet_stream import PacketBatch

UDP_PORT = 9  # discard
PROBE_PORT = 10
"""Probes come from a port of their own, so the way that a switch has cached for them is not taken
by a flow's first packets."""
STAMP = np.dtype([("run", "u2"), ("flow", "u4"), ("sequence", "i8"), ("sent_ns", "i8")])
HEAD = np.dtype(
    [
        ("ethernet", "V14"),
        ("version_and_class", ">u2"),
        ("ip_bytes", ">u2"),
        ("identification", ">u2"),
        ("fragment", ">u2"),
        ("ttl", "u1"),
        ("protocol", "u1"),
        ("checksum", ">u2"),
        ("source", ">u4"),
        ("target", ">u4"),
        ("source_port", ">u2"),
        ("target_port", ">u2"),
        ("udp_bytes", ">u2"),
        ("udp_checksum", ">u2"),
        ("stamp", STAMP),
    ]
)


@dataclass(frozen=True)
class TesterPort:
    """The tester's port at one node."""

    interface: str
    prefix: IPv4Network
    mac: str
    gateway_mac: str


class FrameBuilder:
    """Fills in the heads of packets. Every address is a host within a node's own prefix."""

    def __init__(
        self, flows: Sequence[Flow], ports: Mapping[str, TesterPort], ttl: int, run: int
    ) -> None:
        self._heads = heads = np.zeros(len(flows), HEAD)
        macs = {
            n: bytes.fromhex(f"{p.gateway_mac}{p.mac}0800".replace(":", ""))
            for n, p in ports.items()
        }
        prefixes = {node: int(port.prefix.network_address) for node, port in ports.items()}
        self._host_mask = int(next(iter(ports.values())).prefix.hostmask)
        heads["ethernet"] = [macs[flow.source] for flow in flows]
        heads["version_and_class"] = [0x4500 | DSCP[flow.traffic_class] << 2 for flow in flows]
        heads["fragment"], heads["ttl"], heads["protocol"] = 0x4000, ttl, 17
        heads["source"] = [prefixes[flow.source] for flow in flows]
        heads["target"] = [prefixes[flow.target] for flow in flows]
        heads["source_port"] = UDP_PORT
        heads["target_port"] = [
            FIRST_FLOW_PORT + flow.arrival.number if flow.arrival else UDP_PORT for flow in flows
        ]
        heads["stamp"]["run"], heads["stamp"]["flow"] = run, np.arange(len(flows))
        ip_headers = heads.view(np.uint8).reshape(len(flows), -1)[:, 14:34].copy()
        self._sums = ip_headers.view(">u2").sum(axis=1, dtype=np.int64)

    def heads(self, packets: PacketBatch) -> NDArray[np.void]:
        heads = self._heads[packets.flows]
        ip_bytes = packets.frame_bytes - 14
        source, target = packets.hosts >> 8 & self._host_mask, packets.hosts & self._host_mask
        heads["ip_bytes"], heads["udp_bytes"] = ip_bytes, ip_bytes - 20
        heads["source"] = heads["source"] + source
        heads["target"] = heads["target"] + target
        heads["checksum"] = -(self._sums[packets.flows] + ip_bytes + source + target) % 0xFFFF
        return heads
