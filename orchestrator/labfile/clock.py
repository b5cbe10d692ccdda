"""Gives a schedule its clock, from the times in a series or from `traffic.start` and `interval`."""

from collections.abc import Sequence
from datetime import datetime, timedelta

from orchestrator.formats import MatrixSeries
from orchestrator.labfile import schema
from orchestrator.labfile.overrides import ValueLocations
from orchestrator.labfile.sources import warn_of_doubts
from orchestrator.model.clock import NO_DATE, Clock, in_zone, is_dated
from orchestrator.units import format_interval

_INTERVAL_KEY = ("traffic", "interval")
_START_KEY = ("traffic", "start")
# A poller's time stamps are never exactly one interval apart.
_INTERVAL_TOLERANCE = 0.1


def series_clock(
    locations: ValueLocations,
    section: schema.TrafficEntry,
    series: MatrixSeries,
    played: Sequence[int],
) -> Clock | None:
    """Return the clock of the matrices with the indices in `played`, if their interval is known."""
    times = series.times
    interval_s = series.interval_s or section.interval
    if not interval_s:
        _reject_start_alone(locations, section)
        return None
    if section.interval and abs(section.interval / interval_s - 1) > _INTERVAL_TOLERANCE:
        doubt = f"the series' own times are {format_interval(interval_s)} apart, and they count."
        warn_of_doubts(locations, _INTERVAL_KEY, [f"{doubt} Remove this key."])
    elif section.interval:
        interval_s = section.interval

    if not times:
        elapsed_s = [position * interval_s for position in series.positions]
        times = _count_from_start(locations, section, elapsed_s)
    elif section.start and is_dated(times[0]):
        doubt = (
            f"the series starts at {times[0]:%Y-%m-%d %H:%M}, by its own times. Remove this key."
        )
        warn_of_doubts(locations, _START_KEY, [doubt])
    elif section.start:
        elapsed_s = [(time - times[0]).total_seconds() for time in times]
        times = _count_from_start(locations, section, elapsed_s)
    return Clock(tuple(times[index] for index in played), interval_s)


def steps_clock(
    locations: ValueLocations, section: schema.TrafficEntry, entries: Sequence[schema.StepEntry]
) -> Clock | None:
    """Return the clock of a list of steps. A step without a `time` follows the one before it."""
    if not section.interval:
        _reject_start_alone(locations, section)
        if any(entry.time for entry in entries):
            raise locations.error(
                ("traffic", "profile"), "a step's `time` needs `traffic.interval`."
            )
        return None
    times: list[datetime] = []
    for index, entry in enumerate(entries):
        key = ("traffic", "profile", index)
        if entry.time or not times:
            time = in_zone(entry.time or section.start or NO_DATE, section.timezone)
        else:
            time = _after(locations, section, times[-1], section.interval)
        if times and time < times[-1]:
            raise locations.error(key, "its `time` is before that of the step above. Swap them.")
        times.append(time)
    return Clock(tuple(times), section.interval)


def _count_from_start(
    locations: ValueLocations, section: schema.TrafficEntry, elapsed_s: Sequence[float]
) -> list[datetime]:
    start = in_zone(section.start or NO_DATE, section.timezone)
    return [_after(locations, section, start, seconds) for seconds in elapsed_s]


def _after(
    locations: ValueLocations, section: schema.TrafficEntry, time: datetime, seconds: float
) -> datetime:
    try:
        return in_zone(time + timedelta(seconds=seconds), section.timezone)
    except OverflowError:
        problem = "the steps would end after the year 9999. Shorten it."
        raise locations.error(_INTERVAL_KEY, problem) from None


def _reject_start_alone(locations: ValueLocations, section: schema.TrafficEntry) -> None:
    if section.start:
        raise locations.error(_START_KEY, "also give `traffic.interval`, the time between steps.")
