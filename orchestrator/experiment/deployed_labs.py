"""Implements `wattlab down`, `clean` and `exec`, which act on labs that are already deployed."""

import signal
from collections.abc import Sequence

from orchestrator.deploy.lab_dir import LabDir
from orchestrator.deploy.runtimes import RUNTIMES, remove_lab
from orchestrator.experiment.signals import deferred_signals
from orchestrator.linux.procfs import terminate_processes

_RUN_EXIT_TIMEOUT_S = 60


def down(name: str) -> None:
    """Remove a lab. A run is interrupted first, so that it keeps what it has measured."""
    lab_dir = LabDir.find(name)
    with deferred_signals():
        if lab_dir.owner:
            terminate_processes([lab_dir.owner], signal.SIGTERM, timeout_s=_RUN_EXIT_TIMEOUT_S)
        if lab_dir in LabDir.all():
            remove_lab(lab_dir)


def clean() -> list[str]:
    """Remove the labs and monitoring stacks of runs that have died, and return their names."""
    from orchestrator.monitor.prometheus_grafana import remove_orphaned_monitors

    with deferred_signals():
        stray_monitors = remove_orphaned_monitors()
        dead_labs = [lab_dir for lab_dir in LabDir.all() if lab_dir.state == "dead"]
        LabDir.delete_stale_claims()
        for lab_dir in dead_labs:
            remove_lab(lab_dir)
    return [lab_dir.name for lab_dir in dead_labs] + stray_monitors


def execute(name: str, node: str, command: Sequence[str]) -> int:
    """Run a command in a node, on this terminal, and return its exit status."""
    lab_dir = LabDir.find(name)
    node_id = lab_dir.node_id(node)
    # Ctrl-C is meant for the command.
    with deferred_signals(signal.SIGINT):
        return RUNTIMES[lab_dir.runtime](lab_dir).run_interactive(node_id, command)
