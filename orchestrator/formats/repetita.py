"""REPETITA's graphs and demands: counted sections of rows that refer to nodes by position."""

import re
from dataclasses import dataclass, field

from orchestrator.formats.graph_attributes import GraphNode, add_graph
from orchestrator.formats.link_rules import ListedLink
from orchestrator.formats.source_builder import SourceBuilder, quoted

_SECTION = re.compile(r"^[ \t]*(NODES|EDGES|DEMANDS)[ \t]+([0-9]{1,12})[ \t]*$", re.I | re.M)
_COLUMNS = {
    "NODES": ["label", "x", "y"],
    "EDGES": ["label", "src", "dest", "weight", "bw", "delay"],
    "DEMANDS": ["label", "src", "dest", "bw"],
}


@dataclass
class _Section:
    name: str
    place: str
    announced: int
    rows: list[tuple[str, list[str]]] = field(default_factory=list)


def recognises(text: str) -> bool:
    return bool(_SECTION.search(text))


def parse(text: str, draft: SourceBuilder) -> None:
    sections = _sections(text, draft)
    draft.unit_bps = 1e3
    draft.is_matrix = "NODES" not in sections
    draft.format = "REPETITA demands" if draft.is_matrix else "REPETITA graph"
    draft.notes.append("Rates are read as kbit/s, the unit of REPETITA.")
    if sections.keys() != {"DEMANDS"}:
        _add_graph(draft, sections)
    elif not draft.network_nodes:
        draft.notes.append("Nodes are numbered. In a lab, 0 is the network's first node.")
    if "DEMANDS" in sections:
        for place, (_, source, target, rate) in sections["DEMANDS"].rows:
            ends = _node(draft, place, source), _node(draft, place, target)
            draft.add_demand(place, *ends, draft.number(place, rate, "demand"))


def _add_graph(draft: SourceBuilder, sections: dict[str, _Section]) -> None:
    if not {"NODES", "EDGES"} <= sections.keys():
        place = next(iter(sections.values())).place
        raise draft.error(place, "a graph needs both NODES and EDGES. Is the file cut off?")
    nodes = [
        GraphNode(place, str(position), {"label": label, "pos0": x, "pos1": y})
        for position, (place, (label, x, y)) in enumerate(sections["NODES"].rows)
    ]
    draft.network_nodes = list(add_graph(draft, nodes, []).values())
    if set(draft.nodes.values()) == {(0, 0)}:
        draft.nodes = dict.fromkeys(draft.nodes)
    draft.notes.append("Delays are read as microseconds, the unit of REPETITA.")
    for place, (_, source, target, weight, capacity, delay) in sections["EDGES"].rows:
        arc = ListedLink(
            _node(draft, place, source),
            _node(draft, place, target),
            draft.number(place, capacity, "capacity"),
            weight=draft.number(place, weight, "weight"),
            delay_s=draft.number(place, delay, "delay") / 1e6,
            is_arc=True,
        )
        draft.add_link(place, arc)


def _node(draft: SourceBuilder, place: str, text: str) -> str:
    if not re.fullmatch("[0-9]{1,12}", text):
        raise draft.error(place, f"give a node by its position, from 0, not as {quoted(text)}.")
    return draft.node_at(place, int(text))


def _sections(text: str, draft: SourceBuilder) -> dict[str, _Section]:
    sections: dict[str, _Section] = {}
    section = None
    for number, line in enumerate(text.split("\n"), start=1):
        place, cells = f"line {number}", line.split()
        if not cells or cells[0].startswith("#"):
            continue
        if header := _SECTION.match(line):
            section = _Section(header[1].upper(), place, int(header[2]))
            if sections.setdefault(section.name, section) is not section:
                raise draft.error(place, f"a second {section.name}. Put each in its own file.")
        elif not section:
            draft.oddities["Lines above the first section were skipped"] += 1
        elif len(cells) != len(columns := _COLUMNS[section.name]):
            raise draft.error(place, f"write a row of {section.name} as `{' '.join(columns)}`.")
        elif line.lower().split() != columns:
            section.rows.append((place, cells))
    for section in sections.values():
        if len(section.rows) != section.announced:
            counts = f"{section.announced} rows are announced, but {len(section.rows)} follow"
            raise draft.error(section.place, f"{counts}. Correct the count, or copy it again.")
    return sections
