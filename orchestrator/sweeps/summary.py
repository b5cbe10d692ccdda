"""Summarises a sweep's runs as one row for each point, with means and confidence intervals.

A figure is a measured value, such as `power_saved` or `loss`. Its mean is taken over the seeds.
"""

import math
import statistics
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from orchestrator.errors import NoPlanError
from orchestrator.model.expectation import FIGURES
from orchestrator.results.run_figures import figure_at
from orchestrator.results.schema import NoPlanResult, Result
from orchestrator.results.verdict import EXIT_STATUS
from orchestrator.sweeps.grid import Grid, Point, describe_runs
from orchestrator.sweeps.job import NO_PLAN
from orchestrator.sweeps.store import MEASURED_VERDICTS
from orchestrator.units import format_count

_CONFIDENCE = 0.95
_FORMAT_VERSION = 1
"""The version of the format of `sweep.json`."""
_BISECTION_STEPS = 60
_NOT_RUN = "not run"
"""The verdict of a run that has no result, because the sweep was interrupted."""
_EXIT_STATUS_BY_VERDICT = EXIT_STATUS | {
    NO_PLAN: NoPlanError.exit_status,
    _NOT_RUN: EXIT_STATUS["interrupted"],
}


@dataclass(frozen=True)
class Estimate:
    """The mean of a figure over `count` runs, with its confidence interval."""

    mean: float
    margin: float | None
    """Half the width of the mean's 95% confidence interval. It is None for a single run."""
    count: int


@dataclass(frozen=True)
class SweepRun:
    """The outcome of one run of a sweep."""

    point: Point
    seed: int | None
    verdict: str
    problems: list[str]
    figures: dict[str, float]
    """The measured values. It is empty unless the measurement is complete and valid."""
    folder: Path | None
    warnings: Sequence[str] = ()
    scale: float | None = None

    @classmethod
    def from_result(
        cls,
        point: Point,
        seed: int | None,
        result: Result | NoPlanResult | None,
        folder: Path | None,
    ) -> "SweepRun":
        """Read a run from the contents of its `result.json`, which is None if it was not run."""
        if result is None:
            return cls(point, seed, verdict=_NOT_RUN, problems=[], figures={}, folder=None)
        if result["verdict"] == NO_PLAN:
            return cls(point, seed, NO_PLAN, result["problems"], figures={}, folder=folder)
        figures = {}
        if result["verdict"] in MEASURED_VERDICTS:
            for name, figure in FIGURES.items():
                value = figure_at(result, figure.path.split("."))
                if value is not None:
                    figures[name] = value
        return cls(
            point=point,
            seed=seed,
            verdict=result["verdict"],
            problems=result["problems"],
            figures=figures,
            folder=folder,
            warnings=result.get("warnings", ()),
            scale=result.get("emulation", {}).get("scale"),
        )


@dataclass(frozen=True)
class SweepRow:
    """The summary of the runs at one point, which differ only in their seeds."""

    settings: dict[str, str]
    """The value of each varied key."""
    verdicts: dict[str, int]
    """The number of runs with each verdict."""
    figures: dict[str, Estimate]
    """Every figure that was measured, by its name under `expect:`."""
    problems: list[str]
    warnings: list[str] = field(default_factory=list)

    @property
    def runs(self) -> int:
        """The number of runs, whatever their verdict."""
        return sum(self.verdicts.values())

    @property
    def left_out(self) -> dict[str, int]:
        """The number of runs that are excluded from every mean, by verdict."""
        return {
            verdict: count
            for verdict, count in self.verdicts.items()
            if verdict not in MEASURED_VERDICTS
        }

    @property
    def partial(self) -> list[str]:
        """The figures whose mean lacks some runs.

        The missing runs are often the hardest cases, so such a mean may be biased.
        """
        return [name for name, figure in self.figures.items() if figure.count < self.runs]

    def document(self) -> dict[str, Any]:
        """Return the row as it appears in `sweep.json`."""
        return asdict(self) | {"left_out": self.left_out, "partial": self.partial}


