"""The `sweep` command, which runs a lab over a grid of settings and seeds."""

from pathlib import Path
from typing import Annotated

import typer

from orchestrator.cli.options import JsonOption, LabArgument, RuntimeOption, SetOption
from orchestrator.cli.terminal import log, print_json, print_line, print_table
from orchestrator.errors import InputError


def sweep(
    lab: LabArgument,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY.PATH=A,B",
            help="A key of the lab file and the values to try, as in traffic.load=20%,40%. "
            "Repeatable.",
        ),
    ] = None,
    seeds: Annotated[
        str | None,
        typer.Option(
            metavar="N",
            help="The random seeds: a count (5 means 1 to 5), a range (11-20) or a list (3,7). "
            "Default: the lab's seed.",
        ),
    ] = None,
    overrides: SetOption = None,
    figure: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="A figure to print and plot, named as under `expect` in a lab file. Repeatable. "
            "Default: power_saved, loss and delay_p50.",
        ),
    ] = None,
    live: Annotated[
        bool, typer.Option("--live", help="Run each lab live instead of simulating it.")
    ] = False,
    runtime: RuntimeOption = "auto",
    jobs: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="The number of runs at a time on this machine. Default: one per core, or 1 with "
            "--live.",
        ),
    ] = None,
    scheduler: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Run on the workers of this Dask scheduler."),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            "--out",
            metavar="DIR",
            help="The sweep's folder. A sweep that is already there is resumed. "
            "Default: results/LAB-sweep.",
        ),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Simulate or run a lab over a grid of settings and seeds."""
    from orchestrator.sweeps import Grid, SweepAxis, parse_seeds, run_sweep

    if runtime != "auto" and not live:
        raise InputError("--runtime is for live runs. Add --live, or leave it out.")
    axes = [SweepAxis.parse(text) for text in vary or ()]
    grid = Grid(lab, axes, () if seeds is None else parse_seeds(seeds), overrides or ())
    result = run_sweep(
        grid,
        out,
        figures=figure or (),
        runtime=runtime if live else None,
        jobs=jobs,
        scheduler=scheduler,
        log=log,
    )
    for row in result.rows:
        if row.problems:
            settings = ", ".join(row.settings.values())
            log(f"{settings}: {row.problems[0]}" if settings else row.problems[0], "red")
    for warning in result.all_warnings():
        log(warning, "yellow")
    if as_json:
        print_json(result.document())
    else:
        print_table(result.table())
        if any(name in row.partial for row in result.rows for name in result.shown):
            print_line(
                "(k of n): only k of the n runs gave this figure, so its mean may be biased."
            )
        if result.scale:
            print_line(f"The sweep's emulation scale is {result.scale:g}.")
        print_line(f"Means with 95% confidence intervals. Results are in {result.folder}")
    if result.interrupted:
        log("Interrupted. Repeat the command to resume.")
    raise typer.Exit(result.exit_status)
