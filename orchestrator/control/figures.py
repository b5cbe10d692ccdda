"""What a plan costs in tunnels, path length and delay (Huin et al. 2018, section IV-B)."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

from orchestrator.control.paths import next_arcs, walk
from orchestrator.model.network import Network
from orchestrator.model.plan import Plan, Route

USUAL_LINK_DELAY_S = 1.8e-3
"""The paper's figure for networks without coordinates."""


def path_figures(network: Network, plan: Plan) -> dict[str, Any]:
    """Stretch is in hops, against the fewest with every link awake."""
    routes = [route for route in plan.routes if route.kind == "data"]
    if network.bundles:
        routes = _one_per_path(routes)
    ways = {t: next_arcs(network, t, lambda _: 1) for t in {route.target for route in routes}}
    stretches = [len(r.arcs) / len(walk(ways[r.target], r.source)) for r in routes]
    assumed_s = 0.0 if any(link.delay_s for link in network.links) else USUAL_LINK_DELAY_S
    delays_s = [sum(arc.link.delay_s + assumed_s for arc in route.arcs) for route in routes]
    tunnels = Counter(tunnel.node for tunnel in plan.tunnels)
    return {
        "tunnels_per_node": {
            "mean": tunnels.total() / len(network.nodes),
            "max": max(tunnels.values(), default=0),
        },
        "stretch": percentiles(stretches, 50, 90),
        "delay_s": {**percentiles(delays_s, 50, 90), "assumed_per_link": assumed_s or None},
    }


def _one_per_path(routes: Sequence[Route]) -> list[Route]:
    """A demand that is spread over a bundle's members counts once, by its slowest route."""
    slowest_last = sorted(routes, key=lambda route: sum(arc.link.delay_s for arc in route.arcs))
    return list({(r.source, *(arc.target for arc in r.arcs)): r for r in slowest_last}.values())


def percentiles(values: Sequence[float], *percents: int) -> dict[str, float]:
    """By nearest rank, and the highest value with them. Of no values, each is 0."""
    ranked = sorted(values) or [0.0]
    found = {f"p{p}": ranked[math.ceil(p * len(ranked) / 100) - 1] for p in percents}
    return found | {"max": ranked[-1]}
