"""Verifies a host's key by OpenSSH's rules. Nothing is ever added to known_hosts."""

import base64
import fnmatch
import hmac
import subprocess
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from ipaddress import ip_address
from pathlib import Path
from tempfile import TemporaryDirectory

import paramiko
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.serialization import SSHCertificate, load_ssh_public_identity

from orchestrator.errors import HostError
from orchestrator.remote.ssh_config import SshDestination, known_hosts_name

_HASHED_HOST_PREFIX = "|1|"
_KRL_MAGIC = b"SSHKRL\n\0"
_COMMAND_TIMEOUT_S = 60


@dataclass(frozen=True)
class _KnownHost:
    """One line of a known_hosts file, or of the output of KnownHostsCommand."""

    key_type: str
    key: str
    """The public key in Base64."""
    revoked: bool
    location: str
    """The source and the line number, for error messages."""


def host_key_algorithms(destination: SshDestination, supported: Sequence[str]) -> list[str]:
    """Return the supported algorithms that HostKeyAlgorithms allows, those of known keys first."""
    allowed = [name for name in destination.host_key_algorithms or supported if name in supported]
    if not allowed:
        raise HostError(
            f"HostKeyAlgorithms allows {destination.address} no algorithm that Wattlab supports. "
            f"Add one of {', '.join(supported)}."
        )
    entries = _known_hosts(destination, destination.known_hosts_name, "ORDER", None)
    known_types = {entry.key_type for entry in entries if not entry.revoked}
    # All RSA signature algorithms use a key of type ssh-rsa.
    return sorted(
        allowed, key=lambda name: ("ssh-rsa" if "rsa" in name else name) not in known_types
    )


def verify_host_key(destination: SshDestination, key: paramiko.PKey, peer_ip: str | None) -> None:
    """Raise `HostError` unless the user's configuration trusts the key that a host presented.

    `peer_ip` is the address that was connected to, or None behind a proxy or a jump host.
    """
    name = destination.known_hosts_name
    if isinstance(key, paramiko.RSAKey) and key.get_bits() < destination.min_rsa_bits:
        raise HostError(
            f"The RSA key of {name} has {key.get_bits()} bits, and RequiredRSASize is "
            f"{destination.min_rsa_bits}. Nothing was sent. Give the host a longer key."
        )
    if destination.revoked_keys and _is_revoked(key, destination.revoked_keys):
        raise _revoked_error(name, f"RevokedHostKeys {destination.revoked_keys}")

    is_known = _is_known(destination, name, "HOSTNAME", key)
    if not is_known and destination.fallback_name:
        # ssh does not ask the command about this name.
        files_only = replace(destination, known_hosts_command=None)
        is_known = _is_known(files_only, destination.fallback_name, "HOSTNAME", key, exact=False)
    if not is_known:
        raise HostError(
            f"The key of {name} is unknown ({key.fingerprint}). Nothing was sent. Log in once with "
            "ssh, and check the fingerprint."
        )
    if destination.checks_host_ip and peer_ip and not ip_address(peer_ip).is_loopback:
        # The address need not be listed, but it must not be listed with another key.
        _is_known(destination, known_hosts_name(peer_ip, destination.port), "ADDRESS", key)


def _is_known(
    destination: SshDestination, name: str, reason: str, key: paramiko.PKey, *, exact: bool = True
) -> bool:
    """Return whether the key is listed under a name. Raises if it is revoked or has changed.

    A name that is not `exact` lacks the port, so other keys under it may be another server's.
    """
    entries = _known_hosts(destination, name, reason, key)
    matching = [entry for entry in entries if entry.key == key.get_base64()]
    if revoked := [entry for entry in matching if entry.revoked]:
        raise _revoked_error(name, revoked[0].location)
    trusted = [entry for entry in entries if not entry.revoked]
    if exact and trusted and not matching:
        raise HostError(
            f"The key of {name} has changed: it is now {key.fingerprint}, which is not the one in "
            f"{trusted[0].location}. Nothing was sent. If the change is expected, remove that line "
            "and log in once with ssh."
        )
    return bool(matching)


def _revoked_error(name: str, location: str) -> HostError:
    return HostError(
        f"The key of {name} is revoked ({location}). Nothing was sent. Give the host a new key."
    )


