"""Components and bridges after failures, against NetworkX."""

import random

import networkx as nx
import numpy as np
import pytest

from orchestrator.model.network import LinkSpec, Network, Node
from orchestrator.routing.connectivity import Connectivity
from orchestrator.routing.forwarding import LinkSets


def roots(network, links):
    graph = nx.empty_graph(map(int, network.names))
    graph.add_edges_from((int(link.a), int(link.b)) for link in links)
    return [min(nx.node_connected_component(graph, node)) for node in graph]


@pytest.mark.parametrize("seed", range(25))
def test_essential_links_are_those_whose_loss_splits_what_a_failure_leaves(seed):
    rng = random.Random(seed)
    names = [str(number) for number in range(rng.randint(2, 8))]
    specs = [LinkSpec(*rng.sample(names, 2), 1.0) for _ in range(rng.randint(4, 20))]
    network = Network([Node(name) for name in names], specs)
    failures = [(), *(rng.sample(network.links, rng.randint(1, 4)) for _ in range(2))]
    is_down = np.array([rng.random() < 0.2 for _ in network.links])
    left = [
        {link for link in network.links if not is_down[link.index]}.difference(failure)
        for failure in failures
    ]

    connectivity = Connectivity(network, LinkSets.of(failures))

    assert connectivity.components(is_down).tolist() == [roots(network, up) for up in left]
    assert connectivity.essential(is_down).tolist() == [
        any(roots(network, up - {link}) != roots(network, up) for up in left)
        for link in network.links
    ]
