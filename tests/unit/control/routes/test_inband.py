"""The in-band control loop, in simulation."""

from pathlib import Path

import pytest

from orchestrator.experiment import simulate
from orchestrator.labfile import load_lab
from tests.support import events, rows


@pytest.mark.parametrize("strategy", ["ear", "desra"])
@pytest.mark.parametrize("silent", [False, True])
def test_switches_regain_their_controller_and_arcs_sleep_again(strategy, silent):
    failure = f"events=[{{at: 3s, fail_link: [Denver, Kansas City], silent: {silent}}}]"
    keys = [
        "topology.controllers=[Seattle]",
        f"strategy={strategy}",
        "traffic.ramp=1s",
        "duration=10s",
    ]
    result = simulate(load_lab("abilene-inband", [*keys, failure]), Path("out"))
    assert result["events"][0]["recovered_s"] < 3
    assert int(rows("out/power.csv")[-1]["arcs_asleep"]) > 0
    assert events("out")[-1]["kind"] in ("settled", "adjacency")


def test_an_online_strategy_wakes_arcs_as_demands_appear():
    simulate(load_lab("abilene-inband", ["strategy=spr", "duration=10s"]), Path("out"))
    asleep = [int(row["arcs_asleep"]) for row in rows("out/power.csv")]
    assert asleep == sorted(asleep, reverse=True)
    assert asleep[0] > asleep[-1]


def test_a_pair_that_a_failure_has_cut_off_is_counted_once_as_refused():
    keys = ["topology.controllers=[Seattle]", "traffic.ramp=1s", "duration=20s"]
    assert simulate(load_lab("abilene-inband", keys))["flows"]["refused"] == 0
    lab = load_lab("abilene-inband", [*keys, "events=[{at: 3s, fail_node: New York}]"])
    cut_off = [demand for demand in lab.schedule.peak if "New York" in demand.pair]
    assert simulate(lab)["flows"]["refused"] == len(cut_off)
