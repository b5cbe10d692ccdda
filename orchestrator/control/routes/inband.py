"""In-band routing, whose own control traffic crosses the arcs that it puts to sleep."""

import math
from dataclasses import replace
from enum import Enum, auto

from orchestrator.control.decision_log import LinkState
from orchestrator.control.planner import PLACEHOLDER_BPS
from orchestrator.control.routes.base import RouteControl
from orchestrator.control.telemetry import PacketAction, TableMiss, Telemetry
from orchestrator.model.demand import Demand, Matrix
from orchestrator.model.network import Arc, Link
from orchestrator.model.plan import Plan, Route
from orchestrator.model.state import FlowId, NetworkState
from orchestrator.routing.repair import in_band_path
from orchestrator.strategies import Situation

_HANDOVER_S = 0.4
_RECONNECT_TIMEOUT_S = 8.0
"""How much longer a recovery waits for disconnected switches before it goes on without them."""
_OPTIMALITY_FACTS = ("bound_watts", "gap", "optimal")
_MIN_PLAN_LOG_INTERVAL_S = 1.0


class _Phase(Enum):
    """How control traffic is routed. A lost control path restarts the sequence."""

    RECOVERY = auto()
    """Every arc is awake, and OSPF carries the control traffic."""
    HANDOVER = auto()
    """The plan's rules are being installed, with OSPF still running as a fallback."""
    PLANNED = auto()
    """The plan is in force, and OSPF is blocked."""


