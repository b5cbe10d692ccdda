"""Splits rows whose separators are mixed, as in `elm,oak 10` or in columns aligned by hand."""

import re
from collections.abc import Collection, Sequence

from orchestrator.formats.column_names import is_number_or_blank
from orchestrator.formats.source_builder import SourceBuilder, quote
from orchestrator.formats.tables.csv_table import CsvRow

_ANY_SEPARATOR = re.compile(r"[\s,;|]+")
# A space between digits that does not separate thousands.
_TWO_NUMBERS = re.compile(r"(\d{4}|[.,]\d) \d|\d (?!\d{3}(?!\d))\d")


def resplit_rows(
    builder: SourceBuilder,
    rows: list[CsvRow],
    width: int,
    ends: Sequence[int],
    numeric: Collection[int],
) -> list[CsvRow]:
    """Split each row that does not fit its columns at any separator, if that makes it fit.

    `ends` and `numeric` are the indices of the columns that hold nodes and numbers.
    """

    def is_valid(cells: list[str]) -> bool:
        return (
            all(index < len(cells) and cells[index] for index in ends)
            and all(_is_one_value(cells[index]) for index in numeric if index < len(cells))
            and not any(cells[width:])
        )

    def split(row: CsvRow) -> list[str] | None:
        joined = " ".join(row.cells)
        splits = (joined.split(), _ANY_SEPARATOR.split(joined.strip(" ,;|")))
        return next((cells for cells in splits if len(cells) == width and is_valid(cells)), None)

    full_rows = (row.cells for row in rows if len(row.cells) >= width and is_valid(row.cells))
    names = {cells[index] for cells in full_rows for index in ends}
    can_split_all = not names and all(split(row) for row in rows)
    result = []
    doubt = ""
    for row in rows:
        was_valid = is_valid(row.cells)
        if was_valid and len(row.cells) >= width:
            result.append(row)
            continue
        cells = split(row)
        if cells and was_valid:
            # In a short row, `Site 2` may be a name. The full rows tell, if there are any.
            renamed = [index for index in ends if cells[index] != row.cells[index]]
            if not numeric or any(row.cells[index] in names for index in renamed):
                cells = None
            elif not renamed:
                cells = None
                doubt = doubt or (
                    f"On {row.place}, {quote(row.cells[-1])} is read as one value. If it is two, "
                    "give the row a separator for each column."
                )
            elif any(cells[index] not in names for index in renamed):
                cells = cells if can_split_all else None
                doubt = doubt or (
                    f"On {row.place}, {quote(row.cells[renamed[0]])} is read as "
                    f"{'a name and values' if cells else 'one name'}. If that is wrong, "
                    "give the row a separator for each column."
                )
        if cells:
            builder.note_counts["Rows with mixed separators were split at each of them"] += 1
        result.append(CsvRow(row.line, cells) if cells else row)
    if doubt:
        builder.doubts.append(doubt)
    return result


def _is_one_value(cell: str) -> bool:
    return is_number_or_blank(cell) and not _TWO_NUMBERS.search(cell)
