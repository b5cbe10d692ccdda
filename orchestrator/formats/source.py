"""Describes the content of a topology or matrix file, independently of its format."""

from dataclasses import dataclass, field
from datetime import datetime

DEFAULT_CAPACITY_BPS = 10e9
DEFAULT_UNIT_BPS = 1e6

Position = tuple[float, float]
"""A node's longitude and latitude in degrees, or its x and y in a drawing."""


@dataclass(frozen=True)
class LinkPorts:
    """What an operator's table says about the ports of a link. Each pair is at `a` and at `b`."""

    interfaces: tuple[str | None, str | None] = (None, None)
    lag_interfaces: tuple[str | None, str | None] = (None, None)
    cards: tuple[int | None, int | None] = (None, None)
    shared_risks: tuple[str, ...] = ()
    area: str | None = None


NO_PORTS = LinkPorts()


@dataclass(frozen=True)
class NodePorts:
    """What an operator's table says about a router, apart from its links. See `Node`."""

    other_interfaces: tuple[str, ...] = ()
    busy_cards: tuple[int, ...] = ()
    card_names: tuple[tuple[int, str], ...] = ()


@dataclass(frozen=True)
class SourceLink:
    """A bidirectional link of a `Source`."""

    a: str
    b: str
    capacity_bps: float
    delay_s: float
    weight: float | None = None
    """The routing weight, if the file gives one to any link."""
    reverse_weight: float | None = None
    """The weight from `b` to `a`, if it differs from `weight`."""
    lag: int | None = None
    """Parallel links that have the same number here are the members of one LAG."""
    ports: LinkPorts = NO_PORTS


@dataclass(frozen=True)
class Source:
    """The nodes, links and demands that were read from one file or named network."""

    origin: str
    """The file's path or the network's name."""
    format: str
    nodes: dict[str, Position | None]
    links: tuple[SourceLink, ...]
    demands: dict[tuple[str, str], float]
    """The rate from each source node to each target node, in multiples of `unit_bps`."""
    unit_bps: float
    geographic: bool
    """Whether the nodes' positions are degrees."""
    capacity_note: str | None
    """Which capacity all links got, if neither the file nor the lab gives any."""
    notes: tuple[str, ...]
    """Everything else that the reader assumed, skipped or changed."""
    time: datetime | None = None
    """When the demands were measured, if the file says. UTC unless it names a time zone."""
    self_demand: float = 0.0
    """The sum of the demands from a node to itself, which `demands` leaves out."""
    lists_rates: bool = False
    """Whether the file gives any rate, even 0. A matrix that gives none was not measured."""
    doubts: tuple[str, ...] = ()
    """Readings that the file does not settle, each with the key that does. Labs warn of them."""
    numbered_nodes: tuple[str, ...] = ()
    """The nodes in numeric order, if their names or their ids are numbers."""
    is_positional: bool = False
    """Whether the file gives its demands' nodes by position instead of by name."""
    segments: frozenset[str] = frozenset()
    """The nodes that stand for broadcast segments of an OSPF database."""
    node_ports: dict[str, NodePorts] = field(default_factory=dict)

    @property
    def matrix_order(self) -> tuple[str, ...]:
        """The order in which the nodes meet a matrix that has no names."""
        return self.numbered_nodes or tuple(self.nodes)

    @property
    def one_way(self) -> bool:
        """Whether no pair has a demand in both directions, as in an undirected matrix."""
        return bool(self.demands) and not any((b, a) in self.demands for a, b in self.demands)

    @property
    def warnings(self) -> list[str]:
        """The doubts and the notes, followed by the capacity note if there is one."""
        warnings = [*self.doubts, *self.notes]
        if self.capacity_note:
            warnings.append(self.capacity_note)
        return warnings
