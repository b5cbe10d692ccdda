"""An SSH connection, made as `ssh` would make it."""

import logging
import os
import socket
import subprocess
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from typing import Any

import paramiko

from orchestrator.errors import HostError
from orchestrator.remote.ssh_config import SshDestination, resolve
from orchestrator.remote.ssh_keys import check_key, fido_keys, keys_for, records_of

_MOST_JUMPS = 8

# paramiko logs a traceback for each failure that it also raises.
logging.getLogger("paramiko").addHandler(logging.NullHandler())


@contextmanager
def connect(host: str) -> Iterator[paramiko.Transport]:
    with ExitStack() as stack:
        yield _open(host, stack, None, _MOST_JUMPS)


def _open(
    host: str, stack: ExitStack, by_way_of: paramiko.Transport | None, jumps_left: int
) -> paramiko.Transport:
    destination = resolve(host)
    if by_way_of is None and destination.jumps:
        if not jumps_left:
            raise HostError(f"The ProxyJump of {host} leads in a circle. Check ~/.ssh/config.")
        for jump in destination.jumps:
            by_way_of = _open(jump, stack, by_way_of, jumps_left - 1)
    try:
        transport = paramiko.Transport(_stream(destination, by_way_of, stack))
        stack.enter_context(closing(transport))
        _shake_hands(transport, destination)
        _log_in(transport, destination, stack)
    except (OSError, EOFError, paramiko.SSHException) as error:
        reason = getattr(error, "strerror", None) or str(error) or "it hung up"
        raise HostError(f"Cannot reach {host}: {reason}. Check that `ssh` to it works.") from None
    return transport


def _stream(
    destination: SshDestination, by_way_of: paramiko.Transport | None, stack: ExitStack
) -> Any:
    if by_way_of:
        address = destination.address, destination.port
        return by_way_of.open_channel(
            "direct-tcpip", address, ("127.0.0.1", 0), timeout=destination.timeout_s
        )
    if destination.proxy_command:
        return _proxy(destination.proxy_command, stack)
    return _dial(destination)


def _proxy(command: str, stack: ExitStack) -> Any:
    """ssh gives the command to the user's shell. paramiko's own class only splits it in words."""
    if os.name != "posix":
        return paramiko.ProxyCommand(command)
    ours, theirs = socket.socketpair()
    stack.enter_context(ours)
    with theirs:
        shell = [os.environ.get("SHELL") or "/bin/sh", "-c", f"exec {command}"]
        # Ctrl-C must leave the connection up, so that the run can be stopped through it.
        shielded = ["/bin/sh", "-c", 'trap "" INT; exec "$@"', "sh", *shell]
        process = subprocess.Popen(shielded, stdin=theirs.fileno(), stdout=theirs.fileno())
    stack.callback(process.wait)
    stack.callback(process.kill)
    return ours


def _dial(destination: SshDestination) -> socket.socket:
    source = (destination.bind_address, 0) if destination.bind_address else None
    *others, last = socket.getaddrinfo(
        destination.address, destination.port, destination.address_family, socket.SOCK_STREAM
    )

    def dial(found: Any) -> socket.socket:
        return socket.create_connection(found[4][:2], destination.timeout_s, source)

    for found in others:
        with suppress(OSError):
            return dial(found)
    return dial(last)


def _shake_hands(transport: paramiko.Transport, destination: SshDestination) -> None:
    records = records_of(destination)
    # A host has keys of several kinds. Ask for one that is on record.
    known = {record.kind for record in records if not record.revoked}
    options = transport.get_security_options()
    options.key_types = sorted(
        options.key_types, key=lambda kind: ("ssh-rsa" if "rsa" in kind else kind) not in known
    )
    transport.start_client(timeout=destination.timeout_s)
    check_key(destination.known_as, records, transport.get_remote_server_key())


def _log_in(transport: paramiko.Transport, destination: SshDestination, stack: ExitStack) -> None:
    for key in keys_for(destination, stack):
        with suppress(paramiko.AuthenticationException):
            transport.auth_publickey(destination.user, key)
        if transport.is_authenticated():
            return
        if not transport.is_active():
            break
    hint = "Add the right one with `ssh-add`, or name it as IdentityFile in ~/.ssh/config."
    if fido := fido_keys(destination):
        hint = f"{fido[0]} is a FIDO key, which works only through an agent. Add it with `ssh-add`."
    raise HostError(f"{destination.address} took none of your keys for {destination.user}. {hint}")
