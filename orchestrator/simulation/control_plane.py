"""The part that the fluid and packet simulators share: events, control loop and routers."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from orchestrator.control.event_log import LogEntry, event_log_entry
from orchestrator.control.loop import ControlLoop, initial_state
from orchestrator.control.planner import Planner
from orchestrator.control.telemetry import LagCounters, TableMiss, TrafficCounters
from orchestrator.model.events import LinkFailure
from orchestrator.model.network import Link
from orchestrator.model.offered_load import Floats, OfferedLoad, traffic_class_indices
from orchestrator.model.state import FlowId
from orchestrator.results.flow_stats import INTERVAL_S, Counts, FlowStats
from orchestrator.simulation.lags import SimulatedLags
from orchestrator.simulation.routers import SimulatedRouters

FINE_STEP_S = 0.02
"""The time step while the network is changing."""
EPSILON_S = 1e-6
"""An offset that gives a time just before or just after another."""
_MAX_INTERVALS = 1000
_MAX_ARC_ROWS = 100_000
"""The limit on the number of intervals times the number of arcs."""
_MIN_INTERVAL_LIMIT = 50
"""The number of intervals that even the largest network may have."""
_MAX_WARM_UP_S = 30.0
_WARM_UP_STEP_S = 5 * FINE_STEP_S


class SimulatedControlPlane:
    """Steps a lab's events, its control loop and its routers together.

    `control_loop` is None if the lab has no controller, and while the controller has failed.
    """

    def __init__(self, planner: Planner, offered_load: OfferedLoad) -> None:
        self._planner = planner
        self._lab = planner.lab
        self.desired = initial_state(planner)
        self.lags = SimulatedLags(self._lab)
        self.routers = SimulatedRouters(planner, self.desired)
        self.control_loop: ControlLoop | None = None
        if self._lab.has_controller:
            self.control_loop = ControlLoop(planner, self.desired.admin_down)
        self.class_indices = traffic_class_indices(offered_load.flows)
        self._pending_events = self._lab.iter_event_edges()
        self._next_event = next(self._pending_events, None)
        self.last_event_s = -math.inf
        """The latest time at which an event started or ended."""
        self._loss_remainder = np.zeros(len(offered_load.flows))

    @property
    def next_event_s(self) -> float:
        """The next time at which an event starts or ends, or infinity if there is none."""
        return self._next_event[0] if self._next_event else math.inf

    @property
    def version(self) -> int:
        """Increases whenever the paths of packets may have changed."""
        return self.routers.version + self.lags.version

    def intervals(self) -> Iterator[tuple[float, float]]:
        """Yield the start and end of each measurement interval.

        An interval lasts half a second, or a multiple of that if the series would be too long.
        """
        duration_s = self._lab.duration_s
        max_intervals = min(_MAX_INTERVALS, _MAX_ARC_ROWS // len(self._lab.network.arcs))
        max_intervals = max(_MIN_INTERVAL_LIMIT, max_intervals)
        length_s = INTERVAL_S * math.ceil(duration_s / INTERVAL_S / max_intervals)
        for index in range(math.ceil(duration_s / length_s)):
            yield index * length_s, min((index + 1) * length_s, duration_s)

    def warm_up(self) -> Iterator[LogEntry]:
        """Step until the network is steady before time 0, as a live run does."""
        for now_s in np.arange(-_MAX_WARM_UP_S, 0, _WARM_UP_STEP_S).tolist():
            yield from self.step(now_s)
            if self.is_steady(now_s):
                return

    def is_steady(self, now_s: float) -> bool:
        """Return whether OSPF has converged and the control loop has nothing left to change."""
        if not (self.routers.is_converged and self.lags.is_steady):
            return False
        return not self.control_loop or self.control_loop.is_steady(now_s)

    def failed_nodes(self, now_s: float) -> frozenset[str]:
        """Return the switches and managed routers that the controller cannot reach."""
        failures = (
            e for e in self._lab.events if isinstance(e, LinkFailure) and e.is_active(now_s)
        )
        return self._lab.observed_nodes.intersection(event.node for event in failures)

    def step(
        self,
        now_s: float,
        *,
        idle: frozenset[Link] = frozenset(),
        counters: TrafficCounters | None = None,
        lag_counters: LagCounters | None = None,
        table_misses: tuple[TableMiss, ...] = (),
        ended_flows: tuple[FlowId, ...] = (),
    ) -> Iterator[LogEntry]:
        """Advance the control plane to `now_s`, and yield its log entries.

        The keyword arguments are the fields of `Telemetry` that depend on the traffic.
        """
        while self._next_event and self.next_event_s <= now_s:
            yield event_log_entry(*self._next_event)
            self.last_event_s = self.next_event_s
            self._next_event = next(self._pending_events, None)
        if self._lab.lacks_controller_at(now_s):
            self.control_loop = None
        elif self._lab.has_controller and not self.control_loop:
            self.control_loop = ControlLoop(self._planner, self.desired.admin_down, takes_over=True)
        if self.control_loop:
            telemetry = replace(
                self.routers.telemetry(),
                idle=idle,
                failed_members=self.lags.failed_managed_members,
                counters=counters,
                lag_counters=lag_counters,
                table_misses=table_misses,
                ended_flows=ended_flows,
            )
            desired = self.control_loop.step(now_s, telemetry)
            # A failed node does not receive the command to wake a link.
            failed_nodes = self.failed_nodes(now_s)
            waking = self.desired.admin_down - desired.admin_down
            stuck_down = {link for link in waking if failed_nodes & {link.a, link.b}}
            self.desired = (
                replace(desired, admin_down=desired.admin_down | stuck_down)
                if stuck_down
                else desired
            )
            yield from self.control_loop.take_log_entries()
        self.lags.advance(now_s, self.desired)
        yield from self.routers.advance(now_s, self.desired, self.lags)

    def flow_stats(
        self, span_s: tuple[float, float], sent: Counts, lost: Floats, last_loss_s: Floats
    ) -> FlowStats:
        """Return an interval's flow stats with the packet counts filled in, but not the delays.

        Fractions of a lost packet carry over to later intervals until they add up to a whole one.
        """
        start_s, end_s = span_s
        stats = FlowStats.empty(start_s, len(sent), end_s=end_s)
        self._loss_remainder += lost
        whole_lost = np.minimum(sent, np.rint(self._loss_remainder).clip(0).astype(np.int64))
        whole_lost = np.where(np.isclose(lost, sent), sent, whole_lost)
        self._loss_remainder -= whole_lost
        stats.sent = sent
        stats.received = sent - whole_lost
        stats.last_loss_s = np.where(whole_lost > 0, last_loss_s, 0.0)
        return stats