@dataclass(frozen=True)
class Sweep:
    """The result of a sweep, with a row for each combination of the varied keys' values."""

    keys: tuple[str, ...]
    """The keys that were varied."""
    shown: tuple[str, ...]
    """The figures that are printed and plotted."""
    rows: tuple[SweepRow, ...]
    folder: Path
    interrupted: bool
    scale: float | None = None
    """The emulation scale that the sweep chose. It is None if every run sets its own."""
    warnings: tuple[str, ...] = ()
    """Warnings about the sweep as a whole. Each row has the warnings of its own runs."""

    @property
    def exit_status(self) -> int:
        """The highest exit status of any run, or that of an interruption."""
        verdicts = [verdict for row in self.rows for verdict in row.verdicts]
        if self.interrupted:
            verdicts.append("interrupted")
        return max(_EXIT_STATUS_BY_VERDICT[verdict] for verdict in verdicts)

    def document(self) -> dict[str, Any]:
        """Return the contents of `sweep.json`."""
        return {
            "format": _FORMAT_VERSION,
            "confidence": _CONFIDENCE,
            "interrupted": self.interrupted,
            "rows": [row.document() for row in self.rows],
            "folder": str(self.folder),
            "scale": self.scale,
            "warnings": list(self.warnings),
        }

    def all_warnings(self) -> list[str]:
        """List the warnings of the sweep and of its runs, each once.

        A warning that only some rows have begins by naming those rows.
        """
        rows_by_warning: dict[str, list[SweepRow]] = {}
        for row in self.rows:
            for warning in row.warnings:
                rows_by_warning.setdefault(warning, []).append(row)
        warnings = list(self.warnings)
        for warning, rows in rows_by_warning.items():
            if len(rows) == len(self.rows):
                warnings.append(warning)
            else:
                points = [tuple(row.settings.values()) for row in rows]
                warnings.append(f"{describe_runs(self.keys, points)}: {warning}")
        return warnings

    def table(self) -> list[list[str]]:
        """Return the summary as rows of text for display, with the header first."""
        table = [[*self.keys, *self.shown, "runs"]]
        for row in self.rows:
            figures = [_format_figure(name, row) for name in self.shown]
            verdicts = ", ".join(f"{count} {verdict}" for verdict, count in row.verdicts.items())
            table.append([*row.settings.values(), *figures, verdicts])
        return table


def summarise(
    grid: Grid, runs: Sequence[SweepRun], shown: Sequence[str], folder: Path, interrupted: bool
) -> Sweep:
    """Group the runs by point, and summarise each group as a row."""
    runs_by_point: dict[Point, list[SweepRun]] = {}
    for run in runs:
        runs_by_point.setdefault(run.point, []).append(run)
    rows = tuple(
        _summarise_point(dict(zip(grid.keys, point, strict=True)), point_runs)
        for point, point_runs in runs_by_point.items()
    )
    return Sweep(
        keys=grid.keys,
        shown=tuple(dict.fromkeys(shown)),
        rows=rows,
        folder=folder,
        interrupted=interrupted,
    )


def estimate_mean(values: Sequence[float]) -> Estimate:
    """Return the mean of the values, with its confidence interval from Student's t."""
    count = len(values)
    if count == 1:
        return Estimate(mean=float(values[0]), margin=None, count=1)
    standard_error = statistics.stdev(values) / math.sqrt(count)
    margin = student_t_critical_value(count - 1) * standard_error
    return Estimate(mean=statistics.fmean(values), margin=margin, count=count)


@cache
def student_t_critical_value(degrees_of_freedom: int) -> float:
    """Return the two-sided 95% critical value of Student's t distribution.

    It is found by bisection, since SciPy would be a large dependency for this one number.
    """
    low, high = 0.0, math.pi / 2
    for _ in range(_BISECTION_STEPS):
        middle = (low + high) / 2
        if _central_t_probability(middle, degrees_of_freedom) < _CONFIDENCE:
            low = middle
        else:
            high = middle
    return math.sqrt(degrees_of_freedom) * math.tan(low)


def _central_t_probability(angle: float, degrees_of_freedom: int) -> float:
    """Return the probability that |t| < sqrt(degrees_of_freedom) * tan(angle).

    It is a finite series in powers of the angle's cosine: odd powers for an odd number of degrees
    of freedom, and even powers for an even number.
    """
    is_odd = degrees_of_freedom % 2 == 1
    cosine = math.cos(angle)
    first_power = 1 if is_odd else 0
    term = cosine if is_odd else 1.0
    series = 0.0
    for power in range(first_power, degrees_of_freedom - 1, 2):
        series += term
        term *= cosine**2 * (power + 1) / (power + 2)
    if is_odd:
        return 2 / math.pi * (angle + math.sin(angle) * series)
    return math.sin(angle) * series


def _summarise_point(settings: dict[str, str], runs: Sequence[SweepRun]) -> SweepRow:
    figures = {}
    for name in FIGURES:
        if values := [run.figures[name] for run in runs if name in run.figures]:
            figures[name] = estimate_mean(values)
    return SweepRow(
        settings=settings,
        verdicts=dict(Counter(run.verdict for run in runs)),
        figures=figures,
        problems=list(dict.fromkeys(problem for run in runs for problem in run.problems)),
        warnings=list(dict.fromkeys(warning for run in runs for warning in run.warnings)),
    )


def _format_figure(name: str, row: SweepRow) -> str:
    """Format a table cell, such as "12% ± 1% (4 of 5)"."""
    figure = row.figures.get(name)
    if figure is None:
        return "not measured"
    format_value = FIGURES[name].format
    if format_value is format_count:
        format_value = _format_mean_count
    text = format_value(figure.mean)
    if figure.margin:
        text += f" ± {format_value(figure.margin)}"
    if name in row.partial:
        text += f" ({figure.count} of {row.runs})"
    return text


def _format_mean_count(value: float) -> str:
    """Format a mean of counts, which need not be whole, to at least three significant digits."""
    return format_count(value) if value >= 100 else f"{value:.3g}"
