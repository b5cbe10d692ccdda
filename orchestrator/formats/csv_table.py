"""Finds the table in delimited text: its delimiter, its first row and its kind."""

import csv
import io
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import Enum, auto
from itertools import dropwhile, islice

from orchestrator.formats.column_names import (
    ENDS,
    is_blank,
    is_number,
    is_number_or_blank,
    parse_heading,
)
from orchestrator.formats.size_limits import MAX_ELEMENTS
from orchestrator.formats.source_builder import SourceBuilder, normalise_name

TOTAL_LABELS = ("total", "totals", "sum", "grand total")
MAX_CELLS = 2 * MAX_ELEMENTS
MIXED = ", "
"""The delimiter of rows that are split at commas, semicolons and white space alike."""

# Both are in the order in which the delimiters are tried.
_DELIMITERS = (",", ";", "\t", "|", " ", MIXED)
_HEADERLESS_DELIMITERS = (";", "\t", "|", ",", " ", MIXED)
_TO_SPACES = {" ": str.maketrans("\t", " "), MIXED: str.maketrans("\t,;", "   ")}
_MAX_TITLE_ROWS = 20
_MAX_HEADERLESS_TITLE_ROWS = 5
# The layout is found from a sample at the start of the file.
_MAX_SAMPLE_CHARACTERS = 2**20
_MAX_SAMPLE_ROWS = 2 * _MAX_TITLE_ROWS + 1
_MAX_SAMPLE_HEADINGS = 200
_COMMENT_MARKS = ("#", "%", "//")
# Punctuation that suggests YAML, JSON, XML or binary data instead of a node's name.
_NOT_A_NAME = re.compile(r"[{}\[\]<>=\0]|^-|:(?!\w)")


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


def find_layout(text: str, columns: Mapping[str, str] | None = None) -> TableLayout | None:
    """Detect the layout from the first rows, or return None if the text is not a table.

    `columns` are those that a lab states, by meaning.
    """
    if len(text) > _MAX_SAMPLE_CHARACTERS:
        text = text[:_MAX_SAMPLE_CHARACTERS].rpartition("\n")[0]
    samples = {delimiter: _sample_rows(text, delimiter) for delimiter in _DELIMITERS}
    cells = {delimiter: [row.cells for row in rows] for delimiter, rows in samples.items()}
    layout = _find_header(cells, columns or {}) or _find_headerless(cells, bool(columns))
    if not layout:
        return None
    rows = samples[layout.delimiter][layout.title_rows :]
    is_headed = layout.kind in (TableKind.LIST, TableKind.MATRIX)
    first = next(row for row in rows if is_headed or not _is_comment(row.cells))
    return replace(layout, titles=tuple(text.split("\n", first.line)[: first.line - 1]))


def header_cells(text: str, layout: TableLayout) -> list[str]:
    """Return the cells of the table's first row."""
    return next(islice(_iter_rows(text, layout.delimiter), layout.title_rows, None)).cells


def read_rows(text: str, layout: TableLayout, builder: SourceBuilder) -> list[CsvRow]:
    """Return the table's rows, without titles, comments, empty rows and empty left columns."""
    rows: list[CsvRow] = []
    cell_count = 0
    reader = _iter_rows(text, layout.delimiter)
    try:
        rows_above = [row.cells for row in islice(reader, layout.title_rows)]
        for row in reader:
            is_header = not rows and layout.kind in (TableKind.LIST, TableKind.MATRIX)
            if is_header or not _is_comment(row.cells):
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
    empty_columns = min(map(_count_leading_empty_cells, rows), default=0)
    if layout.kind is TableKind.HEADERLESS_LIST:
        return [CsvRow(row.line, _trim(row.cells[empty_columns:])) for row in rows]
    if layout.kind is TableKind.UNLABELLED_MATRIX:
        # A delimiter at the end of a row does not add a column.
        return [
            row if any(row.cells[len(rows) :]) else CsvRow(row.line, row.cells[: len(rows)])
            for row in rows
        ]
    if not empty_columns:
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


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith(_COMMENT_MARKS)


def _trim(cells: list[str]) -> list[str]:
    """Return the cells without the empty ones at the end."""
    return cells[: max((index + 1 for index, cell in enumerate(cells) if cell), default=0)]


def _sample_rows(text: str, delimiter: str) -> list[CsvRow]:
    """Return the first rows, up to any CSV syntax error."""
    rows = []
    with suppress(csv.Error):
        for row in islice(_iter_rows(text, delimiter), _MAX_SAMPLE_ROWS):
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
    # A title can name a source and a target too, but the rows below it do not fit it.
    lists = [start for start in starts if _starts_list(start[2]) and not _starts_matrix(start[2])]
    if lists:
        delimiter, title_rows, _ = next((s for s in lists if _fits_header(s[2])), lists[0])
        return TableLayout(TableKind.LIST, delimiter, title_rows)
    for delimiter, title_rows, rows in starts:
        if delimiter != MIXED and _starts_matrix(rows):
            return TableLayout(TableKind.MATRIX, delimiter, title_rows)
    return None