class InBandRouting(RouteControl):
    """Applies in-band plans, and recovers when a switch loses its path to the controller.

    The papers do not say how a switch first finds its controller, or finds it again. Here, a switch
    without a controller wakes its arcs and runs OSPF. The controller makes the other switches do
    the same. Once all are connected, it applies a new plan and blocks OSPF.
    """

    def _init_state(self) -> None:
        self._phase = _Phase.RECOVERY
        self._timer_started_s = -math.inf
        """When the current phase's timer was started."""
        self._disconnected: frozenset[str] = frozenset()
        self._oper_down: frozenset[Link] = frozenset()
        self._silently_failed: frozenset[Link] = frozenset()
        """Links that had carrier but no OSPF adjacency at the end of the last recovery."""
        demands = self._planner.placeholder_demands if self._takes_over else ()
        self._seen_pairs = dict.fromkeys(demand.pair for demand in demands)
        """The pairs of nodes whose packets have been seen, in order of arrival."""
        self._planned_for: object = None
        """The inputs of the current plan. A new plan is made when they change."""
        self._plan: Plan | None = None
        self._is_plan_from_strategy = True
        self._demands: Matrix = ()
        self._routes: tuple[Route, ...] = ()
        self._routed_pairs: set[tuple[str, str]] = set()
        self._refused_pairs: set[tuple[str, str]] = set()
        self._asleep: frozenset[Arc] = frozenset()
        self._is_planning = False
        self._has_unlogged_plan = False
        self._plan_logged_s = -math.inf

    @property
    def may_sleep_members(self) -> bool:
        return super().may_sleep_members and self._phase is _Phase.PLANNED

    def is_steady(self, now_s: float) -> bool:
        return self._phase is _Phase.PLANNED and not (self._has_unlogged_plan or self._is_planning)

    def packet_action(self, miss: TableMiss) -> PacketAction:
        if miss.flow.pair in self._routed_pairs:
            return PacketAction.FORWARD
        return PacketAction.BUFFER if self._is_planning else PacketAction.DROP

    def step(self, now_s: float, telemetry: Telemetry) -> NetworkState:
        self._seen_pairs |= dict.fromkeys(miss.flow.pair for miss in telemetry.table_misses)
        self._track_connectivity(now_s, telemetry)
        failed = self._oper_down | self._silently_failed
        self._log.set_link_states(now_s, dict.fromkeys(failed, LinkState.FAILED))
        if self._phase is _Phase.RECOVERY:
            if self._plan is None and self._takes_over:
                self._replan(now_s, failed)
            working_routes = tuple(
                route
                for route in self._routes
                if route.kind == "data" and not _crosses(route, failed)
            )
            return NetworkState(routes=working_routes, requests_lsdb=True)

        self._replan(now_s, failed)
        if self._phase is _Phase.HANDOVER:
            if self._is_planning:
                self._timer_started_s = now_s
                return NetworkState()
            if now_s < self._timer_started_s + _HANDOVER_S:
                return NetworkState(routes=self._routes)
            self._phase = _Phase.PLANNED
            self._log.add(now_s, "control", "control traffic is on its planned paths")
        assert self._plan
        if self._has_unlogged_plan and now_s >= self._plan_logged_s + _MIN_PLAN_LOG_INTERVAL_S:
            self._has_unlogged_plan = False
            self._plan_logged_s = now_s
            facts = dict(self._plan.facts)
            if len(self._routes) < len(self._plan.routes):
                # A bound for all the traffic does not hold for the part that has arrived so far.
                facts = {k: v for k, v in facts.items() if k not in _OPTIMALITY_FACTS}
            in_force = Plan(self._routes, arcs_asleep=self._asleep, facts=facts)
            self._log_plan(now_s, self._demands, in_force)
            self._log.add(now_s, "settled", "the plan is in force")
        unrouted = set() if self._is_planning else self._refuse_unrouted(now_s)
        return NetworkState(
            routes=self._routes,
            backups=self._plan.backups,
            arcs_admin_down=self._asleep,
            ospf_enabled=False,
            is_reactive=True,
            refused=frozenset(FlowId(*pair) for pair in unrouted),
        )

    def _refuse_unrouted(self, now_s: float) -> set[tuple[str, str]]:
        """Return the seen pairs that have no route, and log those that are newly refused."""
        unrouted = self._seen_pairs.keys() - self._routed_pairs
        for pair in sorted(unrouted - self._refused_pairs):
            self._log.add_flow(now_s, FlowId(*pair), "refused")
        self._refused_pairs = unrouted
        return unrouted

    def _track_connectivity(self, now_s: float, telemetry: Telemetry) -> None:
        """Track failed links and disconnected switches, and start or end a recovery."""
        newly_disconnected = telemetry.disconnected - self._disconnected
        newly_down = telemetry.oper_down - self._oper_down
        connections_changed = telemetry.disconnected != self._disconnected
        self._disconnected = telemetry.disconnected
        self._oper_down = telemetry.oper_down
        self._silently_failed -= telemetry.oper_down
        if newly_down:
            self._log_failures(now_s, newly_down)
        # A switch that has lost its rules has also lost its planned control path.
        cut_off = newly_disconnected | telemetry.lost_rules
        if self._phase is _Phase.RECOVERY:
            if connections_changed:
                self._timer_started_s = max(
                    self._timer_started_s, now_s - self._lab.timers.adjacency_s / 2
                )
            self._end_recovery_if_due(now_s, telemetry)
        elif cut_off or connections_changed:
            self._phase = _Phase.RECOVERY
            self._timer_started_s = now_s
            nodes = [name for name in self._network.names if name in cut_off]
            text = f"no control path to {', '.join(nodes)}" if nodes else "a switch has reconnected"
            self._log.add(now_s, "alarm", f"alarm: {text}", reason="control", nodes=nodes)

    def _end_recovery_if_due(self, now_s: float, telemetry: Telemetry) -> None:
        """Start the handover once OSPF has converged and each switch is back or has timed out."""
        if self._takes_over and self._timer_started_s == -math.inf:
            self._timer_started_s = now_s
        converged_for_s = (
            now_s - self._timer_started_s - self._lab.timers.adjacency_s - 2 * self.poll_interval_s
        )
        if converged_for_s >= (_RECONNECT_TIMEOUT_S if telemetry.disconnected else 0.0):
            if self._timer_started_s > -math.inf:
                self._silently_failed = telemetry.withdrawn - telemetry.oper_down
            self._phase = _Phase.HANDOVER
            self._timer_started_s = now_s

    def _replan(self, now_s: float, failed: frozenset[Link]) -> None:
        """Make a new plan if the declared traffic, failed links or seen pairs have changed."""
        planner = self._planner
        step = planner.planning_schedule.key_at(now_s)
        inputs = (step, failed, self._failed_members, len(self._seen_pairs), self.is_strategy_on)
        if inputs == self._planned_for:
            return
        declared = planner.planning_schedule.at(now_s)
        rates = {demand.pair: demand.rate_bps for demand in declared}
        self._demands = tuple(
            Demand(*pair, rates.get(pair, PLACEHOLDER_BPS)) for pair in self._seen_pairs
        )
        # A strategy that is turned on again starts afresh. It would keep the routes in force.
        in_force = self._plan if self._is_plan_from_strategy else None
        if not self.is_strategy_on:
            plan: Plan | None = planner.all_awake_plan(Situation(self._demands, failed))
        elif planner.strategy.is_online:
            plan = planner.compute_plan(
                Situation(self._demands, failed, in_force, self._failed_members)
            )
        else:
            plan = planner.plan_if_ready(
                Situation(declared, failed, in_force, self._failed_members)
            )
        self._is_planning = plan is None
        if plan:
            self._planned_for = inputs
            self._plan = plan
            self._is_plan_from_strategy = self.is_strategy_on
            self._has_unlogged_plan = True
            self._log_fallback(now_s, plan)
            self._select_routes(plan, failed)

    def _select_routes(self, plan: Plan, failed: frozenset[Link]) -> None:
        """Select the plan's routes for the seen pairs, and for each switch's own controller.

        Switches keep the controller that the first plan gave them. If this plan lacks a route that
        is needed, a path is found for it, and the arcs of that path stay awake.
        """
        planned = {(route.kind, *route.pair): route for route in plan.routes}
        control = (r for r in self._planner.first_plan.routes if r.kind == "control")
        data = (Route(*demand.pair, demand.rate_bps, ()) for demand in self._demands)
        routes = []
        asleep = set(plan.arcs_asleep)
        for wanted in (*control, *data):
            route = planned.get((wanted.kind, *wanted.pair))
            if route is None:
                arcs = in_band_path(self._network, *wanted.pair, failed, asleep)
                route = replace(wanted, arcs=arcs)
                asleep.difference_update(route.arcs)
            if route.arcs:
                routes.append(route)
        self._routes = tuple(routes)
        self._asleep = frozenset(asleep)
        self._routed_pairs = {route.pair for route in routes if route.kind == "data"}


def _crosses(route: Route, links: frozenset[Link]) -> bool:
    return any(arc.link in links for arc in route.arcs)
