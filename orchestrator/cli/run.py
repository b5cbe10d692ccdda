"""The `run` and `simulate` commands, and the hidden `agent` command behind `run --host`."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

from orchestrator.cli.options import (
    JsonOption,
    LabArgument,
    MonitorOption,
    OutOption,
    RuntimeOption,
    SetOption,
)
from orchestrator.cli.terminal import log, print_json, print_line, print_table, progress_observer

if TYPE_CHECKING:
    from orchestrator.results.schema import Result

_VERDICT_STYLES = {
    "pass": "bold green",
    "fail": "bold red",
    "invalid": "bold red",
    "interrupted": "bold",
}


def run(
    lab: LabArgument,
    overrides: SetOption = None,
    runtime: RuntimeOption = "auto",
    out: OutOption = None,
    host: Annotated[
        str | None,
        typer.Option(metavar="[USER@]HOST[:PORT]", help="Run the lab on this host, over SSH."),
    ] = None,
    metrics_address: Annotated[
        str,
        typer.Option(metavar="ADDRESS", help="Serve /metrics and the live page on this address."),
    ] = "127.0.0.1",
    metrics_port: Annotated[
        int | None,
        typer.Option(
            min=0,
            max=65535,
            metavar="PORT",
            help="Serve /metrics and the live page on this port. Default: 9464, "
            "or a free port if that is taken.",
        ),
    ] = None,
    monitor: MonitorOption = False,
    as_json: JsonOption = False,
) -> None:
    """Run a lab live, on real routers and switches.

    Deploys the lab, plays its traffic and events, checks the measurements against the lab's
    expectations, and removes the lab. Needs root.
    """
    from orchestrator import experiment
    from orchestrator.labfile import load_lab

    run_lab: Callable[..., Result] = experiment.run
    if host is not None:
        from orchestrator.remote import run_on

        run_lab = partial(run_on, host)
    with progress_observer() as observer:
        result = run_lab(
            load_lab(lab, overrides or ()),
            out,
            observer,
            runtime=runtime,
            metrics_address=metrics_address,
            metrics_port=metrics_port,
            monitor=monitor,
        )
    _print_result_and_exit(result, as_json)


def simulate(
    lab: LabArgument,
    overrides: SetOption = None,
    out: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """Simulate a lab, without deploying anything.

    Writes the same result folder as `run`. Does not need root.
    """
    from orchestrator import experiment
    from orchestrator.labfile import load_lab

    with progress_observer() as observer:
        result = experiment.simulate(load_lab(lab, overrides or ()), out, observer)
    _print_result_and_exit(result, as_json)


def agent() -> None:
    """Run a lab for a `run --host` client, which starts this command over SSH."""
    from orchestrator.remote.agent import serve

    serve()


def _print_result_and_exit(result: "Result", as_json: bool) -> NoReturn:
    """Print a run's result, and exit with the status of its verdict."""
    from orchestrator.results.headlines import NOTHING_CHECKED, headlines
    from orchestrator.results.verdict import EXIT_STATUS

    for assumption in result["assumptions"]:
        log(f"Assumed: {assumption}")
    for warning in result["warnings"]:
        log(f"Warning: {warning}", "yellow")
    for problem in result["problems"]:
        log(problem, "red")
    if as_json:
        print_json(result)
        if not result["expectations"]:
            log(NOTHING_CHECKED, "yellow")
    else:
        print_line()
        if result["duration_s"]:
            checks = [
                (
                    "Met" if check["met"] else "NOT MET",
                    f"{check['name']} {check['expected']}: {check['shown']}",
                )
                for check in result["expectations"]
            ]
            print_table([*headlines(result), *checks])
        if not result["expectations"]:
            print_line(NOTHING_CHECKED, "yellow")
        print_line(
            f"{result['verdict'].upper()}. Results are in {result['folder']}",
            _VERDICT_STYLES[result["verdict"]],
        )
    raise typer.Exit(EXIT_STATUS[result["verdict"]])
