"""No process of a run can die or freeze and leave a pass behind."""

import signal
import sys
from pathlib import Path

import pytest

from orchestrator.deploy.lab_dir import LabDir
from orchestrator.deploy.runtimes import RUNTIMES
from tests.live.support import until
from tests.support import wattlab

pytestmark = pytest.mark.slow

# Its expectation holds whatever becomes of the packets.
PAIR = """
topology: {links: [[S, R]], sdn: [S]}
traffic: {demands: [{from: S, to: R, rate: 1G}]}
emulation: {scale: 0.1%}
ospf: {hello: 100ms, dead: 1s}
duration: 30s
expect: {links_asleep_max: "== 0"}
"""
NODE_OF = {
    "controller": "controller",
    "tester": "tester",
    "zebra": "R",
    "ospfd": "R",
    "ovs-vswitchd": "S",
    "ovsdb-server": "S",
}


@pytest.fixture
def started(lab):
    def start(*overrides):
        Path("pair.yml").write_text(PAIR)
        lab.start("pair.yml", *overrides)
        lab.reach(0)
        return lab

    return start


def in_node(lab, node, script):
    home = LabDir.find(lab.name)
    RUNTIMES[home.runtime](home).run(home.node_id(node), ["sh", "-c", script])


def the_problem(lab):
    result = lab.finish(status=3)
    assert result["verdict"] == "invalid"
    return result["problems"][0]


@pytest.mark.parametrize(
    "how", [pytest.param("TERM", marks=pytest.mark.on_request), "KILL", "STOP"]
)
@pytest.mark.parametrize("daemon", NODE_OF)
def test_a_daemon_that_dies_or_freezes_is_named(started, daemon, how):
    lab, node = started(), NODE_OF[daemon]
    in_node(lab, node, f'kill -{how} "$(cat /run/pids/{daemon})"')
    problem = the_problem(lab)
    if how == "STOP":
        assert problem.startswith(f"{daemon} in node {node} was frozen")
    else:
        assert problem.startswith((f"{daemon} died in node {node}", f"{daemon} in node {node} has"))


def test_a_daemon_that_hangs_is_named(started):
    lab = started()
    if lab.runtime != "netns":
        pytest.skip("a container may not trace its processes")
    # Traced, it stands still without the state that SIGSTOP gives.
    hold = "import ctypes, sys, time; ctypes.CDLL(None).ptrace(16, int(sys.argv[1]), 0, 0); "
    hold += "time.sleep(60)"
    in_node(lab, "R", f'{sys.executable} -c "{hold}" "$(cat /run/pids/zebra)" >/dev/null 2>&1 &')
    assert the_problem(lab) == "zebra in node R did not answer for 3 s."


def test_the_command_is_terminated(started):
    lab = started()
    lab.process.terminate()
    assert lab.finish(status=130)["verdict"] == "interrupted"


def test_the_command_is_killed(started):
    lab = started()
    lab.process.kill()
    lab.process.communicate()
    assert lab.name in wattlab("clean").stdout
    assert not (lab.out / "result.json").exists()
    assert not (lab.out / "junit.xml").exists()


def test_the_command_is_frozen_over_an_event_and_until_the_tester_gives_up(started):
    lab = started("events=[{at: 3s, fail_node: R, for: 2s}]", "duration=13s")
    lab.process.send_signal(signal.SIGSTOP)
    try:
        tester = LabDir.find(lab.name).node_dir("tester")
        until(lambda: any(kind == "done" for kind, _ in tester.new_reports()))
    finally:
        lab.process.send_signal(signal.SIGCONT)
    result = lab.finish(status=3)
    packets, problems = result["packets"], " ".join(result["problems"])
    assert packets["not_sent"] > 0
    assert packets["sent"] + packets["not_sent"] == pytest.approx(13 * 1e6 / 8 / 1000, rel=0.02)
    assert "The failure of node R was to start at 3 s, and was" in problems
    assert "Samples are missing" in problems
    assert [check["met"] for check in result["validity"]] == [False, False, False, True]
