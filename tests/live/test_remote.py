"""`run --host`, against a real sshd."""

import json
import os
import signal
import subprocess
from pathlib import Path

import pytest

from orchestrator.runtimes.home import HOMES
from tests.live.sshd import new_key, sshd
from tests.live.support import fetch, until
from tests.support import DATA, rows, wattlab


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with sshd(tmp_path_factory.mktemp("sshd")) as server:
        yield server


@pytest.fixture(autouse=True)
def known_hosts(server, tmp_path, monkeypatch):
    server.make_home(tmp_path / "home")
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.delenv("SSH_AUTH_SOCK", raising=False)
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


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGSTOP], ids=["closed", "silent"])
def test_a_dropped_connection_leaves_nothing_on_the_host(lab, server, how):
    lab.start("five-nodes", "duration=10min", options=["--host", "bench"])
    lab.reach(0)
    lab.process.send_signal(how)
    until(lambda: not (HOMES / lab.name).exists(), 60)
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
