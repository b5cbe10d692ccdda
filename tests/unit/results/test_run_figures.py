"""The figures of a result, against values worked out by hand."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from prometheus_client.parser import text_string_to_metric_families

from orchestrator.control.event_log import LogEntry
from orchestrator.control.state import PathChange
from orchestrator.experiment import simulate
from orchestrator.labfile import load_lab
from orchestrator.model.offered_load import OfferedLoad, traffic_class_indices
from orchestrator.results.flow_stats import DELIVERY_DTYPE, FlowStats
from orchestrator.results.propagation import PathLog
from tests.support import DATA, events, rows

CASES = DATA / "verdict"


def simulated(case, *overrides):
    lab = load_lab(CASES / f"{case}.yml", overrides)
    return simulate(lab)


def test_delay_includes_the_propagation_of_the_path_that_is_left_awake():
    result = simulated("delay-after-sleep")
    delay, (check,) = result["delay"], result["expectations"]
    assert (result["verdict"], check["value"]) == ("fail", pytest.approx(0.04, rel=0.02))
    # A fifth of the packets take 40 ms, and the rest 20 ms.
    assert delay["propagation_mean_s"] == pytest.approx(0.024)
    assert delay["mean_s"] == pytest.approx(0.024 + delay["queueing_mean_s"])
    assert delay["propagation"] == "added"
    text = Path(result["folder"], "metrics.prom").read_text()
    values = {s.name: s.value for f in text_string_to_metric_families(text) for s in f.samples}
    count = values["wattlab_packet_delay_seconds_count"]
    assert values["wattlab_packet_delay_seconds_sum"] == pytest.approx(count * delay["mean_s"])
    assert values["wattlab_packet_propagation_seconds_total"] == pytest.approx(count * 0.024)


def test_the_packet_simulation_of_bundles_adds_propagation_too():
    links = "topology.links=[{between: [S1, S2], members: 5, delay: 7ms}]"
    delay = simulate(load_lab("bundle-eee", [links, "duration=1s", "expect={}"]))["delay"]
    assert delay["propagation_mean_s"] == pytest.approx(0.007)
    assert delay["p50_s"] > 0.0069


def test_a_short_detour_shows_in_the_tail_of_the_delays():
    failure = "events=[{at: 1.1s, fail_link: [A, C], for: 0.3s}]"
    timers = "ospf={hello: 100ms, dead: 1s, spf_delay: 0s}"
    result = simulated("delay-after-sleep", "strategy=ospf", failure, timers, "duration=3s")
    assert result["delay"]["p99_s"] == pytest.approx(0.04, rel=0.02)
    assert result["delay"]["p50_s"] == pytest.approx(0.02, rel=0.02)


def test_the_scale_does_not_stretch_the_time_on_a_slow_link():
    totals = rows(Path(simulated("mixed")["folder"], "flow-totals.csv"))
    (slow,) = (row for row in totals if row["from"] == "D")
    assert float(slow["delay_mean_s"]) == pytest.approx(8000 / 100e6 + 8000 / 400e9, rel=0.01)


@pytest.mark.parametrize("is_emulated", [False, True])
def test_a_live_packet_gets_the_propagation_of_the_path_in_force_when_it_was_sent(is_emulated):
    offer = OfferedLoad(load_lab(CASES / "delay-after-sleep.yml"))
    flow = next(i for i, f in enumerate(offer.flows) if (f.source, f.target) == ("A", "C"))
    arcs = {arc.id: arc.index for arc in offer.lab.network.arcs}
    log = PathLog(offer, frozenset(), is_emulated=is_emulated)
    log.add_paths(0.1, [PathChange("A", "C", None, [arcs["A->B"], arcs["B->C"]])])
    log.add_log_entry(LogEntry(0.3, "adjacency", "", {"link": "A--B", "is_full": False}))

    tally = FlowStats.empty(0.0, len(offer.flows))
    tally.deliveries = np.array(
        [(flow, at_s, 0.05) for at_s in (0.05, 0.15, 0.25, 0.35)], DELIVERY_DTYPE
    )
    tally.set_delays(np.full(4, flow), np.full(4, 0.05), traffic_class_indices(offer.flows))
    tally = FlowStats.from_json(tally.to_json())
    log.add_propagation_to(tally)
    assert tally.propagation_sum_s[flow] == pytest.approx(0.005 + 0.04 + 0.04 + 0.005)
    assert tally.delay_max_s[flow] == pytest.approx(0.05 if is_emulated else 0.09)


def test_plain_ospf_saves_nothing_while_a_link_flaps_and_the_loss_ends():
    result = simulated("flap")
    assert result["power"]["saved"] == 0
    (event,) = result["events"]
    assert event["at_s"] + event["recovered_s"] == pytest.approx(7, abs=0.1)


@settings(max_examples=15, deadline=None)
@given(
    st.sampled_from(["fail_link: [A, C]", "fail_node: C", "fail_link: [C, E], silent: true"]),
    st.integers(0, 30),
    st.sampled_from(["hp-5412zl", "cisco-8201-32fh", "eee", "ideal"]),
)
def test_plain_ospf_saves_nothing_whatever_fails(failure, tenths, profile):
    events = f"events=[{{at: {tenths / 10}s, {failure}, for: 1.3s}}]"
    result = simulated("five", "strategy=ospf", events, f"power={profile}", "duration=4s")
    assert result["power"]["saved"] == 0


def test_lost_traffic_is_no_saving_for_a_strategy_that_puts_nothing_to_sleep():
    chain = "topology={links: [[A, B], [B, C], [C, D]], sdn: [B, C]}"
    result = simulated("flap", "strategy=senator", chain, "events=[{at: 2s, fail_link: [B, C]}]")
    assert result["packets"]["loss"] > 0.8
    assert result["power"]["saved"] == pytest.approx(0, abs=1e-4)


def test_a_profile_without_a_full_load_figure_draws_its_idle_power_at_any_load():
    low = "traffic.demands=[{from: A, to: B, rate: 1G}]"
    watts = [simulated("pow-nofull", *more)["power"]["watts"] for more in ([], [low])]
    assert watts == [pytest.approx(4 * 14)] * 2


def test_water_filling_is_no_higher_than_the_energy():
    bundles = simulated("water-filling")["bundles"]
    assert bundles
    assert all(b["water_filling"] is None or b["water_filling"] <= b["energy"] for b in bundles)


def test_an_alarm_on_a_dead_link_tells_of_no_traffic_at_all():
    texts = [note["text"] for note in events(simulated("alarm")["folder"])]
    assert "alarm: 0 bit/s from A->B, against an estimate of 4 Gbit/s" in texts


def test_loss_at_a_dead_node_is_told_from_loss_in_transit():
    demands = "traffic.demands=[{from: A, to: C, rate: 1G}, {from: A, to: B, rate: 1G}]"
    result = simulated("alarm", demands, "events=[{at: 3s, fail_node: B}]", "duration=8s")
    lost = {row["to"]: int(row["lost"]) for row in rows(Path(result["folder"], "flow-totals.csv"))}
    packets, (event,) = result["packets"], result["events"]
    assert packets["lost_by_cause"]["node_down"] == lost["B"] > lost["C"] > 0
    assert packets["lost_in_transit"] == event["lost_in_transit"] == lost["C"]
    assert packets["transit_loss"] == pytest.approx(lost["C"] / (packets["sent"] - lost["B"]))
    assert 1 < event["recovered_s"] < 1.2


def test_failures_at_one_time_have_their_own_detection_times():
    both = "events=[{at: 1s, fail_link: [A, C]}, {at: 1s, fail_link: [C, E], silent: true}]"
    loud, silent = simulated("five", both, "strategy.detection=ospf")["events"]
    assert loud["detected_s"] < 0.1
    assert 2 < silent["detected_s"] < 3


def test_a_short_spike_in_a_long_simulation_shows_in_the_peak():
    spike = "events=[{at: 1001s, spike: {factor: 2}, for: 1s}]"
    result = simulated("flap", spike, "duration=2h")
    assert result["load"]["max_utilisation"] == pytest.approx(0.8, rel=0.01)


def test_a_short_failure_near_the_end_is_not_recovered_from():
    failure = "events=[{at: 15.5s, fail_link: [B, C], for: 100ms}]"
    (event,) = simulated("flap", failure)["events"]
    assert (event["lost"] > 0, event["recovered_s"]) == (True, None)


def test_a_flow_that_has_left_a_failed_link_loses_nothing_more_to_it():
    ring = "topology.links=[[A, B], [B, C], [C, E], [E, D], [D, A]]"
    both = "events=[{at: 1s, fail_link: [A, B]}, {at: 4s, fail_link: [D, A], for: 1s}]"
    demand = "traffic.demands=[{from: A, to: C, rate: 1G}]"
    first, second = simulated("flap", ring, both, demand)["events"]
    assert first["recovered_s"] < 0.1
    assert second["recovered_s"] == pytest.approx(2, abs=0.1)


def test_a_link_that_wakes_in_the_first_interval_is_counted():
    result = simulated("five", "events=[{at: 0.2s, fail_link: [A, C]}]", "duration=2s")
    assert (result["links_asleep_max"], result["links_woken"]) == (3, 3)


def test_a_node_that_is_dead_from_the_start_delivers_nothing():
    result = simulated("flap", "events=[{at: 0s, fail_node: A}]", "emulation.scale=0.0123%")
    assert (result["packets"]["received"], result["delay"]["mean_s"]) == (0, None)


def test_packets_that_wait_for_a_switch_to_wake_have_that_wait_in_their_delay():
    lab = load_lab("emma-backhaul", ["strategy.wake_time=20s", "duration=5s", "expect={}"])
    result = simulate(lab)
    assert 20 <= result["flows"]["setup_max_s"] < 20.1
    assert result["delay"]["p99_s"] > 15


@pytest.mark.parametrize("spacing", ["paced", "bursty"])
def test_the_spacing_of_packets_is_no_saving_in_a_bundle(spacing):
    changes = [f"traffic.spacing={spacing}", "traffic.demands.0.rate=1G", "duration=1s"]
    result = simulate(load_lab("bundle-eee", ["strategy=equitable", *changes]))
    assert result["power"]["saved"] == pytest.approx(0, abs=1e-9)
