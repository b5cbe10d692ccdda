"""The charts of the report that summarise a whole run."""

from itertools import accumulate

from markupsafe import Markup

from orchestrator.model.network import Network
from orchestrator.report.chart import Chart, Point, step_line
from orchestrator.report.chart_axes import ChartAxis, format_percent_tick, linear_axis, log_axis
from orchestrator.report.map_frames import ASLEEP, FAILED, MapAnimation
from orchestrator.report.stored_result import EventSpan, StoredResult
from orchestrator.report.time_charts import TimeRange, loss_chart, traffic_class_colour
from orchestrator.results.flow_stats import INTERVAL_S
from orchestrator.results.schema import BundleFigures
from orchestrator.units import format_duration, format_share

_MAX_EVENT_CHARTS = 12
_BEFORE_EVENT_S = 2.0
_AFTER_EVENT_S = 5.0
_OUTLIER_SHARE = 0.002
"""A delay bin is an outlier if it has less than this share of the packets of the fullest bin."""


def event_loss_charts(stored: StoredResult, events: list[EventSpan]) -> list[Markup]:
    """Render a chart of the loss around each event. Of many events, take those that lost most."""
    rows_with_loss = [row for row in stored.packets if row.lost]

    def packets_lost(event: EventSpan) -> int:
        # The interval in which the event starts may have begun just before it.
        start_s = event.start_s - INTERVAL_S
        end_s = event.end_s + _AFTER_EVENT_S
        return sum(row.lost for row in rows_with_loss if start_s <= row.time_s < end_s)

    worst_events = sorted(events, key=packets_lost, reverse=True)[:_MAX_EVENT_CHARTS]
    clock = stored.description.clock
    charts = []
    for event in sorted(worst_events):
        start_s = max(0, event.start_s - _BEFORE_EVENT_S)
        end_s = min(stored.end_s, event.end_s + _AFTER_EVENT_S)
        # Recovery takes seconds of the run, however fast the traffic's own clock goes.
        hour = f" ({clock.format(event.start_s)})" if clock else ""
        title = f"At {event.start_s:.1f} s{hour}: {event.name}"
        time_range = TimeRange(start_s, end_s, [event], height=120)
        charts.append(loss_chart(time_range, stored.packets, title).html())
    return charts


def sleep_chart(time_range: TimeRange, animation: MapAnimation) -> Chart:
    """Return a chart of the shares of arcs asleep and failed, and the highest utilisation."""
    arc_count = len(animation.frames[0]["arcs"])
    asleep = []
    failed = []
    busiest = []
    for (time_s, _, _), frame in zip(animation.figures, animation.frames, strict=True):
        asleep.append((time_s, frame["arcs"].count(ASLEEP) / arc_count))
        failed.append((time_s, frame["arcs"].count(FAILED) / arc_count))
        busiest.append((time_s, max(0, *frame["arcs"]) / 100))
    highest = max(share for _, share in asleep + failed + busiest)
    chart = time_range.new_chart("Arcs", linear_axis(0, highest, format_percent_tick), "share")
    for name, line, css_class in (
        ("asleep", asleep, "hue0"),
        ("failed", failed, "lost"),
        ("highest load", busiest, "hue7"),
    ):
        if any(share for _, share in line):
            chart.add_line(step_line(line, time_range.end_s), css_class, name)
    return chart


def delay_distribution_chart(
    delays: dict[str, list[tuple[float, int]]], *, is_wide: bool
) -> Chart | None:
    """Return the cumulative distribution of each class's delay, or None if there are no delays."""
    delays_s = [delay_s for bins in delays.values() for delay_s, _ in bins]
    if not delays_s:
        return None
    # A few unusually fast packets should not widen the axis, but a slow one should.
    common_delays_s = []
    for bins in delays.values():
        min_count = _OUTLIER_SHARE * max(count for _, count in bins)
        common_delays_s += [delay_s for delay_s, count in bins if count >= min_count]
    x_axis = log_axis(min(common_delays_s), max(delays_s), format_duration, "one-way delay")
    y_axis = linear_axis(0, 1, format_percent_tick)
    chart = Chart("Cumulative delay distribution", x_axis, y_axis, height=220, is_wide=is_wide)
    for traffic_class, bins in delays.items():
        cumulative = [0, *accumulate(count for _, count in bins)]
        total = cumulative[-1]
        line: list[Point] = [(x_axis.low, 0)]
        for index, (delay_s, _) in enumerate(bins):
            line += [(delay_s, cumulative[index] / total), (delay_s, cumulative[index + 1] / total)]
        line.append((x_axis.high, 1))
        chart.add_line(line, traffic_class_colour(traffic_class), traffic_class.replace("_", " "))
    return chart


def load_chart(network: Network, animation: MapAnimation) -> Chart | None:
    """Return a scatter plot of each arc's measured against its planned utilisation.

    Returns None if the network never reached steady state.
    """
    if not animation.steady_samples:
        return None
    capacities = [arc.capacity_bps for arc in network.arcs]
    predicted = animation.predicted_bps / capacities
    measured = animation.measured_bps / capacities
    highest = float(max(predicted.max(), measured.max()))
    x_axis = linear_axis(0, highest, format_percent_tick, "predicted")
    y_axis = linear_axis(0, highest, format_percent_tick, "measured")
    chart = Chart("Each arc's mean load in steady state", x_axis, y_axis, height=220)
    chart.add_line([(0, 0), (x_axis.high, x_axis.high)], "baseline", "as planned")
    for arc, x, y in zip(network.arcs, predicted.tolist(), measured.tolist(), strict=True):
        if max(x, y) > 0:
            tooltip = f"{arc.id}: predicted {format_share(x)}, measured {format_share(y)}"
            chart.add_dot((x, y), "hue0", tooltip)
    return chart


def bundle_chart(bundle: BundleFigures) -> Chart:
    """Return a bar chart of the utilisation and the relative energy of each member of a bundle."""
    members = bundle["members"]
    numbers = tuple(range(1, len(members) + 1))
    tick_stride = 1 + len(numbers) // 16
    x_axis = ChartAxis(
        low=0.4,
        high=len(members) + 0.6,
        ticks=numbers[::tick_stride],
        format_tick="{:g}".format,
        title="member",
    )
    chart = Chart(
        f"Bundle {bundle['id']}", x_axis, linear_axis(0, 1, format_percent_tick), height=100
    )
    for number, member in zip(numbers, members, strict=True):
        chart.add_bar(number - 0.36, number - 0.02, member["utilisation"], "hue0", "load")
        chart.add_bar(number + 0.02, number + 0.36, member["energy"], "hue1", "energy")
    return chart
