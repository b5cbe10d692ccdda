"""The `hypnos` strategy, a baseline for routers that decides from link loads alone.

`_sleep_more` follows Hypnos (ETH Zürich), which decides once, from the loads with every link awake.
The rest is Wattlab's own, and lets it run on a network in which links already sleep.
"""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Literal

from pydantic import Field

from orchestrator.model.fields import Number, Share
from orchestrator.model.network import Arc, Link
from orchestrator.model.plan import RELATIVE_TOLERANCE, Plan
from orchestrator.routing.shortest_paths import OspfView
from orchestrator.strategies.base import ControlOptions, Situation, Strategy

_BUDGET_PER_CAPACITY = 0.0001 / 250
"""Hypnos may move this share of the total capacity, divided by the overall utilisation squared."""
_MEMORY_FACT = "hypnos"


class HypnosOptions(ControlOptions):
    """The options of `hypnos`."""

    shutdown: Literal["smooth", "abrupt", "fast"] = "fast"
    threshold: Share = Field(0.8, gt=0, le=1)
    budget: Number = Field(1.0, ge=0)
    two_connected: bool = False
    hysteresis: Share = Field(0.1, gt=0, lt=1)


@dataclass
class _Memory:
    """What loads cannot tell once links sleep. It is a fact of the plan, so any instance has it.

    The *level* is the sum of all arcs' loads as it would be with every link awake.
    """

    level_bps: float
    decided_at_bps: float | None = None
    """The level at the last decision. None if a decision is due."""
    stretch: float | None = None
    """The sum of the loads divided by the level. None until it is measured after a change."""
    moved: dict[str, float] = field(default_factory=dict)
    """The load that each sleeping link last carried, as a share of the level."""
    busy_bps: dict[str, float] = field(default_factory=dict)
    """The load of each arc that was over the threshold with every link awake."""
    failed: list[str] = field(default_factory=list)


