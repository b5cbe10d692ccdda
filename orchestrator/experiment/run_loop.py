"""The run itself: starts the clock, and records what comes in until the tester is done."""

import math
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import asdict
from typing import Any

from orchestrator.control.event_log import LogEntry
from orchestrator.control.state import PathChange
from orchestrator.deploy.addressing import TESTER
from orchestrator.errors import HostError
from orchestrator.experiment.deployment import Deployment, Report
from orchestrator.experiment.faults import FaultInjector, FaultPlayer
from orchestrator.experiment.health_checks import HealthChecker, LinkStateChecker
from orchestrator.experiment.manual_events import amended, mailbox
from orchestrator.experiment.observer import Observer
from orchestrator.experiment.sampler import AdjacencyLogReader, Sampler
from orchestrator.experiment.signals import Interruption
from orchestrator.linux.scheduling import RealTimePriority
from orchestrator.model.events import Spike
from orchestrator.results.flow_stats import INTERVAL_S, FlowStats
from orchestrator.results.propagation import PathLog
from orchestrator.results.recorder import Recorder
from orchestrator.results.validity import LiveEvidence

_COUNTDOWN_S = 0.2
_SAMPLE_LEAD_S = 0.01
_SLOW_SAMPLE_S = 0.15
_BUSY_FOR_S = 2.0
_TESTER_TIMEOUT_S = 45
_INJECTION_LEAD_S = 0.2
"""So that the tester has heard of a spike before it begins."""


