"""Lays a network out, and draws it as an SVG map.

A link is drawn as two halves. The half next to a node is the arc that leaves that node.
"""

import cmath
import math
from collections.abc import Iterator

import numpy as np
from markupsafe import Markup
from numpy.typing import NDArray

from orchestrator.model.network import Arc, Network, Node, Role
from orchestrator.model.plan import Plan, arc_loads
from orchestrator.report.map_frames import LOAD_THRESHOLDS, MapFrame, arc_css_class, map_frame
from orchestrator.report.markup import asset, tag
from orchestrator.units import format_rate

_Floats = NDArray[np.float64]

# Sizes are in SVG units.
_WIDTH = 1000
_HEIGHT = 500
_MIN_LAYOUT_HEIGHT = 110
_MARGIN = 44
_CAPTION_HEIGHT = 34
_LEGEND_HEIGHT = 44
_LEGEND_CHARACTER_WIDTH = 7
_LABEL_REACH = 90.0
"""How far from its node a label may extend."""
_MAX_INSIDE_LABEL_LENGTH = 3
_MAX_LABEL_LENGTH = 18
_ROLE_NAMES = {Role.SDN: "switch", Role.OSPF: "router", Role.CONTROLLER: "controller"}

_LAYOUT_BUDGET = 4_000_000
"""Node pairs times iterations. A large network gets fewer iterations, and so takes no longer."""
_MAX_STRESS_ITERATIONS = 200
_MAX_OVERLAP_ITERATIONS = 120


def plan_svg(network: Network, plan: Plan, caption: str) -> str:
    """Return an SVG file that shows a plan's loads and sleeping arcs."""
    frame = map_frame(network, arc_loads(network, plan.routes), plan.resting(network))
    return f"{NetworkMap(network).svg(frame, caption)}\n"


