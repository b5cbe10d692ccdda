"""How the hybrid control loop reacts to spikes and failures, in simulation, from telemetry."""

from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from orchestrator.experiment import simulate
from orchestrator.labfile import dump_lab, load_lab
from tests.support import events, lab_from, rows, sample
from tests.unit.generators import lab_keys
from tests.unit.labs import simulate_case

FALLING_LOAD = ["traffic.profile=[{at: 0s, level: 100%}, {at: 3s, level: 30%}]", "duration=18s"]


def simulated(lab, *overrides):
    return simulate(load_lab(lab, overrides))


def test_only_abrupt_shutdown_loses_packets_and_fast_beats_smooth():
    smooth, abrupt, fast = (
        simulated(
            "atlanta-senator", *FALLING_LOAD, "strategy.margin=10s", f"strategy.shutdown={mode}"
        )
        for mode in ("smooth", "abrupt", "fast")
    )
    assert smooth["packets"]["lost"] == fast["packets"]["lost"] == 0
    assert abrupt["packets"]["lost"] >= 100
    assert fast["time_to_sleep_s"] < smooth["time_to_sleep_s"] / 10
    assert smooth["links_asleep_max"] == abrupt["links_asleep_max"] == fast["links_asleep_max"] == 7


@pytest.mark.parametrize("lab", ["atlanta-failure", "atlanta-spike"])
def test_an_event_is_detected_within_two_polls_and_wakes_every_sleeping_link(lab):
    result = simulate(load_lab(lab), Path("out"))
    timers = load_lab(lab).timers
    # A woken link is awake once a hello has passed, its update is flooded, and SPF has run.
    adjacency_s = timers.hello_s + timers.spf_delay_s
    assert [event["detected_s"] <= 1 for event in result["events"]] == [True, True]
    for event in result["events"]:
        assert adjacency_s <= event["woken_s"] - event["detected_s"] <= adjacency_s + 0.1
    asleep = {float(row["time_s"]): int(row["links_asleep"]) for row in rows("out/power.csv")}
    for event in result["events"]:
        assert asleep[event["at_s"] - 1] > 0 == asleep[event["at_s"] + 1]


def test_by_ospf_alone_a_silent_failure_shows_only_after_the_dead_interval():
    _, silent = simulated("atlanta-failure", "strategy.detection=ospf")["events"]
    assert 2 <= silent["detected_s"] <= 3


def test_after_a_spike_the_new_plan_is_for_the_traffic_that_was_counted():
    spike = "events=[{at: 1s, spike: {from: A, to: C, factor: 2}}]"
    result = simulate(load_lab("five-nodes", [spike, "duration=20s"]), Path("out"))
    assert [e["reason"] for e in events("out") if e["kind"] == "alarm"] == ["spike"]
    assert rows("out/power.csv")[-1]["links_asleep"] != "0"
    assert result["events"][0]["recovered_s"] < 2


def test_an_estimate_from_counters_finds_the_plan_of_the_declared_matrix():
    keys = [
        "traffic.profile=constant",
        "traffic.load=30%",
        "duration=15s",
        "strategy.shutdown=fast",
    ]
    declared = simulated("atlanta-senator", *keys)
    simulate(load_lab("atlanta-senator", [*keys, "strategy.estimate=counters"]), Path("out"))
    asleep = [int(row["links_asleep"]) for row in rows("out/power.csv")]
    assert (asleep[0], asleep[-1]) == (0, declared["links_asleep_max"])


def test_without_a_controller_the_traffic_goes_on_but_nothing_wakes():
    outage = "{at: 1s, fail_controller: true, for: 4s}"
    assert simulated("five-nodes", f"events=[{outage}]")["packets"]["lost"] == 0
    _, failure = simulated("five-nodes", f"events=[{outage}, {{at: 2s, fail_link: [A, C]}}]")[
        "events"
    ]
    assert [failure["detected_s"], failure["recovered_s"]] == pytest.approx([3, 3], abs=0.1)


@settings(max_examples=10)
@given(lab_keys(max_nodes=6), st.data())
def test_loss_stops_after_any_failure_ends_on_any_network(keys, data):
    ends = data.draw(st.sampled_from(keys["topology"]["links"]))["between"]
    what = data.draw(st.sampled_from([{"fail_link": ends}, {"fail_node": ends[0]}]))
    event = {"at": 1, "for": 4, "silent": data.draw(st.booleans()), **what}
    shutdown = data.draw(st.sampled_from(["smooth", "fast"]))
    lab = lab_from(
        **keys, events=[event], strategy={"shutdown": shutdown, "margin": 0}, duration=20
    )
    folder = simulate(lab)["folder"]
    assert {row["lost"] for row in rows(f"{folder}/flows.csv") if float(row["time_s"]) > 9} == {"0"}
    Path("again.yml").write_text(dump_lab(lab))
    assert load_lab("again.yml").events == lab.events


def test_a_real_day_of_geant_loses_nothing():
    day = f"traffic.profile={sample('matrices/geant-20050505.tar.gz')}"
    keys = ["topology.sdn=50%", "topology.capacity=40G", "duration=48s", "strategy.shutdown=fast"]
    result = simulated("sndlib/geant", day, *keys)
    assert result["packets"]["lost"] == 0
    assert result["links_asleep_max"] >= 10


def test_an_alarm_on_a_failed_link_reports_a_rate_of_zero():
    texts = [entry["text"] for entry in events(simulate_case("alarm")["folder"])]
    assert "alarm: 0 bit/s from A->B, against an estimate of 4 Gbit/s" in texts
