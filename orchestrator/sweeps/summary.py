"""A sweep's runs, gathered into one row for each point."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from orchestrator.model.errors import NoPlanError
from orchestrator.model.expectation import FIGURES
from orchestrator.model.units import format_count
from orchestrator.results.figures import figure_at
from orchestrator.results.judge import EXIT_STATUS
from orchestrator.sweeps.grid import Grid, Point, name_runs
from orchestrator.sweeps.job import NO_PLAN
from orchestrator.sweeps.statistics import CONFIDENCE, Estimate, estimate
from orchestrator.sweeps.store import MEASURED

SWEEP_FORMAT = 1
_NOT_RUN = "not run"
_STATUS = EXIT_STATUS | {NO_PLAN: NoPlanError.exit_status, _NOT_RUN: EXIT_STATUS["interrupted"]}


@dataclass(frozen=True)
class Run:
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
    ) -> "Run":
        if result is None:
            return cls(point, seed, _NOT_RUN, [], {}, None)
        wanted = FIGURES if result["verdict"] in MEASURED else {}
        found = {name: figure_at(result, figure.path.split(".")) for name, figure in wanted.items()}
        figures = {name: value for name, value in found.items() if value is not None}
        verdict, problems = result["verdict"], result["problems"]
        warnings, scale = result.get("warnings", ()), result.get("emulation", {}).get("scale")
        return cls(point, seed, verdict, problems, figures, folder, warnings, scale)


@dataclass(frozen=True)
class Row:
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
    rows: tuple[Row, ...]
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
        about: dict[str, list[Row]] = {}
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
    grid: Grid, runs: Sequence[Run], shown: Sequence[str], folder: Path, interrupted: bool
) -> Sweep:
    keys = grid.keys
    by_point: dict[Point, list[Run]] = {}
    for run in runs:
        by_point.setdefault(run.point, []).append(run)
    rows = tuple(_row(dict(zip(keys, point, strict=True)), its) for point, its in by_point.items())
    return Sweep(keys, tuple(dict.fromkeys(shown)), rows, folder, interrupted)


def _row(settings: dict[str, str], runs: Sequence[Run]) -> Row:
    values = {name: [run.figures[name] for run in runs if name in run.figures] for name in FIGURES}
    return Row(
        settings,
        dict(Counter(run.verdict for run in runs)),
        {name: estimate(found) for name, found in values.items() if found},
        list(dict.fromkeys(problem for run in runs for problem in run.problems)),
        list(dict.fromkeys(warning for run in runs for warning in run.warnings)),
    )


def _in_words(name: str, row: Row) -> str:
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
