"""The protocol between the client and the agent: one JSON object per line.

The client sends `request`, then `alive` every second, and `stop` on Ctrl-C. The agent sends
`hello`, then `line`, `serving`, `file` and `alive` during the run, and finally `result` or `error`.

The digest of Wattlab's files is part of `version` in `hello`, and not a field of its own, so that
an older release that compares only versions also refuses a different build.
"""

import base64
import json
from pathlib import PurePosixPath
from typing import Any

from orchestrator.errors import HostError
from orchestrator.results.folder import ResultFolder

HEARTBEAT_INTERVAL_S = 1.0
IDLE_TIMEOUT_S = 15.0
"""The agent treats the connection as dropped after this long without a message.

The client waits twice as long.
"""
STATUS_INTERRUPTED = 130
"""The `status` of an `error` message after Ctrl-C."""

Message = dict[str, Any]


def encode(kind: str, **fields: object) -> bytes:
    return json.dumps({"kind": kind, **fields}).encode() + b"\n"


def decode(line: bytes) -> Message | None:
    """Parse a line as a message. Return None for other text, such as a login script's output."""
    try:
        message = json.loads(line)
    except ValueError:
        return None
    return message if isinstance(message, dict) and "kind" in message else None


def to_base64(content: bytes) -> str:
    """Encode a file's content for a JSON message."""
    return base64.b64encode(content).decode()


def store_file(folder: ResultFolder, name: str, text: str, offset: int = 0) -> None:
    """Write a file that the peer sent in Base64, or append to it if `offset` is not zero.

    A name that could lead outside `folder` is refused.
    """
    parts = PurePosixPath(name).parts
    if (
        not parts
        or parts[0].startswith("/")
        or any(part == ".." or "\\" in part or ":" in part for part in parts)
    ):
        raise HostError(f"The other end sent a file called {name!r}, which was refused.")
    content = base64.b64decode(text)
    if offset:
        folder.append(name, content)
    else:
        folder.write(name, content)
