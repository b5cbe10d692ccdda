"""Times of day, in minutes after midnight, and values that vary over the day."""

import re
from collections.abc import Mapping, Sequence

from orchestrator.units import parse_number

DAY_MIN = 24 * 60
DailyValues = tuple[tuple[int, float], ...]
"""Each value with the minute from which it holds, earliest first. The last holds past midnight."""


def format_time(minute: int) -> str:
    return f"{minute // 60:02}:{minute % 60:02}"


def parse_daily_values(value: object) -> DailyValues:
    """Read one number, 24 hourly ones, or `07:00=0.30,22:00=0.18`. Raises `ValueError`."""
    entries: Sequence[tuple[object, object]]
    if isinstance(value, str) and "=" in value:
        entries = [entry.partition("=")[::2] for entry in value.split(",")]
    elif isinstance(value, Mapping):
        entries = list(value.items())
    else:
        numbers = value.split(",") if isinstance(value, str) else value
        numbers = numbers if isinstance(numbers, list | tuple) else [numbers]
        if len(numbers) not in (1, 24):
            raise ValueError(
                "give one number with a decimal point, 24 hourly ones, or times as in "
                "07:00=0.30,22:00=0.18"
            )
        entries = [(f"{hour}:00", number) for hour, number in enumerate(numbers)]
    by_minute = {_parse_time(str(time)): parse_number(number) for time, number in entries}
    if not entries or len(by_minute) < len(entries):
        raise ValueError("give each time once")
    return tuple(sorted(by_minute.items()))


def each_minute(values: DailyValues) -> list[float]:
    """Return the value in each minute of the day."""
    starts = dict(values)
    value = values[-1][1]
    return [value := starts.get(minute, value) for minute in range(DAY_MIN)]


def _parse_time(text: str) -> int:
    match = re.fullmatch(r"([01]?[0-9]|2[0-3]):([0-5][0-9])", text.strip())
    if not match:
        raise ValueError(f"{text!r} is not a time from 00:00 to 23:59")
    return 60 * int(match[1]) + int(match[2])
