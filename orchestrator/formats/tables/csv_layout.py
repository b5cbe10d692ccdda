"""Finds the table in delimited text: its delimiter, its first row and its kind."""

import csv
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import dropwhile, islice

from orchestrator.formats.column_names import (
    ENDS,
    ColumnHeading,
    is_number,
    is_number_or_blank,
    parse_heading,
)
from orchestrator.formats.source_builder import normalise_name
from orchestrator.formats.tables.csv_headerless import find_headerless
from orchestrator.formats.tables.csv_table import (
    MIXED,
    SPACED,
    CsvRow,
    TableKind,
    TableLayout,
    is_comment,
    iter_rows,
    trim,
)

# In the order in which they are tried.
_DELIMITERS = (",", ";", "\t", "|", " ", MIXED)
_MAX_TITLE_ROWS = 20
# The layout is found from a sample at the start of the file.
_MAX_SAMPLE_CHARACTERS = 2**20
_MAX_SAMPLE_ROWS = 2 * _MAX_TITLE_ROWS + 1
_MAX_SAMPLE_HEADINGS = 200


def find_layout(text: str, columns: Mapping[str, str] | None = None) -> TableLayout | None:
    """Detect the layout from the first rows, or return None if the text is not a table.

    `columns` are those that a lab states, by meaning.
    """
    if len(text) > _MAX_SAMPLE_CHARACTERS:
        text = text[:_MAX_SAMPLE_CHARACTERS].rpartition("\n")[0]
    samples = {delimiter: _sample_rows(text, delimiter) for delimiter in _DELIMITERS}
    cells = {delimiter: [row.cells for row in rows] for delimiter, rows in samples.items()}
    layout = _find_header(cells, columns or {}) or find_headerless(cells, bool(columns))
    if not layout:
        return None
    rows = samples[layout.delimiter][layout.title_rows :]
    is_headed = layout.kind in (TableKind.LIST, TableKind.MATRIX)
    first = next(row for row in rows if is_headed or not is_comment(row.cells))
    return replace(layout, titles=tuple(text.split("\n", first.line)[: first.line - 1]))


def header_cells(text: str, layout: TableLayout) -> list[str]:
    """Return the cells of the table's first row."""
    return next(islice(iter_rows(text, layout.delimiter), layout.title_rows, None)).cells


def _sample_rows(text: str, delimiter: str) -> list[CsvRow]:
    """Return the first rows, up to any CSV syntax error."""
    rows = []
    with suppress(csv.Error):
        for row in islice(iter_rows(text, delimiter), _MAX_SAMPLE_ROWS):
            rows.append(row)
    return rows


def _find_header(
    samples: dict[str, list[list[str]]], columns: Mapping[str, str]
) -> TableLayout | None:
    """Find the header of a list, or else that of a matrix."""
    starts = [
        (delimiter, title_rows, rows[title_rows:])
        for delimiter, rows in samples.items()
        for title_rows in range(min(len(rows), _MAX_TITLE_ROWS + 1))
    ]
    if names := {normalise_name(n).casefold() for n in columns.values() if not n.isdecimal()}:
        for delimiter, title_rows, rows in starts:
            if len(rows[0]) > 1 and names <= {cell.casefold() for cell in rows[0]}:
                return TableLayout(TableKind.LIST, delimiter, title_rows)
    lists = [start for start in starts if _starts_list(start[2]) and not _starts_matrix(start[2])]
    matrix = next((s for s in starts if s[0] != MIXED and _starts_matrix(s[2])), None)
    for delimiter, title_rows, rows in lists:
        if delimiter in SPACED and _is_sentence(rows):
            continue
        if not _has_usual_ends(rows[0]):
            is_inside_matrix = matrix and matrix[0] == delimiter and matrix[1] < title_rows
            if is_inside_matrix or _may_be_link(samples[delimiter], title_rows):
                continue
        return TableLayout(TableKind.LIST, delimiter, title_rows)
    return TableLayout(TableKind.MATRIX, matrix[0], matrix[1]) if matrix else None


