"""`run --host`, against a real sshd."""

import json
import os
import signal
import subprocess
from pathlib import Path

import pytest

from orchestrator.deploy.lab_dir import LABS_DIR
from orchestrator.remote.ssh import connect
from tests.live.fido import fido_agent
from tests.live.sshd import new_key, sshd, use_home
from tests.live.support import fetch, until
from tests.support import DATA, rows, wattlab


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with sshd(tmp_path_factory.mktemp("sshd")) as server:
        yield server


@pytest.fixture(autouse=True)
def known_hosts(server, tmp_path, monkeypatch):
    server.configure(use_home(tmp_path / "home", monkeypatch))
    return tmp_path / "home/.ssh/known_hosts"


@pytest.fixture
def agent(server, tmp_path, monkeypatch):
    monkeypatch.setenv("SSH_AUTH_SOCK", str(tmp_path / "agent"))
    with subprocess.Popen(["ssh-agent", "-D", "-a", tmp_path / "agent"]) as process:
        until((tmp_path / "agent").exists)
        subprocess.run(["ssh-add", server.folder / "user"], check=True)
        yield
        process.terminate()


@pytest.mark.usefixtures("agent")
def test_a_run_goes_out_and_its_progress_metrics_and_results_come_back(lab, server):
    lab.start(DATA / "triangle.txt", "duration=60s", options=["--host", "behind"])
    lab.reach(1)
    assert "Waiting for OSPF" in lab.log.read_text()
    with fetch(f"{lab.origin}/metrics") as reply:
        assert f'wattlab_power_watts{{lab="{lab.name}"}}' in reply.read().decode()
    os.killpg(lab.process.pid, signal.SIGINT)

    result = lab.finish(status=130)
    assert result == json.loads((lab.out / "result.json").read_text())
    assert (result["runtime"], result["host"]) == (lab.runtime, "behind")
    assert sum(int(row["sent"]) for row in rows(lab.out / "flows.csv")) == result["packets"]["sent"]
    assert result["assumptions"]
    assert list(lab.out.glob("logs/*/ospfd.log"))
    until(lambda: not list((server.folder / "tmp").iterdir()), 20)


@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGSTOP], ids=["closed", "silent"])
def test_a_dropped_connection_leaves_nothing_on_the_host(lab, server, how):
    lab.start("five-nodes", "duration=10min", options=["--host", "bench"])
    lab.reach(0)
    lab.process.send_signal(how)
    until(lambda: not (LABS_DIR / lab.name).exists(), 60)
    until(lambda: not list((server.folder / "tmp").iterdir()), 60)
    lab.process.kill()
    lab.process.communicate()
    assert rows(lab.out / "links.csv")


def refusal(host="bench", status=3, *options):
    message = wattlab("run", "five-nodes", "--host", host, *options, status=status).stderr
    assert not Path("results").exists()
    return message


def test_an_unknown_changed_or_revoked_key_is_refused(server, known_hosts):
    name = f"[127.0.0.1]:{server.port}"
    for record, words in [
        ("", "is unknown"),
        (f"{name} {new_key('other')}", "has changed"),
        (f"{name} {server.host_key}\n@revoked * {server.host_key}", "is revoked"),
    ]:
        known_hosts.write_text(record)
        assert words in refusal()
        assert known_hosts.read_text() == record


def test_other_failures_say_what_to_do(server):
    assert "took none of your keys" in refusal(f"root@127.0.0.1:{server.port}")
    assert "write HOST" in refusal("-oProxyCommand=x", 2)
    assert "bench: five-nodes: the traffic cannot" in refusal("bench", 2, "--set=traffic.load=900%")


@pytest.fixture
def add_host(server, known_hosts):
    """Adds the alias `other` for the server, with these lines and no key of its own."""

    def add(*lines):
        usual = ["HostName 127.0.0.1", f"Port {server.port}", "User root"]
        known_hosts.with_name("other.conf").write_text("\n".join(["Host other", *lines, *usual]))

    return add


def user_at(host):
    with connect(host) as transport, transport.open_session() as channel:
        channel.exec_command("id -un")
        return channel.makefile().read().decode().strip()


@pytest.mark.usefixtures("agent")
def test_the_agent_is_the_one_that_identity_agent_names(add_host, monkeypatch):
    socket = os.environ["SSH_AUTH_SOCK"]
    add_host("IdentityAgent none")
    assert "took none of your keys" in refusal("other")
    monkeypatch.delenv("SSH_AUTH_SOCK")
    add_host(f"IdentityAgent {socket}")
    assert user_at("other") == "root"


def test_a_fido_key_signs_through_its_agent_and_says_so_without_one(add_host, server, tmp_path):
    with fido_agent(tmp_path / "fido", server.folder / "token.pub"):
        key = [f"IdentityFile {server.folder}/token", "IdentitiesOnly yes"]
        add_host(*key, f"IdentityAgent {tmp_path}/fido")
        assert user_at("other") == "root"
    add_host(*key)
    assert "token is a FIDO key" in refusal("other")


def test_a_proxy_command_is_run_by_a_shell_and_wins_over_a_later_jump(add_host, server, tmp_path):
    add_host(
        f"ProxyCommand ssh -W %h:%p bench 2>{tmp_path}/%n.log",
        "ProxyJump root@127.0.0.1:1",
        f"IdentityFile {server.folder}/user",
    )
    assert user_at("other") == "root"
    assert (tmp_path / "other.log").exists()
