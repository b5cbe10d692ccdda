"""Reads GraphML, as the Topology Zoo, NetworkX and yEd write it."""

from orchestrator.formats.size_limits import MAX_ATTRIBUTES
from orchestrator.formats.source_builder import SourceBuilder
from orchestrator.formats.topologies.graph_attributes import (
    GraphEdge,
    GraphNode,
    add_graph,
    is_relevant_attribute,
)
from orchestrator.formats.xml_file import XmlElement, has_element, parse_xml


def recognises(text: str) -> bool:
    """Return whether the text is XML with a `<graphml>` element."""
    return has_element(text, "graphml")


def parse(text: str, builder: SourceBuilder) -> None:
    """Add the nodes and edges of the file's first graph to the builder."""
    builder.format = "GraphML"
    root = parse_xml(text, builder.origin)
    graphs = root.find_all("graph")
    if not graphs:
        raise builder.error(root.place, "there is no <graph>. Is the file complete?")
    if len(graphs) > 1:
        builder.notes.append(f"Only the first of {len(graphs)} graphs is read.")
    graph = graphs[0]
    if hyperedge := next(graph.descendants("hyperedge"), None):
        raise builder.error(hyperedge.place, "a <hyperedge> is not read. Write a node and edges.")

    # Each <key> declares an attribute, which <data> elements refer to by the key's id.
    keys = root.find_all("key")
    if len(keys) > MAX_ATTRIBUTES:
        problem = f"more than {MAX_ATTRIBUTES:,} keys. Remove unused ones."
        raise builder.error(keys[-1].place, problem)
    key_names = {key.get("id"): key.get("attr.name") or key.get("id") for key in keys}
    node_defaults = _default_attributes(keys, key_names, "node")
    edge_defaults = _default_attributes(keys, key_names, "edge")
    # A node with a graph inside is a group in a drawing, and only its members count.
    nodes = [
        GraphNode(node.place, node.get("id"), _attributes(node, key_names, node_defaults))
        for node in graph.descendants("node")
        if not node.find_all("graph")
    ]
    directed_by_default = graph.get("edgedefault").lower() == "directed"
    edges = [
        GraphEdge(
            place=edge.place,
            source=edge.get("source"),
            target=edge.get("target"),
            directed=_is_directed(edge, directed_by_default),
            attributes=_attributes(edge, key_names, edge_defaults),
        )
        for edge in graph.descendants("edge")
    ]
    add_graph(builder, nodes, edges)


def _is_directed(edge: XmlElement, default: bool) -> bool:
    directed = edge.get("directed")
    return directed.lower() in ("true", "1") if directed else default


def _default_attributes(
    keys: list[XmlElement], key_names: dict[str, str], tag: str
) -> dict[str, str]:
    """Return the default values that the keys declare for `node` or for `edge` elements."""
    defaults = {
        key_names[key.get("id")]: key.find_text("default")
        for key in keys
        if key.get("for") in (tag, "all", "") and key.find_text("default")
    }
    # Every element gets a copy of the defaults, so those that nothing reads are dropped.
    return {name: value for name, value in defaults.items() if is_relevant_attribute(name)}


def _attributes(
    element: XmlElement, key_names: dict[str, str], defaults: dict[str, str]
) -> dict[str, str]:
    """Return an element's own attributes by name, followed by the defaults that it lacks."""
    attributes = {}
    for data in element.find_all("data"):
        key_id = data.get("key")
        attributes[key_names.get(key_id, key_id)] = data.text
    if yed_label := next(element.descendants("nodelabel"), None):
        attributes.setdefault("label", yed_label.text)
    for name, value in defaults.items():
        attributes.setdefault(name, value)
    return attributes
