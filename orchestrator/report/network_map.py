"""The network as SVG. Each half of a link is the arc that leaves the node at its end.

MERGED: Where each node stands on the map.
"""

import cmath
import math
from collections.abc import Iterator

import numpy as np
from markupsafe import Markup
from numpy.typing import NDArray

from orchestrator.model.network import Arc, Network, Node, Role
from orchestrator.model.plan import Plan, arc_loads
from orchestrator.report.map_frames import LOAD_STEPS, MapFrame, frame_of, look_of
from orchestrator.report.markup import asset, tag
from orchestrator.units import format_rate

_WIDTH, _HEIGHT, _MARGIN, _KEY_HEIGHT = 1000, 500, 44, 44
_FITS_INSIDE = 3
_LONGEST_LABEL, _LABEL_REACH = 18, 90.0
_ROLES = {Role.SDN: "switch", Role.OSPF: "router", Role.CONTROLLER: "controller"}
Floats = NDArray[np.float64]
_WORK = 4_000_000
"""Pairs of nodes times rounds. A large network gets fewer rounds, and so takes no longer."""


def plan_svg(network: Network, plan: Plan, caption: str) -> str:
    frame = frame_of(network, arc_loads(network, plan.routes), plan.resting(network))
    return f"{NetworkMap(network).svg(frame, caption)}\n"


