"""Programs that are run on this machine."""

import sys

import pytest

from orchestrator.deploy import host_commands
from orchestrator.errors import HostError

DIES_OF_CTRL_C = "import signal as s; s.signal(s.SIGINT, s.SIG_DFL); s.raise_signal(s.SIGINT)"


def test_a_program_that_ctrl_c_hit_as_it_started_is_started_again(tmp_path):
    script = 'if mkdir "$0" 2>/dev/null; then exec "$@"; fi; echo done'
    command = ["sh", "-c", script, str(tmp_path / "first"), sys.executable, "-c", DIES_OF_CTRL_C]
    assert host_commands.call(command) == "done\n"


def test_a_program_that_never_gets_started_is_an_error():
    with pytest.raises(HostError, match="ended with status -2"):
        host_commands.call([sys.executable, "-c", DIES_OF_CTRL_C])
