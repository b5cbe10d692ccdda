"""Line charts as SVG files that need no script and no font of their own."""

import bisect
import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from html import escape

Point = tuple[float, float]

_WIDTH, _LEFT, _RIGHT, _TOP, _BOTTOM = 640, 72, 616, 16, 276
_LETTER, _LEGEND_ROW, _LABEL_ROW, _MOST_MARKED = 7, 18, 13, 25
# Okabe and Ito's colours stay apart for colour-blind readers, and the dashes do in print.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_DASHES = ("none", "7 3", "2 3", "9 3 2 3", "2 8")


@dataclass(frozen=True)
class LinePlot:
    """Lines through points, by name."""

    x_label: str
    y_label: str
    lines: Mapping[str, Sequence[Point]]
    log_y: bool = False
    """Points that are not above zero are then left out."""
    margins: Mapping[str, Sequence[float]] = field(default_factory=dict)
    """By line, how far each point's error bar reaches either way."""
    x_ticks: Sequence[tuple[float, str]] = ()
    """In place of round numbers."""
    marks: Mapping[str, Mapping[float, str]] = field(default_factory=dict)
    """By line and x, a label for a point that needs caution, which is drawn hollow. Where the line
    has no point at that x, it breaks, and the label stands at the foot of the chart."""
    note: str = ""
    """A line of text under the legend."""


def svg(chart: LinePlot, title: str) -> str:
    lines = {name: _drawable(chart, name) for name in chart.lines}
    points = [point for line in lines.values() for point in line]
    ys = [y + side * margin for _, y, margin in points for side in (-1, 1)]
    x_ticks = chart.x_ticks or _ticks([x for x, _, _ in points])
    y_ticks = _ticks(ys, is_logarithmic=chart.log_y)
    across = _scale([x for x, _ in x_ticks], _LEFT + 12, _RIGHT - 12, float)
    up = _scale([y for y, _ in y_ticks], _BOTTOM, _TOP, math.log10 if chart.log_y else float)

    parts = [_text((_LEFT + _RIGHT) / 2, _BOTTOM + 38, chart.x_label)]
    turned = _text(-(_TOP + _BOTTOM) / 2, 16, chart.y_label)
    parts.append(f'<g transform="rotate(-90)">{turned}</g>')
    for y, label in y_ticks:
        parts.append(f'<path d="M{_LEFT} {up(y):.1f}H{_RIGHT}" stroke="#ddd"/>')
        parts.append(_text(_LEFT - 6, up(y) + 4, label, "end"))
    for x, label in x_ticks:
        parts.append(f'<path d="M{across(x):.1f} {_BOTTOM}v5" stroke="#888"/>')
        parts.append(_text(across(x), _BOTTOM + 18, label))

    legend = list(_legend_places(list(lines)))
    at_foot: Counter[float] = Counter()
    for number, ((name, line), (left, top)) in enumerate(zip(lines.items(), legend, strict=True)):
        colour, dash = _COLOURS[number % len(_COLOURS)], _DASHES[number % len(_DASHES)]
        pen = f'fill="none" stroke="{colour}" stroke-width="2" stroke-dasharray="{dash}"'
        marks = chart.marks.get(name, {})
        gaps = sorted(set(marks).difference(x for x, _, _ in line))
        ways = (" ".join(f"{across(x):.1f},{up(y):.1f}" for x, y in p) for p in _split(line, gaps))
        drawn = "".join(f'<polyline points="{way}" {pen}/>' for way in ways)
        parts.append(f'{drawn}<path d="M{left} {top}h24" {pen}/>')
        parts.append(_text(left + 30, top + 4, name, "start"))
        for x, y, margin in line:
            if x not in marks and (gaps or len(line) <= _MOST_MARKED):
                parts.append(
                    f'<circle cx="{across(x):.1f}" cy="{up(y):.1f}" r="3" fill="{colour}"/>'
                )
            if margin:
                bar = f"M{across(x) - 4:.1f} {up(y - margin):.1f}h8h-4V{up(y + margin):.1f}h-4h8"
                parts.append(f'<path d="{bar}" fill="none" stroke="{colour}"/>')
            if x in marks:
                ring = f'r="4" fill="#fff" stroke="{colour}" stroke-width="2"'
                parts.append(f'<circle cx="{across(x):.1f}" cy="{up(y):.1f}" {ring}/>')
                label = _text(across(x) + 7, up(y) - 5, marks[x], "start")
                parts.append(f'<g fill="{colour}">{label}</g>')
        for x in gaps:
            label = _text(across(x), _BOTTOM - 5 - _LABEL_ROW * at_foot[x], marks[x])
            parts.append(f'<g fill="{colour}">{label}</g>')
            at_foot[x] += 1

    height = max((top for _, top in legend), default=_BOTTOM + 38) + 16
    if chart.note:
        parts.append(_text(_WIDTH / 2, height + 6, chart.note))
        height += _LEGEND_ROW
    return "\n".join(
        [
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{_WIDTH}" height="{height}" '
            f'viewBox="0 0 {_WIDTH} {height}" role="img" font-family="sans-serif" font-size="12">',
            f'<title>{_plain(title)}</title><rect width="100%" height="100%" fill="#fff"/>',
            *parts,
            "</svg>\n",
        ]
    )


