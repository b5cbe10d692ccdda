"""Turns the requests to a playing lab into its next events and controls. It has no clock or I/O."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

from orchestrator.control.event_log import LogEntry
from orchestrator.control.planner import Planner
from orchestrator.errors import InputError
from orchestrator.experiment.manual_events import (
    end_events,
    nothing_to_restore,
    parse_event,
    with_default_length,
)
from orchestrator.model.events import Event, LinkFailure, Spike
from orchestrator.model.lab import Lab
from orchestrator.model.playback import KEPT_S, Controls, LoadHold, LoopedSchedule
from orchestrator.units import format_count, format_duration, format_share

MAX_LOAD = 2.0
_MAX_SPIKE_FACTOR = 1000
"""The limit for one spike in a lab file also holds for the spikes in progress together."""
_MAX_EVENTS_IN_PROGRESS = 200
_MAX_FLAPS = 1000
_USAGE = (
    'Send one of {"event": EVENT, "restore": false}, {"load": SHARE}, {"load": null}, '
    '{"strategy": false} or {"strategy": true}.'
)


class RequestOutcome(NamedTuple):
    """The lab's events and controls after a request, and a sentence on what it has done."""

    message: str
    events: tuple[Event, ...]
    controls: Controls
    log_entry: LogEntry | None = None
    """For a change of load or strategy. An event is logged when it is carried out."""


def outcome_of(
    request: object, planner: Planner, events: tuple[Event, ...], controls: Controls, at_s: float
) -> RequestOutcome:
    """Return what a request does if it takes effect at `at_s`, or raise `InputError`."""
    unchanged = RequestOutcome("Nothing was changed.", events, controls)
    match request:
        case {"event": dict(entry), **rest} if rest.keys() <= {"restore"}:
            restore = rest.get("restore", False)
            if isinstance(restore, bool):
                return _change_events(unchanged, planner.lab, entry, at_s, restore=restore)
        case {"load": share, **rest} if not rest:
            return _hold_load(unchanged, planner, share, at_s)
        case {"strategy": bool(is_on), **rest} if not rest:
            return _switch_strategy(unchanged, planner.lab, at_s, is_on=is_on)
        case dict() if not request:
            return unchanged
    raise InputError(_USAGE)


def _change_events(
    before: RequestOutcome, lab: Lab, entry: dict[str, Any], at_s: float, *, restore: bool
) -> RequestOutcome:
    event = with_default_length(parse_event(lab, entry, at_s))
    in_progress = [other for other in before.events if other.until_s > at_s]
    if restore:
        events = end_events(before.events, event)
        if events == before.events:
            return before._replace(message=nothing_to_restore(event))
        message = f"The {event} is over."
    elif any(
        other.until_s >= event.until_s and _is_same_failure(other, event) for other in in_progress
    ):
        return before._replace(message=f"The {event} is already in progress.")
    else:
        _check_limits(event, in_progress)
        events = (*before.events, event)
        length_s = event.until_s - at_s
        length = f", and lasts {format_duration(length_s)}" if math.isfinite(length_s) else ""
        message = f"The {event} has begun{length}."
    spikes = tuple(e for e in events if isinstance(e, Spike) and e.until_s > at_s - KEPT_S)
    return RequestOutcome(message, events, replace(before.controls, spikes=spikes))


def _is_same_failure(earlier: Event, event: Event) -> bool:
    is_alike = replace(earlier, at_s=event.at_s, until_s=event.until_s) == event
    return is_alike and not isinstance(event, Spike)


