"""Parses Graphviz's dot language into nodes and edges, each with its final attributes."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise, product
from typing import NamedTuple

from orchestrator.errors import InputError
from orchestrator.formats.precheck import check_count
from orchestrator.formats.size_limits import MAX_DEPTH, MAX_ELEMENTS, MAX_LINKS, MAX_NODES
from orchestrator.formats.source_builder import SourceBuilder, quote
from orchestrator.formats.topologies.graph_attributes import GraphEdge, GraphNode

# Atomic groups stand in for `(...)*+`, which Python gets wrong before 3.11.5.
SPACE_AND_COMMENTS = r"(?>(?:\s++|(?://|\#)[^\n]*+|/\*(?s:.*?)\*/)*)"

# A letter, a digit, `_`, `.` or any character beyond ASCII.
_LETTER = r"[^\s\0-\-/:-@\[-^`{-\x7f]"
# Graphviz splits a bare `10G`, `10.0.0.1` or `leaf-1` in two, which no author means.
_TOKEN = re.compile(
    SPACE_AND_COMMENTS
    + rf"""(?:
        (?P<word>[\d.]++[eE]\+\d++|-?{_LETTER}++(?:-{_LETTER}++)*)
      | (?P<string>"(?>(?:[^"\\]++|\\(?s:.))*)")
      | (?P<sign>--|->|/\*|\S)
      | (?P<end>\Z)
    )""",
    re.X,
)
_EQUALS_SIGN = re.compile("=")
_EDGE_SIGN = re.compile(r"-(?<!--)[->](?!-)")
_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"?', re.S)
_ANGLE_BRACKET = re.compile(r"[<>]")
_ESCAPE = re.compile(r"\\(?s:.)")
_UNESCAPED = {'\\"': '"', "\\\n": ""}
_KEYWORDS = frozenset(("strict", "graph", "digraph", "subgraph", "node", "edge"))
_ID = "id"
_END = "end"
# An attribute takes up to four tokens: `name`, `=`, `value` and `,`.
_MAX_TOKENS = 4 * MAX_ELEMENTS


class _DotToken(NamedTuple):
    kind: str
    """`_ID`, `_END`, or else the keyword or the sign itself."""
    text: str
    line: int


@dataclass
class _Subgraph:
    """A graph or a subgraph, with the defaults that it sets for what is created in it."""

    defaults: dict[str, dict[str, str]] = field(default_factory=lambda: {"node": {}, "edge": {}})
    node_ids: dict[str, None] = field(default_factory=dict)
    children: dict[str, "_Subgraph"] = field(default_factory=dict)


def parse_dot(text: str, builder: SourceBuilder) -> tuple[list[GraphNode], list[GraphEdge]]:
    """Return the nodes and edges of the text's first graph. Attribute names are in lower case."""
    check_count(builder.origin, text, _EQUALS_SIGN, MAX_ELEMENTS, "values")
    if text.count("-") > MAX_LINKS:
        # A label may name its edge as `A -> B`, so strings keep only their line ends.
        bare = _STRING.sub(lambda string: "\n" * string[0].count("\n"), text)
        check_count(builder.origin, bare, _EDGE_SIGN, MAX_LINKS, "links")
    parser = _DotParser(text, builder)
    parser.parse_graph()
    return list(parser.nodes.values()), parser.edges


def _tokenise(text: str, builder: SourceBuilder) -> Iterator[_DotToken]:
    line = 1
    previous_start = 0
    end = 0
    for _ in range(_MAX_TOKENS):
        match = _TOKEN.match(text, end)
        assert match
        assert match.lastgroup
        group = match.lastgroup
        start, end = match.span(group)
        line += text.count("\n", previous_start, start)
        previous_start = start
        token = match[group]
        if group == "word":
            yield _DotToken(token.lower() if token.lower() in _KEYWORDS else _ID, token, line)
        elif group == "string":
            content = _ESCAPE.sub(lambda escape: _UNESCAPED.get(escape[0], escape[0]), token[1:-1])
            yield _DotToken(_ID, content, line)
        elif token == "<" and (end := _end_of_html(text, start)):
            yield _DotToken(_ID, text[start:end], line)
        elif token in ("<", '"', "/*"):
            raise builder.error(f"line {line}", f"`{token}` is never closed. Is the file cut off?")
        else:
            yield _DotToken(token or _END, token, line)
    problem = f"more than {MAX_ELEMENTS:,} values. Use a part of the file."
    raise builder.error(f"line {line}", problem)


def _end_of_html(text: str, start: int) -> int:
    """Return where the HTML string at `start` ends, or 0 if it never does."""
    depth = 0
    for bracket in _ANGLE_BRACKET.finditer(text, start):
        depth += 1 if bracket[0] == "<" else -1
        if not depth:
            return bracket.end()
    return 0


