"""The GitHub Action, with its steps run as the runner would run them."""

import json
import os
import re
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

import pytest
import yaml

from tests.live.support import lacking
from tests.support import ROOT

pytestmark = pytest.mark.action
ACTION = yaml.safe_load((ROOT / "action.yml").read_text())


@dataclass
class Job:
    status: int
    log: str
    summary: str
    outputs: dict


def run_action(**given):
    inputs = {key: spec.get("default", "") for key, spec in ACTION["inputs"].items()} | given
    temp = Path("runner temp").resolve()
    temp.mkdir()
    files = {name: temp / name for name in ("GITHUB_OUTPUT", "GITHUB_STEP_SUMMARY")}
    runner = {"GITHUB_ACTION_PATH": ROOT, "RUNNER_TEMP": temp, **files}
    log = ""
    for step in (step for step in ACTION["runs"]["steps"] if "run" in step):
        assert "${{" not in step["run"]
        own = {
            key: inputs[re.fullmatch(r"\$\{\{ inputs\.(\S+) }}", value)[1]]
            for key, value in step["env"].items()
        }
        done = subprocess.run(
            ["bash", "--noprofile", "--norc", "-eo", "pipefail", "-c", step["run"]],
            env=os.environ | runner | own,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        log += done.stdout
        if done.returncode:
            break
    assert "Traceback" not in log
    outputs = dict(line.split("=", 1) for line in files["GITHUB_OUTPUT"].read_text().splitlines())
    assert outputs.keys() == ACTION["outputs"].keys()
    return Job(done.returncode, log, files["GITHUB_STEP_SUMMARY"].read_text(), outputs)


def test_a_live_lab_passes_and_leaves_a_report_to_upload(netns_lab):
    # The workspace is somebody else's repository.
    Path("orchestrator").mkdir()
    Path("orchestrator/__init__.py").write_text("raise SystemExit('not Wattlab')")
    job = run_action(lab="five-nodes", set=f"name={netns_lab.name}\n\n # short\n  duration=3s\n")
    assert (job.status, job.outputs["verdict"]) == (0, "pass"), job.log
    results = Path(job.outputs["results"])
    result = json.loads((results / "result.json").read_text())
    assert (result["lab"], result["runtime"]) == (netns_lab.name, "netns")
    assert (results / "report.html").exists()
    assert job.summary.startswith("## Wattlab: PASS\n")
    assert f"| Packets lost | 0 of {result['packets']['sent']:,} |" in job.summary
    assert "| Power saved |" in job.summary


def test_a_failed_expectation_fails_the_step_and_is_named():
    job = run_action(lab="five-nodes", runtime="simulation", set="expect={power_saved: '>= 90%'}")
    assert (job.status, job.outputs["verdict"]) == (1, "fail")
    assert re.search(r"^\| power\\_saved \| .* 90% \| .* \| NO \|$", job.summary, re.M)
    assert re.search(r"^power_saved +>= 90% .* NO$", job.log, re.M)
    assert Path(job.outputs["results"], "junit.xml").exists()


@pytest.mark.parametrize(
    ("inputs", "words"),
    [
        ({"lab": ""}, "is empty"),
        ({"lab": "five-nodes", "runtime": "$(touch made)"}, "Use netns"),
        ({"lab": "$(touch made); touch made"}, "touch made"),
        ({"lab": "nope.yml", "set": "# a comment"}, "no such file"),
        ({"lab": "--help"}, "help"),
        ({"lab": "five-nodes", "set": "`touch made`"}, "touch made"),
    ],
)
def test_bad_inputs_are_errors_and_stay_text(inputs, words):
    job = run_action(**{"runtime": "simulation"} | inputs)
    assert (job.status, job.outputs) == (2, {"verdict": "error", "results": ""})
    assert job.summary.startswith("## Wattlab: ERROR\n")
    assert words in job.summary
    assert "\\" not in job.log.partition("Wattlab: ERROR\n")[2]
    assert not Path("made").exists()


def test_a_labs_text_is_neither_markup_nor_a_command_to_the_runner():
    name = "::error::<b>|[x](y)"
    lab = {
        "topology": {"links": [[name, "B"], ["B", "C"], ["C", name]]},
        "events": [{"at": "1s", "fail_link": [name, "B"]}],
        "duration": "3s",
    }
    Path("my lab.yml").write_text(yaml.safe_dump(lab | {"name": "odd"}))
    job = run_action(lab="my lab.yml", runtime="simulation")
    assert r"\:\:error\:\:\<b\>\|\[x\]\(y\)" in job.summary
    assert "<b>" not in job.summary
    before, token, during = re.split(r"^::stop-commands::(\w+)\n", job.log, flags=re.M)
    assert name in during
    assert name not in before
    assert during.endswith(f"\n::{token}::\n")


def actionlint(workflow):
    if not shutil.which("actionlint"):
        lacking("actionlint is not installed")
    Path(".git").mkdir(exist_ok=True)
    Path(".github/workflows").mkdir(parents=True, exist_ok=True)
    Path(".github/workflows/lab.yml").write_text(workflow)
    done = subprocess.run(["actionlint", "-no-color"], capture_output=True, text=True)
    assert bool(done.returncode) == bool(done.stdout), done.stderr
    return done.stdout


def test_the_steps_pass_actionlint():
    """It reads the steps of workflows only, so they are put into one."""
    call = {
        "inputs": {key: {"type": "string"} for key in ACTION["inputs"]},
    }
    job = {
        "runs-on": "ubuntu-24.04",
        "outputs": {key: spec["value"] for key, spec in ACTION["outputs"].items()},
        "steps": ACTION["runs"]["steps"],
    }
    workflow = yaml.safe_dump({"on": {"workflow_call": call}, "jobs": {"lab": job}})
    assert actionlint(workflow) == ""
    assert "verdikt" in actionlint(workflow.replace("inputs.lab", "inputs.verdikt"))


def test_the_workflow_in_the_docs_passes_actionlint():
    page = (ROOT / "docs/runtimes.md").read_text()
    (workflow,) = re.findall(r"```yaml\n(on: .*?)```", page, re.S)
    Path("wattlab").mkdir()
    shutil.copy(ROOT / "action.yml", "wattlab")
    assert actionlint(workflow) == ""
    assert '"labs" is not defined' in actionlint(workflow.replace(" lab: ", " labs: "))
