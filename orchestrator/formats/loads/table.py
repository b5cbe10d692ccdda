"""Reads link loads from a table: long or wide, of rates or of octet counters."""

import csv
import math
from array import array
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from orchestrator.errors import InputError
from orchestrator.formats.column_names import is_blank, is_number, split_unit
from orchestrator.formats.compression import HEAD_BYTES, decompress, read_head
from orchestrator.formats.loads import headings, polls
from orchestrator.formats.loads.headings import Header, ValueColumn
from orchestrator.formats.loads.history import (
    DEFAULT_INTERVAL_S,
    LoadHistory,
    Meter,
    check_history_size,
)
from orchestrator.formats.read_options import ReadOptions
from orchestrator.formats.series.pair_labels import parse_pairs
from orchestrator.formats.series.series_entries import Floats
from orchestrator.formats.series.series_layout import is_total, iter_rows
from orchestrator.formats.series.series_table import unfold_repeated_hour
from orchestrator.formats.series.timestamps import parse_times, region_in_heading
from orchestrator.formats.source_builder import SourceBuilder, normalise_name, quote, quote_all
from orchestrator.formats.tables import workbook
from orchestrator.formats.tables.csv_numbers import number_normaliser
from orchestrator.formats.tables.csv_table import is_comment
from orchestrator.formats.tables.title_units import apply_title_unit
from orchestrator.formats.text_file import decode_text, read_bytes
from orchestrator.model.clock import NO_DATE, in_zone
from orchestrator.units import format_interval, format_rate, pluralise, rate_unit_bps

Values = Literal["rates", "counters", "counters32"]

_VALUES_KEY = "`traffic.loads.values`"
_BITS_PER_OCTET = 8
# A counter falls only at a reset, and a rate about every other time.
_MAX_COUNTER_FALLS = 1 / 3
_MIN_RISES_OF_A_COUNTER = 10
# No link carries a million Mbit/s, and nearly every one a million bit/s.
_MIN_PEAK_IN_BPS = 1e6
_INTERVAL_TOLERANCE = 0.1


@dataclass
class _Readings:
    """One item in each array for each cell that holds a load."""

    meters: dict[Meter, int] = field(default_factory=dict)
    time_places: dict[str, str] = field(default_factory=dict)
    meter_indices: "array[int]" = field(default_factory=lambda: array("q"))
    time_indices: "array[int]" = field(default_factory=lambda: array("q"))
    lines: "array[int]" = field(default_factory=lambda: array("q"))
    values: "array[float]" = field(default_factory=lambda: array("d"))
    units_bps: "array[float]" = field(default_factory=lambda: array("d"))
    """0 where the file gives no unit."""


class _Polls(NamedTuple):
    """One meter's values in order of time, with one value for each time."""

    times_s: Floats
    values: Floats


def names_interfaces(path: Path) -> bool:
    """Return whether the file is a table of loads by router and interface, which no matrix is."""
    try:
        head = read_head(path) if path.is_file() else b""
    except (InputError, OSError):
        return False
    header = headings.find_header(head.decode("utf-8-sig", errors="replace"), {})
    return bool(header and header.labels.keys() & {"interface", "target"} == {"interface"})


