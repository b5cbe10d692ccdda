from collections import Counter

import pytest

from orchestrator.control.plan_json import plan_for_peak
from orchestrator.progress import progress_to, with_progress
from orchestrator.strategies.inband.partial_plan import PartialPlan
from tests.support import lab_from


def grid_lab(side, **options):
    generate = {"kind": "grid", "rows": side, "columns": side}
    return lab_from(
        topology={"generate": generate, "controllers": "auto"},
        traffic={"load": "1%"},
        strategy={"name": "ear", **options},
    )


@pytest.mark.parametrize("placement", ["neighbours", "exhaustive"])
def test_at_its_time_limit_ear_routes_one_first_path_and_says_so(placement, monkeypatch):
    add_route, routed = PartialPlan.add_route, Counter()

    def count_route(partial, flow, path):
        routed[flow.pair] += 1
        add_route(partial, flow, path)

    monkeypatch.setattr(PartialPlan, "add_route", count_route)
    lab = grid_lab(4, time_limit="1ns", placement=placement)
    plan, _ = plan_for_peak(lab)  # This verifies the plan.
    assert routed["G3-3", "G2-2"] in (1, 2)  # For the plan, and for one trial placement.
    assert any("placement reached `strategy.time_limit`" in note for note in lab.assumptions)
    assert "reached `strategy.time_limit`" in plan.facts["warning"]
    assert plan.arcs_asleep
    assert not plan.facts["tried_every_first_path"]


def test_ear_reports_its_progress_and_is_quiet_about_a_limit_that_it_keeps():
    lines = []
    with progress_to(lines.append, interval_s=0):
        lab = grid_lab(3, time_limit="1h")
        plan, _ = plan_for_peak(lab)
    assert "Ranking controller placements: 8 of 9" in lines
    assert {"Trying placements", "Ranking first paths"} <= {line.split(":")[0] for line in lines}
    assert "time_limit" not in str((lab.assumptions, plan.facts))


def test_progress_comes_once_an_interval_and_not_from_short_loops(monkeypatch):
    clock, lines = [100.0], []
    monkeypatch.setattr("orchestrator.progress.time.monotonic", lambda: clock[0])
    with progress_to(lines.append, interval_s=3):
        for count in (2, 2, 8):
            for _ in with_progress(range(count), count, "Counting"):
                clock[0] += 1
    assert lines == ["Counting: 3 of 8", "Counting: 6 of 8"]
