"""Matches the rows of the table of interfaces with the routers and links of the database."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from ipaddress import IPv4Address

from orchestrator.errors import InputError
from orchestrator.formats.lsdb.adjacencies import End
from orchestrator.formats.lsdb.database import Database, list_some
from orchestrator.formats.lsdb.interface_table import InterfaceRow
from orchestrator.formats.lsdb.lsas import LinkType, as_address


@dataclass(frozen=True)
class OspfInterface:
    """An interface that OSPF runs on, with what the table says about it."""

    row: InterfaceRow
    members: Sequence[InterfaceRow]
    """The members of a bundle. Other interfaces have none."""
    port: str
    """The port or the bundle that it is, or is a subinterface of."""


class Inventory:
    """Knows each router's name, and the interface at each end of a link."""

    def __init__(self, rows: Sequence[InterfaceRow], database: Database, ends: list[End]) -> None:
        self.rows = rows
        self._rows: dict[tuple[str, str], InterfaceRow] = {}
        self._members: defaultdict[tuple[str, str], list[InterfaceRow]] = defaultdict(list)
        for row in rows:
            self._add_row(row)
        self._ids = _identify_routers(rows, database, ends)
        self._names = _unique_names(database.names, self._ids)
        self._unknown_routers = [
            name for name in dict.fromkeys(row.router for row in rows) if name not in self._ids
        ]
        self._interfaces = self._list_interfaces(rows)
        self._matches = self._match(ends)
        self._circuits = self._find_circuits()

    def name(self, router: IPv4Address) -> str:
        return self._names.get(router) or str(router)

    def interface(self, end: End) -> OspfInterface | None:
        return self._matches.get(end)

    def circuit(self, end: End) -> Hashable:
        """Return a value that the other end has too, if the table ties the two together."""
        if not (interface := self._matches.get(end)):
            return None
        return self._circuits.get((end.router, interface.row.interface))

    def card_numbers(self) -> dict[tuple[str, str], int]:
        """Number each router's cards from 1. Its own numbers stay if the model can hold them."""
        labels: defaultdict[str, set[str]] = defaultdict(set)
        for row in (*self._rows.values(), *(i.row for i in self._interfaces)):
            if row.card:
                labels[row.router].add(row.card)
        numbers = {}
        for router, cards in labels.items():
            keeps = all(card.isascii() and card.isdecimal() and int(card) for card in cards)
            for rank, card in enumerate(sorted(cards, key=lambda c: (len(c), c)), start=1):
                numbers[router, card] = int(card) if keeps else rank
        return numbers

    def caveats(self, used: Sequence[End]) -> Iterator[str]:
        """Say what the table and the database do not have in common."""
        if self._unknown_routers:
            yield (
                f"Routers of the table are not in the database ({list_some(self._unknown_routers)}"
                "). If they should be, give each a `router_id`, or an `address` that OSPF uses."
            )
        if absent := [self._describe(end) for end in used if end not in self._matches]:
            yield (
                f"Interfaces of the database are not in the table ({list_some(absent)}). Give "
                "each a row with that `address` or `ifindex`, or with its `neighbor`."
            )
        interfaces = [self._matches[end] for end in used if end in self._matches]
        uses = Counter(f"{i.port} of {i.row.router}" for i in interfaces if i.port)
        ports = {(i.row.router, i.port) for i in interfaces}
        strays = [
            f"{bundle} of {router}"
            for router, bundle in self._members
            if (router, bundle) not in ports and (router, bundle) not in self._rows
        ]
        if strays:
            yield (
                f"Some members name a LAG that has no row and no adjacency ({list_some(strays)}), "
                "and are left out. Spell `lag` as the bundle's `interface` is."
            )
        if shared := [port for port, count in uses.items() if count > 1]:
            yield (
                f"Some ports carry several adjacencies ({list_some(shared)}). These never sleep, "
                "and fail together, but the model gives each the port's whole capacity and power."
            )

    def count_unused(self, used: Iterable[End]) -> int:
        """Count the table's interfaces that have no adjacency."""
        ports = {(i.row.router, i.port) for end in used if (i := self._matches.get(end))}
        return sum((i.row.router, i.port) not in ports for i in self._interfaces if i.port)

    def _add_row(self, row: InterfaceRow) -> None:
        if not row.interface:
            return
        known = self._rows.setdefault((row.router, row.interface), row)
        if known is not row:
            raise InputError(
                f"{row.place}: {row.interface} of {row.router} is also on "
                f"{known.place.rpartition(', ')[2]}. Give each interface one row."
            )
        if row.lag and row.lag != row.interface:
            self._members[row.router, row.lag].append(row)

    def _list_interfaces(self, rows: Sequence[InterfaceRow]) -> list[OspfInterface]:
        own = [row for row in rows if row.lag in ("", row.interface)]
        # A bundle needs no row of its own: its members can give its address and its neighbour.
        own += [
            InterfaceRow(members[0].place, router, bundle)
            for (router, bundle), members in self._members.items()
            if (router, bundle) not in self._rows
        ]
        return [self._complete(row) for row in own]

    def _complete(self, row: InterfaceRow) -> OspfInterface:
        """Add what the members say, and for a subinterface such as `ae0.0` what its port does."""
        port = row.interface
        if (row.router, port) not in self._members:
            port = port.rpartition(".")[0] or port
        members = self._members.get((row.router, port), [])
        parent = self._rows.get((row.router, port), row)
        own_members = members if port == row.interface else []
        row = replace(
            row,
            address=next((r.address for r in (row, *own_members) if r.address), None),
            neighbor=next((r.neighbor for r in (row, parent, *members) if r.neighbor), ""),
            capacity_bps=row.capacity_bps or parent.capacity_bps,
            delay_s=parent.delay_s if row.delay_s is None else row.delay_s,
            card=row.card or parent.card,
            shared_risks=(*row.shared_risks, *parent.shared_risks),
        )
        return OspfInterface(row, members, port)

    def _match(self, ends: list[End]) -> dict[End, OspfInterface]:
        """Find each end's row by its address or ifIndex, or else by its neighbour."""
        by_data: defaultdict[Hashable, list[OspfInterface]] = defaultdict(list)
        by_neighbour: defaultdict[Hashable, list[OspfInterface]] = defaultdict(list)
        known_data = {(end.router, int(end.link.data)) for end in ends}
        # A port that has subinterfaces is not itself what OSPF runs on, unless it has an address.
        parents = {(i.row.router, i.port) for i in self._interfaces if i.port != i.row.interface}
        for interface in self._interfaces:
            row = interface.row
            router = self._ids.get(row.router)
            keys = {(router, int(data)) for data in (row.address, row.ifindex) if data}
            for key in keys:
                by_data[key].append(interface)
            is_free = row.address in (None, router) and known_data.isdisjoint(keys)
            if row.neighbor and is_free and (row.router, row.interface) not in parents:
                by_neighbour[router, self._id_of(row.neighbor)].append(interface)

        matches = {}
        unmatched: defaultdict[Hashable, list[End]] = defaultdict(list)
        for end, neighbour in _with_neighbours(ends):
            candidates = by_data.get((end.router, int(end.link.data)), [])
            if len(candidates) > 1:  # Unnumbered interfaces borrow one address.
                candidates = [i for i in candidates if self._id_of(i.row.neighbor) == neighbour]
            if len(candidates) == 1:
                matches[end] = candidates[0]
            elif neighbour:
                unmatched[end.router, neighbour].append(end)
        for pair, pending in unmatched.items():
            if len(pending) == len(by_neighbour.get(pair, ())) == 1:
                matches[pending[0]] = by_neighbour[pair][0]
        return matches

    def _find_circuits(self) -> dict[Hashable, Hashable]:
        """Give both interfaces that a `neighbor_interface` ties together the same value."""
        circuits: dict[Hashable, Hashable] = {}
        for row in (interface.row for interface in self._interfaces):
            if row.neighbor_interface:
                near = (self._ids.get(row.router), row.interface)
                far = (self._id_of(row.neighbor), row.neighbor_interface)
                circuits[near] = circuits[far] = frozenset((near, far))
        return circuits

    def _id_of(self, name: str) -> IPv4Address | None:
        return self._ids.get(name) or as_address(name)

    def _describe(self, end: End) -> str:
        ifindex = end.link.ifindex
        which = end.link.data if ifindex is None else f"ifIndex {ifindex}"
        return f"{which} of {self.name(end.router)}"


