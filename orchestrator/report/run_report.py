"""Renders a result folder as `report.html`, a single page that works offline."""

import base64
import os
from collections.abc import Sequence
from contextlib import suppress
from statistics import fmean

from markupsafe import Markup

from orchestrator.control.event_log import LogEntry
from orchestrator.labfile.stored_rates import RATES_FILE
from orchestrator.report import summary_charts
from orchestrator.report.chart import Chart
from orchestrator.report.energy_and_emissions import EnergyReport, energy_report, energy_table
from orchestrator.report.event_list import event_rows
from orchestrator.report.headline_tiles import HeadlineTile, delay_tile, loss_tile, power_tile
from orchestrator.report.map_frames import MapAnimation
from orchestrator.report.map_routes import routing_json, stored_routes
from orchestrator.report.markup import render_page
from orchestrator.report.network_map import MAP_SCRIPTS, NetworkMap
from orchestrator.report.stored_result import LabDescription, StoredResult
from orchestrator.report.time_charts import TimeRange, delay_chart, loss_chart, power_chart
from orchestrator.results.headlines import NOTHING_CHECKED, headlines, power_line
from orchestrator.results.safe_files import NO_FOLLOW
from orchestrator.results.schema import Result
from orchestrator.units import format_count, format_duration, format_share

_SCRIPTS = ("format.js", "charts.js", *MAP_SCRIPTS, "report.js")
_MAX_EVENT_ROWS = 500
_MAX_BUNDLES = 12
_MAX_HEADLINES = 40
_MAX_LAB_FILE_BYTES = 400_000


def report_html(stored: StoredResult, energy_reports: Sequence[EnergyReport] = ()) -> str:
    """Render the report. The first energy report must be under the run's own power profile."""
    energy_reports = energy_reports or [energy_report(stored)]
    own_energy = energy_reports[0]
    animation = MapAnimation(stored)
    log_entries = (
        LogEntry(entry["time_s"], entry["kind"], entry["text"], entry)
        for entry in stored.log_entries
    )
    rows = event_rows(stored.description.network, log_entries)
    graphics, data = _graphics(stored, energy_reports, animation) if animation.frames else ({}, {})
    lines = summary_lines(stored, own_energy)
    return render_page(
        "report",
        _SCRIPTS if graphics else (),
        data=data,
        description=stored.description,
        result=stored.result,
        nothing_checked=NOTHING_CHECKED,
        verdict=stored.result["verdict"] if stored.result else "unfinished",
        measured_time=format_duration(stored.end_s),
        tiles=_tiles(stored, own_energy, animation) if animation.frames else [],
        headlines=lines[:_MAX_HEADLINES],
        omitted_headlines=len(lines[_MAX_HEADLINES:]),
        energy_table=energy_table(energy_reports, stored.end_s),
        grid_intensity=own_energy.figures["grid_intensity_g_per_kwh"],
        event_rows=rows[:_MAX_EVENT_ROWS],
        omitted_event_rows=len(rows[_MAX_EVENT_ROWS:]),
        lab_file=_lab_file_base64(stored),
        graphics=graphics,
    )


def summary_lines(stored: StoredResult, energy: EnergyReport) -> list[tuple[str, str]]:
    """Return the result's headlines. For an unfinished run, derive them from its time series."""
    if not stored.power:
        return []
    if stored.result:
        return headlines(stored.result)
    sent, lost = _sent_and_lost(stored)
    planned = format_duration(stored.description.duration_s)
    return [
        ("Measured", f"{format_duration(stored.end_s)} of {planned}"),
        power_line(energy.figures),
        ("Packets lost", f"{format_count(lost)} of {format_count(sent)}"),
    ]


def _sent_and_lost(stored: StoredResult) -> tuple[int, int]:
    return sum(row.sent for row in stored.packets), sum(row.lost for row in stored.packets)


def _tiles(
    stored: StoredResult, energy: EnergyReport, animation: MapAnimation
) -> list[HeadlineTile]:
    tiles = [
        power_tile(energy.figures["watts"], energy.figures["baseline_watts"]),
        loss_tile(*_sent_and_lost(stored)),
    ]
    if result := stored.result:
        tiles.append(delay_tile(result["delay"]["p50_s"], result["delay"]["p99_s"]))
        tiles.append(_sleep_tile(stored.description, result, animation))
    return tiles


