"""Draws line plots as standalone SVG files, which need no script and no embedded font."""

import bisect
import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from html import escape

_Point = tuple[float, float]
_PointWithError = tuple[float, float, float]
"""A point's x and y, and how far its error bar reaches up and down."""
_Scale = Callable[[float], float]
"""Converts a value on an axis to an SVG coordinate."""

# Sizes are in SVG units. `_LEFT`, `_RIGHT`, `_TOP` and `_BOTTOM` are the edges of the plot area.
_WIDTH = 640
_LEFT = 72
_RIGHT = 616
_TOP = 16
_BOTTOM = 276
_X_LABEL_Y = _BOTTOM + 38
_CHARACTER_WIDTH = 7
_LEGEND_ROW_HEIGHT = 18
_LABEL_ROW_HEIGHT = 13
_MAX_POINTS_WITH_DOTS = 25
# Okabe and Ito's colours are distinct for colour-blind readers, and the dashes are in print.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_DASHES = ("none", "7 3", "2 3", "9 3 2 3", "2 8")


@dataclass(frozen=True)
class LinePlot:
    """The data and the labels of a plot of named lines."""

    x_label: str
    y_label: str
    lines: Mapping[str, Sequence[_Point]]
    log_y: bool = False
    """Whether the y axis is logarithmic. Points that are not above zero are then left out."""
    margins: Mapping[str, Sequence[float]] = field(default_factory=dict)
    """For each line, how far each point's error bar reaches up and down."""
    x_ticks: Sequence[tuple[float, str]] = ()
    """The positions and labels of the x axis's ticks. By default, they are round numbers."""
    marks: Mapping[str, Mapping[float, str]] = field(default_factory=dict)
    """For each line and x, the label of a point that needs caution, which is drawn hollow.

    If the line has no point at that x, it has a gap, and the label is at the bottom of the plot.
    """
    note: str = ""
    """A line of text under the legend."""


def plot_svg(plot: LinePlot, title: str) -> str:
    """Draw a plot, and return the content of the SVG file."""
    lines = {name: _drawable_points(plot, name) for name in plot.lines}
    points = [point for line in lines.values() for point in line]
    error_bar_ends = [y + side * margin for _, y, margin in points for side in (-1, 1)]
    x_ticks = plot.x_ticks or _labelled_ticks([x for x, _, _ in points])
    y_ticks = _labelled_ticks(error_bar_ends, is_logarithmic=plot.log_y)
    scale_x = _scale([x for x, _ in x_ticks], _LEFT + 12, _RIGHT - 12, float)
    scale_y = _scale([y for y, _ in y_ticks], _BOTTOM, _TOP, math.log10 if plot.log_y else float)

    parts = [_text((_LEFT + _RIGHT) / 2, _X_LABEL_Y, plot.x_label)]
    y_label = _text(-(_TOP + _BOTTOM) / 2, 16, plot.y_label)
    parts.append(f'<g transform="rotate(-90)">{y_label}</g>')
    for y, label in y_ticks:
        parts.append(f'<path d="M{_LEFT} {scale_y(y):.1f}H{_RIGHT}" stroke="#ddd"/>')
        parts.append(_text(_LEFT - 6, scale_y(y) + 4, label, "end"))
    for x, label in x_ticks:
        parts.append(f'<path d="M{scale_x(x):.1f} {_BOTTOM}v5" stroke="#888"/>')
        parts.append(_text(scale_x(x), _BOTTOM + 18, label))

    legend_positions = list(_legend_positions(list(lines)))
    gap_labels_at: Counter[float] = Counter()
    for number, (name, line) in enumerate(lines.items()):
        colour = _COLOURS[number % len(_COLOURS)]
        dashes = _DASHES[number % len(_DASHES)]
        stroke = f'fill="none" stroke="{colour}" stroke-width="2" stroke-dasharray="{dashes}"'
        marks = plot.marks.get(name, {})
        gaps = sorted(set(marks).difference(x for x, _, _ in line))
        polylines = ""
        for segment in _split_at_gaps(line, gaps):
            coordinates = " ".join(f"{scale_x(x):.1f},{scale_y(y):.1f}" for x, y in segment)
            polylines += f'<polyline points="{coordinates}" {stroke}/>'
        legend_x, legend_y = legend_positions[number]
        parts.append(f'{polylines}<path d="M{legend_x} {legend_y}h24" {stroke}/>')
        parts.append(_text(legend_x + 30, legend_y + 4, name, "start"))
        has_dots = bool(gaps) or len(line) <= _MAX_POINTS_WITH_DOTS
        for x, y, margin in line:
            centre = f'cx="{scale_x(x):.1f}" cy="{scale_y(y):.1f}"'
            if has_dots and x not in marks:
                parts.append(f'<circle {centre} r="3" fill="{colour}"/>')
            if margin:
                low, high = scale_y(y - margin), scale_y(y + margin)
                error_bar = f"M{scale_x(x) - 4:.1f} {low:.1f}h8h-4V{high:.1f}h-4h8"
                parts.append(f'<path d="{error_bar}" fill="none" stroke="{colour}"/>')
            if x in marks:
                ring = f'r="4" fill="#fff" stroke="{colour}" stroke-width="2"'
                parts.append(f"<circle {centre} {ring}/>")
                label = _text(scale_x(x) + 7, scale_y(y) - 5, marks[x], "start")
                parts.append(f'<g fill="{colour}">{label}</g>')
        for x in gaps:
            # The labels of several lines with a gap at the same x are stacked.
            label = _text(scale_x(x), _BOTTOM - 5 - _LABEL_ROW_HEIGHT * gap_labels_at[x], marks[x])
            parts.append(f'<g fill="{colour}">{label}</g>')
            gap_labels_at[x] += 1

    height = max((top for _, top in legend_positions), default=_X_LABEL_Y) + 16
    if plot.note:
        parts.append(_text(_WIDTH / 2, height + 6, plot.note))
        height += _LEGEND_ROW_HEIGHT
    return "\n".join(
        [
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{_WIDTH}" height="{height}" '
            f'viewBox="0 0 {_WIDTH} {height}" role="img" font-family="sans-serif" font-size="12">',
            f'<title>{_escape_xml(title)}</title><rect width="100%" height="100%" fill="#fff"/>',
            *parts,
            "</svg>\n",
        ]
    )


