"""The control loop, which turns telemetry into the state that the network should be in."""

from dataclasses import replace

from orchestrator.control.decision_log import DecisionLog
from orchestrator.control.event_log import LogEntry
from orchestrator.control.lag_members import member_control_for
from orchestrator.control.planner import Planner
from orchestrator.control.routes import route_control_class
from orchestrator.control.telemetry import PacketAction, TableMiss, Telemetry
from orchestrator.control.wake_timer import WakeTimer, lab_wake_time_s
from orchestrator.model.network import Link
from orchestrator.model.state import NetworkState


def initial_state(planner: Planner) -> NetworkState:
    """Return a state in which every node reaches every other, for the check before a run."""
    return route_control_class(planner.lab).initial_state(planner)


class ControlLoop:
    """Decides the routes and the sleeping links first, and then how each LAG uses its members.

    The two decisions are independent, so any strategy combines with any bundle policy. The caller
    calls `step` often, applies the state, and collects the log entries. Times are negative before
    the run starts.
    """

    def __init__(
        self,
        planner: Planner,
        admin_down: frozenset[Link] = frozenset(),
        *,
        takes_over: bool = False,
    ) -> None:
        """Start from a network in which the logical links in `admin_down` are asleep.

        A loop that `takes_over` replaces a failed controller, so traffic is already flowing.
        """
        self._log = DecisionLog(planner.lab.network, admin_down)
        route_class = route_control_class(planner.lab)
        self._routes = route_class(planner, self._log, admin_down, takes_over=takes_over)
        self._members = member_control_for(planner, self._log)
        self._wake_timer = None
        if lab_wake_time_s(planner.lab):
            self._wake_timer = WakeTimer(planner.lab, self._log, admin_down)

    @property
    def poll_interval_s(self) -> float:
        """The time between two polls of the switches' counters."""
        return self._routes.poll_interval_s

    @property
    def needs_flow_counters(self) -> bool:
        """Whether the next poll should read each rule's counters too."""
        return self._routes.needs_flow_counters

    def set_strategy(self, *, is_on: bool) -> None:
        """Turn the strategy and the bundle policy off, which wakes everything, or on again."""
        self._routes.is_strategy_on = is_on
        if self._members:
            self._members.is_policy_on = is_on

    def step(self, now_s: float, telemetry: Telemetry) -> NetworkState:
        """Process the telemetry, and return the state that the network should now be in."""
        self._routes.notice_failed_members(telemetry.failed_members)
        state = self._routes.step(now_s, telemetry)
        if self._members:
            may_sleep = self._routes.may_sleep_members
            state = replace(state, members=self._members.step(now_s, telemetry, state, may_sleep))
        if self._wake_timer:
            state = self._wake_timer.delay(now_s, state)
            self._routes.notice_powering_on(state.powering_on)
        return state

    def is_steady(self, now_s: float) -> bool:
        """Return whether nothing will change until the traffic or the network does."""
        if self._wake_timer and self._wake_timer.powering_on:
            return False
        return self._routes.is_steady(now_s) and (not self._members or self._members.is_steady)

    def packet_action(self, miss: TableMiss) -> PacketAction:
        """Return what to do with a table miss's packet, once the state after it is applied."""
        return self._routes.packet_action(miss)

    def take_log_entries(self) -> list[LogEntry]:
        """Return the log entries since the previous call."""
        return self._log.take_entries()
