"""Reads `topology.interfaces`: a table with a row for each interface of each router."""

import csv
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from ipaddress import IPv4Address
from itertools import islice
from pathlib import Path

from orchestrator.errors import InputError
from orchestrator.formats.column_names import (
    ColumnHeading,
    is_blank,
    is_number,
    parse_heading,
    stated_heading,
    with_link_values,
)
from orchestrator.formats.compression import HEAD_BYTES, decompress
from orchestrator.formats.link_rules import ListedLink
from orchestrator.formats.lsdb.lsas import as_address
from orchestrator.formats.size_limits import MAX_NAME_LENGTH
from orchestrator.formats.source_builder import (
    SourceBuilder,
    is_printable,
    normalise_name,
    normalise_width,
    quote,
    quote_all,
)
from orchestrator.formats.tables import workbook
from orchestrator.formats.tables.csv_numbers import number_normaliser
from orchestrator.formats.tables.csv_table import (
    CsvRow,
    TableKind,
    TableLayout,
    iter_rows,
    pad_to_header,
    read_rows,
)
from orchestrator.formats.tables.title_units import apply_title_unit
from orchestrator.formats.text_file import decode_text, read_bytes

_NAMES_BY_MEANING = {
    "router": "router routername node device devicename host hostname sysname instance",
    "router_id": "routerid rid ospfrouterid loopback",
    "interface": "interface interfacename ifname port portname intf iface localinterface",
    "address": "address ip ipaddress ipv4 ipv4address ipaddr interfaceaddress localaddress",
    "ifindex": "ifindex snmpindex snmpifindex",
    "neighbor": "neighbor neighbour peer remoterouter remotedevice",
    "neighbor_interface": "neighborinterface neighbourinterface peerinterface remoteinterface "
    "neighborport neighbourport peerport remoteport",
    "lag": "lag bundle memberof parentlag portchannel aggregate channelgroup",
    "card": "card linecard slot fpc",
    "shared_risks": "sharedrisks sharedrisk sharedriskgroup sharedriskgroups srlg srlgs",
}
_MEANING_BY_NAME = {
    name: meaning for meaning, names in _NAMES_BY_MEANING.items() for name in names.split()
}
# IF-MIB fixes the units of these.
_SNMP_SPEEDS = {"ifspeed": "bps", "ifhighspeed": "Mbps"}
_VALUES = ("capacity", "delay")
INTERFACE_COLUMNS = (*_NAMES_BY_MEANING, *_VALUES)

_DELIMITERS = (",", ";", "\t", "|", " ")
_MAX_TITLE_ROWS = 20
_MAX_SAMPLE_CHARACTERS = 2**16
# A column with blanks may have been saved as floating-point numbers.
_WHOLE_NUMBER = re.compile(r"([0-9]{1,10})(?:[.,]0+)?")
_NO_ADDRESS = ("unassigned", "unnumbered")

_Columns = dict[str, tuple[int, ColumnHeading]]
"""Each column's index and heading, by its meaning."""


@dataclass(frozen=True, eq=False)
class InterfaceRow:
    """One row of the table. What it leaves blank is empty, None or 0."""

    place: str
    router: str
    interface: str = ""
    router_id: IPv4Address | None = None
    address: IPv4Address | None = None
    ifindex: int | None = None
    neighbor: str = ""
    neighbor_interface: str = ""
    lag: str = ""
    """The bundle interface that this one is a member of."""
    card: str = ""
    shared_risks: tuple[str, ...] = ()
    capacity_bps: float = 0.0
    delay_s: float | None = None


