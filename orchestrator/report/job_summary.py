"""Formats a result as Markdown, for the summary page of a CI job, and as text for its log."""

import re
from collections.abc import Sequence
from typing import NotRequired, TypedDict, final

from orchestrator.results.headlines import headlines
from orchestrator.results.schema import Result

# GitHub drops a summary of more than 1 MiB.
_MAX_ROWS = 40
_MAX_CHARACTERS = 1000

_Table = tuple[Sequence[str], Sequence[Sequence[str]]]
"""A header and its rows."""


@final
class ErrorDocument(TypedDict):
    """What `--json` prints in place of a result, if the command fails."""

    error: str
    exit_status: NotRequired[int]


def job_summary(document: Result | ErrorDocument) -> str:
    """Return the Markdown for what `--json` printed, which is a result or an error."""
    if "verdict" not in document:
        return f"## Wattlab: ERROR\n\n{_escape(document['error'])}\n"
    lab, strategy, runtime = map(
        _escape, (document["lab"], document["strategy"], document["runtime"])
    )
    blocks = [
        f"## Wattlab: {document['verdict'].upper()}",
        f"Lab {lab}, strategy {strategy}, on {runtime}.",
        *(f"**{title}:** {_escape(line)}" for title, line in _notes(document)),
        *(_markdown_table(header, rows) for header, rows in _tables(document)),
    ]
    return "\n\n".join(blocks) + "\n"


def job_log(document: Result | ErrorDocument) -> str:
    """Return what `job_summary` says, as plain text."""
    if "verdict" not in document:
        lines = ["Wattlab: ERROR", *document["error"].splitlines()]
    else:
        lines = [
            f"Wattlab: {document['verdict'].upper()}",
            f"Lab {document['lab']}, strategy {document['strategy']}, on {document['runtime']}.",
            *(f"{title}: {line}" for title, line in _notes(document)),
        ]
        for header, rows in _tables(document):
            lines += ["", *_aligned([header, *rows])]
    return "".join(f"{_printable(line)}\n" for line in lines)


def _notes(result: Result) -> list[tuple[str, str]]:
    notes = {"Problem": result.get("problems", []), "Warning": result.get("warnings", [])}
    return [(title, line) for title, lines in notes.items() for line in lines[:_MAX_ROWS]]


def _tables(result: Result) -> list[_Table]:
    tables: list[_Table] = []
    if checks := result.get("expectations"):
        rows = [
            (check["name"], check["expected"], check["shown"], "yes" if check["met"] else "NO")
            for check in checks
        ]
        tables.append((("Expectation", "Expected", "Measured", "Met"), rows))
    if "power" in result:
        tables.append((("Figure", "Value"), headlines(result)))
    return tables


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    cells = [[str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]


def _markdown_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    body = [[_escape(cell) for cell in row] for row in rows[:_MAX_ROWS]]
    lines = [header, ["---"] * len(header), *body]
    table = "\n".join(f"| {' | '.join(cells)} |" for cells in lines)
    if len(rows) > _MAX_ROWS:
        table += f"\n\nThe report has {len(rows) - _MAX_ROWS} more."
    return table


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def _escape(value: object) -> str:
    """Return the value on one line, and escape all that Markdown or HTML could read as markup."""
    words = _printable(str(value)[:_MAX_CHARACTERS]).split()
    return re.sub(r"[^\w ,%;/?'\"]|_", _escape_character, " ".join(words))


def _escape_character(match: re.Match[str]) -> str:
    return f"\\{match[0]}" if match[0].isascii() else match[0]
