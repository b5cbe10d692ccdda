"""The keys to log in with: those in files, and those that an agent holds."""

import base64
import getpass
import socket
import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Any

import paramiko
from cryptography.exceptions import UnsupportedAlgorithm
from paramiko.agent import AgentSSH

from orchestrator.remote.ssh_config import Destination

_UNREADABLE = (
    OSError,
    ValueError,
    UnsupportedAlgorithm,
    paramiko.SSHException,
    paramiko.pkey.UnknownKeyType,
)
_PRIVATE_KEY_START = b"openssh-key-v1\0"


class _AgentAt(AgentSSH):
    """paramiko's own `Agent` finds only the one in SSH_AUTH_SOCK."""

    def __init__(self, connection: socket.socket) -> None:
        super().__init__()
        self._connect(connection)  # type: ignore[attr-defined]


def keys_for(destination: Destination, stack: ExitStack) -> Iterator[paramiko.PKey]:
    """Named keys, then the agent's others, and only then those that need a passphrase.

    A host hangs up after a few wrong keys, so no key is offered twice.
    """
    held = {key.asbytes(): key for key in _agents_keys(destination, stack)}
    locked = []
    for path in destination.identities:
        public = _public_key(path)
        try:
            key = paramiko.PKey.from_path(path)
        except (TypeError, paramiko.PasswordRequiredException):
            locked += [] if public in held else [path]
        except _UNREADABLE:
            pass
        else:
            held.pop(key.asbytes(), None)
            yield key
            continue
        if public in held:
            yield held.pop(public)
    if not destination.identities_only:
        yield from held.values()
    for path in locked if sys.stdin.isatty() else ():
        with suppress(TypeError, *_UNREADABLE):
            phrase: Any = getpass.getpass(f"Passphrase for {path}: ").encode()
            yield paramiko.PKey.from_path(path, phrase)


def fido_keys(destination: Destination) -> list[Path]:
    """Named keys that sign on a hardware token, which only an agent can talk to."""
    return [path for path in destination.identities if _public_key(path)[4:].startswith(b"sk-")]


def _agents_keys(destination: Destination, stack: ExitStack) -> tuple[paramiko.AgentKey, ...]:
    """As ssh does, go on without an agent that does not answer."""
    if not destination.uses_agent:
        return ()
    with suppress(OSError, paramiko.SSHException):
        if destination.agent_socket is None or not hasattr(socket, "AF_UNIX"):
            return stack.enter_context(closing(paramiko.Agent())).get_keys()
        connection = stack.enter_context(socket.socket(socket.AF_UNIX))
        connection.connect(destination.agent_socket)
        return _AgentAt(connection).get_keys()
    return ()


def _public_key(path: Path) -> bytes:
    """In SSH's wire format, or empty. An IdentityFile may be either half of a key."""
    for file in (path, Path(f"{path}.pub")):
        with suppress(OSError, ValueError, IndexError):
            text = file.read_text()
            if not text.startswith("-----"):
                return base64.b64decode(text.split()[1], validate=True)
            content = base64.b64decode(text.split("-----")[2])
            # PROTOCOL.key: the cipher, its function and options, a count, the public key.
            if content.startswith(_PRIVATE_KEY_START):
                message = paramiko.Message(content.removeprefix(_PRIVATE_KEY_START))
                for _ in range(3):
                    message.get_binary()
                message.get_int()
                return message.get_binary()
    return b""
