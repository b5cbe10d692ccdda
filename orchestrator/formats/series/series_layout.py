"""Decides from its first rows whether delimited text is a series, and what its columns hold."""

import csv
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from enum import Enum
from itertools import islice, pairwise

from orchestrator.formats.column_names import MAX_MATCH_LENGTH, is_blank, parse_heading
from orchestrator.formats.read_options import ReadOptions
from orchestrator.formats.series.pair_labels import is_pair_heading, is_pair_label, without_unit
from orchestrator.formats.series.series_shapes import count_nodes
from orchestrator.formats.series.timestamps import is_count, is_stamp, names_time
from orchestrator.formats.size_limits import MAX_MATRICES, MAX_SERIES_RATES
from orchestrator.formats.source_builder import normalise_name, normalise_width
from orchestrator.formats.tables.csv_table import TOTAL_LABELS, is_comment
from orchestrator.formats.topologies import gml

_DELIMITERS = "\t;| ,"
_MAX_TITLE_ROWS = 20
_SAMPLE_ROWS = 30
_SAMPLE_CHARACTERS = 2**20
_MIN_SAMPLE_LINES = 4
_SAMPLE_CELLS = 40
# Narrower rows of bare numbers are more likely to be a list of links.
_MIN_BARE_COLUMNS = 9
_MIN_UNIX_TIME = 8e8
_LINE = re.compile(r"[^\n]*\n|[^\n]+")
_NUMBER = re.compile(
    r"[-+]?[.,]?\d([\d.,'\u2019]|\s(?=\d{3}))*(?<!,)([eE][-+]?\d+)?( ?[kKMGT]?(bits?|b)?(ps|/s)?)?"
)
_UNIT = re.compile(r"(?i)[(\[]?([kmgt]?(bit/s|b/s|bps|bytes?/s)|[kmgt]bits?|s|min|h|utc)[)\]]?")
_CORNER_HEADINGS = ("", "index", "tm", "matrix")
_PAIR_HEADINGS = ("pair", "od", "odpair", "flow", "odflow")
_DATE_THEN_TIME = re.compile(r"(?i)^(#? ?(?:\d+[-/.]\d+[-/.]\d+|date))\s+(?=\d\d?:\d\d|time\s)")


class SeriesKind(Enum):
    """What one row of a table holds."""

    MATRIX_ROWS = "a matrix to a row"
    PAIR_ROWS = "a pair to a row"
    RATE_ROWS = "a rate to a row"
    BARE = "bare numbers"
    """Rates without labels, where the table's shape decides."""


@dataclass(frozen=True)
class SeriesLayout:
    """Where a table starts, and which of its columns hold what. Columns count from 0."""

    kind: SeriesKind
    rate_columns: Sequence[int]
    time_columns: Sequence[int] = ()
    """One column, or a date and then a time of day."""
    pair_columns: Sequence[int] = ()
    """A source and a target, or one column of labels such as `A->B`."""
    unit_column: int | None = None
    header: list[str] = field(default_factory=list)
    names_pairs: bool = False
    """Whether the header names the pair of each column of rates."""
    delimiter: str = ","
    margin: int = 0
    """The number of empty columns left of the table."""
    first_line: int = 1
    """The line of the first row of rates."""
    titles: Sequence[str] = ()

    @property
    def width(self) -> int:
        unit = () if self.unit_column is None else (self.unit_column,)
        last = max([self.rate_columns[-1], *self.time_columns, *self.pair_columns, *unit])
        return max(len(self.header), last + 1)


