"""Reads one sheet of an Excel workbook (.xlsx) as delimited text, for the readers of tables."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from datetime import date, time
from functools import lru_cache
from typing import Any

from orchestrator.errors import InputError, suggest
from orchestrator.formats.column_names import TIME_UNIT, parse_heading
from orchestrator.formats.compression import damaged_file_error
from orchestrator.formats.size_limits import MAX_FILE_BYTES, MAX_LINKS, MIB, too_many
from orchestrator.formats.source_builder import SourceBuilder, quote, quote_all
from orchestrator.formats.tables.csv_layout import find_layout, header_cells
from orchestrator.formats.tables.csv_table import MAX_CELLS, TableKind

MAX_PARTS = 1000
"""The files inside a workbook, of which each sheet is one or two."""

# A workbook is a zip file, whose first member's name starts at byte 30.
_FIRST_MEMBER = re.compile(
    rb"PK\x03\x04.{26}(\[Content_Types\]\.xml|_rels/|docProps/|xl/|customXml/)", re.S
)
_SHEET_PART = re.compile(r"xl/worksheets/[^/]+\.xml")
_ROW_END = b"</row>"
_SAMPLE_ROWS = 50
_MEMBER_HEADER = b"PK\x01\x02"
_FORMULA_WITHOUT_VALUE = re.compile(rb"</f>(<v ?/>|<v></v>)?</c>")
_THREE_DECIMALS = re.compile(r"\d{1,3}\.\d{3}")
_MERGED_DOWN = re.compile(rb'mergeCell ref="([AB])(\d{1,7}):\1(\d{1,7})"')
# `0.0,, "Gbps"` shows a number in millions, before a unit.
_FORMAT_WITH_UNIT = re.compile(
    rf"(?i)[0#?](,*) *([kmgt]?(?:bits?|bytes?|b)(?:ps|/s)?|{TIME_UNIT}) *$"
)


def is_workbook(head: bytes) -> bool:
    """Return whether these are the first bytes of an Office Open XML file."""
    return bool(_FIRST_MEMBER.match(head))


def read_sheet(content: bytes, builder: SourceBuilder) -> str:
    """Return the sheet that the lab names, or else the first that has the table it wants.

    The text is CSV, with a line for each row of the sheet.
    """
    sheets = read_sheets(content, builder)
    name = builder.options.sheet or _choose_sheet(sheets, builder)
    if not find_layout(sheets[name], builder.options.columns):
        raise InputError(
            f"{builder.origin}: the sheet {quote(name)} holds no links or demands. Give it a row "
            "such as source, target, capacity."
        )
    return sheets[name]


def read_sheets(content: bytes, builder: SourceBuilder) -> dict[str, str]:
    """Return the sheet that the lab names, or else every visible sheet, by its name."""
    with _report_damage(builder.origin):
        _check_parts(content, builder)
        _check_link_rows(content, builder)
        return _read_sheets(content, builder)


@contextmanager
def _report_damage(origin: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions that it does not keep.
            warnings.simplefilter("ignore")
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl raises whatever its parsing code runs into.
        raise damaged_file_error(origin, quote(str(error))) from None


def _check_parts(content: bytes, builder: SourceBuilder) -> None:
    """Refuse a workbook that is past a limit, before any of its XML is parsed."""
    origin = builder.origin
    hint = "Save the one sheet that you need."
    if content.count(_MEMBER_HEADER) > MAX_PARTS:
        raise InputError(f"{origin}: a workbook of more than {MAX_PARTS:,} parts. {hint}")
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = archive.infolist()
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError(f"{origin}: an Office file, but not .xlsx. Save it as that or as CSV.")
        if sum(part.file_size for part in parts) > MAX_FILE_BYTES:
            limit = f"{MAX_FILE_BYTES // MIB} MiB"
            raise InputError(f"{origin}: expands past the limit of {limit}. {hint}")
        lacks_values = False
        for part in parts:
            # Only these two methods can be decompressed a bounded piece at a time.
            if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise InputError(f"{origin}: has an unusual compression. Save it again.")
            with archive.open(part) as file:
                xml = file.read(part.file_size + 1)
            if b"<!ENTITY" in xml.replace(b"\0", b""):
                raise InputError(f"{origin}: XML entities are not read. Save it again.")
            if xml.count(b"<c ") + xml.count(b"<c>") > MAX_CELLS:
                raise InputError(f"{origin}: more than {MAX_CELLS:,} cells. {hint}")
            lacks_values |= bool(_FORMULA_WITHOUT_VALUE.search(xml))
    if lacks_values:
        builder.doubts.append(
            "Some formulas were saved without their values, and are read as empty. "
            "Open the workbook in a spreadsheet program and save it."
        )


def _check_link_rows(content: bytes, builder: SourceBuilder) -> None:
    """Refuse a lone sheet that lists too many capacities, having parsed only its first rows."""
    sample = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        sheets = list(filter(_SHEET_PART.fullmatch, archive.namelist()))
        xml = archive.read(sheets[0]) if len(sheets) == 1 else b""
        filled_rows = xml.count(b"</v></c>" + _ROW_END) + xml.count(b"</is></c>" + _ROW_END)
        if filled_rows <= MAX_LINKS + 1:
            return
        head = _ROW_END.join(xml.split(_ROW_END, _SAMPLE_ROWS)[:-1])
        head += _ROW_END + b"</sheetData></worksheet>"
        with zipfile.ZipFile(sample, "w") as copy:
            for name in archive.namelist():
                copy.writestr(name, head if name in sheets else archive.read(name))
    for text in _read_sheets(sample.getvalue(), builder).values():
        layout = find_layout(text, builder.options.columns)
        if layout and layout.kind is TableKind.LIST and not builder.options.columns:
            meanings = {h.meaning for h in map(parse_heading, header_cells(text, layout)) if h}
            is_links = "capacity" in meanings and builder.options.section != "traffic"
            if is_links and filled_rows - layout.title_rows > MAX_LINKS + 1:
                raise InputError(f"{builder.origin}: {too_many(MAX_LINKS, 'links')}")


def _read_sheets(content: bytes, builder: SourceBuilder) -> dict[str, str]:
    """Return the text of the sheet that the lab names, or else of every visible sheet."""
    import openpyxl

    wanted = builder.options.sheet
    book = openpyxl.load_workbook(
        io.BytesIO(content), read_only=True, data_only=True, keep_links=False
    )
    with closing(book):
        titles = [sheet.title for sheet in book.worksheets]
        if wanted and wanted not in titles:
            raise InputError(f"{builder.origin}: no sheet {wanted!r}. {suggest(wanted, titles)}")
        texts = {}
        cells_left = MAX_CELLS
        for sheet in book.worksheets:
            if sheet.title == wanted if wanted else sheet.sheet_state == "visible":
                # The size that a sheet declares is often wrong, and may be huge.
                sheet.reset_dimensions()
                texts[sheet.title], cells_left = _as_csv(_rows(sheet), cells_left, builder.origin)
    return texts


def _rows(sheet: Any) -> Iterator[list[object]]:
    """Yield each row's values. A label that is merged downwards, as by pandas, is repeated."""
    # openpyxl does not list the merged cells of a sheet that it streams.
    with sheet._get_source() as file:
        merged = _MERGED_DOWN.findall(file.read())
    last_lines = {(b"AB".index(column), int(first)): int(last) for column, first, last in merged}
    labels: dict[int, tuple[int, object]] = {}
    for line, cells in enumerate(sheet.rows, start=1):
        values = [_shown_value(cell) for cell in cells]
        for column, value in enumerate(values[:2]):
            last_line, label = labels.get(column, (0, None))
            if line <= last_line:
                values[column] = label
            # A heading may be merged with the row of units below it.
            elif (column, line) in last_lines and not (
                len(str(value)) > 1 and parse_heading(str(value))
            ):
                labels[column] = (last_lines[column, line], value)
        yield values


