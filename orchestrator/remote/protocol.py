"""What the two ends say to each other: one JSON object to a line.

The client sends the request, then `alive` every second, and `stop` on Ctrl-C. The agent sends
`hello`, then `line`, `serving` and `file` as the run goes, and last `result` or `error`.

The `version` in `hello` includes the digest of Wattlab's files, so that a release which knows of no
digest refuses another build too.
"""

import base64
import json
from pathlib import PurePosixPath
from typing import Any

from orchestrator.errors import HostError
from orchestrator.results.folder import ResultFolder

HEARTBEAT_S = 1.0
SILENCE_S = 15.0
"""Without a word for this long, either end takes the connection for dropped."""

Message = dict[str, Any]


def encode(kind: str, **fields: object) -> bytes:
    return json.dumps({"kind": kind, **fields}).encode() + b"\n"


def decode(line: bytes) -> Message | None:
    """None for anything else, such as what a login script prints."""
    try:
        message = json.loads(line)
    except ValueError:
        return None
    return message if isinstance(message, dict) and "kind" in message else None


def as_text(content: bytes) -> str:
    return base64.b64encode(content).decode()


def store(folder: ResultFolder, name: str, text: str, offset: int = 0) -> None:
    """Write what the other end sent, inside `folder` only."""
    parts = PurePosixPath(name).parts
    if (
        not parts
        or parts[0].startswith("/")
        or any(p == ".." or "\\" in p or ":" in p for p in parts)
    ):
        raise HostError(f"The other end sent a file called {name!r}, which was refused.")
    (folder.append if offset else folder.write)(name, base64.b64decode(text))
