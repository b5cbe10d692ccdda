"""Finds the header of a table of link loads, and what each of its columns holds."""

import csv
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

from orchestrator.formats.column_names import parse_heading
from orchestrator.formats.loads.history import Meter
from orchestrator.formats.series.pair_labels import is_pair_label
from orchestrator.formats.series.series_layout import iter_rows
from orchestrator.formats.series.timestamps import is_stamp, names_time
from orchestrator.formats.size_limits import MAX_NAME_LENGTH
from orchestrator.formats.source_builder import normalise_name, normalise_width

_LABELS = ("router", "interface", "source", "target", "link", "direction", "unit")
LOAD_COLUMNS = ("time", *_LABELS, "in", "out", "load")

_NAMES_BY_MEANING = {
    "router": "router routername node device devicename host hostname sysname instance",
    "interface": "interface interfacename ifname ifdescr port portname intf iface",
    "target": "neighbor neighbour peer remoterouter remotedevice",
    "link": "link arc circuit",
    "direction": "direction dir",
    "unit": "unit units",
}
_MEANING_BY_NAME = {
    name: meaning for meaning, names in _NAMES_BY_MEANING.items() for name in names.split()
}
_IS_IN = {
    **dict.fromkeys(("in", "rx", "input", "inbound", "ingress", "received", "receive"), True),
    **dict.fromkeys(("out", "tx", "output", "outbound", "egress", "sent", "transmit"), False),
}
_BYTE_WORDS = {"octets", "bytes"}
_LOAD_WORDS = {"load", "traffic", "rate", "value", "throughput", "counter", "bits", *_BYTE_WORDS}
_FILLER_WORDS = {"if", "hc", "total", "per", "s", "sec", "second", "avg", "mean", "link"}
_BIT_RATE = re.compile(
    r"(?:(?<![a-z])|(?<=in)|(?<=out))([kmgt]?)(?:bps|b/s|bits?(?:/s(?:ec)?| per sec(?:ond)?)|"
    r"(?<=[kmgt])bits?)(?![a-z])",
    re.I,
)
_BYTE_RATE = re.compile(
    r"(?<![A-Za-z])([kKMGT]?)(?:B/s|Bps|(?i:(?:bytes|octets)(?:/s(?:ec)?| per sec(?:ond)?)))"
)
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12}
_PROMETHEUS_LABEL = re.compile(r'(\w+)="([^"]*)"')
_BRACKETED_END = re.compile(r"\s*[(\[][^()\[\]]*[)\]]$")
_DELIMITERS = "\t;,| "
_MAX_TITLE_ROWS = 20
_SAMPLE_CHARACTERS = 2**22


class ValueColumn(NamedTuple):
    """A column of loads."""

    index_in_row: int
    is_in: bool | None
    """None if its name gives no direction."""
    unit_bps: float | None
    names_counter: bool


@dataclass
class Header:
    """The meaning of a table's columns, which count from 0."""

    cells: list[str]
    line: int
    delimiter: str
    titles: list[str]
    times: list[int] = field(default_factory=list)
    """One column, or a date and a time of day. Empty if the columns of loads are the times."""
    labels: dict[str, int] = field(default_factory=dict)
    """Empty if each column of loads names its own link."""
    values: list[ValueColumn] = field(default_factory=list)


def find_header(text: str, stated: Mapping[str, str]) -> Header | None:
    """Return the row near the top that best serves as a header, since a title may look like one."""
    sample = text[:_SAMPLE_CHARACTERS]
    found = []
    for delimiter in _DELIMITERS:
        rows: list[tuple[int, list[str]]] = []
        with suppress(csv.Error):
            rows.extend(islice(iter_rows(sample, delimiter), _MAX_TITLE_ROWS + 2))
        for index, (line, cells) in enumerate(rows[: _MAX_TITLE_ROWS + 1]):
            titles = [" ".join(above) for _, above in rows[:index]]
            names = [normalise_name(cell) for cell in cells]
            header = Header([names[0].lstrip("# "), *names[1:]], line, delimiter, titles)
            if _classify(header, stated):
                found.append(header)
    # Spaces also split the names in a header that has another delimiter.
    return max(
        found, key=lambda h: (h.delimiter != " ", len(h.labels) + len(h.values)), default=None
    )


def direction_is_in(text: str) -> bool | None:
    """Return whether a name such as `rx` or `ifHCOutOctets` means in, or None if it has neither."""
    directions = {_IS_IN[word] for word in _words(text) if word in _IS_IN}
    return directions.pop() if len(directions) == 1 else None


def named_unit_bps(text: str) -> float | None:
    """Return the unit in a name such as `out_mbps` or `in (bytes/s)`."""
    text = normalise_width(text).replace("_", " ")
    if match := _BYTE_RATE.search(text):
        return 8 * _PREFIXES[match[1].lower()]
    match = _BIT_RATE.search(text)
    return _PREFIXES[match[1].lower()] if match else None


