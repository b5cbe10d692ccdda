"""Plans over LAGs, against NetworkX and against trying every failure."""

import itertools
from collections import Counter, defaultdict

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wattlab
from tests.lags import mean_loads_bps
from tests.support import DATA, lab_from

CASES = DATA / "model"


@st.composite
def lag_networks(draw):
    """A connected network whose links are LAGs of unequal members, and a few demands."""
    names = [f"n{number}" for number in range(draw(st.integers(2, 6)))]
    pair = st.lists(st.sampled_from(names), min_size=2, max_size=2, unique=True)
    tree = [[draw(st.sampled_from(names[:i])), names[i]] for i in range(1, len(names))]
    lags = [
        (
            ends,
            draw(st.lists(st.integers(1, 2), min_size=2, max_size=2)),
            draw(st.lists(st.sampled_from([10e9, 10e9, 40e9]), min_size=1, max_size=4)),
        )
        for ends in tree + draw(st.lists(pair, max_size=len(names)))
    ]
    rates = st.integers(1, 20).map(lambda gigabits: gigabits * 1e9)
    return lags, draw(st.dictionaries(pair.map(tuple), rates, min_size=1, max_size=4))


def lab_of(lags, demands, **policy):
    links = [
        {"between": ends, "cost": costs, "capacity": capacity_bps, "lag": f"po{number}"}
        for number, (ends, costs, members) in enumerate(lags)
        for capacity_bps in members
    ]
    demands = [{"from": a, "to": b, "rate": rate_bps} for (a, b), rate_bps in demands.items()]
    return lab_from(
        topology={"links": links},
        traffic={"demands": demands, "overload": "allow"},
        strategy={"name": "ospf", "bundles": policy},
        duration=1,
    )


def ecmp_loads(lags, demands):
    """Each LAG's load in each direction. A LAG is one next hop, however many members it has."""
    graph = nx.MultiDiGraph()
    for number, ((a, b), costs, _) in enumerate(lags):
        graph.add_edge(a, b, (number, 0), weight=costs[0])
        graph.add_edge(b, a, (number, 1), weight=costs[1])
    loads = Counter()

    def send(node, rate_bps, distance):
        edges = graph.out_edges(node, keys=True, data="weight")
        hops = [(to, key) for _, to, key, cost in edges if cost + distance[to] == distance[node]]
        for to, key in hops:
            loads[key] += rate_bps / len(hops)
            send(to, rate_bps / len(hops), distance)

    for (source, target), rate_bps in demands.items():
        send(source, rate_bps, nx.shortest_path_length(graph, target=target, weight="weight"))
    return loads


def arcs_by_lag(lags, plan):
    arcs = iter(plan["arcs"])
    return [[(next(arcs), next(arcs)) for _ in members] for _, _, members in lags]


@settings(max_examples=30)
@given(lag_networks(), st.sampled_from(["ospf", "sleep"]), st.sampled_from([0, 0.2, 0.5]))
def test_the_fewest_members_are_awake_and_share_each_load_by_capacity(case, policy, headroom):
    lags, demands = case
    plan = wattlab.plan(lab_of(lags, demands, name=policy, headroom=headroom))
    loads = ecmp_loads(lags, demands)
    for number, members in enumerate(arcs_by_lag(lags, plan)):
        capacities, peak_bps = lags[number][2], max(loads[number, 0], loads[number, 1])
        enough = [
            count
            for count in range(1, len(capacities))
            for chosen in itertools.combinations(capacities, count)
            if policy == "sleep" and peak_bps <= (1 - headroom) * sum(chosen) + 1
        ]
        awake = [arc["capacity_bps"] for arc, _ in members if arc["awake"]]
        assert len(awake) == min(enough, default=len(capacities))
        assert not enough or peak_bps <= (1 - headroom) * sum(awake) + 1
        for arcs in members:
            for direction, arc in enumerate(arcs):
                share = arc["awake"] * arc["capacity_bps"] / sum(awake)
                assert arc["load_bps"] == pytest.approx(share * loads[number, direction])

    from_routes = Counter()
    for route in plan["routes"]:
        for arc, share in route.get("shares", dict.fromkeys(route["arcs"], 1)).items():
            from_routes[arc] += share * route["rate_bps"]
    assert from_routes == pytest.approx(
        {a["id"]: a["load_bps"] for a in plan["arcs"] if a["load_bps"]}
    )


@settings(max_examples=10)
@given(lag_networks(), st.sampled_from(["ospf", "sleep", "equitable"]))
def test_the_simulated_members_of_each_lag_add_up_to_its_load(case, policy):
    lags, demands = case
    # At these rates nothing overflows, not even with all flows on one member.
    demands = {pair: rate_bps / 10 for pair, rate_bps in demands.items()}
    lab = lab_of(lags, demands, name=policy)
    if lab.bundles.assigns_flows:
        # Such a policy joins all parallel links, which is another network.
        lags = list({frozenset(lag[0]): lag for lag in lags}.values())
        lab = lab_of(lags, demands, name=policy)
    simulated = mean_loads_bps(wattlab.simulate(lab)["folder"])
    expected = ecmp_loads(lags, demands)
    for number, members in enumerate(arcs_by_lag(lags, wattlab.plan(lab))):
        for direction, arcs in enumerate(zip(*members, strict=True)):
            total_bps = sum(simulated[arc["id"]] for arc in arcs)
            assert total_bps == pytest.approx(expected[number, direction], rel=1e-4)


