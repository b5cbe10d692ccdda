"""`report` and `compare`."""

import math
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from orchestrator.cli.options import Json, Overrides, RuntimeName
from orchestrator.cli.terminal import save, say, say_json, say_table, tell, watching
from orchestrator.errors import InputError

Power = Annotated[
    str | None,
    typer.Option("--power", metavar="PROFILE", help="Price under this profile, or profile file."),
]


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A result folder.")],
    power: Power = None,
    grid_intensity: Annotated[
        float | None, typer.Option(metavar="GRAMS", help="Of CO2 per kWh, for emissions.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option("--out", metavar="FILE", help="Default: DIR/report.html.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Rebuild a result's report, and give its energy."""
    from orchestrator.labfile import load_power_profile
    from orchestrator.report import read_stored_result, report_html
    from orchestrator.report.energy_and_emissions import bill_table, price
    from orchestrator.report.run_report import summary_of

    if grid_intensity is not None and not 0 <= grid_intensity < math.inf:
        raise InputError(f"--grid-intensity {grid_intensity:g}: give grams per kWh, such as 300.")
    recording = read_stored_result(folder)
    bills = [price(recording, None, grid_intensity)]
    if power is not None and (other := load_power_profile(power)) != recording.setting.power:
        bills.append(price(recording, other, grid_intensity))
    page = out or folder / "report.html"
    if page.suffix != ".html" and page.is_file() and folder.resolve() in page.resolve().parents:
        raise InputError(f"--out {page}: is part of the result. Name a new file, ending in .html.")
    save(page, report_html(recording, bills), "--out")

    verdict = recording.result["verdict"] if recording.result else "unfinished"
    if as_json:
        say_json({"report": str(page), "verdict": verdict, "power": bills[-1].figures})
        return
    if recording.power:
        for table in (summary_of(recording, bills[0]), bill_table(bills)):
            say_table(table)
            say()
    say(f"{verdict.upper()}. The report is {page}")


def compare(
    subjects: Annotated[
        list[str], typer.Argument(metavar="LAB | DIR...", help="A lab, or result folders.")
    ],
    strategies: Annotated[
        list[str] | None,
        typer.Option(
            "--strategy",
            metavar="NAME[,KEY=VALUE]",
            help="Repeatable. Default: the lab's own, and the usual ones of its family.",
        ),
    ] = None,
    overrides: Overrides = None,
    live: Annotated[bool, typer.Option("--live", help="Run each, and do not simulate.")] = False,
    runtime: RuntimeName = "auto",
    power: Power = None,
    out: Annotated[
        Path | None,
        typer.Option("--out", metavar="DIR", help="Default: results/compare-TIME."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Set saving against loss and delay, for several strategies or results."""
    from orchestrator import experiment
    from orchestrator.experiment.compare import labs_to_compare, run_strategies
    from orchestrator.labfile import load_power_profile, ready_labs
    from orchestrator.report import read_stored_result
    from orchestrator.report.comparison import Comparison, compared_runs
    from orchestrator.results.folder import ResultFolder
    from orchestrator.results.verdict import EXIT_STATUS

    is_folder = Path(subjects[0]).is_dir() and subjects[0] not in ready_labs()
    if runtime != "auto" and not live:
        raise InputError(f"--runtime {runtime}: is for live runs. Add --live.")
    profile = None if power is None else load_power_profile(power)
    folder, status = ResultFolder.choose("compare", out), 0
    if is_folder or len(subjects) > 1:
        if strategies or overrides or live:
            raise InputError("--strategy, --set and --live need one lab, and not result folders.")
        comparison = Comparison(
            compared_runs([read_stored_result(Path(s)) for s in subjects]), profile
        )
        if any(row["verdict"] == "invalid" for row in comparison.rows):
            status = EXIT_STATUS["invalid"]
        folder.claim()
    else:
        rivals = labs_to_compare(subjects[0], overrides or (), strategies or ())
        folder.claim()
        with watching() as watch, ExitStack() as stack:
            # For when no rival can be played.
            stack.callback(folder.hand_over)
            play: Callable[..., dict[str, Any]] = experiment.simulate
            if live:
                play = partial(experiment.run, observer=watch, runtime=runtime)
            entrants, refusals = run_strategies(rivals, folder.path, play, tell)
            stack.pop_all()
        comparison = Comparison(entrants, profile, refusals)
        # That a rival misses the lab's expectations is a finding, and no failure.
        verdicts = {row["verdict"] for row in comparison.rows} - {"fail"}
        status = max((EXIT_STATUS[verdict] for verdict in verdicts), default=0)

    page = folder.path / "compare.html"
    document = comparison.to_json() | {"page": str(page)}
    folder.write(page.name, comparison.html(folder.path))
    folder.write_json("compare.json", document)
    folder.hand_over()
    for warning in comparison.warnings + comparison.run_warnings:
        tell(warning, "yellow")
    if as_json:
        say_json(document)
    else:
        say_table(comparison.table)
        say(f"The page is {page}")
    raise typer.Exit(status)
