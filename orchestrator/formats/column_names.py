"""Interprets a column or attribute by its name, such as `Capacity (Gbps)`, `src` or `delay_ms`."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

from orchestrator.formats.link_rules import ListedLink
from orchestrator.formats.source_builder import SourceBuilder, normalise_width, quote
from orchestrator.units import parse_duration, rate_unit_bps

MAX_MATCH_LENGTH = 80
"""The most characters of a name or a value that are matched against a regular expression."""

ENDS = ("source", "target")
LINK_VALUES = ("capacity", "weight", "delay")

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
# A longer name, such as `igp_weight` or `Source Node ID`, is reduced to the words that matter.
_FILLER_WORD = re.compile(
    "link|edge|port|igp|ospf|isis|is|node|router|switch|device|host|site|city|pop|id|name|object|"
    "int|float|double|total|propagation|prop|admin|interface|intf|iface|if"
)
_REDUCED_NAMES_BY_MEANING = {
    "source": "1 local orig ingress sender end1 enda aend endpoint1 endpointa",
    "target": "2 remote peer neighbor neighbour connectedto egress receiver sink tgt end2 endb "
    "bend zend endpoint2 endpointb",
    "capacity": "capacities maxbandwidth maxbw maxcapacity linerate bitrate datarate",
    "demand": "demands trafficdemand trafficvolume trafficrate",
    "weight": "weights routingweight routingcost routingmetric",
    "delay": "delays latencies onewaydelay",
    "unit": "unit units capacityunit demandunit bandwidthunit speedunit rateunit trafficunit",
    "delay_unit": "delayunit delayunits latencyunit latencyunits",
}
_MEANING_BY_REDUCED_NAME = _MEANING_BY_NAME | {
    name: meaning for meaning, names in _REDUCED_NAMES_BY_MEANING.items() for name in names.split()
}
_MEANING_BY_WHOLE_NAME = {
    **dict.fromkeys(("ospf", "igp", "isis"), "weight"),
    **dict.fromkeys(("linkrate", "portrate", "interfacerate"), "capacity"),
    **dict.fromkeys(("u", "x", "i", "node", "device", "router", "n1"), "source"),
    **dict.fromkeys(("v", "y", "j", "n2"), "target"),
}
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+|[^\W\d_]+")
# Other punctuation comes from a wrong delimiter, or from text that is not a table.
_PLAIN_NAME = re.compile(r"#?(?:[\w .-]|:\w)+")
_PORT_WORDS = {"interface", "port", "intf", "iface", "if"}
_PORT_LAST_WORDS = {*_PORT_WORDS, "name", "number", "num", "id", "index", "descr", "side", "end"}
_STATUS_NAME = re.compile(r"(?i)(link|if|port)?[ _-]?(oper|admin)?[ _-]?(status|state)|enabled|up")
_DOWN_WORDS = ("down", "admin down", "admin-down", "disabled", "shutdown", "inactive", "false")
TIME_UNIT = r"(?:[mun\u00b5\u03bc]|milli|micro|nano)?s(?:ec(?:ond)?s?)?"
"""A pattern for the units of a delay, such as `ms`, `usec` and `microseconds`."""
_BLANKS = {"", "-", "\N{EN DASH}", "\N{EM DASH}", "n/a", "na", "nan", "null", "none"}
# `delay in ms`, `delay (ms)`, `delay [ms]` or `delay_ms`.
_NAME_AND_SUFFIX = re.compile(r"(.+?)(?: in |[ _]*[(\[]|[ _])([^ _()\[\]]+)[)\]]?", re.I)
_NAME_AND_JOINED_UNIT = re.compile(r"(.+?[a-z])([KMGT]bps|[KMGT]bit(?:/s)?|Ms|Us)")
_RATE_OR_TIME_UNIT = re.compile(rf"(?i)(bps|/s|bits?|^{TIME_UNIT})$")
_NUMBER = re.compile(
    r"[-+]?[.,]?\d[\d.,' ]*([eE][-+]?\d+)?(?i:[kmgt]?(bits?|b)?(ps|/s)?|g(b|ig)?e| ?[mun]s(ec)?)"
)
_NUMBER_AND_UNIT = re.compile(r"(.*[\d.]) ?([^\W\d_][^\d]*)")


@dataclass(frozen=True)
class ColumnHeading:
    """What a column holds, and the unit that its name gives, if any."""

    meaning: str
    """One of `ENDS` or `LINK_VALUES`, or `demand`, `time`, `unit` or `delay_unit`."""
    unit: str = ""
    rank: int = 0
    """Of several columns with one meaning, the lowest rank counts. 0 is for the usual names."""
    may_be_capacity: bool = False
    """Whether a name for demands, such as `Gbps`, would suit capacities too."""


# IF-MIB defines their units. `ifSpeed` stops at 4.3 Gbit/s, so the other goes first.
_SNMP_HEADINGS = {
    "ifhighspeed": ColumnHeading("capacity", "Mbit/s", rank=1),
    "ifspeed": ColumnHeading("capacity", "bit/s", rank=2),
}


@lru_cache(maxsize=1024)
def parse_heading(name: str) -> ColumnHeading | None:
    """Interpret a column's name, or return None if it is not one that Wattlab reads."""
    name = " ".join(normalise_width(name[:MAX_MATCH_LENGTH]).split()).lstrip("%/ ")
    if heading := _SNMP_HEADINGS.get(name.lower()) or _look_up(name):
        return heading
    if match := _NAME_AND_SUFFIX.fullmatch(name):
        stem, suffix = match.groups()
        # `delay_max` is another column, but `delay (weeks)` is this one with a wrong unit.
        is_unit = name[-1] in ")]" or _RATE_OR_TIME_UNIT.search(suffix)
        if is_unit and (heading := _look_up(stem)):
            return replace(heading, unit=suffix)
    if (match := _NAME_AND_JOINED_UNIT.fullmatch(name)) and (heading := _look_up(match[1])):
        return replace(heading, unit=match[2], rank=heading.rank + 1)
    # A rate unit alone, such as `Mbps`, names a column of demands.
    if len(name) > 2 and rate_unit_bps(name):
        return ColumnHeading("demand", name, may_be_capacity=True)
    return None


