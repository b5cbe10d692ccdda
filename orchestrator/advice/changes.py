"""Orders the steps between two windows, and says how long they take on an operator's routers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

from orchestrator.advice.time_of_day import DAY_MIN
from orchestrator.advice.windows import DayWindow
from orchestrator.model.lab import Lab
from orchestrator.model.network import Arc, Link
from orchestrator.model.runbook import RunbookStep
from orchestrator.power.wake import wake_time_s
from orchestrator.routing.cost_steps import Distances

Steps = tuple[RunbookStep, ...]
_Shut = frozenset[Link]

# A lab's timers are far shorter than those that routers come with, so these are the least assumed.
_MIN_LSA_INTERVAL_S = 5.0
_HELLO_S = 10.0


@dataclass(frozen=True)
class WindowChanges:
    """The ways into and out of one window."""

    window: DayWindow
    shut_between: _Shut
    """What sleeps both in this window and in the one before."""
    wake: Steps
    """Taken `lead_min` before the window starts."""
    sleep: Steps
    """Taken when the window starts."""
    undo: Steps
    """Back to the window before."""
    setup: Steps
    """From everything awake."""
    wake_all: Steps
    lead_min: int
    sleep_min: int

    @property
    def wake_at_min(self) -> int:
        return (self.window.start_min - self.lead_min) % DAY_MIN

    @property
    def changing_minutes(self) -> list[int]:
        offsets = range(-self.lead_min, self.sleep_min)
        return [(self.window.start_min + offset) % DAY_MIN for offset in offsets]


class ChangePlanner:
    """Finds the steps between sets of sleeping physical links. One link at a time moves traffic."""

    def __init__(self, lab: Lab) -> None:
        self._lab = lab
        self._both_ways = cache(self._find_steps)
        self.may_loop: set[Link] = set()
        """The logical links for which some step could not be proved free of transient loops."""

    def plan_day(self, windows: Sequence[DayWindow]) -> list[WindowChanges]:
        always = frozenset.intersection(*(window.shut for window in windows))
        wake_rest, sleep_first = self._both_ways(always, frozenset())
        day = []
        for index, window in enumerate(windows):
            before = windows[index - 1].shut
            between = before & window.shut
            wake, sleep_again = self._both_ways(before, between)
            wake_again, sleep = self._both_ways(window.shut, between)
            wake_first, sleep_rest = self._both_ways(window.shut, always)
            changes = WindowChanges(
                window,
                between,
                wake=wake,
                sleep=sleep,
                undo=wake_again + sleep_again,
                setup=sleep_first + sleep_rest,
                wake_all=wake_first + wake_rest,
                lead_min=self._minutes(wake),
                sleep_min=self._minutes(sleep),
            )
            day.append(changes)
        return day

    def _minutes(self, steps: Steps) -> int:
        return math.ceil(sum(step_wait_s(self._lab, step) for step in steps) / 60)

    def _find_steps(self, more: _Shut, fewer: _Shut) -> tuple[Steps, Steps]:
        """Return the steps that wake links until only `fewer` sleep, and the steps back."""
        if more == fewer:
            return (), ()
        physical, network = self._lab.network, self._lab.network.logical
        down = physical.logical_links_within(more)
        ports = tuple(sorted(more - fewer, key=lambda link: link.index))
        arcs = {arc for link in more for arc in physical.arcs_of(link)}
        power_on_s = max(wake_time_s(self._lab.power, physical, arcs, link) for link in ports)
        pairs = [
            (RunbookStep("no_shutdown", ports, {}, power_on_s), RunbookStep("shutdown", ports))
        ]
        distances = Distances(network, down)
        for link in sorted(down - physical.logical_links_within(fewer), key=lambda k: k.index):
            pairs.append((RunbookStep("no_passive", (link,)), RunbookStep("passive", (link,))))
            if {link.a, link.b} <= network.managed:
                ladders = {arc: distances.ladder(arc) for arc in network.arcs_of(link)}
                pairs += _cost_steps(link, {arc: ladder.costs for arc, ladder in ladders.items()})
                if not all(ladder.is_complete for ladder in ladders.values()):
                    self.may_loop.add(link)
            else:
                self.may_loop.add(link)
            distances.add(link)
        return tuple(there for there, _ in pairs), tuple(back for _, back in reversed(pairs))


def _cost_steps(
    link: Link, ladders: dict[Arc, tuple[int, ...]]
) -> list[tuple[RunbookStep, RunbookStep]]:
    """Return each step down from the highest cost, with the step that takes it back."""
    pairs = []
    for rung in reversed(range(1, max(map(len, ladders.values())))):
        moving = {arc: costs for arc, costs in ladders.items() if rung < len(costs)}
        down = RunbookStep("cost", (link,), {arc: costs[rung - 1] for arc, costs in moving.items()})
        up = RunbookStep("cost", (link,), {arc: costs[rung] for arc, costs in moving.items()})
        pairs.append((down, up))
    return pairs


def step_wait_s(lab: Lab, step: RunbookStep) -> float:
    """Return how long an operator should allow for a step to take effect."""
    wait_s = _MIN_LSA_INTERVAL_S + 2 * lab.timers.spf_delay_s + step.power_on_s
    if step.action == "no_passive":
        wait_s += 2 * max(_HELLO_S, lab.timers.hello_s)
    return wait_s
