"""Reads a column of times: dates in their usual spellings, times of day, Unix times or counts.

The column is read as a whole, because one value such as `13/04/2024` decides what the others mean.
"""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from itertools import pairwise
from typing import NamedTuple
from zoneinfo import ZoneInfo

from orchestrator.formats.source_builder import SourceBuilder, normalise_width, quote
from orchestrator.model.clock import NO_DATE, in_zone

_MAX_LENGTH = 60
_DAY_S = 86_400
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec"
_MONTH = rf"(?:{_MONTHS.replace(' ', '|')})[a-z]*\.?"
_YEAR = r"(?P<y>\d{4}|\d\d)"
_DATES = tuple(
    re.compile(rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?{pattern}")
    for pattern in (
        r"(?P<y>\d{4})[-/._\u5e74](?P<m>\d\d?)[-/._\u6708](?P<d>\d\d?)\u65e5?",
        r"(?P<y>(?:19|20)\d\d)(?P<m>0[1-9]|1[0-2])(?P<d>[0-3]\d)",
        rf"(?P<d>\d\d?)\. ?(?P<m>\d\d?)\. ?{_YEAR}",
        rf"(?P<a>\d\d?)[-/](?P<b>\d\d?)[-/]{_YEAR}",
        rf"(?P<d>\d\d?)(?:st|nd|rd|th|\.)?[- /]?(?P<m>{_MONTH})[- /,]*{_YEAR}",
        rf"(?P<m>{_MONTH}) (?P<d>\d\d?)(?:st|nd|rd|th)?,? {_YEAR}",
    )
)
_TIME = re.compile(
    r"(?P<hour>\d\d?)(?:[-:._h]?(?P<minute>\d\d)(?:[-:._]?(?P<second>\d\d(?:[.,]\d+)?))?)?"
    r" ?(?:(?P<half>[ap])\.?m\.?)? ?(?P<zone>[a-z]{1,4})?"
    r" ?(?:(?P<sign>[-+])(?P<zone_hours>\d\d?):?(?P<zone_minutes>\d\d)?)?"
)
# Abbreviations with several meanings, such as CST and IST, are left out.
_ZONE_HOURS = {
    **dict.fromkeys(("z", "utc", "gmt", "wet"), 0),
    "west": 1,
    "cet": 1,
    "cest": 2,
    "eet": 2,
    "eest": 3,
    "jst": 9,
    "edt": -4,
    "est": -5,
    "mdt": -6,
    "mst": -7,
    "pdt": -7,
    "pst": -8,
}
_ABBREVIATION = re.compile(r"[a-z]{2,3}t|msk")
_UNKNOWN_ZONE = timezone(timedelta(), "unknown")
_ZONE_IN_HEADING = re.compile(
    r"(?P<name>[A-Z][A-Za-z]+(?:/[A-Z][\w+-]+)+)|"
    r"(?i:utc|gmt|[ (\[]) ?(?P<offset>[-+\u2212]\d\d?(?::?\d\d)?)(?![\w.])"
)
_BRACKETS = re.compile(r"[(\[].*")
# Words that describe how times are written, as in `(YYYY-MM-DD hh:mm)`.
_FORMAT_WORD = re.compile(r"[ymdhst\d]+|iso\d*|end")
# `10:00-10:15`. The end has seconds only if the start has.
_RANGE = re.compile(
    r"(?<![\d:+])(?P<start>\d\d?:\d\d(:\d\d)?) ?(?:-|\u2013|to) ?"
    r"(?P<end>\d\d?:\d\d(?(2):\d\d))(?![\d:])"
)
_WESTERN_OFFSET = re.compile(r"(0\d|1[0-2]):00|0[239]:30")
_COUNT = re.compile(r"(?:([a-z]{1,10})[ _]?)?(\d{1,19}(?:[.,]\d*)?(?:e\+?\d\d?)?)")
_UNIT_S = {
    name: seconds
    for names, seconds in (
        ("ms", 1e-3),
        ("s sec secs second seconds", 1),
        ("min mins minute minutes", 60),
        ("h hr hour hours", 3600),
        ("day days", _DAY_S),
    )
    for name in names.split()
}
_COUNT_NAMES = "t step timestep slot timeslot period interval epoch snapshot tm matrix"
_DATE_NAMES = ("time", "timestamp", "date", "datetime", "ts")
_TIME_NAMES = {*_DATE_NAMES, *_COUNT_NAMES.split(), *_UNIT_S} - {"s", "ms", "min"}
_QUALIFIERS = {*_TIME_NAMES, *_UNIT_S, *_ZONE_HOURS, "id", "of", "in", "start", "unix"}
# From 1995 to 2096.
_UNIX_RANGE_S = (8e8, 4e9)
_SPREADSHEET_RANGE_DAYS = (34_700, 71_600)
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)

