"""`guarded` and the verifier on networks without switches."""

import itertools
import math
import random
from dataclasses import replace

import pytest

from orchestrator.control.decision_log import DecisionLog
from orchestrator.control.lag_members import MemberSleep
from orchestrator.control.lag_plans import physical_plan
from orchestrator.control.plan_json import plan_for_peak
from orchestrator.control.planner import Planner
from orchestrator.control.telemetry import Telemetry
from orchestrator.control.verified_plans import check_daily_changes, verified_plan
from orchestrator.errors import InputError, NoPlanError
from orchestrator.labfile import load_lab
from orchestrator.model.demand import Demand, Schedule, Step
from orchestrator.model.plan import Plan
from orchestrator.model.state import NetworkState
from orchestrator.routing.limits import Limits, limit_violations
from orchestrator.routing.shortest_paths import OspfView
from orchestrator.strategies import Situation, Strategy, base, strategy_for
from orchestrator.strategies.guarded.routers import planner as router_planner
from tests.support import lab_from
from tests.unit.strategies.guarded.router_reference import Reference

G = 1e9
RING = [["A", "B"], ["B", "C"], ["C", "D"], ["D", "A"]]
FULL_MESH = [*RING, ["A", "C"], ["B", "D"]]


def random_case(seed):
    rng = random.Random(seed)
    nodes = list("ABCDEF"[: rng.choice([5, 6])])
    ends = [[node, rng.choice(nodes[: n + 1])] for n, node in enumerate(nodes[1:])]
    others = [
        list(pair) for pair in itertools.combinations(nodes, 2) if list(pair[::-1]) not in ends
    ]
    ends += rng.sample(others, 4)
    links = [
        {
            "between": pair,
            "capacity": rng.choice([10, 10, 20]) * G,
            "members": rng.choice([1, 1, 2, 4]) if seed % 2 else 1,
            "cost": rng.choice([[1, 1], [1, 1], [2, 2], [1, 3]]),
            "delay": rng.choice([0.001, 0.003]),
        }
        for pair in ends
    ]
    demands = [
        {"from": a, "to": b, "rate": round(rng.uniform(0.5, rng.choice([2, 7])) * G)}
        for a, b in rng.sample(list(itertools.permutations(nodes, 2)), 9)
    ]
    strategy = {"name": "guarded", "work_budget": 20_000}
    strategy["survive"] = rng.choice([[], ["link"], ["link"], ["node"], ["link", "node"]])
    extras = {
        "shared_risks": {"duct": rng.sample(ends, 2)},
        "max_added_delay": 0.0025,
        "max_stretch": 2,
        "max_utilisation": 0.7,
    }
    strategy |= {key: value for key, value in extras.items() if rng.random() < 0.25}
    managed = rng.sample(nodes, 3) if rng.random() < 0.2 else nodes
    return {
        "topology": {"links": links, "sdn": "none", "managed": managed},
        "routing": {"max_paths": rng.choice([1, 2, 64])},
        "traffic": {"demands": demands},
        "strategy": strategy,
        "power": {"name": "ports", "port_idle_w": 10, "port_full_w": rng.choice([10, 14])},
    }


def router_lab(links, demands, traffic=None, power="hp-5412zl", **options):
    listed = [{"from": a, "to": b, "rate": rate} for a, b, rate in demands]
    return lab_from(
        topology={"links": links, "capacity": "10G", "sdn": "none"},
        traffic={"demands": listed, **(traffic or {})},
        strategy={"name": "guarded", "work_budget": 2000, **options},
        power=power,
    )


def public_lab(name, *overrides):
    common = ["strategy.name=guarded", "topology.sdn=none", "strategy.survive=link"]
    return load_lab(f"sndlib/{name}", [*common, *overrides])


def plan_of(lab, **situation):
    return verified_plan(lab, strategy_for(lab), Situation(lab.schedule.peak, **situation))


def ids(links):
    return sorted(link.id for link in links)


def with_asleep(network, demands, asleep):
    return Plan(OspfView(network, asleep).routes(demands), asleep)


@pytest.mark.parametrize("seed", range(20))
def test_a_small_network_gets_the_plan_of_exhaustive_search(seed):
    case = random_case(seed)
    lab, reference = lab_from(**case), Reference(case)
    least_w = reference.least_watts()
    if least_w == math.inf:
        with pytest.raises(NoPlanError, match="no plan meets"):
            plan_for_peak(lab)
        return
    plan, document = plan_for_peak(lab)
    network = lab.network
    members = [len(set(network.members_of(k)) - plan.asleep) for k in network.logical.links]
    assert reference.is_valid({n for n, count in enumerate(members) if not count}, members)
    assert document["power"]["watts"] == pytest.approx(least_w)
    assert plan.facts["optimal"]
    assert plan.facts["bound_watts"] == pytest.approx(least_w)


