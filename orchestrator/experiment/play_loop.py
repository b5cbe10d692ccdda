"""The loop of a lab that plays on: a run's loop with no end, no verdict, and controls."""

import math
import queue
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import replace

from orchestrator.control.event_log import LogEntry
from orchestrator.deploy.addressing import TESTER
from orchestrator.errors import HostError
from orchestrator.experiment.control_requests import outcome_of
from orchestrator.experiment.deployment import DeployedLab
from orchestrator.experiment.observer import Observer
from orchestrator.experiment.run_loop import INJECTION_LEAD_S, RunLoop
from orchestrator.model.network import Link
from orchestrator.model.playback import Controls, LoopedLoad
from orchestrator.results.history import RECENT_WINDOW_S, RunHistory
from orchestrator.results.sample import Sample
from orchestrator.results.validity import LiveEvidence

_REQUEST_TIMEOUT_S = 10.0
_MIN_REQUEST_GAP_S = 0.001
_HOUSEKEEPING_INTERVAL_S = 5.0
_MAX_ENDED_EVENTS = 200
_PROBLEM_REPEAT_S = 60.0


class PlayLoop(RunLoop):
    """Plays a lab until the process is ended. `submit` and `controls` are for other threads."""

    def __init__(self, deployment: DeployedLab, history: RunHistory, observer: Observer) -> None:
        super().__init__(deployment, history, observer, LiveEvidence())
        self._controls = Controls()
        self._requests: queue.SimpleQueue[tuple[object, Future[str]]] = queue.SimpleQueue()
        self._last_request_s = 0.0
        self._tidied_s = 0.0
        self._problem_logged_s = -math.inf
        self._log_dirs = [
            self._adjacencies.node_dirs.get(node_id) or deployment.lab_dir.node_dir(node_id)
            for node_id in deployment.lab_dir.nodes
        ]

    def controls(self) -> dict[str, object]:
        """Return the state of the controls, as the page shows it."""
        controls = self._controls
        return {"load": controls.load, "strategy": controls.is_strategy_on}

    def submit(self, request: object) -> str:
        """Have the loop carry out a request, and return a sentence on it or raise its error."""
        reply: Future[str] = Future()
        self._requests.put((request, reply))
        with suppress(TimeoutError):
            return reply.result(_REQUEST_TIMEOUT_S)
        if reply.cancel():
            raise HostError("The lab is too busy to take the request. Try again.")
        return reply.result()

    def _apply_injections(self) -> None:
        """Do nothing: requests come through `submit`."""

    def _sleep_until(self, time_s: float) -> None:
        """Serve requests until this time, and at least one, however late the loop is."""
        with suppress(queue.Empty):
            while True:
                request, reply = self._requests.get(timeout=max(0.0, time_s - self._now_s()))
                if reply.set_running_or_notify_cancel():
                    self._serve(request, reply)
                if self._now_s() >= time_s:
                    return

    def _serve(self, request: object, reply: Future[str]) -> None:
        now_s = self._now_s()
        # Two requests never share a time, so that one can end the event of the other.
        at_s = max(now_s + INJECTION_LEAD_S, self._last_request_s + _MIN_REQUEST_GAP_S)
        self._last_request_s = at_s
        recorder = self._recorder
        try:
            outcome = outcome_of(
                request, self._deployment.planner, recorder.lab.events, self._controls, at_s
            )
        except Exception as error:
            # Nothing has changed yet, so no request can stop the lab.
            reply.set_exception(error)
            return
        try:
            if outcome.controls != self._controls:
                self._set_controls(outcome.controls)
            if outcome.events != recorder.lab.events:
                recorder.update_events(outcome.events)
                self._scheduler.update_events(outcome.events)
            if outcome.log_entry:
                # The controller acts on a control at once, without the lead of an event.
                recorder.add_log_entry(replace(outcome.log_entry, time_s=now_s))
        except BaseException:
            reply.set_exception(HostError("The lab has stopped playing. `wattlab ls` says why."))
            raise
        reply.set_result(outcome.message)

    def _set_controls(self, controls: Controls) -> None:
        self._controls = controls
        deployment = self._deployment
        for node_dir in filter(None, (deployment.controller_dir, deployment.tester_dir)):
            node_dir.write_controls(controls.to_json())
        assert isinstance(self._recorder.offered_load, LoopedLoad)
        self._recorder.offered_load.set_controls(controls, self._now_s())

    def _check_links(self, sample: Sample, edge_s: float | None, failed: frozenset[Link]) -> None:
        """Do nothing: that evidence is for a verdict."""

    def _check_health(self) -> None:
        """Log a daemon's problem and play on, unless it is the tester's."""
        now_s = self._now_s()
        try:
            self._health.check()
        except HostError as error:
            if not self._health.is_running(TESTER):
                raise
            if now_s > self._problem_logged_s + _PROBLEM_REPEAT_S:
                self._problem_logged_s = now_s
                text = str(error).splitlines()[0].rstrip(":.")
                self._recorder.add_log_entry(LogEntry(now_s, "daemon", text))

    def _read_reports(self) -> None:
        super()._read_reports()
        now_s = self._now_s()
        if now_s > self._tidied_s + _HOUSEKEEPING_INTERVAL_S:
            self._tidied_s = now_s
            self._recorder.forget_past(now_s - RECENT_WINDOW_S, _MAX_ENDED_EVENTS)
            self._scheduler.update_events(self._recorder.lab.events)
            for node_dir in self._log_dirs:
                node_dir.rotate_logs()

    def _end_early(self, *, is_interrupted: bool) -> None:
        """Stop the traffic. Nobody waits for its last packets."""
        self._deployment.tester_dir.clear_flag("clock")
