import itertools
from dataclasses import replace

import networkx as nx
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from orchestrator.control.planner import Planner
from orchestrator.errors import InputError, NoPlanError
from orchestrator.routing.limits import limit_violations
from orchestrator.routing.verify import plan_violations
from orchestrator.strategies import Situation, strategy_for
from orchestrator.strategies.inband.controller_placement import admissible_placements
from tests.support import lab_from
from tests.unit.generators import lab_keys
from tests.unit.strategies.planning import RING, guarded, limit_keys, planned, watts_of

WHEEL = [*RING, ["H", "A"], ["H", "C"], ["H", "D"], ["B", "E"]]


def in_band(strategy, controllers, links=WHEEL, **traffic):
    topology = {"links": links, "controllers": controllers}
    traffic = {"load": "2%", **traffic}
    return lab_from(topology=topology, traffic=traffic, power="per-arc", strategy=strategy)


@settings(max_examples=20)
@given(lab_keys(max_nodes=7), limit_keys, st.integers(1, 2), st.data())
def test_a_time_limited_plan_keeps_its_limits_and_is_no_worse_than_ear(keys, limits, count, data):
    network = lab_from(**keys).network
    placements = admissible_placements(network, count) if len(network.names) > count + 1 else []
    assume(placements)
    links, controllers = keys["topology"]["links"], list(data.draw(st.sampled_from(placements)))
    lab = in_band(guarded("50ms", **limits), controllers, links)
    strategy, demands = strategy_for(lab), lab.schedule.peak
    ear = planned(in_band("ear", controllers, links))
    ear_will_do = not any(limit_violations(lab.network, demands, ear, frozenset(), strategy.limits))
    try:
        plan = strategy.plan(Situation(demands))
    except NoPlanError:
        assert not ear_will_do
        return
    assert list(plan_violations(lab.network, demands, plan)) == []
    assert list(limit_violations(lab.network, demands, plan, frozenset(), strategy.limits)) == []
    assert plan.facts["bound_watts"] <= watts_of(lab, plan)
    assert not ear_will_do or watts_of(lab, plan) <= watts_of(lab, ear)


def fewest_arcs(switch_links):
    """The smallest strongly connected set over the switches, and one arc each way for control."""
    arcs = [*map(tuple, switch_links), *((b, a) for a, b in switch_links)]
    nodes = {node for arc in arcs for node in arc}
    for count in range(len(nodes), len(arcs) + 1):
        for graph in map(nx.DiGraph, itertools.combinations(arcs, count)):
            if set(graph) == nodes and nx.is_strongly_connected(graph):
                return count + 2
    raise AssertionError("the switches are not connected")


def test_auto_finds_the_best_placement_and_proves_its_plan():
    lab = in_band(guarded(), "auto")
    plan = planned(lab)
    least = min(fewest_arcs([link for link in WHEEL if name not in link]) for name in "ABCDEH")
    assert watts_of(lab, plan) == least
    assert plan.facts["optimal"]


def test_control_routes_have_backups_too():
    lab = in_band(guarded(survive="link"), ["H"])
    plan = planned(lab)
    assert plan.facts["optimal"]
    # The ring both ways, and two links for the controller.
    assert watts_of(lab, plan) == 2 * 5 + 4
    for route in plan.routes:
        for arc in route.arcs:
            assert route.pair in {backup.pair for backup in plan.backups[arc.link]}


def test_a_link_that_sleeps_one_way_may_fail():
    lab = in_band(guarded(survive="link"), ["H"])
    plan, network = planned(lab), lab.network
    idle = next(k for k in network.links if plan.arcs_asleep.issuperset(network.arcs_of(k)))
    half_awake = replace(plan, arcs_asleep=plan.arcs_asleep - {network.arcs_of(idle)[0]})
    limits = strategy_for(lab).limits
    assert list(limit_violations(network, lab.schedule.peak, half_awake, frozenset(), limits)) == []


def test_a_day_keeps_its_arcs_and_a_failure_is_planned_round():
    lab = in_band(guarded(), ["H", "B"], profile="day")
    planner = Planner(lab)
    plans = [planner.plan(Situation(step.demands)) for step in planner.planning_schedule.steps]
    assert len({plan.arcs_asleep for plan in plans}) == 1
    failed = frozenset({plans[0].routes[0].arcs[0].link})
    assert planned(lab, failed=failed, in_force=plans[0]).arcs_asleep


def test_a_placement_that_disconnects_the_switches_is_refused():
    with pytest.raises(InputError, match="not admissible"):
        planned(in_band(guarded(), ["A", "C"], RING))
