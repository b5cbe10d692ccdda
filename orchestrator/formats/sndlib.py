"""The unit names of SNDlib's two formats.

MERGED: SNDlib's native format: sections in brackets, one entry to a line.

MERGED: SNDlib's XML format, for networks and for traffic matrices.
"""

import re

from orchestrator.errors import suggest
from orchestrator.formats.link_rules import ListedLink
from orchestrator.formats.source_builder import SourceBuilder
from orchestrator.formats.xml_file import XmlElement, has_element, parse_xml

_UNITS_BPS = {"BITPERSEC": 1.0, "KBITPERSEC": 1e3, "MBITPERSEC": 1e6, "GBITPERSEC": 1e9}
_SECTION = re.compile(r"^[ \t]*(META|NODES|LINKS|DEMANDS|ADMISSIBLE_PATHS)[ \t]*\(", re.I | re.M)
_TOKEN = re.compile(r"[()]|[^\s()]+")


def unit_bps(draft: SourceBuilder, place: str, name: str) -> float:
    if name.upper() not in _UNITS_BPS:
        raise draft.error(place, f"unknown unit {name!r}. {suggest(name, _UNITS_BPS)}")
    return _UNITS_BPS[name.upper()]


def recognises_native(text: str) -> bool:
    return text.lstrip().startswith("?SNDlib") or bool(_SECTION.search(text))


def parse_native(text: str, draft: SourceBuilder) -> None:
    draft.format = "SNDlib native"
    section, opened_at, depth = "", "", 0
    for number, raw in enumerate(text.split("\n"), start=1):
        place, line = f"line {number}", raw.partition("#")[0].strip()
        if not line or line.startswith("?"):
            continue
        tokens = _TOKEN.findall(line)
        if not section:
            header = _SECTION.match(line)
            if not header or tokens[2:] not in ([], [")"]):
                raise draft.error(place, "expected a section on a line of its own, as `NODES (`.")
            section, opened_at, depth = ("" if tokens[2:] else header[1].upper()), place, 0
        elif tokens == [")"] and depth == 0:
            section = ""
        elif section == "ADMISSIBLE_PATHS":
            depth += tokens.count("(") - tokens.count(")")
        else:
            _ENTRIES[section](draft, place, tokens)
    if section:
        raise draft.error(opened_at, f"{section} is never closed with `)`. Is the file cut off?")


def _meta(draft: SourceBuilder, place: str, tokens: list[str]) -> None:
    key, _, value = (part.strip() for part in " ".join(tokens).partition("="))
    if key.lower() == "unit" and value:
        draft.unit_bps = unit_bps(draft, place, value)
    elif key.lower() == "time" and value:
        draft.set_time(value)


def _node(draft: SourceBuilder, place: str, tokens: list[str]) -> None:
    match tokens:
        case [name] | [name, "(", ")"]:
            draft.add_node(place, name, None)
        case [name, "(", x, y, ")"]:
            draft.add_node(place, name, draft.position(place, x.rstrip(","), y))
        case _:
            raise draft.error(place, "write a node as `NAME ( LONGITUDE LATITUDE )`.")


def _native_link(draft: SourceBuilder, place: str, tokens: list[str]) -> None:
    match tokens:
        case [_, "(", a, b, ")", installed, _, _, _, "(", *modules, ")"] if len(modules) % 2 == 0:
            offered = frozenset(draft.number(place, m, "module capacity") for m in modules[::2])
            capacity = draft.number(place, installed, "capacity")
            draft.add_link(place, ListedLink(a, b, capacity, offered, is_arc=True))
        case _:
            raise draft.error(
                place, "write a link as `ID ( A B ) CAPACITY COST COST COST ( MODULE COST ... )`."
            )


def _demand(draft: SourceBuilder, place: str, tokens: list[str]) -> None:
    match tokens:
        case [_, "(", source, target, ")", _, value, _]:
            draft.add_demand(place, source, target, draft.number(place, value, "demand"))
        case _:
            raise draft.error(place, "write a demand as `ID ( FROM TO ) 1 VALUE UNLIMITED`.")


_ENTRIES = {"META": _meta, "NODES": _node, "LINKS": _native_link, "DEMANDS": _demand}


def recognises_xml(text: str) -> bool:
    return has_element(text, "network")


def parse_xml_format(text: str, draft: SourceBuilder) -> None:
    draft.format = "SNDlib XML"
    root = parse_xml(text, draft.origin)
    for unit in root.all("meta", "unit"):
        if unit.text:
            draft.unit_bps = unit_bps(draft, unit.place, unit.text)
    if stamp := root.text_at("meta", "time"):
        draft.set_time(stamp)
    for nodes in root.all("networkstructure", "nodes"):
        if kind := nodes.get("coordinatestype"):
            draft.geographic = kind.lower() == "geographical"

    for node in root.all("networkstructure", "nodes", "node"):
        x, y = node.text_at("coordinates", "x"), node.text_at("coordinates", "y")
        position = draft.position(node.place, x, y) if x or y else None
        draft.add_node(node.place, node.get("id"), position)
    for link in root.all("networkstructure", "links", "link"):
        draft.add_link(link.place, _xml_link(draft, link))
    for demand in root.all("demands", "demand"):
        place, parts = demand.place, {child.tag: child.text for child in demand.children}
        value = draft.number(place, parts.get("demandvalue", ""), "demandValue")
        draft.add_demand(place, parts.get("source", ""), parts.get("target", ""), value)


def _xml_link(draft: SourceBuilder, link: XmlElement) -> ListedLink:
    installed = link.text_at("preinstalledmodule", "capacity") or "0"
    modules = link.all("additionalmodules", "addmodule", "capacity")
    return ListedLink(
        link.text_at("source"),
        link.text_at("target"),
        draft.number(link.place, installed, "capacity"),
        frozenset(draft.number(m.place, m.text, "module capacity") for m in modules),
        is_arc=True,
    )
