"""Which nodes to make switches first (Huin et al. 2018, section IV)."""

from collections.abc import Callable

from orchestrator.model.network import Network


def by_degree(network: Network) -> list[str]:
    return sorted(network.names, key=lambda name: -len(network.arcs_from(name)))


def by_vertex_cover(network: Network) -> list[str]:
    """Each next node is the one with most links that no switch touches yet."""
    chosen: list[str] = []
    uncovered = {name: len(network.arcs_from(name)) for name in by_degree(network)}
    while uncovered:
        chosen.append(max(uncovered, key=uncovered.__getitem__))
        del uncovered[chosen[-1]]
        for arc in network.arcs_from(chosen[-1]):
            if arc.target in uncovered:
                uncovered[arc.target] -= 1
    return chosen


def _by_centrality(measure: str) -> Callable[[Network], list[str]]:
    def ranking(network: Network) -> list[str]:
        import networkx as nx

        graph: nx.Graph[str] = nx.Graph()
        graph.add_nodes_from(network.names)
        graph.add_edges_from((link.a, link.b) for link in network.links)
        scores = getattr(nx, f"{measure}_centrality")(graph)
        return sorted(network.names, key=lambda name: -round(scores[name], 12))

    return ranking


RANKINGS: dict[str, Callable[[Network], list[str]]] = {
    "degree": by_degree,
    "betweenness": _by_centrality("betweenness"),
    "closeness": _by_centrality("closeness"),
    "vertex-cover": by_vertex_cover,
}
