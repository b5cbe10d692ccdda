"""Holds measured loads against the plan's, wherever the network is in a steady state."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from orchestrator.model.lab import Family, Lab
from orchestrator.model.plan import Route, arc_loads
from orchestrator.results.sample import Sample

_SETTLING_S = 0.25
_QUEUEING_S = 0.015
_SHORTEST_WINDOW_S = 1.4


@dataclass
class _Window:
    start_s: float
    end_s: float
    surplus_bits: NDArray[np.float64]

    @property
    def length_s(self) -> float:
        return self.end_s - self.start_s


class LoadErrorTracker:
    """Steady means: the plan is in force, the traffic level holds, no queue stands and no event
    is felt."""

    def __init__(self, lab: Lab, routes: tuple[Route, ...]) -> None:
        self.lab = lab
        self._capacities = np.array([arc.capacity_bps for arc in lab.network.arcs])
        self._routes = tuple(route for route in routes if route.kind == "data")
        self.is_foretold = lab.family in (Family.HYBRID, Family.IN_BAND) and not lab.shape.is_tcp
        """Whether a plan says what each arc will carry."""
        self._was_queueing = False
        self._in_force_since_s: float | None = 0.0
        self._predicted: dict[int, list[float]] = {}
        self._window: _Window | None = None
        self._earlier_errors: list[tuple[float, float]] = []

    def plan_changed(self, routes: tuple[Route, ...]) -> None:
        self._routes, self._in_force_since_s, self._predicted = routes, None, {}

    def plan_in_force(self, time_s: float) -> None:
        self._in_force_since_s = time_s

    def predicted_bps(self, time_s: float) -> list[float]:
        """The latest plan's paths under the traffic that is declared for this time."""
        step = self.lab.schedule.index_at(time_s)
        if step not in self._predicted:
            rates = {demand.pair: demand.rate_bps for demand in self.lab.schedule.at(time_s)}
            routes = (Route(*r.pair, rates.get(r.pair, 0.0), r.arcs) for r in self._routes)
            self._predicted = {step: arc_loads(self.lab.network, routes)}
        return self._predicted[step]

    def add(self, sample: Sample) -> bool:
        """Returns whether the sample is steady."""
        was_queueing, self._was_queueing = self._was_queueing, self._is_queueing(sample)
        if was_queueing or self._was_queueing or not self._is_steady(sample):
            self._earlier_errors, self._window = self._errors(), None
            return False
        if self._window is None:
            self._window = _Window(sample.start_s, sample.end_s, np.zeros(len(self._capacities)))
        surplus_bps = np.subtract(sample.loads_bps, self.predicted_bps(sample.start_s))
        self._window.surplus_bits += surplus_bps * sample.length_s
        self._window.end_s = sample.end_s
        return True

    @property
    def error_max(self) -> float | None:
        """The worst arc's mean error over the worst steady window, as a share of its capacity."""
        return max((error for _, error in self._errors()), default=None)

    @property
    def compared_s(self) -> float:
        return sum(length_s for length_s, _ in self._errors())

    def _errors(self) -> list[tuple[float, float]]:
        window = self._window
        if window is None or window.length_s < _SHORTEST_WINDOW_S:
            return self._earlier_errors
        errors = np.abs(window.surplus_bits) / window.length_s / self._capacities
        return [*self._earlier_errors, (window.length_s, float(errors.max()))]

    def _is_queueing(self, sample: Sample) -> bool:
        """Packets that wait as a sample ends would count as too few in it, and too many next."""
        waiting_s = np.divide(
            sample.backlogs or 0, self._capacities * self.lab.emulation.packets_per_s(1)
        )
        return bool(((waiting_s > _QUEUEING_S) & np.greater(sample.backlogs or 0, 4)).any())

    def _is_steady(self, sample: Sample) -> bool:
        lab, since_s = self.lab, sample.start_s - _SETTLING_S
        felt_s = lab.timers.adjacency_s + 1
        return (
            self.is_foretold
            and sample.start_s >= lab.shape.ramp_s
            and self._in_force_since_s is not None
            and self._in_force_since_s <= since_s
            and lab.schedule.index_at(since_s) == lab.schedule.index_at(sample.end_s - 0.01)
            and not any(e.at_s < sample.end_s and since_s < e.until_s + felt_s for e in lab.events)
        )
