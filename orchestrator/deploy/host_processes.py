"""Starts and stops what runs on the host for a lab, such as its Prometheus.

Each process or container is recorded in a directory before it starts, so that it can be stopped
after any crash.
"""

import json
import signal
import subprocess
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from orchestrator.deploy import host_commands
from orchestrator.deploy.docker_engine import docker_client, engine_url
from orchestrator.errors import HostError
from orchestrator.linux.procfs import Process, terminate_processes

# Without /proc nothing is recorded, and only the object that started the process can stop it.
_RECORD_THEN_RUN = '[ ! -e /proc/$$/stat ] || cat /proc/$$/stat >"$0" && exec "$@"'
_SIGTERM_TIMEOUT_S = 10
_LOG_LINES_SHOWN = 6


class HostProcesses:
    """The processes, and at most one container, that are recorded in one directory."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._children: dict[str, subprocess.Popen[bytes]] = {}

    def start(self, name: str, command: Sequence[str]) -> None:
        """Start a process in its own session, where neither Ctrl-C nor a hang-up reaches it."""
        self.folder.mkdir(exist_ok=True)
        with (self.folder / f"{name}.log").open("wb") as log:
            self._children[name] = subprocess.Popen(
                ["sh", "-c", _RECORD_THEN_RUN, str(self.folder / f"{name}.stat"), *command],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=host_commands.environment(),
                start_new_session=True,
            )

    def check_running(self, name: str) -> None:
        """Raise `HostError` if the process that this object started under that name has ended."""
        if self._children[name].poll() is not None:
            raise HostError(f"The lab's {name} did not start:\n{self.log_tail(name)}".rstrip())

    def is_running(self, name: str) -> bool:
        """Return whether the process that is recorded under that name is alive."""
        process = Process.from_stat_file(self.folder / f"{name}.stat")
        return process is not None and process.is_alive()

    def log_tail(self, name: str) -> str:
        with suppress(FileNotFoundError):
            lines = (self.folder / f"{name}.log").read_text(errors="replace").splitlines()
            return "\n".join(lines[-_LOG_LINES_SHOWN:])
        return ""

    def record_container(self, name: str) -> None:
        """Record a container that is about to be created."""
        self.folder.mkdir(exist_ok=True)
        temporary = self.folder / "container.draft"
        temporary.write_text(json.dumps([engine_url(), name]))
        temporary.replace(self.folder / "container.json")

    def stop_all(self) -> None:
        """Stop every recorded process, and remove the recorded container."""
        processes = list(filter(None, map(Process.from_stat_file, self.folder.glob("*.stat"))))
        # SIGTERM comes first, so that Prometheus closes its database cleanly.
        terminate_processes(processes, signal.SIGTERM, _SIGTERM_TIMEOUT_S)
        terminate_processes(processes)
        for child in self._children.values():
            child.terminate()
            child.wait()
        self.remove_container()

    def remove_container(self) -> None:
        """Remove the recorded container, if there is one."""
        record = self.folder / "container.json"
        if record.exists():
            url, name = json.loads(record.read_text())
            # If the engine is gone, so is the container.
            with suppress(HostError), docker_client(url) as docker:
                docker.api.remove_container(name, force=True, v=True)
            record.unlink(missing_ok=True)
