import itertools
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from orchestrator.control.plan_json import plan_document
from orchestrator.control.planner import Planner
from orchestrator.control.verified_plans import verified_plan
from orchestrator.errors import NoPlanError
from orchestrator.model.plan import Plan, Tunnel
from orchestrator.routing.limits import Limits
from orchestrator.strategies import Situation, strategy_for
from orchestrator.strategies.base import Deadline
from orchestrator.strategies.solvers.allowed_paths import TunnelChoice
from orchestrator.strategies.solvers.exact_routing import route_exactly
from orchestrator.strategies.solvers.problem import Problem
from tests.support import lab_from
from tests.unit.generators import lab_keys

# Never reached: these networks are so small that the proof ends the search.
EXACT = {"name": "senator-exact", "time_limit": "10min"}
TRIANGLE = [["R", "S"], ["R", "T"], ["T", "S"]]


def planned(lab, strategy=None):
    plan = verified_plan(lab, strategy or strategy_for(lab), Situation(lab.schedule.peak))
    return plan, plan_document(lab, lab.schedule.peak, plan)["power"]["watts"]


def demands(**rates):
    return {"demands": [{"from": a, "to": b, "rate": rate} for (a, b), rate in rates.items()]}


@settings(max_examples=10)
@given(lab_keys(max_nodes=5))
def test_the_plan_is_proven_and_no_worse_than_the_heuristics(keys):
    plan, watts = planned(lab_from(**keys, strategy=EXACT))
    assert plan.tunnel_routes is not None
    assert plan.facts["optimal"]
    assert plan.facts["bound_watts"] <= watts <= planned(lab_from(**keys))[1] + 1e-6


@settings(max_examples=15)
@given(lab_keys(max_nodes=5), st.booleans())
def test_no_set_of_links_beats_the_bound(keys, selects):
    lab = lab_from(**keys, strategy=EXACT)
    strategy = strategy_for(lab)
    if not selects:
        strategy.resume(())
    plan, watts = planned(lab, strategy)

    problem = Problem(strategy.network, lab.schedule.peak, lab.power, 1000, limits=Limits(0.9))
    least = math.inf
    for count in range(len(lab.network.links) - len(lab.network.names) + 2):
        for asleep in map(frozenset, itertools.combinations(problem.sleepable_links, count)):
            if route_exactly(
                problem, asleep, Deadline(600), TunnelChoice(may_select=selects)
            ).routes:
                routes = route_exactly(problem, asleep, Deadline(600)).routes
                least = (
                    min(least, problem.power_cost.plan_watts(Plan(routes, asleep)))
                    if routes
                    else least
                )
    assert plan.facts["bound_watts"] <= least + 1e-6
    assert watts == pytest.approx(least, rel=1e-4)


@settings(max_examples=5)
@given(lab_keys(max_nodes=5))
def test_a_days_plans_use_only_the_tunnels_that_were_set_up(keys):
    keys["traffic"]["profile"] = "day"
    planner = Planner(lab_from(**keys, strategy=EXACT))
    assert len({(t.node, t.destination) for t in planner.tunnels}) == len(planner.tunnels)
    for step in planner.planning_schedule.steps:
        assert set(planner.plan(Situation(step.demands)).tunnels) <= set(planner.tunnels)


@pytest.mark.parametrize(("tunnels", "asleep"), [((), []), ((Tunnel("R", "S", "T"),), ["R--S"])])
def test_a_link_sleeps_only_if_a_preconfigured_tunnel_leads_round_it(tunnels, asleep):
    lab = lab_from(
        topology={"links": TRIANGLE, "sdn": ["S"]},
        traffic=demands(RS="1G", TS="1G"),
        strategy=EXACT,
    )
    strategy = strategy_for(lab)
    strategy.resume(tunnels)
    plan, _ = planned(lab, strategy)
    assert [link.id for link in plan.asleep] == asleep
    assert plan.tunnels == tunnels
    assert plan.facts["optimal"]


def test_the_placement_is_the_best_of_all():
    links = [*TRIANGLE, ["T", "U"], ["U", "S"], ["U", "V"], ["U", "W"], ["U", "X"]]

    def watts(**topology):
        return planned(lab_from(topology={"links": links, **topology}, strategy=EXACT))[1]

    least = min(watts(sdn=list(pair)) for pair in itertools.combinations("RSTU", 2))
    assert math.isclose(watts(sdn="28%", placement="strategy"), least, rel_tol=2e-4)
    assert least < watts(sdn=["U", "V"])


def test_traffic_that_fits_nowhere_is_proven_to_have_no_plan():
    lab = lab_from(topology={"links": TRIANGLE}, traffic=demands(RS="11G"), strategy=EXACT)
    with pytest.raises(NoPlanError, match="no routing fits"):
        planned(lab)
