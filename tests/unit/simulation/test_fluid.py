from pathlib import Path
from tempfile import mkdtemp

import pytest
from hypothesis import given, settings

from orchestrator.experiment import simulate
from orchestrator.labfile import load_lab, load_power_profile, ready_labs
from orchestrator.report import read_stored_result
from orchestrator.report.energy_and_emissions import energy_report
from tests.support import events, lab_from, rows
from tests.unit.generators import lab_keys
from tests.unit.labs import simulate_case


def times(folder, state):
    return {e["link"]: e["time_s"] for e in events(folder) if e.get("state") == state}


@pytest.mark.parametrize("name", ready_labs())
def test_every_ready_lab_meets_its_expectations(name):
    lab = load_lab(name)
    if lab.bundles.is_strategy:
        # Each second is millions of packets.
        lab = load_lab(name, ["duration=2s", "strategy.period=50ms"])
    result = simulate(lab)
    assert result["expectations"]
    assert result["verdict"] == "pass"


def test_links_are_awake_before_load_rises_and_drain_before_they_sleep():
    lab = load_lab("atlanta-senator")
    simulate(lab, Path("out"))
    waking, awake = times("out", "waking"), times("out", "awake")
    assert waking
    for link, time_s in waking.items():
        rise_s = min(step.start_s for step in lab.schedule.steps if step.start_s > time_s)
        assert time_s < awake[link] < rise_s
    draining = times("out", "draining")
    assert draining
    for link, time_s in draining.items():
        assert times("out", "asleep")[link] - time_s >= 3 + 1 - 0.01


@settings(max_examples=15)
@given(lab_keys(max_nodes=7))
def test_a_day_on_any_network_loses_nothing(keys):
    keys["traffic"]["profile"] = "day"
    lab = lab_from(**keys, strategy={"margin": "1s"})
    result = simulate(lab, Path(mkdtemp(dir=".")))
    assert result["packets"]["sent"] > 0
    assert result["packets"]["lost"] == 0


def test_plain_ospf_is_its_own_baseline():
    result = simulate(load_lab("atlanta-senator", ["strategy.name=ospf"]))
    assert result["power"]["saved"] == pytest.approx(0, abs=1e-9)
    assert (result["links_asleep_max"], result["verdict"]) == (0, "fail")


def one_link(**keys):
    demands = [{"from": "A", "to": "B", "rate": "5G"}]
    traffic = {"demands": demands, **keys.pop("traffic", {})}
    return lab_from(
        topology={"links": [["A", "B"]], "buffer": 10}, traffic=traffic, duration=10, **keys
    )


def test_a_failure_loses_what_is_sent_while_it_lasts():
    result = simulate(one_link(events=[{"at": 2, "for": 3, "fail_link": ["A", "B"]}]), Path("out"))
    assert 0.3 <= result["packets"]["loss"] <= 0.3 + 0.2
    failed = {float(row["time_s"]) for row in rows("out/links.csv") if row["state"] == "failed"}
    assert (min(failed), max(failed)) == (2, 4.5)


def test_a_spike_overflows_the_best_effort_queue_only():
    spike = {"at": 2, "for": 4, "spike": {"factor": 3}}
    result = simulate(one_link(events=[spike], traffic={"low_latency": "10%"}))
    # For 4 s, 15 Gbit/s meet 10: 20 Gbit are lost, of 90.
    assert result["packets"]["loss"] == pytest.approx(20 / 90, rel=0.01)
    assert result["packets"]["lost_by_cause"]["queue_full"] == result["packets"]["lost"]
    assert result["classes"]["low_latency"]["lost"] == 0


def test_plain_ospf_is_its_own_baseline_while_the_demands_start_one_by_one():
    keys = ["strategy=ospf", "traffic.ramp=8s"]
    result = simulate(load_lab("five-nodes", [*keys, "power=ideal"]))
    assert result["power"]["saved"] == pytest.approx(0, abs=1e-6)
    simulate(load_lab("five-nodes", keys), Path("out"))
    report = energy_report(read_stored_result(Path("out")), load_power_profile("ideal"))
    assert report.figures["saved"] == pytest.approx(0, abs=1e-6)


def test_a_flapping_link_is_down_for_half_of_each_period():
    flap = "events=[{at: 1s, flap_link: [A, C], period: 2s, for: 5s}]"
    simulate(load_lab("five-nodes", [flap]), Path("out"))
    failed = [
        float(r["time_s"])
        for r in rows("out/links.csv")
        if (r["arc"], r["state"]) == ("A->C", "failed")
    ]
    assert failed == [1, 1.5, 3, 3.5, 5, 5.5]


def test_the_scale_does_not_stretch_the_time_on_a_slow_link():
    totals = rows(Path(simulate_case("mixed")["folder"], "flow-totals.csv"))
    (slow,) = (row for row in totals if row["from"] == "D")
    assert float(slow["delay_mean_s"]) == pytest.approx(8000 / 100e6 + 8000 / 400e9, rel=0.01)


def test_a_node_that_is_dead_from_the_start_delivers_nothing():
    result = simulate_case("flap", "events=[{at: 0s, fail_node: A}]", "emulation.scale=0.0123%")
    assert (result["packets"]["received"], result["delay"]["mean_s"]) == (0, None)


def test_packets_that_wait_for_a_switch_to_wake_have_that_wait_in_their_delay():
    lab = load_lab("emma-backhaul", ["strategy.wake_time=20s", "duration=5s", "expect={}"])
    result = simulate(lab)
    assert 20 <= result["flows"]["setup_max_s"] < 20.1
    assert result["delay"]["p99_s"] > 15