def read_interfaces(path: Path, network: SourceBuilder) -> list[InterfaceRow]:
    """Return the table's rows, and add what was assumed to the network's notes and doubts."""
    builder = SourceBuilder(str(path), options=network.options)
    text, layout = _find_table(builder, decompress(read_bytes(path), str(path)))
    header, *rows = read_rows(text, layout, builder)
    columns = _find_columns(header.cells, builder.options.interface_columns)
    rows = [
        CsvRow(row.line, pad_to_header(builder, row, header.cells))
        for row in rows
        if row.cells != header.cells  # The tables of several routers may have been joined.
    ]
    _note_unused_columns(builder, header, rows, columns)
    values = _parse_values(builder, layout, rows, columns)
    parsed = [
        replace(_parse_row(builder, row, columns), capacity_bps=link.capacity, delay_s=link.delay_s)
        for row, link in zip(rows, values, strict=True)
    ]
    builder.notes += [f"{note} ({count})." for note, count in builder.note_counts.items()]
    network.notes += [f"{path.name}: {note}" for note in builder.notes]
    network.doubts += [f"{path.name}: {doubt}" for doubt in builder.doubts]
    return parsed


def _find_table(builder: SourceBuilder, content: bytes) -> tuple[str, TableLayout]:
    if workbook.is_workbook(content[:HEAD_BYTES]):
        sheets = workbook.read_sheets(content, builder)
    else:
        text, builder.notes = decode_text(content, builder.origin)
        sheets = {"": text}
    stated = builder.options.interface_columns
    layouts = {name: found for name, text in sheets.items() if (found := _layout(text, stated))}
    if not layouts:
        wanted = f"the columns {quote_all(stated.values())}, and with " if stated else ""
        raise InputError(
            f"{builder.origin}: no row is a header with {wanted}a router and its interface, as in "
            "`router,interface,address,capacity`. Add one, or name the columns in "
            "`topology.interface_columns`."
        )
    name, *rivals = layouts
    if rivals:
        builder.doubts.append(
            f"The sheet {quote(name)} is read, and not {quote_all(rivals)}. "
            "Set `topology.sheet` to choose."
        )
    return sheets[name], layouts[name]


def _layout(text: str, stated: Mapping[str, str]) -> TableLayout | None:
    """Find the row that names the most columns, since a title may name a few too."""
    sample = text[:_MAX_SAMPLE_CHARACTERS]
    best, most = None, 0
    for delimiter in _DELIMITERS:
        with suppress(csv.Error):
            for index, row in enumerate(islice(iter_rows(sample, delimiter), _MAX_TITLE_ROWS + 1)):
                columns = _find_columns(row.cells, stated).keys()
                is_header = columns & {"router", "router_id"} and columns >= stated.keys()
                if is_header and len(columns) > max(most, 1):
                    titles = tuple(sample.split("\n")[: row.line - 1])
                    best, most = TableLayout(TableKind.LIST, delimiter, index, titles), len(columns)
    return best


def _find_columns(header: list[str], stated: Mapping[str, str]) -> _Columns:
    meanings = {normalise_name(name).casefold(): meaning for meaning, name in stated.items()}
    columns: _Columns = {}
    for index, cell in enumerate(header):
        if meaning := meanings.get(cell.casefold()) or meanings.get(str(index + 1)):
            columns[meaning] = (index, stated_heading(meaning, cell))
        elif (heading := _parse_heading(cell)) and heading.meaning not in stated:
            columns.setdefault(heading.meaning, (index, heading))
    return columns


def _parse_heading(cell: str) -> ColumnHeading | None:
    name = re.sub(r"[ _.#-]", "", normalise_width(cell).lower())
    if name in _MEANING_BY_NAME:
        return ColumnHeading(_MEANING_BY_NAME[name])
    if name in _SNMP_SPEEDS:
        return ColumnHeading("capacity", _SNMP_SPEEDS[name])
    heading = parse_heading(cell)
    if heading and heading.may_be_capacity:
        return replace(heading, meaning="capacity")
    return heading if heading and heading.meaning in _VALUES else None


def _note_unused_columns(
    builder: SourceBuilder, header: CsvRow, rows: list[CsvRow], columns: _Columns
) -> None:
    used = {index for index, _ in columns.values()}
    unused = {i: name for i, name in enumerate(header.cells) if i not in used and name}
    if unused:
        has_numbers = any(is_number(row.cells[index]) for row in rows for index in unused)
        is_doubt = has_numbers and not builder.options.interface_columns
        (builder.doubts if is_doubt else builder.notes).append(
            f"Columns that are not used: {quote_all(unused.values())}. "
            "`topology.interface_columns` says which to read."
        )


