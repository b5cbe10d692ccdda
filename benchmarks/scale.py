"""Measure start-up time, memory and packet loss in large labs and long runs.

Run `python benchmarks/scale.py [grid] [ta2] [long_run]` as root. Without arguments, all three run.
"""

import json
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from ratios import WATTLAB, call, report, timed

from orchestrator.deploy.lab_dir import LabDir
from orchestrator.deploy.runtimes import RUNTIMES

LAB_OPTIONS = ["--runtime", "netns", "--set", "name=benchmark"]


def memory_mb(*more_pids):
    """Return the total proportional set size (PSS) of the nodes' processes and `more_pids`."""
    home = LabDir.find("benchmark")
    runtime = RUNTIMES[home.runtime](home)
    namespaces = {Path(f"/proc/{runtime.pid(node)}/ns/net").readlink() for node in home.nodes}
    total = 0
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError, IndexError):
            if int(process.name) in more_pids or (process / "ns/net").readlink() in namespaces:
                total += int((process / "smaps_rollup").read_text().split("Pss:")[1].split()[0])
    return total * 1024 / 1e6


def per_node(rows, columns):
    """Return the start-up seconds and the megabytes per node of a grid of OSPF routers."""
    topology = f"topology={{generate: {{kind: grid, rows: {rows}, columns: {columns}}}}}"
    keys = [f"--set={key}" for key in (topology, "strategy=ospf", "traffic={}")]
    up_s = timed(lambda: call(*WATTLAB, "up", "five-nodes", *LAB_OPTIONS, *keys))
    try:
        return up_s / rows / columns, memory_mb() / rows / columns
    finally:
        call(*WATTLAB, "down", "benchmark")


def grid():
    """Compare a grid of 200 routers with a grid of 20."""
    (small_s, small_mb), (large_s, large_mb) = per_node(4, 5), per_node(10, 20)
    print(f"200 OSPF routers: forwarding after {200 * large_s:.0f} s", flush=True)
    report("start-up per node, 200 nodes against 20", large_s, small_s, "s")
    report("memory per node, 200 nodes against 20", large_mb, small_mb, "MB")


def ta2():
    """Run `atlanta-senator` on the 65-node ta2 topology, and count the lost packets."""
    with tempfile.TemporaryDirectory() as out:
        keys = ["--set=topology.source=sndlib/ta2", '--set=expect={loss: "<= 0.001%"}']
        result = json.loads(
            call(*WATTLAB, "run", "atlanta-senator", *LAB_OPTIONS, *keys, "--out", out, "--json")
        )
    packets, asleep = result["packets"], result["links_asleep_max"]
    print(
        f"ta2 for a day: {packets['lost']} of {packets['sent']:,} lost, up to {asleep} links asleep"
    )


def long_run():
    """Run `atlanta-senator` for 600 s, and compare its memory after 595 s and after 60 s."""
    with tempfile.TemporaryDirectory() as out:
        command = [*WATTLAB, "run", "atlanta-senator", *LAB_OPTIONS]
        command += ["--set=duration=600s", "--out", out]
        with subprocess.Popen(
            command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        ) as process:
            readings, series = [], Path(out, "power.csv")
            for time_s in (60, 595):
                while not series.exists() or series.read_text().count("\n") < 2 * time_s:
                    if process.poll() is not None:
                        sys.exit("The run ended early.")
                    time.sleep(1)
                readings.append(memory_mb(process.pid))
    report("memory after 595 s, against 60 s", *reversed(readings), "MB")


PARTS = {part.__name__: part for part in (grid, ta2, long_run)}
if unknown := set(sys.argv[1:]) - set(PARTS):
    sys.exit(f"There is no part {min(unknown)}. The parts are {', '.join(PARTS)}.")
for name in sys.argv[1:] or PARTS:
    PARTS[name]()
