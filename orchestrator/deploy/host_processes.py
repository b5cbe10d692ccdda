"""What runs on the host for a lab's sake, such as its Prometheus.

Each is on record in a folder before it starts, so that it can be ended after any crash.
"""

import json
import signal
import subprocess
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from orchestrator.deploy import host_commands
from orchestrator.deploy.docker_engine import address, engine
from orchestrator.errors import HostError
from orchestrator.linux.procfs import Process, end_processes

# Where there is no /proc, only whoever started the process can end it.
_RECORD_THEN_RUN = '[ ! -e /proc/$$/stat ] || cat /proc/$$/stat >"$0" && exec "$@"'
_GRACE_S = 10


class HostProcesses:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._children: dict[str, subprocess.Popen[bytes]] = {}

    def start(self, name: str, command: Sequence[str]) -> None:
        """In a session of its own, so that neither Ctrl-C nor a closed terminal reaches it."""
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

    def check(self, name: str) -> None:
        """Raises `HostError` if one that this object started has ended."""
        if self._children[name].poll() is not None:
            lines = (self.folder / f"{name}.log").read_text(errors="replace").splitlines()
            raise HostError("\n".join([f"The lab's {name} did not start:", *lines[-6:]]))

    def expect_container(self, name: str) -> None:
        self.folder.mkdir(exist_ok=True)
        (self.folder / "container.draft").write_text(json.dumps([address(), name]))
        (self.folder / "container.draft").replace(self.folder / "container.json")

    def end(self) -> None:
        recorded = list(filter(None, map(Process.recorded_in, self.folder.glob("*.stat"))))
        # Asked first, so that Prometheus closes its data in good order.
        end_processes(recorded, signal.SIGTERM, _GRACE_S)
        end_processes(recorded)
        for child in self._children.values():
            child.terminate()
            child.wait()
        self.remove_container()

    def remove_container(self) -> None:
        """An engine that has gone away has taken the container with it."""
        if (record := self.folder / "container.json").exists():
            at, name = json.loads(record.read_text())
            with suppress(HostError), engine(at) as docker:
                docker.api.remove_container(name, force=True, v=True)
            record.unlink(missing_ok=True)
