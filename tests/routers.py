"""Labs of managed routers, and an independent check for transient loops."""

import itertools
from pathlib import Path

import networkx as nx
import yaml

TOGGLE_STRATEGY = '''
from wattlab import ControlOptions, OspfView, Plan, Strategy


class Toggle(Strategy):
    """Opens each ring at one place while the traffic is low, and at another while it is high."""

    plans_for_routers = True

    class Options(ControlOptions):
        low: list[int] = []
        high: list[int] = []

    def plan(self, situation):
        is_low = max(demand.rate_bps for demand in situation.demands) < 0.95e8
        indices = self.options.low if is_low else self.options.high
        asleep = frozenset(() if situation.failed else (self.network.links[i] for i in indices))
        view = OspfView(self.network, asleep | situation.failed)
        return Plan(view.routes(situation.demands), asleep)
'''


def ring(nodes, cost=10):
    return [
        {"between": list(ends), "cost": cost} for ends in itertools.pairwise([*nodes, nodes[0]])
    ]


def write_toggling_rings(count, size, levels, level_s, *, topology=(), strategy=(), **keys):
    """Rings that share the node `hub`. At each level, a link of each wakes and one sleeps."""
    rings = [
        ["hub", *(f"r{number}-{place}" for place in range(1, size))] for number in range(count)
    ]
    pairs = [pair for nodes in rings for pair in itertools.permutations(nodes, 2)]
    document = {
        "topology": {
            "links": [link for nodes in rings for link in ring(nodes)],
            "sdn": "none",
            **dict(topology),
        },
        "traffic": {
            "demands": [{"from": a, "to": b, "rate": "100M"} for a, b in pairs],
            "profile": [0.9 if level % 2 else 1 for level in range(levels)],
        },
        "strategy": {
            "name": "toggle.py",
            "shutdown": "fast",
            "epoch": "1s",
            "wake_ahead": "0s",
            "low": [size * number for number in range(count)],
            "high": [size * number + size // 2 for number in range(count)],
            **dict(strategy),
        },
        "ospf": {"hello": "250ms"},
        "duration": levels * level_s,
        **keys,
    }
    Path("toggle.py").write_text(TOGGLE_STRATEGY)
    Path("lab.yml").write_text(yaml.safe_dump(document))
    return "lab.yml"


def can_loop(*states):
    """Whether routers that each forward by one of these costs, by (from, to), can form a loop."""
    graphs = [nx.DiGraph((a, b, {"weight": cost}) for (a, b), cost in s.items()) for s in states]
    for target in graphs[0]:
        hops = nx.DiGraph()
        for graph in graphs:
            distance = nx.single_source_dijkstra_path_length(graph.reverse(copy=False), target)
            hops.add_edges_from(
                (a, b)
                for a, b, cost in graph.edges(data="weight")
                if b in distance and distance[a] == cost + distance[b]
            )
        if not nx.is_directed_acyclic_graph(hops):
            return True
    return False
