"""`up`, `export`, `down`, `ls`, `exec` and `clean`.

MERGED: `inject`.
"""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from orchestrator.cli.options import Json, LabArgument, NameArgument, Overrides, RuntimeName
from orchestrator.cli.run import MonitorOption
from orchestrator.cli.terminal import say, say_json, say_table, tell
from orchestrator.errors import InputError

if TYPE_CHECKING:
    from orchestrator.deploy.lab_dir import LabDir

_FORMS = (
    "Write `fail A B` for a link, `fail A` for a node or `fail controller`; the same with "
    "`restore`; `flap A B`; or `spike [FROM [TO]]`."
)


def up(
    lab: LabArgument,
    overrides: Overrides = None,
    runtime: RuntimeName = "auto",
    metrics_address: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Serve /metrics and the live page there.")
    ] = None,
    metrics_port: Annotated[
        int | None,
        typer.Option(min=0, max=65535, metavar="PORT", help="Serve them there. 0: a free one."),
    ] = None,
    monitor: MonitorOption = False,
    as_json: Json = False,
) -> None:
    """Deploy a lab and leave it up."""
    from orchestrator import experiment
    from orchestrator.experiment.observer import ProgressPrinter
    from orchestrator.labfile import load_lab

    home = experiment.up(
        load_lab(lab, overrides or ()),
        ProgressPrinter(tell),
        runtime=runtime,
        metrics_address=metrics_address,
        metrics_port=metrics_port,
        monitor=monitor,
    )
    if as_json:
        say_json(_describe(home))
        return
    say(f"{home.name} is up, and forwards between all nodes. Next:")
    say(f"  wattlab exec {home.name} {next(iter(home.nodes))} -- vtysh -c 'show ip ospf neighbor'")
    say(f"  wattlab down {home.name}")


def export(
    lab: LabArgument,
    out: Annotated[Path, typer.Option("--out", metavar="DIR", help="A new or empty folder.")],
    overrides: Overrides = None,
    as_json: Json = False,
) -> None:
    """Write a lab out for Containerlab alone."""
    from orchestrator import experiment
    from orchestrator.experiment.observer import ProgressPrinter
    from orchestrator.labfile import load_lab

    topology = experiment.export(load_lab(lab, overrides or ()), out, ProgressPrinter(tell))
    if as_json:
        say_json({"topology": str(topology)})
    else:
        say(
            f"Wrote {topology}. Next:\n"
            f"  sudo containerlab deploy --topo {shlex.quote(str(topology))}"
        )


def down(name: NameArgument, as_json: Json = False) -> None:
    """Remove a lab."""
    from orchestrator import experiment

    experiment.down(name)
    _tell_removed([name], as_json)


def ls(as_json: Json = False) -> None:
    """List the labs that are up."""
    from orchestrator.deploy.lab_dir import LabDir

    homes = LabDir.all()
    if as_json:
        say_json([_describe(home) for home in homes])
    elif homes:
        rows = [(home.name, home.runtime, home.state, " ".join(home.nodes)) for home in homes]
        say_table([("NAME", "RUNTIME", "STATE", "NODES"), *rows])
        for home in homes:
            for what, address in home.addresses.items():
                say(f"{home.name}: {what} at {address}")
    else:
        say("No lab is up.")


def execute(
    name: NameArgument,
    node: Annotated[str, typer.Argument(metavar="NODE", help="A node, controller or tester.")],
    command: Annotated[list[str], typer.Argument(metavar="-- COMMAND...")],
) -> None:
    """Run a command in a node."""
    from orchestrator import experiment

    if not (command := command[1:] if command[0] == "--" else command):
        raise InputError(f"Give a command, as in: wattlab exec {name} {node} -- ip route")
    raise typer.Exit(experiment.execute(name, node, command))


def clean(as_json: Json = False) -> None:
    """Remove what dead runs left, and nothing else."""
    from orchestrator import experiment

    _tell_removed(experiment.clean(), as_json)


def _tell_removed(names: list[str], as_json: bool) -> None:
    if as_json:
        say_json({"removed": names})
    else:
        say(f"Removed {', '.join(names)}." if names else "Nothing to remove.")


def _describe(home: "LabDir") -> dict[str, object]:
    nodes = list(home.nodes.values())
    about = {"name": home.name, "runtime": home.runtime, "state": home.state, "nodes": nodes}
    return {**about, "addresses": home.addresses} if home.addresses else dict(about)


def inject(
    name: NameArgument,
    action: Annotated[str, typer.Argument(metavar="fail|restore|flap|spike")],
    nodes: Annotated[list[str] | None, typer.Argument(metavar="[NODE [NODE]]", help=_FORMS)] = None,
    lasting: Annotated[
        str | None, typer.Option("--for", metavar="TIME", help="Then undo it.")
    ] = None,
    silent: Annotated[bool, typer.Option("--silent", help="Keep the carrier.")] = False,
    member: Annotated[int | None, typer.Option(help="Only this member of a bundle.")] = None,
    period: Annotated[
        str | None, typer.Option(metavar="TIME", help="Of a flap. Default: 2s.")
    ] = None,
    factor: Annotated[float, typer.Option(help="Of a spike.")] = 3,
    as_json: Json = False,
) -> None:
    """Fail, restore, flap or spike by hand, in a lab that runs or is up."""
    from orchestrator import experiment

    entry: dict[str, Any]
    match action, nodes or []:
        case "fail" | "restore", ["controller"]:
            entry = {"fail_controller": True}
        case "fail" | "restore", [node]:
            entry = {"fail_node": node}
        case "fail" | "restore" | "flap", [_, _]:
            entry = {"flap_link" if action == "flap" else "fail_link": nodes}
        case "spike", [] | [_] | [_, _] as ends:
            entry = {"spike": dict(zip(("from", "to"), ends, strict=False), factor=factor)}
        case _:
            raise InputError(_FORMS)
    entry |= {"for": lasting, "silent": silent or None, "member": member, "period": period}
    done = experiment.inject(name, entry, restore=action == "restore")
    if as_json:
        say_json({"done": done})
    else:
        say(done)
