"""Means with confidence intervals.

MERGED: A sweep's runs, gathered into one row for each point.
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
from orchestrator.results.verdict import EXIT_STATUS
from orchestrator.sweeps.grid import Grid, Point, name_runs
from orchestrator.sweeps.job import NO_PLAN
from orchestrator.sweeps.store import MEASURED
from orchestrator.units import format_count

CONFIDENCE = 0.95
SWEEP_FORMAT = 1
_NOT_RUN = "not run"
_STATUS = EXIT_STATUS | {NO_PLAN: NoPlanError.exit_status, _NOT_RUN: EXIT_STATUS["interrupted"]}


@dataclass(frozen=True)
class Estimate:
    mean: float
    margin: float | None
    """Half the width of the mean's 95% confidence interval. One run gives none."""
    count: int


def estimate(values: Sequence[float]) -> Estimate:
    count = len(values)
    if count == 1:
        return Estimate(float(values[0]), None, 1)
    error = statistics.stdev(values) / math.sqrt(count)
    return Estimate(statistics.fmean(values), student_t(count - 1) * error, count)


@cache
def student_t(freedom: int) -> float:
    """The two-sided critical value. SciPy would be a large dependency for this one number."""
    low, high = 0.0, math.pi / 2
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if _within(middle, freedom) < CONFIDENCE else (low, middle)
    return math.sqrt(freedom) * math.tan(low)


def _within(angle: float, freedom: int) -> float:
    """The chance that |t| is below the root of `freedom` times the angle's tangent."""
    is_odd, cosine = freedom % 2, math.cos(angle)
    series, term = 0.0, cosine if is_odd else 1.0
    for power in range(is_odd, freedom - 1, 2):
        series += term
        term *= cosine**2 * (power + 1) / (power + 2)
    return 2 / math.pi * (angle + math.sin(angle) * series) if is_odd else math.sin(angle) * series


@dataclass(frozen=True)
class SweepRun:
    point: Point
    seed: int | None
    verdict: str
    problems: list[str]
    figures: dict[str, float]
    """Empty unless the measurement is whole and valid."""
    folder: Path | None
    warnings: Sequence[str] = ()
    scale: float | None = None

    @classmethod
    def of(
        cls, point: Point, seed: int | None, result: dict[str, Any] | None, folder: Path | None
    ) -> "SweepRun":
        if result is None:
            return cls(point, seed, _NOT_RUN, [], {}, None)
        wanted = FIGURES if result["verdict"] in MEASURED else {}
        found = {name: figure_at(result, figure.path.split(".")) for name, figure in wanted.items()}
        figures = {name: value for name, value in found.items() if value is not None}
        verdict, problems = result["verdict"], result["problems"]
        warnings, scale = result.get("warnings", ()), result.get("emulation", {}).get("scale")
        return cls(point, seed, verdict, problems, figures, folder, warnings, scale)


@dataclass(frozen=True)
class SweepRow:
    settings: dict[str, str]
    verdicts: dict[str, int]
    """How many runs had each."""
    figures: dict[str, Estimate]
    """Every figure that was measured, by its name under `expect:`."""
    problems: list[str]
    warnings: list[str] = field(default_factory=list)

    @property
    def runs(self) -> int:
        return sum(self.verdicts.values())

    @property
    def left_out(self) -> dict[str, int]:
        """The runs that are in no mean, by verdict."""
        return {name: count for name, count in self.verdicts.items() if name not in MEASURED}

    @property
    def partial(self) -> list[str]:
        """The figures whose mean lacks some runs. Those are often the hardest, so it is biased."""
        return [name for name, found in self.figures.items() if found.count < self.runs]

    def document(self) -> dict[str, Any]:
        return asdict(self) | {"left_out": self.left_out, "partial": self.partial}


@dataclass(frozen=True)
class Sweep:
    keys: tuple[str, ...]
    shown: tuple[str, ...]
    """The figures that are printed and plotted."""
    rows: tuple[SweepRow, ...]
    folder: Path
    interrupted: bool
    scale: float | None = None
    """The emulation scale that the sweep chose. None if every run states its own."""
    warnings: tuple[str, ...] = ()
    """About the sweep as a whole. Each row has those of its runs."""

    @property
    def exit_status(self) -> int:
        """That of the worst run."""
        verdicts = [verdict for row in self.rows for verdict in row.verdicts]
        return max(_STATUS[verdict] for verdict in verdicts + ["interrupted"] * self.interrupted)

    def document(self) -> dict[str, Any]:
        return {
            "format": SWEEP_FORMAT,
            "confidence": CONFIDENCE,
            "interrupted": self.interrupted,
            "rows": [row.document() for row in self.rows],
            "folder": str(self.folder),
            "scale": self.scale,
            "warnings": list(self.warnings),
        }

    def all_warnings(self) -> list[str]:
        """The sweep's and its runs', each once, with the rows that it is about."""
        about: dict[str, list[SweepRow]] = {}
        for row in self.rows:
            for warning in row.warnings:
                about.setdefault(warning, []).append(row)
        told = list(self.warnings)
        for warning, rows in about.items():
            runs = name_runs(self.keys, (tuple(row.settings.values()) for row in rows))
            told.append(warning if len(rows) == len(self.rows) else f"{runs}: {warning}")
        return told

    def table(self) -> list[list[str]]:
        """For people, with its heading."""
        return [[*self.keys, *self.shown, "runs"]] + [
            [
                *row.settings.values(),
                *(_in_words(name, row) for name in self.shown),
                ", ".join(f"{count} {verdict}" for verdict, count in row.verdicts.items()),
            ]
            for row in self.rows
        ]


def summarise(
    grid: Grid, runs: Sequence[SweepRun], shown: Sequence[str], folder: Path, interrupted: bool
) -> Sweep:
    keys = grid.keys
    by_point: dict[Point, list[SweepRun]] = {}
    for run in runs:
        by_point.setdefault(run.point, []).append(run)
    rows = tuple(_row(dict(zip(keys, point, strict=True)), its) for point, its in by_point.items())
    return Sweep(keys, tuple(dict.fromkeys(shown)), rows, folder, interrupted)


def _row(settings: dict[str, str], runs: Sequence[SweepRun]) -> SweepRow:
    values = {name: [run.figures[name] for run in runs if name in run.figures] for name in FIGURES}
    return SweepRow(
        settings,
        dict(Counter(run.verdict for run in runs)),
        {name: estimate(found) for name, found in values.items() if found},
        list(dict.fromkeys(problem for run in runs for problem in run.problems)),
        list(dict.fromkeys(warning for run in runs for warning in run.warnings)),
    )


def _in_words(name: str, row: SweepRow) -> str:
    if (found := row.figures.get(name)) is None:
        return "not measured"
    write = FIGURES[name].format
    if write is format_count:
        write = _amount
    words = write(found.mean) + (f" ± {write(found.margin)}" if found.margin else "")
    return words + (f" ({found.count} of {row.runs})" if name in row.partial else "")


def _amount(value: float) -> str:
    """A mean of counts is no whole number."""
    return format_count(value) if value >= 100 else f"{value:.3g}"
