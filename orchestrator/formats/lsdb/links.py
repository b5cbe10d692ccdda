"""Turns adjacencies and segments into links, with the ports and LAG members of the table."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest

from orchestrator.errors import InputError
from orchestrator.formats.link_rules import ListedLink
from orchestrator.formats.lsdb.adjacencies import Adjacencies, End
from orchestrator.formats.lsdb.database import list_some
from orchestrator.formats.lsdb.interface_table import InterfaceRow
from orchestrator.formats.lsdb.inventory import Inventory, OspfInterface
from orchestrator.formats.source import LinkPorts, NodePorts
from orchestrator.formats.source_builder import SourceBuilder
from orchestrator.model.port_names import port_key, port_of

_PLACE = "the database"
_NO_ROW = InterfaceRow("", "")
_NO_INTERFACE = OspfInterface(_NO_ROW, (), "")

_CAPACITIES_DIFFER = (
    "The two ends of some links differ in capacity ({}), and the smaller counts. Check the table."
)
_COUNTS_DIFFER = (
    "The two ends of some LAGs differ in their number of members ({}), and the smaller counts. "
    "Check the table."
)
_SUM_DIFFERS = (
    "The capacity of some bundles is not the sum of their members' ({}), and the members count. "
    "Check that the table lists them all."
)
_CARD_UNKNOWN = (
    "Some ports that are on no link have no `card` ({}), so their card may be counted as asleep. "
    "Give it."
)
_PEER_UNKNOWN = (
    "Some values of `neighbor_interface` have no row ({}), and are not followed. Check them."
)
_MEMBERS_GUESSED = (
    "The members of some LAGs ({}) are paired with the other end's in the table's order. If the "
    "cables differ, shutting a member at both ends takes two down. Give `neighbor_interface`."
)


class LinkMaker:
    """Adds a database's links to a builder that has its routers."""

    def __init__(self, builder: SourceBuilder, inventory: Inventory) -> None:
        self._builder = builder
        self._inventory = inventory
        self._cards = inventory.card_numbers()
        self._by_port = {(r.router, port_key(r.interface)): r for r in inventory.rows}
        self._lag_count = 0
        self._on_links: set[tuple[str, str]] = set()
        """The place and the interface of each row that is a part of a link."""
        self._doubts: dict[str, dict[str, None]] = {}
        """The links that each doubt is about."""

    def add_all(self, found: Adjacencies) -> None:
        for a, b in found.pairs:
            costs = (max(1, a.link.metric), max(1, b.link.metric))
            self._add(a, self._inventory.name(b.router), self._interface(b), costs)
        segments = [self._add_segment(ends) for ends in found.segments]
        if segments:
            self._builder.doubts.append(_segment_doubt(segments, found.segments))
        self._add_other_ports()
        if any(card != str(number) for (_, card), number in self._cards.items()):
            self._builder.notes.append(
                "Line cards count from 1, so a router's cards are renumbered in their order if "
                "the table has a card 0 or a name."
            )
        self._builder.doubts += [text.format(list_some(k)) for text, k in self._doubts.items()]

    def _add_other_ports(self) -> None:
        """Tell each router of the rows that are on no link, since shutting a port cuts them too."""
        rows = self._inventory.rows
        used = [row for row in rows if (row.place, row.interface) in self._on_links]
        ports = {(row.router, port_key(row.interface)) for row in used if row.interface}
        others: dict[str, list[InterfaceRow]] = {row.router: [] for row in rows}
        for row in rows:
            is_port = port_of(row.interface) == row.interface and not row.address
            is_parent = is_port and (row.router, port_key(row.interface)) in ports
            if not (is_parent or (row.place, row.interface) in self._on_links):
                others[row.router].append(row)
        cards: dict[str, dict[int, str]] = {}
        for (router, card), number in self._cards.items():
            cards.setdefault(router, {})[number] = card
        for router, own in others.items():
            ports_only = (r for r in own if port_of(r.interface) == r.interface)
            bundles = {r.lag for r in own}
            for row in ports_only if router in cards else ():
                if (row.capacity_bps or row.lag) and not (row.card or row.interface in bundles):
                    self._doubt(_CARD_UNKNOWN, f"{row.interface} of {router}")
            self._builder.node_ports[router] = NodePorts(
                busy_cards=tuple(sorted({self._cards[router, r.card] for r in own if r.card})),
                card_names=tuple((n, c) for n, c in cards.get(router, {}).items() if c != str(n)),
                other_interfaces=tuple(
                    row.interface for row in own if (router, port_key(row.interface)) in ports
                ),
            )

    def _add_segment(self, ends: Sequence[End]) -> str:
        name = f"lan-{ends[0].link.target}"
        while name in self._builder.nodes:
            name += "-lan"
        self._builder.add_node(_PLACE, name)
        self._builder.segments.add(name)
        # In OSPF, leaving a segment is free, but a link's cost must be above 0. So a part of each
        # router's cost moves to the way out, and a path across the segment keeps its total.
        exit_cost = _exit_cost(ends)
        for end in ends:
            self._add(end, name, _NO_INTERFACE, (max(1, end.link.metric) - exit_cost, exit_cost))
        return name

    def _interface(self, end: End) -> OspfInterface:
        return self._inventory.interface(end) or _NO_INTERFACE

    def _add(self, end: End, b: str, far: OspfInterface, costs: tuple[float, float]) -> None:
        """Add the link from `end` to the node `b`, or a link for each member of its LAG."""
        a, near = self._inventory.name(end.router), self._interface(end)
        subject = f"{a} to {b}"
        pairs = self._pair_ports(subject, near, far)
        for x, y in pairs:
            self._check_cable(x, y)
            self._check_cable(y, x)
        is_lag = len(pairs) > 1
        self._lag_count += is_lag
        ospf_names = (near.row.interface or None, far.row.interface or None)
        for x, y in pairs:
            if x.capacity_bps and y.capacity_bps and x.capacity_bps != y.capacity_bps:
                self._doubt(_CAPACITIES_DIFFER, subject)
            rows = (near.row, far.row, x, y)
            self._on_links |= {(row.place, row.interface) for row in rows}
            ports = LinkPorts(
                interfaces=(x.interface or None, y.interface or None) if is_lag else ospf_names,
                lag_interfaces=ospf_names if is_lag else (None, None),
                cards=(self._card(x, near), self._card(y, far)),
                shared_risks=tuple(sorted({risk for row in rows for risk in row.shared_risks})),
                area=str(end.area),
            )
            link = ListedLink(
                a,
                b,
                capacity=min(filter(None, (x.capacity_bps, y.capacity_bps)), default=0.0),
                unit_bps=1.0,
                weight=costs[0],
                reverse_weight=costs[1] if costs[1] != costs[0] else None,
                delay_s=max((row.delay_s for row in rows if row.delay_s is not None), default=None),
                lag=self._lag_count if is_lag else None,
                ports=ports,
            )
            self._builder.add_link(_PLACE, link)

    def _check_cable(self, port: InterfaceRow, partner: InterfaceRow) -> None:
        """Refuse a `neighbor_interface` that names another port than the one at the far end."""
        named = port_key(port.neighbor_interface)
        if not (named and partner.interface) or named == port_key(partner.interface):
            return
        if other := self._by_port.get((partner.router, named)):
            raise InputError(
                f"{port.place}: {port.interface} of {port.router} names {_row_text(other)} as its "
                f"`neighbor_interface`, but the other rows join it to {_row_text(partner)}. "
                "Correct the one that is wrong."
            )
        self._doubt(_PEER_UNKNOWN, f"{port.neighbor_interface} of {partner.router}")

    def _card(self, port: InterfaceRow, interface: OspfInterface) -> int | None:
        return self._cards.get((interface.row.router, port.card or interface.row.card))

    def _pair_ports(
        self, subject: str, near: OspfInterface, far: OspfInterface
    ) -> list[tuple[InterfaceRow, InterfaceRow]]:
        """Return the two ports of each cable. An end that lists no members follows the other."""
        if not (near.members or far.members):
            return [(near.row, far.row)]
        for side in (near, far):
            _check_distinct_peers(side.members)
        count = len(near.members or far.members)
        near_ports, far_ports = (self._ports(side, count) for side in (near, far))
        if len(near_ports) != len(far_ports):
            self._doubt(_COUNTS_DIFFER, subject)
        by_name = {port_key(port.interface): port for port in far_ports if port.interface}
        by_peer = {port_key(p.neighbor_interface): p for p in far_ports if p.neighbor_interface}
        partners: dict[InterfaceRow, InterfaceRow] = {}
        free = dict.fromkeys(far_ports)
        for port in near_ports:
            partner = by_name.get(port_key(port.neighbor_interface))
            partner = partner or by_peer.get(port_key(port.interface))
            if partner and partner in free:
                partners[port] = partner
                del free[partner]
        # A cable has one speed, which tells the members of a mixed LAG apart.
        near_rest, far_rest = (
            sorted(ports, key=lambda port: -port.capacity_bps)
            for ports in ([port for port in near_ports if port not in partners], free)
        )
        if near.members and far.members and near_rest and far_rest and near_rest[1:] + far_rest[1:]:
            self._doubt(_MEMBERS_GUESSED, subject)
        partners |= {x: y for x, y in zip_longest(near_rest, far_rest) if x and y}
        return [(port, partners[port]) for port in near_ports if port in partners]

    def _ports(self, interface: OspfInterface, count: int) -> list[InterfaceRow]:
        """Return a bundle's members, which share its capacity if they state none."""
        total_bps = interface.row.capacity_bps
        if not interface.members:
            return [replace(_NO_ROW, capacity_bps=total_bps / count) for _ in range(count)]
        stated_bps = [member.capacity_bps for member in interface.members if member.capacity_bps]
        blanks = len(interface.members) - len(stated_bps)
        share_bps = max(0.0, total_bps - sum(stated_bps)) / max(1, blanks)
        if (
            total_bps
            and not (blanks and share_bps)
            and not math.isclose(total_bps, sum(stated_bps))
        ):
            self._doubt(_SUM_DIFFERS, f"{interface.port} of {interface.row.router}")
        return [replace(m, capacity_bps=m.capacity_bps or share_bps) for m in interface.members]

    def _doubt(self, text: str, subject: str) -> None:
        self._doubts.setdefault(text, {})[subject] = None


