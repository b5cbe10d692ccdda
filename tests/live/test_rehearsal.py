"""FRR routers take the very commands that `wattlab advise` printed, in that order."""

import ast
import re

import pytest

from orchestrator import advise
from tests.unit.advice.support import printed_commands, small_lab


@pytest.mark.slow
def test_the_routers_take_the_printed_commands_and_lose_packets_only_to_the_failure(
    netns_lab, tmp_path
):
    folder = tmp_path / "advice"
    advice = advise(small_lab(), folder)
    # The steps take a few seconds of this run, and each waits for the one before.
    result = netns_lab.run(folder / "rehearsal.yml", "expect.time_to_recover=null")

    assert result["verdict"] == "pass"
    assert result["runbook"]["steps_left"] == result["runbook"]["lost_outside_events"] == 0
    assert result["links_asleep_max"] == 1
    assert advice["rehearsal"]["failure"] in result["events"][0]["event"]

    (log,) = netns_lab.out.glob("logs/**/controller.log")
    requests = re.findall(r" (\w): (\{'ospf'.*)", log.read_text())
    sent = [(router, ast.literal_eval(text)) for router, text in requests]
    sent = [(router, request["ospf"] + request.get("vtysh", [])) for router, request in sent]
    steps = printed_commands(folder, advice)
    assert len(steps) == result["runbook"]["steps"] > 0
    for step in steps:
        # The two ends of a link take a step together.
        assert dict(sent[: len(step)]) == step
        del sent[: len(step)]
    assert not sent
