"""Reads GML, including the Topology Zoo's repeated labels and undeclared parallel edges."""

import html
import re
from dataclasses import dataclass, field
from itertools import islice

from orchestrator.errors import InputError
from orchestrator.formats.precheck import check_count
from orchestrator.formats.size_limits import MAX_DEPTH, MAX_ELEMENTS, MAX_LINKS, MAX_NODES, too_many
from orchestrator.formats.source_builder import SourceBuilder, quote
from orchestrator.formats.topologies.graph_attributes import GraphEdge, GraphNode, add_graph

_GRAPH_START = re.compile(r"^[ \t]*graph\s*\[", re.I | re.M)
_NODE_START = re.compile(r"\bnode\s*+\[", re.I)
_EDGE_START = re.compile(r"\bedge\s*+\[", re.I)
# A comment, a string, a bracket or unmatched quotation mark, or a bare word.
_TOKEN = re.compile(r'#[^\n]*|"[^"]*"|[\[\]"]|[^\s\[\]"]+')
_HTML_ENTITY = re.compile(r"&#?\w{1,10};")
# Each value comes with a key.
_MAX_TOKENS = 2 * MAX_ELEMENTS


@dataclass
class _Block:
    """One `key [ ... ]`, with the plain values and the blocks inside it."""

    key: str
    place: str
    attributes: dict[str, str] = field(default_factory=dict)
    children: list["_Block"] = field(default_factory=list)

    def find_all(self, key: str) -> list["_Block"]:
        return [child for child in self.children if child.key == key]


def recognises(text: str) -> bool:
    """Return whether a line of the text opens a GML graph."""
    return bool(_GRAPH_START.search(text))


def parse(text: str, builder: SourceBuilder) -> None:
    """Add the nodes and edges of the file's first graph to the builder."""
    builder.format = "GML"
    if text.count("[") > MAX_NODES:
        check_count(builder.origin, text, _NODE_START, MAX_NODES, "nodes")
    if text.count("[") > MAX_LINKS:
        check_count(builder.origin, text, _EDGE_START, MAX_LINKS, "links")
    if len(text) > _MAX_TOKENS and next(islice(_TOKEN.finditer(text), _MAX_TOKENS, None), None):
        raise InputError(f"{builder.origin}: {too_many(MAX_ELEMENTS, 'values')}")
    graphs = _parse_blocks(text, builder).find_all("graph")
    if not graphs:
        return
    if len(graphs) > 1:
        builder.notes.append(f"Only the first of {len(graphs)} graphs is read.")
    graph = graphs[0]
    directed = graph.attributes.get("directed") == "1"
    nodes = [
        GraphNode(node.place, node.attributes.get("id", ""), node.attributes)
        for node in graph.find_all("node")
    ]
    edges = [
        GraphEdge(
            place=edge.place,
            source=edge.attributes.get("source", ""),
            target=edge.attributes.get("target", ""),
            directed=directed,
            attributes=edge.attributes,
        )
        for edge in graph.find_all("edge")
    ]
    add_graph(builder, nodes, edges)


def _parse_blocks(text: str, builder: SourceBuilder) -> _Block:
    """Parse the text into a tree of blocks, and return its nameless root."""
    root = _Block(key="", place="")
    open_blocks = [root]
    key = ""  # The key whose value comes next, or empty if a key comes next.
    line = 1
    previous_start = 0
    for match in _TOKEN.finditer(text):
        line += text.count("\n", previous_start, match.start())
        previous_start = match.start()
        token = match[0]
        place = f"line {line}"
        if token.startswith("#"):
            continue
        if token == '"':
            raise builder.error(place, "a quotation mark is never closed. Is the file cut off?")
        if not key and token == "]" and len(open_blocks) > 1:
            open_blocks.pop()
        elif not key and (token[0].isalpha() or token[0] == "_"):
            key = token.lower()
        elif not key or token == "]":
            raise builder.error(
                place, f'{quote(token)} is out of place. Write pairs such as `label "New York"`.'
            )
        elif token == "[":
            if len(open_blocks) > MAX_DEPTH:
                problem = f"nested more than {MAX_DEPTH} levels deep. Close a `[`."
                raise builder.error(place, problem)
            block = _Block(key, place)
            open_blocks[-1].children.append(block)
            open_blocks.append(block)
            key = ""
        else:
            value = _HTML_ENTITY.sub(lambda entity: html.unescape(entity[0]), token.strip('"'))
            open_blocks[-1].attributes[key] = value.strip()
            key = ""
    if len(open_blocks) > 1:
        raise builder.error(open_blocks[-1].place, "this `[` is never closed. Is the file cut off?")
    return root
