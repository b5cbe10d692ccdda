"""Reads a Graphviz graph as a network, such as those of YATES, Cumulus and NetworkX."""

import re
from dataclasses import replace

from orchestrator.formats.column_names import is_blank, parse_heading, split_unit
from orchestrator.formats.size_limits import MAX_NAME_LENGTH
from orchestrator.formats.source_builder import SourceBuilder, normalise_name
from orchestrator.formats.topologies.dot_syntax import SPACE_AND_COMMENTS, parse_dot
from orchestrator.formats.topologies.graph_attributes import GraphEdge, GraphNode, add_graph
from orchestrator.formats.topologies.notes import HOSTS_NOTE, is_quantity, note_unused
from orchestrator.units import rate_unit_bps

_HEADER = r'(?:strict{gap})?(?:di)?graph\b{gap}(?:"[^"\n]{{0,999}}+"|[^\s{{"\[/]++)?{gap}\{{'
_FIRST_HEADER = re.compile(SPACE_AND_COMMENTS + _HEADER.format(gap=SPACE_AND_COMMENTS), re.I)
_ANY_HEADER = re.compile(r"^[ \t]*+" + _HEADER.format(gap=r"\s*+"), re.I | re.M)
# HTML, the fields of a record, or an escape such as a line break.
_MARKUP = re.compile(r"[<>|{}\\\n]")
_COORDINATES = frozenset(("x", "y", "lat", "latitude", "lon", "lng", "long", "longitude"))
# Numbers that only steer the drawing, or that number a node, a port or an edge.
_DRAWING_ATTRIBUTE = re.compile(
    r"(arrow|font|labelfont)size|(pen)?width|height|(min)?len|label(angle|distance)|\w*color|"
    r"(head_|tail_|x)?lp|pos|margin|sides|peripheries|orientation|distortion|skew|group|"
    r"id|key|(src_|dst_|head|tail)port|[sd]port"
)


def recognises(text: str) -> bool:
    """Return whether the text opens a graph after any comments, as `digraph G {` does."""
    return bool(_FIRST_HEADER.match(text))


def resembles(text: str) -> bool:
    """Return whether any line opens a graph."""
    return bool(_ANY_HEADER.search(text))


def parse(text: str, builder: SourceBuilder) -> None:
    """Add the nodes and edges of the file's first graph to the builder."""
    builder.format = "Graphviz dot"
    nodes, edges = parse_dot(text, builder)
    names = _choose_names(builder, nodes)
    unused: set[str] = set()
    nodes = [_as_network_node(builder, node, names[node.id], unused) for node in nodes]
    links = []
    for edge in edges:
        if "invis" in edge.attributes.get("style", ""):
            builder.note_counts["Invisible edges only steer the drawing, and were dropped"] += 1
        else:
            links.append(_as_link(builder, edge))
    add_graph(builder, nodes, links)
    note_unused(builder, (name for name in unused if not _DRAWING_ATTRIBUTE.fullmatch(name)))


def _choose_names(builder: SourceBuilder, nodes: list[GraphNode]) -> dict[str, str]:
    """Name the nodes after their labels if those are plain and unique, and else after their ids."""
    ids = {node.id: node.id for node in nodes}
    labels = {}
    for node in nodes:
        label = node.attributes.get("label", "")
        if len(label) > MAX_NAME_LENGTH:
            return ids
        labels[node.id] = label if label not in ("", "\\N") else node.id
    is_unique = len({normalise_name(label) for label in labels.values()}) == len(nodes)
    if labels == ids or not is_unique or any(map(_MARKUP.search, labels.values())):
        return ids
    builder.notes.append("Nodes are named after their labels.")
    return labels


def _as_network_node(
    builder: SourceBuilder, node: GraphNode, name: str, unused: set[str]
) -> GraphNode:
    """Return the node with only its name and its coordinates, and collect its other numbers."""
    attributes = {"label": name}
    x, comma, rest = node.attributes.get("pos", "").rstrip("!").partition(",")
    if comma:
        attributes |= {"x": x, "y": rest.partition(",")[0]}
    for key, value in node.attributes.items():
        if key in _COORDINATES:
            attributes[key] = value
        elif key != "label" and is_quantity(value):
            unused.add(key)
    if "host" in (node.attributes.get("type"), node.attributes.get("function")):
        builder.note_counts[HOSTS_NOTE] += 1
    return replace(node, attributes=attributes)


def _as_link(builder: SourceBuilder, edge: GraphEdge) -> GraphEdge:
    """Return the edge without the attributes that are only for drawing."""
    stated = {name.lower() for name in builder.options.columns.values()}
    attributes = {
        key: value
        for key, value in edge.attributes.items()
        if key in stated or not _DRAWING_ATTRIBUTE.fullmatch(key)
    }
    meanings = {
        heading.meaning
        for key, value in attributes.items()
        if key != "weight" and not is_blank(value) and (heading := parse_heading(key))
    }
    if "weight" in attributes and "weight" in meanings and "weight" not in stated:
        # To Graphviz, `weight` is how short to draw the edge, so a `cost` beside it counts.
        builder.unused_numbers["weight"] = None
        del attributes["weight"]
    if (
        "capacity" not in meanings
        and "label" not in stated
        and _is_rate(attributes.get("label", ""))
    ):
        builder.note_counts["Edge labels such as 10G are read as capacities"] += 1
        attributes["capacity"] = attributes.pop("label")
    is_arc = edge.directed and edge.attributes.get("dir") not in ("both", "none")
    return replace(edge, directed=is_arc, attributes=attributes)


def _is_rate(label: str) -> bool:
    """Return whether a label is a rate with its unit. `10m` and `5k` may well be lengths."""
    _, unit = split_unit(label)
    is_clear = len(unit) > 1 or unit in ("M", "G", "T")
    return is_clear and is_quantity(label) and "," not in label and bool(rate_unit_bps(unit))
