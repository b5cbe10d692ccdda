"""The folder that a run writes into."""

import csv
import errno
import io
import itertools
import json
import os
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from orchestrator.errors import InputError
from orchestrator.results.safe_files import NO_FOLLOW, give_to, open_folder, replace_file

_CLAIM = ".claimed"


class ResultFolder:
    """Every write goes straight to disk, so a run that dies leaves what it had measured."""

    def __init__(self, path: Path) -> None:
        self._move_to(path)
        self._other_paths: Iterator[Path] = iter(())
        """To try in turn if another command claims `path` first."""
        self._holds_claim = False
        self._inodes: dict[str, int] = {}
        self._broken: set[str] = set()
        self.defers_errors = False
        """If set, a write that fails is kept in `failure`, so that a run can go on."""
        self.failure: str | None = None

    @classmethod
    def choose(cls, lab_name: str, wanted: Path | None) -> "ResultFolder":
        """Pick a folder that holds no earlier result. Nothing is made yet."""
        if wanted is None:
            stem = f"{lab_name}-{time.strftime('%Y%m%d-%H%M%S')}"
            names = (stem if copy == 1 else f"{stem}-{copy}" for copy in itertools.count(1))
            paths = (path for name in names if not (path := Path("results", name)).exists())
            folder = cls(next(paths))
            folder._other_paths = paths
            return folder
        try:
            if wanted.exists() and (not wanted.is_dir() or any(wanted.iterdir())):
                raise _taken(wanted)
            return cls(wanted)
        except OSError as error:
            raise _unusable(wanted, error) from None

    def create(self) -> None:
        """Make the folder, or take it as it is."""
        try:
            with open_folder(self.path):
                pass
        except OSError as error:
            raise _unusable(self.path, error) from None

    def claim(self) -> None:
        """Make the folder, for this command alone. Of two that try at once, one gets it."""
        try:
            while not self._try_to_claim():
                if (other := next(self._other_paths, None)) is None:
                    raise _taken(self.path)
                self._move_to(other)
        except OSError as error:
            raise _unusable(self.path, error) from None

    def write(self, name: str, content: str | bytes) -> None:
        with self._writing(name):
            data = content.encode() if isinstance(content, str) else content
            self._inodes[name] = replace_file(self.path / name, data).st_ino
            self._release_claim()

    def write_json(self, name: str, document: dict[str, Any]) -> None:
        self.write(name, json.dumps(document, indent=1) + "\n")

    def append(self, name: str, content: bytes) -> None:
        """Only ever to the file that this object has written."""
        if name in self._broken:
            return
        if name not in self._inodes:
            self.write(name, content)
            return
        path = self.path / name
        flags = os.O_WRONLY | os.O_APPEND | NO_FOLLOW | getattr(os, "O_BINARY", 0)
        with (
            self._writing(name),
            open_folder(path.parent) as folder,
            os.fdopen(os.open(folder / path.name, flags), "ab") as file,
        ):
            if os.fstat(file.fileno()).st_ino != self._inodes[name]:
                raise OSError(errno.ESTALE, "another file has taken its place")
            file.write(content)

    def append_json(self, name: str, document: dict[str, Any]) -> None:
        self.append(name, json.dumps(document).encode() + b"\n")

    def append_rows(self, name: str, rows: Iterable[Sequence[object]]) -> None:
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(map(_cells, rows))
        self.append(name, text.getvalue().encode())

    def remove(self, name: str) -> None:
        path = self.path / name
        with self._writing(name), suppress(FileNotFoundError):
            self._inodes.pop(name, None)
            with open_folder(path.parent, create=False) as folder:
                (folder / path.name).unlink()

    @contextmanager
    def subfolder(self, name: str) -> Iterator[Path]:
        """A path for another program to write in, which no other user can redirect."""
        with open_folder(self.path / name) as path:
            if path != self.path / name and path.stat().st_uid != 0:
                raise _taken(self.path)
            yield path

    def hand_over(self) -> None:
        """Call this last. Under sudo, it gives what was made to the user who called."""
        with self._writing(""), suppress(FileNotFoundError):
            self._release_claim()
            # Folders that were made for nothing go again.
            for path in [self.path, *self._made_parents] if self._is_new else ():
                with suppress(OSError), open_folder(path.parent, create=False) as parent:
                    (parent / path.name).rmdir()
            if "SUDO_UID" in os.environ and os.geteuid() == 0:
                owner = int(os.environ["SUDO_UID"]), int(os.environ.get("SUDO_GID", -1))
                give_to(self.path, owner, recursive=True)
                for path in self._made_parents:
                    give_to(path, owner, recursive=False)

    def _move_to(self, path: Path) -> None:
        self.path, self._is_new = path, not path.exists()
        self._made_parents = [folder for folder in path.parents if not folder.exists()]

    def _try_to_claim(self) -> bool:
        with open_folder(self.path) as folder:
            try:
                (folder / _CLAIM).touch(exist_ok=False)
            except FileExistsError:
                return False
            self._holds_claim = all(entry.name == _CLAIM for entry in folder.iterdir())
            if not self._holds_claim:
                (folder / _CLAIM).unlink()
        return self._holds_claim

    def _release_claim(self) -> None:
        """Once the folder holds a file, that keeps others out."""
        if self._holds_claim:
            self._holds_claim = False
            self.remove(_CLAIM)

    @contextmanager
    def _writing(self, name: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if not self.defers_errors:
                raise OSError(error.errno, error.strerror, str(self.path / name)) from None
            # More lines after a gap would make a table that looks whole.
            self._broken.add(name)
            self.failure = self.failure or (
                f"{self.path / name}: cannot write there: {error.strerror}. The stored results "
                "are not complete. Make room, or give --out another folder."
            )


def _taken(path: Path) -> InputError:
    return InputError(f"{path}: exists and is not empty. Give --out a new folder.")


def _unusable(path: Path, error: OSError) -> InputError:
    return InputError(f"{path}: cannot write there: {error.strerror}. Give --out another folder.")


def _cells(row: Sequence[object]) -> list[object]:
    return [csv_cell(value) for value in row]


def csv_cell(value: object) -> object:
    if isinstance(value, float):
        return f"{value:.7g}"
    # A spreadsheet would run text that starts like a formula.
    return f"'{value}" if isinstance(value, str) and value.startswith(tuple("=+-@")) else value
