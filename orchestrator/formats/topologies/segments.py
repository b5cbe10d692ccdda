"""Turns a segment, which joins any number of interfaces, into point-to-point links."""

from collections.abc import Sequence
from dataclasses import dataclass

from orchestrator.formats.link_rules import ListedLink
from orchestrator.formats.source_builder import SourceBuilder


@dataclass(frozen=True)
class SegmentPort:
    """A node's interface on a segment. Its values apply to the traffic that the node sends."""

    node: str
    capacity_bps: float = 0.0
    """0 if the file gives none."""
    delay_s: float | None = None
    cost: float | None = None


def add_segment(
    builder: SourceBuilder,
    place: str,
    name: str,
    ports: Sequence[SegmentPort],
    lag: int | None = None,
) -> None:
    """Add a link for two ports, or for more a star round a new node called `name`.

    Call this once the file's own nodes are added, so that the new node takes none of their names.
    """
    if len(ports) == 2:
        _add_link(builder, place, ports[0], ports[1], lag)
    elif len({port.node for port in ports}) < 2:
        builder.note_counts["Segments with only one node (stub networks) were dropped"] += 1
    else:
        while name in builder.nodes:
            name += "-lan"
        builder.add_node(place, name)
        note = "Segments shared by three or more interfaces became a node, with a link to each"
        builder.note_counts[note] += 1
        add_star(builder, place, name, ports)


def add_star(builder: SourceBuilder, place: str, hub: str, ports: Sequence[SegmentPort]) -> None:
    """Link each port to an existing node, which stands for the segment."""
    # In OSPF, leaving a segment is free, but a link's cost must be above 0. So a part of each
    # port's cost moves to the way out, and a path across the segment keeps its total.
    lowest_cost = min((port.cost for port in ports if port.cost), default=0.0)
    exit_cost = min(1.0, lowest_cost / 2)
    for port in ports:
        cost = port.cost - exit_cost if port.cost else None
        link = ListedLink(
            port.node,
            hub,
            capacity=port.capacity_bps,
            unit_bps=1.0,
            weight=cost,
            reverse_weight=exit_cost if cost and cost != exit_cost else None,
            # A packet crosses two of these links.
            delay_s=None if port.delay_s is None else port.delay_s / 2,
        )
        builder.add_link(place, link)


def _add_link(
    builder: SourceBuilder, place: str, a: SegmentPort, b: SegmentPort, lag: int | None
) -> None:
    if a.capacity_bps != b.capacity_bps:
        builder.note_counts["Links whose two ends differ in capacity take the smaller one"] += 1
    delay_s = a.delay_s
    if a.delay_s != b.delay_s:
        builder.note_counts["Links whose two ends differ in delay take the mean"] += 1
        delay_s = ((a.delay_s or 0.0) + (b.delay_s or 0.0)) / 2
    link = ListedLink(
        a.node,
        b.node,
        capacity=min(filter(None, (a.capacity_bps, b.capacity_bps)), default=0.0),
        unit_bps=1.0,
        weight=a.cost,
        reverse_weight=b.cost if b.cost != a.cost else None,
        delay_s=delay_s,
        lag=lag,
    )
    builder.add_link(place, link)
