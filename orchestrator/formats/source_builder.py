"""Collects the nodes, links and demands that a reader finds, and builds a `Source` from them.

The rules that all formats share are applied here: valid names and numbers, size limits, the
default unit, and propagation delays from geographic coordinates.
"""

import math
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from itertools import islice

from orchestrator.errors import InputError, suggest
from orchestrator.formats.link_rules import (
    ListedLink,
    choose_capacities_bps,
    choose_weights,
    count_components,
    is_listed_both_ways,
    join_arcs,
)
from orchestrator.formats.lookalike_names import lookalike_warnings
from orchestrator.formats.node_order import format_node_order, numeric_order
from orchestrator.formats.read_options import NO_OPTIONS, ReadOptions
from orchestrator.formats.size_limits import MAX_LINKS, MAX_NAME_LENGTH, MAX_NODES
from orchestrator.formats.source import NodePorts, Position, Source, SourceLink
from orchestrator.formats.unit_guess import guess_unit_bps
from orchestrator.model.clock import in_zone

_MAX_MAGNITUDE = 1e18
_MAX_QUOTED_LENGTH = 60
_MAX_NAMES_SHOWN = 10
# A `str.translate` table that deletes the zero-width non-joiner and joiner. They are invisible,
# but part of the spelling in Persian and in Indian scripts.
_DELETE_JOINERS = dict.fromkeys((0x200C, 0x200D))
_EARTH_RADIUS_M = 6.371e6
_LIGHT_IN_FIBRE_M_PER_S = 2e8


