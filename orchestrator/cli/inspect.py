"""`inspect`."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from orchestrator.cli.options import Json
from orchestrator.cli.terminal import say, say_json, say_table
from orchestrator.units import format_count, format_duration, format_rate

if TYPE_CHECKING:
    from orchestrator.formats import Capture, MatrixSeries, Source

_HELP = "A topology, matrix or capture, a folder or archive of matrices, or sndlib/NAME."
_MOST_NAMES_SHOWN = 60


@dataclass(frozen=True)
class _Findings:
    origin: str
    format: str
    figures: dict[str, object]
    rows: list[tuple[str, str]]
    warnings: list[str]


def inspect(
    source: Annotated[str, typer.Argument(metavar="SOURCE", help=_HELP)], as_json: Json = False
) -> None:
    """Show what is read from a topology, matrices or a capture, and every assumption."""
    from orchestrator import formats

    path = Path(source)
    if source and formats.is_series(path):
        found = _of_series(source, formats.read_series(path))
    elif formats.is_capture(path):
        found = _of_capture(formats.open_capture(path))
    else:
        found = _of_source(formats.read_source(source))
    if as_json:
        heading = {"source": found.origin, "source_format": found.format}
        say_json({**heading, **found.figures, "warnings": found.warnings})
    else:
        say(f"{found.origin} ({found.format})", "bold")
        say_table([*found.rows, *(("Note", warning) for warning in found.warnings)])


def _of_source(read: "Source") -> _Findings:
    total, warnings = sum(read.demands.values()), read.warnings
    if read.one_way:
        warnings.append("Each demand is listed one way only. A lab mirrors them.")
    if not read.demands:
        gravity = "There are no demands. A lab uses a gravity model."
        warnings.append(gravity if read.links else "There are no links and no demands.")
    figures: dict[str, object] = {
        "nodes": len(read.nodes),
        "links": len(read.links),
        "demands": len(read.demands),
        "total_demand": total + read.self_demand,
        "self_demand": read.self_demand,
        "unit_bps": read.unit_bps,
        "one_way": read.one_way,
        "total_capacity_bps": sum(link.capacity_bps for link in read.links),
        "node_names": list(read.nodes),
    }
    span = _rate_span([link.capacity_bps for link in read.links])
    rows = [
        ("Nodes", _names(list(read.nodes))),
        ("Links", f"{len(read.links)}" + (f", of {span}" if span else "")),
        ("Demands", f"{len(read.demands)}, {format_rate(total * read.unit_bps)} in all"),
    ]
    return _Findings(read.origin, read.format, figures, rows, warnings)


def _of_series(origin: str, series: "MatrixSeries") -> _Findings:
    matrices = series.matrices
    names = list(dict.fromkeys(name for matrix in matrices for name in matrix.nodes))
    totals_bps = [sum(matrix.demands.values()) * matrix.unit_bps for matrix in matrices]
    peak = matrices[totals_bps.index(max(totals_bps))]
    first, last = (
        f"{m.time:%Y-%m-%d %H:%M}" if m.time else Path(m.origin).name
        for m in (matrices[0], matrices[-1])
    )
    figures: dict[str, object] = {
        "matrices": len(matrices),
        "first": first,
        "last": last,
        "peak": peak.origin,
        "nodes": len(names),
        "links": len(peak.links),
        "demands": len(peak.demands),
        "total_demand": sum(peak.demands.values()) + peak.self_demand,
        "unit_bps": peak.unit_bps,
        "totals_bps": totals_bps,
        "node_names": names,
    }
    rows = [
        ("Matrices", f"{len(matrices)}, from {first} to {last}"),
        ("Nodes", _names(names)),
        ("Traffic", f"{_rate_span(totals_bps)} in all"),
        ("Peak", f"{Path(peak.origin).name}, with {len(peak.demands)} demands"),
    ]
    return _Findings(origin, "matrix series", figures, rows, list(series.notes))


def _of_capture(capture: "Capture") -> _Findings:
    rate_bps = 8 * capture.ip_bytes / capture.span_s if capture.span_s else None
    figures: dict[str, object] = {
        "packets": capture.packets,
        "skipped": capture.skipped,
        "ip_bytes": capture.ip_bytes,
        "span_s": capture.span_s,
        "mean_rate_bps": rate_bps,
    }
    mean = f", at {format_rate(rate_bps)} on average" if rate_bps else ""
    rows = [
        ("Packets", f"{format_count(capture.packets)} IPv4"),
        ("IP bytes", format_count(capture.ip_bytes)),
        ("Span", format_duration(capture.span_s) + mean),
    ]
    return _Findings(str(capture.path), "packet capture", figures, rows, list(capture.notes))


def _names(names: list[str]) -> str:
    more = len(names) - _MOST_NAMES_SHOWN
    shown = ", ".join(names[:_MOST_NAMES_SHOWN]) + (f" and {more} more" if more > 0 else "")
    return f"{len(names)}: {shown}" if names else "0"


def _rate_span(rates_bps: list[float]) -> str:
    ends = (min(rates_bps), max(rates_bps)) if rates_bps else ()
    return " to ".join(dict.fromkeys(map(format_rate, ends)))