def read_load_table(
    path: Path,
    nodes: Sequence[str],
    options: ReadOptions,
    columns: Mapping[str, str],
    values: Values | None,
) -> LoadHistory:
    """Read a table. `columns` and `values` are what the lab says about it."""
    builder = SourceBuilder(str(path), nodes, options, is_matrix=True)
    text, header = _find_table(path, builder, columns)
    table = _LoadTable(text, header, builder)
    readings = table.read()
    start, times_s = _read_times(builder, header, readings)
    numbers, units_bps = np.array(readings.values), np.array(readings.units_bps)
    series = _by_meter(builder, readings, times_s, numbers * np.where(units_bps, units_bps, 1))
    values = values or _choose_values(builder, series, table.names_counters, bool(units_bps.any()))
    if values == "rates" and not units_bps.all():
        unit_bps = _bare_unit_bps(builder, header, numbers[units_bps == 0].max())
        rates_bps = numbers * np.where(units_bps, units_bps, unit_bps)
        series = _by_meter(builder, readings, times_s, rates_bps)
    elif values != "rates":
        _note_resets(builder, list(readings.meters), series, values)

    steps_s = [_usual_step_s(one.times_s) for one in series]
    interval_s, polled_s = _choose_interval(builder, [step for step in steps_s if step], values)
    spans = [
        polls.rate_spans(*one, step_s or polled_s)
        if values == "rates"
        else polls.counter_spans(*one, max(step_s, polled_s), wraps=values == "counters32")
        for one, step_s in zip(series, steps_s, strict=True)
    ]
    end_s = max((one.ends_s[-1] for one in spans if len(one.rates)), default=0)
    count = max(1, math.floor(end_s / interval_s + 0.5))
    check_history_size(builder.origin, len(spans), count)
    edges_s = np.arange(count + 1, dtype=np.float64) * interval_s
    rates = np.array([polls.mean_rates(one, edges_s) for one in spans])
    return LoadHistory(
        origin=builder.origin,
        times=[in_zone(start + timedelta(seconds=s), options.timezone) for s in edges_s[:-1]],
        interval_s=interval_s,
        meters=list(readings.meters),
        rates_bps=rates if values == "rates" else rates * _BITS_PER_OCTET,
        notes=list(dict.fromkeys(builder.notes)),
        doubts=builder.doubts,
    )


def _find_table(
    path: Path, builder: SourceBuilder, columns: Mapping[str, str]
) -> tuple[str, Header]:
    content = decompress(read_bytes(path), builder.origin)
    if workbook.is_workbook(content[:HEAD_BYTES]):
        sheets = workbook.read_sheets(content, builder)
    else:
        text, builder.notes = decode_text(content, builder.origin)
        sheets = {"": text}
    found = {name: h for name, text in sheets.items() if (h := headings.find_header(text, columns))}
    if not found:
        wanted = f"with {quote_all(columns.values())} " if columns else ""
        raise InputError(
            f"{builder.origin}: no header {wanted}names a time, a link and a load. Write one such "
            "as `time,router,interface,in,out`, `time,source,target,load` or `time,A->B,B->A`, "
            "or name the columns in `traffic.loads.columns`."
        )
    name, *rivals = found
    if rivals:
        builder.doubts.append(
            f"The sheet {quote(name)} is read, and not {quote_all(rivals)}. "
            "Set `traffic.sheet` to choose."
        )
    return sheets[name], found[name]


