"""Words what a dump leaves open, and where the model cannot follow the routers."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from ipaddress import IPv4Address

from orchestrator.formats.lsdb.adjacencies import Adjacencies, End
from orchestrator.formats.lsdb.area_paths import find_detour
from orchestrator.formats.lsdb.database import Database, list_some
from orchestrator.formats.lsdb.lsas import MAX_METRIC, LinkType

_Namer = Callable[[IPv4Address], str]


def dump_caveats(database: Database, found: Adjacencies, name: _Namer) -> Iterator[str]:
    """Say what is missing from the dump, and what was left out of the network."""
    if found.missing_routers:
        yield (
            f"The dump is incomplete: some neighbours have no router LSA "
            f"({_names(found.missing_routers, name)}), so they and their links are left out. "
            "Give the whole database, not one router's own LSAs."
        )
    if found.missing_segments:
        yield (
            f"The dump is incomplete: some broadcast segments have no network LSA "
            f"({list_some(found.missing_segments)}), so the routers that name each are taken to "
            "be on it. Add the output of `show ip ospf database network` to `topology.source`."
        )
    if found.one_way:
        links = [f"{name(end.router)} to {name(end.link.target)}" for end in found.one_way]
        yield (
            f"Adjacencies that only one side advertises are left out ({list_some(links)}). "
            "They are down, or were changing when the dump was taken."
        )
    if found.cut_off:
        routers = [f"{name(router)} in area {area}" for area, router in sorted(found.cut_off)]
        yield (
            f"The router that printed the dump cannot reach some others ({list_some(routers)}), "
            "so their links there are left out. Their LSAs are old, or the area is split."
        )
    linked = {end.router for end in used_ends(found)} | {router for _, router in found.cut_off}
    if alone := {router for _, router in database.routers} - linked:
        yield (
            f"Routers without a two-way adjacency are left out ({_names(alone, name)}). "
            "A router's LSA stays in the database for up to an hour after it has gone."
        )
    if found.guessed:
        pairs = dict.fromkeys(f"{name(a.router)} to {name(b.router)}" for a, b in found.guessed)
        yield (
            f"Parallel unnumbered links ({list_some(pairs)}) have their ends paired by cost, then "
            "by ifIndex. Give their `neighbor_interface` in `topology.interfaces` to settle that."
        )


def routing_caveats(database: Database, found: Adjacencies, name: _Namer) -> Iterator[str]:
    """Say where the routers may choose other paths than the model's shortest ones."""
    yield from _area_caveats(database, found, name)
    virtual = {
        " to ".join(map(name, sorted((router, link.target))))
        for (_, router), lsa in database.routers.items()
        for link in lsa.links
        if link.type is LinkType.VIRTUAL
    }
    if virtual:
        yield (
            f"Virtual links ({list_some(sorted(virtual))}) are no links in the model. Their "
            "traffic follows the shortest path, which the routers keep within the transit area."
        )
    ends = used_ends(found)
    in_service = {end.router for end in ends if end.link.metric < MAX_METRIC}
    drained = [end for end in ends if end.link.metric == MAX_METRIC]
    if stubs := {end.router for end in drained} - in_service:
        yield (
            f"Stub routers ({_names(stubs, name)}) advertise max-metric on every link. The model "
            f"keeps their cost of {MAX_METRIC}, as the configured ones are not in the database. "
            "If that is for maintenance, take the dump again afterwards."
        )
    if links := [_describe(end, name) for end in drained if end.router in in_service]:
        yield (
            f"Some links are drained with a cost of {MAX_METRIC} ({list_some(links)}), and stay so "
            "in the model. If that is for maintenance, take the dump again afterwards."
        )
    if links := [_describe(end, name) for end in ends if not end.link.metric]:
        yield f"Links with a cost of 0 ({list_some(links)}) get 1, the lowest that the model has."
    if boundary := {router for (_, router), lsa in database.routers.items() if lsa.is_boundary}:
        yield (
            f"External routes enter at {_names(boundary, name)}. The model does not read them, so "
            "a demand keeps its exit when links change, where the routers may choose another."
        )
    uses = Counter((end.router, end.link.data) for end in ends if end.link.data != end.router)
    if shared := [f"{data} of {name(router)}" for (router, data), n in uses.items() if n > 1]:
        yield (
            f"Some addresses have several adjacencies ({list_some(shared)}). If they are "
            "point-to-multipoint, those share one port, but the model gives each its own."
        )


def used_ends(found: Adjacencies) -> list[End]:
    """Return the ends that are part of the network."""
    return [end for group in (*found.pairs, *found.segments) for end in group]


def _area_caveats(database: Database, found: Adjacencies, name: _Namer) -> Iterator[str]:
    areas = sorted({area for area, _ in database.routers})
    if len(areas) > 1:
        yield (
            f"The areas ({list_some(areas)}) become one network with shortest paths. Routers "
            "prefer a path within an area, cross areas only by the backbone, and follow summaries "
            "and stub areas' default routes. So their paths may differ, and an area that sleeping "
            "links split in two may lose traffic although the model stays connected."
        )
        if detour := find_detour(found):
            yield (
                f"Some paths do differ: from {name(detour.source)} to {name(detour.target)} the "
                f"routers stay within the area at a cost of {detour.within_area}, and the model "
                f"leaves it at a cost of {detour.shortest}. Compare its loads with your counters."
            )
    area_counts = Counter(router for _, router in database.routers)
    borders = {router for (_, router), lsa in database.routers.items() if lsa.is_border}
    if partial := {router for router in borders if area_counts[router] == 1}:
        yield (
            f"The dump has only one area of some border routers ({_names(partial, name)}), so "
            "what lies behind them is missing. Add their dumps to `topology.source`."
        )


def _describe(end: End, name: _Namer) -> str:
    return f"{name(end.router)} to {name(end.link.target)}"


def _names(routers: Iterable[IPv4Address], name: _Namer) -> str:
    return list_some([name(router) for router in sorted(routers)])
