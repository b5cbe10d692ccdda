"""Where a packet may go next: the paper's arcs `f` and tunnels `g`, less those it cannot use.

MERGED: The paths that packets can take while some arcs are down, once OSPF has reconverged.
"""

import heapq
import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from orchestrator.model.network import Arc, Link, Network
from orchestrator.routing.shortest_paths import OspfView

Path = tuple[Arc, ...]


@dataclass(frozen=True)
class TunnelChoice:
    preset: Mapping[tuple[str, str], str] = field(default_factory=dict)
    """Endpoints, by router and destination, that cannot be changed."""
    selects: bool = False
    """Whether a router without one may be given any."""


class Hop(NamedTuple):
    arcs: tuple[Arc, ...]
    instead_of: Link | None = None
    """For a tunnel, the link that must be down for the router to use it."""

    @property
    def source(self) -> str:
        return self.arcs[0].source

    @property
    def target(self) -> str:
        return self.arcs[-1].target


def hops_towards(
    target: str, believed: OspfView, may_be_down: Collection[Link], tunnels: TunnelChoice
) -> Iterator[Hop]:
    network = believed.network
    for node, usual in believed.tree(target).next_arc.items():
        if node in network.sdn:
            arcs = network.arcs_from(node)
            yield from (Hop((arc,)) for arc in arcs if arc.link not in believed.without)
            continue
        yield Hop((usual,))
        if usual.link in may_be_down:
            preset = tunnels.preset.get((node, target))
            for endpoint in [preset] if preset else network.names if tunnels.selects else ():
                path = believed.path(node, endpoint)
                if path and path[0] is not usual:
                    yield Hop(path, usual.link)


class AllowedPaths:
    """A switch may use any live arc, and a router OSPF's. Nothing passes through a controller."""

    def __init__(self, network: Network, down: frozenset[Arc], view: OspfView | None) -> None:
        """Without a view, routers are as free as switches."""
        self._network, self._down, self._view = network, down, view
        self._routers = set(network.names).difference(network.sdn, network.controllers)
        if view is None:
            self._routers.clear()
        self._is_live = [True] * len(network.arcs)
        for arc in down:
            self._is_live[arc.index] = False
        self._arriving: dict[str, list[Arc]] = {name: [] for name in network.names}
        for arc in network.arcs:
            if self._is_live[arc.index]:
                self._arriving[arc.target].append(arc)

    @classmethod
    def without(cls, network: Network, down: frozenset[Arc]) -> "AllowedPaths":
        has_routers = len(network.sdn) + len(network.controllers) < len(network.names)
        view = OspfView(network, frozenset(arc.link for arc in down)) if has_routers else None
        return cls(network, down, view)

    @property
    def has_routers(self) -> bool:
        return bool(self._routers)

    def less(self, link: Link) -> "AllowedPaths":
        down = self._down.union(self._network.arcs_of(link))
        return AllowedPaths(self._network, down, self._view and self._view.less(link))

    def turns_routers(self, link: Link, target: str) -> bool:
        """Whether a router's next hop to the target could change if the link failed."""
        usual = self._usual(target)
        return any(usual.get(arc.source) is arc for arc in self._network.arcs_of(link))

    def allows(self, path: Path, target: str) -> bool:
        usual = self._usual(target)
        return all(
            self._is_live[arc.index]
            and (arc.source not in self._routers or usual.get(arc.source) is arc)
            for arc in path
        )

    def hops(self, target: str) -> Iterator[Hop]:
        for node, arcs in self._arriving.items():
            if node == target or node not in self._network.controllers:
                usable = (arc for arc in arcs if self.allows((arc,), target))
                yield from (Hop((arc,)) for arc in usable if arc.source != target)

    def paths_to(
        self,
        target: str,
        weights: Sequence[float],
        has_room: Callable[[Arc], bool] | None = None,
        until: str | None = None,
    ) -> dict[str, Path]:
        """The lightest path from each node that has one, or at least from the node `until`."""
        # Not `cheapest_tree`: this is the local search's inner loop, and that one is slower here.
        routers, usual, controllers = self._routers, self._usual(target), self._network.controllers
        distance = {target: 0.0}
        paths: dict[str, Path] = {target: ()}
        frontier = [(0.0, target)]
        while frontier:
            reached, node = heapq.heappop(frontier)
            if node == until:
                break
            if reached > distance[node] or (node in controllers and node != target):
                continue
            for arc in self._arriving[node]:
                source, offer = arc.source, reached + weights[arc.index]
                if (
                    offer < distance.get(source, math.inf)
                    and (source not in routers or usual.get(source) is arc)
                    and (has_room is None or has_room(arc))
                ):
                    distance[source], paths[source] = offer, (arc, *paths[node])
                    heapq.heappush(frontier, (offer, source))
        return paths

    def _usual(self, target: str) -> dict[str, Arc]:
        return self._view.tree(target).next_arc if self._view else {}
