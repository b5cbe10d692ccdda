"""The evidence that a verdict needs, and the warnings about checks that prove little."""

import json
from dataclasses import replace
from pathlib import Path

import pytest

from orchestrator.control.event_log import event_log_entry
from orchestrator.control.planner import Planner
from orchestrator.experiment.result_writer import start_recording
from orchestrator.labfile import load_lab, ready_labs
from orchestrator.model.offered_load import OfferedLoad
from orchestrator.results.flow_stats import FlowStats
from orchestrator.results.folder import ResultFolder
from orchestrator.results.sample import Sample
from orchestrator.results.validity import LiveEvidence
from orchestrator.results.verdict import RunContext, evaluate_run
from orchestrator.results.warnings import lab_warnings
from orchestrator.simulation import run_simulation
from tests.result_schema import assert_fits_schema
from tests.support import wattlab
from tests.unit.labs import CASES

COMPLETE = LiveEvidence(played_s=4.0, daemons=20)


def evaluated(evidence=COMPLETE, late_s=(0.0, 0.0), until_s=4.0, length="1s"):
    """Evaluate a simulated run as if it were live, with only the given evidence recorded."""
    failure = f"events=[{{at: 1s, fail_link: [B, C], for: {length}}}]"
    planner = Planner(load_lab(CASES / "five.yml", [failure, "duration=4s", "expect={}"]))
    recorder = start_recording(planner, ResultFolder(Path("out")))
    for (at_s, event, starts), by_s in zip(planner.lab.event_edges(), late_s, strict=False):
        recorder.add_log_entry(event_log_entry(at_s, event, starts, (at_s, at_s + by_s)))
    for item in run_simulation(planner, recorder.offered_load):
        if isinstance(item, Sample) and item.end_s <= until_s:
            recorder.add_sample(item)
        elif isinstance(item, FlowStats):
            recorder.add_flow_stats(item)
    result = evaluate_run(recorder, RunContext("netns", {}, live=evidence))
    assert_fits_schema(result)
    return result


def test_a_run_with_all_its_evidence_passes():
    result = evaluated(late_s=(0.2, 0.01))
    assert (result["verdict"], result["problems"]) == ("pass", [])
    assert result["events"][0]["late_s"] == 0.2


@pytest.mark.parametrize(
    ("missing", "check", "words"),
    [
        ({"evidence": replace(COMPLETE, played_s=3.0)}, "traffic", "only 3 s of 4 s"),
        ({"evidence": replace(COMPLETE, stalled_s=0.4)}, "traffic", "held up for 400 ms"),
        ({"evidence": replace(COMPLETE, played_s=0.0)}, "traffic", "did not say"),
        ({"evidence": replace(COMPLETE, links_not_shaped=["A--B"])}, "traffic", "A--B carried"),
        ({"late_s": (0.3, 0.0)}, "events", "to start at 1 s, and was 300 ms late"),
        ({"late_s": (0.0,)}, "events", "to end at 2 s, and did not"),
        ({"late_s": (0.15, 0.0), "length": "200ms"}, "events", "only 50 ms of 200 ms"),
        ({"evidence": replace(COMPLETE, links_not_down=["B--C"])}, "events", "B--C was up"),
        ({"evidence": replace(COMPLETE, sample_delay_s=0.6)}, "samples", "600 ms late"),
        ({"until_s": 3.5}, "samples", "only 3.5 s of 4 s"),
        ({"evidence": replace(COMPLETE, daemons=None)}, "processes", "not seen alive"),
    ],
)
def test_each_piece_of_evidence_is_needed(missing, check, words):
    result = evaluated(**missing)
    assert result["verdict"] == "invalid"
    assert [entry["name"] for entry in result["validity"] if not entry["met"]] == [check]
    (problem,) = result["problems"]
    assert words in problem


@pytest.mark.parametrize(
    ("case", "words"),
    [
        ("exp-loss1", ["`loss: <= 1` cannot fail"]),
        ("exp-empty", ["line 6: expect.loss: has no limit, so it cannot fail"]),
        ("rate-bare", ["1500 has no unit, so it is 1500 bit/s", "about 1 packet"]),
        ("slow", ["link C--D (10 Mbit/s) gets about"]),
        ("mixed", ["link C--D (100 Mbit/s) gets about 12 packets"]),
    ],
)
def test_a_warning_is_shown_stored_and_in_the_report(case, words):
    shown = wattlab("simulate", CASES / f"{case}.yml", "--out", "out").stderr
    warnings = json.loads(Path("out/result.json").read_text())["warnings"]
    assert len(warnings) == len(words)
    for warning, expected in zip(warnings, words, strict=True):
        assert expected in warning
        assert f"Warning: {warning}" in shown
    assert Path("out/report.html").read_text().count(">Warning: ") == len(words)
    assert lab_warnings(OfferedLoad(load_lab(CASES / f"{case}.yml"))) == warnings


@pytest.mark.parametrize(
    ("name", "limit", "can_fail"),
    [
        ("loss", "<= 100%", False),
        ("loss", ">= 0", False),
        ("loss", "< 100%", True),
        ("packets_lost", "<= 1000000", False),
        ("packets_lost", "<= 1000", True),
        ("links_asleep_max", "<= 7", False),
        ("links_asleep_max", "<= 2", True),
        ("delay_p99", ">= 0ms", False),
        ("power_saved", ">= 0%", True),
    ],
)
def test_only_an_expectation_that_cannot_fail_gets_a_warning(name, limit, can_fail):
    lab = load_lab(CASES / "five.yml", [f'expect={{{name}: "{limit}"}}'])
    assert any("cannot fail" in text for text in lab_warnings(OfferedLoad(lab))) != can_fail


@pytest.mark.parametrize("name", ready_labs())
def test_no_ready_lab_has_a_check_that_cannot_fail(name):
    assert not [text for text in lab_warnings(OfferedLoad(load_lab(name))) if "cannot fail" in text]


def test_without_expectations_nothing_is_said_to_be_checked_and_assumptions_are_shown():
    done = wattlab("simulate", CASES / "water-filling.yml", "--set", "expect={}", "--out", "out")
    assert "Nothing was checked" in done.stdout
    assert "Nothing was checked" in Path("out/report.html").read_text()
    assert "Assumed: No `traffic.load` is set, so the peak is 30%." in done.stderr
