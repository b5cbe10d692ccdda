"""Splits delimited text into the rows of a table, once its layout is known."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum, auto
from itertools import islice

from orchestrator.formats.precheck import check_count
from orchestrator.formats.size_limits import MAX_ELEMENTS
from orchestrator.formats.source_builder import SourceBuilder, normalise_name

TOTAL_LABELS = ("total", "totals", "sum", "grand total")
MAX_CELLS = 2 * MAX_ELEMENTS
MIXED = ", "
"""The delimiter of rows that are split at commas, semicolons and white space alike."""

SPACED = (" ", MIXED)
"""The delimiters that also split a sentence."""

_TO_SPACES = {" ": str.maketrans("\t", " "), MIXED: str.maketrans("\t,;", "   ")}
_COMMENT_MARKS = ("#", "%", "//")
_MAX_FOOTNOTE_CHARACTERS = 4000


class TableKind(Enum):
    """How a table arranges its links or demands."""

    LIST = auto()
    """One link or demand in each row, under a header row."""
    MATRIX = auto()
    """A square matrix, with node names in its first row and column."""
    UNLABELLED_MATRIX = auto()
    HEADERLESS_LIST = auto()


@dataclass(frozen=True)
class CsvRow:
    """The cells of one row, and its line number in the file."""

    line: int
    cells: list[str]

    @property
    def place(self) -> str:
        return f"line {self.line}"


@dataclass(frozen=True)
class TableLayout:
    """What has to be known about a table before its rows can be read."""

    kind: TableKind
    delimiter: str
    title_rows: int = 0
    """The number of non-empty rows above the table."""
    titles: tuple[str, ...] = ()
    """The lines above the table, with its comments. They may give a unit."""


def read_rows(text: str, layout: TableLayout, builder: SourceBuilder) -> list[CsvRow]:
    """Return the table's rows, without titles, comments, empty rows and empty left columns."""
    marks = re.escape(",;" if layout.delimiter == MIXED else layout.delimiter)
    cell_end = r"\s" if layout.delimiter in SPACED else r"\n"
    filled_cell = re.compile(rf'"[^"]*+"|[^\s{marks}][^{cell_end}{marks}]*+')
    check_count(builder.origin, text, filled_cell, MAX_CELLS, "cells")
    rows: list[CsvRow] = []
    cell_count = 0
    reader = iter_rows(text, layout.delimiter)
    try:
        rows_above = [row.cells for row in islice(reader, layout.title_rows)]
        for row in reader:
            is_header = not rows and layout.kind in (TableKind.LIST, TableKind.MATRIX)
            if is_header or not is_comment(row.cells):
                rows.append(row)
            else:
                builder.note_counts["Rows that start with #, % or // were skipped"] += 1
            cell_count += len(row.cells)
            if cell_count > MAX_CELLS:
                problem = f"more than {MAX_CELLS:,} cells. Use a part of the table."
                raise builder.error(row.place, problem)
    except csv.Error as error:
        place = f"after line {rows[-1].line if rows else 0}"
        raise builder.error(place, f"not valid CSV: {error}. Check the quotation marks.") from None

    # Comments, and Excel's `sep=` line, need no note.
    titles = [
        cells for cells in rows_above if not cells[0].lower().startswith((*_COMMENT_MARKS, "sep="))
    ]
    if titles:
        builder.notes.append(f"Rows above the table were skipped ({len(titles)}).")
    if layout.kind is TableKind.LIST and layout.delimiter in (*SPACED, "\t") and rows:
        rows[0] = _without_comment_mark(builder, rows[0], rows[1:])
    empty_columns = min(map(_count_leading_empty_cells, rows), default=0)
    if layout.kind is TableKind.HEADERLESS_LIST:
        return [CsvRow(row.line, trim(row.cells[empty_columns:])) for row in rows]
    if layout.kind is TableKind.UNLABELLED_MATRIX:
        # A delimiter at the end of a row does not add a column.
        return [
            row if any(row.cells[len(rows) :]) else CsvRow(row.line, row.cells[: len(rows)])
            for row in rows
        ]
    if not empty_columns:
        return rows
    return [CsvRow(row.line, row.cells[empty_columns:]) for row in rows]


def _without_comment_mark(builder: SourceBuilder, header: CsvRow, rows: list[CsvRow]) -> CsvRow:
    """Drop the mark of a header such as `# source target`, unless it heads the rows' numbers."""
    mark = header.cells[0]
    if not mark or mark.strip("#%/"):
        return header
    numbers = {row.cells[0] for row in rows if row.cells[0].isdecimal()}
    is_as_wide = any(len(row.cells) >= len(header.cells) for row in rows)
    if mark != "#" or not is_as_wide or len(numbers) < len(rows):
        return CsvRow(header.line, header.cells[1:])
    if not numbers.isdisjoint(cell for row in rows for cell in row.cells[1:2]):
        key = builder.options.key("columns", for_links=True)
        if "source" not in builder.options.columns:
            builder.doubts.append(
                f"The column under # is read as the rows' numbers. If it holds nodes, set {key}."
            )
    return header


def footnotes(text: str, delimiter: str) -> list[str]:
    """Return the comments and the remarks below a table, which may give a unit."""
    found: list[str] = []
    with suppress(csv.Error):
        for line in reversed(text[-_MAX_FOOTNOTE_CHARACTERS:].split("\n")[1:]):
            for row in iter_rows(line, delimiter):
                if sum(map(bool, row.cells)) > 1 and not is_comment(row.cells):
                    return found
                found.append(line)
    return found


def pad_to_header(builder: SourceBuilder, row: CsvRow, header: list[str]) -> list[str]:
    """Return as many of the row's cells as the header has. Any extra cells must be empty."""
    if any(row.cells[len(header) :]):
        raise builder.error(
            row.place,
            "more cells than the first row has. Put quotes round a value that holds the "
            "delimiter, such as a decimal comma.",
        )
    return row.cells[: len(header)] + [""] * (len(header) - len(row.cells))


def iter_rows(text: str, delimiter: str) -> Iterator[CsvRow]:
    """Yield the rows that are not empty, with their cells trimmed and normalised."""
    lines: Iterator[str] = io.StringIO(text)
    if to_spaces := _TO_SPACES.get(delimiter):
        lines = (line.translate(to_spaces).strip() for line in lines)
        delimiter = " "
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    for raw_cells in reader:
        cells = [normalise_name(cell) for cell in raw_cells]
        if any(cells):
            yield CsvRow(reader.line_num, cells)


def _count_leading_empty_cells(row: CsvRow) -> int:
    return next(index for index, cell in enumerate(row.cells) if cell)


def is_comment(cells: list[str]) -> bool:
    return cells[0].startswith(_COMMENT_MARKS)


def trim(cells: list[str]) -> list[str]:
    """Return the cells without the empty ones at the end."""
    return cells[: max((index + 1 for index, cell in enumerate(cells) if cell), default=0)]