@dataclass
class SourceBuilder:
    """Accumulates and checks one file's entries while a reader parses it.

    The methods take a `place`, such as `line 12`, which says in an error where the entry is.
    """

    origin: str
    """The file's path or the network's name."""
    network_nodes: Sequence[str] = ()
    """The network's node names in order, for a matrix that refers to nodes by index."""
    options: ReadOptions = NO_OPTIONS
    format: str = ""
    unit_bps: float | None = None
    """The unit of the file's rates, or None if the file does not say."""
    usual_unit_bps: float | None = None
    """The unit that the format or a title implies. The lab's `unit` goes before it."""
    geographic: bool | None = None
    """Whether the coordinates are degrees, or None if the file does not say."""
    time: datetime | None = None
    is_matrix: bool = False
    """Whether the format holds only demands, so that a file without nodes is valid."""
    notes: list[str] = field(default_factory=list)
    note_counts: Counter[str] = field(default_factory=Counter)
    """Notes that apply to many entries. Each is reported once, with its count."""
    doubts: list[str] = field(default_factory=list)
    """See `Source.doubts`."""
    nodes: dict[str, Position | None] = field(default_factory=dict)
    segments: set[str] = field(default_factory=set)
    """See `Source.segments`."""
    node_ports: dict[str, NodePorts] = field(default_factory=dict)
    numbered_nodes: Sequence[str] = ()
    """The nodes in the order of their numbers, for a format where those are not their names."""
    unused_numbers: dict[str, None] = field(default_factory=dict)
    """The names of the columns or attributes that hold numbers and are not read."""
    found_columns: set[str] = field(default_factory=set)
    """The meanings in `options.columns` that the reader has followed."""
    _is_positional: bool = False
    _links: list[ListedLink] = field(default_factory=list)
    _down_links: list[str] = field(default_factory=list)
    _demands: dict[tuple[str, str], float] = field(default_factory=dict)
    _self_demand: float = 0.0
    _lists_rates: bool = False

    def error(self, place: str, problem: str) -> InputError:
        """Return an error that names the file and the place, for the caller to raise."""
        return InputError(f"{self.origin}, {place}: {problem}")

    def parse_number(
        self, place: str, text: str | None, quantity: str, *, signed: bool = False
    ) -> float:
        """Parse a finite number, negative only if `signed`. An error calls it `quantity`."""
        try:
            value = float(normalise_width(text or "").replace("\N{MINUS SIGN}", "-"))
        except ValueError:
            value = math.nan
        is_in_range = abs(value) < _MAX_MAGNITUDE  # False for NaN.
        if not is_in_range or (value < 0 and not signed):
            expected = "a number" if signed else "a number from 0 up"
            raise self.error(
                place, f"the {quantity} must be {expected}, such as 12.5, not {quote(text)}."
            )
        return value

    def parse_position(self, place: str, x: str, y: str) -> Position:
        return (
            self.parse_number(place, x, "first coordinate", signed=True),
            self.parse_number(place, y, "second coordinate", signed=True),
        )

    def set_time(self, timestamp: str) -> None:
        """Set the matrix's time from ISO 8601, or from SNDlib's `20050505-0015`."""
        try:
            time = datetime.fromisoformat(timestamp)
        except ValueError:
            self.notes.append(f"The time {quote(timestamp)} is not like 2005-05-05T00:15. Ignored.")
        else:
            self.time = in_zone(time, self.options.timezone)

    def add_node(self, place: str, name: str, position: Position | None = None) -> None:
        """Add a node, whose name must be new."""
        name = normalise_name(name)
        if not name or name in self.nodes:
            problem = f"node name {name!r} is empty or taken. Give each node a unique name."
            raise self.error(place, problem)
        if not is_printable(name) or len(name) > MAX_NAME_LENGTH:
            expected = f"printable text of up to {MAX_NAME_LENGTH} characters"
            raise self.error(place, f"node name {quote(name)} is not {expected}. Rename it.")
        if len(self.nodes) == MAX_NODES:
            raise self.error(place, f"more than {MAX_NODES:,} nodes. Use a part of the network.")
        self.nodes[name] = position

    def ensure_node(self, place: str, name: str) -> str:
        """Add a node unless it exists, and return its name. For formats with no list of nodes."""
        if name in self.nodes:
            return name
        name = normalise_name(name)
        if name not in self.nodes:
            self.add_node(place, name)
        return name

    def node_at_index(self, place: str, index: int) -> str:
        """Return the name of the network's node at an index, and add the node if it is new.

        Without `network_nodes`, the index itself becomes the name.
        """
        self._is_positional = True
        if not self.network_nodes:
            return self.ensure_node(place, str(index))
        if index >= len(self.network_nodes):
            raise self.error(
                place,
                f"node {index} is named, but the network has nodes 0 to "
                f"{len(self.network_nodes) - 1}. Give a matrix that was made for this network.",
            )
        return self.ensure_node(place, self.network_nodes[index])

    def add_link(self, place: str, link: ListedLink) -> None:
        """Add a link or an arc between existing nodes. A self-loop or a dead link is dropped."""
        a = self._require_node(place, link.a)
        b = self._require_node(place, link.b)
        if a == b:
            self.note_counts["Self-loops were dropped"] += 1
        elif link.is_down:
            self._down_links.append(f"{a} to {b}")
        elif len(self._links) == MAX_LINKS:
            raise self.error(place, f"more than {MAX_LINKS:,} links. Use a part of the network.")
        else:
            self._links.append(replace(link, a=a, b=b))

    def add_demand(self, place: str, source: str, target: str, rate: float) -> None:
        """Add a rate, in the file's unit, to the demand between two existing nodes."""
        source = self._require_node(place, source)
        target = self._require_node(place, target)
        self._lists_rates = True
        if not rate:
            return
        if source == target:
            self.note_counts["Demands from a node to itself were dropped"] += 1
            self._self_demand += rate
            return
        pair = (source, target)
        if pair in self._demands:
            self.note_counts["Repeated demands were added to the first of their pair"] += 1
        self._demands[pair] = self._demands.get(pair, 0) + rate

    def build(self) -> Source:
        """Pair up the arcs, fill in units, capacities and delays, and return the source."""
        if not (self.nodes or self.is_matrix):
            raise InputError(f"{self.origin}: no nodes are listed. Is the file complete?")
        capacity_unit_bps, demand_unit_bps = self._choose_units_bps()
        links = self._join_arcs(capacity_unit_bps)
        self._check_columns()
        self.doubts += lookalike_warnings(self.nodes)
        is_positional = self._is_positional and not links
        if is_positional and self.network_nodes:
            self._note_node_order()
        elif self.options.is_node_order_stated and self.nodes and not self._is_positional:
            self.doubts.append("The file names its nodes, so `traffic.node_order` is not applied.")
        if self._down_links:
            self.doubts.append(
                f"Links that are down were dropped: {quote_all(self._down_links)}. "
                "To keep one, change its status in the file."
            )
        unpaired = sum(link.is_arc for link in links)
        # SNDlib does not say whether its entries are arcs, and most are not.
        if unpaired and not self.format.startswith("SNDlib"):
            self.note_counts["Arcs without a reverse became links that work both ways"] = unpaired
        self.notes += [f"{note} ({count})." for note, count in self.note_counts.items()]
        components = count_components(self.nodes, links) if links else 1
        if components > 1:
            self.doubts.append(f"The network is disconnected: it has {components} separate parts.")

        positions = [position for position in self.nodes.values() if position]
        geographic = _are_degrees(positions, declared=self.geographic)
        capacities_bps, capacity_note = choose_capacities_bps(
            links, self.options.default_capacity_bps
        )
        if capacity_note and any(link.capacity for link in links):
            self.doubts.append(capacity_note)
            capacity_note = None
        delays_s = self._choose_delays_s(links, geographic)
        weights = choose_weights(links, self.notes, self.doubts)
        source_links = tuple(
            SourceLink(
                a=link.a,
                b=link.b,
                capacity_bps=capacities_bps[index],
                delay_s=delays_s[index],
                weight=weights[index],
                reverse_weight=link.reverse_weight if weights[index] else None,
                lag=link.lag,
                ports=link.ports,
            )
            for index, link in enumerate(links)
        )
        return Source(
            origin=self.origin,
            format=self.format,
            nodes=self.nodes,
            links=source_links,
            demands=self._demands,
            unit_bps=demand_unit_bps if self._demands or not links else capacity_unit_bps,
            geographic=geographic,
            capacity_note=capacity_note,
            notes=tuple(self.notes),
            time=self.time,
            self_demand=self._self_demand,
            lists_rates=self._lists_rates,
            doubts=tuple(self.doubts),
            numbered_nodes=tuple(self.numbered_nodes or numeric_order(list(self.nodes)) or ()),
            is_positional=is_positional,
            segments=frozenset(self.segments),
            node_ports=self.node_ports,
        )

    def _require_node(self, place: str, name: str) -> str:
        """Return the normalised name of an existing node, or raise `InputError`."""
        if name in self.nodes:
            return name
        name = normalise_name(name)
        if name not in self.nodes:
            hint = suggest(name[:MAX_NAME_LENGTH], self.nodes)
            raise self.error(place, f"unknown node {quote(name)}. {hint}")
        return name

    def _note_node_order(self) -> None:
        order = format_node_order(self.network_nodes)
        note = f"The matrix has no node names, so its nodes are taken to be {order}"
        if self.options.is_node_order_assumed:
            self.doubts.append(f"{note}. Set `traffic.node_order` to confirm or change that.")
        else:
            self.notes.append(f"{note}.")

    def _choose_units_bps(self) -> tuple[float, float]:
        """Return the units of bare capacities and demands: the file's, the lab's or a guess."""
        capacities = [
            capacity
            for link in self._links
            for capacity in (link.capacity, *link.module_capacities)
            if capacity and not link.unit_bps
        ]
        if not capacities and any(link.capacity for link in self._links):
            self._check_lab_unit("topology", self.options.capacity_unit_bps, stated_bps=None)
        if self.unit_bps:
            self._check_lab_unit("topology", self.options.capacity_unit_bps, self.unit_bps)
            self._check_lab_unit("traffic", self.options.demand_unit_bps, self.unit_bps)
            return self.unit_bps, self.unit_bps
        default_bps = self.usual_unit_bps or guess_unit_bps(
            capacities=() if self.options.capacity_unit_bps else capacities,
            demands=() if self.options.demand_unit_bps else self._demands.values(),
            # These collections are in Mbit/s by convention.
            is_usual=self.format.startswith(("SNDlib", "TopoHub")),
            notes=self.notes,
            doubts=self.doubts,
        )
        return (
            self.options.capacity_unit_bps or default_bps,
            self.options.demand_unit_bps or default_bps,
        )

    def _check_lab_unit(
        self, section: str, unit_bps: float | None, stated_bps: float | None
    ) -> None:
        """Warn if a lab's unit gives way to others that the file states."""
        stated = {stated_bps} if stated_bps else {link.unit_bps for link in self._links} - {None}
        if unit_bps and stated != {unit_bps}:
            self.doubts.append(f"The file states its unit, so `{section}.unit` is not applied.")

    def _join_arcs(self, unit_bps: float) -> list[ListedLink]:
        """Return the links in bit/s, with each arc and its reverse as one."""
        entries = [link.to_bps(unit_bps) for link in self._links]
        if self.options.directed is not None:
            entries = [replace(link, is_arc=self.options.directed) for link in entries]
        elif not any(link.is_arc or link.circuit for link in entries) and is_listed_both_ways(
            entries
        ):
            self.doubts.append(
                "Every link is listed both ways, and so counts twice. Set `topology.directed` "
                "to true to make one link of each pair, or to false to keep both."
            )
        return join_arcs(entries, self.note_counts)

    def _check_columns(self) -> None:
        """Warn of numbers that are not used, and of a lab's `columns` that match nothing."""
        key = self.options.key("columns", for_links=bool(self._links))
        # A lab that names its columns has chosen among them.
        if self.unused_numbers and self.options.columns:
            self.notes.append(f"Numbers that are not used: {quote_all(self.unused_numbers)}.")
        elif self.unused_numbers:
            self.doubts.append(
                f"Numbers that are not used: {quote_all(self.unused_numbers)}. "
                f"Say in {key} which columns to read."
            )
        for meaning, name in self.options.columns.items():
            if meaning not in self.found_columns and (self._links or self._demands):
                self.doubts.append(
                    f"Nothing is called {quote(name)}, as {key} says of the {meaning}."
                )

    def _choose_delays_s(self, links: list[ListedLink], geographic: bool) -> list[float]:
        """Return each link's delay: its own, else that of fibre between its nodes, else 0."""
        missing_delays = sum(link.delay_s is None for link in links)
        if missing_delays and geographic:
            verb = "are" if self.geographic else "look like"
            self.notes.append(f"The coordinates {verb} degrees, and give the links their delay.")
            if missing := sum(position is None for position in self.nodes.values()):
                self.notes.append(f"Links at nodes without coordinates ({missing}) have no delay.")
        elif missing_delays:
            affected = "links" if missing_delays == len(links) else f"{missing_delays} of the links"
            self.notes.append(
                f"There are no coordinates in degrees, so {affected} have no propagation delay."
            )
        delays_s = []
        for link in links:
            if geographic and link.delay_s is None:
                delays_s.append(_fibre_delay_s(self.nodes[link.a], self.nodes[link.b]))
            else:
                delays_s.append(link.delay_s or 0.0)
        return delays_s


