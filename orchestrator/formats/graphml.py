"""GraphML, as the Topology Zoo, NetworkX and yEd write it."""

from orchestrator.formats.graph_attributes import GraphEdge, GraphNode, add_graph, is_read
from orchestrator.formats.size_limits import MAX_ATTRIBUTES
from orchestrator.formats.source_builder import SourceBuilder
from orchestrator.formats.xml_file import XmlElement, has_element, parse_xml


def recognises(text: str) -> bool:
    return has_element(text, "graphml")


def parse(text: str, draft: SourceBuilder) -> None:
    draft.format = "GraphML"
    root = parse_xml(text, draft.origin)
    graphs = root.all("graph")
    if not graphs:
        raise draft.error(root.place, "there is no <graph>. Is the file complete?")
    if len(graphs) > 1:
        draft.notes.append(f"Only the first of {len(graphs)} graphs is read.")
    graph = graphs[0]
    if hyperedge := next(graph.descendants("hyperedge"), None):
        raise draft.error(hyperedge.place, "a <hyperedge> is not read. Write a node and edges.")

    keys = root.all("key")
    if len(keys) > MAX_ATTRIBUTES:
        raise draft.error(keys[-1].place, f"more than {MAX_ATTRIBUTES:,} keys. Remove unused ones.")
    names = {key.get("id"): key.get("attr.name") or key.get("id") for key in keys}
    node_defaults, edge_defaults = _defaults(keys, names, "node"), _defaults(keys, names, "edge")
    # A node with a graph inside is a group in a drawing, and only its members count.
    nodes = [
        GraphNode(node.place, node.get("id"), _values(node, names, node_defaults))
        for node in graph.descendants("node")
        if not node.all("graph")
    ]
    by_default = graph.get("edgedefault").lower() == "directed"
    edges = [
        GraphEdge(
            edge.place,
            edge.get("source"),
            edge.get("target"),
            edge.get("directed").lower() in ("true", "1") if edge.get("directed") else by_default,
            _values(edge, names, edge_defaults),
        )
        for edge in graph.descendants("edge")
    ]
    add_graph(draft, nodes, edges)


def _defaults(keys: list[XmlElement], names: dict[str, str], kind: str) -> dict[str, str]:
    defaults = {
        names[key.get("id")]: key.text_at("default")
        for key in keys
        if key.get("for") in (kind, "all", "") and key.text_at("default")
    }
    # Every element gets a copy, so those that nothing reads are left behind.
    return {name: value for name, value in defaults.items() if is_read(name)}


def _values(element: XmlElement, names: dict[str, str], defaults: dict[str, str]) -> dict[str, str]:
    values = {names.get(d.get("key"), d.get("key")): d.text for d in element.all("data")}
    if drawn := next(element.descendants("nodelabel"), None):
        values.setdefault("label", drawn.text)
    return values | {name: value for name, value in defaults.items() if name not in values}
