"""Runs programs on this machine."""

import os
import shutil
import signal
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from orchestrator.errors import HostError

_SBIN_DIRS = ("/usr/sbin", "/sbin")
_MAX_START_ATTEMPTS = 5
_SIGNAL_STATUS_BASE = 128
"""A shell reports death by signal N as the exit status 128 + N."""


def environment() -> dict[str, str]:
    """Return the user's environment, with the sbin directories added to PATH.

    The OVS_ variables are left out, because they would point a node's tools at the host's daemons.
    """
    variables = {key: value for key, value in os.environ.items() if not key.startswith("OVS_")}
    variables["PATH"] = os.pathsep.join([os.environ.get("PATH", os.defpath), *_SBIN_DIRS])
    return variables


def which(program: str) -> str | None:
    """Find a program on PATH or in the sbin directories."""
    return shutil.which(program, path=environment()["PATH"])


def call(command: Sequence[str], stdin: str = "", timeout_s: float = 120) -> str:
    """Run a program and return its output. Raises `HostError` if it fails."""
    return _run_in_new_session(command, input=stdin, stdout=subprocess.PIPE, timeout=timeout_s)


def start_detached(command: Sequence[str], log: Path) -> None:
    """Start a program that outlives this process."""
    with log.open("w") as output:
        detached = ["setsid", "--fork", *command]
        _run_in_new_session(detached, stdin=subprocess.DEVNULL, stdout=output, cwd="/")


def run_interactive(command: Sequence[str]) -> int:
    """Run a program on the user's terminal, and return its exit status as a shell would."""
    status = subprocess.call(command, env=environment())
    return _SIGNAL_STATUS_BASE - status if status < 0 else status


def _run_in_new_session(command: Sequence[str], **options: Any) -> str:
    """Run a program in its own session, so that Ctrl-C cannot interrupt it half-way."""
    for _ in range(_MAX_START_ATTEMPTS):
        try:
            result = subprocess.run(
                command,
                stderr=subprocess.STDOUT,
                text=True,
                errors="replace",
                env=environment(),
                start_new_session=True,
                **options,
            )
        except (OSError, subprocess.TimeoutExpired) as error:
            raise HostError(f"{command[0]}: {error}") from None
        output = result.stdout or ""
        # Ctrl-C does reach a child that has not yet left our session. That child has done nothing,
        # so it is safe to try again.
        was_interrupted_at_start = result.returncode == -signal.SIGINT and not output
        if not was_interrupted_at_start:
            break
    if result.returncode:
        raise HostError(output.strip() or f"{command[0]} ended with status {result.returncode}")
    return output
