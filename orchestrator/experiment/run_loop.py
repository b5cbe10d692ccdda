"""Drives a live run: starts the clock, and records samples and reports until the tester is done."""

import itertools
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import asdict
from typing import Any

from orchestrator.control.event_log import LogEntry
from orchestrator.control.path_changes import PathChange
from orchestrator.deploy.addressing import TESTER
from orchestrator.errors import HostError, InputError
from orchestrator.experiment.deployment import DeployedLab, Report
from orchestrator.experiment.faults import EventScheduler, FaultInjector
from orchestrator.experiment.health_checks import HealthChecker, LinkStateChecker
from orchestrator.experiment.manual_events import events_after_request, injection_mailbox
from orchestrator.experiment.observer import Observer
from orchestrator.experiment.sampler import AdjacencyLogReader, Sampler
from orchestrator.experiment.signals import Interruption
from orchestrator.linux.scheduling import RealTimePriority
from orchestrator.model.events import Spike
from orchestrator.model.network import Link
from orchestrator.results.flow_stats import INTERVAL_S, FlowStats
from orchestrator.results.propagation_delay import PathLog
from orchestrator.results.recorder import Recorder
from orchestrator.results.sample import Sample
from orchestrator.results.validity import LiveEvidence

_COUNTDOWN_S = 0.2
"""The time from announcing the run's clock to the nodes until it reads 0."""
INJECTION_LEAD_S = 0.2
"""An injected event is scheduled this far ahead, so that the tester hears of a spike in time."""
_MIN_SAMPLE_GAP_S = INTERVAL_S / 4
# A sample that is due at the time of an event is taken early, by an amount within these limits.
_MIN_SAMPLE_LEAD_S = 0.01
_MAX_SAMPLE_LEAD_S = INTERVAL_S / 4
_SLOW_SAMPLE_S = 0.15
"""A sample that is complete this long after it was due shows that the machine is busy."""
_PRIORITY_HOLD_S = 2.0
"""Real-time priority is kept for this long after the machine was last seen busy."""
_TESTER_TIMEOUT_S = 45
_TESTER_POLL_INTERVAL_S = 0.02