Times = list[datetime] | list[float]
"""Times with a fixed UTC offset, or the numbers of steps whose length the file does not give."""


class _Stamp(NamedTuple):
    """A time stamp whose day and month may yet be swapped."""

    date: tuple[int, int, int] | None
    """The year, month and day."""
    is_ambiguous: bool
    seconds: float
    zone: tzinfo | None
    may_start_with_year: bool = False


def names_time(heading: str) -> bool:
    """Return whether a column's name, such as `Time (UTC)` or `hour`, says that it holds times."""
    heading = _ZONE_IN_HEADING.sub("", heading[:_MAX_LENGTH])
    words = _words(heading)
    if "".join(words) in _TIME_NAMES or "".join(_words(_BRACKETS.sub("", heading))) in _DATE_NAMES:
        return True
    return not _TIME_NAMES.isdisjoint(words) and {*_QUALIFIERS, "local"}.issuperset(words)


def is_stamp(text: str) -> bool:
    """Return whether the text is a date or a time of day that cannot be taken for a number."""
    if text.replace(".", "", 1).isdecimal() or len(text) > _MAX_LENGTH:
        return False
    return _parse_stamp(_RANGE.sub(r"\g<start>", text)) is not None


def is_count(text: str) -> bool:
    """Return whether the text is a number, or a numbered label such as `t7`."""
    return bool(_COUNT.fullmatch(text[:_MAX_LENGTH].lower()))


def parse_times(builder: SourceBuilder, heading: str, places: Mapping[str, str]) -> Times:
    """Parse a column's distinct texts, which `places` maps to where each first stands."""
    stamps = [_parse_stamp(text) for text in _without_range_ends(builder, list(places))]
    if not all(map(is_count, places)) or all(stamp and stamp.date for stamp in stamps):
        for (text, place), stamp in zip(places.items(), stamps, strict=True):
            if not stamp or not stamps[0] or bool(stamp.date) != bool(stamps[0].date):
                kind = "like the others" if any(stamps) else "that Wattlab reads"
                raise builder.error(
                    place,
                    f"{quote(text)} is not a time {kind}. "
                    "Write every time as 2024-03-04 10:00, with +01:00 after it for a zone.",
                )
        return _resolve_stamps(builder, heading, places, [stamp for stamp in stamps if stamp])
    return _parse_counts(builder, heading, places)


def _without_range_ends(builder: SourceBuilder, texts: list[str]) -> list[str]:
    """Cut ranges such as `10:00-10:15` to their starts, unless the ends are UTC offsets."""
    matches = [match for text in texts if (match := _RANGE.search(text[:_MAX_LENGTH]))]
    if not matches:
        return texts
    spans = [(_minutes(match["start"]), _minutes(match["end"])) for match in matches]
    is_even = len({(end - start) % (24 * 60) for start, end in spans}) == 1
    is_chain = all(earlier[1] == later[0] for earlier, later in pairwise(spans))
    ends_move = len({end for _, end in spans}) > 1 and (is_even or is_chain)
    if ends_move or not all(_WESTERN_OFFSET.fullmatch(match["end"]) for match in matches):
        builder.notes.append("Each range of times is read as its start.")
        return [_RANGE.sub(r"\g<start>", text) for text in texts]
    if is_even and spans[0][0] < spans[0][1]:
        builder.doubts.append(
            f"{quote(matches[0][0])} is read as a time and its UTC offset. If it is a range, "
            "write only its start. If not, write the time with its seconds."
        )
    return texts


