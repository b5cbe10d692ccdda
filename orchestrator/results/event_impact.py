"""Which traffic an event hits, so that events at the same time each get their own figures.

MERGED: What each event cost, and how soon it was noticed and overcome.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from orchestrator.control.event_log import LogEntry
from orchestrator.model.events import Event, LinkFailure, Spike
from orchestrator.model.lab import Lab
from orchestrator.model.offered_load import Flow
from orchestrator.model.plan import Route
from orchestrator.results.flow_stats import FlowStats
from orchestrator.routing.shortest_paths import OspfView

_STILL_LOSING_S = 0.25
_IN_FLIGHT_S = 0.25
"""A packet that was sent this long before a failure may still be lost to it."""
_AFTERMATH_S = 3.0
_DRAINING_S = 0.5
_LATE_ALARM_S = 0.5
"""The alarm of a short failure may come after its end."""
_WAKE_ORDER_S = 0.1
"""An alarm wakes all that sleeps in one step."""


@dataclass(frozen=True)
class EventScope:
    flows: frozenset[int] = frozenset()
    """Those whose path crosses a failed link, or whose rate is raised."""
    links: frozenset[str] = frozenset()
    """On the paths of these flows."""
    nodes: frozenset[str] = frozenset()
    """The sources of a spike, or the nodes whose control path fails."""

    def explains(self, alarm: LogEntry) -> bool:
        named = alarm.details.get("nodes", ())
        return alarm.details.get("link") in self.links or not self.nodes.isdisjoint(named)


class CurrentPaths:
    """The links of each route, as far as the event log tells."""

    def __init__(self, lab: Lab, flows: Iterable[Flow], routes: Iterable[Route]) -> None:
        self._network, self._flows = lab.network, tuple(flows)
        self._link_of = {arc.id: arc.link.id for arc in lab.network.arcs}
        self._routes = {(r.kind, *r.pair): {arc.link.id for arc in r.arcs} for r in routes}
        self._admitted: dict[int | tuple[str, str], set[str]] = {}

    def add_note(self, note: LogEntry) -> None:
        if note.kind == "plan":
            self._routes = {
                (route["kind"], route["from"], route["to"]): {
                    self._link_of[arc] for arc in route["arcs"]
                }
                for route in note.details["plan"]["routes"]
            }
        elif note.kind == "flow" and (path := note.details["path"]):
            number = note.details["flow"]
            hops = map(self._network.links_between, path, path[1:])
            self._admitted[(path[0], path[-1]) if number is None else number] = {
                link.id for links in hops for link in links
            }

    def scope_of(self, lab: Lab, event: Event) -> EventScope:
        """Ask as the event starts."""
        view = OspfView(self._network, lab.failed_at(event.at_s - 1e-6))
        paths = [self._path(flow, view) for flow in self._flows]
        if isinstance(event, Spike):
            hit = [i for i, flow in enumerate(self._flows) if event.hits(flow.source, flow.target)]
            nodes = {self._flows[index].source for index in hit}
        elif isinstance(event, LinkFailure):
            failing = {link.id for link in event.links}
            hit = [index for index, path in enumerate(paths) if path & failing]
            broken = (key for key, path in self._routes.items() if path & failing)
            nodes = {node for kind, *ends in broken if kind == "control" for node in ends}
        else:
            return EventScope()
        links = frozenset(link for index in hit for link in paths[index])
        return EventScope(frozenset(hit), links, frozenset(nodes))

    def _path(self, flow: Flow, view: OspfView) -> set[str]:
        pair = flow.source, flow.target
        path = self._admitted.get(flow.arrival.number if flow.arrival else pair)
        path = path or self._routes.get(("data", *pair))
        if path and not any(link.id in path for link in view.without):
            return path
        return {arc.link.id for arc in view.path(*pair) or ()}


@dataclass
class _EventImpact:
    scope: EventScope = field(default_factory=EventScope)
    started_s: float | None = None
    lost: int = 0
    lost_at_dead_node: int = 0
    last_loss_s: float = -math.inf
    """In transit, and with no break after the event's end."""
    last_stray_loss_s: float = -math.inf
    """In transit, after such a break: as OSPF takes a repaired link back."""