def stated_heading(meaning: str, name: str) -> ColumnHeading:
    """Return the heading of a column whose meaning the lab states, with any unit in its name."""
    match = _NAME_AND_SUFFIX.fullmatch(name[:MAX_MATCH_LENGTH])
    unit = match[2] if match else name
    is_unit = is_time_unit(unit) if meaning == "delay" else len(unit) > 2 and rate_unit_bps(unit)
    return ColumnHeading(meaning, unit if is_unit else "")


def is_time_unit(unit: str) -> bool:
    return bool(re.fullmatch(TIME_UNIT, unit, re.I))


def says_down(name: str, text: str) -> bool:
    """Return whether a column or an attribute, such as `status`, says that its link is down."""
    return text.lower() in _DOWN_WORDS and bool(_STATUS_NAME.fullmatch(name))


def is_port_name(name: str) -> bool:
    """Return whether a column's name is that of an interface, such as `interface_1`."""
    words = _words(name[:MAX_MATCH_LENGTH])
    if _PORT_WORDS.isdisjoint(words) or parse_heading(name):
        return False
    # `ifMtu` and `port_errors` say something about an interface, and do not name it.
    last = words[-1]
    return len(last) == 1 or last in _PORT_LAST_WORDS or _MEANING_BY_REDUCED_NAME.get(last) in ENDS


def is_identifier_name(name: str) -> bool:
    """Return whether a column's name says that its numbers only label the rows."""
    words = _words(name[:MAX_MATCH_LENGTH])
    return not words or words[-1] in ("id", "index", "idx", "key", "no", "nr") or is_port_name(name)


def is_blank(text: str) -> bool:
    """Return whether a cell is empty, or holds a placeholder such as `-` or `n/a`."""
    return text.lower() in _BLANKS


def is_number(text: str) -> bool:
    """Return whether a cell looks like a number, which may have a unit."""
    return bool(_NUMBER.fullmatch(text[:MAX_MATCH_LENGTH]))


def is_number_or_blank(text: str) -> bool:
    return is_blank(text) or is_number(text)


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
    if not (unit or heading.unit):
        return value, None
    if unit_bps := rate_unit_bps(unit or heading.unit):
        return value, unit_bps
    options, for_links = builder.options, heading.meaning == "capacity"
    # The lab can say what a column such as `volume (GB)` means as a rate.
    if not unit and (options.capacity_unit_bps if for_links else options.demand_unit_bps):
        return value, None
    hint = "" if unit else f", or set {options.key('unit', for_links=for_links)}, as in 1GB/5min"
    problem = f"{quote(unit or heading.unit)} is not a unit of bits per second"
    raise builder.error(place, f"{problem}. Write Mbit/s, Gbps or G{hint}.")


