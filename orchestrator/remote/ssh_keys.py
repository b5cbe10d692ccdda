"""Finds the user's SSH keys to log in with, and verifies a host's key against known_hosts.

Nothing is ever added to known_hosts.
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

_UNREADABLE_KEY_ERRORS = (
    OSError,
    ValueError,
    UnsupportedAlgorithm,
    paramiko.SSHException,
    paramiko.pkey.UnknownKeyType,
)
_PRIVATE_KEY_MAGIC = b"openssh-key-v1\0"
_LENGTH_PREFIX_BYTES = 4
_HASHED_HOST_PREFIX = "|1|"


@dataclass(frozen=True)
class KnownHost:
    """One line of a known_hosts file."""

    key_type: str
    key: str
    """The public key in Base64."""
    revoked: bool
    location: str
    """The file and the line number, for error messages."""


def login_keys(destination: SshDestination, stack: ExitStack) -> Iterator[paramiko.PKey]:
    """Yield the keys to try: identity files, the agent's other keys, then files with a passphrase.

    A host disconnects after a few wrong keys, so no key is offered twice.
    """
    agent_keys = {key.asbytes(): key for key in _agent_keys(destination, stack)}
    encrypted_files = []
    for path in destination.identities:
        public_key = _public_key(path)
        try:
            key = paramiko.PKey.from_path(path)
        except (TypeError, paramiko.PasswordRequiredException):
            if public_key not in agent_keys:
                encrypted_files.append(path)
        except _UNREADABLE_KEY_ERRORS:
            pass
        else:
            agent_keys.pop(key.asbytes(), None)
            yield key
            continue
        # The file could not be loaded, but the agent may hold the same key.
        if public_key in agent_keys:
            yield agent_keys.pop(public_key)
    if not destination.identities_only:
        yield from agent_keys.values()
    if sys.stdin.isatty():
        for path in encrypted_files:
            with suppress(TypeError, *_UNREADABLE_KEY_ERRORS):
                passphrase: Any = getpass.getpass(f"Passphrase for {path}: ").encode()
                yield paramiko.PKey.from_path(path, passphrase)


def fido_key_files(destination: SshDestination) -> list[Path]:
    """Return the identity files whose key is on a hardware token, which only an agent can use."""
    # A public key starts with the length and the name of its type, and FIDO types start with sk-.
    return [
        path
        for path in destination.identities
        if _public_key(path)[_LENGTH_PREFIX_BYTES:].startswith(b"sk-")
    ]


def read_known_hosts(destination: SshDestination) -> list[KnownHost]:
    """Return the destination's entries in the known_hosts files, including revoked keys."""
    entries = []
    for path in destination.known_hosts:
        lines = path.read_text(errors="replace").splitlines() if path.is_file() else []
        for number, line in enumerate(lines, start=1):
            words = line.split()
            marker = words.pop(0) if words and words[0].startswith(("@", "#")) else None
            # Skip comments, certificate authorities and incomplete lines.
            if marker not in (None, "@revoked") or len(words) < 3:
                continue
            patterns, key_type, key = words[:3]
            if _matches_host(patterns, destination.known_hosts_name):
                entries.append(
                    KnownHost(
                        key_type=key_type,
                        key=key,
                        revoked=marker == "@revoked",
                        location=f"{path}, line {number}",
                    )
                )
    return entries


def verify_host_key(name: str, known_hosts: list[KnownHost], key: paramiko.PKey) -> None:
    """Raise `HostError` if the key that a host presented is revoked, changed or unknown."""
    matching = [entry for entry in known_hosts if entry.key == key.get_base64()]
    revoked = [entry for entry in matching if entry.revoked]
    if revoked:
        raise HostError(f"The key of {name} is revoked ({revoked[0].location}). Nothing was sent.")
    if matching:
        return
    trusted = [entry for entry in known_hosts if not entry.revoked]
    if trusted:
        raise HostError(
            f"The key of {name} has changed: it is now {key.fingerprint}, which is not the one in "
            f"{trusted[0].location}. Nothing was sent. If the change is expected, remove that line "
            "and log in once with ssh."
        )
    raise HostError(
        f"The key of {name} is unknown ({key.fingerprint}). Nothing was sent. Log in once with "
        "ssh, and check the fingerprint."
    )


class _SocketAgent(AgentSSH):
    """An SSH agent on a given socket. paramiko's own `Agent` finds only SSH_AUTH_SOCK."""

    def __init__(self, connection: socket.socket) -> None:
        super().__init__()
        self._connect(connection)  # type: ignore[attr-defined]


def _agent_keys(destination: SshDestination, stack: ExitStack) -> tuple[paramiko.AgentKey, ...]:
    """Return the keys in the user's SSH agent. As in ssh, an unreachable agent is ignored."""
    if not destination.uses_agent:
        return ()
    with suppress(OSError, paramiko.SSHException):
        if destination.agent_socket is None or not hasattr(socket, "AF_UNIX"):
            return stack.enter_context(closing(paramiko.Agent())).get_keys()
        connection = stack.enter_context(socket.socket(socket.AF_UNIX))
        connection.connect(destination.agent_socket)
        return _SocketAgent(connection).get_keys()
    return ()


def _public_key(path: Path) -> bytes:
    """Return an IdentityFile's public key in SSH's wire format, or no bytes if it is unreadable.

    An IdentityFile may name either the private key or the public key.
    """
    for file in (path, Path(f"{path}.pub")):
        with suppress(OSError, ValueError, IndexError):
            text = file.read_text()
            if not text.startswith("-----"):
                return base64.b64decode(text.split()[1], validate=True)
            content = base64.b64decode(text.split("-----")[2])
            if content.startswith(_PRIVATE_KEY_MAGIC):
                # The layout is in OpenSSH's PROTOCOL.key. The public key is never encrypted.
                message = paramiko.Message(content.removeprefix(_PRIVATE_KEY_MAGIC))
                message.get_binary()  # the cipher
                message.get_binary()  # the key derivation function
                message.get_binary()  # that function's options
                message.get_int()  # the number of keys
                return message.get_binary()
    return b""


def _matches_host(patterns: str, name: str) -> bool:
    """Return whether the host field of a known_hosts line, hashed or plain, matches a name."""
    if patterns.startswith(_HASHED_HOST_PREFIX):
        salt_and_digest = patterns.removeprefix(_HASHED_HOST_PREFIX).split("|")
        try:
            salt, digest = map(base64.b64decode, salt_and_digest)
        except ValueError:
            return False
        return hmac.digest(salt, name.lower().encode(), "sha1") == digest
    # `!` negates a pattern. `[` is literal, as in `[host]:2222`, so it is escaped for fnmatch.
    matches = [
        pattern
        for pattern in patterns.lower().split(",")
        if fnmatch.fnmatchcase(name.lower(), pattern.lstrip("!").replace("[", "[[]"))
    ]
    return bool(matches) and not any(pattern.startswith("!") for pattern in matches)