class _DotParser:
    """A recursive descent parser, with one token of look-ahead."""

    def __init__(self, text: str, builder: SourceBuilder) -> None:
        self.nodes: dict[str, GraphNode] = {}
        self.edges: list[GraphEdge] = []
        self._builder = builder
        self._tokens = _tokenise(text, builder)
        self._token = next(self._tokens)
        self._open = [_Subgraph()]
        self._is_strict = False
        self._is_directed = False
        self._edges_by_key: dict[tuple[str, ...], GraphEdge] = {}
        self._value_count = 0

    def parse_graph(self) -> None:
        self._is_strict = self._accept("strict")
        self._is_directed = self._accept("digraph")
        if not self._is_directed:
            self._expect("graph", "`graph` or `digraph`")
        if self._token.kind == _ID:
            self._parse_id()
        self._parse_body()
        self._accept(";")
        if self._token.kind in ("strict", "graph", "digraph"):
            self._builder.notes.append("Only the first graph of the file is read.")
        elif self._token.kind != _END:
            raise self._unexpected("the end of the file, since the graph is closed")

    def _parse_body(self) -> None:
        self._expect("{", "`{`")
        while not self._accept("}"):
            if not self._accept(";"):
                self._parse_statement()

    def _parse_statement(self) -> None:
        kind = self._token.kind
        place = self._place
        if kind in ("graph", "node", "edge"):
            self._advance()
            if self._token.kind != "[":
                raise self._unexpected(f"`[`. Put quotes round a node that is called {kind}")
            self._open[-1].defaults.get(kind, {}).update(self._parse_attributes())
            return
        first_id = self._parse_id() if kind == _ID else None
        if first_id is not None and self._accept("="):
            self._parse_id()
            return
        ends = [self._parse_ends(place, first_id)]
        while self._token.kind in ("--", "->"):
            if self._is_directed:
                self._expect("->", "`->`, since this is a digraph")
            else:
                self._expect("--", "`--`, since this is not a digraph")
            ends.append(self._parse_ends(self._place, None))
        attributes = self._parse_attributes()
        if len(ends) == 1 and first_id is not None:
            self._count_values(len(ends[0]) * len(attributes))
            for node_id in ends[0]:
                self.nodes[node_id].attributes.update(attributes)
        for sources, targets in pairwise(ends):
            if len(self.edges) + len(sources) * len(targets) > MAX_LINKS:
                raise self._error(f"more than {MAX_LINKS:,} links. Use a part of the network.")
            if sources and targets:
                for source, target in product(sources, targets):
                    self._add_edge(place, source, target, attributes)

    def _parse_ends(self, place: str, node_id: str | None) -> dict[str, None]:
        """Parse a subgraph or a list of nodes, whose first id may be read already."""
        if node_id is None and self._token.kind in ("subgraph", "{"):
            return self._parse_subgraph().node_ids
        node_ids: dict[str, None] = {}
        while True:
            node_id = self._parse_id() if node_id is None else node_id
            self._mention_node(place, node_id)
            node_ids[node_id] = None
            while self._accept(":"):  # A port, and a compass point.
                self._parse_id()
            if not self._accept(","):
                return node_ids
            node_id = None

    def _parse_subgraph(self) -> _Subgraph:
        if len(self._open) > MAX_DEPTH:
            raise self._error(f"nested more than {MAX_DEPTH} levels deep. Close a `{{`.")
        self._count_values(1)
        subgraph = _Subgraph()
        if self._accept("subgraph") and self._token.kind == _ID:
            subgraph = self._open[-1].children.setdefault(self._parse_id(), subgraph)
        self._open.append(subgraph)
        self._parse_body()
        return self._open.pop()

    def _parse_attributes(self) -> dict[str, str]:
        attributes = {}
        while self._accept("["):
            while not self._accept("]"):
                name = self._parse_id()
                self._expect(
                    "=", f"`=` after {quote(name)}. Put quotes round a value with commas or spaces"
                )
                attributes[name.lower()] = self._parse_id().strip()
                if self._token.kind in (",", ";"):
                    self._advance()
        return attributes

    def _parse_id(self) -> str:
        parts = [self._expect(_ID, "a name or a value. Put quotes round one that holds signs")]
        while self._accept("+"):
            parts.append(self._expect(_ID, "a string after `+`"))
        return "".join(parts)

    def _mention_node(self, place: str, node_id: str) -> None:
        if node_id not in self.nodes:
            if len(self.nodes) == MAX_NODES:
                raise self._error(f"more than {MAX_NODES:,} nodes. Use a part of the network.")
            self.nodes[node_id] = GraphNode(place, node_id, self._defaults("node"))
        self._count_values(len(self._open) - 1)
        for subgraph in self._open[1:]:
            subgraph.node_ids[node_id] = None

    def _add_edge(self, place: str, source: str, target: str, attributes: dict[str, str]) -> None:
        """Add an edge. In a strict graph, or with the same `key`, a repeated edge is the first."""
        self._count_values(1 + len(attributes))
        ends = (source, target) if self._is_directed else sorted((source, target))
        key = (*ends, "" if self._is_strict else attributes.get("key", ""))
        edge = self._edges_by_key.get(key)
        if not edge:
            edge = GraphEdge(place, source, target, self._is_directed, self._defaults("edge"))
            self.edges.append(edge)
            if self._is_strict or attributes.get("key"):
                self._edges_by_key[key] = edge
        edge.attributes.update(attributes)

    def _defaults(self, kind: str) -> dict[str, str]:
        attributes: dict[str, str] = {}
        for subgraph in self._open:
            self._count_values(len(subgraph.defaults[kind]))
            attributes |= subgraph.defaults[kind]
        return attributes

    def _count_values(self, count: int) -> None:
        """Bound the work of defaults and subgraphs, which let a short text set many values."""
        self._value_count += count
        if self._value_count > MAX_ELEMENTS:
            raise self._error(f"more than {MAX_ELEMENTS:,} values. Use a part of the file.")

    def _advance(self) -> None:
        self._token = next(self._tokens)

    def _accept(self, kind: str) -> bool:
        if self._token.kind != kind:
            return False
        self._advance()
        return True

    def _expect(self, kind: str, wanted: str) -> str:
        text = self._token.text
        if not self._accept(kind):
            raise self._unexpected(wanted)
        return text

    def _unexpected(self, wanted: str) -> InputError:
        if self._token.kind == _END:
            return self._error("the Graphviz graph is never closed. Is the file cut off?")
        return self._error(f"Graphviz dot has {quote(self._token.text)} where it needs {wanted}.")

    def _error(self, problem: str) -> InputError:
        return self._builder.error(self._place, problem)

    @property
    def _place(self) -> str:
        return f"line {self._token.line}"
