"""Reads a table that has one link or one demand in each row."""

import re
from itertools import zip_longest

from orchestrator.formats.column_names import (
    ENDS,
    is_blank,
    is_identifier_name,
    is_number,
    is_port_name,
    is_time_unit,
    parse_heading,
    says_down,
    split_unit,
)
from orchestrator.formats.size_limits import MAX_LINKS
from orchestrator.formats.source_builder import SourceBuilder, quote, quote_all
from orchestrator.formats.tables.csv_columns import (
    Columns,
    find_columns,
    guess_columns,
    has_unknown_header,
)
from orchestrator.formats.tables.csv_demands import DemandCell, add_demands
from orchestrator.formats.tables.csv_links import Record, add_links
from orchestrator.formats.tables.csv_separators import resplit_rows
from orchestrator.formats.tables.csv_table import (
    MAX_CELLS,
    TOTAL_LABELS,
    CsvRow,
    TableKind,
    TableLayout,
    pad_to_header,
)
from orchestrator.units import rate_unit_bps

_RATE_OR_TIME_UNIT = re.compile(r"(?i)[kmgt]?(bit/s|b/s|bps|bytes?/s)|[kmgt]bits?|[mu]?s(ec)?")
_WHOLE_NUMBER = re.compile(r"(\d+)(\.0+)?")
_ENDS_IN_NUMBER = re.compile(r" \d[\d.]{0,30}$")
_SAMPLE_ROWS = 1000
_NUMERIC_MEANINGS = ("capacity", "weight", "delay", "demand")


def parse_list(builder: SourceBuilder, layout: TableLayout, rows: list[CsvRow]) -> None:
    """Add a list's nodes, and its links or its demands, to the builder."""
    # Short rows are padded to the widest.
    if len(rows) * max(len(row.cells) for row in rows) > MAX_CELLS:
        raise builder.error(
            rows[0].place, f"more than {MAX_CELLS:,} cells. Use a part of the table."
        )
    if layout.kind is TableKind.LIST or has_unknown_header(builder, rows):
        header, *rows = _merge_unit_row(rows)
        columns = find_columns(builder, header)
    else:
        # So long a list is refused below unless it holds demands, which its first rows show.
        columns = guess_columns(builder, rows if len(rows) <= MAX_LINKS else rows[:_SAMPLE_ROWS])
        width = max(*(len(row.cells) for row in rows), *(c.index + 1 for c in columns.values()))
        header = CsvRow(line=0, cells=[f"column {number + 1}" for number in range(width)])
        _check_first_row(builder, rows)
        if "demand" in columns or len(rows) <= MAX_LINKS:  # Any other list is refused below.
            _check_names(builder, rows)

    if "demand" not in columns and len(rows) > MAX_LINKS:
        problem = f"more than {MAX_LINKS:,} links. Use a part of the network."
        raise builder.error(rows[MAX_LINKS].place, problem)
    width = max(index for index, name in enumerate(header.cells) if name) + 1
    ends = [columns[end].index for end in ENDS]
    numeric = [columns[meaning].index for meaning in _NUMERIC_MEANINGS if meaning in columns]
    rows = resplit_rows(builder, rows, max(width, *(end + 1 for end in ends)), ends, numeric)
    rows = _with_whole_node_numbers(builder, rows, ends)
    rows = _data_rows(builder, header, rows, columns)
    _check_unit_column(builder, rows, columns)
    _note_unread_columns(builder, header, rows, columns)
    records = _records(header, rows, columns)
    if "demand" in columns:
        _add_demand_list(builder, layout, columns, records)
    else:
        add_links(builder, layout, {m: column.heading for m, column in columns.items()}, records)


def _merge_unit_row(rows: list[CsvRow]) -> list[CsvRow]:
    """If the second row holds only units, merge it into the header, as in `capacity (Gbps)`."""
    if len(rows) < 2:
        return rows
    units = [cell.strip("()[]") for cell in rows[1].cells]
    only_units = all(is_blank(unit) or _RATE_OR_TIME_UNIT.fullmatch(unit) for unit in units)
    # A row of units is blank under the source and target columns. It may have others, such as km.
    headings = map(parse_heading, rows[0].cells)
    ends = [u for u, h in zip(units, headings, strict=False) if h and h.meaning in ENDS]
    has_no_nodes = len(ends) == 2 and all(map(is_blank, ends)) and not any(map(is_number, units))
    if not (has_no_nodes or (only_units and sum(map(is_blank, units)) >= 2)):
        return rows
    names = [
        name if is_blank(unit) or _has_unit(name) else f"{name} ({unit})"
        for name, unit in zip_longest(rows[0].cells, units, fillvalue="")
    ]
    return [CsvRow(rows[0].line, names), *rows[2:]]


