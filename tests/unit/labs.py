"""Small labs, and helpers that plan or simulate them, for the tests of several packages."""

import networkx as nx

from orchestrator.experiment import simulate
from orchestrator.labfile import load_lab
from orchestrator.strategies import Situation, strategy_for
from tests.support import DATA, ROOT, lab_from

CASES = DATA / "verdict"

TRIANGLE = [["A", "B"], ["B", "C"], ["C", "A"]]


def lab_with_one_demand(strategy, rate, links=TRIANGLE, **topology):
    return lab_from(
        topology={"links": links, "capacity": "10G", **topology},
        traffic={"demands": [{"from": "A", "to": "B", "rate": rate}]},
        strategy=strategy,
    )


def simulate_case(case, *overrides):
    lab = load_lab(CASES / f"{case}.yml", overrides)
    return simulate(lab)


def peak_plan(lab):
    return strategy_for(lab).plan(Situation(lab.schedule.peak))


def cost_graph(network, without=()):
    graph = nx.MultiGraph()
    graph.add_nodes_from(network.names)
    graph.add_weighted_edges_from((k.a, k.b, k.cost) for k in network.links if k not in without)
    return graph


EXAMPLE = ROOT / "examples/quiet_links.py"
