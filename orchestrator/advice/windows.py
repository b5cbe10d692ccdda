"""Divides the day into a few windows, and has the router planner choose what sleeps in each."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from orchestrator.advice.history import SLOT_MIN, SLOTS, DayProfile
from orchestrator.advice.time_of_day import DAY_MIN, format_time
from orchestrator.control.lag_plans import members_to_sleep
from orchestrator.errors import NoPlanError
from orchestrator.model.lab import Lab
from orchestrator.model.network import Link
from orchestrator.routing.forwarding import Forwarding
from orchestrator.strategies import Situation, strategy_for
from orchestrator.strategies.base import Deadline
from orchestrator.strategies.guarded.options import GuardedOptions
from orchestrator.strategies.guarded.routers.planner import RouterPlanner
from orchestrator.strategies.guarded.routers.prices import Prices, power_terms
from orchestrator.strategies.guarded.routers.problem import SleepProblem

_MIN_SLOTS = 4
"""The shortest window, which is two hours."""
_WORTHWHILE_SHARE = 0.01
"""A window that adds less than this to the day's saving is not worth its changes."""
_SEARCH_SHARE = 0.75
"""The planner's share of the time. The rest is for moving the windows' edges."""
_MIN_SEARCH_S = 2.0
_KEPT_PROBLEMS = 12


@dataclass(frozen=True)
class DayWindow:
    """Consecutive slots of the day, which may run past midnight, and what sleeps in them."""

    first_slot: int
    slot_count: int
    shut: frozenset[Link] = frozenset()
    """The physical links that sleep: whole links, and spare members of LAGs."""

    @property
    def slots(self) -> list[int]:
        return [(self.first_slot + offset) % SLOTS for offset in range(self.slot_count)]

    @property
    def start_min(self) -> int:
        return self.first_slot * SLOT_MIN

    @property
    def end_min(self) -> int:
        """From 1 to `DAY_MIN`, and so before the start if the window runs past midnight."""
        return (self.start_min + self.slot_count * SLOT_MIN - 1) % DAY_MIN + 1

    @property
    def name(self) -> str:
        return f"{format_time(self.start_min)}-{format_time(self.end_min)}"


