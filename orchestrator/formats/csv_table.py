"""Finds the table in delimited text: its delimiter, its first row and its kind."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum, auto
from itertools import dropwhile, islice

from orchestrator.formats.column_names import MAX_MATCH_LENGTH, is_blank, parse_heading
from orchestrator.formats.size_limits import MAX_ELEMENTS
from orchestrator.formats.source_builder import SourceBuilder, normalise_name

TOTAL_LABELS = ("total", "totals", "sum", "grand total")

# Both are in the order in which the delimiters are tried.
_DELIMITERS = ",;\t| "
_HEADERLESS_DELIMITERS = ";\t|, "
_MAX_CELLS = 2 * MAX_ELEMENTS
_MAX_TITLE_ROWS = 20
# The layout is found from a sample at the start of the file.
_MAX_SAMPLE_CHARACTERS = 2**20
_MAX_SAMPLE_ROWS = 2 * _MAX_TITLE_ROWS + 1
_MAX_SAMPLE_HEADINGS = 200
_NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,' ]*([eE][-+]?\d+)?(?i:[kmgt]?(bits?|b)?(ps|/s)?)")
# Punctuation that suggests YAML, JSON, XML or binary data instead of a node's name.
_NOT_A_NAME = re.compile(r"[:{}\[\]<>=\0]|^-")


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


def find_layout(text: str) -> TableLayout | None:
    """Detect the layout from the first rows, or return None if the text is not a table."""
    samples = {delimiter: _sample_rows(text, delimiter) for delimiter in _DELIMITERS}
    header_tests = {TableKind.LIST: _starts_list, TableKind.MATRIX: _starts_matrix}
    for kind, starts_table in header_tests.items():
        for delimiter, rows in samples.items():
            for title_rows in range(min(len(rows), _MAX_TITLE_ROWS + 1)):
                if starts_table(rows[title_rows:]):
                    return TableLayout(kind, delimiter, title_rows)
    for delimiter in _HEADERLESS_DELIMITERS:
        if headerless_kind := _headerless_kind(samples[delimiter], delimiter):
            return TableLayout(headerless_kind, delimiter)
    return None


def read_rows(text: str, layout: TableLayout, builder: SourceBuilder) -> list[CsvRow]:
    """Return the table's rows, without titles, comments, empty rows and empty left columns."""
    rows: list[CsvRow] = []
    cell_count = 0
    reader = _iter_rows(text, layout.delimiter)
    try:
        rows_above = [row.cells for row in islice(reader, layout.title_rows)]
        for row in reader:
            is_header = not rows and layout.kind in (TableKind.LIST, TableKind.MATRIX)
            if is_header or not row.cells[0].startswith("#"):
                rows.append(row)
            else:
                builder.note_counts["Rows that start with # were skipped"] += 1
            cell_count += len(row.cells)
            if cell_count > _MAX_CELLS:
                problem = f"more than {_MAX_CELLS:,} cells. Use a part of the table."
                raise builder.error(row.place, problem)
    except csv.Error as error:
        place = f"after line {rows[-1].line if rows else 0}"
        raise builder.error(place, f"not valid CSV: {error}. Check the quotation marks.") from None

    # Comments, and Excel's `sep=` line, need no note.
    titles = [cells for cells in rows_above if not cells[0].lower().startswith(("#", "sep="))]
    if titles:
        builder.notes.append(f"Rows above the table were skipped ({len(titles)}).")
    empty_columns = min(map(_count_leading_empty_cells, rows), default=0)
    if layout.kind is TableKind.UNLABELLED_MATRIX or not empty_columns:
        return rows
    return [CsvRow(row.line, row.cells[empty_columns:]) for row in rows]


def pad_to_header(builder: SourceBuilder, row: CsvRow, header: list[str]) -> list[str]:
    """Return as many of the row's cells as the header has. Any extra cells must be empty."""
    if any(row.cells[len(header) :]):
        raise builder.error(
            row.place,
            "more cells than the first row has. Put quotes round a value that holds the "
            "delimiter, such as a decimal comma.",
        )
    return row.cells[: len(header)] + [""] * (len(header) - len(row.cells))


def _iter_rows(text: str, delimiter: str) -> Iterator[CsvRow]:
    """Yield the rows that are not empty, with their cells trimmed and normalised."""
    lines = (line.strip() if delimiter == " " else line for line in io.StringIO(text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    for raw_cells in reader:
        cells = [normalise_name(cell) for cell in raw_cells]
        if any(cells):
            yield CsvRow(reader.line_num, cells)


def _count_leading_empty_cells(row: CsvRow) -> int:
    return next(index for index, cell in enumerate(row.cells) if cell)


def _sample_rows(text: str, delimiter: str) -> list[list[str]]:
    """Return the cells of the first rows, up to any CSV syntax error."""
    if len(text) > _MAX_SAMPLE_CHARACTERS:
        text = text[:_MAX_SAMPLE_CHARACTERS].rpartition("\n")[0]
    rows = []
    with suppress(csv.Error):
        for row in islice(_iter_rows(text, delimiter), _MAX_SAMPLE_ROWS):
            rows.append(row.cells)
    return rows


def _starts_list(rows: list[list[str]]) -> bool:
    """Return whether the first row is a header that names a source and a target column."""
    header = rows[0]
    known_cells = []
    meanings = set()
    for cell in header[:_MAX_SAMPLE_HEADINGS]:
        if heading := parse_heading(cell):
            known_cells.append(cell)
            meanings.add(heading.meaning)
    # Single letters are not enough: `A,B` is a link, and `,A,B,C` is a matrix's header.
    # `A,B,capacity` is a list's header.
    if all(len(cell) == 1 for cell in known_cells):
        return False
    # A comment that merely says `from` and `to` has other words as well.
    is_comment = header[0] == "#" and len(known_cells) < len(header) - 1
    return {"source", "target"} <= meanings and not is_comment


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
    if all(map(_is_number_or_blank, header)) and header[0]:
        return False
    values = [cell for cell in first[1:] + second[1:] if cell]
    return sum(map(_is_number_or_blank, values)) > len(values) / 2


def _headerless_kind(sample: list[list[str]], delimiter: str) -> TableKind | None:
    """Return the kind of a table that has no header row, or None if the rows are not a table."""
    rows = [row for row in sample if not row[0].startswith("#")]
    if len(rows) < 2:
        return None
    width = len(rows[0])
    if width < 2 or any(len(row) != width for row in rows):
        return None
    # The sample of a large matrix has fewer rows than columns.
    is_square = len(rows) == width or _MAX_TITLE_ROWS < len(rows) < width
    if is_square and len(rows) > 2 and all(all(map(_is_number_or_blank, row)) for row in rows):
        return TableKind.UNLABELLED_MATRIX
    if any(_NOT_A_NAME.search(cell) for row in rows for cell in row[:2]):
        return None
    # Prose splits at spaces too, but has words where a list has numbers.
    if delimiter == " " and not all(map(_is_number_or_blank, rows[-1][2:])):
        return None
    return TableKind.HEADERLESS_LIST


def _is_number_or_blank(cell: str) -> bool:
    return is_blank(cell) or bool(_NUMBER.fullmatch(cell[:MAX_MATCH_LENGTH]))
