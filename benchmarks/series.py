"""Compares the time and memory to read a week of matrices with those for a tenth of it.

Each layout holds 12 nodes' matrices, five minutes apart. The last lines compare the week's time
with that of `numpy.loadtxt`, and show how loading a whole lab grows.
"""

import multiprocessing
import re
import tempfile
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


def read(path):
    if path.suffix == ".yml":
        return load_lab(path)
    return read_series(path, nodes=[str(node) for node in range(NODES)])


def peak_rss_mib():
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def growth_mib(path):
    before = peak_rss_mib()
    read(path)
    return peak_rss_mib() - before


def memory_mib(path):
    """Return by how much reading the file raises the peak memory of a new process."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(growth_mib, (path,))


def main():
    with tempfile.TemporaryDirectory() as scratch:
        week, tenth = Path(scratch, "week"), Path(scratch, "tenth")
        write_layouts(week, WEEK)
        write_layouts(tenth, WEEK // 10)
        for name in ("rows.txt", "pairs.txt", "long.csv", "array.npy", "lab.yml"):
            paths = [week / name, tenth / name]
            times_s = medians(*(partial(read, path) for path in paths), rounds=3)
            report(f"{name}, time", *times_s, "s")
            report(f"{name}, memory", *map(memory_mib, paths), "MiB")
        rows = week / "rows.txt"
        times_s = medians(partial(read, rows), partial(np.loadtxt, rows), rounds=3)
        report("rows.txt against numpy.loadtxt", *times_s, "s")


if __name__ == "__main__":
    main()
