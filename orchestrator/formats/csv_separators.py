"""Splits rows whose separators are mixed, as in `elm,oak 10` or in columns aligned by hand."""

import re
from collections.abc import Collection, Sequence

from orchestrator.formats.column_names import is_number_or_blank
from orchestrator.formats.csv_table import CsvRow
from orchestrator.formats.source_builder import SourceBuilder, quote

_ANY_SEPARATOR = re.compile(r"[\s,;|]+")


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
            and all(is_number_or_blank(cells[index]) for index in numeric if index < len(cells))
            and not any(cells[width:])
        )

    full_rows = (row.cells for row in rows if len(row.cells) >= width and is_valid(row.cells))
    names = {cells[index] for cells in full_rows for index in ends}
    result = []
    doubtful = None
    for row in rows:
        was_valid = is_valid(row.cells)
        if was_valid and len(row.cells) >= width:
            result.append(row)
            continue
        joined = " ".join(row.cells)
        splits = (joined.split(), _ANY_SEPARATOR.split(joined.strip(" ,;|")))
        cells = next((cells for cells in splits if len(cells) == width and is_valid(cells)), None)
        if cells and was_valid and names:
            # In a short row, `Site 2` may be a name. The full rows tell.
            renamed = [index for index in ends if cells[index] != row.cells[index]]
            if any(row.cells[i] in names or cells[i] not in names for i in renamed):
                if any(row.cells[index] not in names for index in renamed):
                    doubtful = doubtful or row
                cells = None
        if cells:
            builder.note_counts["Rows with mixed separators were split at each of them"] += 1
        result.append(CsvRow(row.line, cells) if cells else row)
    if doubtful:
        builder.doubts.append(
            f"On {doubtful.place}, {quote(doubtful.cells[-1])} is read as a name. "
            "If it ends in a value, separate that as in the other rows."
        )
    return result
