"""ECMP forwarding, against an implementation that is built on NetworkX and exact fractions."""

from collections import Counter
from fractions import Fraction

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

import wattlab
from orchestrator.model.demand import Demand
from orchestrator.model.network import LinkSpec, Network, Node
from orchestrator.routing.ecmp_paths import weighted_paths
from orchestrator.routing.forwarding import Forwarding
from orchestrator.routing.shortest_paths import OspfView
from tests.support import sample


@st.composite
def networks(draw):
    """Small costs give many ties. Links may be parallel, and the network may be disconnected."""
    names = [f"n{number}" for number in range(draw(st.integers(2, 8)))]
    ends = st.lists(st.sampled_from(names), min_size=2, max_size=2, unique=True)
    cost = st.integers(1, 3)
    links = [
        LinkSpec(a, b, 1e9, weight=draw(cost), reverse_weight=draw(cost))
        for a, b in draw(st.lists(ends, min_size=1, max_size=20))
    ]
    return Network(map(Node, names), links, draw(st.sampled_from([1, 2, 64])))


def all_pairs(network):
    pairs = [(a, b) for a in network.names for b in network.names if a != b]
    return tuple(Demand(a, b, rate) for rate, (a, b) in enumerate(pairs, start=1))


def reference_loads(network, demands, down=()):
    """Follow every path of every demand."""
    graph = nx.MultiDiGraph()
    graph.add_nodes_from(network.names)
    for link in set(network.links) - set(down):
        graph.add_edge(link.a, link.b, 2 * link.index, cost=link.weight)
        graph.add_edge(link.b, link.a, 2 * link.index + 1, cost=link.reverse_weight or link.weight)
    loads = Counter()

    def forward(node, rate, distances):
        next_hops = sorted(
            (arc, neighbour)
            for _, neighbour, arc, cost in graph.out_edges(node, keys=True, data="cost")
            if neighbour in distances and cost + distances[neighbour] == distances[node]
        )[: network.max_paths]
        for arc, neighbour in next_hops:
            loads[arc] += rate / len(next_hops)
            forward(neighbour, rate / len(next_hops), distances)

    for demand in demands:
        distances = nx.shortest_path_length(graph, target=demand.target, weight="cost")
        if demand.source in distances:
            forward(demand.source, Fraction(demand.rate_bps), distances)
    return pytest.approx([float(loads[arc.index]) for arc in network.arcs], abs=1e-9)


@given(networks(), st.data())
def test_loads_and_routes_are_those_of_the_reference(network, data):
    down = data.draw(st.frozensets(st.sampled_from(network.links), max_size=2))
    demands = all_pairs(network)
    expected = reference_loads(network, demands, down)
    forwarding = Forwarding(network, down)
    assert forwarding.loads(forwarding.rate_matrix(demands)).tolist() == expected
    view = OspfView(network)
    view.routes(demands)
    for link in down:
        view = view.less(link)
    assert wattlab.arc_loads(network, view.routes(demands)) == expected
    assert view.loads(demands) == expected


@given(networks(), st.data())
def test_loads_after_failures_are_those_of_routing_anew(network, data):
    links = st.sampled_from(network.links)
    down = data.draw(st.frozensets(links, max_size=1))
    failures = [[link] for link in network.links]
    failures += data.draw(st.lists(st.lists(links, max_size=4), max_size=3))
    demands = all_pairs(network)
    forwarding = Forwarding(network, down)
    rows = forwarding.loads_after_failures(forwarding.rate_matrix(demands), failures)
    for failed, row in zip(failures, rows, strict=True):
        assert row.tolist() == reference_loads(network, demands, [*down, *failed])


def grid(side):
    edges = nx.grid_2d_graph(side, side).edges
    links = [LinkSpec(str(a), str(b), 1e9, 1, delay_s=(7 * a[0] + b[1]) % 5) for a, b in edges]
    return Network((Node(str(node)) for node in nx.grid_2d_graph(side, side)), links, 64)


@pytest.mark.parametrize(("side", "is_listed_in_full"), [(4, True), (7, False)])
def test_weighted_paths_give_each_arc_its_share_and_include_the_slowest(side, is_listed_in_full):
    network = grid(side)
    source, target = network.names[0], network.names[-1]
    view = OspfView(network)
    paths = weighted_paths(source, lambda node: view.next_hops(node, target))
    routes = [wattlab.Route(source, target, share, arcs) for arcs, share in paths]
    assert wattlab.arc_loads(network, routes) == reference_loads(
        network, [Demand(source, target, 1)]
    )
    assert {(arcs[0].source, arcs[-1].target) for arcs, _ in paths} == {(source, target)}

    graph = nx.DiGraph((link.a, link.b, {"delay": link.delay_s}) for link in network.links)
    slowest_s = max(sum(arc.link.delay_s for arc in arcs) for arcs, _ in paths)
    every_path = list(nx.all_simple_paths(graph, source, target))
    assert slowest_s == max(nx.path_weight(graph, path, "delay") for path in every_path)
    assert (len(paths) == len(every_path)) == is_listed_in_full
    assert len(paths) <= len(network.links)


# The utilisations are those of REPETITA's own FlowSimulator.
@pytest.mark.parametrize(
    ("graph", "demands", "utilisation"),
    [("Abilene", "Abilene.0000", 1.277), ("rf1755_real_hard", "rf1755_real_hard", 1.423)],
)
def test_the_busiest_arc_is_as_full_as_in_repetita(graph, demands, utilisation):
    settings = {
        "traffic.matrix": sample(f"repetita/{demands}.demands"),
        "traffic.overload": "allow",
        "strategy": "ospf",
    }
    plan = wattlab.plan(wattlab.load_lab(sample(f"repetita/{graph}.graph"), settings))
    assert round(plan["max_utilisation"], 3) == utilisation
