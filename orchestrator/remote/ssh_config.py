"""Resolves a host's name to its SSH connection settings.

`ssh -G` reads the user's configuration, so that Wattlab and OpenSSH agree on it.
"""

import getpass
import hashlib
import os
import re
import shutil
import socket
import subprocess
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from orchestrator.errors import HostError, InputError

_DESTINATION_PATTERN = re.compile(
    r"(?:ssh://)?"
    r"(?:(?P<user>\w[\w.@\\-]*\$?)@)?"
    r"(?P<host>\w[\w.+-]*|\[\w[\w.:%-]*\]|\[::[\w.:]*\])"  # an IPv6 address is in brackets
    r"(?::(?P<port>\d{1,5}))?"
)
_DEFAULT_PORT = 22
_MAX_PORT = 65535
_DEFAULT_MIN_RSA_BITS = 1024
_DEFAULT_CONNECT_TIMEOUT_S = 20.0
_SSH_CONFIG_TIMEOUT_S = 60
_ADDRESS_FAMILIES = {"inet": socket.AF_INET, "inet6": socket.AF_INET6}
# ssh splits a command much as a shell does, but a backslash escapes fewer characters.
_QUOTED = r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'"""
_WORD = rf"""(?:{_QUOTED}|\\.?|[^ \t"'\\])+"""

_Options = dict[str, list[str]]
"""The values of each ssh_config keyword, which is in lower case."""


@dataclass(frozen=True)
class KnownHostsCommand:
    """A command that prints known_hosts lines. No shell runs it."""

    text: str
    tokens: Mapping[str, str]
    """The values of the `%` tokens that are the same for every call."""

    def arguments(self, call_tokens: Mapping[str, str]) -> list[str]:
        """Return the program, and its arguments with their tokens and variables expanded."""
        words = [_unquote(word) for word in re.findall(_WORD, self.text)]
        if re.sub(_WORD, "", self.text).strip() or not words or not Path(words[0]).is_absolute():
            raise InputError(
                f"KnownHostsCommand `{self.text}` must start with an absolute path, and close its "
                "quotes. Correct it in your SSH configuration."
            )
        tokens = {**self.tokens, **call_tokens}

        def expand(match: re.Match[str]) -> str:
            value = tokens.get(match[1]) if match[1] else os.environ.get(match[2])
            if value is None:
                raise InputError(
                    f"{match[0]} has no value in KnownHostsCommand `{self.text}`. "
                    "Correct it in your SSH configuration."
                )
            return value

        return [words[0], *(re.sub(r"%(.)|\$\{(\w+)\}", expand, word) for word in words[1:])]


@dataclass(frozen=True)
class SshDestination:
    """The settings for connecting and logging in to one host."""

    user: str
    address: str
    port: int
    address_family: socket.AddressFamily
    bind_address: str | None
    known_hosts_name: str
    """The name under which known_hosts lists the host's key."""
    fallback_name: str | None
    """That name without its port, which counts if known_hosts has no key under the full name."""
    known_hosts: list[Path]
    known_hosts_command: KnownHostsCommand | None
    revoked_keys: Path | None
    host_key_algorithms: list[str]
    """The allowed algorithms, most preferred first. Empty if there is no configuration."""
    min_rsa_bits: int
    checks_host_ip: bool
    identities: list[Path]
    identities_only: bool
    """Whether the agent may offer only the keys of `identities`."""
    uses_agent: bool
    agent_socket: str | None
    """The path of the agent's socket, or None for the user's default agent."""
    jumps: list[str]
    """The hosts of ProxyJump, in the order that they are connected to."""
    proxy_command: str | None
    timeout_s: float


