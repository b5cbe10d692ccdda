"""However a run ends, nothing of the lab remains and what was measured is kept."""

import os
import signal

from tests.live.support import until
from tests.support import rows, wattlab


def press_ctrl_c(lab):
    os.killpg(lab.process.pid, signal.SIGINT)


def test_ctrl_c_in_mid_run(lab):
    lab.start("five-nodes", "duration=60s")
    lab.reach(1)
    press_ctrl_c(lab)
    result = lab.finish(status=130)
    assert result["verdict"] == "interrupted"
    assert result["packets"]["received"] == result["packets"]["sent"] > 0
    assert rows(lab.out / "flows.csv")


def test_ctrl_c_while_deploying(lab):
    lab.start("atlanta-senator")
    until(lambda: "Deploying" in lab.log.read_text(), 600)
    press_ctrl_c(lab)
    assert lab.finish(status=130)["packets"]["sent"] == 0


def test_down_interrupts_a_run(lab):
    lab.start("five-nodes", "duration=60s")
    lab.reach(0)
    wattlab("down", lab.name)
    assert lab.finish(status=130)["packets"]["sent"] > 0
