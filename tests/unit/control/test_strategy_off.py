from pathlib import Path

import pytest

from orchestrator.control.loop import ControlLoop
from orchestrator.experiment import simulate
from orchestrator.labfile import load_lab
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
        loop.set_strategy(is_on=not 14 <= now_s < 22)
        return step(loop, now_s, telemetry)

    monkeypatch.setattr(ControlLoop, "step", step_with_switch)
    # The simulator would skip the steps of a loop that is steady.
    monkeypatch.setattr(ControlLoop, "is_steady", lambda _, now_s: now_s < 0)
    name, overrides = LABS[kind]
    result = simulate(load_lab(name, [*overrides, "duration=38s", "events=[]"]), Path("out"))
    asleep = {float(row["time_s"]): int(row["arcs_asleep"]) for row in rows("out/power.csv")}
    assert asleep[13.5] > 0 == asleep[21.5] < asleep[37.5]
    assert result["packets"]["lost"] == 0
