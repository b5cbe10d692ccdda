"""A deployed lab's folder on the host: who owns the lab, and each node's files.

MERGED: Holds daemons back in all nodes at once, so that a lab starts in stages.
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


@dataclass
class LabDir:
    name: str
    runtime: str
    nodes: dict[str, str]
    """Each node's name, by its id."""
    owner: Process | None
    """The process that will remove the lab. A lab that stays up has none."""
    token: str = field(default_factory=lambda: secrets.token_hex(3))
    """Tells this deployment from any other of the same name."""
    addresses: dict[str, str] = field(default_factory=dict)
    """Where a lab that stays up can be watched."""

    @classmethod
    def claim(cls, blueprint: Blueprint, runtime: str) -> "LabDir":
        names = {node.id: node.name for node in blueprint.nodes}
        home = cls(blueprint.name, runtime, names, Process.current())
        LABS_DIR.mkdir(mode=0o700, exist_ok=True)
        # Renamed into place, so that no home is ever seen without its record.
        draft = Path(tempfile.mkdtemp(prefix=f".{os.getpid()}-", dir=LABS_DIR))
        home._save(draft)
        try:
            draft.rename(home.path)
        except OSError:
            shutil.rmtree(draft)
            raise InputError(
                f"A lab called {home.name} is already up. Remove it with `wattlab down "
                f"{home.name}`, or name this one otherwise with `--set name=NAME`."
            ) from None
        return home

    @classmethod
    def all(cls) -> list["LabDir"]:
        if LABS_DIR.exists() and not os.access(LABS_DIR, os.R_OK):
            raise HostError("Only root can see the labs that are up. Run this with sudo.")
        homes = []
        for path in sorted(LABS_DIR.glob("[!.]*/lab.json")):
            try:
                record = json.loads(path.read_text())
            except FileNotFoundError:
                continue
            owner = Process(**record["owner"]) if record["owner"] else None
            homes.append(cls(**record | {"owner": owner}))
        return homes

    @classmethod
    def find(cls, name: str) -> "LabDir":
        homes = {home.name: home for home in cls.all()}
        if name not in homes:
            cure = suggest(name, homes) if homes else "Start one with `wattlab up LAB`."
            raise InputError(f"No lab called {name!r} is up. {cure}")
        return homes[name]

    @property
    def path(self) -> Path:
        return LABS_DIR / self.name

    @property
    def attendants(self) -> Path:
        """The folder of what runs on the host for this lab."""
        return self.path / "attendants"

    @property
    def state(self) -> str:
        if self.owner is None:
            return "up"
        return "running" if self.owner.is_alive() else "dead"

    def folder(self, node: str) -> NodeDir:
        return NodeDir(self.path / "nodes" / node)

    def node_id(self, name: str) -> str:
        ids = {node: node for node in self.nodes} | {v: k for k, v in reversed(self.nodes.items())}
        if name not in ids:
            raise InputError(f"{self.name} has no node {name!r}. {suggest(name, ids)}")
        return ids[name]

    def write_files(self, blueprint: Blueprint) -> None:
        for node in blueprint.nodes:
            self.folder(node.id).write_config(node.files)

    def disown(self) -> None:
        self.owner = None
        self._save(self.path)

    def delete(self) -> None:
        """The record goes last, so that `clean` finds whatever a kill leaves half done."""
        with suppress(FileNotFoundError):
            for path in sorted(self.path.iterdir(), key=lambda path: path.name == "lab.json"):
                shutil.rmtree(path, ignore_errors=True) if path.is_dir() else path.unlink()
        shutil.rmtree(self.path, ignore_errors=True)

    @staticmethod
    def delete_drafts() -> None:
        """Of runs that died while claiming their name."""
        for draft in LABS_DIR.glob(".*-*"):
            if not Path("/proc", draft.name[1:].partition("-")[0]).exists():
                shutil.rmtree(draft, ignore_errors=True)

    def _save(self, folder: Path) -> None:
        (folder / "lab.draft").write_text(json.dumps(asdict(self)))
        (folder / "lab.draft").replace(folder / "lab.json")


@contextmanager
def shut_gate(home: LabDir, name: str) -> Iterator[FileIO]:
    """One pipe with a name in each node's /run/gates. Closing it lets all its readers go on."""
    pipe = home.path / f"{name}.gate"
    os.mkfifo(pipe, 0o600)
    with FileIO(pipe, "r+") as gate:
        for node in home.nodes:
            (gates := home.folder(node).path / "gates").mkdir(exist_ok=True)
            (gates / name).hardlink_to(pipe)
        yield gate