def _shown_value(cell: Any) -> object:
    """Return a cell's value, with the unit that its number format shows."""
    if type(cell.value) in (int, float) and (shown := _format_unit(cell.number_format)):
        return f"{_as_text(cell.value / 1000 ** len(shown[1]))} {shown[2]}"
    return cell.value


@lru_cache(maxsize=256)
def _format_unit(number_format: str) -> re.Match[str] | None:
    section = number_format[:255].partition(";")[0]
    # Without quotation marks or backslashes, letters are codes, as in `ss.0` or `0.0E+00`.
    plain = re.sub(r'["\\]|_.', "", section)
    return _FORMAT_WITH_UNIT.search(plain) if plain != section else None


def _as_csv(rows: Iterable[Sequence[object]], cells_left: int, origin: str) -> tuple[str, int]:
    """Return the rows as text, all equally wide, and how many more cells may be read."""
    table = []
    width = characters = 0
    for row in rows:
        cells = [_as_text(value) for value in row]
        cells_left -= len(cells) or 1
        # A shared string is stored once, however many cells show it.
        characters += sum(map(len, cells))
        while cells and not cells[-1]:
            cells.pop()
        table.append(cells)
        width = max(width, len(cells))
        if cells_left < 0 or width * len(table) > MAX_CELLS or characters > MAX_FILE_BYTES:
            raise InputError(
                f"{origin}: more than {MAX_CELLS:,} cells or {MAX_FILE_BYTES // MIB} MiB of text. "
                "Use a part of the workbook."
            )
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows(cells + [""] * (width - len(cells)) for cells in table)
    return text.getvalue(), cells_left


def _as_text(value: object) -> str:
    if isinstance(value, float):
        text = f"{value:.15g}"
        # A fourth decimal shows that the point does not separate thousands.
        return f"{text}0" if _THREE_DECIMALS.fullmatch(text) else text
    if isinstance(value, date | time):
        return value.isoformat()
    return "" if value is None else " ".join(str(value).split())


def _choose_sheet(sheets: dict[str, str], builder: SourceBuilder) -> str:
    """Return the name of the first sheet among those that fit best, and warn of the others."""
    if not any(text.strip() for text in sheets.values()):
        raise InputError(f"{builder.origin}: the workbook is empty. Save or copy it again.")
    fits = {name: _fit(text, builder) for name, text in sheets.items() if text.strip()}
    best = max(fits.values())
    name, *rivals = (name for name, fit in fits.items() if fit == best)
    key = builder.options.key("sheet", for_links=True)
    if rivals:
        builder.doubts.append(
            f"The sheet {quote(name)} is read, and not {quote_all(rivals)}. Set {key} to choose."
        )
    elif others := [other for other in fits if other != name]:
        builder.notes.append(f"The sheet {quote(name)} is read, and not {quote_all(others)}.")
    return name


def _fit(text: str, builder: SourceBuilder) -> int:
    """Rate a sheet: 0 has no table, 1 no header, 2 the other kind of table, 3 the wanted kind."""
    layout = find_layout(text, builder.options.columns)
    if not layout or layout.kind is TableKind.HEADERLESS_LIST:
        return 1 if layout else 0
    has_demands = True
    if layout.kind is TableKind.LIST:
        headings = map(parse_heading, header_cells(text, layout))
        meanings = {heading.meaning for heading in headings if heading}
        has_demands = "demand" in meanings and "capacity" not in meanings
    return 3 if has_demands == (builder.options.section == "traffic") else 2
