"""Samples a lab that is up and serves its metrics and live page, in a process of its own."""

import json
import sys
import time
import traceback
from contextlib import closing
from pathlib import Path

from orchestrator.blueprint.addressing import TESTER, Addressing
from orchestrator.control.notes import Note
from orchestrator.control.planning import Planner
from orchestrator.experiment.adjacencies import Adjacencies
from orchestrator.experiment.interruption import Interruption
from orchestrator.experiment.sampler import Sampler
from orchestrator.labfile import load_lab
from orchestrator.metrics import Endpoint, listen
from orchestrator.model.errors import WattlabError
from orchestrator.report.live_page import LivePage
from orchestrator.results.chronicle import Chronicle
from orchestrator.results.folder import ResultFolder
from orchestrator.runtimes import RUNTIMES
from orchestrator.runtimes.attendants import Attendants
from orchestrator.runtimes.home import LabHome
from orchestrator.traffic.tally import INTERVAL_S, Tally

_NAME = "sampler"


def post_lookout(
    home: LabHome,
    attendants: Attendants,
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
        _Lookout(LabHome.find(name)).serve()
    except WattlabError as error:
        sys.exit(str(error))


class _Nowhere(ResultFolder):
    """A lab may stay up for weeks, so nothing of it is written down."""

    def write(self, name: str, content: str | bytes) -> None: ...

    def append(self, name: str, content: bytes) -> None: ...


class _IdleChronicle(Chronicle):
    plays_traffic = False


class _Lookout:
    def __init__(self, home: LabHome) -> None:
        self._home, self._tester = home, home.folder(TESTER)
        self._orders = json.loads((home.attendants / "orders.json").read_text())
        self._lab = load_lab(self._tester.lab_file)
        self._addressing = addressing = Addressing(self._lab.network)
        self._controller = home.folder(addressing.controller_id) if addressing.switches else None
        planner = Planner(self._lab, self._orders["prepared"])
        self._chronicle = _IdleChronicle(planner, _Nowhere(home.path))
        self._adjacencies = Adjacencies(addressing, home)
        # The controller's notes go by its clock.
        self._origin_s = (self._controller and self._controller.order("clock")) or time.monotonic()

    def serve(self) -> None:
        home, chronicle = self._home, self._chronicle
        with (
            closing(listen(Endpoint, *self._orders["listener"])) as endpoint,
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
                    chronicle.add_note(Note(**entry))
                elif kind == "spiked":
                    # The tester gives only the totals of a spike, once it is over.
                    tally = Tally.empty(sample.start_s, len(chronicle.offer.flows))
                    tally.sent[0], tally.received[0] = entry["sent"], entry["received"]
                    chronicle.add_tally(tally)
        for note in self._adjacencies.news(time.time() - self._now_s()):
            chronicle.add_note(note)
        chronicle.control.neighbours = self._adjacencies.counts
        chronicle.add_sample(sample)

    def _now_s(self) -> float:
        return time.monotonic() - self._origin_s
