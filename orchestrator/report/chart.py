"""The charts of the HTML pages, as inline SVG that needs no script, and their axes."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from markupsafe import Markup

from orchestrator.report.markup import tag
from orchestrator.report.svg_plot import decade_ticks, round_step, round_ticks

Formatter = Callable[[float], str]
Point = tuple[float, float]

# Sizes are in SVG units.
FULL_WIDTH = 1000
HALF_WIDTH = 490
_LEFT_MARGIN = 74
_RIGHT_MARGIN = 22
_TOP_MARGIN = 12
_BOTTOM_MARGIN = 26
_X_TITLE_HEIGHT = 18
_Y_TITLE_WIDTH = 12
_LABEL_WIDTH = 130
_LABEL_HEIGHT = 14
_LABEL_OFFSET = 11
_MAX_POINTS = 1200
_MINUTE_S = 60
_HOUR_S = 3600


@dataclass(frozen=True)
class ChartAxis:
    """The range of an axis, its ticks, and how they are labelled."""

    low: float
    high: float
    ticks: tuple[float, ...]
    format_tick: Formatter
    title: str = ""
    is_logarithmic: bool = False

    def fraction(self, value: float) -> float:
        """Return how far along the axis the value lies, clamped to the range 0 to 1."""
        value = min(self.high, max(self.low, value))
        if self.is_logarithmic:
            return math.log(value / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)


class Chart:
    """A chart whose shapes are drawn in the order that they are added.

    Points are in the units of the axes. A `css_class` is a class in `page.css`, and a `name` adds
    an entry to the legend.
    """

    def __init__(
        self,
        title: str,
        x_axis: ChartAxis,
        y_axis: ChartAxis,
        width: int = HALF_WIDTH,
        height: int = 220,
    ) -> None:
        self._title = title
        self._x_axis = x_axis
        self._y_axis = y_axis
        self._width = width
        self._height = height
        self._left = _LEFT_MARGIN + (_Y_TITLE_WIDTH if y_axis.title else 0)
        self._right = width - _RIGHT_MARGIN
        self._bottom = height - _BOTTOM_MARGIN - (_X_TITLE_HEIGHT if x_axis.title else 0)
        self._shapes: list[Markup] = []
        self._legend: dict[str, str] = {}
        self._label_positions: list[Point] = []

    def add_line(self, points: Sequence[Point], css_class: str, name: str = "") -> None:
        line = tag("polyline", points=self._svg_points(points), class_=f"line {css_class}")
        self._add_shape(line, css_class, name)

    def add_area(self, upper: Sequence[Point], lower: Sequence[Point], css_class: str) -> None:
        """Shade the area between two lines."""
        points = f"{self._svg_points(upper)} {self._svg_points(lower[::-1])}"
        self._shapes.append(tag("polygon", points=points, class_=f"area {css_class}"))

    def add_event(self, start: float, end: float, tooltip: str) -> None:
        """Shade the part of the horizontal axis that an event covers."""
        if end >= self._x_axis.low and start <= self._x_axis.high:
            left, _ = self._position((start, 0))
            right, _ = self._position((end, 0))
            band = tag(
                "rect",
                tag("title", tooltip),
                x=left,
                y=_TOP_MARGIN,
                class_="area event",
                width=max(2.0, right - left),
                height=self._bottom - _TOP_MARGIN,
            )
            self._add_shape(band, "event", "event")

    def add_bar(self, start: float, end: float, value: float, css_class: str, name: str) -> None:
        left, top = self._position((start, value))
        right, _ = self._position((end, value))
        bar = tag(
            "rect",
            tag("title", f"{name}: {self._y_axis.format_tick(round(value, 3))}"),
            class_=f"bar {css_class}",
            x=left,
            y=top,
            width=right - left,
            height=self._bottom - top,
        )
        self._add_shape(bar, css_class, name)

    def add_dot(self, point: Point, css_class: str, tooltip: str, radius: float = 4) -> None:
        x, y = self._position(point)
        self._shapes.append(
            tag("circle", tag("title", tooltip), cx=x, cy=y, r=radius, class_=f"dot {css_class}")
        )

    def add_label(self, point: Point, text: str) -> None:
        """Write text beside a point, moved up or down until it is clear of earlier labels."""
        x, y = self._position(point)
        towards_middle = 1 if y < self._bottom / 2 else -1
        while any(
            abs(x - other_x) < _LABEL_WIDTH and abs(y - other_y) < _LABEL_HEIGHT
            for other_x, other_y in self._label_positions
        ):
            y += towards_middle * _LABEL_HEIGHT / 2
        self._label_positions.append((x, y))
        is_near_right_edge = x > 0.7 * self._right
        anchor = "end" if is_near_right_edge else "start"
        x += -_LABEL_OFFSET if is_near_right_edge else _LABEL_OFFSET
        self._shapes.append(tag("text", text, x=x, y=y, text_anchor=anchor, class_="label"))

    def add_cursor(self) -> None:
        """Add a vertical line that the report's time slider moves."""
        cursor = tag(
            "line",
            y1=_TOP_MARGIN,
            y2=self._bottom,
            class_="cursor",
            data_left=self._left,
            data_right=self._right,
        )
        self._shapes.append(cursor)

    def html(self) -> Markup:
        """Return the chart as a `<figure>`, with its title and legend as the caption."""
        legend = (
            tag("span", name, class_=f"key {css_class}") for name, css_class in self._legend.items()
        )
        caption = tag("figcaption", tag("b", self._title), *legend)
        drawing = tag(
            "svg",
            *self._axes(),
            *self._shapes,
            viewBox=f"0 0 {self._width} {self._height}",
            role="img",
            aria_label=self._title,
        )
        css_class = "chart wide" if self._width == FULL_WIDTH else "chart"
        return tag("figure", caption, drawing, class_=css_class)

    def _add_shape(self, shape: Markup, css_class: str, name: str) -> None:
        self._shapes.append(shape)
        if name:
            self._legend[name] = css_class

    def _position(self, point: Point) -> Point:
        """Convert a point from the units of the axes to SVG coordinates."""
        x, y = point
        return (
            self._left + (self._right - self._left) * self._x_axis.fraction(x),
            self._bottom - (self._bottom - _TOP_MARGIN) * self._y_axis.fraction(y),
        )

    def _svg_points(self, points: Sequence[Point]) -> str:
        return " ".join(f"{x:.1f},{y:.1f}" for x, y in map(self._position, _downsample(points)))

    def _axes(self) -> Iterable[Markup]:
        """Yield the grid lines, the tick labels and the titles of the axes."""
        x_axis, y_axis = self._x_axis, self._y_axis
        for tick in y_axis.ticks:
            _, y = self._position((x_axis.low, tick))
            yield tag("line", x1=self._left, x2=self._right, y1=y, y2=y, class_="grid")
            yield tag("text", y_axis.format_tick(tick), x=self._left - 8, y=y, text_anchor="end")
        for tick in x_axis.ticks:
            x, _ = self._position((tick, y_axis.low))
            label = x_axis.format_tick(tick)
            yield tag("text", label, x=x, y=self._bottom + 15, text_anchor="middle")
        if x_axis.title:
            x = (self._left + self._right) / 2
            yield tag("text", x_axis.title, x=x, y=self._bottom + 34, text_anchor="middle")
        if y_axis.title:
            transform = f"translate(10 {(_TOP_MARGIN + self._bottom) // 2}) rotate(-90)"
            yield tag("text", y_axis.title, transform=transform, text_anchor="middle")


