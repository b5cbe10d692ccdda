"""Compare the packet simulator's compiled loop with plain Python, and measure its peak memory.

Run `python benchmarks/bundles.py`. Times are CPU seconds, the best of three runs, and exclude
compilation.
"""

import math
import subprocess
import sys
import tempfile
import time
from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from orchestrator.results.flow_stats import DELAY_BIN_RATIO, DELAY_BINS, MIN_DELAY_S
from orchestrator.simulation import eee_ports

MEMBERS, CAPACITY_BPS, KEY_BITS = 5, 10e9, 8
SLEEP_S, WAKE_S = 2.88e-6, 4.48e-6
STREAMS = 2 << KEY_BITS
"""Flow 0 is marked EF, and flow 1 is best effort. Both go from node 0 to node 1."""
_PACKETS = 1_000_000
_PRINT_PEAK_RSS = (
    "import resource, subprocess, sys;"
    "done = subprocess.run(sys.argv[1:], capture_output=True);"
    "assert done.returncode == 0, done.stderr;"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


class Trace(NamedTuple):
    times_s: np.ndarray
    streams: np.ndarray
    sizes: np.ndarray
    members: np.ndarray
    """The bundle member that carries each stream."""
    buffer: int


class Totals(NamedTuple):
    """Four counters per port, four per flow, delay bins per class, bytes per node and stream."""

    lpi_s: list[float]
    packets_out: list[int]
    bytes_out: list[int]
    overflowed: list[int]
    delivered: list[int]
    lost: list[int]
    delay_sum_s: list[float]
    delay_max_s: list[float]
    delays: list[list[int]]
    counted: list[list[int]]


def seeded_trace(seed: int, packets: int, rate_bps: float, buffer: int = 10_000) -> Trace:
    """Return Poisson arrivals of mixed sizes, 5% of them marked EF, on all members but one."""
    rng = np.random.default_rng(seed)
    sizes = rng.choice([64, 576, 1500], packets, p=[0.2, 0.1, 0.7])
    times_s = rng.exponential(8 * sizes.mean() / rate_bps, packets).cumsum()
    flows = (rng.random(packets) > 0.05).astype(np.int64)
    streams = flows << KEY_BITS | rng.integers(1 << KEY_BITS, size=packets)
    return Trace(times_s, streams, sizes, rng.integers(MEMBERS - 1, size=STREAMS), buffer)


def compiled_loop(trace: Trace) -> Totals:
    state = eee_ports.new_ports([1] * MEMBERS, [CAPACITY_BPS] * MEMBERS)
    queues, flows = (
        np.zeros((MEMBERS, 2, trace.buffer), eee_ports.PACKET_DTYPE),
        np.zeros(2, eee_ports.FLOW_DTYPE),
    )
    flows["queue"] = flows["class"] = [0, 1]
    exits = np.array([trace.members, [eee_ports.DELIVER] * STREAMS], np.int32)
    counted, delays = np.zeros(exits.shape, np.int64), np.zeros((2, DELAY_BINS), np.int64)
    times = (0.0, float(trace.times_s[-1])), (SLEEP_S, WAKE_S)
    paths = exits, counted, np.zeros(STREAMS)
    eee_ports.forward_packets(*trace[:3], *times, KEY_BITS, *paths, state, queues, flows, delays)
    by_port = (state[name].tolist() for name in Totals._fields[:4])
    by_flow = (flows[name].tolist() for name in Totals._fields[4:8])
    return Totals(*by_port, *by_flow, delays.tolist(), counted.tolist())


@dataclass(slots=True)
class _Port:
    queues: tuple[deque, deque] = field(default_factory=lambda: (deque(), deque()))
    on_wire: tuple[float, int, int] | None = None
    idle_since_s: float = -1.0
    lpi_s: float = 0.0
    packets_out: int = 0
    bytes_out: int = 0
    overflowed: int = 0


def python_loop(trace: Trace) -> Totals:
    """The baseline: the same simulation in optimised plain Python, with lists and deques."""
    members, queue_limit, end_s = trace.members.tolist(), trace.buffer, float(trace.times_s[-1])
    state, free_s = [_Port() for _ in range(MEMBERS)], [math.inf] * MEMBERS
    delivered, lost, delay_sum_s, delay_max_s = [0, 0], [0, 0], [0.0, 0.0], [0.0, 0.0]
    delays, counted = [[0] * DELAY_BINS for _ in range(2)], [[0] * STREAMS for _ in range(2)]
    byte_s, bins_per_e, log, never = (
        8 / CAPACITY_BPS,
        1 / math.log(DELAY_BIN_RATIO),
        math.log,
        math.inf,
    )

    for arriving in zip(*(column.tolist() for column in trace[:3]), strict=True):
        at_s, stream, size = arriving
        while (now_s := min(free_s)) < at_s:
            member = free_s.index(now_s)
            port = state[member]
            departed, queue = port.on_wire, port.queues[0] or port.queues[1]
            if queue:
                port.on_wire = following = queue.popleft()
                free_s[member] = now_s + following[2] * byte_s
            else:
                port.on_wire, port.idle_since_s, free_s[member] = None, now_s, never
            if departed:
                sent_s, sent_stream, sent_size = departed
                port.packets_out += 1
                port.bytes_out += sent_size
                counted[1][sent_stream] += sent_size
                flow, delay_s = sent_stream >> KEY_BITS, now_s - sent_s
                if delay_s < MIN_DELAY_S:
                    delay_s = MIN_DELAY_S
                delivered[flow] += 1
                delay_sum_s[flow] += delay_s
                if delay_s > delay_max_s[flow]:
                    delay_max_s[flow] = delay_s
                step = int(log(delay_s / MIN_DELAY_S) * bins_per_e)
                delays[flow][step if step < DELAY_BINS else -1] += 1

        counted[0][stream] += size
        flow, member = stream >> KEY_BITS, members[stream]
        port = state[member]
        if len(port.queues[flow]) == queue_limit:
            port.overflowed += 1
            lost[flow] += 1
            continue
        port.queues[flow].append(arriving)
        if free_s[member] == never:
            asleep_s = port.idle_since_s + SLEEP_S
            port.lpi_s += max(0.0, at_s - max(asleep_s, 0.0))
            free_s[member] = max(at_s, asleep_s) + WAKE_S

    for port, port_free_s in zip(state, free_s, strict=True):
        if port_free_s == never:
            port.lpi_s += max(0.0, end_s - max(port.idle_since_s + SLEEP_S, 0.0))
    by_port = ([getattr(port, name) for port in state] for name in Totals._fields[:4])
    return Totals(*by_port, delivered, lost, delay_sum_s, delay_max_s, delays, counted)


def best_time_s(loop, trace: Trace) -> tuple[float, Totals]:
    times_s = []
    for _ in range(3):
        started_s = time.process_time()
        totals = loop(trace)
        times_s.append(time.process_time() - started_s)
    return min(times_s), totals


def peak_mib(duration_s: int) -> float:
    """Measure peak RSS through a small helper process: a child inherits its parent's peak."""
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "orchestrator", "simulate", "bundle-eee", "--out", out]
        command += ["--set", f"duration={duration_s}", "--set", "expect={}"]
        peak = int(subprocess.check_output([sys.executable, "-c", _PRINT_PEAK_RSS, *command]))
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


def main() -> None:
    compiled_loop(seeded_trace(0, 100, 1e9))
    print("Gbit/s  compiled Mpacket/s  Python Mpacket/s  times faster")
    for gbps in 6.5, 32.5:
        trace = seeded_trace(1, _PACKETS, gbps * 1e9)
        (compiled_s, compiled), (python_s, plain) = (
            best_time_s(loop, trace) for loop in (compiled_loop, python_loop)
        )
        if compiled != plain:
            sys.exit("The two loops disagree.")
        rates = (_PACKETS / 1e6 / seconds for seconds in (compiled_s, python_s))
        print(
            "{:6}{:20.2f}{:18.2f}{:14.1f}".format(gbps, *rates, python_s / compiled_s), flush=True
        )
    for duration_s in 2, 20:
        print(f"bundle-eee for {duration_s} s: peak memory {peak_mib(duration_s):.0f} MiB")


if __name__ == "__main__":
    main()