def iter_rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the line number and the untrimmed cells of each row that is not empty."""
    lines = (match[0] for match in _LINE.finditer(text))
    if delimiter == " ":
        lines = (_DATE_THEN_TIME.sub(r"\1_", line.strip()).replace("\t", " ") for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    for cells in reader:
        if any(cell.strip() for cell in cells):
            yield reader.line_num, cells


def find_layout(text: str, options: ReadOptions, *, expected: bool) -> SeriesLayout | None:
    """Return the layout of a series, or None if the text does not look like one.

    If a series is `expected`, tables count that could also be a list of links or one matrix.
    """
    if text[:1000].lstrip().startswith(("<", "{", "?")):
        return None
    head = _head(text)
    if gml.recognises(head):
        return None  # With an edge to a line, GML has columns of numbers too.
    if any(head.count(delimiter) > 2 * MAX_SERIES_RATES for delimiter in _DELIMITERS):
        return None  # No series has rows this long, and splitting them would take minutes.
    spaced = None
    for delimiter in _DELIMITERS:
        if delimiter not in head:
            continue
        sample: list[tuple[int, list[str]]] = []
        with suppress(csv.Error):
            sample.extend(islice(iter_rows(head, delimiter), _MAX_TITLE_ROWS + _SAMPLE_ROWS))
        if layout := _find_table(sample, options, expected=expected):
            is_bare = layout.kind is SeriesKind.BARE
            if not (is_bare and not expected and _is_square(text, layout, delimiter)):
                # Times with spaces in them can pass for cells, so a header with commas goes first.
                if delimiter == " " and not layout.header:
                    spaced = replace(layout, delimiter=delimiter)
                elif layout.header or not spaced:
                    return replace(layout, delimiter=delimiter)
    return spaced


def _head(text: str) -> str:
    """Return the first lines of a large text: fewer if they are long, but never part of one."""
    end = text.find("\n", _SAMPLE_CHARACTERS)
    for _ in range(_MIN_SAMPLE_LINES - 1):
        if end >= 0 and text.count("\n", 0, end) < _MIN_SAMPLE_LINES:
            end = text.find("\n", end + 1)
    return text if end < 0 else text[:end]


def is_rate(cell: str) -> bool:
    """Return whether a cell holds a number, perhaps with a unit, or stands for a missing one."""
    return is_blank(cell) or bool(
        _NUMBER.fullmatch(normalise_width(cell[:MAX_MATCH_LENGTH]).strip())
    )


def is_total(cell: str) -> bool:
    return cell.strip().lower().rstrip(":") in TOTAL_LABELS


def _find_table(
    sample: list[tuple[int, list[str]]], options: ReadOptions, *, expected: bool
) -> SeriesLayout | None:
    """Skip the titles and comments, and classify the table below them."""
    rows = [[cell.strip() for cell in cells] for _, cells in sample]
    data = [index for index, row in enumerate(rows) if not is_comment(row)]
    if not data:
        return None
    width = max(_filled_width(rows[index]) for index in data[len(data) // 2 :])
    # Split at its spaces, `1, 2` has cells that end in its real delimiter.
    if width < 2 or rows[data[-1]][0].endswith((",", ";")):
        return None
    for start in data[: _MAX_TITLE_ROWS + 1]:
        first = rows[start]
        is_title = sum(map(bool, first)) <= width / 2 and not _holds_rates(first)
        if is_title:
            continue
        if len(first) > MAX_MATRICES + _SAMPLE_CELLS and is_stamp(first[len(first) // 2]):
            # The reader refuses so many times, so they need not be parsed.
            return SeriesLayout(SeriesKind.PAIR_ROWS, range(2, len(first)))
        if _has_empty_diagonal(first):
            bare = SeriesLayout(SeriesKind.BARE, range(len(first)), first_line=sample[start][0])
            return replace(bare, titles=[" ".join(row) for row in rows[:start]])
        below = [rows[index] for index in data if index > start and not is_total(rows[index][0])]
        margin = min(_count_leading_blanks(row) for row in (first, *below))
        first, *below = (row[margin:] for row in (first, *below))
        # NumPy writes a header as a comment.
        comment = _uncomment(rows[start - 1]) if start and start - 1 not in data else []
        header = [normalise_name(cell) for cell in first[: _filled_width(first)]]
        line, end = sample[start][0], start
        has_units = bool(below) and _holds_units(below[0])
        if has_units:
            header = _with_units(header, below[0])
        body = below[has_units:]
        layout = _headed_layout(header, body, options, expected=expected) if body else None
        if layout:
            line = sample[start + has_units][0] + 1
        if not layout and len(comment) == len(first):
            layout = _headed_layout(comment, [first, *below], options, expected=expected)
            end -= bool(layout)
        layout = layout or _headless_layout([first, *below], options, expected=expected)
        if not layout and (_holds_rates(first) or len(header) == width - margin):
            return None
        if not layout:
            continue
        titles = [" ".join(row).strip() for row in rows[:end]]
        return replace(layout, margin=margin, first_line=line, titles=titles)
    return None


def _filled_width(row: list[str]) -> int:
    return len(row) - _count_leading_blanks(row[::-1])


def _count_leading_blanks(row: list[str]) -> int:
    return next((index for index, cell in enumerate(row) if cell), len(row))


def _holds_rates(row: list[str]) -> bool:
    filled = [cell for cell in row[:_SAMPLE_CELLS] if cell]
    return sum(is_rate(cell) or is_stamp(cell) for cell in filled) > len(filled) / 2


def _has_empty_diagonal(row: list[str]) -> bool:
    """Return whether a row is a matrix whose empty diagonal would look like a margin."""
    size = math.isqrt(len(row))
    diagonal = row[:: size + 1]
    is_full = sum(map(bool, row)) == len(row) - size
    return size > 2 and size**2 == len(row) and is_full and not any(diagonal) and _holds_rates(row)


def _holds_units(row: list[str]) -> bool:
    return any(row) and all(is_blank(cell) or _UNIT.fullmatch(cell) for cell in row)


def _with_units(header: list[str], units: list[str]) -> list[str]:
    """Move a row of units into the header, as in `demand (Gbps)`."""
    units = [unit.strip("()[]") for unit in units] + [""] * len(header)
    return [
        name if is_blank(unit) or unit in name else f"{name} ({unit})"
        for name, unit in zip(header, units, strict=False)
    ]


def _uncomment(row: list[str]) -> list[str]:
    first = row[0].lstrip("#%/ ")
    return [first, *row[1:]] if first else row[1:]


def _is_time(cell: str) -> bool:
    return is_stamp(without_unit(cell)) or is_count(without_unit(cell))


def _column(rows: list[list[str]], index: int) -> list[str]:
    return [row[index] for row in rows if index < len(row) and row[index]]


def _headed_layout(
    header: list[str], rows: list[list[str]], options: ReadOptions, *, expected: bool
) -> SeriesLayout | None:
    # A line of GML names a source and a target too.
    if "[" in header:
        return None
    columns = _named_columns(header, options)
    ends = [columns[end][0] for end in ("source", "target") if end in columns]
    pair_columns = ends if len(ends) == 2 else columns.get("pair", [])[:1]
    time_columns = columns.get("time", [])
    unit_column = columns.get("unit", [None])[0]
    labels = {*pair_columns, *time_columns, unit_column}
    others = [i for i, name in enumerate(header) if name and i not in labels and not is_total(name)]
    # `A` and `B` can head the ends of a link, but among times or numbers they are nodes.
    names_ends = bool(pair_columns) and len(header[pair_columns[0]]) > 1
    if len(header) < 2 or not others or (is_stamp(header[0]) and not names_ends):
        return None
    if pair_columns:
        # Prose can have the words `from` and `to`, but its lines differ in length.
        fitting = sum(_filled_width(row) <= len(header) <= len(row) + 1 for row in rows)
        if not expected and ("capacity" in columns or 2 * fitting <= len(rows)):
            return None
        if time_columns and "demand" in columns:
            rates = columns["demand"][:1]
            has_rates = expected or any(map(is_rate, _column(rows, rates[0])))
            if is_rate(header[rates[0]]) or not has_rates:
                return None
            time_columns = _date_and_time(header, rows, time_columns)
            return SeriesLayout(
                SeriesKind.RATE_ROWS, rates, time_columns, pair_columns, unit_column, header
            )
        times = _times_in_header(header, rows[0], others, expected=expected)
        if not times or "demand" in columns or not names_ends:
            return None
        return SeriesLayout(SeriesKind.PAIR_ROWS, times, (), pair_columns, unit_column, header)

    first_cells = _column(rows, 0)
    # A square matrix has the same names down its first column as along its first row.
    if first_cells and first_cells[0] in header and not _is_number_or_stamp(first_cells[0]):
        return None
    # `2024-01` is like a pair's label too.
    is_wide = 0 in time_columns and is_pair_label(header[others[0]])
    if first_cells and not is_wide and all(map(is_pair_label, first_cells)):
        times = _times_in_header(header, rows[0], others, expected=expected)
        if not times or is_pair_label(header[0]) or _is_number_or_stamp(header[0]):
            return None
        return SeriesLayout(SeriesKind.PAIR_ROWS, times, (), [0], header=header)
    return _wide_layout(header, rows, time_columns, others, expected=expected)


def _is_number_or_stamp(cell: str) -> bool:
    return not is_blank(cell) and (is_rate(cell) or is_stamp(cell))


def _times_in_header(
    header: list[str], row: list[str], columns: list[int], *, expected: bool
) -> list[int]:
    """Return the columns that are headed by times, if there are enough of them."""
    times = []
    for index in columns:
        name = without_unit(header[index])
        prefix = name.rstrip("0123456789")
        # `port1` and `port2` are numbered too.
        if _is_time(name) and (expected or _is_number_or_stamp(name) or names_time(prefix)):
            times.append(index)
    rates = [row[index] for index in times[:_SAMPLE_CELLS] if index < len(row)]
    needed = 1 if expected else max(1, len(columns) / 2)
    return times if len(times) > needed and any(map(is_rate, rates)) else []


def _wide_layout(
    header: list[str],
    rows: list[list[str]],
    time_columns: list[int],
    others: list[int],
    *,
    expected: bool,
) -> SeriesLayout | None:
    """Return the layout of a table with a column for each pair, named or merely numbered."""
    if not time_columns and (header[0].lower() in _CORNER_HEADINGS or is_stamp(rows[0][0])):
        time_columns, others = [0], [index for index in others if index]
    time_columns = _date_and_time(header, rows, time_columns)
    first_rates = [rows[0][index] for index in others[:_SAMPLE_CELLS] if index < len(rows[0])]
    times = [cell for index in time_columns for cell in _column(rows[:1], index)]
    named = [index for index in others if is_pair_label(header[index])]
    names_pairs = len(named) > len(others) / 2 and not _counts_up([header[i] for i in named])
    # Under such a header, the reader of times says what is wrong with them.
    if names_pairs and any(names_time(header[index]) for index in time_columns):
        times = list(filter(_is_time, times))
    if not (others and _holds_rates([*first_rates, *times]) and all(map(_is_time, times))):
        return None
    if names_pairs:
        return SeriesLayout(SeriesKind.MATRIX_ROWS, named, time_columns, (), None, header, True)
    if not _counts_up([header[index] for index in others]):
        return None
    if len(others) < _MIN_BARE_COLUMNS and not expected:
        return None
    # pandas writes an index without a name, for times, pairs and a matrix's sources alike.
    is_timed = is_stamp(rows[0][0]) or any(
        header[index].lower() not in _CORNER_HEADINGS for index in time_columns
    )
    if not is_timed and is_rate(header[others[0]]) and header[others[0]] != "0":
        return None
    kind = SeriesKind.MATRIX_ROWS if is_timed else SeriesKind.BARE
    return SeriesLayout(kind, others, time_columns if is_timed else (), header=header)


def _named_columns(header: list[str], options: ReadOptions) -> dict[str, list[int]]:
    """Return the columns that have each meaning, by the lab's `columns` or else by their names."""
    stated = _stated_columns(header, options)
    columns = {meaning: [index] for meaning, index in stated.items()}
    for index, name in enumerate(header[: 2 * _SAMPLE_CELLS]):
        plain = re.sub(r"[\W_]", "", name.lower())
        heading = parse_heading(name)
        meaning = heading.meaning if heading else None
        if names_time(name) or (plain == "min" and "time" in columns):
            meaning = "time"
        elif is_pair_heading(name) or (plain in _PAIR_HEADINGS and "source" not in columns):
            meaning = "pair"
        if meaning and meaning not in stated and index not in stated.values():
            columns.setdefault(meaning, []).append(index)
    for meaning in ("source", "target", "demand"):
        columns.get(meaning, []).sort(key=lambda index: _rank(header[index]))
    return columns


