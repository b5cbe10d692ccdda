"""The offered load matches the traffic that the lab declares."""

import pytest

from orchestrator.labfile import load_lab
from orchestrator.model.demand import total_bps
from orchestrator.model.offered_load import OfferedLoad


def test_the_offered_load_adds_up_to_the_declared_traffic():
    lab = load_lab("atlanta-senator")
    offered_load = OfferedLoad(lab)
    declared = sum(
        lab.emulation.packets_per_s(total_bps(s.demands)) * 6 for s in lab.schedule.steps
    )
    assert offered_load.packets_due(60).sum() == pytest.approx(
        declared, abs=len(offered_load.flows) / 2
    )


def test_flows_arrive_at_the_rate_and_last_the_time_asked_for():
    arrivals = load_lab("emma-backhaul", ["duration=8000s"]).shape.arrivals
    assert len(arrivals) == pytest.approx(800, rel=0.1)
    assert sum(a.end_s - a.start_s for a in arrivals) / len(arrivals) == pytest.approx(20, rel=0.1)
