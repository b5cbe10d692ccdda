"""Implements `wattlab inject`, which starts and ends events by hand in a deployed lab."""

import math
import shlex
import time
import uuid
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from orchestrator.deploy.addressing import TESTER
from orchestrator.deploy.lab_dir import LabDir
from orchestrator.deploy.node_dir import NodeDir
from orchestrator.deploy.runtimes import RUNTIMES
from orchestrator.errors import HostError, InputError
from orchestrator.experiment.faults import FaultInjector, faults_of
from orchestrator.experiment.playing_lab import send_request, was_started_to_play
from orchestrator.experiment.signals import Interruption, deferred_signals
from orchestrator.formats.yaml_file import YamlDocument
from orchestrator.labfile import load_lab, schema
from orchestrator.labfile.events_and_expectations import build_event
from orchestrator.labfile.overrides import ValueLocations
from orchestrator.model.events import ControllerFailure, Event, LinkFailure, Spike
from orchestrator.model.lab import Lab
from orchestrator.units import format_count

_DEFAULT_LENGTH_S = 10.0
"""The length of a spike or a flap in a lab that is up, where no end of a run would stop it."""
_EDGE_POLL_INTERVAL_S = 0.01
_TESTER_POLL_INTERVAL_S = 0.05
_CONFIRMED_WITHIN_S = 2.0
"""This close to a run's end, a request may come too late, so `inject` waits for the answer."""


def inject(name: str, entry: dict[str, Any], *, restore: bool = False) -> str:
    """Start an event in a lab or, with `restore`, end it. Return a sentence on what was done.

    `entry` is an event as in a lab file, without `at`. A run in progress or a playing lab adds
    the event to its schedule. In any other, this call blocks until an event of limited length is
    over.
    """
    lab_dir = LabDir.find(name)
    if lab_dir.state == "dead" or not lab_dir.node_dir(TESTER).lab_file.exists():
        raise InputError(f"{name} is not running. `wattlab ls` shows its state.")
    if was_started_to_play(lab_dir):
        return send_request(lab_dir, {"event": entry, "restore": restore})
    lab = load_lab(lab_dir.node_dir(TESTER).lab_file)
    event = parse_event(lab, entry, 0.0)
    if lab_dir.owner:
        action = f"{'end' if restore else 'start'} the {event}"
        answer = _ask_run(lab_dir, lab, {"entry": entry, "restore": restore})
        if answer is None:
            raise InputError(f"The run of {name} is ending, so it is too late to {action}.")
        return f"Asked the run to {action}." if answer == "accepted" else nothing_to_restore(event)

    injector = FaultInjector(lab, RUNTIMES[lab_dir.runtime](lab_dir))
    if restore:
        faults = faults_of(_with_silent_variant(event))
        was_failed = any(map(injector.is_injected, faults))
        for fault in faults:
            injector.repair(fault)
        return f"The {event} is over." if was_failed else nothing_to_restore(event)
    event = with_default_length(event)
    if isinstance(event, Spike):
        return _run_spike(lab_dir.node_dir(TESTER), event)
    with deferred_signals() as interruption:
        _run_failure(injector, event, interruption)
    return f"The {event} {'has begun' if math.isinf(event.until_s) else 'is over'}."


def injection_mailbox(lab_dir: LabDir) -> NodeDir:
    """Return the directory through which `inject` passes its requests to a run in progress."""
    return NodeDir(lab_dir.path)


def events_after_request(lab: Lab, request: dict[str, Any], at_s: float) -> tuple[Event, ...]:
    """Return the lab's events once a request of `inject` has taken effect at `at_s`.

    The request's event is appended. A request to restore ends events instead.
    """
    requested = parse_event(lab, request["entry"], at_s)
    if not request["restore"]:
        return (*lab.events, requested)
    # The tester of a run cannot be told to end a spike.
    return lab.events if isinstance(requested, Spike) else end_events(lab.events, requested)


def end_events(events: tuple[Event, ...], restored: Event) -> tuple[Event, ...]:
    """End, at the time of `restored`, the events in progress that it names.

    Raises `InputError` if it names only a part of a failure, which can end only as a whole.
    """
    at_s = restored.at_s
    in_progress = [event for event in events if event.at_s < at_s < event.until_s]
    ended = [event for event in in_progress if _is_named_by(event, restored)]
    if not ended and isinstance(restored, LinkFailure) and not restored.node:
        for event in in_progress:
            if isinstance(event, LinkFailure) and set(event.links) & set(restored.links):
                names = [event.node] if event.node else [event.links[0].a, event.links[0].b]
                raise InputError(
                    f"That is part of the {event}, which can end only as a whole: "
                    f"`restore {shlex.join(names)}`."
                )
    return tuple(replace(event, until_s=at_s) if event in ended else event for event in events)


