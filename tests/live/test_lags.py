"""Real LAGs: their loads, members that sleep and fail, and LAGs under each kind of routing."""

import json
from collections import defaultdict
from pathlib import Path

import pytest
import yaml

from tests.lags import SPLIT_STRATEGY, adjacency_changes, mean_loads_bps, seconds_with_loss, states
from tests.live.test_processes import in_node, the_problem
from tests.support import rows

slow = pytest.mark.slow
FAST_OSPF = {"hello": "250ms", "dead": "1s"}


def write_lab(links, demands, *, topology=(), traffic=(), **keys):
    document = {
        "topology": {"links": links, **dict(topology)},
        "traffic": {
            "demands": [{"from": a, "to": b, "rate": rate} for (a, b), rate in demands.items()],
            **dict(traffic),
        },
        "ospf": FAST_OSPF,
        # A member of 10 Gbit/s carries 625 packets a second.
        "emulation": {"scale": "0.05%"},
        **keys,
    }
    Path("lab.yml").write_text(yaml.safe_dump(document))
    return "lab.yml"


def lag(ends, members, **keys):
    return {"between": list(ends), "members": members, **keys}


def test_routers_spread_traffic_over_ecmp_and_lags_with_one_neighbour_for_each_lag(netns_lab):
    lab = netns_lab
    links = [lag("AB", 3, cost=1), lag("BD", 2, cost=1), lag("AC", 2, cost=1), lag("CD", 4, cost=1)]
    strategy = {"name": "ospf", "bundles": "ospf"}
    lab.start(write_lab(links, {"AD": "24G"}, strategy=strategy, duration="3s"))
    lab.reach(0)
    neighbours = json.loads(lab.exec("A", "vtysh", "-c", "show ip ospf neighbor json"))
    assert [len(adjacencies) for adjacencies in neighbours["neighbors"].values()] == [1, 1]
    result = lab.finish()

    assert (result["packets"]["lost"], result["packets"]["reordered"]) == (0, 0)
    assert result["load"]["error_max"] < 0.05
    expected = {"A->B": 4e9, "B->D": 6e9, "A->C": 6e9, "C->D": 3e9}
    for arc, load_bps in mean_loads_bps(lab.out).items():
        assert load_bps == pytest.approx(expected.get(arc.split("#")[0], 0), abs=0.05 * 10e9), arc


@slow
def test_members_sleep_and_wake_without_loss_between_all_kinds_of_node(netns_lab):
    # S and T are switches, and Q and R routers.
    file = write_lab(
        [lag("ST", 3), lag("TQ", 3), lag("QR", 3)],
        {"SR": "20G", "RS": "20G"},
        topology={"sdn": ["S", "T"], "managed": "all"},
        traffic={"profile": [{"level": level} for level in (0.3, 1, 0.3, 1, 0.3)]},
        strategy={"name": "senator", "wake_ahead": "1s", "epoch": "1s"},
        duration="13s",
    )
    assert netns_lab.run(file)["packets"]["lost"] == 0
    seen = states(netns_lab.out)
    for arc in ("S->T", "T->Q", "Q->R"):
        assert seen[arc] == ["awake"]
        assert seen[f"{arc}#2"] == seen[f"{arc}#3"] == ["asleep", "awake"] * 2 + ["asleep"]
    assert adjacency_changes(netns_lab.out) == []


def assert_member_failures_leave_ospf_alone(lab):
    """One after another, the only awake member fails, then one silently, and then one loudly."""
    failures = [
        {"at": 1, "fail_link": ["A", "B"], "member": 1},
        {"at": 3, "fail_link": ["B", "C"], "member": 1, "silent": True},
        {"at": 5, "fail_link": ["B", "C"], "member": 2},
    ]
    file = write_lab(
        [lag("AB", 2), lag("BC", 4)],
        {"AC": "5G", "BC": "7G"},
        strategy={"name": "ospf", "bundles": "sleep"},
        events=failures,
        duration="7s",
    )
    result = lab.run(file)
    assert adjacency_changes(lab.out) == []
    assert [event["detected_s"] < 1 for event in result["events"]] == [True] * 3
    assert result["events"][1]["lost"] > 0
    # A packet counts in the interval in which it was sent, which may be just before a failure.
    assert seconds_with_loss(lab.out) <= {0.5, 1, 2.5, 3, 3.5, 4.5, 5}
    seen = states(lab.out)
    assert seen["A->B"] == seen["B->C"] == seen["B->C#2"] == ["awake", "failed"]
    assert seen["A->B#2"] == ["asleep", "awake"]
    loads = mean_loads_bps(lab.out, start_s=6)
    survivors = [loads[arc] for arc in ("A->B#2", "B->C#3", "B->C#4")]
    assert survivors == pytest.approx([5e9, 6e9, 6e9], abs=0.05 * 10e9)


@slow
def test_a_member_fails_and_no_adjacency_changes(netns_lab):
    assert_member_failures_leave_ospf_alone(netns_lab)


@slow
def test_a_split_route_loads_both_of_its_paths_as_planned(netns_lab):
    Path("split.py").write_text(SPLIT_STRATEGY)
    links = [["S", "A"], ["A", "B"], ["B", "D"], ["A", "C"], ["C", "D"]]
    links = [{"between": ends, "capacity": "20G" if "S" in ends else "10G"} for ends in links]
    keys = {"topology": {"sdn": "all"}, "strategy": "split.py", "duration": "3s"}
    assert netns_lab.run(write_lab(links, {"SD": "12G"}, **keys))["packets"]["lost"] == 0
    expected = {"S->A": 12e9, "A->B": 8e9, "B->D": 8e9, "A->C": 4e9, "C->D": 4e9}
    for arc, load_bps in mean_loads_bps(netns_lab.out).items():
        assert load_bps == pytest.approx(expected.get(arc, 0), abs=0.05 * 10e9), arc


