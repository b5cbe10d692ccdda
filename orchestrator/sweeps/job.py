"""One run of a sweep, packed with its input files so that a worker needs no shared disk."""

import hashlib
import io
import json
import os
import socket
import tempfile
import threading
import zipfile
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Final

from orchestrator import resources
from orchestrator.errors import HostError, NoPlanError
from orchestrator.labfile import load_lab, pack_lab
from orchestrator.model.lab import Lab
from orchestrator.results.schema import NoPlanResult

NO_PLAN: Final = "no plan"
"""The verdict of a run whose traffic could not be routed."""

_KEY_HEX_DIGITS = 16
_MAX_NAME_PREFIX = 30
"""How many characters of a live lab's name are kept in front of the worker's process ID."""
_LIVE_LAB_LOCK = threading.Lock()
"""Allows a worker one live lab at a time, since two would disturb each other's measurements."""


@dataclass(frozen=True)
class SweepJob:
    """Everything that a worker needs for one run."""

    files: dict[str, bytes]
    """The contents of the lab file and of the files that it refers to, by name."""
    runtime: str | None
    """None for a simulation."""
    version: str = field(default_factory=resources.build_id)
    """The release number and the build's digest. They share a field so that a worker of an older
    release, which knows nothing of digests, refuses the job too."""

    @classmethod
    def from_lab(
        cls, lab: Lab, runtime: str | None, read: Callable[[Path], bytes] = Path.read_bytes
    ) -> "SweepJob":
        """Pack a lab into a job, with `read` to get the contents of the files it refers to."""
        files = {
            name: read(content) if isinstance(content, Path) else content
            for name, content in pack_lab(lab).items()
        }
        return cls(files, runtime)

    @property
    def key(self) -> str:
        """A hash of the lab, strategy file, capture, runtime and build of Wattlab.

        The packed lab is resolved, so it includes what its topology, traffic and power files said.
        """
        digest = hashlib.sha256(f"{self.version} {self.runtime}".encode())
        for content in self.files.values():
            digest.update(hashlib.sha256(content).digest())
        return digest.hexdigest()[:_KEY_HEX_DIGITS]


def run_job(job: SweepJob) -> bytes:
    """Run the job in this process, and return its result folder as a zip file."""
    _check_build(job.version)
    with tempfile.TemporaryDirectory(prefix="wattlab-sweep-") as scratch:
        input_dir = Path(scratch)
        result_dir = input_dir / "result"
        for name, content in job.files.items():
            (input_dir / name).write_bytes(content)
        try:
            _run_lab(load_lab(input_dir / "lab.yml"), result_dir, job.runtime)
        except NoPlanError as error:
            result_dir.mkdir(exist_ok=True)
            (result_dir / "result.json").write_text(json.dumps(no_plan_result(error)))
        # The result gets the lab as it was sent: its relative paths outlive the scratch folder.
        for name, content in job.files.items():
            (result_dir / name).write_bytes(content)
        return _zip_folder(result_dir)


def no_plan_result(error: NoPlanError) -> NoPlanResult:
    """Return the contents of `result.json` for a run whose traffic could not be routed."""
    return {"verdict": NO_PLAN, "problems": [str(error)]}


def _check_build(sweep_build: str) -> None:
    """Raise `HostError` unless this worker has the same build of Wattlab as the sweep."""
    hostname = socket.gethostname()
    worker_build = resources.build_id()
    # Templates are read as a run needs them, so the files count as well as the imported code.
    if resources.compute_build_id() != worker_build:
        raise HostError(
            f"Wattlab's files on {hostname} have changed since it started there. Restart any Dask "
            "workers on it, and repeat the command."
        )
    if worker_build != sweep_build:
        raise HostError(
            f"The worker on {hostname} has Wattlab {worker_build}, and the sweep {sweep_build}: "
            "their code, templates or data differ. Install the same on every machine, restart any "
            "Dask workers, and repeat the command."
        )


def _run_lab(lab: Lab, result_dir: Path, runtime: str | None) -> None:
    from orchestrator import experiment

    if runtime is None:
        experiment.simulate(lab, result_dir)
        return
    # Several workers may run on one machine, where each lab needs a unique name.
    renamed = replace(lab, name=f"{lab.name[:_MAX_NAME_PREFIX]}-{os.getpid()}")
    with _LIVE_LAB_LOCK:
        experiment.run(renamed, result_dir, runtime=runtime, metrics_port=0)


def _zip_folder(folder: Path) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for path in sorted(filter(Path.is_file, folder.rglob("*"))):
            archive.write(path, path.relative_to(folder))
    return buffer.getvalue()