class NetworkMap:
    """Points are complex numbers, so that turning one is a product."""

    def __init__(self, network: Network) -> None:
        self._network, count = network, len(network.nodes)
        self._radius = min(17.0, max(3.0, 100 / math.sqrt(count)))
        self._names_fit = max(map(len, network.names)) <= _FITS_INSIDE
        side = _MARGIN if self._names_fit and count > 4 else 2.6 * _MARGIN
        height = _HEIGHT * (1.25 if count > 40 else 1)
        gap = min(95.0, 0.62 * math.sqrt(_WIDTH * height / count))
        points = lay_out(network, _WIDTH - 2 * side, height, gap)
        points[:, 1] -= points[:, 1].min()
        spare = max(0.0, 110 - points[:, 1].max()) / 2
        self._height = float(points[:, 1].max() + 2 * (_MARGIN + spare))
        self._places = {
            name: complex(x + side, y + _MARGIN + spare)
            for name, (x, y) in zip(network.names, points.tolist(), strict=True)
        }

    def svg(self, frame: MapFrame, caption: str = "") -> Markup:
        network, top = self._network, 34 if caption else 0
        height = self._height + _KEY_HEIGHT + top
        arcs = map(self._arc, network.arcs, frame["arcs"])
        nodes = (self._node(node, at in frame["off"]) for at, node in enumerate(network.nodes))
        return tag(
            "svg",
            tag("style", asset("map.css")),
            tag("rect", class_="night", y=-top, width=_WIDTH, height=height, rx=12),
            tag("text", caption, class_="caption", x=24, y=0) if caption else "",
            tag("g", *arcs, class_="arcs", style=f"--line:{max(1.0, self._radius / 4):.1f}px"),
            tag("g", *nodes, class_="nodes", font_size=max(4.0, 0.5 * self._radius + 4)),
            tag("g", *self._key(), class_="key", transform=f"translate(0 {self._height + 16:.0f})"),
            xmlns="http://www.w3.org/2000/svg",
            viewBox=f"0 {-top} {_WIDTH} {height:.0f}",
            class_="map",
            role="img",
            aria_label="Map of the network",
            data_steps=",".join(map(str, LOAD_STEPS)),
        )

    def _arc(self, arc: Arc, code: int) -> Markup:
        start, end = self._places[arc.source], self._places[arc.target]
        length = abs(end - start) or 1.0
        along = (end - start) / length
        members = self._network.links_between(arc.source, arc.target)
        spacing = min(0.09 * length, 22.0, 150 / len(members))
        lane = (members.index(arc.link) - (len(members) - 1) / 2) * spacing
        # Both directions of a member must swerve to the same side.
        aside = 1j * along * lane * (1 if arc.source < arc.target else -1)
        bend, tip = start + along * length / 5 + aside, (start + end) / 2 + aside - 3 * along
        barb = along * max(2.0, self._radius / 3)
        path = f"M{_xy(start)}"
        if lane:
            path += f"Q{_xy(start + along * length / 16 + aside)} {_xy(bend)}"
        path += f"L{_xy(tip)}M{_xy(tip - barb * (1 + 0.8j))}L{_xy(tip)}"
        path += f"L{_xy(tip - barb * (1 - 0.8j))}"
        name = f"{arc.id}, {format_rate(arc.capacity_bps)}"
        state = f"{code}%" if code >= 0 else look_of(code)
        title = tag("title", f"{name}: {state}")
        return tag("path", title, d=path, class_=look_of(code), data_name=name)

    def _node(self, node: Node, is_off: bool) -> Markup:
        radius = self._radius * (1 if self._names_fit else 0.62)
        name = node.name
        name = name if len(name) <= _LONGEST_LABEL else f"{name[: _LONGEST_LABEL - 1]}…"
        if self._names_fit:
            label = tag("text", name, class_="inside")
        else:
            way = self._free_side(node.name)
            anchor = "start" if way.real > 0.45 else "end" if way.real < -0.45 else "middle"
            at = way * (radius + (11 if anchor == "middle" else 8))
            label = tag("text", name, x=at.real, y=at.imag, text_anchor=anchor, class_="beside")
        about = f"{node.name}: {_ROLES[node.role]}" + f", {node.hosts} hosts" * bool(node.hosts)
        return tag(
            "g",
            tag("title", about),
            _shape(node.role, radius),
            label,
            class_=f"{node.role}{' off' * is_off}",
            transform=f"translate({_xy(self._places[node.name])})",
        )

    def _free_side(self, name: str) -> complex:
        """The middle of a wide angle between the node's links, away from other nodes."""
        here, arcs = self._places[name], self._network.arcs_from(name)
        angles = sorted(cmath.phase(self._places[arc.target] - here) for arc in arcs) or [0.0]
        following = [*angles[1:], angles[0] + math.tau]
        gaps = [(b - a, cmath.rect(1, (a + b) / 2)) for a, b in zip(angles, following, strict=True)]
        near = [p for p in self._places.values() if 0 < abs(p - here) < 2 * _LABEL_REACH]

        def room(gap: tuple[float, complex]) -> float:
            tip = here + gap[1] * _LABEL_REACH
            return gap[0] * min([_LABEL_REACH, *(abs(place - tip) for place in near)])

        return max(gaps, key=room)[1]

    def _key(self) -> Iterator[Markup]:
        x = 24.0
        loads = ["idle", *(f"<{step}%" for step in LOAD_STEPS[1:]), f"≥{LOAD_STEPS[-1]}%"]
        looks = {f"load{level}": text for level, text in enumerate(loads)}
        for look, text in (looks | {"asleep": "asleep", "failed": "failed"}).items():
            yield tag("path", d=f"M{x} 0h20", class_=look) + tag("text", text, x=x + 27)
            x += 48 + 7 * len(text)
        x = _WIDTH - 10.0
        for role in sorted({node.role for node in self._network.nodes}):
            x -= 32 + 7 * len(_ROLES[role])
            sign = tag("g", _shape(role, 7.0), class_=role, transform=f"translate({x} 0)")
            yield sign + tag("text", _ROLES[role], x=x + 13)


def _shape(role: Role, radius: float) -> Markup:
    if role is Role.OSPF:
        return tag("circle", r=radius)
    turn = "rotate(45)" if role is Role.CONTROLLER else None
    side = 2 * radius
    return tag("rect", x=-radius, y=-radius, width=side, height=side, rx=radius / 3, transform=turn)


def _xy(point: complex) -> str:
    return f"{point.real:.1f} {point.imag:.1f}"


