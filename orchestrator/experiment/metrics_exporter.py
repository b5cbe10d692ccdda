"""Samples a lab that is up and serves its metrics and live page, in a process of its own."""

import sys
import time
from contextlib import closing
from typing import Any

from orchestrator.control.event_log import LogEntry
from orchestrator.control.planner import Planner
from orchestrator.deploy.addressing import TESTER, Addressing
from orchestrator.deploy.lab_dir import LabDir
from orchestrator.deploy.runtimes import RUNTIMES
from orchestrator.errors import WattlabError
from orchestrator.experiment.lab_server import DiscardingFolder, announce_ready, read_orders
from orchestrator.experiment.sampler import AdjacencyLogReader, Sampler
from orchestrator.labfile import load_lab
from orchestrator.monitor.http_server import MetricsServer, listen
from orchestrator.report.live_page import LivePage
from orchestrator.results.flow_stats import INTERVAL_S, FlowStats
from orchestrator.results.history import RunHistory


def main(lab_name: str) -> None:
    """Run the exporter. This is the entry point of its process."""
    try:
        _MetricsExporter(LabDir.find(lab_name)).serve()
    except WattlabError as error:
        sys.exit(str(error))


class _IdleHistory(RunHistory):
    """The history of a lab in which the tester sends nothing but injected spikes."""

    sends_traffic = False


class _MetricsExporter:
    def __init__(self, lab_dir: LabDir) -> None:
        self._lab_dir = lab_dir
        self._tester_dir = lab_dir.node_dir(TESTER)
        self._config = read_orders(lab_dir)
        self._lab = load_lab(self._tester_dir.lab_file)
        self._addressing = addressing = Addressing(self._lab.network)
        self._controller_dir = (
            lab_dir.node_dir(addressing.controller_id) if self._lab.has_controller else None
        )
        planner = Planner(self._lab, self._config["prepared"])
        self._history = _IdleHistory(planner, DiscardingFolder(lab_dir.path))
        self._adjacencies = AdjacencyLogReader(addressing, lab_dir)
        # The controller's log entries are timed by its clock, so use the same one.
        controller_origin_s = (
            self._controller_dir.read_flag("clock") if self._controller_dir else None
        )
        self._clock_origin_s = controller_origin_s or time.monotonic()

    def serve(self) -> None:
        """Sample and serve until the lab is removed."""
        lab_dir = self._lab_dir
        runtime_class = RUNTIMES[lab_dir.runtime]
        with (
            closing(listen(MetricsServer, *self._config["listener"])) as server,
            closing(Sampler(self._lab, self._addressing, runtime_class(lab_dir))) as sampler,
        ):
            page = LivePage(self._history, lab_dir.runtime, open_ended=True)
            server.attach_run(self._history, lab_dir.runtime, page.pages)
            sampler.sample(self._now_s())
            self._record_next_interval(sampler)
            announce_ready(lab_dir, server.origin)
            while lab_dir.path.exists():
                self._record_next_interval(sampler)
                server.print_new_error()

    def _record_next_interval(self, sampler: Sampler) -> None:
        time.sleep(INTERVAL_S)
        history = self._history
        sample = sampler.sample(self._now_s())
        for node_dir in filter(None, (self._controller_dir, self._tester_dir)):
            for kind, contents in node_dir.new_reports():
                if kind == "note":
                    history.add_log_entry(LogEntry(**contents))
                elif kind == "spiking":
                    history.add_flow_stats(self._spike_stats(contents))
        for entry in self._adjacencies.read_changes(time.time() - self._now_s()):
            history.add_log_entry(entry)
        history.control.neighbours = self._adjacencies.neighbour_counts
        history.add_sample(sample.with_awake(history.powering_on))

    def _spike_stats(self, interval: dict[str, Any]) -> FlowStats:
        """Convert the counts of one interval of a spike, whose flows may not be the lab's own.

        Those of each traffic class count for the lab's first flow of that class.
        """
        history = self._history
        start_s = interval["monotonic_s"] - self._clock_origin_s
        stats = FlowStats.empty(start_s, len(history.offered_load.flows))
        for kind, (sent, received) in interval["counts"].items():
            mask = history.class_masks.get(kind)
            flow = 0 if mask is None else mask.argmax()
            stats.sent[flow] += sent
            stats.received[flow] += received
        return stats

    def _now_s(self) -> float:
        return time.monotonic() - self._clock_origin_s
