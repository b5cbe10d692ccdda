"""Reads a series from delimited text, once `series_layout` has found what its columns hold."""

import csv
import math
import re
from array import array
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime, timedelta, tzinfo

import numpy as np

from orchestrator.formats.column_names import (
    ColumnHeading,
    is_blank,
    parse_heading,
    parse_rate_and_unit,
    stated_heading,
)
from orchestrator.formats.series.pair_labels import label_unit, parse_pairs, without_unit
from orchestrator.formats.series.series_entries import (
    Floats,
    Indices,
    Pair,
    SeriesEntries,
    check_series_size,
)
from orchestrator.formats.series.series_layout import (
    SeriesKind,
    SeriesLayout,
    is_rate,
    is_total,
    iter_rows,
)
from orchestrator.formats.series.series_shapes import array_entries
from orchestrator.formats.series.timestamps import Times, parse_times, region_in_heading
from orchestrator.formats.source_builder import SourceBuilder, normalise_name, quote, quote_all
from orchestrator.formats.tables.csv_demands import choose_file_unit_bps
from orchestrator.formats.tables.csv_numbers import number_normaliser
from orchestrator.formats.tables.csv_table import footnotes, is_comment
from orchestrator.formats.tables.title_units import apply_title_unit
from orchestrator.model.clock import in_zone, is_dated
from orchestrator.units import rate_unit_bps

_THREE_DECIMALS = re.compile(r"[1-9]\d{0,2}\.\d{3}")


@dataclass
class _Labels:
    """The distinct labels in some columns, and which of them each row has."""

    columns: Sequence[int]
    places: dict[tuple[str, ...], str] = field(default_factory=dict)
    """Where each label first stands."""
    _numbers: dict[tuple[str, ...], int] = field(default_factory=dict)
    _rows: "array[int]" = field(default_factory=lambda: array("q"))

    def add(self, line: int, cells: list[str]) -> None:
        label = tuple(map(cells.__getitem__, self.columns))
        if label not in self._numbers:
            self._numbers[label] = len(self._numbers)
            self.places[label] = f"line {line}"
        self._rows.append(self._numbers[label])

    @property
    def by_row(self) -> Indices:
        return np.array(self._rows, dtype=np.int64)


def parse(text: str, layout: SeriesLayout, builder: SourceBuilder) -> SeriesEntries:
    """Return the table's entries, and set the builder's nodes and unit."""
    builder.format = "table of rates"
    columns = len(layout.rate_columns)
    rows = text.count("\n") - text.count("\n\n") - text.count("\n#") - layout.first_line
    matrices = {SeriesKind.MATRIX_ROWS: rows, SeriesKind.PAIR_ROWS: columns}.get(layout.kind, 0)
    check_series_size(builder.origin, rates=rows * columns, matrices=matrices)
    table = _Table(text, layout, builder)
    grid = table.read_rates()

    def place(index: int) -> str:
        return f"line {table.lines[index // columns]}"

    if layout.kind is SeriesKind.BARE:
        if layout.header:
            builder.notes.append("The first row only numbers the columns, and was skipped.")
        return array_entries(builder, grid, place)
    if layout.kind is SeriesKind.PAIR_ROWS:
        return _pair_row_entries(table, grid, place)
    if layout.kind is SeriesKind.RATE_ROWS:
        pairs, pair_indices = table.read_pairs()
        times, time_indices = table.read_times(pair_indices)
        return SeriesEntries(times, pairs, grid.ravel(), time_indices, pair_indices, place)

    row_times = None
    if layout.time_columns:
        row_times = _take(*table.read_times(np.zeros(len(grid), dtype=np.int64)))
    if not layout.names_pairs:
        return array_entries(builder, grid, place, times=row_times, rows_are_times=True)
    labels = [layout.header[index] for index in layout.rate_columns]
    if repeated := [label for label, count in Counter(labels).items() if count > 1]:
        raise builder.error(table.header_place, f"{quote(repeated[0])} has two columns. Keep one.")
    pairs = parse_pairs(builder, dict.fromkeys(labels, table.header_place))
    _reject_repeated_pairs(table, labels, pairs)
    return SeriesEntries.from_grid(grid, row_times, pairs, place)


def has_several_times(text: str, layout: SeriesLayout) -> bool:
    """Return whether a table with a rate to a row has some pair at more than one time."""
    times: dict[tuple[str, ...], list[str]] = {}
    with suppress(csv.Error):
        for _, cells in _data_rows(text, layout, Counter()):
            cells = _trimmed(cells) + [""] * layout.width
            time = [cells[index] for index in layout.time_columns]
            if times.setdefault(tuple(cells[index] for index in layout.pair_columns), time) != time:
                return True
    return False