def _rank(name: str) -> tuple[bool, int]:
    """Order the names that have one meaning. Beside `src`, a column `start` holds times."""
    heading = parse_heading(name)
    return name.lower() in ("start", "end"), heading.rank if heading else 0


def _stated_columns(header: list[str], options: ReadOptions) -> dict[str, int]:
    """Return the index of each column in `traffic.columns` that the table has."""
    indices = {name.casefold(): index for index, name in enumerate(header) if name}
    numbers = {str(index + 1): index for index in range(len(header))}
    known = indices | numbers
    wanted = {meaning: name.casefold() for meaning, name in options.columns.items()}
    return {meaning: known[name] for meaning, name in wanted.items() if name in known}


def _date_and_time(header: list[str], rows: list[list[str]], columns: list[int]) -> list[int]:
    """Of several columns of times, return a date with its time of day, or else the fullest."""
    if len(columns) < 2:
        return columns
    firsts = {index: next(iter(_column(rows, index)), "") for index in columns}
    dates = [i for i in columns if is_stamp(firsts[i]) and not re.match(r"\d\d?:", firsts[i])]
    if not dates:
        return columns[:2]
    if timed := [index for index in dates if ":" in firsts[index]]:
        return timed[:1]
    hours = [i for i in columns if ":" in firsts[i] or header[i].lower().startswith("h")]
    minutes = [i for i in columns if header[i].lower().startswith("min")]
    has_bare_hours = bool(hours) and ":" not in firsts[hours[0]]
    return [dates[0], *hours[:1], *(minutes[:1] if has_bare_hours else ())]


