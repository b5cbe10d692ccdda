"""Carries out a runbook, one step at a time."""

import itertools
import math

from orchestrator.control.cost_stepper import settling_time_s
from orchestrator.control.decision_log import LinkState
from orchestrator.control.routes.base import RouteControl
from orchestrator.control.telemetry import Telemetry
from orchestrator.model.network import Link
from orchestrator.model.plan import Plan
from orchestrator.model.runbook import PORT_ACTIONS, InterfaceSettings, RunbookStep
from orchestrator.model.state import MemberState, NetworkState
from orchestrator.routing.shortest_paths import OspfView

_BUSY_POLL_S = 0.05


class RunbookSteps(RouteControl):
    """Takes each step once the routers have shown the effect of the one before.

    Like an operator's script, it does nothing about a failure or a spike: OSPF is left to cope.
    """

    def _init_state(self) -> None:
        changes = self._lab.runbook or ()
        self._steps = [(change, step) for change in changes for step in change.steps]
        self._settings = list(
            itertools.accumulate(
                (step for _, step in self._steps),
                InterfaceSettings.after,
                initial=InterfaceSettings(),
            )
        )
        """By the number of steps that have been taken."""
        self._taken = 0
        self._round = 0
        self._is_busy = False
        """Whether the last step has yet to take effect."""
        self._unfinished_s = -math.inf
        """When that was last seen not to be so."""
        self._failed: frozenset[Link] = frozenset()
        self._logged_for: object = None
        self._is_settled = False
        self._has_members_asleep = False

    @property
    def poll_interval_s(self) -> float:
        return _BUSY_POLL_S if self._is_busy else super().poll_interval_s

    @property
    def may_sleep_members(self) -> bool:
        return False

    def is_steady(self, now_s: float) -> bool:
        return not self._is_busy and now_s < self._next_due_s

    def step(self, now_s: float, telemetry: Telemetry) -> NetworkState:
        if self._takes_over:
            self._takes_over = False
            self._find_place(now_s, telemetry)
        if not self.is_strategy_on:
            # The steps build on each other, so they start again with the next round.
            self._taken, self._is_busy = 0, False
            self._round = self._lab.schedule.round_at(now_s) + 1
        if self._is_busy:
            self._await_effect(now_s, telemetry)
        if not self._is_busy and now_s >= self._next_due_s:
            self._taken += 1
            self._is_busy, self._unfinished_s = True, now_s

        settings = self._settings[self._taken]
        admin_down = self._shut_links(settings)
        members = settings.shut.difference(self._lab.network.members_of(*admin_down))
        self._log_links(now_s, telemetry, settings, admin_down)
        self._log_plans(now_s, bool(members))
        return NetworkState(
            costs=settings.costs,
            ospf_blocked=settings.passive,
            adjacency_reset=settings.passive,
            admin_down=admin_down,
            members=MemberState(members),
        )

    @property
    def _next_due_s(self) -> float:
        if self._taken == len(self._steps):
            return math.inf
        return self._steps[self._taken][0].at_s + self._round * self._lab.duration_s

    def _shut_links(self, settings: InterfaceSettings) -> frozenset[Link]:
        return self._lab.network.logical_links_within(settings.shut)

    def _logical_links(self, step: RunbookStep) -> frozenset[Link]:
        if step.action in PORT_ACTIONS:
            return frozenset(map(self._lab.network.logical_link, step.links))
        return frozenset(step.links)

    def _await_effect(self, now_s: float, telemetry: Telemetry) -> None:
        change, step = self._steps[self._taken - 1]
        if not self._has_effect(step, telemetry):
            self._unfinished_s = now_s
        if now_s < self._unfinished_s + settling_time_s(self._lab):
            return
        self._is_busy = False
        subjects = [f"{arc.id} {cost}" for arc, cost in step.costs.items()]
        subject = ", ".join(subjects or [link.id for link in step.links])
        text = f"{change.name}: {step.action.replace('_', ' ')} {subject}"
        self._log.add(now_s, "step", text, number=self._taken)
        if self._taken == len(self._steps) and self._lab.schedule.repeats:
            self._taken, self._round = 0, self._round + 1

    def _has_effect(self, step: RunbookStep, telemetry: Telemetry) -> bool:
        links = self._logical_links(step)
        if not telemetry.is_in_sync or telemetry.costs != self._settings[self._taken].costs:
            return False
        match step.action:
            case "passive":
                return links <= telemetry.withdrawn & telemetry.idle
            case "no_passive":
                return links.isdisjoint(telemetry.withdrawn)
            case "no_shutdown":
                return not self._powering_on and links.isdisjoint(telemetry.oper_down)
        return True

    def _find_place(self, now_s: float, telemetry: Telemetry) -> None:
        """Go on from the step that the routers' costs and ports show, after a controller failed."""
        self._round = self._lab.schedule.round_at(now_s)
        elapsed_s = now_s - self._round * self._lab.duration_s
        due = [change for change, _ in self._steps if change.at_s <= elapsed_s]
        places = [
            taken
            for taken, settings in enumerate(self._settings[: len(due) + 1])
            if settings.costs == telemetry.costs and self._shut_links(settings) == self._admin_down
        ]
        # Passive interfaces and members are not reported, so repeat the steps that may be missing.
        self._taken = places[-1] if places else 0
        while self._taken - 1 in places and due[self._taken - 1] is due[-1]:
            self._taken -= 1
        self._is_busy, self._unfinished_s = self._taken > 0, now_s

    def _log_links(
        self,
        now_s: float,
        telemetry: Telemetry,
        settings: InterfaceSettings,
        admin_down: frozenset[Link],
    ) -> None:
        changing = settings.passive.union(arc.link for arc in settings.costs)
        if self._is_busy:
            changing |= self._logical_links(self._steps[self._taken - 1][1])
        failed = (telemetry.oper_down | telemetry.withdrawn) - changing - admin_down
        if not self.is_strategy_on:
            failed &= self._failed
        if newly_failed := failed - self._failed:
            self._log_failures(now_s, newly_failed)
        self._failed = failed
        to_sleep = self._goal.passive | self._shut_links(self._goal)
        states = dict.fromkeys(changing - to_sleep, LinkState.WAKING)
        states |= dict.fromkeys(changing & to_sleep, LinkState.DRAINING)
        states |= dict.fromkeys(failed, LinkState.FAILED)
        self._log.set_link_states(now_s, states | dict.fromkeys(admin_down, LinkState.ASLEEP))

    @property
    def _goal(self) -> InterfaceSettings:
        """The settings at the end of the change that is under way, or that was made last."""
        end = self._taken
        while 0 < end < len(self._steps) and self._steps[end][0] is self._steps[end - 1][0]:
            end += 1
        return self._settings[end]

    def _log_plans(self, now_s: float, has_members_asleep: bool) -> None:
        """Log the routes that OSPF should end up with, against which the loads are compared."""
        schedule, goal = self._lab.schedule, self._goal
        inputs = (schedule.key_at(now_s), self._failed, goal)
        if inputs != self._logged_for:
            self._logged_for, self._is_settled = inputs, False
            asleep = self._shut_links(goal)
            view = OspfView(self._network, asleep | goal.passive | self._failed, goal.costs)
            demands = view.routable(schedule.at(now_s))
            self._log_plan(now_s, demands, Plan(view.routes(demands), asleep))
        if not (self._is_settled or self._is_busy):
            self._is_settled = True
            self._log.add(now_s, "settled", "the plan is in force")
        if has_members_asleep != self._has_members_asleep:
            # The logged plans spread a LAG's load over all its members.
            self._has_members_asleep = has_members_asleep
            text = f"the runbook has shut {'some' if has_members_asleep else 'no'} members of LAGs"
            self._log.add(now_s, "members", text, as_planned=not has_members_asleep)