def _reject_repeated_pairs(table: "_Table", labels: list[str], pairs: list[Pair]) -> None:
    first_labels: dict[Pair, str] = {}
    for label, pair in zip(labels, pairs, strict=True):
        if (first := first_labels.setdefault(pair, label)) != label:
            problem = f"{quote(first)} and {quote(label)} are the same pair. Keep one."
            raise table.builder.error(table.header_place, problem)


def _pair_row_entries(table: "_Table", grid: Floats, place: Callable[[int], str]) -> SeriesEntries:
    layout = table.layout
    rows, columns = grid.shape
    pairs, pair_indices = table.read_pairs()
    times: Times = [float(column) for column in range(columns)]
    if layout.header:
        labels = [without_unit(layout.header[index]) for index in layout.rate_columns]
        indices = {label: index for index, label in enumerate(dict.fromkeys(labels))}
        distinct = parse_times(table.builder, "", dict.fromkeys(labels, table.header_place))
        by_column = np.array([indices[label] for label in labels])
        times = _take(
            *unfold_repeated_hour(
                table.builder.options.timezone, distinct, by_column, np.zeros_like(by_column)
            )
        )
    time_indices = np.tile(np.arange(columns), rows)
    return SeriesEntries(
        times, pairs, grid.ravel(), time_indices, pair_indices.repeat(columns), place
    )


def _take(times: Times, indices: Indices) -> Times:
    taken: Times = np.array(times, dtype=object)[indices].tolist()
    return taken


def unfold_repeated_hour(
    zone: tzinfo | None, times: Times, indices: Indices, pairs: Indices
) -> tuple[Times, Indices]:
    """Move a pair's second rate for a local time to the hour after the clocks went back."""
    dates = [time for time in times if isinstance(time, datetime)]
    if not (zone and dates and is_dated(dates[0])):
        return times, indices
    later_indices = {}
    for index, time in enumerate(dates.copy()):
        later = in_zone(time.replace(tzinfo=None, fold=1), zone)
        if timedelta() < later - time <= timedelta(hours=2):
            later_indices[index] = len(dates)
            dates.append(later)
    seen = set()
    for row in np.flatnonzero(np.isin(indices, list(later_indices))):
        key = (int(indices[row]), int(pairs[row]))
        if key in seen:
            indices[row] = later_indices[key[0]]
        seen.add(key)
    used, indices = np.unique(indices, return_inverse=True)
    return _take(dates, used), indices


def _data_rows(
    text: str, layout: SeriesLayout, skipped: Counter[str]
) -> Iterator[tuple[int, list[str]]]:
    """Yield the rows of rates, without the margin. `skipped` counts the other rows by kind."""
    header = layout.header
    for line, cells in iter_rows(text, layout.delimiter):
        if line < layout.first_line:
            continue
        if is_comment(cells):
            skipped["Rows that start with #, % or // were skipped"] += 1
            continue
        cells = cells[layout.margin :] or [""]
        if is_total(cells[0]):
            skipped["Rows of totals were skipped"] += 1
        elif any(header) and cells[0] == header[0] and _trimmed(cells)[: len(header)] == header:
            skipped["Repeated header rows were skipped"] += 1
        else:
            yield line, cells


def _trimmed(cells: list[str]) -> list[str]:
    return [cell.strip() for cell in cells]


