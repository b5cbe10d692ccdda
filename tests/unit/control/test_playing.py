from concurrent.futures import Future
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest

from orchestrator.control.loop import ControlLoop
from orchestrator.control.planner import Planner
from orchestrator.control.telemetry import TableMiss, Telemetry
from orchestrator.experiment import simulate
from orchestrator.labfile import load_lab
from orchestrator.model.playback import LoadHold, looped
from orchestrator.model.state import FlowId
from orchestrator.strategies import Situation
from tests.support import rows

ROUTERS = ["topology.sdn=none", "topology.managed=all"]
LABS = {
    "switches": ("five-nodes", []),
    "routers": ("five-nodes", [*ROUTERS, "strategy=least-flow"]),
    "measured loads": ("five-nodes", [*ROUTERS, "strategy={name: hypnos, epoch: 2s}"]),
    "members": ("backbone", ["strategy={name: ospf, bundles: sleep}", "traffic.profile=[30%]"]),
    "in-band": ("abilene-inband", ["traffic.ramp=1s"]),
    "flows": ("emma-backhaul", []),
}


@pytest.mark.parametrize("kind", LABS)
def test_everything_is_awake_while_the_strategy_is_off(kind, monkeypatch):
    step = ControlLoop.step

    def step_with_switch(loop, now_s, telemetry):
        loop.set_strategy(is_on=not 8 <= now_s < 13)
        return step(loop, now_s, telemetry)

    monkeypatch.setattr(ControlLoop, "step", step_with_switch)
    # The simulator skips the steps of a loop that is steady.
    is_steady = ControlLoop.is_steady
    monkeypatch.setattr(
        ControlLoop, "is_steady", lambda loop, t: not 0 <= t < 13.5 and is_steady(loop, t)
    )
    name, overrides = LABS[kind]
    result = simulate(load_lab(name, [*overrides, "duration=28s", "events=[]"]), Path("out"))
    asleep = {float(row["time_s"]): int(row["arcs_asleep"]) for row in rows("out/power.csv")}
    assert asleep[7.5] > 0 == asleep[12.5] < asleep[27.5]
    assert result["packets"]["lost"] == 0


def test_links_wake_for_a_higher_load_if_its_plan_is_slow_to_come():
    lab = looped(load_lab("five-nodes", ["traffic.profile=[50%]"]))
    slow_plan = Future()
    planner = Planner(lab, worker=SimpleNamespace(submit=lambda *_: slow_plan))
    asleep = planner.first_plan.asleep
    loop = ControlLoop(planner, asleep)
    down = Telemetry(oper_down=asleep, withdrawn=asleep)
    assert loop.step(0.0, down).admin_down == asleep != frozenset()
    lab.schedule.set_holds([LoadHold(10 + planner.lead_s, 1.1)])
    assert [loop.step(t, down).admin_down for t in (10.1, 10.3, 10.6)] == [asleep, asleep, set()]
    assert not loop.step(11.0, Telemetry()).ospf_blocked
    slow_plan.set_result(planner.compute_plan(Situation(planner.planning_schedule.at(12))))
    assert loop.step(12.0, Telemetry()).ospf_blocked == slow_plan.result().asleep != frozenset()


def test_a_flow_that_was_refused_may_try_again_in_the_next_round():
    lab = looped(load_lab("emma-backhaul"))
    loop = ControlLoop(Planner(lab))
    arrival = lab.shape.arrivals[0]
    flow = FlowId(*arrival.demand.pair, arrival.number)
    misses = (TableMiss(flow.source, flow),)
    cut_off = Telemetry(oper_down=frozenset(lab.network.links), table_misses=misses)
    assert loop.step(1.0, cut_off).refused == {flow}
    loop.step(2.0, replace(cut_off, table_misses=(), ended_flows=(flow,)))
    loop.step(3.0, Telemetry())
    assert loop.step(4.0, Telemetry(table_misses=misses)).refused == {flow}
    loop.step(5.0, Telemetry(ended_flows=(flow,)))
    loop.step(91.0, Telemetry(table_misses=misses))
    assert flow in loop.step(92.0, Telemetry()).flows
