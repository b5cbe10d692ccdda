"""The verifier is shown plans that are made by hand, each wrong in one way."""

from dataclasses import replace

import pytest

from orchestrator.model.demand import Demand
from orchestrator.routing.verify import plan_violations
from tests.unit.inband_plans import ARCS, NETWORK, plan, route

DEMANDS = (Demand("a", "b", 10), Demand("a", "d", 10))


def violations_of(made, *failed, demands=DEMANDS):
    return list(plan_violations(NETWORK, demands, made, frozenset(ARCS[k].link for k in failed)))


def test_a_sound_plan_passes():
    assert violations_of(plan(arcs_asleep=frozenset([ARCS["bc"], ARCS["bX"]]))) == []


@pytest.mark.parametrize(
    ("wrong", "violation"),
    [
        (plan("ab"), "from a to b is not carried"),
        (plan("ab", route("ab", "data", 5)), "at another rate"),
        (plan("ab", route("ab", "data", 5), route("acb", "data", 5)), "is split"),
        (plan("", route("bc", "data")), "serves no demand"),
        (plan("ab", route("aXb", "data")), "passes through controller X"),
        (plan("cY", route("caXY")), "passes through controller X"),
        (plan("", route("aX", "data")), "starts or ends at a controller"),
        (plan("", route("bc")), "joins two switches"),
        (plan("", route("bc", "other")), "no known kind"),
        (plan("ab", route("acab", "data")), "has a loop"),
        (plan("ab", replace(route("ac", "data"), target="b")), "is not a path"),
        (plan("ab", replace(route("ab", "data"), arcs=())), "is not a path"),
        (plan("ab", replace(route("ab", "data"), tunnelled=(range(1),))), "uses a tunnel"),
        (plan("aX", route("aX", rate_bps=0)), "no positive rate"),
        (plan("aX", route("aX", rate_bps=95)), "would carry 105 bit/s with a capacity of 100"),
        (plan("dcY Ycd"), "switch d has 0 routes to a controller and 0 back"),
        (plan("Xa"), "switch a has 1 routes to a controller and 0 back"),
        (plan("", route("acY")), "switch a has 2 routes"),
        (plan("Xa", route("Yca")), "reports to X, but is answered by Y"),
        (plan("YX"), "controller Y has 0 routes to controller X"),
        (plan("", route("XacY")), "controller X has 2 routes"),
        (plan(arcs_asleep=frozenset([ARCS["ab"]])), "crosses a->b, which is down"),
        (plan(asleep=frozenset([ARCS["bc"].link])), "whole links"),
        (plan(facts={"delay_bound": 1.5}), "from b to X has over 1.5 times the delay"),
        (plan(facts={"switches_per_controller": 1}), "has 2 switches, and room for 1"),
        (plan(facts={"association": dict.fromkeys("abcd", "X")}), "stated association"),
    ],
)
def test_each_kind_of_wrong_plan_is_caught(wrong, violation):
    assert violation in "; ".join(violations_of(wrong))


def test_only_routes_that_a_failure_disconnects_may_be_missing():
    assert violations_of(plan("acd dcY Ycd"), "cd") == []
    assert "crosses c->d, which is down" in "; ".join(violations_of(plan(), "cd"))
    assert violations_of(plan("ab acd dcY Ycd"), "cd") == ["the demand from a to b is not carried"]
    assert len(violations_of(plan("cY Yc dcY Ycd"), "Yc")) == 2  # They can still reach X.
    assert len(violations_of(plan("XY YX"), "XY")) == 2
    assert violations_of(plan(arcs_asleep=frozenset([ARCS["bc"]])), "bc") == [
        "arc b->c has failed, but is listed as asleep"
    ]
