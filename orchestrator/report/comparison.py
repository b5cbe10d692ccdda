"""Compares several results: the power that each saves, against its loss and delay."""

import os
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, TypedDict
from urllib.parse import quote

from orchestrator.errors import InputError
from orchestrator.model.power_profile import PowerProfile
from orchestrator.report.chart import HUES, Chart, step_line
from orchestrator.report.chart_axes import Formatter, format_percent_tick, linear_axis
from orchestrator.report.clock import WallClock
from orchestrator.report.energy_and_emissions import energy_report
from orchestrator.report.headline_tiles import format_delay, saving_tone
from orchestrator.report.markup import render_page
from orchestrator.report.stored_result import StoredResult
from orchestrator.report.time_charts import TimeRange, watts_axis
from orchestrator.results.schema import PowerFigures, Verdict
from orchestrator.units import format_count, format_duration, format_share, format_watts


class ComparisonRow(TypedDict):
    """A run's entry in `compare.json`."""

    name: str
    folder: str
    lab: str
    strategy: str
    runtime: str
    verdict: Verdict
    duration_s: float
    profile: str
    baseline: str
    watts: float
    baseline_watts: float
    saved: float
    sent: int
    lost: int
    loss: float
    delay_p50_s: float | None
    delay_p99_s: float | None
    low_latency_delay_p50_s: float | None
    max_utilisation: float
    scale: float
    packet_bytes: int
    problems: list[str]
    warnings: list[str]


_Setting = Literal["lab", "runtime", "profile", "baseline", "duration_s", "scale", "packet_bytes"]

_COMPARABLE_VERDICTS = ("pass", "fail")
_MUST_AGREE: dict[_Setting, str] = {
    "lab": "",
    "runtime": "",
    "profile": "",
    "baseline": "",
    "duration_s": "",
    "scale": " Queueing delay and packet counts depend on the scale. "
    "Repeat the runs with one `emulation.scale`.",
    "packet_bytes": " Delay and packet counts depend on the packet size.",
}
"""The keys in which all results should be equal, each with a hint to add to the warning."""
_COLUMNS: dict[str, Callable[[ComparisonRow], str]] = {
    "Strategy": lambda row: row["name"],
    "Saved": lambda row: format_share(round(row["saved"], 5)),
    "Power": lambda row: format_watts(row["watts"]),
    "Loss": lambda row: format_share(row["loss"]),
    "Lost": lambda row: format_count(row["lost"]),
    "Median delay": lambda row: format_delay(row["delay_p50_s"]),
    "99% delay": lambda row: format_delay(row["delay_p99_s"]),
    "Low-latency median": lambda row: format_delay(row["low_latency_delay_p50_s"]),
    "Busiest arc": lambda row: format_share(row["max_utilisation"]),
    "Verdict": lambda row: row["verdict"],
}


@dataclass(frozen=True)
class ComparedRun:
    """A stored result, and its name in a comparison."""

    name: str
    stored: StoredResult


def compared_runs(stored_results: Sequence[StoredResult]) -> list[ComparedRun]:
    """Name each result after its strategy, adding its folder if several share that strategy."""
    counts = Counter(stored.description.strategy for stored in stored_results)
    runs = []
    for stored in stored_results:
        strategy = stored.description.strategy
        name = strategy if counts[strategy] == 1 else f"{strategy} ({stored.folder})"
        runs.append(ComparedRun(name, stored))
    return runs


