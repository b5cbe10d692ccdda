"""`bound_watts`, under any power profile and packet size."""

import itertools
from unittest.mock import patch

import networkx as nx
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from orchestrator.control.plan_json import plan_document, plan_for_peak
from orchestrator.model.plan import Plan
from orchestrator.strategies.solvers.bounds import ObjectiveBounds
from tests.support import lab_from
from tests.unit.strategies.planning import graph_of, routings

KITE = [["A", "B"], ["B", "C"], ["C", "D"], ["D", "A"], ["A", "C"]]
DEMANDS = [{"from": "B", "to": "D", "rate": "6G"}, {"from": "C", "to": "B", "rate": "2G"}]
WATTS = "router_asleep_w router_awake_w port_asleep_w port_idle_w port_full_w node_w"
FALLING = {"name": "falling", "port_idle_w": 30, "port_full_w": 5}

profiles = st.sampled_from(["cisco-8201-32fh", "eee", "emma"]) | st.fixed_dictionaries(
    {
        "name": st.just("drawn"),
        **dict.fromkeys(WATTS.split(), st.sampled_from([0, 1, 30, 150])),
        "pj_per_bit": st.sampled_from([0, 600]),
        "nj_per_packet": st.sampled_from([0, 60, 5000]),
        "nodes_sleep": st.booleans(),
        "eee": st.sampled_from([None, None, {"idle_share": "10%"}]),
    }
)
sizes = st.sampled_from([64, 1514]) | st.integers(64, 1514)


def kite(strategy, power, packet_bytes, **topology):
    return lab_from(
        topology={"links": KITE, "capacity": "10G", **topology},
        traffic={"demands": DEMANDS},
        power=power,
        emulation={"packet_bytes": packet_bytes},
        strategy=strategy,
    )


def planned(lab):
    """The plan's document, and the bound as it was proved, before it is held to the plan's."""
    with patch.object(
        ObjectiveBounds,
        "with_bound_facts",
        autospec=True,
        side_effect=ObjectiveBounds.with_bound_facts,
    ) as spy:
        document = plan_for_peak(lab)[1]
    facts, watts = document["facts"], document["power"]["watts"]
    assert facts["bound_watts"] <= watts
    assert facts["gap"] == pytest.approx(1 - facts["bound_watts"] / watts if watts else 0)
    return document, spy.call_args.args[0].bound_w


def least_watts(lab):
    network = lab.network
    sleepers = [link for link in network.links if network.can_sleep(link)]
    return min(
        plan_document(lab, lab.schedule.peak, Plan(routes, asleep))["power"]["watts"]
        for count in range(3)
        for asleep in map(frozenset, itertools.combinations(sleepers, count))
        if nx.is_connected(graph_of(network, asleep))
        for routes in routings(lab, asleep)
    )


@settings(max_examples=30)
@given(profiles, sizes, st.sampled_from(["all", ["A", "C"], ["B"]]))
@example("cisco-8201-32fh", 1514, "all")
@example(FALLING, 1000, "all")
def test_no_plan_draws_less_than_guardeds_bound(power, packet_bytes, sdn):
    lab = kite({"name": "guarded", "time_limit": "10min"}, power, packet_bytes, sdn=sdn)
    (document, proved_w), least_w = planned(lab), least_watts(lab)
    assert proved_w <= least_w + 1e-6 * (1 + least_w)
    if document["facts"]["optimal"]:
        assert document["power"]["watts"] == pytest.approx(least_w, rel=1e-4)


@settings(max_examples=12)
@given(profiles, sizes, st.booleans())
@example("cisco-8201-32fh", 1514, True)
@example(FALLING, 1000, False)
def test_the_bound_holds_in_band_and_for_senator_exact(power, packet_bytes, in_band):
    strategy = {"name": "guarded" if in_band else "senator-exact", "time_limit": "50ms"}
    roles = {"controllers": ["A"]} if in_band else {"sdn": ["A", "C"]}
    document, proved_w = planned(kite(strategy, power, packet_bytes, **roles))
    assert proved_w <= document["power"]["watts"] * (1 + 1e-6) + 1e-6


@pytest.mark.parametrize("packet_bytes", [64, 1514])
def test_a_linear_profile_is_proved_optimal_at_any_packet_size(packet_bytes):
    strategy = {"name": "guarded", "time_limit": "10min"}
    document, _ = planned(kite(strategy, "cisco-ncs-55a1-24h", packet_bytes, sdn="all"))
    assert document["facts"]["bound_watts"] == pytest.approx(document["power"]["watts"], rel=1e-4)
