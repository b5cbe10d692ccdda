"""The five states of a link, as a run records them."""

from collections import Counter
from itertools import groupby
from pathlib import Path

import orchestrator as wl
from orchestrator.control.event_log import LogEntry, event_log_entry
from orchestrator.model.events import ControllerFailure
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
