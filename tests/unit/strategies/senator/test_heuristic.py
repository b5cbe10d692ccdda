from dataclasses import replace

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from orchestrator.control.plan_json import plan_document
from orchestrator.control.planner import Planner, verified_plan
from orchestrator.errors import NoPlanError
from orchestrator.labfile import load_lab
from orchestrator.model.plan import Plan, Tunnel
from orchestrator.routing.shortest_paths import OspfView
from orchestrator.routing.verify import hybrid_violations
from orchestrator.strategies import Situation, strategy_for
from tests.support import lab_from
from tests.unit.generators import lab_keys


def peak_plan(lab):
    return strategy_for(lab).plan(Situation(lab.schedule.peak))


def graph_of(network, without=()):
    graph = nx.MultiGraph()
    graph.add_nodes_from(network.names)
    graph.add_weighted_edges_from((k.a, k.b, k.cost) for k in network.links if k not in without)
    return graph


@given(lab_keys())
def test_ospf_paths_are_shortest(keys):
    network = lab_from(**keys).network
    view = OspfView(network)
    for source, distances in nx.all_pairs_dijkstra_path_length(graph_of(network)):
        for target, distance in distances.items():
            assert sum(arc.link.cost for arc in view.path(source, target)) == distance


@given(lab_keys())
def test_every_plan_holds_in_both_states_and_keeps_the_network_whole(keys):
    lab = lab_from(**keys)
    plan = peak_plan(lab)
    assert list(hybrid_violations(lab.network, lab.schedule.peak, plan)) == []
    assert plan.tunnel_routes is not None
    assert nx.is_connected(graph_of(lab.network, plan.asleep))


@given(lab_keys(most_nodes=7))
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


@pytest.fixture
def triangle():
    """Router R reaches switch S directly, and by way of switch T."""
    return lab_from(
        topology={"links": [["R", "S"], ["R", "T"], ["T", "S"]], "sdn": ["S", "T"]},
        traffic={
            "demands": [
                {"from": "R", "to": "S", "rate": "1G"},
                {"from": "R", "to": "T", "rate": "2G"},
                {"from": "T", "to": "S", "rate": "2G"},
            ]
        },
    )


def test_the_least_loaded_link_sleeps_and_its_router_gets_a_tunnel(triangle):
    plan = peak_plan(triangle)
    assert [link.id for link in plan.asleep] == ["R--S"]
    assert plan.tunnels == (Tunnel("R", "S", "T"),)


def test_only_the_sdn_end_of_a_sleeping_link_rests_its_router(triangle):
    power = plan_document(triangle, triangle.schedule.peak, peak_plan(triangle))["power"]
    assert power["baseline_watts"] == pytest.approx(6 * 180 + 10 * (0.1 + 0.2 + 0.2))
    assert power["watts"] == pytest.approx(4 * 180 + 95 + 150 + 10 * (0.3 + 0.3))


def test_the_checker_finds_what_a_network_cannot_do(triangle):
    network, demands, plan = triangle.network, triangle.schedule.peak, peak_plan(triangle)
    direct = OspfView(network).routes(demands)
    heavy = tuple(replace(route, rate_bps=20e9) for route in direct)
    for wrong, words in [
        (Plan(direct, plan.asleep), "crosses R--S, which is down"),
        (Plan(plan.routes), "leaves router R by another link than OSPF would"),
        (Plan(direct[1:]), "from R to S is not carried"),
        (Plan(heavy), "would carry 20 Gbit/s"),
        (replace(plan, tunnel_routes=plan.routes), "before OSPF reconverges"),
    ]:
        assert words in "\n".join(hybrid_violations(network, demands, wrong))


@pytest.mark.parametrize("strategy", ["senator", "ospf"])
def test_traffic_that_does_not_fit_has_no_plan(strategy):
    lab = load_lab("atlanta-senator", ["traffic.load=400%", f"strategy.name={strategy}"])
    with pytest.raises(NoPlanError, match=r"Lower `traffic\.load`"):
        verified_plan(lab, strategy_for(lab), Situation(lab.schedule.peak))


@given(lab_keys(), st.randoms())
def test_a_tree_mended_after_lost_links_is_the_tree_grown_without_them(keys, dice):
    network = lab_from(**keys).network
    view = OspfView(network)
    for link in dice.sample(network.links, len(network.links)):
        view = view.less(link)
        for target in dice.sample(network.names, 2):
            assert view.tree(target) == OspfView(network, view.without).tree(target)
