"""Labs of ordinary routers with equal-cost paths, and overloaded ones."""

from pathlib import Path

import pytest

import wattlab
from orchestrator.experiment.compare import labs_to_compare
from orchestrator.sweeps import Grid, SweepAxis
from orchestrator.sweeps.grid import ecmp_warnings, load_cases
from tests.support import events, lab_from, rows

SQUARE = [["A", "B"], ["B", "D"], ["A", "C"], ["C", "D"]]


def square(rate="120G", links=SQUARE, topology=(), traffic=(), **keys):
    return lab_from(
        topology={"links": links, "capacity": "100G", **dict(topology)},
        traffic={"demands": [{"from": "A", "to": "D", "rate": rate}], **dict(traffic)},
        **{"strategy": "ospf", "duration": "10s", **keys},
    )


def test_two_equal_cost_paths_share_a_demand_that_neither_could_carry():
    (route,) = wattlab.plan(square())["routes"]
    assert route["arcs"] == ["A->B", "B->D"]
    assert route["shares"] == dict.fromkeys(["A->B", "B->D", "A->C", "C->D"], 0.5)
    result = wattlab.simulate(square(), "out")
    assert (result["verdict"], result["packets"]["lost"]) == ("pass", 0)
    assert result["power"]["saved"] == 0
    for row in rows("out/links.csv"):
        expected = 60e9 if row["arc"] in route["shares"] else 0
        assert float(row["load_bps"]) == float(row["predicted_bps"]) == pytest.approx(expected)
    assert wattlab.plan("out/lab.yml")["routes"] == [route]


def test_four_parallel_links_share_a_demand():
    lab = square("150G", [{"between": ["A", "D"], "members": 4}])
    assert [arc["load_bps"] for arc in wattlab.plan(lab)["arcs"]] == [37.5e9, 0] * 4


@pytest.mark.parametrize(
    ("keys", "max_paths"),
    [
        ({}, 64),
        ({"topology": {"sdn": "none"}}, 64),
        ({"topology": {"sdn": "0%"}}, 64),
        ({"topology": {"sdn": []}}, 64),
        ({"topology": {"sdn": ["A"]}}, 1),
        ({"topology": {"controllers": "auto"}}, 1),
        ({"strategy": "senator"}, 1),
        ({"strategy": "conservative"}, 1),
        ({"version": 1}, 1),
        ({"version": 1, "routing": {"max_paths": 4}}, 4),
        ({"routing": {"max_paths": 1}}, 1),
    ],
)
def test_the_default_number_of_next_hops(keys, max_paths):
    assert square("1G", **keys).network.max_paths == max_paths


def test_a_strategy_for_switches_refuses_ecmp_with_the_reason():
    with pytest.raises(wattlab.InputError, match=r"routing\.max_paths.*`senator`.*one next hop"):
        square(strategy="senator", routing={"max_paths": 2})


def test_strategies_that_are_compared_or_swept_get_the_same_traffic():
    square(traffic={"load": "40%"})
    labs = list(labs_to_compare("lab.yml", [], ["ospf,senator"]).values())
    axis = SweepAxis("strategy", {name: name for name in ("ospf", "senator")})
    labs += [case.lab for case in load_cases(Grid("lab.yml", [axis], [], []))]
    assert [lab.schedule.peak[0].rate_bps for lab in labs] == [pytest.approx(40e9)] * 4
    assert [any("ECMP" in note for note in lab.warnings) for lab in labs] == [True, False] * 2
    (alone,) = labs_to_compare("lab.yml", [], ["ospf"]).values()
    assert alone.schedule.peak[0].rate_bps == pytest.approx(80e9)


@pytest.mark.parametrize(("traffic", "warnings"), [({"load": "40%"}, 1), ({}, 0)])
def test_a_sweep_of_max_paths_warns_if_it_changes_the_traffic(traffic, warnings):
    square("1G", traffic=traffic)
    axis = SweepAxis("routing.max_paths", {"1": "1", "2": "2"})
    assert len(ecmp_warnings(load_cases(Grid("lab.yml", [axis], [], [])))) == warnings


def test_a_stored_lab_with_ecmp_runs_under_another_strategy():
    wattlab.simulate(square("1G"), "out")
    assert set(labs_to_compare("out/lab.yml", [], [])) == {"ospf", "senator", "guarded"}


