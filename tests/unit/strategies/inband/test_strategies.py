"""In-band strategies on the papers' networks, and their options."""

import os
import subprocess
import sys
from dataclasses import replace

import pytest

from orchestrator.cli.plan import inband_lines
from orchestrator.control.plan_statistics import inband_statistics
from orchestrator.control.verified_plans import verified_plan
from orchestrator.errors import InputError
from orchestrator.labfile import load_lab
from orchestrator.model.plan import max_utilisation
from orchestrator.papers.inband_cases import (
    low_load_case,
    mean_saved_percent,
    plan_placements,
    published_load_case,
)
from orchestrator.strategies import Situation, strategy_for
from orchestrator.strategies.inband import ear
from orchestrator.strategies.inband.graph import InBandGraph
from tests.support import lab_from
from tests.unit.generators import IN_BAND


def planned(source, strategy, *overrides):
    lab = load_lab(source, [f"strategy.name={strategy}", "traffic.load=1%", *overrides])
    return lab, verified_plan(lab, strategy_for(lab), Situation(lab.schedule.peak))


def figures_of(*arguments):
    lab, plan = planned(*arguments)
    return inband_statistics(lab.network, plan)


@pytest.mark.parametrize(
    ("source", "asleep"),
    [("topozoo/Abilene", 16), ("sndlib/nobel-us", 27), ("sndlib/nobel-germany", 34)],
)
def test_ear_places_its_controller_as_well_as_the_paper(source, asleep):
    assert len(planned(source, "ear")[1].arcs_asleep) == asleep


def test_the_exact_model_proves_abilenes_optima():
    found = plan_placements(low_load_case("topozoo/Abilene"), "inband-exact", 1, 11)
    assert all(outcome.plan.facts["gap"] == 0 for outcome in found)
    assert mean_saved_percent(found) == pytest.approx(47.40, abs=0.005)


def test_desra_saves_about_what_the_paper_does_on_newyork():
    assert (
        mean_saved_percent(plan_placements(published_load_case("sndlib/newyork"), "desra", 1, 16))
        > 74.55 - 4
    )


def test_an_exact_plan_that_is_cut_short_states_its_gap():
    _, plan = planned("sndlib/nobel-us", "inband-exact", "strategy.time_limit=0.001ms")
    awake = 42 - len(plan.arcs_asleep)
    assert not plan.facts["optimal"]
    assert plan.facts["gap"] == (awake - plan.facts["bound"]) / awake > 0


@pytest.mark.parametrize(
    ("method", "expected"), [("k-median", "C"), ("k-center", "D"), ("neighbours", "A")]
)
def test_each_placement_method_follows_its_own_measure(method, expected):
    delays_ms = {"AB": 1, "AC": 1, "BC": 1, "CD": 4, "DE": 6, "EB": 40, "FC": 1, "FB": 1}
    links = [{"between": list(ends), "delay": f"{ms}ms"} for ends, ms in delays_ms.items()]
    strategy = {"name": "ear", "placement": method}
    lab = lab_from(topology={"links": links}, strategy=strategy, traffic={"load": "1%"})
    assert lab.network.controllers == (expected,)


@pytest.mark.parametrize("method", ["neighbours", "exhaustive", "k-median", "k-center"])
def test_several_controllers_are_placed_admissibly(method):
    options = f"strategy.placement={method}", "strategy.controller_count=3"
    served = figures_of("topozoo/Abilene", "desra", *options)["switches_served"]
    assert sorted(served.values()) == [2, 3, 3]


@pytest.mark.parametrize(
    ("controllers", "options", "reason"),
    [
        (["B"], {}, "no path joins A and C without crossing a controller"),
        (["A", "B"], {}, "controller A has no link to a switch"),
        (["A"], {"switches_per_controller": 2}, "too few for 3 switches"),
        ("auto", {"controller_count": 3}, "no admissible placement"),
        ("auto", {"controller_count": 4}, "leave no switch"),
    ],
)
def test_a_bad_placement_is_refused_with_the_reason(controllers, options, reason):
    def plan():
        topology = {"links": [["A", "B"], ["B", "C"], ["C", "D"]], "controllers": controllers}
        lab = lab_from(topology=topology, strategy={"name": "desra", **options})
        strategy_for(lab).plan(Situation(lab.schedule.peak))

    with pytest.raises(InputError, match=reason):
        plan()


