"""Energy-efficient Ethernet ports, packet by packet. The loop is compiled by Numba.

A port whose queues are empty starts to sleep at once. A packet that comes then waits until the
port has fallen asleep and woken again. Marked packets go first, but interrupt nothing.
"""

import math
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from orchestrator.results.flow_stats import BIN_RATIO, DELAY_BINS, SHORTEST_DELAY_S

DELIVER, NO_ROUTE = -1, -2

PACKET = np.dtype([("sent_s", "f8"), ("stream", "i4"), ("bytes", "i4")])
PORT = np.dtype(
    [
        ("far_node", "i8"),
        ("byte_s", "f8"),
        ("is_dead", "i8"),
        ("free_s", "f8"),  # When it has sent its packet, or woken. Infinite while it rests.
        ("dozed_s", "f8"),  # When it last ran out of packets.
        ("sent_s", "f8"),  # These three are of the packet on the wire.
        ("stream", "i8"),
        ("bytes", "i8"),
        ("first", "i8", 2),  # The priority queue, and the other.
        ("waiting", "i8", 2),
        ("napped_s", "f8"),  # These are summed until they are read.
        ("packets_out", "i8"),
        ("bytes_out", "i8"),
        ("overflowed", "i8"),
    ],
    align=True,
)
FLOW = np.dtype(
    [
        ("source", "i8"),
        ("queue", "i8"),
        ("class", "i8"),
        ("delivered", "i8"),
        ("lost", "i8"),
        ("stranded", "i8"),
        ("unrouted", "i8"),  # Those of the stranded that met no rule.
        ("last_loss_s", "f8"),
        ("delay_sum_s", "f8"),
        ("delay_max_s", "f8"),
        ("propagation_sum_s", "f8"),
        ("first_sent_s", "f8"),  # Negative until it has sent a packet.
        ("setup_s", "f8"),  # 0 until a packet has arrived.
    ]
)
_BINS_PER_E = 1 / math.log(BIN_RATIO)


@numba.njit(cache=True, nogil=True)  # type: ignore[untyped-decorator,unused-ignore]
def run(
    times_s: NDArray[np.float64],
    streams: NDArray[np.int64],
    sizes: NDArray[np.int64],
    span_s: tuple[float, float],
    naps_s: tuple[float, float],
    key_bits: int,
    exits: NDArray[np.int32],
    counted: NDArray[np.int64],
    propagation_s: NDArray[np.float64],
    ports: Any,
    queues: Any,
    flows: Any,
    delays: NDArray[np.int64],
) -> None:
    """Takes in the packets, and works on until the end of `span_s`.

    A stream is a flow's number followed by `key_bits` of address. `exits` has the arc for each
    node and stream, and `counted` gains the bytes. `naps_s` are the times to sleep and to wake.
    `propagation_s` is that of each stream's path, and is added as a packet arrives.
    """
    sleep_s, wake_s = naps_s
    room, taken = queues.shape[2], 0
    while True:
        arc, now_s = -1, times_s[taken] if taken < len(times_s) else span_s[1]
        for candidate in range(len(ports)):
            if ports[candidate].free_s < now_s:
                arc, now_s = candidate, ports[candidate].free_s
        if arc >= 0:
            port = ports[arc]
            node, sent_s, stream, size = port.far_node, port.sent_s, port.stream, port.bytes
            port.packets_out += size > 0
            port.bytes_out += size
            queue = 0 if port.waiting[0] else 1
            if port.waiting[queue]:
                packet = queues[arc, queue, port.first[queue]]
                port.first[queue] = port.first[queue] + 1 if port.first[queue] + 1 < room else 0
                port.waiting[queue] -= 1
                port.sent_s, port.stream, port.bytes = packet.sent_s, packet.stream, packet.bytes
                port.free_s = now_s + packet.bytes * port.byte_s
            else:
                port.free_s, port.dozed_s, port.bytes = np.inf, now_s, 0
            if not size:
                continue
        elif taken < len(times_s):
            sent_s, stream, size = now_s, streams[taken], sizes[taken]
            node = flows[stream >> key_bits].source
            if flows[stream >> key_bits].first_sent_s < 0:
                flows[stream >> key_bits].first_sent_s = now_s
            taken += 1
        else:
            break

        flow, arc = flows[stream >> key_bits], exits[node, stream]
        counted[node, stream] += size
        if arc == DELIVER:
            delay_s = max(now_s - sent_s + propagation_s[stream], SHORTEST_DELAY_S)
            if not flow.setup_s:
                flow.setup_s = sent_s - flow.first_sent_s + delay_s
            flow.propagation_sum_s += propagation_s[stream]
            flow.delivered += 1
            flow.delay_sum_s += delay_s
            flow.delay_max_s = max(flow.delay_max_s, delay_s)
            step = int(math.log(delay_s / SHORTEST_DELAY_S) * _BINS_PER_E)
            delays[flow["class"], min(step, DELAY_BINS - 1)] += 1
            continue
        if arc == NO_ROUTE or ports[arc].is_dead:
            flow.stranded += 1
            flow.unrouted += arc == NO_ROUTE
        elif ports[arc].waiting[flow.queue] == room:
            ports[arc].overflowed += 1
        else:
            port = ports[arc]
            place = port.first[flow.queue] + port.waiting[flow.queue]
            packet = queues[arc, flow.queue, place if place < room else place - room]
            packet.sent_s, packet.stream, packet.bytes = sent_s, stream, size
            port.waiting[flow.queue] += 1
            if port.free_s == np.inf:
                port.napped_s += max(0.0, now_s - max(port.dozed_s + sleep_s, span_s[0]))
                port.free_s = max(now_s, port.dozed_s + sleep_s) + wake_s
            continue
        flow.lost += 1
        flow.last_loss_s = now_s

    for port in ports:
        if port.free_s == np.inf:
            port.napped_s += max(0.0, span_s[1] - max(port.dozed_s + sleep_s, span_s[0]))


def new_ports(far_nodes: list[int], capacities_bps: list[float]) -> Any:
    ports = np.zeros(len(far_nodes), PORT)
    ports["far_node"], ports["byte_s"] = far_nodes, 8 / np.array(capacities_bps)
    ports["free_s"], ports["dozed_s"] = np.inf, -1.0
    return ports
