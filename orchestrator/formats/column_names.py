"""What a column or attribute means, by its name: `Capacity (Gbps)`, `src`, `delay_ms`."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

from orchestrator.formats.link_rules import ListedLink
from orchestrator.formats.source_builder import SourceBuilder, plain, quoted
from orchestrator.units import parse_duration, rate_unit_bps

_NAMES = {
    "source": "source src from origin start a nodea node1 sourcenode srcnode fromnode",
    "target": "target dst dest destination to end b z nodeb nodez node2 targetnode dstnode tonode "
    "destinationnode",
    "capacity": "capacity cap bandwidth bw speed linkspeed linkcapacity",
    "demand": "demand demandvalue traffic rate volume value load flow",
    "weight": "weight cost metric igpmetric ospfcost",
    "delay": "delay latency",
    "time": "time timestamp date datetime",
}
_MEANINGS = {name: meaning for meaning, names in _NAMES.items() for name in names.split()}
_BLANKS = {"", "-", "\N{EN DASH}", "\N{EM DASH}", "n/a", "na", "nan", "null", "none"}
_UNIT_AFTER_NAME = re.compile(r"(.+?)(?: in |[ _]*[(\[]|[ _])([^ _()\[\]]+)[)\]]?", re.I)
_UNIT_AFTER_NUMBER = re.compile(r"(.*[\d.]) ?([^\W\d_][^\d]*)")


@dataclass(frozen=True)
class ColumnHeading:
    meaning: str
    unit: str = ""


@lru_cache(maxsize=1024)
def heading_of(name: str) -> ColumnHeading | None:
    name = " ".join(plain(name[:80]).split())
    if meaning := _meaning(name):
        return ColumnHeading(meaning)
    match = _UNIT_AFTER_NAME.fullmatch(name)
    if match and (meaning := _meaning(match[1])):
        # `delay_max` is another column, but `delay (weeks)` is this one with a wrong unit.
        is_unit = name[-1] in ")]" or re.search(r"(?i)(bps|/s|bits?|^[mnu\u03bc]?s)$", match[2])
        return ColumnHeading(meaning, match[2]) if is_unit else None
    return ColumnHeading("demand", name) if len(name) > 2 and rate_unit_bps(name) else None


def _meaning(name: str) -> str | None:
    return _MEANINGS.get(re.sub(r"[ _.#-]", "", name.lower()))


def is_blank(text: str) -> bool:
    return text.lower() in _BLANKS


def split_unit(text: str) -> tuple[str, str]:
    match = _UNIT_AFTER_NUMBER.fullmatch(plain(text)) if len(text) < 80 else None
    return (match[1], match[2]) if match else (text, "")


def rate(
    draft: SourceBuilder, place: str, heading: ColumnHeading, text: str
) -> tuple[float, float | None]:
    """The number, and its unit in bit/s where the value or its heading gives one."""
    number, unit = split_unit(text)
    value = draft.number(place, number, heading.meaning)
    if not (unit := unit or heading.unit):
        return value, None
    if not (unit_bps := rate_unit_bps(unit)):
        raise draft.error(
            place, f"{quoted(unit)} is not a unit of bits per second. Write Mbit/s, Gbps or G."
        )
    return value, unit_bps


def link_with(
    draft: SourceBuilder, place: str, link: ListedLink, values: Mapping[str, str]
) -> ListedLink:
    """The link with the capacity, weight and delay found among its named values."""
    seen = set()
    for name, text in values.items():
        heading = heading_of(name)
        if not heading or heading.meaning in seen or is_blank(text):
            continue
        seen.add(heading.meaning)
        if heading.meaning == "capacity":
            installed, unit_bps = rate(draft, place, heading, text)
            link = replace(link, installed=installed, unit_bps=unit_bps)
        elif heading.meaning == "weight":
            link = replace(link, weight=draft.number(place, text, "weight"))
        elif heading.meaning == "delay":
            link = replace(link, delay_s=_delay_s(draft, place, heading, text))
    return link


def _delay_s(draft: SourceBuilder, place: str, heading: ColumnHeading, text: str) -> float:
    number, unit = split_unit(text)
    if not (unit or heading.unit):
        draft.oddities["Delays without a unit are read as milliseconds"] += 1
    value = draft.number(place, number, "delay")
    try:
        return parse_duration(f"{value} {unit or heading.unit or 'ms'}")
    except ValueError as error:
        raise draft.error(place, f"{error}.") from None
