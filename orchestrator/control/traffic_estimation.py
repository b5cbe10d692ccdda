"""The traffic that the controller plans for: as declared, or as its rules have counted it."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Hashable
from statistics import fmean

from orchestrator.control.planner import Planner
from orchestrator.control.state import TrafficCounters
from orchestrator.model.demand import Demand, Matrix, envelope, total_bps

_ABOVE_DECLARED = 1.25
_WORTH_A_PLAN = 0.1

Rates = dict[tuple[str, str], float]


class TrafficEstimator(ABC):
    def __init__(self, planner: Planner) -> None:
        self._planner, self._lab = planner, planner.lab
        self._mark: TrafficCounters | None = None
        self._changes = 0
        self._packet_bits = 1 / self._lab.emulation.packets_per_s(1)

    @property
    def is_blind(self) -> bool:
        """Whether nothing is known of the traffic yet."""
        return False

    @property
    def guessed(self) -> set[tuple[str, str]]:
        """The pairs whose rates are neither declared nor counted."""
        return set()

    @property
    @abstractmethod
    def reads_flows(self) -> bool: ...

    @abstractmethod
    def version(self, now_s: float) -> Hashable:
        """Changes when `demands` does."""

    @abstractmethod
    def demands(self, now_s: float) -> Matrix: ...

    @abstractmethod
    def bounds(self, start_s: float, end_s: float) -> tuple[Matrix, Matrix]:
        """The least and the most that should have flowed in this time."""

    def suspect(self) -> None:  # noqa: B027
        """A spike has shown at an interface."""

    def observe(
        self, counters: TrafficCounters, stable_since_s: float | None, alarmed: bool
    ) -> None:
        """Outside an alarm, only epochs count in which every packet went by the plan's rules."""
        mark, conduct = self._mark, self._planner.conduct
        if counters.flows is None or mark is None or mark.flows is None:
            self._mark = counters
            return
        length_s = counters.time_s - mark.time_s
        if not alarmed and (stable_since_s is None or stable_since_s > mark.time_s):
            self._mark = counters
        elif length_s >= 0.9 * (conduct.poll if alarmed else conduct.epoch):
            rates = {
                pair: (bits - mark.flows.get(pair, 0.0)) / length_s
                for pair, bits in counters.flows.items()
                if isinstance(pair, tuple)
            }
            self._mark = counters
            self._changes += self._learn(rates, mark.time_s, counters.time_s, alarmed)

    @abstractmethod
    def _learn(self, rates: Rates, start_s: float, end_s: float, alarmed: bool) -> bool:
        """Returns whether the demands have changed."""


class DeclaredEstimator(TrafficEstimator):
    """The lab's own matrix, but for the demands that a spike has shown to be above it."""

    def __init__(self, planner: Planner) -> None:
        super().__init__(planner)
        self._surplus: Matrix = ()
        self._is_suspicious = False

    @property
    def reads_flows(self) -> bool:
        return self._is_suspicious or bool(self._surplus)

    def version(self, now_s: float) -> Hashable:
        return self._planner.outlook.index_at(now_s), self._changes

    def demands(self, now_s: float) -> Matrix:
        declared = self._planner.outlook.at(now_s)
        return envelope([declared, self._surplus]) if self._surplus else declared

    def bounds(self, start_s: float, end_s: float) -> tuple[Matrix, Matrix]:
        schedule = self._lab.schedule
        steps = schedule.steps[schedule.index_at(start_s) : schedule.index_at(end_s) + 1]
        rates = [{d.pair: d.rate_bps for d in step.demands} for step in steps]
        least = tuple(Demand(*pair, min(r.get(pair, 0.0) for r in rates)) for pair in rates[0])
        most = envelope([self.demands(end_s), *(step.demands for step in steps)])
        return () if start_s < self._lab.shape.ramp_s else least, most

    def suspect(self) -> None:
        self._is_suspicious = True

    def _learn(self, rates: Rates, start_s: float, end_s: float, alarmed: bool) -> bool:
        self._is_suspicious &= alarmed
        declared = envelope([self._planner.outlook.at(end_s), self._lab.schedule.at(start_s)])
        noise_bps = 5 * self._packet_bits / (end_s - start_s)
        surplus = tuple(
            Demand(*d.pair, rates[d.pair])
            for d in declared
            if rates.get(d.pair, 0.0) > _ABOVE_DECLARED * d.rate_bps + noise_bps
        )
        if alarmed:
            surplus = envelope([self._surplus, surplus])
        if changed := _differ(self._surplus, surplus):
            self._surplus = surplus
        return changed


class CounterEstimator(TrafficEstimator):
    """Knows which pairs of nodes exchange traffic, and of their rates only what it counts.

    A demand that crosses no switch is not counted anywhere, and gets a gravity model's share.
    """

    def __init__(self, planner: Planner) -> None:
        super().__init__(planner)
        self._matrix = planner.unmeasured
        self._counted: Matrix = ()

    @property
    def is_blind(self) -> bool:
        return not self._changes

    @property
    def guessed(self) -> set[tuple[str, str]]:
        return {d.pair for d in self._matrix} - {d.pair for d in self._counted}

    @property
    def reads_flows(self) -> bool:
        return True

    def version(self, now_s: float) -> Hashable:
        return self._changes

    def demands(self, now_s: float) -> Matrix:
        return self._matrix

    def bounds(self, start_s: float, end_s: float) -> tuple[Matrix, Matrix]:
        return self._counted, envelope([self._matrix, self._counted])

    def _learn(self, rates: Rates, start_s: float, end_s: float, alarmed: bool) -> bool:
        if not any(rates.values()):
            return False
        guess = _gravity(rates)
        floor_bps = self._packet_bits / (end_s - start_s) / 2
        matrix = tuple(
            Demand(*d.pair, max(floor_bps, rates.get(d.pair, guess(*d.pair)))) for d in self._matrix
        )
        self._counted = tuple(demand for demand in matrix if demand.pair in rates)
        if changed := self.is_blind or _differ(
            self._matrix, matrix, self._packet_bits / (end_s - start_s)
        ):
            self._matrix = matrix
        return changed


def estimator_for(planner: Planner) -> TrafficEstimator:
    return (CounterEstimator if planner.conduct.estimate == "counters" else DeclaredEstimator)(
        planner
    )


def _differ(before: Matrix, after: Matrix, noise_bps: float = 0.0) -> bool:
    change: Counter[tuple[str, str]] = Counter({d.pair: round(d.rate_bps) for d in after})
    change.subtract({d.pair: round(d.rate_bps) for d in before})
    moved_bps = sum(max(0.0, abs(rate) - noise_bps) for rate in change.values())
    return moved_bps > _WORTH_A_PLAN * total_bps(before)


def _gravity(rates: Rates) -> Callable[[str, str], float]:
    sent: dict[str, list[float]] = {}
    received: dict[str, list[float]] = {}
    for (source, target), rate_bps in rates.items():
        sent.setdefault(source, []).append(rate_bps)
        received.setdefault(target, []).append(rate_bps)
    mean = fmean(rates.values())
    return lambda a, b: fmean(sent.get(a, [mean])) * fmean(received.get(b, [mean])) / mean
