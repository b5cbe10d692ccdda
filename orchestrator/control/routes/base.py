"""The interface of the control loop's routing part, and the logging of plans."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from orchestrator.control.decision_log import DecisionLog
from orchestrator.control.plan_json import plan_document
from orchestrator.control.planner import Planner
from orchestrator.control.telemetry import PacketAction, TableMiss, Telemetry
from orchestrator.model.demand import Matrix
from orchestrator.model.network import Link
from orchestrator.model.plan import Plan
from orchestrator.model.state import NetworkState
from orchestrator.units import format_share


class RouteControl(ABC):
    """Decides the routes and the sleeping links of the logical network.

    `ControlLoop` documents the methods and properties that it passes on.
    """

    def __init__(
        self, planner: Planner, log: DecisionLog, admin_down: frozenset[Link], *, takes_over: bool
    ) -> None:
        self._planner = planner
        self._log = log
        self._lab = planner.lab
        self._network = planner.network
        self._admin_down = set(admin_down)
        self._takes_over = takes_over
        self._is_falling_back = False
        self._failed_members: frozenset[Link] = frozenset()
        """The failed members of the LAGs that still have a working one."""
        self._powering_on: frozenset[Link] | None = None
        """The logical links with hardware that is starting, or None if waking takes no time."""
        self.is_strategy_on = True
        """While this is false, every working link is awake."""
        self._init_state()

    @classmethod
    def initial_state(cls, planner: Planner) -> NetworkState:
        return NetworkState()

    @property
    def poll_interval_s(self) -> float:
        return self._planner.control_options.poll

    @property
    def needs_flow_counters(self) -> bool:
        return False

    @property
    def may_sleep_members(self) -> bool:
        """Whether the routes' rates can be trusted to say how many members each LAG needs."""
        return self.is_strategy_on and not self._is_falling_back

    def notice_failed_members(self, members: frozenset[Link]) -> None:
        physical = self._lab.network
        failed_lags = physical.logical_links_within(members)
        self._failed_members = members.difference(physical.members_of(*failed_lags))

    def notice_powering_on(self, physical_links: frozenset[Link]) -> None:
        self._powering_on = frozenset(map(self._lab.network.logical_link, physical_links))

    @abstractmethod
    def step(self, now_s: float, telemetry: Telemetry) -> NetworkState: ...

    @abstractmethod
    def is_steady(self, now_s: float) -> bool: ...

    def packet_action(self, miss: TableMiss) -> PacketAction:
        return PacketAction.DROP

    @abstractmethod
    def _init_state(self) -> None:
        """Initialise the subclass's own attributes. The constructor calls this last."""

    def _log_plan(
        self, now_s: float, demands: Matrix, plan: Plan, stages: Sequence[frozenset[Link]] = ()
    ) -> None:
        document = plan_document(
            self._lab,
            demands,
            plan,
            stages=stages,
            failed_members=self._failed_members,
            may_sleep_members=self.may_sleep_members,
        )
        physical = self._lab.network
        if physical.controllers:
            asleep = f"{document['arcs_asleep']} of {len(physical.arcs)} arcs"
        else:
            asleep = f"{len(document['links_asleep'])} of {len(physical.links)} links"
        busiest = format_share(document["max_utilisation"])
        text = f"new plan: {asleep} asleep, busiest arc at {busiest}"
        self._log.add(now_s, "plan", text, plan=document)

    def _log_fallback(self, now_s: float, plan: Plan) -> None:
        """Log a fallback plan, unless the previous plan was a fallback too."""
        reason = plan.facts.get("fallback")
        if reason and not self._is_falling_back:
            text = f"`{self._lab.strategy}` found no plan, so every link is kept awake: {reason}"
            self._log.add(now_s, "fallback", text, reason=reason)
        self._is_falling_back = bool(reason)

    def _log_failures(self, now_s: float, links: frozenset[Link]) -> None:
        self._log.add_failures(now_s, self._lab.network.members_of(*links))
