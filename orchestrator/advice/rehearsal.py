"""Builds the lab in which real routers go through the schedule's steps, and its worst failure."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from orchestrator.advice.changes import Steps, WindowChanges
from orchestrator.advice.evidence import FULL
from orchestrator.advice.history import SLOT_MIN, Floats, Interval, each_rates
from orchestrator.advice.utilisation import FailureModel
from orchestrator.advice.windows import DayWindow
from orchestrator.control.cost_stepper import settling_time_s
from orchestrator.labfile.schema import MAX_LAB_NAME_LENGTH
from orchestrator.model.bundle_policy import SLEEP, BundlePolicy
from orchestrator.model.demand import Schedule, Step
from orchestrator.model.events import LinkFailure
from orchestrator.model.expectation import Expectation
from orchestrator.model.lab import Lab
from orchestrator.routing.failures import Failure
from orchestrator.strategies.runbook import RunbookOptions, step_entry

_SUFFIX = "-rehearsal"
_HOLD_S = 2.0
"""How long each window's traffic flows with nothing changing."""
_STEP_SLACK_S = 0.3
_RECOVERY_S = 1.0
"""How soon after the SPF delay traffic must flow again. The failure lasts twice as long."""
_RECOVERY_SLACK_S = 3.0
"""Loss is put down to a failure for this long after OSPF's timers, so no step is taken then."""


class Rehearsal(NamedTuple):
    """The lab, and the failure that it plays."""

    lab: Lab
    failure: Failure | None
    window: DayWindow
    utilisation: float
    """Of the busiest arc during the failure."""


class _Busiest(NamedTuple):
    utilisation: float
    interval: Interval
    rates: Floats


def build_rehearsal(
    lab: Lab, model: FailureModel, day: Sequence[WindowChanges], intervals: Sequence[Interval]
) -> Rehearsal:
    """Set up, go once round the day at each window's busiest interval, and wake everything."""
    busiest = _busiest_intervals(model, day, intervals)
    failure, failing, utilisation = _worst_failure(model, busiest)
    first = min(range(len(day)), key=lambda index: len(day[index].window.shut))
    visits = [*day[first:], *day[:first]]

    changes: list[dict[str, Any]] = []
    steps = []
    events: list[LinkFailure] = []

    def take(name: str, runbook_steps: Steps, at_s: float) -> float:
        if not runbook_steps:
            return at_s
        changes.append({"at": at_s, "name": name, "steps": list(map(step_entry, runbook_steps))})
        return at_s + _allowance_s(lab, runbook_steps)

    now_s = 0.0
    recovery_s = _RECOVERY_S + lab.timers.spf_delay_s
    for number, visit in enumerate(visits + visits[:1] if len(visits) > 1 else visits):
        window = visit.window
        if number:
            now_s = take(f"wake for {window.name}", visit.wake, now_s)
        step = busiest[window].interval.step
        steps.append(Step(now_s, step.matrix, step.level))
        name, sleep = (
            (f"sleep for {window.name}", visit.sleep) if number else ("set up", visit.setup)
        )
        now_s = take(name, sleep, now_s + 1) + _HOLD_S
        if failure and window == failing and not events:
            events = _events(lab, failure, now_s, now_s + 2 * recovery_s)
            timers = lab.timers
            now_s += math.ceil(
                2 * recovery_s + timers.dead_s + timers.adjacency_s + _RECOVERY_SLACK_S
            )
    now_s = take("wake all", visits[0].wake_all, now_s) + _HOLD_S + lab.timers.retransmit_s

    expected = {"steps_left": "== 0", "lost_outside_events": "== 0"}
    if events and utilisation <= FULL:
        expected["time_to_recover"] = f"<= {recovery_s:g}s"
    # The controller first checks that the traffic fits with everything awake.
    all_rates = np.maximum.reduce([entry.rates for entry in busiest.values()])
    awake = model.state(frozenset())
    rehearsal = replace(
        lab,
        name=lab.name[: MAX_LAB_NAME_LENGTH - len(_SUFFIX)] + _SUFFIX,
        schedule=Schedule(tuple(steps)),
        strategy="runbook",
        strategy_options=RunbookOptions.model_validate({"changes": changes}),
        bundles=BundlePolicy(SLEEP),
        duration_s=now_s,
        events=tuple(events),
        expectations=tuple(Expectation.parse(name, text) for name, text in expected.items()),
        allows_overload=bool((awake.forwarding.loads(all_rates) > awake.capacities_bps).any()),
    )
    return Rehearsal(rehearsal, failure, failing, utilisation)


def _allowance_s(lab: Lab, steps: Steps) -> int:
    """Return the time that a live lab gets for these steps. If they take longer, the next wait."""
    total_s = 0.0
    for step in steps:
        total_s += settling_time_s(lab) + _STEP_SLACK_S + step.power_on_s
        total_s += lab.timers.adjacency_s if step.action == "no_passive" else 0.0
    return math.ceil(total_s)


def _busiest_intervals(
    model: FailureModel, day: Sequence[WindowChanges], intervals: Sequence[Interval]
) -> dict[DayWindow, _Busiest]:
    """Return the interval of each window in which the busiest arc is fullest."""
    window_at = {slot: changes.window for changes in day for slot in changes.window.slots}
    busiest: dict[DayWindow, _Busiest] = {}
    for interval, rates in each_rates(model.physical, intervals):
        for window in {window_at[minute // SLOT_MIN] for minute in interval.minutes()}:
            state = model.state(window.shut)
            utilisation = float((state.forwarding.loads(rates) / state.capacities_bps).max())
            if window not in busiest or utilisation > busiest[window].utilisation:
                busiest[window] = _Busiest(utilisation, interval, rates)
    # Everything is awake in a window that the history does not cover, so any traffic will do.
    fallback = max(busiest.values(), key=lambda entry: entry.utilisation)
    return {changes.window: busiest.get(changes.window, fallback) for changes in day}


def _worst_failure(
    model: FailureModel, busiest: dict[DayWindow, _Busiest]
) -> tuple[Failure | None, DayWindow, float]:
    """Find the failure that fills an arc most, in a window in which something sleeps if any does.

    A failure that hits no traffic shows nothing. Nor does one that cuts the network in any case.
    """
    check = model.check
    parts = (check.components == np.arange(len(model.physical.names))).sum(axis=1)
    worst: tuple[Failure | None, DayWindow, float] = (None, next(iter(busiest)), 0.0)
    highest: tuple[float, ...] = ()
    for window, (_, _, rates) in busiest.items():
        utilisations = model.state(window.shut).utilisations(rates)
        by_link = utilisations[0].reshape(-1, 2).sum(axis=1)
        for row, failure in enumerate(check.failures):
            moved = float(sum(by_link[link.index] for link in failure.links))
            # A failed router is a part of its own.
            cuts = parts[row] > parts[0] + (failure.kind == "node")
            peak = float(utilisations[row].max())
            rank = (bool(window.shut), round(peak, 9), moved)
            if moved and not cuts and rank > highest:
                worst, highest = (failure, window, peak), rank
    return worst


def _events(lab: Lab, failure: Failure, at_s: float, until_s: float) -> list[LinkFailure]:
    network = lab.network
    links = network.members_of(*failure.links)
    event = LinkFailure(at_s=at_s, until_s=until_s, links=links)
    if failure.kind == "node":
        return [replace(event, node=failure.name)]
    # An event of a lab file names all the links between two nodes, or one of them.
    groups = []
    for link in links:
        between = network.links_between(link.a, link.b)
        groups.append(between if set(between) <= set(links) else (link,))
    return [replace(event, links=group) for group in dict.fromkeys(groups)]
