"""Finds the table in delimited text: its delimiter, its first row and its shape."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum, auto
from itertools import dropwhile, islice

from orchestrator.formats.column_names import heading_of, is_blank
from orchestrator.formats.size_limits import MAX_ELEMENTS
from orchestrator.formats.source_builder import SourceBuilder, tidy

TOTALS = ("total", "totals", "sum", "grand total")
_DELIMITERS = ",;\t| "
_MOST_TITLE_ROWS = 20
_HEAD_CHARACTERS = 2**20
_NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,' ]*([eE][-+]?\d+)?(?i:[kmgt]?(bits?|b)?(ps|/s)?)")
_NOT_A_NAME = re.compile(r"[:{}\[\]<>=\0]|^-")


class TableKind(Enum):
    COLUMNS = auto()
    SQUARE = auto()
    BARE_SQUARE = auto()
    BARE_COLUMNS = auto()


@dataclass(frozen=True)
class CsvRow:
    line: int
    cells: list[str]

    @property
    def place(self) -> str:
        return f"line {self.line}"


@dataclass(frozen=True)
class TableLayout:
    shape: TableKind
    delimiter: str
    title_rows: int


def find_layout(text: str) -> TableLayout | None:
    heads = {mark: _head(text, mark) for mark in _DELIMITERS}
    for shape, fits in ((TableKind.COLUMNS, _has_headings), (TableKind.SQUARE, _has_labels)):
        for delimiter, rows in heads.items():
            for start in range(min(len(rows), _MOST_TITLE_ROWS + 1)):
                if fits(rows[start:]):
                    return TableLayout(shape, delimiter, start)
    for delimiter in ";\t|, ":
        rows = [row for row in heads[delimiter] if not row[0].startswith("#")]
        if len(rows) < 2 or len(rows[0]) < 2 or any(len(row) != len(rows[0]) for row in rows):
            continue
        # Only the head of a long file is at hand, so a wide one has fewer rows than columns.
        is_square = len(rows) == len(rows[0]) or _MOST_TITLE_ROWS < len(rows) < len(rows[0])
        if is_square and len(rows) > 2 and all(_is_value(cell) for row in rows for cell in row):
            return TableLayout(TableKind.BARE_SQUARE, delimiter, 0)
        names_only = not any(_NOT_A_NAME.search(cell) for row in rows for cell in row[:2])
        if names_only and (delimiter != " " or all(map(_is_value, rows[-1][2:]))):
            return TableLayout(TableKind.BARE_COLUMNS, delimiter, 0)
    return None


def read_rows(text: str, layout: TableLayout, draft: SourceBuilder) -> list[CsvRow]:
    """The table's rows, without titles, comments, empty rows and empty columns at the left."""
    rows: list[CsvRow] = []
    cells = 0
    reader = _rows(text, layout.delimiter)
    try:
        titles = [row.cells for row in islice(reader, layout.title_rows)]
        for row in reader:
            is_heading = not rows and layout.shape in (TableKind.COLUMNS, TableKind.SQUARE)
            if is_heading or not row.cells[0].startswith("#"):
                rows.append(row)
            else:
                draft.oddities["Rows that start with # were skipped"] += 1
            if (cells := cells + len(row.cells)) > 2 * MAX_ELEMENTS:
                limit = f"{2 * MAX_ELEMENTS:,} cells"
                raise draft.error(row.place, f"more than {limit}. Use a part of the table.")
    except csv.Error as error:
        place = f"after line {rows[-1].line if rows else 0}"
        raise draft.error(place, f"not valid CSV: {error}. Check the quotation marks.") from None
    if titles := [title for title in titles if not title[0].lower().startswith(("#", "sep="))]:
        draft.notes.append(f"Rows above the table were skipped ({len(titles)}).")
    margin = min((next(i for i, c in enumerate(row.cells) if c) for row in rows), default=0)
    if layout.shape is TableKind.BARE_SQUARE or not margin:
        return rows
    return [CsvRow(row.line, row.cells[margin:]) for row in rows]


def padded(draft: SourceBuilder, row: CsvRow, header: list[str]) -> list[str]:
    if any(row.cells[len(header) :]):
        raise draft.error(
            row.place,
            "more cells than the first row has. Put quotes round a value that holds the "
            "delimiter, such as a decimal comma.",
        )
    return row.cells[: len(header)] + [""] * (len(header) - len(row.cells))


def _rows(text: str, delimiter: str) -> Iterator[CsvRow]:
    lines = (line.strip() if delimiter == " " else line for line in io.StringIO(text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    for cells in reader:
        if any(cells := [tidy(cell) for cell in cells]):
            yield CsvRow(reader.line_num, cells)


def _head(text: str, delimiter: str) -> list[list[str]]:
    if len(text) > _HEAD_CHARACTERS:
        text = text[:_HEAD_CHARACTERS].rpartition("\n")[0]
    rows = []
    with suppress(csv.Error):
        for row in islice(_rows(text, delimiter), 2 * _MOST_TITLE_ROWS + 1):
            rows.append(row.cells)
    return rows


def _has_headings(rows: list[list[str]]) -> bool:
    named = [(cell, heading) for cell in rows[0][:200] if (heading := heading_of(cell))]
    meanings = {heading.meaning for _, heading in named}
    # `A,B` is a link, and `,A,B,C` heads a matrix. `A,B,capacity` heads a list.
    if all(len(cell) == 1 for cell, _ in named):
        return False
    # A title or a comment that merely says `from` and `to` has other words as well.
    is_prose = rows[0][0] == "#" and len(named) < len(rows[0]) - 1
    return {"source", "target"} <= meanings and not is_prose


def _has_labels(rows: list[list[str]]) -> bool:
    if len(rows) < 3:
        return False
    header = {cell.casefold() for cell in rows[0] if cell}
    first, second = (list(dropwhile(lambda cell: not cell, row)) for row in rows[1:3])
    if first[0] == second[0] or not {first[0].casefold(), second[0].casefold()} & header:
        return False
    # With numbers for names, only the corner tells the labels from the values.
    if all(map(_is_value, rows[0])) and rows[0][0]:
        return False
    values = [cell for cell in first[1:] + second[1:] if cell]
    return 2 * sum(map(_is_value, values)) > len(values)


def _is_value(cell: str) -> bool:
    return is_blank(cell) or bool(_NUMBER.fullmatch(cell[:80]))
