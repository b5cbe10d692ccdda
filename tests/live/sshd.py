"""A real sshd on loopback, and a home folder whose SSH configuration leads to it."""

import os
import shlex
import shutil
import socket
import subprocess
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from tests.live.support import free_port, lacking, until


def new_key(path, kind="ed25519"):
    subprocess.run(["ssh-keygen", "-q", "-t", kind, "-N", "", "-f", path], check=True)
    return " ".join(Path(f"{path}.pub").read_text().split()[:2])


def use_home(home, monkeypatch):
    """Returns the SSH configuration's file. ssh ignores $HOME, so it is given the file with -F."""
    if not (program := shutil.which("ssh")):
        lacking("ssh is not installed")
    config, wrapper = home / ".ssh/config", home / "bin/ssh"
    for file in (config, wrapper):
        file.parent.mkdir(parents=True)
    config.touch()
    wrapper.write_text(f'#!/bin/sh\nexec {shlex.join([program, "-F", str(config)])} "$@"\n')
    wrapper.chmod(0o755)
    monkeypatch.setenv("HOME", str(home))
    monkeypatch.setenv("PATH", str(wrapper.parent), prepend=os.pathsep)
    monkeypatch.delenv("SSH_AUTH_SOCK", raising=False)
    return config


@dataclass
class Sshd:
    folder: Path
    port: int
    host_key: str

    def configure(self, config):
        """The alias `bench` is in an included file, and the host's key is hashed."""
        ssh = config.parent
        config.write_text(f"UserKnownHostsFile {ssh}/known_hosts\nInclude {ssh}/*.conf\n")
        (ssh / "bench.conf").write_text(
            f"Host bench\n IdentityFile {self.folder}/user\n"
            "Host behind\n ProxyJump bench\n"
            f"Host bench behind\n HostName 127.0.0.1\n Port {self.port}\n User root\n"
        )
        (ssh / "known_hosts").write_text(f"[127.0.0.1]:{self.port} {self.host_key}\n")
        subprocess.run(["ssh-keygen", "-q", "-H", "-f", ssh / "known_hosts"], check=True)


@contextmanager
def sshd(folder, *settings):
    program = shutil.which("sshd", path=f"{os.environ['PATH']}:/usr/sbin")
    if not program:
        lacking("sshd is not installed")
    new_key(folder / "user")
    new_key(folder / "host")
    # The key on record is not the one that a client would choose first.
    server = Sshd(folder, free_port(), new_key(folder / "second", "ecdsa"))
    passed_on = ("PATH", "DOCKER_HOST", "WATTLAB_BASE_IMAGE", "PYTHONPATH")
    variables = " ".join(f'"{key}={os.environ[key]}"' for key in passed_on if key in os.environ)
    (folder / "config").write_text(
        f"ListenAddress 127.0.0.1:{server.port}\nHostKey {folder}/host\nHostKey {folder}/second\n"
        f"AuthorizedKeysFile {folder}/user.pub {folder}/token.pub\n"
        "PidFile none\nStrictModes no\nUsePAM yes\n"
        "PasswordAuthentication no\nKbdInteractiveAuthentication no\n"
        f'SetEnv {variables} "TMPDIR={folder}/tmp" "HOME={folder}"\n' + "\n".join(settings)
    )
    (folder / "tmp").mkdir()
    Path("/run/sshd").mkdir(exist_ok=True)

    def listens():
        with suppress(OSError), socket.create_connection(("127.0.0.1", server.port)):
            return True

    with subprocess.Popen(
        [program, "-D", "-f", folder / "config", "-E", folder / "log"]
    ) as process:
        try:
            until(listens, 20)
            yield server
        finally:
            process.terminate()