class RunLoop:
    def __init__(
        self, deployment: Deployment, recorder: Recorder, observer: Observer, evidence: LiveEvidence
    ) -> None:
        """`evidence` is filled in as the run goes."""
        self._deployment, self._recorder, self._observer = deployment, recorder, observer
        self._evidence, self._duration_s = evidence, deployment.lab.duration_s
        self._adjacencies = AdjacencyLogReader(deployment.addressing, deployment.home)
        self._paths = PathLog(
            recorder.offer, deployment.asleep_at_start, is_emulated=deployment.has_netem
        )
        self._audit = LinkStateChecker(recorder, evidence)
        self._mailbox = mailbox(deployment.home)
        self._origin_s = -1.0
        self._tester_is_done = False

    def play(self, interruption: Interruption) -> None:
        deployment, lab = self._deployment, self._deployment.lab
        with ExitStack() as stack:
            self._priority = stack.enter_context(closing(RealTimePriority()))
            self._health = stack.enter_context(closing(HealthChecker(deployment)))
            self._health.check()
            sampler = Sampler(lab, deployment.addressing, deployment.runtime)
            stack.callback(sampler.close)
            self._origin_s = time.monotonic() + _COUNTDOWN_S
            for folder in filter(None, (deployment.controller, deployment.tester)):
                folder.give("clock", self._origin_s)
            self._player = FaultPlayer(
                lab, FaultInjector(lab.network, deployment.runtime), self._now_s
            )
            stack.callback(self._player.close)
            self._record(deployment.early_reports, [])
            self._sleep_until(0)
            sampler.sample(0.0)
            try:
                self._measure(sampler, interruption)
            except BaseException as error:
                self._end_early(is_interrupted=isinstance(error, KeyboardInterrupt))
                raise
            try:
                self._evidence.daemons = self._health.confirm()
            finally:
                self._await_tester()
                self._count_unsent()
            if not self._tester_is_done:
                self._health.confirm()
                raise HostError("The tester did not finish. Its log is in the result folder.")
            self._recorder.drops += sampler.sample(self._now_s()).drops

    def _measure(self, sampler: Sampler, interruption: Interruption) -> None:
        sampled_s = reading_s = busy_until_s = 0.0
        for due_s in _sample_times(self._duration_s):
            self._take_injections()
            is_last = due_s == self._duration_s
            if due_s - sampled_s < INTERVAL_S / 4 and not is_last:
                # The sample before was so late that the run is invalid, or nearly so.
                continue
            # An event belongs to the interval that it begins, so this sample is taken before it.
            lead_s = min(2 * reading_s + _SAMPLE_LEAD_S, INTERVAL_S / 4)
            read_at_s = due_s - lead_s if self._player.has_edge_at(due_s) else due_s
            self._sleep_until(read_at_s)
            self._player.wait_for(read_at_s)
            edge_s, failed = self._player.failed_links()
            now_s = self._now_s()
            # The last sample is left some length, however late this one is.
            sampled_s = due_s if is_last else min(now_s, (due_s + self._duration_s) / 2)
            sample = sampler.sample(sampled_s)
            reading_s = self._now_s() - now_s
            self._evidence.sample_delay_s = max(self._evidence.sample_delay_s, now_s - due_s)
            # Only on a busy machine: on a calm one, going first would add to packets' delays.
            if sample.machine_is_full or now_s - due_s + reading_s > _SLOW_SAMPLE_S:
                busy_until_s = now_s + _BUSY_FOR_S
            self._priority.set(now_s < busy_until_s)
            is_unchanged = self._player.failed_links()[0] == edge_s
            self._audit.add(sample, edge_s if is_unchanged else None, failed)
            self._take_reports()
            self._recorder.control.neighbours = self._adjacencies.counts
            self._recorder.add_sample(sample)
            self._observer.sampled(self._recorder)
            self._health.check()
            if failure := self._recorder.folder.failure:
                raise HostError(failure)
            interruption.check()

    def _take_injections(self) -> None:
        for letter in self._mailbox.new_mail():
            lab, at_s = self._recorder.lab, round(self._now_s() + _INJECTION_LEAD_S, 3)
            if at_s < self._duration_s:
                events = amended(lab, letter, at_s)
                for event in events[len(lab.events) :]:
                    if isinstance(event, Spike):
                        self._deployment.tester.mail(asdict(event))
                self._recorder.amend(events)
                self._player.amend(events)

    def _take_reports(self) -> None:
        controller, tester = self._deployment.controller, self._deployment.tester
        if tester.order("clock") is not None:
            tester.give("clock", self._origin_s)
        # In this order, whatever caused a report is read no later than the report.
        reports = tester.new_reports() + (controller.new_reports() if controller else [])
        notes = list(self._adjacencies.news(time.time() - self._now_s()))
        self._record(reports, self._player.take_notes() + notes)
        tester.free_read_reports()

    def _record(self, reports: list[Report], notes: list[LogEntry]) -> None:
        notes = notes + [LogEntry(**entry) for kind, entry in reports if kind == "note"]
        for note in sorted(notes, key=lambda note: note.time_s):
            self._paths.add_note(note)
            if note.time_s <= self._duration_s or note.kind.startswith("event_"):
                self._recorder.add_note(note)
                self._observer.noted(note)
        for kind, entry in sorted(reports, key=lambda report: report[0] != "paths"):
            self._record_report(kind, entry)

    def _record_report(self, kind: str, entry: dict[str, Any]) -> None:
        if kind == "paths":
            self._paths.add_paths(entry["time_s"], [PathChange(*c) for c in entry["changes"]])
        elif kind == "status" and self._now_s() <= self._duration_s + INTERVAL_S:
            self._recorder.control.add_status(**entry)
        elif kind == "tally":
            tally = FlowStats.from_json(entry)
            self._paths.apply(tally)
            self._recorder.add_tally(tally)
        elif kind == "transfer":
            self._recorder.arrivals.transfers[entry["number"]] = entry["share"]
        elif kind == "done":
            self._tester_is_done = True
            self._evidence.played_s, self._evidence.stalled_s = (
                entry["played_s"],
                entry["stalled_s"],
            )

    def _end_early(self, *, is_interrupted: bool) -> None:
        """Keep what the tester has counted so far."""
        self._player.close()
        self._deployment.tester.revoke("clock")
        self._await_tester()
        if not is_interrupted:
            self._count_unsent()

    def _await_tester(self) -> None:
        """The last packets are still on their way, or being given up for lost."""
        deadline_s = self._now_s() + _TESTER_TIMEOUT_S
        self._take_reports()
        while not self._tester_is_done and self._now_s() < deadline_s:
            if not self._health.is_running(TESTER):
                break
            time.sleep(0.02)
            self._take_reports()

    def _count_unsent(self) -> None:
        offer, packets = self._recorder.offer, self._recorder.packets
        played_s = self._evidence.played_s if self._tester_is_done else packets.end_s
        if played_s < self._duration_s and not offer.lab.shape.is_tcp:
            packets.missed += int((offer.due(self._duration_s) - offer.due(played_s)).sum())

    def _now_s(self) -> float:
        return time.monotonic() - self._origin_s

    def _sleep_until(self, time_s: float) -> None:
        time.sleep(max(0.0, time_s - self._now_s()))


def _sample_times(duration_s: float) -> Iterator[float]:
    """A rest of less than half an interval joins the last sample: its rates would be noise."""
    yield from (n * INTERVAL_S for n in range(1, math.floor(duration_s / INTERVAL_S + 0.5)))
    yield duration_s
