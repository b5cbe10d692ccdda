import os
import subprocess
import sys

from orchestrator.deploy.lab_dir import LABS_DIR
from tests.live.support import LiveLab, require_runtime
from tests.support import ROOT


def test_the_example_strategy_saves_power_on_netns(tmp_path):
    with LiveLab(require_runtime("netns"), tmp_path) as lab:
        own = f"strategy.name={ROOT / 'examples/quiet_links.py'}"
        result = lab.run("five-nodes", own, "duration=3s")
    assert result["links_asleep_max"] > 0
    assert result["power"]["saved"] > 0.05
    assert result["packets"]["received"] > 0


def test_the_fixture_gives_a_test_a_lab_on_netns_and_removes_it():
    command = [sys.executable, "-m", "pytest", ROOT / "examples/test_neighbours.py"]
    command += ["-p", "orchestrator.pytest_plugin", "-p", "no:cacheprovider", "--wattlab-required"]
    command += [f"--wattlab-runtime={require_runtime('netns')}"]
    # Named above, the plugin is found whether or not Wattlab is installed.
    environment = os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as session:
        output, _ = session.communicate(timeout=300)
    assert "1 passed" in output
    assert not list(LABS_DIR.glob(f"five-nodes-{session.pid}-*"))
