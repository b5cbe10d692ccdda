"""The arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from orchestrator.cli import terminal

LabArgument = Annotated[
    str,
    typer.Argument(
        metavar="LAB", help="A lab file, or the name of a ready lab such as atlanta-senator."
    ),
]
NameArgument = Annotated[
    str, typer.Argument(metavar="NAME", help="The name of a deployed lab, as `wattlab ls` shows.")
]
SetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY.PATH=VALUE",
        help="Override a key of the lab file, as in traffic.load=40%. Repeatable.",
    ),
]
JsonOption = Annotated[
    bool,
    typer.Option(
        "--json",
        callback=terminal.reserve_stdout_for_json,
        help="Print the output as one JSON document.",
    ),
]
OutOption = Annotated[
    Path | None,
    typer.Option(
        "--out",
        metavar="DIR",
        help="The result folder, which must be new or empty. Default: results/NAME-TIME.",
    ),
]
RuntimeOption = Annotated[
    str,
    typer.Option(
        "--runtime",
        metavar="NAME",
        help="What creates the nodes of a live lab: containerlab, netns (network namespaces) or "
        "auto.",
    ),
]
MonitorOption = Annotated[
    bool,
    typer.Option("--monitor", help="Also start Prometheus, and Grafana if Docker can run it."),
]
