"""Opens an SSH connection with paramiko, following the user's OpenSSH configuration."""

import logging
import os
import socket
import subprocess
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from typing import Any

import paramiko

from orchestrator.errors import HostError
from orchestrator.remote.host_keys import host_key_algorithms, verify_host_key
from orchestrator.remote.ssh_config import SshDestination, resolve
from orchestrator.remote.ssh_keys import fido_key_files, login_keys

_MAX_JUMPS = 8

# paramiko logs a traceback for each failure that it also raises.
logging.getLogger("paramiko").addHandler(logging.NullHandler())


@contextmanager
def connect(host: str) -> Iterator[paramiko.Transport]:
    """Yield an authenticated connection to `[USER@]HOST[:PORT]`."""
    with ExitStack() as stack:
        yield _open_transport(host, stack, None, _MAX_JUMPS)


def _open_transport(
    host: str, stack: ExitStack, jump_host: paramiko.Transport | None, jumps_left: int
) -> paramiko.Transport:
    """Connect and log in to a host, through the connection to a jump host if one is given."""
    destination = resolve(host)
    if jump_host is None and destination.jumps:
        if not jumps_left:
            raise HostError(f"The ProxyJump of {host} forms a loop. Check ~/.ssh/config.")
        for jump in destination.jumps:
            jump_host = _open_transport(jump, stack, jump_host, jumps_left - 1)
    try:
        transport = paramiko.Transport(_open_stream(destination, jump_host, stack))
        stack.enter_context(closing(transport))
        _handshake(transport, destination, is_direct=not (jump_host or destination.proxy_command))
        _authenticate(transport, destination, stack)
    except (OSError, EOFError, paramiko.SSHException) as error:
        if destination.proxy_command and not jump_host:
            host += f" through its ProxyCommand `{destination.proxy_command}`"
        raise HostError(
            f"Cannot reach {host}: {_failure_reason(error)}. Check that `ssh` to it works."
        ) from None
    return transport


def _failure_reason(error: Exception) -> str:
    if "protocol banner" in str(error):
        return "no SSH server answered"
    if "no acceptable host key" in str(error):
        return "it has no key of a type that both HostKeyAlgorithms and Wattlab allow"
    return getattr(error, "strerror", None) or str(error) or "it closed the connection"


def _open_stream(
    destination: SshDestination, jump_host: paramiko.Transport | None, stack: ExitStack
) -> Any:
    """Open the byte stream that SSH runs over: a jump host's channel, a ProxyCommand or TCP."""
    if jump_host:
        address = destination.address, destination.port
        return jump_host.open_channel(
            "direct-tcpip", address, ("127.0.0.1", 0), timeout=destination.timeout_s
        )
    if destination.proxy_command:
        return _start_proxy_command(destination.proxy_command, stack)
    return _connect_tcp(destination)


def _start_proxy_command(command: str, stack: ExitStack) -> Any:
    """Start a ProxyCommand, and return a socket that is connected to its stdin and stdout.

    As in ssh, the user's shell runs the command. paramiko's own class only splits it into words.
    """
    if os.name != "posix":
        return paramiko.ProxyCommand(command)
    our_end, proxy_end = socket.socketpair()
    stack.enter_context(our_end)
    with proxy_end:
        shell = [os.environ.get("SHELL") or "/bin/sh", "-c", f"exec {command}"]
        # Ctrl-C must leave the connection up, so that the run can be stopped through it.
        ignoring_sigint = ["/bin/sh", "-c", 'trap "" INT; exec "$@"', "sh", *shell]
        process = subprocess.Popen(
            ignoring_sigint, stdin=proxy_end.fileno(), stdout=proxy_end.fileno()
        )
    stack.callback(process.wait)
    stack.callback(process.kill)
    return our_end


def _connect_tcp(destination: SshDestination) -> socket.socket:
    """Connect to the first of the host's addresses that answers, or raise the last one's error."""
    source = (destination.bind_address, 0) if destination.bind_address else None
    *others, last = socket.getaddrinfo(
        destination.address, destination.port, destination.address_family, socket.SOCK_STREAM
    )

    def connect_to(address_info: Any) -> socket.socket:
        *_, socket_address = address_info
        return socket.create_connection(socket_address[:2], destination.timeout_s, source)

    for address_info in others:
        with suppress(OSError):
            return connect_to(address_info)
    return connect_to(last)


def _handshake(
    transport: paramiko.Transport, destination: SshDestination, *, is_direct: bool
) -> None:
    """Exchange keys, and verify the host's key."""
    peer_ip = transport.getpeername()[0] if is_direct else None
    options = transport.get_security_options()
    options.key_types = host_key_algorithms(destination, options.key_types)
    # paramiko also offers the certificate form of each algorithm, and then ignores the certificate.
    certificates = [name for name in transport.preferred_keys if name not in options.key_types]
    transport.start_client(timeout=destination.timeout_s)
    key = transport.get_remote_server_key()
    if transport.host_key_type in certificates:
        raise HostError(
            f"{destination.address} offers only a host certificate, which Wattlab cannot verify. "
            "Nothing was sent. Let its sshd offer a plain host key too."
        )
    verify_host_key(destination, key, peer_ip)


def _authenticate(
    transport: paramiko.Transport, destination: SshDestination, stack: ExitStack
) -> None:
    for key in login_keys(destination, stack):
        with suppress(paramiko.AuthenticationException):
            transport.auth_publickey(destination.user, key)
        if transport.is_authenticated():
            return
        if not transport.is_active():
            break
    hint = "Add the right one with `ssh-add`, or name it as IdentityFile in ~/.ssh/config."
    if fido_files := fido_key_files(destination):
        hint = (
            f"{fido_files[0]} is a FIDO key, which works only through an agent. "
            "Add it with `ssh-add`."
        )
    raise HostError(f"{destination.address} took none of your keys for {destination.user}. {hint}")