@pytest.mark.parametrize("seed", range(40, 48))
def test_without_exhaustive_search_the_bound_is_true_and_annealing_finds_the_optimum(
    seed, monkeypatch
):
    monkeypatch.setattr(router_planner, "_MAX_EXHAUSTIVE_LINKS", -1)
    bounds_w = []
    build_plan = router_planner.RouterPlanner._build_plan
    # The reported bound is capped at the plan's power, which would hide one that is too high.
    monkeypatch.setattr(
        router_planner.RouterPlanner,
        "_build_plan",
        lambda self, best: bounds_w.append(best.bound_w) or build_plan(self, best),
    )
    case = random_case(seed)
    case["strategy"]["work_budget"] = 1000
    least_w = Reference(case).least_watts()
    if least_w == math.inf:
        with pytest.raises(NoPlanError):
            plan_for_peak(lab_from(**case))
        return
    _, document = plan_for_peak(lab_from(**case))
    assert bounds_w[0] <= least_w * (1 + 1e-6)
    assert document["power"]["watts"] == pytest.approx(least_w)


@pytest.mark.parametrize("seed", range(64, 70))
def test_the_verifier_agrees_with_the_reference_on_any_set_of_sleeping_links(seed):
    case = random_case(seed)
    lab, reference = lab_from(**case), Reference(case)
    network, demands, limits = lab.network.logical, lab.schedule.peak, strategy_for(lab).limits
    all_members = [link["members"] for link in case["topology"]["links"]]
    for count in range(3):
        for numbers in itertools.combinations(range(len(network.links)), count):
            if reference.route(frozenset(numbers))[0] == reference.route(frozenset())[0]:
                plan = with_asleep(network, demands, frozenset(network.links[n] for n in numbers))
                violations = list(limit_violations(network, demands, plan, frozenset(), limits))
                assert (not violations) == reference.is_valid(set(numbers), all_members), violations


class FixedSleeper(Strategy):
    """Sleeps the links that it is told to, and claims that all is well."""

    limits = Limits()

    def __init__(self, lab, asleep, limits):
        super().__init__(replace(lab, network=lab.network.logical))
        self.asleep = frozenset(link for link in self.network.links if link.id in asleep)
        self.limits = limits

    def plan(self, situation):
        plan = with_asleep(self.network, situation.demands, self.asleep)
        return replace(plan, facts={"unprotected": ids(self.network.links)})


@pytest.mark.parametrize(
    ("asleep", "limits", "message"),
    [
        (["A--B", "A--C"], Limits(survives_link=True), "if link D--A fails, . is cut off from A"),
        (["A--B", "A--C"], Limits(survives_node=True), "if node D fails"),
        (["A--B"], Limits(shared_risks={"duct": ["A--C", "D--A"]}), "if group duct fails"),
        (["A--B"], Limits(max_added_delay_s=0.001), "from A to B would take 2 ms longer"),
        (["D--A"], Limits(survives_link=True), "if link A--B fails, arc A->C would carry 14 G"),
    ],
)
def test_any_strategy_is_held_to_its_limits(asleep, limits, message):
    links = [{"between": ends, "delay": "2ms", "cost": 1} for ends in FULL_MESH]
    lab = router_lab(links, [("A", "B", "8G"), ("A", "C", "6G" if "D--A" in asleep else "1G")])
    with pytest.raises(NoPlanError, match=message):
        verified_plan(lab, FixedSleeper(lab, asleep, limits), Situation(lab.schedule.peak))


def test_a_shared_risk_may_name_a_link_from_either_end():
    lab = router_lab(RING, [("A", "B", "1G")], survive="none", shared_risks={"duct": ["B--A"]})
    limits = strategy_for(lab).limits
    assert (list(limits.shared_risks["duct"]), limits.survives_link) == (["A--B"], False)


@pytest.mark.parametrize("cards", [[1, 1, 2, 2], [1, 2, 1, 2], [2, 1, 1, 2]])
def test_a_lag_keeps_the_members_of_one_card_awake(cards):
    lag = {"between": ["A", "B"], "members": 4, "cards": {"A": cards, "B": cards}}
    lab = router_lab([lag], [("A", "B", "1G")], power="cisco-ncs-5504", survive="link")
    asleep = plan_for_peak(lab)[1]["links_asleep"]
    assert sorted(asleep) == ids(link for link in lab.network.links if link.cards == (2, 2))


