"""CSV: a list of links, a list of demands, or a square matrix of demands.

MERGED: The cells of a square matrix, with or without names for its rows and columns.

MERGED: Numbers as spreadsheets write them: with a decimal comma or point, and grouped thousands.
"""

import re
from collections.abc import Callable, Iterable
from itertools import zip_longest

from orchestrator.formats.column_names import (
    ColumnHeading,
    heading_of,
    is_blank,
    link_with,
    rate,
    split_unit,
)
from orchestrator.formats.csv_table import (
    TOTALS,
    CsvRow,
    TableKind,
    TableLayout,
    find_layout,
    padded,
    read_rows,
)
from orchestrator.formats.link_rules import ListedLink
from orchestrator.formats.source import DEFAULT_UNIT_BPS
from orchestrator.formats.source_builder import SourceBuilder, plain, quoted

_RATE_UNIT = re.compile(r"(?i)\b[kmgt]?(bit/s|b/s|bps|bytes?/s)|\b[kmgt]bits?\b")
_UNIT = re.compile(rf"{_RATE_UNIT.pattern}|[mu]?s")
DemandCell = tuple[str, str, str, str]
"""A demand's place, source, target and value."""
_SPACED_GROUPS = re.compile(r"(?<=\d)[ '\N{RIGHT SINGLE QUOTATION MARK}](?=\d{3}(?!\d))")
_EITHER_WAY = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_WITH_DECIMAL = {
    ".": re.compile(r"[-+]?(\d*|[1-9]\d{0,2}(,\d{2,3})*,\d{3})(\.\d*)?([eE][-+]?\d+)?"),
    ",": re.compile(r"[-+]?(\d*|[1-9]\d{0,2}(\.\d{3})+)(,\d*)?([eE][-+]?\d+)?"),
}


def recognises(text: str) -> bool:
    return find_layout(text) is not None


def parse(text: str, draft: SourceBuilder) -> None:
    layout = find_layout(text)
    assert layout
    rows = read_rows(text, layout, draft)
    if layout.shape is TableKind.COLUMNS:
        header, *body = _with_units(rows)
        _columns(draft, layout, header, body)
    elif layout.shape is TableKind.BARE_COLUMNS:
        has_heading = any(len(cell) > 2 and heading_of(cell) for cell in rows[0].cells)
        if has_heading or any(any(row.cells[2:]) for row in rows):
            raise draft.error(
                rows[0].place,
                "the source and target columns are not named. Start with the row "
                "`source,target,capacity` for links, or `source,target,demand` for traffic. "
                "A square matrix has the same names down its first column as along its first row.",
            )
        draft.notes.append("There is no `source,target` row, so the first row is a link too.")
        _columns(draft, layout, CsvRow(0, ["source", "target"]), rows)
    else:
        labelled = layout.shape is TableKind.SQUARE
        cells = (
            square_cells(draft, rows[0], rows[1:]) if labelled else bare_square_cells(draft, rows)
        )
        above = " ".join(text.split("\n", rows[0].line)[: rows[0].line - 1])
        _add_demands(draft, layout, cells, _stated_unit(f"{rows[0].cells[0]} {above}"))
    if len({plain(name).casefold().rstrip(".") for name in draft.nodes}) < len(draft.nodes):
        draft.notes.append("Some names differ only in case, width or a dot. Each is a node.")


def _with_units(rows: list[CsvRow]) -> list[CsvRow]:
    """The rows, with a row of units under the names moved into the names."""
    units = [cell.strip("()[]") for cell in rows[1].cells] if len(rows) > 1 else []
    are_units = all(is_blank(unit) or _UNIT.fullmatch(unit) for unit in units)
    if not (units and are_units and sum(map(is_blank, units)) >= 2):
        return rows
    names = [
        name if is_blank(unit) or _has_unit(name) else f"{name} ({unit})"
        for name, unit in zip_longest(rows[0].cells, units, fillvalue="")
    ]
    return [CsvRow(rows[0].line, names), *rows[2:]]


def _has_unit(name: str) -> bool:
    heading = heading_of(name)
    return bool(heading and heading.unit)


def _stated_unit(text: str) -> ColumnHeading:
    match = _RATE_UNIT.search(text)
    return ColumnHeading("demand", match[0] if match else "")


