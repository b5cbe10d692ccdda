"""Arc loads that are computed only if somebody reads them."""

from collections.abc import Sequence
from functools import cached_property
from typing import overload

from orchestrator.model.demand import Matrix
from orchestrator.model.network import Link, Network
from orchestrator.routing.shortest_paths import OspfView


class LazyOspfLoads(Sequence[float]):
    """Each arc's load in bit/s, if OSPF routes the demands without the links `down`."""

    def __init__(self, network: Network, down: frozenset[Link], demands: Matrix) -> None:
        self._network = network
        self._down = down
        self._demands = demands

    @cached_property
    def _loads_bps(self) -> list[float]:
        return OspfView(self._network, self._down).loads(self._demands)

    def __len__(self) -> int:
        return len(self._network.arcs)

    @overload
    def __getitem__(self, index: int) -> float: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[float]: ...
    def __getitem__(self, index: int | slice) -> float | Sequence[float]:
        return self._loads_bps[index]
