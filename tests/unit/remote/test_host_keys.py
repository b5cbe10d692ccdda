"""Which host keys `--host` trusts. The real `ssh` must agree, against an sshd on loopback."""

import os
import subprocess
from pathlib import Path

import paramiko
import pytest

from orchestrator.errors import HostError, InputError
from orchestrator.remote.host_keys import verify_host_key
from orchestrator.remote.ssh import connect
from orchestrator.remote.ssh_config import resolve
from tests.live.sshd import new_key, sshd, use_home

pytestmark = pytest.mark.skipif(os.geteuid() != 0, reason="sshd needs root")


def keygen(*arguments):
    subprocess.run(["ssh-keygen", "-q", *arguments], check=True)


@pytest.fixture(scope="module")
def fields(tmp_path_factory):
    """Starts the server, and returns what the cases refer to in braces."""
    folder = tmp_path_factory.mktemp("sshd")
    keygen("-t", "rsa", "-b", "2048", "-N", "", "-f", folder / "rsa")
    with sshd(folder, f"HostKey {folder}/rsa") as server:
        other = new_key(folder / "other")
        key, rsa = ((folder / f"{name}.pub").read_text().strip() for name in ("host", "rsa"))
        keygen("-s", folder / "other", "-h", "-I", "lab", folder / "host.pub")
        for name in ("host", "other"):
            keygen("-k", "-f", folder / f"{name}.krl", folder / f"{name}.pub")
        (folder / "cut.krl").write_bytes((folder / "other.krl").read_bytes()[:-5])
        (folder / "list").write_text(f"# old keys\n\n{other}\n  {key}\n")
        (folder / "junk").write_text(f"{other}\n{other[:-8]}\n")
        yield {
            "dir": folder,
            "port": server.port,
            "name": f"[127.0.0.1]:{server.port}",
            "key": key,
            "rsa": rsa,
            "other": other,
        }


@pytest.fixture
def configure(fields, tmp_path, monkeypatch):
    config = use_home(tmp_path / "home", monkeypatch)

    def write(known_hosts, options):
        (tmp_path / "known").write_text(f"{known_hosts}\n".format(**fields))
        config.write_text(
            f"{options}\n".format(**fields)
            + f"HostName 127.0.0.1\nPort {fields['port']}\nUser root\n"
            f"IdentityFile {fields['dir']}/user\nUserKnownHostsFile {tmp_path}/known\n"
            "GlobalKnownHostsFile none\nBatchMode yes\nUpdateHostKeys no\n"
        )

    return write


KNOWN = "{name} {key}"
CASES = [
    (KNOWN, "RevokedHostKeys {dir}/list", "is revoked"),
    (KNOWN, "RevokedHostKeys {dir}/host.krl", "is revoked"),
    (KNOWN, "RevokedHostKeys {dir}/host-cert.pub", "is revoked"),
    ("{name} {rsa}", "RevokedHostKeys {dir}/rsa.pub", "is revoked"),
    (KNOWN, "RevokedHostKeys {dir}/other.pub", None),
    (KNOWN, "RevokedHostKeys {dir}/other.krl", None),
    (KNOWN, "RevokedHostKeys none", None),
    (KNOWN, "RevokedHostKeys {dir}/missing", "Cannot read RevokedHostKeys .* No such file"),
    (KNOWN, "RevokedHostKeys {dir}/cut.krl", "Cannot read RevokedHostKeys"),
    (KNOWN, "RevokedHostKeys {dir}/junk", "line 2 is not a public key"),
    (KNOWN, "HostKeyAlgorithms -ssh-ed25519", "has changed"),
    (KNOWN, "HostKeyAlgorithms ecdsa-sha2-nistp521", "no key of a type"),
    (KNOWN, "HostKeyAlgorithms ssh-ed25519-cert-v01@openssh.com", "no algorithm"),
    ("{name} {rsa}", "RequiredRSASize 2048", None),
    ("{name} {rsa}", "RequiredRSASize 3072", "has 2048 bits"),
    ("127.0.0.1 {key}", "", None),
    ("127.0.0.1 {other}", "", "is unknown"),
    ("127.0.0.1 {key}", "HostKeyAlias alias", "is unknown"),
    ("127.0.0.1 {key}\n{name} {other}", "", "has changed"),
    ("127.0.0.1 {key}\n@revoked {name} {key}", "", "is revoked"),
    ("127.0.0.1 {key}\n@revoked 127.0.0.1 {key}", "", "is revoked"),
    ("", "KnownHostsCommand /bin/echo %H {rsa}", None),
    ("", "KnownHostsCommand /bin/echo 127.0.0.1 {key}", "is unknown"),
    ("", r"""KnownHostsCommand /usr/bin/printf "%%s "'%%s'\ %%s\n [%h]:%p %t %K""", None),
    ("", "KnownHostsCommand /bin/echo %H {other}", "has changed"),
    (KNOWN, "KnownHostsCommand /bin/echo @revoked %H %t %K", "is revoked"),
    (KNOWN, "KnownHostsCommand /bin/false", "`/bin/false` ended with status 1"),
    (KNOWN, "KnownHostsCommand /bin/echo ${{NOT_SET}}", "has no value"),
    (KNOWN, "ProxyCommand false %h", "through its ProxyCommand `false 127.0.0.1`"),
]


@pytest.mark.parametrize(("known_hosts", "options", "refusal"), CASES)
def test_a_host_is_trusted_if_ssh_trusts_it(configure, known_hosts, options, refusal):
    configure(known_hosts, options)
    ssh = subprocess.run(["ssh", "-n", "lab", "true"], capture_output=True, text=True)
    assert bool(ssh.returncode) == bool(refusal), ssh.stderr
    if refusal:
        with pytest.raises((HostError, InputError), match=refusal), connect("lab"):
            pass
    else:
        with connect("lab") as transport:
            assert transport.is_authenticated()


@pytest.mark.parametrize(
    ("command", "refusal"), [("{dir}/missing", "Cannot run"), ("true", "absolute path")]
)
def test_a_known_hosts_command_that_cannot_start_refuses_the_host(configure, command, refusal):
    """ssh only warns, but the command might have revoked the key."""
    configure(KNOWN, f"KnownHostsCommand {command}")
    with pytest.raises((HostError, InputError), match=refusal), connect("lab"):
        pass


def test_check_host_ip_refuses_an_address_that_is_listed_with_another_key(configure, fields):
    """Loopback is exempt from this check, so nothing connects here."""
    key = paramiko.PKey.from_path(fields["dir"] / "host")
    configure(KNOWN + "\n[192.0.2.1]:{port} {other}", "CheckHostIP yes")
    verify_host_key(resolve("lab"), key, "192.0.2.2")
    with pytest.raises(HostError, match=r"\[192\.0\.2\.1\]:\d+ has changed"):
        verify_host_key(resolve("lab"), key, "192.0.2.1")


@pytest.mark.parametrize("exists", [True, False])
def test_a_word_of_a_path_is_no_known_hosts_file(configure, tmp_path, monkeypatch, exists):
    monkeypatch.chdir(tmp_path)
    Path("hosts").touch()
    files = [tmp_path / "my hosts"] if exists else []
    for file in files:
        file.touch()
    configure("", f'UserKnownHostsFile "{tmp_path}/my hosts"')
    assert resolve("lab").known_hosts == files