def _has_unit(column_name: str) -> bool:
    heading = parse_heading(column_name)
    return bool(heading and heading.unit)


def _check_first_row(builder: SourceBuilder, rows: list[CsvRow]) -> None:
    """Warn if the first row of a list without a header may be something other than a link."""
    first = rows[0].cells
    if len(first) != 2 or len(rows) < 3:
        return
    names = {cell for row in rows[1:] for cell in row.cells[:2]}
    if first == [str(len(names)), str(len(rows) - 1)]:
        problem = "the numbers of nodes and links. If so, put # before it"
    elif names.isdisjoint(first) and len(names) < 2 * (len(rows) - 1):
        problem = "a header. If so, name its columns in `topology.columns`"
    else:
        return
    builder.doubts.append(
        f"The first row, {quote_all(first)}, is read as a link, but may be {problem}."
    )


def _check_names(builder: SourceBuilder, rows: list[CsvRow]) -> None:
    """Warn if a node of a list without a header seems to be a value, or to end in one."""
    if builder.options.columns:
        return
    if all(
        len(row.cells) == 2 and " " not in row.cells[0] and _ENDS_IN_NUMBER.search(row.cells[1])
        for row in rows
    ):
        builder.doubts.append(
            f"{quote(rows[0].cells[1])} is read as a node. If it ends in a value, "
            "set `topology.columns`, as in [source, target, weight]."
        )
    numeric = [row for row in rows if any(map(is_number, row.cells[:2]))]
    if 0 < len(numeric) < len(rows) / 2 and any(len(row.cells) > 2 for row in rows):
        builder.doubts.append(
            f"On {numeric[0].place}, a number is read as a node. Is a name missing?"
        )


def _with_whole_node_numbers(
    builder: SourceBuilder, rows: list[CsvRow], ends: list[int]
) -> list[CsvRow]:
    """Write node `2.0` as `2`, where a data frame has turned some nodes' numbers into floats."""
    names = {cell for row in rows for index in ends for cell in row.cells[index : index + 1]}
    names.update(builder.network_nodes)
    numbers = {name: match[1] for name in names if (match := _WHOLE_NUMBER.fullmatch(name))}
    renamed = {name: number for name, number in numbers.items() if name != number}
    # Beside `2.1`, `2.0` is a name of its own.
    is_dotted = any("." in name and is_number(name) for name in names - numbers.keys())
    if not 0 < len(renamed) < len(numbers) or is_dotted or renamed.keys() & builder.network_nodes:
        return rows
    builder.notes.append("Node numbers such as 2.0 are read as 2.")
    return [
        CsvRow(row.line, [renamed.get(c, c) if i in ends else c for i, c in enumerate(row.cells)])
        for row in rows
    ]


def _data_rows(
    builder: SourceBuilder, header: CsvRow, rows: list[CsvRow], columns: Columns
) -> list[CsvRow]:
    """Return the rows that hold data, padded to the header, and add their nodes to the builder."""
    data_rows = []
    last_full = max((row.line for row in rows if sum(map(bool, row.cells)) > 1), default=0)
    for row in rows:
        cells = pad_to_header(builder, row, header.cells)
        source, target = (cells[columns[end].index] for end in ENDS)
        label = next(cell for cell in cells if cell)
        if cells == header.cells:
            builder.note_counts["Repeated header rows were skipped"] += 1
        elif source and target:
            builder.ensure_node(row.place, source)
            builder.ensure_node(row.place, target)
            data_rows.append(CsvRow(row.line, cells))
        elif label.lower().rstrip(":") in TOTAL_LABELS:
            builder.note_counts["Rows of totals were skipped"] += 1
        elif row.line > last_full > 0 and _is_remark(label, builder):
            builder.note_counts["Remarks below the table were skipped"] += 1
        elif sum(map(bool, cells)) == 1 and data_rows and "table" in label.lower():
            problem = f"{quote(label)} starts a second table. Put each in its own file."
            raise builder.error(row.place, problem)
        else:
            problem = "a source or a target is missing. Add it, or drop the row."
            raise builder.error(row.place, problem)
    return data_rows