def _minutes(time: str) -> int:
    hours, minutes, *_ = time.split(":")
    return 60 * int(hours) + int(minutes)


def _column_zone(builder: SourceBuilder, heading: str) -> tzinfo | None:
    """Return the zone that a column's name gives, and warn of what may be an unknown one."""
    heading = normalise_width(heading[: 2 * _MAX_LENGTH])
    if region := region_in_heading(heading):
        return region
    match = _ZONE_IN_HEADING.search(heading)
    offset = (match["offset"] or "").replace("\u2212", "-") if match else ""
    if offset and (time := _parse_time_of_day(f"0:00{offset}")):
        return time[1]
    words = _words(heading)
    named = [word for word in words if word in _ZONE_HOURS]
    # `UTC+5.5` is not UTC.
    has_offset = bool(re.search(r"(?i)(utc|gmt) ?[-+\u2212]", heading))
    if named and not has_offset:
        return timezone(timedelta(hours=_ZONE_HOURS[named[0]]))
    remarks = _words("".join(_BRACKETS.findall(heading)))
    remarks += _words(" ".join(re.findall(r"(?<![A-Z])[A-Z]{2,3}T\b|\w{4,}/\w{5,}", heading)))
    is_unknown = any(w not in _QUALIFIERS and not _FORMAT_WORD.fullmatch(w) for w in remarks)
    if (is_unknown or has_offset or "local" in words) and not builder.options.timezone:
        builder.doubts.append(
            f"The times are read as UTC, since {quote(heading)} names no zone that has one "
            "meaning. Set `traffic.timezone`, as in Asia/Kolkata."
        )
    return None


def region_in_heading(heading: str) -> tzinfo | None:
    """Return the zone with summer time, such as `Europe/Zurich`, that a column's name gives."""
    match = _ZONE_IN_HEADING.search(heading[: 2 * _MAX_LENGTH])
    with suppress(KeyError, ValueError, OSError):
        return ZoneInfo(match["name"]) if match and match["name"] else None
    return None


def _words(heading: str) -> list[str]:
    return re.findall(r"[^\W_]+", normalise_width(heading[:_MAX_LENGTH]).lower())


def _parse_stamp(text: str) -> _Stamp | None:
    if len(text) > _MAX_LENGTH:
        return None
    text = normalise_width(text).lower()
    match = next(filter(None, (pattern.match(text) for pattern in _DATES)), None)
    if not match:
        is_time = ":" in text or text.endswith(("am", "pm"))
        time = _parse_time_of_day(text) if is_time else None
        return _Stamp(None, False, *time) if time else None
    rest = text[match.end() :].lstrip("t-_, ")
    time = _parse_time_of_day(rest) if rest else (0.0, None)
    if not time:
        return None
    parts = match.groupdict()
    year = int(parts["y"])
    if year < 100:
        year += 1900 if year > 70 else 2000
    month = parts.get("m") or parts["b"]
    month_number = int(month) if month.isdecimal() else _MONTHS.split().index(month[:3]) + 1
    date = (year, month_number, int(parts.get("d") or parts["a"]))
    return _Stamp(date, "a" in parts, *time, len(parts.get("a", "")) == len(parts["y"]))


def _parse_time_of_day(text: str) -> tuple[float, tzinfo | None] | None:
    """Return the seconds since midnight, and the zone if the text names one."""
    match = _TIME.fullmatch(text)
    if not match:
        return None
    is_unknown = match["zone"] and match["zone"] not in _ZONE_HOURS
    if is_unknown and not _ABBREVIATION.fullmatch(match["zone"]):
        return None
    hour, minute = int(match["hour"]), int(match["minute"] or 0)
    second = float((match["second"] or "0").replace(",", "."))
    if match["half"] and hour <= 12:
        hour = hour % 12 + (12 if match["half"] == "p" else 0)
    seconds = hour * 3600 + minute * 60 + second
    zone_minutes = 60 * int(match["zone_hours"] or 0) + int(match["zone_minutes"] or 0)
    if seconds > _DAY_S or minute > 59 or second >= 61 or zone_minutes > 14 * 60:
        return None
    if match["sign"]:
        return seconds, timezone(timedelta(minutes=int(f"{match['sign']}{zone_minutes}")))
    if is_unknown:
        return seconds, _UNKNOWN_ZONE
    return seconds, timezone(timedelta(hours=_ZONE_HOURS[match["zone"]])) if match["zone"] else None


