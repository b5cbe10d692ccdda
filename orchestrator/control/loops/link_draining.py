"""Moves a hybrid network from one plan to the next without losing packets."""

import math

from orchestrator.control.failure_and_spike_detection import AnomalyDetector
from orchestrator.control.loops.base import ControlLoop, LinkState
from orchestrator.control.planner import Planner
from orchestrator.control.state import DesiredState, Telemetry, TrafficCounters
from orchestrator.control.traffic_estimation import estimator_for
from orchestrator.model.network import Link
from orchestrator.model.plan import Plan, Route
from orchestrator.routing.repair import repair_routes
from orchestrator.strategies import Situation

_PATIENCE_S = 2.0
_DRAIN_POLL_S = 0.05
_LAST_ROUTER_S = 0.1
"""From the update that the controller overhears until the last router has acted on it."""


class HybridControlLoop(ControlLoop):
    """Links wake first. Once OSPF has them, the links to be rid of are silenced, and stay up until
    OSPF has given them up and they carry nothing (Huin et al. 2018, section III-B). Routes follow
    what OSPF believes. A failure or a spike wakes everything, and the strategy is asked again when
    OSPF has converged.
    """

    def _begin(self) -> None:
        self._conduct, self._timers = self._planner.conduct, self._lab.timers
        self._forecast = estimator_for(self._planner)
        self._vigil = AnomalyDetector(self._lab, self._conduct.poll)
        self._silenced_at: dict[Link, float] = {}
        self._woken_at: dict[Link, float] = {}
        self._failed: frozenset[Link] = frozenset()
        self._newly_failed: frozenset[Link] = frozenset()
        self._alarm_until_s = -math.inf
        self._planned_for: object = None
        self._plan = Plan(())
        self._stages = [frozenset(self._off)]
        """The links to be down at each step towards the plan. The first step is under way."""
        self._routes: tuple[Route, ...] = ()
        self._mended_for: object = None
        self._stable_since_s: float | None = None
        """Since when packets go by the plan's routes."""
        self._settled = self._is_planning = False

    @classmethod
    def scene(cls, planner: Planner) -> DesiredState:
        """Before the run there is no traffic to lose, so the first plan is simply put on."""
        plan = planner.first_plan
        return DesiredState(plan.routes, plan.routes, off=plan.asleep, backups=plan.backups)

    @property
    def poll_s(self) -> float:
        is_draining = self._silenced_at and self._conduct.shutdown == "fast"
        return _DRAIN_POLL_S if is_draining else self._conduct.poll

    @property
    def reads_flows(self) -> bool:
        return self._forecast.reads_flows

    def is_at_rest(self, now_s: float) -> bool:
        return self._settled and now_s > self._alarm_until_s and not self._is_planning

    def step(self, now_s: float, readings: Telemetry) -> DesiredState:
        dark = readings.dark
        if self._conduct.detection == "ospf":
            dark &= self._off.union(self._woken_at)
        # A link that was switched off abruptly stays in OSPF's view until it times out.
        gone = (dark | self._off).difference(self._silenced_at)
        gone |= readings.withdrawn | self._timed_out(now_s) | (dark - self._off)
        self._watch_links(now_s, gone)
        if readings.counters and readings.counters.time_s >= 0:
            self._watch_counters(readings.counters)
        self._replan(now_s)
        while len(self._stages) > 1 and gone == self._stages[0] | self._failed:
            del self._stages[0]
        self._wake(now_s)
        self._silence(now_s, gone)
        dead = dark | self._failed | self._off
        self._choose_routes(now_s, gone, dead)
        self._switch_off(now_s, gone, readings.idle)
        self._note_progress(now_s, gone)

        silenced = frozenset(self._silenced_at)
        return DesiredState(
            self._routes,
            _avoiding(dead, self._plan.routes),
            silenced,
            frozenset(self._off),
            dismissed=silenced if self._conduct.shutdown == "fast" else frozenset(),
            # If a woken link is overdue, its update may have gone by unheard.
            surveys=any(
                now_s - self._woken_at.get(k, now_s) > self._timers.adjacency_s for k in gone
            ),
            backups=self._plan.backups if self._routes is self._plan.routes else {},
        )

    def _timed_out(self, now_s: float) -> set[Link]:
        """Silenced links that OSPF must have dropped, even if its updates went unseen."""
        limit_s = self._timers.dead_s + self._timers.spf_delay_s + _PATIENCE_S
        return {link for link, since in self._silenced_at.items() if now_s - since > limit_s}

    def _watch_links(self, now_s: float, gone: frozenset[Link]) -> None:
        patience_s = self._timers.adjacency_s + _PATIENCE_S
        self._woken_at = {k: at for k, at in self._woken_at.items() if now_s - at < patience_s}
        failed = gone.difference(self._off, self._silenced_at, self._woken_at)
        if failed - self._failed:
            self._newly_failed = failed - self._failed
            self._note_failures(now_s, self._newly_failed)
            self._alarm_until_s = max(self._alarm_until_s, now_s + patience_s)
        self._failed = failed

    def _watch_counters(self, counters: TrafficCounters) -> None:
        now_s, alarmed = counters.time_s, counters.time_s < self._alarm_until_s
        alarm = self._vigil.look(counters, self._routes, self._stable_since_s, self._forecast)
        if alarm and (alarm.reason == "spike" or self._conduct.detection == "counters"):
            if not alarmed or self._plan.asleep:
                self._note(
                    now_s, "alarm", f"alarm: {alarm.text}", reason=alarm.reason, **alarm.place
                )
                self._planned_for = None
            # A silent failure takes OSPF its dead interval to notice.
            hidden_s = self._timers.dead_s if alarm.reason == "drop" else 0.0
            calm_s = now_s + hidden_s + self._timers.adjacency_s + _PATIENCE_S
            self._alarm_until_s = max(self._alarm_until_s, calm_s)
            if alarm.reason == "spike":
                self._forecast.suspect()
        self._forecast.observe(counters, self._stable_since_s, now_s < self._alarm_until_s)

    def _replan(self, now_s: float) -> None:
        is_wary = now_s < self._alarm_until_s or self._forecast.is_blind
        reason = (self._forecast.version(now_s), self._failed, is_wary)
        if reason == self._planned_for:
            return
        situation = Situation(self._forecast.demands(now_s), self._failed, self._plan)
        if is_wary:
            plan: Plan | None = self._provided_for() or self._planner.all_awake(situation)
        else:
            plan = self._planner.soon(situation)
        self._is_planning = plan is None
        if plan is None:
            return
        self._planned_for, self._plan, self._settled = reason, plan, False
        down = frozenset(self._off.union(self._silenced_at))
        self._stages = [plan.asleep]
        if not is_wary and down != plan.asleep:
            failed = self._failed
            stages = self._planner.stages(down | failed, plan.asleep | failed, situation.demands)
            self._stages = [stage - failed for stage in stages[:-1]] + self._stages
        self._note_fallback(now_s, plan)
        self._note_plan(now_s, situation.demands, plan)

    def _provided_for(self) -> Plan | None:
        """A plan made to survive this very failure wakes nothing, and takes its backups."""
        plan, lost = self._plan, self._newly_failed
        self._newly_failed = frozenset()
        if len(lost) != 1 or not self._settled or (link := min(lost, key=hash)) not in plan.backups:
            return None
        routes = {route.pair: route for route in (*plan.routes, *plan.backups[link])}
        return Plan(tuple(routes.values()), plan.asleep)

    def _wake(self, now_s: float) -> None:
        for link in self._off.union(self._silenced_at) - self._stages[0]:
            self._off.discard(link)
            self._silenced_at.pop(link, None)
            self._woken_at[link] = now_s

    def _silence(self, now_s: float, gone: frozenset[Link]) -> None:
        if gone <= self._stages[0] | self._failed:
            for link in self._stages[0] - self._off:
                self._silenced_at.setdefault(link, now_s)
                if self._conduct.shutdown == "abrupt":
                    self._off.add(link)

    def _choose_routes(self, now_s: float, gone: frozenset[Link], dead: frozenset[Link]) -> None:
        """Take the routes that were made for what OSPF believes. In between, keep the last ones,
        and lead those that a failure has broken over whatever the switches can use.
        """
        plan, before = self._plan, self._routes
        if gone == plan.asleep | self._failed and not dead - gone:
            self._routes = plan.routes
        elif dead - (self._off & gone) or now_s < self._alarm_until_s:
            if self._mended_for != (gone, dead, self._planned_for):
                self._mended_for = (gone, dead, self._planned_for)
                self._routes = repair_routes(self._network, gone, dead, before, plan.routes)
        elif gone == self._failed and plan.tunnel_routes is not None:
            self._routes = plan.tunnel_routes
        if self._routes is not plan.routes:
            self._stable_since_s = None
        elif self._stable_since_s is None or (before is not plan.routes and _moved(before, plan)):
            self._stable_since_s, self._mended_for = now_s, None

    def _switch_off(self, now_s: float, gone: frozenset[Link], idle: frozenset[Link]) -> None:
        shutdown, stable_s = self._conduct.shutdown, self._stable_since_s
        for link, since in list(self._silenced_at.items()):
            if shutdown == "abrupt":
                is_due = link in gone and now_s - since > self._timers.dead_s
            elif stable_s is None or link not in idle:
                is_due = False
            elif shutdown == "fast":
                is_due = now_s - stable_s >= self._timers.spf_delay_s + _LAST_ROUTER_S
            else:
                is_due = now_s - since >= self._timers.dead_s + self._conduct.margin
            if is_due:
                del self._silenced_at[link]
                self._off.add(link)

    def _note_progress(self, now_s: float, gone: frozenset[Link]) -> None:
        states = dict.fromkeys(gone, LinkState.WAKING)
        states |= dict.fromkeys(self._failed, LinkState.FAILED)
        states |= dict.fromkeys(self._silenced_at, LinkState.DRAINING)
        self._note_links(now_s, states | dict.fromkeys(self._off, LinkState.ASLEEP))
        settled = self._routes is self._plan.routes and self._off == self._plan.asleep
        settled &= not self._silenced_at
        if settled and not self._settled:
            self._note(now_s, "settled", "the plan is in force")
        self._settled = settled


def _avoiding(dead: frozenset[Link], routes: tuple[Route, ...]) -> tuple[Route, ...]:
    usable = tuple(route for route in routes if not any(arc.link in dead for arc in route.arcs))
    return routes if len(usable) == len(routes) else usable


def _moved(before: tuple[Route, ...], plan: Plan) -> bool:
    return {route.arcs for route in before} != {route.arcs for route in plan.routes}
