"""The next hops and paths that packets can take while some arcs are down.

`AllowedPaths` describes the network once OSPF has reconverged. `hops_towards` also covers the time
before that, when legacy routers use backup tunnels.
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
    """The backup tunnels that legacy routers may use."""

    preset: Mapping[tuple[str, str], str] = field(default_factory=dict)
    """The tunnel endpoints that cannot be changed, by router and destination."""
    may_select: bool = False
    """Whether a router that has no preset endpoint may be given any node as its endpoint."""

    def endpoints(self, router: str, target: str, network: Network) -> Sequence[str]:
        """Return the nodes at which the router's tunnel for this destination may end."""
        if endpoint := self.preset.get((router, target)):
            return [endpoint]
        return network.names if self.may_select else ()


class Hop(NamedTuple):
    """One forwarding step: a single arc, or all the arcs of a backup tunnel."""

    arcs: tuple[Arc, ...]
    bypassed_link: Link | None = None
    """For a tunnel, the link that must be down for the router to use it."""

    @property
    def source(self) -> str:
        return self.arcs[0].source

    @property
    def target(self) -> str:
        return self.arcs[-1].target


class AllowedPaths:
    """The paths that the nodes can forward along while the arcs in `down` are out of use.

    A switch may use any arc that is up, and a legacy router only its OSPF next hop in `view`.
    Without a view, routers are as free as switches. No path passes through a controller.
    """

    def __init__(self, network: Network, down: frozenset[Arc], view: OspfView | None) -> None:
        self._network = network
        self._down = down
        self._view = view
        self._routers = set(network.names).difference(network.sdn, network.controllers)
        if view is None:
            self._routers.clear()
        self._is_up = [True] * len(network.arcs)
        for arc in down:
            self._is_up[arc.index] = False
        self._incoming: dict[str, list[Arc]] = {name: [] for name in network.names}
        for arc in network.arcs:
            if self._is_up[arc.index]:
                self._incoming[arc.target].append(arc)

    @classmethod
    def after_convergence(cls, network: Network, down: frozenset[Arc]) -> "AllowedPaths":
        """Return the allowed paths once OSPF has reconverged without the arcs in `down`."""
        has_routers = len(network.sdn) + len(network.controllers) < len(network.names)
        view = OspfView(network, frozenset(arc.link for arc in down)) if has_routers else None
        return cls(network, down, view)

    @property
    def has_routers(self) -> bool:
        """Whether any node has to follow OSPF."""
        return bool(self._routers)

    def without_link(self, link: Link) -> "AllowedPaths":
        """Return the allowed paths once this link is down too, and OSPF has reconverged."""
        down = self._down.union(self._network.arcs_of(link))
        view = self._view.less(link) if self._view else None
        return AllowedPaths(self._network, down, view)

    def is_in_spf_tree(self, link: Link, target: str) -> bool:
        """Return whether OSPF uses the link to reach the target.

        Only then can the link's failure change a router's next hop. Without a view, it is False.
        """
        next_arcs = self._ospf_next_arcs(target)
        return any(next_arcs.get(arc.source) is arc for arc in self._network.arcs_of(link))

    def allows(self, path: Path, target: str) -> bool:
        """Return whether each arc is up, and each router on the path uses its OSPF next hop."""
        next_arcs = self._ospf_next_arcs(target)
        return all(
            self._is_up[arc.index]
            and (arc.source not in self._routers or next_arcs.get(arc.source) is arc)
            for arc in path
        )

    def hops(self, target: str) -> Iterator[Hop]:
        """Yield every hop that a packet for the target may take."""
        for node, arcs in self._incoming.items():
            if node == target or node not in self._network.controllers:
                usable = (arc for arc in arcs if self.allows((arc,), target))
                yield from (Hop((arc,)) for arc in usable if arc.source != target)

    def paths_to(
        self,
        target: str,
        weights: Sequence[float],
        has_room: Callable[[Arc], bool] | None = None,
        stop_at: str | None = None,
    ) -> dict[str, Path]:
        """Return the shortest allowed path to the target from each node that has one.

        `weights` are by arc index, and `has_room` filters the arcs. With `stop_at`, the search ends
        as soon as it has that node's path, so other nodes' paths may be missing or not shortest.
        """
        # This is the local search's inner loop, where the general `cheapest_tree` is slower.
        routers = self._routers
        next_arcs = self._ospf_next_arcs(target)
        controllers = self._network.controllers
        distance = {target: 0.0}
        paths: dict[str, Path] = {target: ()}
        frontier = [(0.0, target)]
        while frontier:
            node_distance, node = heapq.heappop(frontier)
            if node == stop_at:
                break
            if node_distance > distance[node] or (node in controllers and node != target):
                continue
            for arc in self._incoming[node]:
                source = arc.source
                new_distance = node_distance + weights[arc.index]
                if (
                    new_distance < distance.get(source, math.inf)
                    and (source not in routers or next_arcs.get(source) is arc)
                    and (has_room is None or has_room(arc))
                ):
                    distance[source] = new_distance
                    paths[source] = (arc, *paths[node])
                    heapq.heappush(frontier, (new_distance, source))
        return paths

    def _ospf_next_arcs(self, target: str) -> dict[str, Arc]:
        return self._view.tree(target).next_arc if self._view else {}


def hops_towards(
    target: str, view: OspfView, may_be_down: Collection[Link], tunnels: TunnelChoice
) -> Iterator[Hop]:
    """Yield every hop, including tunnels, that a packet for the target may take.

    These are the arcs `f` and tunnels `g` of Huin et al. 2018, less those that it cannot use.
    `view` is the topology as OSPF knows it. A router may use a tunnel only if the link to its OSPF
    next hop is in `may_be_down`.
    """
    network = view.network
    for node, next_arc in view.tree(target).next_arc.items():
        if node in network.sdn:
            arcs = network.arcs_from(node)
            yield from (Hop((arc,)) for arc in arcs if arc.link not in view.without)
            continue
        yield Hop((next_arc,))
        if next_arc.link in may_be_down:
            for endpoint in tunnels.endpoints(node, target, network):
                path = view.path(node, endpoint)
                if path and path[0] is not next_arc:
                    yield Hop(path, bypassed_link=next_arc.link)
