"""Reads the edge lists of NetworkX's `write_edgelist`, with rows such as `0 1 {'weight': 3}`."""

import re

from orchestrator.formats.column_names import with_link_attributes
from orchestrator.formats.link_rules import ListedLink
from orchestrator.formats.precheck import check_link_rows
from orchestrator.formats.source_builder import SourceBuilder
from orchestrator.formats.tables.csv_links import mark_arcs

_ROW = re.compile(r"([^\s,;:{(]+)[\s,;]+([^\s,;:{(]+)[\s,;]+\{(|'.*)\}")
_FIRST_ROW = re.compile(r"^[ \t]*([^\s#].*)", re.M)
# NumPy 2 writes a number as `np.float64(2.5)`.
_ATTRIBUTE = re.compile(r"'([^']{1,80})': (?:np\.\w{1,12}\()?('[^']{0,200}'|[^,()]{1,80})")


def recognises(text: str) -> bool:
    """Return whether the first row is two nodes and a Python dictionary."""
    first = _FIRST_ROW.search(text)
    return bool(first and _ROW.fullmatch(first[1].strip()))


def parse(text: str, builder: SourceBuilder) -> None:
    """Add the file's nodes and links to the builder."""
    builder.format = "NetworkX edge list"
    check_link_rows(builder.origin, text)
    entries = []
    for line_number, line in enumerate(map(str.strip, text.split("\n")), start=1):
        if not line or line.startswith("#"):
            continue
        place = f"line {line_number}"
        row = _ROW.fullmatch(line)
        if not row:
            raise builder.error(place, "write a link as `A B {}` or `A B {'weight': 3}`.")
        link = ListedLink(builder.ensure_node(place, row[1]), builder.ensure_node(place, row[2]))
        attributes = {name: value.strip("' ") for name, value in _ATTRIBUTE.findall(row[3])}
        entries.append((place, with_link_attributes(builder, place, link, attributes)))
    for place, link in mark_arcs(builder, entries):
        builder.add_link(place, link)
