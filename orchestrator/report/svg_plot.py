"""Line plots of the papers and the sweeps, which `Chart` draws as standalone SVG files."""

import bisect
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from orchestrator.report.chart import HUES, Chart, Point
from orchestrator.report.chart_axes import ChartAxis, linear_axis, log_axis

_PointWithError = tuple[float, float, float]
"""A point's x and y, and how far its error bar reaches up and down."""

_MAX_POINTS_WITH_DOTS = 25
_DASH_PATTERNS = 5
"""The number of `dashes` classes in `chart.css`, which tell the lines apart in print."""


@dataclass(frozen=True)
class LinePlot:
    """The data and the labels of a plot of named lines."""

    x_label: str
    y_label: str
    lines: Mapping[str, Sequence[Point]]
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
    y_axis = _axis(error_bar_ends, plot.y_label, is_logarithmic=plot.log_y)
    chart = Chart(title, _x_axis(plot, points), y_axis, height=260, is_file=True)
    for number, (name, line) in enumerate(lines.items()):
        hue = f"hue{number % HUES}"
        stroke = f"{hue} dashes{number % _DASH_PATTERNS}"
        chart.add_key(name, stroke)
        marks = plot.marks.get(name, {})
        gaps = sorted(set(marks).difference(x for x, _, _ in line))
        for segment in _split_at_gaps(line, gaps):
            chart.add_line(segment, stroke)
        has_dots = bool(gaps) or len(line) <= _MAX_POINTS_WITH_DOTS
        for x, y, margin in line:
            if margin:
                chart.add_error_bar((x, y), margin, hue)
            if x in marks:
                chart.add_dot((x, y), hue, is_hollow=True)
                chart.add_label((x, y), marks[x], hue)
            elif has_dots:
                chart.add_dot((x, y), hue, radius=2.5)
        for x in gaps:
            chart.add_error_bar((x, y_axis.low), 0, hue)
            chart.add_label((x, y_axis.low), marks[x], hue)
    return chart.svg_file(plot.note)


def _drawable_points(plot: LinePlot, name: str) -> list[_PointWithError]:
    """Return a line's finite points. On a logarithmic axis, the error bar must be above zero."""
    line = plot.lines[name]
    margins = plot.margins.get(name) or [0.0] * len(line)
    return [
        (x, y, margin)
        for (x, y), margin in zip(line, margins, strict=True)
        if math.isfinite(x + y + margin) and (y > margin or not plot.log_y)
    ]


def _split_at_gaps(line: Sequence[_PointWithError], gaps: Sequence[float]) -> list[list[Point]]:
    """Return the segments of a line between its gaps, which must be sorted."""
    segments: list[list[Point]] = [[] for _ in range(len(gaps) + 1)]
    for x, y, _ in line:
        segments[bisect.bisect(gaps, x)].append((x, y))
    return list(filter(None, segments))


def _x_axis(plot: LinePlot, points: Sequence[_PointWithError]) -> ChartAxis:
    """Return the x axis, with room beside its first and last tick for the dots there."""
    if labels := dict(plot.x_ticks):
        axis = ChartAxis(min(labels), max(labels), tuple(labels), labels.__getitem__, plot.x_label)
    else:
        axis = _axis([x for x, _, _ in points], plot.x_label)
    padding = 0.025 * (axis.high - axis.low) or abs(axis.low) or 1
    return replace(axis, low=axis.low - padding, high=axis.high + padding)


def _axis(values: Sequence[float], title: str, *, is_logarithmic: bool = False) -> ChartAxis:
    low = min(values, default=1.0 if is_logarithmic else 0.0)
    high = max(values, default=1.0)
    if is_logarithmic:
        return log_axis(low, high, "{:g}".format, title)
    if math.isclose(low, high, rel_tol=1e-4, abs_tol=1e-15):
        # Constant values span no range, so extend it to zero.
        low = min(0.0, low)
        high = max(0.0, high) or 1.0
    return linear_axis(low, high, "{:g}".format, title, max_steps=7)
