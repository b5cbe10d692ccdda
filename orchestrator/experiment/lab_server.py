"""Starts the process that serves a lab that stays up: its metrics exporter, or its player."""

import json
import sys
import time
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from orchestrator.deploy.host_processes import HostProcesses
from orchestrator.deploy.lab_dir import LabDir
from orchestrator.experiment.signals import Interruption
from orchestrator.results.folder import ResultFolder

_ORDERS_FILE = "orders.json"
_ORIGIN_FILE = "origin"
"""The process writes its URL here once it is ready."""
_POLL_INTERVAL_S = 0.05


def start_server(
    lab_dir: LabDir,
    host_processes: HostProcesses,
    name: str,
    module: str,
    orders: dict[str, Any],
    interruption: Interruption,
) -> str:
    """Run `main` of the module, wait for its first sample, and return its URL's origin."""
    host_processes.folder.mkdir(exist_ok=True)
    # The orders may hold the token, which in the command line any user could read.
    orders_file = host_processes.folder / _ORDERS_FILE
    orders_file.touch(mode=0o600)
    orders_file.write_text(json.dumps(orders))
    # The process runs as root, so -P keeps it from importing from the user's current directory.
    root = str(Path(__file__).parents[2])
    code = f"import sys; sys.path[:0] = [{root!r}]; from {module} import main; main(sys.argv[1])"
    host_processes.start(name, [sys.executable, "-P", "-c", code, lab_dir.name])
    origin_file = host_processes.folder / _ORIGIN_FILE
    while not origin_file.exists():
        interruption.check()
        host_processes.check_running(name)
        time.sleep(_POLL_INTERVAL_S)
    return origin_file.read_text()


def read_orders(lab_dir: LabDir) -> dict[str, Any]:
    """Return, in the new process, the orders that `start_server` was given."""
    return dict(json.loads((lab_dir.host_processes_dir / _ORDERS_FILE).read_text()))


def announce_ready(lab_dir: LabDir, origin: str) -> None:
    """Let `start_server` return."""
    temporary = lab_dir.host_processes_dir / "origin.draft"
    temporary.write_text(origin)
    temporary.replace(lab_dir.host_processes_dir / _ORIGIN_FILE)


class DiscardingFolder(ResultFolder):
    """A result folder that stores nothing, since a lab may stay up for weeks."""

    def write(self, name: str, content: str | bytes) -> None: ...

    def write_json(self, name: str, document: Mapping[str, object]) -> None: ...

    def append(self, name: str, content: bytes) -> None: ...

    def append_rows(self, name: str, rows: Iterable[Sequence[object]]) -> None: ...
