"""The `inspect` command, which summarises a topology, a matrix series or a packet capture."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from orchestrator.cli.options import JsonOption
from orchestrator.cli.terminal import print_json, print_line, print_table
from orchestrator.units import (
    format_count,
    format_duration,
    format_interval,
    format_rate,
    pluralise,
)

if TYPE_CHECKING:
    from orchestrator.formats import Capture, MatrixSeries, Source
    from orchestrator.labfile.load_estimates import LoadEstimate

_SOURCE_HELP = (
    "A file with a topology, a traffic matrix or a packet capture; a series of matrices in "
    "a file, a folder or an archive; link loads, or a lab that has them; "
    "or sndlib/NAME or topozoo/NAME."
)
_TOPOLOGY_HELP = "The network that a matrix belongs to, which names its rows and columns."
_SET_HELP = "A lab key that says how to read the file, as in topology.unit=1kbit. Repeatable."
_MAX_NAMES_SHOWN = 60
_NO_INTERVAL = "not given; a lab can set `traffic.interval`"


@dataclass(frozen=True)
class _Summary:
    """What `inspect` prints about one input."""

    origin: str
    format: str
    figures: dict[str, object]
    """The keys and values for `--json`."""
    rows: list[tuple[str, str]]
    """The table that is printed without `--json`."""
    warnings: list[str]


def inspect(
    source: Annotated[str, typer.Argument(metavar="SOURCE", help=_SOURCE_HELP)],
    topology: Annotated[str | None, typer.Option(metavar="SOURCE", help=_TOPOLOGY_HELP)] = None,
    overrides: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help=_SET_HELP)
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Show what Wattlab reads from a topology, matrices or a capture.

    Also lists every assumption that it makes about the input.
    """
    if estimate := _estimate_from_loads(source, topology, overrides or ()):
        summary = _summarise_estimate(estimate)
    else:
        summary = _summarise_file(source, topology, overrides)
    if as_json:
        heading = {"source": summary.origin, "source_format": summary.format}
        print_json({**heading, **summary.figures, "warnings": summary.warnings})
    else:
        print_line(f"{summary.origin} ({summary.format})", "bold")
        print_table([*summary.rows, *(("Note", warning) for warning in summary.warnings)])


def _estimate_from_loads(
    source: str, topology: str | None, overrides: Sequence[str]
) -> "LoadEstimate | None":
    from orchestrator.formats.loads.table import names_interfaces

    path = Path(source)
    # The lab loader is slow to import, and most files do not need it.
    if not (overrides or path.suffix in (".yml", ".yaml") or names_interfaces(path)):
        return None
    from orchestrator.labfile.load import inspect_loads

    return inspect_loads(source, topology, overrides)


def _summarise_file(source: str, topology: str | None, overrides: list[str] | None) -> _Summary:
    from orchestrator import formats

    nodes: Sequence[str] = ()
    options = formats.ReadOptions()
    if topology or overrides:
        from orchestrator.labfile.sources import standalone_reading

        nodes, options = standalone_reading(source, topology, overrides or ())
    path = Path(source)
    if source and formats.is_series(path, options):
        series = formats.read_series(path, nodes=nodes, options=options)
        summary = _summarise_series(source, series, nodes)
    elif formats.is_capture(path):
        summary = _summarise_capture(formats.open_capture(path))
    else:
        summary = _summarise_source(
            formats.read_source(source, nodes=nodes, options=options), nodes
        )
    return summary


def _summarise_source(source: "Source", network_nodes: Sequence[str]) -> _Summary:
    total = sum(source.demands.values())
    warnings = source.warnings
    if source.one_way:
        warnings.append("Each demand is listed one way only. A lab adds the reverse demands.")
    if not source.demands:
        if source.links:
            warnings.append("There are no demands. A lab generates them with a gravity model.")
        else:
            warnings.append("There are no links and no demands.")
    figures: dict[str, object] = {
        "nodes": len(source.nodes),
        "links": len(source.links),
        "demands": len(source.demands),
        "total_demand": total + source.self_demand,
        "self_demand": source.self_demand,
        "unit_bps": source.unit_bps,
        "one_way": source.one_way,
        "total_capacity_bps": sum(link.capacity_bps for link in source.links),
        "node_names": list(source.nodes),
    }
    capacities = _format_rate_range([link.capacity_bps for link in source.links])
    rows = [
        ("Nodes", _format_names(list(source.nodes))),
        ("Links", f"{len(source.links)}" + (f", of {capacities}" if capacities else "")),
        ("Demands", f"{len(source.demands)}, {format_rate(total * source.unit_bps)} in all"),
    ]
    if weights := [w for k in source.links for w in (k.weight, k.reverse_weight) if w]:
        rows.insert(2, ("Weights", f"{min(weights):g} to {max(weights):g}"))
    if longest_s := max((link.delay_s for link in source.links), default=0):
        rows.insert(-1, ("Delays", f"up to {format_duration(longest_s)}"))
    if source.links or (source.is_positional and network_nodes):
        order = source.matrix_order if source.links else network_nodes
        figures["node_order"] = list(order)
        rows.append(("Matrix rows", _format_mapping(order)))
    return _Summary(
        origin=source.origin, format=source.format, figures=figures, rows=rows, warnings=warnings
    )


