"""The five states of a link, as a run records them."""

from collections import Counter
from itertools import groupby
from pathlib import Path

import pytest

import orchestrator as wl
from orchestrator.control.event_log import LogEntry, event_log_entry
from orchestrator.experiment import simulate
from orchestrator.experiment.observer import ProgressPrinter
from orchestrator.model.events import ControllerFailure
from orchestrator.report import read_stored_result
from orchestrator.report.map_frames import MapAnimation, style_names
from orchestrator.results.link_states import LinkStateTracker
from orchestrator.results.sample import Sample
from tests.support import rows


def test_a_link_wakes_for_a_failure_and_drains_before_it_sleeps_again():
    events = [{"at": "2s", "fail_link": ["A", "C"], "for": "2s"}]
    wl.simulate(wl.load_lab("five-nodes", {"duration": "20s", "events": events}), "out")
    table = rows(Path("out/links.csv"))
    histories = {
        arc: [state for state, _ in groupby(r["link_state"] for r in table if r["arc"] == arc)]
        for arc in {row["arc"] for row in table}
    }
    assert ["asleep", "waking", "awake", "draining", "asleep"] in histories.values()
    assert histories["A->C"][:2] == ["awake", "failed"]
    assert {row["state"] for row in table if row["link_state"].endswith("ing")} == {"awake"}


def test_the_sample_overrules_the_controller_and_a_dead_controller_drains_nothing():
    network = wl.load_lab("five-nodes").network
    first, second, third, *_ = network.links
    tracker = LinkStateTracker(network)
    for link in first, second, third:
        tracker.add_log_entry(LogEntry(0, "link", "", {"link": link.id, "state": "draining"}))
    sample = Sample(0, 1, [], [], frozenset([first]), frozenset([second]), Counter())
    assert list(tracker.states(sample).values())[:4] == ["asleep", "failed", "draining", "awake"]
    tracker.add_log_entry(event_log_entry(1, ControllerFailure(at_s=1), starts=True))
    assert tracker.states(sample)[third] == "awake"


def test_the_terminal_names_a_member_and_the_report_crosses_one_that_was_cut_asleep():
    lab = wl.load_lab(
        "five-nodes",
        [
            "version=2",
            "topology={links: [{between: [A, B], members: 3}], sdn: all}",
            "traffic={demands: [{from: A, to: B, rate: 1Mbit}]}",
            "duration=5s",
            "events=[{at: 1s, flap_link: [A, B], member: 3, period: 1s, for: 2s},"
            " {at: 4s, fail_link: [A, B], member: 1}]",
        ],
    )
    lines = []
    simulate(lab, Path("out"), ProgressPrinter(lambda text, _: lines.append(text)))
    assert any(line.endswith("member 1 of A--B failed") for line in lines)
    animation = MapAnimation(read_stored_result(Path("out")))
    frames = zip(animation.figures, animation.frames, strict=True)
    assert [t for (t, *_), frame in frames if style_names(frame["marks"])[2] == "failed"] == [1, 2]


@pytest.mark.parametrize("is_cut", [False, True])
def test_a_new_controller_reports_only_the_links_that_have_really_failed(is_cut):
    events = [
        {"at": "1s", "fail_link": ["A", "C"], "for": "1s"},
        {"at": "6s", "fail_controller": True, "for": "6s"},
        *[{"at": "7s", "fail_link": ["A", "C"], "silent": True}] * is_cut,
    ]
    wl.simulate(wl.load_lab("five-nodes", {"duration": "20s", "events": events}), "out")
    entries = read_stored_result(Path("out")).log_entries
    states = {e["link"]: e["state"] for e in entries if e["kind"] == "link" and e["time_s"] < 6}
    assert "draining" in states.values()
    later = [entry for entry in entries if entry["time_s"] >= 12]
    assert [link for e in later for link in e.get("links", ())] == ["A--C"] * is_cut
    assert [e["link"] for e in later if e.get("state") == "failed"] == ["A--C"] * is_cut