def _parse_values(
    builder: SourceBuilder, layout: TableLayout, rows: list[CsvRow], columns: _Columns
) -> list[ListedLink]:
    """Return each row's capacity in bit/s and its delay, by the rules for a table of links."""
    values = [columns[meaning] for meaning in _VALUES if meaning in columns]
    numbers = ((row.place, row.cells[index]) for row in rows for index, _ in values)
    normalise = number_normaliser(builder, numbers, layout.delimiter)
    links = [
        with_link_values(
            builder,
            row.place,
            ListedLink("", ""),
            ((heading, normalise(row.cells[index])) for index, heading in values),
        )
        for row in rows
    ]
    unit_bps = builder.options.capacity_unit_bps
    bare = [row for row, k in zip(rows, links, strict=True) if k.capacity and not k.unit_bps]
    if bare and not unit_bps:
        apply_title_unit(builder, layout.titles, "capacity")
        unit_bps = builder.unit_bps or builder.usual_unit_bps
    if bare and not unit_bps:
        # Inventories have bit/s, kbit/s, Mbit/s and Gbit/s, and 100000 is a speed in three.
        raise builder.error(
            bare[0].place,
            f"the capacity {bare[0].cells[columns['capacity'][0]]} has no unit. Write it as in "
            "100G, put the unit in the column's name, or set `topology.unit`.",
        )
    return [link.to_bps(unit_bps or 1.0) for link in links]


def _parse_row(builder: SourceBuilder, row: CsvRow, columns: _Columns) -> InterfaceRow:
    cells = dict.fromkeys(_NAMES_BY_MEANING, "")
    for meaning, (index, _) in columns.items():
        cell = row.cells[index]
        if not is_printable(cell) or len(cell) > MAX_NAME_LENGTH:
            expected = f"printable text of up to {MAX_NAME_LENGTH} characters"
            raise builder.error(row.place, f"{quote(cell)} is not {expected}. Change it.")
        # `NA` may be a router's name.
        cells[meaning] = "" if is_blank(cell) and meaning != "router" else cell
    if not (cells["router"] or cells["router_id"]):
        raise builder.error(row.place, "the router is blank. Name it in every row.")
    if cells["lag"] and not cells["interface"]:
        raise builder.error(row.place, f"this member of {cells['lag']} has no name. Give it one.")
    ifindex, card = (_WHOLE_NUMBER.fullmatch(cells[meaning]) for meaning in ("ifindex", "card"))
    if cells["ifindex"] and not ifindex:
        problem = f"the ifIndex must be a whole number, not {quote(cells['ifindex'])}."
        raise builder.error(row.place, problem)
    risks = re.split(r"[,;|\s]+", cells["shared_risks"])
    return InterfaceRow(
        place=f"{builder.origin}, {row.place}",
        router=cells["router"] or cells["router_id"],
        interface=cells["interface"],
        router_id=_parse_address(builder, row, cells["router_id"]),
        address=_parse_address(builder, row, cells["address"]),
        ifindex=int(ifindex[1]) if ifindex else None,
        neighbor=cells["neighbor"],
        neighbor_interface=cells["neighbor_interface"],
        lag=cells["lag"],
        card=card[1] if card else cells["card"],
        shared_risks=tuple(filter(None, risks)),
    )


def _parse_address(builder: SourceBuilder, row: CsvRow, text: str) -> IPv4Address | None:
    """Parse an address, which a prefix length or a mask may follow."""
    if not text or text.lower() in _NO_ADDRESS:
        return None
    address = as_address(re.split(r"[/ ]", normalise_width(text))[0])
    if address is None:
        problem = f"{quote(text)} is not an IPv4 address. Write it as in 192.0.2.1 or 192.0.2.1/31."
        raise builder.error(row.place, problem)
    return address