class RunLoop:
    """The measurement phase of a live run. It fills in `evidence` as the run goes on."""

    def __init__(
        self,
        deployment: DeployedLab,
        recorder: Recorder,
        observer: Observer,
        evidence: LiveEvidence,
    ) -> None:
        self._deployment = deployment
        self._recorder = recorder
        self._observer = observer
        self._evidence = evidence
        self._duration_s = deployment.lab.end_s
        self._adjacencies = AdjacencyLogReader(deployment.addressing, deployment.lab_dir)
        self._paths = PathLog(
            recorder.offered_load, deployment.asleep_at_start, is_emulated=deployment.has_netem
        )
        self._link_checker = LinkStateChecker(recorder, evidence)
        self._mailbox = injection_mailbox(deployment.lab_dir)
        self._clock_origin_s = -1.0
        """The monotonic time at which the run's clock reads 0."""
        self._tester_is_done = False

    def run(self, interruption: Interruption) -> None:
        """Start the traffic and the events, and record until the last packet is counted."""
        deployment = self._deployment
        lab = deployment.lab
        with ExitStack() as stack:
            self._priority = stack.enter_context(closing(RealTimePriority()))
            self._health = stack.enter_context(closing(HealthChecker(deployment)))
            self._health.check()
            sampler = Sampler(lab, deployment.addressing, deployment.runtime)
            stack.callback(sampler.close)
            self._clock_origin_s = time.monotonic() + _COUNTDOWN_S
            for node_dir in filter(None, (deployment.controller_dir, deployment.tester_dir)):
                node_dir.set_flag("clock", self._clock_origin_s)
            injector = FaultInjector(lab, deployment.runtime)
            self._scheduler = EventScheduler(lab, injector, self._now_s)
            stack.callback(self._scheduler.close)
            self._record(deployment.startup_reports, [])
            self._sleep_until(0)
            sampler.sample(0.0)  # Discard what was counted during the start-up.
            try:
                self._measure(sampler, interruption)
            except BaseException as error:
                self._end_early(is_interrupted=isinstance(error, KeyboardInterrupt))
                raise
            try:
                self._evidence.daemons = self._health.wait_for_replies()
            finally:
                self._wait_for_tester()
                self._count_unsent_packets()
            if not self._tester_is_done:
                # If a daemon is to blame, this raises an error that names it.
                self._health.wait_for_replies()
                raise HostError("The tester did not finish. Its log is in the result folder.")
            # The last packets may have been dropped after the last sample.
            self._recorder.drops += sampler.sample(self._now_s()).drops

    def _measure(self, sampler: Sampler, interruption: Interruption) -> None:
        """Take, check and record each sample of the run at its time."""
        sampled_s = 0.0
        read_duration_s = 0.0
        busy_until_s = 0.0
        for due_s in _sample_times(self._duration_s):
            self._apply_injections()
            is_last = due_s == self._duration_s
            if due_s - sampled_s < _MIN_SAMPLE_GAP_S and not is_last:
                # The previous sample was so late that the run is invalid, or nearly so.
                continue
            self._wait_for_sample_time(due_s, read_duration_s)
            edge_s, failed = self._scheduler.failed_links()
            now_s = self._now_s()
            # However late this sample is, its time stamp leaves the last sample some length.
            sampled_s = due_s if is_last else min(now_s, (due_s + self._duration_s) / 2)
            sample = sampler.sample(sampled_s)
            read_duration_s = self._now_s() - now_s
            late_s = now_s - due_s
            self._evidence.sample_delay_s = max(self._evidence.sample_delay_s, late_s)

            # Take real-time priority only on a busy machine: on an idle one, it delays packets.
            if sample.cpu_is_saturated or late_s + read_duration_s > _SLOW_SAMPLE_S:
                busy_until_s = now_s + _PRIORITY_HOLD_S
            self._priority.set_enabled(now_s < busy_until_s)

            latest_edge_s, _ = self._scheduler.failed_links()
            self._check_links(sample, edge_s if latest_edge_s == edge_s else None, failed)
            self._read_reports()
            self._recorder.control.neighbours = self._adjacencies.neighbour_counts
            self._recorder.add_sample(sample.with_awake(self._recorder.powering_on))
            self._observer.on_sample(self._recorder)
            self._check_health()
            if failure := self._recorder.folder.failure:
                raise HostError(failure)
            interruption.check()

    def _check_links(self, sample: Sample, edge_s: float | None, failed: frozenset[Link]) -> None:
        self._link_checker.add_sample(sample, edge_s, failed)

    def _check_health(self) -> None:
        self._health.check()

    def _wait_for_sample_time(self, due_s: float, read_duration_s: float) -> None:
        """Sleep until a sample is to be read, and until all earlier events are applied.

        An event that is due at the same time belongs to the next interval, so the sample is then
        read early enough to be complete before it.
        """
        read_at_s = due_s
        if self._scheduler.has_edge_at(due_s):
            read_at_s -= min(2 * read_duration_s + _MIN_SAMPLE_LEAD_S, _MAX_SAMPLE_LEAD_S)
        self._sleep_until(read_at_s)
        self._scheduler.wait_until_applied(read_at_s)

    def _apply_injections(self) -> None:
        """Add the requests of `wattlab inject` to the schedule, unless they come too late."""
        for request in self._mailbox.new_messages():
            lab = self._recorder.lab
            at_s = round(self._now_s() + INJECTION_LEAD_S, 3)
            if at_s >= self._duration_s:
                continue
            try:
                events = events_after_request(lab, request, at_s)
            except InputError as error:
                self._mailbox.report("refused", {"id": request["id"], "reason": str(error)})
                continue
            if events == lab.events:
                self._mailbox.report("needless", {"id": request["id"]})
                continue
            for event in events[len(lab.events) :]:
                if isinstance(event, Spike):
                    self._deployment.tester_dir.send_message(asdict(event))
            self._recorder.update_events(events)
            self._scheduler.update_events(events)
            self._mailbox.report("accepted", {"id": request["id"]})

    def _read_reports(self) -> None:
        """Record all that the tester, the controller, the routers and the scheduler have logged."""
        deployment = self._deployment
        # Read effects before their causes, so that no cause is read later than its effect.
        reports = []
        for node_dir in filter(None, (deployment.tester_dir, deployment.controller_dir)):
            if node_dir.read_flag("clock") is not None:
                # This is a heartbeat: the tester stops sending if the clock is not rewritten.
                node_dir.set_flag("clock", self._clock_origin_s)
            reports += node_dir.new_reports()
            node_dir.free_read_reports()
        adjacency_entries = list(self._adjacencies.read_changes(time.time() - self._now_s()))
        self._record(reports, self._scheduler.take_log_entries() + adjacency_entries)

    def _record(self, reports: list[Report], entries: list[LogEntry]) -> None:
        """Record the log entries in order of time, and then the other reports."""
        entries = entries + [LogEntry(**contents) for kind, contents in reports if kind == "note"]
        for entry in sorted(entries, key=lambda entry: entry.time_s):
            self._paths.add_log_entry(entry)
            if entry.time_s <= self._duration_s or entry.kind.startswith("event_"):
                self._recorder.add_log_entry(entry)
                self._observer.on_log_entry(entry)
        # Path changes come first, since the propagation delay of flow stats depends on them.
        for kind, contents in sorted(reports, key=lambda report: report[0] != "paths"):
            self._record_report(kind, contents)

    def _record_report(self, kind: str, contents: dict[str, Any]) -> None:
        if kind == "paths":
            changes = [PathChange(*change) for change in contents["changes"]]
            self._paths.add_paths(contents["time_s"], changes)
        elif kind == "status" and self._now_s() <= self._duration_s + INTERVAL_S:
            self._recorder.control.add_status(**contents)
        elif kind == "tally":
            stats = FlowStats.from_json(contents)
            self._paths.add_propagation_to(stats)
            self._recorder.add_flow_stats(stats)
        elif kind == "transfer":
            self._recorder.arrivals.tcp_throughputs[contents["number"]] = contents["share"]
        elif kind == "done":
            self._tester_is_done = True
            self._evidence.played_s = contents["played_s"]
            self._evidence.stalled_s = contents["stalled_s"]

    def _end_early(self, *, is_interrupted: bool) -> None:
        """Stop the events and the traffic, and record what the tester has counted so far."""
        self._scheduler.close()
        self._deployment.tester_dir.clear_flag("clock")
        self._wait_for_tester()
        if not is_interrupted:
            self._count_unsent_packets()

    def _wait_for_tester(self) -> None:
        """Wait until the tester has counted its last packets as received or lost, or has died."""
        deadline_s = self._now_s() + _TESTER_TIMEOUT_S
        self._read_reports()
        while not self._tester_is_done and self._now_s() < deadline_s:
            if not self._health.is_running(TESTER):
                break
            time.sleep(_TESTER_POLL_INTERVAL_S)
            self._read_reports()

    def _count_unsent_packets(self) -> None:
        """Count the packets that were due after the tester had stopped as missed."""
        offered_load = self._recorder.offered_load
        packets = self._recorder.packets
        sent_until_s = self._evidence.played_s if self._tester_is_done else packets.end_s
        if sent_until_s < self._duration_s and not offered_load.lab.shape.is_tcp:
            unsent = offered_load.packets_due(self._duration_s) - offered_load.packets_due(
                sent_until_s
            )
            packets.missed += int(unsent.sum())

    def _now_s(self) -> float:
        return time.monotonic() - self._clock_origin_s

    def _sleep_until(self, time_s: float) -> None:
        time.sleep(max(0.0, time_s - self._now_s()))


def _sample_times(duration_s: float) -> Iterator[float]:
    """Yield the end of each interval of a run.

    A remainder of less than half an interval joins the last one: its own rates would be too noisy.
    """
    for number in itertools.count(1):
        if number + 0.5 > duration_s / INTERVAL_S:
            break
        yield number * INTERVAL_S
    yield duration_s
