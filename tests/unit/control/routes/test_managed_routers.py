"""Links that sleep and wake at managed routers, in simulation."""

import itertools
import json
from dataclasses import replace
from pathlib import Path

import pytest

from orchestrator import InputError, load_lab, simulate
from orchestrator.control.planner import Planner
from orchestrator.experiment.compare import labs_to_compare
from orchestrator.model.offered_load import OfferedLoad
from orchestrator.simulation.control_plane import FINE_STEP_S, SimulatedControlPlane
from tests.lags import states
from tests.routers import can_loop, ring, write_toggling_rings
from tests.support import events, lab_from, rows


def topologies_over_time(lab):
    """Each new set of costs that the routers are given, without the links that OSPF may not use."""
    plane = SimulatedControlPlane(Planner(lab), OfferedLoad(lab))
    list(plane.warm_up())
    network = lab.network
    seen = []
    for step in range(round(lab.duration_s / FINE_STEP_S)):
        list(plane.step(step * FINE_STEP_S, idle=frozenset(network.links)))
        state = plane.desired
        down = state.admin_down | state.ospf_blocked
        arcs = (arc for arc in network.arcs if arc.link not in down)
        costs = {(arc.source, arc.target): state.costs.get(arc, arc.cost) for arc in arcs}
        if seen[-1:] != [costs]:
            seen.append(costs)
    return seen


@pytest.mark.parametrize(
    "topology", [{}, {"sdn": ["hub", "r0-2"], "managed": "all"}, {"sdn": "all"}], ids=str
)
def test_no_change_that_the_controller_makes_can_loop(topology):
    seen = topologies_over_time(load_lab(write_toggling_rings(2, 6, 3, 5, topology=topology)))
    assert len(seen) > 20
    assert not any(can_loop(*step) for step in itertools.pairwise(seen))


def test_without_cost_steps_the_same_changes_can_loop():
    file = write_toggling_rings(1, 6, 2, 3, strategy={"cost_steps": False})
    assert any(can_loop(*step) for step in itertools.pairwise(topologies_over_time(load_lab(file))))


@pytest.mark.parametrize("at_s", [4.1, 4.5, 4.8, 5.1, 5.4])
def test_a_new_controller_completes_the_change_in_which_the_old_one_died(at_s):
    event = {"at": at_s, "for": 1, "fail_controller": True}
    lab = load_lab(
        write_toggling_rings(1, 6, 2, 4, duration=16, events=[event]),
        ["traffic.profile=[{at: 0, level: 1}, {at: 4, level: 0.9}]"],
    )
    seen = topologies_over_time(lab)
    assert not any(can_loop(*step) for step in itertools.pairwise(seen))
    assert set(seen[-1].values()) == {10}
    assert set(seen[0]) - set(seen[-1]) == {("hub", "r0-1"), ("r0-1", "hub")}
    assert simulate(lab, "out")["packets"]["lost"] == 0


def test_a_link_draws_power_for_its_wake_time_before_it_carries_traffic():
    power = {"based_on": "hp-5412zl", "port_wake_time": "2s"}
    result = simulate(write_toggling_rings(1, 4, 2, 6, power=power), "out")
    woken = [row for row in rows(Path("out/links.csv")) if row["arc"] == "r0-2->r0-3"]
    assert min(float(row["time_s"]) for row in woken if row["state"] == "awake") == 6
    assert 8 <= min(float(row["time_s"]) for row in woken if float(row["load_bps"])) < 9
    assert result["packets"]["lost"] == 0


def test_members_that_take_time_to_wake_are_ordered_early_enough():
    lab = lab_from(
        topology={"links": [{"between": ["A", "B"], "members": 4}], "sdn": "none"},
        traffic={
            "demands": [{"from": "A", "to": "B", "rate": "30G"}],
            "profile": [{"at": 0, "level": 0.1}, {"at": 20, "level": 1}],
        },
        strategy={"name": "ospf", "bundles": "sleep"},
        power={"based_on": "hp-5412zl", "port_wake_time": "9s"},
        duration=25,
    )
    assert simulate(lab, "out")["packets"]["lost"] == 0
    assert states("out", 0, 8)["A->B#4"] == ["asleep"]
    assert states("out", 11)["A->B#4"] == ["awake"]


