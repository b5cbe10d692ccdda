"""What the conductor makes of spikes and failures, in simulation. It sees only its readings."""

import tarfile
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from orchestrator.control.planner import Planner, pack_plan, unpack_plan
from orchestrator.deploy.render import build_blueprint
from orchestrator.errors import InputError
from orchestrator.experiment import simulate
from orchestrator.labfile import dump_lab, load_lab
from orchestrator.strategies.senator.heuristic import preconfigured_tunnels
from tests.support import events, lab_from, rows, sample
from tests.unit.generators import lab_keys

NIGHTFALL = ["traffic.profile=[{at: 0s, level: 100%}, {at: 3s, level: 30%}]", "duration=18s"]


def simulated(lab, *overrides):
    return simulate(load_lab(lab, overrides))


def test_the_three_ways_to_shut_a_link():
    smooth, abrupt, fast = (
        simulated("atlanta-senator", *NIGHTFALL, "strategy.margin=10s", f"strategy.shutdown={way}")
        for way in ("smooth", "abrupt", "fast")
    )
    assert smooth["packets"]["lost"] == fast["packets"]["lost"] == 0
    assert abrupt["packets"]["lost"] >= 100
    assert fast["time_to_sleep_s"] < smooth["time_to_sleep_s"] / 10
    assert smooth["links_asleep_max"] == abrupt["links_asleep_max"] == fast["links_asleep_max"] == 7


@pytest.mark.parametrize("lab", ["atlanta-failure", "atlanta-spike"])
def test_all_that_sleeps_wakes_within_two_polls_and_sleeps_again(lab):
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


def test_the_controller_is_not_given_the_timeline():
    (controller,) = [
        n
        for n in build_blueprint(Planner(load_lab("atlanta-failure"))).nodes
        if n.id == "controller"
    ]
    assert b"events: []" in controller.files["lab.yml"]


def test_a_flapping_link_is_down_for_half_of_each_period():
    flap = "events=[{at: 1s, flap_link: [A, C], period: 2s, for: 5s}]"
    simulate(load_lab("five-nodes", [flap]), Path("out"))
    failed = [
        float(r["time_s"])
        for r in rows("out/links.csv")
        if (r["arc"], r["state"]) == ("A->C", "failed")
    ]
    assert failed == [1, 1.5, 3, 3.5, 5, 5.5]


def test_without_a_controller_the_traffic_goes_on_but_nothing_wakes():
    gone = "{at: 1s, fail_controller: true, for: 4s}"
    assert simulated("five-nodes", f"events=[{gone}]")["packets"]["lost"] == 0
    _, failure = simulated("five-nodes", f"events=[{gone}, {{at: 2s, fail_link: [A, C]}}]")[
        "events"
    ]
    assert [failure["detected_s"], failure["recovered_s"]] == pytest.approx([3, 3], abs=0.1)


@settings(max_examples=10)
@given(lab_keys(most_nodes=6), st.data())
def test_any_network_is_whole_again_after_any_failure(keys, data):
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


def test_preconfigured_tunnels_are_the_only_ones_used():
    lab = load_lab("atlanta-senator", ["strategy.tunnels=preconfigured"])
    planner = Planner(lab)
    assert planner.tunnels == preconfigured_tunnels(lab.network)
    assert set() < set(planner.first_plan.tunnels) <= set(planner.tunnels)
    assert not Planner(load_lab("atlanta-senator", ["strategy.tunnels=[]"])).first_plan.tunnels
    with pytest.raises(InputError, match="unknown node 'Q'"):
        load_lab("atlanta-senator", ["strategy.tunnels=[[N4, N1, Q]]"])


def test_a_plan_reaches_the_controller_whole():
    lab = load_lab("atlanta-senator")
    plan = Planner(lab).first_plan
    assert plan.tunnels
    assert unpack_plan(lab.network, pack_plan(plan)) == plan


def test_a_folder_or_archive_of_matrices_is_a_profile():
    Path("day").mkdir()
    for name, lines in {"2": "A,B,2000", "10": "A,B,1000\nB,A,500", "1": "A,B,4000"}.items():
        Path(f"day/{name}.csv").write_text(f"from,to,rate\n{lines}\n")
    with tarfile.open("day.tgz", "w:gz") as archive:
        archive.add("day")
    for profile in ("day/", "day.tgz"):
        lab = lab_from(topology={"links": [["A", "B"]]}, traffic={"profile": profile}, duration=30)
        steps = [
            (step.start_s, {d.pair: d.rate_bps for d in step.demands})
            for step in lab.schedule.steps
        ]
        assert steps == [
            (0, {("A", "B"): 4e9}),
            (10, {("A", "B"): 2e9}),
            (20, {("A", "B"): 1e9, ("B", "A"): 5e8}),
        ]
    Path("again.yml").write_text(dump_lab(lab))
    assert load_lab("again.yml").schedule == lab.schedule


def test_a_real_day_of_geant_loses_nothing():
    day = f"traffic.profile={sample('matrices/geant-20050505.tar.gz')}"
    keys = ["topology.sdn=50%", "topology.capacity=40G", "duration=48s", "strategy.shutdown=fast"]
    result = simulated("sndlib/geant", day, *keys)
    assert result["packets"]["lost"] == 0
    assert result["links_asleep_max"] >= 10
