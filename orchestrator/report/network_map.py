"""Draws a network as a weathermap in SVG.

A link is drawn as two arrows that meet. The half next to a node is the arc that leaves that node.
A LAG is one link, with a mark for each member where the arrows meet.

The picture is complete without scripts. They only change its classes, its labels and its view.
"""

import cmath
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from markupsafe import Markup

from orchestrator.model.network import Arc, Link, Network, Node
from orchestrator.model.plan import Plan, arc_loads
from orchestrator.report import map_symbols as symbols
from orchestrator.report.map_frames import STYLES, MapFrame, map_frame, style_names
from orchestrator.report.map_labels import (
    DIRECTIONS,
    Occupancy,
    clearest_directions,
    label_offset,
    text_size,
)
from orchestrator.report.map_layout import layout_nodes, meeting_points
from orchestrator.report.markup import asset, tag
from orchestrator.units import format_rate, pluralise

MAP_SCRIPTS = ("map.js", "map_view.js", "paths.js", "inspector.js")
"""The scripts that a page with a map needs, after `format.js`."""

# Sizes are in SVG units.
_WIDTH = 1000
_HEIGHT = 500
_WIDE_HEIGHT = 470
_MIN_LAYOUT_HEIGHT = 110
_MARGIN = 36
_CAPTION_HEIGHT = 34
_LEGEND_ROW_HEIGHT = 24
_MAX_LABEL_LENGTH = 18
_MARK_CLEARANCE = 24
_MEMBER_PITCH = 11.0
_MEMBERS_PER_ROW = 8
_OVERVIEW_BELOW = 0.55
"""With symbols smaller than this, names keep their distance, and only busy arcs have a rate."""
_OVERVIEW_GAP = 15
_BUSY_STYLES = ("load4", "load5", "overloaded")
_RATE_POSITION = 0.5
"""How far along its arrow a rate stands."""


class _Course(NamedTuple):
    """Where a logical link runs. Its middle is off the straight line if it has parallel links."""

    start: complex
    middle: complex
    end: complex

    @property
    def direction(self) -> complex:
        return cmath.rect(1, cmath.phase(self.end - self.start))

    def reversed(self) -> "_Course":
        return _Course(self.end, self.middle, self.start)

    @property
    def control_point(self) -> complex:
        """The control point of the quadratic curve from the start to the middle."""
        along = ((self.middle - self.start) / self.direction).real
        return self.middle - self.direction * along / 2

    def along_first_half(self, part: float) -> complex:
        rest = 1 - part
        return rest**2 * self.start + 2 * rest * part * self.control_point + part**2 * self.middle


def plan_svg(network: Network, plan: Plan, caption: str) -> str:
    """Return an SVG file that shows a plan's loads and sleeping arcs."""
    frame = map_frame(network, arc_loads(network, plan.routes), plan.resting(network))
    return f"{NetworkMap(network).svg_file(frame, caption)}\n"