def test_when_the_only_awake_member_fails_the_lag_is_down_until_another_has_powered_on():
    lab = lab_from(
        topology={"links": [{"between": ["A", "B"], "members": 2}], "sdn": "none"},
        traffic={"demands": [{"from": "A", "to": "B", "rate": "1G"}]},
        strategy={"name": "ospf", "bundles": "sleep"},
        power={"based_on": "hp-5412zl", "port_wake_time": "3s"},
        events=[{"at": 1, "fail_link": ["A", "B"], "member": 1}],
        duration=8,
    )
    (event,) = simulate(lab, "out")["events"]
    assert event["recovered_s"] == pytest.approx(3 + lab.timers.hello_s, abs=0.2)


def test_routers_ride_out_a_failure_that_the_plan_survives():
    links = [{"between": list(ends), "cost": 10} for ends in itertools.combinations("ABCDE", 2)]
    strategy = {"name": "guarded", "survive": "link", "work_budget": 200}
    keys = {"topology": {"links": links, "sdn": "none"}, "traffic": {"load": "2%"}, "duration": 8}
    simulate(lab_from(**keys, strategy=strategy), "calm")
    awake = next(arc for arc, seen in states("calm").items() if seen == ["awake"])
    failure = {"at": 2, "fail_link": awake.split("->")}
    result = simulate(lab_from(**keys, strategy=strategy, events=[failure]), "out")
    assert result["events"][0]["recovered_s"] < 0.1
    assert min(int(row["links_asleep"]) for row in rows(Path("out/power.csv"))) > 0


def test_a_strategy_that_plans_from_loads_is_given_the_measured_ones():
    Path("mine.py").write_text("""
from wattlab import OspfView, Plan, Strategy

class Mine(Strategy):
    uses_sdn = False
    plans_from_loads = True

    def plan(self, situation):
        routes = OspfView(self.network).routes(situation.demands)
        with open("loads", "a") as file:
            print(situation.loads_bps[0], file=file)
        return Plan(routes)
""")
    # The spike is too small for an alarm, and no declared matrix has it.
    lab = lab_from(
        topology={"links": ring("ABC")},
        traffic={"demands": [{"from": "A", "to": "B", "rate": "1G"}]},
        strategy="mine.py",
        events=[{"at": 4, "spike": {"factor": 1.2}}],
        duration=12,
    )
    simulate(lab, "out")
    loads = [float(line) for line in Path("loads").read_text().split()]
    assert (loads[0], loads[-1]) == pytest.approx((1e9, 1.2e9))


@pytest.mark.parametrize("strategy", ["hypnos", "least-flow", "guarded"])
def test_ordinary_routers_save_power_over_a_day_and_lose_nothing(strategy):
    lab = lab_from(
        topology={"source": "sndlib/polska", "sdn": "none"},
        traffic={"load": "10%", "profile": [0.3, 1, 0.3]},
        strategy={"name": strategy} | ({"work_budget": 100} if strategy == "guarded" else {}),
        duration=36,
    )
    result = simulate(lab, "out")
    assert (result["packets"]["lost"], result["control"]["decisions"]["alarm"]) == (0, 0)
    assert result["power"]["saved"] > 0.01
    plans = [entry["plan"] for entry in events("out") if entry["kind"] == "plan"]
    assert all(json.loads(Path("out", name).read_text())["facts"]["loop_free"] for name in plans)


def test_a_strategy_that_has_no_node_to_act_on_says_so():
    (warning,) = lab_from(topology={"links": ring("ABC"), "sdn": "none"}).warnings
    assert "`senator` has no node to act on" in warning


