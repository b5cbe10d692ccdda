"""Plans, which strategies return: routes, tunnels and the links that sleep."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from orchestrator.model.network import Arc, Link, Network

RELATIVE_TOLERANCE = 1e-6
"""The allowance for rounding errors when a rate or a length is compared with its limit."""


@dataclass(frozen=True)
class Tunnel:
    """A tunnel to `endpoint`, which `node` uses when its next hop to `destination` is down."""

    node: str
    destination: str
    endpoint: str


@dataclass(frozen=True)
class Route:
    """The path that traffic takes from `source` to `target`, and its rate.

    If routers split the traffic, `arcs` is one of its paths, and `shares` describes them all.
    """

    source: str
    target: str
    rate_bps: float
    arcs: tuple[Arc, ...]
    tunnelled: tuple[range, ...] = ()
    """The ranges of indices into `arcs` that are crossed inside a tunnel."""
    kind: str = "data"
    """Either `data`, or `control` between a controller and a switch or another controller."""
    shares: tuple[tuple[Arc, float], ...] = ()
    """Only if the route is split: each arc, and the share of `rate_bps` that it carries."""

    @property
    def arc_shares(self) -> Sequence[tuple[Arc, float]]:
        """Each arc that the traffic crosses and its share, whether or not the route is split."""
        return self.shares or [(arc, 1.0) for arc in self.arcs]

    @property
    def pair(self) -> tuple[str, str]:
        return self.source, self.target

    @property
    def tunnels(self) -> list[Tunnel]:
        return [
            Tunnel(self.arcs[span[0]].source, self.target, self.arcs[span[-1]].target)
            for span in self.tunnelled
        ]

    def hops(self) -> list[tuple[Arc, ...]]:
        """Return the arcs grouped into IP hops. A whole tunnel is one hop."""
        tunnel_ends = {span.start: span.stop for span in self.tunnelled}
        hops = []
        position = 0
        while position < len(self.arcs):
            end = tunnel_ends.get(position, position + 1)
            hops.append(self.arcs[position:end])
            position = end
        return hops


@dataclass(frozen=True)
class Plan:
    """A strategy's output for one traffic matrix: the routes, and what sleeps."""

    routes: tuple[Route, ...]
    """The routes once OSPF has reconverged on the links that stay awake."""
    asleep: frozenset[Link] = frozenset()
    tunnel_routes: tuple[Route, ...] | None = None
    """The routes before OSPF reconverges, while legacy routers tunnel around sleeping links."""
    arcs_asleep: frozenset[Arc] = frozenset()
    """The sleeping arcs of an in-band plan. Each arc sleeps separately, and `asleep` is empty."""
    backups: Mapping[Link, tuple[Route, ...]] = field(default_factory=dict, compare=False)
    """For each protected link, the routes that replace those in `routes` if that link fails."""
    facts: Mapping[str, Any] = field(default_factory=dict, compare=False)
    """The strategy's extra output as JSON values, such as an exact model's optimality `gap`."""
    reserved_bps: Mapping[Link, float] = field(default_factory=dict, compare=False)
    """For a LAG, a load that its awake members must be able to carry, such as after a failure."""

    def resting(self, network: Network) -> frozenset[Arc]:
        """Return every sleeping arc: those in `arcs_asleep`, and both arcs of a sleeping link."""
        return self.arcs_asleep.union(*map(network.arcs_of, self.asleep))

    @property
    def tunnels(self) -> tuple[Tunnel, ...]:
        """The tunnels that `tunnel_routes` use, without duplicates."""
        used = (tunnel for route in self.tunnel_routes or () for tunnel in route.tunnels)
        return tuple(dict.fromkeys(used))


def arc_loads(network: Network, routes: Iterable[Route]) -> list[float]:
    """Return the load of each arc in bit/s, in the order of `network.arcs`."""
    loads = [0.0] * len(network.arcs)
    for route in routes:
        if route.shares:
            for arc, share in route.shares:
                loads[arc.index] += share * route.rate_bps
        else:
            for arc in route.arcs:
                loads[arc.index] += route.rate_bps
    return loads


def routes_by_pair(routes: Iterable[Route]) -> dict[tuple[str, str], list[Route]]:
    """Group data routes by their ends. A demand that switches split has several."""
    grouped: dict[tuple[str, str], list[Route]] = {}
    for route in routes:
        if route.kind == "data":
            grouped.setdefault(route.pair, []).append(route)
    return grouped


def demand_shares(routes: Iterable[Route]) -> Iterator[tuple[Route, float]]:
    """Yield each data route with the share of its demand that it carries."""
    for group in routes_by_pair(routes).values():
        total_bps = sum(route.rate_bps for route in group)
        for route in group:
            yield route, route.rate_bps / total_bps if total_bps else 1 / len(group)


def with_backups(routes: Iterable[Route], backups: Sequence[Route]) -> tuple[Route, ...]:
    """Return the routes, with the backups in place of those that have the same ends and kind."""
    replaced = {(route.pair, route.kind) for route in backups}
    return (*(r for r in routes if (r.pair, r.kind) not in replaced), *backups)


def max_utilisation(network: Network, routes: Iterable[Route]) -> float:
    """Return the utilisation of the busiest arc."""
    loads = arc_loads(network, routes)
    return max(loads[arc.index] / arc.capacity_bps for arc in network.arcs)


def rule_counts(routes: Sequence[Route]) -> Counter[str]:
    """Count the rules at each node: one for each route that starts, passes or ends there."""
    rules = Counter(route.source for route in routes)
    rules.update(arc.target for route in routes for arc in route.arcs)
    return rules
