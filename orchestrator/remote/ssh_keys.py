"""The keys to log in with: those in files, and those that an agent holds.

MERGED: Whether a host's key is the one on record. Nothing is ever added to the record.
"""

import base64
import fnmatch
import getpass
import hmac
import socket
import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import paramiko
from cryptography.exceptions import UnsupportedAlgorithm
from paramiko.agent import AgentSSH

from orchestrator.errors import HostError
from orchestrator.remote.ssh_config import SshDestination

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


def keys_for(destination: SshDestination, stack: ExitStack) -> Iterator[paramiko.PKey]:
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


def fido_keys(destination: SshDestination) -> list[Path]:
    """Named keys that sign on a hardware token, which only an agent can talk to."""
    return [path for path in destination.identities if _public_key(path)[4:].startswith(b"sk-")]


def _agents_keys(destination: SshDestination, stack: ExitStack) -> tuple[paramiko.AgentKey, ...]:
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


@dataclass(frozen=True)
class KnownHost:
    kind: str
    key: str
    revoked: bool
    place: str


def records_of(destination: SshDestination) -> list[KnownHost]:
    return list(_records(destination))


def check_key(name: str, records: list[KnownHost], key: paramiko.PKey) -> None:
    matching = [record for record in records if record.key == key.get_base64()]
    if revoked := [record for record in matching if record.revoked]:
        raise HostError(f"The key of {name} is revoked ({revoked[0].place}). Nothing was sent.")
    if matching:
        return
    if trusted := [record for record in records if not record.revoked]:
        raise HostError(
            f"The key of {name} has changed: it is now {key.fingerprint}, which is not the one in "
            f"{trusted[0].place}. Nothing was sent. If the change is expected, remove that line "
            "and log in once with ssh."
        )
    raise HostError(
        f"The key of {name} is unknown ({key.fingerprint}). Nothing was sent. Log in once with "
        "ssh, and check the fingerprint."
    )


def _records(destination: SshDestination) -> Iterator[KnownHost]:
    for path in destination.known_hosts:
        lines = path.read_text(errors="replace").splitlines() if path.is_file() else []
        for number, line in enumerate(lines, start=1):
            words = line.split()
            marker = words.pop(0) if words and words[0].startswith(("@", "#")) else None
            if (
                marker in (None, "@revoked")
                and len(words) > 2
                and _lists(words[0], destination.known_as)
            ):
                yield KnownHost(words[1], words[2], bool(marker), f"{path}, line {number}")


def _lists(patterns: str, name: str) -> bool:
    if patterns.startswith("|1|"):
        try:
            salt, digest = map(base64.b64decode, patterns[3:].split("|"))
        except ValueError:
            return False
        return hmac.digest(salt, name.lower().encode(), "sha1") == digest
    hits = [
        pattern
        for pattern in patterns.lower().split(",")
        if fnmatch.fnmatchcase(name.lower(), pattern.lstrip("!").replace("[", "[[]"))
    ]
    return bool(hits) and not any(pattern.startswith("!") for pattern in hits)
