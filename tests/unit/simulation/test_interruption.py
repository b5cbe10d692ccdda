import signal
from pathlib import Path

import pytest

from orchestrator.experiment import Observer, simulate
from orchestrator.labfile import load_lab
from orchestrator.model.events import LinkFailure

FAST_FLAP = """
topology: {links: [[A, B], [B, C], [C, A]]}
duration: 168h
events: [{at: 1s, flap_link: [A, B], period: 0.2s}]
"""


class Terminator(Observer):
    def on_log_entry(self, entry):
        if entry.kind == "event_start":
            signal.raise_signal(signal.SIGTERM)


@pytest.mark.parametrize("strategy", ["senator", "equitable"])
def test_sigterm_stops_a_week_of_flapping_within_a_step(strategy, monkeypatch):
    transitions = LinkFailure.transitions

    def first_minutes_only(event, end_s):
        for edge in transitions(event, end_s):
            assert edge[0] < 120, "the flaps of the whole week are being listed"
            yield edge

    monkeypatch.setattr(LinkFailure, "transitions", first_minutes_only)
    Path("lab.yml").write_text(FAST_FLAP)
    overrides = [
        f"strategy={strategy}",
        "traffic.load=0.1%",
        "topology.links.0={between: [A, B], members: 2}",
    ]
    result = simulate(load_lab("lab.yml", overrides), Path("out"), Terminator())
    assert result["verdict"] == "interrupted"
    assert 1 < result["duration_s"] < 1.2
