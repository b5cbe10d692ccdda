"""Prints the commands' output.

Results go to stdout, and progress and errors to stderr. No text is interpreted as Rich markup.
"""

import json
import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn, TextIO

from orchestrator.errors import InputError
from orchestrator.units import escape_control_characters

if TYPE_CHECKING:
    from rich.console import Console

    from orchestrator.experiment.observer import ProgressPrinter

_json_output: TextIO | None = None
"""The real stdout, if `--json` has reserved it."""


def reserve_stdout_for_json(as_json: bool) -> bool:
    """Keep stdout for the JSON document, and redirect all other output to stderr.

    This is the callback of `--json`, so it returns the option's value.
    """
    global _json_output
    if as_json and not _json_output:
        # Whatever a user's strategy prints, here or in a worker, must not corrupt the document.
        _json_output = os.fdopen(os.dup(sys.stdout.fileno()), "w")
        os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    return as_json


def print_line(text: str = "", style: str | None = None) -> None:
    """Print a line of a command's result to stdout."""
    _console().print(escape_control_characters(text), style=style)


def log(text: str, style: str | None = None) -> None:
    """Print progress, a warning or an error to stderr."""
    try:
        _console(stderr=True).print(escape_control_characters(text), style=style)
    except OSError:
        # The terminal has hung up. The lab must still be removed.
        _console(stderr=True).quiet = True


def print_json(document: object) -> None:
    print_json_text(json.dumps(document, indent=1) + "\n")


def print_json_text(text: str) -> None:
    """Print text that is already JSON to the real stdout."""
    print(text, end="", file=_json_output or sys.stdout, flush=True)


def print_table(rows: Iterable[Sequence[str]]) -> None:
    """Print rows to stdout in left-aligned columns."""
    table = [list(row) for row in rows]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for row in table:
        cells = (cell.ljust(width) for cell, width in zip(row, widths, strict=True))
        print_line("  ".join(cells).rstrip())


@contextmanager
def progress_observer() -> Iterator["ProgressPrinter"]:
    """Yield an observer that shows progress: a panel on a terminal, and plain lines elsewhere."""
    from orchestrator.experiment.observer import ProgressPrinter

    stderr_console = _console(stderr=True)
    if not sys.stderr.isatty() or stderr_console.is_dumb_terminal:
        yield ProgressPrinter(log)
        return
    from orchestrator.cli.progress import ProgressPanel

    with closing(ProgressPanel(stderr_console)) as panel:
        yield panel


def write_output_file(path: Path, text: str, option: str) -> None:
    """Write the file that the user named with `option`, or raise `InputError`."""
    from orchestrator.results.safe_files import write_named_file

    try:
        write_named_file(path, text.encode())
    except OSError as error:
        hint = f"Give {option} another file."
        raise InputError(f"{path}: cannot write there: {error.strerror}. {hint}") from None


def exit_with_error(message: str, status: int) -> NoReturn:
    """Print the error, also as a JSON document under `--json`, and exit."""
    log(message, "red")
    if _json_output:
        print_json({"error": message, "exit_status": status})
    sys.exit(status)


@cache
def _console(*, stderr: bool = False) -> "Console":
    from rich.console import Console

    class BrokenPipeTolerantConsole(Console):
        def on_broken_pipe(self) -> None:
            # A reader that has exited, such as `head`, is no reason to abandon a live lab.
            os.dup2(os.open(os.devnull, os.O_WRONLY), self.file.fileno())

    stream = sys.stderr if stderr else sys.stdout
    if hasattr(stream, "reconfigure"):
        stream.reconfigure(errors="backslashreplace")
    return BrokenPipeTolerantConsole(
        stderr=stderr, markup=False, emoji=False, highlight=False, soft_wrap=True
    )
