"""Builds a source from nodes and edges with attributes, as in GraphML, GML and node-link JSON."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

from orchestrator.formats.column_names import is_blank, parse_heading, with_link_attributes
from orchestrator.formats.link_rules import ListedLink
from orchestrator.formats.node_order import numeric_order
from orchestrator.formats.source import Position
from orchestrator.formats.source_builder import SourceBuilder, normalise_name, quote

_GEOGRAPHIC_AXES = (("longitude", "latitude"), ("lon", "lat"), ("lng", "lat"), ("long", "lat"))
# The attributes that matter besides those that `parse_heading` recognises.
_GRAPH_ATTRIBUTES = ("label", "name", "linkspeedraw", "linkspeedunits", *chain(*_GEOGRAPHIC_AXES))


@dataclass(frozen=True)
class GraphNode:
    """A node as a graph file lists it, with its attributes as text."""

    place: str
    id: str
    attributes: dict[str, str]


@dataclass(frozen=True)
class GraphEdge:
    """An edge as a graph file lists it. `source` and `target` are node ids."""

    place: str
    source: str
    target: str
    directed: bool
    attributes: dict[str, str]


def add_graph(
    builder: SourceBuilder, nodes: Sequence[GraphNode], edges: Sequence[GraphEdge]
) -> dict[str, str]:
    """Add the nodes and edges to the builder, and return each node's name by its id."""
    nodes = [_with_lowercase_attributes(node) for node in nodes]
    names = _unique_node_names(builder, nodes)
    axes = _detect_axes(builder, nodes)
    for node in nodes:
        builder.add_node(node.place, names[node.id], _node_position(builder, node, axes))
        if node.attributes.get("hyperedge") == "1":
            builder.note_counts["Junctions (hyperedge nodes) are kept as nodes"] += 1
        if node.attributes.get("internal") == "0":
            builder.note_counts["Nodes of other networks (external nodes) are kept"] += 1
    # NetworkX numbers the ids as it meets the nodes, so numbers in the labels go first.
    if not numeric_order(list(names.values())):
        builder.numbered_nodes = [names[node_id] for node_id in numeric_order(list(names)) or ()]
    for edge in edges:
        for end in (edge.source, edge.target):
            if end not in names:
                raise builder.error(edge.place, f"no node has the id {quote(end)}. Add the node.")
        link = ListedLink(names[edge.source], names[edge.target], is_arc=edge.directed)
        attributes = _convert_zoo_speed(edge.attributes)
        builder.add_link(edge.place, with_link_attributes(builder, edge.place, link, attributes))
    return names


def is_relevant_attribute(name: str) -> bool:
    """Return whether an attribute of this name can affect the network."""
    return name.lower() in _GRAPH_ATTRIBUTES or parse_heading(name) is not None


def _with_lowercase_attributes(node: GraphNode) -> GraphNode:
    attributes = {name.lower(): value for name, value in node.attributes.items()}
    return GraphNode(node.place, node.id, attributes)


def _unique_node_names(builder: SourceBuilder, nodes: Sequence[GraphNode]) -> dict[str, str]:
    """Name each node after its label, or else its id. A shared label gets the id appended."""
    labels: dict[str, str] = {}
    for node in nodes:
        if not node.id or node.id in labels:
            problem = f"node id {quote(node.id)} is empty or taken. Give each node a unique id."
            raise builder.error(node.place, problem)
        label = node.attributes.get("label") or node.attributes.get("name") or ""
        labels[node.id] = normalise_name(label)
    unlabelled_count = sum(not label for label in labels.values())
    if 0 < unlabelled_count < len(labels):
        builder.note_counts["Nodes without a name are called by their id"] = unlabelled_count
    labels = {node_id: label or normalise_name(node_id) for node_id, label in labels.items()}

    use_counts = Counter(labels.values())
    names = {}
    for node_id, label in labels.items():
        name = label
        if use_counts[label] > 1:
            builder.note_counts["Nodes that share a name have their id added, as in Name#7"] += 1
            while use_counts[name]:
                name = normalise_name(f"{name}#{node_id}")
            use_counts[name] = 1
        names[node_id] = name
    return names


def _detect_axes(builder: SourceBuilder, nodes: Sequence[GraphNode]) -> tuple[str, str]:
    """Return the two attributes that hold coordinates, and record whether they are degrees.

    `x` and `y` are always drawing positions, whatever their range. `pos0` and `pos1`, which
    other readers fill in from a pair of coordinates, may be either.
    """
    present = {name for node in nodes for name in node.attributes}
    for axes in _GEOGRAPHIC_AXES:
        if present.issuperset(axes):
            builder.geographic = True
            return axes
    if present.issuperset(("pos0", "pos1")):
        return "pos0", "pos1"
    builder.geographic = False
    return "x", "y"


def _node_position(
    builder: SourceBuilder, node: GraphNode, axes: tuple[str, str]
) -> Position | None:
    x, y = (node.attributes.get(axis, "") for axis in axes)
    if is_blank(x) or is_blank(y):
        return None
    return builder.parse_position(node.place, x, y)


def _convert_zoo_speed(attributes: dict[str, str]) -> dict[str, str]:
    """Replace the Topology Zoo's `LinkSpeed*` attributes with one capacity attribute.

    The Zoo gives a speed in bit/s (`LinkSpeedRaw`), and again as a number (`LinkSpeed`) with an
    SI prefix (`LinkSpeedUnits`).
    """
    speeds = {
        name.lower(): value
        for name, value in attributes.items()
        if name.lower().startswith("linkspeed")
    }
    others = {name: value for name, value in attributes.items() if name.lower() not in speeds}
    if speeds:
        # The label repeats the speed.
        others = {name: value for name, value in others.items() if name.lower() != "linklabel"}
    if raw_speed := speeds.get("linkspeedraw"):
        return {"capacity (bit/s)": raw_speed, **others}
    if "linkspeedunits" not in speeds:
        return attributes
    # Without the raw speed, the number may be a range such as `1-10`, which gives no capacity.
    speed = speeds.get("linkspeed", "")
    if not speed.replace(".", "", 1).isdecimal():
        return others
    return {"capacity": speed + speeds["linkspeedunits"], **others}
