"""What OpenSSH makes of a host's name. `ssh -G` reads the configuration, so the two agree."""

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

_DESTINATION = re.compile(
    r"(?:ssh://)?(?:(\w[\w.@\\-]*\$?)@)?(\w[\w.+-]*|\[\w[\w.:%-]*\]|\[::[\w.:]*\])(?::(\d{1,5}))?"
)
_USUAL_TIMEOUT_S = 20.0
_SSH_TIMEOUT_S = 60
_ADDRESS_FAMILIES = {"inet": socket.AF_INET, "inet6": socket.AF_INET6}

Options = dict[str, list[str]]
"""Each keyword in lower case, with its values."""


@dataclass(frozen=True)
class SshDestination:
    user: str
    address: str
    port: int
    address_family: socket.AddressFamily
    bind_address: str | None
    known_as: str
    """The name under which known_hosts lists its key."""
    known_hosts: list[Path]
    identities: list[Path]
    identities_only: bool
    """Whether the agent may offer only the keys of `identities`."""
    uses_agent: bool
    agent_socket: str | None
    """None stands for the user's usual agent."""
    jumps: list[str]
    proxy_command: str | None
    timeout_s: float


def resolve(destination: str) -> SshDestination:
    match = _DESTINATION.fullmatch(destination)
    if not match or not 0 < int(match[3] or 22) < 65536:
        raise InputError(f"--host {destination}: write HOST, USER@HOST or USER@HOST:PORT.")
    user, alias, port = match[1], match[2].strip("[]"), match[3]
    ssh = shutil.which("ssh")
    options = _ask_ssh(ssh, alias, user, port) if ssh else _without_ssh(alias, user, port)
    # ssh prints `none` for some options that are not set, and leaves others out.
    first = {key: values[0] for key, values in options.items() if values[0] != "none"}

    address, number = first["hostname"], int(first["port"])
    tokens = _tokens(alias, first)
    agent = _agent_socket(first.get("identityagent"))
    command, jumps = first.get("proxycommand"), first.get("proxyjump")
    if command and first.get("proxyusefdpass") == "yes":
        raise InputError(f"--host {destination}: ProxyUseFdpass is not supported. Turn it off.")
    return SshDestination(
        user=first["user"],
        address=address,
        port=number,
        address_family=_ADDRESS_FAMILIES.get(first.get("addressfamily", ""), socket.AF_UNSPEC),
        bind_address=first.get("bindaddress"),
        known_as=first.get("hostkeyalias")
        or (address if number == 22 else f"[{address}]:{number}"),
        known_hosts=[
            path
            for key in ("userknownhostsfile", "globalknownhostsfile")
            for path in _files_among(first.get(key, ""))
        ],
        identities=[_key_file(name, tokens) for name in options.get("identityfile", ())],
        identities_only=first.get("identitiesonly") == "yes",
        uses_agent=options.get("identityagent") != ["none"] and agent != "",
        agent_socket=agent,
        jumps=_expand(jumps, tokens).split(",") if jumps else [],
        proxy_command=_expand(command, tokens) if command else None,
        timeout_s=float(first.get("connecttimeout", 0)) or _USUAL_TIMEOUT_S,
    )


def _ask_ssh(ssh: str, alias: str, user: str | None, port: str | None) -> Options:
    command = [ssh, "-G", "-T", *(["-l", user] if user else []), *(["-p", port] if port else [])]
    try:
        done = subprocess.run(
            [*command, "--", alias],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=_SSH_TIMEOUT_S,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise HostError(f"`ssh -G {alias}` did not run: {error}") from None
    options: Options = {}
    for line in os.fsdecode(done.stdout).splitlines():
        key, _, value = line.partition(" ")
        options.setdefault(key.lower(), []).append(value)
    if done.returncode or not {"hostname", "user", "port"} <= options.keys():
        complaint = done.stderr.decode(errors="replace").strip()
        raise InputError(
            f"--host {alias}: ssh cannot resolve it:\n{complaint}\n"
            f"Correct your SSH configuration, and check it with `ssh -G {alias}`."
        )
    return options


def _without_ssh(alias: str, user: str | None, port: str | None) -> Options:
    """OpenSSH's defaults. Passing over a configuration could lead to another host than is meant."""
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


def _tokens(alias: str, first: Mapping[str, str]) -> dict[str, str]:
    """The TOKENS of ssh_config(5). `ssh -G` leaves them in key files, jumps and proxy commands."""
    local = socket.gethostname()
    tokens = {
        "%": "%",
        "d": str(Path.home()),
        "h": first["hostname"],
        "i": str(os.getuid()) if hasattr(os, "getuid") else "",
        "j": first.get("proxyjump", ""),
        "k": first.get("hostkeyalias", alias),
        "L": local.partition(".")[0],
        "l": local,
        "n": alias,
        "p": first["port"],
        "r": first["user"],
        "u": getpass.getuser(),
    }
    connection = "".join(tokens[letter] for letter in "lhprj")
    return tokens | {"C": hashlib.sha1(os.fsencode(connection), usedforsecurity=False).hexdigest()}


def _expand(text: str, tokens: Mapping[str, str]) -> str:
    return re.sub(r"%(.)", lambda token: tokens.get(token[1], token[0]), text)


def _key_file(name: str, tokens: Mapping[str, str]) -> Path:
    name = re.sub(r"\$\{(\w+)\}", lambda v: os.environ.get(v[1], v[0]), _expand(name, tokens))
    return _path(name)


def _path(name: str) -> Path:
    # Path.expanduser raises for a user that does not exist.
    return Path(os.path.expanduser(name))  # noqa: PTH111


def _agent_socket(setting: str | None) -> str | None:
    if setting is None or setting == "SSH_AUTH_SOCK":
        return None
    return os.environ.get(setting[1:], "") if setting.startswith("$") else str(_path(setting))


def _files_among(text: str) -> list[Path]:
    """ssh joins these names with spaces and no quotes, so each run of words may be one."""
    words = text.split(" ")
    runs = (words[start:end] for end in range(1, len(words) + 1) for start in range(end))
    return [path for run in runs if os.path.isfile(path := _path(" ".join(run)))]  # noqa: PTH113