def _starts_list(rows: list[list[str]]) -> bool:
    """Return whether the first row is a header that names a source and a target column."""
    header = rows[0]
    known = {cell: h for cell in header[:_MAX_SAMPLE_HEADINGS] if (h := parse_heading(cell))}
    meanings = {heading.meaning for heading in known.values()}
    # Single letters are not enough: `A,B` is a link, and `,A,B,C` is a matrix's header.
    # `A,B,capacity` is a list's header.
    if all(len(cell) == 1 for cell in known) or not meanings.issuperset(ENDS):
        return False
    # `A,B,10,Gbps` is a link.
    has_usual_ends = {h.meaning for h in known.values() if not h.rank}.issuperset(ENDS)
    if not has_usual_ends and any(map(is_number, header)):
        return False
    # `router1,router2` and `local,remote` may be a link too.
    if not has_usual_ends and meanings == set(ENDS):
        ends_as_values = not known.keys().isdisjoint(cell for row in rows[1:] for cell in row)
        is_numbered = any(cell[-1].isdecimal() and "node" not in cell.lower() for cell in known)
        if ends_as_values or is_numbered:
            return False
    # A comment that merely says `from` and `to` has other words as well.
    return header[0] != "#" or len(known) >= len(header) - 1


def _fits_header(rows: list[list[str]]) -> bool:
    """Return whether the row below a header is data of about its width."""
    below = next((row for row in rows[1:] if not _is_comment(row)), None)
    return bool(below and len(_trim(below)) > 1 and not _starts_list([below]))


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


def _find_headerless(samples: dict[str, list[list[str]]], is_stated: bool) -> TableLayout | None:
    """Find a table without a header, and the delimiter that explains its rows best."""
    scores: dict[TableLayout, tuple[bool, bool, int]] = {}
    for delimiter in _HEADERLESS_DELIMITERS:
        numbered = [(n, row) for n, row in enumerate(samples[delimiter]) if not _is_comment(row)]
        for skipped in range(min(_MAX_HEADERLESS_TITLE_ROWS + 1, len(numbered) - 1)):
            titles = [_trim(row) for _, row in numbered[:skipped]]
            rows = [row for _, row in numbered[skipped:]]
            title_rows = numbered[skipped][0] if skipped else 0
            if _is_matrix(rows) and all(
                len(title) < len(rows) or not is_number(title[0]) for title in titles
            ):
                return TableLayout(TableKind.UNLABELLED_MATRIX, delimiter, title_rows)
            margin = min(next(i for i, cell in enumerate(row) if cell) for row in rows)
            rows = [_trim(row[margin:]) for row in rows]
            if _is_list(rows, delimiter, is_stated) and _are_titles(titles, rows):
                sources, targets = ({row[index] for row in rows} for index in (0, 1))
                has_values = all(is_number_or_blank(cell) for row in rows for cell in row[2:])
                layout = TableLayout(TableKind.HEADERLESS_LIST, delimiter, title_rows)
                # The right delimiter finds the same nodes at both ends of the links.
                scores[layout] = (has_values, bool(sources & targets), -skipped)
                break
    return max(scores, key=scores.__getitem__, default=None)


def _is_matrix(rows: list[list[str]]) -> bool:
    """Return whether the rows are a square of numbers, perhaps below the names of its columns."""
    width = len(rows[0])
    if len(rows) < 3 or any(len(row) != width for row in rows):
        return False
    if len(rows) == width - 1 and not any(row[-1] for row in rows):
        width -= 1
    # The sample of a large matrix has fewer rows than columns.
    is_large = _MAX_TITLE_ROWS < len(rows) < width
    if not all(is_number_or_blank(cell) for row in rows[1:] for cell in row):
        return False
    if (len(rows) == width or is_large) and all(map(is_number_or_blank, rows[0])):
        return True
    is_header = len(set(rows[0])) == width and (
        not any(map(is_number_or_blank, rows[0])) or rows[0] == [str(n) for n in range(width)]
    )
    if not (is_header and width > 2 and (len(rows) == width + 1 or is_large)):
        return False
    diagonal = (row[index] for index, row in enumerate(rows[1:]))
    return all(is_blank(cell) or not cell.strip("0.,") for cell in diagonal)


def _is_list(rows: list[list[str]], delimiter: str, is_stated: bool) -> bool:
    """Return whether each row is two names, and perhaps values."""
    if any(
        len(row) < 2 or _NOT_A_NAME.search(row[0]) or _NOT_A_NAME.search(row[1]) for row in rows
    ):
        return False
    is_even = len(set(map(len, rows))) == 1
    if is_even and (is_stated or delimiter not in _TO_SPACES):
        return True
    # Prose splits at spaces too, but has words where a list has numbers. So has a header.
    body = rows[1:] if is_even else rows
    if not all(is_number_or_blank(cell) for row in body for cell in row[2:]):
        return False
    if is_even:
        return True
    # A first row of two numbers above wider rows counts the nodes and the links.
    has_counts = "".join(rows[0]).isdecimal() and len(rows[0]) < min(map(len, rows[1:]))
    return not has_counts and not {row[0] for row in rows}.isdisjoint(row[1] for row in rows)


def _are_titles(titles: list[list[str]], rows: list[list[str]]) -> bool:
    """Return whether the rows above a list are not links: sentences, or the list's counts."""
    if not titles:
        return True
    names = {cell for row in rows for cell in row[:2]}
    is_connected = len(names) < 2 * len(rows)
    return is_connected and all(
        names.isdisjoint(title[:2]) or (len(title) < len(rows[0]) and "".join(title).isdecimal())
        for title in titles
    )
