"""Finds a table that has no header: an edge list, or a square of numbers."""

import re

from orchestrator.formats.column_names import is_blank, is_number, is_number_or_blank
from orchestrator.formats.tables.csv_table import (
    MIXED,
    SPACED,
    TableKind,
    TableLayout,
    is_comment,
    trim,
)

# Of several delimiters that fit equally well, the first is taken.
_HEADERLESS_DELIMITERS = (";", "\t", "|", ",", " ", MIXED)
_MAX_TITLE_ROWS = 5
# More rows than this may be only the sample of a larger table.
_MIN_SAMPLE_ROWS = 20
# Punctuation that suggests YAML, JSON, XML or binary data instead of a node's name.
_NOT_A_NAME = re.compile(r"[{}\[\]<>=\0]|^-|:(?!\w)")


def find_headerless(samples: dict[str, list[list[str]]], is_stated: bool) -> TableLayout | None:
    """Find a table without a header, and the delimiter that explains its rows best."""
    scores: dict[TableLayout, tuple[bool, bool]] = {}
    for delimiter in _HEADERLESS_DELIMITERS:
        numbered = [(n, row) for n, row in enumerate(samples[delimiter]) if not is_comment(row)]
        for skipped in range(min(_MAX_TITLE_ROWS + 1, len(numbered) - 1)):
            titles = [trim(row) for _, row in numbered[:skipped]]
            rows = [row for _, row in numbered[skipped:]]
            title_rows = numbered[skipped][0] if skipped else 0
            if _is_matrix(rows) and all(
                len(title) < len(rows) or not is_number(title[0]) for title in titles
            ):
                return TableLayout(TableKind.UNLABELLED_MATRIX, delimiter, title_rows)
            margin = min(next(i for i, cell in enumerate(row) if cell) for row in rows)
            rows = [trim(row[margin:]) for row in rows]
            if _is_list(rows, delimiter, is_stated) and _are_titles(titles, rows):
                sources, targets = ({row[index] for row in rows} for index in (0, 1))
                has_values = all(is_number_or_blank(cell) for row in rows for cell in row[2:])
                layout = TableLayout(TableKind.HEADERLESS_LIST, delimiter, title_rows)
                # The right delimiter finds the same nodes at both ends of the links.
                scores[layout] = (has_values, bool(sources & targets))
                break
    return max(scores, key=scores.__getitem__, default=None)


def _is_matrix(rows: list[list[str]]) -> bool:
    """Return whether the rows are a square of numbers, perhaps below the names of its columns."""
    width = len(rows[0])
    if len(rows) < 3 or any(len(row) != width for row in rows):
        return False
    if len(rows) == width - 1 and not any(row[-1] for row in rows):
        width -= 1
    # The sample of a large matrix has fewer rows than columns.
    is_large = _MIN_SAMPLE_ROWS < len(rows) < width
    if not all(is_number_or_blank(cell) for row in rows[1:] for cell in row):
        return False
    if (len(rows) == width or is_large) and all(map(is_number_or_blank, rows[0])):
        return True
    is_header = len(set(rows[0])) == width and (
        not any(map(is_number_or_blank, rows[0])) or rows[0] == [str(n) for n in range(width)]
    )
    if not (is_header and width > 2 and (len(rows) == width + 1 or is_large)):
        return False
    diagonal = (row[index] for index, row in enumerate(rows[1:]))
    return all(is_blank(cell) or not cell.strip("0.,") for cell in diagonal)


def _is_list(rows: list[list[str]], delimiter: str, is_stated: bool) -> bool:
    """Return whether each row is two names, and perhaps values."""
    if any(
        len(row) < 2 or _NOT_A_NAME.search(row[0]) or _NOT_A_NAME.search(row[1]) for row in rows
    ):
        return False
    is_even = len(set(map(len, rows))) == 1
    if is_even and (is_stated or delimiter not in SPACED):
        return True
    # Prose splits at spaces too, but has words where a list has numbers. So has a header.
    body = rows[1:] if is_even else rows
    if not all(is_number_or_blank(cell) for row in body for cell in row[2:]):
        return False
    if is_even:
        return True
    # A short first row is a title if it names no node, or counts the nodes and the links.
    first, *others = rows
    is_apart = set(first).isdisjoint(cell for row in others for cell in row[:2])
    if len(first) < min(map(len, others)) and (is_apart or "".join(first).isdecimal()):
        return False
    return not {row[0] for row in rows}.isdisjoint(row[1] for row in rows)


def _are_titles(titles: list[list[str]], rows: list[list[str]]) -> bool:
    """Return whether the rows above a list are not links: sentences, or the list's counts."""
    if not titles:
        return True
    names = {cell for row in rows for cell in row[:2]}
    is_connected = len(names) < 2 * len(rows)
    return is_connected and all(
        names.isdisjoint(title[:2] + " ".join(title).split()[:2])
        or (len(title) < len(rows[0]) and "".join(title).isdecimal())
        for title in titles
    )
