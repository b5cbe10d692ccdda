"""What /proc says of a process and of its network namespace."""

import os
import signal
import sys
import time
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from ipaddress import IPv4Address
from pathlib import Path
from typing import NamedTuple


@dataclass(frozen=True)
class Process:
    """A process id and the tick it started at. An id alone may pass to a stranger."""

    pid: int
    started: int

    @classmethod
    def from_stat(cls, stat: str) -> "Process":
        return cls(int(stat.split()[0]), int(stat.rpartition(")")[2].split()[19]))

    @classmethod
    def current(cls) -> "Process":
        return cls.from_stat(Path("/proc/self/stat").read_text())

    @classmethod
    def recorded_in(cls, path: Path) -> "Process | None":
        """The process that copied its own /proc/self/stat there, if one has."""
        with suppress(FileNotFoundError, IndexError):
            return cls.from_stat(path.read_text())
        return None

    def is_alive(self) -> bool:
        try:
            stat = Path(f"/proc/{self.pid}/stat").read_text()
        except OSError:
            return False
        return Process.from_stat(stat) == self and stat.rpartition(")")[2].split()[0] not in "ZX"


def end_processes(
    processes: Iterable[Process], how: signal.Signals | None = None, timeout_s: float = 30
) -> list[Process]:
    """Kill or signal those that still live, all at once, and wait. Returns those that are left."""
    left = [process for process in processes if _signal(process, how or signal.SIGKILL)]
    deadline_s = time.monotonic() + timeout_s
    while (left := [p for p in left if p.is_alive()]) and time.monotonic() < deadline_s:
        time.sleep(0.01)
    return left


def _signal(process: Process, how: signal.Signals) -> bool:
    """Through a handle where there is one, since that cannot pass to a stranger as an id can."""
    with ExitStack() as stack, suppress(ProcessLookupError):
        send = partial(os.kill, process.pid)
        # Some builds of Python lack these calls, and some kernels and sandboxes refuse them.
        with suppress(AttributeError, OSError):
            handle = os.pidfd_open(process.pid)
            stack.callback(os.close, handle)
            signal.pidfd_send_signal(handle, 0)
            send = partial(signal.pidfd_send_signal, handle)
        if process.is_alive():
            send(how)
            return True
    return False


class ProcessState(NamedTuple):
    state: str
    """The letter that `ps` shows."""
    session: int


def process_state(proc: str, pid: int) -> ProcessState | None:
    """In a mounted /proc. None if it is gone. Plain calls, as this runs for every daemon."""
    try:
        handle = os.open(f"{proc}/{pid}/stat", os.O_RDONLY)
        try:
            fields = os.read(handle, 512).rpartition(b")")[2].split(None, 4)
        finally:
            os.close(handle)
    except (FileNotFoundError, ProcessLookupError):
        return None
    return ProcessState(fields[0].decode(), int(fields[3])) if fields else None


def sessions_in(proc: str) -> dict[int, list[int]]:
    """The processes of each session that a mounted /proc shows."""
    sessions: dict[int, list[int]] = {}
    for pid in (int(path.name) for path in Path(proc).iterdir() if path.name.isdigit()):
        if found := process_state(proc, pid):
            sessions.setdefault(found.session, []).append(pid)
    return sessions


def ip_counters(pid: int) -> dict[str, int]:
    counters: dict[str, int] = {}
    for file, prefix in (("snmp", "Ip:"), ("netstat", "IpExt:")):
        lines = Path(f"/proc/{pid}/net/{file}").read_text().splitlines()
        names, values = (line.split()[1:] for line in lines if line.startswith(prefix))
        counters.update(zip(names, map(int, values), strict=True))
    return counters


def route_interfaces(pid: int) -> dict[IPv4Address, str]:
    """The outgoing interface of each route in the main table, by the start of its prefix."""
    rows = (line.split() for line in Path(f"/proc/{pid}/net/route").read_text().splitlines()[1:])
    return {IPv4Address(int(row[1], 16).to_bytes(4, sys.byteorder)): row[0] for row in rows}


def backlog_drops() -> int:
    """Packets that the whole machine dropped because a processor's receive queue was full."""
    lines = Path("/proc/net/softnet_stat").read_text().splitlines()
    return sum(int(line.split()[1], 16) for line in lines)


def processor_ticks() -> tuple[int, int]:
    """How long the machine's processors have been idle, and how long they have run in all."""
    with Path("/proc/stat").open() as stat:
        ticks = [int(word) for word in stat.readline().split()[1:9]]
    return ticks[3] + ticks[4], sum(ticks)


def available_memory_bytes() -> int:
    """The machine's, or less if this process's control group sets a limit."""
    fields = dict(line.split(":") for line in Path("/proc/meminfo").read_text().splitlines())
    available = [1024 * int(fields["MemAvailable"].split()[0])]
    for line in Path("/proc/self/cgroup").read_text().splitlines():
        _, controllers, group = line.split(":", 2)
        name = "memory.limit_in_bytes" if controllers == "memory" else "memory.max"
        with suppress(OSError, ValueError):
            available.append(int(Path("/sys/fs/cgroup", controllers, group[1:], name).read_text()))
    return min(available)