def test_resilience_bounds_keep_arcs_awake():
    def under(*options):
        return figures_of("sndlib/geant", "desra", "topology.controllers=[at1.at]", *options)

    free, linked = under(), under("strategy.controller_connectivity=3")
    assert free["controller_connectivity"] == {"at1.at": 1}
    assert linked["controller_connectivity"] == {"at1.at": 3}
    robust = under("strategy.max_eigenvalue_loss=5%")
    floor = 0.95 * free["largest_eigenvalue_all_awake"]
    assert free["largest_eigenvalue"] < floor <= robust["largest_eigenvalue"]


def test_each_baseline_is_best_at_its_own_measure():
    found = {
        name: figures_of("sndlib/geant", name, "topology.controllers=[at1.at]")
        for name in ("desra", "spr", "lb", "tob")
    }
    assert found["spr"]["data_stretch"]["max"] == pytest.approx(1)
    assert min(found, key=lambda name: found[name]["utilisation"]["max"]) == "lb"
    assert min(found, key=lambda name: found[name]["rules"]["max"]) == "tob"
    assert max(found, key=lambda name: found[name]["arcs_asleep"]) == "desra"


def test_sgh_routes_in_the_order_asked():
    def routes(order):
        options = f"strategy.order={order}", "strategy.paths=1", "topology.controllers=[Seattle]"
        return planned("topozoo/Abilene", "sgh", *options)[1].routes

    for rising, falling, key in [
        ("spf", "lpf", lambda route: len(route.arcs)),
        ("sdf", "hdf", lambda route: route.rate_bps),
    ]:
        keys = [key(route) for route in routes(rising)]
        assert keys == sorted(keys) == [key(route) for route in reversed(routes(falling))]


def test_desra_wakes_pruned_arcs_when_the_rest_are_full():
    lab, plan = planned("sndlib/norway", "desra", "topology.controllers=[N1]", "traffic.load=30%")
    assert 0 < len(plan.arcs_asleep) < plan.facts["arcs_pruned"]
    assert max_utilisation(lab.network, plan.routes) <= 0.9
    assert "unknown" in dict(inband_lines(inband_statistics(lab.network, plan)))["Data latency"]


def test_an_online_plan_follows_demands_that_change_or_end():
    lab, before = planned("topozoo/Abilene", "desra")
    demands = tuple(replace(d, rate_bps=2 * d.rate_bps) for d in lab.schedule.peak[::2])
    after = verified_plan(lab, strategy_for(lab), Situation(demands, in_force=before))
    assert {route.arcs for route in after.routes} < {route.arcs for route in before.routes}


def test_random_walks_estimate_the_number_of_paths(monkeypatch):
    network = low_load_case("sndlib/nobel-us").lab.network.with_controllers(["Seattle"])
    counted = ear.simple_paths(InBandGraph(network), "Seattle", 1)
    monkeypatch.setattr(ear, "MAX_ENUMERATED_PATHS", 10)
    sampled = ear.simple_paths(InBandGraph(network), "Seattle", 1)
    assert counted.is_complete
    assert not sampled.is_complete
    assert sampled.counts == pytest.approx(counted.counts, rel=0.15)


@pytest.mark.parametrize("name", IN_BAND)
def test_options_survive_a_round_trip(name):
    kind = IN_BAND[name].Options
    options = kind.model_validate({"control_rate": "2Mbit", "max_utilisation": "100%"})
    assert kind.model_validate(options.model_dump(by_alias=True)) == options


PRINT_PLANS = """
from orchestrator.papers.inband_cases import low_load_case
from orchestrator.strategies import STRATEGIES

case = low_load_case("topozoo/Abilene")
for name in [name for name, kind in STRATEGIES.items() if kind.in_band]:
    plan = case.plan(name, case.place(name, controller_count=2)).plan
    print(plan.facts, [[arc.id for arc in route.arcs] for route in plan.routes])
"""


def test_plans_are_the_same_in_every_process():
    def printed(hash_seed):
        environment = os.environ | {"PYTHONHASHSEED": hash_seed}
        return subprocess.check_output([sys.executable, "-c", PRINT_PLANS], env=environment)

    first = printed("1")
    assert len(first.splitlines()) == len(IN_BAND)
    assert first == printed("2")
