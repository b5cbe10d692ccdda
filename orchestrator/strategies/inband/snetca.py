"""SNetCA, which prunes an in-band network before any traffic is known.

The Static Network Configuration Algorithm is Algorithm 1 of the DESRA paper (Fernández-Fernández
et al. 2017). This module also has that paper's two measures of robustness, which limit the pruning.
"""

import math
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import lru_cache

from orchestrator.model.network import Arc, Network
from orchestrator.strategies.inband.control_routes import associate_switches
from orchestrator.strategies.inband.graph import InBandGraph, reverse_index
from orchestrator.strategies.inband.partial_plan import PartialPlan

_EIGENVALUE_TOLERANCE = 1e-9


@dataclass(frozen=True)
class PrunedNetwork:
    """The result of pruning. Arcs are given by their indexes."""

    kept: frozenset[int]
    """The arcs that remain."""
    gateways: tuple[tuple[str, str], ...]
    """Each controller's most central neighbour, as a pair of that switch and the controller."""
    always_awake: frozenset[int]
    """The arcs that a resilience bound keeps awake, even if no route uses them."""


@lru_cache(maxsize=16)
def prune(
    graph: InBandGraph,
    connectivity: int = 1,
    max_eigenvalue_loss: float = 1.0,
    keep_shortest_paths: bool = False,
) -> PrunedNetwork:
    """Prune the controllers' links, and then the arcs between switches (steps 1 and 2).

    Each controller keeps its links to `connectivity` switches.
    """
    protected: set[int] = set()
    if keep_shortest_paths:
        trees = map(graph.shortest_tree, graph.network.names)
        protected = {arc.index for tree in trees for arc in tree.last_arc.values()}

    uplinks = {
        controller: _ranked_uplinks(graph, controller)[:connectivity]
        for controller in graph.controllers
    }
    uplink_arcs: set[int] = set()
    for arcs in uplinks.values():
        for arc in arcs:
            uplink_arcs.update((arc.index, reverse_index(arc.index)))
    kept = protected | uplink_arcs
    for arc in graph.arcs:
        # Step 1 keeps every arc between two switches, or between two controllers.
        if (arc.source in graph.controllers) == (arc.target in graph.controllers):
            kept.add(arc.index)
    _prune_switch_arcs(graph, kept, protected, max_eigenvalue_loss)

    if max_eigenvalue_loss < 1:
        always_awake = kept
    elif connectivity > 1:
        always_awake = uplink_arcs
    else:
        always_awake = set()
    gateways = tuple((arcs[0].target, controller) for controller, arcs in uplinks.items() if arcs)
    return PrunedNetwork(frozenset(kept), gateways, frozenset(always_awake))


def apply_pruning(partial: PartialPlan, pruned: PrunedNetwork) -> None:
    """Make the partial plan prefer the arcs that remain, and associate its switches (step 3)."""
    partial.prefer_arcs(pruned.kept)
    associate_switches(partial, pruned.gateways)


def snetca_association(partial: PartialPlan) -> dict[str, str]:
    """Return SNetCA's controller for each switch, for strategies that find their own routes."""
    scratch = partial.copy()
    apply_pruning(scratch, prune(partial.graph))
    return scratch.association


def largest_eigenvalue(network: Network, arcs: Iterable[Arc]) -> float:
    """Return the largest Laplacian eigenvalue of the simple, undirected graph that the arcs form.

    Two nodes are adjacent in that graph if an arc joins them in either direction.
    """
    import numpy as np

    node_index = {name: position for position, name in enumerate(network.names)}
    adjacency = np.zeros((len(node_index), len(node_index)))
    for arc in arcs:
        a, b = node_index[arc.source], node_index[arc.target]
        adjacency[a, b] = adjacency[b, a] = 1
    laplacian = np.diag(adjacency.sum(axis=1)) - adjacency
    return float(np.linalg.eigvalsh(laplacian)[-1])


def controller_connectivity(network: Network, arcs: Collection[Arc]) -> dict[str, int]:
    """Count, for each controller, the neighbouring switches that the arcs join to it both ways."""
    pairs = {(arc.source, arc.target) for arc in arcs}
    return {
        controller: sum(
            (controller, switch) in pairs and (switch, controller) in pairs
            for switch in network.sdn
        )
        for controller in network.controllers
    }


def _ranked_uplinks(graph: InBandGraph, controller: str) -> list[Arc]:
    """List the controller's fastest arc to each neighbouring switch, the most central first.

    A switch's centrality is the number of the controller's shortest paths that it lies on.
    """
    tree = graph.shortest_tree(controller)
    betweenness = Counter(
        arc.target for switch in graph.switches for arc in tree.path_to(switch) or ()
    )
    fastest_arc_to: dict[str, Arc] = {}
    for arc in sorted(graph.out_arcs[controller], key=lambda arc: -arc.capacity_bps):
        if arc.target not in graph.controllers:
            fastest_arc_to.setdefault(arc.target, arc)
    return sorted(fastest_arc_to.values(), key=lambda arc: -betweenness[arc.target])


def _prune_switch_arcs(
    graph: InBandGraph, kept: set[int], protected: set[int], max_eigenvalue_loss: float
) -> None:
    """Remove arcs between switches from `kept`, the slowest first.

    An arc stays if it is protected, if the switches would not be strongly connected without it, or
    if the eigenvalue would fall too far.
    """
    network = graph.network

    def current_eigenvalue() -> float:
        return largest_eigenvalue(network, (network.arcs[index] for index in kept))

    min_eigenvalue = 0.0
    if max_eigenvalue_loss < 1:
        allowed = (1 - max_eigenvalue_loss) * largest_eigenvalue(network, graph.arcs)
        # Pruning the controllers' links may already have lost more than the bound allows.
        min_eigenvalue = min(allowed, current_eigenvalue()) - _EIGENVALUE_TOLERANCE

    costs = [1.0 if arc.index in kept else math.inf for arc in network.arcs]
    arcs = [arc for switch in graph.switches for arc in graph.out_arcs[switch]]
    for arc in sorted(arcs, key=lambda arc: arc.capacity_bps):
        if arc.target in graph.controllers or arc.index in protected:
            continue
        kept.remove(arc.index)
        costs[arc.index] = math.inf
        has_detour = graph.cheapest_path(arc.source, arc.target, costs) is not None
        # While the reverse arc remains, the undirected graph and its eigenvalue are unchanged.
        check_eigenvalue = min_eigenvalue > 0 and reverse_index(arc.index) not in kept
        if not has_detour or (check_eigenvalue and current_eigenvalue() < min_eigenvalue):
            kept.add(arc.index)
            costs[arc.index] = 1.0
