"""Estimates the traffic to plan for, from the declared matrix or from the rules' counters."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Hashable
from statistics import fmean

from orchestrator.control.planner import Planner
from orchestrator.control.telemetry import TrafficCounters
from orchestrator.model.demand import Demand, Matrix, envelope, total_bps

_EXCESS_THRESHOLD = 1.25
"""A measured rate replaces the declared one if it is above this multiple of it, plus the noise."""
_NOISE_PACKETS = 5
_REPLAN_THRESHOLD = 0.1
"""An estimate is updated only if its rates change by more than this share of their total."""
_MIN_PERIOD_SHARE = 0.9
"""A measurement must last at least this share of its epoch or polling period."""

_Rates = dict[tuple[str, str], float]


class TrafficEstimator(ABC):
    """Keeps the traffic matrix that the hybrid control loop plans for."""

    def __init__(self, planner: Planner) -> None:
        self._planner = planner
        self._lab = planner.lab
        self._start_counters: TrafficCounters | None = None
        """The counters at the start of the current measurement."""
        self._updates = 0
        self._packet_bits = 1 / self._lab.emulation.packets_per_s(1)
        """The bits at real scale that one emulated packet represents."""

    @property
    def has_estimate(self) -> bool:
        """Whether anything is known about the rates yet."""
        return True

    @property
    def guessed_pairs(self) -> set[tuple[str, str]]:
        """The pairs whose rates are neither declared nor measured."""
        return set()

    @property
    @abstractmethod
    def needs_flow_counters(self) -> bool:
        """Whether the next poll should read the counters of each rule."""

    @abstractmethod
    def version(self, now_s: float) -> Hashable:
        """Return a value that changes whenever the result of `demands` does."""

    @abstractmethod
    def demands(self, now_s: float) -> Matrix:
        """Return the traffic to plan for."""

    @abstractmethod
    def bounds(self, start_s: float, end_s: float) -> tuple[Matrix, Matrix]:
        """Return the lower and the upper bound on each demand's rate in the interval."""

    def notify_spike(self) -> None:  # noqa: B027
        """Tell the estimator that a spike was detected at an interface."""

    def observe(
        self, counters: TrafficCounters, stable_since_s: float | None, in_alarm: bool
    ) -> None:
        """Take in a poll's counters, and update the estimate if a measurement is complete.

        During an alarm, a measurement lasts one polling period. Otherwise it lasts one epoch, and
        restarts if the routes change, so that every packet in it has followed the plan's rules.
        """
        start = self._start_counters
        options = self._planner.control_options
        if counters.flow_bits is None or start is None or start.flow_bits is None:
            self._start_counters = counters
            return
        length_s = counters.time_s - start.time_s
        period_s = options.poll if in_alarm else options.epoch
        if not in_alarm and (stable_since_s is None or stable_since_s > start.time_s):
            self._start_counters = counters
        elif length_s >= _MIN_PERIOD_SHARE * period_s:
            rates = {
                pair: (bits - start.flow_bits.get(pair, 0.0)) / length_s
                for pair, bits in counters.flow_bits.items()
                if isinstance(pair, tuple)
            }
            self._start_counters = counters
            if self._update(rates, start.time_s, counters.time_s, in_alarm):
                self._updates += 1

    @abstractmethod
    def _update(self, rates: _Rates, start_s: float, end_s: float, in_alarm: bool) -> bool:
        """Update the estimate from measured rates, and return whether the demands changed."""