def lay_out(network: Network, width: float, height: float, gap: float) -> Floats:
    """A point in the box for each node, `gap` apart if there is room. Given positions lead."""
    index = {name: number for number, name in enumerate(network.names)}
    ends = np.array(sorted({(index[link.a], index[link.b]) for link in network.links}))
    given = [node.position for node in network.nodes if node.position]
    if len(given) == len(index) and len(set(given)) > 1:
        points = np.array(given, float) * (1, -1)
    else:
        points = _by_hops(len(index), ends)
    size = np.array([width, height])
    return _eased(_fitted(points, size), ends, size, gap)


def _rounds(nodes: int, most: int) -> int:
    return min(most, _WORK // nodes**2)


def _by_hops(nodes: int, ends: NDArray[np.int64]) -> Floats:
    """Distance on the map follows distance in hops: classical scaling, then stress majorisation.

    networkx has such layouts only with SciPy.
    """
    import networkx as nx

    hops = np.zeros((nodes, nodes))
    for source, lengths in nx.all_pairs_shortest_path_length(nx.Graph(ends.tolist())):
        hops[source, list(lengths)] = list(lengths.values())
    hops[hops == 0] = hops.max() + 1
    np.fill_diagonal(hops, 0)

    squares = hops**2
    centred = squares - squares.mean(0) - squares.mean(1)[:, None] + squares.mean()
    values, vectors = np.linalg.eigh(-centred / 2)
    points = vectors[:, :-3:-1] * np.sqrt(np.maximum(values[:-3:-1], 0))
    if nodes == 2:
        return np.array([[0.0, 0.0], [1.0, 0.0]])
    # Nodes with the same neighbours would else stay on one spot.
    points += np.random.default_rng(0).normal(0, 0.05, points.shape)
    weights = np.divide(1, squares, out=np.zeros_like(squares), where=squares > 0)
    for _ in range(_rounds(nodes, 200)):
        apart = points[:, None] - points
        wanted = points + apart * (hops / (np.linalg.norm(apart, axis=2) + 1e-9))[..., None]
        points = (points + (weights[..., None] * wanted).sum(1) / weights.sum(1)[:, None]) / 2
    points -= points.mean(0)
    return np.asarray(points @ np.linalg.svd(points, full_matrices=False)[2].T)


def _fitted(points: Floats, size: Floats) -> Floats:
    """Fills the box, but stretches one axis by no more than three times the other."""
    low, high = points.min(0), points.max(0)
    scales = size / np.maximum(high - low, 1e-9)
    return np.asarray((points - (low + high) / 2) * np.minimum(scales, 3 * scales.min()) + size / 2)


def _eased(points: Floats, ends: NDArray[np.int64], size: Floats, gap: float) -> Floats:
    """Pushes nodes off each other, and off links that are not theirs."""
    nodes = len(points)
    turns = np.arange(nodes) * math.pi * (3 - math.sqrt(5))
    points = points + 0.01 * np.column_stack([np.cos(turns), np.sin(turns)])
    for _ in range(min(120, _WORK // (nodes * (nodes + len(ends))))):
        start, along = points[ends[:, 0]], points[ends[:, 1]] - points[ends[:, 0]]
        share = ((points[:, None] - start) * along).sum(2) / ((along**2).sum(1) + 1e-9)
        off_link = points[:, None] - start - share[..., None] * along
        off_link[(share < 0.05) | (share > 0.95)] = 0
        step = 0.4 * _push(points[:, None] - points, gap) + 0.25 * _push(off_link, 0.4 * gap)
        if np.abs(step).max() < 0.05:
            break
        # Shrunk back into the box. Clipping would stack nodes in its corners.
        points += step
        low, high = np.minimum(points.min(0), 0), np.maximum(points.max(0), size)
        points = (points - low) * size / (high - low)
    return np.asarray(points)


def _push(apart: Floats, reach: float) -> Floats:
    distance = np.linalg.norm(apart, axis=2, keepdims=True)
    return np.asarray((apart / (distance + 1e-9) * np.maximum(reach - distance, 0)).sum(1))