def _is_named_by(event: Event, restored: Event) -> bool:
    """A link also names its members, and a spike those with the same source and target."""
    if isinstance(event, LinkFailure) and isinstance(restored, LinkFailure):
        return event.node == restored.node and set(event.links) <= set(restored.links)
    if isinstance(event, Spike) and isinstance(restored, Spike):
        return (event.source, event.target) == (restored.source, restored.target)
    return type(event) is type(restored)


def nothing_to_restore(event: Event) -> str:
    return f"Nothing to restore: there is no {event}."


def with_default_length(event: Event) -> Event:
    """Give an end to a spike or a flap that has none."""
    is_flap = isinstance(event, LinkFailure) and event.period_s
    if math.isinf(event.until_s) and (isinstance(event, Spike) or is_flap):
        return replace(event, until_s=event.at_s + _DEFAULT_LENGTH_S)
    return event


def parse_event(lab: Lab, entry: dict[str, Any], at_s: float) -> Event:
    """Return the event that an entry describes, or raise `InputError` if the lab cannot have it."""
    locations = ValueLocations(YamlDocument("inject"), Path())
    validated = locations.validate(schema.EventEntry, entry | {"at": 0})
    event = build_event(locations, (), validated, lab)
    if isinstance(event, ControllerFailure) and not lab.has_controller:
        raise InputError(f"{lab.name} has no controller.")
    return replace(event, at_s=at_s, until_s=at_s + event.until_s)


def _ask_run(lab_dir: LabDir, lab: Lab, request: dict[str, Any]) -> str | None:
    """Pass a request to a run in progress.

    Return `accepted`, `needless` if there is nothing to restore, or None if the run ends first.
    """
    mailbox = injection_mailbox(lab_dir)
    origin_s = lab_dir.node_dir(TESTER).read_flag("clock")
    end_s = math.inf if origin_s is None else origin_s + lab.duration_s
    if time.monotonic() >= end_s:
        return None
    receipt = {"id": uuid.uuid4().hex}
    mailbox.send_message(request | receipt)
    # Only a run that has begun answers, and only it knows whether there is anything to restore.
    awaits_restore = request.get("restore") and origin_s is not None
    if time.monotonic() < end_s - _CONFIRMED_WITHIN_S and not awaits_restore:
        return "accepted"
    while time.monotonic() < end_s and lab_dir.path.exists() and lab_dir.state != "dead":
        time.sleep(_EDGE_POLL_INTERVAL_S)
        for answer, contents in mailbox.new_reports():
            if contents["id"] == receipt["id"]:
                if answer == "refused":
                    raise InputError(contents["reason"])
                return answer
    return None


def _with_silent_variant(event: Event) -> list[Event]:
    """Add the silent form of a link failure, so that restoring a link repairs either kind."""
    return [event, replace(event, silent=True)] if isinstance(event, LinkFailure) else [event]


def _run_failure(injector: FaultInjector, event: Event, interruption: Interruption) -> None:
    """Carry out each start and end of a failure in real time. Ctrl-C repairs it at once."""
    origin_s = time.monotonic()
    for at_s, starts in event.transitions(math.inf):
        while time.monotonic() < origin_s + at_s and not interruption.requested:
            time.sleep(_EDGE_POLL_INTERVAL_S)
        for fault in faults_of([event]):
            if starts and not interruption.requested:
                injector.inject(fault)
            else:
                injector.repair(fault)
        interruption.check()


def _run_spike(tester_dir: NodeDir, spike: Spike) -> str:
    """Have the tester send a spike, and return a sentence on its loss."""
    tester_dir.new_reports()  # Skip the reports of earlier spikes.
    tester_dir.send_message(asdict(spike))
    while not tester_dir.dead_daemons() and tester_dir.path.exists():
        for kind, counts in tester_dir.new_reports():
            if kind == "spiked":
                sent = format_count(counts["sent"])
                lost = format_count(counts["sent"] - counts["received"])
                return f"The {spike} is over: {lost} of {sent} packets lost."
        time.sleep(_TESTER_POLL_INTERVAL_S)
    raise HostError("The lab's tester has stopped.")