class WindowPlanner:
    """Plans the windows of one day, within the limits of the lab's options of `guarded`."""

    def __init__(self, lab: Lab, profile: DayProfile) -> None:
        assert isinstance(lab.strategy_options, GuardedOptions)
        self._lab = lab
        self._options = lab.strategy_options
        self._network = lab.network.logical
        self._profile = profile
        self.limits = strategy_for(lab).limits
        self._terms = power_terms(lab.power, lab.network, lab.emulation.packet_bytes)
        self._prices = Prices(self._terms, lab.bundles, self.limits, ())
        self._problems = lru_cache(_KEPT_PROBLEMS)(self._build_problem)

    def plan(self, max_windows: int, deadline: Deadline) -> list[DayWindow]:
        """Return windows that cover the day, in the order of their starts."""
        windows = self._search(self._divide_day(max_windows), deadline.fraction(_SEARCH_SHARE))
        if self._options.work_budget:
            deadline = Deadline(math.inf)
        # A window that saves more takes as much of its neighbours' time as it can carry.
        for shut in sorted(dict.fromkeys(w.shut for w in windows), key=self._idle_w):
            for side, index in itertools.product((1, -1), reversed(range(len(windows)))):
                while index < len(windows) > 1 and windows[index].shut == shut:
                    count = len(windows)
                    windows, index = self._grow(windows, index, side, deadline)
                    if len(windows) == count:
                        break
        windows = self._drop_slight_gains(windows)
        if len(windows) == 1:
            return [replace(windows[0], first_slot=0)]
        return sorted(windows, key=lambda window: window.first_slot)

    def verify(self, window: DayWindow) -> None:
        """Raise `NoPlanError` unless the verifier finds every failure survived in the window."""
        asleep = self._lab.network.logical_links_within(window.shut)
        for violation in self.problem(window).check.violations(asleep):
            raise NoPlanError(f"{self._lab.name}: in the window {window.name}, {violation}.")

    def problem(self, window: DayWindow) -> SleepProblem:
        return self._problems(frozenset(window.slots))

    def _build_problem(self, slots: frozenset[int]) -> SleepProblem:
        situation = Situation(self._profile.planned_matrix(slots))
        return SleepProblem(self._network, situation, self.limits, self._prices)

    def _divide_day(self, max_windows: int) -> list[DayWindow]:
        """Find the windows whose peak loads lie closest above the day's, by dynamic programming."""
        awake = Forwarding(self._network)
        loads = np.array([awake.loads(self._profile.planned_rates([s])) for s in range(SLOTS)])
        loads /= [arc.capacity_bps for arc in self._network.arcs]
        loads[list(self._profile.unseen)] = 2 * loads.max()
        # By first slot and length, the area under a window's peaks.
        areas = np.full((SLOTS, SLOTS + 1), np.inf)
        for first in range(SLOTS):
            peaks = np.maximum.accumulate(np.roll(loads, -first, axis=0)).sum(axis=1)
            areas[first, _MIN_SLOTS:] = (peaks * np.arange(1, SLOTS + 1))[_MIN_SLOTS - 1 :]

        least, best = areas[0, SLOTS], [DayWindow(0, SLOTS)]
        starts, ends = np.indices((SLOTS + 1, SLOTS + 1))
        for origin in range(SLOTS):
            between = areas[(origin + starts) % SLOTS, np.maximum(0, ends - starts)]
            totals, choices = between[0], [np.zeros(SLOTS + 1, np.int64)]
            for _ in range(max_windows - 1):
                candidates = totals[:, None] + between
                totals = candidates.min(axis=0)
                choices.append(candidates.argmin(axis=0))
                if totals[SLOTS] < least * (1 - 1e-9):
                    least, best, end = totals[SLOTS], [], SLOTS
                    for choice in reversed(choices):
                        start = int(choice[end])
                        best.insert(0, DayWindow((origin + start) % SLOTS, end - start))
                        end = start
        return best

    def _search(self, windows: Sequence[DayWindow], deadline: Deadline) -> list[DayWindow]:
        """Choose what sleeps. A window with no plan, or with unseen traffic, keeps all awake."""
        seen = [window for window in windows if self._profile.unseen.isdisjoint(window.slots)]
        day = [self.problem(window).situation.demands for window in seen]
        if self.limits.max_changes is not None and len(seen) < len(windows):
            # The planner would not count the changes into and out of the unseen time.
            return list(windows)
        lab = self._lab
        planner = RouterPlanner(
            self._network, self.limits, self._terms, lab.bundles, self._options, lab.seed
        )
        asleep = planner.choose_day(day, Deadline(max(_MIN_SEARCH_S, deadline.remaining_s)))
        shut = {
            window: self._shut_for(window, asleep[demands])
            for window, demands in zip(seen, day, strict=True)
            if demands in asleep
        }
        return [replace(window, shut=shut.get(window) or frozenset()) for window in windows]

    def _shut_for(self, window: DayWindow, asleep: frozenset[Link]) -> frozenset[Link] | None:
        """Return these logical links' members and all spare ones, or None if a limit is broken."""
        problem = self.problem(window)
        routed = problem.route(problem.check.mask(asleep), math.inf, math.inf)
        if routed is None:
            return None
        physical = self._lab.network
        peaks_bps = routed[2].reshape(-1, 2).max(axis=1)
        spare = members_to_sleep(
            self._lab,
            {lag: float(peaks_bps[lag.index]) for lag in physical.lags},
            (),
            survives_loss=self.limits.survives_link,
            reserved_bps=problem.check.reserved_bps(asleep, self.limits.max_utilisation),
        )
        return spare.union(physical.members_of(*asleep))

    def _holds(self, window: DayWindow) -> bool:
        if not (window.shut and window.slot_count):
            return True
        if not self._profile.unseen.isdisjoint(window.slots):
            return False
        allowed = self._shut_for(window, self._lab.network.logical_links_within(window.shut))
        return allowed is not None and window.shut <= allowed

    def _idle_w(self, shut: frozenset[Link]) -> float:
        physical = self._lab.network
        arcs = {arc for link in shut for arc in physical.arcs_of(link)}
        return self._terms.watts(arcs, [0.0] * len(physical.arcs))

    def _grow(
        self, windows: list[DayWindow], index: int, side: int, deadline: Deadline
    ) -> tuple[list[DayWindow], int]:
        """Extend a window into the next (1) or the previous one (-1). Return its new index too."""
        window, neighbour = windows[index], windows[(index + side) % len(windows)]
        gain_w = self._idle_w(neighbour.shut) - self._idle_w(window.shut)
        if gain_w < 0:
            return windows, index
        if taken := self._take(windows, index, side, neighbour.slot_count):
            return taken
        best = windows, index
        low, high = 0, neighbour.slot_count - _MIN_SLOTS if gain_w else 0
        while low < high and not deadline.has_passed:
            count = (low + high + 1) // 2
            if taken := self._take(windows, index, side, count):
                low, best = count, taken
            else:
                high = count - 1
        return best

    def _take(
        self, windows: list[DayWindow], index: int, side: int, count: int
    ) -> tuple[list[DayWindow], int] | None:
        """Move `count` slots from a neighbour to a window, if both then keep the limits."""
        other = (index + side) % len(windows)
        grown = replace(windows[index], slot_count=windows[index].slot_count + count)
        shrunk = replace(windows[other], slot_count=windows[other].slot_count - count)
        if side > 0:
            shrunk = replace(shrunk, first_slot=(shrunk.first_slot + count) % SLOTS)
        else:
            grown = replace(grown, first_slot=(grown.first_slot - count) % SLOTS)
        # Less traffic can break a limit too: an arc may be as overloaded as with all awake.
        if not (self._holds(grown) and self._holds(shrunk)):
            return None
        changed = [{index: grown, other: shrunk}.get(i, w) for i, w in enumerate(windows)]
        changed = [window for window in changed if window.slot_count]
        return changed, changed.index(grown)

    def _drop_slight_gains(self, windows: list[DayWindow]) -> list[DayWindow]:
        """Give a window to its neighbour if it saves hardly more than that does."""
        awake_w = self._idle_w(frozenset())
        saved = sum((awake_w - self._idle_w(w.shut)) * w.slot_count for w in windows)
        for index, side in itertools.product(range(len(windows)), (1, -1)):
            window, neighbour = windows[index], windows[(index + side) % len(windows)]
            loss = (self._idle_w(window.shut) - self._idle_w(neighbour.shut)) * neighbour.slot_count
            if len(windows) > 1 and 0 <= loss <= _WORTHWHILE_SHARE * saved:  # noqa: SIM102
                if taken := self._take(windows, index, side, neighbour.slot_count):
                    return self._drop_slight_gains(taken[0])
        return windows
