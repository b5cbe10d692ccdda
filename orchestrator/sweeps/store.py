"""Stores a sweep's runs on disk, so that the sweep can be stopped at any moment and resumed."""

import io
import json
import secrets
import shutil
import zipfile
from pathlib import Path
from typing import cast

from orchestrator.errors import InputError
from orchestrator.results.folder import ResultFolder
from orchestrator.results.safe_files import open_folder
from orchestrator.results.schema import NoPlanResult, Result
from orchestrator.sweeps.job import NO_PLAN

SUMMARY_FILE = "sweep.json"
_SCALE_FILE = "scale.json"
MEASURED_VERDICTS = ("pass", "fail")
"""The verdicts of runs whose measurements are complete and valid."""
_FINAL_VERDICTS = (*MEASURED_VERDICTS, NO_PLAN)


class SweepFolder:
    """The output folder of a sweep, with each run's result folder under `runs/KEY`.

    A run is either stored completely or absent. Nothing is written until `create` is called.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._is_resumed = (path / SUMMARY_FILE).is_file() and (path / "runs").is_dir()
        if self._is_resumed:
            self.folder = ResultFolder(path)
        else:
            self.folder = ResultFolder.choose(path.name, path)

    def create(self) -> None:
        """Create the folder and mark it as a sweep's, unless an earlier sweep has done so."""
        if not self._is_resumed:
            self.folder.claim()
            with open_folder(self.path / "runs"):
                self.folder.write_json(SUMMARY_FILE, {})

    def read_scale(self) -> float | None:
        """Return the emulation scale that the folder's last sweep used, if it saved one."""
        path = self.path / _SCALE_FILE
        try:
            scale = json.loads(path.read_bytes())["scale"]
        except FileNotFoundError:
            return None
        except (ValueError, KeyError, TypeError):
            scale = None
        if not (isinstance(scale, int | float) and 0 < scale <= 1):
            raise InputError(f"{path}: holds no scale. Remove it, and the sweep chooses a new one.")
        return float(scale)

    def save_scale(self, scale: float) -> None:
        """Save the shared scale. Do so before the first run, so that a killed sweep reuses it."""
        self.folder.write_json(_SCALE_FILE, {"scale": scale})

    def run_dir(self, key: str) -> Path:
        return self.path / "runs" / key

    def read_result(self, key: str) -> Result | NoPlanResult | None:
        """Return the contents of the run's `result.json`, or None if it has none."""
        path = self.run_dir(key) / "result.json"
        try:
            result = json.loads(path.read_bytes())
        except FileNotFoundError:
            return None
        except ValueError:
            result = None
        if not (isinstance(result, dict) and "verdict" in result and "problems" in result):
            raise InputError(f"{path}: not a result. Remove its folder, and the run is repeated.")
        return cast(Result | NoPlanResult, result)

    def has_run(self, key: str) -> bool:
        return self.run_dir(key).is_dir()

    def is_done(self, key: str) -> bool:
        """Say whether the run has a final result. An interrupted or invalid run is tried again."""
        result = self.read_result(key)
        return result is not None and result["verdict"] in _FINAL_VERDICTS

    def save_run(self, key: str, zipped: bytes) -> Result | NoPlanResult:
        """Unpack a run's zipped result folder over any earlier one, and return its result.

        The files are written under a temporary name and then renamed, so no run is half stored.
        """
        run_dir = self.run_dir(key)
        temporary_name = f".{secrets.token_hex(6)}"
        with zipfile.ZipFile(io.BytesIO(zipped)) as archive:
            names = [name for name in archive.namelist() if not name.endswith("/")]
            files = {name: archive.read(name) for name in names}
        result: Result | NoPlanResult = json.loads(files["result.json"])
        with open_folder(run_dir.parent) as runs_dir:
            try:
                folder = ResultFolder(run_dir.parent / temporary_name)
                for name, content in files.items():
                    folder.write(name, content)
                folder.write_json("result.json", {**result, "folder": str(run_dir)})
                shutil.rmtree(runs_dir / key, ignore_errors=True)
                (runs_dir / temporary_name).rename(runs_dir / key)
            finally:
                shutil.rmtree(runs_dir / temporary_name, ignore_errors=True)
        return result
