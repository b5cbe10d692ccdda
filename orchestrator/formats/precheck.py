"""Counts a text's entries by a pattern, so that a reader refuses too many before it parses any."""

import re
from itertools import islice

from orchestrator.errors import InputError
from orchestrator.formats.size_limits import MAX_ELEMENTS, MAX_LINKS, too_many

_ROW = re.compile(r"^[ \t]*+[^\s#].*", re.M)


def check_count(
    origin: str, text: str, pattern: re.Pattern[str], limit: int, things: str, start: int = 0
) -> None:
    """Raise `InputError` at the first match past the limit, counting from `start`."""
    if len(text) - start <= limit:
        return
    if surplus := next(islice(pattern.finditer(text, start), limit, None), None):
        line = text.count("\n", 0, surplus.start()) + 1
        raise InputError(f"{origin}, line {line}: {too_many(limit, things)}")


def check_link_rows(origin: str, text: str, header: str = "", end: str = "") -> None:
    """Check a list with one link to a row. `header` and `end` match the lines around it."""
    if text.count("\n") < MAX_LINKS:
        return
    start = 0
    if header:
        opening = re.search(rf"^[ \t]*+(?:{header}).*", text, re.I | re.M)
        if not opening:
            return
        start = opening.end()
    if end and (closing := re.compile(rf"^[ \t]*+(?:{end})", re.I | re.M).search(text, start)):
        text = text[: closing.start()]
    check_count(origin, text, _ROW, MAX_LINKS, "links", start)


def check_json_values(origin: str, text: str) -> None:
    """Refuse a JSON object with too many values, each of which takes far more memory than text."""
    if re.match(r"\s*\{", text) and text.count(",") > MAX_ELEMENTS:
        raise InputError(f"{origin}: {too_many(MAX_ELEMENTS, 'values')}")
