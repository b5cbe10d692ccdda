"""The routing of a lab in which no link sleeps, and only the bundle policy saves power."""

from orchestrator.control.decision_log import LinkState
from orchestrator.control.routes.base import RouteControl
from orchestrator.control.telemetry import Telemetry
from orchestrator.model.network import Link
from orchestrator.model.plan import Plan
from orchestrator.model.state import NetworkState
from orchestrator.routing.shortest_paths import OspfView


class ShortestPathRouting(RouteControl):
    """Follows OSPF: switches get its paths as rules, and the bundle policy gets their loads."""

    def _init_state(self) -> None:
        self._failed: frozenset[Link] = frozenset()
        self._planned_for: object = None
        self._state = NetworkState()

    def is_steady(self, now_s: float) -> bool:
        return True

    def step(self, now_s: float, telemetry: Telemetry) -> NetworkState:
        failed_lags = self._lab.network.logical_links_within(telemetry.failed_members)
        failed = telemetry.oper_down | telemetry.withdrawn | failed_lags
        if newly_failed := failed - self._failed:
            self._log_failures(now_s, newly_failed)
        self._failed = failed
        self._log.set_link_states(now_s, dict.fromkeys(failed, LinkState.FAILED))

        schedule = self._planner.planning_schedule
        inputs = (schedule.key_at(now_s), failed, self._failed_members)
        if inputs != self._planned_for:
            self._planned_for = inputs
            demands = schedule.at(now_s)
            routes = OspfView(self._network, failed).routes(demands)
            self._state = NetworkState(routes=routes)
            self._log_plan(now_s, demands, Plan(routes))
            self._log.add(now_s, "settled", "the plan is in force")
        return self._state
