"""Iterates over the lines of a text without holding them all in memory."""

import re
from collections.abc import Iterator

_CONTENT = re.compile(r"\S[^\n]*")


def content_lines(text: str) -> Iterator[tuple[str, str]]:
    """Yield the place and the trimmed text of each line that is neither empty nor a `#` comment."""
    number = 1
    previous_start = 0
    for match in _CONTENT.finditer(text):
        number += text.count("\n", previous_start, match.start())
        previous_start = match.start()
        if not match[0].startswith("#"):
            yield f"line {number}", match[0].rstrip()
