"""The control loop that admits arriving flows, in simulation."""

from pathlib import Path

import pytest

from orchestrator.experiment import simulate
from orchestrator.labfile import load_lab
from tests.support import rows


def test_a_switchs_wake_time_delays_the_first_packet():
    flows = simulate(load_lab("emma-backhaul", ["strategy.wake_time=300ms"]))["flows"]
    assert flows["setup_max_s"] == pytest.approx(0.3, abs=0.05)


def test_a_flow_that_fits_nowhere_is_refused_and_counted():
    result = simulate(load_lab("emma-backhaul", ["traffic.arrivals.rate=[10M, 90M]"]), Path("out"))
    too_fast = [row for row in rows("out/arrivals.csv") if float(row["rate_bps"]) > 80e6]
    assert (
        result["flows"]["refused"]
        == len(too_fast)
        == sum(row["refused"] == "1" for row in too_fast)
        > 0
    )
    assert result["packets"]["lost_by_cause"]["refused"] == result["packets"]["lost"] > 0


def test_refused_flows_are_null_without_admission_control():
    result = simulate(load_lab("emma-backhaul", ["strategy=ospf", "duration=20s"]))
    assert result["flows"]["refused"] is None
