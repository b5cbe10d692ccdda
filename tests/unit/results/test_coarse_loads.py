from collections import Counter

import pytest

from orchestrator.control.planner import Planner
from orchestrator.experiment.result_writer import start_recording
from orchestrator.results.folder import ResultFolder
from orchestrator.results.sample import Sample
from orchestrator.results.validity import LiveEvidence
from orchestrator.results.verdict import RunContext, evaluate_run
from tests.support import lab_from


@pytest.mark.parametrize(
    ("fast_bps", "slow_packets", "is_undecided"),
    [(30e9, 1, True), (30e9, 0, False), (36e9, 1, False), (30e9, 3, False)],
)
def test_a_single_packet_on_a_slow_link_does_not_fail_a_run(
    tmp_path, fast_bps, slow_packets, is_undecided
):
    links = [{"between": ["A", "B"], "capacity": "100G"}, {"between": ["B", "C"], "capacity": "5M"}]
    lab = lab_from(
        topology={"links": links},
        traffic={"demands": [{"from": "A", "to": "B", "rate": "30G"}]},
        emulation={"scale": 0.0016},
        expect={"max_utilisation": "<= 35%"},
    )
    recorder = start_recording(Planner(lab), ResultFolder(tmp_path / "out"))
    loads_bps = [fast_bps, 0, slow_packets * 10e6, 0]
    recorder.add_sample(Sample(0, 0.5, loads_bps, [0] * 4, frozenset(), frozenset(), Counter()))
    problems = evaluate_run(recorder, RunContext("netns", {}, live=LiveEvidence()))["problems"]
    assert any("link B--C is so slow" in problem for problem in problems) is is_undecided
