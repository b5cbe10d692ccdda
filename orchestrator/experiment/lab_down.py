"""Reaching into labs that are deployed, and removing them."""

import signal
from collections.abc import Sequence

from orchestrator.deploy.lab_dir import LabDir
from orchestrator.deploy.runtimes import RUNTIMES, remove_lab
from orchestrator.experiment.signals import deferred_signals
from orchestrator.linux.procfs import end_processes


def down(name: str) -> None:
    """Remove a lab. A run is interrupted first, so that it keeps what it has measured."""
    home = LabDir.find(name)
    with deferred_signals():
        if home.owner:
            end_processes([home.owner], signal.SIGTERM, timeout_s=60)
        if home in LabDir.all():
            remove_lab(home)


def clean() -> list[str]:
    """Remove the labs whose run has died, and return their names."""
    from orchestrator.monitor.prometheus_grafana import clean_strays

    with deferred_signals():
        strays = clean_strays()
        dead = [home for home in LabDir.all() if home.state == "dead"]
        LabDir.delete_drafts()
        for home in dead:
            remove_lab(home)
    return [home.name for home in dead] + strays


def execute(name: str, node: str, command: Sequence[str]) -> int:
    """Run a command in a node, on this terminal, and return its exit status."""
    home = LabDir.find(name)
    node_id = home.node_id(node)
    # Ctrl-C is meant for the command.
    with deferred_signals(signal.SIGINT):
        return RUNTIMES[home.runtime](home).attach(node_id, command)
