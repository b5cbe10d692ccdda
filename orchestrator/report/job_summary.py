"""A result as Markdown, for the summary page of a CI job."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

from orchestrator.results.headlines import headlines

# GitHub drops a summary of more than 1 MiB.
_MAX_ROWS, _MAX_CHARACTERS = 40, 1000


def job_summary(document: dict[str, Any]) -> str:
    """`document` is what `--json` prints: a result, or an error."""
    if "verdict" not in document:
        return f"## Wattlab: ERROR\n\n{_text(document['error'])}\n"
    blocks = [
        f"## Wattlab: {document['verdict'].upper()}",
        "Lab {}, strategy {}, on {}.".format(
            *(_text(document[key]) for key in ("lab", "strategy", "runtime"))
        ),
    ]
    for title, key in (("Problem", "problems"), ("Warning", "warnings")):
        blocks += [f"**{title}:** {_text(line)}" for line in document.get(key, [])[:_MAX_ROWS]]
    if checks := document.get("expectations"):
        rows = [(c["name"], c["expected"], c["shown"], "yes" if c["met"] else "NO") for c in checks]
        blocks.append(_table(("Expectation", "Expected", "Measured", "Met"), rows))
    if "power" in document:
        blocks.append(_table(("Figure", "Value"), headlines(document)))
    return "\n\n".join(blocks) + "\n"


def _table(heads: Sequence[str], rows: Sequence[Iterable[str]]) -> str:
    lines = [heads, ["---"] * len(heads), *(map(_text, row) for row in rows[:_MAX_ROWS])]
    rest = f"\n\nThe report has {len(rows) - _MAX_ROWS} more." if len(rows) > _MAX_ROWS else ""
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines) + rest


def _text(value: object) -> str:
    """On one line, with all that Markdown or HTML could read as markup escaped."""
    printable = "".join(c if c.isprintable() else " " for c in str(value)[:_MAX_CHARACTERS])
    return re.sub(r"[^\w ,%;/?'\"]|_", _escaped, " ".join(printable.split()))


def _escaped(match: re.Match[str]) -> str:
    return f"\\{match[0]}" if match[0].isascii() else match[0]
