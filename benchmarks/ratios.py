"""Helpers that the benchmarks share: timing, running commands and printing ratios."""

import subprocess
import sys
import time
from statistics import median

WATTLAB = [sys.executable, "-m", "orchestrator"]


def timed(action):
    """Return the wall-clock seconds that `action` takes."""
    started = time.perf_counter()
    action()
    return time.perf_counter() - started


def medians(*actions, rounds=5):
    """Return each action's median time. Runs are interleaved, so host load affects all equally."""
    times = [[timed(action) for action in actions] for _ in range(rounds)]
    return [median(column) for column in zip(*times, strict=True)]


def call(*command):
    """Run a command and return its stdout. Exit with its output if it fails."""
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stdout + done.stderr)
    return done.stdout


def report(label, measured, baseline, unit):
    """Print a figure, the baseline measured in the same run, and their ratio."""
    figures = f"{measured:,.4g} against {baseline:,.4g} {unit}"
    print(f"{label}: {figures}, ratio {measured / baseline:.2f}", flush=True)
