"""A plan says when its strategy gave up a limit, and only then."""

import pytest

from orchestrator.control.plan_json import plan_for_peak
from orchestrator.control.planner import Planner, verified_plan
from orchestrator.strategies import Situation, strategy_for
from tests.support import lab_from, wattlab

TRIANGLE = [["A", "B"], ["B", "C"], ["C", "A"]]
STAR = [["X", "A"], ["X", "B"], ["X", "C"], ["A", "B"], ["B", "C"]]


def one_demand(strategy, rate, links=TRIANGLE, **topology):
    return lab_from(
        topology={"links": links, "capacity": "10G", **topology},
        traffic={"demands": [{"from": "A", "to": "B", "rate": rate}]},
        strategy=strategy,
    )


def warning_of(lab):
    return plan_for_peak(lab)[1]["facts"].get("warning")


@pytest.mark.parametrize("name", ["senator", "senator-exact"])
def test_senator_says_when_it_fills_an_arc_past_max_utilisation(name):
    strategy = {"name": name, "max_utilisation": "50%"}
    assert warning_of(one_demand(strategy, "5G")) is None
    assert warning_of(one_demand(strategy, "6G")).count("gives up `max_utilisation: 50%`") == 1


def test_plan_prints_the_warning():
    one_demand("senator", "9.5G")
    last_line = wattlab("plan", "lab.yml").stdout.splitlines()[-1]
    assert last_line.startswith("Warning")
    assert "`max_utilisation: 90%`" in last_line


def test_the_warning_reaches_a_live_controller_with_the_prepared_plan():
    lab = one_demand("senator", "9.5G")
    assert (
        "max_utilisation"
        in Planner(lab, Planner(lab).export_precomputed()).first_plan.facts["warning"]
    )


def test_guarded_names_the_bridges_that_it_cannot_protect():
    strategy = {"name": "guarded", "survive": "link"}
    assert warning_of(one_demand(strategy, "1G")) is None
    with_stub = one_demand(strategy, "1G", [*TRIANGLE, ["C", "D"]])
    assert "gives up `survive: link` for C--D," in warning_of(with_stub)


def test_a_fallback_to_all_links_warns():
    lab = one_demand({"name": "guarded", "max_stretch": 1.5}, "1G")
    failed = frozenset(lab.network.links_between("A", "B"))
    plan = Planner(lab).plan(Situation(lab.schedule.peak, failed))
    assert "its limits were not enforced" in plan.facts["warning"]


@pytest.mark.parametrize(
    ("key", "kept", "given_up"),
    [("controller_connectivity", 3, 4), ("max_eigenvalue_loss", "50%", "1%")],
)
def test_desra_says_which_resilience_bound_it_misses(key, kept, given_up):
    def warning(value):
        return warning_of(one_demand({"name": "desra", key: value}, "1G", STAR, controllers=["X"]))

    assert warning(kept) is None
    assert f"gives up `{key}: {given_up}`" in warning(given_up)


@pytest.mark.parametrize("strategy", ["spr", {"name": "guarded", "time_limit": "50ms"}])
def test_a_controller_that_takes_more_than_its_share_after_a_failure_is_told_of(strategy):
    lab = one_demand(strategy, "1G", [["X", "A"], ["A", "B"], ["B", "Y"]], controllers=["X", "Y"])
    assert warning_of(lab) is None
    failed = frozenset(lab.network.links_between("B", "Y"))
    plan = verified_plan(lab, strategy_for(lab), Situation(lab.schedule.peak, failed))
    assert "gives up `switches_per_controller: 1`" in plan.facts["warning"]
