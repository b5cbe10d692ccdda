"""A deployed lab's directory on the host.

It records who owns the lab, and holds each node's directory. It also holds the gates, which delay
daemons in all nodes at once so that a lab starts in stages.
"""

import json
import os
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field
from io import FileIO
from pathlib import Path

from orchestrator.deploy.blueprint import Blueprint
from orchestrator.deploy.node_dir import NodeDir
from orchestrator.errors import HostError, InputError, suggest
from orchestrator.linux.procfs import Process

LABS_DIR = Path("/run/wattlab")
_RECORD_FILE = "lab.json"


@dataclass
class LabDir:
    """The directory of one deployed lab. Its fields are saved there, as `lab.json`."""

    name: str
    runtime: str
    nodes: dict[str, str]
    """Each node's name, by its id."""
    owner: Process | None
    """The process that will remove the lab. A lab that stays up has none."""
    token: str = field(default_factory=lambda: secrets.token_hex(3))
    """Tells this deployment from any other of the same name."""
    addresses: dict[str, str] = field(default_factory=dict)
    """The URLs at which a lab that stays up can be watched. That of `console` is a secret."""

    @classmethod
    def claim(cls, blueprint: Blueprint, runtime: str) -> "LabDir":
        """Create the lab's directory, owned by this process. That reserves the lab's name."""
        lab_dir = cls(
            name=blueprint.name,
            runtime=runtime,
            nodes={node.id: node.name for node in blueprint.nodes},
            owner=Process.current(),
        )
        LABS_DIR.mkdir(mode=0o700, exist_ok=True)
        # The directory is renamed into place, so that it is never seen without its record.
        temporary = Path(tempfile.mkdtemp(prefix=f".{os.getpid()}-", dir=LABS_DIR))
        lab_dir._save_record(temporary)
        try:
            temporary.rename(lab_dir.path)
        except OSError:
            shutil.rmtree(temporary)
            raise InputError(
                f"A lab called {lab_dir.name} is already up. Remove it with `wattlab down "
                f"{lab_dir.name}`, or give this one another name with `--set name=NAME`."
            ) from None
        return lab_dir

    @classmethod
    def all(cls) -> list["LabDir"]:
        """Return every lab that is deployed on this machine."""
        if LABS_DIR.exists() and not os.access(LABS_DIR, os.R_OK):
            raise HostError("Only root can see the labs that are up. Run this with sudo.")
        lab_dirs = []
        for path in sorted(LABS_DIR.glob(f"[!.]*/{_RECORD_FILE}")):
            try:
                record = json.loads(path.read_text())
            except FileNotFoundError:
                continue
            record["owner"] = Process(**record["owner"]) if record["owner"] else None
            lab_dirs.append(cls(**record))
        return lab_dirs

    @classmethod
    def find(cls, name: str) -> "LabDir":
        lab_dirs = {lab_dir.name: lab_dir for lab_dir in cls.all()}
        if name not in lab_dirs:
            hint = suggest(name, lab_dirs) if lab_dirs else "Start one with `wattlab up LAB`."
            raise InputError(f"No lab called {name!r} is up. {hint}")
        return lab_dirs[name]

    @property
    def path(self) -> Path:
        return LABS_DIR / self.name

    @property
    def host_processes_dir(self) -> Path:
        """The directory in which the lab's `HostProcesses` are recorded."""
        return self.path / "attendants"

    @property
    def state(self) -> str:
        """`up` if the lab has no owner, `running` while its owner lives, and `dead` after that."""
        if self.owner is None:
            return "up"
        return "running" if self.owner.is_alive() else "dead"

    def node_dir(self, node_id: str) -> NodeDir:
        return NodeDir(self.path / "nodes" / node_id)

    def node_id(self, name: str) -> str:
        """Return the id of the node that has this name or id."""
        ids = {node_id: node_id for node_id in self.nodes}
        # In reverse, so that a node of the topology wins if it is called `tester` or `controller`.
        ids |= {node_name: node_id for node_id, node_name in reversed(self.nodes.items())}
        if name not in ids:
            raise InputError(f"{self.name} has no node {name!r}. {suggest(name, ids)}")
        return ids[name]

    def write_files(self, blueprint: Blueprint) -> None:
        """Write each node's configuration into its directory."""
        for node in blueprint.nodes:
            self.node_dir(node.id).write_config(node.files)

    def disown(self) -> None:
        """Record that the lab stays up after this process has ended."""
        self.owner = None
        self._save_record(self.path)

    def delete(self) -> None:
        """Delete the directory.

        The record goes last, so that `wattlab clean` still finds the lab if this is interrupted.
        """
        with suppress(FileNotFoundError):
            for path in sorted(self.path.iterdir(), key=lambda path: path.name == _RECORD_FILE):
                if path.is_dir():
                    shutil.rmtree(path, ignore_errors=True)
                else:
                    path.unlink()
        shutil.rmtree(self.path, ignore_errors=True)

    @staticmethod
    def delete_stale_claims() -> None:
        """Delete the temporary directories of processes that died during `claim`."""
        for temporary in LABS_DIR.glob(".*-*"):
            pid = temporary.name.removeprefix(".").partition("-")[0]
            if not Path("/proc", pid).exists():
                shutil.rmtree(temporary, ignore_errors=True)

    def _save_record(self, directory: Path) -> None:
        temporary = directory / "lab.draft"
        temporary.touch(mode=0o600)
        temporary.write_text(json.dumps(asdict(self)))
        temporary.replace(directory / _RECORD_FILE)


@contextmanager
def hold_startup_gate(lab_dir: LabDir, name: str) -> Iterator[FileIO]:
    """Hold back the daemons that wait at this gate, until the yielded file or the context closes.

    A gate is one named pipe, with a hard link in each node's /run/gates. The daemons wait for its
    end of file: see `daemon_after` in configs/nodes/common.sh.j2.
    """
    pipe = lab_dir.path / f"{name}.gate"
    os.mkfifo(pipe, 0o600)
    with FileIO(pipe, "r+") as gate:
        for node_id in lab_dir.nodes:
            gates_dir = lab_dir.node_dir(node_id).path / "gates"
            gates_dir.mkdir(exist_ok=True)
            (gates_dir / name).hardlink_to(pipe)
        yield gate
