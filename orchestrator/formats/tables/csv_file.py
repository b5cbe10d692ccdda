"""Reads delimited text as a list of links, a list of demands, or a square matrix."""

from dataclasses import replace

from orchestrator.errors import InputError
from orchestrator.formats.source_builder import SourceBuilder
from orchestrator.formats.tables.csv_layout import find_layout
from orchestrator.formats.tables.csv_lists import parse_list
from orchestrator.formats.tables.csv_matrix import parse_matrix
from orchestrator.formats.tables.csv_table import CsvRow, TableKind, footnotes, read_rows


def recognises(text: str) -> bool:
    """Return whether the text holds a table of links or demands."""
    return find_layout(text) is not None


def parse(text: str, builder: SourceBuilder) -> None:
    """Add the table's nodes, and its links or demands, to the builder."""
    layout = find_layout(text, builder.options.columns)
    rows = read_rows(text, layout, builder) if layout else []
    if not (layout and rows):
        key = builder.options.key("columns", for_links=True)
        raise InputError(f"{builder.origin}: no table has the columns in {key}. Check their names.")
    layout = replace(layout, titles=(*layout.titles, *footnotes(text, layout.delimiter)))
    if layout.kind is TableKind.UNLABELLED_MATRIX and _is_short_list(builder, rows):
        layout = replace(layout, kind=TableKind.HEADERLESS_LIST)
    if layout.kind in (TableKind.LIST, TableKind.HEADERLESS_LIST):
        parse_list(builder, layout, rows)
    else:
        parse_matrix(builder, layout, rows)


def _is_short_list(builder: SourceBuilder, rows: list[CsvRow]) -> bool:
    """Return whether a square of numbers is a list that happens to be as long as it is wide."""
    if "source" in builder.options.columns:
        return True
    is_pairs = all(len(row.cells) > 1 and row.cells[0] != row.cells[1] for row in rows)
    has_diagonal = any(
        cell.strip("0.") for index, row in enumerate(rows) for cell in row.cells[index : index + 1]
    )
    return builder.options.section == "topology" and is_pairs and has_diagonal
