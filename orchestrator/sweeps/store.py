"""A sweep's folder. A run is either wholly in it or absent, so a sweep can end at any moment."""

import io
import json
import shutil
import tempfile
import zipfile
from pathlib import Path
from typing import Any

from orchestrator.model.errors import InputError
from orchestrator.results.folder import ResultFolder
from orchestrator.sweeps.job import NO_PLAN

SUMMARY = "sweep.json"
SCALE = "scale.json"
MEASURED = ("pass", "fail")
_FINAL = (*MEASURED, NO_PLAN)


class Store:
    def __init__(self, path: Path) -> None:
        """Nothing is made yet."""
        self.path = path
        is_sweep = (path / SUMMARY).is_file() and (path / "runs").is_dir()
        self.folder = ResultFolder(path) if is_sweep else ResultFolder.choose(path.name, path)

    def create(self) -> None:
        self.folder.create()
        (self.path / "runs").mkdir(exist_ok=True)
        if not (self.path / SUMMARY).exists():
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
        self.folder.write_json(f".{SCALE}", {"scale": scale})
        (self.path / f".{SCALE}").replace(self.path / SCALE)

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
        with tempfile.TemporaryDirectory(prefix=".", dir=target.parent) as scratch:
            draft = Path(scratch, key)
            with zipfile.ZipFile(io.BytesIO(zipped)) as archive:
                archive.extractall(draft)
            result: dict[str, Any] = json.loads((draft / "result.json").read_bytes())
            ResultFolder(draft).write_json("result.json", result | {"folder": str(target)})
            shutil.rmtree(target, ignore_errors=True)
            draft.rename(target)
        return result