def _drawable(chart: LinePlot, name: str) -> list[tuple[float, float, float]]:
    line = chart.lines[name]
    margins = chart.margins.get(name) or [0.0] * len(line)
    return [
        (x, y, margin)
        for (x, y), margin in zip(line, margins, strict=True)
        if math.isfinite(x + y + margin) and (y > margin or not chart.log_y)
    ]


def _split(line: Sequence[tuple[float, float, float]], gaps: Sequence[float]) -> list[list[Point]]:
    """The stretches of a line between its gaps, which are sorted."""
    stretches: list[list[Point]] = [[] for _ in range(len(gaps) + 1)]
    for x, y, _ in line:
        stretches[bisect.bisect(gaps, x)].append((x, y))
    return list(filter(None, stretches))


def round_step(least: float) -> float:
    """The first of 1, 2 or 5 times a power of ten that is at least this."""
    power = 10.0 ** math.floor(math.log10(least))
    return next(power * step for step in (1, 2, 5, 10) if power * step >= least * (1 - 1e-9))


def round_ticks(low: float, high: float, steps: int) -> list[float]:
    """Round values that enclose the range, and divide it into no more than so many steps."""
    step = round_step((high - low) / steps)
    first, last = math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9)
    return [number * step for number in range(first, max(last, first + 1) + 1)]


def decades(low: float, high: float) -> list[float]:
    """The powers of ten that enclose the range."""
    first, last = math.floor(math.log10(low)), math.ceil(math.log10(high))
    return [10.0**power for power in range(first, max(last, first + 1) + 1)]


def _ticks(values: Sequence[float], *, is_logarithmic: bool = False) -> list[tuple[float, str]]:
    low, high = min(values, default=float(is_logarithmic)), max(values, default=1.0)
    if not is_logarithmic and math.isclose(low, high, rel_tol=1e-4, abs_tol=1e-15):
        low, high = min(0.0, low), max(0.0, high) or 1.0
    ticks = decades(low, high) if is_logarithmic else round_ticks(low, high, 7)
    return [(tick, f"{tick:g}") for tick in ticks]


def _scale(
    ticks: Sequence[float], start: float, end: float, warp: Callable[[float], float]
) -> Callable[[float], float]:
    low, high = warp(min(ticks)), warp(max(ticks))
    if low == high:
        return lambda _: (start + end) / 2
    return lambda value: start + (end - start) * (warp(value) - low) / (high - low)


def _legend_places(names: Sequence[str]) -> Iterator[tuple[int, int]]:
    left, top = _LEFT, _BOTTOM + 60
    for name in names:
        width = 46 + _LETTER * len(name)
        if left > _LEFT and left + width > _WIDTH:
            left, top = _LEFT, top + _LEGEND_ROW
        yield left, top
        left += width


def _text(x: float, y: float, text: str, anchor: str = "middle") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{_plain(text)}</text>'


def _plain(text: str) -> str:
    """XML has no way to write a control character."""
    return escape("".join(letter if letter.isprintable() else " " for letter in text))
