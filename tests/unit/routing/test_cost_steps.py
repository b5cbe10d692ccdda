"""The cost steps that drain a link, held against NetworkX."""

import itertools
import random

import networkx as nx
import pytest

from orchestrator import plan
from orchestrator.model.network import LinkSpec, Network, Node
from orchestrator.routing.cost_steps import Distances
from tests.routers import can_loop, ring
from tests.support import lab_from


def random_network(seed):
    rng = random.Random(seed)
    graph = nx.connected_watts_strogatz_graph(
        rng.randint(5, 10), rng.choice([2, 2, 4]), 0.3, seed=seed
    )
    highest = rng.choice([1, 3, 50])
    links = [
        LinkSpec(str(a), str(b), 1e9, rng.randint(1, highest), 0, rng.randint(1, highest))
        for a, b in graph.edges
    ]
    return Network([Node(str(node)) for node in graph], links, max_paths=64), rng


@pytest.mark.parametrize("seed", range(40))
def test_no_step_can_loop_and_no_step_could_be_longer(seed):
    network, rng = random_network(seed)
    link = rng.choice(network.links)
    costs = {(arc.source, arc.target): arc.cost for arc in network.arcs}
    for arc in network.arcs_of(link):
        ladder = Distances(network, {link}).ladder(arc)
        ends = arc.source, arc.target
        assert (ladder.costs[0], ladder.costs[-1], ladder.is_complete) == (arc.cost, 65535, True)
        for low, high in itertools.pairwise(ladder.costs):
            assert not can_loop(costs | {ends: low}, costs | {ends: high})
            assert high == 65535 or can_loop(costs | {ends: low}, costs | {ends: high + 1})


def test_a_ring_of_eight_needs_three_steps_on_the_way():
    document = plan(lab_from(topology={"links": ring("ABCDEFGH")}, strategy="least-flow"))
    (step,) = document["transition"]
    assert list(step["costs"].values()) == [[10, 29, 49, 69, 65535]] * 2
    assert (step["sleep"], step["loop_free"]) == (document["links_asleep"], True)


def test_detours_that_cost_more_than_a_link_can_are_reported():
    links = ring("ABCDEFGH", cost=30_000)
    document = plan(lab_from(topology={"links": links}, strategy="least-flow"))
    assert document["facts"]["loop_free"] is False


@pytest.mark.parametrize("network", ["sndlib/geant", "sndlib/nobel-us"])
def test_every_step_of_a_plan_is_safe_when_they_are_taken_in_order(network):
    document = plan(lab_from(topology={"source": network}, strategy="least-flow"))
    ends = {arc["id"]: (arc["from"], arc["to"]) for arc in document["arcs"]}
    costs = {ends[arc["id"]]: arc["cost"] for arc in document["arcs"]}
    for step in document["transition"]:
        for arc, ladder in step["costs"].items():
            for cost in ladder[1:]:
                assert not can_loop(costs, costs | {ends[arc]: cost})
                costs[ends[arc]] = cost
        for arc in step["costs"]:
            del costs[ends[arc]]
    assert [step["sleep"][0] for step in document["transition"]] == document["links_asleep"]
