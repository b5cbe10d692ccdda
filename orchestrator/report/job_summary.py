"""Formats a result as Markdown, for the summary page of a CI job."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

from orchestrator.results.headlines import headlines

# GitHub drops a summary of more than 1 MiB.
_MAX_ROWS = 40
_MAX_CHARACTERS = 1000


def job_summary(document: dict[str, Any]) -> str:
    """Return the Markdown for what `--json` printed, which is a result or an error."""
    if "verdict" not in document:
        return f"## Wattlab: ERROR\n\n{_escape(document['error'])}\n"
    lab, strategy, runtime = (_escape(document[key]) for key in ("lab", "strategy", "runtime"))
    blocks = [
        f"## Wattlab: {document['verdict'].upper()}",
        f"Lab {lab}, strategy {strategy}, on {runtime}.",
    ]
    for title, key in (("Problem", "problems"), ("Warning", "warnings")):
        blocks += [f"**{title}:** {_escape(line)}" for line in document.get(key, [])[:_MAX_ROWS]]
    if checks := document.get("expectations"):
        rows = [
            (check["name"], check["expected"], check["shown"], "yes" if check["met"] else "NO")
            for check in checks
        ]
        blocks.append(_table(("Expectation", "Expected", "Measured", "Met"), rows))
    if "power" in document:
        blocks.append(_table(("Figure", "Value"), headlines(document)))
    return "\n\n".join(blocks) + "\n"


def _table(header: Sequence[str], rows: Sequence[Iterable[str]]) -> str:
    body = [[_escape(cell) for cell in row] for row in rows[:_MAX_ROWS]]
    lines = [header, ["---"] * len(header), *body]
    table = "\n".join(f"| {' | '.join(cells)} |" for cells in lines)
    if len(rows) > _MAX_ROWS:
        table += f"\n\nThe report has {len(rows) - _MAX_ROWS} more."
    return table


def _escape(value: object) -> str:
    """Return the value on one line, and escape all that Markdown or HTML could read as markup."""
    text = str(value)[:_MAX_CHARACTERS]
    printable = "".join(character if character.isprintable() else " " for character in text)
    return re.sub(r"[^\w ,%;/?'\"]|_", _escape_character, " ".join(printable.split()))


def _escape_character(match: re.Match[str]) -> str:
    return f"\\{match[0]}" if match[0].isascii() else match[0]
