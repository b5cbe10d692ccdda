"""Asks a strategy for arriving flows where they go, and lets no answer through unchecked.

MERGED: Wakes switches for flows as they arrive, and turns them off after (Tadesse et al. 2017).
"""

import itertools
import math
from collections.abc import Hashable, Iterator, Mapping

from orchestrator.control.loops.base import ControlLoop, LinkState
from orchestrator.control.state import DesiredState, FlowId, PacketAction, TableMiss, Telemetry
from orchestrator.errors import NoPlanError
from orchestrator.model.demand import Demand, envelope
from orchestrator.model.lab import Lab
from orchestrator.model.network import Link
from orchestrator.model.plan import Route
from orchestrator.power import nodes_off
from orchestrator.routing.verify import overloads, path_violations
from orchestrator.strategies.emma import FlowStrategy, Placed, Placement
from orchestrator.strategies.plugins import users_code

_CARRIER_PATIENCE_S = 2.0
_TAKEOVER_S = 2.0
"""Flows that are under way announce themselves anew before their links may sleep."""


class CheckedFlowStrategy:
    def __init__(self, lab: Lab, strategy: FlowStrategy) -> None:
        self._lab, self._strategy = lab, strategy

    def admit(
        self, placed: Placement, flow: FlowId, demand: Demand, now_s: float, failed: frozenset[Link]
    ) -> Placement | None:
        # A copy, or a strategy that changes it in place would be checked against itself.
        with users_code(self._lab.strategy_file):
            after = self._strategy.admit(dict(placed), flow, demand, now_s, failed)
        if after is not None:
            self._check("admit", self._flaws(placed, {flow: demand}, after, failed))
        return after

    def improve(self, placed: Placement, now_s: float, failed: frozenset[Link]) -> Placement:
        with users_code(self._lab.strategy_file):
            after = self._strategy.improve(dict(placed), now_s, failed)
        self._check("improve", self._flaws(placed, {}, after, failed))
        return after

    def awake(self, placed: Placement) -> frozenset[Link]:
        with users_code(self._lab.strategy_file):
            return frozenset(self._strategy.awake(placed))

    def _check(self, method: str, flaws: Iterator[str]) -> None:
        lab = self._lab
        # Routes of the wrong make can trip the checks up.
        with users_code(lab.strategy_file):
            found = "; ".join(itertools.islice(flaws, 3))
        if found:
            cure = f"Check {lab.strategy_file.name}" if lab.strategy_file else "Choose another"
            raise NoPlanError(f"{lab.name}: `{method}` of `{lab.strategy}`: {found}. {cure}.")

    def _flaws(
        self, before: Placement, new: dict[Hashable, Demand], after: object, failed: frozenset[Link]
    ) -> Iterator[str]:
        if not isinstance(after, Mapping) or not all(
            isinstance(flow, Placed) and isinstance(flow.route, Route) for flow in after.values()
        ):
            yield "it returns no Placement"
            return
        wanted = {key: flow.route for key, flow in before.items()} | new
        if after.keys() - wanted.keys():
            yield "it places a flow under a key that it was not given"
        for key, demand in wanted.items():
            name = f"the flow from {demand.source} to {demand.target}"
            if key not in after:
                yield f"{name} is left out"
                continue
            route = after[key].route
            if route.pair != demand.pair or not math.isclose(route.rate_bps, demand.rate_bps):
                yield f"{name} has a route with other ends or another rate"
            # A route that stays may cross a link that has just failed. Its turn comes next.
            elif key in new or route != before[key].route:
                yield from (
                    f"the route of {name} {flaw}" for flaw in path_violations(route, failed)
                )
        yield from overloads(self._lab.network, [flow.route for flow in after.values()])