class NetworkMap:
    """A network's layout, on which any frame can be drawn.

    Points are complex numbers, so that a rotation is a multiplication.
    """

    def __init__(self, network: Network) -> None:
        self._network = network
        node_count = len(network.nodes)
        self._radius = min(17.0, max(3.0, 100 / math.sqrt(node_count)))
        self._names_fit_inside = max(map(len, network.names)) <= _MAX_INSIDE_LABEL_LENGTH
        side_margin = _MARGIN if self._names_fit_inside and node_count > 4 else 2.6 * _MARGIN
        height = _HEIGHT * (1.25 if node_count > 40 else 1)
        spacing = min(95.0, 0.62 * math.sqrt(_WIDTH * height / node_count))
        points = layout_nodes(network, _WIDTH - 2 * side_margin, height, spacing)
        points[:, 1] -= points[:, 1].min()
        padding = max(0.0, _MIN_LAYOUT_HEIGHT - points[:, 1].max()) / 2
        self._height = float(points[:, 1].max() + 2 * (_MARGIN + padding))
        self._positions = {
            name: complex(x + side_margin, y + _MARGIN + padding)
            for name, (x, y) in zip(network.names, points.tolist(), strict=True)
        }

    def svg(self, frame: MapFrame, caption: str = "") -> Markup:
        """Draw a frame, with a legend."""
        network = self._network
        top = _CAPTION_HEIGHT if caption else 0
        height = self._height + _LEGEND_HEIGHT + top
        arcs = map(self._draw_arc, network.arcs, frame["arcs"])
        nodes = (
            self._draw_node(node, is_off=index in frame["off"])
            for index, node in enumerate(network.nodes)
        )
        legend_transform = f"translate(0 {self._height + 16:.0f})"
        return tag(
            "svg",
            tag("style", asset("map.css")),
            tag("rect", class_="background", y=-top, width=_WIDTH, height=height, rx=12),
            tag("text", caption, class_="caption", x=24, y=0) if caption else "",
            tag("g", *arcs, class_="arcs", style=f"--line:{max(1.0, self._radius / 4):.1f}px"),
            tag("g", *nodes, class_="nodes", font_size=max(4.0, 0.5 * self._radius + 4)),
            tag("g", *self._draw_legend(), class_="key", transform=legend_transform),
            xmlns="http://www.w3.org/2000/svg",
            viewBox=f"0 {-top} {_WIDTH} {height:.0f}",
            class_="map",
            role="img",
            aria_label="Map of the network",
            data_thresholds=",".join(map(str, LOAD_THRESHOLDS)),
        )

    def _draw_arc(self, arc: Arc, state_code: int) -> Markup:
        """Draw an arrow from the arc's source to the middle of its link."""
        start, end = self._positions[arc.source], self._positions[arc.target]
        length = abs(end - start) or 1.0
        direction = (end - start) / length

        # The members of a bundle run side by side. Both arcs of a member must take the same side.
        members = self._network.links_between(arc.source, arc.target)
        # Among other links they keep close together, so that they read as one link.
        max_spacing = 22.0 if len(self._positions) == 2 else 10.0
        spacing = min(0.09 * length, max_spacing, 150 / len(members))
        offset = (members.index(arc.link) - (len(members) - 1) / 2) * spacing
        sideways = 1j * direction * offset * (1 if arc.source < arc.target else -1)

        tip = (start + end) / 2 + sideways - 3 * direction
        path = f"M{_xy(start)}"
        if offset:
            control_point = start + direction * length / 16 + sideways
            curve_end = start + direction * length / 5 + sideways
            path += f"Q{_xy(control_point)} {_xy(curve_end)}"
        path += f"L{_xy(tip)}"
        arrowhead = direction * max(2.0, self._radius / 3)
        corner = tip - arrowhead * (1 + 0.8j)
        other_corner = tip - arrowhead * (1 - 0.8j)
        path += f"M{_xy(corner)}L{_xy(tip)}L{_xy(other_corner)}"

        name = f"{arc.id}, {format_rate(arc.capacity_bps)}"
        css_class = arc_css_class(state_code)
        state = f"{state_code}%" if state_code >= 0 else css_class
        tooltip = tag("title", f"{name}: {state}")
        return tag("path", tooltip, d=path, class_=css_class, data_name=name)

    def _draw_node(self, node: Node, *, is_off: bool) -> Markup:
        radius = self._radius * (1 if self._names_fit_inside else 0.62)
        tooltip = f"{node.name}: {_ROLE_NAMES[node.role]}"
        if node.hosts:
            tooltip += ", 1 host" if node.hosts == 1 else f", {node.hosts} hosts"
        return tag(
            "g",
            tag("title", tooltip),
            _node_shape(node.role, radius),
            self._draw_label(node.name, radius),
            class_=f"{node.role} off" if is_off else f"{node.role}",
            transform=f"translate({_xy(self._positions[node.name])})",
        )

    def _draw_label(self, name: str, radius: float) -> Markup:
        """Draw a node's name: inside the node if all names fit there, and otherwise beside it."""
        text = name if len(name) <= _MAX_LABEL_LENGTH else f"{name[: _MAX_LABEL_LENGTH - 1]}…"
        if self._names_fit_inside:
            return tag("text", text, class_="inside")
        direction = self._label_direction(name)
        if direction.real > 0.45:
            anchor = "start"
        elif direction.real < -0.45:
            anchor = "end"
        else:
            anchor = "middle"
        offset = direction * (radius + (11 if anchor == "middle" else 8))
        return tag("text", text, x=offset.real, y=offset.imag, text_anchor=anchor, class_="outside")

    def _label_direction(self, name: str) -> complex:
        """Return a unit vector into a wide angle between a node's links, away from other nodes."""
        centre = self._positions[name]
        arcs = self._network.arcs_from(name)
        angles = sorted(cmath.phase(self._positions[arc.target] - centre) for arc in arcs) or [0.0]
        next_angles = [*angles[1:], angles[0] + math.tau]
        sectors = [
            (end - start, cmath.rect(1, (start + end) / 2))
            for start, end in zip(angles, next_angles, strict=True)
        ]
        nearby = [
            position
            for position in self._positions.values()
            if 0 < abs(position - centre) < 2 * _LABEL_REACH
        ]

        def free_space(sector: tuple[float, complex]) -> float:
            angle, bisector = sector
            label_end = centre + bisector * _LABEL_REACH
            room = min([_LABEL_REACH, *(abs(position - label_end) for position in nearby)])
            # Above or below its node, a label lies across the sector and so needs a wider one.
            return angle * room * (2 + abs(bisector.real))

        _, direction = max(sectors, key=free_space)
        return direction

    def _draw_legend(self) -> Iterator[Markup]:
        """Draw the arc styles from the left, and the node shapes from the right."""
        load_labels = [
            "idle",
            *(f"<{threshold}%" for threshold in LOAD_THRESHOLDS[1:]),
            f"≥{LOAD_THRESHOLDS[-1]}%",
        ]
        labels = {f"load{level}": text for level, text in enumerate(load_labels)}
        labels |= {"asleep": "asleep", "failed": "failed"}
        x = 24.0
        for css_class, text in labels.items():
            yield tag("path", d=f"M{x} 0h20", class_=css_class) + tag("text", text, x=x + 27)
            x += 48 + _LEGEND_CHARACTER_WIDTH * len(text)
        x = _WIDTH - 10.0
        for role in sorted({node.role for node in self._network.nodes}):
            x -= 32 + _LEGEND_CHARACTER_WIDTH * len(_ROLE_NAMES[role])
            symbol = tag("g", _node_shape(role, 7.0), class_=role, transform=f"translate({x} 0)")
            yield symbol + tag("text", _ROLE_NAMES[role], x=x + 13)


def _node_shape(role: Role, radius: float) -> Markup:
    """Draw a circle for a router, a square for a switch, and a diamond for a controller."""
    if role is Role.OSPF:
        return tag("circle", r=radius)
    return tag(
        "rect",
        x=-radius,
        y=-radius,
        width=2 * radius,
        height=2 * radius,
        rx=radius / 3,
        transform="rotate(45)" if role is Role.CONTROLLER else None,
    )


def _xy(point: complex) -> str:
    return f"{point.real:.1f} {point.imag:.1f}"