def _counts_up(names: Sequence[str]) -> bool:
    """Return whether the names are like `0, 1, 2` or `V1, V2, V3`, which name no node."""
    matches = [re.fullmatch(r"(\D*)(\d{1,9})", name) for name in names]
    if len(matches) < 2 or not matches[0] or int(matches[0][2]) > 2:
        return False
    return all(a and b and (a[1], int(a[2]) + 1) == (b[1], int(b[2])) for a, b in pairwise(matches))


def _headless_layout(
    rows: list[list[str]], options: ReadOptions, *, expected: bool
) -> SeriesLayout | None:
    first = rows[0]
    width = max(map(_filled_width, rows[:2] if expected else rows))
    stated = _stated_columns([""] * len(first), options)
    if {"time", "source", "target", "demand"} <= stated.keys():
        pair_columns = [stated["source"], stated["target"]]
        layout = SeriesLayout(
            SeriesKind.RATE_ROWS, [stated["demand"]], [stated["time"]], pair_columns
        )
        return replace(layout, unit_column=stated.get("unit"), header=[""] * width)
    if width < 2 or width > len(first):
        return None
    labels = next((i for i, cell in enumerate(first[:4]) if is_rate(cell) and i), width)
    if is_rate(first[0]) and not (width == 4 and labels == 3):
        labels = 0
    if labels == width or not _holds_rates(first[labels:]):
        return None
    rates = range(labels, width)
    stamps = sum(map(is_stamp, first[:labels]))
    is_timed = stamps == 1 or (expected and labels == 3 and is_count(first[0]))
    if width == 4 and is_timed:
        return SeriesLayout(SeriesKind.RATE_ROWS, [3], [0], [1, 2])
    if labels and stamps == labels:
        return SeriesLayout(SeriesKind.MATRIX_ROWS, rates, range(labels))
    if labels == 1 and is_pair_label(first[0]) and (expected or "->" in first[0]):
        return SeriesLayout(SeriesKind.PAIR_ROWS, rates, (), [0])
    if labels == 2 and expected and len(rates) > 1:
        return SeriesLayout(SeriesKind.PAIR_ROWS, rates, (), [0, 1])
    if labels or not (expected or width >= _MIN_BARE_COLUMNS or _is_stacked(rows, width)):
        return None
    if count_nodes(width - 1) and _is_time_index(_column(rows, 0)):
        return SeriesLayout(SeriesKind.MATRIX_ROWS, range(1, width), [0])
    return SeriesLayout(SeriesKind.BARE, rates)


