"""The baselines `hypnos` and `least-flow`, and the loads that every strategy is given."""

import itertools
import json
import random
from collections import Counter
from dataclasses import replace

import networkx as nx
import pytest

from orchestrator.control.plan_json import plan_for_peak
from orchestrator.control.verified_plans import verified_plan
from orchestrator.errors import InputError, NoPlanError
from orchestrator.model.demand import scale_matrix
from orchestrator.model.plan import Plan
from orchestrator.routing.shortest_paths import OspfView
from orchestrator.strategies import Situation, strategy_for
from tests.support import lab_from, sample
from tests.unit.strategies.planning import graph_of, planned

BOTH = ["hypnos", "least-flow"]
SEEDS = range(25)
TRIANGLE = [["A", "B"], ["B", "C"], ["A", "C"]]


def small_lab(strategy, rates, links=TRIANGLE, traffic=None, **topology):
    demands = [{"from": a, "to": b, "rate": rate} for (a, b), rate in rates.items()]
    return lab_from(
        topology={"links": links, "capacity": "10G", **topology},
        traffic={"demands": demands, **(traffic or {})},
        strategy=strategy,
    )


def random_lab(seed, strategy, load, **topology):
    """A tree with further links, some parallel, whose costs differ by direction and often tie."""
    rng = random.Random(seed)
    names = [f"R{index}" for index in range(rng.randint(5, 9))]
    pairs = [[name, rng.choice(names[:index])] for index, name in enumerate(names) if index]
    pairs += [rng.sample(names, 2) for _ in range(len(names) + 2)]
    links = [
        {
            "between": pair,
            "capacity": rng.choice(["10G", "40G"]),
            "cost": [rng.randint(1, 3), rng.randint(1, 3)],
        }
        for pair in pairs
    ]
    return lab_from(
        topology={"links": links, **topology}, traffic={"load": load}, strategy=strategy, seed=seed
    )


def ecmp_loads(network, demands, down=()):
    """Per-hop ECMP by NetworkX, which shares no code with Wattlab's routing."""
    arcs = [arc for arc in network.arcs if arc.link not in down]
    reverse = nx.MultiDiGraph()
    reverse.add_nodes_from(network.names)
    reverse.add_weighted_edges_from((arc.target, arc.source, arc.cost) for arc in arcs)
    loads = [0.0] * len(network.arcs)
    for target in network.names:
        distance = nx.single_source_dijkstra_path_length(reverse, target)
        inflow = Counter({d.source: d.rate_bps for d in demands if d.target == target})
        for node in sorted(distance, key=distance.get, reverse=True):
            out = [arc for arc in arcs if arc.source == node]
            hops = [arc for arc in out if arc.cost + distance[arc.target] == distance[node]]
            for arc in hops:
                loads[arc.index] += inflow[node] / len(hops)
                inflow[arc.target] += inflow[node] / len(hops)
    return loads


def busiest(network, loads):
    return max(load / arc.capacity_bps for arc, load in zip(network.arcs, loads, strict=True))


def budget_used(lab, asleep, scale=1):
    """The moved load divided by Hypnos's budget, in its own units, with every link awake."""
    loads = ecmp_loads(lab.network, scale_matrix(lab.schedule.peak, scale))
    capacity_g = sum(link.capacity_bps for link in lab.network.links) / 1e9
    utilisation = sum(loads) / 1e9 / (2 * capacity_g)
    moved_g = sum(loads[arc.index] for arc in lab.network.arcs if arc.link in asleep) / 1e9
    return moved_g / (capacity_g / 250 * 0.0001 / utilisation**2)


def epochs(lab, scales, plan=None, failed=frozenset()):
    """Ask a new instance in each epoch, with the loads that the last plan causes."""
    plans = []
    for scale in scales:
        demands = scale_matrix(lab.schedule.peak, scale)
        loads = ecmp_loads(lab.network, demands, failed | (plan.asleep if plan else set()))
        plan = strategy_for(lab).plan(Situation(demands, failed, plan, loads_bps=loads))
        plan = replace(plan, facts=json.loads(json.dumps(plan.facts, allow_nan=False)))
        plans.append(plan)
    return plans


