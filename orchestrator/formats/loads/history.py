"""Holds measured link loads on a regular grid of times, before they meet a network."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from orchestrator.errors import InputError
from orchestrator.formats.series.series_entries import Floats
from orchestrator.formats.size_limits import MAX_LOAD_READINGS, MAX_MATRICES

DEFAULT_INTERVAL_S = 300.0


class Meter(NamedTuple):
    """What one series of loads measures, in the source's own names."""

    router: str
    interface: str = ""
    neighbor: str = ""
    is_in: bool = False
    """Whether it counts what the router receives, instead of what it sends."""

    def __str__(self) -> str:
        if self.interface:
            return f"{self.router}:{self.interface} {'in' if self.is_in else 'out'}"
        ends = (self.router, self.neighbor)
        return "->".join(reversed(ends) if self.is_in else ends)


@dataclass(frozen=True)
class LoadHistory:
    """The mean rate of each meter in each interval."""

    origin: str
    times: Sequence[datetime]
    """The start of each interval, also of those without readings."""
    interval_s: float
    meters: Sequence[Meter]
    rates_bps: Floats
    """A row for each meter and a column for each time. NaN where nothing was measured."""
    notes: Sequence[str] = ()
    doubts: Sequence[str] = ()


def check_history_size(origin: str, meters: int, intervals: int) -> None:
    if intervals > MAX_MATRICES:
        raise InputError(
            f"{origin}: the times span {intervals:,} intervals, and the limit is {MAX_MATRICES:,}. "
            "Check the first and the last time, or lengthen `traffic.interval`."
        )
    if meters * intervals > MAX_LOAD_READINGS:
        raise InputError(
            f"{origin}: {meters:,} series of {intervals:,} intervals are more than "
            f"{MAX_LOAD_READINGS:,} loads. Take fewer interfaces, or lengthen `traffic.interval`."
        )
