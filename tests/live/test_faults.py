"""Faults of the machine: a killed run, a second lab, a full disk, a taken port, no room."""

import json
import os
import socket
import stat
import subprocess
from pathlib import Path

import pytest

from orchestrator.deploy import preflight
from orchestrator.deploy.lab_dir import LABS_DIR
from orchestrator.errors import HostError
from orchestrator.experiment import run
from orchestrator.labfile import load_lab
from tests.live.support import LiveLab, require_runtime, until
from tests.support import WATTLAB, rows, wattlab, wattlab_json

PAIR = ["topology={links: [[A, B]], sdn: [A]}", "traffic={demands: [{from: A, to: B, rate: 1G}]}"]


def stages(lab):
    """Ten moments of a run, each by what it has left on the disk by then."""
    home = LABS_DIR / lab.name

    def made(pattern):
        return lambda: any(home.glob(pattern))

    def said(words):
        return lambda: words in lab.log.read_text()

    return {
        "name claimed": made("lab.json"),
        "files written": made("nodes/tester/config/start.sh"),
        "nodes being made": lambda: made("deploy.stat")() or made("nodes/A/node.err")(),
        "set-up begun": made("nodes/*/log"),
        "switch starting": made("nodes/A/openvswitch/db.sock"),
        "routers starting": made("nodes/*/frr/zserv.api"),
        "converging": said("Waiting for OSPF"),
        "probing": made("nodes/tester/probe"),
        "traffic": lambda: made("nodes/tester/clock")() and len(rows(lab.out / "flows.csv")) > 0,
        "removing": said("Removing the lab"),
    }


@pytest.fixture
def bystander():
    name = f"bystander-{os.getpid()}"
    subprocess.run(["ip", "netns", "add", name], check=True)
    with subprocess.Popen(["ip", "netns", "exec", name, "sleep", "900"]) as process:
        until(lambda: Path(f"/proc/{process.pid}/comm").read_text() == "sleep\n")
        yield lambda: process.poll() is None and Path("/run/netns", name).exists()
        process.kill()
    subprocess.run(["ip", "netns", "delete", name], check=True)


@pytest.mark.slow
def test_clean_removes_all_that_a_run_left_whenever_it_was_killed(runtime, tmp_path, bystander):
    for stage in stages(LiveLab(runtime, tmp_path)):
        with LiveLab(runtime, tmp_path) as lab:
            lab.start("five-nodes", *PAIR, f"duration={1 if stage == 'removing' else 600}s")
            until(stages(lab)[stage], every_s=0.002)
            lab.process.kill()
            lab.process.communicate()
            assert set(wattlab_json("clean")["removed"]) >= {lab.name} or stage == "removing"
            lab.assert_gone()
            assert bystander(), stage
            assert stage != "traffic" or int(rows(lab.out / "flows.csv")[0]["received"]) > 0


def test_the_traffic_of_a_killed_run_stops_and_the_next_run_takes_its_place(lab):
    lab.start("five-nodes", *PAIR, "duration=600s")
    lab.reach(0)
    home = LABS_DIR / lab.name
    assert [stat.S_IMODE(path.stat().st_mode) for path in (LABS_DIR, home)] == [0o700, 0o700]
    lab.process.kill()
    lab.process.communicate()
    until(lambda: '"done"' in (home / "nodes/tester/journal.jsonl").read_text(), 60)

    lab.out = lab.out.with_name("again")
    lab.start(
        "five-nodes", *PAIR, "duration=1s", "expect={}", program=["env", "SUDO_UID=4242", *WATTLAB]
    )
    assert lab.finish()["packets"]["lost"] == 0
    assert {path.stat().st_uid for path in lab.out.rglob("*")} == {4242}


@pytest.mark.slow
def test_two_labs_side_by_side_and_a_full_disk_under_one(runtime, tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=1m", "tmpfs", disk], check=True)
    try:
        with LiveLab(runtime, tmp_path) as first:
            cramped = LiveLab(runtime, tmp_path)
            cramped.out = disk / "out"
            for lab in (first, cramped):
                lab.start("five-nodes", *PAIR, "duration=600s", "emulation.scale=0.5%")
            cramped.reach(0)
            first.reach(0)
            subprocess.run(["dd", "if=/dev/zero", f"of={disk}/filler"], capture_output=True)
            totals = json.loads(cramped.process.communicate(timeout=120)[0])
            assert totals["packets"]["received"] > 0
            assert totals["problems"][0].startswith(f"{cramped.out}/")
            assert cramped.process.returncode == 3
            assert "No space left" in cramped.log.read_text()
            assert "Traceback" not in cramped.log.read_text()
            assert not (LABS_DIR / cramped.name).exists()
            wattlab("down", first.name)
            packets = first.finish(status=130)["packets"]
            assert packets["received"] == packets["sent"] > 0
            assert packets["duplicated"] == 0
    finally:
        subprocess.run(["umount", disk], check=True)


def test_a_port_in_use_is_named(lab):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = f"--metrics-port={taken.getsockname()[1]}"
        assert (
            "already in use" in wattlab("run", *lab.arguments("five-nodes"), port, status=3).stderr
        )


def test_a_lab_too_large_is_refused_with_a_hint(monkeypatch):
    require_runtime("netns")
    monkeypatch.setattr(preflight, "available_memory_bytes", lambda: 100 << 20)
    monkeypatch.setattr(preflight, "read_sysctl", lambda key: 10 if "gc_" in key else None)
    with pytest.raises(HostError, match=r"(?s)100 are free.*sysctl -w net\.ipv4\.neigh"):
        run(load_lab("five-nodes"), runtime="netns")
    assert not Path("results").exists()
