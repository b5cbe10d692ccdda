"""Keeps the current copy of each LSA, from dumps that may overlap or be incomplete."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from ipaddress import IPv4Address
from itertools import islice

from orchestrator.formats.lsdb.lsas import Lsa, as_address
from orchestrator.formats.source_builder import SourceBuilder

AreaAndId = tuple[IPv4Address, IPv4Address]

_MAX_SHOWN = 5


@dataclass
class Database:
    """The LSAs that the routers compute their paths from."""

    routers: dict[AreaAndId, Lsa] = field(default_factory=dict)
    segments: dict[AreaAndId, set[IPv4Address] | None] = field(default_factory=dict)
    """The routers that each network LSA lists. None if it is cut short, and so proves nothing."""
    withdrawn: set[AreaAndId] = field(default_factory=set)
    """The routers whose LSA has reached MaxAge."""
    names: dict[IPv4Address, str] = field(default_factory=dict)
    """The routers' names, if the dump has any."""
    viewers: set[tuple[IPv4Address, IPv4Address | None]] = field(default_factory=set)
    """Each area, with each router that printed it, or with None if a dump does not name that."""
    is_cut_short: bool = False


def build_database(builder: SourceBuilder, lsas: Iterable[Lsa]) -> Database:
    """Choose the newest copy of each LSA as RFC 2328 does, and drop those at MaxAge."""
    lsas = list(lsas)
    database = Database(viewers={(lsa.area, lsa.viewer) for lsa in lsas})
    for lsa in lsas:
        is_named = lsa.advertiser and as_address(lsa.advertiser) is None
        if lsa.id is not None and not lsa.is_network and is_named and not lsa.is_cut_short:
            database.names[lsa.id] = lsa.advertiser
    ids = {name: router for router, name in database.names.items()}
    newest = _newest_copies(builder, lsas)
    # A segment can have an LSA from its former designated router too. The younger one counts.
    for lsa in sorted(newest, key=lambda lsa: (not lsa.is_withdrawn, -lsa.age_s)):
        assert lsa.id is not None
        key = (lsa.area, lsa.id)
        if lsa.is_withdrawn:
            builder.note_counts["LSAs at MaxAge are withdrawn, and were skipped"] += 1
            if lsa.is_network:
                database.segments[key] = set()
            else:
                database.withdrawn.add(key)
        elif lsa.is_network:
            routers = (ids.get(name) or as_address(name) for name in lsa.attached)
            attached = {router for router in routers if router is not None}
            database.segments[key] = None if lsa.is_cut_short else attached
        else:
            database.routers[key] = lsa
    cut = [lsa for lsa in newest if lsa.is_cut_short and not lsa.is_withdrawn]
    if cut := cut + [lsa for lsa in lsas if lsa.id is None]:
        database.is_cut_short = True
        builder.doubts.append(
            f"The dump is incomplete: LSAs are cut short ({len(cut)}, such as the one in "
            f"{cut[0].place}), so links may be missing. Save it again with paging off."
        )
    return database


def list_some(items: Collection[object]) -> str:
    """Join the first of some items for a message, and count the others."""
    shown = ", ".join(map(str, islice(items, _MAX_SHOWN)))
    return f"{shown} and {len(items) - _MAX_SHOWN} more" if len(items) > _MAX_SHOWN else shown


def _newest_copies(builder: SourceBuilder, lsas: Iterable[Lsa]) -> list[Lsa]:
    newest: dict[object, Lsa] = {}
    changed: dict[IPv4Address, None] = {}
    for lsa in lsas:
        if lsa.id is None:
            continue
        key = (lsa.area, lsa.id, lsa.is_network and lsa.advertiser)
        known = newest.setdefault(key, lsa)
        if known is lsa:
            continue
        builder.note_counts["Repeated LSAs were read once, from their newest copy"] += 1
        newest[key] = max(known, lsa, key=lambda copy: copy.recency)
        is_same = set(known.links) == set(lsa.links) and set(known.attached) == set(lsa.attached)
        if not (is_same or known.is_cut_short or lsa.is_cut_short):
            changed[lsa.id] = None
    if changed:
        builder.doubts.append(
            f"The copies of some LSAs differ ({list_some(changed)}), and the newest is read. "
            "The network changed between the dumps, or two routers have one ID."
        )
    return list(newest.values())