def round_step(minimum: float) -> float:
    """Return the smallest of 1, 2 or 5 times a power of ten that is at least `minimum`."""
    power = 10.0 ** math.floor(math.log10(minimum))
    return next(power * step for step in (1, 2, 5, 10) if power * step >= minimum * (1 - 1e-9))


def round_ticks(low: float, high: float, max_steps: int) -> list[float]:
    """Return round values that enclose the range, and divide it into at most `max_steps` steps."""
    step = round_step((high - low) / max_steps)
    first, last = math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9)
    return [number * step for number in range(first, max(last, first + 1) + 1)]


def decade_ticks(low: float, high: float) -> list[float]:
    """Return the powers of ten that enclose the range."""
    first, last = math.floor(math.log10(low)), math.ceil(math.log10(high))
    return [10.0**power for power in range(first, max(last, first + 1) + 1)]


def _drawable_points(plot: LinePlot, name: str) -> list[_PointWithError]:
    """Return a line's finite points. On a logarithmic axis, the error bar must be above zero."""
    line = plot.lines[name]
    margins = plot.margins.get(name) or [0.0] * len(line)
    return [
        (x, y, margin)
        for (x, y), margin in zip(line, margins, strict=True)
        if math.isfinite(x + y + margin) and (y > margin or not plot.log_y)
    ]


def _split_at_gaps(line: Sequence[_PointWithError], gaps: Sequence[float]) -> list[list[_Point]]:
    """Return the segments of a line between its gaps, which must be sorted."""
    segments: list[list[_Point]] = [[] for _ in range(len(gaps) + 1)]
    for x, y, _ in line:
        segments[bisect.bisect(gaps, x)].append((x, y))
    return list(filter(None, segments))


def _labelled_ticks(
    values: Sequence[float], *, is_logarithmic: bool = False
) -> list[tuple[float, str]]:
    low = min(values, default=1.0 if is_logarithmic else 0.0)
    high = max(values, default=1.0)
    if not is_logarithmic and math.isclose(low, high, rel_tol=1e-4, abs_tol=1e-15):
        # Constant values span no range, so extend it to zero.
        low = min(0.0, low)
        high = max(0.0, high) or 1.0
    ticks = decade_ticks(low, high) if is_logarithmic else round_ticks(low, high, 7)
    return [(tick, f"{tick:g}") for tick in ticks]


def _scale(
    ticks: Sequence[float], start: float, end: float, transform: Callable[[float], float]
) -> _Scale:
    """Return a scale from the range of the ticks to `start` and `end`, linear after `transform`."""
    low, high = transform(min(ticks)), transform(max(ticks))
    if low == high:
        return lambda _: (start + end) / 2
    return lambda value: start + (end - start) * (transform(value) - low) / (high - low)


def _legend_positions(names: Sequence[str]) -> Iterator[tuple[int, int]]:
    """Yield the position of each legend entry, starting a new row whenever one is full."""
    left = _LEFT
    top = _BOTTOM + 60
    for name in names:
        width = 46 + _CHARACTER_WIDTH * len(name)
        if left > _LEFT and left + width > _WIDTH:
            left = _LEFT
            top += _LEGEND_ROW_HEIGHT
        yield left, top
        left += width


def _text(x: float, y: float, text: str, anchor: str = "middle") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{_escape_xml(text)}</text>'


def _escape_xml(text: str) -> str:
    """Escape text for XML. Control characters, which XML cannot represent, become spaces."""
    return escape("".join(character if character.isprintable() else " " for character in text))
