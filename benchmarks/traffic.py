"""Compare the traffic engine's CPU cost with iperf3's, and measure the link shaper's accuracy.

Run `python benchmarks/traffic.py` as root.
"""

import csv
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from ipaddress import IPv4Network
from pathlib import Path

from ratios import call, report

from orchestrator.experiment import run
from orchestrator.labfile import load_lab
from orchestrator.model.offered_load import OfferedLoad
from orchestrator.traffic.frames import TesterPort
from orchestrator.traffic.generator import TrafficGenerator, clock_from
from orchestrator.traffic.packet_stream import PacketStream

PACKETS_PER_S, SECONDS, FRAME_BYTES, FLOWS = 50_000, 4, 1000, 1000
VETH_PAIR = """
link add name one address 02:00:00:00:00:01 type veth peer name two address 02:00:00:00:00:02
link set dev one up
link set dev two up
"""
ADDRESSES = """
address add 198.19.0.1/24 dev one
address add 198.19.0.2/24 dev two
neighbour add 198.19.0.2 lladdr 02:00:00:00:00:02 dev one
neighbour add 198.19.0.1 lladdr 02:00:00:00:00:01 dev two
"""


def lab_of(*keys):
    return load_lab("five-nodes", ["expect={}", f"emulation.packet_bytes={FRAME_BYTES}", *keys])


def engine():
    """Return the packets that the engine sends, receives and accounts for per CPU second."""
    links = [["A", f"B{number}"] for number in range(FLOWS)]
    rate_bps = PACKETS_PER_S * FRAME_BYTES * 8 / FLOWS
    demands = [{"from": a, "to": b, "rate": rate_bps} for a, b in links]
    keys = [
        f"topology={json.dumps({'links': links})}",
        f"traffic={json.dumps({'demands': demands})}",
    ]
    offer = OfferedLoad(lab_of(*keys, "emulation.scale=1", f"duration={SECONDS}"))
    near = TesterPort("one", IPv4Network("198.19.1.0/24"), "02:00:00:00:00:01", "02:00:00:00:00:02")
    far = TesterPort("two", IPv4Network("198.19.2.0/24"), near.gateway_mac, near.mac)
    player = TrafficGenerator(offer.flows, {"A": near} | {b: far for _, b in links}, 64, 2.0)
    stream, began = PacketStream(offer), time.process_time()
    intervals = player.run(stream, clock_from(time.monotonic()), lambda: True)
    return sum(int(stats.received.sum()) for stats in intervals) / (time.process_time() - began)


def iperf3():
    """Return the packets that iperf3 delivers per CPU second of client and server together."""
    subprocess.run(["ip", "-batch", "-"], input=ADDRESSES, text=True, check=True)
    for key, value in (
        ("all/accept_local", 1),
        *((f"{d}/rp_filter", 0) for d in ("all", "one", "two")),
    ):
        Path("/proc/sys/net/ipv4/conf", key).write_text(str(value))
    payload, before = FRAME_BYTES - 42, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    server = [
        "timeout",
        "30",
        "iperf3",
        "-s",
        "-1",
        "--forceflush",
        "-B",
        "198.19.0.2",
        "--bind-dev",
        "two",
    ]
    with subprocess.Popen(server, stdout=subprocess.PIPE) as listening:
        listening.stdout.readline()
        client = ["iperf3", "-c", "198.19.0.2", "--bind-dev", "one", "-u", "-J", "-t", SECONDS]
        output = call(*client, "-l", payload, "-b", PACKETS_PER_S * payload * 8)
        listening.communicate()
    total = json.loads(output)["end"]["sum"]
    spent_s = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    return (total["packets"] - total["lost_packets"]) / spent_s


def shaping(megabits):
    """Return the throughput of an overloaded link, divided by the link's configured rate."""
    keys = [
        f"topology={{links: [[A, B]], capacity: {megabits}M, sdn: [A], buffer: 50}}",
        f"traffic={{demands: [{{from: A, to: B, rate: {megabits / 2}M}}]}}",
        "events=[{at: 0s, spike: {factor: 2.6}}]",
    ]
    with tempfile.TemporaryDirectory() as out:
        run(lab_of(*keys, "emulation.scale=1", "duration=6s"), Path(out), runtime="netns")
        with Path(out, "flows.csv").open() as file:
            received = [
                int(row["received"]) for row in csv.DictReader(file) if float(row["time_s"]) >= 2
            ]
    return sum(received) * FRAME_BYTES * 8 / 4 / (megabits * 1e6)


if sys.argv[1:] == ["inside"]:
    subprocess.run(["ip", "-batch", "-"], input=VETH_PAIR, text=True, check=True)
    report("traffic engine", engine(), iperf3(), "packets per CPU second")
else:
    subprocess.run(
        ["unshare", "--net", sys.executable, __file__, "inside"], check=True, env=os.environ
    )
    for megabits in (1, 10, 100):
        error = shaping(megabits) - 1
        print(f"shaping at {megabits} Mbit/s: rate error {error:+.2%}", flush=True)
