"""Decides which column of a list holds what: by the lab's `columns`, its header or its values."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import PurePath

from orchestrator.errors import InputError, suggest
from orchestrator.formats.column_names import (
    ENDS,
    LINK_VALUES,
    ColumnHeading,
    is_blank,
    is_number,
    is_number_or_blank,
    is_time_unit,
    parse_heading,
    split_unit,
    stated_heading,
)
from orchestrator.formats.source_builder import SourceBuilder, normalise_name, quote
from orchestrator.formats.tables.csv_table import CsvRow
from orchestrator.units import rate_unit_bps

_DEMAND_MEANINGS = (*ENDS, "demand", "time", "unit")
_LINK_MEANINGS = (*ENDS, *LINK_VALUES, "unit", "delay_unit")
# A row of numbers that is wider than this is a matrix written on one line.
_MAX_NUMERIC_WIDTH = 8
_MEANING_BY_FILE_NAME = {
    "weight": re.compile("weight|cost|metric", re.I),
    "delay": re.compile("latenc|delay", re.I),
    "capacity": re.compile("capacit|bandwidth", re.I),
    "demand": re.compile("demand", re.I),
}
_NOT_IN_BITS = re.compile(r"(?i:byte|octet|packet|pkts|pps)|[kKMGT]i?B(?![A-Za-z])")
# Rocketfuel's routers, as in `New+York,+NY239`.
_ROCKETFUEL_NAME = re.compile(r"[^\s,]+,\+\S+")


@dataclass(frozen=True)
class Column:
    index: int
    heading: ColumnHeading


Columns = dict[str, Column]
"""The columns that are read, by meaning. They have `demand` if the list is one of demands."""


def find_columns(builder: SourceBuilder, header: CsvRow) -> Columns:
    """Return the columns of a list that has a header."""
    stated = _stated_columns(builder, header)
    taken = {column.index for column in stated.values()}
    candidates: dict[str, list[Column]] = {}
    for index, name in enumerate(header.cells):
        heading = parse_heading(name)
        if heading and heading.meaning not in stated and index not in taken:
            candidates.setdefault(heading.meaning, []).append(Column(index, heading))
    for found in candidates.values():
        found.sort(key=lambda column: column.heading.rank)
    columns = {meaning: found[0] for meaning, found in candidates.items()} | stated
    columns = _as_links_or_demands(builder, columns, header)

    key = builder.options.key("columns", for_links="demand" not in columns)
    for meaning, found in candidates.items():
        if meaning in columns and len(found) > 1 and found[0].heading.rank == found[1].heading.rank:
            first, second = (header.cells[column.index] for column in found[:2])
            problem = f"{quote(first)} and {quote(second)} both give the {meaning}"
            choice = f"{key} to {{{meaning}: NAME}}"
            if not found[0].heading.rank:
                raise builder.error(header.place, f"{problem}. Keep one, or set {choice}.")
            builder.doubts.append(f"{problem}, and the first is read. Set {choice} to choose.")
    if not all(end in columns for end in ENDS):
        raise _unnamed_columns_error(builder, header)
    return columns


def has_unknown_header(builder: SourceBuilder, rows: Sequence[CsvRow]) -> bool:
    """Return whether the first row of a list that seemed to have no header is one after all."""
    first = rows[0].cells
    if any(not name.isdecimal() for name in builder.options.columns.values()):
        return True
    body = [row.cells for row in rows[1:]]
    # A node may be called `origin`, but then other rows name it too.
    names = {cell for cells in body for cell in cells[:2]}
    if any(len(cell) > 2 and _is_usual_name(cell) and cell not in names for cell in first):
        return True
    if not body or any(map(is_number, first)) or not names.isdisjoint(first[:2]):
        return False
    # Words stand above numbers: in a column of values, or in both columns of nodes.
    has_numbers = [
        not is_blank(name) and all(index < len(cells) and is_number(cells[index]) for cells in body)
        for index, name in enumerate(first[:_MAX_NUMERIC_WIDTH])
    ]
    return any(has_numbers[2:]) or (has_numbers[:2] == [True, True] and len(first) > 2)


def guess_columns(builder: SourceBuilder, rows: Sequence[CsvRow]) -> Columns:
    """Return the columns of a list without a header, whose first two are usually its nodes."""
    width = max(len(row.cells) for row in rows)
    if builder.options.columns:
        columns = _stated_columns(builder, CsvRow(rows[0].line, [""] * width))
        taken = {column.index for column in columns.values()}
        free = (index for index in range(width + 2) if index not in taken)
        for end in ENDS:
            if end not in columns:
                columns[end] = Column(next(free), ColumnHeading(end))
        return columns
    if not _starts_with_nodes(rows, width):
        raise _unnamed_columns_error(builder, rows[0])

    columns = {end: Column(index, ColumnHeading(end)) for index, end in enumerate(ENDS)}
    is_traffic = builder.options.section == "traffic"
    if is_traffic and width > 3:
        raise _unnamed_columns_error(builder, rows[0])
    for index in range(2, width):
        values = [row.cells[index] for row in rows if index < len(row.cells)]
        meaning = _meaning_by_unit(values)
        if width == 3 and not meaning:
            meaning = _meaning_by_origin(builder, rows[0])
        if is_traffic and meaning in (None, "capacity") and not _file_name_meanings(builder):
            meaning = "demand"
        if meaning and meaning not in columns:
            columns[meaning] = Column(index, ColumnHeading(meaning))
            builder.notes.append(f"Column {index + 1} is read as the {meaning}.")
    builder.notes.append("There is no `source,target` row, so the first row is data too.")
    return columns


def _is_usual_name(name: str) -> bool:
    heading = parse_heading(name)
    return bool(heading and (heading.meaning not in ENDS or heading.rank in (0, 2)))


def _stated_columns(builder: SourceBuilder, header: CsvRow) -> Columns:
    """Return the columns that the lab names, or gives by number."""
    indices = {name.casefold(): index for index, name in reversed(list(enumerate(header.cells)))}
    columns = {}
    for meaning, name in builder.options.columns.items():
        index = indices.get(normalise_name(name).casefold())
        if name.isdecimal() and len(name) < 10:
            index = int(name) - 1
        if index is None or not 0 <= index < len(header.cells):
            key = builder.options.key("columns", for_links=True)
            hint = f"The row has {len(header.cells)}, counted from 1."
            if not name.isdecimal():
                hint = suggest(name, [cell[:80] for cell in header.cells[:200] if cell])
            raise builder.error(header.place, f"no column {quote(name)}, as {key} says. {hint}")
        columns[meaning] = Column(index, stated_heading(meaning, header.cells[index]))
        builder.found_columns.add(meaning)
        lacks_unit = not (columns[meaning].heading.unit or builder.options.demand_unit_bps)
        if meaning == "demand" and lacks_unit and _NOT_IN_BITS.search(header.cells[index]):
            builder.doubts.append(
                f"{quote(header.cells[index])} does not seem to be in bits per second. "
                "Set `traffic.unit`, as in 1kB/s or 1B/5min."
            )
    return columns


def _as_links_or_demands(builder: SourceBuilder, columns: Columns, header: CsvRow) -> Columns:
    """Keep the columns of a list of links, or those of a list of demands."""
    section = builder.options.section
    demand = columns.get("demand")
    capacity = columns.get("capacity")
    if demand and not capacity and demand.heading.may_be_capacity and section != "traffic":
        if section == "topology":
            columns["capacity"] = Column(demand.index, replace(demand.heading, meaning="capacity"))
        else:
            builder.notes.append(
                f"{quote(header.cells[demand.index])} fits both links and demands. The rows are "
                "links with these capacities as a `topology.source`, and demands, as shown here, "
                "as a `traffic.matrix`."
            )
    if section == "topology":
        lists_demands = bool(demand) and columns.keys().isdisjoint(LINK_VALUES)
    else:
        is_stated = "demand" in builder.options.columns
        lists_demands = bool(demand) and (is_stated or not capacity or capacity.heading.rank > 0)
    wanted = _DEMAND_MEANINGS if lists_demands else _LINK_MEANINGS
    return {meaning: column for meaning, column in columns.items() if meaning in wanted}


def _starts_with_nodes(rows: Sequence[CsvRow], width: int) -> bool:
    """Return whether the rows can only be two nodes and then values."""
    if width == 2:
        return True
    for index in range(2, width):
        values = [row.cells[index] for row in rows if index < len(row.cells)]
        if sum(map(is_number_or_blank, values)) <= len(values) / 2:
            return False
    ends = [cell for row in rows for cell in row.cells[:2]]
    if not all(map(is_number, ends)):
        return True
    self_loops = sum(row.cells[0] == row.cells[1] for row in rows if len(row.cells) > 1)
    if width > _MAX_NUMERIC_WIDTH or not all(map(str.isdecimal, ends)):
        return False
    if width == 3:
        return True
    # Each row may start with its own number, and have its nodes in the next two columns.
    first, second, third = ({row.cells[i] for row in rows if i < len(row.cells)} for i in range(3))
    is_indexed = len(first) == len(rows) and len(second & third) > len(second) / 2
    return not is_indexed and self_loops <= len(rows) / 4


def _meaning_by_unit(values: Sequence[str]) -> str | None:
    units = {split_unit(value)[1] for value in values if not is_blank(value)} - {""}
    if units and all(map(is_time_unit, units)):
        return "delay"
    return "capacity" if units and all(map(rate_unit_bps, units)) else None


def _file_name_meanings(builder: SourceBuilder) -> list[str]:
    name = PurePath(builder.origin).name
    return [meaning for meaning, word in _MEANING_BY_FILE_NAME.items() if word.search(name)]


def _meaning_by_origin(builder: SourceBuilder, first_row: CsvRow) -> str | None:
    """Return what the file's name says of its one column of values, as `weights.intra` does."""
    meanings = _file_name_meanings(builder)
    if len(meanings) == 1:
        return meanings[0]
    if any(map(_ROCKETFUEL_NAME.fullmatch, first_row.cells[:2])):
        builder.doubts.append(
            "This looks like Rocketfuel's weights. If it is its latencies, "
            "set `topology.columns` to [source, target, delay]."
        )
        return "weight"
    return None


def _unnamed_columns_error(builder: SourceBuilder, row: CsvRow) -> InputError:
    for_links = builder.options.section != "traffic"
    key = builder.options.key("columns", for_links=for_links)
    return builder.error(
        row.place,
        "the source and target columns are not named. Start with the row "
        "`source,target,capacity` for links, or `source,target,demand` for traffic, or set "
        f"{key}, as in [skip, source, target, {'capacity' if for_links else 'demand'}]. "
        "A square matrix has the same names down its first column as along its first row.",
    )