def _resolve_stamps(
    builder: SourceBuilder, heading: str, places: Mapping[str, str], stamps: list[_Stamp]
) -> list[datetime]:
    if not stamps[0].date:
        seconds = _continue_past_midnight([stamp.seconds for stamp in stamps])
        return [NO_DATE + timedelta(seconds=value) for value in seconds]

    zone = builder.options.timezone
    for (text, place), stamp in zip(places.items(), stamps, strict=True):
        if stamp.zone is _UNKNOWN_ZONE and not zone:
            problem = f"the zone of {quote(text)} is unknown, or has several meanings"
            raise builder.error(place, f"{problem}. Set `traffic.timezone`, as in Asia/Kolkata.")
    column_zone = None if all(stamp.zone for stamp in stamps) else _column_zone(builder, heading)
    zones = [None if s.zone is _UNKNOWN_ZONE else s.zone or column_zone for s in stamps]
    if any(zones) and not all(zones) and not zone:
        text = list(places)[zones.index(None)]
        problem = f"{quote(text)} names no zone, but other times do. Set `traffic.timezone`."
        raise builder.error(places[text], problem)
    days = _year_first_days(builder, places, stamps) or _choose_days(builder, places, stamps)
    return [
        in_zone((day + timedelta(seconds=stamp.seconds)).replace(tzinfo=own_zone), zone)
        for day, stamp, own_zone in zip(days, stamps, zones, strict=True)
    ]


def _year_first_days(
    builder: SourceBuilder, places: Mapping[str, str], stamps: list[_Stamp]
) -> list[datetime] | None:
    """Return each stamp's midnight if dates such as `24/03/04` start with the year."""
    stated = builder.options.date_order
    if stated not in (None, "year-first") or not all(s.may_start_with_year for s in stamps):
        return None
    dates = (stamp.date or (0, 0, 0) for stamp in stamps)
    turned = [
        stamp._replace(date=(day + (1900 if day > 70 else 2000), month, year % 100))
        for stamp, (year, month, day) in zip(stamps, dates, strict=True)
    ]
    days = _valid_days(turned, swap=False)
    if len(days) < len(stamps):
        return None
    readings = (_valid_days(stamps, swap=swap) for swap in (False, True))
    rivals = [reading for reading in readings if len(reading) == len(stamps)]
    if stated or not rivals:
        return days
    # A day that is taken for the year spreads the series over years.
    span, rival_span = max(days) - min(days), min(max(rival) - min(rival) for rival in rivals)
    if span < rival_span and _is_continuous(days, stamps):
        builder.notes.append("Dates are read as year-first, which leaves no gap at midnight.")
        return days
    if span <= rival_span and days not in rivals:
        builder.doubts.append(
            f"{quote(next(iter(places)))} is read as a date in {rivals[0][0].year}, but may be "
            f"{days[0]:%Y-%m-%d}. Set `traffic.date_order` to year-first, day-first or month-first."
        )
    return None