def resolve(destination: str) -> SshDestination:
    """Return the settings that OpenSSH would use for `[USER@]HOST[:PORT]`."""
    match = _DESTINATION_PATTERN.fullmatch(destination)
    if not match or not 0 < int(match["port"] or _DEFAULT_PORT) <= _MAX_PORT:
        raise InputError(f"--host {destination}: write HOST, USER@HOST or USER@HOST:PORT.")
    user, port = match["user"], match["port"]
    alias = match["host"].strip("[]")
    ssh = shutil.which("ssh")
    options = (
        _options_from_ssh(ssh, alias, user, port) if ssh else _default_options(alias, user, port)
    )
    # ssh prints `none` for some options that are not set, and leaves others out.
    settings = {key: values[0] for key, values in options.items() if values[0] != "none"}

    address = settings["hostname"]
    port_number = int(settings["port"])
    key_alias = settings.get("hostkeyalias")
    keys_command = settings.get("knownhostscommand")
    revoked_keys = settings.get("revokedhostkeys")
    algorithms = settings.get("hostkeyalgorithms")
    tokens = _token_values(alias, settings)
    agent = _agent_socket(settings.get("identityagent"))
    command = settings.get("proxycommand")
    jumps = settings.get("proxyjump")
    if command and settings.get("proxyusefdpass") == "yes":
        raise InputError(f"--host {destination}: ProxyUseFdpass is not supported. Turn it off.")
    return SshDestination(
        user=settings["user"],
        address=address,
        port=port_number,
        address_family=_ADDRESS_FAMILIES.get(settings.get("addressfamily", ""), socket.AF_UNSPEC),
        bind_address=settings.get("bindaddress"),
        known_hosts_name=key_alias or known_hosts_name(address, port_number),
        fallback_name=None if key_alias or port_number == _DEFAULT_PORT else address,
        known_hosts=[
            path
            for key in ("userknownhostsfile", "globalknownhostsfile")
            for path in _existing_files(settings.get(key, ""))
        ],
        known_hosts_command=KnownHostsCommand(keys_command, tokens) if keys_command else None,
        # A release of ssh that expands `~` and tokens in this path prints it expanded.
        revoked_keys=Path(revoked_keys) if revoked_keys else None,
        host_key_algorithms=algorithms.split(",") if algorithms else [],
        min_rsa_bits=int(settings.get("requiredrsasize", _DEFAULT_MIN_RSA_BITS)),
        checks_host_ip=settings.get("checkhostip") == "yes",
        identities=[_identity_path(name, tokens) for name in options.get("identityfile", ())],
        identities_only=settings.get("identitiesonly") == "yes",
        uses_agent=options.get("identityagent") != ["none"] and agent != "",
        agent_socket=agent,
        jumps=_expand_tokens(jumps, tokens).split(",") if jumps else [],
        proxy_command=_expand_tokens(command, tokens) if command else None,
        timeout_s=float(settings.get("connecttimeout", 0)) or _DEFAULT_CONNECT_TIMEOUT_S,
    )


def known_hosts_name(host: str, port: int) -> str:
    """Return the name under which known_hosts lists a host and port."""
    return host if port == _DEFAULT_PORT else f"[{host}]:{port}"


