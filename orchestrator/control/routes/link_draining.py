"""Moves a network that runs OSPF to the next plan without losing packets."""

import math
from dataclasses import replace

from orchestrator.control.cost_stepper import CostStepper, highest_costs
from orchestrator.control.decision_log import LinkState
from orchestrator.control.failure_and_spike_detection import AnomalyDetector
from orchestrator.control.link_loads import LinkLoadMeter
from orchestrator.control.planner import Planner
from orchestrator.control.routes.base import RouteControl
from orchestrator.control.telemetry import Telemetry, TrafficCounters
from orchestrator.control.traffic_estimation import estimator_for
from orchestrator.control.transitions import find_stages
from orchestrator.model.demand import Matrix, total_bps
from orchestrator.model.network import Link
from orchestrator.model.plan import Plan, Route, with_backups
from orchestrator.model.state import NetworkState
from orchestrator.routing.repair import (
    ospf_routes_for,
    repair_routes,
    rerouted_by_routers,
    routes_avoiding,
)
from orchestrator.routing.shortest_paths import OspfView
from orchestrator.strategies import Situation

_OSPF_GRACE_S = 2.0
"""How much longer than its timers require OSPF is given to add or withdraw a link."""
_DRAIN_POLL_S = 0.05
_MAX_PLANNING_S = 0.4
"""How long a plan for a higher held load may take before the links must start to wake."""
_TAKEOVER_S = 0.5
"""How long a new controller may take to learn which links are in the LSDB."""
_FLOODING_S = 0.1
"""The time from when the controller sees an OSPF update until the last router has acted on it."""


