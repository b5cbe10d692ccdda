"""The step of the GitHub Action (`action.yml`) that runs the lab."""

import json
import os
import secrets
import subprocess
import sys
import tempfile
from pathlib import Path

from orchestrator.report.job_summary import ErrorDocument, job_log, job_summary
from orchestrator.results.schema import Result

_RUNTIMES = ("netns", "containerlab", "simulation")
_SUDO_PRESERVED_ENV = "DOCKER_HOST,WATTLAB_BASE_IMAGE,PIP_INDEX_URL,PIP_CERT"


def main() -> int:
    """Run the lab, write the job summary and the step's outputs, and return the lab's status."""
    out = Path(tempfile.mkdtemp(prefix="wattlab-", dir=os.environ.get("RUNNER_TEMP")), "results")
    # The runner executes any line that starts with :: as a command, and a lab's text may hold one.
    token = secrets.token_hex(16)
    print(f"::stop-commands::{token}", flush=True)
    status, document = _run_lab(out)
    print(job_log(document), f"::{token}::", sep="\n", flush=True)

    _append_to_runner_file("GITHUB_STEP_SUMMARY", job_summary(document))
    _append_to_runner_file("GITHUB_OUTPUT", f"verdict={document.get('verdict', 'error')}\n")
    _append_to_runner_file("GITHUB_OUTPUT", f"results={out if out.exists() else ''}\n")
    return status


def _run_lab(out: Path) -> tuple[int, Result | ErrorDocument]:
    """Run `wattlab` with the action's inputs, and return its exit status and JSON output."""
    lab = os.environ["WATTLAB_LAB"].strip()
    runtime = os.environ["WATTLAB_RUNTIME"].strip()
    # GitHub does not enforce `required` on an action's inputs.
    if not lab:
        return 2, {"error": "The input `lab` is empty. Name a lab file or a ready lab."}
    if runtime not in _RUNTIMES:
        return 2, {"error": f"The input `runtime` is {runtime!r}. Use {', '.join(_RUNTIMES)}."}

    is_live = runtime != "simulation"
    command = [sys.executable, "-P", "-m", "orchestrator"]
    command += ["run", f"--runtime={runtime}"] if is_live else ["simulate"]
    lines = map(str.strip, os.environ["WATTLAB_SET"].split("\n"))
    command += [f"--set={line}" for line in lines if line and not line.startswith("#")]
    command += [f"--out={out}", "--json", "--", lab]
    if is_live and os.geteuid() != 0:
        command = ["sudo", "-n", f"--preserve-env={_SUDO_PRESERVED_ENV}", *command]
    process = subprocess.run(
        command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=sys.stdout
    )
    try:
        return process.returncode, json.loads(process.stdout)
    except ValueError:
        error = (
            f"Wattlab ended with status {process.returncode} and no result. See this step's log."
        )
        return process.returncode or 3, {"error": error}


def _append_to_runner_file(variable: str, text: str) -> None:
    """Append text to the file that an environment variable of the runner names."""
    with Path(os.environ[variable]).open("a", encoding="utf-8") as file:
        file.write(text)


if __name__ == "__main__":
    sys.exit(main())
