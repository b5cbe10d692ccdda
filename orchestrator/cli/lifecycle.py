"""The commands that deploy, use and remove labs.

They are `up`, `down`, `ls`, `exec`, `inject`, `clean` and `export`.
"""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from orchestrator.cli.options import (
    JsonOption,
    LabArgument,
    MonitorOption,
    NameArgument,
    RuntimeOption,
    SetOption,
)
from orchestrator.cli.terminal import log, print_json, print_line, print_table
from orchestrator.errors import InputError
from orchestrator.units import parse_share

if TYPE_CHECKING:
    from orchestrator.deploy.lab_dir import LabDir

_INJECT_USAGE = (
    "Write `fail A B` for a link, `fail A` for a node or `fail controller`; the same with "
    "`restore`; `flap A B`; or `spike [FROM [TO]]`. In a playing lab, also `load 50%`, "
    "`load profile`, `strategy off` or `strategy on`."
)


def up(
    lab: LabArgument,
    overrides: SetOption = None,
    runtime: RuntimeOption = "auto",
    metrics_address: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Serve /metrics and the live page on this address."),
    ] = None,
    metrics_port: Annotated[
        int | None,
        typer.Option(
            min=0,
            max=65535,
            metavar="PORT",
            help="Serve /metrics and the live page on this port. 0 picks a free port.",
        ),
    ] = None,
    monitor: MonitorOption = False,
    play: Annotated[
        bool,
        typer.Option(
            "--play",
            help="Play the lab's traffic round and round, and serve a console to control it from.",
        ),
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Deploy a lab and leave it up.

    Applies the plan for the peak traffic, but sends no traffic and plays no events. With --play, it
    sends the lab's traffic round and round, and the strategy follows it. Remove the lab with
    `wattlab down`. Needs root.
    """
    from orchestrator import experiment
    from orchestrator.experiment.observer import ProgressPrinter
    from orchestrator.labfile import load_lab

    lab_dir = experiment.up(
        load_lab(lab, overrides or ()),
        ProgressPrinter(log),
        runtime=runtime,
        metrics_address=metrics_address,
        metrics_port=metrics_port,
        monitor=monitor,
        play=play,
    )
    if as_json:
        print_json(_lab_json(lab_dir))
        return
    node_id, node_name = next(iter(lab_dir.nodes.items()))
    first_node = shlex.quote(node_name) if node_name.isprintable() else node_id
    if play:
        print_line(f"{lab_dir.name} is playing. Whoever has this address can control it:")
        print_line(f"  {lab_dir.addresses['console']}")
        print_line("Next:")
    else:
        print_line(f"{lab_dir.name} is up, and forwards between all nodes. Next:")
    print_line(f"  wattlab exec {lab_dir.name} {first_node} -- vtysh -c 'show ip ospf neighbor'")
    print_line(f"  wattlab down {lab_dir.name}")


def down(name: NameArgument, as_json: JsonOption = False) -> None:
    """Remove a deployed lab.

    A run in progress is interrupted first, and its results are kept. Needs root.
    """
    from orchestrator import experiment

    experiment.down(name)
    _print_removed([name], as_json)


def ls(as_json: JsonOption = False) -> None:
    """List the deployed labs.

    A lab is `up` (from `wattlab up`), `running` (a run is in progress) or `dead` (the process that
    ran it is gone). Also shows the address of a playing lab's console. Needs root.
    """
    from orchestrator.deploy.lab_dir import LabDir
    from orchestrator.experiment.playing_lab import why_stopped

    lab_dirs = LabDir.all()
    if as_json:
        print_json([_lab_json(lab_dir) for lab_dir in lab_dirs])
    elif lab_dirs:
        rows = [
            (lab_dir.name, lab_dir.runtime, lab_dir.state, " ".join(lab_dir.nodes))
            for lab_dir in lab_dirs
        ]
        print_table([("NAME", "RUNTIME", "STATE", "NODES"), *rows])
        for lab_dir in lab_dirs:
            for service, address in lab_dir.addresses.items():
                print_line(f"{lab_dir.name}: {service} at {address}")
            if reason := why_stopped(lab_dir):
                print_line(reason)
    else:
        print_line("No lab is up.")


def execute(
    name: NameArgument,
    node: Annotated[
        str, typer.Argument(metavar="NODE", help="A node's name, `controller` or `tester`.")
    ],
    command: Annotated[
        list[str], typer.Argument(metavar="-- COMMAND...", help="The command and its arguments.")
    ],
) -> None:
    """Run a command in a node of a deployed lab.

    Exits with that command's status. Needs root.
    """
    from orchestrator import experiment

    if command[0] == "--":
        command = command[1:]
    if not command:
        example = shlex.join(["wattlab", "exec", name, node, "--", "ip", "route"])
        raise InputError(f"Give a command, as in: {example}")
    raise typer.Exit(experiment.execute(name, node, command))


def inject(
    name: NameArgument,
    action: Annotated[
        str,
        typer.Argument(
            metavar="fail|restore|flap|spike|load|strategy",
            help="Start a failure, end a failure, fail and restore a link repeatedly, or raise "
            "the rate of demands. In a playing lab, also hold the load, or turn the strategy off "
            "or on.",
        ),
    ],
    nodes: Annotated[
        list[str] | None, typer.Argument(metavar="[NODE [NODE]]", help=_INJECT_USAGE)
    ] = None,
    duration: Annotated[
        str | None,
        typer.Option(
            "--for",
            metavar="TIME",
            help="End the event after this time, such as 5s. Default: it does not end, except "
            "that a flap or spike in a lab from `wattlab up` lasts 10s.",
        ),
    ] = None,
    silent: Annotated[
        bool,
        typer.Option("--silent", help="Make the failed links drop every packet but keep carrier."),
    ] = False,
    member: Annotated[
        int | None,
        typer.Option(metavar="N", help="Affect only this member of a bundle, counting from 1."),
    ] = None,
    period: Annotated[
        str | None,
        typer.Option(
            metavar="TIME", help="For flap: the length of one down-and-up cycle. Default: 2s."
        ),
    ] = None,
    factor: Annotated[
        float, typer.Option(help="For spike: multiply the demands' rates by this factor.")
    ] = 3,
    as_json: JsonOption = False,
) -> None:
    """Inject a failure, link flap or traffic spike into a lab.

    The lab must be deployed, by `wattlab up` or by a run in progress. In a lab from
    `wattlab up --play`, this also sets the load, and turns the strategy off and on. Needs root.
    """
    from orchestrator import experiment

    options = {"for": duration, "silent": silent or None, "member": member, "period": period}
    if action in ("load", "strategy"):
        if given := [key for key, value in options.items() if value is not None]:
            raise InputError(f"--{given[0]} does not apply to `{action}`. Remove it.")
        outcome = _set_control(name, action, nodes or [])
    else:
        event = _event_entry(action, nodes, factor) | options
        outcome = experiment.inject(name, event, restore=action == "restore")
    if as_json:
        print_json({"done": outcome})
    else:
        print_line(outcome)


def _set_control(name: str, control: str, words: list[str]) -> str:
    from orchestrator import experiment

    match control, words:
        case "strategy", ["off" | "on" as state]:
            return experiment.set_strategy(name, is_on=state == "on")
        case "load", [level]:
            try:
                share = None if level == "profile" else parse_share(level)
            except ValueError as error:
                raise InputError(f"load: {error}. `profile` follows the lab file again.") from None
            return experiment.set_load(name, share)
    raise InputError(_INJECT_USAGE)


def _event_entry(action: str, nodes: list[str] | None, factor: float) -> dict[str, Any]:
    event: dict[str, Any]
    match action, nodes or []:
        case "fail" | "restore", ["controller"]:
            event = {"fail_controller": True}
        case "fail" | "restore", [node]:
            event = {"fail_node": node}
        case "fail" | "restore", [_, _]:
            event = {"fail_link": nodes}
        case "flap", [_, _]:
            event = {"flap_link": nodes}
        case "spike", [] | [_] | [_, _] as ends:
            event = {"spike": dict(zip(("from", "to"), ends, strict=False), factor=factor)}
        case _:
            raise InputError(_INJECT_USAGE)
    return event


def clean(as_json: JsonOption = False) -> None:
    """Remove what crashed or killed runs left behind.

    Labs that are up or running are not touched. Needs root.
    """
    from orchestrator import experiment

    _print_removed(experiment.clean(), as_json)


def export(
    out: Annotated[
        Path,
        typer.Option("--out", metavar="DIR", help="The folder to write. It must be new or empty."),
    ],
    lab: Annotated[
        str | None,
        typer.Argument(
            metavar="[LAB]", help="A lab file, or the name of a ready lab such as atlanta-senator."
        ),
    ] = None,
    overrides: SetOption = None,
    monitoring: Annotated[
        bool,
        typer.Option(
            "--monitoring",
            help="Write a Compose file with Prometheus and Grafana instead. It needs no LAB.",
        ),
    ] = False,
    metrics_port: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=65535,
            metavar="PORT",
            help="With --monitoring: the lab's port, for Prometheus to scrape. Default: 9464.",
        ),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Write a lab as files that Containerlab can deploy by itself, or its monitoring servers."""
    if monitoring:
        _export_monitoring(out, lab, overrides or [], metrics_port, as_json)
        return
    if lab is None:
        raise InputError(
            "Give a lab, as in `wattlab export five-nodes --out DIR`, or --monitoring."
        )
    if metrics_port:
        raise InputError(
            "An exported lab serves no metrics. Add --monitoring, or drop --metrics-port."
        )

    from orchestrator import experiment
    from orchestrator.experiment.observer import ProgressPrinter
    from orchestrator.labfile import load_lab

    topology = experiment.export(load_lab(lab, overrides or ()), out, ProgressPrinter(log))
    if as_json:
        print_json({"topology": str(topology)})
    else:
        print_line(
            f"Wrote {topology}. Next:\n"
            f"  sudo containerlab deploy --topo {shlex.quote(str(topology))}"
        )


def _export_monitoring(
    out: Path, lab: str | None, overrides: list[str], metrics_port: int | None, as_json: bool
) -> None:
    """Write the monitoring servers' folder. It suits any lab: `lab` is only checked and named."""
    from orchestrator.labfile import load_lab
    from orchestrator.monitor.compose import DEFAULT_METRICS_PORT, export_monitoring

    if lab is not None:
        load_lab(lab, overrides)
    elif overrides:
        raise InputError("--set changes a lab, and none is given. Give one, or drop --set.")
    port = metrics_port or DEFAULT_METRICS_PORT
    compose_file = export_monitoring(out, port)
    if as_json:
        print_json({"compose": str(compose_file), "metrics_port": port})
        return
    settings = [word for override in overrides for word in ("--set", override)]
    print_line(
        f"Wrote {compose_file}. Next:\n"
        f"  docker compose --file {shlex.quote(str(compose_file))} up --detach\n"
        f"  sudo wattlab up {shlex.join([lab or 'LAB', *settings])} --play --metrics-port {port}"
    )


def _print_removed(names: list[str], as_json: bool) -> None:
    if as_json:
        print_json({"removed": names})
    else:
        print_line(f"Removed {', '.join(names)}." if names else "Nothing to remove.")


def _lab_json(lab_dir: "LabDir") -> dict[str, object]:
    from orchestrator.experiment.playing_lab import was_started_to_play, why_stopped

    document: dict[str, object] = {
        "name": lab_dir.name,
        "runtime": lab_dir.runtime,
        "state": lab_dir.state,
        "nodes": list(lab_dir.nodes.values()),
    }
    if lab_dir.addresses:
        document["addresses"] = lab_dir.addresses
    if was_started_to_play(lab_dir):
        document["playing"] = why_stopped(lab_dir) is None
    return document
