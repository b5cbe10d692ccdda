"""The page of results, and its figures, from whichever parts a folder holds.

MERGED: Runs the experiments of some papers, and brings the page up to date after each.
"""

import re
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from orchestrator.errors import InputError
from orchestrator.papers.catalogue import PAPERS, Paper
from orchestrator.papers.tables import (
    FIGURES,
    KINDS,
    Kind,
    PaperTables,
    load_part,
    replace_file,
    save_part,
    this_hardware,
)
from orchestrator.report.svg_plot import svg
from orchestrator.results.folder import ResultFolder

PAGE = "papers.md"
_MARK = "<!-- Written by `wattlab reproduce`. Changes by hand are overwritten. -->"
_OPENING = """\
# The papers, reproduced

Each table gives Wattlab's figures beside the published ones, and says why any differ. Modelled
tables need no root. Live ones are measured on real routers and switches.

```sh
wattlab reproduce --out docs                   # every modelled table
sudo wattlab reproduce emma --live --out docs  # one paper's live tables
wattlab reproduce --page-only --out docs       # this page, from the data in figures/
```

A run replaces only its own part. Without `--out`, the folder is `results/papers`.
"""


def parts_in(folder: Path) -> dict[Paper, list[PaperTables]]:
    """Raises `InputError` if writing there would overwrite somebody's work."""
    page = folder / PAGE
    if page.exists() and not (page.is_file() and page.read_bytes().startswith(_MARK.encode())):
        raise InputError(f"{page}: not written by `wattlab reproduce`. Give --out another folder.")
    found = {p: [part for k in KINDS if (part := load_part(folder, p.name, k))] for p in PAPERS}
    return {paper: parts for paper, parts in found.items() if parts}


def write_page(folder: Path) -> Path:
    found = parts_in(folder)
    runs = [
        [
            f"[{paper.heading}](#{paper.heading.lower().replace(' ', '-')}), {part.kind}",
            *(f"`{part.command}`", f"{part.took_s:.0f} s", part.hardware),
        ]
        for paper, parts in found.items()
        for part in parts
    ]
    blocks = [
        f"{_MARK}\n{_OPENING.rstrip()}",
        _table(["PaperTables", "Command", "Took", "Hardware"], runs),
    ]
    for paper, parts in found.items():
        blocks += [f"## {paper.heading}", paper.about]
        for part in parts:
            blocks += _sections(part)
            _write_figures(folder / FIGURES, part)
    replace_file(folder / PAGE, ("\n\n".join(blocks) + "\n").encode())
    return folder / PAGE


def _sections(part: PaperTables) -> Iterator[str]:
    for number, table in enumerate(part.tables, start=1):
        says_so = part.kind != "live" or re.search(r"\blive\b", table.title, re.I)
        yield f"### {table.title}{'' if says_so else ', live'}"
        yield table.method
        yield _table(table.columns, table.rows)
        if table.chart:
            axes = f"{table.chart.y_label} against {table.chart.x_label}"
            yield f"![{axes}]({FIGURES}/{part.stem}-{number}.svg)"


def _write_figures(folder: Path, part: PaperTables) -> None:
    figures = {
        f"{part.stem}-{number}.svg": svg(table.chart, table.title)
        for number, table in enumerate(part.tables, start=1)
        if table.chart
    }
    for path in folder.glob("*.svg"):
        if re.fullmatch(rf"{part.stem}-\d+\.svg", path.name) and path.name not in figures:
            path.unlink()
    for name, drawing in figures.items():
        replace_file(folder / name, drawing.encode())


def _table(columns: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = [columns, ["---"] * len(columns), *rows]
    return "\n".join(f"| {' | '.join(map(_cell, line))} |" for line in lines)


def _cell(text: str) -> str:
    """Backticks keep their meaning. Nothing else ends the cell or opens a tag."""
    stretches = " ".join(text.split()).replace("|", r"\|").split("`")
    stretches[::2] = [stretch.replace("<", "&lt;") for stretch in stretches[::2]]
    return "`".join(stretches)


def reproduce(
    papers: Sequence[Paper], out: Path, runtime: str | None, tell: Callable[[str], None]
) -> list[PaperTables]:
    """The live experiments if a runtime is named, else the modelled ones."""
    if not (parts_in(out) or papers):
        raise InputError(f"{out}: holds no tables. Run `wattlab reproduce` without --page-only.")
    figures = ResultFolder(out / FIGURES)
    figures.create()
    parts = []
    try:
        for paper in papers:
            parts.append(_run(paper, runtime, tell))
            save_part(out, parts[-1])
            write_page(out)
        if not papers:
            write_page(out)
    finally:
        figures.hand_over()
    return parts


def _run(paper: Paper, runtime: str | None, tell: Callable[[str], None]) -> PaperTables:
    tell(f"Reproducing {paper.name}")
    started_s, tables = time.monotonic(), []
    for table in paper.live(runtime) if runtime else paper.modelled():
        tables.append(table)
        tell(f"{time.monotonic() - started_s:5.0f} s  {table.title}")
    command = f"wattlab reproduce {paper.name}" + (
        f" --live --runtime {runtime}" if runtime else ""
    )
    took_s = round(time.monotonic() - started_s, 1)
    kind: Kind = "live" if runtime else "modelled"
    return PaperTables(paper.name, kind, command, this_hardware(), took_s, tables)
