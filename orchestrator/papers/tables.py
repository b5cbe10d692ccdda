"""The tables that the experiments produce, and the JSON files that store them.

Each paper has one file for its modelled tables and one for its live tables, so that either set can
be recomputed alone. The field names of `Table` and `PaperTables` are the files' keys.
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

ExperimentKind = Literal["modelled", "live"]
EXPERIMENT_KINDS: tuple[ExperimentKind, ...] = ("modelled", "live")
FIGURES_DIR = "figures"


@dataclass(frozen=True)
class Table:
    """The result of one experiment, with its cells already formatted as text."""

    title: str
    method: str
    """The caption, in Markdown: how the values were obtained, and why any differ from the paper."""
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    chart: LinePlot | None = None


@dataclass(frozen=True)
class PaperTables:
    """A paper's modelled or live tables, with the command and the hardware that produced them."""

    paper: str
    kind: ExperimentKind
    command: str
    hardware: str
    took_s: float
    tables: list[Table]

    @property
    def file_stem(self) -> str:
        return f"{self.paper}-{self.kind}"


_JSON_ADAPTER = TypeAdapter(PaperTables)


def save_tables(out_dir: Path, tables: PaperTables) -> None:
    path = out_dir / FIGURES_DIR / f"{tables.file_stem}.json"
    write_atomically(path, _JSON_ADAPTER.dump_json(tables) + b"\n")


def load_tables(out_dir: Path, paper: str, kind: ExperimentKind) -> PaperTables | None:
    """Return the saved tables, or None if there is no file. Any other content is an error."""
    path = out_dir / FIGURES_DIR / f"{paper}-{kind}.json"
    if not path.exists():
        return None
    try:
        tables = _JSON_ADAPTER.validate_json(path.read_bytes())
    except ValidationError:
        tables = None
    if tables is None or tables.file_stem != path.stem:
        raise InputError(
            f"{path}: this file was not written by this version of `wattlab reproduce`. "
            "Move it away, and run the command again."
        )
    return tables


def write_atomically(path: Path, content: bytes) -> None:
    """Replace the file in one step, so that an interruption leaves the old file intact.

    Under sudo, the file is given to the user who called sudo.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{path.name}.{os.getpid()}")
    temporary.write_bytes(content)
    if "SUDO_UID" in os.environ and os.geteuid() == 0:
        os.chown(temporary, int(os.environ["SUDO_UID"]), int(os.environ.get("SUDO_GID", -1)))
    temporary.replace(path)


def describe_hardware() -> str:
    """Return this machine's core count, processor, operating system and Python version."""
    cpuinfo_path = Path("/proc/cpuinfo")
    cpuinfo = cpuinfo_path.read_text() if cpuinfo_path.exists() else ""
    model = re.search(r"^model name\s*: (.+)", cpuinfo, re.MULTILINE)
    processor = model[1] if model else (platform.processor() or platform.machine())
    return (
        f"{os.cpu_count()} cores of {processor}, {platform.system()}, "
        f"Python {platform.python_version()}"
    )
