"""Samples a lab that is up and serves its metrics and live page, in a process of its own."""

import json
import sys
import time
import traceback
from contextlib import closing
from pathlib import Path

from orchestrator.control.event_log import LogEntry
from orchestrator.control.planner import Planner
from orchestrator.deploy.addressing import TESTER, Addressing
from orchestrator.deploy.host_processes import HostProcesses
from orchestrator.deploy.lab_dir import LabDir
from orchestrator.deploy.runtimes import RUNTIMES
from orchestrator.errors import WattlabError
from orchestrator.experiment.sampler import AdjacencyLogReader, Sampler
from orchestrator.experiment.signals import Interruption
from orchestrator.labfile import load_lab
from orchestrator.monitor.http_server import MetricsServer, listen
from orchestrator.report.live_page import LivePage
from orchestrator.results.flow_stats import INTERVAL_S, FlowStats
from orchestrator.results.folder import ResultFolder
from orchestrator.results.history import RunHistory

_PROCESS_NAME = "sampler"
_CONFIG_FILE = "orders.json"
_ORIGIN_FILE = "origin"
"""The exporter writes its URL here once it is ready."""
_POLL_INTERVAL_S = 0.05


def start_exporter(
    lab_dir: LabDir,
    host_processes: HostProcesses,
    planner: Planner,
    address_and_port: tuple[str, int | None],
    interruption: Interruption,
) -> str:
    """Start the exporter's process, wait for its first sample, and return its URL's origin."""
    host_processes.folder.mkdir(exist_ok=True)
    config = {"listener": address_and_port, "prepared": planner.export_precomputed()}
    (host_processes.folder / _CONFIG_FILE).write_text(json.dumps(config))
    # The process runs as root, so -P keeps it from importing from the user's current directory.
    root = str(Path(__file__).parents[2])
    code = f"import sys; sys.path[:0] = [{root!r}]; from {__name__} import main; main(sys.argv[1])"
    host_processes.start(_PROCESS_NAME, [sys.executable, "-P", "-c", code, lab_dir.name])
    origin_file = host_processes.folder / _ORIGIN_FILE
    while not origin_file.exists():
        interruption.check()
        host_processes.check_running(_PROCESS_NAME)
        time.sleep(_POLL_INTERVAL_S)
    return origin_file.read_text()


def main(lab_name: str) -> None:
    """Run the exporter. This is the entry point of its process."""
    try:
        _MetricsExporter(LabDir.find(lab_name)).serve()
    except WattlabError as error:
        sys.exit(str(error))


class _DiscardingFolder(ResultFolder):
    """A result folder that stores nothing, since a lab may stay up for weeks."""

    def write(self, name: str, content: str | bytes) -> None: ...

    def append(self, name: str, content: bytes) -> None: ...


class _IdleHistory(RunHistory):
    """The history of a lab in which the tester sends nothing but injected spikes."""

    sends_traffic = False


class _MetricsExporter:
    def __init__(self, lab_dir: LabDir) -> None:
        self._lab_dir = lab_dir
        self._tester_dir = lab_dir.node_dir(TESTER)
        self._config = json.loads((lab_dir.host_processes_dir / _CONFIG_FILE).read_text())
        self._lab = load_lab(self._tester_dir.lab_file)
        self._addressing = addressing = Addressing(self._lab.network)
        self._controller_dir = (
            lab_dir.node_dir(addressing.controller_id) if self._lab.has_controller else None
        )
        planner = Planner(self._lab, self._config["prepared"])
        self._history = _IdleHistory(planner, _DiscardingFolder(lab_dir.path))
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
            temporary = lab_dir.host_processes_dir / "origin.draft"
            temporary.write_text(server.origin)
            temporary.replace(lab_dir.host_processes_dir / _ORIGIN_FILE)
            while lab_dir.path.exists():
                self._record_next_interval(sampler)
                if failure := server.first_error:
                    # This process's log is the only place to report it.
                    traceback.print_exception(failure)
                    server.first_error = None

    def _record_next_interval(self, sampler: Sampler) -> None:
        time.sleep(INTERVAL_S)
        history = self._history
        sample = sampler.sample(self._now_s())
        for node_dir in filter(None, (self._controller_dir, self._tester_dir)):
            for kind, contents in node_dir.new_reports():
                if kind == "note":
                    history.add_log_entry(LogEntry(**contents))
                elif kind == "spiked":
                    # The tester reports only a spike's totals, once it is over. Count them as
                    # those of the first flow.
                    stats = FlowStats.empty(sample.start_s, len(history.offered_load.flows))
                    stats.sent[0] = contents["sent"]
                    stats.received[0] = contents["received"]
                    history.add_flow_stats(stats)
        for entry in self._adjacencies.read_changes(time.time() - self._now_s()):
            history.add_log_entry(entry)
        history.control.neighbours = self._adjacencies.neighbour_counts
        history.add_sample(sample.with_awake(history.powering_on))

    def _now_s(self) -> float:
        return time.monotonic() - self._clock_origin_s
