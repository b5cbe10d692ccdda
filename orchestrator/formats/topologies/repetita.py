"""Reads REPETITA's graph and demand files.

Each section starts with its name and its number of rows. Rows refer to nodes by their index.
"""

import re
from dataclasses import dataclass, field

from orchestrator.formats.link_rules import ListedLink
from orchestrator.formats.precheck import check_link_rows
from orchestrator.formats.source_builder import SourceBuilder, quote
from orchestrator.formats.topologies.graph_attributes import GraphNode, add_graph

_SECTION_HEADER = re.compile(r"^[ \t]*(NODES|EDGES|DEMANDS)[ \t]+([0-9]{1,12})[ \t]*$", re.I | re.M)
_COLUMNS = {
    "NODES": ["label", "x", "y"],
    "EDGES": ["label", "src", "dest", "weight", "bw", "delay"],
    "DEMANDS": ["label", "src", "dest", "bw"],
}
_RATE_UNIT_BPS = 1e3
_MICROSECONDS_PER_S = 1e6
# 60 km of fibre. As milliseconds, it is more than any link on Earth has.
_MIN_LONGEST_DELAY_US = 300


@dataclass
class _Section:
    name: str
    place: str
    declared_rows: int
    rows: list[tuple[str, list[str]]] = field(default_factory=list)
    """The place and the cells of each row."""


def recognises(text: str) -> bool:
    """Return whether the text has a section header such as `NODES 12`."""
    return bool(_SECTION_HEADER.search(text))


def parse(text: str, builder: SourceBuilder) -> None:
    """Add the file's graph, its demands, or both to the builder."""
    check_link_rows(builder.origin, text, header=r"EDGES .*\s+label", end="NODES |DEMANDS ")
    sections = _parse_sections(text, builder)
    builder.usual_unit_bps = _RATE_UNIT_BPS
    builder.is_matrix = "NODES" not in sections
    builder.format = "REPETITA demands" if builder.is_matrix else "REPETITA graph"
    options = builder.options
    if not (options.demand_unit_bps if builder.is_matrix else options.capacity_unit_bps):
        builder.notes.append("Rates are read as kbit/s, the unit of REPETITA.")
    if sections.keys() != {"DEMANDS"}:
        _add_nodes_and_arcs(builder, sections)
    elif not builder.network_nodes:
        builder.notes.append("Nodes are numbered. In a lab, `traffic.node_order` says which is 0.")
    if "DEMANDS" in sections:
        for place, (_label, source, target, rate) in sections["DEMANDS"].rows:
            builder.add_demand(
                place,
                source=_node_name(builder, place, source),
                target=_node_name(builder, place, target),
                rate=builder.parse_number(place, rate, "demand"),
            )


def _add_nodes_and_arcs(builder: SourceBuilder, sections: dict[str, _Section]) -> None:
    if not {"NODES", "EDGES"} <= sections.keys():
        place = next(iter(sections.values())).place
        raise builder.error(place, "a graph needs both NODES and EDGES. Is the file cut off?")
    nodes = [
        GraphNode(place, str(index), {"label": label, "pos0": x, "pos1": y})
        for index, (place, (label, x, y)) in enumerate(sections["NODES"].rows)
    ]
    builder.network_nodes = list(add_graph(builder, nodes, edges=[]).values())
    # Demand files count the nodes as they are listed, whatever their labels.
    builder.numbered_nodes = builder.network_nodes
    # A file without coordinates puts every node at (0, 0).
    if set(builder.nodes.values()) == {(0, 0)}:
        builder.nodes = dict.fromkeys(builder.nodes)
    rows = sections["EDGES"].rows
    delays = [builder.parse_number(place, cells[-1], "delay") for place, cells in rows]
    delays_s = _delays_s(builder, delays)
    for (place, cells), delay_s in zip(rows, delays_s, strict=True):
        _label, source, target, weight, capacity, _delay = cells
        arc = ListedLink(
            a=_node_name(builder, place, source),
            b=_node_name(builder, place, target),
            capacity=builder.parse_number(place, capacity, "capacity"),
            weight=builder.parse_number(place, weight, "weight"),
            delay_s=delay_s,
            is_arc=True,
        )
        builder.add_link(place, arc)


def _delays_s(builder: SourceBuilder, delays: list[float]) -> list[float]:
    """Convert the delays, and warn if they are too small to be in the format's unit."""
    if unit_s := builder.options.delay_unit_s:
        return [delay * unit_s for delay in delays]
    builder.notes.append("Delays are read as microseconds, the unit of REPETITA.")
    # The files that have coordinates derive their delays from them.
    longest = max(delays, default=0)
    if 0 < longest < _MIN_LONGEST_DELAY_US and not any(builder.nodes.values()):
        builder.doubts.append(
            f"The longest delay is {longest:g} \N{MICRO SIGN}s. Delays this small are probably "
            "in ms. Set `topology.delay_unit` to 1ms if so, or else to 1us."
        )
    return [delay / _MICROSECONDS_PER_S for delay in delays]


def _node_name(builder: SourceBuilder, place: str, index: str) -> str:
    if not re.fullmatch("[0-9]{1,12}", index):
        raise builder.error(place, f"give a node by its position, from 0, not as {quote(index)}.")
    return builder.node_at_index(place, int(index))


def _parse_sections(text: str, builder: SourceBuilder) -> dict[str, _Section]:
    """Split the text into sections by name, and check their numbers of rows and columns."""
    sections: dict[str, _Section] = {}
    section = None
    for line_number, line in enumerate(text.split("\n"), start=1):
        place = f"line {line_number}"
        cells = line.split()
        if not cells or cells[0].startswith("#"):
            continue
        if header := _SECTION_HEADER.match(line):
            name = header[1].upper()
            if name in sections:
                raise builder.error(place, f"a second {name} section. Put each in its own file.")
            section = _Section(name, place, declared_rows=int(header[2]))
            sections[name] = section
            continue
        if not section:
            builder.note_counts["Lines above the first section were skipped"] += 1
            continue
        columns = _COLUMNS[section.name]
        if len(cells) != len(columns):
            raise builder.error(place, f"write a row of {section.name} as `{' '.join(columns)}`.")
        is_column_header = line.lower().split() == columns
        if not is_column_header:
            section.rows.append((place, cells))
    for section in sections.values():
        if len(section.rows) != section.declared_rows:
            counts = f"{section.declared_rows} rows are announced, but {len(section.rows)} follow"
            raise builder.error(section.place, f"{counts}. Correct the count, or copy it again.")
    return sections
