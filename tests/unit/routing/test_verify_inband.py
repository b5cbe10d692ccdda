"""The verifier is shown plans that are made by hand, each wrong in one way."""

from dataclasses import replace
from itertools import pairwise

import pytest

from orchestrator.control.plan_statistics import inband_statistics
from orchestrator.model.demand import Demand
from orchestrator.model.network import LinkSpec, Network, Node
from orchestrator.model.plan import Plan, Route
from orchestrator.routing.verify_inband import inband_violations

# Switches a, b and c are a triangle, and d hangs on c. X and Y are the controllers.
LINKS = ["ab", "bc", "ca", "cd", "Xa", "Xb", "Yc", "XY"]
NETWORK = Network(
    map(Node, "abcdXY"), [LinkSpec(a, b, 100, delay_s=0.001) for a, b in LINKS]
).with_controllers(["X", "Y"])
ARCS = {arc.source + arc.target: arc for arc in NETWORK.arcs}
DEMANDS = (Demand("a", "b", 10), Demand("a", "d", 10))


def route(nodes, kind="control", rate_bps=10):
    arcs = tuple(ARCS[a + b] for a, b in pairwise(nodes))
    return Route(nodes[0], nodes[-1], rate_bps, arcs, kind=kind)


def plan(without="", *added, **fields):
    control = ["aX", "Xa", "baX", "Xb", "cY", "Yc", "dcY", "Ycd", "XY", "YX"]
    routes = {n: route(n) for n in control} | {n: route(n, "data") for n in ("ab", "acd")}
    kept = [each for nodes, each in routes.items() if nodes not in without.split()]
    return Plan((*kept, *added), **fields)


def flaws_of(made, *failed, demands=DEMANDS):
    return list(inband_violations(NETWORK, demands, made, frozenset(ARCS[k].link for k in failed)))


def test_a_sound_plan_passes():
    assert flaws_of(plan(arcs_asleep=frozenset([ARCS["bc"], ARCS["bX"]]))) == []


@pytest.mark.parametrize(
    ("wrong", "flaw"),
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
        (plan("aX", route("aX", rate_bps=95)), "over its capacity"),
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
def test_each_kind_of_wrong_plan_is_caught(wrong, flaw):
    assert flaw in "; ".join(flaws_of(wrong))


def test_a_failure_excuses_what_it_cuts_off_and_nothing_else():
    assert flaws_of(plan("acd dcY Ycd"), "cd") == []
    assert "crosses c->d, which is down" in "; ".join(flaws_of(plan(), "cd"))
    assert flaws_of(plan("ab acd dcY Ycd"), "cd") == ["the demand from a to b is not carried"]
    assert len(flaws_of(plan("cY Yc dcY Ycd"), "Yc")) == 2  # They can still reach X.
    assert len(flaws_of(plan("XY YX"), "XY")) == 2
    assert flaws_of(plan(arcs_asleep=frozenset([ARCS["bc"]])), "bc") == [
        "arc b->c has failed, but is listed as asleep"
    ]


def test_the_figures_of_a_known_plan():
    asleep = frozenset(ARCS[ends] for ends in ("bc", "cb", "bX", "ca"))
    figures = inband_statistics(NETWORK, plan(arcs_asleep=asleep))
    assert figures["share_asleep"] == 4 / 16
    assert figures["control_over_length_hops"] == {"mean": 0.1, "p50": 0, "p95": 1, "max": 1}
    assert figures["data_latency_s"]["max"] == 0.002
    assert figures["utilisation"]["max"] == 0.2
    assert figures["rules_per_switch"] == {"a": 5, "b": 3, "c": 5, "d": 3}
    assert figures["controller_connectivity"] == {"X": 1, "Y": 1}
    assert figures["largest_eigenvalue"] < figures["largest_eigenvalue_all_awake"]
