"""NetworkX's node-link JSON, with `links` or `edges`, and TopoHub's `graph.demands`."""

import json
import re
from typing import Any

from orchestrator.errors import InputError
from orchestrator.formats.graph_attributes import GraphEdge, GraphNode, add_graph
from orchestrator.formats.size_limits import MAX_DEPTH
from orchestrator.formats.source_builder import SourceBuilder, quoted

_NODES = re.compile(r'"nodes"\s*:', re.I)
_TOPOLOGY_SECTION = re.compile(r'\btopology"?\s*:\s*\{')


def recognises(text: str) -> bool:
    """A lab may be written as JSON too, but its nodes stand inside `topology`."""
    if not (text.lstrip().startswith(("{", "//", "/*")) and _NODES.search(text)):
        return False
    if not _TOPOLOGY_SECTION.search(text):
        return True
    try:
        return "nodes" in json.loads(text)
    except (ValueError, RecursionError):
        return False


def parse(text: str, draft: SourceBuilder) -> None:
    draft.format = "node-link JSON"
    try:
        # Numbers stay text, as in every other format.
        document = json.loads(text, parse_int=str, parse_float=str, parse_constant=str)
    except json.JSONDecodeError as error:
        problem = f"not valid JSON: {error.msg}. Check commas and quotes, and remove comments."
        raise draft.error(f"line {error.lineno}", problem) from None
    except RecursionError:
        raise InputError(f"{draft.origin}: nested more than {MAX_DEPTH} levels deep.") from None
    add_document(draft, document)


def add_document(draft: SourceBuilder, document: dict[str, Any]) -> None:
    document = {key.strip().lower(): value for key, value in document.items()}
    directed = _text(document.get("directed")).lower() in ("true", "1")
    nodes = [
        GraphNode(place, _id(values, default=str(position)), values)
        for position, (place, values) in enumerate(_entries(draft, document, "nodes"))
    ]
    # Older NetworkX and D3 refer to nodes by position.
    ids = {str(position): node.id for position, node in enumerate(nodes)}
    links = _entries(draft, document, "edges" if "edges" in document else "links")
    ends = {values.get(end, "") for _, values in links for end in ("source", "target")}
    if ends <= {node.id for node in nodes} or not ends <= ids.keys():
        ids = {}
    else:
        draft.notes.append("The links name their nodes by position in the list of nodes.")
    edges = []
    for place, values in links:
        source, target = values.get("source", ""), values.get("target", "")
        edges.append(
            GraphEdge(place, ids.get(source, source), ids.get(target, target), directed, values)
        )
    names = add_graph(draft, nodes, edges)
    if isinstance(graph := document.get("graph"), dict) and graph.get("demands"):
        _add_demands(draft, graph["demands"], names)


def _id(values: dict[str, str], default: str) -> str:
    return values.get("id") or values.get("name") or default


def _entries(
    draft: SourceBuilder, document: dict[str, Any], key: str
) -> list[tuple[str, dict[str, str]]]:
    if not isinstance(document.get(key), list):
        raise draft.error(key, "this list is missing. Write the file with nx.node_link_data.")
    entries = []
    for position, entry in enumerate(document[key]):
        place = f"{key}[{position}]"
        if not isinstance(entry, dict):
            example = '{"id": "A"}' if key == "nodes" else '{"source": "A", "target": "B"}'
            raise draft.error(place, f"write an object, such as {example}.")
        values = {name.strip().lower(): _text(value) for name, value in entry.items()}
        if isinstance(pair := entry.get("pos"), list | tuple) and len(pair) == 2:
            values["pos0"], values["pos1"] = map(_text, pair)
        entries.append((place, values))
    return entries


def _text(value: object) -> str:
    if isinstance(value, list):
        # The nodes of a grid are tuples.
        return ",".join(str(part) for part in value if not isinstance(part, list | dict))
    return "" if value is None or isinstance(value, dict) else str(value).strip()


def _add_demands(draft: SourceBuilder, demands: object, names: dict[str, str]) -> None:
    place = "graph.demands"
    if not (isinstance(demands, dict) and all(isinstance(r, dict) for r in demands.values())):
        raise draft.error(place, 'write them by node id, as {"A": {"B": 12.5}}.')
    for source, row in demands.items():
        for target, value in row.items():
            for end in map(str, (source, target)):
                if end not in names:
                    raise draft.error(place, f"no node has the id {quoted(end)}. Add the node.")
            demand = draft.number(place, _text(value), "demand")
            draft.add_demand(place, names[str(source)], names[str(target)], demand)
