"""Tells the time of a run: the time since its start, or the time of day that its traffic had."""

import bisect
import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

from orchestrator.model.lab import Lab

DAY_S = 86_400
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec"
_COMPOUND_FROM_S = 600


class Stretch(NamedTuple):
    """A part of a run in which real time passes evenly."""

    start_s: float
    end_s: float
    real_start_s: float
    """The local time at its start, in seconds since 1970. An undated series starts on that day."""
    speed_up: float
    """How many real seconds pass in one second of the run."""

    def real_s(self, time_s: float) -> float:
        return self.real_start_s + (time_s - self.start_s) * self.speed_up


@dataclass(frozen=True)
class WallClock:
    """Maps the time of a run to the real time of its traffic. `format.js` does the same.

    A series with gaps has several stretches. In a lab that plays, they come round again.
    """

    stretches: tuple[Stretch, ...]
    is_dated: bool

    @classmethod
    def from_json(cls, document: dict[str, Any]) -> "WallClock":
        stretches = tuple(Stretch(*map(float, values)) for values in document["stretches"])
        if not stretches or not all(s.start_s < s.end_s and s.speed_up > 0 for s in stretches):
            raise ValueError("the clock must run forwards")
        return cls(stretches, bool(document["is_dated"]))

    def to_json(self) -> dict[str, Any]:
        return {"stretches": self.stretches, "is_dated": self.is_dated}

    def between(self, start_s: float, end_s: float) -> Iterator[Stretch]:
        """Yield the stretches of a period, cut to fit it."""
        period_s = self.stretches[-1].end_s
        for round_number in range(int(start_s // period_s), math.ceil(end_s / period_s)):
            shift_s = round_number * period_s
            for stretch in self.stretches:
                low_s = max(start_s, stretch.start_s + shift_s)
                high_s = min(end_s, stretch.end_s + shift_s)
                if low_s < high_s:
                    yield Stretch(low_s, high_s, stretch.real_s(low_s - shift_s), stretch.speed_up)

    def format(self, time_s: float) -> str:
        """Format a time of the run, with its day if the series has dates or several days."""
        period_s = self.stretches[-1].end_s
        time_s = time_s if time_s == period_s else time_s % period_s
        index = bisect.bisect(self.stretches, time_s, key=lambda stretch: stretch.start_s)
        day, hour = self._day_and_hour(self.stretches[max(0, index - 1)].real_s(time_s))
        return f"{day} {hour[:5]}".strip()

    def format_tick(self, real_s: float, *, shows_seconds: bool) -> str:
        """Format a real time for an axis, which names the day in place of midnight."""
        day, hour = self._day_and_hour(real_s)
        return day if day and hour == "00:00:00" else hour[: 8 if shows_seconds else 5]

    def _day_and_hour(self, real_s: float) -> tuple[str, str]:
        moment = _EPOCH + timedelta(seconds=round(real_s))
        last = self.stretches[-1]
        day = ""
        if self.is_dated:
            day = f"{moment.day} {_MONTHS.split()[moment.month - 1]}"
        elif last.real_s(last.end_s) > DAY_S + 1:
            day = f"day {(moment - _EPOCH).days + 1}"
        return day, moment.strftime("%H:%M:%S")


def lab_clock(lab: Lab) -> WallClock | None:
    """Return the clock of a lab whose traffic is a series with real times."""
    clock = lab.schedule.clock
    if clock is None:
        return None
    stretches = tuple(
        Stretch(
            span.start_s,
            span.end_s,
            real_start_s=(span.start.replace(tzinfo=UTC) - _EPOCH).total_seconds(),
            speed_up=(span.end - span.start).total_seconds() / (span.end_s - span.start_s),
        )
        for span in clock.spans([step.start_s for step in lab.schedule.steps], lab.duration_s)
    )
    return WallClock(stretches, clock.is_dated)


def format_elapsed(time_s: float, *, longest_s: float | None = None) -> str:
    """Format a time in seconds or, among times of ten minutes or more, as in `1 h 5 min`."""
    time_s = round(time_s, 2)
    if (time_s if longest_s is None else longest_s) < _COMPOUND_FROM_S:
        return f"{time_s:g} s"
    parts = (time_s // 3600, "h"), (time_s % 3600 // 60, "min"), (round(time_s % 60, 2), "s")
    return " ".join(f"{count:g} {unit}" for count, unit in parts if count) or "0"
