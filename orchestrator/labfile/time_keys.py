"""Defines the types of the keys that give a series its real time."""

import re
from datetime import datetime, time, timedelta, timezone, tzinfo
from typing import Annotated
from zoneinfo import ZoneInfo

from pydantic import PlainValidator

from orchestrator.model.clock import NO_DATE

_UTC_OFFSET = re.compile(r"(?:UTC)?([-+])(0?\d|1[0-4])(?::?([0-5]\d))?")
_MAX_YEAR = 3000


def _parse_clock_time(value: object) -> datetime:
    """Parse a date with or without a time, or a time of day alone."""
    text = str(value).strip()
    try:
        if re.match(r"\d\d?:", text):
            return datetime.combine(NO_DATE, time.fromisoformat(text.zfill(5)))
        parsed = datetime.fromisoformat(text)
    except ValueError:
        raise ValueError(f"{value!r} is not a time such as 2024-03-04T10:00 or 06:30") from None
    if not NO_DATE.year <= parsed.year < _MAX_YEAR:
        raise ValueError(f"give a year from {NO_DATE.year} on, and before {_MAX_YEAR}")
    return parsed


def _parse_timezone(value: object) -> tzinfo:
    if match := _UTC_OFFSET.fullmatch(str(value)):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(offset if match[1] == "+" else -offset)
    try:
        return ZoneInfo(str(value))
    except (KeyError, ValueError, OSError):
        problem = f"{value!r} is not a time zone that this machine knows"
        raise ValueError(f"{problem}. Give one such as Europe/Zurich, UTC or +01:00") from None


ClockTime = Annotated[datetime, PlainValidator(_parse_clock_time)]
Timezone = Annotated[tzinfo, PlainValidator(_parse_timezone)]
