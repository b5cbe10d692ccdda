import networkx as nx
import pytest
from hypothesis import given

from orchestrator.control.plan_json import plan_document
from orchestrator.control.planner import Planner
from orchestrator.control.verified_plans import verified_plan
from orchestrator.errors import InputError, NoPlanError
from orchestrator.labfile import load_lab
from orchestrator.model.plan import Tunnel
from orchestrator.routing.verify import plan_violations
from orchestrator.strategies import Situation, strategy_for
from orchestrator.strategies.senator.heuristic import preconfigured_tunnels
from tests.support import lab_from
from tests.unit.generators import lab_keys
from tests.unit.labs import cost_graph, peak_plan


@given(lab_keys())
def test_every_plan_is_valid_before_and_after_reconvergence_and_stays_connected(keys):
    lab = lab_from(**keys)
    plan = peak_plan(lab)
    assert list(plan_violations(lab.network, lab.schedule.peak, plan)) == []
    assert plan.tunnel_routes is not None
    assert nx.is_connected(cost_graph(lab.network, plan.asleep))


@given(lab_keys(max_nodes=7))
def test_a_days_plans_use_only_the_tunnels_that_were_set_up(keys):
    keys["traffic"]["profile"] = "day"
    planner = Planner(lab_from(**keys))
    for step in planner.planning_schedule.steps:
        assert set(planner.plan(Situation(step.demands)).tunnels) <= set(planner.tunnels)


@pytest.mark.parametrize(("profile", "router_w"), [("hp-5412zl", 55), ("ideal", 90)])
def test_all_sdn_atlanta_at_low_load_is_a_spanning_tree(profile, router_w):
    lab = load_lab("sndlib/atlanta", ["traffic.load=0.001%", f"power={profile}"])
    document = plan_document(lab, lab.schedule.peak, peak_plan(lab))
    assert len(document["links_asleep"]) == 22 - 14
    assert document["power"]["saved"] == pytest.approx(8 * (router_w + 30) / (22 * 180), abs=1e-4)


def test_the_least_loaded_link_sleeps_and_its_router_gets_a_tunnel(hybrid_triangle):
    plan = peak_plan(hybrid_triangle)
    assert [link.id for link in plan.asleep] == ["R--S"]
    assert plan.tunnels == (Tunnel("R", "S", "T"),)


@pytest.mark.parametrize("strategy", ["senator", "ospf"])
def test_traffic_that_does_not_fit_has_no_plan(strategy):
    lab = load_lab("atlanta-senator", ["traffic.load=400%", f"strategy.name={strategy}"])
    with pytest.raises(NoPlanError, match=r"Lower `traffic\.load`"):
        verified_plan(lab, strategy_for(lab), Situation(lab.schedule.peak))


def test_preconfigured_tunnels_are_the_only_ones_used():
    lab = load_lab("atlanta-senator", ["strategy.tunnels=preconfigured"])
    planner = Planner(lab)
    assert planner.tunnels == preconfigured_tunnels(lab.network)
    assert set() < set(planner.first_plan.tunnels) <= set(planner.tunnels)
    assert not Planner(load_lab("atlanta-senator", ["strategy.tunnels=[]"])).first_plan.tunnels
    with pytest.raises(InputError, match="unknown node 'Q'"):
        load_lab("atlanta-senator", ["strategy.tunnels=[[N4, N1, Q]]"])
