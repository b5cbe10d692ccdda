"""What the controller asks of each family of strategies."""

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
    AWAKE = "awake"
    DRAINING = "draining"
    ASLEEP = "asleep"
    WAKING = "waking"
    FAILED = "failed"


class ControlLoop(ABC):
    """Call `step` often, obey its orders, and log its notes. Before the run, time is negative."""

    def __init__(
        self, planner: Planner, off: frozenset[Link] = frozenset(), *, takes_over: bool = False
    ) -> None:
        """`off` is what it finds switched off. One that takes over finds traffic under way."""
        self._planner, self._lab, self._network = planner, planner.lab, planner.lab.network
        self._off = set(off)
        self._takes_over = takes_over
        self._notes: list[LogEntry] = []
        self._is_falling_back = False
        self._link_states = {
            link: LinkState.ASLEEP if link in off else LinkState.AWAKE
            for link in self._network.links
        }
        self._begin()

    @classmethod
    def scene(cls, planner: Planner) -> DesiredState:
        """Orders under which every node reaches every other, for the check before a run."""
        return DesiredState()

    @property
    def poll_s(self) -> float:
        return self._planner.conduct.poll

    @property
    def reads_flows(self) -> bool:
        """Whether the next poll should read each rule's counters too."""
        return False

    @abstractmethod
    def step(self, now_s: float, readings: Telemetry) -> DesiredState: ...

    @abstractmethod
    def is_at_rest(self, now_s: float) -> bool:
        """Whether nothing will change until the traffic or the network does."""

    def fate(self, request: TableMiss) -> PacketAction:
        """Asked once the orders that followed the request are in force."""
        return PacketAction.DROP

    def take_notes(self) -> list[LogEntry]:
        notes, self._notes = self._notes, []
        return notes

    @abstractmethod
    def _begin(self) -> None:
        """Set up the family's own state."""

    def _note(self, now_s: float, kind: str, text: str, **details: Any) -> None:
        self._notes.append(LogEntry(max(0.0, now_s), kind, text, details))

    def _note_plan(self, now_s: float, demands: Matrix, plan: Plan) -> None:
        document = plan_document(self._lab, demands, plan)
        count, of, what = len(plan.asleep), len(self._network.links), "links"
        if self._network.controllers:
            count, of, what = len(plan.arcs_asleep), len(self._network.arcs), "arcs"
        busiest = format_share(document["max_utilisation"])
        text = f"new plan: {count} of {of} {what} asleep, busiest arc at {busiest}"
        self._note(now_s, "plan", text, plan=document)

    def _note_fallback(self, now_s: float, plan: Plan) -> None:
        """Once for each time that the strategy stops having plans."""
        reason = plan.facts.get("fallback")
        if reason and not self._is_falling_back:
            text = f"`{self._lab.strategy}` has no plan, so every link is put to use: {reason}"
            self._note(now_s, "fallback", text, reason=reason)
        self._is_falling_back = bool(reason)

    def _note_links(self, now_s: float, states: Mapping[Link, LinkState]) -> None:
        """Links that are left out are awake."""
        for link, before in self._link_states.items():
            if (state := states.get(link, LinkState.AWAKE)) is not before:
                self._link_states[link] = state
                self._note(
                    now_s, "link", f"link {link.id} {state}", link=link.id, state=state.value
                )

    def _note_failures(self, now_s: float, links: frozenset[Link]) -> None:
        names = [link.id for link in self._network.links if link in links]
        self._note(now_s, "alarm", f"alarm: {', '.join(names)} lost", reason="link", links=names)

    def _note_flow(
        self, now_s: float, flow: FlowId, state: str, path: list[str] | None = None
    ) -> None:
        name = "the flow" if flow.number is None else f"flow {flow.number}"
        way = f" by {', '.join(path[1:-1])}" if path and path[2:] else ""
        text = f"{name} from {flow.source} to {flow.target} {state}{way}"
        ends = {"from": flow.source, "to": flow.target}
        self._note(now_s, "flow", text, flow=flow.number, state=state, path=path, **ends)