def _columns(draft: SourceBuilder, layout: TableLayout, header: CsvRow, rows: list[CsvRow]) -> None:
    at: dict[str, int] = {}
    for position, name in enumerate(header.cells):
        heading = heading_of(name)
        if heading and at.setdefault(heading.meaning, position) != position:
            both = f"{quoted(header.cells[at[heading.meaning]])} and {quoted(name)}"
            raise draft.error(header.place, f"{both} both give the {heading.meaning}. Keep one.")
    is_matrix = "demand" in at and "capacity" not in at
    wanted = ("demand", "time") if is_matrix else ("capacity", "weight", "delay")
    at = {meaning: i for meaning, i in at.items() if meaning in ("source", "target", *wanted)}
    if unread := [name for i, name in enumerate(header.cells) if name and i not in at.values()]:
        draft.notes.append(f"Columns that are not read: {', '.join(map(quoted, unread[:10]))}.")

    records = []
    for row in rows:
        cells = padded(draft, row, header.cells)
        record = {meaning: cells[position] for meaning, position in at.items()}
        if record["source"] == header.cells[at["source"]] and cells == header.cells:
            draft.oddities["Repeated header rows were skipped"] += 1
        elif not record["target"] and record["source"].lower().rstrip(":") in TOTALS:
            draft.oddities["Rows of totals were skipped"] += 1
        elif not (record["source"] and record["target"]):
            raise draft.error(
                row.place, "a source or a target is missing. Add it, or drop the row."
            )
        else:
            for end in ("source", "target"):
                draft.mention(row.place, record[end])
            records.append((row.place, record))
    names = {meaning: header.cells[position] for meaning, position in at.items()}
    (_demand_list if is_matrix else _link_list)(draft, layout, names, records)


def _link_list(
    draft: SourceBuilder,
    layout: TableLayout,
    names: dict[str, str],
    records: list[tuple[str, dict[str, str]]],
) -> None:
    draft.format = "CSV links"
    numeric = [meaning for meaning in names if meaning not in ("source", "target")]
    numbers = ((place, record[meaning]) for place, record in records for meaning in numeric)
    respell = number_speller(draft, numbers, layout.delimiter)
    # A table does not say whether its rows are arcs. They are if each has its reverse.
    ends = [(record["source"], record["target"]) for _, record in records]
    are_arcs = sorted(ends) == sorted((b, a) for a, b in ends)
    for (place, record), (a, b) in zip(records, ends, strict=True):
        values = {names[meaning]: respell(record[meaning]) for meaning in numeric}
        draft.add_link(place, link_with(draft, place, ListedLink(a, b, is_arc=are_arcs), values))


def _demand_list(
    draft: SourceBuilder,
    layout: TableLayout,
    names: dict[str, str],
    records: list[tuple[str, dict[str, str]]],
) -> None:
    stamp = records[0][1].get("time") if records else None
    for place, record in records:
        if record.get("time") != stamp:
            raise draft.error(place, "a second time. Put each matrix in its own file, in a folder.")
    if stamp:
        draft.set_time(stamp)
    cells = [(place, r["source"], r["target"], r["demand"]) for place, r in records]
    _add_demands(draft, layout, cells, heading_of(names["demand"]) or ColumnHeading("demand"))


def _add_demands(
    draft: SourceBuilder, layout: TableLayout, cells: list[DemandCell], heading: ColumnHeading
) -> None:
    draft.format, draft.is_matrix = "CSV matrix", True
    if blank := sum(is_blank(text) and source != target for _, source, target, text in cells):
        draft.oddities["Demands without a value count as 0"] = blank
    cells = [cell for cell in cells if not is_blank(cell[3])]
    respell = number_speller(draft, ((cell[0], cell[3]) for cell in cells), layout.delimiter)
    rates = [rate(draft, place, heading, respell(text)) for place, _, _, text in cells]
    units = {unit_bps for value, unit_bps in rates if value}
    if len(units) == 1:
        (draft.unit_bps,) = units
    elif units:
        draft.unit_bps = DEFAULT_UNIT_BPS
        draft.notes.append("The units differ, so totals and bare numbers are in Mbit/s.")
    for (place, source, target, _), (value, unit_bps) in zip(cells, rates, strict=True):
        factor = unit_bps / draft.unit_bps if unit_bps and draft.unit_bps else 1
        draft.add_demand(place, source, target, value * factor)


