"""Ways to put a link to sleep, and what the controller makes of trouble that nobody tells it of."""

from pathlib import Path

import pytest

from tests.support import events, rows, wattlab

NIGHTFALL = """
topology: {links: [[R, S], [R, T], [T, S]], sdn: [S, T], capacity: 3.2G}
traffic:
  demands:
    - {from: R, to: S, rate: 1G}
    - {from: S, to: R, rate: 1G}
    - {from: R, to: T, rate: 2G}
    - {from: T, to: S, rate: 2G}
  profile: [{at: 0s, level: 100%}, {at: 0.5s, level: 50%}]
strategy: {epoch: 0.5s}
"""


@pytest.fixture
def nightfall():
    """R--S is to sleep from 0.5 s on."""
    Path("nightfall.yml").write_text(NIGHTFALL)
    return "nightfall.yml"


def test_a_fast_shutdown_loses_nothing_and_does_not_wait_for_the_dead_interval(lab, nightfall):
    result = lab.run(nightfall, "strategy.shutdown=fast", "ospf.dead=40s", "duration=3s")
    assert (result["links_asleep_max"], result["packets"]["lost"]) == (1, 0)


@pytest.mark.slow
def test_an_abrupt_shutdown_loses_what_the_router_sends_until_it_times_out(lab, nightfall):
    result = lab.run(nightfall, "strategy.shutdown=abrupt", "ospf.dead=2s", "duration=4s")
    assert result["links_asleep_max"] == 1
    assert result["packets"]["lost_by_cause"]["link_down"] > 300
    assert {row["lost"] for row in rows(lab.out / "flows.csv") if row["time_s"] == "3.5"} == {"0"}


@pytest.mark.slow
def test_counters_reveal_a_silent_failure_between_two_routers(lab):
    silence = "events=[{at: 1.2s, fail_link: [N4, N5], silent: true}]"
    result = lab.run("atlanta-failure", silence, "ospf.dead=40s", "duration=5s", "expect={}")
    (event,) = result["events"]
    # Within two polls. The links then need a hello each way and the routers' updates.
    assert 0.1 < event["detected_s"] < 1.2
    notes = events(lab.out)
    (started_s,) = (note["time_s"] for note in notes if note["kind"] == "event_start")
    awake_s = [note["time_s"] for note in notes if note.get("state") == "awake"]
    assert len(awake_s) == 6
    assert event["woken_s"] == pytest.approx(max(awake_s) - started_s, abs=0.002)
    assert event["woken_s"] > event["detected_s"] + 0.1
    links = rows(lab.out / "links.csv")
    failed = {(row["from"], row["to"]) for row in links if row["state"] == "failed"}
    assert failed == {("N4", "N5"), ("N5", "N4")}
    assert (
        event["lost"]
        == result["packets"]["lost"]
        == result["packets"]["lost_by_cause"]["link_down"]
    )
    asleep = [int(row["links_asleep"]) for row in rows(lab.out / "power.csv")]
    assert (asleep[1], asleep[-1]) == (6, 0)


@pytest.mark.slow
def test_a_new_controller_takes_over_without_loss(lab):
    result = lab.run(
        "five-nodes", "events=[{at: 0.5s, fail_controller: true, for: 1s}]", "duration=7s"
    )
    assert result["packets"]["lost"] == 0
    assert {row["links_asleep"] for row in rows(lab.out / "power.csv")} == {"3"}
    texts = [event["text"] for event in events(lab.out)]
    assert "the plan is in force" in texts[texts.index("a new controller has taken over") :]


def test_events_by_hand_are_felt_and_recorded(lab):
    def has_noted(words):
        return lambda: any(words in event["text"] for event in events(lab.out))

    lab.start("five-nodes", "duration=60s", "strategy.estimate=counters", "strategy.epoch=1s")
    lab.until(has_noted("3 of 7 links asleep"))
    wattlab("inject", lab.name, "fail", "B")
    lab.until(has_noted("alarm"))
    wattlab("inject", lab.name, "restore", "B")
    wattlab("inject", lab.name, "spike", "A", "C", "--factor", "2", "--for", "1s")
    lab.until(has_noted("from A to C ends"))
    wattlab("down", lab.name)
    failure, spike = lab.finish(status=130)["events"]
    assert failure["lost"] > 0
    assert failure["until_s"] < spike["until_s"]
    sent = [
        int(r["sent"]) for r in rows(lab.out / "flows.csv") if (r["from"], r["to"]) == ("A", "C")
    ]
    assert max(sent) == pytest.approx(2 * sent[0], rel=0.02)
    assert "fail_node: B" in (lab.out / "lab.yml").read_text()


@pytest.mark.slow
def test_backup_paths_carry_the_traffic_with_no_controller_to_help(lab):
    strategy = "strategy={name: guarded, survive: link, time_limit: 1s}"
    failures = "events=[{at: 0.2s, fail_controller: true}, {at: 1s, fail_link: [R1, R2]}]"
    Path("ring.yml").write_text(
        "topology: {generate: {kind: ring, nodes: 4}}\nospf: {spf_delay: 3s}"
    )
    lab.run("ring.yml", strategy, failures, "traffic.load=20%", "duration=2.5s")
    assert "failed" in {row["state"] for row in rows(lab.out / "links.csv")}
    assert {row["lost"] for row in rows(lab.out / "flows.csv") if row["time_s"] == "2"} == {"0"}
