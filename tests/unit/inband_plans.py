"""A small in-band network, and a valid plan for it that tests can alter."""

from itertools import pairwise

from orchestrator.model.network import LinkSpec, Network, Node
from orchestrator.model.plan import Plan, Route

# Switches a, b and c are a triangle, and d hangs on c. X and Y are the controllers.
LINKS = ["ab", "bc", "ca", "cd", "Xa", "Xb", "Yc", "XY"]
NETWORK = Network(
    map(Node, "abcdXY"), [LinkSpec(a, b, 100, delay_s=0.001) for a, b in LINKS]
).with_controllers(["X", "Y"])
ARCS = {arc.source + arc.target: arc for arc in NETWORK.arcs}


def route(nodes, kind="control", rate_bps=10):
    arcs = tuple(ARCS[a + b] for a, b in pairwise(nodes))
    return Route(nodes[0], nodes[-1], rate_bps, arcs, kind=kind)


def plan(without="", *added, **fields):
    control = ["aX", "Xa", "baX", "Xb", "cY", "Yc", "dcY", "Ycd", "XY", "YX"]
    routes = {n: route(n) for n in control} | {n: route(n, "data") for n in ("ab", "acd")}
    kept = [each for nodes, each in routes.items() if nodes not in without.split()]
    return Plan((*kept, *added), **fields)
