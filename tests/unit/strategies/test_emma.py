from pathlib import Path

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from orchestrator.experiment import simulate
from orchestrator.labfile import load_lab
from orchestrator.model.demand import Demand
from orchestrator.model.plan import arc_loads
from orchestrator.strategies import strategy_for
from tests.support import lab_from, rows

NONE = frozenset()


def backhaul(strategy, seed=1, **generate):
    topology = {"generate": {"kind": "backhaul", **generate}, "capacity": "80M"}
    return lab_from(topology=topology, strategy=strategy, seed=seed, traffic={"load": "1%"})


@pytest.mark.parametrize(
    ("generate", "nodes", "links"),
    [
        ({"kind": "ring", "nodes": 5}, 5, 5),
        ({"kind": "grid", "rows": 3, "columns": 4}, 12, 17),
        ({"kind": "fat-tree", "k": 4}, 20, 32),
        ({"kind": "backhaul", "core": 6, "link_probability": 1, "uplinks": 2}, 9, 15 + 6),
        ({"kind": "backhaul", "core": 6, "link_probability": 0}, 9, 5 + 3),
    ],
)
def test_generators(generate, nodes, links):
    network = lab_from(topology={"generate": generate}).network
    assert (len(network.nodes), len(network.links)) == (nodes, links)
    assert nx.is_connected(nx.Graph((link.a, link.b) for link in network.links))


def test_flows_arrive_at_the_rate_and_last_the_time_asked_for():
    arrivals = load_lab("emma-backhaul", ["duration=8000s"]).shape.arrivals
    assert len(arrivals) == pytest.approx(800, rel=0.1)
    assert sum(a.end_s - a.start_s for a in arrivals) / len(arrivals) == pytest.approx(20, rel=0.1)


def test_emma_prefers_the_awake_network_and_moves_only_old_flows():
    links = [["A", "B"], ["B", "C"], ["A", "C"]]
    emma = strategy_for(lab_from(topology={"links": links, "capacity": 10}, strategy="emma"))
    placed = {}
    for key, (ends, rate) in enumerate([("AB", 5), ("BC", 5), ("AC", 3)]):
        placed = emma.admit(placed, key, Demand(*ends, rate), 0, NONE)
    assert len(placed[2].route.arcs) == 2
    # This one finds no room on the way round, and wakes the direct link.
    for now_s, hops in ((9, 2), (10, 1)):
        assert len(emma.admit(placed, 3, Demand("A", "C", 6), now_s, NONE)[2].route.arcs) == hops
    assert emma.admit(placed, 3, Demand("A", "C", 11), 0, NONE) is None


@settings(max_examples=12)
@given(
    st.integers(0, 999),
    st.lists(st.tuples(st.permutations(["E1", "E2", "E3"]), st.integers(1, 50)), max_size=5),
)
def test_flows_fit_and_the_exact_model_needs_no_more_switches(seed, flows):
    on = {}
    for name in ("emma", "emma-exact"):
        strategy, placed = strategy_for(backhaul(name, seed, core=6, uplinks=2)), {}
        for key, (ends, megabits) in enumerate(flows):
            placed = (
                strategy.admit(placed, key, Demand(*ends[:2], megabits * 1e6), 0, NONE) or placed
            )
        routes = [flow.route for flow in placed.values()]
        assert max(arc_loads(strategy.network, routes)) <= 80e6
        inner = {arc.target for route in routes for arc in route.arcs[:-1]}
        assert not inner & set(strategy.network.edge)
        on[name] = set(placed), len(inner)
    assert on["emma"][0] != on["emma-exact"][0] or on["emma-exact"][1] <= on["emma"][1]


def test_always_on_draws_90_watts_for_each_core_switch_and_is_its_own_baseline():
    power = simulate(load_lab("emma-backhaul", ["strategy.name=always-on"]))["power"]
    assert power["watts"] == pytest.approx(12 * 90, abs=0.1)
    assert power["saved"] == pytest.approx(0, abs=1e-4)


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


def test_a_family_that_cannot_refuse_flows_does_not_claim_to_have_refused_none():
    result = simulate(load_lab("emma-backhaul", ["strategy=ospf", "duration=20s"]))
    assert result["flows"]["refused"] is None
