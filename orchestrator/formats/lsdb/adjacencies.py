"""Finds the adjacencies and segments that OSPF routes over: those that both sides advertise."""

from collections import defaultdict
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import partial
from ipaddress import IPv4Address

from orchestrator.formats.lsdb.database import AreaAndId, Database
from orchestrator.formats.lsdb.lsas import LinkType, RouterLink

_MAX_HOST_BITS = 24


@dataclass(frozen=True, eq=False)
class End:
    """A router's side of an adjacency, or its interface on a segment."""

    router: IPv4Address
    area: IPv4Address
    link: RouterLink


Pair = tuple[End, End]


@dataclass
class Adjacencies:
    """What the database says about the links between routers."""

    pairs: list[Pair] = field(default_factory=list)
    """Point-to-point adjacencies, and segments that have two routers."""
    segments: list[list[End]] = field(default_factory=list)
    """Segments that have more."""
    one_way: list[End] = field(default_factory=list)
    missing_routers: set[IPv4Address] = field(default_factory=set)
    """Neighbours that have no router LSA in the dump."""
    missing_segments: list[IPv4Address] = field(default_factory=list)
    """The designated routers' addresses of the segments that have no network LSA in the dump."""
    guessed: list[Pair] = field(default_factory=list)
    """Parallel adjacencies whose ends nothing ties together."""
    cut_off: set[AreaAndId] = field(default_factory=set)
    """Routers whose LSAs have stayed behind in an area in which they cannot be reached."""
    repeated: int = 0
    """How many adjacencies are a second area's over a link that is already counted."""


def list_ends(database: Database) -> list[End]:
    """Return every end of a real link, in an order that does not depend on the dump's."""
    return [
        End(router, area, link)
        for (area, router), lsa in sorted(database.routers.items())
        for link in sorted(lsa.links, key=lambda link: (link.target, link.data, link.metric))
        if link.type is not LinkType.VIRTUAL
    ]


def find_adjacencies(
    database: Database, ends: list[End], circuit: Callable[[End], Hashable]
) -> Adjacencies:
    """Join the ends. `circuit` gives two ends the same value if they are known to be one link."""
    found = Adjacencies()
    towards: defaultdict[tuple[IPv4Address, ...], list[End]] = defaultdict(list)
    on_segment: defaultdict[AreaAndId, list[End]] = defaultdict(list)
    for end in ends:
        if end.link.type is LinkType.TRANSIT:
            on_segment[end.area, end.link.target].append(end)
        else:
            towards[end.area, end.router, end.link.target].append(end)
    for (area, router, neighbour), near in towards.items():
        far = towards.get((area, neighbour, router))
        if not far or router == neighbour:
            _add_unanswered(found, database, near, (area, neighbour))
        elif router < neighbour:
            _pair_parallel_ends(found, near, far, circuit)
    for key, members in on_segment.items():
        _add_segment(found, database, key, members)
    # Where LSAs are missing, a router may only seem to be cut off.
    if not (found.missing_routers or database.is_cut_short):
        _drop_cut_off(found, database)
    _drop_repeats(found)
    return found


def _is_missing(database: Database, router: AreaAndId) -> bool:
    return router not in database.routers and router not in database.withdrawn


def _add_unanswered(
    found: Adjacencies, database: Database, ends: list[End], neighbour: AreaAndId
) -> None:
    if _is_missing(database, neighbour):
        found.missing_routers.add(neighbour[1])
    else:
        found.one_way += ends


def _pair_parallel_ends(
    found: Adjacencies, near: list[End], far: list[End], circuit: Callable[[End], Hashable]
) -> None:
    """Pair the ends between two routers. An LSA does not say which belong together."""
    # Subnets do not overlap, so the two ends of a link share a longer prefix than any others.
    for key in [circuit, *_SUBNETS]:
        if not near or not far or len(near) == len(far) == 1:
            break
        near_by_key, far_by_key = _unique_by(key, near), _unique_by(key, far)
        pairs = [(end, far_by_key[k]) for k, end in near_by_key.items() if k in far_by_key]
        found.pairs += pairs
        paired = {end for pair in pairs for end in pair}
        near, far = ([end for end in side if end not in paired] for side in (near, far))
    near, far = (
        sorted(side, key=lambda end: (end.link.ifindex is None, end.link.metric))
        for side in (near, far)
    )
    pairs = list(zip(near, far, strict=False))
    found.pairs += pairs
    found.one_way += near[len(pairs) :] + far[len(pairs) :]
    if max(len(near), len(far)) > 1:
        found.guessed += pairs


def _subnet(host_bits: int, end: End) -> int | None:
    return int(end.link.data) >> host_bits if end.link.ifindex is None else None


_SUBNETS: list[Callable[[End], Hashable]] = [
    partial(_subnet, bits) for bits in range(1, _MAX_HOST_BITS + 1)
]


def _unique_by(key: Callable[[End], Hashable], ends: list[End]) -> dict[Hashable, End]:
    groups: defaultdict[Hashable, list[End]] = defaultdict(list)
    for end in ends:
        groups[key(end)].append(end)
    return {k: group[0] for k, group in groups.items() if k is not None and len(group) == 1}


def _add_segment(found: Adjacencies, database: Database, key: AreaAndId, ends: list[End]) -> None:
    area, address = key
    attached = database.segments.get(key)
    missing = {router for router in attached or () if _is_missing(database, (area, router))}
    found.missing_routers |= missing
    if attached is None:
        found.missing_segments.append(address)
    else:
        found.one_way += [end for end in ends if end.router not in attached]
        ends = [end for end in ends if end.router in attached]
    if len({end.router for end in ends}) < 2:
        if attached is not None and not missing:
            found.one_way += ends
    elif len(ends) == 2:
        found.pairs.append((ends[0], ends[1]))
    else:
        found.segments.append(ends)


def _drop_cut_off(found: Adjacencies, database: Database) -> None:
    """Drop the links that no router which printed their area can reach, as its SPF does."""
    neighbours: defaultdict[AreaAndId, list[AreaAndId]] = defaultdict(list)
    for first, *others in (*found.pairs, *found.segments):
        for end in others:
            neighbours[end.area, end.router].append((first.area, first.router))
            neighbours[first.area, first.router].append((end.area, end.router))
    unsure = {area for area, viewer in database.viewers if (area, viewer) not in neighbours}
    pending = [key for key in neighbours if key in database.viewers or key[0] in unsure]
    reached = set(pending)
    while pending:
        new = set(neighbours[pending.pop()]) - reached
        reached |= new
        pending += new
    found.cut_off = neighbours.keys() - reached
    found.pairs = [(a, b) for a, b in found.pairs if (a.area, a.router) in reached]
    found.segments = [s for s in found.segments if (s[0].area, s[0].router) in reached]
    found.guessed = [(a, b) for a, b in found.guessed if (a.area, a.router) in reached]


def _drop_repeats(found: Adjacencies) -> None:
    """Keep one link for adjacencies in several areas over the same interfaces (RFC 5185)."""
    first_areas: dict[Hashable, IPv4Address] = {}
    pairs = []
    for a, b in sorted(found.pairs, key=lambda pair: pair[0].area):
        key = (a.router, b.router, frozenset((a.link.data, b.link.data)))
        if first_areas.setdefault(key, a.area) == a.area:
            pairs.append((a, b))
    found.repeated = len(found.pairs) - len(pairs)
    found.pairs = sorted(
        pairs, key=lambda pair: (pair[0].router, pair[1].router, pair[0].link.data)
    )