def _with_neighbours(ends: list[End]) -> Iterator[tuple[End, IPv4Address | None]]:
    """Yield each end with the router at the other, or with None on a segment of several."""
    on_segment: defaultdict[Hashable, set[IPv4Address]] = defaultdict(set)
    for end in ends:
        if end.link.type is LinkType.TRANSIT:
            on_segment[end.area, end.link.target].add(end.router)
    for end in ends:
        if end.link.type is not LinkType.TRANSIT:
            yield end, end.link.target
        elif len(routers := on_segment[end.area, end.link.target]) == 2:
            yield end, min(routers - {end.router})
        else:
            yield end, None


def _identify_routers(
    rows: Sequence[InterfaceRow], database: Database, ends: list[End]
) -> dict[str, IPv4Address]:
    """Return the router ID for each name in the table that the database has."""
    routers = {router for _, router in database.routers}
    owners: defaultdict[IPv4Address | None, set[IPv4Address]] = defaultdict(set)
    for end in ends:
        if end.link.ifindex is None:
            owners[end.link.data].add(end.router)
    named = {name: router for router, name in database.names.items()}
    # The evidence, strongest first. A router ID need not be an address of that router.
    evidence = [
        *((row, row.router_id or as_address(row.router), "stated") for row in rows),
        *((row, min(o), "address") for row in rows if len(o := owners.get(row.address, ())) == 1),
        *((row, row.address, "weak") for row in rows if row.address in routers),
        *((row, named.get(row.router), "weak") for row in rows),
    ]
    ids: dict[str, IPv4Address] = {}
    names: dict[IPv4Address, str] = {}
    for row, router, strength in evidence:
        if router is None or (strength == "weak" and (row.router in ids or router in names)):
            continue
        if ids.setdefault(row.router, router) != router:
            raise InputError(
                f"{row.place}: this row makes {row.router} the router {router}, but another makes "
                f"it {ids[row.router]}. Check the row's router, ID and address."
            )
        if names.setdefault(router, row.router) != row.router:
            raise InputError(
                f"{row.place}: this row calls the router {router} {row.router}, but another calls "
                f"it {names[router]}. Check the row's router, ID and address."
            )
    return {name: router for name, router in ids.items() if router in routers}


def _unique_names(
    from_dump: dict[IPv4Address, str], from_table: dict[str, IPv4Address]
) -> dict[IPv4Address, str]:
    """Return the table's names, and the dump's where they are not taken or cut to the same."""
    counts = Counter([*from_dump.values(), *from_table])
    names = {router: name for router, name in from_dump.items() if counts[name] == 1}
    return names | {router: name for name, router in from_table.items()}
