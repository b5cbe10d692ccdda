"""Creates a result folder for one command alone, and writes its files."""

import csv
import errno
import io
import itertools
import json
import os
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from orchestrator.errors import InputError
from orchestrator.results.safe_files import NO_FOLLOW, change_owner, open_folder, replace_file

_CLAIM_FILE = ".claimed"
"""Marks a folder as taken until it holds its first result file."""
_FORMULA_PREFIXES = ("=", "+", "-", "@")


class ResultFolder:
    """The folder that a command writes its results into.

    No write is buffered, so a run that dies leaves what it had measured.
    """

    def __init__(self, path: Path) -> None:
        self._set_path(path)
        self._fallback_paths: Iterator[Path] = iter(())
        """The paths to try in turn if another command claims `path` first."""
        self._holds_claim = False
        self._inodes: dict[str, int] = {}
        """The inode of each file that was written, to notice if the file is replaced."""
        self._failed_files: set[str] = set()
        self.defers_errors = False
        """If set, a failed write sets `failure` and does not raise, so that a run can go on."""
        self.failure: str | None = None
        """The message of the first deferred error."""

    @classmethod
    def choose(cls, lab_name: str, wanted: Path | None) -> "ResultFolder":
        """Pick a folder that holds no earlier result, without creating it yet.

        Without `wanted`, the folder is named after the lab and the time, under `results/`.
        """
        if wanted is None:
            paths = _unused_default_paths(lab_name)
            folder = cls(next(paths))
            folder._fallback_paths = paths
            return folder
        try:
            if wanted.exists() and (not wanted.is_dir() or any(wanted.iterdir())):
                raise _not_empty_error(wanted)
            return cls(wanted)
        except OSError as error:
            raise _unwritable_error(wanted, error) from None

    def create(self) -> None:
        """Create the folder unless it exists, without claiming it."""
        try:
            with open_folder(self.path):
                pass
        except OSError as error:
            raise _unwritable_error(self.path, error) from None

    def claim(self) -> None:
        """Create the folder for this command alone. If two try at once, only one succeeds."""
        try:
            while not self._try_to_claim():
                other = next(self._fallback_paths, None)
                if other is None:
                    raise _not_empty_error(self.path)
                self._set_path(other)
        except OSError as error:
            raise _unwritable_error(self.path, error) from None

    def write(self, name: str, content: str | bytes) -> None:
        """Create or replace a file atomically."""
        with self._handle_write_errors(name):
            data = content.encode() if isinstance(content, str) else content
            self._inodes[name] = replace_file(self.path / name, data).st_ino
            self._release_claim()

    def write_json(self, name: str, document: Mapping[str, object]) -> None:
        self.write(name, json.dumps(document, indent=1) + "\n")

    def append(self, name: str, content: bytes) -> None:
        """Append to a file, creating it on first use. Refuse if the file has been replaced."""
        if name in self._failed_files:
            return
        if name not in self._inodes:
            self.write(name, content)
            return
        path = self.path / name
        flags = os.O_WRONLY | os.O_APPEND | NO_FOLLOW | getattr(os, "O_BINARY", 0)
        with (
            self._handle_write_errors(name),
            open_folder(path.parent) as folder,
            os.fdopen(os.open(folder / path.name, flags), "ab") as file,
        ):
            if os.fstat(file.fileno()).st_ino != self._inodes[name]:
                raise OSError(errno.ESTALE, "the file was replaced during the run")
            file.write(content)

    def append_json(self, name: str, document: dict[str, Any]) -> None:
        """Append one line to a JSON Lines file."""
        self.append(name, json.dumps(document).encode() + b"\n")

    def append_rows(self, name: str, rows: Iterable[Sequence[object]]) -> None:
        """Append rows to a CSV file."""
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(map(_csv_row, rows))
        self.append(name, text.getvalue().encode())

    def remove(self, name: str) -> None:
        path = self.path / name
        with self._handle_write_errors(name), suppress(FileNotFoundError):
            self._inodes.pop(name, None)
            with open_folder(path.parent, create=False) as folder:
                (folder / path.name).unlink()

    @contextmanager
    def subfolder(self, name: str) -> Iterator[Path]:
        """Yield a subfolder for another program to write in, which no other user can redirect."""
        with open_folder(self.path / name) as path:
            # The paths differ only for root, whose folder must not be another user's.
            if path != self.path / name and path.stat().st_uid != 0:
                raise _not_empty_error(self.path)
            yield path

    def finalise(self) -> None:
        """Finish with the folder: delete it if it is new and empty, and set its owner.

        Call this last. Under sudo, what was created goes to the user who called sudo.
        """
        with self._handle_write_errors(""), suppress(FileNotFoundError):
            self._release_claim()
            if self._is_new:
                self._remove_empty_folders()
            if "SUDO_UID" in os.environ and os.geteuid() == 0:
                owner = int(os.environ["SUDO_UID"]), int(os.environ.get("SUDO_GID", -1))
                change_owner(self.path, owner, recursive=True)
                for path in self._new_parents:
                    change_owner(path, owner, recursive=False)

    def _remove_empty_folders(self) -> None:
        for path in (self.path, *self._new_parents):
            with suppress(OSError), open_folder(path.parent, create=False) as parent:
                (parent / path.name).rmdir()

    def _set_path(self, path: Path) -> None:
        self.path = path
        self._is_new = not path.exists()
        self._new_parents = [folder for folder in path.parents if not folder.exists()]

    def _try_to_claim(self) -> bool:
        """Create the claim file, and return whether it is the folder's only entry."""
        with open_folder(self.path) as folder:
            try:
                (folder / _CLAIM_FILE).touch(exist_ok=False)
            except FileExistsError:
                return False
            self._holds_claim = all(entry.name == _CLAIM_FILE for entry in folder.iterdir())
            if not self._holds_claim:
                (folder / _CLAIM_FILE).unlink()
        return self._holds_claim

    def _release_claim(self) -> None:
        """Delete the claim file. Any other file in the folder keeps other commands out too."""
        if self._holds_claim:
            self._holds_claim = False
            self.remove(_CLAIM_FILE)

    @contextmanager
    def _handle_write_errors(self, name: str) -> Iterator[None]:
        """Name the file in an `OSError`, and raise or defer that error."""
        try:
            yield
        except OSError as error:
            if not self.defers_errors:
                raise OSError(error.errno, error.strerror, str(self.path / name)) from None
            # Append no more to this file: rows after a gap would make a table look complete.
            self._failed_files.add(name)
            self.failure = self.failure or (
                f"{self.path / name}: cannot write there: {error.strerror}. The stored results "
                "are not complete. Free disk space, or give --out another folder."
            )


def csv_cell(value: object) -> object:
    """Format a value for a CSV file."""
    if isinstance(value, float):
        return f"{value:.7g}"
    # A spreadsheet would run text that starts like a formula, and may trim spaces first.
    if isinstance(value, str) and value.lstrip().startswith(_FORMULA_PREFIXES):
        return f"'{value}"
    return value


def _csv_row(row: Sequence[object]) -> list[object]:
    return [csv_cell(value) for value in row]


def _unused_default_paths(lab_name: str) -> Iterator[Path]:
    """Yield those of `results/LAB-TIME`, `results/LAB-TIME-2` and so on that do not exist."""
    stem = f"{lab_name}-{time.strftime('%Y%m%d-%H%M%S')}"
    for number in itertools.count(1):
        path = Path("results", stem if number == 1 else f"{stem}-{number}")
        if not path.exists():
            yield path


def _not_empty_error(path: Path) -> InputError:
    return InputError(f"{path}: exists and is not empty. Give --out a new folder.")


def _unwritable_error(path: Path, error: OSError) -> InputError:
    return InputError(f"{path}: cannot write there: {error.strerror}. Give --out another folder.")
