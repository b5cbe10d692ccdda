"""The `reproduce` command, which recomputes the papers' results."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from orchestrator.cli.options import JsonOption, RuntimeOption
from orchestrator.cli.terminal import log, print_json, print_line
from orchestrator.errors import InputError

_PAPER_HELP = (
    "The paper to reproduce: senator, eee-bundles, inband-single, inband-desra, emma or guarded. "
    "Default: all."
)


def reproduce(
    paper: Annotated[str | None, typer.Argument(metavar="[PAPER]", help=_PAPER_HELP)] = None,
    live: Annotated[
        bool, typer.Option("--live", help="Run the live experiments instead of the modelled ones.")
    ] = False,
    runtime: RuntimeOption = "auto",
    out: Annotated[
        Path, typer.Option("--out", metavar="DIR", help="The folder for papers.md and figures/.")
    ] = Path("results/papers"),
    page_only: Annotated[
        bool,
        typer.Option("--page-only", help="Run nothing, and rewrite papers.md from the saved data."),
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Recompute the tables and figures of the implemented papers."""
    from orchestrator.deploy.runtimes import check_runtime_name
    from orchestrator.papers import page
    from orchestrator.papers.catalogue import select_papers
    from orchestrator.papers.page import PAGE_FILE

    check_runtime_name(runtime)
    if page_only and (paper or live):
        raise InputError("--page-only writes the whole page. Leave out PAPER and --live.")
    if runtime != "auto" and not live:
        raise InputError("--runtime is for live experiments. Add --live, or leave it out.")
    papers = () if page_only else select_papers(paper)
    parts = page.reproduce(papers, out, runtime if live else None, log)
    if as_json:
        print_json({"page": str(out / PAGE_FILE), "parts": [asdict(part) for part in parts]})
    else:
        print_line(f"The results are in {out / PAGE_FILE}")
