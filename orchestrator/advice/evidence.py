"""Tests a schedule: on the later part of the history, and link by link on the planned traffic."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from orchestrator.advice.changes import WindowChanges
from orchestrator.advice.history import (
    SLOT_MIN,
    DayProfile,
    Floats,
    Interval,
    each_rates,
    format_moment,
)
from orchestrator.advice.utilisation import FailureModel
from orchestrator.advice.windows import DayWindow
from orchestrator.model.demand import Step
from orchestrator.model.network import Arc, Link
from orchestrator.model.plan import RELATIVE_TOLERANCE

FULL = 1 + RELATIVE_TOLERANCE
_AWAKE: frozenset[Link] = frozenset()


class WorstCase(NamedTuple):
    """The highest utilisation of a link, and where and when it comes about."""

    utilisation: float
    arc: Arc
    failure: str | None
    when: str


class WorstCases:
    """Keeps each logical arc's highest utilisation over failures and times."""

    def __init__(self, model: FailureModel) -> None:
        self._model = model
        self._arcs = model.physical.logical.arcs
        self._highest = np.full(len(self._arcs), -1.0)
        self._rows = np.zeros(len(self._arcs), np.int64)
        self._whens = np.zeros(len(self._arcs), object)

    def add(self, utilisations: Floats, when: str) -> None:
        highest = utilisations.max(axis=0)
        is_worse = highest > self._highest * FULL
        self._highest[is_worse] = highest[is_worse]
        # A failure is named only if it makes a difference beyond rounding.
        self._rows[is_worse] = (utilisations * FULL >= highest).argmax(axis=0)[is_worse]
        self._whens[is_worse] = when

    def of(self, link: Link) -> WorstCase:
        index = max(2 * link.index, 2 * link.index + 1, key=self._highest.__getitem__)
        arc = self._arcs[index]
        failure = self._model.describe(int(self._rows[index]), arc)
        return WorstCase(float(self._highest[index]), arc, failure, self._whens[index])


def planned_worst_cases(
    model: FailureModel, profile: DayProfile, windows: Sequence[DayWindow]
) -> tuple[WorstCases, WorstCases]:
    """Return the worst cases at each window's planned traffic: all awake, and as scheduled."""
    before, after = WorstCases(model), WorstCases(model)
    for window in windows:
        rates = profile.planned_rates(window.slots)
        before.add(model.state(_AWAKE).utilisations(rates), window.name)
        after.add(model.state(window.shut).utilisations(rates), window.name)
    return before, after


class ArcOverload(NamedTuple):
    """One logical arc that is over its capacity in one interval."""

    interval: Interval
    arc: Arc
    utilisation: float
    """With no failure."""
    worst_utilisation: float
    worst_failure: str | None
    failures: int
    """How many of the single failures overload it."""
    awake_utilisation: float
    """After the worst failure, with everything awake."""
    is_caused: bool
    """Whether one of its overloads is worse than with everything awake."""


@dataclass
class HeldOutTrace:
    """The busiest arc in each held-out interval, and how many arcs were overloaded in all."""

    worst_cases: WorstCases
    peaks: list[float] = field(default_factory=list)
    failure_peaks: list[float] = field(default_factory=list)
    overloads: int = 0
    failure_overloads: int = 0

    def add(self, utilisations: Floats, when: str) -> None:
        self.worst_cases.add(utilisations, when)
        after_failure = utilisations[1:].max(axis=0)
        self.peaks.append(float(utilisations[0].max()))
        self.failure_peaks.append(float(after_failure.max()))
        self.overloads += int(np.count_nonzero(utilisations[0] > FULL))
        self.failure_overloads += int(np.count_nonzero(after_failure > FULL))


class HeldOutTest(NamedTuple):
    """How the later part of the history fares with everything awake, and under the schedule."""

    awake: HeldOutTrace
    scheduled: HeldOutTrace
    overloads: list[ArcOverload]


def shut_by_minute(day: Sequence[WindowChanges]) -> list[list[frozenset[Link]]]:
    """Return, for each minute, what its window shuts, and then what any change under way does."""
    by_slot = {slot: changes.window.shut for changes in day for slot in changes.window.slots}
    minutes = [[by_slot[slot]] for slot in sorted(by_slot) for _ in range(SLOT_MIN)]
    for changes in day:
        for minute in changes.changing_minutes:
            minutes[minute].append(changes.shut_between)
    return minutes


def replay_held_out(
    model: FailureModel,
    day: Sequence[WindowChanges],
    intervals: Sequence[Interval],
) -> HeldOutTest:
    """Route each interval under every state that it overlaps, and try every failure on it."""
    test = HeldOutTest(HeldOutTrace(WorstCases(model)), HeldOutTrace(WorstCases(model)), [])
    in_force = shut_by_minute(day)
    arcs = model.physical.logical.arcs
    by_state: dict[frozenset[Link], Floats] = {}
    matrix = None
    unscaled = [i._replace(step=Step(0.0, i.step.matrix)) for i in intervals]
    for interval, (_, rates) in zip(intervals, each_rates(model.physical, unscaled), strict=True):
        # Loads are linear in the rates, so a matrix that only changes its level is routed once.
        if interval.step.matrix is not matrix:
            matrix, by_state = interval.step.matrix, {}
        states = {shut for minute in interval.minutes() for shut in in_force[minute]}
        for shut in (states | {_AWAKE}).difference(by_state):
            by_state[shut] = model.state(shut).utilisations(rates)
        awake = by_state[_AWAKE] * interval.step.level
        scheduled = np.maximum.reduce([by_state[shut] for shut in states]) * interval.step.level
        test.awake.add(awake, format_moment(interval.start))
        test.scheduled.add(scheduled, format_moment(interval.start))
        for index in np.flatnonzero(scheduled.max(axis=0) > FULL):
            column, awake_column = scheduled[:, index], awake[:, index]
            row = int((column * FULL >= column.max()).argmax())
            overload = ArcOverload(
                interval,
                arcs[index],
                utilisation=float(column[0]),
                worst_utilisation=float(column[row]),
                worst_failure=model.describe(row, arcs[index]),
                failures=int(np.count_nonzero(column[1:] > FULL)),
                awake_utilisation=float(awake_column[row]),
                is_caused=bool((column > np.maximum(1, awake_column) * FULL).any()),
            )
            test.overloads.append(overload)
    return test