class _Table:
    """Reads a table's rows as a stream, so that only its numbers are held in memory."""

    def __init__(self, text: str, layout: SeriesLayout, builder: SourceBuilder) -> None:
        self.text = text
        self.layout = layout
        self.builder = builder
        self.header_place = f"line {max(1, layout.first_line - 1)}"
        self.lines = array("q")
        self._times = _Labels(layout.time_columns)
        self._pairs = _Labels(layout.pair_columns)
        self._units = _Labels(() if layout.unit_column is None else (layout.unit_column,))

    def read_rates(self) -> Floats:
        """Return the rates with the table's rows and columns, all in one unit."""
        rates = array("d")
        are_plain = self.builder.options.decimal_mark != ","
        example = ("", "")
        labels = [label for label in (self._times, self._pairs, self._units) if label.columns]
        for line, cells in self._rows(self.builder.note_counts):
            self.lines.append(line)
            for label in labels:
                label.add(line, cells)
            if are_plain:
                texts = [cells[index] for index in self.layout.rate_columns]
                are_plain = _extend_with_plain_numbers(rates, texts)
                example = _decimal_example(example, line, texts)
        if not self.lines:
            raise self.builder.error(self.header_place, "no rates follow. Is the file complete?")
        self._note_unread()
        shape = (len(self.lines), len(self.layout.rate_columns))
        if not are_plain:
            values, units_bps = self._read_spreadsheet_numbers()
            return self._in_one_unit(values.reshape(shape), units_bps.reshape(shape))
        # This refuses, or doubts, a file whose points could all be thousands separators.
        number_normaliser(self.builder, [example], self.layout.delimiter)
        return self._in_one_unit(np.array(rates).reshape(shape), np.zeros((1, 1)))

    def read_pairs(self) -> tuple[list[Pair], Indices]:
        """Return the distinct pairs, and each row's index among them."""
        builder = self.builder
        places = self._pairs.places
        if len(self._pairs.columns) == 1:
            pairs = parse_pairs(builder, {label: place for (label,), place in places.items()})
        else:
            pairs = []
            for (source, target), place in places.items():
                if not (source.strip() and target.strip()):
                    problem = "a source or a target is missing. Add it, or drop the row."
                    raise builder.error(place, problem)
                pairs.append(
                    (builder.ensure_node(place, source), builder.ensure_node(place, target))
                )
        # Labels that differ only in their spaces are one pair.
        indices = {pair: index for index, pair in enumerate(dict.fromkeys(pairs))}
        return list(indices), np.array([indices[pair] for pair in pairs])[self._pairs.by_row]

    def read_times(self, pair_indices: Indices) -> tuple[Times, Indices]:
        """Return the distinct times, and each row's index among them."""
        names = [self.layout.header[i] for i in self._times.columns] if self.layout.header else []
        texts = [_join_time(names, label) for label in self._times.places]
        places: dict[str, str] = {}
        for text, place in zip(texts, self._times.places.values(), strict=True):
            places.setdefault(text, place)
        indices = {text: index for index, text in enumerate(places)}
        heading = "hour" if _is_day_and_hour(names) else " ".join(names)
        times = parse_times(self.builder, heading, places)
        by_row = np.array([indices[text] for text in texts])[self._times.by_row]
        zone = self.builder.options.timezone or region_in_heading(heading)
        return unfold_repeated_hour(zone, times, by_row, pair_indices)

    def _rows(self, skipped: Counter[str]) -> Iterator[tuple[int, list[str]]]:
        width = self.layout.width
        # A row may leave out its last cells only if they are not read.
        needed = max(
            self.layout.rate_columns[-1] + 1, *self._times.columns, *self._pairs.columns, 0
        )
        line = self.layout.first_line
        try:
            for line, cells in _data_rows(self.text, self.layout, skipped):
                if len(cells) < needed or "".join(cells[width:]).strip():
                    raise self.builder.error(
                        f"line {line}",
                        f"this row has {len(cells):,} cells, but the table has {width:,} columns. "
                        "Is the file cut off, or does a value hold the delimiter?",
                    )
                yield line, cells if len(cells) >= width else cells + [""] * width
        except csv.Error as error:
            problem = f"not valid CSV: {error}. Check the quotation marks."
            raise self.builder.error(f"after line {line}", problem) from None

    def _cells(self) -> Iterator[tuple[str, str]]:
        for line, cells in self._rows(Counter()):
            place = f"line {line}"
            for index in self.layout.rate_columns:
                yield place, normalise_name(cells[index])

    def _read_spreadsheet_numbers(self) -> tuple[Floats, Floats]:
        """Return every rate and its own unit or 0, from cells such as `1.250,5` and `10 Gbps`."""
        normalise = number_normaliser(self.builder, self._cells(), self.layout.delimiter)
        values, units_bps = array("d"), array("d")
        heading = ColumnHeading("demand")
        for place, text in self._cells():
            value, unit_bps = math.nan, None
            if not is_blank(text):
                value, unit_bps = parse_rate_and_unit(self.builder, place, heading, normalise(text))
            values.append(value)
            units_bps.append(unit_bps or 0)
        return np.array(values), np.array(units_bps)

    def _in_one_unit(self, rates: Floats, units_bps: Floats) -> Floats:
        """Apply the units of cells, else rows, else columns, else the title."""
        builder, layout = self.builder, self.layout
        if self._units.columns:
            units = [self._unit_bps(place, unit) for (unit,), place in self._units.places.items()]
            by_row = np.array(units)[self._units.by_row, np.newaxis]
            units_bps = np.where(units_bps > 0, units_bps, by_row)
        if layout.header:
            stated_units = [_column_unit(layout.header[index]) for index in layout.rate_columns]
            # The lab can say what one unit such as `GB` means as a rate.
            is_volume = len(set(stated_units)) == 1 and not rate_unit_bps(stated_units[0])
            if is_volume and builder.options.demand_unit_bps:
                stated_units = [""]
            by_column = [self._unit_bps(self.header_place, unit) for unit in stated_units]
            units_bps = np.where(units_bps > 0, units_bps, by_column)
        stated = set(np.unique(np.broadcast_to(units_bps, rates.shape)[rates > 0]).tolist())
        if 0 in stated:
            corner = layout.header[:1] if 0 not in layout.rate_columns else []
            below = footnotes(self.text, layout.delimiter)
            apply_title_unit(builder, [*layout.titles, *corner, *below], "demand")
        unit_bps = choose_file_unit_bps(builder, {unit_bps or None for unit_bps in stated})
        return rates * np.where(units_bps > 0, units_bps / unit_bps, 1) if any(stated) else rates

    def _unit_bps(self, place: str, unit: str) -> float:
        unit = unit.strip()
        unit_bps = rate_unit_bps(unit) if unit else 0.0
        if unit_bps is None:
            problem = f"{quote(unit)} is not a unit of bits per second. Write Mbit/s, Gbps or G"
            raise self.builder.error(place, f"{problem}, or remove it and set `traffic.unit`.")
        return unit_bps

    def _note_unread(self) -> None:
        layout, builder = self.layout, self.builder
        if titles := [
            t for t in layout.titles if not t.lower().startswith(("#", "%", "//", "sep="))
        ]:
            builder.notes.append(f"Rows above the table were skipped ({len(titles)}).")
        read = {
            *layout.rate_columns,
            *layout.time_columns,
            *layout.pair_columns,
            layout.unit_column,
        }
        unread = [index for index, name in enumerate(layout.header) if name and index not in read]
        if not unread:
            return
        _, cells = next(self._rows(Counter()))
        names = quote_all([layout.header[index] for index in unread])
        has_numbers = any(
            cells[i].strip() and is_rate(cells[i]) and not is_total(layout.header[i])
            for i in unread
        )
        note = f"Columns that are not read: {names}."
        if builder.options.columns or not has_numbers:
            builder.notes.append(note)
        elif layout.kind is SeriesKind.RATE_ROWS:
            builder.doubts.append(f"{note} `traffic.columns` chooses the time and the demand.")
        else:
            builder.doubts.append(f"{note} Name them like the others, or remove them.")


