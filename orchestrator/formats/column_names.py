"""Interprets a column or attribute by its name, such as `Capacity (Gbps)`, `src` or `delay_ms`."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

from orchestrator.formats.link_rules import ListedLink
from orchestrator.formats.source_builder import SourceBuilder, normalise_width, quote
from orchestrator.units import parse_duration, rate_unit_bps

MAX_MATCH_LENGTH = 80
"""The most characters of a name or a value that are matched against a regular expression."""

_NAMES_BY_MEANING = {
    "source": "source src from origin start a nodea node1 sourcenode srcnode fromnode",
    "target": "target dst dest destination to end b z nodeb nodez node2 targetnode dstnode tonode "
    "destinationnode",
    "capacity": "capacity cap bandwidth bw speed linkspeed linkcapacity",
    "demand": "demand demandvalue traffic rate volume value load flow",
    "weight": "weight cost metric igpmetric ospfcost",
    "delay": "delay latency",
    "time": "time timestamp date datetime",
}
_MEANING_BY_NAME = {
    name: meaning for meaning, names in _NAMES_BY_MEANING.items() for name in names.split()
}
_BLANKS = {"", "-", "\N{EN DASH}", "\N{EM DASH}", "n/a", "na", "nan", "null", "none"}
# `delay in ms`, `delay (ms)`, `delay [ms]` or `delay_ms`.
_NAME_AND_SUFFIX = re.compile(r"(.+?)(?: in |[ _]*[(\[]|[ _])([^ _()\[\]]+)[)\]]?", re.I)
_RATE_OR_TIME_UNIT = re.compile(r"(?i)(bps|/s|bits?|^[mnu\u03bc]?s)$")
_NUMBER_AND_UNIT = re.compile(r"(.*[\d.]) ?([^\W\d_][^\d]*)")


@dataclass(frozen=True)
class ColumnHeading:
    """What a column holds, and the unit that its name gives, if any."""

    meaning: str
    """One of `source`, `target`, `capacity`, `demand`, `weight`, `delay` and `time`."""
    unit: str = ""


@lru_cache(maxsize=1024)
def parse_heading(name: str) -> ColumnHeading | None:
    """Interpret a column's name, or return None if it is not one that Wattlab reads."""
    name = " ".join(normalise_width(name[:MAX_MATCH_LENGTH]).split())
    if meaning := _look_up_meaning(name):
        return ColumnHeading(meaning)
    if match := _NAME_AND_SUFFIX.fullmatch(name):
        stem, suffix = match.groups()
        if meaning := _look_up_meaning(stem):
            # `delay_max` is another column, but `delay (weeks)` is this one with a wrong unit.
            is_unit = name[-1] in ")]" or _RATE_OR_TIME_UNIT.search(suffix)
            return ColumnHeading(meaning, suffix) if is_unit else None
    # A rate unit alone, such as `Mbps`, names a column of demands.
    if len(name) > 2 and rate_unit_bps(name):
        return ColumnHeading("demand", name)
    return None


def is_blank(text: str) -> bool:
    """Return whether a cell is empty, or holds a placeholder such as `-` or `n/a`."""
    return text.lower() in _BLANKS


def split_unit(text: str) -> tuple[str, str]:
    """Split a value such as `10 Gbps` into its number and its unit, which may be empty."""
    if len(text) >= MAX_MATCH_LENGTH:
        return text, ""
    match = _NUMBER_AND_UNIT.fullmatch(normalise_width(text))
    return (match[1], match[2]) if match else (text, "")


def parse_rate_and_unit(
    builder: SourceBuilder, place: str, heading: ColumnHeading, text: str
) -> tuple[float, float | None]:
    """Return a rate's number, and its unit in bit/s if the value or its heading gives one."""
    number, unit = split_unit(text)
    value = builder.parse_number(place, number, heading.meaning)
    unit = unit or heading.unit
    if not unit:
        return value, None
    unit_bps = rate_unit_bps(unit)
    if not unit_bps:
        raise builder.error(
            place, f"{quote(unit)} is not a unit of bits per second. Write Mbit/s, Gbps or G."
        )
    return value, unit_bps


def with_link_attributes(
    builder: SourceBuilder, place: str, link: ListedLink, attributes: Mapping[str, str]
) -> ListedLink:
    """Return the link with the capacity, weight and delay that its attributes give.

    Of several attributes with the same meaning, the first that is not blank is used.
    """
    seen_meanings = set()
    for name, text in attributes.items():
        heading = parse_heading(name)
        if not heading or heading.meaning in seen_meanings or is_blank(text):
            continue
        seen_meanings.add(heading.meaning)
        if heading.meaning == "capacity":
            capacity, unit_bps = parse_rate_and_unit(builder, place, heading, text)
            link = replace(link, capacity=capacity, unit_bps=unit_bps)
        elif heading.meaning == "weight":
            link = replace(link, weight=builder.parse_number(place, text, "weight"))
        elif heading.meaning == "delay":
            link = replace(link, delay_s=_parse_delay_s(builder, place, heading, text))
    return link


def _look_up_meaning(name: str) -> str | None:
    return _MEANING_BY_NAME.get(re.sub(r"[ _.#-]", "", name.lower()))


def _parse_delay_s(builder: SourceBuilder, place: str, heading: ColumnHeading, text: str) -> float:
    number, unit = split_unit(text)
    unit = unit or heading.unit
    if not unit:
        builder.note_counts["Delays without a unit are read as milliseconds"] += 1
        unit = "ms"
    value = builder.parse_number(place, number, "delay")
    try:
        return parse_duration(f"{value} {unit}")
    except ValueError as error:
        raise builder.error(place, f"{error}.") from None
