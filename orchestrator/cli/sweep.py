"""`sweep`."""

from pathlib import Path
from typing import Annotated

import typer

from orchestrator.cli.options import Json, LabArgument, Overrides, RuntimeName
from orchestrator.cli.terminal import say, say_json, say_table, tell
from orchestrator.errors import InputError


def sweep(
    lab: LabArgument,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY.PATH=A,B", help="A key of the lab and its values. Repeatable."),
    ] = None,
    seeds: Annotated[
        str | None, typer.Option(metavar="N", help="A count, or 11-20, or 3,7. Default: the lab's.")
    ] = None,
    overrides: Overrides = None,
    figure: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="What to print and plot, as under `expect`. Repeatable."),
    ] = None,
    live: Annotated[bool, typer.Option("--live", help="Run each lab, not simulate it.")] = False,
    runtime: RuntimeName = "auto",
    jobs: Annotated[
        int | None,
        typer.Option(metavar="N", help="Local processes. Default: all cores, 1 if live."),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Use this Dask scheduler's workers.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option("--out", metavar="DIR", help="To fill or resume. Default: results/LAB-sweep."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Play a lab over a grid of settings and seeds."""
    from orchestrator.sweeps import Grid, SweepAxis, parse_seeds, run_sweep

    if runtime != "auto" and not live:
        raise InputError("--runtime is for live runs. Add --live, or leave it out.")
    axes = [SweepAxis.parse(text) for text in vary or ()]
    grid = Grid(lab, axes, () if seeds is None else parse_seeds(seeds), overrides or ())
    done = run_sweep(
        grid,
        out,
        figures=figure or (),
        runtime=runtime if live else None,
        jobs=jobs,
        scheduler=scheduler,
        tell=tell,
    )
    for row in done.rows:
        for problem in row.problems[:1]:
            tell(": ".join(filter(None, [", ".join(row.settings.values()), problem])), "red")
    for warning in done.all_warnings():
        tell(warning, "yellow")
    if as_json:
        say_json(done.document())
    else:
        say_table(done.table())
        if any(name in row.partial for row in done.rows for name in done.shown):
            say("(k of n): only k of the n runs gave this figure, so its mean may be biased.")
        if done.scale:
            say(f"The sweep's emulation scale is {done.scale:g}.")
        say(f"Means with 95% confidence intervals. Results are in {done.folder}")
    if done.interrupted:
        tell("Interrupted. Repeat the command to go on.")
    raise typer.Exit(done.exit_status)