def _choose_days(
    builder: SourceBuilder, places: Mapping[str, str], stamps: list[_Stamp]
) -> list[datetime]:
    """Return each stamp's midnight, with day and month in the order that lab or file shows."""
    stated = builder.options.date_order
    if stated == "year-first" and any(stamp.is_ambiguous for stamp in stamps):
        text, place = next(iter(places.items()))
        problem = f"not all dates from {quote(text)} on are year-first"
        raise builder.error(place, f"{problem}. Correct them, or `traffic.date_order`.")
    readings: dict[str, list[datetime]] = {}
    valid_counts = []
    for order in (stated,) if stated else ("day-first", "month-first"):
        days = _valid_days(stamps, swap=order == "month-first")
        valid_counts.append(len(days))
        if len(days) == len(stamps):
            readings[order] = days
    if not readings:
        text = list(places)[max(valid_counts)]
        kind = f"{stated} date" if stated else "date, with day and month in the order of the others"
        raise builder.error(places[text], f"{quote(text)} is not a {kind}. Correct it.")
    first, *others = readings.values()
    if not others or others[0] == first:
        return first
    # The wrong order turns each midnight of a continuous series into a gap of a month.
    continuous = [order for order, days in readings.items() if _is_continuous(days, stamps)]
    if len(continuous) == 1:
        builder.notes.append(f"Dates are read as {continuous[0]}, which leaves no gap at midnight.")
        return readings[continuous[0]]
    index = next(index for index, day in enumerate(first) if day != others[0][index])
    text = list(places)[index]
    raise builder.error(
        places[text],
        f"{quote(text)} may be {first[index]:%d %B} or {others[0][index]:%d %B}. Set "
        "`traffic.date_order` to day-first or month-first, or write dates as 2024-03-04.",
    )


def _valid_days(stamps: list[_Stamp], *, swap: bool) -> list[datetime]:
    """Return each stamp's midnight, up to the first that is no date."""
    days = []
    for stamp in stamps:
        year, month, day = stamp.date or (0, 0, 0)
        if swap and stamp.is_ambiguous:
            month, day = day, month
        try:
            midnight = datetime(year, month, day)
        except ValueError:
            break
        if not NO_DATE.year <= year < 3000:
            break
        days.append(midnight)
    return days


def _is_continuous(days: list[datetime], stamps: list[_Stamp]) -> bool:
    times = sorted(day + timedelta(seconds=s.seconds) for day, s in zip(days, stamps, strict=True))
    return all(later - earlier < timedelta(days=1) for earlier, later in pairwise(times))


def _continue_past_midnight(seconds: Sequence[float]) -> Sequence[float]:
    """Move the times after midnight, as in 22:00, 23:00, 00:00, to the next day."""
    steps = {round((later - earlier) % _DAY_S, 3) for earlier, later in pairwise(seconds)}
    # Uneven steps are those of unsorted rows, and long ones those of rows in reverse.
    if len(steps) != 1 or max(steps) >= _DAY_S / 2 or max(seconds) > _DAY_S:
        return seconds
    return [seconds[0] + index * max(steps) for index in range(len(seconds))]


def _parse_counts(builder: SourceBuilder, heading: str, places: Mapping[str, str]) -> Times:
    matches = [match for text in places if (match := _COUNT.fullmatch(text.lower()))]
    numbers = [float(match[2].replace(",", ".")) for match in matches]
    words = [*_words(heading), matches[0][1]]
    zone = builder.options.timezone

    def all_within(limits: tuple[float, float], factor: float = 1) -> bool:
        return limits[0] * factor <= min(numbers) and max(numbers) <= limits[1] * factor

    for per_second in (1, 1e3, 1e6, 1e9):
        if all_within(_UNIX_RANGE_S, per_second):
            builder.notes.append("The times are read as Unix times.")
            return [in_zone(datetime.fromtimestamp(n / per_second, UTC), zone) for n in numbers]
    unit_s = next((_UNIT_S[word] for word in words if word in _UNIT_S), None)
    has_fractions = any(number % 1 for number in numbers)
    if not unit_s and all_within(_SPREADSHEET_RANGE_DAYS) and (has_fractions or "date" in words):
        builder.notes.append("The times are read as a spreadsheet's serial dates.")
        # A spreadsheet shows few decimals of a day, so the seconds are noise.
        minutes = (timedelta(minutes=round(number * 24 * 60)) for number in numbers)
        epoch = _SPREADSHEET_EPOCH.replace(tzinfo=_column_zone(builder, heading))
        return [in_zone(epoch + elapsed, zone) for elapsed in minutes]
    if unit_s and max(numbers) * unit_s < _UNIX_RANGE_S[0]:
        seconds = _continue_past_midnight([number * unit_s for number in numbers])
        return [NO_DATE + timedelta(seconds=value) for value in seconds]
    return numbers
