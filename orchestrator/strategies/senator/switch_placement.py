"""Ranks nodes in the order in which they become SDN switches (Huin et al. 2018, section IV)."""

from collections.abc import Callable

from orchestrator.model.network import Network

_CENTRALITY_DIGITS = 12
"""Scores are rounded, so that float error never decides a tie."""

_Ranking = Callable[[Network], list[str]]


def rank_by_degree(network: Network) -> list[str]:
    """Rank the nodes by their number of links, the highest first."""
    return sorted(network.names, key=lambda name: -len(network.arcs_from(name)))


def _rank_by_vertex_cover(network: Network) -> list[str]:
    """Rank greedily: the next node is the one with the most links that no switch touches yet."""
    ranked: list[str] = []
    uncovered_links = {name: len(network.arcs_from(name)) for name in rank_by_degree(network)}
    while uncovered_links:
        node = max(uncovered_links, key=uncovered_links.__getitem__)
        ranked.append(node)
        del uncovered_links[node]
        for arc in network.arcs_from(node):
            if arc.target in uncovered_links:
                uncovered_links[arc.target] -= 1
    return ranked


def _centrality_ranking(measure: str) -> _Ranking:
    """Return a function that ranks the nodes by this NetworkX centrality, the highest first."""

    def rank(network: Network) -> list[str]:
        import networkx as nx

        graph: nx.Graph[str] = nx.Graph()
        graph.add_nodes_from(network.names)
        graph.add_edges_from((link.a, link.b) for link in network.links)
        scores = getattr(nx, f"{measure}_centrality")(graph)
        return sorted(network.names, key=lambda name: -round(scores[name], _CENTRALITY_DIGITS))

    return rank


RANKINGS: dict[str, _Ranking] = {
    "degree": rank_by_degree,
    "betweenness": _centrality_ranking("betweenness"),
    "closeness": _centrality_ranking("closeness"),
    "vertex-cover": _rank_by_vertex_cover,
}
"""The rankings, by their value of `topology.placement`."""