def with_link_attributes(
    builder: SourceBuilder, place: str, link: ListedLink, attributes: Mapping[str, str]
) -> ListedLink:
    """Return the link with the capacity, weight and delay that its attributes give.

    Of several attributes with the same meaning, the best-named that is not blank is used. The
    builder is told of numbers that are not used.
    """
    stated = {name.casefold(): meaning for meaning, name in builder.options.columns.items()}
    candidates = []
    for name, text in attributes.items():
        if is_blank(text):
            continue
        if meaning := stated.get(name.casefold()):
            candidates.append((stated_heading(meaning, name), name))
            builder.found_columns.add(meaning)
        elif (heading := parse_heading(name)) and heading.meaning not in builder.options.columns:
            candidates.append((heading, name))
    used: dict[str, tuple[ColumnHeading, str]] = {}
    for heading, name in sorted(candidates, key=lambda candidate: candidate[0].rank):
        if heading.meaning in LINK_VALUES:
            used.setdefault(heading.meaning, (heading, name))
    for heading, name in candidates:
        meaning = "delay" if is_time_unit(attributes[name]) else "capacity"
        is_unit = meaning == "delay" or rate_unit_bps(attributes[name])
        if heading.meaning in ("unit", "delay_unit") and is_unit and meaning in used:
            used[meaning] = (replace(used[meaning][0], unit=attributes[name]), used[meaning][1])
    if any(says_down(name, text) for name, text in attributes.items()):
        link = replace(link, is_down=True)
    used_names = {"source", "target", *(name for _, name in used.values())}
    for name, text in attributes.items():
        is_new = name not in used_names and name not in builder.unused_numbers
        if is_new and is_number(text) and not is_identifier_name(name):
            builder.unused_numbers[name] = None
    values = ((heading, attributes[name]) for heading, name in used.values())
    return with_link_values(builder, place, link, values)


def with_link_values(
    builder: SourceBuilder,
    place: str,
    link: ListedLink,
    values: Iterable[tuple[ColumnHeading, str]],
) -> ListedLink:
    """Return the link with a capacity, a weight and a delay, each given by heading and text."""
    for heading, text in values:
        if is_blank(text):
            continue
        if heading.meaning == "capacity":
            capacity, unit_bps = parse_rate_and_unit(builder, place, heading, text)
            link = replace(link, capacity=capacity, unit_bps=unit_bps)
        elif heading.meaning == "weight":
            link = replace(link, weight=builder.parse_number(place, text, "weight"))
        else:
            link = replace(link, delay_s=_parse_delay_s(builder, place, heading, text))
    return link


def _words(name: str) -> list[str]:
    return [word.lower() for word in _WORD.findall(name)]


def _look_up(name: str) -> ColumnHeading | None:
    """Interpret a name that has no unit."""
    joined = re.sub(r"[ _.#-]", "", name.lower())
    if meaning := _MEANING_BY_NAME.get(joined):
        rank = 2 if joined in ("a", "b", "z", "start", "end") else 0
        return ColumnHeading(meaning, rank=rank, may_be_capacity=joined == "rate")
    if not _PLAIN_NAME.fullmatch(name):
        return None
    words = _words(name)
    whole = "".join(word for word in words if word not in ("id", "name", "object"))
    if meaning := _MEANING_BY_WHOLE_NAME.get(whole):
        return ColumnHeading(meaning, rank=3)
    reduced = "".join(word for word in words if not _FILLER_WORD.fullmatch(word))
    meaning = _MEANING_BY_REDUCED_NAME.get(reduced)
    # `1` is a node's label, and `source port` is not a node.
    if not meaning or name.isdecimal() or (meaning in ENDS and _PORT_WORDS.intersection(words)):
        return None
    return ColumnHeading(meaning, rank=1)


def _parse_delay_s(builder: SourceBuilder, place: str, heading: ColumnHeading, text: str) -> float:
    number, unit = split_unit(text)
    unit = unit or heading.unit
    if not unit and builder.options.delay_unit_s:
        return builder.parse_number(place, number, "delay") * builder.options.delay_unit_s
    if not unit:
        note = "Delays without a unit are read as milliseconds, unless `topology.delay_unit` is set"
        builder.note_counts[note] += 1
        unit = "ms"
    value = builder.parse_number(place, number, "delay")
    if is_time_unit(unit):
        unit = re.sub("illi|ano|ec.*", "", unit.lower().replace("micro", "u"))
    try:
        return parse_duration(f"{value} {unit}")
    except ValueError as error:
        raise builder.error(place, f"{error}.") from None
