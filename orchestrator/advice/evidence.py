"""Tests a schedule: on the later part of the history, and link by link on the planned traffic."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import reduce
from itertools import groupby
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
    has_exact_peaks: bool


def shut_by_minute(day: Sequence[WindowChanges]) -> list[list[frozenset[Link]]]:
    """Return, for each minute, what its window shuts, and then what any change under way does."""
    by_slot = {slot: changes.window.shut for changes in day for slot in changes.window.slots}
    minutes = [[by_slot[slot]] for slot in sorted(by_slot) for _ in range(SLOT_MIN)]
    for changes in day:
        for minute in changes.changing_minutes:
            minutes[minute].append(changes.shut_between)
    return minutes


def _each_utilisations(
    model: FailureModel, day: Sequence[WindowChanges], intervals: Sequence[Interval], batch: int
) -> Iterator[tuple[Interval, Floats, Floats]]:
    """Yield each interval's utilisations: all awake, and the highest of the states it overlaps."""
    in_force = shut_by_minute(day)
    # Loads are linear in the rates, so a matrix that only changes its level is routed once.
    runs = [list(run) for _, run in groupby(intervals, lambda i: id(i.step.matrix))]
    for first in range(0, len(runs), batch):
        together = runs[first : first + batch]
        unscaled = [run[0]._replace(step=Step(0.0, run[0].step.matrix)) for run in together]
        highest = reduce(np.maximum, (rates for _, rates in each_rates(model.physical, unscaled)))
        bounds: dict[frozenset[Link], Floats] = {}
        for run, (_, rates) in zip(together, each_rates(model.physical, unscaled), strict=True):
            limit = 1 / (max(interval.step.level for interval in run) or 1)
            by_state: dict[frozenset[Link], Floats] = {}
            for interval in run:
                states = {shut for minute in interval.minutes() for shut in in_force[minute]}
                for shut in (states | {_AWAKE}).difference(by_state):
                    state = model.state(shut)
                    if shut not in bounds:
                        bounds[shut] = state.utilisations(highest)
                    by_state[shut] = bounds[shut]
                    if len(together) > 1:
                        by_state[shut] = state.tighten(bounds[shut], rates, limit)
                scheduled = reduce(np.maximum, (by_state[shut] for shut in states))
                level = interval.step.level
                yield interval, by_state[_AWAKE] * level, scheduled * level


def replay_held_out(
    model: FailureModel, day: Sequence[WindowChanges], intervals: Sequence[Interval], batch: int
) -> HeldOutTest:
    """Try every failure on every interval.

    A failure that `batch` matrices survive with each demand at its highest is not tried on each of
    them. The overloads are then still exact, but a peak below capacity is an upper bound.
    """
    awake_trace, scheduled_trace = (HeldOutTrace(WorstCases(model)) for _ in range(2))
    test = HeldOutTest(awake_trace, scheduled_trace, [], has_exact_peaks=batch == 1)
    arcs = model.physical.logical.arcs
    for interval, awake, scheduled in _each_utilisations(model, day, intervals, batch):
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
