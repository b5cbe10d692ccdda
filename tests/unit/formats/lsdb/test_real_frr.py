"""Dumps from live labs, against the lab and against the routers' own routing tables."""

from pathlib import Path

import networkx as nx
import pytest

from orchestrator.formats import read_source
from orchestrator.labfile import load_lab
from tests.unit.formats.lsdb.support import warns

DATA = Path(__file__).parents[3] / "data" / "lsdb"
IDS = [f"198.18.0.{number}" for number in range(1, 7)]
# What `show ip ospf route` on each router gave as the cost to each loopback.
ONE_AREA = [
    [0, 10, 10, 20, 25, 35],
    [10, 0, 7, 10, 15, 32],
    [10, 20, 0, 10, 15, 25],
    [20, 10, 10, 0, 5, 25],
    [25, 15, 15, 5, 0, 20],
    [35, 35, 25, 25, 20, 0],
]
TWO_AREAS = [
    [0, 10, 10, 20, 25, 35],
    [8, 0, 7, 10, 15, 32],
    [1, 1, 0, 10, 45, 25],
    [13, 10, 12, 0, 5, 25],
    [18, 15, 17, 5, 0, 20],
    [26, 26, 25, 25, 20, 0],
]


def differences(source, route_costs):
    graph = nx.MultiDiGraph()
    for k in source.links:
        graph.add_edge(k.a, k.b, weight=k.weight)
        graph.add_edge(k.b, k.a, weight=k.reverse_weight or k.weight)
    distances = dict(nx.all_pairs_dijkstra_path_length(graph))
    return [
        (a, b, cost, distances[a][b])
        for a, row in zip(IDS, route_costs, strict=True)
        for b, cost in zip(IDS, row, strict=True)
        if cost != distances[a][b]
    ]


def test_a_labs_own_database_gives_back_its_links_lags_and_costs():
    def arcs(network):
        return sorted(
            (arc.source, arc.target, arc.cost, arc.capacity_bps, len(network.member_arcs(arc)))
            for arc in network.logical.arcs
        )

    overrides = [f"topology.interfaces={DATA / 'interfaces.csv'}", "strategy=ospf"]
    imported = load_lab(DATA / "frr8-one-area.json", overrides)
    assert arcs(imported.network) == arcs(load_lab(DATA / "lab.yml").network)
    assert imported.warnings == ()
    assert differences(read_source("frr8-one-area.json", DATA), ONE_AREA) == []


@pytest.mark.parametrize(
    "name", ["frr8-two-areas.json", "frr8-two-areas.txt", "frr10-two-areas.json"]
)
def test_the_only_route_that_differs_with_two_areas_is_the_one_in_the_warning(name):
    source = read_source(name, DATA)
    assert (len(source.nodes), len(source.segments), len(source.links)) == (7, 1, 10)
    assert differences(source, TWO_AREAS) == [(IDS[2], IDS[4], 45, 15)]
    assert warns(source, f"{IDS[2]} to {IDS[4]} the routers stay within the area at a cost of 45")
    assert warns(source, "Virtual links")
    assert warns(source, f"External routes enter at {IDS[4]}.")


def test_the_lsas_that_a_router_left_behind_give_no_link():
    source = read_source("frr10-router-gone.json", DATA)
    assert IDS[5] not in source.nodes
    assert len(source.links) == 8
    assert warns(source, f"Stub routers ({IDS[1]})")