def test_facts_list_what_is_unprotected_with_everything_awake():
    links = [*RING, ["D", "E"], {"between": ["E", "F"], "members": 2}]
    lab = router_lab(
        links,
        [("A", "B", "6G"), ("D", "C", "6G"), ("E", "F", "11G")],
        survive=["link", "node"],
        shared_risks={"west": [["A", "B"], "D--A"], "east": [["B", "C"]]},
    )
    facts = plan_of(lab).facts
    assert facts["unprotected"] == ["A--B", "C--D", "D--E", "E--F", "E--F#2"]
    assert facts["unprotected_nodes"] == ["D", "E"]
    assert facts["unprotected_groups"] == ["west"]
    assert "`survive: node` for D, E" in facts["warning"]


def lag_triangle(**options):
    links = [{"between": ends, "members": 4} for ends in (["A", "B"], ["B", "C"], ["C", "A"])]
    return router_lab(links, [("A", "B", "18G"), ("A", "C", "7G")], survive="link", **options)


def awake_members(lab, asleep):
    return [len(set(members) - asleep) for members in lab.network.lags.values()]


def test_members_stay_awake_for_the_worst_failure():
    lab = lag_triangle()
    plan = plan_of(lab)
    reserved = {lag.id: load for lag, load in plan.reserved_bps.items()}
    assert reserved == pytest.approx({"A--B": 25 * G, "B--C": 18 * G, "C--A": 25 * G})
    # The routes alone would need 3, 2 and 2.
    assert awake_members(lab, physical_plan(lab, plan).asleep) == [3, 2, 3]

    control = MemberSleep(Planner(lab), DecisionLog(lab.network, ()))
    state = NetworkState(routes=plan.routes, reserved_bps=plan.reserved_bps)
    assert awake_members(lab, control.step(-1.0, Telemetry(), state, True).asleep) == [3, 2, 3]


def test_members_are_reserved_for_a_strategy_that_does_not_know_of_them():
    lab = lag_triangle()
    strategy = FixedSleeper(lab, [], Limits(survives_link=True))
    plan = verified_plan(lab, strategy, Situation(lab.schedule.peak))
    assert awake_members(lab, physical_plan(lab, plan).asleep) == [3, 2, 3]
    assert plan.facts["unprotected"] == []


def test_a_plan_after_the_loss_of_members_counts_only_the_others():
    lab = lag_triangle()
    lost = frozenset(lab.network.links[:2])
    plan = plan_of(lab, failed_members=lost)
    assert plan.facts["unprotected"] == ["C--A", "A--B#3", "A--B#4"]
    assert awake_members(lab, physical_plan(lab, plan, lost).asleep | lost) == [2, 2, 3]


def test_a_whole_card_sleeps_rather_than_other_links():
    # Any two links that share no node can sleep. Only A--B and C--D are alone on their cards.
    links = [["A", "C"], ["B", "D"], ["B", "C"], ["D", "A"], ["A", "B"], ["C", "D"]]
    power = {"name": "cards", "port_idle_w": 1, "card_w": 100, "card_ports": 2}
    lab = router_lab(links, [("A", "B", "1G"), ("C", "D", "1G")], power=power, survive="link")
    plan, document = plan_for_peak(lab)
    assert ids(plan.asleep) == ["A--B", "C--D"]
    assert document["power"]["watts"] == pytest.approx(plan.facts["bound_watts"]) == 408


def test_a_profile_that_is_not_linear_is_priced_by_its_formula():
    lab = router_lab(FULL_MESH, [("A", "B", "1G"), ("C", "D", "2G")], power="eee")
    plan, document = plan_for_peak(lab)
    assert plan.facts["optimal"]
    assert plan.facts["bound_watts"] == pytest.approx(document["power"]["watts"])


def test_a_work_budget_gives_the_same_plan_whatever_the_clock_does(monkeypatch):
    lab = public_lab("norway", "traffic.load=50%", "strategy.work_budget=200")
    plan = plan_of(lab)
    monkeypatch.setattr(base.time, "monotonic", itertools.count(step=100).__next__)
    again = plan_of(lab)
    assert (again.asleep, again.facts) == (plan.asleep, plan.facts)
    assert plan.asleep
    assert not plan.facts["optimal"]


