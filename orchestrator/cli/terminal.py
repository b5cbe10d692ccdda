"""Printing. Answers go to stdout, progress and errors to stderr, and no text is read as markup."""

import json
import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn, TextIO

from orchestrator.errors import InputError

if TYPE_CHECKING:
    from rich.console import Console

    from orchestrator.experiment.observer import ProgressPrinter

_json_output: TextIO | None = None
"""The real stdout, if `--json` has reserved it."""


def expect_json(wanted: bool) -> bool:
    global _json_output
    if wanted and not _json_output:
        # Whatever a user's strategy prints, here or in a worker, must not spoil the document.
        _json_output = os.fdopen(os.dup(sys.stdout.fileno()), "w")
        os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    return wanted


@cache
def console(*, stderr: bool = False) -> "Console":
    from rich.console import Console

    class Tolerant(Console):
        def on_broken_pipe(self) -> None:
            # A reader that has left, such as `head`, is no reason to abandon a live lab.
            os.dup2(os.open(os.devnull, os.O_WRONLY), self.file.fileno())

    stream = sys.stderr if stderr else sys.stdout
    if hasattr(stream, "reconfigure"):
        stream.reconfigure(errors="backslashreplace")
    return Tolerant(stderr=stderr, markup=False, emoji=False, highlight=False, soft_wrap=True)


def say(text: str = "", style: str | None = None) -> None:
    console().print(text, style=style)


def tell(text: str, style: str | None = None) -> None:
    try:
        console(stderr=True).print(text, style=style)
    except OSError:
        # The terminal has hung up. The lab must still be removed.
        console(stderr=True).quiet = True


def say_json(document: object) -> None:
    say_json_text(json.dumps(document, indent=1) + "\n")


def say_json_text(text: str) -> None:
    print(text, end="", file=_json_output or sys.stdout, flush=True)


def say_table(rows: Iterable[Sequence[str]]) -> None:
    table = [list(row) for row in rows]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for row in table:
        say("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


@contextmanager
def watching() -> Iterator["ProgressPrinter"]:
    """A panel that is redrawn on a terminal, and plain lines anywhere else."""
    from orchestrator.experiment.observer import ProgressPrinter

    errors = console(stderr=True)
    if not sys.stderr.isatty() or errors.is_dumb_terminal:
        yield ProgressPrinter(tell)
        return
    from orchestrator.cli.progress import ProgressPanel

    with closing(ProgressPanel(errors)) as progress:
        yield progress


def save(path: Path, text: str, option: str) -> None:
    from orchestrator.results.safe_files import write_named_file

    try:
        write_named_file(path, text.encode())
    except OSError as error:
        cure = f"Give {option} another file."
        raise InputError(f"{path}: cannot write there: {error.strerror}. {cure}") from None


def fail(message: str, status: int) -> NoReturn:
    tell(message, "red")
    if _json_output:
        say_json({"error": message, "exit_status": status})
    sys.exit(status)
