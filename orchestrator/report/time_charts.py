"""The charts over time, for the live page and the report alike."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from orchestrator.report.chart import (
    HALF,
    Chart,
    ChartAxis,
    Point,
    clock,
    exact_watts,
    linear,
    logarithmic,
    percent,
    steps,
)
from orchestrator.results.flow_stats import INTERVAL_S
from orchestrator.results.history import PacketRow, PowerRow
from orchestrator.units import format_duration

Span = tuple[float, float, str]
CLASS_LOOKS = {"best_effort": "hue0", "low_latency": "hue1"}


@dataclass(frozen=True)
class TimeRange:
    """The time that a chart shows, and the events in it."""

    start_s: float
    end_s: float
    events: Sequence[Span] = ()

    def chart(self, title: str, y: ChartAxis, width: int = HALF, height: int = 190) -> Chart:
        chart = Chart(title, clock(self.start_s, self.end_s), y, width, height)
        for event in self.events:
            chart.span(*event)
        return chart


def watts_axis(values: Sequence[float]) -> ChartAxis:
    """Close round the values: a saving of a tenth would not show on an axis from zero."""
    low, high = min(values, default=0.0), max(values, default=1.0)
    room = max(0.1 * (high - low), 0.01 * high)
    return linear(max(0.0, low - room), high + room, exact_watts)


def power_chart(
    period: TimeRange, rows: Sequence[PowerRow], until_s: float, strategy: str, title: str = "Power"
) -> Chart:
    drawn = steps([(row.time_s, row.watts) for row in rows], until_s)
    baseline = steps([(row.time_s, row.baseline_watts) for row in rows], until_s)
    chart = period.chart(title, watts_axis([watts for _, watts in drawn + baseline]))
    chart.area(baseline, drawn, "saved")
    chart.line(baseline, "baseline", "baseline")
    chart.line(drawn, "saved", strategy)
    return chart


def loss_chart(
    period: TimeRange, rows: Sequence[PacketRow], title: str = "Share of packets lost"
) -> Chart:
    sent: Counter[float] = Counter()
    lost: Counter[float] = Counter()
    for row in rows:
        if period.start_s - INTERVAL_S < row.time_s < period.end_s:
            sent[row.time_s] += row.sent
            lost[row.time_s] += row.lost
    shares = [(time_s, lost[time_s] / (count or 1)) for time_s, count in sorted(sent.items())]
    highest = max((share for _, share in shares), default=0)
    chart = period.chart(title, linear(0, highest or 0.01, percent))
    if line := steps(shares, max(sent, default=0) + INTERVAL_S):
        chart.area(line, [(line[0][0], 0), (line[-1][0], 0)], "lost")
        chart.line(line, "lost")
    return chart


def delay_chart(period: TimeRange, rows: Sequence[PacketRow]) -> Chart | None:
    lines: dict[tuple[str, str], list[Point]] = {}
    for row in rows:
        for quantile, delay_s in (("median", row.delay_p50_s), ("99%", row.delay_p99_s)):
            if delay_s:
                lines.setdefault((row.traffic_class, quantile), []).append((row.time_s, delay_s))
    if not (delays_s := [delay_s for line in lines.values() for _, delay_s in line]):
        return None
    axis = logarithmic(min(delays_s), max(delays_s), format_duration)
    chart = period.chart("Delay: median, and 99% dashed", axis)
    for (kind, quantile), line in lines.items():
        look = CLASS_LOOKS.get(kind, "hue2")
        if quantile == "median":
            chart.line(line, look, kind.replace("_", " "))
        else:
            chart.line(line, f"{look} dashed")
    return chart