@slow
def test_senator_sleeps_a_link_while_conservative_packs_a_lag(netns_lab):
    file = write_lab(
        [lag("SR", 4), ["S", "T"], ["T", "R"]],
        {"SR": "14G"},
        topology={"sdn": ["S", "T"]},
        traffic={"flows": {"count": 32, "skew": 0}},
        strategy={"name": "senator", "bundles": "conservative"},
        duration="4s",
    )
    result = netns_lab.run(file)
    assert result["packets"]["lost"] == 0
    assert result["links_asleep_max"] > 0
    loads = mean_loads_bps(netns_lab.out, start_s=2)
    members = [loads[arc] for arc in ("S->R", "S->R#2", "S->R#3", "S->R#4")]
    assert members == pytest.approx([7e9, 7e9, 0, 0], abs=0.1 * 10e9)


@slow
def test_in_band_control_and_data_cross_lags_whose_members_sleep(netns_lab):
    file = write_lab(
        [lag("KA", 2), lag("AB", 3)],
        {"AB": "12G"},
        topology={"controllers": ["K"]},
        traffic={"ramp": "0s"},
        strategy={"name": "desra", "bundles": "sleep"},
        duration="4s",
    )
    netns_lab.run(file)
    assert not {time_s for time_s in seconds_with_loss(netns_lab.out) if time_s >= 1}
    loads = mean_loads_bps(netns_lab.out, start_s=2)
    members = [loads[arc] for arc in ("A->B", "A->B#2", "A->B#3")]
    assert members == pytest.approx([6e9, 6e9, 0], abs=0.05 * 10e9)
    seen = states(netns_lab.out)
    assert seen["K->A#2"][-1] == seen["A->B#3"][-1] == "asleep"


@slow
def test_emma_carries_tcp_flows_over_lags(netns_lab):
    nodes = [{"name": "A", "hosts": 2}, {"name": "X"}, {"name": "B", "hosts": 2}]
    document = {
        "topology": {"nodes": nodes, "links": [lag("AX", 2), lag("XB", 2)], "capacity": "50M"},
        "traffic": {"arrivals": {"per_second": 1, "lasting": 10, "rate": "2M", "protocol": "tcp"}},
        "strategy": {"name": "emma", "bundles": "sleep"},
        "ospf": FAST_OSPF,
        "duration": "5s",
    }
    Path("lab.yml").write_text(yaml.safe_dump(document))
    flows = netns_lab.run("lab.yml")["flows"]
    assert (flows["count"] > 1, flows["refused"]) == (True, 0)
    assert min(float(row["throughput"]) for row in rows(netns_lab.out / "arrivals.csv")) >= 0.9
    seen = states(netns_lab.out)
    assert (seen["A->X"][-1], seen["A->X#2"][-1]) == ("awake", "asleep")


@slow
def test_without_a_controller_members_stay_asleep_until_the_awake_one_fails(netns_lab):
    file = write_lab(
        [lag("AB", 3)],
        {"AB": "5G"},
        strategy={"name": "ospf", "bundles": "sleep"},
        events=[
            {"at": 0.5, "fail_controller": True, "for": 3},
            {"at": 2, "fail_link": ["A", "B"], "member": 1},
        ],
        duration="8s",
    )
    netns_lab.run(file)
    assert seconds_with_loss(netns_lab.out) <= {1.5, 2}
    assert adjacency_changes(netns_lab.out) == []
    assert states(netns_lab.out, end_s=1.5)["A->B#2"] == ["asleep"]
    # The LAG wakes all its members by itself. The next controller lets one of them sleep again.
    seen = states(netns_lab.out)
    assert seen["A->B#2"] == ["asleep", "awake"]
    assert seen["A->B#3"] == ["asleep", "awake", "asleep"]


@slow
@pytest.mark.parametrize(("how", "words"), [("KILL", ("died", "has")), ("STOP", ("was frozen",))])
def test_a_lag_agent_that_dies_or_freezes_makes_the_run_invalid(netns_lab, how, words):
    netns_lab.start(write_lab([lag("AB", 2)], {"AB": "1G"}, strategy="ospf", duration="30s"))
    netns_lab.reach(0)
    in_node(netns_lab, "lags", f'kill -{how} "$(cat /run/pids/lag-agent)"')
    problem = the_problem(netns_lab)
    assert problem.startswith("lag-agent")
    assert any(word in problem for word in words)


def assert_backbone_loses_only_in_its_events(lab):
    result = lab.run("backbone")
    assert result["verdict"] == "pass"
    assert result["links_asleep_max"] > 0
    lost, delays_s = defaultdict(int), {}
    for row in rows(lab.out / "flows.csv"):
        time_s = float(row["time_s"])
        # A packet counts in the interval in which it was sent, which may be just before an event.
        during = "failure" if 11.5 <= time_s < 17 else "spike" if 42.5 <= time_s < 46 else "calm"
        lost[during, row["class"]] += int(row["lost"])
        if (row["from"], row["to"], time_s) == ("Paris", "Frankfurt", 43):
            delays_s[row["class"]] = float(row["delay_mean_s"])
    assert lost["spike", "low_latency"] == 0
    assert lost["calm", "best_effort"] == lost["calm", "low_latency"] == 0
    assert [event["at_s"] for event in result["events"]] == [12, 43]
    # The spike does fill a queue, which the marked packets pass.
    assert delays_s["best_effort"] > 3 * delays_s["low_latency"]


@slow
def test_backbone_loses_packets_only_in_its_failure_and_no_marked_one_in_its_spike(netns_lab):
    assert_backbone_loses_only_in_its_events(netns_lab)
