"""`report.html`: a result folder as one page that needs no network."""

import base64
import os
from collections.abc import Sequence
from contextlib import suppress
from statistics import fmean

from markupsafe import Markup

from orchestrator.model.lab import Family
from orchestrator.report import summary_charts
from orchestrator.report.chart import HALF, WIDE, Chart
from orchestrator.report.energy_and_emissions import EnergyReport, bill_table, price
from orchestrator.report.headline_tiles import HeadlineTile, delay_tile, loss_tile, power_tile
from orchestrator.report.map_frames import MapAnimation
from orchestrator.report.markup import render_page
from orchestrator.report.network_map import NetworkMap
from orchestrator.report.stored_result import StoredResult
from orchestrator.report.time_charts import TimeRange, delay_chart, loss_chart, power_chart
from orchestrator.results.headlines import NOTHING_CHECKED, headlines, power_line
from orchestrator.results.safe_files import NO_FOLLOW
from orchestrator.units import format_count, format_duration, format_share

_MOST_NOTES, _MOST_BUNDLES, _MOST_HEADLINES = 500, 12, 40
_LARGEST_LAB_BYTES = 400_000


def report_html(recording: StoredResult, bills: Sequence[EnergyReport] = ()) -> str:
    """The first bill is under the run's own profile."""
    bills, result, film = bills or [price(recording)], recording.result, MapAnimation(recording)
    notes = [note for note in recording.notes if note["kind"] != "adjacency"]
    lines = summary_of(recording, bills[0])
    return render_page(
        "report",
        ("map.js", "report.js") if film.frames else (),
        setting=recording.setting,
        result=result,
        nothing_checked=NOTHING_CHECKED,
        verdict=result["verdict"] if result else "unfinished",
        measured=format_duration(recording.end_s),
        tiles=_tiles(recording, bills[0], film) if film.frames else [],
        headlines=lines[:_MOST_HEADLINES],
        more_headlines=len(lines[_MOST_HEADLINES:]),
        bills=bill_table(bills),
        intensity=bills[0].figures["grid_intensity_g_per_kwh"],
        notes=notes[:_MOST_NOTES],
        more_notes=len(recording.notes) - len(notes[:_MOST_NOTES]),
        lab_file=_lab_file(recording),
        drawn=_drawings(recording, bills, film) if film.frames else None,
    )


def summary_of(recording: StoredResult, bill: EnergyReport) -> list[tuple[str, str]]:
    """The headlines. Of an unfinished run, what its time series tell."""
    if not recording.power:
        return []
    if recording.result:
        return headlines(recording.result)
    sent, lost = _sent_and_lost(recording)
    planned = format_duration(recording.setting.duration_s)
    return [
        ("Measured", f"{format_duration(recording.end_s)} of {planned}"),
        power_line(bill.figures),
        ("Packets lost", f"{format_count(lost)} of {format_count(sent)}"),
    ]


def _sent_and_lost(recording: StoredResult) -> tuple[int, int]:
    return sum(row.sent for row in recording.packets), sum(row.lost for row in recording.packets)


def _tiles(recording: StoredResult, bill: EnergyReport, film: MapAnimation) -> list[HeadlineTile]:
    result, network = recording.result, recording.setting.network
    tiles = [
        power_tile(bill.figures["watts"], bill.figures["baseline_watts"]),
        loss_tile(*_sent_and_lost(recording)),
    ]
    if not result:
        return tiles
    tiles.append(delay_tile(result["delay"]["p50_s"], result["delay"]["p99_s"]))
    links, arcs = result["links_asleep_max"], result["arcs_asleep_max"]
    if recording.setting.family is Family.FLOWS:
        mean = fmean(len(frame["off"]) for frame in film.frames)
        tiles.append(
            HeadlineTile("Switches off", f"{mean:.1f}", f"on average, of {len(network.nodes)}")
        )
    elif arcs > 2 * links:
        tiles.append(HeadlineTile("Arcs asleep", str(arcs), f"at most, of {len(network.arcs)}"))
    elif bundles := not links and result.get("bundles"):
        energy = sum(bundle["energy"] for bundle in bundles) / len(bundles)
        tiles.append(HeadlineTile("Bundle energy", format_share(energy), "of ports that never nap"))
    else:
        tiles.append(HeadlineTile("Links asleep", str(links), f"at most, of {len(network.links)}"))
    return tiles


def _drawings(
    recording: StoredResult, bills: Sequence[EnergyReport], film: MapAnimation
) -> dict[str, object]:
    setting, end_s, spans = (
        recording.setting,
        recording.end_s,
        summary_charts.event_spans(recording),
    )
    period = TimeRange(0.0, end_s, spans)
    power, *repriced = (
        power_chart(period, bill.rows, end_s, setting.strategy, f"Power, {bill.figures['profile']}")
        for bill in bills
    )
    over_time = [
        power,
        summary_charts.sleep_chart(period, film),
        loss_chart(period, recording.packets),
        delay_chart(period, recording.packets),
    ]
    for chart in filter(None, over_time):
        chart.add_cursor()
    bundles = (recording.result or {}).get("bundles", [])[:_MOST_BUNDLES]
    return {
        "map": NetworkMap(setting.network).svg(film.frames[film.darkest]),
        "film": film.to_json() | {"end_s": end_s, "events": spans},
        "opening": film.darkest,
        "over_time": _html(*over_time),
        "close_ups": summary_charts.close_ups(recording, spans),
        "spread": _html(
            summary_charts.delay_distribution(
                recording.delays, HALF if film.steady_samples else WIDE
            ),
            summary_charts.load_chart(setting.network, film),
        ),
        "bundles": _html(*map(summary_charts.bundle_chart, bundles)),
        "repriced": _html(*repriced),
    }


def _html(*charts: Chart | None) -> list[Markup]:
    return [chart.html() for chart in charts if chart]


def _lab_file(recording: StoredResult) -> str | None:
    """In base 64, so that whoever is sent the report can run the lab."""
    path = recording.folder / "lab.yml"
    # Through a link, root would copy any file of the machine into the page.
    with suppress(OSError), os.fdopen(os.open(path, os.O_RDONLY | NO_FOLLOW), "rb") as file:
        if len(content := file.read(_LARGEST_LAB_BYTES + 1)) <= _LARGEST_LAB_BYTES:
            return base64.b64encode(content).decode()
    return None
