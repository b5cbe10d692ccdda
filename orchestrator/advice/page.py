"""Renders the advice as one page that works offline, and needs no script."""

from markupsafe import Markup

from orchestrator.advice import summary
from orchestrator.advice.document import Advice, Json
from orchestrator.advice.history import format_moment
from orchestrator.advice.savings import arcs_of
from orchestrator.advice.time_of_day import DAY_MIN, format_time
from orchestrator.report.chart import Chart, step_line
from orchestrator.report.chart_axes import (
    ChartAxis,
    format_percent_tick,
    format_watts_tick,
    linear_axis,
)
from orchestrator.report.headline_tiles import HeadlineTile
from orchestrator.report.map_frames import map_frame
from orchestrator.report.markup import render_page
from orchestrator.report.network_map import NetworkMap
from orchestrator.routing.lag_loads import spread_loads
from orchestrator.units import format_count, format_share, format_watts, pluralise

_MAX_LINK_ROWS = 500
_OPEN_LINK_ROWS = 10
_MAX_OVERLOAD_ROWS = 10
_MAX_LOW_SHARE = 0.25
_DAY_AXIS = ChartAxis(
    0, DAY_MIN, tuple(range(0, DAY_MIN + 1, 360)), lambda minute: format_time(round(minute))
)


def advice_html(advice: Advice, document: Json) -> str:
    links = sorted(document["links"], key=lambda link: -link["after"]["utilisation"])
    overloads = sorted(advice.test.overloads, key=lambda o: (not o.is_caused, -o.worst_utilisation))
    verdict, tone = _verdict(document)
    return render_page(
        "advice",
        (),
        advice=document,
        network=advice.lab.network,
        verdict=verdict,
        tone=tone,
        tiles=_tiles(document),
        windows=summary.distinct_windows(document),
        cards=summary.cards_text(document),
        basis=summary.basis_text(document),
        survival=summary.survival_text(document),
        held_out=summary.held_out_text(document),
        graphics=_graphics(advice),
        busiest_links=links[:_OPEN_LINK_ROWS],
        other_links=links[_OPEN_LINK_ROWS:_MAX_LINK_ROWS],
        overloads=overloads[:_MAX_OVERLOAD_ROWS],
        share=format_share,
        watts=format_watts,
        moment=format_moment,
    )


def _verdict(document: Json) -> tuple[str, str]:
    test = document["held_out"]
    if not any(window["links_asleep"] for window in document["windows"]):
        return "nothing to switch off", "neutral"
    if test is None:
        return "untested", "unfinished"
    if test["caused_by_schedule"]:
        return "overloads links", "fail"
    if test["low_intervals"] > _MAX_LOW_SHARE * test["intervals"]:
        return "hardly tested", "unfinished"
    has_overloads = test["overloads"] or test["overloads_after_failure"]
    return ("no new overload", "unfinished") if has_overloads else ("no overload", "pass")


def _tiles(document: Json) -> list[HeadlineTile]:
    year, test = document["year"], document["held_out"]
    detail = f"{format_share(round(year['saved'], 5))} of the total"
    tone = "" if document["small_saving"] else "saved"
    tiles = [HeadlineTile("kWh saved a year", format_count(year["saved_kwh"]), detail, tone)]
    for title, amount, rates, unit in (
        (f"{document['currency'] or 'Money'} saved a year", year["saved_money"], "price", ""),
        ("kg of CO2 saved a year", year["saved_co2_kg"], "grid_intensity", " g"),
    ):
        if amount is not None:
            values = sorted(document[rates].values())
            span = " to ".join(f"{value:g}" for value in dict.fromkeys((values[0], values[-1])))
            value = summary.format_money(amount, "")
            tiles.append(HeadlineTile(title, value, f"at {span}{unit} a kWh", tone))
    times = sum(bool(window["steps"]) for window in document["windows"])
    detail = pluralise(
        document["port_changes_a_day"], "link sleeps or wakes", "links sleep or wake"
    )
    tiles.append(HeadlineTile("Changes a day", str(times), detail))
    if test:
        count = test["caused_by_schedule"]
        detail = f"in {round(test['days'], 1):g} held-out days"
        tiles.append(
            HeadlineTile(
                "Overloads caused", format_count(count), detail, "fail" if count else "pass"
            )
        )
    return tiles


def _graphics(advice: Advice) -> dict[str, object]:
    lab, network = advice.lab, advice.lab.network
    window = max((changes.window for changes in advice.day), key=lambda window: len(window.shut))
    forwarding = advice.model.state(window.shut).forwarding
    loads_bps = forwarding.loads(advice.profile.planned_rates(window.slots)).tolist()
    frame = map_frame(
        network, spread_loads(network, loads_bps, window.shut), arcs_of(lab, window.shut)
    )
    network_map = NetworkMap(network)
    return {
        "map": network_map.svg(frame),
        "legend": network_map.legend_html(),
        "map_window": window.name,
        "saving_chart": _saving_chart(advice),
        "held_out_chart": _held_out_chart(advice) if advice.history.later else None,
    }


def _saving_chart(advice: Advice) -> Markup:
    saved_w = (advice.power.awake_w - advice.power.scheduled_w).round(6).tolist()
    axis = linear_axis(min(0, *saved_w), max(saved_w), format_watts_tick)
    chart = Chart("Power saved over the day", _DAY_AXIS, axis, height=110, is_wide=True)
    line = step_line(list(enumerate(saved_w)), DAY_MIN)
    chart.add_area(line, [(0, 0), (DAY_MIN, 0)], "saved")
    chart.add_line(line, "saved")
    return chart.html()


def _held_out_chart(advice: Advice) -> Markup:
    later, test = advice.history.later, advice.test
    hours = [(interval.start - later[0].start).total_seconds() / 3600 for interval in later]
    end = hours[-1] + later[-1].length_s / 3600
    step = 6 * max(1, round(end / 24))
    ticks = tuple(range(0, int(end) + 1, step))
    title = f"hours from {format_moment(later[0].start)}"
    x_axis = ChartAxis(0, end, ticks, "{:g}".format, title)
    highest = max(1.0, *test.scheduled.failure_peaks, *test.awake.failure_peaks)
    y_axis = linear_axis(0, highest, format_percent_tick)
    chart = Chart("The busiest arc in the held-out days", x_axis, y_axis, is_wide=True)
    for values, css_class, name in (
        (test.scheduled.failure_peaks, "hue1", "schedule, worst failure"),
        (test.awake.failure_peaks, "baseline", "all awake, worst failure"),
        (test.scheduled.peaks, "hue0", "schedule, no failure"),
    ):
        chart.add_line(step_line(list(zip(hours, values, strict=True)), end), css_class, name)
    return chart.html()
