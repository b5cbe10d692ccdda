"""The estimator, against a routing matrix from NetworkX and least squares from NumPy."""

import itertools

import networkx as nx
import numpy as np
import pytest

from orchestrator.model.network import LinkSpec, Network, Node
from orchestrator.routing.tomogravity import Tomogravity

SIZE = 8


def case(seed):
    """Returns the estimator, and a dense routing matrix that owes nothing to it."""
    rng = np.random.default_rng(seed)
    edges = nx.connected_watts_strogatz_graph(SIZE, 4, 0.3, seed=seed).edges
    graph, links = nx.DiGraph(), []
    for a, b in edges:
        there, back = map(int, rng.integers(1, 3, 2))
        graph.add_weighted_edges_from([(a, b, there), (b, a, back)])
        links.append(LinkSpec(str(a), str(b), 1e10, there, reverse_weight=back))
    network = Network([Node(str(n)) for n in range(SIZE)], links, max_paths=64)
    rows = {(int(arc.source), int(arc.target)): arc.index for arc in network.arcs}
    routing = np.zeros((len(rows) + 2 * SIZE, SIZE, SIZE))

    def send(pair, node, share):
        if node != pair[1]:
            hops = {path[1] for path in nx.all_shortest_paths(graph, node, pair[1], "weight")}
            for hop in hops:
                routing[rows[node, hop], *pair] += share / len(hops)
                send(pair, hop, share / len(hops))

    for source, target in itertools.product(range(SIZE), repeat=2):
        send((source, target), source, 1)
        routing[[len(rows) + source, len(rows) + SIZE + target], source, target] = 1
    assert (routing % 1).any(), "some traffic is split"
    estimator = Tomogravity(network, network.names, [[arc] for arc in network.arcs])
    gravity = np.outer(rng.uniform(1, 5, SIZE), rng.uniform(1, 5, SIZE)) * 1e7
    return estimator, routing.reshape(len(routing), -1), gravity, rng


def gravity_of(matrix):
    return np.outer(matrix.sum(1), matrix.sum(0)).ravel() / matrix.sum()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("noise", [0, 0.01])
def test_the_estimate_is_that_of_the_pseudo_inverse(seed, noise):
    estimator, routing, gravity, rng = case(seed)
    truth = gravity * rng.uniform(0.7, 1.3, gravity.shape)
    loads = routing @ truth.ravel()
    loads[: -2 * SIZE] *= 1 + noise * rng.standard_normal(len(loads) - 2 * SIZE)
    prior = gravity_of(truth)
    roots = np.sqrt(prior)
    expected = prior + roots * (np.linalg.pinv(routing * roots, 1e-9) @ (loads - routing @ prior))
    assert expected.min() > 0
    assert estimator.estimate(loads).ravel() == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_a_sparse_matrix_is_fitted_without_negative_rates(seed):
    estimator, routing, gravity, rng = case(seed)
    truth = gravity * (rng.random(gravity.shape) < 0.3)
    loads = routing @ truth.ravel()
    estimate = estimator.estimate(loads).ravel()
    assert estimate.min() >= 0
    assert routing @ estimate == pytest.approx(loads, abs=0.01 * loads.max())
    error = np.abs(estimate - truth.ravel()).sum()
    assert error < 0.7 * np.abs(gravity_of(truth) - truth.ravel()).sum()


@pytest.mark.parametrize("missing", [slice(-2 * SIZE, None), slice(-SIZE, -3), slice(0, 9, 2)])
def test_a_gravity_matrix_is_found_though_totals_or_links_are_missing(missing):
    estimator, routing, truth, _ = case(1)
    loads = routing @ truth.ravel()
    loads[missing] = np.nan
    between = ~np.eye(SIZE, dtype=bool)
    assert estimator.estimate(loads)[between] == pytest.approx(truth[between], rel=0.02)


def test_loads_that_no_matrix_gives_leave_a_finite_estimate():
    estimator, routing, _, rng = case(2)
    loads = rng.random(len(routing)) * (rng.random(len(routing)) < 0.6) * 1e9
    estimate = estimator.estimate(loads)
    assert estimate.min() >= 0
    assert np.linalg.norm(routing @ estimate.ravel() - loads) < np.linalg.norm(loads)
    assert not estimator.estimate(0 * loads).any()