def _summarise_series(
    origin: str, series: "MatrixSeries", network_nodes: Sequence[str]
) -> _Summary:
    matrices = series.matrices
    if len(matrices) == 1 and Path(origin) == Path(matrices[0].origin):
        return _summarise_source(matrices[0], network_nodes)
    names = list(dict.fromkeys(name for matrix in matrices for name in matrix.nodes))
    totals_bps = [sum(matrix.demands.values()) * matrix.unit_bps for matrix in matrices]
    peak = matrices[totals_bps.index(max(totals_bps))]
    first, last = series.label(0), series.label(-1)
    figures: dict[str, object] = {
        "matrices": len(matrices),
        "first": first,
        "last": last,
        "start": series.times[0].isoformat() if series.times else None,
        "interval_s": series.interval_s,
        "gaps": len(series.gaps),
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
        ("Interval", format_interval(series.interval_s) if series.interval_s else _NO_INTERVAL),
        ("Nodes", _format_names(names)),
        ("Traffic", f"{_format_rate_range(totals_bps)} in all"),
        ("Peak", f"{Path(peak.origin).name}, with {pluralise(len(peak.demands), 'demand')}"),
    ]
    if peak.is_positional and network_nodes:
        figures["node_order"] = list(network_nodes)
        rows.append(("Matrix rows", _format_mapping(network_nodes)))
    return _Summary(
        origin=origin,
        format="matrix series",
        figures=figures,
        rows=rows,
        warnings=[*series.doubts, *series.notes],
    )


def _summarise_estimate(estimate: "LoadEstimate") -> _Summary:
    from orchestrator.labfile.load_estimates import format_time
    from orchestrator.model.demand import total_bps

    clock, fit = estimate.clock, estimate.fit
    totals_bps = [total_bps(matrix) for matrix in estimate.matrices]
    first, last = format_time(clock.start), format_time(clock.times[-1])
    measured_arcs = estimate.arcs - len(estimate.unmeasured_arcs)
    figures: dict[str, object] = {
        "matrices": len(totals_bps),
        "first": first,
        "last": last,
        "start": clock.start.isoformat(),
        "interval_s": clock.interval_s,
        "gaps": estimate.gaps,
        "totals_bps": totals_bps,
        "arcs": estimate.arcs,
        "unmeasured_arcs": estimate.unmeasured_arcs,
        "edge_routers": estimate.edge_routers,
        "routers_with_totals": estimate.routers_with_totals,
        "fit": {
            "mean_error": fit.mean_error,
            "worst_error": fit.worst_error,
            "worst_arc": fit.worst_link,
            "worst_time": fit.worst_time.isoformat(),
            "poor": fit.is_poor,
        },
    }
    rows = [
        ("Matrices", f"{len(totals_bps)}, from {first} to {last}"),
        ("Interval", format_interval(clock.interval_s)),
        ("Measured", f"{measured_arcs} of {estimate.arcs} link directions"),
        ("Edge totals", f"{estimate.routers_with_totals} of {estimate.edge_routers} routers"),
        ("Traffic", f"{_format_rate_range(totals_bps)} in all"),
        ("Fit", f"off by {fit}"),
    ]
    warnings = [*estimate.doubts, *estimate.notes]
    return _Summary(estimate.origin, "link loads", figures, rows, warnings)


def _summarise_capture(capture: "Capture") -> _Summary:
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
    return _Summary(
        origin=str(capture.path),
        format="packet capture",
        figures=figures,
        rows=rows,
        warnings=list(capture.notes),
    )


def _format_names(names: list[str]) -> str:
    """Return the number of names, followed by the first of them."""
    more = len(names) - _MAX_NAMES_SHOWN
    shown = ", ".join(names[:_MAX_NAMES_SHOWN]) + (f" and {more} more" if more > 0 else "")
    return f"{len(names)}: {shown}" if names else "0"


def _format_mapping(order: Sequence[str]) -> str:
    """Show which node each row and column of a matrix without names belongs to."""
    shown = (f"{index} = {name}" for index, name in enumerate(order[:_MAX_NAMES_SHOWN]))
    more = len(order) - _MAX_NAMES_SHOWN
    return ", ".join(shown) + (f" and {more} more" if more > 0 else "")


def _format_rate_range(rates_bps: list[float]) -> str:
    """Return `LOWEST to HIGHEST`, or a single rate if the two print alike."""
    if not rates_bps:
        return ""
    lowest, highest = format_rate(min(rates_bps)), format_rate(max(rates_bps))
    return lowest if lowest == highest else f"{lowest} to {highest}"
