"""Turns a table's cells into demands that have one unit."""

from typing import NamedTuple

from orchestrator.formats.column_names import ColumnHeading, is_blank, parse_rate_and_unit
from orchestrator.formats.source import DEFAULT_UNIT_BPS
from orchestrator.formats.source_builder import SourceBuilder
from orchestrator.formats.tables.csv_numbers import number_normaliser
from orchestrator.formats.tables.csv_table import TableLayout
from orchestrator.formats.tables.title_units import apply_title_unit
from orchestrator.units import format_rate


class DemandCell(NamedTuple):
    """A demand whose rate is not parsed yet."""

    place: str
    source: str
    target: str
    text: str


def add_demands(
    builder: SourceBuilder, layout: TableLayout, cells: list[DemandCell], heading: ColumnHeading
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
    if None in units_bps:
        apply_title_unit(builder, layout.titles, "demand")
    file_unit_bps = choose_file_unit_bps(builder, units_bps)
    for cell, (value, unit_bps) in zip(cells, rates, strict=True):
        factor = unit_bps / file_unit_bps if unit_bps else 1
        builder.add_demand(cell.place, cell.source, cell.target, value * factor)


def choose_file_unit_bps(builder: SourceBuilder, units_bps: set[float | None]) -> float:
    """Return the unit that the cells' own are converted to. None stands for bare numbers."""
    stated_bps = [unit_bps for unit_bps in units_bps if unit_bps]
    if None not in units_bps:
        if stated_bps:
            builder.unit_bps = stated_bps[0] if len(stated_bps) == 1 else DEFAULT_UNIT_BPS
        if len(stated_bps) > 1:
            builder.notes.append("The units differ, so totals are in Mbit/s.")
        return builder.unit_bps or DEFAULT_UNIT_BPS
    bare_unit_bps = builder.options.demand_unit_bps or builder.usual_unit_bps
    if stated_bps and not bare_unit_bps:
        builder.usual_unit_bps = DEFAULT_UNIT_BPS
        builder.doubts.append(
            "Only some demands have a unit. In the others, 1 is read as "
            f"{format_rate(DEFAULT_UNIT_BPS)}. Set `traffic.unit` to confirm or change that."
        )
    return bare_unit_bps or DEFAULT_UNIT_BPS
