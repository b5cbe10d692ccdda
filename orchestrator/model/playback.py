"""The traffic of a lab that plays round and round, and the controls that change it.

The clock of such a lab never starts again: round `n` begins at `n` times the lab's duration.
"""

import bisect
import math
import threading
from collections.abc import Hashable, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, NamedTuple

from orchestrator.model.demand import Matrix, Schedule, Step, envelope, scale_matrix
from orchestrator.model.events import Spike
from orchestrator.model.lab import Lab
from orchestrator.model.offered_load import ConstantRatePeriod, Floats, OfferedLoad
from orchestrator.model.spike_factors import SpikeFactors

KEPT_S = 120.0
"""How far back the offered load is known. That is longer than any packet is waited for."""
_TOLERANCE_S = 1e-6
"""Covers the rounding of a step's time in a late round."""


class LoadHold(NamedTuple):
    """From `start_s` on, the traffic is this share of the peak or, with None, the profile's."""

    start_s: float
    share: float | None


@dataclass(frozen=True)
class Controls:
    """What the user has asked of a playing lab. The host passes it to tester and controller."""

    holds: tuple[LoadHold, ...] = ()
    spikes: tuple[Spike, ...] = ()
    is_strategy_on: bool = True

    @property
    def load(self) -> float | None:
        """The share of the peak that was asked for last, or None to follow the profile."""
        return self.holds[-1].share if self.holds else None

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_json(cls, document: dict[str, Any]) -> "Controls":
        return cls(
            holds=tuple(LoadHold(*hold) for hold in document["holds"]),
            spikes=tuple(Spike(**spike) for spike in document["spikes"]),
            is_strategy_on=document["is_strategy_on"],
        )


@dataclass(frozen=True, kw_only=True)
class LoopedSchedule(Schedule):
    """A schedule whose `steps` repeat every `period_s`, except while the load is held."""

    repeats = True

    period_s: float
    full_load: Matrix
    """The traffic of a hold at 100%."""
    lead_s: float = 0.0
    """How early a hold that raises the traffic counts, in a schedule for planning."""
    holds: list[LoadHold] = field(default_factory=list, compare=False)
    """In order of time. The schedules that derive from this one share the list."""

    def set_holds(self, holds: Sequence[LoadHold]) -> None:
        self.holds[:] = holds

    def round_at(self, time_s: float) -> int:
        return math.floor((max(0.0, time_s) + _TOLERANCE_S) / self.period_s)

    def index_at(self, time_s: float) -> int:
        return super().index_at(time_s + _TOLERANCE_S - self.round_at(time_s) * self.period_s)

    def key_at(self, time_s: float) -> Hashable:
        follows_profile, share = self._levels(time_s)
        return self.index_at(time_s) if follows_profile else None, share

    def at(self, time_s: float) -> Matrix:
        follows_profile, share = self._levels(time_s)
        if share is None:
            return super().at(time_s)
        held = scale_matrix(self.full_load, share)
        return envelope([super().at(time_s), held]) if follows_profile else held

    def between(self, start_s: float, end_s: float) -> list[Matrix]:
        matrices = [self.at(start_s)]
        while (start_s := self.next_change_s(start_s)) <= end_s:
            matrices.append(self.at(start_s))
        return matrices

    def is_held(self, time_s: float) -> bool:
        return self._levels(time_s)[1] is not None

    def next_change_s(self, time_s: float) -> float:
        """Return when the next step, round or hold after this time starts."""
        following = self.index_at(time_s) + 1
        offset_s = self.steps[following].start_s if following < len(self.steps) else self.period_s
        step_s = self.round_at(time_s) * self.period_s + offset_s
        return min([step_s, *(hold.start_s for hold in self.holds if hold.start_s > time_s)])

    def merge_short_steps(self, epoch_s: float) -> "LoopedSchedule":
        return replace(self, steps=super().merge_short_steps(epoch_s).steps)

    def with_lookahead(self, lead_s: float) -> "LoopedSchedule":
        """As for any schedule, but the end of a round also looks ahead into the next one."""
        following = (
            replace(step, start_s=step.start_s + self.period_s)
            for step in self.steps
            if step.start_s <= lead_s
        )
        steps = Schedule((*self.steps, *following)).with_lookahead(lead_s).steps
        return replace(self, steps=_within(steps, self.period_s), lead_s=lead_s)

    def _levels(self, time_s: float) -> tuple[bool, float | None]:
        """Return whether the profile applies within the lead time, and the highest held share."""
        shares: list[float | None] = [None]
        for hold in tuple(self.holds):
            if hold.start_s <= time_s:
                shares = [hold.share]
            elif hold.start_s <= time_s + self.lead_s:
                shares.append(hold.share)
        return None in shares, max((share for share in shares if share is not None), default=None)


