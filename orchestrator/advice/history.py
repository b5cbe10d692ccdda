"""Puts a lab's traffic on the clock, splits it in two, and sums up the earlier part by time of day.

Only `DayProfile` reaches the planning, and it is given only the earlier part.
"""

import math
from collections.abc import Collection, Iterator, Sequence
from datetime import datetime, timedelta
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from orchestrator.advice.time_of_day import DAY_MIN
from orchestrator.errors import InputError
from orchestrator.model.clock import NO_DATE, is_dated
from orchestrator.model.demand import Demand, Matrix, Step
from orchestrator.model.lab import Lab
from orchestrator.model.network import Network

Floats = NDArray[np.float64]

SLOT_MIN = 30
"""Windows start and end at multiples of this."""
SLOTS = DAY_MIN // SLOT_MIN
_DAY = timedelta(days=1)
_MAX_STEPS_OF_A_DAY = 288
LOW_SHARE = 0.25
"""Less than this share of the usual traffic is more likely a fault in measuring than a weekend."""


class Interval(NamedTuple):
    """One matrix of the history, and the real time that it stands for."""

    start: datetime
    length_s: float
    step: Step

    @property
    def end(self) -> datetime:
        return self.start + timedelta(seconds=self.length_s)

    def minutes(self) -> list[int]:
        """Return the minutes of the day that it touches, by its own clock."""
        start_s = 3600 * self.start.hour + 60 * self.start.minute + self.start.second
        first, last = start_s // 60, math.ceil((start_s + self.length_s) / 60 - 1e-9)
        return [minute % DAY_MIN for minute in range(first, min(last, first + DAY_MIN))]


class TrafficHistory(NamedTuple):
    """The intervals that the schedule is made from, and the later ones that test it."""

    earlier: list[Interval]
    later: list[Interval]


def format_moment(time: datetime) -> str:
    if is_dated(time):
        return time.isoformat(" ", "minutes").removesuffix("+00:00")
    return f"day {(time.date() - NO_DATE.date()).days + 1} {time:%H:%M}"


def split_history(lab: Lab, held_out: float) -> TrafficHistory:
    """Hold out this share of the days, rounded, but leave at least one day to plan from."""
    intervals = _intervals(lab)
    start, end = intervals[0].start, intervals[-1].end
    days = max(1, round(held_out * ((end - start) / _DAY))) if held_out else 0
    boundary = max(end - days * _DAY, start + _DAY)
    return TrafficHistory(
        [interval for interval in intervals if interval.start < boundary],
        [interval for interval in intervals if interval.start >= boundary],
    )


def _intervals(lab: Lab) -> list[Interval]:
    steps, clock = lab.schedule.steps, lab.schedule.clock
    if clock:
        return [Interval(t, clock.interval_s, s) for t, s in zip(clock.times, steps, strict=True)]
    if len(steps) > _MAX_STEPS_OF_A_DAY:
        raise InputError(
            f"{lab.name}: the traffic has {len(steps):,} steps but no times. "
            "Give `traffic.interval`, the real time between two of them."
        )
    starts_s = [round(step.start_s / lab.duration_s * 60 * DAY_MIN) for step in steps]
    spans_s = pairwise([*starts_s, 60 * DAY_MIN])
    return [
        Interval(NO_DATE + timedelta(seconds=start_s), end_s - start_s, step)
        for (start_s, end_s), step in zip(spans_s, steps, strict=True)
    ]


def each_rates(
    network: Network, intervals: Sequence[Interval]
) -> Iterator[tuple[Interval, Floats]]:
    """Yield each interval with its rates, by target and then by source, as `Forwarding` has them.

    `Step.demands` is avoided, since it would keep a scaled copy of every matrix.
    """
    index = {name: position for position, name in enumerate(network.names)}
    matrix: Matrix | None = None
    rates = np.zeros(0)
    for interval in intervals:
        if interval.step.matrix is not matrix:
            matrix = interval.step.matrix
            rates = np.zeros((len(index), len(index)))
            targets, sources = [index[d.target] for d in matrix], [index[d.source] for d in matrix]
            rates[targets, sources] = [demand.rate_bps for demand in matrix]
        yield interval, rates * interval.step.level


class DayProfile:
    """Each demand's highest and mean rate in each slot of the day."""

    def __init__(self, network: Network, intervals: Sequence[Interval], margin: float) -> None:
        self._names = network.names
        self._factor = 1 + margin
        # A large network has traffic between few of its pairs, so only those are kept.
        self._pairs = np.zeros(0, np.int64)
        self._peaks_bps = np.zeros((SLOTS, 0))
        self._sums_bps = np.zeros((SLOTS, 0))
        self._counts = np.zeros(SLOTS)
        for interval, rates in each_rates(network, intervals):
            rates_bps = rates.ravel()[self._pairs]
            if np.count_nonzero(rates_bps) < np.count_nonzero(rates):
                self._add_pairs(np.setdiff1d(np.flatnonzero(rates), self._pairs))
                rates_bps = rates.ravel()[self._pairs]
            minutes = np.bincount(np.array(interval.minutes(), np.int64) // SLOT_MIN)
            for slot in np.flatnonzero(minutes):
                np.maximum(self._peaks_bps[slot], rates_bps, out=self._peaks_bps[slot])
                self._sums_bps[slot] += minutes[slot] * rates_bps
                self._counts[slot] += minutes[slot]
        self.unseen = frozenset(np.flatnonzero(self._counts == 0).tolist())
        """The slots for which the history has no traffic on any day."""

    @property
    def has_traffic(self) -> bool:
        return len(self._pairs) > 0

    def planned_rates(self, slots: Collection[int]) -> Floats:
        """Return each demand at its highest in these slots, plus the margin."""
        return self._spread(self._peaks_bps[list(slots)].max(axis=0) * self._factor)

    def planned_matrix(self, slots: Collection[int]) -> Matrix:
        rates, names = self.planned_rates(slots), self._names
        targets, sources = np.nonzero(rates)
        entries = zip(
            sources.tolist(), targets.tolist(), rates[targets, sources].tolist(), strict=True
        )
        return tuple(Demand(names[source], names[target], bps) for source, target, bps in entries)

    def mean_rates(self, slot: int) -> Floats:
        return self._spread(self._sums_bps[slot] / max(1, self._counts[slot]))

    def is_implausibly_low(self, interval: Interval) -> bool:
        """Return whether an interval has far less traffic than is usual at its time of day."""
        slots = list({minute // SLOT_MIN for minute in interval.minutes()})
        usual_bps = self._sums_bps[slots].sum() / max(1, self._counts[slots].sum())
        total_bps = interval.step.level * sum(demand.rate_bps for demand in interval.step.matrix)
        return bool(total_bps < LOW_SHARE * usual_bps)

    def _add_pairs(self, pairs: NDArray[np.int64]) -> None:
        self._pairs = np.concatenate([self._pairs, pairs])
        self._peaks_bps = np.pad(self._peaks_bps, ((0, 0), (0, len(pairs))))
        self._sums_bps = np.pad(self._sums_bps, ((0, 0), (0, len(pairs))))

    def _spread(self, rates_bps: Floats) -> Floats:
        rates = np.zeros((len(self._names),) * 2)
        rates.flat[self._pairs] = rates_bps
        return rates
