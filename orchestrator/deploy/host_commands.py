"""Runs programs on this machine."""

import os
import shutil
import signal
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from orchestrator.errors import HostError

_SYSTEM_FOLDERS = ("/usr/sbin", "/sbin")
_TRIES_TO_START = 5


def environment() -> dict[str, str]:
    """The user's environment, less what would lead a node's tools to the host's own daemons."""
    variables = {key: value for key, value in os.environ.items() if not key.startswith("OVS_")}
    variables["PATH"] = os.pathsep.join([os.environ.get("PATH", os.defpath), *_SYSTEM_FOLDERS])
    return variables


def which(program: str) -> str | None:
    return shutil.which(program, path=environment()["PATH"])


def call(command: Sequence[str], stdin: str = "", timeout_s: float = 120) -> str:
    """Run a program and return its output."""
    return _run_apart(command, input=stdin, stdout=subprocess.PIPE, timeout=timeout_s)


def launch(command: Sequence[str], log: Path) -> None:
    """Start a program that outlives this process."""
    with log.open("w") as output:
        _run_apart(["setsid", "--fork", *command], stdin=subprocess.DEVNULL, stdout=output, cwd="/")


def attach(command: Sequence[str]) -> int:
    """Run a program on the user's terminal, and return its exit status as a shell would."""
    status = subprocess.call(command, env=environment())
    return 128 - status if status < 0 else status


def _run_apart(command: Sequence[str], **options: Any) -> str:
    """In a session of its own: Ctrl-C does not reach the program, so it finishes its step."""
    for _ in range(_TRIES_TO_START):
        try:
            done = subprocess.run(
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
        output = done.stdout or ""
        # Ctrl-C does reach a child that has yet to leave our session, and has done nothing so far.
        if output or done.returncode != -signal.SIGINT:
            break
    if done.returncode:
        raise HostError(output.strip() or f"{command[0]} ended with status {done.returncode}")
    return output
