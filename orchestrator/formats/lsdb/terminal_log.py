"""Takes out of a terminal's log what the router's pager put between the lines."""

import re
from collections.abc import Iterator

_PAGER = re.compile(
    r"<?-{2,3} ?\(?more(?: \d+%)?\)? ?-{2,3}>?|\x1b\[[0-9;?]*+[A-Za-z]|[\0\b]", re.I
)


def clean_lines(text: str, origin: str) -> Iterator[tuple[str, str]]:
    """Yield the place and the text of each line that is not empty, with single spaces."""
    for number, line in enumerate(_PAGER.sub("", text).split("\n"), start=1):
        if words := line.split():
            yield f"{origin}, line {number}", " ".join(words)
