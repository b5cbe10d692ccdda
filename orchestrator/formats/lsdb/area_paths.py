"""Looks for a path that the routers keep within an area, although the model has a shorter one."""

import heapq
from collections import defaultdict
from collections.abc import Hashable
from ipaddress import IPv4Address
from itertools import islice
from typing import NamedTuple

from orchestrator.formats.lsdb.adjacencies import Adjacencies

_MAX_BORDER_ROUTERS = 8
"""Each takes a search of the whole network, and one example is enough."""

_Graph = defaultdict[Hashable, list[tuple[Hashable, int]]]


class Detour(NamedTuple):
    """Two routers of one area, and what the path between them costs."""

    source: IPv4Address
    target: IPv4Address
    within_area: int
    shortest: int


def find_detour(found: Adjacencies) -> Detour | None:
    """Return an example, if one is found. Any such path leaves the area at a border router."""
    whole: _Graph = defaultdict(list)
    areas: defaultdict[IPv4Address, _Graph] = defaultdict(lambda: defaultdict(list))
    areas_of: defaultdict[IPv4Address, set[IPv4Address]] = defaultdict(set)
    for index, ends in enumerate((*found.pairs, *found.segments)):
        for end in ends:
            areas_of[end.router].add(end.area)
            for graph in (whole, areas[end.area]):
                graph[end.router].append((index, end.link.metric))
                graph[index].append((end.router, 0))
    borders = (router for router in sorted(areas_of) if len(areas_of[router]) > 1)
    for source in islice(borders, _MAX_BORDER_ROUTERS):
        shortest = _distances(whole, source)
        for area in sorted(areas_of[source]):
            for target, cost in _distances(areas[area], source).items():
                # The database does not say to which area a border router's traffic belongs.
                if not isinstance(target, IPv4Address) or len(areas_of[target]) > 1:
                    continue
                if cost > shortest[target]:
                    return Detour(source, target, cost, shortest[target])
    return None


def _distances(graph: _Graph, source: Hashable) -> dict[Hashable, int]:
    distances: dict[Hashable, int] = {}
    queue = [(0, 0, source)]
    pushed = 0  # Breaks ties, as routers and links cannot be compared.
    while queue:
        distance, _, node = heapq.heappop(queue)
        if node not in distances:
            distances[node] = distance
            for neighbour, cost in graph[node]:
                pushed += 1
                heapq.heappush(queue, (distance + cost, pushed, neighbour))
    return distances