def _row_text(row: InterfaceRow) -> str:
    return f"{row.interface} of {row.router} ({row.place.rpartition(', ')[2]})"


def _check_distinct_peers(members: Sequence[InterfaceRow]) -> None:
    claims: dict[str, InterfaceRow] = {}
    for row in members:
        peer = port_key(row.neighbor_interface)
        if peer and (first := claims.setdefault(peer, row)) is not row:
            raise InputError(
                f"{row.place}: {row.interface} names {row.neighbor_interface} as its "
                f"`neighbor_interface`, and so does {_row_text(first)}. Give each its own."
            )


def _exit_cost(ends: Sequence[End]) -> float:
    return 1 if all(end.link.metric > 1 for end in ends) else 0.5


def _segment_doubt(names: list[str], segments: Sequence[Sequence[End]]) -> str:
    doubt = (
        f"Broadcast segments with three or more interfaces become nodes ({list_some(names)}), "
        "whose links never sleep. Paths keep their cost, but ECMP counts a segment as one next "
        "hop, where a router counts each neighbour on it."
    )
    if any(_exit_cost(ends) < 1 for ends in segments):
        doubt += (
            " A cost of 1 on a segment has to be split in two, so all costs in the model are "
            "scaled, and are not the ones to configure on the routers."
        )
    return doubt