class EventImpactTracker:
    """`lab` must be kept up to date with events that are injected."""

    def __init__(self, lab: Lab, flows: Sequence[Flow], routes: Iterable[Route]) -> None:
        self.lab, self._flows = lab, flows
        self._paths = CurrentPaths(lab, flows, routes)
        self._records: defaultdict[int, _EventImpact] = defaultdict(_EventImpact)
        """By position in `lab.events`."""
        self._signs: list[LogEntry] = []
        """Alarms or, without a controller, lost adjacencies."""
        self._link_notes: list[LogEntry] = []
        self._late_s: dict[tuple[str, float, float], float] = {}
        self._draining_s: dict[str, float] = {}
        self.drains_s: list[float] = []
        """For each link that went to sleep, the time from the decision until it was off."""

    @property
    def lost_at_dead_nodes(self) -> int:
        return sum(record.lost_at_dead_node for record in list(self._records.values()))

    def late_s(self, event: Event, planned_s: float) -> float | None:
        """How long after its time a start or an end was in effect. None if it was not played."""
        return self._late_s.get((str(event), event.at_s, planned_s))

    def add_note(self, note: LogEntry) -> None:
        self._paths.add_note(note)
        if note.kind in ("event_start", "event_end"):
            self._add_edge(note)
        elif note.kind == "link":
            self._add_link_state(note)
        elif note.kind == ("alarm" if self.lab.network.sdn else "adjacency"):
            self._signs += [] if note.details.get("is_full") else [note]

    def add_tally(self, tally: FlowStats) -> None:
        """A flow's loss goes to an event that hit the flow, or else to the latest one."""
        lost = tally.lost
        if not lost.any():
            return
        timers = self.lab.timers
        felt_s = timers.dead_s + timers.adjacency_s + _AFTERMATH_S
        near = [
            (position, event)
            for position, event in enumerate(self.lab.events)
            if event.at_s - _IN_FLIGHT_S <= tally.end_s and tally.start_s < event.until_s + felt_s
        ]
        for index in np.flatnonzero(lost).tolist():
            time_s = max(float(tally.last_loss_s[index]), tally.start_s)
            causes = [entry for entry in near if entry[1].at_s - _IN_FLIGHT_S <= time_s]
            if causes:
                position, event = max(causes, key=lambda c: self._blame(c[0], c[1], index, time_s))
                record = self._records[position]
                record.lost += int(lost[index])
                if _ends_at_dead_node(event, self._flows[index]):
                    record.lost_at_dead_node += int(lost[index])
                elif _is_unbroken(event, record, tally, index):
                    record.last_loss_s = max(record.last_loss_s, time_s)
                else:
                    record.last_stray_loss_s = max(record.last_stray_loss_s, time_s)

    def figures(self, measured_s: float) -> list[dict[str, Any]]:
        begun = (entry for entry in enumerate(self.lab.events) if entry[1].at_s < measured_s)
        return [
            self._figures_of(event, self._records[position], measured_s)
            for position, event in sorted(begun, key=lambda entry: entry[1].at_s)
        ]

    def _add_edge(self, note: LogEntry) -> None:
        name, at_s, planned_s = (note.details[key] for key in ("event", "due_s", "planned_s"))
        self._late_s[name, at_s, planned_s] = note.details["late_s"]
        for position, event in enumerate(self.lab.events) if planned_s == at_s else ():
            if event.at_s == at_s and str(event) == name:
                record = self._records[position]
                record.started_s, record.scope = note.time_s, self._paths.scope_of(self.lab, event)

    def _add_link_state(self, note: LogEntry) -> None:
        link, state = note.details["link"], note.details["state"]
        if state == "draining":
            self._draining_s[link] = note.time_s
        elif (since_s := self._draining_s.pop(link, None)) is not None and state == "asleep":
            self.drains_s.append(note.time_s - since_s)
        self._link_notes.append(note)

    def _blame(self, position: int, event: Event, flow: int, time_s: float) -> tuple[float, ...]:
        """The event with the highest value takes a loss."""
        is_on = event.at_s <= time_s < event.until_s
        is_hit = flow in self._records[position].scope.flows
        if isinstance(event, Spike):
            # It fills queues that other flows share, and they drain soon after it.
            is_hit = is_on or (is_hit and time_s < event.until_s + _DRAINING_S)
        is_dead = _ends_at_dead_node(event, self._flows[flow])
        # Of two that hit the flow, it has found a way round the one that changed longer ago.
        changed_s = event.until_s if event.until_s <= time_s else event.at_s
        has_begun = event.at_s <= time_s
        return is_dead and is_on, is_hit, has_begun, changed_s if is_hit else is_on, event.at_s

    def _figures_of(self, event: Event, record: _EventImpact, measured_s: float) -> dict[str, Any]:
        start_s = event.at_s if record.started_s is None else record.started_s
        signs_s = [n.time_s for n in self._signs if self._shows(n, event, start_s, record.scope)]
        woken_s = self._woken_s(signs_s)
        edges_late_s = [self.late_s(event, at_s) for at_s, _ in event.edges(measured_s)]
        last_s = record.last_stray_loss_s if math.isinf(record.last_loss_s) else record.last_loss_s
        has_recovered = last_s < measured_s - _STILL_LOSING_S
        return {
            "event": str(event),
            "at_s": event.at_s,
            "until_s": event.until_s if event.until_s < measured_s else None,
            "late_s": max((s for s in edges_late_s if s is not None), default=None),
            "lost": record.lost,
            "lost_in_transit": record.lost - record.lost_at_dead_node,
            "detected_s": min(signs_s) - start_s if signs_s else None,
            "woken_s": None if woken_s is None else woken_s - start_s,
            "recovered_s": max(0.0, last_s - start_s) if has_recovered else None,
        }

    def _shows(self, sign: LogEntry, event: Event, start_s: float, scope: EventScope) -> bool:
        """Whether an alarm or a lost adjacency is about this event."""
        if not start_s <= sign.time_s < event.until_s + _LATE_ALARM_S:
            return False
        reason = sign.details.get("reason")
        if sign.kind == "adjacency" or reason == "link":
            named = sign.details.get("links") or [sign.details["link"]]
            return isinstance(event, LinkFailure) and any(k.id in named for k in event.links)
        kind = Spike if reason == "spike" else LinkFailure
        rivals = [
            other
            for other in self.lab.events
            if isinstance(other, kind) and other.at_s <= sign.time_s < other.until_s + _LATE_ALARM_S
        ]
        return isinstance(event, kind) and (len(rivals) == 1 or scope.explains(sign))

    def _woken_s(self, alarms_s: Sequence[float]) -> float | None:
        """When the last link that these alarms woke had its adjacency. None if one never did."""
        waking: set[str] = set()
        awake_s = None
        for note in self._link_notes if alarms_s else ():
            link, state = note.details["link"], note.details["state"]
            if state == "waking" and any(0 <= note.time_s - s < _WAKE_ORDER_S for s in alarms_s):
                waking.add(link)
            elif link in waking:
                waking.remove(link)
                awake_s = note.time_s if state == "awake" else awake_s
        return None if waking else awake_s


def _is_unbroken(event: Event, record: _EventImpact, tally: FlowStats, flow: int) -> bool:
    """Whether a flow's loss in this interval began during the event, or goes on from before."""
    lossy_s = tally.length_s * (tally.lost[flow] + 1) / tally.sent[flow]
    began_s = tally.start_s if isinstance(event, Spike) else tally.last_loss_s[flow] - lossy_s
    return bool(began_s < event.until_s or record.last_loss_s >= tally.start_s - tally.length_s)


def _ends_at_dead_node(event: Event, flow: Flow) -> bool:
    return isinstance(event, LinkFailure) and event.node in (flow.source, flow.target)
