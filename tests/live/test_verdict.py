"""Live runs that once passed, or gave a figure that misled."""

import os
import sys

import pytest

from tests.live.support import fetch
from tests.support import DATA, events, rows, wattlab

CASES = DATA / "verdict"


def with_patch(code):
    """The command, after a change to the Python that runs it."""
    return [sys.executable, "-c", f"{code}\nimport runpy; runpy.run_module('orchestrator')"]


def test_a_crashing_strategy_is_invalid(lab):
    result = lab.run(CASES / "crash.yml", "events=[{at: 0.5s, fail_link: [B, E]}]", status=3)
    assert result["verdict"] == "invalid"
    assert f"{CASES / 'crash.py'}, line 9: KeyError: 'only after" in result["problems"][0]


def test_delay_includes_propagation_on_a_python_without_pidfd(lab):
    program = with_patch("import os; vars(os).pop('pidfd_open', None)")
    lab.start(CASES / "delay-after-sleep.yml", "duration=1s", program=program)
    result = lab.finish(status=1)
    assert [check["met"] for check in result["validity"]] == [True] * 4
    assert result["delay"]["propagation"] != "modelled"
    assert result["delay"]["p99_s"] > 0.039
    totals = {(row["from"], row["to"]): row for row in rows(lab.out / "flow-totals.csv")}
    for pair, propagation_s in {("A", "C"): 0.04, ("A", "B"): 0.02, ("B", "C"): 0.02}.items():
        assert float(totals[pair]["propagation_mean_s"]) == pytest.approx(propagation_s)
        assert propagation_s < float(totals[pair]["delay_mean_s"]) < propagation_s + 0.01


def test_a_slow_link_beside_fast_ones_starts_and_is_warned_of(lab):
    result = lab.run(CASES / "dumbbell.yml", "duration=1s")
    assert result["packets"]["lost"] == 0
    assert any("link west--east (100 Mbit/s) gets about" in text for text in result["warnings"])
    assert "Warning: At this scale, link west--east" in lab.log.read_text()


def test_a_failed_tear_down_and_a_failed_endpoint_still_give_the_totals(lab):
    if lab.runtime != "netns":
        pytest.skip("the runtime plays no part in it")
    breakage = """
from orchestrator.monitor.metrics import RunCollector
from orchestrator.deploy.lab_dir import LabDir
import threading
collect, delete = RunCollector.collect, LabDir.delete
def broken_collect(self):
    if threading.current_thread() is not threading.main_thread():
        raise ZeroDivisionError("in a scrape")
    return collect(self)
def broken_delete(self):
    delete(self)
    raise OSError("busy")
RunCollector.collect, LabDir.delete = broken_collect, broken_delete
"""
    lab.start(CASES / "five.yml", "duration=1s", program=with_patch(breakage))
    with pytest.raises(OSError, match="500"):
        fetch(f"{lab.origin}/metrics")
    result = lab.finish(status=3)
    endpoint, removal = result["problems"]
    assert endpoint.startswith("The metrics endpoint failed: ZeroDivisionError: in a scrape")
    assert removal == "The lab could not be removed: busy. Run `wattlab clean`."
    assert result["packets"]["received"] == 6000


def test_root_does_not_write_through_a_link_that_appears_during_the_run(lab, tmp_path):
    target = tmp_path / "precious"
    target.write_text("mine")
    lab.out.mkdir()
    os.chown(lab.out, 65534, 65534)
    lab.start(CASES / "five.yml", "duration=1.5s")
    lab.reach(0)
    (lab.out / "junit.xml").symlink_to(target)
    os.chown(lab.out / "junit.xml", 65534, 65534, follow_symlinks=False)
    lab.finish()
    assert target.read_text() == "mine"
    assert "<testsuite" in (lab.out / "junit.xml").read_text()


@pytest.mark.slow
def test_each_of_two_failures_has_the_time_of_its_own_alarm(lab):
    failures = "events=[{at: 2s, fail_link: [A, B]}, {at: 2.2s, fail_link: [C, E]}]"
    result = lab.run(CASES / "two-failures.yml", failures, "traffic.ramp=0s", "duration=4.5s")
    notes = events(lab.out)
    starts_s = [note["time_s"] for note in notes if note["kind"] == "event_start"]
    first, *later = (note for note in notes if note["kind"] == "alarm")
    assert first["links"] == ["A--B"]
    alarms_s = first["time_s"], later[0]["time_s"]
    for event, start_s, alarm_s in zip(result["events"], starts_s, alarms_s, strict=True):
        assert event["detected_s"] == pytest.approx(alarm_s - start_s, abs=0.002)
    assert result["events"][1]["detected_s"] > result["events"][0]["detected_s"] + 0.2


@pytest.mark.slow
def test_constant_traffic_raises_no_alarm(lab):
    # With a shorter epoch, a new estimate could change the plan before any link has drained.
    result = lab.run(CASES / "false-alarm.yml", "duration=16s")
    assert result["control"]["decisions"]["alarm"] == 0
    assert result["links_asleep_max"] > 0


@pytest.mark.slow
def test_a_failure_that_is_undone_by_hand_and_a_link_without_its_shaper_are_invalid(lab):
    links = "topology={links: [[A, B], [B, C]]}"
    demands = "traffic={demands: [{from: A, to: B, rate: 5G}, {from: B, to: C, rate: 1G}]}"
    spike = "{at: 0s, spike: {from: A, factor: 4}}"
    both = f"events=[{spike}, {{at: 0s, fail_link: [B, C], silent: true}}]"
    lab.start(CASES / "flap.yml", links, demands, both, "emulation.scale=0.1%", "duration=4s")
    lab.reach(0)
    lab.sh("A", "tc qdisc delete dev eth1 root")
    lab.sh("B", "tc qdisc replace dev eth2 parent 1:30 handle 30: pfifo limit 100")
    shaping, failure = lab.finish(status=3)["problems"]
    assert shaping.startswith("Link A--B carried more than its capacity.")
    assert failure.startswith("Link B--C was up during its scheduled failure.")


@pytest.mark.slow
def test_a_failure_that_is_ended_early_by_inject_is_invalid(lab):
    lab.start(CASES / "flap.yml", "events=[{at: 0s, fail_link: [B, C]}]", "duration=4s")
    lab.reach(0)
    wattlab("inject", lab.name, "restore", "B", "C")
    assert "The failure of link B--C was ended by hand" in lab.finish(status=3)["problems"][0]
