"""Reads a square matrix, with or without node names, as demands or as links."""

import math
import re
from contextlib import suppress
from dataclasses import replace

from orchestrator.formats.column_names import LINK_VALUES, ColumnHeading, is_blank, parse_heading
from orchestrator.formats.source_builder import SourceBuilder, quote
from orchestrator.formats.tables.csv_demands import DemandCell, add_demands
from orchestrator.formats.tables.csv_links import Record, add_links
from orchestrator.formats.tables.csv_numbers import number_normaliser
from orchestrator.formats.tables.csv_table import (
    TOTAL_LABELS,
    CsvRow,
    TableKind,
    TableLayout,
    pad_to_header,
)

# The label that pandas gives to totals. It may also be a node's name.
_MARGIN_LABEL = "all"
_MARGIN_TOLERANCE = 0.01


def parse_matrix(builder: SourceBuilder, layout: TableLayout, rows: list[CsvRow]) -> None:
    """Add the matrix's nodes, and its demands or links, to the builder."""
    layout = replace(layout, titles=(rows[0].cells[0], *layout.titles))
    if layout.kind is TableKind.MATRIX:
        cells = _labelled_cells(builder, layout, rows[0], rows[1:])
    elif labels := _numbers_as_labels(builder, rows):
        body = [CsvRow(r.line, [n, *r.cells[1:]]) for n, r in zip(labels, rows[1:], strict=True)]
        cells = _labelled_cells(builder, layout, CsvRow(rows[0].line, ["", *labels]), body)
    elif len(rows) == len(rows[0].cells) + 1:
        header, *body = rows
        builder.notes.append("The first row names the nodes, and the other rows follow its order.")
        named = [CsvRow(r.line, [n, *r.cells]) for n, r in zip(header.cells, body, strict=True)]
        cells = _labelled_cells(builder, layout, CsvRow(header.line, ["", *header.cells]), named)
    else:
        cells = _unlabelled_cells(builder, rows)
    if builder.options.section == "topology":
        _add_links(builder, layout, cells)
    else:
        add_demands(builder, layout, cells, ColumnHeading("demand"))


def _numbers_as_labels(builder: SourceBuilder, rows: list[CsvRow]) -> list[str]:
    """Return the node numbers in the first row and column of a square of numbers, if any."""
    labels = [_as_integer(cell) for cell in rows[0].cells[1:]]
    row_labels = [_as_integer(row.cells[0]) for row in rows[1:]]
    if labels != row_labels or len(set(labels)) < len(labels):
        return []
    network = set(builder.network_nodes)
    is_network = bool(network) and network.issuperset(labels)
    fits_unlabelled = len(network) == len(rows)
    counting = ([str(n + first) for n in range(len(labels))] for first in (0, 1))
    counts_up = len(labels) > 2 and labels in counting
    if fits_unlabelled or not (counts_up or is_network):
        if is_network and counts_up:
            builder.doubts.append(
                "The first row and column are read as demands, but may be node numbers. "
                "If they are, empty the top left cell."
            )
        return []
    builder.notes.append("The first row and column are read as the nodes' numbers.")
    return labels


def _as_integer(text: str) -> str:
    """Write a whole number such as `2.0e+00` as `2`. Other text is returned as it is."""
    with suppress(ValueError):
        if not text.isdecimal() and (value := float(text)).is_integer():
            return str(int(value))
    return text


def _labelled_cells(
    builder: SourceBuilder, layout: TableLayout, header: CsvRow, rows: list[CsvRow]
) -> list[DemandCell]:
    """Return the cells of a matrix that names its nodes, and add the nodes to the builder."""
    targets = _column_labels(header, rows)
    known = set(targets)
    while rows and not any(rows[-1].cells[1:]) and _is_remark(rows[-1].cells[0], known):
        builder.note_counts["Remarks below the table were skipped"] += 1
        rows.pop()
    cells = []
    for row in rows:
        if len(row.cells) <= len(targets):
            raise builder.error(row.place, f"this row needs a name and {len(targets)} values.")
        source, *values = pad_to_header(builder, row, ["", *targets])
        for target, text in zip(targets, values, strict=True):
            cells.append(DemandCell(row.place, source, target, text))

    totals = set(TOTAL_LABELS)
    if _has_margins(builder, layout, cells):
        totals.add(_MARGIN_LABEL)
    labels = [target for target in targets if target.lower() not in totals]
    names = _add_nodes(builder, header, labels)
    demand_cells = [
        DemandCell(place, names.get(source, source), names[target], text)
        for place, source, target, text in cells
        if source.lower() not in totals and target.lower() not in totals
    ]
    if len(demand_cells) < len(cells):
        builder.notes.append("The totals were skipped.")
    # If pandas names both axes, the rows' name has a row of its own.
    has_name_row = rows and not any(rows[0].cells[1:]) and rows[0].cells[0] not in known
    corner = (rows[0] if has_name_row else header).cells[0]
    is_transposed = corner not in known and _has_targets_in_rows(builder, corner)
    if nodes_without_row := names.keys() - {row.cells[0] for row in rows}:
        verb = "receive" if is_transposed else "send"
        note = f"Nodes with a column but no row {verb} nothing"
        builder.note_counts[note] = len(nodes_without_row)
    if is_transposed:
        return [cell._replace(source=cell.target, target=cell.source) for cell in demand_cells]
    builder.notes.append("Rows are read as sources, and columns as targets.")
    return demand_cells


