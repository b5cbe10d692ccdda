"""Members that sleep, wake and fail in simulation, and demands that have two routes."""

from pathlib import Path

import pytest

import wattlab
from tests.lags import SPLIT_STRATEGY, adjacency_changes, mean_loads_bps, seconds_with_loss, states
from tests.support import events, lab_from

MEMBERS = ["A->B", "A->B#2", "A->B#3"]
ENDS = {
    "routers": ({"sdn": "none"}, "ospf"),
    "switch and router": ({"sdn": ["A"]}, "senator"),
    "switches": ({"sdn": "all"}, "senator"),
}
each_kind_of_end = pytest.mark.parametrize("ends", ENDS)


def simulate(rate, ends="routers", bundles="sleep", traffic=(), **keys):
    topology, strategy = ENDS[ends]
    lab = lab_from(
        topology={"links": [{"between": ["A", "B"], "members": 3}], **topology},
        traffic={"demands": [{"from": "A", "to": "B", "rate": rate}], **dict(traffic)},
        strategy={"name": strategy, "bundles": bundles},
        **{"duration": 10, **keys},
    )
    return wattlab.simulate(lab, "out")


def member_loads(start_s, end_s=100):
    loads = mean_loads_bps("out", start_s, end_s)
    return [loads[arc] / 1e9 for arc in MEMBERS]


def member_failure(**keys):
    return {"at": 2, "for": 4, "fail_link": ["A", "B"], "member": 1, **keys}


@each_kind_of_end
def test_members_follow_the_profile_without_loss_or_a_change_in_ospf(ends):
    profile = [{"level": level} for level in (0.25, 1, 0.5, 0.25)]
    result = simulate("24G", ends, traffic={"profile": profile}, duration=40)
    assert (result["packets"]["lost"], adjacency_changes("out")) == (0, [])
    expected = {3: [6, 0, 0], 13: [8, 8, 8], 23: [6, 6, 0], 33: [6, 0, 0]}
    for start_s, loads in expected.items():
        assert member_loads(start_s, start_s + 2) == pytest.approx(loads)
    assert states("out")["B->A#3"] == ["asleep", "awake", "asleep"]
    assert result["power"]["saved"] > 0


def test_the_policy_ospf_keeps_every_member_awake():
    result = simulate("6G", bundles="ospf")
    assert member_loads(0) == pytest.approx([2, 2, 2])
    assert (result["links_asleep_max"], result["power"]["saved"]) == (0, pytest.approx(0))


@each_kind_of_end
def test_a_queue_wakes_the_members_and_they_sleep_again_after_the_spike(ends):
    result = simulate("6G", ends, events=[{"at": 2, "for": 6, "spike": {"factor": 4}}], duration=30)
    assert member_loads(0, 2) == member_loads(28) == pytest.approx([6, 0, 0])
    assert member_loads(4, 8) == pytest.approx([8, 8, 8])
    assert result["events"][0]["detected_s"] <= 1
    assert seconds_with_loss("out") <= {2}
    assert adjacency_changes("out") == []


@each_kind_of_end
@pytest.mark.parametrize("silent", [False, True])
@pytest.mark.parametrize(
    ("rate", "share", "before", "after"),
    [("6G", 1, [6, 0, 0], [0, 6, 0]), ("12G", 0.5, [6, 6, 0], [0, 6, 6])],
    ids=["the only awake one", "one of two"],
)
def test_a_failed_member_is_replaced_unseen_by_ospf(ends, silent, rate, share, before, after):
    result = simulate(rate, ends, events=[member_failure(silent=silent)], duration=16)
    assert adjacency_changes("out") == []
    assert member_loads(0, 2) == member_loads(15) == pytest.approx(before)
    # The switches' counters may also raise an alarm, which keeps all members awake for a while.
    during = member_loads(4, 6)
    assert during == pytest.approx(after) or (silent and during == pytest.approx([0, 3, 3]))
    # Keepalives find a silent failure after 0.45 s, on average.
    assert result["packets"]["loss"] * 16 == pytest.approx(silent * 0.45 * share, abs=0.03)
    alarms = [entry["text"] for entry in events("out") if entry["kind"] == "alarm"]
    assert "alarm: member 1 of A--B lost" in alarms


def test_the_failure_of_a_sleeping_member_costs_nothing():
    result = simulate("6G", events=[member_failure(member=3)])
    assert result["packets"]["lost"] == 0
    assert member_loads(0) == pytest.approx([6, 0, 0])


def test_without_a_controller_a_failure_wakes_every_member():
    simulate(
        "6G", events=[{"at": 1, "for": 4, "fail_controller": True}, member_failure(**{"for": 8})]
    )
    assert member_loads(1, 2) == pytest.approx([6, 0, 0])
    assert member_loads(2.5, 5) == pytest.approx([0, 3, 3])
    assert member_loads(8) == pytest.approx([0, 6, 0])


def test_the_loss_of_the_whole_lag_does_change_ospf():
    simulate("6G", events=[member_failure(member=None)])
    assert adjacency_changes("out")
    assert member_loads(2, 6) == [0, 0, 0]
    assert member_loads(9) == pytest.approx([6, 0, 0])


def test_two_routes_for_one_pair_each_carry_their_share():
    Path("split.py").write_text(SPLIT_STRATEGY)
    lab = lab_from(
        topology={"links": [list(ends) for ends in ("AB", "BD", "AC", "CD")], "sdn": ["A"]},
        traffic={"demands": [{"from": "A", "to": "D", "rate": "12G"}]},
        strategy="split.py",
        duration=2,
    )
    assert wattlab.simulate(lab, "out")["packets"]["lost"] == 0
    loads = {arc: load for arc, load in mean_loads_bps("out").items() if load}
    assert loads == pytest.approx({"A->B": 8e9, "B->D": 8e9, "A->C": 4e9, "C->D": 4e9}, rel=0.005)


@pytest.mark.parametrize(("limit", "loads"), [("90%", [6, 0, 0]), ("50%", [3, 3, 0])])
def test_the_awake_members_keep_the_strategys_max_utilisation(limit, loads):
    lab = lab_from(
        topology={"links": [{"between": ["A", "B"], "members": 3}], "sdn": "all"},
        traffic={"demands": [{"from": "A", "to": "B", "rate": "6G"}]},
        strategy={"name": "guarded", "max_utilisation": limit},
        duration=10,
    )
    wattlab.simulate(lab, "out")
    assert member_loads(5) == pytest.approx(loads)


def test_a_flap_starts_no_failure_at_its_very_end():
    flap = {"at": 0.1, "for": 0.2, "period": 0.2, "flap_link": ["A", "B"]}
    lab = lab_from(
        topology={"links": [{"between": ["A", "B"]}]},
        traffic={"demands": [{"from": "A", "to": "B", "rate": "1G"}]},
        events=[flap],
    )
    assert [bool(lab.failed_at(time_s)) for time_s in (0.1, 0.2, 0.3)] == [True, False, False]
