from dataclasses import replace

import pytest

from orchestrator.model.demand import Demand
from orchestrator.model.network import LinkSpec, Network, Node
from orchestrator.model.plan import Plan, Route
from orchestrator.routing.limits import Limits, limit_violations

SURVIVES = Limits(survives_link=True)
DEMANDS = (Demand("A", "C", 6.0),)


def network_of(*links, narrow=()):
    names = sorted({name for ends in links for name in ends})
    specs = [LinkSpec(*ends, 5.0 if ends in narrow else 10.0, weight=1) for ends in links]
    return Network(map(Node, names), specs).with_sdn(names)


def route(network, nodes, rate_bps=6.0, kind="data"):
    arcs = {arc.source + arc.target: arc for arc in network.arcs}
    path = tuple(arcs[nodes[i : i + 2]] for i in range(len(nodes) - 1))
    return Route(nodes[0], nodes[-1], rate_bps, path, kind=kind)


def violations_of(network, plan, limits, failed=(), demands=DEMANDS):
    return "\n".join(limit_violations(network, demands, plan, frozenset(failed), limits))


def protected(network):
    ab, bc = network.links[:2]
    backups = {ab: (route(network, "AC"),), bc: (route(network, "ABAC"),)}
    return Plan((route(network, "ABC"),), backups=backups)


@pytest.fixture
def triangle():
    return network_of("AB", "BC", "AC", "CD")


@pytest.mark.parametrize(
    ("kept", "broken", "words"),
    [
        (Limits(0.6), Limits(0.59), "60% full"),
        (Limits(max_stretch=2.1), Limits(max_stretch=1.9), "from A to C has a stretch of"),
        (Limits(max_rules=1), Limits(max_rules=0), "switch B would hold 1 rules"),
    ],
)
def test_each_limit_is_checked(triangle, kept, broken, words):
    assert violations_of(triangle, protected(triangle), kept) == ""
    assert words in violations_of(triangle, protected(triangle), broken)


def test_legacy_routers_hold_no_rules(triangle):
    assert violations_of(triangle.with_sdn(()), protected(triangle), Limits(max_rules=0)) == ""


def test_backups_that_turn_back_are_accepted_and_a_bridge_needs_none(triangle):
    assert violations_of(triangle, protected(triangle), SURVIVES) == ""


def test_a_backup_that_is_missing_or_cannot_work_is_found(triangle):
    plan, narrow = protected(triangle), network_of("AB", "BC", "AC", "CD", narrow=["AC"])
    for network, wrong, words in [
        (triangle, replace(plan, backups={}), "if A--B fails, the route from A to C crosses A--B"),
        (triangle, replace(plan, asleep=frozenset({triangle.links[2]})), "crosses A--C"),
        (narrow, protected(narrow), "if B--C fails, arc A->C would carry"),
        (triangle.with_sdn("BC"), plan, "leaves router A by another link"),
    ]:
        assert words in violations_of(network, wrong, SURVIVES)


def test_a_link_that_a_failure_has_made_a_bridge_needs_no_backup(triangle):
    plan = Plan((route(triangle, "ABC"),))
    assert violations_of(triangle, plan, SURVIVES, failed=[triangle.links[2]]) == ""


def test_control_routes_need_backups_and_no_backup_crosses_a_controller():
    network = network_of("AB", "XA", "XB").with_controllers("X")
    _, xa, xb = network.links
    demands = (Demand("A", "B", 6.0),)

    def control(*paths):
        return tuple(route(network, nodes, 1.0, "control") for nodes in paths)

    backups = {xa: control("ABX", "XBA"), xb: control("BAX", "XAB")}
    plan = Plan((route(network, "AB"), *control("AX", "XA", "BX", "XB")), backups=backups)
    assert violations_of(network, plan, SURVIVES, demands=demands) == ""
    bare = replace(plan, backups={xa: backups[xa]})
    assert "if X--B fails, the control route" in violations_of(
        network, bare, SURVIVES, demands=demands
    )


def test_in_band_stretch_is_measured_against_paths_that_avoid_the_controller():
    network = network_of("AB", "BD", "DC", "XA", "XC").with_controllers("X")
    assert violations_of(network, Plan((route(network, "ABDC"),)), Limits(max_stretch=1)) == ""