def _has_targets_in_rows(builder: SourceBuilder, corner: str) -> bool:
    """Return whether the top left cell, which names the rows first, is like `to\\from` or `dst`."""
    parts = re.split(r"[\\/|]+", re.split(r"[(\[]", corner)[0])
    meanings = [h.meaning if len(p) > 1 and (h := parse_heading(p)) else None for p in parts]
    if meanings not in (["target"], ["target", "source"]):
        return False
    reading = f"Rows are read as targets, and columns as sources, as {quote(corner)} says."
    if "\\" in corner:
        builder.notes.append(reading)
    else:
        # `To` may also be meant for the names to its right.
        builder.doubts.append(f"{reading} Write dst\\src there to confirm that, or else src\\dst.")
    return True


def _is_remark(text: str, labels: set[str]) -> bool:
    return " " in text and text not in labels


def _add_nodes(builder: SourceBuilder, header: CsvRow, labels: list[str]) -> dict[str, str]:
    """Add the nodes, and return their names by label."""
    network = builder.network_nodes
    # A data frame that was made from an array has the labels 0, 1, 2, whatever the nodes' names.
    is_index = len(labels) == len(network) and labels == [str(n) for n in range(len(labels))]
    if is_index and set(labels) != set(network):
        return {label: builder.node_at_index(header.place, int(label)) for label in labels}
    for label in labels:
        builder.add_node(header.place, label)
    return {label: label for label in labels}


def _has_margins(builder: SourceBuilder, layout: TableLayout, cells: list[DemandCell]) -> bool:
    """Return whether the row or the column `All` holds the sums of the others."""
    if not any(_MARGIN_LABEL in (cell.source.lower(), cell.target.lower()) for cell in cells):
        return False
    # The notes on the numbers are made when they are read as demands.
    scratch = SourceBuilder(builder.origin, options=builder.options, is_matrix=True)
    normalise = number_normaliser(scratch, ((c.place, c.text) for c in cells), layout.delimiter)
    sums: dict[tuple[str, str], float] = {}
    margins = {}
    for _, source, target, text in cells:
        try:
            value = float(normalise(text))
        except ValueError:
            continue
        is_margin = [label.lower() == _MARGIN_LABEL for label in (source, target)]
        if not any(is_margin):
            for line in ("row", source), ("column", target):
                sums[line] = sums.get(line, 0) + value
        elif not all(is_margin):
            margins[("column", target) if is_margin[0] else ("row", source)] = value
    return any(margins.values()) and all(
        math.isclose(value, sums.get(line, 0), rel_tol=_MARGIN_TOLERANCE)
        for line, value in margins.items()
    )


def _column_labels(header: CsvRow, rows: list[CsvRow]) -> list[str]:
    """Return the labels of a matrix's columns, in the letter case of the matching rows."""
    row_labels = {row.cells[0].casefold(): row.cells[0] for row in rows}
    # The R language writes no corner cell, so its first row is one cell short.
    corner = header.cells[0].casefold()
    has_corner = corner not in row_labels or header.cells[0] in header.cells[1:]
    labels = header.cells[1:] if has_corner else header.cells[:]
    while labels and not labels[-1]:
        labels.pop()
    # If two rows differ only in case, the case is significant.
    if len(row_labels) < len(rows):
        return labels
    return [row_labels.get(label.casefold(), label) for label in labels]


def _unlabelled_cells(builder: SourceBuilder, rows: list[CsvRow]) -> list[DemandCell]:
    """Return the cells of a matrix whose rows and columns follow the network's order of nodes."""
    for row in rows:
        if len(row.cells) != len(rows):
            problem = f"a matrix of {len(rows)} rows needs as many columns. Or name the columns."
            raise builder.error(row.place, problem)
    if builder.network_nodes and len(builder.network_nodes) != len(rows):
        sizes = f"{len(rows)} rows, but the network has {len(builder.network_nodes)} nodes"
        hint = "Name the rows and columns, or list their nodes in `traffic.node_order`."
        raise builder.error(rows[0].place, f"{sizes}. {hint}")
    names = [builder.node_at_index(row.place, index) for index, row in enumerate(rows)]
    builder.notes.append("Rows are read as sources, and columns as targets.")
    return [
        DemandCell(row.place, source, target, text)
        for source, row in zip(names, rows, strict=True)
        for target, text in zip(names, row.cells, strict=True)
    ]


def _add_links(builder: SourceBuilder, layout: TableLayout, cells: list[DemandCell]) -> None:
    """Read an adjacency matrix, whose cells are 0 and 1 unless the lab says what they hold."""
    cells = [cell for cell in cells if not _is_no_link(cell.text)]
    meaning = next((m for m in builder.options.columns if m in LINK_VALUES), None)
    builder.found_columns.update(builder.options.columns)
    if not meaning and (odd := next((c for c in cells if _as_integer(c.text) != "1"), None)):
        raise builder.error(
            odd.place,
            "there are no links. A file of demands alone goes in `traffic.matrix`. If this matrix "
            "gives the links, set `topology.columns` to [capacity], [weight] or [delay].",
        )
    records = [
        Record(place, {"source": source, "target": target, meaning or "": text})
        for place, source, target, text in cells
    ]
    add_links(builder, layout, {meaning: ColumnHeading(meaning)} if meaning else {}, records)


def _is_no_link(text: str) -> bool:
    return is_blank(text) or _as_integer(text).lower() in ("0", "-1", "inf")
