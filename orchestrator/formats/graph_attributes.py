"""Nodes and edges with named values, as GraphML, GML and node-link JSON all hold them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

from orchestrator.formats.column_names import heading_of, is_blank, link_with
from orchestrator.formats.link_rules import ListedLink
from orchestrator.formats.source import Position
from orchestrator.formats.source_builder import SourceBuilder, quoted, tidy

_DEGREES = (("longitude", "latitude"), ("lon", "lat"), ("lng", "lat"), ("long", "lat"))


@dataclass(frozen=True)
class GraphNode:
    place: str
    id: str
    values: dict[str, str]


@dataclass(frozen=True)
class GraphEdge:
    place: str
    source: str
    target: str
    directed: bool
    values: dict[str, str]


def is_read(name: str) -> bool:
    """Whether a value of this name can affect the network."""
    known = ("label", "name", "linkspeedraw", "linkspeedunits", *chain(*_DEGREES))
    return name.lower() in known or heading_of(name) is not None


def add_graph(
    draft: SourceBuilder, nodes: Sequence[GraphNode], edges: Sequence[GraphEdge]
) -> dict[str, str]:
    """Returns the name given to each node's id."""
    nodes = [GraphNode(n.place, n.id, {k.lower(): v for k, v in n.values.items()}) for n in nodes]
    names = _names(draft, nodes)
    axes = _axes(draft, nodes)
    for node in nodes:
        draft.add_node(node.place, names[node.id], _position(draft, node, axes))
        if node.values.get("hyperedge") == "1":
            draft.oddities["Junctions (hyperedge nodes) are kept as nodes"] += 1
        if node.values.get("internal") == "0":
            draft.oddities["Nodes of other networks (external nodes) are kept"] += 1
    for edge in edges:
        for end in (edge.source, edge.target):
            if end not in names:
                raise draft.error(edge.place, f"no node has the id {quoted(end)}. Add the node.")
        link = ListedLink(names[edge.source], names[edge.target], is_arc=edge.directed)
        draft.add_link(edge.place, link_with(draft, edge.place, link, _zoo_speed(edge.values)))
    return names


def _names(draft: SourceBuilder, nodes: Sequence[GraphNode]) -> dict[str, str]:
    labels: dict[str, str] = {}
    for node in nodes:
        if not node.id or node.id in labels:
            problem = f"node id {quoted(node.id)} is empty or taken. Give it its own."
            raise draft.error(node.place, problem)
        labels[node.id] = tidy(node.values.get("label") or node.values.get("name") or "")
    if any(labels.values()) and (missing := sum(not label for label in labels.values())):
        draft.oddities["Nodes without a name are called by their id"] = missing
    labels = {key: label or tidy(key) for key, label in labels.items()}

    uses = Counter(labels.values())
    names = {}
    for key, label in labels.items():
        names[key] = label
        if uses[label] > 1:
            draft.oddities["Nodes that share a name have their id added, as in Name#7"] += 1
            while uses[names[key]]:
                names[key] = tidy(f"{names[key]}#{key}")
            uses[names[key]] = 1
    return names


def _axes(draft: SourceBuilder, nodes: Sequence[GraphNode]) -> tuple[str, str]:
    """The names of the coordinates. `x` and `y` are a drawing's, whatever their size."""
    present = {name for node in nodes for name in node.values}
    for axes in _DEGREES:
        if present.issuperset(axes):
            draft.geographic = True
            return axes
    if present.issuperset(("pos0", "pos1")):
        return "pos0", "pos1"
    draft.geographic = False
    return "x", "y"


def _position(draft: SourceBuilder, node: GraphNode, axes: tuple[str, str]) -> Position | None:
    x, y = (node.values.get(axis, "") for axis in axes)
    return None if is_blank(x) or is_blank(y) else draft.position(node.place, x, y)


def _zoo_speed(values: dict[str, str]) -> dict[str, str]:
    """The Topology Zoo gives a speed in bit/s, and again as a number beside a prefix."""
    speeds = {k.lower(): v for k, v in values.items() if k.lower().startswith("linkspeed")}
    rest = {k: v for k, v in values.items() if k.lower() not in speeds}
    if raw := speeds.get("linkspeedraw"):
        return {"capacity (bit/s)": raw, **rest}
    if "linkspeedunits" in speeds:
        # Without the raw figure the number may be a range, such as `1-10`, which is no capacity.
        speed = speeds.get("linkspeed", "")
        is_number = speed.replace(".", "", 1).isdecimal()
        return {"capacity": speed + speeds["linkspeedunits"], **rest} if is_number else rest
    return values
