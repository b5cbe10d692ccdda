"""Runs a network whose switches reach their controller over the very arcs that it puts to sleep."""

import math
from dataclasses import replace
from enum import Enum, auto

from orchestrator.control.loops.base import ControlLoop, LinkState
from orchestrator.control.state import DesiredState, FlowId, PacketAction, TableMiss, Telemetry
from orchestrator.model.demand import Demand, Matrix
from orchestrator.model.network import Arc, Link
from orchestrator.model.plan import Plan, Route
from orchestrator.routing.repair import in_band_path
from orchestrator.strategies import Situation

_HANDOVER_S = 0.4
_GIVING_UP_S = 8.0
_BOUND_FACTS = "bound_watts", "gap", "optimal"
_PLAN_NOTE_EVERY_S = 1.0


class _Phase(Enum):
    RESCUE = auto()
    """Every arc is awake, and OSPF carries the control traffic."""
    HANDOVER = auto()
    """The plan's rules go in, with OSPF behind them."""
    PLANNED = auto()


class InBandControlLoop(ControlLoop):
    """The papers do not say how a switch first finds its controller, or finds it again. Here a
    switch without one wakes its arcs and speaks OSPF. The controller has the others do the same,
    and once all are back it puts a new plan in force and silences OSPF.
    """

    def _begin(self) -> None:
        self._phase, self._since_s = _Phase.RESCUE, -math.inf
        self._absent: frozenset[str] = frozenset()
        self._dark: frozenset[Link] = frozenset()
        self._mute: frozenset[Link] = frozenset()
        """Links with carrier that OSPF could not use at the last rescue."""
        pairs = self._planner.unmeasured if self._takes_over else ()
        self._known = dict.fromkeys(demand.pair for demand in pairs)
        """The pairs of nodes whose packets have been seen, in order."""
        self._planned_for: object = None
        self._plan: Plan | None = None
        self._demands: Matrix = ()
        self._routes: tuple[Route, ...] = ()
        self._routed: set[tuple[str, str]] = set()
        self._refused: set[tuple[str, str]] = set()
        self._asleep: frozenset[Arc] = frozenset()
        self._is_unnoted = self._is_planning = False
        self._noted_s = -math.inf

    def is_at_rest(self, now_s: float) -> bool:
        return self._phase is _Phase.PLANNED and not (self._is_unnoted or self._is_planning)

    def fate(self, request: TableMiss) -> PacketAction:
        if request.flow[:2] in self._routed:
            return PacketAction.GO
        return PacketAction.WAIT if self._is_planning else PacketAction.DROP

    def step(self, now_s: float, readings: Telemetry) -> DesiredState:
        self._known |= dict.fromkeys(request.flow[:2] for request in readings.requests)
        self._watch(now_s, readings)
        failed = self._dark | self._mute
        self._note_links(now_s, dict.fromkeys(failed, LinkState.FAILED))
        if self._phase is _Phase.RESCUE:
            if self._plan is None and self._takes_over:
                self._replan(now_s, failed)
            data = (route for route in self._routes if route.kind == "data")
            return DesiredState(tuple(r for r in data if not _crosses(r, failed)), surveys=True)

        self._replan(now_s, failed)
        if self._phase is _Phase.HANDOVER:
            if self._is_planning:
                self._since_s = now_s
                return DesiredState()
            if now_s < self._since_s + _HANDOVER_S:
                return DesiredState(self._routes)
            self._phase = _Phase.PLANNED
            self._note(now_s, "control", "control traffic is on its planned paths")
        assert self._plan
        if self._is_unnoted and now_s >= self._noted_s + _PLAN_NOTE_EVERY_S:
            self._is_unnoted, self._noted_s = False, now_s
            facts = dict(self._plan.facts)
            if len(self._routes) < len(self._plan.routes):
                # A bound for all the traffic is none for the part that has arrived.
                facts = {k: v for k, v in facts.items() if k not in _BOUND_FACTS}
            in_force = Plan(self._routes, arcs_asleep=self._asleep, facts=facts)
            self._note_plan(now_s, self._demands, in_force)
            self._note(now_s, "settled", "the plan is in force")
        unrouted = set() if self._is_planning else self._refuse_unrouted(now_s)
        return DesiredState(
            self._routes,
            backups=self._plan.backups,
            arcs_off=self._asleep,
            speaks_ospf=False,
            reacts=True,
            refused=frozenset(FlowId(*pair) for pair in unrouted),
        )

    def _refuse_unrouted(self, now_s: float) -> set[tuple[str, str]]:
        unrouted = self._known.keys() - self._routed
        for pair in sorted(unrouted - self._refused):
            self._note_flow(now_s, FlowId(*pair), "refused")
        self._refused = unrouted
        return unrouted

    def _watch(self, now_s: float, readings: Telemetry) -> None:
        lost, dark = readings.absent - self._absent, readings.dark - self._dark
        has_changed = readings.absent != self._absent
        self._absent, self._dark = readings.absent, readings.dark
        self._mute -= readings.dark
        if dark:
            self._note_failures(now_s, dark)
        if self._phase is _Phase.RESCUE:
            if has_changed:
                self._since_s = max(self._since_s, now_s - self._lab.timers.adjacency_s / 2)
            self._end_rescue(now_s, readings)
        elif (cut_off := lost | readings.strayed) or has_changed:
            self._phase, self._since_s = _Phase.RESCUE, now_s
            nodes = [name for name in self._network.names if name in cut_off]
            text = f"no control path to {', '.join(nodes)}" if nodes else "a switch is back"
            self._note(now_s, "alarm", f"alarm: {text}", reason="control", nodes=nodes)

    def _end_rescue(self, now_s: float, readings: Telemetry) -> None:
        if self._takes_over and self._since_s == -math.inf:
            self._since_s = now_s
        waited_s = now_s - self._since_s - self._lab.timers.adjacency_s - 2 * self.poll_s
        if waited_s >= (_GIVING_UP_S if readings.absent else 0.0):
            if self._since_s > -math.inf:
                self._mute = readings.withdrawn - readings.dark
            self._phase, self._since_s = _Phase.HANDOVER, now_s

    def _replan(self, now_s: float, failed: frozenset[Link]) -> None:
        planner = self._planner
        reason = (planner.outlook.index_at(now_s), failed, len(self._known))
        if reason == self._planned_for:
            return
        declared = planner.outlook.at(now_s)
        rates = {demand.pair: demand.rate_bps for demand in declared}
        self._demands = tuple(Demand(*pair, rates.get(pair, 1.0)) for pair in self._known)
        if planner.strategy.is_online:
            plan: Plan | None = planner.afresh(Situation(self._demands, failed, self._plan))
        else:
            plan = planner.soon(Situation(declared, failed, self._plan))
        self._is_planning = plan is None
        if plan:
            self._planned_for, self._plan, self._is_unnoted = reason, plan, True
            self._note_fallback(now_s, plan)
            self._adopt(plan, failed)

    def _adopt(self, plan: Plan, failed: frozenset[Link]) -> None:
        """The plan's routes for the pairs seen so far, and for the controller each switch calls."""
        planned = {(route.kind, *route.pair): route for route in plan.routes}
        control = (r for r in self._planner.first_plan.routes if r.kind == "control")
        data = (Route(*demand.pair, demand.rate_bps, ()) for demand in self._demands)
        routes, asleep = [], set(plan.arcs_asleep)
        for wanted in (*control, *data):
            route = planned.get((wanted.kind, *wanted.pair))
            if route is None:
                route = replace(
                    wanted, arcs=in_band_path(self._network, *wanted.pair, failed, asleep)
                )
                asleep.difference_update(route.arcs)
            routes += [route] if route.arcs else []
        self._routes, self._asleep = tuple(routes), frozenset(asleep)
        self._routed = {route.pair for route in routes if route.kind == "data"}


def _crosses(route: Route, links: frozenset[Link]) -> bool:
    return any(arc.link in links for arc in route.arcs)