def ids(links):
    return sorted(link.id for link in links)


def pieces(network, down):
    return nx.number_connected_components(graph_of(network, down))


def cut_links(network, down):
    count = pieces(network, down)
    return {link for link in network.links if pieces(network, {*down, link}) > count}


@pytest.mark.parametrize(
    ("strategy", "name", "reference"),
    [
        ("hypnos", "Cernet", [17, 17, 18, 17, 17]),
        ("hypnos", "SwitchL3", [16, 17, 18, 18, 17]),
        ("least-flow", "Cernet", [19] * 5),
        ("least-flow", "SwitchL3", [22] * 5),
    ],
)
def test_links_asleep_are_within_two_of_the_reference(strategy, name, reference):
    for number, expected in enumerate(reference):
        matrix = sample(f"repetita/{name}.000{number}.demands")
        lab = lab_from(
            topology=str(sample(f"repetita/{name}.graph")),
            traffic={"matrix": str(matrix), "profile": ["10%"]},
            strategy=strategy,
        )
        assert len(plan_for_peak(lab)[1]["links_asleep"]) == pytest.approx(expected, abs=2)


@pytest.mark.parametrize("strategy", BOTH)
def test_the_default_is_managed_routers_with_ecmp(strategy):
    lab = small_lab(strategy, {"AB": "20M", "BC": "20M", "AC": "1M"})
    assert (lab.network.sdn, lab.network.managed) == (set(), {"A", "B", "C"})
    assert lab.network.max_paths > 1
    assert lab.strategy_options.shutdown == "fast"
    assert ids(planned(lab).asleep) == ["A--C"]


@pytest.mark.parametrize("strategy", BOTH)
@pytest.mark.parametrize("role", ["sdn", "managed"])
def test_only_links_with_an_end_that_takes_orders_sleep(strategy, role):
    roles = {"managed": "none", role: ["B"]}
    lab = small_lab(strategy, {"AB": "20M", "BC": "10M", "AC": "1M"}, **roles)
    assert (lab.network.max_paths == 1) == (role == "sdn")
    assert ids(planned(lab).asleep) == ["B--C"]


@pytest.mark.parametrize("strategy", BOTH)
def test_a_lag_counts_with_all_its_members_and_is_thinned_afterwards(strategy):
    lags = [{"between": ends, "members": 4} for ends in TRIANGLE]
    options = {"name": strategy} | ({"budget": 1e6} if strategy == "hypnos" else {})
    lab = small_lab(options, {"AB": "7G", "BC": "7G", "AC": "5G"}, lags)
    plan, _ = plan_for_peak(lab)
    assert Counter(link.lag for link in plan.asleep) == {"A--C": 4, "A--B": 2, "B--C": 2}


@pytest.mark.parametrize("seed", SEEDS)
def test_least_flow_matches_a_greedy_on_networkx(seed):
    lab = random_lab(seed, {"name": "least-flow", "max_utilisation": "70%"}, "55%")
    network, demands = lab.network, lab.schedule.peak
    loads = ecmp_loads(network, demands)
    down = set()
    for link in sorted(network.links, key=lambda k: sum(loads[2 * k.index : 2 * k.index + 2])):
        trial = down | {link}
        if pieces(network, trial) == 1 and (
            busiest(network, ecmp_loads(network, demands, trial)) <= 0.7
        ):
            down = trial
    assert down
    assert planned(lab).asleep == down


def test_least_flow_adds_nothing_to_an_arc_over_its_limit_and_warns():
    links = [*TRIANGLE, ["C", "D"], ["D", "E"], ["C", "E"]]
    lab = small_lab("least-flow", {"AB": "9G", "AC": "1G", "BC": "8G", "CD": "1M"}, links)
    plan = planned(lab)
    assert ids(plan.asleep) == ["D--E"]
    assert "gives up `max_utilisation: 80%`" in plan.facts["warning"]


