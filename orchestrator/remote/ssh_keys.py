"""Finds the user's SSH keys to log in with."""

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
