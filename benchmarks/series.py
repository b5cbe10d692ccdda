"""Compares the time and memory to read a week of matrices with those for a tenth of it.

Each layout holds 12 nodes' matrices, five minutes apart. The last lines compare the week's time
with that of `numpy.loadtxt`, and show how loading a whole lab grows.
"""

import tempfile
import tracemalloc
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path

import numpy as np
from ratios import medians, report

from orchestrator.formats import read_series
from orchestrator.labfile import load_lab

NODES = 12
WEEK = 2016
PAIRS = [(a, b) for a in range(NODES) for b in range(NODES)]


def write_layouts(folder, count):
    """Write a series of `count` matrices in each layout, and a lab that plays it."""
    folder.mkdir()
    rates = np.random.default_rng(1).uniform(1, 100, (count, len(PAIRS))).round(4)
    times = [datetime(2024, 3, 4) + timedelta(minutes=5 * step) for step in range(count)]
    np.savetxt(folder / "rows.txt", rates)
    np.savetxt(folder / "pairs.txt", rates.T)
    np.save(folder / "array.npy", rates)
    rows = (
        f"{time},{a},{b},{rate}\n"
        for time, row in zip(times, rates.tolist(), strict=True)
        for (a, b), rate in zip(PAIRS, row, strict=True)
    )
    (folder / "long.csv").write_text("time,source,target,demand\n" + "".join(rows))
    links = [[str(node), str((node + 1) % NODES)] for node in range(NODES)]
    lab = {"topology": {"links": links}, "traffic": {"profile": "rows.txt", "interval": "5min"}}
    (folder / "lab.yml").write_text(str(lab))


def peak_mib(action):
    tracemalloc.start()
    action()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def main():
    with tempfile.TemporaryDirectory() as scratch:
        week, tenth = Path(scratch, "week"), Path(scratch, "tenth")
        write_layouts(week, WEEK)
        write_layouts(tenth, WEEK // 10)
        read = partial(read_series, nodes=[str(node) for node in range(NODES)])
        for name in ("rows.txt", "pairs.txt", "long.csv", "array.npy", "lab.yml"):
            reader = load_lab if name == "lab.yml" else read
            actions = [partial(reader, folder / name) for folder in (week, tenth)]
            report(f"{name}, time", *medians(*actions, rounds=3), "s")
            report(f"{name}, memory", *map(peak_mib, actions), "MiB")
        rows = week / "rows.txt"
        times_s = medians(partial(read, rows), partial(np.loadtxt, rows), rounds=3)
        report("rows.txt against numpy.loadtxt", *times_s, "s")


if __name__ == "__main__":
    main()
