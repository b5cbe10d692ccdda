"""The `advise` command."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from orchestrator.cli.options import JsonOption, LabArgument, OutOption, SetOption
from orchestrator.cli.terminal import log, print_json, print_table

_REMINDER_S = 5.0


def advise(
    lab: LabArgument,
    price: Annotated[
        str | None,
        typer.Option(
            metavar="PER_KWH",
            help="The price of a kWh: one number, 24 hourly ones, or as in 07:00=0.30,22:00=0.18.",
        ),
    ] = None,
    currency: Annotated[
        str | None, typer.Option(metavar="NAME", help="What to call the money, such as EUR.")
    ] = None,
    grid_intensity: Annotated[
        str | None,
        typer.Option(metavar="GRAMS", help="Grams of CO2 per kWh, in any of the forms of --price."),
    ] = None,
    margin: Annotated[
        str | None,
        typer.Option(metavar="SHARE", help="What is added to the history's peaks. Default: 20%."),
    ] = None,
    windows: Annotated[
        int | None, typer.Option(metavar="N", help="The most windows in a day. Default: 4.")
    ] = None,
    held_out: Annotated[
        str | None,
        typer.Option(metavar="SHARE", help="The last days, kept for the test. Default: 30%."),
    ] = None,
    survive: Annotated[
        str | None,
        typer.Option(
            metavar="KINDS",
            help="link, node, link,node or none. Default: the lab's strategy.survive, else link.",
        ),
    ] = None,
    time_limit: Annotated[
        str | None,
        typer.Option(
            metavar="TIME",
            help="For the whole command. Default: the lab's strategy.time_limit, else 60s.",
        ),
    ] = None,
    template: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A Jinja2 template for another vendor's commands."),
    ] = None,
    overrides: SetOption = None,
    out: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """Make a daily schedule of what to switch off, with its commands and a rehearsal."""
    with _progress() as progress:
        from orchestrator import advice
        from orchestrator.advice.summary import summary_rows

        options = advice.read_options(
            {
                "price": price,
                "currency": currency,
                "grid_intensity": grid_intensity,
                "margin": margin,
                "windows": windows,
                "held_out": held_out,
                "survive": survive,
                "time_limit": time_limit,
                "template": template,
            }
        )
        document = advice.advise(lab, out, options, overrides or (), progress)
    if as_json:
        print_json(document)
        return
    folder = Path(document["folder"])
    print_table(
        [
            *summary_rows(document),
            ("Report", str(folder / "report.html")),
            ("Rehearse", f"sudo wattlab run {folder / 'rehearsal.yml'}"),
        ]
    )


@contextmanager
def _progress() -> Iterator[Callable[[str], None]]:
    """Yield a function that shows a stage with the time so far. A long stage is shown again."""
    started_s = shown_s = time.monotonic()
    stage = "Starting"
    is_over = threading.Event()

    def show(text: str) -> None:
        nonlocal stage, shown_s
        stage, shown_s = text, time.monotonic()
        log(f"{shown_s - started_s:5.1f} s  {text}")

    def remind() -> None:
        while not is_over.wait(1):
            if time.monotonic() >= shown_s + _REMINDER_S:
                show(stage)

    thread = threading.Thread(target=remind, daemon=True)
    thread.start()
    try:
        yield show
    finally:
        is_over.set()
        thread.join()
