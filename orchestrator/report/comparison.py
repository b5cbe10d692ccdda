"""Several results side by side: what each saves, against what it costs in loss and delay."""

import os
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote

from orchestrator.errors import InputError
from orchestrator.model.power_profile import PowerProfile
from orchestrator.report.chart import WIDE, Chart, Words, linear, percent, steps
from orchestrator.report.energy_and_emissions import price
from orchestrator.report.headline_tiles import delay_words
from orchestrator.report.markup import render_page
from orchestrator.report.stored_result import StoredResult
from orchestrator.report.summary_charts import event_spans
from orchestrator.report.time_charts import TimeRange, watts_axis
from orchestrator.units import format_count, format_duration, format_share, format_watts

_HUES = 8
_MEASURED = ("pass", "fail")
_MUST_AGREE = {
    **dict.fromkeys(("lab", "runtime", "profile", "baseline", "duration_s"), ""),
    "scale": " Queueing delay and packet counts follow the scale. "
    "Repeat the runs with one `emulation.scale`.",
    "packet_bytes": " Delay and packet counts follow the packet size.",
}
"""Each with what its warning adds."""
_COLUMNS: dict[str, Callable[[dict[str, Any]], str]] = {
    "Strategy": lambda row: row["name"],
    "Saved": lambda row: format_share(round(row["saved"], 5)),
    "Power": lambda row: format_watts(row["watts"]),
    "Loss": lambda row: format_share(row["loss"]),
    "Lost": lambda row: format_count(row["lost"]),
    "Median delay": lambda row: delay_words(row["delay_p50_s"]),
    "99% delay": lambda row: delay_words(row["delay_p99_s"]),
    "Low-latency median": lambda row: delay_words(row["low_latency_delay_p50_s"]),
    "Busiest arc": lambda row: format_share(row["max_utilisation"]),
    "Verdict": lambda row: row["verdict"],
}


@dataclass(frozen=True)
class ComparedRun:
    name: str
    recording: StoredResult


def compared_runs(recordings: Sequence[StoredResult]) -> list[ComparedRun]:
    """Each goes by its strategy, and by its folder too where that is not enough."""
    uses = Counter(recording.setting.strategy for recording in recordings)
    return [
        ComparedRun(name if uses[name := r.setting.strategy] == 1 else f"{name} ({r.folder})", r)
        for r in recordings
    ]


