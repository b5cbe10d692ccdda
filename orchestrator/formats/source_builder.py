"""Collects a file's entries, and applies the rules that all readers share.

MERGED: Whether coordinates are degrees, and the delay that follows from them.
"""

import math
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime

from orchestrator.errors import InputError, suggest
from orchestrator.formats.link_rules import (
    ListedLink,
    capacities_bps,
    count_parts,
    join_arcs,
    weights,
)
from orchestrator.formats.size_limits import MAX_LINKS, MAX_NAME_LENGTH, MAX_NODES
from orchestrator.formats.source import DEFAULT_UNIT_BPS, Position, Source, SourceLink

# Read as Mbit/s, this would be 10 Tbit/s on the slowest link.
_SURELY_BITS = 1e7
# Invisible, but part of the spelling in Persian and in Indian scripts.
_JOINERS = dict.fromkeys((0x200C, 0x200D))
_EARTH_RADIUS_M = 6.371e6
_LIGHT_IN_FIBRE_M_PER_S = 2e8


def tidy(name: str) -> str:
    """A name with single spaces and composed accents, so that it equals what a person types."""
    return unicodedata.normalize("NFC", " ".join(name.split()))


def is_printable(name: str) -> bool:
    return name.translate(_JOINERS).isprintable()


def plain(text: str) -> str:
    """Full-width digits, letters and brackets as their ASCII forms."""
    return unicodedata.normalize("NFKC", text)


def quoted(text: str | None) -> str:
    return repr(text if len(text or "") <= 60 else f"{text!s:.60}...")