def looped(lab: Lab) -> Lab:
    """Return the lab as `up --play` plays it: round and round, and without its own events."""
    steps = _within(lab.schedule.steps, lab.duration_s)
    schedule = LoopedSchedule(
        steps, period_s=lab.duration_s, full_load=Schedule(steps).peak, clock=lab.schedule.clock
    )
    return replace(lab, schedule=schedule, events=())


def _within(steps: Sequence[Step], period_s: float) -> tuple[Step, ...]:
    return tuple(step for step in steps if step.start_s < period_s)


class LoopedLoad(OfferedLoad):
    """The offered load of a playing lab. Its periods are made when needed, and soon forgotten."""

    def __init__(self, lab: Lab) -> None:
        assert isinstance(lab.schedule, LoopedSchedule)
        self._schedule = lab.schedule
        self._spikes: tuple[Spike, ...] = ()
        self._known_until_s = math.inf
        self._lock = threading.RLock()
        super().__init__(replace(lab, schedule=Schedule(lab.schedule.steps), events=()))
        self.lab = lab
        self.duration_s = math.inf
        self._profile_periods = self.periods
        """One for each step of the profile. A large matrix takes too long to convert each round."""
        self.periods = self.periods[:1]
        self._known_until_s = self._next_change_s(0.0)

    def add_spike(self, spike: Spike) -> None:
        """Do nothing: spikes come with `set_controls`, which can also end them."""

    def set_controls(self, controls: Controls, now_s: float) -> None:
        """Follow these controls from `now_s` on. What was offered until then stays as it was."""
        now_s = max(0.0, now_s)
        with self._lock:
            offered = self._packets_without_ramp(now_s)
            self._schedule.set_holds(controls.holds)
            self._spikes = controls.spikes
            self.periods = [period for period in self.periods if period.start_s < now_s]
            self._start_period(now_s, offered)
            # The flows that the ramp has yet to start skip another number of packets now.
            for index in (self.starts_s > now_s).nonzero()[0]:
                skipped = self._packets_without_ramp(self.starts_s[index])
                self._skipped_by_ramp[index] = skipped[index]

    def at(self, time_s: float) -> ConstantRatePeriod:
        with self._lock:
            while (start_s := self._known_until_s) <= time_s:
                last = self.periods[-1]
                offered = last.packets_before + last.packets_per_s * (start_s - last.start_s)
                self._start_period(start_s, offered)
            return super().at(time_s)

    def _start_period(self, start_s: float, packets_before: Floats) -> None:
        schedule = self._schedule
        spikes = [spike for spike in self._spikes if spike.is_active(start_s)]
        usual = self._profile_periods[schedule.index_at(start_s)]
        demands, packets_per_s = usual.demands, usual.packets_per_s
        if spikes or schedule.is_held(start_s):
            factors = SpikeFactors(spikes)
            factors.advance_to(start_s)
            demands, packets_per_s = self._rates(schedule.at(start_s), usual.start_s, factors)
        keep_from_s = start_s - KEPT_S - self.lab.shape.ramp_s
        stale = bisect.bisect(self.periods, keep_from_s, key=lambda period: period.start_s) - 1
        del self.periods[: max(0, stale)]
        self.periods.append(ConstantRatePeriod(start_s, demands, packets_per_s, packets_before))
        self._known_until_s = self._next_change_s(start_s)

    def _next_change_s(self, time_s: float) -> float:
        edges_s = (at_s for spike in self._spikes for at_s in (spike.at_s, spike.until_s))
        return min([self._schedule.next_change_s(time_s), *(s for s in edges_s if s > time_s)])


def offered_load_of(lab: Lab) -> OfferedLoad:
    """Return the offered load of a lab, whether it plays once or round and round."""
    return LoopedLoad(lab) if lab.schedule.repeats else OfferedLoad(lab)
