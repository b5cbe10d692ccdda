"""A node's own /run. The host sees the same directory, and talks to the node through it."""

import json
import os
import re
import shutil
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

from orchestrator.resources import file_bytes

_JOURNAL_FILE = "journal.jsonl"
_OLD_JOURNAL_FILE = "journal.old.jsonl"
_MESSAGES_FILE = "mail.jsonl"
_CONTROLS_FILE = "controls.json"
_FLAG_REFRESH_TIMEOUT_S = 10.0
_MAX_JOURNAL_BYTES = 1 << 18
_MAX_LOG_BYTES = 1 << 15
_LOG_IDLE_S = 0.25
_MAX_BUSY_LOG_BYTES = 8 * _MAX_LOG_BYTES

Files = dict[str, str | bytes | Path]
"""Files by name. Each value is the content, or the path of a file to copy."""


class NodeDir:
    """One node's directory, seen from the host or, by default, from inside the node.

    Besides the node's configuration, logs and process ids, it holds four channels:

    - The journal carries reports from the node's program to the host.
    - Messages go from the host to the node's program.
    - The controls of a playing lab are one document, which the host replaces.
    - A flag is a file that holds one number, such as `clock`. Either side may set one.
    """

    def __init__(self, path: Path = Path("/run")) -> None:
        self.path = path
        self.config = path / "config"
        self.logs = path / "log"
        self.lab_file = self.config / "lab.yml"
        self._read_bytes: Counter[str] = Counter()
        """How much of each file this object has read."""
        self._unread: dict[str, bytes] = {}
        """What it has read of each file, but not yet returned."""
        self._controls_text = ""

    def write_config(self, files: Files) -> None:
        """Create the config directory, and write the files into it."""
        self.config.mkdir(parents=True)
        # FRR reads its files as its own user.
        for directory in (self.path, self.config):
            directory.chmod(0o755)
        for name, content in files.items():
            if isinstance(content, Path):
                shutil.copyfile(content, self.config / name)
            else:
                (self.config / name).write_bytes(file_bytes(content))
            (self.config / name).chmod(0o644)

    def daemons(self) -> dict[str, int]:
        """Return the daemons that should be running, with their process ids inside the node."""
        pids = {}
        for path in (self.path / "pids").glob("*"):
            # An event may be killing or starting the controller at this moment.
            with suppress(FileNotFoundError, ValueError):
                pids[path.name] = int(path.read_text())
        return pids

    def dead_daemons(self) -> list[str]:
        """Return the names of the daemons that have exited unexpectedly."""
        return sorted(path.name for path in (self.path / "exited").glob("*"))

    def exit_status(self, daemon: str) -> str:
        """Return a dead daemon's exit status as the shell gives it, or "" if not yet written."""
        return (self.path / "exited" / daemon).read_text().strip()

    def log_tail(self, daemon: str, lines: int = 8) -> str:
        text = (self.logs / f"{daemon}.log").read_text(errors="replace")
        return "\n".join(text.splitlines()[-lines:])

    def versions(self) -> dict[str, str]:
        """Return the version that each of the node's programs printed, by the program's name."""
        versions = {}
        for path in self.path.glob("versions/*"):
            if match := re.search(r"\d+\.\d+[\w.]*", path.read_text()):
                versions[path.name] = match[0]
        return versions

    def is_cut(self, port: int) -> bool:
        """Return whether an injected failure is holding this port down."""
        return self.cut_marker_path(port).exists()

    def cut_marker_path(self, port: int) -> Path:
        """Return the path of the file that, while it exists, makes the node keep the port down."""
        return self.path / "cut" / str(port)

    def report(self, kind: str, entry: dict[str, Any]) -> None:
        """Append a report to the journal, from inside the node."""
        self._append_json(_JOURNAL_FILE, [kind, entry])

    def new_reports(self) -> list[tuple[str, dict[str, Any]]]:
        """Return the kind and the content of each report since the last call."""
        lines = self.new_lines(_JOURNAL_FILE)
        if _OLD_JOURNAL_FILE in self._read_bytes:
            # A report that was being written as the journal was renamed is in the old one. That is
            # read last, so that it is complete if the new one has any report.
            lines = self.new_lines(_OLD_JOURNAL_FILE) + lines
        return [tuple(json.loads(line)) for line in lines]

    def free_read_reports(self) -> None:
        """Start a new journal once this object has read much of it, and delete the one before.

        Call this only if the journal has no other reader.
        """
        if self._read_bytes[_JOURNAL_FILE] > _MAX_JOURNAL_BYTES:
            (self.path / _JOURNAL_FILE).replace(self.path / _OLD_JOURNAL_FILE)
            self._read_bytes[_OLD_JOURNAL_FILE] = self._read_bytes.pop(_JOURNAL_FILE)
            self._unread[_OLD_JOURNAL_FILE] = self._unread.pop(_JOURNAL_FILE)

    def rotate_logs(self) -> None:
        """Empty each long log, and keep its end as NAME.log.1. `new_lines` follows across this.

        The daemons keep their logs open, so a line that comes between the copy and the truncation
        is lost. A log is therefore left alone while it is being written, unless it is very long.
        """
        for path in self.logs.glob("*.log"):
            with suppress(OSError):
                status = path.lstat()
                is_idle = time.time() > status.st_mtime + _LOG_IDLE_S
                if status.st_size > (_MAX_LOG_BYTES if is_idle else _MAX_BUSY_LOG_BYTES):
                    self._rotate_log(path)

    def _rotate_log(self, path: Path) -> None:
        with open(path, "r+b", buffering=0, opener=_open_no_link) as log:
            content = log.read()
            log.truncate(0)
        name = path.relative_to(self.path).as_posix()
        if name in self._read_bytes:
            self._unread[name] = self._unread.get(name, b"") + content[self._read_bytes[name] :]
            self._read_bytes[name] = 0
        with open(f"{path}.1", "wb", opener=_open_no_link) as older:
            older.write(content[-_MAX_BUSY_LOG_BYTES:])

    def write_controls(self, controls: dict[str, Any]) -> None:
        self._replace_file(_CONTROLS_FILE, json.dumps(controls))

    def new_controls(self) -> dict[str, Any] | None:
        """Return the controls if they have changed since the last call."""
        previous = self._controls_text
        with suppress(FileNotFoundError):
            self._controls_text = (self.path / _CONTROLS_FILE).read_text()
        return None if self._controls_text == previous else json.loads(self._controls_text)

    def send_message(self, message: dict[str, Any]) -> None:
        """Leave a message for the node's program."""
        self._append_json(_MESSAGES_FILE, message)

    def new_messages(self) -> list[dict[str, Any]]:
        """Return the messages since the last call."""
        return [json.loads(line) for line in self.new_lines(_MESSAGES_FILE)]

    def set_flag(self, name: str, value: float = 0.0) -> None:
        """Set a flag atomically. Setting it again refreshes it, as a sign of life."""
        self._replace_file(name, repr(value))

    def clear_flag(self, name: str) -> None:
        """Clear a flag."""
        (self.path / name).unlink(missing_ok=True)

    def read_flag(self, name: str) -> float | None:
        """Return a flag's value, or None if it is not set."""
        try:
            return float((self.path / name).read_text())
        except FileNotFoundError:
            return None

    def is_flag_fresh(self, name: str) -> bool:
        """Return whether a flag is set and was refreshed lately, so that its writer still lives."""
        try:
            return time.time() - (self.path / name).stat().st_mtime < _FLAG_REFRESH_TIMEOUT_S
        except FileNotFoundError:
            return False

    def new_lines(self, name: str) -> list[bytes]:
        """Return the complete lines that a file has gained since this object last read it."""
        try:
            with (self.path / name).open("rb") as file:
                file.seek(self._read_bytes[name])
                content = file.read()
        except FileNotFoundError:
            return []
        self._read_bytes[name] += len(content)
        *lines, self._unread[name] = (self._unread.get(name, b"") + content).split(b"\n")
        return lines

    def _replace_file(self, name: str, text: str) -> None:
        temporary = self.path / f".{name}"
        temporary.write_text(text)
        temporary.replace(self.path / name)

    def _append_json(self, name: str, value: object) -> None:
        with (self.path / name).open("ab", buffering=0) as file:
            file.write(json.dumps(value).encode() + b"\n")


def _open_no_link(path: str, flags: int) -> int:
    """Open a file in a node's directory, where a link could point at any file of the host."""
    return os.open(path, flags | os.O_NOFOLLOW, 0o644)
