"""Scales with round ticks, and the words on them.

MERGED: A chart as SVG, which needs no script.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from markupsafe import Markup

from orchestrator.report.markup import tag
from orchestrator.report.svg_plot import decades, round_step, round_ticks

Words = Callable[[float], str]
Point = tuple[float, float]
WIDE, HALF = 1000, 490
_LEFT, _RIGHT, _TOP = 74, 22, 12
_MOST_POINTS = 1200
_LABEL_HEIGHT = 14


@dataclass(frozen=True)
class ChartAxis:
    low: float
    high: float
    ticks: tuple[float, ...]
    words: Words
    title: str = ""
    is_logarithmic: bool = False

    def share(self, value: float) -> float:
        """How far along the axis the value lies, from 0 to 1."""
        value = min(self.high, max(self.low, value))
        if self.is_logarithmic:
            return math.log(value / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)


def linear(low: float, high: float, words: Words, title: str = "") -> ChartAxis:
    """Widened to the next round values."""
    ticks = tuple(round_ticks(low, high if high > low else low + 1, 5))
    return ChartAxis(ticks[0], ticks[-1], ticks, words, title)


def logarithmic(low: float, high: float, words: Words, title: str = "") -> ChartAxis:
    ticks = tuple(decades(low, high))
    return ChartAxis(ticks[0], ticks[-1], ticks[:: 1 + len(ticks) // 8], words, title, True)


def clock(start_s: float, end_s: float) -> ChartAxis:
    end_s = end_s if end_s > start_s else start_s + 1
    length_s = end_s - start_s
    unit_s, unit = (3600, "h") if length_s > 18_000 else (60, "min") if length_s > 600 else (1, "s")
    step_s = unit_s * round_step(length_s / unit_s / 8)
    numbers = range(math.ceil(start_s / step_s), math.floor(end_s / step_s + 1e-6) + 1)
    ticks = tuple(number * step_s for number in numbers)
    return ChartAxis(start_s, end_s, ticks, lambda time_s: f"{time_s / unit_s:g} {unit}")


def percent(share: float) -> str:
    return f"{round(100 * share, 6) + 0:g}%"


def exact_watts(value: float) -> str:
    """With more digits than `format_watts`, since ticks may lie close together."""
    return f"{value:,.8g} W"


class Chart:
    """Marks are drawn in the order that they are added. A `look` is a class in `page.css`."""

    def __init__(
        self, title: str, x: ChartAxis, y: ChartAxis, width: int = HALF, height: int = 220
    ) -> None:
        self._title, self._x, self._y, self._size = title, x, y, (width, height)
        self._left = _LEFT + 12 * bool(y.title)
        self._right, self._bottom = width - _RIGHT, height - (44 if x.title else 26)
        self._marks: list[Markup] = []
        self._key: dict[str, str] = {}
        self._labels: list[Point] = []

    def line(self, points: Sequence[Point], look: str, name: str = "") -> None:
        self._add(tag("polyline", points=self._path(points), class_=f"line {look}"), look, name)

    def area(self, upper: Sequence[Point], lower: Sequence[Point], look: str) -> None:
        points = f"{self._path(upper)} {self._path(lower[::-1])}"
        self._marks.append(tag("polygon", points=points, class_=f"area {look}"))

    def span(self, start: float, end: float, text: str) -> None:
        """A stretch of the horizontal axis, such as an event."""
        if end >= self._x.low and start <= self._x.high:
            left, right = self._at((start, 0))[0], self._at((end, 0))[0]
            box = {"width": max(2.0, right - left), "height": self._bottom - _TOP}
            mark = tag("rect", tag("title", text), x=left, y=_TOP, class_="area event", **box)
            self._add(mark, "event", "event")

    def bar(self, start: float, end: float, value: float, look: str, name: str) -> None:
        (left, top), (right, _) = self._at((start, value)), self._at((end, value))
        box = {"x": left, "y": top, "width": right - left, "height": self._bottom - top}
        title = tag("title", f"{name}: {self._y.words(round(value, 3))}")
        self._add(tag("rect", title, class_=f"bar {look}", **box), look, name)

    def dot(self, point: Point, look: str, text: str, radius: float = 4) -> None:
        x, y = self._at(point)
        self._marks.append(
            tag("circle", tag("title", text), cx=x, cy=y, r=radius, class_=f"dot {look}")
        )

    def label(self, point: Point, text: str) -> None:
        """Beside the point, and clear of the labels so far."""
        x, y = self._at(point)
        way = 1 if y < self._bottom / 2 else -1
        while any(abs(x - u) < 130 and abs(y - v) < _LABEL_HEIGHT for u, v in self._labels):
            y += way * _LABEL_HEIGHT / 2
        self._labels.append((x, y))
        anchor, shift = ("end", -11) if x > 0.7 * self._right else ("start", 11)
        self._marks.append(tag("text", text, x=x + shift, y=y, text_anchor=anchor, class_="label"))

    def add_cursor(self) -> None:
        """A line that the report's slider moves."""
        ends = {"data_left": self._left, "data_right": self._right}
        self._marks.append(tag("line", y1=_TOP, y2=self._bottom, class_="cursor", **ends))

    def html(self) -> Markup:
        key = (tag("span", name, class_=f"key {look}") for name, look in self._key.items())
        box = "0 0 {} {}".format(*self._size)
        drawing = tag(
            "svg", *self._grid(), *self._marks, viewBox=box, role="img", aria_label=self._title
        )
        look = "chart wide" if self._size[0] == WIDE else "chart"
        return tag("figure", tag("figcaption", tag("b", self._title), *key), drawing, class_=look)

    def _add(self, mark: Markup, look: str, name: str) -> None:
        self._marks.append(mark)
        if name:
            self._key[name] = look

    def _at(self, point: Point) -> Point:
        return (
            self._left + (self._right - self._left) * self._x.share(point[0]),
            self._bottom - (self._bottom - _TOP) * self._y.share(point[1]),
        )

    def _path(self, points: Sequence[Point]) -> str:
        return " ".join(f"{x:.1f},{y:.1f}" for x, y in map(self._at, _thinned(points)))

    def _grid(self) -> Iterable[Markup]:
        for tick in self._y.ticks:
            y = self._at((self._x.low, tick))[1]
            yield tag("line", x1=self._left, x2=self._right, y1=y, y2=y, class_="grid")
            yield tag("text", self._y.words(tick), x=self._left - 8, y=y, text_anchor="end")
        for tick in self._x.ticks:
            x = self._at((tick, self._y.low))[0]
            yield tag("text", self._x.words(tick), x=x, y=self._bottom + 15, text_anchor="middle")
        if self._x.title:
            x = (self._left + self._right) / 2
            yield tag("text", self._x.title, x=x, y=self._bottom + 34, text_anchor="middle")
        if self._y.title:
            turn = f"translate(10 {(_TOP + self._bottom) // 2}) rotate(-90)"
            yield tag("text", self._y.title, transform=turn, text_anchor="middle")


def steps(points: Sequence[Point], end: float) -> list[Point]:
    """Each value holds until the next begins."""
    changes = [p for at, p in enumerate(points) if not at or p[1] != points[at - 1][1]]
    ends = [*(x for x, _ in changes[1:]), end]
    return [(at, y) for (x, y), until in zip(changes, ends, strict=False) for at in (x, until)]


def _thinned(points: Sequence[Point]) -> Sequence[Point]:
    """Keeps the lowest and the highest of each stretch, so that no peak goes missing."""
    if len(points) <= _MOST_POINTS:
        return points
    stride, kept = 2 * len(points) // _MOST_POINTS + 1, {0, len(points) - 1}
    heights = [y for _, y in points]
    for start in range(0, len(points), stride):
        stretch = range(start, min(start + stride, len(points)))
        kept |= {min(stretch, key=heights.__getitem__), max(stretch, key=heights.__getitem__)}
    return [points[position] for position in sorted(kept)]
