"""Reads a CSV file as a list of links, a list of demands, or a square matrix of demands.

A square matrix may have names for its rows and columns, or none. Numbers may be written as
spreadsheets write them: with a decimal comma or point, and with thousands separators.
"""

import re
from itertools import zip_longest
from typing import NamedTuple

from orchestrator.formats.column_names import (
    ColumnHeading,
    is_blank,
    parse_heading,
    parse_rate_and_unit,
    with_link_attributes,
)
from orchestrator.formats.csv_numbers import number_normaliser
from orchestrator.formats.csv_table import (
    TOTAL_LABELS,
    CsvRow,
    TableKind,
    TableLayout,
    find_layout,
    pad_to_header,
    read_rows,
)
from orchestrator.formats.link_rules import ListedLink
from orchestrator.formats.source import DEFAULT_UNIT_BPS
from orchestrator.formats.source_builder import SourceBuilder, normalise_width, quote

_MAX_IGNORED_COLUMNS_SHOWN = 10
_RATE_UNIT = re.compile(r"(?i)\b[kmgt]?(bit/s|b/s|bps|bytes?/s)|\b[kmgt]bits?\b")
_RATE_OR_TIME_UNIT = re.compile(rf"{_RATE_UNIT.pattern}|[mu]?s")

_Record = tuple[str, dict[str, str]]
"""The place of a list's row, and its cells by the meaning of their column."""


class _DemandCell(NamedTuple):
    """A demand whose rate is not parsed yet."""

    place: str
    source: str
    target: str
    text: str


def recognises(text: str) -> bool:
    """Return whether the text holds a table of links or demands."""
    return find_layout(text) is not None


def parse(text: str, builder: SourceBuilder) -> None:
    """Add the table's nodes, and its links or demands, to the builder."""
    layout = find_layout(text)
    assert layout
    rows = read_rows(text, layout, builder)
    if layout.kind is TableKind.LIST:
        header, *body = _merge_unit_row(rows)
        _parse_list(builder, layout, header, body)
    elif layout.kind is TableKind.HEADERLESS_LIST:
        _parse_headerless_list(builder, layout, rows)
    else:
        if layout.kind is TableKind.MATRIX:
            cells = _matrix_cells(builder, rows[0], rows[1:])
        else:
            cells = _unlabelled_matrix_cells(builder, rows)
        _add_demands(builder, layout, cells, _matrix_heading(text, rows[0]))

    folded_names = {normalise_width(name).casefold().rstrip(".") for name in builder.nodes}
    if len(folded_names) < len(builder.nodes):
        builder.notes.append(
            "Some names differ only in case, character width or a final dot. "
            "They are read as separate nodes."
        )


def _merge_unit_row(rows: list[CsvRow]) -> list[CsvRow]:
    """If the second row holds only units, merge it into the header, as in `capacity (Gbps)`."""
    if len(rows) < 2:
        return rows
    units = [cell.strip("()[]") for cell in rows[1].cells]
    only_units = all(is_blank(unit) or _RATE_OR_TIME_UNIT.fullmatch(unit) for unit in units)
    # A row of units is blank under the source and target columns.
    if not only_units or sum(map(is_blank, units)) < 2:
        return rows
    names = [
        name if is_blank(unit) or _has_unit(name) else f"{name} ({unit})"
        for name, unit in zip_longest(rows[0].cells, units, fillvalue="")
    ]
    return [CsvRow(rows[0].line, names), *rows[2:]]


def _has_unit(column_name: str) -> bool:
    heading = parse_heading(column_name)
    return bool(heading and heading.unit)


def _parse_headerless_list(builder: SourceBuilder, layout: TableLayout, rows: list[CsvRow]) -> None:
    """Read two columns without a header as links. More columns would have no known meaning."""
    has_heading = any(len(cell) > 2 and parse_heading(cell) for cell in rows[0].cells)
    has_more_columns = any(any(row.cells[2:]) for row in rows)
    if has_heading or has_more_columns:
        raise builder.error(
            rows[0].place,
            "the source and target columns are not named. Start with the row "
            "`source,target,capacity` for links, or `source,target,demand` for traffic. "
            "A square matrix has the same names down its first column as along its first row.",
        )
    builder.notes.append("There is no `source,target` row, so the first row is a link too.")
    _parse_list(builder, layout, CsvRow(line=0, cells=["source", "target"]), rows)


