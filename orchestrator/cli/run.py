"""`run` and `simulate`."""

from collections.abc import Callable
from functools import partial
from typing import Annotated, Any, NoReturn

import typer

from orchestrator.cli.options import Json, LabArgument, Out, Overrides, RuntimeName
from orchestrator.cli.terminal import say, say_json, say_table, tell, watching

MonitorOption = Annotated[
    bool, typer.Option("--monitor", help="Start Prometheus, and Grafana if Docker can run it.")
]
_STYLES = {"pass": "bold green", "fail": "bold red", "invalid": "bold red", "interrupted": "bold"}


def run(
    lab: LabArgument,
    overrides: Overrides = None,
    runtime: RuntimeName = "auto",
    out: Out = None,
    host: Annotated[
        str | None, typer.Option(metavar="[USER@]HOST[:PORT]", help="Run there, over SSH.")
    ] = None,
    metrics_address: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Where /metrics and the live page listen.")
    ] = "127.0.0.1",
    metrics_port: Annotated[
        int | None,
        typer.Option(min=0, max=65535, metavar="PORT", help="Default: 9464, or a free one."),
    ] = None,
    monitor: MonitorOption = False,
    as_json: Json = False,
) -> None:
    """Deploy a lab, measure it under traffic, judge it, remove it."""
    from orchestrator import experiment
    from orchestrator.labfile import load_lab

    runner: Callable[..., dict[str, Any]] = experiment.run
    if host is not None:
        from orchestrator.remote import run_on

        runner = partial(run_on, host)
    with watching() as watch:
        result = runner(
            load_lab(lab, overrides or ()),
            out,
            watch,
            runtime=runtime,
            metrics_address=metrics_address,
            metrics_port=metrics_port,
            monitor=monitor,
        )
    conclude(result, as_json)


def simulate(
    lab: LabArgument, overrides: Overrides = None, out: Out = None, as_json: Json = False
) -> None:
    """Play a lab on the model alone. Needs no root."""
    from orchestrator import experiment
    from orchestrator.labfile import load_lab

    with watching() as watch:
        result = experiment.simulate(load_lab(lab, overrides or ()), out, watch)
    conclude(result, as_json)


def agent() -> None:
    """The far end of `run --host`."""
    from orchestrator.remote.agent import serve

    serve()


def conclude(result: dict[str, Any], as_json: bool) -> NoReturn:
    from orchestrator.results.headlines import NOTHING_CHECKED, headlines
    from orchestrator.results.verdict import EXIT_STATUS

    for assumption in result["assumptions"]:
        tell(f"Assumed: {assumption}")
    for warning in result["warnings"]:
        tell(f"Warning: {warning}", "yellow")
    for problem in result["problems"]:
        tell(problem, "red")
    if as_json:
        say_json(result)
        if not result["expectations"]:
            tell(NOTHING_CHECKED, "yellow")
    else:
        say()
        if result["duration_s"]:
            checks = [
                ("Met" if c["met"] else "NOT MET", f"{c['name']} {c['expected']}: {c['shown']}")
                for c in result["expectations"]
            ]
            say_table([*headlines(result), *checks])
        if not result["expectations"]:
            say(NOTHING_CHECKED, "yellow")
        say(
            f"{result['verdict'].upper()}. Results are in {result['folder']}",
            _STYLES[result["verdict"]],
        )
    raise typer.Exit(EXIT_STATUS[result["verdict"]])
