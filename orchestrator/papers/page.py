"""Runs the papers' experiments, and writes the page of results and its charts from saved tables."""

import re
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from orchestrator.errors import InputError
from orchestrator.papers.catalogue import PAPERS, Paper
from orchestrator.papers.tables import (
    EXPERIMENT_KINDS,
    FIGURES_DIR,
    PaperTables,
    describe_hardware,
    load_tables,
    save_tables,
    write_atomically,
)
from orchestrator.report.svg_plot import plot_svg
from orchestrator.results.folder import ResultFolder

PAGE_FILE = "papers.md"
_GENERATED_MARKER = "<!-- Written by `wattlab reproduce`. Changes by hand are overwritten. -->"
"""The first line of the page. A file that does not start with it is never overwritten."""
_INTRODUCTION = """\
# The papers, reproduced

This page compares Wattlab's results with those published in the papers, and explains the
differences where their cause is known. *Modelled* tables come from planning or simulation, and need
no root privileges. *Live* tables are measured on real routers and switches. The glossary in the
manual's `lab-file.md` defines terms such as arc, bundle and stretch.

```sh
wattlab reproduce --out docs                   # every modelled table
sudo wattlab reproduce emma --live --out docs  # one paper's live tables
wattlab reproduce --page-only --out docs       # this page, from the data in figures/
```

A run replaces only the tables that it computes, and keeps the others. Without `--out`, the page is
written to `results/papers`. The tables on this page come from these runs:
"""


def reproduce(
    papers: Sequence[Paper], out_dir: Path, runtime: str | None, log: Callable[[str], None]
) -> list[PaperTables]:
    """Run the papers' experiments, and save the tables and rewrite the page after each paper.

    The live experiments are run if a runtime is named, and otherwise the modelled ones. With no
    papers, the page is only rewritten from the tables that are already saved.
    """
    saved = _load_saved_tables(out_dir)
    if not saved and not papers:
        raise InputError(
            f"{out_dir}: holds no tables. Run `wattlab reproduce` without --page-only."
        )
    figures = ResultFolder(out_dir / FIGURES_DIR)
    figures.create()
    results = []
    try:
        for paper in papers:
            result = _run_experiments(paper, runtime, log)
            results.append(result)
            save_tables(out_dir, result)
            _write_page(out_dir)
        if not papers:
            _write_page(out_dir)
    finally:
        figures.finalise()
    return results


def _run_experiments(paper: Paper, runtime: str | None, log: Callable[[str], None]) -> PaperTables:
    log(f"Reproducing {paper.name}")
    started_s = time.monotonic()
    tables = []
    experiments = paper.run_live(runtime) if runtime else paper.run_modelled()
    for table in experiments:
        tables.append(table)
        log(f"{time.monotonic() - started_s:5.0f} s  {table.title}")
    took_s = round(time.monotonic() - started_s, 1)
    command = f"wattlab reproduce {paper.name}"
    if runtime:
        command += f" --live --runtime {runtime}"
    return PaperTables(
        paper=paper.name,
        kind="live" if runtime else "modelled",
        command=command,
        hardware=describe_hardware(),
        took_s=took_s,
        tables=tables,
    )


def _load_saved_tables(out_dir: Path) -> dict[Paper, list[PaperTables]]:
    """Return the tables that the directory holds, by paper.

    Raises `InputError` if writing there would overwrite a file that Wattlab did not write.
    """
    page = out_dir / PAGE_FILE
    is_generated = page.is_file() and page.read_bytes().startswith(_GENERATED_MARKER.encode())
    if page.exists() and not is_generated:
        raise InputError(f"{page}: not written by `wattlab reproduce`. Give --out another folder.")
    saved: dict[Paper, list[PaperTables]] = {}
    for paper in PAPERS:
        for kind in EXPERIMENT_KINDS:
            if result := load_tables(out_dir, paper.name, kind):
                saved.setdefault(paper, []).append(result)
    return saved


def _write_page(out_dir: Path) -> None:
    """Write the page and its charts from the tables that the directory holds."""
    saved = _load_saved_tables(out_dir)
    runs = [_run_row(paper, result) for paper, results in saved.items() for result in results]
    blocks = [
        f"{_GENERATED_MARKER}\n{_INTRODUCTION.rstrip()}",
        _markdown_table(["Tables", "Command", "Run time", "Hardware"], runs),
    ]
    for paper, results in saved.items():
        blocks += [f"## {paper.heading}", paper.introduction]
        for result in results:
            blocks += _markdown_blocks(result)
            _write_charts(out_dir / FIGURES_DIR, result)
    write_atomically(out_dir / PAGE_FILE, ("\n\n".join(blocks) + "\n").encode())


def _run_row(paper: Paper, result: PaperTables) -> list[str]:
    """Return the row that says how a paper's modelled or live tables were produced."""
    anchor = paper.heading.lower().replace(" ", "-")
    return [
        f"[{paper.heading}](#{anchor}), {result.kind}",
        f"`{result.command}`",
        f"{result.took_s:.0f} s",
        result.hardware,
    ]


def _markdown_blocks(result: PaperTables) -> Iterator[str]:
    """Yield the heading, the caption, the table itself and any chart, for each table."""
    for number, table in enumerate(result.tables, start=1):
        title = table.title
        if result.kind == "live" and not re.search(r"\blive\b", title, re.IGNORECASE):
            title += ", live"
        yield f"### {title}"
        yield table.method
        yield _markdown_table(table.columns, table.rows)
        if table.chart:
            alt_text = f"{table.chart.y_label} against {table.chart.x_label}"
            yield f"![{alt_text}]({FIGURES_DIR}/{result.file_stem}-{number}.svg)"


def _write_charts(figures_dir: Path, result: PaperTables) -> None:
    """Write the tables' charts as SVG files, and delete any that an earlier run left over."""
    charts = {
        f"{result.file_stem}-{number}.svg": plot_svg(table.chart, table.title)
        for number, table in enumerate(result.tables, start=1)
        if table.chart
    }
    for path in figures_dir.glob("*.svg"):
        if re.fullmatch(rf"{result.file_stem}-\d+\.svg", path.name) and path.name not in charts:
            path.unlink()
    for name, chart in charts.items():
        write_atomically(figures_dir / name, chart.encode())


def _markdown_table(columns: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = [columns, ["---"] * len(columns), *rows]
    return "\n".join(f"| {' | '.join(map(_escape_cell, line))} |" for line in lines)


def _escape_cell(text: str) -> str:
    """Escape whatever would end a table cell or open an HTML tag. Code spans keep their meaning."""
    one_line = " ".join(text.split())
    segments = one_line.replace("|", r"\|").split("`")
    # The segments at even positions are outside code spans.
    segments[::2] = [segment.replace("<", "&lt;") for segment in segments[::2]]
    return "`".join(segments)
