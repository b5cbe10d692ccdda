"""Plays a lab that is up, and serves its metrics and its console, in a process of its own."""

import sys
from contextlib import closing

from orchestrator.control.planner import Planner
from orchestrator.deploy.addressing import TESTER
from orchestrator.deploy.lab_dir import LabDir
from orchestrator.errors import WattlabError
from orchestrator.experiment.deployment import DeployedLab
from orchestrator.experiment.lab_server import DiscardingFolder, announce_ready, read_orders
from orchestrator.experiment.observer import Observer
from orchestrator.experiment.play_loop import PlayLoop
from orchestrator.experiment.signals import Interruption
from orchestrator.labfile import load_lab
from orchestrator.model.playback import looped
from orchestrator.monitor.http_server import MetricsServer, listen
from orchestrator.report.live_page import LivePage
from orchestrator.results.history import RunHistory
from orchestrator.results.recorder import Recorder


def main(lab_name: str) -> None:
    """Play until `wattlab down` ends this process. Any other end leaves its reason in the log."""
    try:
        _play(LabDir.find(lab_name))
    except WattlabError as error:
        sys.exit(str(error))
    except OSError as error:
        sys.exit(f"The lab can no longer be measured: {error}.")


class _ServerObserver(Observer):
    """Tells `wattlab up` of the first sample, and logs the server's errors."""

    def __init__(self, lab_dir: LabDir, server: MetricsServer) -> None:
        self._lab_dir = lab_dir
        self._server = server

    def on_sample(self, recorder: Recorder) -> None:
        if recorder.sample_count == 1:
            announce_ready(self._lab_dir, self._server.origin)
        self._server.print_new_error()


def _play(lab_dir: LabDir) -> None:
    orders = read_orders(lab_dir)
    planner = Planner(looped(load_lab(lab_dir.node_dir(TESTER).lab_file)), orders["prepared"])
    deployment = DeployedLab(planner)
    deployment.attach(lab_dir)
    history = RunHistory(planner, DiscardingFolder(lab_dir.path))
    with closing(listen(MetricsServer, *orders["listener"])) as server:
        loop = PlayLoop(deployment, history, _ServerObserver(lab_dir, server))
        page = LivePage(history, lab_dir.runtime, open_ended=True, controls=loop.controls)
        server.attach_controls(orders["token"], loop.submit)
        server.attach_run(history, lab_dir.runtime, page.pages)
        try:
            loop.run(Interruption())
        finally:
            page.finish()