class _LoadTable:
    """Reads the rows as a stream, so that only their numbers are held in memory."""

    def __init__(self, text: str, header: Header, builder: SourceBuilder) -> None:
        self._text, self._header, self._builder = text, header, builder
        self._place = f"line {header.line}"
        self._labelled: dict[str, tuple[Meter, ValueColumn]] = {}
        self.names_counters = False

    def read(self) -> _Readings:
        header, builder = self._header, self._builder
        self._check_columns()
        numbers = (
            (f"line {line}", " ".join(cells[column.index_in_row].split()))
            for line, cells in self._rows()
            for column in header.values
        )
        normalise = number_normaliser(builder, numbers, header.delimiter)
        readings = _Readings()
        times: dict[str, int] = {}
        columns: dict[tuple[object, ...], tuple[int, float]] = {}
        for line, cells in self._rows():
            place = f"line {line}"
            labels = [cells[index] for index in header.labels.values()]
            time = normalise_name(" ".join(cells[index] for index in header.times))
            for column in header.values:
                text = " ".join(cells[column.index_in_row].split())
                if is_blank(text):
                    continue
                key = (column.index_in_row if header.times else 0, *labels)
                if key not in columns:
                    meter, unit_bps = self._meter(place, column, cells)
                    columns[key] = readings.meters.setdefault(meter, len(readings.meters)), unit_bps
                stamp = time if header.times else header.cells[column.index_in_row]
                if stamp not in times:
                    times[stamp] = len(times)
                    readings.time_places[stamp] = place if header.times else self._place
                meter_index, unit_bps = columns[key]
                if not (text.isdecimal() and text.isascii() and len(text) <= 20):
                    number, unit = split_unit(normalise(text))
                    value = builder.parse_number(place, number, "load")
                    unit_bps = self._unit_bps(place, unit) or unit_bps
                else:
                    value = float(text)  # A 64-bit counter may be above any rate.
                readings.meter_indices.append(meter_index)
                readings.time_indices.append(times[stamp])
                readings.lines.append(line)
                readings.values.append(value)
                readings.units_bps.append(unit_bps)
        if not readings.values:
            raise builder.error(self._place, "no loads follow. Is the file complete?")
        return readings

    def _check_columns(self) -> None:
        header, builder = self._header, self._builder
        if header.times and header.labels:
            for is_in in (True, False):
                rivals = [c for c in header.values if bool(c.is_in) == is_in]
                if len(rivals) > 1:
                    names = quote_all([header.cells[column.index_in_row] for column in rivals])
                    problem = f"{names} could each be the load. Choose in `traffic.loads.columns`."
                    raise builder.error(self._place, problem)
        read = {*header.times, *header.labels.values(), *(c.index_in_row for c in header.values)}
        _, first = next(self._rows(), (0, header.cells))
        unread = [i for i, name in enumerate(header.cells) if name and i not in read]
        if unread:
            has_numbers = any(is_number(first[index].strip()) for index in unread)
            (builder.doubts if has_numbers else builder.notes).append(
                f"Columns that are not read: {quote_all([header.cells[i] for i in unread])}."
            )

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        header = self._header
        width = len(header.cells)
        needed = 1 + max(*header.times, *header.labels.values(), header.values[-1].index_in_row)
        line = header.line
        try:
            for line, cells in iter_rows(self._text, header.delimiter):
                if line <= header.line or is_comment(cells):
                    continue
                filled = [cell.strip() for cell in cells if cell.strip()]
                if is_total(filled[0]) or [cell.strip() for cell in cells] == header.cells:
                    continue
                if len(filled) == 1 and " " in filled[0] and filled[0][0].isalpha():
                    self._builder.notes.append("Remarks between or below the rows were skipped.")
                    continue
                if len(cells) < needed or "".join(cells[width:]).strip():
                    raise self._builder.error(
                        f"line {line}",
                        f"this row has {len(cells):,} cells, but the table has {width:,} columns. "
                        "Is the file cut off, or does a value hold the delimiter?",
                    )
                yield line, cells + [""] * (width - len(cells))
        except csv.Error as error:
            problem = f"not valid CSV: {error}. Check the quotation marks."
            raise self._builder.error(f"after line {line}", problem) from None

    def _meter(self, place: str, column: ValueColumn, cells: list[str]) -> tuple[Meter, float]:
        """Return what a cell measures, and the unit that its row or column gives, or 0."""
        header, builder = self._header, self._builder
        labels = {meaning: normalise_name(cells[index]) for meaning, index in header.labels.items()}
        if "router" in labels and "link" not in labels:
            meter = Meter(labels["router"], labels.get("interface", ""), labels.get("target", ""))
            if not (meter.router and (meter.interface or meter.neighbor)):
                problem = "a router, or its interface or neighbour, is missing. Add it."
                raise builder.error(place, problem)
            named = column
        elif labels:
            meter, named = self._parse_label(place, labels["link"])
        else:
            meter, named = self._parse_label(self._place, header.cells[column.index_in_row])
        is_in = meter.is_in if column.is_in is None else column.is_in
        if "direction" in labels and column.is_in is None:
            stated = headings.direction_is_in(labels["direction"])
            if stated is None:
                problem = f"the direction must be in or out, not {quote(labels['direction'])}."
                raise builder.error(place, problem)
            is_in = stated
        elif meter.interface and not meter.neighbor and column.is_in is named.is_in is None:
            builder.notes.append("Loads that name no direction are read as outgoing.")
        self.names_counters |= column.names_counter or named.names_counter
        unit_bps = self._unit_bps(place, labels.get("unit", ""))
        return meter._replace(is_in=is_in), unit_bps or column.unit_bps or named.unit_bps or 0.0

    def _parse_label(self, place: str, label: str) -> tuple[Meter, ValueColumn]:
        if label not in self._labelled:
            if split := headings.split_label(label, self._builder.network_nodes):
                meter, rest = split
            else:
                ((source, target),) = parse_pairs(self._builder, {label: place})
                meter, rest = Meter(source, "", target), label.rpartition(target)[2]
            self._labelled[label] = meter, headings.value_column(0, rest)
        return self._labelled[label]

    def _unit_bps(self, place: str, unit: str) -> float:
        unit_bps = (rate_unit_bps(unit) or headings.named_unit_bps(unit)) if unit else 0.0
        if unit_bps is None:
            raise self._builder.error(
                place, f"{quote(unit)} is not a unit of a rate. Write Mbit/s, Gbps or bytes/s."
            )
        return unit_bps