def _sleep_tile(
    description: LabDescription, result: Result, animation: MapAnimation
) -> HeadlineTile:
    """Return a tile for what the run saved power on: switches, arcs, bundle members or links."""
    network = description.network
    links_asleep, arcs_asleep = result["links_asleep_max"], result["arcs_asleep_max"]
    bundles = result.get("bundles")
    if description.routes_each_flow:
        mean = fmean(len(frame.get("off", ())) for frame in animation.frames)
        return HeadlineTile("Switches off", f"{mean:.1f}", f"on average, of {len(network.nodes)}")
    if arcs_asleep > 2 * links_asleep:
        return HeadlineTile("Arcs asleep", str(arcs_asleep), f"at most, of {len(network.arcs)}")
    if bundles and not links_asleep:
        energy = sum(bundle["energy"] for bundle in bundles) / len(bundles)
        return HeadlineTile(
            "Bundle energy", format_share(energy), "of the energy without low-power idle"
        )
    return HeadlineTile("Links asleep", str(links_asleep), f"at most, of {len(network.links)}")


def _graphics(
    stored: StoredResult, energy_reports: Sequence[EnergyReport], animation: MapAnimation
) -> tuple[dict[str, object], dict[str, object]]:
    """Return the map and the groups of charts for `report.html.j2`, and the scripts' data."""
    clock = stored.description.clock
    network = stored.description.network
    strategy = stored.description.strategy
    end_s = stored.end_s
    events = stored.event_spans
    time_range = TimeRange(0.0, end_s, events, clock)
    own_power_chart, *other_power_charts = (
        power_chart(time_range, energy.rows, end_s, strategy, f"Power, {energy.figures['profile']}")
        for energy in energy_reports
    )
    time_charts = [
        own_power_chart,
        summary_charts.sleep_chart(time_range, animation),
        loss_chart(time_range, stored.packets),
        delay_chart(time_range, stored.packets),
    ]
    # The load chart, which needs samples in steady state, shares a row with the delay distribution.
    is_delay_alone = not animation.steady_samples
    bundles = stored.result.get("bundles", [])[:_MAX_BUNDLES] if stored.result else []
    initial_frame_index = animation.initial_frame_index
    network_map = NetworkMap(network)
    data: dict[str, object] = {
        "map": network_map.to_json(),
        "routing": routing_json(stored.description),
        "route_log": stored_routes(stored),
        "clock": clock and clock.to_json(),
        "animation": animation.to_json() | {"end_s": end_s, "events": events},
    }
    graphics: dict[str, object] = {
        "map": network_map.svg(animation.frames[initial_frame_index]),
        "legend": network_map.legend_html(),
        "frame_count": len(animation.frames),
        "initial_time_s": animation.figures[initial_frame_index][0],
        "initial_frame_index": initial_frame_index,
        "time_charts": _render_charts(*time_charts),
        "event_loss_charts": summary_charts.event_loss_charts(stored, events),
        "delay_and_load_charts": _render_charts(
            summary_charts.delay_distribution_chart(stored.delays, is_wide=is_delay_alone),
            summary_charts.load_chart(network, animation),
        ),
        "bundle_charts": _render_charts(*map(summary_charts.bundle_chart, bundles)),
        "other_power_charts": _render_charts(*other_power_charts),
    }
    return graphics, data


def _render_charts(*charts: Chart | None) -> list[Markup]:
    return [chart.html() for chart in charts if chart]


def _lab_file_base64(stored: StoredResult) -> str | None:
    """Return `lab.yml` for embedding, so that whoever is sent the report can run the lab.

    Returns None if the file is too large or cannot be read.
    """
    if (stored.folder / RATES_FILE).exists():
        return None  # The lab cannot run without it.
    path = stored.folder / "lab.yml"
    # If it followed a symbolic link, root could be made to copy any file into the page.
    with suppress(OSError), os.fdopen(os.open(path, os.O_RDONLY | NO_FOLLOW), "rb") as file:
        content = file.read(_MAX_LAB_FILE_BYTES + 1)
        if len(content) <= _MAX_LAB_FILE_BYTES:
            return base64.b64encode(content).decode()
    return None