class NetworkMap:
    """A network's layout, on which any frame can be drawn.

    Points are complex numbers, so that a rotation is a multiplication.
    """

    def __init__(self, network: Network, *, is_wide: bool = False) -> None:
        """A large network gets a taller map, unless that `is_wide` to share a screen."""
        self._network = network
        node_count = len(network.nodes)
        self._symbol_scale = round(min(1.0, max(0.34, 5.2 / math.sqrt(node_count))), 2)
        self._is_overview = self._symbol_scale < _OVERVIEW_BELOW
        self._widths = symbols.line_widths(network)
        longest_name = min(_MAX_LABEL_LENGTH, max(map(len, network.names)))
        side_margin = _MARGIN + 6 * longest_name * self._symbol_scale
        height = _WIDE_HEIGHT if is_wide else _HEIGHT + 50 * min(3, node_count // 14)
        spacing = min(185.0, 0.74 * math.sqrt(_WIDTH * height / node_count))
        points = layout_nodes(network, _WIDTH - 2 * side_margin, height, spacing)
        points[:, 1] -= points[:, 1].min()
        padding = max(0.0, _MIN_LAYOUT_HEIGHT - points[:, 1].max()) / 2
        self._height = round(points[:, 1].max() + 2 * (_MARGIN + padding))
        self._positions = {
            name: complex(x + side_margin, y + _MARGIN + padding)
            for name, (x, y) in zip(network.names, points.tolist(), strict=True)
        }
        links = network.logical.links
        ends = [(self._positions[link.a], self._positions[link.b]) for link in links]
        middles = meeting_points(ends, _MARK_CLEARANCE * self._symbol_scale)
        self._courses = {link: self._course(link, middles[link.index]) for link in links}

    def svg(self, frame: MapFrame) -> Markup:
        """Draw a frame for a page, which must have `map.css`."""
        return tag(
            "svg",
            *self._layers(frame),
            viewBox=f"0 0 {_WIDTH} {self._height}",
            class_="map",
            role="group",
            aria_label="Map of the network",
            style=f"--s:{self._symbol_scale}",
        )

    def legend_html(self) -> Markup:
        return Markup().join(
            tag(
                "span", tag("svg", symbol, viewBox=f"{-width / 2} -9 {width} 18", width=width), text
            )
            for symbol, width, text in symbols.legend(self._network)
        )

    def svg_file(self, frame: MapFrame, caption: str) -> Markup:
        """Draw a frame as a file of its own, with a caption and the legend."""
        keys = []
        x, y = 24.0, self._height + 8.0
        for symbol, width, text in symbols.legend(self._network):
            length = width + text_size(text).real + 22
            if x + length > _WIDTH:
                x, y = 24.0, y + _LEGEND_ROW_HEIGHT
            label = tag("text", text, x=width / 2 + 6)
            keys.append(_at(complex(x + width / 2, y), symbol, label))
            x += length
        height = _CAPTION_HEIGHT + y + _LEGEND_ROW_HEIGHT
        return tag(
            "svg",
            tag("title", caption),
            tag("style", asset("map.css")),
            tag("rect", class_="background", y=-_CAPTION_HEIGHT, width=_WIDTH, height=height),
            tag("text", caption, class_="caption", x=24, y=-8),
            tag("g", *self._layers(frame), style=f"--s:{self._symbol_scale}"),
            tag("g", *keys, class_="legend"),
            xmlns="http://www.w3.org/2000/svg",
            viewBox=f"0 {-_CAPTION_HEIGHT} {_WIDTH} {height:.0f}",
            class_="weathermap",
            role="img",
        )

    def to_json(self) -> dict[str, Any]:
        """Describe the network and its layout to the scripts. Links are the logical ones."""
        network = self._network
        index = {name: number for number, name in enumerate(network.names)}
        return {
            "styles": STYLES,
            "size": [_WIDTH, self._height],
            "symbol_scale": self._symbol_scale,
            "overview_below": _OVERVIEW_BELOW,
            "overview_gap": _OVERVIEW_GAP,
            "busy_styles": _BUSY_STYLES,
            "node_radius": symbols.NODE_RADIUS,
            "nodes": [
                {
                    "name": node.name,
                    "role": _describe_role(node),
                    "at": _rounded(self._positions[node.name]),
                    "sides": self._name_sides(node.name),
                }
                for node in network.nodes
            ],
            "links": [
                {
                    "id": link.id,
                    "ends": [index[link.a], index[link.b]],
                    "at": _rounded(self._courses[link].middle),
                    "size": _rounded(self._marks_size(link)),
                    "rates_at": [_rounded(self._rate_position(arc)) for arc in arcs],
                    "members": [
                        {
                            "arcs": [forward.index, forward.index ^ 1],
                            "capacity": forward.capacity_bps,
                            "number": network.links_between(link.a, link.b).index(forward.link) + 1,
                        }
                        for forward in network.member_arcs(arcs[0])
                    ],
                }
                for link in network.logical.links
                for arcs in [network.logical.arcs_of(link)]
            ],
        }

    def _layers(self, frame: MapFrame) -> Iterator[Markup]:
        """Yield the layers from the bottom up. Each has its elements in the network's order."""
        network = self._network
        logical = network.logical
        line_styles, mark_styles = style_names(frame["lines"]), style_names(frame["marks"])
        node_states = dict.fromkeys(frame.get("off", ()), "off")
        node_states |= dict.fromkeys(frame.get("down", ()), "failed")
        nodes = [
            self._draw_node(node, node_states.get(index, "on"))
            for index, node in enumerate(network.nodes)
        ]
        marks = [self._draw_marks(link, line_styles, mark_styles) for link in logical.links]
        room = Occupancy(complex(_WIDTH, self._height))
        for position in self._positions.values():
            room.take(position, 2 * symbols.NODE_RADIUS * self._symbol_scale * (1 + 1j))
        for link in network.lags:
            room.take(self._courses[link].middle, self._marks_size(link) * self._symbol_scale)
        by_degree = sorted(network.names, key=lambda name: -len(logical.arcs_from(name)))
        names = {name: self._draw_name(name, room) for name in by_degree}
        rates = [self._draw_rate(arc, line_styles[arc.index], frame, room) for arc in logical.arcs]
        yield symbols.mark_definitions()
        yield tag("g", *map(self._draw_arc, logical.arcs, line_styles), class_="arcs")
        yield tag("g", *rates, class_="rates")
        yield tag("g", *marks, class_="links")
        yield tag("g", *nodes, class_="nodes")
        yield tag("g", *(names[name] for name in network.names), class_="names")

    def _course(self, link: Link, middle: complex) -> _Course:
        start, end = self._positions[link.a], self._positions[link.b]
        parallel = self._network.logical.links_between(link.a, link.b)
        if len(parallel) == 1:
            return _Course(start, middle, end)
        spacing = min(0.25 * abs(end - start), 44 * self._symbol_scale, 150 / len(parallel))
        offset = (parallel.index(link) - (len(parallel) - 1) / 2) * spacing
        # Parallel links may be listed from either end, and must still agree on the sides.
        sideways = cmath.rect(offset, cmath.phase(end - start) + math.pi / 2)
        return _Course(start, (start + end) / 2 + (sideways if link.a < link.b else -sideways), end)

    def _arc_course(self, arc: Arc) -> _Course:
        course = self._courses[arc.link]
        return course.reversed() if arc.index % 2 else course

    def _rate_position(self, arc: Arc) -> complex:
        return self._arc_course(arc).along_first_half(_RATE_POSITION)

    def _plate_size(self, link: Link) -> complex:
        """Return the size of a LAG's plate, along and across the link, or 0 for a single link."""
        count = len(self._network.members_of(link))
        rows = math.ceil(count / _MEMBERS_PER_ROW)
        return complex(rows, math.ceil(count / rows)) * _MEMBER_PITCH + 4 + 4j if count > 1 else 0

    def _marks_size(self, link: Link) -> complex:
        """Return the width and height of the box around a link's marks."""
        plate = self._plate_size(link) or 16 + 16j
        direction = self._courses[link].direction
        cos, sin = abs(direction.real), abs(direction.imag)
        return complex(plate.real * cos + plate.imag * sin, plate.real * sin + plate.imag * cos)

    def _draw_arc(self, arc: Arc, style: str) -> Markup:
        """Draw an arrow from the arc's source to the middle of its link."""
        course = self._arc_course(arc)
        width = self._widths[arc.capacity_bps]
        tip = -1.5 - self._plate_size(arc.link).real / 2
        length, half = 4 + 0.7 * width, 2.5 + 0.7 * width
        # The line's end is covered, since where the head begins depends on the zoom.
        cover = f"M.3 {-width / 2 - 2.5:.1f}H{tip - length + 0.3:.1f}v{width + 5:.1f}H.3"
        head = f"M{tip:.1f} 0l{-length:.1f} {-half:.1f}v{2 * half:.1f}z"
        shapes = tag("path", d=cover, class_="cover"), tag("path", d=head)
        return tag(
            "g",
            symbols.line(f"M{_xy(course.start)}Q{_xy(course.control_point)} {_xy(course.middle)}"),
            _at(course.middle, tag("g", *shapes, class_="symbol head"), towards=course.direction),
            class_=f"arc {style}",
            style=f"--w:{width:.1f}px",
        )

    def _draw_marks(self, link: Link, line_styles: list[str], mark_styles: list[str]) -> Markup:
        """Draw what stands in the middle of a link: its state's mark, or one for each member."""
        course = self._courses[link]
        members = self._network.members_of(link)
        styles = [mark_styles[member.index] for member in members]
        if size := self._plate_size(link):
            plate = tag(
                "rect",
                x=-size.real / 2,
                y=-size.imag / 2,
                width=size.real,
                height=size.imag,
                rx=5,
                class_="plate",
                transform=f"rotate({math.degrees(cmath.phase(course.direction)):.0f})",
            )
            # Members are numbered from left to right.
            turn = course.direction * (1 if course.direction.imag <= 0 else -1)
            per_row = round((size.imag - 4) / _MEMBER_PITCH)
            first = -(size - (4 + _MEMBER_PITCH) * (1 + 1j)) / 2
            for number, style in enumerate(styles):
                spot = turn * (first + complex(*divmod(number, per_row)) * _MEMBER_PITCH)
                plate += symbols.mark(style, x=spot.real, y=spot.imag, data_member=number + 1)
        else:
            plate = tag("circle", r=8, class_="plate") + symbols.mark(styles[0])
        # Of a link's two arcs, the one that is more awake names its state.
        style = min(line_styles[2 * link.index : 2 * link.index + 2], key=STYLES.index)
        capacity = format_rate(link.capacity_bps)
        return _at(
            course.middle,
            tag("title", f"{link.id}, {capacity}"),
            tag("g", tag("circle", r=13, class_="ring"), plate, class_="symbol"),
            class_="link lag" if size else "link",
            data_link=link.id,
            data_state="awake" if style == "overloaded" else symbols.state_of(style),
            data_mark=None if size else symbols.state_of(styles[0]),
        )

    def _draw_rate(self, arc: Arc, style: str, frame: MapFrame, room: Occupancy) -> Markup:
        members = self._network.member_arcs(arc)
        rate_bps = sum(max(0, frame["arcs"][m.index]) / 100 * m.capacity_bps for m in members)
        is_wanted = style in _BUSY_STYLES if self._is_overview else style != "load0"
        text = symbols.short_rate(rate_bps) if rate_bps and is_wanted else ""
        position = self._rate_position(arc)
        size = text_size(text)
        is_clear_of_head = abs(position - self._courses[arc.link].middle) > size.real / 2 + 10
        is_shown = text and is_clear_of_head and room.take_if_free(position, size)
        plate = tag("rect", x=-size.real / 2, y=-7, width=size.real, height=14, rx=4)
        label = tag("g", plate, tag("text", text), class_="label")
        return _at(position, label, class_=f"rate {style}" + ("" if is_shown else " crowded"))

    def _draw_node(self, node: Node, state: str) -> Markup:
        ring = tag("circle", r=symbols.NODE_RADIUS + 6, class_="ring")
        return _at(
            self._positions[node.name],
            tag("title", f"{node.name}: {_describe_role(node)}"),
            tag("g", ring, symbols.node_shape(node.role), symbols.mark("failed"), class_="symbol"),
            class_=f"node {node.role}",
            data_node=node.name,
            data_state=state,
        )

    def _name_sides(self, name: str) -> list[int]:
        arcs = self._network.logical.arcs_from(name)
        centre = self._positions[name]
        return clearest_directions(self._arc_course(arc).control_point - centre for arc in arcs)

    def _draw_name(self, name: str, room: Occupancy) -> Markup:
        """Draw a node's name on its clearest side that has room, or hide it if none has."""
        text = name if len(name) <= _MAX_LABEL_LENGTH else f"{name[: _MAX_LABEL_LENGTH - 1]}…"
        position, size = self._positions[name], text_size(text)
        distance = 1.42 * symbols.NODE_RADIUS * self._symbol_scale + 0.5
        offsets = (label_offset(DIRECTIONS[s], distance, size) for s in self._name_sides(name))
        gap = _OVERVIEW_GAP if self._is_overview else 0
        offset = next((o for o in offsets if room.take_if_free(position + o, size, gap)), 0j)
        label = tag("text", text, x=offset.real, y=offset.imag, class_="label")
        return _at(position, label, class_="name" if offset else "name crowded")


def _describe_role(node: Node) -> str:
    hosts = f", {pluralise(node.hosts, 'host')}" if node.hosts else ""
    return symbols.ROLE_NAMES[node.role] + hosts


def _at(point: complex, *content: object, towards: complex = 1, **attributes: object) -> Markup:
    """Group elements that are drawn around the origin, and move them to a point."""
    rotation = f" rotate({math.degrees(cmath.phase(towards)):.1f})" if towards != 1 else ""
    return tag("g", *content, transform=f"translate({_xy(point)}){rotation}", **attributes)


def _xy(point: complex) -> str:
    return f"{point.real:.1f} {point.imag:.1f}"


def _rounded(point: complex) -> list[float]:
    return [round(point.real, 1), round(point.imag, 1)]
