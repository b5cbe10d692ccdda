"""Reads NetworkX's node-link JSON, with `links` or `edges`, and TopoHub's `graph.demands`."""

import json
import re
from typing import Any

from orchestrator.formats.json_file import parse_json
from orchestrator.formats.size_limits import MAX_ITEMS, too_many
from orchestrator.formats.source_builder import SourceBuilder, quote
from orchestrator.formats.topologies.graph_attributes import GraphEdge, GraphNode, add_graph

_NODES_KEY = re.compile(r'"nodes"\s*:', re.I)
_TOPOLOGY_SECTION = re.compile(r'\btopology"?\s*:\s*\{')


def recognises(text: str) -> bool:
    """Return whether the text is a JSON object that lists `nodes`.

    A lab file may be written as JSON too, but its nodes are inside `topology`.
    """
    if not (text.lstrip().startswith(("{", "//", "/*")) and _NODES_KEY.search(text)):
        return False
    if "topology" not in text or not _TOPOLOGY_SECTION.search(text):
        return True
    try:
        return "nodes" in json.loads(text)
    except (ValueError, RecursionError):
        return False


def parse(text: str, builder: SourceBuilder) -> None:
    """Add the file's nodes, links and demands to the builder."""
    builder.format = "node-link JSON"
    document = parse_json(text, builder, "Check commas and quotes, and remove comments.")
    add_document(builder, document)


def add_document(builder: SourceBuilder, document: dict[str, Any]) -> None:
    """Add the nodes, links and demands of an already parsed document to the builder."""
    document = {key.strip().lower(): value for key, value in document.items()}
    directed = _as_text(document.get("directed")).lower() in ("true", "1")
    nodes = []
    for index, (place, attributes) in enumerate(_read_entries(builder, document, "nodes")):
        node_id = attributes.get("id") or attributes.get("name") or str(index)
        nodes.append(GraphNode(place, node_id, attributes))

    links = _read_entries(builder, document, "edges" if "edges" in document else "links")
    ends = {attributes.get(end, "") for _, attributes in links for end in ("source", "target")}
    # Older NetworkX and D3 refer to a node by its index instead of its id.
    ids_by_index = {str(index): node.id for index, node in enumerate(nodes)}
    ends_are_ids = ends <= {node.id for node in nodes}
    ends_are_indices = not ends_are_ids and ends <= ids_by_index.keys()
    if ends_are_indices:
        builder.notes.append("The links name their nodes by position in the list of nodes.")
    edges = []
    for place, attributes in links:
        source = attributes.get("source", "")
        target = attributes.get("target", "")
        edges.append(
            GraphEdge(
                place=place,
                source=ids_by_index[source] if ends_are_indices else source,
                target=ids_by_index[target] if ends_are_indices else target,
                directed=directed,
                attributes=attributes,
            )
        )
    names = add_graph(builder, nodes, edges)

    graph = document.get("graph")
    if isinstance(graph, dict) and graph.get("demands"):
        _add_demands(builder, graph["demands"], names)


def _read_entries(
    builder: SourceBuilder, document: dict[str, Any], key: str
) -> list[tuple[str, dict[str, str]]]:
    """Return the place and the attributes of each object in the list of nodes or of links."""
    if not isinstance(document.get(key), list):
        raise builder.error(key, "this list is missing. Write the file with nx.node_link_data.")
    if len(document[key]) > MAX_ITEMS[key]:
        raise builder.error(key, too_many(MAX_ITEMS[key], key))
    entries = []
    for index, entry in enumerate(document[key]):
        place = f"{key}[{index}]"
        if not isinstance(entry, dict):
            example = '{"id": "A"}' if key == "nodes" else '{"source": "A", "target": "B"}'
            raise builder.error(place, f"write an object, such as {example}.")
        attributes = {name.strip().lower(): _as_text(value) for name, value in entry.items()}
        position = entry.get("pos")
        if isinstance(position, list | tuple) and len(position) == 2:
            attributes["pos0"], attributes["pos1"] = map(_as_text, position)
        entries.append((place, attributes))
    return entries


def _as_text(value: object) -> str:
    """Return a JSON value as text, which is empty for null and for an object."""
    if isinstance(value, list):
        # In NetworkX's grid graphs, a node's id is a tuple.
        return ",".join(str(part) for part in value if not isinstance(part, list | dict))
    if value is None or isinstance(value, dict):
        return ""
    return str(value).strip()


def _add_demands(builder: SourceBuilder, demands: object, names: dict[str, str]) -> None:
    """Add the demands, which are keyed by source id and target id. `names` maps ids to names."""
    place = "graph.demands"
    if not (isinstance(demands, dict) and all(isinstance(row, dict) for row in demands.values())):
        raise builder.error(place, 'write them by node id, as {"A": {"B": 12.5}}.')
    for source, row in demands.items():
        for target, value in row.items():
            for end in (str(source), str(target)):
                if end not in names:
                    raise builder.error(place, f"no node has the id {quote(end)}. Add the node.")
            rate = builder.parse_number(place, _as_text(value), "demand")
            builder.add_demand(place, names[str(source)], names[str(target)], rate)
