"""The interface that every control loop implements, and the logging that they share."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from enum import StrEnum
from typing import Any

from orchestrator.control.event_log import LogEntry
from orchestrator.control.plan_json import plan_document
from orchestrator.control.planner import Planner
from orchestrator.control.state import DesiredState, FlowId, PacketAction, TableMiss, Telemetry
from orchestrator.model.demand import Matrix
from orchestrator.model.network import Link
from orchestrator.model.plan import Plan
from orchestrator.units import format_share


class LinkState(StrEnum):
    """The state of a link, as the event log reports it."""

    AWAKE = "awake"
    DRAINING = "draining"
    ASLEEP = "asleep"
    WAKING = "waking"
    FAILED = "failed"


class ControlLoop(ABC):
    """A controller's logic, which turns telemetry into the desired state of the switches.

    The caller calls `step` often, applies the desired state, and collects the log entries. Times
    are negative before the run starts.
    """

    def __init__(
        self,
        planner: Planner,
        admin_down: frozenset[Link] = frozenset(),
        *,
        takes_over: bool = False,
    ) -> None:
        """Start from a network in which the links in `admin_down` are asleep.

        A loop that `takes_over` replaces a failed controller, so traffic is already flowing.
        """
        self._planner = planner
        self._lab = planner.lab
        self._network = planner.lab.network
        self._admin_down = set(admin_down)
        self._takes_over = takes_over
        self._log_entries: list[LogEntry] = []
        self._is_falling_back = False
        self._link_states = {
            link: LinkState.ASLEEP if link in admin_down else LinkState.AWAKE
            for link in self._network.links
        }
        self._init_state()

    @classmethod
    def initial_state(cls, planner: Planner) -> DesiredState:
        """Return a state in which every node reaches every other, for the check before a run."""
        return DesiredState()

    @property
    def poll_interval_s(self) -> float:
        """The time between two polls of the switches' counters."""
        return self._planner.control_options.poll

    @property
    def needs_flow_counters(self) -> bool:
        """Whether the next poll should read each rule's counters too."""
        return False

    @abstractmethod
    def step(self, now_s: float, telemetry: Telemetry) -> DesiredState:
        """Process the telemetry, and return the state that the switches should now be in."""

    @abstractmethod
    def is_steady(self, now_s: float) -> bool:
        """Return whether nothing will change until the traffic or the network does."""

    def packet_action(self, miss: TableMiss) -> PacketAction:
        """Return what to do with the packet of a table miss.

        This is called after the desired state that followed the miss has been applied.
        """
        return PacketAction.DROP

    def take_log_entries(self) -> list[LogEntry]:
        """Return the log entries since the previous call."""
        entries = self._log_entries
        self._log_entries = []
        return entries

    @abstractmethod
    def _init_state(self) -> None:
        """Initialise the subclass's own attributes. The constructor calls this last."""

    def _log(self, now_s: float, kind: str, text: str, **details: Any) -> None:
        entry = LogEntry(time_s=max(0.0, now_s), kind=kind, text=text, details=details)
        self._log_entries.append(entry)

    def _log_plan(self, now_s: float, demands: Matrix, plan: Plan) -> None:
        document = plan_document(self._lab, demands, plan)
        if self._network.controllers:
            asleep = f"{len(plan.arcs_asleep)} of {len(self._network.arcs)} arcs"
        else:
            asleep = f"{len(plan.asleep)} of {len(self._network.links)} links"
        busiest = format_share(document["max_utilisation"])
        text = f"new plan: {asleep} asleep, busiest arc at {busiest}"
        self._log(now_s, "plan", text, plan=document)

    def _log_fallback(self, now_s: float, plan: Plan) -> None:
        """Log a fallback plan, unless the previous plan was a fallback too."""
        reason = plan.facts.get("fallback")
        if reason and not self._is_falling_back:
            text = f"`{self._lab.strategy}` found no plan, so every link is kept awake: {reason}"
            self._log(now_s, "fallback", text, reason=reason)
        self._is_falling_back = bool(reason)

    def _log_link_states(self, now_s: float, states: Mapping[Link, LinkState]) -> None:
        """Log each link whose state has changed. A link that is not in `states` is awake."""
        for link, previous in self._link_states.items():
            state = states.get(link, LinkState.AWAKE)
            if state is not previous:
                self._link_states[link] = state
                self._log(now_s, "link", f"link {link.id} {state}", link=link.id, state=state.value)

    def _log_failures(self, now_s: float, links: frozenset[Link]) -> None:
        names = [link.id for link in self._network.links if link in links]
        self._log(now_s, "alarm", f"alarm: {', '.join(names)} lost", reason="link", links=names)

    def _log_flow(
        self, now_s: float, flow: FlowId, state: str, path: list[str] | None = None
    ) -> None:
        name = "the flow" if flow.number is None else f"flow {flow.number}"
        transit_nodes = path[1:-1] if path else []
        via = f" via {', '.join(transit_nodes)}" if transit_nodes else ""
        text = f"{name} from {flow.source} to {flow.target} {state}{via}"
        ends = {"from": flow.source, "to": flow.target}
        self._log(now_s, "flow", text, flow=flow.number, state=state, path=path, **ends)