class Comparison:
    """A comparison of runs, as a table, a JSON document or an HTML page."""

    def __init__(
        self,
        runs: Sequence[ComparedRun],
        profile: PowerProfile | None = None,
        errors: dict[str, str] | None = None,
    ) -> None:
        """Compare the runs under `profile`, or each under its own power profile.

        `errors` says, for each strategy that gave no result, why it gave none.
        """
        self._runs = runs
        self._errors = errors or {}
        self._energy_reports = [energy_report(run.stored, profile) for run in runs]
        self.rows = [
            _row(run, energy.figures)
            for run, energy in zip(runs, self._energy_reports, strict=True)
        ]

    @property
    def warnings(self) -> list[str]:
        """The reasons why the comparison may be unfair or incomplete."""
        warnings = []
        for key, hint in _MUST_AGREE.items():
            values = dict.fromkeys(str(row[key]) for row in self.rows)
            if len(values) > 1:
                setting = key.removesuffix("_s")
                warnings.append(f"These results differ in {setting}: {', '.join(values)}.{hint}")
        warnings += self._propagation_warnings()
        warnings += [
            _verdict_warning(row) for row in self.rows if row["verdict"] not in _COMPARABLE_VERDICTS
        ]
        warnings += [f"{name} gave no result: {error}" for name, error in self._errors.items()]
        return warnings

    @property
    def run_warnings(self) -> list[str]:
        """The runs' own warnings, each once, with the names of the runs unless all gave it."""
        names_by_warning: dict[str, list[str]] = {}
        for row in self.rows:
            for warning in row["warnings"]:
                names_by_warning.setdefault(warning, []).append(row["name"])
        return [
            warning if len(names) == len(self.rows) else f"{', '.join(names)}: {warning}"
            for warning, names in names_by_warning.items()
        ]

    @property
    def table(self) -> list[list[str]]:
        """A header row, followed by a row of text for each run."""
        columns = dict(_COLUMNS)
        if all(row["low_latency_delay_p50_s"] is None for row in self.rows):
            del columns["Low-latency median"]
        body = [[format_cell(row) for format_cell in columns.values()] for row in self.rows]
        return [list(columns), *body]

    def to_json(self) -> dict[str, Any]:
        return {"format": 1, "results": self.rows, "warnings": self.warnings}

    def html(self, page_dir: Path) -> str:
        """Render the page. Its links to the runs' reports are relative to `page_dir`."""
        charts = [
            self._saving_chart("Saving against loss", "loss", format_percent_tick, "packets lost"),
            self._saving_chart("Saving against delay", "delay_p99_s", format_duration, "99% delay"),
            self._power_chart(),
        ]
        reports = (run.stored.folder / "report.html" for run in self._runs)
        return render_page(
            "compare",
            ("format.js", "charts.js"),
            data={"clock": self._clock and self._clock.to_json()},
            rows=self.rows,
            table=self.table,
            links=[quote(Path(os.path.relpath(report, page_dir)).as_posix()) for report in reports],
            saving_tone=saving_tone,
            hues=HUES,
            warnings=self.warnings + self.run_warnings,
            charts=[chart.html() for chart in charts],
        )

    @property
    def _clock(self) -> WallClock | None:
        """The runs' clock, if they all have the same one."""
        clocks = {run.stored.description.clock for run in self._runs}
        return clocks.pop() if len(clocks) == 1 else None

    def _propagation_warnings(self) -> list[str]:
        """Warn of results whose delays exclude propagation.

        This matters even if all results exclude it, because it hides the cost of a longer path.
        """
        delays = {run.name: run.stored.result["delay"] for run in self._runs if run.stored.result}
        excluded = [
            f"{format_duration(delay['propagation_mean_s'])} for {name}"
            for name, delay in delays.items()
            if delay["propagation"] == "modelled" and delay["propagation_mean_s"]
        ]
        if not excluded:
            return []
        return [
            f"These delays leave out propagation, a mean of {', '.join(excluded)}. "
            "Repeat those runs to include it."
        ]

    def _saving_chart(
        self,
        title: str,
        key: Literal["loss", "delay_p99_s"],
        format_tick: Formatter,
        axis_title: str,
    ) -> Chart:
        """Return a scatter plot of each run's saving against the figure `key`."""
        points = {
            index: (value, row["saved"])
            for index, row in enumerate(self.rows)
            if (value := row[key]) is not None
        }
        savings = [0.0, *(saved for _, saved in points.values())]
        highest = max((value for value, _ in points.values()), default=0)
        x_axis = linear_axis(0, (1.05 * highest) or 0.01, format_tick, axis_title)
        y_low = round(min(savings), 3)
        y_high = max(0.001, 1.05 * max(savings))
        y_axis = linear_axis(y_low, y_high, format_percent_tick, "power saved")
        chart = Chart(title, x_axis, y_axis, height=260)
        spots = {
            index: (round(40 * x_axis.fraction(x)), round(40 * y_axis.fraction(y)))
            for index, (x, y) in points.items()
        }
        still_to_draw = Counter(spots.values())
        for index, point in points.items():
            row = self.rows[index]
            name = row["name"]
            if row["verdict"] not in _COMPARABLE_VERDICTS:
                name += f" ({row['verdict']})"
            # Dots on one spot get smaller towards the top, so that each stays visible.
            still_to_draw[spots[index]] -= 1
            radius = 5 + 2.5 * min(3, still_to_draw[spots[index]])
            chart.add_dot(point, f"hue{index % HUES}", name, radius)
            chart.add_label(point, name, f"hue{index % HUES}")
        return chart

    def _power_chart(self) -> Chart:
        """Return a chart of each run's power over time, with the events of the first run."""
        end_s = max(run.stored.end_s for run in self._runs)
        time_range = TimeRange(0.0, end_s, self._runs[0].stored.event_spans, self._clock, 220)
        y_axis = watts_axis([row.watts for energy in self._energy_reports for row in energy.rows])
        chart = time_range.new_chart("Power", y_axis, "watts", is_wide=True)
        for index, (run, energy) in enumerate(zip(self._runs, self._energy_reports, strict=True)):
            line = step_line([(row.time_s, row.watts) for row in energy.rows], run.stored.end_s)
            chart.add_line(line, f"hue{index % HUES}", run.name)
        return chart


def _verdict_warning(row: ComparisonRow) -> str:
    warning = f"{row['name']} is {row['verdict']}, so its figures do not compare."
    return " ".join([warning, *row["problems"][:1]])


def _row(run: ComparedRun, power: PowerFigures) -> ComparisonRow:
    """Return a run's entry in `compare.json`."""
    result = run.stored.result
    if result is None:
        raise InputError(
            f"{run.stored.folder}: has no result.json, since its run never finished. Leave it out, "
            "and see what it measured with `wattlab report`."
        )
    low_latency = result["classes"].get("low_latency")
    return {
        "name": run.name,
        "folder": str(run.stored.folder),
        "lab": result["lab"],
        "strategy": result["strategy"],
        "runtime": result["runtime"],
        "verdict": result["verdict"],
        "duration_s": round(result["duration_s"], 3),
        "profile": power["profile"],
        "baseline": power["baseline"],
        "watts": power["watts"],
        "baseline_watts": power["baseline_watts"],
        "saved": power["saved"],
        "sent": result["packets"]["sent"],
        "lost": result["packets"]["lost"],
        "loss": result["packets"]["loss"],
        "delay_p50_s": result["delay"]["p50_s"],
        "delay_p99_s": result["delay"]["p99_s"],
        "low_latency_delay_p50_s": low_latency["delay_p50_s"] if low_latency else None,
        "max_utilisation": result["load"]["max_utilisation"],
        "scale": result["emulation"]["scale"],
        "packet_bytes": result["emulation"]["packet_bytes"],
        "problems": result["problems"],
        "warnings": result.get("warnings", []),
    }