def _read_times(
    builder: SourceBuilder, header: Header, readings: _Readings
) -> tuple[datetime, Floats]:
    """Return the first time, and how long after it each reading was taken."""
    heading = " ".join(header.cells[index] for index in header.times)
    times, indices = unfold_repeated_hour(
        builder.options.timezone or region_in_heading(heading),
        parse_times(builder, heading, readings.time_places),
        np.array(readings.time_indices),
        np.array(readings.meter_indices),
    )
    if dates := [time for time in times if isinstance(time, datetime)]:
        start = min(dates)
        return start, np.array([(time - start).total_seconds() for time in dates])[indices]
    if not builder.options.interval_s:
        problem = "the times are only numbered. Set `traffic.interval`, the length of one step."
        raise builder.error(f"line {header.line}", problem)
    steps = np.array(times, dtype=np.float64)
    return NO_DATE, (steps - steps.min())[indices] * builder.options.interval_s


def _by_meter(
    builder: SourceBuilder, readings: _Readings, times_s: Floats, values: Floats
) -> list[_Polls]:
    """Sort the readings by meter and time, and merge those that repeat."""
    order = np.lexsort((times_s, np.array(readings.meter_indices)))
    meters, times_s, values = np.array(readings.meter_indices)[order], times_s[order], values[order]
    is_repeat = np.append(False, (np.diff(meters) == 0) & (np.diff(times_s) == 0))
    firsts = np.flatnonzero(~is_repeat)
    repeats = builder.options.repeats
    if not repeats and (differs := is_repeat & (values != np.roll(values, 1))).any():
        index = int(differs.argmax())
        raise builder.error(
            f"line {readings.lines[order[index]]}",
            f"{list(readings.meters)[meters[index]]} has another load for this time on line "
            f"{readings.lines[order[index - 1]]}. Name each link's interface, or set "
            "`traffic.repeats` to sum, mean or max.",
        )
    if not repeats and is_repeat.any():
        doubt = "Loads that are listed twice count once. For parallel links, set `traffic.repeats`."
        builder.doubts += [doubt] if doubt not in builder.doubts else []
    merged = (np.add if repeats in ("sum", "mean") else np.maximum).reduceat(values, firsts)
    if repeats == "mean":
        merged /= np.diff(firsts, append=len(values))
    cuts = np.flatnonzero(np.diff(meters[firsts])) + 1
    return list(map(_Polls, np.split(times_s[firsts], cuts), np.split(merged, cuts)))