class Hypnos(Strategy):
    """Sleeps the least loaded links, within a budget of moved load, and keeps the rest connected.

    It does not know where the moved load goes, so its plan may overload an arc. A LAG counts with
    all its working members, since the bundle policy wakes those that a plan needs.
    """

    Options = HypnosOptions
    options: HypnosOptions
    plans_for_routers = True
    plans_from_loads = True
    usual_sdn = 0

    def plan(self, situation: Situation) -> Plan:
        failed = situation.failed
        memory = self._decide(list(situation.loads_bps), failed, situation.in_force)
        asleep = self._asleep(memory)
        routes = OspfView(self.network, failed | asleep).routes(situation.demands)
        return Plan(routes, asleep, facts={_MEMORY_FACT: asdict(memory)})

    def _decide(
        self, loads_bps: Sequence[float], failed: frozenset[Link], in_force: Plan | None
    ) -> _Memory:
        """Either wake links or sleep links: after a wake, the loads are out of date."""
        memory = self._recall(in_force, sum(loads_bps), failed)
        slept = self._asleep(memory)
        failed_ids = sorted(link.id for link in failed)
        if failed_ids == memory.failed:
            self._estimate_level(memory, sum(loads_bps), failed)
            self._follow_loads(memory, loads_bps, failed)
        else:
            # The loads may lack the traffic that was cut off, and say nothing of a repaired link.
            if set(memory.failed).difference(failed_ids):
                memory.decided_at_bps = None
            memory.failed = failed_ids
            self._reconnect(memory, failed)
        if self._asleep(memory) != slept:
            memory.stretch = None
        return memory

    def _recall(self, in_force: Plan | None, total_bps: float, failed: frozenset[Link]) -> _Memory:
        if in_force and _MEMORY_FACT in in_force.facts:
            memory = _Memory(**in_force.facts[_MEMORY_FACT])
            return replace(memory, moved=dict(memory.moved))
        if not in_force or not in_force.asleep:
            return _Memory(total_bps, failed=sorted(link.id for link in failed))
        # Nothing is known of another planner's sleeping links. Assume that they use up the budget.
        share = min(1.0, self._budget_share(total_bps, failed)) / len(in_force.asleep)
        moved = {link.id: share for link in self.network.links if link in in_force.asleep}
        return _Memory(total_bps, decided_at_bps=total_bps, moved=moved)

    def _estimate_level(self, memory: _Memory, total_bps: float, failed: frozenset[Link]) -> None:
        """Tell a change in traffic from the load that detours add by being longer."""
        if memory.stretch is None:
            # The first loads after a change show its effect, as far as detours can explain them.
            detours = self._detours(memory, failed)
            most = 1 + sum(memory.moved[k.id] * (len(arcs) - 1) for k, arcs in detours.items())
            seen = total_bps / memory.level_bps if memory.level_bps else 1.0
            memory.stretch = max(1.0, min(seen, most))
        memory.level_bps = total_bps / memory.stretch

    def _follow_loads(
        self, memory: _Memory, loads_bps: Sequence[float], failed: frozenset[Link]
    ) -> None:
        """Wake links for a busy arc. Otherwise act only if the level has moved enough."""
        busy_bps = {
            arc: loads_bps[arc.index]
            for arc in self.network.arcs
            if loads_bps[arc.index] > self.options.threshold * arc.capacity_bps
        }
        if not memory.moved:
            memory.busy_bps = {arc.id: load_bps for arc, load_bps in busy_bps.items()}
        busier = {
            arc
            for arc, load_bps in busy_bps.items()
            if load_bps > memory.busy_bps.get(arc.id, 0.0) * (1 + RELATIVE_TOLERANCE)
        }
        level_bps, before_bps = memory.level_bps, memory.decided_at_bps
        if busier:
            self._wake_for_arcs(memory, busier, failed)
            self._wake_for_budget(memory, failed)
        elif before_bps is not None and (
            abs(level_bps - before_bps) <= self.options.hysteresis * before_bps
        ):
            return
        elif self._wake_for_budget(memory, failed):
            # The shares were estimates. The next loads show what the budget still allows.
            memory.decided_at_bps = None
            return
        elif before_bps is None or level_bps < before_bps:
            self._sleep_more(memory, loads_bps, failed)
        memory.decided_at_bps = level_bps

    def _sleep_more(
        self, memory: _Memory, loads_bps: Sequence[float], failed: frozenset[Link]
    ) -> None:
        """Sleep the candidates, lightest first, until the budget is spent."""
        network = self.network
        view = OspfView(network, failed | self._asleep(memory))
        spare_bps = dict.fromkeys(network.names, math.inf)
        for arc in network.arcs:
            if arc.link not in view.without:
                room_bps = self.options.threshold * arc.capacity_bps - loads_bps[arc.index]
                spare_bps[arc.source] = min(spare_bps[arc.source], room_bps)
        # A link's own arcs count at its ends, so a link over the threshold is never a candidate.
        candidates = {
            link: sum(loads_bps[arc.index] for arc in network.arcs_of(link))
            for link in network.links
            if network.can_sleep(link)
            and link not in view.without
            and all(loads_bps[arc.index] < spare_bps[arc.source] for arc in network.arcs_of(link))
        }
        left = self._budget_share(memory.level_bps, failed) - sum(memory.moved.values())
        for link in sorted(candidates, key=candidates.__getitem__):
            share = candidates[link] and candidates[link] / memory.level_bps
            if share > left:
                break
            if self._can_spare(link, without := view.less(link)):
                view = without
                left -= share
                memory.moved[link.id] = share

    def _wake_for_budget(self, memory: _Memory, failed: frozenset[Link]) -> bool:
        """Wake links, heaviest first, until the rest fit the budget. Return whether any woke."""
        budget = self._budget_share(memory.level_bps, failed)
        asleep = self._heaviest_first(memory)
        for link in asleep:
            # What slept in an idle network has no known share.
            if memory.decided_at_bps == 0 or sum(memory.moved.values()) > budget:
                del memory.moved[link.id]
        return len(memory.moved) < len(asleep)

    def _wake_for_arcs(self, memory: _Memory, arcs: set[Arc], failed: frozenset[Link]) -> None:
        """Wake the links whose detours cross these arcs or, if none does, every link."""
        detours = self._detours(memory, failed)
        crossing = [
            link
            for link, detour in detours.items()
            if any(arc in arcs or self.network.reverse(arc) in arcs for arc in detour)
        ]
        for link in crossing or detours:
            del memory.moved[link.id]

    def _reconnect(self, memory: _Memory, failed: frozenset[Link]) -> None:
        """Wake the links that the network cannot spare any more."""
        for link in self._heaviest_first(memory):
            view = OspfView(self.network, failed | self._asleep(memory))
            if link in failed or not self._can_spare(link, view):
                del memory.moved[link.id]

    def _can_spare(self, link: Link, without: OspfView) -> bool:
        """Return whether a path joins its ends or, with `two_connected`, two that share no link."""
        detour = without.path(link.a, link.b)
        if not detour or not self.options.two_connected:
            return bool(detour)
        return all(without.less(arc.link).path(link.a, link.b) for arc in detour)

    def _budget_share(self, level_bps: float, failed: frozenset[Link]) -> float:
        """Return the load that sleeping links may move, as a share of the level."""
        if not level_bps:
            return math.inf
        capacity_bps = sum(link.capacity_bps for link in self.network.links if link not in failed)
        # Loads count both directions of a link, and capacity counts one.
        inverse_utilisation = 2 * capacity_bps / level_bps
        budget_bps = _BUDGET_PER_CAPACITY * capacity_bps * inverse_utilisation**2
        return self.options.budget * budget_bps / level_bps

    def _detours(self, memory: _Memory, failed: frozenset[Link]) -> dict[Link, tuple[Arc, ...]]:
        """Return OSPF's path between the ends of each sleeping link."""
        asleep = self._asleep(memory)
        view = OspfView(self.network, failed | asleep)
        return {link: view.path(link.a, link.b) or () for link in asleep}

    def _heaviest_first(self, memory: _Memory) -> list[Link]:
        return sorted(self._asleep(memory), key=lambda link: (-memory.moved[link.id], link.index))

    def _asleep(self, memory: _Memory) -> frozenset[Link]:
        return frozenset(link for link in self.network.links if link.id in memory.moved)
