"""Reads processes, network counters and machine load from /proc, and ends processes safely."""

import os
import signal
import time
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

# Fields of /proc/PID/stat, counted from after the command name, which may hold spaces.
_STAT_STATE = 0
_STAT_SESSION = 3
_STAT_STARTTIME = 19
_ZOMBIE_OR_DEAD = "ZX"


@dataclass(frozen=True)
class Process:
    """Identifies a process by its id and its start time, because an id alone may be reused."""

    pid: int
    started: int
    """In clock ticks since boot."""

    @classmethod
    def from_stat(cls, stat: str) -> "Process":
        """Parse the content of /proc/PID/stat."""
        return cls(pid=int(stat.split()[0]), started=int(_stat_fields(stat)[_STAT_STARTTIME]))

    @classmethod
    def current(cls) -> "Process":
        return cls.from_stat(Path("/proc/self/stat").read_text())

    @classmethod
    def from_stat_file(cls, path: Path) -> "Process | None":
        """Return the process that copied its /proc/self/stat to the file, or None if none has."""
        with suppress(FileNotFoundError, IndexError):
            return cls.from_stat(path.read_text())
        return None

    def is_alive(self) -> bool:
        try:
            stat = Path(f"/proc/{self.pid}/stat").read_text()
        except OSError:
            return False
        is_same_process = Process.from_stat(stat) == self
        return is_same_process and _stat_fields(stat)[_STAT_STATE] not in _ZOMBIE_OR_DEAD


def _stat_fields(stat: str) -> list[str]:
    return stat.rpartition(")")[2].split()


def terminate_processes(
    processes: Iterable[Process], signum: signal.Signals | None = None, timeout_s: float = 30
) -> list[Process]:
    """Signal all the processes, by default with SIGKILL, and wait until they have ended.

    Return those that are still alive after the timeout.
    """
    alive = [process for process in processes if _send_signal(process, signum or signal.SIGKILL)]
    deadline_s = time.monotonic() + timeout_s
    while True:
        alive = [process for process in alive if process.is_alive()]
        if not alive or time.monotonic() >= deadline_s:
            return alive
        time.sleep(0.01)


def _send_signal(process: Process, signum: signal.Signals) -> bool:
    """Signal the process if it is alive, and return whether it was.

    A pidfd is used where possible, because unlike an id it cannot come to mean another process.
    """
    with ExitStack() as stack, suppress(ProcessLookupError):
        send = partial(os.kill, process.pid)
        # Some builds of Python lack these calls, and some kernels and sandboxes refuse them.
        with suppress(AttributeError, OSError):
            pidfd = os.pidfd_open(process.pid)
            stack.callback(os.close, pidfd)
            signal.pidfd_send_signal(pidfd, 0)
            send = partial(signal.pidfd_send_signal, pidfd)
        if process.is_alive():
            send(signum)
            return True
    return False


class ProcessState(NamedTuple):
    """The scheduling state and the session id of a process."""

    state: str
    """The letter that `ps` shows."""
    session: int


def process_state(proc: str, pid: int) -> ProcessState | None:
    """Return the state of a process in the /proc that is mounted at `proc`, or None if it is gone.

    This runs for every daemon of a lab, so it uses plain system calls for speed.
    """
    try:
        fd = os.open(f"{proc}/{pid}/stat", os.O_RDONLY)
        try:
            stat = os.read(fd, 512)
        finally:
            os.close(fd)
    except (FileNotFoundError, ProcessLookupError):
        return None
    fields = stat.rpartition(b")")[2].split(maxsplit=_STAT_SESSION + 1)
    if not fields:
        return None
    return ProcessState(fields[_STAT_STATE].decode(), int(fields[_STAT_SESSION]))


def pids_by_session(proc: str) -> dict[int, list[int]]:
    """Return the process ids in the /proc that is mounted at `proc`, by session id."""
    sessions: dict[int, list[int]] = {}
    for pid in (int(path.name) for path in Path(proc).iterdir() if path.name.isdigit()):
        if state := process_state(proc, pid):
            sessions.setdefault(state.session, []).append(pid)
    return sessions


def ip_counters(pid: int) -> dict[str, int]:
    """Return the IP counters, such as InNoRoutes, of a process's network namespace."""
    counters: dict[str, int] = {}
    for file, prefix in (("snmp", "Ip:"), ("netstat", "IpExt:")):
        lines = Path(f"/proc/{pid}/net/{file}").read_text().splitlines()
        names, values = (line.split()[1:] for line in lines if line.startswith(prefix))
        counters.update(zip(names, map(int, values), strict=True))
    return counters


def backlog_drops() -> int:
    """Return the packets that the whole machine dropped because a CPU's receive queue was full."""
    lines = Path("/proc/net/softnet_stat").read_text().splitlines()
    return sum(int(line.split()[1], 16) for line in lines)


def cpu_ticks() -> tuple[int, int]:
    """Return the idle time and the total time of all the machine's CPUs, in clock ticks."""
    with Path("/proc/stat").open() as stat:
        # user, nice, system, idle, iowait, irq, softirq and steal.
        ticks = [int(word) for word in stat.readline().split()[1:9]]
    idle, iowait = ticks[3:5]
    return idle + iowait, sum(ticks)


def available_memory_bytes() -> int:
    """Return the machine's available memory, or the limit of this process's cgroup if lower."""
    meminfo = dict(line.split(":") for line in Path("/proc/meminfo").read_text().splitlines())
    available_kib = int(meminfo["MemAvailable"].split()[0])
    limits = [1024 * available_kib]
    for line in Path("/proc/self/cgroup").read_text().splitlines():
        _, controllers, cgroup = line.split(":", 2)
        # The file's name in cgroup v1, or in v2.
        name = "memory.limit_in_bytes" if controllers == "memory" else "memory.max"
        with suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", controllers, cgroup[1:], name).read_text()))
    return min(limits)