def _options_from_ssh(ssh: str, alias: str, user: str | None, port: str | None) -> _Options:
    """Return the options that `ssh -G` prints for a host."""
    command = [ssh, "-G", "-T"]
    if user:
        command += ["-l", user]
    if port:
        command += ["-p", port]
    try:
        process = subprocess.run(
            [*command, "--", alias],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=_SSH_CONFIG_TIMEOUT_S,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise HostError(f"`ssh -G {alias}` did not run: {error}") from None
    options: _Options = {}
    for line in os.fsdecode(process.stdout).splitlines():
        key, _, value = line.partition(" ")
        options.setdefault(key.lower(), []).append(value)
    if process.returncode or not {"hostname", "user", "port"} <= options.keys():
        stderr = process.stderr.decode(errors="replace").strip()
        raise InputError(
            f"--host {alias}: ssh cannot resolve it:\n{stderr}\n"
            f"Correct your SSH configuration, and check it with `ssh -G {alias}`."
        )
    return options


def _default_options(alias: str, user: str | None, port: str | None) -> _Options:
    """Return OpenSSH's default options, for a machine that has no `ssh`.

    Refuses if the user has a configuration file, since ignoring it could lead to the wrong host.
    """
    folder = Path.home() / ".ssh"
    if (folder / "config").exists():
        raise HostError(
            f"{folder / 'config'} is read by `ssh`, which is not on PATH. Install OpenSSH's client."
        )
    return {
        "hostname": [alias.lower()],
        "user": [user or getpass.getuser()],
        "port": [port or "22"],
        "identityfile": [f"~/.ssh/id_{kind}" for kind in ("rsa", "ecdsa", "ed25519")],
        "userknownhostsfile": ["~/.ssh/known_hosts ~/.ssh/known_hosts2"],
        "globalknownhostsfile": ["/etc/ssh/ssh_known_hosts"],
    }


def _token_values(alias: str, settings: Mapping[str, str]) -> dict[str, str]:
    """Return the values of the `%` tokens of ssh_config(5).

    `ssh -G` leaves them unexpanded in IdentityFile, ProxyJump and the commands.
    """
    local_host = socket.gethostname()
    tokens = {
        "%": "%",
        "d": str(Path.home()),
        "h": settings["hostname"],
        "i": str(os.getuid()) if hasattr(os, "getuid") else "",
        "j": settings.get("proxyjump", ""),
        "k": settings.get("hostkeyalias", alias),
        "L": local_host.partition(".")[0],
        "l": local_host,
        "n": alias,
        "p": settings["port"],
        "r": settings["user"],
        "u": getpass.getuser(),
    }
    connection = "".join(tokens[letter] for letter in "lhprj")
    return tokens | {"C": hashlib.sha1(os.fsencode(connection), usedforsecurity=False).hexdigest()}


def _expand_tokens(text: str, tokens: Mapping[str, str]) -> str:
    return re.sub(r"%(.)", lambda token: tokens.get(token[1], token[0]), text)


def _unquote(word: str) -> str:
    """Remove the quotes and escapes from one word of a command."""

    def unquote_part(match: re.Match[str]) -> str:
        return match[1] or re.sub(r"""\\(["'\\])""", r"\1", match[0][1:-1])

    return re.sub(rf"""\\(["'\\ ])|{_QUOTED}""", unquote_part, word)


def _identity_path(name: str, tokens: Mapping[str, str]) -> Path:
    """Expand the `%` tokens, `${VARIABLES}` and `~` of an IdentityFile."""
    name = _expand_tokens(name, tokens)
    name = re.sub(r"\$\{(\w+)\}", lambda match: os.environ.get(match[1], match[0]), name)
    return _expand_home(name)


def _expand_home(name: str) -> Path:
    # Path.expanduser raises for a user that does not exist.
    return Path(os.path.expanduser(name))  # noqa: PTH111


def _agent_socket(setting: str | None) -> str | None:
    """Resolve IdentityAgent to a path: None for the default, and empty for an unset variable."""
    if setting is None or setting == "SSH_AUTH_SOCK":
        return None
    return (
        os.environ.get(setting[1:], "") if setting.startswith("$") else str(_expand_home(setting))
    )


def _existing_files(text: str) -> list[Path]:
    """Return the existing files in a space-separated list of paths.

    ssh prints the paths without quotes, so a space may be part of a path. The later words count as
    relative paths only if the first is a file. Otherwise a file in this folder could be trusted.
    """
    files: list[Path] = []
    for part in re.split(r" (?=[/~])", text):
        for names in ([part], part.split(" ")):
            paths = [_expand_home(name) for name in names]
            if os.path.isfile(paths[0]):  # noqa: PTH113
                files += filter(os.path.isfile, paths)
                break
    return files
