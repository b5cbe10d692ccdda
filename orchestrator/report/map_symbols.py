"""The map's symbols, and the legend that explains them.

Each state has a line pattern and a mark of its own, so that none depends on colour alone.
"""

import math
from collections.abc import Iterator

from markupsafe import Markup

from orchestrator.model.network import Network, Role
from orchestrator.report.map_frames import LOAD_THRESHOLDS
from orchestrator.report.markup import tag

NODE_RADIUS = 10.0
ROLE_NAMES = {Role.SDN: "switch", Role.OSPF: "router", Role.CONTROLLER: "controller"}
_MARK_PATHS = {
    "awake": "M-3.6-3.6h7.2v7.2h-7.2z",
    "overloaded": "M-1.5-5h3l-.4 6h-2.2zM-1.3 2.4h2.6v2.6h-2.6z",
    "draining": "M-4.6-3.4h9.2L0 4.6z",
    "waking": "M-4.6 3.4h9.2L0-4.6z",
    "asleep": "M-3.4 0a3.4 3.4 0 1 0 6.8 0a3.4 3.4 0 1 0-6.8 0m1.2 0a2.2 2.2 0 1 1 4.4 0a2.2 2.2 "
    "0 1 1-4.4 0",
    "failed": "M-4.6-3l1.6-1.6 3 3 3-3 1.6 1.6-3 3 3 3-1.6 1.6-3-3-3 3-1.6-1.6 3-3z",
}


def state_of(style: str) -> str:
    """Return the name of the state that a style shows. `map.js` has the same function."""
    return "awake" if style.startswith("load") else style


def mark_definitions() -> Markup:
    """Define the shapes that `mark` refers to."""
    return tag("defs", *(tag("path", id=f"mark-{state}", d=d) for state, d in _MARK_PATHS.items()))


def mark(style: str, **attributes: object) -> Markup:
    return tag("use", href=f"#mark-{state_of(style)}", class_=f"mark {style}", **attributes)


def line(path: str) -> Markup:
    """Draw an arc's line, over a casing that shows only on an overloaded arc or a chosen path."""
    return tag("path", d=path, class_="casing") + tag("path", d=path, class_="stroke")


def line_widths(network: Network) -> dict[float, float]:
    """Return the width for each capacity, in order. A square root keeps slow links visible."""
    capacities_bps = sorted({link.capacity_bps for link in network.logical.links})
    if len(capacities_bps) == 1:
        return {capacities_bps[0]: 5.0}
    return {bps: 1.5 + 8 * math.sqrt(bps / capacities_bps[-1]) for bps in capacities_bps}


def node_shape(role: Role, radius: float = NODE_RADIUS) -> Markup:
    """Draw a circle for a router, a square for a switch, and a diamond for a controller."""
    if role is Role.OSPF:
        return tag("circle", r=radius, class_="shape")
    half = 0.92 * radius
    return tag(
        "rect",
        x=-half,
        y=-half,
        width=2 * half,
        height=2 * half,
        rx=radius / 4,
        class_="shape",
        transform="rotate(45)" if role is Role.CONTROLLER else None,
    )


def short_rate(rate_bps: float) -> str:
    """Format a rate for a label, such as `1.5G`. `format.js` has the same function."""
    for prefix, size in (("T", 1e12), ("G", 1e9), ("M", 1e6), ("k", 1e3)):
        if (value := rate_bps / size) >= 0.9995:
            return f"{round(value, 1 if value < 10 else 0):g}{prefix}"
    return f"{rate_bps:.0f}"


def legend(network: Network) -> Iterator[tuple[Markup, int, str]]:
    """Yield each symbol, drawn around the origin, with its width and its meaning."""

    def swatch(style: str, half_length: int, width: float = 4.0) -> Markup:
        path = line(f"M-{half_length} 0H{half_length}")
        return tag("g", path, class_=f"arc {style}", style=f"--w:{width:.1f}px")

    limits = [f"<{threshold}%" for threshold in LOAD_THRESHOLDS[1:]]
    for level, text in enumerate(["idle", *limits, f"≥{LOAD_THRESHOLDS[-1]}%"]):
        yield swatch(f"load{level}", 7, 6), 14, text
    for style in ("overloaded", "draining", "waking", "failed"):
        pattern = tag("g", swatch(style, 14), transform="translate(-7 0)")
        yield pattern + mark(style, x=17), 46, style
    yield swatch("asleep", 14), 28, "asleep"
    if network.lags:
        plate = tag("rect", x=-13, y=-7, width=26, height=14, rx=5, class_="plate")
        members = mark("load1", x=-5.5) + mark("asleep", x=5.5)
        yield plate + members, 28, "LAG members: awake, asleep"
    widths = line_widths(network)
    for capacity_bps in dict.fromkeys((min(widths), max(widths))):
        yield swatch("capacity", 9, widths[capacity_bps]), 18, f"{short_rate(capacity_bps)}bit/s"
    for role in sorted({node.role for node in network.nodes}):
        yield tag("g", node_shape(role, 6.5), class_=f"node {role}"), 18, ROLE_NAMES[role]