def test_the_search_ends_at_its_time_limit(monkeypatch):
    lab = public_lab("norway", "traffic.load=50%", "strategy.time_limit=10s")
    clock = itertools.count(step=0.01)
    monkeypatch.setattr(base.time, "monotonic", clock.__next__)
    assert plan_of(lab).asleep
    assert 4 < next(clock) <= 10


def test_a_plan_after_a_failure_changes_few_links():
    lab = public_lab("norway", "traffic.load=10%", "strategy.work_budget=200")
    before = plan_of(lab)
    failed = frozenset([next(link for link in lab.network.links if link not in before.asleep)])
    after = plan_of(lab, failed=failed, in_force=before)
    from_scratch = plan_of(lab, failed=failed)
    assert 0 < len(after.asleep ^ before.asleep) < len(from_scratch.asleep ^ before.asleep)


def sleeping_over_the_day(lab):
    planner = Planner(lab)
    plans = [planner.plan(Situation(step.demands)) for step in planner.planning_schedule.steps]
    day = [plan.asleep for plan in plans]
    changes = sum(len(a ^ b) for a, b in itertools.pairwise([*day, day[0]]))
    assert {plan.facts["changes_a_day"] for plan in plans} == {changes}
    return day, changes


@pytest.mark.parametrize(("limit", "expected"), [(None, 8), (8, 8), (7, 4), (3, 0), (0, 0)])
def test_changes_over_a_day_with_two_peaks_are_limited(limit, expected):
    demands = [(a, b, "8G") for a, b in FULL_MESH[:5]] + [(b, a, "8G") for a, b in FULL_MESH[:5]]
    profile = {"profile": ["10%", "100%", "10%", "100%"]}
    day, changes = sleeping_over_the_day(router_lab(FULL_MESH, demands, profile, max_changes=limit))
    assert changes == expected
    assert [len(asleep) for asleep in day[:2]] == [1 + expected // 4, 1]


def test_a_plan_that_never_changes_holds_for_every_matrix_of_a_series():
    lab = router_lab(FULL_MESH, [("A", "B", "1G")], max_changes=0, max_stretch=1)
    matrices = [(Demand("A", "B", 2 * G),), (Demand("C", "D", G), Demand("A", "C", G / 2))]
    steps = tuple(Step(20.0 * n, matrix) for n, matrix in enumerate(matrices))
    day, changes = sleeping_over_the_day(replace(lab, schedule=Schedule(steps)))
    assert (ids(day[0]), changes) == (["B--C", "B--D", "D--A"], 0)


def test_the_verifier_counts_the_changes_back_to_the_start_of_the_day():
    lab = router_lab(RING, [("A", "B", "1G")], max_changes=1)
    day = [Plan(()), Plan((), frozenset(lab.network.links[:1]))]
    with pytest.raises(NoPlanError, match="2 times a day, and the limit is 1"):
        check_daily_changes(lab, strategy_for(lab), day)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"survive": "card"}, "strategy.survive: write `link`, `node` or"),
        ({"shared_risks": {"duct": [["A", "C"]]}}, "duct.*no link joins A and C. A has links to B"),
        ({"shared_risks": {"duct": [["A", "X"]]}}, "unknown node 'X'"),
        ({"shared_risks": {"duct": ["A--X"]}}, "unknown link 'A--X'"),
        ({"shared_risks": {"duct": ["A", "B"]}}, "Write a list of links"),
        ({"shared_risks": {"duct": [["A", "B", "C"]]}}, "write a link as its two ends"),
        ({"shared_risks": {"duct": []}}, "list the links that fail together"),
        ({"max_added_delay": "1ms"}, "no link has a delay"),
    ],
)
def test_a_bad_option_is_refused_with_its_remedy(options, message):
    with pytest.raises(InputError, match=message):
        router_lab(RING, [("A", "B", "1G")], **options)


@pytest.mark.parametrize(
    "option",
    [
        "survive=node",
        "shared_risks={duct: [[N1, N6]]}",
        "max_added_delay=1ms",
        "max_changes=0",
        "work_budget=5",
    ],
)
def test_a_lab_with_switches_refuses_the_options_for_routers(option):
    key = option.partition("=")[0]
    with pytest.raises(InputError, match=f"(?s)strategy.{key}.*this lab has switches"):
        load_lab("sndlib/atlanta", ["strategy.name=guarded", f"strategy.{option}"])


def test_with_switches_a_list_of_link_alone_means_link():
    lab = load_lab("sndlib/atlanta", ["strategy.name=guarded", "strategy.survive=[link]"])
    assert strategy_for(lab).limits == Limits(survives_link=True)