def _choose_values(
    builder: SourceBuilder, series: list[_Polls], names_counters: bool, has_units: bool
) -> Values:
    """Decide between rates and counters, if the columns' names and their values agree."""
    if has_units:
        return "rates"
    changes = np.concatenate([np.diff(one.values) for one in series])
    falls, rises = int((changes < 0).sum()), int((changes > 0).sum())
    if names_counters:
        if falls > _MAX_COUNTER_FALLS * (falls + rises):
            raise InputError(
                f"{builder.origin}: the columns are named like counters, but their values often "
                f"fall. Set {_VALUES_KEY} to counters, to counters32 if they wrap, or to rates "
                "with a `traffic.unit` such as B/5min."
            )
        builder.notes.append("The values are read as counters of octets.")
        return "counters"
    if rises >= _MIN_RISES_OF_A_COUNTER * (falls + 1) and not builder.options.demand_unit_bps:
        raise InputError(
            f"{builder.origin}: the values hardly ever fall, so they may be counters of octets. "
            f"Set {_VALUES_KEY} to counters or rates."
        )
    return "rates"


def _bare_unit_bps(builder: SourceBuilder, header: Header, highest: float) -> float:
    apply_title_unit(builder, header.titles, "demand")
    if stated := builder.options.demand_unit_bps or builder.usual_unit_bps:
        return stated
    unit_bps = 1.0 if highest >= _MIN_PEAK_IN_BPS else 1e6
    builder.doubts.append(
        f"The loads have no unit, and the highest is read as {format_rate(highest * unit_bps)}. "
        "Set `traffic.unit`."
    )
    return unit_bps


def _note_resets(
    builder: SourceBuilder, meters: list[Meter], series: list[_Polls], values: Values
) -> None:
    fits_32_bits = all(one.values.max() < polls.COUNTER32_RANGE for one in series)
    if values == "counters32":
        if not fits_32_bits:
            problem = f"some counters have more than 32 bits. Set {_VALUES_KEY} to counters."
            raise InputError(f"{builder.origin}: {problem}")
        return
    falls = {
        str(meter): count
        for meter, one in zip(meters, series, strict=True)
        if (count := int((np.diff(one.values) < 0).sum()))
    }
    if not falls:
        return
    note = (
        f"{pluralise(sum(falls.values()), 'counter reset')}, at {quote_all(falls)}. "
        "A counter is not used for the interval in which it was reset."
    )
    if fits_32_bits:
        builder.doubts.append(f"{note} If they wrap at 32 bits, set {_VALUES_KEY} to counters32.")
    else:
        builder.notes.append(note)


def _usual_step_s(times_s: Floats) -> float:
    """Return the median time between polls, or 0 for a single poll."""
    steps_s = np.sort(np.diff(times_s))
    return float(steps_s[(len(steps_s) - 1) // 2]) if len(steps_s) else 0.0


def _choose_interval(
    builder: SourceBuilder, steps_s: list[float], values: Values
) -> tuple[float, float]:
    """Return the time between two matrices, and that between two polls."""
    stated_s = builder.options.interval_s
    if not steps_s:
        if values != "rates":
            problem = "each counter was read only once, which gives no rate. Add a later reading."
            raise InputError(f"{builder.origin}: {problem}")
        return (stated_s or DEFAULT_INTERVAL_S,) * 2
    polled_s = sorted(steps_s)[(len(steps_s) - 1) // 2]
    # A poller that is a second late has not changed its interval.
    minutes = round(polled_s / 60)
    if minutes and abs(polled_s / 60 / minutes - 1) < _INTERVAL_TOLERANCE / 5:
        polled_s = minutes * 60.0
    if stated_s and stated_s < polled_s * (1 - _INTERVAL_TOLERANCE):
        builder.doubts.append(
            f"The polls are {format_interval(polled_s)} apart, so a shorter `traffic.interval` "
            "is not applied. Remove it."
        )
        return polled_s, polled_s
    if stated_s and stated_s > polled_s * (1 + _INTERVAL_TOLERANCE):
        builder.notes.append(
            f"The loads are averaged over {format_interval(stated_s)}, which lowers their peaks."
        )
    return stated_s or polled_s, polled_s
