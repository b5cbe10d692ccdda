"""The charts that sum a whole run up."""

from itertools import accumulate
from typing import Any

from markupsafe import Markup

from orchestrator.model.network import Network
from orchestrator.report.chart import Chart, ChartAxis, linear, logarithmic, percent, steps
from orchestrator.report.map_frames import ASLEEP, FAILED, MapAnimation
from orchestrator.report.stored_result import EVENT_NOTES, StoredResult
from orchestrator.report.time_charts import CLASS_LOOKS, Span, TimeRange, loss_chart
from orchestrator.units import format_duration, format_share

_MOST_CLOSE_UPS = 12
_BEFORE_S, _AFTER_S = 2.0, 5.0
_STRAY = 0.002


def event_spans(recording: StoredResult) -> list[Span]:
    """From the log, which a killed run has too. A flap is one span, from first to last."""
    spans: dict[tuple[str, float], Span] = {}
    for note in recording.notes:
        if note["kind"] in EVENT_NOTES:
            key = note["event"], note["due_s"]
            end_s = note["time_s"] if note["kind"] == "event_end" else recording.end_s
            spans[key] = spans.get(key, (note["time_s"],))[0], end_s, note["event"]
    return list(spans.values())


def close_ups(recording: StoredResult, spans: list[Span]) -> list[Markup]:
    """Loss around each event. Of many events, around those that cost most."""

    def around(span: Span) -> TimeRange:
        return TimeRange(
            max(0, span[0] - _BEFORE_S), min(recording.end_s, span[1] + _AFTER_S), [span]
        )

    losses = [row for row in recording.packets if row.lost]

    def cost(span: Span) -> int:
        return sum(row.lost for row in losses if span[0] - 0.5 <= row.time_s < span[1] + _AFTER_S)

    chosen = sorted(sorted(spans, key=cost, reverse=True)[:_MOST_CLOSE_UPS])
    return [
        loss_chart(around(span), recording.packets, f"At {span[0]:.1f} s: {span[2]}").html()
        for span in chosen
    ]


def sleep_chart(period: TimeRange, film: MapAnimation) -> Chart:
    arcs = len(film.frames[0]["arcs"])
    lines = {
        look: [
            (figures[0], frame["arcs"].count(code) / arcs)
            for figures, frame in zip(film.figures, film.frames, strict=True)
        ]
        for look, code in (("asleep", ASLEEP), ("failed", FAILED))
    }
    lines["busiest arc's load"] = [
        (figures[0], max(0, *frame["arcs"]) / 100)
        for figures, frame in zip(film.figures, film.frames, strict=True)
    ]
    highest = max(share for line in lines.values() for _, share in line)
    chart = period.chart("Arcs", linear(0, highest, percent))
    for (name, line), look in zip(lines.items(), ("hue0", "lost", "hue1"), strict=True):
        if any(share for _, share in line):
            chart.line(steps(line, period.end_s), look, name)
    return chart


def delay_distribution(delays: dict[str, list[tuple[float, int]]], width: int) -> Chart | None:
    if not (all_s := [delay_s for bins in delays.values() for delay_s, _ in bins]):
        return None
    # A stray fast packet should not widen the axis. A slow one should.
    least = {kind: _STRAY * max(count for _, count in bins) for kind, bins in delays.items()}
    low_s = min(s for kind, bins in delays.items() for s, count in bins if count >= least[kind])
    x = logarithmic(low_s, max(all_s), format_duration, "one-way delay")
    chart = Chart("Packets that arrived within", x, linear(0, 1, percent), width, 280)
    for kind, bins in delays.items():
        below = [0, *accumulate(count for _, count in bins)]
        line = [
            (delay_s, below[at + rise] / below[-1])
            for at, (delay_s, _) in enumerate(bins)
            for rise in (0, 1)
        ]
        look = CLASS_LOOKS.get(kind, "hue2")
        chart.line([(x.low, 0), *line, (x.high, 1)], look, kind.replace("_", " "))
    return chart


def load_chart(network: Network, film: MapAnimation) -> Chart | None:
    if not film.steady_samples:
        return None
    capacities = [arc.capacity_bps for arc in network.arcs]
    predicted, measured = film.predicted_bps / capacities, film.measured_bps / capacities
    highest = float(max(predicted.max(), measured.max()))
    x, y = (linear(0, highest, percent, title) for title in ("predicted", "measured"))
    chart = Chart("Each arc's mean load while steady", x, y, height=280)
    chart.line([(0, 0), (x.high, x.high)], "baseline", "as planned")
    for arc, *point in zip(network.arcs, predicted.tolist(), measured.tolist(), strict=True):
        if max(point) > 0:
            text = "{}: predicted {}, measured {}".format(arc.id, *map(format_share, point))
            chart.dot((point[0], point[1]), "hue0", text)
    return chart


def bundle_chart(bundle: dict[str, Any]) -> Chart:
    members = bundle["members"]
    numbers = tuple(range(1, len(members) + 1))
    x = ChartAxis(
        0.4, len(members) + 0.6, numbers[:: 1 + len(numbers) // 16], "{:g}".format, "member"
    )
    chart = Chart(f"Bundle {bundle['id']}", x, linear(0, 1, percent))
    for number, member in zip(numbers, members, strict=True):
        chart.bar(number - 0.36, number - 0.02, member["utilisation"], "hue0", "load")
        chart.bar(number + 0.02, number + 0.36, member["energy"], "hue1", "energy")
    return chart
