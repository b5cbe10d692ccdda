"""Compares the measured arc loads with the planned ones while the network is in steady state."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from orchestrator.model.lab import Lab
from orchestrator.model.plan import Route, arc_loads, demand_shares
from orchestrator.results.sample import Sample

_SETTLING_S = 0.25
"""The plan and the traffic level must have been unchanged for this long before a sample."""
_EVENT_MARGIN_S = 1
"""An event disturbs the loads for this long after its end, on top of forming an adjacency."""
_STEP_TOLERANCE_S = 0.01
"""A sample may reach this far into the next step of the traffic schedule."""
# An arc has a standing queue if its backlog exceeds both of these.
_QUEUE_THRESHOLD_S = 0.015
_QUEUE_THRESHOLD_PACKETS = 4
_MIN_WINDOW_S = 1.4
"""Three samples, less some jitter. A shorter steady window is ignored."""


@dataclass
class _SteadyWindow:
    """Consecutive samples in steady state."""

    start_s: float
    end_s: float
    surplus_bits: NDArray[np.float64]
    """By arc, the bits carried minus the bits planned."""

    @property
    def length_s(self) -> float:
        return self.end_s - self.start_s


class _WindowError(NamedTuple):
    length_s: float
    error: float
    """The worst arc's mean error, as a share of its capacity."""


class LoadErrorTracker:
    """Tracks how far the measured loads are from the plan's in steady state.

    In steady state the plan is in force, the traffic level is constant, no link has a standing
    queue, and no event is in progress or has just ended.
    """

    def __init__(self, lab: Lab, routes: tuple[Route, ...]) -> None:
        self.lab = lab
        self._capacities_bps = np.array([arc.capacity_bps for arc in lab.network.arcs])
        self._routes = tuple(route for route in routes if route.kind == "data")
        self.has_prediction = not (
            lab.routes_each_flow or lab.shape.is_tcp or lab.bundles.assigns_flows
        )
        """Whether a plan predicts the load of each arc."""
        self._was_queueing = False
        self._in_force_since_s: float | None = 0.0
        self._exceptions_until_s: dict[str, float] = {}
        self._predicted_by_step: dict[Hashable, list[float]] = {}
        """A cache, which holds only the latest step of the schedule."""
        self._window: _SteadyWindow | None = None
        self._earlier_errors: list[_WindowError] = []

    def set_routes(self, routes: tuple[Route, ...]) -> None:
        """Take the routes of a new plan, which is not yet in force."""
        self._routes = routes
        self._in_force_since_s = None
        self._predicted_by_step = {}

    def mark_plan_in_force(self, time_s: float) -> None:
        self._in_force_since_s = time_s

    def mark_exception(self, kind: str, time_s: float, *, applies: bool) -> None:
        """Record that the links that are up differ from the plan's for a reason, or did so."""
        self._exceptions_until_s[kind] = math.inf if applies else time_s

    def predicted_bps(self, time_s: float) -> list[float]:
        """Return each arc's load if the traffic declared for this time follows the latest plan."""
        step = self.lab.schedule.key_at(time_s)
        if step not in self._predicted_by_step:
            rates = {demand.pair: demand.rate_bps for demand in self.lab.schedule.at(time_s)}
            routes = (
                replace(route, rate_bps=share * rates.get(route.pair, 0.0))
                for route, share in demand_shares(self._routes)
            )
            self._predicted_by_step = {step: arc_loads(self.lab.network, routes)}
        return self._predicted_by_step[step]

    def add_sample(self, sample: Sample) -> bool:
        """Compare a sample with the plan if it is in steady state, and return whether it is."""
        was_queueing = self._was_queueing
        is_queueing = self._has_standing_queue(sample)
        self._was_queueing = is_queueing
        # Packets that are queued as a sample ends are missing from it, and inflate the next one.
        if was_queueing or is_queueing or not self._is_steady(sample):
            self._earlier_errors = self._window_errors()
            self._window = None
            return False
        if self._window is None:
            no_surplus = np.zeros(len(self._capacities_bps))
            self._window = _SteadyWindow(sample.start_s, sample.end_s, no_surplus)
        surplus_bps = np.subtract(sample.loads_bps, self.predicted_bps(sample.start_s))
        self._window.surplus_bits += surplus_bps * sample.length_s
        self._window.end_s = sample.end_s
        return True

    def forget_windows(self) -> None:
        """Forget the errors so far, in a lab that plays on and so has no result."""
        self._earlier_errors = []

    @property
    def error_max(self) -> float | None:
        """The worst arc's mean error over the worst steady window, as a share of its capacity."""
        return max((window.error for window in self._window_errors()), default=None)

    @property
    def compared_s(self) -> float:
        """The total length of the steady windows."""
        return sum(window.length_s for window in self._window_errors())

    def _window_errors(self) -> list[_WindowError]:
        """Return the error of each steady window that is long enough, including the open one."""
        window = self._window
        if window is None or window.length_s < _MIN_WINDOW_S:
            return self._earlier_errors
        errors = np.abs(window.surplus_bits) / window.length_s / self._capacities_bps
        return [*self._earlier_errors, _WindowError(window.length_s, float(errors.max()))]

    def _has_standing_queue(self, sample: Sample) -> bool:
        capacities_pps = self._capacities_bps * self.lab.emulation.packets_per_s(1)
        is_slow = np.divide(sample.backlogs or 0, capacities_pps) > _QUEUE_THRESHOLD_S
        is_long = np.greater(sample.backlogs or 0, _QUEUE_THRESHOLD_PACKETS)
        return bool((is_slow & is_long).any())

    def _is_steady(self, sample: Sample) -> bool:
        """Check every condition of steady state except the queues."""
        lab = self.lab
        if not self.has_prediction or sample.start_s < lab.shape.ramp_s:
            return False
        since_s = sample.start_s - _SETTLING_S
        if self._in_force_since_s is None or self._in_force_since_s > since_s:
            return False
        if max(self._exceptions_until_s.values(), default=-math.inf) > since_s:
            return False
        last_step = lab.schedule.key_at(sample.end_s - _STEP_TOLERANCE_S)
        if lab.schedule.key_at(since_s) != last_step:
            return False
        reconvergence_s = lab.timers.adjacency_s + _EVENT_MARGIN_S
        return not any(
            event.at_s < sample.end_s and since_s < event.until_s + reconvergence_s
            for event in lab.events
        )