def test_a_standing_overload_raises_no_alarm():
    wattlab.simulate(square("300G", strategy="senator", traffic={"overload": "allow"}), "out")
    assert [entry["text"] for entry in events("out") if entry["kind"] == "alarm"] == []


def test_a_standing_overload_is_not_charged_to_an_unrelated_event():
    failure = [{"at": "3s", "for": "1s", "fail_link": ["A", "C"]}]
    lab = square("150G", [["A", "D"], ["A", "C"]], traffic={"overload": "allow"}, events=failure)
    result = wattlab.simulate(lab, "out")
    assert result["packets"]["lost"] > 0
    assert result["events"][0]["lost"] == 0


def test_the_delay_of_each_path_shows_and_not_only_their_mean():
    links = [{"between": ends, "delay": "20ms" if "C" in ends else "1ms"} for ends in SQUARE]
    links += [{"between": ["A", "E"], "delay": "1ms"}, {"between": ["E", "D"], "delay": "1ms"}]
    delay = wattlab.simulate(square("30G", links), "out")["delay"]
    assert delay["p50_s"] == pytest.approx(0.002, rel=0.1)
    assert delay["p99_s"] == pytest.approx(0.040, rel=0.1)
    assert float(rows("out/flow-totals.csv")[0]["delay_mean_s"]) == pytest.approx(
        0.044 / 3, rel=0.01
    )


# The routers detect a silent failure after 2.5 s on average, and flood it in 20 ms.
@pytest.mark.parametrize(
    ("link", "silent", "lost_s"),
    [(["C", "D"], True, 2.52 / 2), (["C", "D"], False, 0.02 / 2), (["A", "C"], False, 0)],
)
def test_a_failure_costs_only_the_share_that_crossed_the_link(link, silent, lost_s):
    lab = square("50G", events=[{"at": "2s", "fail_link": link, "silent": silent}])
    result = wattlab.simulate(lab, "out")
    assert result["packets"]["loss"] * 10 == pytest.approx(lost_s, abs=0.011)
    assert result["events"][0]["lost"] == result["packets"]["lost"]


@pytest.mark.parametrize("strategy", ["ospf", "senator", "guarded", "conservative"])
def test_an_overloaded_network_is_refused_unless_its_loss_is_to_be_measured(strategy):
    links = [{"between": ["A", "B"], "capacity": "4G"}, {"between": ["B", "D"], "capacity": "1G"}]
    keys = {"strategy": strategy, "duration": "4s", "topology": {"buffer": 20}}
    with pytest.raises(wattlab.NoPlanError, match=r"traffic\.overload: allow"):
        wattlab.plan(square("1.5G", links, **keys))
    result = wattlab.simulate(square("1.5G", links, traffic={"overload": "allow"}, **keys), "out")
    assert result["packets"]["loss"] == pytest.approx(1 / 3, abs=0.01)
    assert wattlab.load_lab("out/lab.yml").allows_overload


@pytest.mark.parametrize(
    ("plan", "sdn", "reason"),
    [
        # The two routes part at A, where a router has only one next hop.
        (
            "Plan((replace(one, rate_bps=5e8), replace(other, rate_bps=5e8)))",
            ["B", "C"],
            "router A",
        ),
        ("Plan((one,), arcs_asleep=frozenset(one.arcs))", "all", "only whole links can sleep"),
    ],
)
def test_a_plan_that_the_switches_would_not_carry_out_is_refused(plan, sdn, reason):
    Path("mine.py").write_text(f"""
from dataclasses import replace
from wattlab import OspfView, Plan, Strategy
class Mine(Strategy):
    def plan(self, situation):
        view = OspfView(self.network)
        (one,) = view.routes(situation.demands)
        (other,) = view.less(one.arcs[0].link).routes(situation.demands)
        return {plan}
""")
    with pytest.raises(wattlab.NoPlanError, match=reason):
        wattlab.plan(square("1G", topology={"sdn": sdn}, strategy="mine.py"))


def test_a_plan_lists_its_backups():
    strategy = {"name": "guarded", "survive": "link", "time_limit": "1s"}
    plan = wattlab.plan(square("1G", strategy=strategy))
    links = {arc["id"]: arc["link"] for arc in plan["arcs"]}
    backups = {backup["link"]: backup["routes"] for backup in plan["backups"]}
    for arc in plan["routes"][0]["arcs"]:
        (backup,) = backups[links[arc]]
        assert (backup["from"], backup["to"]) == ("A", "D")
        assert links[arc] not in map(links.get, backup["arcs"])
