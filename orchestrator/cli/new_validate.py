"""The `new` and `validate` commands, which write and check lab files."""

import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from orchestrator.cli.options import JsonOption, SetOption
from orchestrator.cli.terminal import log, print_json, print_json_text, print_line
from orchestrator.errors import InputError
from orchestrator.units import format_duration, pluralise


def new(
    path: Annotated[
        Path, typer.Argument(metavar="[NAME]", help="The new lab's name. The file is NAME.yml.")
    ] = Path("lab"),
    topology: Annotated[
        str | None,
        typer.Option(
            metavar="SOURCE",
            help="The lab's topology: a file, sndlib/NAME or topozoo/NAME. "
            "Default: sndlib/atlanta.",
        ),
    ] = None,
    like: Annotated[
        str | None, typer.Option(metavar="LAB", help="Start from a copy of this ready lab.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Write a commented lab file to start from."""
    from orchestrator.labfile.new import write_new_lab

    lab_file = write_new_lab(path, like=like, source=topology)
    if as_json:
        print_json({"lab": str(lab_file)})
    else:
        print_line(f"Wrote {lab_file}. Next:\n  wattlab simulate {shlex.quote(str(lab_file))}")


def validate(
    labs: Annotated[
        list[str] | None,
        typer.Argument(metavar="LAB...", help="Lab files, or names of ready labs."),
    ] = None,
    overrides: SetOption = None,
    schema: Annotated[
        bool,
        typer.Option(
            "--schema", help="Check nothing, and print the JSON schema of lab files, for editors."
        ),
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Check lab files without running them."""
    if schema == bool(labs):
        raise InputError("Give either a lab, as in `wattlab validate lab.yml`, or --schema.")
    if schema:
        _print_schema()
        return
    valid = []
    errors = []
    for lab in labs or ():
        try:
            valid.append(_validate_lab(lab, overrides or [], quiet=as_json))
        except InputError as error:
            errors.append(str(error))
    if errors:
        raise InputError("\n".join(errors))
    if as_json:
        print_json({"valid": True, "labs": valid})


def _validate_lab(name: str, overrides: list[str], *, quiet: bool) -> dict[str, Any]:
    """Load a lab and return its summary, which is also printed unless `quiet` is set."""
    from orchestrator.labfile import load_lab
    from orchestrator.model.offered_load import OfferedLoad
    from orchestrator.results.warnings import lab_warnings

    lab = load_lab(name, overrides)
    warnings = lab_warnings(OfferedLoad(lab))
    counts = {
        "nodes": len(lab.network.nodes),
        "links": len(lab.network.links),
        "demands": len(lab.schedule.peak),
        "events": len(lab.events),
        "expectations": len(lab.expectations),
    }
    if not quiet:
        parts = (pluralise(count, key.removesuffix("s")) for key, count in counts.items() if count)
        duration = format_duration(lab.duration_s)
        print_line(f"{name} is valid: {lab.strategy} for {duration}, with {', '.join(parts)}.")
        for assumption in lab.assumptions:
            log(f"  Assumed: {assumption}")
        for warning in warnings:
            log(f"  Warning: {warning}", "yellow")
    return {
        "lab": name,
        "strategy": lab.strategy,
        **counts,
        "assumptions": lab.assumptions,
        "warnings": warnings,
    }


def _print_schema() -> None:
    from orchestrator.labfile.json_schema import lab_schema_json
    from orchestrator.strategies import STRATEGIES, plugins, strategy_class

    names = [*STRATEGIES, *plugins.installed_names()]
    print_json_text(lab_schema_json({name: strategy_class(name) for name in names}))