def layout_nodes(network: Network, width: float, height: float, spacing: float) -> _Floats:
    """Return a point in the box for each node, at least `spacing` apart if there is room.

    If every node has a `position`, the layout starts from those positions.
    """
    index = {name: number for number, name in enumerate(network.names)}
    link_ends = np.array(sorted({(index[link.a], index[link.b]) for link in network.links}))
    positions = [node.position for node in network.nodes if node.position]
    if len(positions) == len(index) and len(set(positions)) > 1:
        # The y axis of SVG points down.
        points = np.array(positions, float) * (1, -1)
    else:
        points = _layout_by_hop_count(len(index), link_ends)
    size = np.array([width, height])
    return _remove_overlaps(_fit_to_box(points, size), link_ends, size, spacing)


def _layout_by_hop_count(node_count: int, link_ends: NDArray[np.int64]) -> _Floats:
    """Place the nodes so that their distances follow their hop counts.

    This is classical multidimensional scaling (MDS), followed by stress majorisation. NetworkX has
    such layouts only with SciPy.
    """
    import networkx as nx

    hops = np.zeros((node_count, node_count))
    for source, lengths in nx.all_pairs_shortest_path_length(nx.Graph(link_ends.tolist())):
        hops[source, list(lengths)] = list(lengths.values())
    # Nodes with no path between them count as one hop further apart than any others.
    hops[hops == 0] = hops.max() + 1
    np.fill_diagonal(hops, 0)

    # Classical MDS takes the two largest eigenvalues, which `eigh` returns last.
    squares = hops**2
    centred = squares - squares.mean(0) - squares.mean(1)[:, None] + squares.mean()
    eigenvalues, eigenvectors = np.linalg.eigh(-centred / 2)
    points = eigenvectors[:, :-3:-1] * np.sqrt(np.maximum(eigenvalues[:-3:-1], 0))
    if node_count == 2:
        return np.array([[0.0, 0.0], [1.0, 0.0]])
    # Without noise, nodes with the same neighbours would stay on one spot.
    points += np.random.default_rng(0).normal(0, 0.05, points.shape)

    weights = np.divide(1, squares, out=np.zeros_like(squares), where=squares > 0)
    for _ in range(min(_MAX_STRESS_ITERATIONS, _LAYOUT_BUDGET // node_count**2)):
        offsets = points[:, None] - points
        # targets[i, j] is where node i would be at the right distance from node j.
        targets = points + offsets * (hops / (np.linalg.norm(offsets, axis=2) + 1e-9))[..., None]
        points = (points + (weights[..., None] * targets).sum(1) / weights.sum(1)[:, None]) / 2

    # Rotate the layout so that its principal axis is horizontal.
    points -= points.mean(0)
    _, _, principal_axes = np.linalg.svd(points, full_matrices=False)
    return np.asarray(points @ principal_axes.T)


def _fit_to_box(points: _Floats, size: _Floats) -> _Floats:
    """Scale the points to fill the box, but scale one axis at most three times the other."""
    low, high = points.min(0), points.max(0)
    scales = size / np.maximum(high - low, 1e-9)
    return np.asarray((points - (low + high) / 2) * np.minimum(scales, 3 * scales.min()) + size / 2)


def _remove_overlaps(
    points: _Floats, link_ends: NDArray[np.int64], size: _Floats, spacing: float
) -> _Floats:
    """Push nodes away from each other, and away from links that are not theirs."""
    node_count = len(points)
    # Nudge each node in another direction, by the golden angle, so that no two coincide.
    angles = np.arange(node_count) * math.pi * (3 - math.sqrt(5))
    points = points + 0.01 * np.column_stack([np.cos(angles), np.sin(angles)])
    pair_count = node_count * (node_count + len(link_ends))
    for _ in range(min(_MAX_OVERLAP_ITERATIONS, _LAYOUT_BUDGET // pair_count)):
        starts = points[link_ends[:, 0]]
        links = points[link_ends[:, 1]] - starts
        # Project each node onto each link. A link repels only the nodes alongside its middle part.
        fraction = ((points[:, None] - starts) * links).sum(2) / ((links**2).sum(1) + 1e-9)
        from_links = points[:, None] - starts - fraction[..., None] * links
        from_links[(fraction < 0.05) | (fraction > 0.95)] = 0
        from_nodes = points[:, None] - points
        step = 0.4 * _repulsion(from_nodes, spacing) + 0.25 * _repulsion(from_links, 0.4 * spacing)
        if np.abs(step).max() < 0.05:
            break
        points += step
        # Shrink the layout back into the box. Clipping would stack nodes in its corners.
        low, high = np.minimum(points.min(0), 0), np.maximum(points.max(0), size)
        points = (points - low) * size / (high - low)
    return np.asarray(points)


def _repulsion(offsets: _Floats, reach: float) -> _Floats:
    """Return the total push on each node, given its offset from each obstacle.

    An obstacle pushes by as much as the node is closer to it than `reach`.
    """
    distance = np.linalg.norm(offsets, axis=2, keepdims=True)
    return np.asarray((offsets / (distance + 1e-9) * np.maximum(reach - distance, 0)).sum(1))
