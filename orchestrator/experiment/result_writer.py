"""The files that open and close a result folder."""

import platform

from orchestrator import __version__
from orchestrator.control.planner import Planner
from orchestrator.errors import InputError
from orchestrator.labfile import dump_lab
from orchestrator.model.lab import Lab
from orchestrator.monitor.metrics import exposition
from orchestrator.report import read_stored_result, report_html
from orchestrator.report.stored_result import LabDescription
from orchestrator.results.folder import ResultFolder
from orchestrator.results.history import RunHistory
from orchestrator.results.junit import junit_xml
from orchestrator.results.verdict import Result, RunContext, judge


def own_versions() -> dict[str, str]:
    return {"Wattlab": __version__, "Python": platform.python_version()}


def begin(
    planner: Planner,
    folder: ResultFolder,
    as_written: Lab | None = None,
    *,
    runtime: str = "simulation",
) -> RunHistory:
    folder.claim()
    # A full disk must not cost the totals.
    folder.defers_errors = True
    folder.write("lab.yml", dump_lab(as_written or planner.lab))
    folder.write_json("setting.json", LabDescription.of(planner.lab, runtime).to_json())
    return RunHistory(planner, folder)


def publish(recorder: RunHistory, circumstances: RunContext) -> Result:
    folder = recorder.folder
    recorder.close()
    folder.write("metrics.prom", exposition(recorder, circumstances.runtime))
    failure = folder.failure
    result = _store_verdict(recorder, circumstances)
    if folder.failure != failure:
        # The verdict that was stored, or half stored, is not true any more.
        for name in ("report.html", "junit.xml", "result.json"):
            folder.remove(name)
        result = _store_verdict(recorder, circumstances)
    folder.hand_over()
    return result


def _store_verdict(recorder: RunHistory, circumstances: RunContext) -> Result:
    folder = recorder.folder
    result = judge(recorder, circumstances) | {"folder": str(folder.path)}
    folder.write_json("result.json", result)
    folder.write("junit.xml", junit_xml(result))
    if not folder.failure:
        try:
            folder.write("report.html", report_html(read_stored_result(folder.path)))
        except (InputError, OSError) as error:
            folder.failure = f"The result folder was changed during the run: {error}"
    return result