def _is_time_index(cells: list[str]) -> bool:
    """Return whether numbers rise evenly or are Unix times, as no pair's traffic does."""
    try:
        numbers = [float(cell) for cell in cells]
    except ValueError:
        return False
    steps = {round(later - earlier, 6) for earlier, later in pairwise(numbers)}
    if not steps or min(steps) <= 0:
        return False
    return len(steps) == 1 or numbers[0] > _MIN_UNIX_TIME


def _is_stacked(rows: list[list[str]], width: int) -> bool:
    """Return whether the rows are several square matrices with no traffic on their diagonals."""
    diagonal = ("".join(row[index % width :][:1]) for index, row in enumerate(rows))
    is_empty = all(is_blank(cell) or not cell.strip("0.,e+") for cell in diagonal)
    return width > 2 and len(rows) >= 2 * width and is_empty


def _is_square(text: str, layout: SeriesLayout, delimiter: str) -> bool:
    """Return whether bare numbers are one square matrix, which the CSV reader reads."""
    size = len(layout.rate_columns)
    rows = (
        cells
        for line, cells in iter_rows(text, delimiter)
        if line >= layout.first_line and not is_comment(cells) and not is_total(cells[0])
    )
    try:
        count = sum(1 for _ in islice(rows, size + 1))
        return count == size or (count == size - 1 and layout.header[:1] == ["0"])
    except csv.Error:
        return False
