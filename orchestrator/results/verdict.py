"""Checks a run's figures against its expectations, and gives the verdict."""

from dataclasses import dataclass, field
from typing import NotRequired, TypedDict

from orchestrator.model.expectation import FIGURES, Expectation
from orchestrator.model.lab import Lab
from orchestrator.results.recorder import Recorder
from orchestrator.results.run_figures import compute_figures, figure_at
from orchestrator.results.schema import (
    ClockSettings,
    ExpectationOutcome,
    PacketFigures,
    Result,
    RunFigures,
    Verdict,
)
from orchestrator.results.validity import OVERLOAD_HINT, LiveEvidence, validity_checks
from orchestrator.results.warnings import lab_warnings
from orchestrator.units import format_duration, pluralise

EXIT_STATUS = {"pass": 0, "fail": 1, "invalid": 3, "interrupted": 130}
_RESULT_FORMAT = 1
_MAX_CPU_SATURATED_SHARE = 0.2
"""If the CPUs were saturated for more of a run than this, a failed expectation is not trusted."""


@dataclass
class RunContext:
    """What is known about a run besides its measurements."""

    runtime: str
    versions: dict[str, str]
    problems: list[str] = field(default_factory=list)
    """The errors that occurred. Any of them makes the run invalid."""
    interrupted: bool = False
    propagation_emulated: bool = False
    live: LiveEvidence | None = None
    """None in a simulation."""


class _NoHost(TypedDict):
    """Adds no key. In a dict with `**`, mypy wants a source for even the optional keys."""

    host: NotRequired[str]


class _OptionalClock(TypedDict):
    clock: NotRequired[ClockSettings]


def evaluate_run(recorder: Recorder, context: RunContext) -> Result:
    """Evaluate a finished run, and return the contents of `result.json`."""
    lab = recorder.lab
    figures = compute_figures(recorder, propagation_emulated=context.propagation_emulated)
    expectations = [_check_expectation(expectation, figures) for expectation in lab.expectations]
    meets_expectations = all(expectation["met"] for expectation in expectations)
    validity = validity_checks(recorder, context.live)

    problems = context.problems + _emulator_problems(figures["packets"])
    problems += [check.detail for check in validity if not (check.met or check.ended_early)]
    # An error or Ctrl-C already explains why the run ended early.
    if not (context.problems or context.interrupted):
        problems += [check.detail for check in validity if check.ended_early]
    if recorder.folder.failure:
        problems.append(recorder.folder.failure)
    if not meets_expectations:
        problems += _cpu_problems(recorder)
    if context.live:
        problems += _coarse_load_problems(recorder)

    verdict: Verdict
    if context.interrupted:
        verdict = "interrupted"
    elif problems or not all(check.met for check in validity):
        verdict = "invalid"
    else:
        verdict = "pass" if meets_expectations else "fail"
    return {
        "format": _RESULT_FORMAT,
        "lab": lab.name,
        "strategy": lab.strategy,
        "runtime": context.runtime,
        "verdict": verdict,
        "problems": list(dict.fromkeys(problems)),
        "warnings": [
            *lab_warnings(recorder.offered_load, is_simulated=context.live is None),
            *recorder.warnings.values(),
        ],
        "validity": [
            {"name": check.name, "met": check.met, "detail": check.detail} for check in validity
        ],
        "expectations": expectations,
        **figures,
        **_NoHost(),
        "seed": lab.seed,
        "emulation": {"scale": lab.emulation.scale, "packet_bytes": lab.emulation.packet_bytes},
        **_clock_settings(lab),
        "assumptions": [*lab.assumptions, *_kernel_assumptions(lab, context)],
        "versions": context.versions,
        "folder": str(recorder.folder.path),
    }


def _clock_settings(lab: Lab) -> _OptionalClock:
    clock = lab.schedule.clock
    if not clock:
        return {}
    spans = clock.spans([step.start_s for step in lab.schedule.steps], lab.duration_s)
    settings: ClockSettings = {
        "start": clock.start.isoformat(),
        "dated": clock.is_dated,
        "interval_s": clock.interval_s,
        "spans": [
            {"start_s": start_s, "end_s": end_s, "start": start.isoformat(), "end": end.isoformat()}
            for start_s, end_s, start, end in spans
        ],
    }
    return {"clock": settings}


def _check_expectation(expectation: Expectation, figures: RunFigures) -> ExpectationOutcome:
    figure = FIGURES[expectation.name]
    value = figure_at(figures, figure.path.split("."))
    return {
        "name": expectation.name,
        "expected": expectation.text,
        "value": value,
        "shown": "not measured" if value is None else figure.format(value),
        "met": value is not None and expectation.met_by(value),
    }


def _emulator_problems(packets: PacketFigures) -> list[str]:
    dropped = packets["lost_by_emulator"]
    if not dropped:
        return []
    return [f"The emulator itself dropped {pluralise(dropped, 'packet')}. {OVERLOAD_HINT}"]


def _cpu_problems(recorder: Recorder) -> list[str]:
    """Report saturated CPUs, which turn a `fail` into `invalid` since they may have caused it."""
    if recorder.cpu_saturated_s <= _MAX_CPU_SATURATED_SHARE * recorder.measured_s:
        return []
    return [
        f"This machine's CPUs were saturated for {format_duration(recorder.cpu_saturated_s)}, "
        f"which may be why an expectation failed. {OVERLOAD_HINT}"
    ]


def _coarse_load_problems(recorder: Recorder) -> list[str]:
    """Report a limit on the utilisation that only single packets on a slow link have exceeded."""
    loads = recorder.coarse_loads
    if loads.busiest_arc is None:
        return []
    return [
        f"`{expectation.name}: {expectation.text}` cannot be checked: at this scale, link "
        f"{loads.busiest_arc.link.id} is so slow that a packet or two decide it. "
        "Raise `emulation.scale`, or use `wattlab simulate`."
        for expectation in recorder.lab.expectations
        if expectation.name == "max_utilisation"
        and expectation.met_by(loads.certain_utilisation)
        and not expectation.met_by(recorder.max_utilisation)
    ]


def _kernel_assumptions(lab: Lab, context: RunContext) -> list[str]:
    if not context.live or context.propagation_emulated or not lab.network.has_delays:
        return []
    return [
        "This kernel has no netem, so links do not delay packets. Each packet's propagation delay "
        "is computed from its path and added afterwards. OSPF, the controller and TCP run without "
        "that delay."
    ]