def _extend_with_plain_numbers(rates: "array[float]", texts: list[str]) -> bool:
    """Append a row's rates, unless one needs more than `float` to read it."""
    try:
        rates.extend([float(text) for text in texts])
    except ValueError:
        try:
            rates.extend([math.nan if is_blank(text.strip()) else float(text) for text in texts])
        except ValueError:
            return False
    return True


def _decimal_example(example: tuple[str, str], line: int, texts: list[str]) -> tuple[str, str]:
    """Return the place and text of the first number so far that best shows the decimal mark."""
    if example[1] and not _THREE_DECIMALS.fullmatch(example[1]):
        return example
    for number in (text.strip() for text in texts if "." in text):
        if not _THREE_DECIMALS.fullmatch(number):
            return f"line {line}", number
        if not example[1]:
            example = f"line {line}", number
    return example


def _column_unit(name: str) -> str:
    heading = parse_heading(name)
    if heading and heading.meaning == "demand":
        return heading.unit
    return label_unit(name) or stated_heading("demand", name).unit


def _is_day_and_hour(names: list[str]) -> bool:
    return [name.lower().rstrip("s") for name in names] == ["day", "hour"]


def _join_time(names: list[str], label: tuple[str, ...]) -> str:
    """Join a date and its time of day, or count the hours of a numbered day and an hour."""
    parts = [normalise_name(part) for part in label]
    if _is_day_and_hour(names) and all(part.isdecimal() and len(part) < 9 for part in parts):
        return str(24 * int(parts[0]) + int(parts[1]))
    if len(names) > 1 and names[-2].lower().startswith("h") and names[-1].lower().startswith("min"):
        parts[-2:] = [f"{parts[-2]}:{parts[-1]:0>2}"]
    return " ".join(parts)
