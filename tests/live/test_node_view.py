"""What a node sees: the lab's names, and nothing of the host's routers and switches."""

import json
import re
from pathlib import Path

import pytest

from orchestrator.cli import lifecycle
from orchestrator.deploy.lab_dir import LabDir
from tests.live.support import LiveLab
from tests.support import DATA, wattlab

HOSTS_OWN = [
    Path(place, suite)
    for place in ("/etc", "/var/lib", "/var/log")
    for suite in ("frr", "openvswitch")
]


@pytest.fixture(scope="module")
def lab(runtime, tmp_path_factory):
    links = [
        ["core", name] for name in ("edge_1", "edge-1", "pe_2", "at1.at", "7", "tester", "Zürich")
    ]
    with LiveLab(runtime, tmp_path_factory.mktemp("names")) as lab:
        lab.up(DATA / "live/clash.yml", f"topology.links={json.dumps(links)}")
        yield lab


def test_each_name_reaches_its_own_node(lab):
    names = ["edge_1", "edge-1", "pe_2", "at1.at", "node-7", "tester", "Zürich"]
    # Loopback addresses go by the order of the nodes, and `core` has the first.
    assert "198.18.0.3/32" in lab.exec("edge-1", "ip", "address", "show", "dev", "lo")
    pings = lab.sh("core", "; ".join(f"LC_ALL=C.UTF-8 ping -nc1 -W5 {name}" for name in names))
    assert re.findall(r"bytes from 198\.18\.0\.(\d+)", pings) == list("2345678")


def test_a_node_named_by_a_number_finds_its_own_address(lab):
    assert lab.sh("7", "hostname; hostname -i").split() == ["node-7", "198.18.0.6"]


def test_up_suggests_a_command_with_the_nodes_own_name(capsys, monkeypatch):
    lab_dir = LabDir("odd", "netns", {"a-b-2": "a b", "a-b": "a-b"}, owner=None)
    monkeypatch.setattr("orchestrator.experiment.up", lambda *_, **__: lab_dir)
    lifecycle.up("five-nodes")
    assert "wattlab exec odd 'a b' -- vtysh" in capsys.readouterr().out


def test_the_controllers_name_does_not_lead_a_node_to_itself(lab):
    assert lab.sh("core", "grep ^127 /etc/hosts") == "127.0.0.1 localhost\n"


def test_a_missing_command_is_named(lab):
    done = wattlab("exec", lab.name, "core", "--", "nosuch", status=127)
    assert done.stderr == "wattlab: nosuch: command not found in this node\n"


def test_vtysh_writes_no_history_into_the_hosts_home(lab, tmp_path, monkeypatch):
    home = tmp_path / "home"
    home.mkdir()
    monkeypatch.setenv("HOME", str(home))
    lab.exec("core", "vtysh", "-c", "show version")
    assert not list(home.iterdir())


def test_the_hosts_routing_configuration_is_out_of_reach(lab):
    folders = [folder for folder in HOSTS_OWN if folder.exists()]
    assert Path("/etc/frr") in folders
    seen = lab.sh("core", f"stat -c %d:%i {' '.join(map(str, folders))} || true").split()
    assert seen
    assert not {f"{s.st_dev}:{s.st_ino}" for s in map(Path.stat, folders)} & set(seen)
