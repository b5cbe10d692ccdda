"""`reproduce`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from orchestrator.cli.options import Json, RuntimeName
from orchestrator.cli.terminal import say, say_json, tell
from orchestrator.errors import InputError

_PAPERS = "senator, eee-bundles, inband-single, inband-desra, emma or guarded. Default: all."


def reproduce(
    paper: Annotated[str | None, typer.Argument(metavar="[PAPER]", help=_PAPERS)] = None,
    live: Annotated[
        bool, typer.Option("--live", help="Run the live experiments, not the modelled ones.")
    ] = False,
    runtime: RuntimeName = "auto",
    out: Annotated[
        Path, typer.Option("--out", metavar="DIR", help="For papers.md and figures/.")
    ] = Path("results/papers"),
    page_only: Annotated[
        bool, typer.Option("--page-only", help="Run nothing, and write the page anew.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Work out the papers' tables and figures again."""
    from orchestrator.deploy.runtimes import check_runtime_name
    from orchestrator.papers import page
    from orchestrator.papers.catalogue import papers_called
    from orchestrator.papers.page import PAGE

    check_runtime_name(runtime)
    if page_only and (paper or live):
        raise InputError("--page-only writes the whole page. Leave out PAPER and --live.")
    if runtime != "auto" and not live:
        raise InputError("--runtime is for live experiments. Add --live, or leave it out.")
    papers = () if page_only else papers_called(paper)
    parts = page.reproduce(papers, out, runtime if live else None, tell)
    if as_json:
        say_json({"page": str(out / PAGE), "parts": [asdict(part) for part in parts]})
    else:
        say(f"The results are in {out / PAGE}")