def _parse_list(
    builder: SourceBuilder, layout: TableLayout, header: CsvRow, rows: list[CsvRow]
) -> None:
    """Read a list as demands if it has a demand column and no capacity column, else as links."""
    columns = _find_columns(builder, header)
    lists_demands = "demand" in columns and "capacity" not in columns
    if lists_demands:
        wanted = {"source", "target", "demand", "time"}
    else:
        wanted = {"source", "target", "capacity", "weight", "delay"}
    columns = {meaning: index for meaning, index in columns.items() if meaning in wanted}
    ignored = [
        name for index, name in enumerate(header.cells) if name and index not in columns.values()
    ]
    if ignored:
        shown = ", ".join(map(quote, ignored[:_MAX_IGNORED_COLUMNS_SHOWN]))
        builder.notes.append(f"Columns that are not read: {shown}.")

    records = _read_records(builder, header, rows, columns)
    column_names = {meaning: header.cells[index] for meaning, index in columns.items()}
    if lists_demands:
        _add_demand_list(builder, layout, column_names, records)
    else:
        _add_link_list(builder, layout, column_names, records)


def _find_columns(builder: SourceBuilder, header: CsvRow) -> dict[str, int]:
    """Return the index of each recognised column, by its meaning."""
    columns: dict[str, int] = {}
    for index, name in enumerate(header.cells):
        heading = parse_heading(name)
        if not heading:
            continue
        if heading.meaning in columns:
            first_name = header.cells[columns[heading.meaning]]
            raise builder.error(
                header.place,
                f"{quote(first_name)} and {quote(name)} both give the {heading.meaning}. Keep one.",
            )
        columns[heading.meaning] = index
    return columns


def _read_records(
    builder: SourceBuilder, header: CsvRow, rows: list[CsvRow], columns: dict[str, int]
) -> list[_Record]:
    """Return a list's data rows, and add the nodes that they name to the builder."""
    records = []
    for row in rows:
        cells = pad_to_header(builder, row, header.cells)
        record = {meaning: cells[index] for meaning, index in columns.items()}
        if record["source"] == header.cells[columns["source"]] and cells == header.cells:
            builder.note_counts["Repeated header rows were skipped"] += 1
        elif not record["target"] and record["source"].lower().rstrip(":") in TOTAL_LABELS:
            builder.note_counts["Rows of totals were skipped"] += 1
        elif not (record["source"] and record["target"]):
            raise builder.error(
                row.place, "a source or a target is missing. Add it, or drop the row."
            )
        else:
            builder.ensure_node(row.place, record["source"])
            builder.ensure_node(row.place, record["target"])
            records.append((row.place, record))
    return records


def _add_link_list(
    builder: SourceBuilder,
    layout: TableLayout,
    column_names: dict[str, str],
    records: list[_Record],
) -> None:
    builder.format = "CSV links"
    numeric = [meaning for meaning in column_names if meaning not in ("source", "target")]
    numbers = ((place, record[meaning]) for place, record in records for meaning in numeric)
    normalise = number_normaliser(builder, numbers, layout.delimiter)
    # A table does not say whether its rows are arcs. They are if each has its reverse.
    ends = [(record["source"], record["target"]) for _, record in records]
    are_arcs = sorted(ends) == sorted((b, a) for a, b in ends)
    for place, record in records:
        link = ListedLink(record["source"], record["target"], is_arc=are_arcs)
        attributes = {column_names[meaning]: normalise(record[meaning]) for meaning in numeric}
        builder.add_link(place, with_link_attributes(builder, place, link, attributes))


def _add_demand_list(
    builder: SourceBuilder,
    layout: TableLayout,
    column_names: dict[str, str],
    records: list[_Record],
) -> None:
    timestamp = records[0][1].get("time") if records else None
    for place, record in records:
        if record.get("time") != timestamp:
            raise builder.error(
                place,
                "this row has a different time from the first row. "
                "A series of matrices goes in `traffic.profile`.",
            )
    if timestamp:
        builder.set_time(timestamp)
    cells = [
        _DemandCell(place, record["source"], record["target"], record["demand"])
        for place, record in records
    ]
    heading = parse_heading(column_names["demand"]) or ColumnHeading("demand")
    _add_demands(builder, layout, cells, heading)


