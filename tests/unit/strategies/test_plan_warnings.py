"""A plan says when its strategy gave up a limit, and only then."""

import pytest

from orchestrator.control.plan_json import plan_for_peak
from orchestrator.control.verified_plans import verified_plan
from orchestrator.strategies import Situation, strategy_for
from tests.unit.labs import TRIANGLE, lab_with_one_demand

STAR = [["X", "A"], ["X", "B"], ["X", "C"], ["A", "B"], ["B", "C"]]


def warning_of(lab):
    return plan_for_peak(lab)[1]["facts"].get("warning")


@pytest.mark.parametrize("name", ["senator", "senator-exact"])
def test_senator_says_when_it_fills_an_arc_past_max_utilisation(name):
    strategy = {"name": name, "max_utilisation": "50%"}
    assert warning_of(lab_with_one_demand(strategy, "5G")) is None
    assert (
        warning_of(lab_with_one_demand(strategy, "6G")).count("gives up `max_utilisation: 50%`")
        == 1
    )


def test_guarded_names_the_bridges_that_it_cannot_protect():
    strategy = {"name": "guarded", "survive": "link"}
    assert warning_of(lab_with_one_demand(strategy, "1G")) is None
    with_stub = lab_with_one_demand(strategy, "1G", [*TRIANGLE, ["C", "D"]])
    assert "gives up `survive: link` for C--D," in warning_of(with_stub)


@pytest.mark.parametrize(
    ("key", "kept", "given_up"),
    [("controller_connectivity", 3, 4), ("max_eigenvalue_loss", "50%", "1%")],
)
def test_desra_says_which_resilience_bound_it_misses(key, kept, given_up):
    def warning(value):
        return warning_of(
            lab_with_one_demand({"name": "desra", key: value}, "1G", STAR, controllers=["X"])
        )

    assert warning(kept) is None
    assert f"gives up `{key}: {given_up}`" in warning(given_up)


@pytest.mark.parametrize("strategy", ["spr", {"name": "guarded", "time_limit": "50ms"}])
def test_a_plan_warns_if_a_failure_gives_a_controller_too_many_switches(strategy):
    lab = lab_with_one_demand(
        strategy, "1G", [["X", "A"], ["A", "B"], ["B", "Y"]], controllers=["X", "Y"]
    )
    assert warning_of(lab) is None
    failed = frozenset(lab.network.links_between("B", "Y"))
    plan = verified_plan(lab, strategy_for(lab), Situation(lab.schedule.peak, failed))
    assert "gives up `switches_per_controller: 1`" in plan.facts["warning"]
