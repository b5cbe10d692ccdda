"""The measures of robustness that the DESRA paper uses.

MERGED: SNetCA: prunes an in-band network before any traffic is known.
"""

import math
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import lru_cache

from orchestrator.model.network import Arc, Network
from orchestrator.strategies.inband.control_routes import associate
from orchestrator.strategies.inband.partial_plan import PartialPlan
from orchestrator.strategies.inband.path_search import InBandGraph


def largest_eigenvalue(network: Network, arcs: Iterable[Arc]) -> float:
    """Of the Laplacian of the simple graph in which an arc either way joins two nodes."""
    import numpy as np

    number = {name: position for position, name in enumerate(network.names)}
    adjacency = np.zeros((len(number), len(number)))
    for arc in arcs:
        a, b = number[arc.source], number[arc.target]
        adjacency[a, b] = adjacency[b, a] = 1
    return float(np.linalg.eigvalsh(np.diag(adjacency.sum(axis=1)) - adjacency)[-1])


def controller_connectivity(network: Network, arcs: Collection[Arc]) -> dict[str, int]:
    """For each controller, the switches next to it that it can both send to and hear."""
    pairs = {(arc.source, arc.target) for arc in arcs}
    return {
        c: sum((c, switch) in pairs and (switch, c) in pairs for switch in network.sdn)
        for c in network.controllers
    }


@dataclass(frozen=True)
class PrunedNetwork:
    kept: frozenset[int]
    """The arcs that remain, by index."""
    gateways: tuple[tuple[str, str], ...]
    """Each controller's most central neighbour, as a switch and its controller."""
    standby: frozenset[int]
    """The arcs that a resilience bound keeps awake, used or not."""


@lru_cache(maxsize=16)
def prune(
    fabric: InBandGraph,
    connectivity: int = 1,
    max_eigenvalue_loss: float = 1.0,
    spare_shortest_paths: bool = False,
) -> PrunedNetwork:
    """Steps 1 and 2 of Algorithm 1."""
    spared: set[int] = set()
    if spare_shortest_paths:
        trees = map(fabric.shortest, fabric.network.names)
        spared = {arc.index for tree in trees for arc in tree.last_arc.values()}

    uplinks = {c: _ranked_uplinks(fabric, c)[:connectivity] for c in fabric.controllers}
    attached = {arc.index ^ back for arcs in uplinks.values() for arc in arcs for back in (0, 1)}
    kept = spared | attached
    for arc in fabric.arcs:
        if (arc.source in fabric.controllers) == (arc.target in fabric.controllers):
            kept.add(arc.index)
    _thin_out(fabric, kept, spared, max_eigenvalue_loss)

    standby = kept if max_eigenvalue_loss < 1 else attached if connectivity > 1 else set()
    gateways = tuple((arcs[0].target, c) for c, arcs in uplinks.items() if arcs)
    return PrunedNetwork(frozenset(kept), gateways, frozenset(standby))


def configure(routing: PartialPlan, pruning: PrunedNetwork) -> None:
    """Step 3: confine the routing to the pruned network, and associate the switches."""
    routing.prefer(pruning.kept)
    associate(routing, pruning.gateways)


def snetca_association(routing: PartialPlan) -> dict[str, str]:
    """The association alone, for strategies that find their own routes."""
    scratch = routing.copy()
    configure(scratch, prune(routing.fabric))
    return scratch.association


def _ranked_uplinks(fabric: InBandGraph, controller: str) -> list[Arc]:
    """An arc to each neighbouring switch, first the one on most shortest paths from here."""
    tree = fabric.shortest(controller)
    betweenness = Counter(arc.target for s in fabric.switches for arc in tree.path_to(s) or ())
    widest: dict[str, Arc] = {}
    for arc in sorted(fabric.leaving[controller], key=lambda arc: -arc.capacity_bps):
        if arc.target not in fabric.controllers:
            widest.setdefault(arc.target, arc)
    return sorted(widest.values(), key=lambda arc: -betweenness[arc.target])


def _thin_out(fabric: InBandGraph, kept: set[int], spared: set[int], max_loss: float) -> None:
    """Remove each arc between switches that leaves them strongly connected."""
    network = fabric.network

    def eigenvalue() -> float:
        return largest_eigenvalue(network, (network.arcs[index] for index in kept))

    floor = 0.0
    if max_loss < 1:
        # The controllers' links are pruned already, and may have taken more than the bound allows.
        floor = min((1 - max_loss) * largest_eigenvalue(network, fabric.arcs), eigenvalue()) - 1e-9

    prices = [1.0 if arc.index in kept else math.inf for arc in network.arcs]
    arcs = [arc for switch in fabric.switches for arc in fabric.leaving[switch]]
    for arc in sorted(arcs, key=lambda arc: arc.capacity_bps):
        if arc.target in fabric.controllers or arc.index in spared:
            continue
        kept.remove(arc.index)
        prices[arc.index] = math.inf
        # While the way back remains, the undirected graph and its eigenvalue are unchanged.
        may_weaken = floor > 0 and arc.index ^ 1 not in kept
        if not fabric.path(arc.source, arc.target, prices) or (may_weaken and eigenvalue() < floor):
            kept.add(arc.index)
            prices[arc.index] = 1.0
