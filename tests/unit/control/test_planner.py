"""Precomputed plans, and the fallback when a strategy finds no plan."""

import pytest

import orchestrator as wl
from orchestrator.control.plan_packing import pack_plan, unpack_plan
from orchestrator.control.planner import Planner
from orchestrator.labfile import load_lab
from orchestrator.strategies import Situation
from tests.support import events
from tests.unit.labs import EXAMPLE, lab_with_one_demand


def test_a_plan_is_unchanged_by_packing_and_unpacking():
    lab = load_lab("atlanta-senator")
    plan = Planner(lab).first_plan
    assert plan.tunnels
    assert unpack_plan(lab.network, pack_plan(plan)) == plan


def test_the_warning_reaches_a_live_controller_with_the_prepared_plan():
    lab = lab_with_one_demand("senator", "9.5G")
    assert (
        "max_utilisation"
        in Planner(lab, Planner(lab).export_precomputed()).first_plan.facts["warning"]
    )


def test_a_fallback_to_all_links_warns():
    lab = lab_with_one_demand({"name": "guarded", "max_stretch": 1.5}, "1G")
    failed = frozenset(lab.network.links_between("A", "B"))
    plan = Planner(lab).plan(Situation(lab.schedule.peak, failed))
    assert "its limits were not enforced" in plan.facts["warning"]


@pytest.mark.parametrize("name", [str(EXAMPLE), "senator"])
@pytest.mark.parametrize(
    "event", [{"fail_node": "E"}, {"spike": {"from": "A", "to": "C", "factor": 3}}]
)
def test_traffic_that_is_cut_off_or_does_not_fit_logs_a_fallback(name, event):
    keys = {"strategy": name, "events": [{"at": 1, **event}], "duration": 20}
    wl.simulate(wl.load_lab("five-nodes", keys), "out")
    entries = [entry for entry in events("out") if entry["kind"] == "fallback"]
    assert entries
    assert all(entry["reason"] in entry["text"] for entry in entries)