@pytest.mark.parametrize("strategy", BOTH)
@pytest.mark.parametrize("seed", range(8))
def test_plans_allow_for_failed_links(strategy, seed):
    lab = random_lab(seed, strategy, "1%")
    failed = frozenset(lab.network.links[-2:])
    plan = planned(lab, failed=failed)
    assert plan.asleep
    assert not plan.asleep & failed
    assert pieces(lab.network, plan.asleep | failed) == 1


@pytest.mark.parametrize("seed", SEEDS)
def test_hypnos_stays_connected_within_budget_and_still_on_constant_traffic(seed):
    lab = random_lab(seed, "hypnos", ["2%", "6%", "12%"][seed % 3])
    first, *later = epochs(lab, [1] * 5)
    assert first.asleep
    assert pieces(lab.network, first.asleep) == 1
    assert budget_used(lab, first.asleep) <= 1
    assert all(plan.asleep == first.asleep for plan in later)


@pytest.mark.parametrize("seed", SEEDS)
def test_hypnos_settles_after_any_change_in_traffic(seed):
    rng = random.Random(seed)
    lab = random_lab(seed, {"name": "hypnos", "budget": rng.choice([1, 1000])}, "10%")
    plan = None
    for scale in rng.sample([0, 0.1, 0.3, 1, 2, 5, 9], 4):
        *_, third_last, second_last, plan = plans = epochs(lab, [scale] * 7, plan)
        assert all(pieces(lab.network, each.asleep) == 1 for each in plans)
        assert third_last.asleep == second_last.asleep == plan.asleep
        loads = ecmp_loads(lab.network, scale_matrix(lab.schedule.peak, scale), plan.asleep)
        assert busiest(lab.network, loads) <= max(0.8, 0.1 * scale + 1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_hypnos_wakes_links_as_traffic_rises_and_sleeps_them_as_it_falls(seed):
    lab = random_lab(seed, "hypnos", "2%")
    plans = epochs(lab, [1] * 2 + [10] * 4 + [1] * 3)
    night, day, next_night = plans[1], plans[5], plans[8]
    assert budget_used(lab, night.asleep, 10) > 1 >= budget_used(lab, day.asleep, 10)
    assert len(next_night.asleep) > len(day.asleep)


def test_hypnos_ignores_noise_within_its_hysteresis():
    def changes(**options):
        lab = small_lab({"name": "hypnos", **options}, {"AB": "300M", "BC": "300M", "AC": "100M"})
        # At this scale, moving the load of A--C takes the whole budget.
        edge = budget_used(lab, lab.network.links[2:]) ** (-1 / 3)
        plans = epochs(lab, [edge * scale for scale in [0.97, 0.97, 1.03, 1.03] * 3])
        return sum(a.asleep != b.asleep for a, b in itertools.pairwise(plans))

    assert changes() == 0
    assert changes(hysteresis="1%") > 2


def test_hypnos_wakes_only_the_link_whose_detour_is_busy():
    links = [*TRIANGLE, ["C", "D"], ["D", "E"], ["C", "E"]]
    rates = {"AB": "3G", "BC": "3G", "AC": "2G", "CD": "1G", "DE": "1G"}
    lab = small_lab({"name": "hypnos", "budget": 1e6}, rates, links)
    plans = epochs(lab, [1, 1, 1.7, 1.7, 1.7])
    assert [ids(plan.asleep) for plan in plans] == [["A--C", "C--E"]] * 2 + [["C--E"]] * 3


@pytest.mark.parametrize("two_connected", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_hypnos_restores_connectivity_after_any_failure(seed, two_connected):
    lab = random_lab(seed, {"name": "hypnos", "two_connected": two_connected}, "1%")
    network, plan = lab.network, planned(lab)
    assert plan.asleep
    assert (cut_links(network, plan.asleep) == cut_links(network, ())) == two_connected
    for link in network.links:
        [after] = epochs(lab, [1], plan, frozenset([link]))
        down = after.asleep | {link}
        assert after.asleep <= plan.asleep - {link}
        assert pieces(network, down) == pieces(network, [link])
        if two_connected:
            assert cut_links(network, down) == cut_links(network, [link])
        else:
            assert len(plan.asleep - after.asleep) <= 1


def test_hypnos_sleeps_a_link_again_after_a_repair():
    lab = small_lab("hypnos", {"AB": "20M", "BC": "20M", "AC": "1M"})
    *_, broken = epochs(lab, [1] * 3, planned(lab), frozenset(lab.network.links[:1]))
    assert not broken.asleep
    assert len(epochs(lab, [1] * 3, broken)[-1].asleep) == 1


def test_hypnos_takes_over_links_that_it_did_not_put_to_sleep():
    lab = small_lab("hypnos", {"AB": "200M", "BC": "200M", "AC": "10M"})
    plans = epochs(lab, [1, 1, 1, 5], Plan((), frozenset(lab.network.links[:1])))
    assert [ids(plan.asleep) for plan in plans] == [["A--B"]] * 3 + [[]]


def test_hypnos_decides_from_loads_and_not_from_demands():
    lab = small_lab("hypnos", {"AB": "2G", "BC": "2G", "AC": "1M"})
    loads = [1e6, 0, 2e7, 0, 2e7, 0]
    for demands in (), lab.schedule.peak, scale_matrix(lab.schedule.peak, 100):
        assert ids(strategy_for(lab).plan(Situation(demands, loads_bps=loads)).asleep) == ["A--B"]
    assert ids(planned(lab, loads_bps=loads).asleep) == ["A--B"]
    assert ids(planned(lab).asleep) == ["A--C"]


@pytest.mark.parametrize(("threshold", "asleep"), [("80%", []), ("90%", ["A--C"])])
def test_hypnos_needs_spare_capacity_at_the_ends_of_a_link(threshold, asleep):
    options = {"name": "hypnos", "budget": 1e6, "threshold": threshold}
    lab = small_lab(options, {"AB": "7G", "BC": "7G", "AC": "1.5G"})
    assert ids(planned(lab).asleep) == asleep


def test_the_verifier_refuses_an_overload_that_hypnos_cannot_see():
    ring = [["A", "B"], ["B", "C"], ["C", "D"], ["D", "A"]]
    arguments = {"name": "hypnos", "budget": 1e6}, {"AB": "3G", "BC": "9G", "CD": "3G", "AD": "2G"}
    with pytest.raises(NoPlanError, match="B->C would carry 11"):
        planned(small_lab(*arguments, ring))
    assert ids(planned(small_lab(*arguments, ring, {"overload": "allow"})).asleep) == ["D--A"]


@pytest.mark.parametrize("option", [{"threshold": "0%"}, {"budget": -1}, {"hysteresis": "100%"}])
def test_an_option_out_of_range_is_named(option):
    with pytest.raises(InputError, match=next(iter(option))):
        small_lab({"name": "hypnos", **option}, {"AB": "1G"})


def test_any_strategy_is_given_the_loads_under_the_plan_in_force(monkeypatch):
    lab = random_lab(1, "least-flow", "10%")
    network, demands, strategy = lab.network, lab.schedule.peak, strategy_for(lab)
    in_force, plan, seen = planned(lab), strategy.plan, []
    monkeypatch.setattr(strategy, "plan", lambda s: seen.append(s.loads_bps) or plan(s))
    failed = frozenset(network.links[-1:])
    with monkeypatch.context() as patch:
        patch.delattr(OspfView, "loads")  # A strategy that reads no loads pays for none.
        verified_plan(lab, strategy, Situation(demands))
        verified_plan(lab, strategy, Situation(demands, failed, in_force))
    assert list(seen[0]) == pytest.approx(ecmp_loads(network, demands))
    assert list(seen[1]) == pytest.approx(ecmp_loads(network, demands, failed | in_force.asleep))
