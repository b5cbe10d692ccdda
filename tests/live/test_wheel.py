import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import ROOT


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    subprocess.run([sys.executable, "-m", "build", "--outdir", folder, ROOT], check=True)
    subprocess.run([sys.executable, "-m", "venv", folder / "venv"], check=True)
    install = [folder / "venv/bin/pip", "install", "--quiet", "--no-compile"]
    subprocess.run([*install, *folder.glob("*.whl")], check=True)
    return folder / "venv/bin"


@pytest.mark.slow
def test_a_wheel_installed_elsewhere_runs_a_lab(lab, installed):
    where = [installed / "python", "-c", "import orchestrator; print(orchestrator.__file__)"]
    assert ROOT not in Path(subprocess.check_output(where, text=True)).parents
    lab.start("five-nodes", "duration=3s", program=[installed / "wattlab"])
    assert lab.finish()["verdict"] == "pass"