def linear_axis(low: float, high: float, format_tick: Formatter, title: str = "") -> ChartAxis:
    """Return a linear axis whose range is widened to round values."""
    ticks = tuple(round_ticks(low, high if high > low else low + 1, 5))
    return ChartAxis(
        low=ticks[0], high=ticks[-1], ticks=ticks, format_tick=format_tick, title=title
    )


def log_axis(low: float, high: float, format_tick: Formatter, title: str = "") -> ChartAxis:
    """Return a logarithmic axis whose range is widened to powers of ten."""
    ticks = tuple(decade_ticks(low, high))
    stride = 1 + len(ticks) // 8
    return ChartAxis(
        low=ticks[0],
        high=ticks[-1],
        ticks=ticks[::stride],
        format_tick=format_tick,
        title=title,
        is_logarithmic=True,
    )


def time_axis(start_s: float, end_s: float) -> ChartAxis:
    """Return an axis that is labelled in seconds, minutes or hours, depending on its length."""
    end_s = end_s if end_s > start_s else start_s + 1
    length_s = end_s - start_s
    if length_s > 5 * _HOUR_S:
        unit_s, unit = _HOUR_S, "h"
    elif length_s > 10 * _MINUTE_S:
        unit_s, unit = _MINUTE_S, "min"
    else:
        unit_s, unit = 1, "s"
    step_s = unit_s * round_step(length_s / unit_s / 8)
    multiples = range(math.ceil(start_s / step_s), math.floor(end_s / step_s + 1e-6) + 1)
    return ChartAxis(
        low=start_s,
        high=end_s,
        ticks=tuple(multiple * step_s for multiple in multiples),
        format_tick=lambda time_s: f"{time_s / unit_s:g} {unit}",
    )


def format_percent_tick(share: float) -> str:
    # Adding 0 turns -0.0 into 0.0.
    return f"{round(100 * share, 6) + 0:g}%"


def format_watts_tick(watts: float) -> str:
    """Format watts with more digits than `format_watts`, since ticks may lie close together."""
    return f"{watts:,.8g} W"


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
