"""Holds a run's figures against its expectations, and gives the verdict."""

from dataclasses import dataclass, field
from typing import Any

from orchestrator.model.expectation import FIGURES, Expectation
from orchestrator.model.lab import Lab
from orchestrator.results.recorder import Recorder
from orchestrator.results.run_figures import figure_at, figures_of
from orchestrator.results.validity import LiveEvidence, validity_checks
from orchestrator.results.warnings import lab_warnings
from orchestrator.units import format_count, format_duration

RESULT_FORMAT = 1
EXIT_STATUS = {"pass": 0, "fail": 1, "invalid": 3, "interrupted": 130}
MOST_FULL = 0.2

Result = dict[str, Any]


@dataclass
class RunContext:
    """What is known of a run besides its measurements."""

    runtime: str
    versions: dict[str, str]
    problems: list[str] = field(default_factory=list)
    interrupted: bool = False
    propagation_emulated: bool = False
    live: LiveEvidence | None = None
    """None in a simulation."""


def judge(recorder: Recorder, circumstances: RunContext) -> Result:
    figures = figures_of(recorder, propagation_emulated=circumstances.propagation_emulated)
    checks = [_check(expectation, figures) for expectation in recorder.lab.expectations]
    validity = validity_checks(recorder, circumstances.live)
    problems = circumstances.problems + _emulator_problems(figures["packets"])
    problems += [check.detail for check in validity if not (check.met or check.is_cut_short)]
    if not (circumstances.problems or circumstances.interrupted):
        problems += [check.detail for check in validity if check.is_cut_short]
    problems += filter(None, [recorder.folder.failure])
    if not all(check["met"] for check in checks):
        problems += _machine_problems(recorder)
    if circumstances.interrupted:
        verdict = "interrupted"
    elif problems or not all(check.met for check in validity):
        verdict = "invalid"
    else:
        verdict = "pass" if all(check["met"] for check in checks) else "fail"
    lab = recorder.lab
    return {
        "format": RESULT_FORMAT,
        "lab": lab.name,
        "strategy": lab.strategy,
        "runtime": circumstances.runtime,
        "verdict": verdict,
        "problems": list(dict.fromkeys(problems)),
        "warnings": [
            *lab_warnings(recorder.offer, is_simulated=circumstances.live is None),
            *recorder.warnings.values(),
        ],
        "validity": [{"name": c.name, "met": c.met, "detail": c.detail} for c in validity],
        "expectations": checks,
        **figures,
        "seed": lab.seed,
        "emulation": {"scale": lab.emulation.scale, "packet_bytes": lab.emulation.packet_bytes},
        "assumptions": [*lab.assumptions, *_kernel_assumptions(lab, circumstances)],
        "versions": circumstances.versions,
    }


def _kernel_assumptions(lab: Lab, circumstances: RunContext) -> list[str]:
    is_added = circumstances.live and not circumstances.propagation_emulated
    if not (is_added and lab.network.has_delays):
        return []
    return [
        "This kernel has no netem, so propagation is added to each packet's delay from its path. "
        "OSPF, the controller and TCP do not feel it."
    ]


def _emulator_problems(packets: Result) -> list[str]:
    cure = "Free the machine of other work, or lower `emulation.scale`."
    dropped = packets["lost_by_emulator"]
    return [f"The emulator itself dropped {format_count(dropped)} packets. {cure}"] * bool(dropped)


def _machine_problems(recorder: Recorder) -> list[str]:
    """A machine with no time to spare may be why an expectation failed, so it gives no `fail`."""
    if recorder.machine_full_s <= MOST_FULL * recorder.measured_s:
        return []
    return [
        f"The machine's processors were full for {format_duration(recorder.machine_full_s)}, so a "
        "failed expectation proves nothing. Free it of other work, or lower `emulation.scale`."
    ]


def _check(expectation: Expectation, figures: Result) -> Result:
    figure = FIGURES[expectation.name]
    value = figure_at(figures, figure.path.split("."))
    return {
        "name": expectation.name,
        "expected": expectation.text,
        "value": value,
        "shown": "not measured" if value is None else figure.format(value),
        "met": value is not None and expectation.met_by(value),
    }