def _headings(header: list[str]) -> dict[str, ColumnHeading]:
    """Return the cells that name a column, without those that a better name overrules."""
    known = {cell: h for cell in header[:_MAX_SAMPLE_HEADINGS] if (h := parse_heading(cell))}
    by_rank = sorted(known.values(), key=lambda heading: -heading.rank)
    best_ranks = {heading.meaning: heading.rank for heading in by_rank}
    return {cell: h for cell, h in known.items() if h.rank == best_ranks[h.meaning]}


def _has_usual_ends(header: list[str]) -> bool:
    return {h.meaning for h in _headings(header).values() if not h.rank}.issuperset(ENDS)


def _starts_list(rows: list[list[str]]) -> bool:
    """Return whether the first row names a source and a target column."""
    header = rows[0]
    known = _headings(header)
    # Single letters are not enough: `A,B` is a link, and `,A,B,C` is a matrix's header.
    # `A,B,capacity` is a list's header.
    if all(len(cell) == 1 for cell in known):
        return False
    # `nodes: [A, B]` is YAML.
    if any(cell.count("[") != cell.count("]") for cell in known):
        return False
    # A comment that merely says `from` and `to` has other words as well.
    is_remark = header[0] == "#" and len(known) < len(header) - 1
    return {heading.meaning for heading in known.values()}.issuperset(ENDS) and not is_remark


def _is_sentence(rows: list[list[str]]) -> bool:
    """Return whether the first row is a title such as `Links from east to west`."""
    first, *below = (row for index, row in enumerate(rows) if not (index and is_comment(row)))
    known = _headings(first)
    if len(known) == len(first) or not below:
        return False
    if _starts_list(below) and not any(map(is_number, below[0])):
        return len(_headings(below[0])) / len(below[0]) > len(known) / len(first)
    # In a header, the source and the target stand side by side, or values are named too.
    ends = [index for index, cell in enumerate(first) if cell in known]
    has_only_ends = all(heading.meaning in ENDS for heading in known.values())
    if has_only_ends and ends[-1] - ends[0] >= len(ends):
        return len(below[0]) != len(first) or (ends[0] > 0 and "to" in known)
    # Rows that are delimited otherwise are not below their header, but below a title.
    return len(below[0]) == 1 and len(first) > 2 * len(known)


def _may_be_link(rows: list[list[str]], index: int) -> bool:
    """Return whether a row such as `A,B,10,Gbps` or `router1,router2` is data, not a header."""
    header = rows[index]
    known = _headings(header)
    if any(map(is_number, header)):
        return True
    if any(heading.meaning not in ENDS for heading in known.values()):
        return False
    if all(heading.rank in (0, 2) for heading in known.values()):
        return False
    others = (row for row in rows if row != header)
    is_repeated = not known.keys().isdisjoint(cell for row in others for cell in row)
    is_numbered = any(cell[-1].isdecimal() for cell in known)
    is_below_data = index > 0 and len(trim(rows[index - 1])) == len(trim(header))
    return is_repeated or is_numbered or is_below_data or index == len(rows) - 1


def _starts_matrix(rows: list[list[str]]) -> bool:
    """Return whether the first row holds node names, and the next two each a name and values."""
    if len(rows) < 3:
        return False
    header = rows[0]
    first, second = (list(dropwhile(lambda cell: not cell, row)) for row in rows[1:3])
    column_labels = {cell.casefold() for cell in header if cell}
    row_labels = {first[0].casefold(), second[0].casefold()}
    if first[0] == second[0] or row_labels.isdisjoint(column_labels):
        return False
    # When the nodes are numbered, only the corner cell distinguishes labels from values.
    if all(map(is_number_or_blank, header)) and header[0]:
        return False
    # In a list, a name follows the first name, and the first row has values as the others do.
    if any(len(row) > 1 and not is_number_or_blank(row[1]) for row in (first, second)):
        values = first[1:2] + second[1:2]
        if not any(map(is_number_or_blank, values)) or is_number(header[-1]):
            return False
    values = [cell for cell in first[1:] + second[1:] if cell]
    return sum(map(is_number_or_blank, values)) > len(values) / 2
