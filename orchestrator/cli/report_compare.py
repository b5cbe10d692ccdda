"""The `report` and `compare` commands."""

import math
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from orchestrator.cli.options import JsonOption, RuntimeOption, SetOption
from orchestrator.cli.terminal import (
    log,
    print_json,
    print_line,
    print_table,
    progress_observer,
    write_output_file,
)
from orchestrator.errors import InputError

if TYPE_CHECKING:
    from orchestrator.results.schema import Result

_PowerOption = Annotated[
    str | None,
    typer.Option(
        "--power",
        metavar="PROFILE",
        help="Recalculate power with this power profile, given by name or as a file.",
    ),
]


def report(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="A result folder from `run` or `simulate`.")
    ],
    power: _PowerOption = None,
    grid_intensity: Annotated[
        float | None,
        typer.Option(
            metavar="GRAMS", help="Also report emissions, at this many grams of CO2 per kWh."
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option("--out", metavar="FILE", help="The file to write. Default: DIR/report.html."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Rebuild a result's HTML report, and print its energy use."""
    from orchestrator.labfile import load_power_profile
    from orchestrator.report import read_stored_result, report_html
    from orchestrator.report.energy_and_emissions import energy_report, energy_table
    from orchestrator.report.run_report import summary_lines

    if grid_intensity is not None and not 0 <= grid_intensity < math.inf:
        raise InputError(f"--grid-intensity {grid_intensity:g}: give grams per kWh, such as 300.")
    stored = read_stored_result(folder)
    energy_reports = [energy_report(stored, None, grid_intensity)]
    if power is not None:
        profile = load_power_profile(power)
        if profile != stored.description.power:
            energy_reports.append(energy_report(stored, profile, grid_intensity))
    page = out or folder / "report.html"
    if page.suffix != ".html" and page.is_file() and folder.resolve() in page.resolve().parents:
        raise InputError(f"--out {page}: is part of the result. Name a new file, ending in .html.")
    write_output_file(page, report_html(stored, energy_reports), "--out")

    verdict = stored.result["verdict"] if stored.result else "unfinished"
    if as_json:
        print_json({"report": str(page), "verdict": verdict, "power": energy_reports[-1].figures})
        return
    if stored.power:
        summary = summary_lines(stored, energy_reports[0])
        for table in (summary, energy_table(energy_reports, stored.end_s)):
            print_table(table)
            print_line()
    print_line(f"{verdict.upper()}. The report is {page}")


def compare(
    lab_or_folders: Annotated[
        list[str],
        typer.Argument(
            metavar="LAB | DIR...",
            help="One lab to run under each strategy, or the result folders to compare.",
        ),
    ],
    strategies: Annotated[
        list[str] | None,
        typer.Option(
            "--strategy",
            metavar="NAME[,KEY=VALUE]",
            help="A strategy to compare, followed by its options. Repeatable. Default: the lab's "
            "own strategy, and the standard ones for that kind of lab.",
        ),
    ] = None,
    overrides: SetOption = None,
    live: Annotated[
        bool, typer.Option("--live", help="Run each strategy live instead of simulating it.")
    ] = False,
    runtime: RuntimeOption = "auto",
    power: _PowerOption = None,
    out: Annotated[
        Path | None,
        typer.Option(
            "--out", metavar="DIR", help="The folder to write. Default: results/compare-TIME."
        ),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Compare strategies or results by power saved, loss and delay."""
    from orchestrator import experiment
    from orchestrator.experiment.compare import labs_to_compare, run_strategies
    from orchestrator.labfile import load_power_profile, ready_labs
    from orchestrator.report import read_stored_result
    from orchestrator.report.comparison import Comparison, compared_runs
    from orchestrator.results.folder import ResultFolder
    from orchestrator.results.verdict import EXIT_STATUS

    is_folder = Path(lab_or_folders[0]).is_dir() and lab_or_folders[0] not in ready_labs()
    if runtime != "auto" and not live:
        raise InputError(f"--runtime {runtime}: is for live runs. Add --live.")
    profile = None if power is None else load_power_profile(power)
    folder = ResultFolder.choose("compare", out)
    if is_folder or len(lab_or_folders) > 1:
        if strategies or overrides or live:
            raise InputError("--strategy, --set and --live need one lab, and not result folders.")
        stored_results = [read_stored_result(Path(name)) for name in lab_or_folders]
        comparison = Comparison(compared_runs(stored_results), profile)
        any_invalid = any(row["verdict"] == "invalid" for row in comparison.rows)
        status = EXIT_STATUS["invalid"] if any_invalid else 0
        folder.claim()
    else:
        labs = labs_to_compare(lab_or_folders[0], overrides or (), strategies or ())
        folder.claim()
        with progress_observer() as observer, ExitStack() as on_error:
            # The user must get the folder even if no strategy gives a result.
            on_error.callback(folder.finalise)
            run_lab: Callable[..., Result] = experiment.simulate
            if live:
                run_lab = partial(experiment.run, observer=observer, runtime=runtime)
            runs, errors = run_strategies(labs, folder.path, run_lab, log)
            on_error.pop_all()
        comparison = Comparison(runs, profile, errors)
        # A strategy that misses the lab's expectations is a finding, not a failure of `compare`.
        verdicts = {row["verdict"] for row in comparison.rows} - {"fail"}
        status = max((EXIT_STATUS[verdict] for verdict in verdicts), default=0)

    page = folder.path / "compare.html"
    document = comparison.to_json() | {"page": str(page)}
    folder.write(page.name, comparison.html(folder.path))
    folder.write_json("compare.json", document)
    folder.finalise()
    for warning in comparison.warnings + comparison.run_warnings:
        log(warning, "yellow")
    if as_json:
        print_json(document)
    else:
        print_table(comparison.table)
        print_line(f"The page is {page}")
    raise typer.Exit(status)
