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

_NAME = "sampler"


def start_exporter(
    home: LabDir,
    attendants: HostProcesses,
    planner: Planner,
    listener: tuple[str, int | None],
    interruption: Interruption,
) -> str:
    """Returns the origin that it serves, once it has taken a sample."""
    attendants.folder.mkdir(exist_ok=True)
    orders = {"listener": listener, "prepared": planner.prepared()}
    (attendants.folder / "orders.json").write_text(json.dumps(orders))
    # As root, nothing may be imported from the folder that the user happens to be in.
    root = str(Path(__file__).parents[2])
    code = f"import sys; sys.path[:0] = [{root!r}]; from {__name__} import main; main(sys.argv[1])"
    attendants.start(_NAME, [sys.executable, "-P", "-c", code, home.name])
    while not (attendants.folder / "origin").exists():
        interruption.check()
        attendants.check(_NAME)
        time.sleep(0.05)
    return (attendants.folder / "origin").read_text()


def main(name: str) -> None:
    try:
        _MetricsExporter(LabDir.find(name)).serve()
    except WattlabError as error:
        sys.exit(str(error))


class _DiscardingFolder(ResultFolder):
    """A lab may stay up for weeks, so nothing of it is written down."""

    def write(self, name: str, content: str | bytes) -> None: ...

    def append(self, name: str, content: bytes) -> None: ...


class _IdleHistory(RunHistory):
    plays_traffic = False


class _MetricsExporter:
    def __init__(self, home: LabDir) -> None:
        self._home, self._tester = home, home.folder(TESTER)
        self._orders = json.loads((home.attendants / "orders.json").read_text())
        self._lab = load_lab(self._tester.lab_file)
        self._addressing = addressing = Addressing(self._lab.network)
        self._controller = home.folder(addressing.controller_id) if addressing.switches else None
        planner = Planner(self._lab, self._orders["prepared"])
        self._chronicle = _IdleHistory(planner, _DiscardingFolder(home.path))
        self._adjacencies = AdjacencyLogReader(addressing, home)
        # The controller's notes go by its clock.
        self._origin_s = (self._controller and self._controller.order("clock")) or time.monotonic()

    def serve(self) -> None:
        home, chronicle = self._home, self._chronicle
        with (
            closing(listen(MetricsServer, *self._orders["listener"])) as endpoint,
            closing(Sampler(self._lab, self._addressing, RUNTIMES[home.runtime](home))) as sampler,
        ):
            page = LivePage(chronicle, home.runtime, standing=True)
            endpoint.show(chronicle, home.runtime, page.pages)
            sampler.sample(self._now_s())
            self._take_sample(sampler)
            (home.attendants / "origin.draft").write_text(endpoint.origin)
            (home.attendants / "origin.draft").replace(home.attendants / "origin")
            while home.path.exists():
                self._take_sample(sampler)
                if failure := endpoint.failure:
                    # The sampler's log is the only place to tell of it.
                    traceback.print_exception(failure)
                    endpoint.failure = None

    def _take_sample(self, sampler: Sampler) -> None:
        time.sleep(INTERVAL_S)
        chronicle, sample = self._chronicle, sampler.sample(self._now_s())
        for folder in filter(None, (self._controller, self._tester)):
            for kind, entry in folder.new_reports():
                if kind == "note":
                    chronicle.add_note(LogEntry(**entry))
                elif kind == "spiked":
                    # The tester gives only the totals of a spike, once it is over.
                    tally = FlowStats.empty(sample.start_s, len(chronicle.offer.flows))
                    tally.sent[0], tally.received[0] = entry["sent"], entry["received"]
                    chronicle.add_tally(tally)
        for note in self._adjacencies.news(time.time() - self._now_s()):
            chronicle.add_note(note)
        chronicle.control.neighbours = self._adjacencies.counts
        chronicle.add_sample(sample)

    def _now_s(self) -> float:
        return time.monotonic() - self._origin_s