class LinkDraining(RouteControl):
    """Wakes, drains and shuts down links at switches and managed routers.

    Links wake first. Once they are in the LSDB, OSPF is blocked on the links that are to sleep.
    Those stay up until OSPF has withdrawn them and they carry no traffic (Huin et al. 2018, section
    III-B). A stepped link also has its cost raised before that, and lowered after it wakes. The
    installed routes follow OSPF's progress. A failure or a spike wakes every link, and the strategy
    is asked for a new plan when OSPF has converged.
    """

    def _init_state(self) -> None:
        self._options = self._planner.control_options
        self._timers = self._lab.timers
        self._estimator = estimator_for(self._planner)
        self._plans_from_loads = self._planner.strategy.plans_from_loads
        self._awaits_loads = False
        """Whether such a strategy has to wait for a measurement, after an alarm or a repair."""
        self._detector = AnomalyDetector(
            self._lab, self._options.poll, trusts_estimate=not self._plans_from_loads
        )
        self._meter = LinkLoadMeter(self._network, self._options.epoch)
        self._stepper = CostStepper(self._lab)
        self._ospf_blocked_at: dict[Link, float] = {}
        self._woken_at: dict[Link, float] = {}
        self._failed: frozenset[Link] = frozenset()
        self._newly_failed: frozenset[Link] = frozenset()
        self._in_doubt: frozenset[Link] = frozenset()
        """The failed links that the previous controller may only have been draining or waking."""
        self._started_s = math.inf
        self._alarm_until_s = -math.inf
        self._planned_for: object = None
        """The inputs of the current plan. A new plan is made when they change."""
        self._planned_loads = 0
        """How many measurements of the loads had been made by then."""
        self._plan = Plan(())
        self._planned_bps = 0.0
        """The total traffic that the plan was made for."""
        self._stages = [frozenset(self._admin_down)]
        """The links that are down at each stage towards the plan. The first is in progress."""
        self._routes: tuple[Route, ...] = ()
        self._repaired_for: object = None
        self._stable_since_s: float | None = None
        """When the plan's routes took effect, or None while other routes are installed."""
        self._is_settled = False
        self._is_planning = False
        self._planning_since_s = 0.0
        self._needs_all_awake = False
        self._awaits_adjacency = False

    @classmethod
    def initial_state(cls, planner: Planner) -> NetworkState:
        """Return the first plan as it is. Before the run there is no traffic to drain."""
        plan = planner.first_plan
        return NetworkState(
            routes=plan.routes,
            next_routes=plan.routes,
            costs=highest_costs(planner.lab, plan.asleep),
            admin_down=plan.asleep,
            backups=plan.backups,
        )

    @property
    def poll_interval_s(self) -> float:
        is_draining = self._ospf_blocked_at and self._options.shutdown == "fast"
        # Routers are asked for their adjacencies, where switches report them unasked.
        is_waking = self._lab.configures_routers and self._awaits_adjacency
        return _DRAIN_POLL_S if is_draining or is_waking else self._options.poll

    @property
    def needs_flow_counters(self) -> bool:
        return self._estimator.needs_flow_counters

    @property
    def may_sleep_members(self) -> bool:
        return super().may_sleep_members and not self._needs_all_awake

    def is_steady(self, now_s: float) -> bool:
        is_waiting = self._is_planning or self._awaits_loads or bool(self._in_doubt)
        return self._is_settled and now_s > self._alarm_until_s and not is_waiting

    def step(self, now_s: float, telemetry: Telemetry) -> NetworkState:
        oper_down = telemetry.oper_down
        if self._options.detection == "ospf":
            # Only OSPF detects failures, so use port status just for sleeping and waking links.
            oper_down &= self._admin_down.union(self._woken_at)
        # A link that was shut down abruptly stays in the LSDB until its dead interval expires.
        not_in_lsdb = (oper_down | self._admin_down).difference(self._ospf_blocked_at)
        not_in_lsdb |= (
            telemetry.withdrawn | self._timed_out_links(now_s) | (oper_down - self._admin_down)
        )
        failed_before = self._failed
        self._detect_link_failures(now_s, not_in_lsdb, oper_down)
        self._log_certain_failures(now_s, failed_before, telemetry.oper_down)
        if telemetry.counters and telemetry.counters.time_s >= 0:
            self._process_counters(telemetry.counters)
        plan_before = self._plan
        self._replan(now_s)
        # Traffic moves only once the hardware is up. A new plan is yet to order its members awake.
        is_new_plan = self._plan.routes is not plan_before.routes
        awaits_hardware = bool(self._powering_on) or (is_new_plan and self._powering_on is not None)
        stepper = self._stepper
        stepper.observe(now_s, telemetry.costs, not_in_lsdb)
        unused = not_in_lsdb | stepper.drained
        while self._stages[1:] and stepper.is_idle and unused == (self._stages[0] | self._failed):
            del self._stages[0]
        self._wake_links(now_s)
        if not_in_lsdb <= (self._stages[0] | self._failed) and not awaits_hardware:
            # Every link that this stage needs is in the LSDB.
            stepper.advance(now_s, self._stages[0], not_in_lsdb)
            self._block_ospf(now_s)
        self._awaits_adjacency = any(
            link in self._woken_at for link in not_in_lsdb - (self._powering_on or frozenset())
        )
        unusable = oper_down | self._failed | self._admin_down
        self._choose_routes(now_s, not_in_lsdb | stepper.drained, unusable, awaits_hardware)
        self._shut_down_drained_links(now_s, not_in_lsdb, telemetry.idle)
        self._log_progress(now_s, not_in_lsdb)

        ospf_blocked = frozenset(self._ospf_blocked_at)
        # If a woken link is overdue in the LSDB, the controller may have missed its update.
        is_link_overdue = any(
            now_s - self._woken_at.get(link, now_s) > self._timers.adjacency_s
            for link in not_in_lsdb
        )
        return NetworkState(
            routes=self._routes,
            next_routes=(
                routes_avoiding(unusable, self._plan.routes)
                if self._network.sdn
                else self._plan.routes
            ),
            costs=stepper.costs,
            reserved_bps=self._plan.reserved_bps,
            ospf_blocked=ospf_blocked,
            admin_down=frozenset(self._admin_down),
            adjacency_reset=ospf_blocked if self._options.shutdown == "fast" else frozenset(),
            requests_lsdb=is_link_overdue,
            backups=self._plan.backups if self._routes is self._plan.routes else {},
        )

    def _timed_out_links(self, now_s: float) -> set[Link]:
        """Return the blocked links that OSPF must have withdrawn, even if no update was seen."""
        timeout_s = self._timers.dead_s + self._timers.spf_delay_s + _OSPF_GRACE_S
        return {link for link, at_s in self._ospf_blocked_at.items() if now_s - at_s > timeout_s}

    def _detect_link_failures(
        self, now_s: float, not_in_lsdb: frozenset[Link], oper_down: frozenset[Link]
    ) -> None:
        """Treat a link as failed if it is not in the LSDB and not asleep, draining or waking."""
        timeout_s = self._timers.adjacency_s + _OSPF_GRACE_S
        if self._powering_on:
            # OSPF's time starts when the hardware is up.
            self._woken_at |= dict.fromkeys(self._powering_on.intersection(self._woken_at), now_s)
            if now_s < self._alarm_until_s:
                self._alarm_until_s = max(self._alarm_until_s, now_s + timeout_s)
        # A stale hello can restart the database exchange, which then waits for a retransmission.
        retry_s = self._timers.retransmit_s if self._planner.lab.orders_changes else 0.0
        self._woken_at = {
            link: at_s
            for link, at_s in self._woken_at.items()
            if now_s - at_s < timeout_s
            or (now_s - at_s < timeout_s + retry_s and link in not_in_lsdb - oper_down)
        }
        failed = not_in_lsdb.difference(self._admin_down, self._ospf_blocked_at, self._woken_at)
        if failed - self._failed:
            self._newly_failed = failed - self._failed
            limits = self._planner.strategy.limits
            if rerouted := rerouted_by_routers(self._network, self._plan, failed, limits):
                # No link has to wake at once, so the strategy is asked straight away.
                self._plan = rerouted
                self._stable_since_s = None
            else:
                self._alarm_until_s = max(self._alarm_until_s, now_s + timeout_s)
        if self._failed - failed:
            # Traffic returns to a repaired link before the routes say so.
            self._stable_since_s = None
        if failed != self._failed:
            self._discard_loads()
        self._failed = failed

    def _log_certain_failures(
        self, now_s: float, failed_before: frozenset[Link], oper_down: frozenset[Link]
    ) -> None:
        """Log the new failures. A link that has carrier at a takeover first gets time to return."""
        self._started_s = min(self._started_s, now_s)
        logged = failed_before - self._in_doubt
        if self._takes_over and now_s < self._started_s + _TAKEOVER_S:
            self._in_doubt = self._failed - logged
        elif now_s >= self._started_s + self._timers.adjacency_s + _OSPF_GRACE_S:
            self._in_doubt = frozenset()
        self._in_doubt &= self._failed - oper_down
        if certain := self._failed - self._in_doubt - logged:
            self._log_failures(now_s, certain)

    def _discard_loads(self) -> None:
        self._meter.restart()
        self._awaits_loads = self._plans_from_loads

    def _process_counters(self, counters: TrafficCounters) -> None:
        """Raise or extend an alarm if the counters show an anomaly, and update the estimate."""
        now_s = counters.time_s
        was_in_alarm = now_s < self._alarm_until_s
        alarm = self._detector.detect(counters, self._routes, self._stable_since_s, self._estimator)
        if alarm and (alarm.reason == "spike" or self._options.detection == "counters"):
            if not was_in_alarm or self._plan.asleep:
                text = f"alarm: {alarm.text}"
                self._log.add(now_s, "alarm", text, reason=alarm.reason, **alarm.location)
                self._planned_for = None
                self._discard_loads()
            # OSPF needs its dead interval to detect a silent failure.
            detection_s = self._timers.dead_s if alarm.reason == "drop" else 0.0
            alarm_end_s = now_s + detection_s + self._timers.adjacency_s + _OSPF_GRACE_S
            self._alarm_until_s = max(self._alarm_until_s, alarm_end_s)
            if alarm.reason == "spike":
                self._estimator.notify_spike()
        self._meter.observe(counters, self._routes, self._stable_since_s)
        self._estimator.observe(counters, self._stable_since_s, now_s < self._alarm_until_s)

    def _replan(self, now_s: float) -> None:
        """Make a new plan if the estimate, the failed links or the alarm state has changed."""
        self._awaits_loads &= not self._meter.loads_bps
        is_in_alarm = now_s < self._alarm_until_s
        needs_all_awake = is_in_alarm or self._awaits_loads or not self._estimator.has_estimate
        inputs = (
            self._estimator.version(now_s),
            self._failed,
            self._failed_members,
            needs_all_awake,
            self.is_strategy_on,
        )
        is_for_new_loads = inputs == self._planned_for
        if is_for_new_loads and not self._has_new_loads(needs_all_awake):
            return
        demands = self._estimator.demands(now_s)
        if self._failed and not self._network.sdn:
            # The traffic of a router that has failed, or is cut off, ends with it.
            demands = OspfView(self._network, self._failed).routable(demands)
        situation = Situation(
            demands=demands,
            failed=self._failed,
            in_force=self._plan,
            failed_members=self._failed_members,
            loads_bps=self._meter.loads_bps,
        )
        if not self.is_strategy_on:
            plan: Plan | None = self._planner.all_awake_plan(situation)
        elif needs_all_awake:
            plan = self._backup_plan() or self._planner.all_awake_plan(situation)
        else:
            plan = self._planner.plan_if_ready(situation)
        if not self._is_planning:
            self._planning_since_s = now_s
        self._is_planning = plan is None
        if plan is None:
            if not self._is_plan_overdue(now_s, demands):
                return
            plan, needs_all_awake = self._planner.all_awake_plan(situation), True
        self._planned_for = None if self._is_planning else inputs
        self._planned_bps = total_bps(demands)
        self._planned_loads = self._meter.count
        if is_for_new_loads and plan.asleep == self._plan.asleep:
            self._plan = replace(self._plan, facts=plan.facts)
            return
        self._plan = plan
        self._needs_all_awake = needs_all_awake
        self._is_settled = False
        failed = self._failed
        down = failed.union(self._admin_down, self._ospf_blocked_at, self._stepper.drained)
        stages = [plan.asleep | failed]
        if not needs_all_awake and down != stages[0]:
            strategy = self._planner.strategy
            stages[:0] = find_stages(self._lab, strategy, down, stages[0], situation.demands)[:-1]
        self._stages = [*(stage - failed for stage in stages[:-1]), plan.asleep]
        self._log_fallback(now_s, plan)
        self._log_plan(now_s, situation.demands, plan, [down, *stages])

    def _is_plan_overdue(self, now_s: float, demands: Matrix) -> bool:
        """Return whether a held load, for which no plan is precomputed, rises before its plan."""
        is_slow = now_s > self._planning_since_s + _MAX_PLANNING_S
        is_held = self._planner.planning_schedule.is_held(now_s)
        return is_slow and is_held and total_bps(demands) > self._planned_bps

    def _has_new_loads(self, needs_all_awake: bool) -> bool:
        """Return whether a strategy that plans from loads has yet to see the last ones."""
        is_new = bool(self._meter.loads_bps) and self._meter.count > self._planned_loads
        return is_new and self._plans_from_loads and self.is_strategy_on and not needs_all_awake

    def _backup_plan(self) -> Plan | None:
        """Return the current plan with its backups applied, if it protects the newly failed link.

        Such a plan wakes no links.
        """
        plan = self._plan
        newly_failed = self._newly_failed
        self._newly_failed = frozenset()
        if len(newly_failed) != 1 or not self._is_settled:
            return None
        (link,) = newly_failed
        if link not in plan.backups:
            return None
        return Plan(with_backups(plan.routes, plan.backups[link]), plan.asleep)

    def _wake_links(self, now_s: float) -> None:
        """Wake the links that the current stage needs, and the stepped ones that any stage does."""
        stay_down = self._stages[0] - (self._lab.stepped_links - self._plan.asleep)
        for link in self._admin_down.union(self._ospf_blocked_at) - stay_down:
            self._admin_down.discard(link)
            self._ospf_blocked_at.pop(link, None)
            self._woken_at[link] = now_s

    def _block_ospf(self, now_s: float) -> None:
        """Take the stage's links out of OSPF: a stepped link only at the highest cost."""
        links = self._stages[0] & self._stepper.drained & self._plan.asleep
        if self._stepper.is_idle:
            links |= self._stages[0] - self._lab.stepped_links
        for link in links - self._admin_down:
            self._ospf_blocked_at.setdefault(link, now_s)
            if self._options.shutdown == "abrupt":
                self._admin_down.add(link)

    def _choose_routes(
        self,
        now_s: float,
        unused: frozenset[Link],
        unusable: frozenset[Link],
        awaits_hardware: bool,
    ) -> None:
        """Install the plan's routes or its tunnel routes, whichever match the links OSPF uses.

        If neither does, keep the previous routes, and repair those that a failure has broken over
        any links that the switches can use.
        """
        plan = self._plan
        before = self._routes
        # Links that cannot carry traffic, apart from those that sleep and that OSPF has withdrawn.
        broken = unusable - (self._admin_down & unused)
        is_converged = unused == (plan.asleep | self._failed) and self._stepper.is_idle
        if (
            is_converged
            and unusable <= unused
            and not (awaits_hardware and before is not plan.routes)
        ):
            self._routes = plan.routes
        elif not self._network.sdn:
            # Nothing is installed. The routes only say what the routers do, for the bundle policy.
            if self._repaired_for != (unused, self._planned_for):
                self._repaired_for = (unused, self._planned_for)
                self._routes = ospf_routes_for(self._network, plan.routes, unused)
        elif broken or now_s < self._alarm_until_s:
            inputs = (unused, unusable, self._planned_for)
            if self._repaired_for != inputs:
                self._repaired_for = inputs
                self._routes = repair_routes(
                    self._network, unused, unusable, current=before, planned=plan.routes
                )
        elif unused == self._failed and plan.tunnel_routes is not None and not awaits_hardware:
            self._routes = plan.tunnel_routes
        if self._routes is not plan.routes:
            self._stable_since_s = None
        elif self._stable_since_s is None or (
            before is not plan.routes and _paths_differ(before, plan)
        ):
            self._stable_since_s = now_s
            self._repaired_for = None

    def _shut_down_drained_links(
        self, now_s: float, not_in_lsdb: frozenset[Link], idle: frozenset[Link]
    ) -> None:
        """Finish draining each link that is ready, according to `strategy.shutdown`."""
        shutdown = self._options.shutdown
        stable_since_s = self._stable_since_s
        for link, blocked_s in list(self._ospf_blocked_at.items()):
            if shutdown == "abrupt":
                is_due = link in not_in_lsdb and now_s - blocked_s > self._timers.dead_s
            elif link not in idle:
                is_due = False
            elif link in self._lab.stepped_links and shutdown == "fast" and not self._network.sdn:
                # No router has used it since its cost was raised, whatever other links do.
                is_due = link in not_in_lsdb
            elif stable_since_s is None:
                is_due = False
            elif shutdown == "fast":
                is_due = now_s - stable_since_s >= self._timers.spf_delay_s + _FLOODING_S
            else:
                is_due = now_s - blocked_s >= self._timers.dead_s + self._options.margin
            if is_due:
                del self._ospf_blocked_at[link]
                self._admin_down.add(link)

    def _log_progress(self, now_s: float, not_in_lsdb: frozenset[Link]) -> None:
        """Log the link states, and the moment at which the plan is fully in force."""
        raised = self._stepper.raised
        states = dict.fromkeys(not_in_lsdb | raised, LinkState.WAKING)
        states |= dict.fromkeys(raised & self._plan.asleep, LinkState.DRAINING)
        states |= dict.fromkeys(self._failed - self._in_doubt, LinkState.FAILED)
        states |= dict.fromkeys(self._ospf_blocked_at, LinkState.DRAINING)
        states |= dict.fromkeys(self._admin_down, LinkState.ASLEEP)
        self._log.set_link_states(now_s, states)
        is_settled = (
            self._routes is self._plan.routes
            and self._admin_down == self._plan.asleep
            and not self._ospf_blocked_at
        )
        if is_settled and not self._is_settled:
            self._log.add(now_s, "settled", "the plan is in force")
        self._is_settled = is_settled


def _paths_differ(before: tuple[Route, ...], plan: Plan) -> bool:
    return {(r.arcs, r.shares) for r in before} != {(r.arcs, r.shares) for r in plan.routes}