def test_150g_fill_each_of_four_members_of_100g_to_three_eighths():
    result = wattlab.simulate(CASES / "lag.yml", "out")
    assert (result["verdict"], result["packets"]["lost"]) == ("pass", 0)
    assert list(mean_loads_bps("out").values()) == pytest.approx([37.5e9, 0] * 4)
    plan = wattlab.plan(CASES / "lag.yml")
    assert [arc["lag"] for arc in plan["arcs"]] == ["A--B"] * 8
    (route,) = plan["routes"]
    assert route["arcs"] == ["A->B"]
    assert route["shares"] == dict.fromkeys(["A->B", "A->B#2", "A->B#3", "A->B#4"], 0.25)
    assert plan["transition"] == []


def test_senator_fits_14g_into_a_lag_of_three_members_of_10g():
    result = wattlab.simulate(CASES / "lag-senator.yml", "out")
    assert (result["verdict"], result["packets"]["lost"]) == ("pass", 0)
    loads = mean_loads_bps("out")
    assert [loads[arc] for arc in ("A->B", "A->B#2", "A->B#3")] == pytest.approx([7e9, 7e9, 0])


def test_the_transition_of_a_plan_leads_from_all_awake_to_its_sleeping_links():
    links = [{"between": list(ends), "members": 2} for ends in ("AB", "BC", "CA")]
    lab = lab_from(
        topology={"links": links, "sdn": "all"},
        traffic={"demands": [{"from": "A", "to": "B", "rate": "1G"}]},
        strategy="senator",
    )
    plan = wattlab.plan(lab)
    lags_awake = {arc["lag"] for arc in plan["arcs"] if arc["awake"]}
    lags_asleep = {arc["lag"] for arc in plan["arcs"]} - lags_awake
    assert lags_asleep
    assert [link for step in plan["transition"] for link in step["wake"]] == []
    assert {link for step in plan["transition"] for link in step["sleep"]} == lags_asleep


def overloads_after_each_failure(plan):
    """Fail each awake member and each whole LAG, and name those that the plan does not survive."""
    arcs = {arc["id"]: arc for arc in plan["arcs"]}
    lag_of = {arc["link"]: arc["lag"] or arc["link"] for arc in plan["arcs"]}
    backups = {lag_of[backup["link"]]: backup["routes"] for backup in plan["backups"]}

    def direction(arc):
        return lag_of[arc["link"]], arc["from"]

    def fits(failed):
        room = defaultdict(float)
        for arc in arcs.values():
            room[direction(arc)] += arc["capacity_bps"] * (
                arc["awake"] and arc["link"] not in failed
            )
        routes = {(route["from"], route["to"]): route for route in plan["routes"]}
        for lag in {lag_of[link] for link in failed}:
            if not any(free for (other, _), free in room.items() if other == lag):
                routes |= {(route["from"], route["to"]): route for route in backups.get(lag, ())}
        for route in routes.values():
            for arc in route["arcs"]:
                room[direction(arcs[arc])] -= route["rate_bps"]
        return min(room.values()) > -1

    members = {link for link in lag_of if not fits({link})}
    lags = {lag for lag in lag_of.values() if not fits({k for k in lag_of if lag_of[k] == lag})}
    return members, lags


def test_members_of_one_lag_do_not_protect_each_other_against_its_loss():
    plan = wattlab.plan(CASES / "survive-lag.yml")
    members, lags = overloads_after_each_failure(plan)
    # The only other way from A to B carries 1G of the 5G.
    assert (members, lags) == (set(), {"A--B"})
    assert plan["facts"]["unprotected"] == ["A--B"]


@pytest.mark.parametrize("rate", ["5G", "9G", "14G", "19G", "25G"])
def test_survive_link_covers_the_loss_of_any_member_and_of_any_lag(rate):
    sizes = {"AB": 3, "AC": 4, "CB": 4}
    lab = lab_from(
        topology={
            "links": [{"between": list(ends), "members": n} for ends, n in sizes.items()],
            "sdn": "all",
        },
        traffic={"demands": [{"from": "A", "to": "B", "rate": rate}]},
        strategy={"name": "guarded", "survive": "link", "time_limit": "1s"},
    )
    plan = wattlab.plan(lab)
    members, lags = overloads_after_each_failure(plan)
    unprotected = set(plan["facts"]["unprotected"])
    assert {member.split("#")[0] for member in members} | lags <= unprotected
    # 25G fit the first LAG, but not what is left of it after a member has failed.
    assert rate == "25G" or (not unprotected and plan["links_asleep"])