def _is_remark(text: str, builder: SourceBuilder) -> bool:
    """Return whether a lone cell is a sentence, as opposed to a row that was cut off."""
    words = text.split()
    return len(words) > 1 and text not in builder.nodes and words[0] not in builder.nodes


def _check_unit_column(builder: SourceBuilder, rows: list[CsvRow], columns: Columns) -> None:
    """Drop a column of units from `columns` unless it holds units of rates or of delays."""
    if "unit" in columns and "delay" in columns:
        units = {row.cells[columns["unit"].index] for row in rows}
        if any(map(is_time_unit, units)) and all(is_blank(u) or is_time_unit(u) for u in units):
            columns.setdefault("delay_unit", columns.pop("unit"))
    if "unit" not in columns or columns.keys().isdisjoint(("capacity", "demand")):
        columns.pop("unit", None)
        return
    for row in rows:
        unit = row.cells[columns["unit"].index]
        if not (is_blank(unit) or rate_unit_bps(unit)):
            key = builder.options.key("unit", for_links="demand" not in columns)
            builder.doubts.append(
                f"On {row.place}, {quote(unit)} is not a unit of bits per second, so the column "
                f"of units is not read. Set {key}."
            )
            del columns["unit"]
            return


def _note_unread_columns(
    builder: SourceBuilder, header: CsvRow, rows: list[CsvRow], columns: Columns
) -> None:
    read = {column.index for column in columns.values()}
    others = []
    for index, name in enumerate(header.cells):
        if index in read:
            continue
        values = [row.cells[index] for row in rows if not is_blank(row.cells[index])]
        is_numeric = sum(map(is_number, values)) > len(values) / 2
        # A first column without a name is a data frame's index.
        if is_numeric and (not is_identifier_name(name) if name else index > 0):
            builder.unused_numbers[name or f"column {index + 1}"] = None
        elif name and (values or header.line):
            others.append(name)
    if others:
        builder.notes.append(f"Columns that are not read: {quote_all(others)}.")


def _records(header: CsvRow, rows: list[CsvRow], columns: Columns) -> list[Record]:
    """Return each row's cells by meaning. A column of units is joined to its values."""
    indices = {meaning: column.index for meaning, column in columns.items()}
    ports = [index for index, name in enumerate(header.cells) if is_port_name(name)]
    if len(ports) == 2 and all(row.cells[index] for row in rows for index in ports):
        # The first port belongs to the first node, whether that is the source or the target.
        ends = sorted(ENDS, key=indices.__getitem__)
        indices |= {f"{end}_port": index for end, index in zip(ends, ports, strict=True)}
    rate = "demand" if "demand" in columns else "capacity"
    records = []
    for row in rows:
        cells = {meaning: row.cells[index] for meaning, index in indices.items()}
        for meaning, unit_meaning in (rate, "unit"), ("delay", "delay_unit"):
            unit = cells.pop(unit_meaning, "")
            text = cells.get(meaning, "")
            if not (is_blank(unit) or is_blank(text) or split_unit(text)[1]):
                cells[meaning] = f"{text} {unit}"
        if any(map(says_down, header.cells, row.cells)):
            cells["down"] = "down"
        records.append(Record(row.place, cells))
    return records


def _add_demand_list(
    builder: SourceBuilder, layout: TableLayout, columns: Columns, records: list[Record]
) -> None:
    timestamp = records[0].cells.get("time") if records else None
    for place, cells in records:
        if cells.get("time") != timestamp:
            raise builder.error(
                place,
                "this row has a different time from the first row. "
                "A series of matrices goes in `traffic.profile`.",
            )
    if timestamp:
        builder.set_time(timestamp)
    demands = [DemandCell(place, c["source"], c["target"], c["demand"]) for place, c in records]
    add_demands(builder, layout, demands, columns["demand"].heading)