@dataclass
class SourceBuilder:
    """A source being read. `place` is where an entry stands, such as `line 12`."""

    origin: str
    network_nodes: Sequence[str] = ()
    """The names that a matrix without names of its own refers to by position."""
    format: str = ""
    unit_bps: float | None = None
    geographic: bool | None = None
    time: datetime | None = None
    is_matrix: bool = False
    """Whether the format holds demands alone, and so may be without nodes."""
    notes: list[str] = field(default_factory=list)
    oddities: Counter[str] = field(default_factory=Counter)
    nodes: dict[str, Position | None] = field(default_factory=dict)
    _links: list[ListedLink] = field(default_factory=list)
    _demands: dict[tuple[str, str], float] = field(default_factory=dict)
    _self_demand: float = 0.0

    def error(self, place: str, problem: str) -> InputError:
        return InputError(f"{self.origin}, {place}: {problem}")

    def number(self, place: str, text: str | None, what: str, *, signed: bool = False) -> float:
        try:
            value = float(plain(text or "").replace("\N{MINUS SIGN}", "-"))
        except ValueError:
            value = math.nan
        if not abs(value) < 1e18 or (value < 0 and not signed):
            kind = "a number" if signed else "a number from 0 up"
            raise self.error(place, f"the {what} must be {kind}, such as 12.5, not {quoted(text)}.")
        return value

    def position(self, place: str, x: str, y: str) -> Position:
        return (
            self.number(place, x, "first coordinate", signed=True),
            self.number(place, y, "second coordinate", signed=True),
        )

    def set_time(self, stamp: str) -> None:
        """Takes ISO 8601, and SNDlib's `20050505-0015`."""
        try:
            time = datetime.fromisoformat(stamp)
        except ValueError:
            self.notes.append(f"The time {quoted(stamp)} is not like 2005-05-05T00:15. Ignored.")
        else:
            self.time = time if time.tzinfo else time.replace(tzinfo=UTC)

    def add_node(self, place: str, name: str, position: Position | None = None) -> None:
        name = tidy(name)
        if not name or name in self.nodes:
            raise self.error(place, f"node name {name!r} is empty or taken. Give it its own.")
        if not is_printable(name) or len(name) > MAX_NAME_LENGTH:
            wanted = f"printable text of up to {MAX_NAME_LENGTH} characters"
            raise self.error(place, f"node name {quoted(name)} is not {wanted}. Rename it.")
        if len(self.nodes) == MAX_NODES:
            raise self.error(place, f"more than {MAX_NODES:,} nodes. Use a part of the network.")
        self.nodes[name] = position

    def mention(self, place: str, name: str) -> str:
        """Adds a node on first sight, for formats that have no list of nodes."""
        if name not in self.nodes and (name := tidy(name)) not in self.nodes:
            self.add_node(place, name)
        return name

    def node_at(self, place: str, index: int) -> str:
        """The network's node at a position. With no network, the position is its name."""
        if not self.network_nodes:
            return self.mention(place, str(index))
        if index >= len(self.network_nodes):
            has = f"the network has nodes 0 to {len(self.network_nodes) - 1}"
            raise self.error(place, f"node {index} is named, but {has}. Give its own matrix.")
        return self.mention(place, self.network_nodes[index])

    def add_link(self, place: str, link: ListedLink) -> None:
        a, b = self._known(place, link.a), self._known(place, link.b)
        if a == b:
            self.oddities["Self-loops were dropped"] += 1
        elif len(self._links) == MAX_LINKS:
            raise self.error(place, f"more than {MAX_LINKS:,} links. Use a part of the network.")
        else:
            self._links.append(replace(link, a=a, b=b))

    def add_demand(self, place: str, source: str, target: str, value: float) -> None:
        pair = self._known(place, source), self._known(place, target)
        if not value:
            return
        if pair[0] == pair[1]:
            self.oddities["Demands from a node to itself were dropped"] += 1
            self._self_demand += value
            return
        if pair in self._demands:
            self.oddities["Repeated demands were added to the first of their pair"] += 1
        self._demands[pair] = self._demands.get(pair, 0) + value

    def finish(self) -> Source:
        if not (self.nodes or self.is_matrix):
            raise InputError(f"{self.origin}: no nodes are listed. Is the file complete?")
        unit_bps = self.unit_bps or self._assumed_unit_bps()
        listed = join_arcs((link.in_bps(unit_bps) for link in self._links), self.oddities)
        # SNDlib does not say whether its entries are arcs, and most are not.
        if not self.format.startswith("SNDlib") and (lone := sum(k.is_arc for k in listed)):
            self.oddities["Arcs without a reverse became links that work both ways"] = lone
        self.notes += [f"{what} ({count})." for what, count in self.oddities.items()]
        if listed and (parts := count_parts(self.nodes, listed)) > 1:
            self.notes.append(f"The network is disconnected: it has {parts} separate parts.")

        positions = [position for position in self.nodes.values() if position]
        geographic = are_degrees(positions, self.geographic)
        capacities, capacity_note = capacities_bps(listed)
        delays_s, costs = self._delays_s(listed, geographic), weights(listed, self.notes)
        links = tuple(
            SourceLink(link.a, link.b, capacities[i], delays_s[i], costs[i])
            for i, link in enumerate(listed)
        )
        return Source(
            origin=self.origin,
            format=self.format,
            nodes=self.nodes,
            links=links,
            demands=self._demands,
            unit_bps=unit_bps,
            geographic=geographic,
            capacity_note=capacity_note,
            notes=tuple(self.notes),
            time=self.time,
            self_demand=self._self_demand,
        )

    def _known(self, place: str, name: str) -> str:
        if name not in self.nodes and (name := tidy(name)) not in self.nodes:
            hint = suggest(name[:MAX_NAME_LENGTH], self.nodes)
            raise self.error(place, f"unknown node {quoted(name)}. {hint}")
        return name

    def _assumed_unit_bps(self) -> float:
        bare = [
            rate
            for link in self._links
            for rate in (link.installed, *link.modules)
            if rate and not link.unit_bps
        ]
        if bare and min(bare) >= _SURELY_BITS:
            self.notes.append("No unit is given. The capacities are so large that bit/s is taken.")
            return 1.0
        if bare or self._demands:
            self.notes.append("No unit is given, so rates are read as Mbit/s.")
        return DEFAULT_UNIT_BPS

    def _delays_s(self, links: list[ListedLink], geographic: bool) -> list[float]:
        without = sum(link.delay_s is None for link in links)
        if without and geographic:
            verb = "are" if self.geographic else "look like"
            self.notes.append(f"The coordinates {verb} degrees, and give the links their delay.")
            if missing := sum(position is None for position in self.nodes.values()):
                self.notes.append(f"Links at nodes without coordinates ({missing}) have no delay.")
        elif without:
            which = "links" if without == len(links) else f"{without} of the links"
            self.notes.append(
                f"There are no coordinates in degrees, so {which} have no propagation delay."
            )
        return [
            fibre_delay_s(self.nodes[link.a], self.nodes[link.b])
            if geographic and link.delay_s is None
            else link.delay_s or 0.0
            for link in links
        ]


def are_degrees(positions: Collection[Position], declared: bool | None) -> bool:
    if not positions or not all(abs(x) <= 180 and abs(y) <= 90 for x, y in positions):
        return False
    if declared is not None:
        return declared
    # Drawings sit on whole or half pixels, or within the unit square. Cities do neither.
    return any(x % 0.5 or y % 0.5 for x, y in positions) and any(
        max(abs(x), abs(y)) > 1 for x, y in positions
    )


def fibre_delay_s(a: Position | None, b: Position | None) -> float:
    if not (a and b):
        return 0.0
    lon_a, lat_a, lon_b, lat_b = map(math.radians, (*a, *b))
    haversine = math.sin((lat_b - lat_a) / 2) ** 2
    haversine += math.cos(lat_a) * math.cos(lat_b) * math.sin((lon_b - lon_a) / 2) ** 2
    length_m = 2 * _EARTH_RADIUS_M * math.asin(math.sqrt(min(1.0, haversine)))
    return round(length_m / _LIGHT_IN_FIBRE_M_PER_S, 6)
