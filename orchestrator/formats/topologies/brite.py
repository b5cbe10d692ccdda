"""Reads the output of the BRITE topology generator, in its Java or its C++ form."""

import re
from collections import Counter

from orchestrator.formats.link_rules import ListedLink
from orchestrator.formats.precheck import check_link_rows
from orchestrator.formats.size_limits import MAX_ELEMENTS
from orchestrator.formats.source_builder import SourceBuilder, quote
from orchestrator.formats.topologies.lines import content_lines
from orchestrator.formats.topologies.notes import note_unused

_SECTION = re.compile(r"^[ \t]*+(nodes|edges):[ \t]*+\([ \t]*+(\d{1,12})[ \t]*+\)", re.I | re.M)
_HEADER = re.compile(r"^[ \t]*+topology:[ \t]*+\([ \t]*+\d++[ \t]*+nodes", re.I | re.M)
_NODE_COLUMNS = "id x y in-degree out-degree AS type"
_EDGE_COLUMNS = "id from to length delay bandwidth from-AS to-AS type direction"
_MAX_COLUMNS = len(_EDGE_COLUMNS.split())
_BANDWIDTH_UNIT_BPS = 1e6
_DELAY_UNIT_S = 1e-3
_NOT_GIVEN = -1
"""What BRITE writes for the delay of a link between two ASes, and for a router without an AS."""


def recognises(text: str) -> bool:
    """Return whether the text has the line `Topology: ( 5 Nodes, ...`, and a section."""
    return bool(_HEADER.search(text)) and resembles(text)


def resembles(text: str) -> bool:
    """Return whether a line opens a section, as `Nodes: ( 5 )` does."""
    return bool(_SECTION.search(text))


def parse(text: str, builder: SourceBuilder) -> None:
    """Add the nodes and edges to the builder."""
    builder.format = "BRITE"
    builder.usual_unit_bps = _BANDWIDTH_UNIT_BPS
    builder.geographic = False
    check_link_rows(builder.origin, text, header=r"Edges\s*:", end=r"Nodes\s*:")
    section = ""
    announced: dict[str, int] = {}
    listed: Counter[str] = Counter()
    as_numbers = set()
    unused = set()
    for count, (place, line) in enumerate(content_lines(text)):
        if count > MAX_ELEMENTS:
            raise builder.error(place, f"more than {MAX_ELEMENTS:,} rows. Use a part of the file.")
        if header := _SECTION.match(line):
            section = header[1].lower()
            if section in announced:
                raise builder.error(place, f"a second list of {section}. Keep one topology.")
            announced[section] = int(header[2])
            continue
        # The lines above the first section hold the generator's parameters.
        cells = line.split(maxsplit=_MAX_COLUMNS)
        if section == "nodes":
            _require_columns(builder, place, line, cells, _NODE_COLUMNS, needed=3)
            builder.add_node(place, cells[0], builder.parse_position(place, cells[1], cells[2]))
            as_numbers.update(cells[5:6])
        elif section == "edges":
            _require_columns(builder, place, line, cells, _EDGE_COLUMNS, needed=6)
            link = _parse_edge(builder, place, cells)
            builder.add_link(place, link)
            if link.delay_s is None:
                unused.add("length")
        listed[section] += 1
    if "edges" not in announced:
        raise builder.error("at its end", "there is no `Edges:` section. Is the file cut off?")
    for name, count in announced.items():
        # Files that were edited by hand often keep their old counts.
        if listed[name] != count:
            builder.doubts.append(
                f"The file announces {count} {name}, but lists {listed[name]}. Is it cut off?"
            )
    if len(as_numbers) > 1:
        unused.add("AS")
    note_unused(builder, unused)


def _require_columns(
    builder: SourceBuilder, place: str, line: str, cells: list[str], columns: str, needed: int
) -> None:
    if len(cells) < needed:
        raise builder.error(
            place, f"{quote(line)} is not a BRITE row. Write `{columns}`, separated by spaces."
        )


def _parse_edge(builder: SourceBuilder, place: str, cells: list[str]) -> ListedLink:
    unit_s = builder.options.delay_unit_s or _DELAY_UNIT_S
    delay = _parse_optional(builder, place, cells[4], "delay")
    return ListedLink(
        cells[1],
        cells[2],
        capacity=_parse_optional(builder, place, cells[5], "bandwidth") or 0.0,
        delay_s=None if delay is None else delay * unit_s,
        is_arc=cells[9:10] == ["D"],
    )


def _parse_optional(builder: SourceBuilder, place: str, text: str, quantity: str) -> float | None:
    if builder.parse_number(place, text, quantity, signed=True) == _NOT_GIVEN:
        return None
    return builder.parse_number(place, text, quantity)
