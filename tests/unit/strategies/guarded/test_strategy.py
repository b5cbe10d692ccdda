import itertools
import math
from dataclasses import replace

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from orchestrator.control.planner import Planner
from orchestrator.errors import NoPlanError
from orchestrator.model.plan import Plan
from orchestrator.routing.limits import limit_violations
from orchestrator.routing.shortest_paths import OspfView
from orchestrator.routing.verify import plan_violations
from orchestrator.strategies import Situation, strategy_for
from orchestrator.strategies.guarded.options import GuardedOptions
from tests.support import lab_from
from tests.unit.generators import lab_keys
from tests.unit.strategies.planning import (
    RING,
    graph_of,
    guarded,
    limit_keys,
    planned,
    routings,
    watts_of,
)


def least_watts_by_brute_force(lab):
    network, limits = lab.network, strategy_for(lab).limits
    protected = [k for k in network.links if nx.is_connected(graph_of(network, {k}))]
    sleepers = [link for link in network.links if network.can_sleep(link)]
    least = math.inf
    for count in range(len(sleepers) + 1):
        for asleep in map(frozenset, itertools.combinations(sleepers, count)):
            cases = [asleep, *(asleep | {k} for k in protected if limits.survives_link)]
            if all(nx.is_connected(graph_of(network, c)) and any(routings(lab, c)) for c in cases):
                for plan in (Plan(routes, asleep) for routes in routings(lab, asleep)):
                    rest = replace(limits, survives_link=False)
                    if not any(
                        limit_violations(network, lab.schedule.peak, plan, frozenset(), rest)
                    ):
                        least = min(least, watts_of(lab, plan))
    return least


@settings(max_examples=50)
@given(lab_keys(max_nodes=4), limit_keys, st.data())
def test_the_optimum_is_that_of_brute_force(keys, limits, data):
    names = sorted({name for link in keys["topology"]["links"] for name in link["between"]})
    pairs = st.sampled_from(list(itertools.permutations(names, 2)))
    keys["traffic"] = {
        "demands": [
            {"from": a, "to": b, "rate": f"{data.draw(st.integers(1, 8))}G"}
            for a, b in data.draw(st.lists(pairs, min_size=1, max_size=3, unique=True))
        ]
    }
    lab = lab_from(**keys, strategy=guarded(**limits))
    least = least_watts_by_brute_force(lab)
    if least == math.inf:
        with pytest.raises(NoPlanError, match="no plan meets"):
            planned(lab)
    else:
        plan = planned(lab)
        assert plan.facts["optimal"]
        assert plan.facts["bound_watts"] <= least + 1e-6
        assert watts_of(lab, plan) == pytest.approx(least, rel=1e-4)


@settings(max_examples=40)
@given(lab_keys(), limit_keys)
def test_a_time_limited_plan_keeps_its_limits_or_is_refused(keys, limits):
    lab = lab_from(**keys, strategy=guarded("50ms", **limits))
    strategy, demands = strategy_for(lab), lab.schedule.peak
    try:
        plan = strategy.plan(Situation(demands))
    except NoPlanError:
        ospf = Plan(OspfView(lab.network).routes(demands))
        assert any(limit_violations(lab.network, demands, ospf, frozenset(), strategy.limits))
    else:
        assert list(plan_violations(lab.network, demands, plan)) == []
        assert (
            list(limit_violations(lab.network, demands, plan, frozenset(), strategy.limits)) == []
        )
        assert plan.facts["bound_watts"] <= watts_of(lab, plan) + 1e-6


@settings(max_examples=25)
@given(lab_keys(), st.sampled_from(["1ms", "50ms"]))
def test_it_is_never_worse_than_senator(keys, time_limit):
    # Without switches, only `guarded` would get ECMP, and with it more traffic.
    keys = {**keys, "routing": {"max_paths": 1}}
    lab = lab_from(**keys, strategy=guarded(time_limit))
    plan = planned(lab)
    heuristic_watts = watts_of(lab, planned(lab_from(**keys)))
    assert plan.facts["bound_watts"] - 1e-6 <= watts_of(lab, plan) <= heuristic_watts + 1e-6


def test_a_backup_turns_back_at_the_switch_that_sees_the_failure():
    lab = lab_from(
        topology={"links": [*RING, ["E", "F"]]},
        traffic={"demands": [{"from": "A", "to": "C", "rate": "1G"}]},
        strategy=guarded(survive="link"),
    )
    plan = planned(lab)
    (backup,) = plan.backups[lab.network.links_between("B", "C")[0]]
    assert [arc.target for arc in backup.arcs] == ["B", "A", "E", "D", "C"]
    assert [link.id for link in plan.backups] == [f"{a}--{b}" for a, b in RING]
    assert plan.facts["unprotected"] == ["E--F"]


def test_a_backup_leaves_from_the_source_if_there_is_no_room_to_turn_back():
    demands = [{"from": "A", "to": "C", "rate": "6G"}, {"from": "B", "to": "A", "rate": "5G"}]
    links = [{"between": ends, "capacity": "10G" if ends == RING[0] else "40G"} for ends in RING]
    lab = lab_from(
        topology={"links": [{**link, "cost": 1} for link in links]},
        traffic={"demands": demands},
        power="per-arc",
        strategy=guarded(survive="link"),
    )
    (backup,) = planned(lab).backups[lab.network.links_between("B", "C")[0]]
    assert [arc.target for arc in backup.arcs] == ["E", "D", "C"]


@pytest.mark.parametrize(
    ("limit", "words"),
    [
        ({"max_utilisation": "50%"}, "`max_utilisation: 50%`"),
        ({"max_rules": 1}, "`max_rules: 1`"),
        ({"max_stretch": 1.2}, "`max_stretch: 1.2`"),
        ({"survive": "link"}, "`survive: link` .for the failure of"),
    ],
)
def test_a_limit_that_cannot_be_met_is_named(limit, words):
    demands = [{"from": "A", "to": "B", "rate": "6G"}, {"from": "A", "to": "C", "rate": "6G"}]
    lab = lab_from(
        topology={"links": RING}, traffic={"demands": demands}, strategy=guarded(**limit)
    )
    with pytest.raises(NoPlanError, match=f"no plan meets {words}"):
        planned(lab)


def test_a_failed_link_is_planned_round():
    lab = lab_from(topology={"links": [*RING, ["A", "C"]]}, strategy=guarded(survive="link"))
    plan = planned(lab, failed=frozenset(lab.network.links_between("C", "D")))
    assert plan.asleep == frozenset()
    assert plan.facts["unprotected"] == ["D--E", "E--A"]


def test_the_same_links_stay_asleep_if_a_change_saves_nothing():
    lab = lab_from(topology={"links": RING}, power="per-arc", strategy=guarded())
    for link in lab.network.links:
        assert planned(lab, in_force=Plan((), frozenset({link}))).asleep == {link}


def test_a_light_day_keeps_one_set_of_links():
    lab = lab_from(
        topology={"links": [*RING, ["A", "C"], ["B", "E"]]},
        traffic={"load": "10%", "profile": "day"},
        strategy=guarded(),
    )
    planner = Planner(lab)
    (asleep,) = {
        planner.plan(Situation(step.demands)).asleep for step in planner.planning_schedule.steps
    }
    assert len(asleep) == 3
    assert planner.tunnels == ()


def test_the_options_survive_a_dump():
    options = GuardedOptions.model_validate({"survive": "link", "max_utilisation": "80%"})
    assert options.shutdown == "fast"
    assert GuardedOptions.model_validate(options.model_dump(by_alias=True)) == options
