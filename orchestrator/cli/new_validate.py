"""`new` and `validate`."""

import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from orchestrator.cli.options import Json, Overrides
from orchestrator.cli.terminal import say, say_json, say_json_text, tell
from orchestrator.errors import InputError
from orchestrator.units import format_duration


def new(
    path: Annotated[Path, typer.Argument(metavar="[NAME]", help="Writes NAME.yml.")] = Path("lab"),
    topology: Annotated[
        str | None, typer.Option(metavar="SOURCE", help="Default: sndlib/atlanta.")
    ] = None,
    like: Annotated[str | None, typer.Option(metavar="LAB", help="Copy this ready lab.")] = None,
    as_json: Json = False,
) -> None:
    """Write a commented lab to start from."""
    from orchestrator.labfile.new import write_new_lab

    written = write_new_lab(path, like=like, source=topology)
    if as_json:
        say_json({"lab": str(written)})
    else:
        say(f"Wrote {written}. Next:\n  wattlab simulate {shlex.quote(str(written))}")


def validate(
    labs: Annotated[
        list[str] | None, typer.Argument(metavar="LAB...", help="Lab files or ready labs.")
    ] = None,
    overrides: Overrides = None,
    schema: Annotated[
        bool, typer.Option("--schema", help="Print the JSON schema for editors instead.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Check labs without running them."""
    if schema == bool(labs):
        raise InputError("Give either a lab, as in `wattlab validate lab.yml`, or --schema.")
    if schema:
        _print_schema()
        return
    valid, errors = [], []
    for lab in labs or ():
        try:
            valid.append(_checked(lab, overrides or [], quietly=as_json))
        except InputError as error:
            errors.append(str(error))
    if errors:
        raise InputError("\n".join(errors))
    if as_json:
        say_json({"valid": True, "labs": valid})


def _checked(name: str, overrides: list[str], *, quietly: bool) -> dict[str, Any]:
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
    if not quietly:
        parts = (f"{n} {what[:-1] if n == 1 else what}" for what, n in counts.items() if n)
        length = format_duration(lab.duration_s)
        say(f"{name} is valid: {lab.strategy} for {length}, with {', '.join(parts)}.")
        for assumption in lab.assumptions:
            tell(f"  Assumed: {assumption}")
        for warning in warnings:
            tell(f"  Warning: {warning}", "yellow")
    remarks = {"assumptions": lab.assumptions, "warnings": warnings}
    return {"lab": name, "strategy": lab.strategy, **counts, **remarks}


def _print_schema() -> None:
    from orchestrator.labfile.json_schema import schema_text
    from orchestrator.strategies import STRATEGIES, plugins, strategy_class

    names = [*STRATEGIES, *plugins.installed_names()]
    say_json_text(schema_text({name: strategy_class(name) for name in names}))
