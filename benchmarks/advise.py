"""Runs `wattlab advise` on one network with a synthetic week, and shows its time and peak memory.

Run `python benchmarks/advise.py SOURCE [OPTION...]`. The week has an hourly matrix between all
routers: gravity, a daily curve, and 10% of noise on each demand. Its peak fills an arc to 30%.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from orchestrator.labfile import load_lab
from orchestrator.routing.forwarding import Forwarding

HOURS = 7 * 24
PEAK_LOAD = 0.3


def write_lab(source, folder):
    network = load_lab(source, ["strategy=ospf"]).network.logical
    count = len(network.names)
    rng = np.random.default_rng(1)
    weights = 0.1 + rng.exponential(size=count)
    levels = 0.6 + 0.4 * np.cos(2 * np.pi * (np.arange(HOURS) - 17) / 24)
    gravity = np.outer(weights, weights) * (1 - np.eye(count))
    gravity *= np.isfinite(Forwarding(network).path_costs())
    loads = Forwarding(network).loads(gravity) / [arc.capacity_bps for arc in network.arcs]
    week = levels[:, None, None] * gravity * rng.lognormal(0, 0.1, (HOURS, count, count))
    np.save(folder / "week.npy", week * PEAK_LOAD / loads.max())
    traffic = {"profile": "week.npy", "interval": "1h", "unit": "1bit"}
    traffic["node_order"] = list(network.names)
    lab = {"topology": {"source": source}, "traffic": traffic, "power": "cisco-ncs-5504"}
    (folder / "lab.yml").write_text(json.dumps(lab))


def main():
    source, *options = sys.argv[1:]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        write_lab(str(Path(source).resolve()) if Path(source).exists() else source, folder)
        command = [sys.executable, "-m", "wattlab", "advise", folder / "lab.yml"]
        started_s = time.monotonic()
        subprocess.run([*command, "--out", folder / "advice", *options], check=True)
        peak_mib = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
        print(f"{time.monotonic() - started_s:.1f} s, and at most {peak_mib:.0f} MiB")


if __name__ == "__main__":
    main()
