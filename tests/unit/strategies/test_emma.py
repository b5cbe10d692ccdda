import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from orchestrator.experiment import simulate
from orchestrator.labfile import load_lab
from orchestrator.model.demand import Demand
from orchestrator.model.plan import arc_loads
from orchestrator.strategies import strategy_for
from tests.support import lab_from

NONE = frozenset()


def backhaul(strategy, seed=1, **generate):
    topology = {"generate": {"kind": "backhaul", **generate}, "capacity": "80M"}
    return lab_from(topology=topology, strategy=strategy, seed=seed, traffic={"load": "1%"})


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
