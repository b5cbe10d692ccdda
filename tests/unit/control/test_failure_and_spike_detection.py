"""What the counters must show before the controller raises an alarm."""

import pytest

from orchestrator.control.failure_and_spike_detection import AnomalyDetector
from orchestrator.control.planner import Planner
from orchestrator.control.telemetry import TrafficCounters
from orchestrator.control.traffic_estimation import estimator_for
from orchestrator.labfile import load_lab
from tests.support import DATA

POLL_S = 0.25


def alarms(sent_s, reply_delays_s=None):
    """At each poll, the hosts of A have sent what is due in `sent_s`."""
    planner = Planner(load_lab(DATA / "verdict/five.yml"))
    detector, estimator = AnomalyDetector(planner.lab, POLL_S), estimator_for(planner)
    polls = (
        TrafficCounters(
            number * POLL_S, {"A": 4e9 * time_s}, None, (reply_delays_s or {}).get(number, 0.0)
        )
        for number, time_s in enumerate(sent_s)
    )
    found = (detector.detect(counters, (), None, estimator) for counters in polls)
    return [alarm.reason for alarm in found if alarm]


@pytest.mark.parametrize(
    ("sent_s", "reply_delays_s", "expected"),
    [
        pytest.param([0, 0.25, 0.5, 0.75], None, [], id="constant"),
        pytest.param([0, 0.25, 0.3, 0.75], None, [], id="a burst after a hold-up"),
        pytest.param([0, 0.25, 0.7, 0.75], {2: 0.2}, [], id="a switch that answers late"),
        pytest.param([0, 0.25, 0.7, 0.95], None, ["spike"], id="a spike"),
        pytest.param([0, 0, 0, 0, 0.75], None, ["spike"], id="a spike after a long silence"),
    ],
)
def test_late_packets_and_late_answers_are_no_spike(sent_s, reply_delays_s, expected):
    assert alarms(sent_s, reply_delays_s) == expected
