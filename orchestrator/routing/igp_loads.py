"""Computes the IGP's loads for a caller that asks once, and so need not keep any paths."""

from collections.abc import Iterable, Iterator

from orchestrator.model.demand import Matrix
from orchestrator.model.network import Network
from orchestrator.routing.lag_loads import spread_loads
from orchestrator.routing.shortest_paths import OspfView

_MAX_NODES_FOR_ALL_PAIRS = 300
"""Up to this size, all shortest paths take less time to find than Numba takes to import."""


def igp_loads(network: Network, matrices: Iterable[Matrix]) -> Iterator[list[float]]:
    """Yield `OspfView(network).loads` for each matrix, in memory that is linear in the network."""
    if len(network.names) <= _MAX_NODES_FOR_ALL_PAIRS:
        yield from map(OspfView(network).loads, matrices)
        return
    from orchestrator.routing.forwarding import loads_target_by_target

    for loads in loads_target_by_target(network.logical, matrices):
        yield spread_loads(network, loads, down=()) if network.lags else loads
