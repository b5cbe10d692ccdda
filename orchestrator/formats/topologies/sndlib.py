"""Reads SNDlib networks and traffic matrices, in the native format and in XML.

The native format has sections in round brackets, with one entry on each line.
"""

import re

from orchestrator.errors import suggest
from orchestrator.formats.link_rules import ListedLink
from orchestrator.formats.precheck import check_link_rows
from orchestrator.formats.source_builder import SourceBuilder
from orchestrator.formats.xml_file import XmlElement, has_element, parse_xml
from orchestrator.units import rate_unit_bps

_UNITS_BPS = {"BITPERSEC": 1.0, "KBITPERSEC": 1e3, "MBITPERSEC": 1e6, "GBITPERSEC": 1e9}
_SECTION_HEADER = re.compile(
    r"^[ \t]*(META|NODES|LINKS|DEMANDS|ADMISSIBLE_PATHS)[ \t]*\(", re.I | re.M
)
_TOKEN = re.compile(r"[()]|[^\s()]+")


def recognises_native(text: str) -> bool:
    """Return whether the text has SNDlib's first line, or a section header such as `NODES (`."""
    return text.lstrip().startswith("?SNDlib") or bool(_SECTION_HEADER.search(text))


def recognises_xml(text: str) -> bool:
    """Return whether the text is XML with a `<network>` element."""
    return has_element(text, "network")


def parse_native_format(text: str, builder: SourceBuilder) -> None:
    """Add the nodes, links and demands of a native file to the builder."""
    builder.format = "SNDlib native"
    check_link_rows(builder.origin, text, header=r"LINKS\s*\((?!\s*\))", end=r"\)")
    section = ""  # The open section, or empty between sections.
    section_place = ""
    depth = 0  # The open brackets inside ADMISSIBLE_PATHS, whose entries span lines.
    for line_number, raw_line in enumerate(text.split("\n"), start=1):
        place = f"line {line_number}"
        line = raw_line.partition("#")[0].strip()
        if not line or line.startswith("?"):
            continue
        tokens = _TOKEN.findall(line)
        if not section:
            header = _SECTION_HEADER.match(line)
            after_bracket = tokens[2:]
            if not header or after_bracket not in ([], [")"]):
                raise builder.error(place, "expected a section on a line of its own, as `NODES (`.")
            # An empty section may close on the same line.
            section = "" if after_bracket else header[1].upper()
            section_place = place
            depth = 0
        elif tokens == [")"] and depth == 0:
            section = ""
        elif section == "ADMISSIBLE_PATHS":
            depth += tokens.count("(") - tokens.count(")")
        else:
            _NATIVE_ENTRY_PARSERS[section](builder, place, tokens)
    if section:
        problem = f"{section} is never closed with `)`. Is the file cut off?"
        raise builder.error(section_place, problem)


def parse_xml_format(text: str, builder: SourceBuilder) -> None:
    """Add the nodes, links and demands of an XML file to the builder."""
    builder.format = "SNDlib XML"
    root = parse_xml(text, builder.origin)
    for unit in root.find_all("meta", "unit"):
        if unit.text:
            builder.unit_bps = _parse_unit_bps(builder, unit.place, unit.text)
    if timestamp := root.find_text("meta", "time"):
        builder.set_time(timestamp)
    for nodes in root.find_all("networkstructure", "nodes"):
        if coordinates_type := nodes.get("coordinatestype"):
            builder.geographic = coordinates_type.lower() == "geographical"

    for node in root.find_all("networkstructure", "nodes", "node"):
        x = node.find_text("coordinates", "x")
        y = node.find_text("coordinates", "y")
        position = builder.parse_position(node.place, x, y) if x or y else None
        builder.add_node(node.place, node.get("id"), position)
    for link in root.find_all("networkstructure", "links", "link"):
        builder.add_link(link.place, _parse_xml_link(builder, link))
    for demand in root.find_all("demands", "demand"):
        place = demand.place
        fields = {child.tag: child.text for child in demand.children}
        rate = builder.parse_number(place, fields.get("demandvalue", ""), "demandValue")
        builder.add_demand(place, fields.get("source", ""), fields.get("target", ""), rate)


def _parse_unit_bps(builder: SourceBuilder, place: str, name: str) -> float:
    # Files have both BITPERSEC and BITSPERSEC.
    unit_bps = _UNITS_BPS.get(name.upper().replace("BITS", "BIT").replace("SECOND", "SEC"))
    if not unit_bps and name.lower().endswith(("/s", "ps")):
        unit_bps = rate_unit_bps(name)
    if not unit_bps:
        raise builder.error(place, f"unknown unit {name!r}. {suggest(name, _UNITS_BPS)}")
    return unit_bps


def _parse_native_meta(builder: SourceBuilder, place: str, tokens: list[str]) -> None:
    key, _, value = (part.strip() for part in " ".join(tokens).partition("="))
    if key.lower() == "unit" and value:
        builder.unit_bps = _parse_unit_bps(builder, place, value)
    elif key.lower() == "time" and value:
        builder.set_time(value)


def _parse_native_node(builder: SourceBuilder, place: str, tokens: list[str]) -> None:
    match tokens:
        case [name] | [name, "(", ")"]:
            builder.add_node(place, name)
        case [name, "(", x, y, ")"]:
            builder.add_node(place, name, builder.parse_position(place, x.rstrip(","), y))
        case _:
            raise builder.error(place, "write a node as `NAME ( LONGITUDE LATITUDE )`.")


def _parse_native_link(builder: SourceBuilder, place: str, tokens: list[str]) -> None:
    match tokens:
        case [_, "(", a, b, ")", capacity, _, _, _, "(", *modules, ")"] if len(modules) % 2 == 0:
            # Each module is a capacity and a cost.
            module_capacities = frozenset(
                builder.parse_number(place, module, "module capacity") for module in modules[::2]
            )
            link = ListedLink(
                a=a,
                b=b,
                capacity=builder.parse_number(place, capacity, "capacity"),
                module_capacities=module_capacities,
                is_arc=True,
            )
            builder.add_link(place, link)
        case _:
            raise builder.error(
                place, "write a link as `ID ( A B ) CAPACITY COST COST COST ( MODULE COST ... )`."
            )


def _parse_native_demand(builder: SourceBuilder, place: str, tokens: list[str]) -> None:
    match tokens:
        case [_, "(", source, target, ")", _, rate, _]:
            builder.add_demand(place, source, target, builder.parse_number(place, rate, "demand"))
        case _:
            raise builder.error(place, "write a demand as `ID ( FROM TO ) 1 VALUE UNLIMITED`.")


_NATIVE_ENTRY_PARSERS = {
    "META": _parse_native_meta,
    "NODES": _parse_native_node,
    "LINKS": _parse_native_link,
    "DEMANDS": _parse_native_demand,
}


def _parse_xml_link(builder: SourceBuilder, link: XmlElement) -> ListedLink:
    capacity = link.find_text("preinstalledmodule", "capacity") or "0"
    modules = link.find_all("additionalmodules", "addmodule", "capacity")
    return ListedLink(
        a=link.find_text("source"),
        b=link.find_text("target"),
        capacity=builder.parse_number(link.place, capacity, "capacity"),
        module_capacities=frozenset(
            builder.parse_number(module.place, module.text, "module capacity") for module in modules
        ),
        is_arc=True,
    )