def normalise_name(name: str) -> str:
    """Collapse white space and compose accents, so that a name equals what a person types."""
    return unicodedata.normalize("NFC", " ".join(name.split()))


def normalise_width(text: str) -> str:
    """Replace full-width digits, letters and brackets with their ASCII forms (Unicode NFKC)."""
    return unicodedata.normalize("NFKC", text)


def is_printable(name: str) -> bool:
    """Return whether a name is printable text, in which zero-width joiners are allowed."""
    return name.translate(_DELETE_JOINERS).isprintable()


def quote(text: str | None) -> str:
    """Quote text from a file for a message, and shorten it if it is long."""
    if text and len(text) > _MAX_QUOTED_LENGTH:
        text = f"{text[:_MAX_QUOTED_LENGTH]}..."
    return repr(text)


def quote_all(names: Collection[str]) -> str:
    """Quote the first of some names for a message, and count the others."""
    shown = ", ".join(map(quote, islice(names, _MAX_NAMES_SHOWN)))
    omitted = len(names) - _MAX_NAMES_SHOWN
    return f"{shown} and {omitted} more" if omitted > 0 else shown


def _are_degrees(positions: Collection[Position], declared: bool | None) -> bool:
    """Decide whether positions are longitudes and latitudes. `declared` is what the file says."""
    if not positions or not all(abs(x) <= 180 and abs(y) <= 90 for x, y in positions):
        return False
    if declared is not None:
        return declared
    # A drawing's nodes lie on whole or half pixels, or within the unit square. Cities do not.
    off_pixel_grid = any(x % 0.5 or y % 0.5 for x, y in positions)
    outside_unit_square = any(max(abs(x), abs(y)) > 1 for x, y in positions)
    return off_pixel_grid and outside_unit_square


def _fibre_delay_s(a: Position | None, b: Position | None) -> float:
    """Return the delay in fibre along the great circle, or 0 if a position is unknown."""
    if not (a and b):
        return 0.0
    lon_a, lat_a = map(math.radians, a)
    lon_b, lat_b = map(math.radians, b)
    haversine = math.sin((lat_b - lat_a) / 2) ** 2
    haversine += math.cos(lat_a) * math.cos(lat_b) * math.sin((lon_b - lon_a) / 2) ** 2
    length_m = 2 * _EARTH_RADIUS_M * math.asin(math.sqrt(min(1.0, haversine)))
    return round(length_m / _LIGHT_IN_FIBRE_M_PER_S, 6)
