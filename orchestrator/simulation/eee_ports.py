"""Simulates Energy-Efficient Ethernet ports packet by packet, in a loop that Numba compiles.

A port starts to enter low-power idle (LPI) as soon as its queues are empty. A packet that arrives
after that waits until the port has entered LPI and woken again. Marked packets have strict
priority, without pre-emption.
"""

import math
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from orchestrator.results.flow_stats import DELAY_BIN_RATIO, DELAY_BINS, MIN_DELAY_S

# These take the place of an arc index in the forwarding table.
DELIVER = -1
NO_ROUTE = -2
LINK_DOWN = -3

QUEUES = 2
PRIORITY_QUEUE = 0
NORMAL_QUEUE = 1

PACKET_DTYPE = np.dtype([("sent_s", "f8"), ("stream", "i4"), ("bytes", "i4")])
_PORT_DTYPE = np.dtype(
    [
        ("far_node", "i8"),
        ("s_per_byte", "f8"),
        ("is_down", "i8"),
        ("busy_until_s", "f8"),  # When it finishes sending or waking. Infinite while it is idle.
        ("idle_since_s", "f8"),  # When it last ran out of packets.
        # The packet that is being sent. If `bytes` is 0, there is none.
        ("sent_s", "f8"),
        ("stream", "i8"),
        ("bytes", "i8"),
        # The position of the first packet in each queue's ring buffer, and the number of packets.
        ("head", "i8", QUEUES),
        ("backlog", "i8", QUEUES),
        # Counters, which the caller resets when it reads them.
        ("lpi_s", "f8"),  # The time spent in LPI.
        ("packets_out", "i8"),
        ("bytes_out", "i8"),
        ("overflowed", "i8"),
    ],
    align=True,
)
FLOW_DTYPE = np.dtype(
    [
        ("source", "i8"),
        ("queue", "i8"),
        ("class", "i8"),
        ("delivered", "i8"),
        ("lost", "i8"),  # All drops: the next two kinds, and those at full queues.
        ("link_down_drops", "i8"),
        ("no_route_drops", "i8"),
        ("last_loss_s", "f8"),
        ("delay_sum_s", "f8"),
        ("delay_max_s", "f8"),
        ("propagation_sum_s", "f8"),
        ("first_sent_s", "f8"),  # Negative until the flow has sent a packet.
        ("setup_s", "f8"),  # 0 until a packet has arrived.
    ]
)
_BINS_PER_LOG_UNIT = 1 / math.log(DELAY_BIN_RATIO)


@numba.njit(cache=True, nogil=True)  # type: ignore[untyped-decorator,unused-ignore]
def forward_packets(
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
    """Inject a batch of packets, and forward packets until the end of `span_s`.

    `times_s`, `streams` and `sizes` describe the packets. A stream's number is its flow's index
    followed by `key_bits` of address. `lpi_times_s` are the times to enter and to leave LPI.
    `next_arcs` is the forwarding table by node and stream, and `byte_counters` has the same shape.
    `propagation_s` is the delay of each stream's path, which is added when a packet is delivered.

    The byte counters, ports, queues, flows and the histogram `delays` are updated in place.
    """
    sleep_s, wake_s = naps_s
    buffer_packets = queues.shape[2]
    injected = 0
    while True:
        # The next event is a port that finishes sending or waking, or else a new packet.
        arc = -1
        now_s = times_s[injected] if injected < len(times_s) else span_s[1]
        for candidate in range(len(ports)):
            if ports[candidate].busy_until_s < now_s:
                arc = candidate
                now_s = ports[candidate].busy_until_s
        if arc >= 0:
            # The port's packet reaches the far node, and the port starts on its next packet.
            port = ports[arc]
            node = port.far_node
            sent_s, stream, size = port.sent_s, port.stream, port.bytes
            port.packets_out += size > 0
            port.bytes_out += size
            queue = PRIORITY_QUEUE if port.backlog[PRIORITY_QUEUE] else NORMAL_QUEUE
            if port.backlog[queue]:
                head = port.head[queue]
                packet = queues[arc, queue, head]
                port.head[queue] = head + 1 if head + 1 < buffer_packets else 0
                port.backlog[queue] -= 1
                port.sent_s, port.stream, port.bytes = packet.sent_s, packet.stream, packet.bytes
                port.busy_until_s = now_s + packet.bytes * port.s_per_byte
            else:
                port.busy_until_s = np.inf
                port.idle_since_s = now_s
                port.bytes = 0
            if not size:
                # The port was waking, not sending.
                continue
        elif injected < len(times_s):
            sent_s, stream, size = now_s, streams[injected], sizes[injected]
            node = flows[stream >> key_bits].source
            if flows[stream >> key_bits].first_sent_s < 0:
                flows[stream >> key_bits].first_sent_s = now_s
            injected += 1
        else:
            break

        # The packet is now at `node`, which delivers, drops or queues it.
        flow = flows[stream >> key_bits]
        arc = exits[node, stream]
        counted[node, stream] += size
        if arc == DELIVER:
            delay_s = max(now_s - sent_s + propagation_s[stream], MIN_DELAY_S)
            if not flow.setup_s:
                flow.setup_s = sent_s - flow.first_sent_s + delay_s
            flow.propagation_sum_s += propagation_s[stream]
            flow.delivered += 1
            flow.delay_sum_s += delay_s
            flow.delay_max_s = max(flow.delay_max_s, delay_s)
            delay_bin = int(math.log(delay_s / MIN_DELAY_S) * _BINS_PER_LOG_UNIT)
            delays[flow["class"], min(delay_bin, DELAY_BINS - 1)] += 1
            continue
        if arc == NO_ROUTE:
            flow.no_route_drops += 1
        elif arc == LINK_DOWN or ports[arc].is_down:
            flow.link_down_drops += 1
        elif ports[arc].backlog[flow.queue] == buffer_packets:
            ports[arc].overflowed += 1
        else:
            port = ports[arc]
            tail = port.head[flow.queue] + port.backlog[flow.queue]
            if tail >= buffer_packets:
                tail -= buffer_packets
            packet = queues[arc, flow.queue, tail]
            packet.sent_s, packet.stream, packet.bytes = sent_s, stream, size
            port.backlog[flow.queue] += 1
            if port.busy_until_s == np.inf:
                lpi_start_s = port.idle_since_s + sleep_s
                port.lpi_s += max(0.0, now_s - max(lpi_start_s, span_s[0]))
                port.busy_until_s = max(now_s, lpi_start_s) + wake_s
            continue
        flow.lost += 1
        flow.last_loss_s = now_s

    # Count the LPI time of the ports that are still idle at the end of the span.
    for port in ports:
        if port.busy_until_s == np.inf:
            port.lpi_s += max(0.0, span_s[1] - max(port.idle_since_s + sleep_s, span_s[0]))


def new_ports(far_nodes: list[int], capacities_bps: list[float]) -> Any:
    """Return an array of ports that are already in LPI at time 0."""
    ports = np.zeros(len(far_nodes), _PORT_DTYPE)
    ports["far_node"] = far_nodes
    ports["s_per_byte"] = 8 / np.array(capacities_bps)
    ports["busy_until_s"] = np.inf
    ports["idle_since_s"] = -1.0
    return ports
