"""Measure the planning time of `senator` and the start-up time of the command line.

Run `python benchmarks/planning.py`. The baseline for `senator` is NetworkX's all-pairs Dijkstra on
the same graph. The baseline for `wattlab --help` is importing Typer and Rich.
"""

import sys
from pathlib import Path

import networkx as nx
from ratios import call, medians, report

from orchestrator.labfile import load_lab
from orchestrator.strategies import Situation, strategy_for


def planning_times(name, share):
    """Return the median seconds of one `senator` plan and of all-pairs Dijkstra."""
    lab = load_lab(f"sndlib/{name}", [f"topology.sdn={share}"])
    graph = nx.Graph()
    graph.add_weighted_edges_from((link.a, link.b, link.cost) for link in lab.network.links)
    situation = Situation(lab.schedule.peak)
    return medians(
        lambda: strategy_for(lab).plan(situation), lambda: dict(nx.all_pairs_dijkstra_path(graph))
    )


for share in ("50%", "100%"):
    report(f"senator on ta2, {share} SDN", *planning_times("ta2", share), "s")
    atlanta_s, _ = planning_times("atlanta", share)
    print(f"senator on atlanta, {share} SDN: {atlanta_s * 1e3:.1f} ms")

times = medians(
    lambda: call(Path(sys.executable).with_name("wattlab"), "--help"),
    lambda: call(sys.executable, "-c", "import typer, rich"),
    rounds=15,
)
report("wattlab --help", *times, "s")