def split_label(label: str, nodes: Sequence[str]) -> tuple[Meter, str] | None:
    """Split a label such as `r1:eth0 in (Mbps)` into its meter and the words after that."""
    if named := {_meaning(key): value for key, value in _PROMETHEUS_LABEL.findall(label)}:
        if not named.keys() >= {"router", "interface"}:
            return None
        rest = re.sub(r"\{.*\}", " ", label)
        return Meter(named["router"], named["interface"], "", bool(direction_is_in(rest))), rest
    if re.search(r">|\N{RIGHTWARDS ARROW}| to ", label):
        return None
    known = [name for name in nodes if label.startswith((f"{name}:", f"{name} "))]
    router = max(known, key=len, default=re.split("[: ]", label)[0])
    interface, *others = re.split(r"[ (\[]+", label[len(router) :].lstrip(":- "))
    rest = label[label.index(interface, len(router)) + len(interface) :] if others else ""
    if (match := re.fullmatch(r"(.+)[:_]([a-zA-Z]+)", interface)) and _is_about_loads(match[2]):
        interface, rest = match[1], f"{match[2]} {rest}"
    is_unit = _BRACKETED_END.fullmatch(label[len(router) :])
    if not interface or is_unit or (rest and not _is_about_loads(rest)):
        return None
    return Meter(router, interface, "", bool(direction_is_in(rest))), rest


def value_column(index: int, name: str) -> ValueColumn:
    unit_bps = named_unit_bps(name)
    words = set(_words(name))
    names_counter = not unit_bps and "rate" not in words and bool(words & {"counter", *_BYTE_WORDS})
    return ValueColumn(index, direction_is_in(name), unit_bps, names_counter)


def _classify(header: Header, stated: Mapping[str, str]) -> bool:
    """Fill in the header's columns, and return whether they make a table of loads."""
    folded = [cell.casefold() for cell in header.cells]
    meanings: dict[int, str | None] = {}
    for meaning, name in stated.items():
        if name.casefold() in folded:
            meanings[folded.index(name.casefold())] = meaning
        elif name.isdecimal() and 0 < int(name) <= len(folded):
            meanings[int(name) - 1] = meaning
        else:
            return False
    taken = {*stated, *(("in", "out", "load") if stated.keys() & {"in", "out", "load"} else ())}
    for index, name in enumerate(header.cells):
        if index not in meanings:
            found = _meaning(name)
            meanings[index] = None if found in taken else found
    for index, found in sorted(meanings.items()):
        if found == "time":
            header.times.append(index)
        elif found in ("in", "out", "load"):
            is_in = None if found == "load" else found == "in"
            header.values.append(value_column(index, header.cells[index])._replace(is_in=is_in))
        elif found:
            header.labels.setdefault(found, index)
    # Of several columns of times, only a date and its time of day belong together.
    dates = [index for index in header.times if folded[index] == "date"]
    clocks = [index for index in header.times if folded[index].split()[:1] in (["time"], ["hour"])]
    header.times = [dates[0], clocks[0]] if dates and clocks else header.times[:1]

    labels = header.labels
    if "source" in labels and "router" not in labels:
        labels["router"] = labels.pop("source")
    if "router" in labels and labels.keys() & {"interface", "target"}:
        labels.pop("link", None)
    others = [(i, header.cells[i]) for i, found in sorted(meanings.items()) if not found]
    if "link" in labels or ("router" in labels and labels.keys() & {"interface", "target"}):
        if not header.times:
            header.values = [ValueColumn(i, None, None, False) for i, n in others if is_stamp(n)]
        return bool(header.values)
    if labels:
        return False
    if not header.times and not header.cells[0]:
        header.times = [0]
    header.values = [
        ValueColumn(index, None, None, False)
        for index, name in others
        if is_pair_label(name) or (name and not is_stamp(name) and split_label(name, ()))
    ]
    return bool(header.times and header.values)


def _meaning(name: str) -> str | None:
    if not name or len(name) > MAX_NAME_LENGTH:
        return None
    if names_time(name):
        return "time"
    if meaning := _MEANING_BY_NAME.get("".join(_words(name))):
        return meaning
    if _is_about_loads(name):
        return {True: "in", False: "out", None: "load"}[direction_is_in(name)]
    heading = parse_heading(name)
    return heading.meaning if heading and heading.meaning in ("source", "target") else None


def _is_about_loads(name: str) -> bool:
    """Return whether a name has only words for loads, unlike `ifInErrors` or `in_pkts`."""
    bare, units = _BYTE_RATE.subn(" ", normalise_width(name).replace("_", " "))
    bare, bit_units = _BIT_RATE.subn(" ", bare)
    words = set(_words(bare)) - _FILLER_WORDS
    return (
        "%" not in name and bool(words or units or bit_units) and words <= {*_IS_IN, *_LOAD_WORDS}
    )


def _words(name: str) -> list[str]:
    name = normalise_width(name[:MAX_NAME_LENGTH])
    name = re.sub(r"(?i)(?<![a-z])if(hc)?(in|out)(?=octets)", r"if \2 ", name)
    name = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", name)
    return re.findall(r"[^\W_]+", name.lower())
