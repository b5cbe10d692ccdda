"""The charts of power, loss and delay over time, for both the live page and the report."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from orchestrator.report.chart import Chart, Point, Unit, step_line
from orchestrator.report.chart_axes import (
    ChartAxis,
    format_percent_tick,
    format_watts_tick,
    linear_axis,
    log_axis,
    time_axis,
)
from orchestrator.report.clock import WallClock
from orchestrator.report.stored_result import EventSpan
from orchestrator.results.flow_stats import INTERVAL_S
from orchestrator.results.history import PacketRow, PowerRow
from orchestrator.units import format_duration

_CLASS_COLOURS = {"best_effort": "hue0", "low_latency": "hue1"}


@dataclass(frozen=True)
class TimeRange:
    """The period that a chart shows, and the events to mark in it."""

    start_s: float
    end_s: float
    events: Sequence[EventSpan] = ()
    clock: WallClock | None = None
    height: int = 150

    def new_chart(
        self, title: str, y_axis: ChartAxis, unit: Unit, *, is_wide: bool = False
    ) -> Chart:
        """Return a chart over this period, with the events marked and no data yet."""
        x_axis = time_axis(self.start_s, self.end_s, self.clock)
        chart = Chart(title, x_axis, y_axis, height=self.height, is_wide=is_wide, unit=unit)
        for event in self.events:
            chart.add_event(event.start_s, event.end_s, event.name)
        return chart


def traffic_class_colour(traffic_class: str) -> str:
    """Return the CSS class in which a traffic class is drawn."""
    return _CLASS_COLOURS.get(traffic_class, "hue2")


def watts_axis(values: Sequence[float]) -> ChartAxis:
    """Return an axis that fits the values closely: from zero, a 10% saving would barely show."""
    low, high = min(values, default=0.0), max(values, default=1.0)
    padding = max(0.1 * (high - low), 0.01 * high)
    return linear_axis(max(0.0, low - padding), high + padding, format_watts_tick)


def power_chart(
    time_range: TimeRange,
    rows: Sequence[PowerRow],
    until_s: float,
    strategy: str,
    title: str = "Power",
) -> Chart:
    """Return a chart of the power and the baseline's power, with the saving or excess shaded."""
    power = step_line([(row.time_s, row.watts) for row in rows], until_s)
    baseline = step_line([(row.time_s, row.baseline_watts) for row in rows], until_s)
    y_axis = watts_axis([watts for _, watts in power + baseline])
    chart = time_range.new_chart(title, y_axis, "watts")
    if any(row.watts > row.baseline_watts for row in rows):
        lower = [(row.time_s, min(row.watts, row.baseline_watts)) for row in rows]
        lower = step_line(lower, until_s)
        chart.add_area(power, lower, "excess")
    else:
        lower = power
    chart.add_area(baseline, lower, "saved")
    chart.add_line(baseline, "baseline", "baseline")
    chart.add_line(power, "hue0", strategy)
    return chart


def loss_chart(
    time_range: TimeRange, rows: Sequence[PacketRow], title: str = "Share of packets lost"
) -> Chart:
    """Return a chart of the share of packets lost in each interval, over all traffic classes."""
    sent: Counter[float] = Counter()
    lost: Counter[float] = Counter()
    for row in rows:
        if time_range.start_s - INTERVAL_S < row.time_s < time_range.end_s:
            sent[row.time_s] += row.sent
            lost[row.time_s] += row.lost
    shares = [(time_s, lost[time_s] / (count or 1)) for time_s, count in sorted(sent.items())]
    highest = max((share for _, share in shares), default=0)
    chart = time_range.new_chart(
        title, linear_axis(0, highest or 0.01, format_percent_tick), "share"
    )
    line = step_line(shares, max(sent, default=0) + INTERVAL_S)
    if line:
        start_s, _ = line[0]
        end_s, _ = line[-1]
        css_class = "lost" if highest else "neutral"
        chart.add_area(line, [(start_s, 0), (end_s, 0)], css_class)
        chart.add_line(line, css_class, "lost", is_key=False)
    return chart


def delay_chart(time_range: TimeRange, rows: Sequence[PacketRow]) -> Chart | None:
    """Return a chart of each class's median and 99th-percentile delay, or None without delays."""
    lines: dict[tuple[str, str], list[Point]] = {}
    for row in rows:
        for quantile, delay_s in (("median", row.delay_p50_s), ("99%", row.delay_p99_s)):
            if delay_s:
                lines.setdefault((row.traffic_class, quantile), []).append((row.time_s, delay_s))
    delays_s = [delay_s for line in lines.values() for _, delay_s in line]
    if not delays_s:
        return None
    axis = log_axis(min(delays_s), max(delays_s), format_duration)
    chart = time_range.new_chart("Delay: median, 99% dashed", axis, "seconds")
    for (traffic_class, quantile), line in lines.items():
        css_class = traffic_class_colour(traffic_class)
        name = traffic_class.replace("_", " ")
        if quantile == "median":
            chart.add_line(line, css_class, name)
        else:
            chart.add_line(line, f"{css_class} dashed", f"{name}, 99%", is_key=False)
    return chart
