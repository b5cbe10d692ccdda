"""Writes a sweep's summary as CSV tables, JSON and SVG plots."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

from orchestrator import units
from orchestrator.model.expectation import FIGURES
from orchestrator.report.svg_plot import LinePlot, plot_svg
from orchestrator.results.folder import ResultFolder
from orchestrator.sweeps.job import NO_PLAN
from orchestrator.sweeps.store import SUMMARY_FILE
from orchestrator.sweeps.summary import Sweep, SweepRun

_QUANTITY_PARSERS = (units.parse_number, units.parse_share, units.parse_duration, units.parse_rate)
_Y_AXIS_UNITS = {units.format_share: (100, " (%)"), units.format_duration: (1e3, " (ms)")}
"""By a figure's formatter: the factor for its plotted values, and the suffix of its axis label."""
_MARKS_NOTE = "k/n: only k of n runs gave this figure. The others had no plan, or no valid value."


def write_summary_files(sweep: Sweep, runs: Sequence[SweepRun], folder: ResultFolder) -> None:
    """Write `runs.csv`, `summary.csv`, `sweep.json` and the plots, in place of any earlier ones."""
    measured = [name for name in FIGURES if any(name in row.figures for row in sweep.rows)]
    for name in "runs.csv", "summary.csv":
        folder.write(name, "")
    folder.append_rows("runs.csv", _runs_csv_rows(sweep, runs, measured))
    folder.append_rows("summary.csv", _summary_csv_rows(sweep, measured))
    folder.write_json(SUMMARY_FILE, sweep.document())
    for name in FIGURES:
        # A plot from an earlier grid would contradict the tables.
        folder.remove(f"plots/{name}.svg")
        if sweep.keys and name in sweep.shown and name in measured:
            folder.write(f"plots/{name}.svg", plot_svg(_plot_figure(sweep, name), name))


def _runs_csv_rows(
    sweep: Sweep, runs: Sequence[SweepRun], figures: list[str]
) -> Iterator[list[object]]:
    """Yield the header, and then a row for each run."""
    yield [*sweep.keys, "seed", "verdict", *figures, "folder", "scale"]
    for run in runs:
        values = [run.figures.get(name) for name in figures]
        run_dir = run.folder.relative_to(sweep.folder).as_posix() if run.folder else None
        yield [*run.point, run.seed, run.verdict, *values, run_dir, run.scale]


def _summary_csv_rows(sweep: Sweep, figures: list[str]) -> Iterator[list[object]]:
    """Yield the header, and then a row for each point."""
    columns = [f"{name}_{suffix}" for name in figures for suffix in ("mean", "ci95", "n")]
    yield [*sweep.keys, "runs", "passed", *columns, "left_out", "no_plan", "invalid"]
    for row in sweep.rows:
        cells: list[object] = [*row.settings.values(), row.runs, row.verdicts.get("pass", 0)]
        for name in figures:
            if estimate := row.figures.get(name):
                cells += [estimate.mean, estimate.margin, estimate.count]
            else:
                cells += [None, None, 0]
        left_out = row.left_out
        cells += [sum(left_out.values()), left_out.get(NO_PLAN, 0), left_out.get("invalid", 0)]
        yield cells


def _plot_figure(sweep: Sweep, figure: str) -> LinePlot:
    """Plot a figure against one varied key, with a line for each combination of the others.

    The x axis is the first key whose values are numeric, or else the first key.
    """
    labels_by_key = {
        key: list(dict.fromkeys(row.settings[key] for row in sweep.rows)) for key in sweep.keys
    }
    numeric_keys = (key for key, labels in labels_by_key.items() if _parse_quantities(labels))
    x_key = next(numeric_keys, sweep.keys[0])
    x_labels = labels_by_key[x_key]
    x_values = _parse_quantities(x_labels) or range(len(x_labels))
    x_by_label = dict(zip(x_labels, x_values, strict=True))
    factor, unit = _Y_AXIS_UNITS.get(FIGURES[figure].format, (1, ""))

    lines: dict[str, list[tuple[float, float]]] = {}
    margins: dict[str, list[float]] = {}
    marks: dict[str, dict[float, str]] = {}
    for row in sorted(sweep.rows, key=lambda row: x_by_label[row.settings[x_key]]):
        other_settings = [f"{key}={value}" for key, value in row.settings.items() if key != x_key]
        line_name = ", ".join(other_settings) or figure
        x = x_by_label[row.settings[x_key]]
        line = lines.setdefault(line_name, [])
        line_margins = margins.setdefault(line_name, [])
        estimate = row.figures.get(figure)
        if estimate:
            line.append((x, factor * estimate.mean))
            line_margins.append(factor * (estimate.margin or 0))
        measured_runs = estimate.count if estimate else 0
        if measured_runs < row.runs:
            marks.setdefault(line_name, {})[x] = f"{measured_runs}/{row.runs}"
    return LinePlot(
        x_key,
        figure + unit,
        lines,
        margins=margins,
        x_ticks=[(x, label) for label, x in x_by_label.items()],
        marks=marks,
        note=_MARKS_NOTE if marks else "",
    )


def _parse_quantities(labels: list[str]) -> list[float] | None:
    """Parse two or more labels as quantities of one kind, or else return None."""
    if len(labels) < 2:
        return None
    for parse in _QUANTITY_PARSERS:
        with suppress(ValueError):
            return [parse(label) for label in labels]
    return None