def square_cells(draft: SourceBuilder, header: CsvRow, rows: list[CsvRow]) -> list[DemandCell]:
    # R writes no corner cell, so its first row is one cell short.
    spellings = {row.cells[0].casefold(): row.cells[0] for row in rows}
    has_corner = header.cells[0].casefold() not in spellings
    labels = header.cells[1:] if has_corner else header.cells
    while not labels[-1]:
        labels = labels[:-1]
    if len(spellings) == len(rows):
        labels = [spellings.get(label.casefold(), label) for label in labels]
    for label in labels:
        if label.lower() not in TOTALS:
            draft.add_node(header.place, label)
    cells = []
    for row in rows:
        if len(row.cells) <= len(labels):
            raise draft.error(row.place, f"this row needs a name and {len(labels)} values.")
        source, *values = padded(draft, row, ["", *labels])
        cells += [(row.place, source, *entry) for entry in zip(labels, values, strict=True)]
    kept = [cell for cell in cells if not {cell[1].lower(), cell[2].lower()} & set(TOTALS)]
    if len(kept) < len(cells):
        draft.notes.append("The totals were skipped.")
    if silent := len(draft.nodes.keys() - {row.cells[0] for row in rows}):
        draft.oddities["Nodes with a column but no row send nothing"] = silent
    draft.notes.append("Rows are read as sources, and columns as targets.")
    return kept


def bare_square_cells(draft: SourceBuilder, rows: list[CsvRow]) -> list[DemandCell]:
    for row in rows:
        if len(row.cells) != len(rows):
            problem = f"a matrix of {len(rows)} rows needs as many columns. Or name the columns."
            raise draft.error(row.place, problem)
    if draft.network_nodes and len(draft.network_nodes) != len(rows):
        sizes = f"{len(rows)} rows, but the network has {len(draft.network_nodes)} nodes"
        raise draft.error(rows[0].place, f"{sizes}. Name the rows and columns.")
    names = [draft.node_at(row.place, position) for position, row in enumerate(rows)]
    draft.notes.append("Rows (sources) and columns (targets) follow the network's order of nodes.")
    return [
        (row.place, source, target, value)
        for source, row in zip(names, rows, strict=True)
        for target, value in zip(names, row.cells, strict=True)
    ]


def number_speller(
    draft: SourceBuilder, cells: Iterable[tuple[str, str]], delimiter: str
) -> Callable[[str], str]:
    """A function that respells the file's numbers with a decimal point and no grouping.

    `cells` are the place and text of all of them, since one such as `2,5` settles `1,250`.
    """
    decimal = _decimal_mark(draft, cells, delimiter)
    grouping = "," if decimal == "." else "."

    def respell(text: str) -> str:
        number, unit = _split(text)
        if not _WITH_DECIMAL[decimal].fullmatch(number):
            return text
        return f"{number.replace(grouping, '').replace(decimal, '.')} {unit}".strip()

    return respell


def _split(text: str) -> tuple[str, str]:
    number, unit = split_unit(text)
    return _SPACED_GROUPS.sub("", number), unit


def _decimal_mark(draft: SourceBuilder, cells: Iterable[tuple[str, str]], delimiter: str) -> str:
    proofs: dict[str, tuple[str, str]] = {}
    doubts: dict[str, tuple[str, str]] = {}
    for place, text in cells:
        if "," not in text and "." not in text:
            continue
        number = _split(text)[0]
        fitting = [mark for mark, pattern in _WITH_DECIMAL.items() if pattern.fullmatch(number)]
        if _EITHER_WAY.fullmatch(number):
            doubts.setdefault(number[-4], (place, number))
        elif len(fitting) == 1:
            proofs.setdefault(fitting[0], (place, number))
    if len(proofs) == 2:
        (place, comma), (other, point) = proofs[","], proofs["."]
        problem = f"{comma} has a decimal comma, but {point} on {other} a point. Use one of them."
        raise draft.error(place, problem)
    if proofs:
        return next(iter(proofs))
    # Semicolons come from the countries where a point groups thousands.
    if doubt := doubts.get(",") or (delimiter == ";" and doubts.get(".")):
        place, number = doubt
        whole, fraction = number[:-4], number[-3:]
        raise draft.error(
            place,
            f"{number} may be {whole}{fraction} or have three decimals. "
            f"Write {whole}{fraction} or {number}0.",
        )
    return "."
