"""Helpers that plan with `guarded`, and list every routing for a brute-force check."""

import itertools

import networkx as nx
from hypothesis import strategies as st

from orchestrator.control.verified_plans import verified_plan
from orchestrator.model.plan import Plan, Route, arc_loads
from orchestrator.power import network_watts
from orchestrator.routing.verify import plan_violations
from orchestrator.strategies import Situation, strategy_for

# Never reached where it is used: those networks are so small that the proof ends the search.
AMPLE_TIME = "10min"
RING = [["A", "B"], ["B", "C"], ["C", "D"], ["D", "E"], ["E", "A"]]
limit_keys = st.fixed_dictionaries(
    {
        "max_utilisation": st.sampled_from([None, "90%", "60%"]),
        "max_stretch": st.sampled_from([None, None, 1, 1.5, 3]),
        "max_rules": st.sampled_from([None, None, 3, 25]),
        "survive": st.sampled_from([None, "link"]),
    }
)


def guarded(time_limit=AMPLE_TIME, **options):
    return {"name": "guarded", "time_limit": time_limit, **options}


def planned(lab, **situation):
    return verified_plan(lab, strategy_for(lab), Situation(lab.schedule.peak, **situation))


def watts_of(lab, plan):
    loads = arc_loads(lab.network, plan.routes)
    return network_watts(lab.power, lab.network, plan.resting(lab.network), loads)


def graph_of(network, without=()):
    graph = nx.MultiGraph()
    graph.add_nodes_from(network.names)
    graph.add_edges_from((k.a, k.b, k) for k in network.links if k not in without)
    return graph


def routings(lab, down):
    """Every way to give each demand a simple path that the verifier accepts."""
    network, graph = lab.network, graph_of(lab.network, down)
    choices = [
        [
            Route(*demand.pair, demand.rate_bps, arcs)
            for path in nx.all_simple_edge_paths(graph, *demand.pair)
            for arcs in [tuple(network.arcs_of(link)[link.a != a] for a, _, link in path)]
        ]
        for demand in lab.schedule.peak
    ]
    for routes in itertools.product(*choices):
        if not any(plan_violations(network, lab.schedule.peak, Plan(routes), down)):
            yield routes
