"""The user's end of a remote run, against a stand-in for the host."""

import shutil
from contextlib import nullcontext
from pathlib import Path
from tempfile import TemporaryDirectory

from orchestrator.experiment import simulate
from orchestrator.labfile import load_lab
from orchestrator.remote import client, protocol
from orchestrator.results.folder import ResultFolder
from tests.result_schema import assert_fits_schema
from tests.support import ROOT


class SimulatingAgent:
    def __init__(self, host, transport):
        self._messages = []

    def start(self, files, options):
        with TemporaryDirectory() as scratch:
            for name, text in files.items():
                protocol.store_file(ResultFolder(Path(scratch)), name, text)
            lab = load_lab(Path(scratch, "lab.yml"), ["events=[{at: 1s, fail_link: [A, C]}]"])
            result = simulate(lab, Path(scratch, "out"))
            text = protocol.to_base64(Path(scratch, "out/lab.yml").read_bytes())
        self._messages = [
            {"kind": "file", "name": "lab.yml", "text": text, "offset": 0},
            {"kind": "result", "result": result},
        ]

    def messages(self, interruption):
        return self._messages


def test_the_results_lab_outlives_the_hosts_folder_and_keeps_injected_events(monkeypatch):
    monkeypatch.setattr(client, "connect", nullcontext)
    monkeypatch.setattr(client, "_RemoteAgent", SimulatingAgent)
    shutil.copy(ROOT / "examples/quiet_links.py", "mine.py")
    lab = load_lab("five-nodes", ["strategy=mine.py"])
    assert_fits_schema(client.run_on("stand-in", lab, Path("out"), metrics_port=0))
    Path("mine.py").unlink()
    again = load_lab("out/lab.yml")
    assert again.strategy_file == Path("out/strategy.py").resolve()
    assert len(again.events) == 1