def _known_hosts(
    destination: SshDestination, name: str, reason: str, key: paramiko.PKey | None
) -> list[_KnownHost]:
    """Return a name's entries in the known_hosts files and from KnownHostsCommand."""
    sources = {str(path): path.read_text(errors="replace") for path in destination.known_hosts}
    if command := destination.known_hosts_command:
        tokens = {"H": name, "I": reason, **dict.fromkeys("fKt", "NONE")}
        if key:
            tokens |= {"f": key.fingerprint, "K": key.get_base64(), "t": key.get_name()}
        process = _run("KnownHostsCommand", command.arguments(tokens))
        if process.returncode:
            raise HostError(
                f"KnownHostsCommand `{command.text}` ended with status {process.returncode}. "
                f"Nothing was sent. Correct it in your SSH configuration.\n{process.stderr}".strip()
            )
        sources["the output of KnownHostsCommand"] = process.stdout
    return [entry for source, text in sources.items() for entry in _entries(text, source, name)]


def _entries(text: str, source: str, name: str) -> Iterator[_KnownHost]:
    """Yield the lines of a known_hosts text that match a name, including revoked keys."""
    for number, line in enumerate(text.split("\n"), start=1):
        words = line.split()
        marker = words.pop(0) if words and words[0].startswith(("@", "#")) else None
        # Skip comments, certificate authorities and incomplete lines.
        if marker not in (None, "@revoked") or len(words) < 3:
            continue
        patterns, key_type, key = words[:3]
        if _matches_host(patterns, name):
            yield _KnownHost(key_type, key, marker == "@revoked", f"{source}, line {number}")


def _is_revoked(key: paramiko.PKey, path: Path) -> bool:
    """Return whether RevokedHostKeys has a key. As in ssh, an unreadable file refuses any key."""
    public_key = f"{key.get_name()} {key.get_base64()}"
    try:
        content = path.read_bytes()
        is_in = _is_in_krl if content.startswith(_KRL_MAGIC) else _is_in_key_list
        return is_in(public_key, content)
    except (OSError, ValueError) as error:
        raise HostError(
            f"Cannot read RevokedHostKeys {path}: {getattr(error, 'strerror', None) or error}. "
            "Nothing was sent. Correct the file, or its name in your SSH configuration."
        ) from None


def _is_in_krl(public_key: str, content: bytes) -> bool:
    with TemporaryDirectory() as folder:
        krl_file, key_file = Path(folder, "krl"), Path(folder, "key.pub")
        krl_file.write_bytes(content)
        key_file.write_text(f"{public_key}\n")
        process = _run("RevokedHostKeys", ["ssh-keygen", "-Q", "-f", str(krl_file), str(key_file)])
    verdict = process.stdout.rstrip().rpartition(" ")[2]
    if (verdict, process.returncode) not in (("ok", 0), ("REVOKED", 1)):
        raise ValueError(process.stderr.strip() or "ssh-keygen -Q gave no answer")
    return verdict == "REVOKED"


def _is_in_key_list(public_key: str, content: bytes) -> bool:
    """Return whether a list of public keys has this key, or a certificate for it."""
    wanted = load_ssh_public_identity(public_key.encode())
    for number, line in enumerate(map(bytes.strip, content.split(b"\n")), start=1):
        if not line or line.startswith(b"#"):
            continue
        try:
            listed = load_ssh_public_identity(line)
        except (ValueError, NotImplementedError, UnsupportedAlgorithm):
            raise ValueError(f"line {number} is not a public key") from None
        if wanted == (listed.public_key() if isinstance(listed, SSHCertificate) else listed):
            return True
    return False


def _run(option: str, command: Sequence[str]) -> subprocess.CompletedProcess[str]:
    """Run the program that an option of ssh_config needs."""
    try:
        return subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            errors="replace",
            timeout=_COMMAND_TIMEOUT_S,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        reason = getattr(error, "strerror", None) or f"no answer in {_COMMAND_TIMEOUT_S} s"
        raise HostError(
            f"Cannot run {command[0]} for {option}: {reason}. Nothing was sent. Check that program."
        ) from None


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
