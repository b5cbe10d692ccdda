"""Turns a table's rows into links, and decides whether the rows are links or arcs."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from orchestrator.formats.column_names import LINK_VALUES, ColumnHeading, with_link_values
from orchestrator.formats.link_rules import ListedLink
from orchestrator.formats.source_builder import SourceBuilder
from orchestrator.formats.tables.csv_numbers import number_normaliser
from orchestrator.formats.tables.csv_table import TableLayout
from orchestrator.formats.tables.title_units import apply_title_unit, title_delay_unit

# If this share of the rows has a reverse, the others are arcs whose reverse is missing.
_MIN_PAIRED_SHARE = 0.75

_Entry = tuple[str, ListedLink]
"""A row's place, and its link."""


class Record(NamedTuple):
    """One row of a list."""

    place: str
    cells: dict[str, str]
    """By the meaning of their column."""


def add_links(
    builder: SourceBuilder,
    layout: TableLayout,
    headings: Mapping[str, ColumnHeading],
    records: list[Record],
) -> None:
    """Parse the rows' values, and add their links to the builder."""
    builder.format = "CSV links"
    values = {meaning: headings[meaning] for meaning in LINK_VALUES if meaning in headings}
    if "delay" in values and not (values["delay"].unit or builder.options.delay_unit_s):
        values["delay"] = replace(values["delay"], unit=title_delay_unit(layout.titles))
    numbers = ((place, cells[meaning]) for place, cells in records for meaning in values)
    normalise = number_normaliser(builder, numbers, layout.delimiter)
    entries = []
    for place, cells in records:
        a, b = cells["source"], cells["target"]
        ports = sorted([(a, cells.get("source_port")), (b, cells.get("target_port"))], key=str)
        link = ListedLink(
            a, b, circuit=tuple(port for _, port in ports if port), is_down="down" in cells
        )
        texts = ((heading, normalise(cells[meaning])) for meaning, heading in values.items())
        entries.append((place, with_link_values(builder, place, link, texts)))
    if any(link.capacity and not link.unit_bps for _, link in entries):
        apply_title_unit(builder, layout.titles, "capacity")
    for place, link in mark_arcs(builder, entries):
        builder.add_link(place, link)


def mark_arcs(builder: SourceBuilder, entries: list[_Entry]) -> list[_Entry]:
    """Mark the entries as arcs if all or most have a reverse, since a list does not say so."""
    if builder.options.directed is not None:
        return entries
    rows = [(place, link) for place, link in entries if link.a != link.b]
    reverses = Counter((link.b, link.a, link.circuit) for _, link in rows)
    paired, odd = [], []
    for place, link in rows:
        if reverses[link.a, link.b, link.circuit]:
            reverses[link.a, link.b, link.circuit] -= 1
            paired.append((place, link))
        else:
            odd.append((place, link))
    if not paired:
        return entries
    # Rows that name the same two ports are one link, however few they are.
    has_ports = bool(paired[0][1].circuit)
    are_arcs = has_ports or len(paired) >= _MIN_PAIRED_SHARE * len(rows)
    if odd and not has_ports:
        place, link = odd[0] if are_arcs else paired[0]
        row = f"{link.a} to {link.b} on {place}"
        if are_arcs:
            reading = (
                f"Each row and its reverse are read as one link, but some rows ({len(odd)}, "
                f"such as {row}) have no reverse"
            )
        else:
            reading = (
                f"Each row is read as a link of its own, but some rows ({len(paired)}, "
                f"such as {row}) are listed in reverse too"
            )
        builder.doubts.append(
            f"{reading}. Set `topology.directed` to true if a row is one direction, or to false."
        )
    return [(place, replace(link, is_arc=are_arcs)) for place, link in entries]