def test_an_abrupt_shutdown_is_refused_for_managed_routers():
    with pytest.raises(InputError, match="cost_steps: false"):
        lab_from(topology={"links": ring("ABC")}, strategy={"name": "hypnos", "shutdown": "abrupt"})


def mesh_lab(nodes, rate, strategy, events, duration):
    pairs = list(itertools.combinations(nodes, 2))
    return lab_from(
        topology={"links": [{"between": list(ends), "cost": 10} for ends in pairs], "sdn": "none"},
        traffic={"demands": [{"from": a, "to": b, "rate": rate} for a, b in pairs]},
        strategy=strategy,
        events=events,
        duration=duration,
    )


def links_asleep(folder):
    return [int(row["links_asleep"]) for row in rows(Path(folder, "power.csv"))]


def test_a_full_link_wakes_the_others_for_as_long_as_a_small_spike_lasts():
    spike = {"at": 5, "for": 20, "spike": {"factor": 1.4}}
    result = simulate(mesh_lab("ABC", "3.9G", "least-flow", [spike], 40), "out")
    assert result["packets"]["lost"] == 0
    assert [count for count, _ in itertools.groupby(links_asleep("out"))] == [1, 0, 1]


def test_hypnos_does_not_decide_from_the_loads_of_a_network_with_a_failed_node():
    simulate(mesh_lab("ABC", "1G", "hypnos", [{"at": 5, "for": 10, "fail_node": "B"}], 30), "out")
    assert set(links_asleep("out")) == {0}


def test_hypnos_goes_on_sleeping_links_during_a_spike_that_fills_none():
    spike = {"at": 5, "spike": {"factor": 2.5}}
    simulate(mesh_lab("ABCDE", "100M", {"name": "hypnos", "budget": 100}, [spike], 20), "out")
    assert min(links_asleep("out")) > 0


def test_a_failed_routers_traffic_is_left_out_of_the_next_plan():
    strategy = {"name": "guarded", "survive": ["link", "node"], "work_budget": 100}
    result = simulate(mesh_lab("ABCDE", "1G", strategy, [{"at": 5, "fail_node": "B"}], 20), "out")
    assert not [entry for entry in events("out") if entry["kind"] == "fallback"]
    assert min(links_asleep("out")) > 0
    assert result["events"][0]["recovered_s"] < 0.1


def test_a_lab_of_routers_is_compared_with_the_strategies_for_routers_and_keeps_its_ecmp():
    lab_from(topology={"links": ring("ABCD")}, strategy="hypnos")
    labs = labs_to_compare("lab.yml", [], [])
    assert list(labs) == ["ospf", "hypnos", "least-flow", "guarded"]
    assert {(lab.network.max_paths, lab.network.sdn) for lab in labs.values()} == {
        (64, frozenset())
    }


def test_a_users_strategy_does_not_wait_for_the_dead_interval_at_managed_routers():
    lab = load_lab(write_toggling_rings(1, 4, 2, 4), ["strategy.shutdown="])
    assert simulate(lab, "out")["time_to_sleep_s"] < 1


@pytest.mark.parametrize(("late_s", "alarms"), [(3.3, 0), (7, 1)])
def test_a_woken_link_may_wait_for_one_retransmission_of_ospf(monkeypatch, late_s, alarms):
    lab = load_lab(write_toggling_rings(1, 6, 2, 10))
    plane = SimulatedControlPlane(Planner(lab), OfferedLoad(lab))
    list(plane.warm_up())
    woken, converged = plane.desired.admin_down, plane.routers.telemetry

    def with_a_late_adjacency():
        telemetry = converged()
        if now_s < 10 + late_s:
            return replace(telemetry, withdrawn=telemetry.withdrawn | woken)
        return telemetry

    monkeypatch.setattr(plane.routers, "telemetry", with_a_late_adjacency)
    kinds = []
    for step in range(round(lab.duration_s / FINE_STEP_S)):
        now_s = step * FINE_STEP_S
        kinds += [entry.kind for entry in plane.step(now_s, idle=frozenset(lab.network.links))]
    assert kinds.count("alarm") == alarms
