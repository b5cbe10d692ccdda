"""The loss, detection time and recovery time that a result gives each event."""

from pathlib import Path

import pytest

from tests.support import rows
from tests.unit.labs import simulate_case


def test_loss_at_a_failed_node_is_counted_apart_from_loss_in_transit():
    demands = "traffic.demands=[{from: A, to: C, rate: 1G}, {from: A, to: B, rate: 1G}]"
    result = simulate_case("alarm", demands, "events=[{at: 3s, fail_node: B}]", "duration=8s")
    lost = {row["to"]: int(row["lost"]) for row in rows(Path(result["folder"], "flow-totals.csv"))}
    packets, (event,) = result["packets"], result["events"]
    assert packets["lost_by_cause"]["node_down"] == lost["B"] > lost["C"] > 0
    assert packets["lost_in_transit"] == event["lost_in_transit"] == lost["C"]
    assert packets["transit_loss"] == pytest.approx(lost["C"] / (packets["sent"] - lost["B"]))
    assert 1 < event["recovered_s"] < 1.2


def test_failures_at_one_time_have_their_own_detection_times():
    both = "events=[{at: 1s, fail_link: [A, C]}, {at: 1s, fail_link: [C, E], silent: true}]"
    carrier_loss, silent = simulate_case("five", both, "strategy.detection=ospf")["events"]
    assert carrier_loss["detected_s"] < 0.1
    assert 2 < silent["detected_s"] < 3


def test_a_short_failure_near_the_end_is_not_recovered_from():
    failure = "events=[{at: 15.5s, fail_link: [B, C], for: 100ms}]"
    (event,) = simulate_case("flap", failure)["events"]
    assert (event["lost"] > 0, event["recovered_s"]) == (True, None)


def test_a_flow_that_has_left_a_failed_link_loses_nothing_more_to_it():
    ring = "topology.links=[[A, B], [B, C], [C, E], [E, D], [D, A]]"
    both = "events=[{at: 1s, fail_link: [A, B]}, {at: 4s, fail_link: [D, A], for: 1s}]"
    demand = "traffic.demands=[{from: A, to: C, rate: 1G}]"
    first, second = simulate_case("flap", ring, both, demand)["events"]
    assert first["recovered_s"] < 0.1
    assert second["recovered_s"] == pytest.approx(2, abs=0.1)


def test_a_flow_that_loses_packets_to_the_end_has_not_recovered():
    overload = "traffic={demands: [{from: A, to: C, rate: 20G}], overload: allow}"
    failure = "events=[{at: 1s, fail_link: [B, C], for: 1s}]"
    (event,) = simulate_case("flap", overload, failure, "duration=20s")["events"]
    assert event["recovered_s"] is None


def test_the_plan_returns_after_a_failure_although_waking_every_link_overloads_one():
    topology = """topology={sdn: none, links: [{between: [A, B], cost: 1, capacity: 1G},
        {between: [A, C], cost: 1}, {between: [C, B], cost: 1},
        {between: [A, D], cost: 2}, {between: [D, B], cost: 2}]}"""
    (event,) = simulate_case(
        "flap",
        topology,
        "traffic={demands: [{from: A, to: B, rate: 5G}]}",
        "strategy={name: guarded, work_budget: 200}",
        "events=[{at: 1s, fail_link: [A, C], for: 8s}]",
    )["events"]
    assert event["recovered_s"] < 5