class _DeclaredEstimator(TrafficEstimator):
    """Uses the declared matrix, except for demands that were measured above it after a spike."""

    def __init__(self, planner: Planner) -> None:
        super().__init__(planner)
        self._excess: Matrix = ()
        """The demands that exceed their declared rates, at their measured rates."""
        self._saw_spike = False

    @property
    def needs_flow_counters(self) -> bool:
        return self._saw_spike or bool(self._excess)

    def version(self, now_s: float) -> Hashable:
        return self._planner.planning_schedule.key_at(now_s), self._updates

    def demands(self, now_s: float) -> Matrix:
        declared = self._planner.planning_schedule.at(now_s)
        return envelope([declared, self._excess]) if self._excess else declared

    def bounds(self, start_s: float, end_s: float) -> tuple[Matrix, Matrix]:
        matrices = self._lab.schedule.between(start_s, end_s)
        upper = envelope([self.demands(end_s), *matrices])
        if start_s < self._lab.shape.ramp_s:
            # During the ramp, any demand may be yet to start.
            return (), upper
        step_rates = [{demand.pair: demand.rate_bps for demand in matrix} for matrix in matrices]
        lower = tuple(
            Demand(*pair, min(rates.get(pair, 0.0) for rates in step_rates))
            for pair in step_rates[0]
        )
        return lower, upper

    def notify_spike(self) -> None:
        self._saw_spike = True

    def _update(self, rates: _Rates, start_s: float, end_s: float, in_alarm: bool) -> bool:
        self._saw_spike &= in_alarm
        declared = envelope(
            [self._planner.planning_schedule.at(end_s), self._lab.schedule.at(start_s)]
        )
        noise_bps = _NOISE_PACKETS * self._packet_bits / (end_s - start_s)
        excess = tuple(
            Demand(*demand.pair, rates[demand.pair])
            for demand in declared
            if rates.get(demand.pair, 0.0) > _EXCESS_THRESHOLD * demand.rate_bps + noise_bps
        )
        if in_alarm:
            excess = envelope([self._excess, excess])
        changed = _differ_significantly(self._excess, excess)
        if changed:
            self._excess = excess
        return changed


class _CounterEstimator(TrafficEstimator):
    """Knows only which pairs of nodes exchange traffic, and measures their rates with counters.

    No counter sees a demand that crosses no switch, so a gravity model estimates its rate.
    """

    def __init__(self, planner: Planner) -> None:
        super().__init__(planner)
        self._matrix = planner.placeholder_demands
        self._measured: Matrix = ()

    @property
    def has_estimate(self) -> bool:
        return self._updates > 0

    @property
    def guessed_pairs(self) -> set[tuple[str, str]]:
        return {d.pair for d in self._matrix} - {d.pair for d in self._measured}

    @property
    def needs_flow_counters(self) -> bool:
        return True

    def version(self, now_s: float) -> Hashable:
        return self._updates

    def demands(self, now_s: float) -> Matrix:
        return self._matrix

    def bounds(self, start_s: float, end_s: float) -> tuple[Matrix, Matrix]:
        return self._measured, envelope([self._matrix, self._measured])

    def _update(self, rates: _Rates, start_s: float, end_s: float, in_alarm: bool) -> bool:
        if not any(rates.values()):
            return False
        guess_bps = _fit_gravity_model(rates)
        one_packet_bps = self._packet_bits / (end_s - start_s)
        min_bps = one_packet_bps / 2
        matrix = tuple(
            Demand(*demand.pair, max(min_bps, rates.get(demand.pair, guess_bps(*demand.pair))))
            for demand in self._matrix
        )
        self._measured = tuple(demand for demand in matrix if demand.pair in rates)
        changed = not self.has_estimate or _differ_significantly(
            self._matrix, matrix, one_packet_bps
        )
        if changed:
            self._matrix = matrix
        return changed


def estimator_for(planner: Planner) -> TrafficEstimator:
    """Return the estimator that `strategy.estimate` selects."""
    if planner.control_options.estimate == "counters":
        return _CounterEstimator(planner)
    return _DeclaredEstimator(planner)


def _differ_significantly(before: Matrix, after: Matrix, noise_bps: float = 0.0) -> bool:
    """Return whether the rates changed enough to justify a new plan, ignoring `noise_bps` each."""
    change: Counter[tuple[str, str]] = Counter({d.pair: round(d.rate_bps) for d in after})
    change.subtract({d.pair: round(d.rate_bps) for d in before})
    changed_bps = sum(max(0.0, abs(rate) - noise_bps) for rate in change.values())
    return changed_bps > _REPLAN_THRESHOLD * total_bps(before)


def _fit_gravity_model(rates: _Rates) -> Callable[[str, str], float]:
    """Return a function that estimates a pair's rate from the mean rates of its two nodes."""
    sent: dict[str, list[float]] = {}
    received: dict[str, list[float]] = {}
    for (source, target), rate_bps in rates.items():
        sent.setdefault(source, []).append(rate_bps)
        received.setdefault(target, []).append(rate_bps)
    mean = fmean(rates.values())

    def estimate_bps(source: str, target: str) -> float:
        return fmean(sent.get(source, [mean])) * fmean(received.get(target, [mean])) / mean

    return estimate_bps
