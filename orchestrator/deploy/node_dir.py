"""A node's own /run. The host sees the same folder, and talks to the node through it."""

import json
import mmap
import re
import shutil
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

from orchestrator.resources import content_of

_HEARTBEAT_TIMEOUT_S = 10.0
_FREED_AT_ONCE = 1 << 24

Files = dict[str, str | bytes | Path]
"""By name: the content, or a file to copy."""


class NodeDir:
    def __init__(self, path: Path = Path("/run")) -> None:
        self.path = path
        self.config = path / "config"
        self.logs = path / "log"
        self.lab_file = self.config / "lab.yml"
        self._read_bytes: Counter[str] = Counter()
        self._freed_bytes = 0

    def write_config(self, files: Files) -> None:
        self.config.mkdir(parents=True)
        # FRR reads its files as its own user.
        for folder in (self.path, self.config):
            folder.chmod(0o755)
        for name, content in files.items():
            if isinstance(content, Path):
                shutil.copyfile(content, self.config / name)
            else:
                (self.config / name).write_bytes(content_of(content))
            (self.config / name).chmod(0o644)

    def dead_daemons(self) -> list[str]:
        return sorted(path.name for path in (self.path / "exited").glob("*"))

    def exit_status(self, daemon: str) -> str:
        """As the shell gives it. Empty in the instant before it is written."""
        return (self.path / "exited" / daemon).read_text().strip()

    def daemons(self) -> dict[str, int]:
        """Those that should be running, with their process ids inside the node."""
        found = {}
        for path in (self.path / "pids").glob("*"):
            # An event may be killing or starting the controller just now.
            with suppress(FileNotFoundError, ValueError):
                found[path.name] = int(path.read_text())
        return found

    def is_cut(self, port: int) -> bool:
        return self.cut_mark(port).exists()

    def cut_mark(self, port: int) -> Path:
        """While this file exists, the node keeps that wire down."""
        return self.path / "cut" / str(port)

    def versions(self) -> dict[str, str]:
        """What the node's programs said of themselves."""
        said = {path.name: path.read_text() for path in self.path.glob("versions/*")}
        found = {name: re.search(r"\d+\.\d+[\w.]*", text) for name, text in said.items()}
        return {name: version[0] for name, version in found.items() if version}

    def log_tail(self, daemon: str, lines: int = 8) -> str:
        text = (self.logs / f"{daemon}.log").read_text(errors="replace")
        return "\n".join(text.splitlines()[-lines:])

    def report(self, kind: str, entry: dict[str, Any]) -> None:
        """Append to the journal, from inside the node."""
        self._append("journal.jsonl", [kind, entry])

    def new_reports(self) -> list[tuple[str, dict[str, Any]]]:
        return [tuple(json.loads(line)) for line in self.new_lines("journal.jsonl")]

    def free_read_reports(self) -> None:
        """Give the memory back. Only for the journal's one reader, since it leaves zeros."""
        size = self._read_bytes["journal.jsonl"] // _FREED_AT_ONCE * _FREED_AT_ONCE
        if size > self._freed_bytes:
            self._freed_bytes = size
            # A file system that cannot make holes keeps the bytes.
            with (
                suppress(OSError),
                (self.path / "journal.jsonl").open("r+b") as file,
                mmap.mmap(file.fileno(), size) as mapped,
            ):
                mapped.madvise(mmap.MADV_REMOVE)

    def mail(self, entry: dict[str, Any]) -> None:
        """Leave a message for the node's program."""
        self._append("mail.jsonl", entry)

    def new_mail(self) -> list[dict[str, Any]]:
        return [json.loads(line) for line in self.new_lines("mail.jsonl")]

    def new_lines(self, name: str) -> list[bytes]:
        """The whole lines that a file has gained since this object last asked."""
        try:
            with (self.path / name).open("rb") as file:
                file.seek(self._read_bytes[name])
                *lines, _unfinished = file.read().split(b"\n")
        except FileNotFoundError:
            return []
        self._read_bytes[name] += sum(map(len, lines)) + len(lines)
        return lines

    def _append(self, name: str, entry: object) -> None:
        with (self.path / name).open("ab", buffering=0) as file:
            file.write(json.dumps(entry).encode() + b"\n")

    def give(self, order: str, value: float = 0.0) -> None:
        """Leave an order for the node. Giving it again is a sign of life."""
        draft = self.path / f".{order}"
        draft.write_text(repr(value))
        draft.replace(self.path / order)

    def revoke(self, order: str) -> None:
        (self.path / order).unlink(missing_ok=True)

    def order(self, name: str) -> float | None:
        try:
            return float((self.path / name).read_text())
        except FileNotFoundError:
            return None

    def is_upheld(self, order: str) -> bool:
        """Whether the order stands, and whoever gave it still lives."""
        try:
            return time.time() - (self.path / order).stat().st_mtime < _HEARTBEAT_TIMEOUT_S
        except FileNotFoundError:
            return False