def _matrix_cells(builder: SourceBuilder, header: CsvRow, rows: list[CsvRow]) -> list[_DemandCell]:
    """Return the cells of a matrix that names its nodes, and add the nodes to the builder."""
    targets = _column_labels(header, rows)
    for target in targets:
        if target.lower() not in TOTAL_LABELS:
            builder.add_node(header.place, target)
    cells = []
    for row in rows:
        if len(row.cells) <= len(targets):
            raise builder.error(row.place, f"this row needs a name and {len(targets)} values.")
        source, *values = pad_to_header(builder, row, ["", *targets])
        for target, text in zip(targets, values, strict=True):
            cells.append(_DemandCell(row.place, source, target, text))

    demand_cells = [
        cell
        for cell in cells
        if cell.source.lower() not in TOTAL_LABELS and cell.target.lower() not in TOTAL_LABELS
    ]
    if len(demand_cells) < len(cells):
        builder.notes.append("The totals were skipped.")
    nodes_without_row = builder.nodes.keys() - {row.cells[0] for row in rows}
    if nodes_without_row:
        builder.note_counts["Nodes with a column but no row send nothing"] = len(nodes_without_row)
    builder.notes.append("Rows are read as sources, and columns as targets.")
    return demand_cells


def _column_labels(header: CsvRow, rows: list[CsvRow]) -> list[str]:
    """Return the labels of a matrix's columns, in the letter case of the matching rows."""
    row_labels = {row.cells[0].casefold(): row.cells[0] for row in rows}
    # The R language writes no corner cell, so its first row is one cell short.
    has_corner = header.cells[0].casefold() not in row_labels
    labels = header.cells[1:] if has_corner else header.cells
    while not labels[-1]:
        labels = labels[:-1]
    # If two rows differ only in case, the case is significant.
    if len(row_labels) < len(rows):
        return labels
    return [row_labels.get(label.casefold(), label) for label in labels]


def _unlabelled_matrix_cells(builder: SourceBuilder, rows: list[CsvRow]) -> list[_DemandCell]:
    """Return the cells of a matrix whose rows and columns follow the network's order of nodes."""
    for row in rows:
        if len(row.cells) != len(rows):
            problem = f"a matrix of {len(rows)} rows needs as many columns. Or name the columns."
            raise builder.error(row.place, problem)
    if builder.network_nodes and len(builder.network_nodes) != len(rows):
        sizes = f"{len(rows)} rows, but the network has {len(builder.network_nodes)} nodes"
        raise builder.error(rows[0].place, f"{sizes}. Name the rows and columns.")
    names = [builder.node_at_index(row.place, index) for index, row in enumerate(rows)]
    builder.notes.append(
        "Rows (sources) and columns (targets) follow the network's order of nodes."
    )
    return [
        _DemandCell(row.place, source, target, text)
        for source, row in zip(names, rows, strict=True)
        for target, text in zip(names, row.cells, strict=True)
    ]


def _matrix_heading(text: str, first_row: CsvRow) -> ColumnHeading:
    """Return a heading with the rate unit in a matrix's corner cell or title, if there is one."""
    title_lines = text.split("\n", first_row.line)[: first_row.line - 1]
    unit = _RATE_UNIT.search(f"{first_row.cells[0]} {' '.join(title_lines)}")
    return ColumnHeading("demand", unit[0] if unit else "")


def _add_demands(
    builder: SourceBuilder, layout: TableLayout, cells: list[_DemandCell], heading: ColumnHeading
) -> None:
    """Parse the cells' rates, convert them to one unit, and add them to the builder."""
    builder.format = "CSV matrix"
    builder.is_matrix = True
    blank_count = sum(is_blank(cell.text) and cell.source != cell.target for cell in cells)
    if blank_count:
        builder.note_counts["Demands without a value count as 0"] = blank_count
    cells = [cell for cell in cells if not is_blank(cell.text)]
    numbers = ((cell.place, cell.text) for cell in cells)
    normalise = number_normaliser(builder, numbers, layout.delimiter)
    rates = [
        parse_rate_and_unit(builder, cell.place, heading, normalise(cell.text)) for cell in cells
    ]
    units_bps = {unit_bps for value, unit_bps in rates if value}
    if len(units_bps) == 1:
        builder.unit_bps = units_bps.pop()
    elif units_bps:
        builder.unit_bps = DEFAULT_UNIT_BPS
        builder.notes.append("The units differ, so totals and bare numbers are in Mbit/s.")
    for cell, (value, unit_bps) in zip(cells, rates, strict=True):
        factor = unit_bps / builder.unit_bps if unit_bps and builder.unit_bps else 1
        builder.add_demand(cell.place, cell.source, cell.target, value * factor)