def _check_limits(event: Event, in_progress: list[Event]) -> None:
    """Refuse an event that would take more memory than a lab that plays for days can spare."""
    if len(in_progress) >= _MAX_EVENTS_IN_PROGRESS:
        raise InputError(f"{len(in_progress)} events are in progress. End some of them first.")
    if isinstance(event, LinkFailure) and event.period_s:
        if event.until_s - event.at_s > _MAX_FLAPS * event.period_s:
            raise InputError(
                f"A link can flap {format_count(_MAX_FLAPS)} times in one event. "
                "Shorten `for`, or lengthen `period`."
            )
    elif isinstance(event, Spike):
        factors = (max(1, e.factor) for e in (*in_progress, event) if isinstance(e, Spike))
        if math.prod(factors) > _MAX_SPIKE_FACTOR:
            raise InputError(
                f"The spikes in progress would multiply to over {_MAX_SPIKE_FACTOR} times. "
                "Wait for them to end."
            )


def _hold_load(before: RequestOutcome, planner: Planner, share: Any, at_s: float) -> RequestOutcome:
    lab = planner.lab
    if share is not None and not (type(share) in (int, float) and 0 <= share <= MAX_LOAD):
        raise InputError(
            f"load: give a share of the peak from 0% to {format_share(MAX_LOAD)}. "
            "In JSON, 50% is the number 0.5."
        )
    if share is not None and lab.shape.arrivals:
        raise InputError(
            f"The traffic of {lab.name} is flows that arrive, each at a rate of its own, so it has "
            "no load to hold. Change `traffic.arrivals` in the lab file."
        )
    level = "follows the profile" if share is None else f"is {format_share(share)} of the peak"
    if share == before.controls.load:
        return before._replace(message=f"The load {level} already.")
    # This request replaces one that has yet to take effect.
    past = [hold for hold in before.controls.holds if hold.start_s < at_s]
    while past[1:] and past[1].start_s < at_s - KEPT_S:
        del past[0]
    start_s = at_s
    message = f"The load {level}."
    is_controlled = lab.has_controller and not _is_controller_down(before, lab, at_s)
    if is_controlled and _raises_traffic(planner, past, LoadHold(at_s, share)):
        # The controller hears of it now, as it knows of a rise in the profile in advance.
        start_s += planner.lead_s
        message = f"In {format_duration(planner.lead_s)}, once links have woken, the load {level}."
    controls = replace(before.controls, holds=(*past, LoadHold(start_s, share)))
    text = message[0].lower() + message[1:-1]
    entry = LogEntry(at_s, "load", text, {"share": share, "start_s": start_s})
    return RequestOutcome(message, before.events, controls, entry)


def _is_controller_down(before: RequestOutcome, lab: Lab, at_s: float) -> bool:
    return replace(lab, events=before.events).lacks_controller_at(at_s)


def _raises_traffic(planner: Planner, past: list[LoadHold], hold: LoadHold) -> bool:
    """Return whether the hold asks more of any demand than the controller has planned for."""
    schedule = planner.planning_schedule
    assert isinstance(schedule, LoopedSchedule)
    planned = {d.pair: d.rate_bps for d in replace(schedule, holds=past).at(hold.start_s)}
    wanted = replace(schedule, holds=[hold]).at(hold.start_s)
    return any(demand.rate_bps > planned.get(demand.pair, 0.0) for demand in wanted)


def _switch_strategy(
    before: RequestOutcome, lab: Lab, at_s: float, *, is_on: bool
) -> RequestOutcome:
    state = "on" if is_on else "off"
    if is_on == before.controls.is_strategy_on:
        return before._replace(message=f"The strategy is {state} already.")
    if not lab.has_controller:
        raise InputError(f"{lab.name} has no controller: `{lab.strategy}` puts nothing to sleep.")
    message = "The strategy is on." if is_on else "The strategy is off, and everything wakes."
    if _is_controller_down(before, lab, at_s):
        message = f"The strategy is {state}, but nothing changes until the controller is restored."
    return RequestOutcome(
        message=message,
        events=before.events,
        controls=replace(before.controls, is_strategy_on=is_on),
        log_entry=LogEntry(at_s, "strategy", f"the strategy is turned {state}", {"is_on": is_on}),
    )
