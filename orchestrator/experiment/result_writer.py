"""Writes the files of a result folder that are due at the start and at the end of a run."""

import platform

from orchestrator import __version__
from orchestrator.control.planner import Planner
from orchestrator.errors import InputError
from orchestrator.labfile import stored_lab_files
from orchestrator.model.lab import Lab
from orchestrator.monitor.metrics import exposition
from orchestrator.report import read_stored_result, report_html
from orchestrator.report.stored_result import LabDescription
from orchestrator.results.folder import ResultFolder
from orchestrator.results.history import RunHistory
from orchestrator.results.junit import junit_xml
from orchestrator.results.schema import Result
from orchestrator.results.verdict import RunContext, evaluate_run


def wattlab_versions() -> dict[str, str]:
    """Return the versions of Wattlab and of the Python that runs it."""
    return {"Wattlab": __version__, "Python": platform.python_version()}


def start_recording(
    planner: Planner,
    folder: ResultFolder,
    original_lab: Lab | None = None,
    *,
    runtime: str = "simulation",
) -> RunHistory:
    """Claim a result folder, store the lab in it, and return the run's recorder.

    `original_lab` is stored in place of the planner's lab, which a simulation may have adapted.
    """
    folder.claim()
    # The totals must still be printed if the disk fills up.
    folder.defers_errors = True
    for name, content in stored_lab_files(original_lab or planner.lab).items():
        folder.write(name, content)
    folder.write_json("setting.json", LabDescription.from_lab(planner.lab, runtime).to_json())
    return RunHistory(planner, folder)


def finish_recording(recorder: RunHistory, context: RunContext) -> Result:
    """Evaluate a run, write its final files, and return the contents of `result.json`."""
    folder = recorder.folder
    recorder.close()
    folder.write("metrics.prom", exposition(recorder, context.runtime))
    earlier_failure = folder.failure
    result = _write_result(recorder, context)
    if folder.failure != earlier_failure:
        # Writing failed, which makes the run invalid, so the stored verdict is now wrong.
        for name in ("report.html", "junit.xml", "result.json"):
            folder.remove(name)
        result = _write_result(recorder, context)
    folder.finalise()
    return result


def _write_result(recorder: RunHistory, context: RunContext) -> Result:
    folder = recorder.folder
    result = evaluate_run(recorder, context)
    folder.write_json("result.json", result)
    folder.write("junit.xml", junit_xml(result))
    if not folder.failure:
        try:
            folder.write("report.html", report_html(read_stored_result(folder.path)))
        except (InputError, OSError) as error:
            folder.failure = f"The result folder was changed during the run: {error}"
    return result