class FlowControlLoop(ControlLoop):
    """A flow's first packets wait until every link of its path is up. A flow that is to move
    keeps its old path until then.
    """

    def _begin(self) -> None:
        assert isinstance(self._planner.strategy, FlowStrategy)
        self._placer = CheckedFlowStrategy(self._lab, self._planner.strategy)
        # What each flow declares. When it will come and go is not looked at.
        shape, steps = self._lab.shape, self._lab.schedule.steps
        self._declared = {FlowId(*a.demand.pair, a.number): a.demand for a in shape.arrivals}
        if not shape.arrivals:
            self._declared = {FlowId(*d.pair): d for d in envelope([s.demands for s in steps])}
        self._placed: Placement = {}
        self._in_force: dict[FlowId, Route] = {}
        self._refused: set[FlowId] = set()
        self._blocked: set[FlowId] = set()
        """The refused flows that are still sending."""
        self._ready_at: dict[Link, float] = {}
        self._woken_at: dict[Link, float] = {}
        self._failed: frozenset[Link] = frozenset()
        self._began_s = math.inf
        self._is_changing = True

    def is_at_rest(self, now_s: float) -> bool:
        return not self._is_changing

    def fate(self, request: TableMiss) -> PacketAction:
        if request.flow in self._in_force:
            return PacketAction.GO
        return PacketAction.WAIT if request.flow in self._placed else PacketAction.DROP

    def step(self, now_s: float, readings: Telemetry) -> DesiredState:
        self._began_s = min(self._began_s, now_s)
        self._watch_links(now_s, readings.dark)
        for flow in readings.ended:
            self._end(now_s, flow)
        for flow in dict.fromkeys(request.flow for request in readings.requests):
            if flow in self._refused:
                self._blocked.add(flow)
            elif flow not in self._placed:
                self._admit(now_s, flow)
        self._wake(now_s)
        self._put_in_force(now_s)
        self._switch_off(now_s)
        self._is_changing = bool(self._ready_at or readings.dark.intersection(self._woken_at))
        self._is_changing |= not self._off <= readings.dark
        return DesiredState(
            off=frozenset(self._off),
            speaks_ospf=False,
            reacts=True,
            flows=dict(self._in_force),
            refused=frozenset(self._blocked),
        )

    def _watch_links(self, now_s: float, dark: frozenset[Link]) -> None:
        # A link that wakes just after it went to sleep may lose its carrier once more.
        self._woken_at = {
            k: at for k, at in self._woken_at.items() if now_s < at + _CARRIER_PATIENCE_S
        }
        self._ready_at = {
            link: at_s
            for link, at_s in self._ready_at.items()
            if now_s < at_s or (link in dark and link in self._woken_at)
        }
        failed = dark.difference(self._off, self._ready_at, self._woken_at)
        if self._failed - failed:
            # A flow that was refused for want of this link may ask again.
            self._refused, self._blocked = self._refused - self._blocked, set()
        new, self._failed = failed - self._failed, failed
        if new:
            self._note_failures(now_s, new)
            for flow, placed in list(self._placed.items()):
                assert isinstance(flow, FlowId)
                if any(arc.link in new for arc in placed.route.arcs):
                    self._forget(flow)
                    self._admit(now_s, flow)

    def _admit(self, now_s: float, flow: FlowId) -> None:
        demand = self._declared.get(flow, Demand(flow.source, flow.target, 0.0))
        placed = self._placer.admit(self._placed, flow, demand, now_s, self._failed)
        if placed is None:
            self._refused.add(flow)
            self._blocked.add(flow)
            self._note_flow(now_s, flow, "refused")
        else:
            self._placed = placed

    def _end(self, now_s: float, flow: FlowId) -> None:
        self._blocked.discard(flow)
        if flow.number is None:
            self._refused.discard(flow)
        if flow in self._placed:
            self._forget(flow)
            self._placed = self._placer.improve(self._placed, now_s, self._failed)
            self._note_flow(now_s, flow, "ended")

    def _forget(self, flow: FlowId) -> None:
        self._placed = {key: placed for key, placed in self._placed.items() if key != flow}
        self._in_force.pop(flow, None)

    def _wake(self, now_s: float) -> None:
        if waking := self._off & self._placer.awake(self._placed):
            asleep = {arc for link in self._off for arc in self._network.arcs_of(link)}
            off = nodes_off(self._network, asleep)
            for link in waking:
                is_cold = link.a in off or link.b in off
                self._ready_at[link] = now_s + self._lab.wake_time_s * is_cold + 1e-6
            self._woken_at |= {link: self._ready_at[link] for link in waking}
            self._off -= waking

    def _put_in_force(self, now_s: float) -> None:
        for flow, placed in self._placed.items():
            assert isinstance(flow, FlowId)
            route, before = placed.route, self._in_force.get(flow)
            if route != before and not any(arc.link in self._ready_at for arc in route.arcs):
                self._in_force[flow] = route
                path = [route.source, *(arc.target for arc in route.arcs)]
                self._note_flow(now_s, flow, "moved" if before else "admitted", path)

    def _switch_off(self, now_s: float) -> None:
        if not (self._takes_over and now_s < self._began_s + _TAKEOVER_S):
            used = {arc.link for route in self._in_force.values() for arc in route.arcs}
            needed = used | self._placer.awake(self._placed) | self._failed
            self._off = set(self._network.links) - needed
        states = dict.fromkeys(self._ready_at, LinkState.WAKING)
        states |= dict.fromkeys(self._failed, LinkState.FAILED)
        self._note_links(now_s, states | dict.fromkeys(self._off, LinkState.ASLEEP))
