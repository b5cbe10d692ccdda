"""Checks that reading scales linearly, and that an input past a limit is refused at once.

    python benchmarks/readers.py [scaling | refusals] [--only REGEX]

Times are CPU times, so other work on the machine matters little. The exit status is 1 if a ratio
is above its bound. It needs Linux, and no root.
"""

import argparse
import gc
import json
import os
import re
import resource
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from statistics import median

from ratios import WATTLAB, call

MAX_GROWTH = 12
"""For ten times the input."""
MAX_REFUSAL_RATIO = 5
"""To the time of `wattlab validate five-nodes`."""
MEMORY_CAP_BYTES = 10**9
CPU_CAP_S = 30


@contextmanager
def written(content):
    """Yield the path of a temporary file with this content, or of a folder with these files."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "input")
        if isinstance(content, dict):
            path.mkdir()
            for name, data in content.items():
                (path / name).write_bytes(data)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        yield path


def work(command, small, large, rounds):
    """Run a command on both inputs in this process. Print the best CPU times and the peak memory.

    An untimed first run does the imports, whose fixed cost would hide how the rest grows.
    """
    from orchestrator import cli

    def cpu_s(path):
        sys.argv = ["wattlab", command, path]
        gc.collect()
        started_s = time.process_time()
        with Path(os.devnull).open("w") as sink, redirect_stdout(sink), redirect_stderr(sink):
            try:
                cli.main()
            except SystemExit as stop:
                status = stop.code
        if status:
            sys.exit(f"`wattlab {command}` ended with status {status} on a valid input.")
        return time.process_time() - started_s

    def peak_mib():
        return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024

    cpu_s(small)
    small_mib = peak_mib()
    times = [(cpu_s(small), cpu_s(large)) for _ in range(int(rounds))]
    print(json.dumps([*map(min, zip(*times, strict=True)), small_mib, peak_mib()]))


def scaling_cases(inputs):
    """Yield the name, the command, the smaller size and the generator of each kind of input."""
    for name, write in inputs.TOPOLOGIES.items():
        yield name, "inspect", 4000, lambda n, write=write: write(*inputs.network(n // 2, n))
    for generators, size in (
        (inputs.MATRICES, 10_000),
        (inputs.SERIES, 200),
        (inputs.CAPTURES, 10**5),
    ):
        for name, write in generators.items():
            yield name, "inspect", size, write
    for name, (size, write) in inputs.LABS.items():
        yield f"validate, {name}", "validate", size, write


def check_scaling(inputs, only, rounds):
    """Print how time and memory grow with ten times the input. Yield whether each is in bounds."""
    for name, command, size, write in scaling_cases(inputs):
        if not re.search(only, name):
            continue
        with written(write(size)) as small, written(write(10 * size)) as large:
            output = call(sys.executable, __file__, "work", command, small, large, rounds)
        small_s, large_s, small_mib, large_mib = json.loads(output)
        is_linear = max(large_s / small_s, large_mib / small_mib) <= MAX_GROWTH
        print(
            f"{name:30} {size:7,} to {10 * size:9,}: {small_s:.3f} to {large_s:.3f} s, "
            f"ratio {large_s / small_s:4.1f}; {small_mib:.0f} to {large_mib:.0f} MiB, "
            f"ratio {large_mib / small_mib:.1f}{'' if is_linear else '  ABOVE THE BOUND'}",
            flush=True,
        )
        yield is_linear


def capped(*arguments):
    """Run a whole command under the caps. Return its CPU time, its exit status and its stderr."""

    def set_caps():
        resource.setrlimit(resource.RLIMIT_AS, (MEMORY_CAP_BYTES, MEMORY_CAP_BYTES))
        resource.setrlimit(resource.RLIMIT_CPU, (CPU_CAP_S, CPU_CAP_S))

    def children_cpu_s():
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    before_s = children_cpu_s()
    # OpenBLAS reserves address space for each core, which is no memory in use.
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(
        [*WATTLAB, *arguments], capture_output=True, text=True, preexec_fn=set_caps, env=environment
    )
    return children_cpu_s() - before_s, done.returncode, done.stderr


def check_refusals(inputs, only):
    """Print the time of each refusal. Yield whether it is in bounds, and names the right limit."""
    baseline_s = median(capped("validate", "five-nodes")[0] for _ in range(5))
    print(f"validate five-nodes: {baseline_s:.2f} s")
    for command, cases in ("inspect", inputs.PAST_LIMITS), ("validate", inputs.LABS_PAST_LIMITS):
        for name, (message, write) in cases.items():
            if not re.search(only, name):
                continue
            with written(write()) as path:
                cpu_s, status, error = capped(command, path)
            fault = "  ABOVE THE BOUND" if cpu_s > MAX_REFUSAL_RATIO * baseline_s else ""
            if status != 2 or not re.search(message, error):
                fault += f"  NOT REFUSED FOR ITS LIMIT: status {status}, {error[-150:]!r}"
            print(f"{name:36} {cpu_s:5.2f} s, ratio {cpu_s / baseline_s:.1f}{fault}", flush=True)
            yield not fault


def main():
    import reader_inputs as inputs  # Not at the top: its data would count as a worker's memory.

    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", nargs="?", choices=["scaling", "refusals"])
    parser.add_argument("--only", default="", metavar="REGEX", help="the cases' names")
    parser.add_argument("--rounds", type=int, default=3, help="how often each size is read")
    options = parser.parse_args()
    passed = []
    if options.part != "refusals":
        passed += check_scaling(inputs, options.only, options.rounds)
    if options.part != "scaling":
        passed += check_refusals(inputs, options.only)
    print(f"{sum(passed)} of {len(passed)} are within their bounds.")
    sys.exit(not all(passed))


if __name__ == "__main__":
    work(*sys.argv[2:]) if sys.argv[1:2] == ["work"] else main()
