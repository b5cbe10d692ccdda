"""Events by hand, in a lab that runs or stands."""

import math
import time
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from orchestrator.deploy.addressing import TESTER
from orchestrator.deploy.lab_dir import LabDir
from orchestrator.deploy.node_dir import NodeDir
from orchestrator.deploy.runtimes import RUNTIMES
from orchestrator.errors import HostError, InputError
from orchestrator.experiment.faults import FaultInjector, faults_of
from orchestrator.experiment.signals import Interruption, deferred_signals
from orchestrator.formats.yaml_file import YamlDocument
from orchestrator.labfile import load_lab, schema
from orchestrator.labfile.events import build_event
from orchestrator.labfile.overrides import ValueLocations
from orchestrator.model.events import ControllerFailure, Event, LinkFailure, Spike
from orchestrator.model.lab import Lab
from orchestrator.units import format_count

_USUAL_LENGTH_S = 10.0
"""Of a spike or a flap in a standing lab, where no run's end would stop it."""


def mailbox(home: LabDir) -> NodeDir:
    return NodeDir(home.path)


def inject(name: str, entry: dict[str, Any], *, restore: bool = False) -> str:
    """`entry` is an event as in a lab file, without `at`. Returns what was done, in words.

    A run takes the event into its timeline. In a standing lab, one that lasts a time is waited for.
    """
    home = LabDir.find(name)
    if home.state == "dead" or not home.folder(TESTER).lab_file.exists():
        raise InputError(f"{name} is not running. `wattlab ls` shows its state.")
    lab = load_lab(home.folder(TESTER).lab_file)
    event = _event(lab, entry, 0.0)
    if isinstance(event, ControllerFailure) and not lab.network.sdn:
        raise InputError(f"{name} has no controller.")
    if home.owner:
        mailbox(home).mail({"entry": entry, "restore": restore})
        return f"The run {'ends' if restore else 'starts'} the {event}."

    faults = FaultInjector(lab.network, RUNTIMES[home.runtime](home))
    if restore:
        for fault in faults_of(_both_kinds(event)):
            faults.repair(fault)
        return f"The {event} is over."
    if math.isinf(event.until_s) and (isinstance(event, Spike) or getattr(event, "period_s", None)):
        event = replace(event, until_s=_USUAL_LENGTH_S)
    if isinstance(event, Spike):
        return _spike(home.folder(TESTER), event)
    with deferred_signals() as interruption:
        _play(faults, event, interruption)
    return f"The {event} {'has begun' if math.isinf(event.until_s) else 'is over'}."


def amended(lab: Lab, letter: dict[str, Any], at_s: float) -> tuple[Event, ...]:
    """The lab's events with one more, or with those ended that the letter restores."""
    event = _event(lab, letter["entry"], at_s)
    if not letter["restore"]:
        return (*lab.events, event)
    broken = set(faults_of(_both_kinds(event)))
    return tuple(
        replace(e, until_s=at_s)
        if e.at_s < at_s < e.until_s and broken & set(faults_of([e]))
        else e
        for e in lab.events
    )


def _event(lab: Lab, entry: dict[str, Any], at_s: float) -> Event:
    origin = ValueLocations(YamlDocument("inject"), Path())
    checked = origin.validate(schema.EventEntry, entry | {"at": at_s})
    return build_event(origin, (), checked, lab)


def _both_kinds(event: Event) -> list[Event]:
    return [event, replace(event, silent=True)] if isinstance(event, LinkFailure) else [event]


def _play(faults: FaultInjector, event: Event, interruption: Interruption) -> None:
    origin_s = time.monotonic()
    for at_s, starts in event.edges(math.inf):
        while time.monotonic() < origin_s + at_s and not interruption.requested:
            time.sleep(0.01)
        for fault in faults_of([event]):
            (faults.cause if starts and not interruption.requested else faults.repair)(fault)
        interruption.check()


def _spike(tester: NodeDir, spike: Spike) -> str:
    tester.new_reports()
    tester.mail(asdict(spike))
    while not tester.dead_daemons() and tester.path.exists():
        for kind, counts in tester.new_reports():
            if kind == "spiked":
                lost = format_count(counts["sent"] - counts["received"])
                return (
                    f"The {spike} is over: {lost} of {format_count(counts['sent'])} packets lost."
                )
        time.sleep(0.05)
    raise HostError("The lab's tester has stopped.")
