"""Reads the `.mn` files of MiniEdit, Mininet's topology editor."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from orchestrator.formats.column_names import ColumnHeading, parse_rate_and_unit, split_unit
from orchestrator.formats.json_file import parse_json
from orchestrator.formats.link_rules import ListedLink
from orchestrator.formats.size_limits import MAX_LINKS, too_many
from orchestrator.formats.source_builder import SourceBuilder, quote
from orchestrator.formats.topologies.notes import HOSTS_NOTE, is_quantity, note_unused

_KEYS = tuple(re.compile(rf'"{key}"\s*+:\s*+[\[{{]') for key in ("switches", "links", "opts"))
_NAME_PREFIXES = {"hosts": "h", "switches": "s"}
_BANDWIDTH = ColumnHeading("capacity")
_BANDWIDTH_UNIT_BPS = 1e6
# Mininet hands a delay to tc as it is written.
_BARE_DELAY_DOUBT = (
    "Delays without a unit are microseconds, as in Mininet. "
    "Set `topology.delay_unit` to confirm or change that."
)
_TC_UNITS_S = {
    prefix + unit: size
    for prefix, size in (("", 1.0), ("m", 1e-3), ("u", 1e-6))
    for unit in ("s", "sec", "secs")
}


def recognises(text: str) -> bool:
    """Return whether the text is a JSON object that `resembles` a MiniEdit file."""
    return text.lstrip().startswith("{") and resembles(text)


def resembles(text: str) -> bool:
    """Return whether the text has the JSON keys `switches`, `links` and `opts`."""
    return all(key.search(text) for key in _KEYS)


def parse(text: str, builder: SourceBuilder) -> None:
    """Add the hosts, switches, routers and links to the builder."""
    builder.format = "MiniEdit"
    builder.geographic = False
    builder.usual_unit_bps = _BANDWIDTH_UNIT_BPS
    document = _read_document(text, builder)
    if isinstance(document.get("links"), list) and len(document["links"]) > MAX_LINKS:
        raise builder.error("links", too_many(MAX_LINKS, "links"))
    for key, prefix in _NAME_PREFIXES.items():
        for place, node, options in _entries(builder, document, key):
            # Files of version 1 have only a number.
            numbered = prefix + _text(node, "number") if _text(node, "number") else ""
            x, y = _text(node, "x"), _text(node, "y")
            position = builder.parse_position(place, x, y) if x and y else None
            builder.add_node(place, _text(options, "hostname") or numbered, position)
            if key == "hosts":
                builder.note_counts[HOSTS_NOTE] += 1
    for _ in _entries(builder, document, "controllers"):
        builder.note_counts["Controllers were left out, since a lab has its own"] += 1
    unused = set()
    for place, entry, options in _entries(builder, document, "links"):
        link = ListedLink(_text(entry, "src"), _text(entry, "dest"))
        if bandwidth := _text(options, "bw"):
            capacity, unit_bps = parse_rate_and_unit(builder, place, _BANDWIDTH, bandwidth)
            link = replace(link, capacity=capacity, unit_bps=unit_bps)
        if delay := _text(options, "delay"):
            link = replace(link, delay_s=_parse_delay_s(builder, place, delay))
        builder.add_link(place, link)
        unused |= {name for name, value in options.items() if is_quantity(value)}
    note_unused(builder, unused - {"bw", "delay"})


def _read_document(text: str, builder: SourceBuilder) -> dict[str, Any]:
    document = parse_json(text, builder, "Save the file from MiniEdit again.")
    if not isinstance(document, dict):
        raise builder.error("line 1", "a MiniEdit file is one JSON object. Save it again.")
    return document


def _entries(
    builder: SourceBuilder, document: dict[str, Any], key: str
) -> Iterator[tuple[str, dict[str, Any], dict[str, Any]]]:
    """Yield the place, the object and the `opts` of each entry of a list."""
    entries = document.get(key) or []
    if not isinstance(entries, list):
        raise builder.error(key, "this must be a list. Save the file from MiniEdit again.")
    for index, entry in enumerate(entries):
        place = f"{key}[{index}]"
        options = (entry.get("opts") or {}) if isinstance(entry, dict) else None
        if not isinstance(options, dict):
            raise builder.error(place, 'write an object, with its options in "opts": {...}.')
        yield place, entry, options


def _text(entry: dict[str, Any], key: str) -> str:
    value = entry.get(key)
    return "" if value is None else str(value).strip()


def _parse_delay_s(builder: SourceBuilder, place: str, text: str) -> float:
    number, unit = split_unit(text)
    if not unit and builder.options.delay_unit_s:
        return builder.parse_number(place, number, "delay") * builder.options.delay_unit_s
    if not unit and _BARE_DELAY_DOUBT not in builder.doubts:
        builder.doubts.append(_BARE_DELAY_DOUBT)
    unit_s = _TC_UNITS_S.get(unit.lower() or "us")
    if not unit_s:
        raise builder.error(place, f"{quote(unit)} is not a unit of delay. Write s, ms or us.")
    return builder.parse_number(place, number, "delay") * unit_s
