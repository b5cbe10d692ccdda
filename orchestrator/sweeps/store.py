"""A sweep's folder. A run is either wholly in it or absent, so a sweep can end at any moment."""

import io
import json
import secrets
import shutil
import zipfile
from pathlib import Path
from typing import Any

from orchestrator.errors import InputError
from orchestrator.results.folder import ResultFolder
from orchestrator.results.safe_files import open_folder
from orchestrator.sweeps.job import NO_PLAN

SUMMARY = "sweep.json"
SCALE = "scale.json"
MEASURED = ("pass", "fail")
_FINAL = (*MEASURED, NO_PLAN)


class SweepFolder:
    def __init__(self, path: Path) -> None:
        """Nothing is made yet."""
        self.path = path
        self._is_resumed = is_sweep = (path / SUMMARY).is_file() and (path / "runs").is_dir()
        self.folder = ResultFolder(path) if is_sweep else ResultFolder.choose(path.name, path)

    def create(self) -> None:
        if not self._is_resumed:
            self.folder.claim()
            with open_folder(self.path / "runs"):
                self.folder.write_json(SUMMARY, {})

    def scale(self) -> float | None:
        """What the runs last shared, if the folder says."""
        path = self.path / SCALE
        try:
            scale = json.loads(path.read_bytes())["scale"]
        except FileNotFoundError:
            return None
        except (ValueError, KeyError, TypeError):
            scale = None
        if not (isinstance(scale, int | float) and 0 < scale <= 1):
            raise InputError(f"{path}: holds no scale. Remove it, and one is chosen anew.")
        return float(scale)

    def keep_scale(self, scale: float) -> None:
        """Call it before the first run, so that a sweep that is killed resumes at this scale."""
        self.folder.write_json(SCALE, {"scale": scale})

    def folder_of(self, key: str) -> Path:
        return self.path / "runs" / key

    def result(self, key: str) -> dict[str, Any] | None:
        path = self.folder_of(key) / "result.json"
        try:
            result = json.loads(path.read_bytes())
        except FileNotFoundError:
            return None
        except ValueError:
            result = None
        if not (isinstance(result, dict) and {"verdict", "problems"} <= set(result)):
            raise InputError(f"{path}: not a result. Remove its folder, and the run is repeated.")
        return result

    def has(self, key: str) -> bool:
        return self.folder_of(key).is_dir()

    def is_done(self, key: str) -> bool:
        """A run that was interrupted or not valid is worth another try."""
        result = self.result(key)
        return result is not None and result["verdict"] in _FINAL

    def keep(self, key: str, zipped: bytes) -> dict[str, Any]:
        target = self.folder_of(key)
        draft = f".{secrets.token_hex(6)}"
        with zipfile.ZipFile(io.BytesIO(zipped)) as archive:
            files = {name: archive.read(name) for name in archive.namelist() if name[-1] != "/"}
        result: dict[str, Any] = json.loads(files["result.json"])
        with open_folder(target.parent) as runs:
            try:
                folder = ResultFolder(target.parent / draft)
                for name, content in files.items():
                    folder.write(name, content)
                folder.write_json("result.json", result | {"folder": str(target)})
                shutil.rmtree(runs / key, ignore_errors=True)
                (runs / draft).rename(runs / key)
            finally:
                shutil.rmtree(runs / draft, ignore_errors=True)
        return result
