"""GML, as the Topology Zoo writes it: with repeated labels and undeclared parallel edges."""

import html
import re
from dataclasses import dataclass, field

from orchestrator.formats.graph_attributes import GraphEdge, GraphNode, add_graph
from orchestrator.formats.size_limits import MAX_DEPTH, MAX_ELEMENTS
from orchestrator.formats.source_builder import SourceBuilder, quoted

_GRAPH = re.compile(r"^[ \t]*graph\s*\[", re.I | re.M)
_TOKEN = re.compile(r'#[^\n]*|"[^"]*"|[\[\]"]|[^\s\[\]"]+')
_ENTITY = re.compile(r"&#?\w{1,10};")


@dataclass
class _Block:
    key: str
    place: str
    values: dict[str, str] = field(default_factory=dict)
    blocks: list["_Block"] = field(default_factory=list)

    def all(self, key: str) -> list["_Block"]:
        return [block for block in self.blocks if block.key == key]


def recognises(text: str) -> bool:
    return bool(_GRAPH.search(text))


def parse(text: str, draft: SourceBuilder) -> None:
    draft.format = "GML"
    graphs = _blocks(text, draft).all("graph")
    if len(graphs) > 1:
        draft.notes.append(f"Only the first of {len(graphs)} graphs is read.")
    for graph in graphs[:1]:
        directed = graph.values.get("directed") == "1"
        nodes = [GraphNode(n.place, n.values.get("id", ""), n.values) for n in graph.all("node")]
        edges = [
            GraphEdge(
                e.place, e.values.get("source", ""), e.values.get("target", ""), directed, e.values
            )
            for e in graph.all("edge")
        ]
        add_graph(draft, nodes, edges)


def _blocks(text: str, draft: SourceBuilder) -> _Block:
    open_blocks, key = [_Block("", "")], ""
    line, counted_to = 1, 0
    for count, match in enumerate(_TOKEN.finditer(text)):
        line += text.count("\n", counted_to, match.start())
        token, counted_to, place = match[0], match.start(), f"line {line}"
        if count > 2 * MAX_ELEMENTS:
            raise draft.error(place, f"more than {MAX_ELEMENTS:,} values. Use a part of the file.")
        if token.startswith("#"):
            continue
        if token == '"':
            raise draft.error(place, "a quotation mark is never closed. Is the file cut off?")
        if not key and token == "]" and len(open_blocks) > 1:
            open_blocks.pop()
        elif not key and (token[0].isalpha() or token[0] == "_"):
            key = token.lower()
        elif not key or token == "]":
            raise draft.error(
                place, f'{quoted(token)} is out of place. Write pairs such as `label "New York"`.'
            )
        elif token == "[":
            if len(open_blocks) > MAX_DEPTH:
                raise draft.error(place, f"nested more than {MAX_DEPTH} levels deep. Close a `[`.")
            open_blocks[-1].blocks.append(_Block(key, place))
            open_blocks.append(open_blocks[-1].blocks[-1])
            key = ""
        else:
            value = _ENTITY.sub(lambda entity: html.unescape(entity[0]), token.strip('"'))
            open_blocks[-1].values[key], key = value.strip(), ""
    if len(open_blocks) > 1:
        raise draft.error(open_blocks[-1].place, "this `[` is never closed. Is the file cut off?")
    return open_blocks[0]