class Comparison:
    def __init__(
        self,
        entrants: Sequence[ComparedRun],
        profile: PowerProfile | None = None,
        refusals: dict[str, str] | None = None,
    ) -> None:
        """`refusals` say why a strategy gave no result."""
        self._entrants, self._refusals = entrants, refusals or {}
        self._bills = [price(entrant.recording, profile) for entrant in entrants]
        self.rows = [_row(e, bill.figures) for e, bill in zip(entrants, self._bills, strict=True)]

    @property
    def warnings(self) -> list[str]:
        values = {key: dict.fromkeys(str(row[key]) for row in self.rows) for key in _MUST_AGREE}
        differences = [
            f"These results differ in {key.removesuffix('_s')}: {', '.join(found)}."
            + _MUST_AGREE[key]
            for key, found in values.items()
            if len(found) > 1
        ]
        return [
            *differences,
            *self._delay_warnings(),
            *(_unmeasured(row) for row in self.rows if row["verdict"] not in _MEASURED),
            *(f"{name} gave no result: {reason}" for name, reason in self._refusals.items()),
        ]

    @property
    def run_warnings(self) -> list[str]:
        """What the runs themselves warned of: each once, with names unless all did."""
        names: dict[str, list[str]] = {}
        for row in self.rows:
            for warning in row["warnings"]:
                names.setdefault(warning, []).append(row["name"])
        return [
            warning if len(its) == len(self.rows) else f"{', '.join(its)}: {warning}"
            for warning, its in names.items()
        ]

    @property
    def table(self) -> list[list[str]]:
        columns = dict(_COLUMNS)
        if all(row["low_latency_delay_p50_s"] is None for row in self.rows):
            del columns["Low-latency median"]
        return [list(columns), *([cell(row) for cell in columns.values()] for row in self.rows)]

    def to_json(self) -> dict[str, Any]:
        return {"format": 1, "results": self.rows, "warnings": self.warnings}

    def html(self, home: Path) -> str:
        """`home` is the page's folder, from which it links to each report."""
        charts = [
            self._against("Saving against loss", "loss", percent, "packets lost"),
            self._against("Saving against delay", "delay_p99_s", format_duration, "99% delay"),
            self._power(),
        ]
        reports = (entrant.recording.folder / "report.html" for entrant in self._entrants)
        return render_page(
            "compare",
            (),
            rows=self.rows,
            table=self.table,
            links=[quote(Path(os.path.relpath(report, home)).as_posix()) for report in reports],
            hues=_HUES,
            warnings=self.warnings + self.run_warnings,
            charts=[chart.html() for chart in charts],
        )

    def _delay_warnings(self) -> list[str]:
        """Even if all results leave propagation out, it hides what a longer path costs."""
        delays = {e.name: e.recording.result["delay"] for e in self._entrants if e.recording.result}
        left_out = [
            f"{format_duration(delay['propagation_mean_s'])} for {name}"
            for name, delay in delays.items()
            if delay["propagation"] == "modelled" and delay["propagation_mean_s"]
        ]
        if not left_out:
            return []
        return [
            f"These delays leave out propagation, a mean of {', '.join(left_out)}. "
            "Repeat those runs to include it."
        ]

    def _against(self, title: str, key: str, words: Words, axis_title: str) -> Chart:
        rows = {at: row for at, row in enumerate(self.rows) if row[key] is not None}
        savings = [0.0, *(row["saved"] for row in rows.values())]
        highest = max((row[key] for row in rows.values()), default=0)
        x = linear(0, 1.05 * highest or 0.01, words, axis_title)
        y = linear(round(min(savings), 3), max(0.001, 1.05 * max(savings)), percent, "power saved")
        chart = Chart(title, x, y, height=320)
        for at, row in rows.items():
            name = row["name"] + ("" if row["verdict"] in _MEASURED else f" ({row['verdict']})")
            chart.dot((row[key], row["saved"]), f"hue{at % _HUES}", name, radius=7)
            chart.label((row[key], row["saved"]), name)
        return chart

    def _power(self) -> Chart:
        recordings = [entrant.recording for entrant in self._entrants]
        period = TimeRange(0.0, max(r.end_s for r in recordings), event_spans(recordings[0]))
        axis = watts_axis([row.watts for bill in self._bills for row in bill.rows])
        chart = period.chart("Power", axis, WIDE, 280)
        for at, (entrant, bill) in enumerate(zip(self._entrants, self._bills, strict=True)):
            line = steps([(row.time_s, row.watts) for row in bill.rows], entrant.recording.end_s)
            chart.line(line, f"hue{at % _HUES}", entrant.name)
        return chart


def _unmeasured(row: dict[str, Any]) -> str:
    verdict = f"{row['name']} is {row['verdict']}, so its figures do not compare."
    return " ".join([verdict, *row["problems"][:1]])


def _row(entrant: ComparedRun, power: dict[str, Any]) -> dict[str, Any]:
    folder, result = entrant.recording.folder, entrant.recording.result
    if result is None:
        raise InputError(
            f"{folder}: has no result.json, since its run never finished. Leave it out, and see "
            "what it measured with `wattlab report`."
        )
    return {
        "name": entrant.name,
        "folder": str(folder),
        **{key: result[key] for key in ("lab", "strategy", "runtime", "verdict")},
        "duration_s": round(result["duration_s"], 3),
        **{key: power[key] for key in ("profile", "baseline", "watts", "baseline_watts", "saved")},
        **{key: result["packets"][key] for key in ("sent", "lost", "loss")},
        "delay_p50_s": result["delay"]["p50_s"],
        "delay_p99_s": result["delay"]["p99_s"],
        "low_latency_delay_p50_s": result["classes"].get("low_latency", {}).get("delay_p50_s"),
        "max_utilisation": result["load"]["max_utilisation"],
        **{key: result["emulation"][key] for key in ("scale", "packet_bytes")},
        "problems": result["problems"],
        "warnings": result.get("warnings", []),
    }
