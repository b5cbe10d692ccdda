import threading
import time
from types import SimpleNamespace

import pytest

from orchestrator.deploy.node_dir import NodeDir
from orchestrator.experiment.manual_events import _ask_run


def ask(folder, left_s):
    """Send a request to a run that has this long to go."""
    NodeDir(folder).set_flag("clock", time.monotonic() + left_s - 60)
    lab_dir = SimpleNamespace(path=folder, state="running", node_dir=lambda _: NodeDir(folder))
    return _ask_run(lab_dir, SimpleNamespace(duration_s=60), {}) == "accepted"


@pytest.mark.parametrize(("left_s", "is_accepted"), [(30, True), (0.1, False), (-1, False)])
def test_an_injection_that_the_run_never_takes_is_refused(tmp_path, left_s, is_accepted):
    assert ask(tmp_path, left_s) is is_accepted


def test_an_injection_near_the_end_counts_once_the_run_accepts_it(tmp_path):
    def accept():
        mailbox = NodeDir(tmp_path)
        while not (requests := mailbox.new_messages()):
            time.sleep(0.01)
        mailbox.report("accepted", {"id": requests[0]["id"]})

    threading.Thread(target=accept, daemon=True).start()
    assert ask(tmp_path, 1.9)
