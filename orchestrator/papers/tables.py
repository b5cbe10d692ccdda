"""What an experiment hands back.

MERGED: A paper's modelled or live tables as a data file, so that each part can be run again alone.
"""

import os
import platform
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from pydantic import TypeAdapter, ValidationError

from orchestrator.errors import InputError
from orchestrator.report.svg_plot import LinePlot

Kind = Literal["modelled", "live"]
KINDS: tuple[Kind, ...] = ("modelled", "live")
FIGURES = "figures"


@dataclass(frozen=True)
class Table:
    title: str
    method: str
    """How the figures were got, and why any differ from the paper's. Markdown."""
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    chart: LinePlot | None = None


__all__ = ["LinePlot", "Table"]


@dataclass(frozen=True)
class PaperTables:
    paper: str
    kind: Kind
    command: str
    hardware: str
    took_s: float
    tables: list[Table]

    @property
    def stem(self) -> str:
        return f"{self.paper}-{self.kind}"


_PART = TypeAdapter(PaperTables)


def save_part(folder: Path, part: PaperTables) -> None:
    replace_file(folder / FIGURES / f"{part.stem}.json", _PART.dump_json(part) + b"\n")


def load_part(folder: Path, paper: str, kind: Kind) -> PaperTables | None:
    path = folder / FIGURES / f"{paper}-{kind}.json"
    if not path.exists():
        return None
    try:
        part = _PART.validate_json(path.read_bytes())
    except ValidationError:
        part = None
    if part is None or part.stem != path.stem:
        raise InputError(
            f"{path}: not tables that this Wattlab wrote. Move it away, and run again."
        )
    return part


def replace_file(path: Path, content: bytes) -> None:
    """An interruption leaves the old file whole."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    draft.write_bytes(content)
    if "SUDO_UID" in os.environ and os.geteuid() == 0:
        os.chown(draft, int(os.environ["SUDO_UID"]), int(os.environ.get("SUDO_GID", -1)))
    draft.replace(path)


def this_hardware() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"^model name\s*: (.+)", info.read_text() if info.exists() else "", re.M)
    processor = model[1] if model else platform.processor() or platform.machine()
    return (
        f"{os.cpu_count()} cores of {processor}, {platform.system()}, "
        f"Python {platform.python_version()}"
    )
