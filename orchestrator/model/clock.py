"""The real time of a series of matrices, which a run plays faster than it was measured."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from itertools import pairwise
from typing import NamedTuple

NO_DATE = datetime(1970, 1, 1, tzinfo=UTC)
"""Midnight of the first day of a series that has no dates."""


class ClockSpan(NamedTuple):
    """A part of a run in which real time passes evenly."""

    start_s: float
    end_s: float
    start: datetime
    end: datetime


@dataclass(frozen=True)
class Clock:
    """When each step of a schedule was measured."""

    times: tuple[datetime, ...]
    """One for each step. Each has a fixed UTC offset, so that differences are real time."""
    interval_s: float
    """The real time that one step stands for. Steps that are further apart have a gap between."""

    @property
    def start(self) -> datetime:
        return self.times[0]

    @property
    def is_dated(self) -> bool:
        return is_dated(self.start)

    def is_regular(self, index: int) -> bool:
        """Return whether a step comes one interval after the one before, in the same UTC offset."""
        if index == 0:
            return True
        expected = self.times[index - 1] + timedelta(seconds=self.interval_s)
        return self.times[index].isoformat() == expected.isoformat()

    def spans(self, starts_s: Sequence[float], duration_s: float) -> list[ClockSpan]:
        """Divide a run, whose steps begin at `starts_s`, where its clock jumps or changes pace."""
        spans: list[ClockSpan] = []
        length_s = 0.0
        for index, (start_s, end_s) in enumerate(pairwise([*starts_s, duration_s])):
            end = self.times[index] + timedelta(seconds=self.interval_s)
            if spans and self.is_regular(index) and math.isclose(end_s - start_s, length_s):
                spans[-1] = spans[-1]._replace(end_s=end_s, end=end)
            else:
                spans.append(ClockSpan(start_s, end_s, self.times[index], end))
            length_s = end_s - start_s
        return spans


def is_dated(time: datetime) -> bool:
    """Return whether a time has a date of its own, instead of counting from `NO_DATE`."""
    return time.year > NO_DATE.year


def in_zone(time: datetime, zone: tzinfo | None) -> datetime:
    """Return a time with a fixed UTC offset: that of `zone`, else its own, else 0.

    A time that names no zone is taken to be in `zone` already.
    """
    if not time.tzinfo:
        time = time.replace(tzinfo=zone or UTC)
    elif zone and is_dated(time):
        time = time.astimezone(zone)
    return time.replace(tzinfo=timezone(time.utcoffset() or timedelta()), fold=0)
