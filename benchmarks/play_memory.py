"""Play a lab for a while, and compare its memory at the end with that after three minutes.

Run `python benchmarks/play_memory.py LAB MINUTES [KEY=VALUE ...]` as root. Memory is the PSS of
all the lab's processes, plus the files in its directory under /run. `--early MINUTES` moves the
first reading. The exit status is 1 if a packet was lost, or memory changed by more than 10%.
"""

import argparse
import os
import re
import sys
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

from prometheus_client.parser import text_string_to_metric_families

import wattlab
from orchestrator.deploy.lab_dir import LabDir
from orchestrator.deploy.runtimes import RUNTIMES
from orchestrator.linux.procfs import Process

MAX_CHANGE = 0.1
FILES = "files in /run"


def lab_processes(lab_dir):
    """Return a name for each process in the lab's nodes or on the host, by its id."""
    runtime = RUNTIMES[lab_dir.runtime](lab_dir)
    namespaces = {Path(f"/proc/{runtime.pid(node)}/ns/pid").readlink() for node in lab_dir.nodes}
    records = lab_dir.host_processes_dir.glob("*.stat")
    names = {Process.from_stat_file(record).pid: record.stem for record in records}
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            if (process / "ns/pid").readlink() in namespaces:
                module = re.search(r"orchestrator\.(\w+)", (process / "cmdline").read_text())
                name = (process / "comm").read_text().strip()
                names[int(process.name)] = module[1] if module and "python" in name else name
    return names


def memory_bytes(lab_dir):
    """Return the memory of each program, and the size of the lab's files."""
    used = Counter()
    for pid, name in lab_processes(lab_dir).items():
        with suppress(OSError):
            if pss := re.search(
                r"^Pss: +(\d+)", Path(f"/proc/{pid}/smaps_rollup").read_text(), re.M
            ):
                used[name] += 1024 * int(pss[1])
    for folder, _, names in os.walk(lab_dir.path):
        for name in names:
            with suppress(FileNotFoundError):
                status = Path(folder, name).lstat()
                used[FILES] += max(status.st_size, 512 * status.st_blocks)
    return used


def metric_totals(url):
    totals = Counter()
    with build_opener(ProxyHandler({})).open(url) as reply:
        for family in text_string_to_metric_families(reply.read().decode()):
            for sample in family.samples:
                totals[sample.name.removeprefix("wattlab_")] += sample.value
    return totals


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("lab")
    parser.add_argument("minutes", type=float)
    parser.add_argument("settings", nargs="*", metavar="KEY=VALUE")
    parser.add_argument("--early", type=float, default=3, metavar="MINUTES")
    parser.add_argument("--runtime", default="auto")
    options = parser.parse_args()
    if options.minutes <= options.early:
        parser.error("play for longer than --early.")
    lab = wattlab.load_lab(options.lab, [f"name=play-memory-{os.getpid()}", *options.settings])
    readings = []
    with wattlab.up(lab, runtime=options.runtime, play=True) as live:
        started_s = time.monotonic()
        for minutes in (options.early, options.minutes):
            # The page is polled as if someone were watching, so that its memory counts too.
            while time.monotonic() < started_s + 60 * minutes:
                build_opener(ProxyHandler({})).open(live.addresses["page"] + "state").read()
                time.sleep(1)
            totals = metric_totals(live.addresses["metrics"])
            readings.append(memory_bytes(LabDir.find(live.name)))
            print(
                f"after {minutes:g} min: {totals['packets_sent_total']:,.0f} packets sent, "
                f"{totals['packets_lost_total']:,.0f} lost, "
                f"{totals['emulator_missed_packets_total']:,.0f} not sent in time, "
                f"{totals['link_wakes_total']:,.0f} links woken; "
                f"memory {readings[-1].total() / 1e6:.1f} MB",
                flush=True,
            )
    early, late = readings
    for name, size in late.most_common():
        print(f"  {name:16} {early[name] / 1e6:7.1f} MB, then {size / 1e6:7.1f} MB")
    change = late.total() / early.total() - 1
    print(f"memory changed by {change:+.1%}")
    return abs(change) > MAX_CHANGE or totals["packets_lost_total"] > 0


if __name__ == "__main__":
    sys.exit(main())
