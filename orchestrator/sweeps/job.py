"""One run of a sweep. It carries its files with it, so a worker needs no shared disk."""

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

from orchestrator import resources
from orchestrator.errors import HostError, NoPlanError
from orchestrator.labfile import load_lab, pack_lab
from orchestrator.model.lab import Lab

NO_PLAN = "no plan"
"""The verdict of a run whose traffic could not be routed."""

_ONE_LIVE_LAB = threading.Lock()
"""Two would disturb each other's measurements, however many threads a worker has."""


@dataclass(frozen=True)
class SweepJob:
    files: dict[str, bytes]
    runtime: str | None
    """None for a simulation."""
    version: str = field(default_factory=resources.build_id)
    """With the digest, so that a worker whose release knows of none refuses the job too."""

    @classmethod
    def of(
        cls, lab: Lab, runtime: str | None, read: Callable[[Path], bytes] = Path.read_bytes
    ) -> "SweepJob":
        packed = pack_lab(lab).items()
        return cls({name: read(f) if isinstance(f, Path) else f for name, f in packed}, runtime)

    @property
    def key(self) -> str:
        """The same only for the same lab, strategy file, capture, runtime and build of Wattlab.

        The lab is resolved, so it holds what its topology, traffic and power files said.
        """
        digest = hashlib.sha256(f"{self.version} {self.runtime}".encode())
        for content in self.files.values():
            digest.update(hashlib.sha256(content).digest())
        return digest.hexdigest()[:16]


def perform(job: SweepJob) -> bytes:
    """The run's result folder, as a zip file."""
    _check_build(job.version)
    with tempfile.TemporaryDirectory(prefix="wattlab-sweep-") as scratch:
        folder, out = Path(scratch), Path(scratch, "result")
        for name, content in job.files.items():
            (folder / name).write_bytes(content)
        try:
            _play(load_lab(folder / "lab.yml"), out, job.runtime)
        except NoPlanError as error:
            out.mkdir(exist_ok=True)
            (out / "result.json").write_text(json.dumps(no_plan(error)))
        # The lab as it was sent names its files by relative paths, which outlive this folder.
        for name, content in job.files.items():
            (out / name).write_bytes(content)
        return _zipped(out)


def _check_build(wanted: str) -> None:
    worker, loaded = socket.gethostname(), resources.build_id()
    # Templates are read as a run needs them, so the files count as well as the imported code.
    if resources.build_on_disk() != loaded:
        raise HostError(
            f"Wattlab's files on {worker} have changed since it started there. Restart any Dask "
            "workers on it, and repeat the command."
        )
    if loaded != wanted:
        raise HostError(
            f"The worker on {worker} has Wattlab {loaded}, and the sweep {wanted}: their code, "
            "templates or data differ. Install the same on every machine, restart any Dask "
            "workers, and repeat the command."
        )


def no_plan(error: NoPlanError) -> dict[str, object]:
    return {"verdict": NO_PLAN, "problems": [str(error)]}


def _play(lab: Lab, out: Path, runtime: str | None) -> None:
    from orchestrator import experiment

    if runtime is None:
        experiment.simulate(lab, out)
        return
    # Workers may share a machine, where two labs cannot share a name.
    named = replace(lab, name=f"{lab.name[:30]}-{os.getpid()}")
    with _ONE_LIVE_LAB:
        experiment.run(named, out, runtime=runtime, metrics_port=0)


def _zipped(folder: Path) -> bytes:
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for path in sorted(filter(Path.is_file, folder.rglob("*"))):
            archive.write(path, path.relative_to(folder))
    return packed.getvalue()
