"""A sweep's tables and plots."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

from orchestrator import units
from orchestrator.model.expectation import FIGURES
from orchestrator.report.svg_plot import LinePlot, svg
from orchestrator.results.folder import ResultFolder
from orchestrator.sweeps.job import NO_PLAN
from orchestrator.sweeps.store import SUMMARY
from orchestrator.sweeps.summary import Estimate, Sweep, SweepRun

_PARSERS = units.parse_number, units.parse_share, units.parse_duration, units.parse_rate
_UNITS = {units.format_share: (100, " (%)"), units.format_duration: (1e3, " (ms)")}
_MARKS_NOTE = "k/n: only k of n runs gave this figure. The others had no plan, or no valid value."


def write_files(sweep: Sweep, runs: Sequence[SweepRun], folder: ResultFolder) -> None:
    measured = [name for name in FIGURES if any(name in row.figures for row in sweep.rows)]
    for name in "runs.csv", "summary.csv":
        folder.write(name, "")
    folder.append_rows("runs.csv", _by_run(sweep, runs, measured))
    folder.append_rows("summary.csv", _by_point(sweep, measured))
    folder.write_json(SUMMARY, sweep.document())
    for name in FIGURES:
        # A plot from an earlier grid would contradict the tables.
        folder.remove(f"plots/{name}.svg")
        if sweep.keys and name in sweep.shown and name in measured:
            folder.write(f"plots/{name}.svg", svg(chart_of(sweep, name), name))


def _by_run(sweep: Sweep, runs: Sequence[SweepRun], names: list[str]) -> Iterator[list[object]]:
    yield [*sweep.keys, "seed", "verdict", *names, "folder", "scale"]
    for run in runs:
        place = run.folder and run.folder.relative_to(sweep.folder).as_posix()
        yield [*run.point, run.seed, run.verdict, *map(run.figures.get, names), place, run.scale]


def _by_point(sweep: Sweep, names: list[str]) -> Iterator[list[object]]:
    columns = (f"{name}_{part}" for name in names for part in ("mean", "ci95", "n"))
    yield [*sweep.keys, "runs", "passed", *columns, "left_out", "no_plan", "invalid"]
    for row in sweep.rows:
        cells: list[object] = [row.runs, row.verdicts.get("pass", 0)]
        for found in map(row.figures.get, names):
            cells += [found.mean, found.margin, found.count] if found else [None, None, 0]
        left_out = row.left_out
        cells += [sum(left_out.values()), left_out.get(NO_PLAN, 0), left_out.get("invalid", 0)]
        yield [*row.settings.values(), *cells]


def chart_of(sweep: Sweep, figure: str) -> LinePlot:
    """Along the first key whose values are quantities, with a line for each of the others'."""
    values = {key: list(dict.fromkeys(r.settings[key] for r in sweep.rows)) for key in sweep.keys}
    along = next((key for key in values if _quantities(values[key])), sweep.keys[0])
    labels = values[along]
    places = dict(zip(labels, _quantities(labels) or range(len(labels)), strict=True))
    factor, unit = _UNITS.get(FIGURES[figure].format, (1, ""))

    series: dict[str, list[tuple[float, Estimate]]] = {}
    marks: dict[str, dict[float, str]] = {}
    for row in sorted(sweep.rows, key=lambda row: places[row.settings[along]]):
        name = ", ".join(f"{key}={value}" for key, value in row.settings.items() if key != along)
        name, x, found = name or figure, places[row.settings[along]], row.figures.get(figure)
        series.setdefault(name, []).extend([(x, found)] if found else [])
        if (count := found.count if found else 0) < row.runs:
            marks.setdefault(name, {})[x] = f"{count}/{row.runs}"
    return LinePlot(
        along,
        figure + unit,
        {name: [(x, factor * e.mean) for x, e in line] for name, line in series.items()},
        margins={
            name: [factor * (e.margin or 0) for _, e in line] for name, line in series.items()
        },
        x_ticks=[(x, label) for label, x in places.items()],
        marks=marks,
        note=_MARKS_NOTE if marks else "",
    )


def _quantities(labels: list[str]) -> list[float] | None:
    for parse in _PARSERS if len(labels) > 1 else ():
        with suppress(ValueError):
            return [parse(label) for label in labels]
    return None
