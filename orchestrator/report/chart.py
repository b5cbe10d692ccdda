"""Draws every chart, as SVG that needs no script: for a page, or as a file of its own.

On a page, horizontal positions are percentages, so a chart fills any width and its text keeps its
size. Its lines are in a layer of their own, whose view `charts.js` narrows to zoom.
"""

import json
from collections.abc import Iterator, Sequence
from itertools import count
from typing import Literal

from markupsafe import Markup

from orchestrator.report.chart_axes import ChartAxis
from orchestrator.report.markup import asset, tag

Point = tuple[float, float]
Unit = Literal["watts", "share", "seconds"]

HUES = 8
"""The number of `hue` classes in `chart.css`."""

# Sizes are in pixels.
_FILE_WIDTH = 640
_NARROWEST_PLOT = 240
"""The width of a plot on a phone. Labels that are clear of each other there always are."""
_TOP_MARGIN = 10
_RIGHT_MARGIN = 28
_ROW_HEIGHT = 18
_LABEL_HEIGHT = 15
_LABEL_OFFSET = 13
_CHARACTER_WIDTH = 7
_LAYER_SIZE = 1000
"""The width and the height of the lines' layer, in its own units."""
_MAX_POINTS = 1600


class Chart:
    """A chart whose shapes are drawn in the order that they are added.

    Points are in the units of the axes. A `css_class` is a class in `chart.css`, and a `name` adds
    an entry to the legend.
    """

    def __init__(
        self,
        title: str,
        x_axis: ChartAxis,
        y_axis: ChartAxis,
        *,
        height: int = 170,
        is_wide: bool = False,
        is_file: bool = False,
        unit: Unit | None = None,
    ) -> None:
        """`height` is that of the plot alone.

        A chart over time gives the `unit` of its values. It then zooms, and shares the cursor.
        """
        self._title = title
        self._x_axis = x_axis
        self._y_axis = y_axis
        self._is_wide = is_wide
        self._is_file = is_file
        self._unit = unit
        self._height = height
        self._bottom = _TOP_MARGIN + height
        longest_tick = max(len(y_axis.format_tick(tick)) for tick in y_axis.ticks)
        # Charts above each other should start at the same place, if their ticks allow.
        self._left = max(
            66, 10 + _CHARACTER_WIDTH * longest_tick + _ROW_HEIGHT * bool(y_axis.title)
        )
        self._lines: list[Markup] = []
        self._shapes: list[Markup] = []
        self._legend: dict[str, str] = {}
        self._labels: list[tuple[Point, str, str]] = []

    def add_line(
        self, points: Sequence[Point], css_class: str, name: str = "", *, is_key: bool = True
    ) -> None:
        """Draw a line. The cursor gives its value by name, and the legend lists it if `is_key`."""
        line = tag(
            "polyline", points=self._points(points), class_=f"line {css_class}", data_name=name
        )
        self._lines.append(line)
        if is_key:
            self.add_key(name, css_class)

    def add_area(self, upper: Sequence[Point], lower: Sequence[Point], css_class: str) -> None:
        """Shade the area between two lines."""
        points = f"{self._points(upper)} {self._points(lower[::-1])}"
        self._lines.append(tag("polygon", points=points, class_=f"area {css_class}"))

    def add_event(self, start: float, end: float, tooltip: str) -> None:
        """Shade the part of the horizontal axis that an event covers."""
        if end >= self._x_axis.low and start <= self._x_axis.high:
            low, high = self._y_axis.low, self._y_axis.high
            corners = self._points([(start, low), (start, high), (end, high), (end, low)])
            band = tag("polygon", tag("title", tooltip), points=corners, class_="area event")
            self._lines.append(band)

    def add_bar(self, start: float, end: float, value: float, css_class: str, name: str) -> None:
        corners = [(start, self._y_axis.low), (start, value), (end, value), (end, self._y_axis.low)]
        tooltip = tag("title", f"{name}: {self._y_axis.format_tick(round(value, 3))}")
        bar = tag("polygon", tooltip, points=self._points(corners), class_=f"bar {css_class}")
        self._lines.append(bar)
        self.add_key(name, css_class)

    def add_dot(
        self,
        point: Point,
        css_class: str,
        tooltip: str = "",
        radius: float = 4,
        *,
        is_hollow: bool = False,
    ) -> None:
        x, y = point
        dot = tag(
            "circle",
            tag("title", tooltip) if tooltip else "",
            cx=self._x(x),
            cy=self._y(y),
            r=radius,
            fill="#fff" if is_hollow else "currentColor",
            class_=f"dot {css_class}",
        )
        self._shapes.append(dot)

    def add_error_bar(self, point: Point, margin: float, css_class: str) -> None:
        x, y = point
        path = f"M-4 {self._y(y - margin):.1f}h8h-4V{self._y(y + margin):.1f}h-4h8"
        self._shapes.append(self._from(x, tag("path", d=path, class_=f"whisker {css_class}")))

    def add_label(self, point: Point, text: str, css_class: str) -> None:
        """Write text beside a point. If it must make way for another, a line leads back."""
        self._labels.append((point, text, css_class))

    def add_key(self, name: str, css_class: str) -> None:
        if name:
            self._legend[name] = css_class

    def html(self) -> Markup:
        """Return the chart as a `<figure>`, with its title and legend as the caption."""
        legend = (
            tag("span", name, class_=f"key {css_class}") for name, css_class in self._legend.items()
        )
        # The layer is a little higher than the plot, or it would cut the lines along its edges.
        padding = 2 * _LAYER_SIZE / self._height
        layer = tag(
            "svg",
            tag("g", *self._lines, transform=f"matrix(1 0 0 -1 0 {_LAYER_SIZE})"),
            y=_TOP_MARGIN - 2,
            height=self._height + 4,
            viewBox=f"0 {-padding:.2f} {_LAYER_SIZE} {_LAYER_SIZE + 2 * padding:.2f}",
            preserveAspectRatio="none",
            class_="layer",
        )
        plot = tag(
            "svg",
            *self._axes(),
            layer,
            *self._shapes,
            *self._placed_labels(),
            height=self._axis_bottom,
            role="img",
            aria_label=self._title,
        )
        x_axis, y_axis = self._x_axis, self._y_axis
        scales = {
            "time": [x_axis.low, x_axis.high],
            "values": [y_axis.low, y_axis.high],
            "rows": [_TOP_MARGIN, self._bottom],
            "log": y_axis.is_logarithmic,
            "unit": self._unit,
            "has_clock": x_axis.has_clock,
        }
        return tag(
            "figure",
            tag("figcaption", tag("b", self._title), *legend),
            tag("div", plot, class_="plot", style=f"margin:0 {_RIGHT_MARGIN}px 0 {self._left}px"),
            class_="chart wide" if self._is_wide else "chart",
            data_scales=json.dumps(scales) if self._unit else None,
        )

    def svg_file(self, note: str = "") -> str:
        """Return the content of an SVG file, with the legend and the note under the plot."""
        below = []
        x, y = self._left, self._axis_bottom + _ROW_HEIGHT // 2
        for name, css_class in self._legend.items():
            width = 46 + _CHARACTER_WIDTH * len(name)
            if x > self._left and x + width > _FILE_WIDTH:
                x, y = self._left, y + _ROW_HEIGHT
            below.append(tag("path", d=f"M{x} {y}h24", class_=f"line {css_class}"))
            below.append(_text(x + 30, y, name, "start"))
            x += width
        if note:
            y += _ROW_HEIGHT
            below.append(_text(_FILE_WIDTH // 2, y, note))
        height = y + _ROW_HEIGHT
        drawing = tag(
            "svg",
            tag("title", self._title),
            tag("style", asset("chart.css")),
            tag("rect", width="100%", height="100%", fill="#fff"),
            *self._axes(),
            *self._lines,
            *self._shapes,
            *self._placed_labels(),
            *below,
            xmlns="http://www.w3.org/2000/svg",
            width=_FILE_WIDTH,
            height=height,
            viewBox=f"0 0 {_FILE_WIDTH} {height}",
            class_="plot",
            role="img",
            font_family="sans-serif",
        )
        return f"{drawing}\n"

    @property
    def _axis_bottom(self) -> int:
        return self._bottom + 8 + _ROW_HEIGHT * (2 if self._x_axis.title else 1)

    @property
    def _file_plot_width(self) -> int:
        return _FILE_WIDTH - _RIGHT_MARGIN - self._left

    def _x(self, value: float) -> str:
        return self._across(self._x_axis.fraction(value))

    def _across(self, fraction: float) -> str:
        if self._is_file:
            return f"{self._left + fraction * self._file_plot_width:.1f}"
        return f"{round(100 * fraction, 2):g}%"

    def _y(self, value: float) -> float:
        return self._bottom - self._height * self._y_axis.fraction(value)

    def _from(self, x: float, *content: Markup) -> Markup:
        """Group shapes whose horizontal positions are in pixels from a value on the axis."""
        return tag("svg", *content, x=self._x(x), overflow="visible")

    def _points(self, points: Sequence[Point]) -> str:
        points = _downsample(points)
        if self._is_file:
            return " ".join(f"{self._x(x)},{self._y(y):.1f}" for x, y in points)
        # Significant digits let the cursor read a small loss as exactly as a large one.
        return " ".join(
            f"{_LAYER_SIZE * self._x_axis.fraction(x):.5g},"
            f"{_LAYER_SIZE * self._y_axis.fraction(y):.4g}"
            for x, y in points
        )

    def _axes(self) -> Iterator[Markup]:
        """Yield the grid lines, the tick labels and the titles of the axes."""
        x_axis, y_axis = self._x_axis, self._y_axis
        left = self._left if self._is_file else 0
        for tick in y_axis.ticks:
            y = self._y(tick)
            yield tag("line", x1=left, x2=self._across(1), y1=y, y2=y, class_="grid")
            yield _text(left - 8, y, y_axis.format_tick(tick), "end")
        y = self._bottom + 15
        ticks = (_text(self._x(tick), y, x_axis.format_tick(tick)) for tick in x_axis.ticks)
        yield tag("g", *ticks, class_="ticks")
        if x_axis.title:
            yield _text(self._across(0.5), y + _ROW_HEIGHT, x_axis.title)
        if y_axis.title:
            title = _text(-_TOP_MARGIN - self._height // 2, left - self._left + 12, y_axis.title)
            yield tag("g", title, transform="rotate(-90)")

    def _placed_labels(self) -> Iterator[Markup]:
        """Yield each label, in the free row that is nearest to its point."""
        plot_width = self._file_plot_width if self._is_file else _NARROWEST_PLOT
        centres = [
            (plot_width * self._x_axis.fraction(x), self._y(y)) for (x, y), _, _ in self._labels
        ]
        taken = [(x - 7, x + 7, y) for x, y in centres]
        for ((x, _), text, css_class), (left, y) in zip(self._labels, centres, strict=True):
            side = 1 if left < plot_width / 2 else -1
            reach = _LABEL_OFFSET, _LABEL_OFFSET + _CHARACTER_WIDTH * len(text)
            start, end = sorted(left + side * distance for distance in reach)
            neighbours = [row for low, high, row in taken if low < end and start < high]
            row = self._free_row(y, neighbours)
            taken.append((start, end, row))
            anchor = "start" if side > 0 else "end"
            label = tag(
                "text", text, x=side * _LABEL_OFFSET, y=row, text_anchor=anchor, class_="label"
            )
            if row != y:
                path = f"M0 {y:.1f}L{side * (_LABEL_OFFSET - 5)} {row:.1f}h{side * 3}"
                label += tag("path", d=path, class_="whisker")
            yield self._from(x, tag("g", label, class_=css_class))

    def _free_row(self, wanted: float, taken: Sequence[float]) -> float:
        """Return the nearest height that is clear of other labels, within the plot if possible."""
        rows = (wanted + side * step for step in range(0, self._height, 3) for side in (-1, 1))
        inside = [row for row in rows if _TOP_MARGIN <= row <= max(wanted, self._bottom - 6)]
        return next(
            row
            for rows_to_try in (inside, count(self._bottom + 0.0, _LABEL_HEIGHT))
            for row in rows_to_try
            if all(abs(row - other) >= _LABEL_HEIGHT for other in taken)
        )


def step_line(points: Sequence[Point], end: float) -> list[Point]:
    """Return a line on which each value holds until the next point, and the last until `end`."""
    changes = [
        point
        for index, point in enumerate(points)
        if index == 0 or point[1] != points[index - 1][1]
    ]
    step_ends = [*(x for x, _ in changes[1:]), end]
    line = []
    for (step_start, y), step_end in zip(changes, step_ends, strict=False):
        line += [(step_start, y), (step_end, y)]
    return line


def _text(x: float | str, y: float, text: str, anchor: str = "middle") -> Markup:
    return tag("text", text, x=x, y=y, text_anchor=anchor)


def _downsample(points: Sequence[Point]) -> Sequence[Point]:
    """Reduce a long line to the lowest and highest point of each window, so no peak is lost."""
    if len(points) <= _MAX_POINTS:
        return points
    stride = 2 * len(points) // _MAX_POINTS + 1
    kept = {0, len(points) - 1}
    heights = [y for _, y in points]
    for start in range(0, len(points), stride):
        window = range(start, min(start + stride, len(points)))
        kept |= {min(window, key=heights.__getitem__), max(window, key=heights.__getitem__)}
    return [points[index] for index in sorted(kept)]
