"""Times ECMP forwarding against SciPy's all-pairs Dijkstra on the same graph.

    python benchmarks/forwarding.py rf1239_real_hard.graph rf1239_real_hard.demands

Those two files are from REPETITA, but any topology and matrix will do. SciPy must be installed.
"""

import statistics
import sys
import time

import numpy as np
from scipy.sparse.csgraph import csgraph_from_dense, dijkstra

import wattlab
from orchestrator.routing.forwarding import Forwarding

ROUNDS = 7


def median_seconds(*functions):
    """Time the functions in turns, after one call of each that compiles it."""
    times = [[] for _ in functions]
    for _ in range(1 + ROUNDS):
        for function, own_times in zip(functions, times, strict=True):
            began = time.perf_counter()
            function()
            own_times.append(time.perf_counter() - began)
    return [statistics.median(own_times[1:]) for own_times in times]


def main(topology, matrix):
    lab = wattlab.load_lab(topology, {"traffic.matrix": matrix, "strategy": "ospf"})
    network = lab.network
    index = {name: number for number, name in enumerate(network.names)}
    costs = np.full((len(index), len(index)), np.inf)
    for arc in network.arcs:
        ends = index[arc.source], index[arc.target]
        costs[ends] = min(costs[ends], arc.cost)
    graph = csgraph_from_dense(costs, null_value=np.inf)
    rates = Forwarding(network).rate_matrix(lab.schedule.peak)
    failures = [[link] for link in network.links]

    baseline_s, routing_s, failures_s = median_seconds(
        lambda: dijkstra(graph),
        lambda: Forwarding(network).loads(rates),
        lambda: Forwarding(network).loads_after_failures(rates, failures),
    )
    print(f"{len(index)} nodes, {len(failures)} links, {len(lab.schedule.peak)} demands")
    print(f"SciPy's all-pairs Dijkstra  {baseline_s * 1000:8.1f} ms")
    for name, seconds in (("routing all demands", routing_s), ("each link failed", failures_s)):
        print(f"{name:27} {seconds * 1000:8.1f} ms  ratio {seconds / baseline_s:.2f}")


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(*sys.argv[1:])
