"""OSPF's shortest paths, and the verifier of hybrid plans."""

from dataclasses import replace

import networkx as nx
from hypothesis import given
from hypothesis import strategies as st

from orchestrator.model.plan import Plan
from orchestrator.routing.shortest_paths import OspfView
from orchestrator.routing.verify import plan_violations
from tests.support import lab_from
from tests.unit.generators import lab_keys
from tests.unit.labs import cost_graph, peak_plan


@given(lab_keys())
def test_ospf_paths_are_shortest(keys):
    network = lab_from(**keys).network
    view = OspfView(network)
    for source, distances in nx.all_pairs_dijkstra_path_length(cost_graph(network)):
        for target, distance in distances.items():
            assert sum(arc.link.cost for arc in view.path(source, target)) == distance


@given(lab_keys(), st.randoms())
def test_incremental_spf_after_link_failures_equals_a_full_spf(keys, rng):
    network = lab_from(**keys).network
    view = OspfView(network)
    for link in rng.sample(network.links, len(network.links)):
        view = view.less(link)
        for target in rng.sample(network.names, 2):
            assert view.tree(target) == OspfView(network, view.without).tree(target)


def test_the_hybrid_verifier_reports_each_kind_of_violation(hybrid_triangle):
    network, demands, plan = (
        hybrid_triangle.network,
        hybrid_triangle.schedule.peak,
        peak_plan(hybrid_triangle),
    )
    direct = OspfView(network).routes(demands)
    heavy = tuple(replace(route, rate_bps=20e9) for route in direct)
    for wrong, words in [
        (Plan(direct, plan.asleep), "crosses R--S, which is down"),
        (Plan(plan.routes), "leaves router R by another link than OSPF would"),
        (Plan(direct[1:]), "from R to S is not carried"),
        (Plan(heavy), "would carry 20 Gbit/s"),
        (replace(plan, tunnel_routes=plan.routes), "before OSPF reconverges"),
    ]:
        assert words in "\n".join(plan_violations(network, demands, wrong))
