"""The figures of a plan's document, on networks small enough to work them out by hand."""

import pytest

from orchestrator.cli.plan import inband_lines
from orchestrator.control.plan_json import plan_for_peak
from orchestrator.control.plan_statistics import inband_statistics
from orchestrator.model.demand import Demand
from orchestrator.strategies import Situation, strategy_for
from tests.support import lab_from
from tests.unit.inband_plans import ARCS, NETWORK, plan

LINE = [["X", "A"], ["A", "B"], ["B", "C"]]


def demands(*pairs, rate="1G"):
    return {"demands": [{"from": a, "to": b, "rate": rate} for a, b in pairs]}


def test_a_demand_that_is_spread_over_a_bundle_counts_once():
    links = [
        {"between": ["A", "B"], "members": 4, "delay": "10ms"},
        {"between": ["B", "C"], "delay": "1ms"},
    ]
    lab = lab_from(
        topology={"links": links}, traffic=demands("AB", "BC", "CB"), strategy="equitable"
    )
    document = plan_for_peak(lab)[1]
    assert len(document["routes"]) == 6
    assert (document["delay_s"]["p50"], document["delay_s"]["max"]) == pytest.approx((1e-3, 1e-2))


def test_the_in_band_figures_of_a_line():
    links = [{"between": ends, "capacity": "10G", "delay": "2ms"} for ends in LINE]
    lab = lab_from(
        topology={"links": links, "controllers": ["X"]},
        traffic=demands("AC"),
        strategy={"name": "spr", "control_rate": "100M"},
    )
    figures = plan_for_peak(lab)[1]["in_band"]
    assert (figures["switches_served"], figures["arcs_asleep"]) == ({"X": 3}, 0)
    assert figures["rules_per_switch"] == {"A": 7, "B": 5, "C": 3}
    assert figures["data_latency_s"]["max"] == pytest.approx(4e-3)
    assert figures["utilisation"]["max"] == pytest.approx(0.12)
    assert figures["utilisation"]["mean"] == pytest.approx((2 * 1 + 12 * 0.1) / 60)
    assert figures["largest_eigenvalue"] == pytest.approx(2 + 2**0.5)


@pytest.mark.parametrize(("name", "counts_arcs"), [("inband-exact", True), ("guarded", False)])
def test_proved_optimal_is_printed_only_if_the_strategy_minimises_arcs(name, counts_arcs):
    topology = {"links": LINE, "controllers": ["X"]}
    plan, document = plan_for_peak(lab_from(topology=topology, strategy=name))
    assert plan.facts["optimal"]
    line = dict(inband_lines(document["in_band"], plan.facts))["Arcs asleep"]
    assert ("proved optimal" in line) == counts_arcs


def test_an_online_plan_has_no_facts_left_from_the_one_before():
    topology = {"links": [*LINE, ["C", "A"], ["X", "C"]], "controllers": ["X"]}
    lab = lab_from(topology=topology, strategy="desra")
    strategy, first = strategy_for(lab), (Demand("A", "B", 1e9),)
    before = strategy.plan(Situation(first))
    assert "arcs_pruned" in before.facts

    def no_room(routing, demands):
        raise routing.no_capacity_error(demands[0])

    strategy.route = no_room
    after = strategy.plan(Situation((*first, Demand("B", "C", 1e9)), in_force=before))
    assert after.facts["spread"]
    assert "arcs_pruned" not in after.facts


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
