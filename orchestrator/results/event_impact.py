"""Measures each event's impact: the packets lost, and the times to detect it and to recover.

Loss and alarms are attributed by the traffic that an event affects, so that overlapping events
each get their own figures.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from orchestrator.control.event_log import LogEntry
from orchestrator.model.events import Event, LinkFailure, Spike
from orchestrator.model.lab import Lab
from orchestrator.model.offered_load import Flow
from orchestrator.model.plan import Route
from orchestrator.results.flow_stats import FlowStats
from orchestrator.results.schema import EventFigures
from orchestrator.routing.shortest_paths import OspfView

_MIN_LOSS_FREE_S = 0.25
"""Traffic counts as recovered only if the run goes on for this long after the last loss."""
_IN_FLIGHT_S = 0.25
"""A packet that was sent this long before a failure may still be lost to it."""
_RECONVERGENCE_MARGIN_S = 3.0
"""Loss is attributed to an event for this long after its end, on top of OSPF's timers."""
_QUEUE_DRAIN_S = 0.5
"""The time that queues are given to empty after a spike."""
_LATE_ALARM_S = 0.5
"""The alarm of a short failure may come this long after the failure's end."""
_WAKE_WINDOW_S = 0.1
"""A link that starts waking this soon after an alarm was woken by it: all wake in one step."""
_EPSILON_S = 1e-6


@dataclass(frozen=True)
class _EventScope:
    """The flows, links and nodes that an event affects."""

    flows: frozenset[int] = frozenset()
    """The indexes of the flows whose path crosses a failed link, or whose rate is raised."""
    links: frozenset[str] = frozenset()
    """The links on the paths of these flows."""
    nodes: frozenset[str] = frozenset()
    """The sources of a spike, or the nodes whose control path fails."""

    def matches(self, alarm: LogEntry) -> bool:
        """Return whether an alarm names one of these links or nodes."""
        alarm_nodes = alarm.details.get("nodes", ())
        return alarm.details.get("link") in self.links or not self.nodes.isdisjoint(alarm_nodes)


@dataclass
class _EventImpact:
    """What has been attributed to one event so far."""

    scope: _EventScope = field(default_factory=_EventScope)
    started_s: float | None = None
    lost: int = 0
    lost_at_failed_node: int = 0
    last_loss_s: float = -math.inf
    """The last loss in transit that began during the event, or has continued since."""
    last_renewed_loss_s: float = -math.inf
    """The last loss in transit that began after the event, as OSPF moved onto a repaired link."""


class _EdgeKey(NamedTuple):
    """Identifies one start or end of an event."""

    event_name: str
    event_at_s: float
    planned_s: float


class EventImpactTracker:
    """Attributes lost packets, alarms and woken links to the events of a run.

    The caller must replace `lab` whenever an event is injected.
    """

    def __init__(self, lab: Lab, flows: Sequence[Flow], routes: Iterable[Route]) -> None:
        self.lab = lab
        self._flows = flows
        self._paths = _CurrentPaths(lab, flows, routes)
        self._impacts: defaultdict[int, _EventImpact] = defaultdict(_EventImpact)
        """By index in `lab.events`."""
        self._detections: list[LogEntry] = []
        """The controller's alarms and, in a lab without switches, lost adjacencies."""
        self._link_entries: list[LogEntry] = []
        self._late_s: dict[_EdgeKey, float] = {}
        self._draining_since_s: dict[str, float] = {}
        self._forgotten_lost_at_nodes = 0
        self.drain_times_s: list[float] = []
        """For each link that went to sleep, the time from the decision until it was admin down."""

    @property
    def lost_at_failed_nodes(self) -> int:
        """The number of lost packets whose source or destination node had failed."""
        lost = sum(impact.lost_at_failed_node for impact in list(self._impacts.values()))
        return self._forgotten_lost_at_nodes + lost

    def keep_only(self, indexes: Sequence[int]) -> None:
        """Forget all but these events, and what only `figures` needs, in a lab that plays on."""
        lost = self.lost_at_failed_nodes
        self.lab = replace(self.lab, events=tuple(self.lab.events[index] for index in indexes))
        kept = enumerate(self._impacts[index] for index in indexes)
        self._impacts = defaultdict(_EventImpact, kept)
        self._forgotten_lost_at_nodes += lost - self.lost_at_failed_nodes
        for past in (self._detections, self._link_entries, self._late_s, self.drain_times_s):
            past.clear()

    def late_s(self, event: Event, planned_s: float) -> float | None:
        """Return how late a start or end of an event took effect, or None if it never did."""
        return self._late_s.get(_EdgeKey(str(event), event.at_s, planned_s))

    def add_log_entry(self, entry: LogEntry) -> None:
        self._paths.add_log_entry(entry)
        detection_kinds = ("alarm",) if self.lab.network.sdn else ("alarm", "adjacency")
        if entry.kind in ("event_start", "event_end"):
            self._add_event_edge(entry)
        elif entry.kind == "link":
            self._add_link_state(entry)
        elif entry.kind in detection_kinds and not entry.details.get("is_full"):
            self._detections.append(entry)

    def add_flow_stats(self, stats: FlowStats) -> None:
        """Attribute each flow's loss to an event that affects the flow, or else to the latest."""
        lost = stats.lost
        if not lost.any():
            return
        timers = self.lab.timers
        reconvergence_s = timers.dead_s + timers.adjacency_s + _RECONVERGENCE_MARGIN_S
        events = self.lab.events
        recent = [
            index
            for index, event in enumerate(events)
            if event.at_s - _IN_FLIGHT_S <= stats.end_s
            and stats.start_s < event.until_s + reconvergence_s
        ]
        for flow_index in np.flatnonzero(lost).tolist():
            time_s = max(float(stats.last_loss_s[flow_index]), stats.start_s)
            candidates = [index for index in recent if events[index].at_s - _IN_FLIGHT_S <= time_s]
            if self.lab.allows_overload:
                # Other flows may be losing packets to an overload that no event has caused.
                candidates = [i for i in candidates if flow_index in self._impacts[i].scope.flows]
            if not candidates:
                self._extend_outages(stats, flow_index, time_s)
                continue
            cause = max(candidates, key=lambda index: self._rank_cause(index, flow_index, time_s))
            event = events[cause]
            impact = self._impacts[cause]
            impact.lost += int(lost[flow_index])
            if _ends_at_failed_node(event, self._flows[flow_index]):
                impact.lost_at_failed_node += int(lost[flow_index])
            elif _is_continuous_loss(event, impact, stats, flow_index):
                impact.last_loss_s = max(impact.last_loss_s, time_s)
            else:
                impact.last_renewed_loss_s = max(impact.last_renewed_loss_s, time_s)

    def figures(self, measured_s: float) -> list[EventFigures]:
        """Return `events` of `result.json`: the events that have started, in order of time."""
        events = self.lab.events
        started = [index for index, event in enumerate(events) if event.at_s < measured_s]
        started.sort(key=lambda index: events[index].at_s)
        return [
            self._event_figures(events[index], self._impacts[index], measured_s)
            for index in started
        ]

    def _extend_outages(self, stats: FlowStats, flow_index: int, time_s: float) -> None:
        """Do not count an event as recovered from while a flow of it goes on losing packets."""
        for impact in self._impacts.values():
            is_unbroken = impact.last_loss_s >= stats.start_s - stats.length_s
            if is_unbroken and flow_index in impact.scope.flows:
                impact.last_loss_s = max(impact.last_loss_s, time_s)

    def _add_event_edge(self, entry: LogEntry) -> None:
        """Record how late a start or end was and, at an event's first start, the event's scope."""
        details = entry.details
        edge = _EdgeKey(details["event"], details["due_s"], details["planned_s"])
        self._late_s[edge] = details["late_s"]
        if edge.planned_s != edge.event_at_s:
            return
        for index, event in enumerate(self.lab.events):
            if event.at_s == edge.event_at_s and str(event) == edge.event_name:
                impact = self._impacts[index]
                impact.started_s = entry.time_s
                impact.scope = self._paths.scope_of(self.lab, event)

    def _add_link_state(self, entry: LogEntry) -> None:
        link, state = entry.details["link"], entry.details["state"]
        if state == "draining":
            self._draining_since_s[link] = entry.time_s
        else:
            since_s = self._draining_since_s.pop(link, None)
            if since_s is not None and state == "asleep":
                self.drain_times_s.append(entry.time_s - since_s)
        self._link_entries.append(entry)

    def _rank_cause(self, event_index: int, flow_index: int, time_s: float) -> tuple[float, ...]:
        """Return a sort key that is highest for the likeliest cause of a flow's loss."""
        event = self.lab.events[event_index]
        has_started = event.at_s <= time_s
        is_active = event.at_s <= time_s < event.until_s
        affects_flow = flow_index in self._impacts[event_index].scope.flows
        if isinstance(event, Spike):
            # A spike fills queues that other flows share, and they drain soon after it.
            affects_flow = is_active or (affects_flow and time_s < event.until_s + _QUEUE_DRAIN_S)
        endpoint_is_down = _ends_at_failed_node(event, self._flows[flow_index]) and is_active
        # If two events affect the flow, it has been rerouted around the one that changed earlier.
        changed_s = event.until_s if event.until_s <= time_s else event.at_s
        recency = changed_s if affects_flow else is_active
        return endpoint_is_down, affects_flow, has_started, recency, event.at_s

    def _event_figures(self, event: Event, impact: _EventImpact, measured_s: float) -> EventFigures:
        start_s = event.at_s if impact.started_s is None else impact.started_s
        detections_s = [
            detection.time_s
            for detection in self._detections
            if self._is_detection_of(detection, event, start_s, impact.scope)
        ]
        woken_s = self._all_awake_s(detections_s)
        edges_late_s = [self.late_s(event, at_s) for at_s, _ in event.transitions(measured_s)]
        last_loss_s = impact.last_loss_s
        if math.isinf(last_loss_s):
            last_loss_s = impact.last_renewed_loss_s
        has_recovered = last_loss_s < measured_s - _MIN_LOSS_FREE_S
        return {
            "event": str(event),
            "at_s": event.at_s,
            "until_s": event.until_s if event.until_s < measured_s else None,
            "late_s": max((late_s for late_s in edges_late_s if late_s is not None), default=None),
            "lost": impact.lost,
            "lost_in_transit": impact.lost - impact.lost_at_failed_node,
            "detected_s": min(detections_s) - start_s if detections_s else None,
            "woken_s": None if woken_s is None else woken_s - start_s,
            "recovered_s": max(0.0, last_loss_s - start_s) if has_recovered else None,
        }

    def _is_detection_of(
        self, detection: LogEntry, event: Event, start_s: float, scope: _EventScope
    ) -> bool:
        """Return whether an alarm or a lost adjacency is about this event."""
        time_s = detection.time_s
        if not start_s <= time_s < event.until_s + _LATE_ALARM_S:
            return False
        reason = detection.details.get("reason")
        if detection.kind == "adjacency" or reason == "link":
            link_ids = detection.details.get("links") or [detection.details["link"]]
            return isinstance(event, LinkFailure) and any(
                link.id in link_ids for link in event.links
            )
        event_type = Spike if reason == "spike" else LinkFailure
        candidates = [
            other
            for other in self.lab.events
            if isinstance(other, event_type)
            and other.at_s <= time_s < other.until_s + _LATE_ALARM_S
        ]
        return isinstance(event, event_type) and (len(candidates) == 1 or scope.matches(detection))

    def _all_awake_s(self, alarms_s: Sequence[float]) -> float | None:
        """Return when the last link that these alarms woke had its OSPF adjacency.

        Return None if they woke no link, or if one is still waking.
        """
        if not alarms_s:
            return None
        waking: set[str] = set()
        awake_s = None
        for entry in self._link_entries:
            link, state = entry.details["link"], entry.details["state"]
            if state == "waking" and any(
                0 <= entry.time_s - alarm_s < _WAKE_WINDOW_S for alarm_s in alarms_s
            ):
                waking.add(link)
            elif link in waking:
                waking.remove(link)
                if state == "awake":
                    awake_s = entry.time_s
        return None if waking else awake_s


class _CurrentPaths:
    """Follows the event log to know which links each flow uses."""

    def __init__(self, lab: Lab, flows: Iterable[Flow], routes: Iterable[Route]) -> None:
        self._network = lab.network
        self._flows = tuple(flows)
        self._link_of_arc = {arc.id: arc.link.id for arc in lab.network.arcs}
        self._route_links: defaultdict[tuple[str, str, str], set[str]] = defaultdict(set)
        """The links of each planned route, by its kind, source and target."""
        self._admitted_links: dict[int | tuple[str, str], set[str]] = {}
        """The links of each admitted flow, by its number or, if it has none, by its two ends."""
        for route in routes:
            links = (arc.link.id for arc, _ in route.arc_shares)
            self._route_links[route.kind, route.source, route.target].update(links)

    def add_log_entry(self, entry: LogEntry) -> None:
        if entry.kind == "plan":
            self._route_links.clear()
            for route in entry.details["plan"]["routes"]:
                links = (self._link_of_arc[arc] for arc in route.get("shares", route["arcs"]))
                self._route_links[route["kind"], route["from"], route["to"]].update(links)
        elif entry.kind == "flow" and entry.details["path"]:
            path = entry.details["path"]
            number = entry.details["flow"]
            key = (path[0], path[-1]) if number is None else number
            hops = map(self._network.links_between, path, path[1:])
            self._admitted_links[key] = {link.id for links in hops for link in links}

    def scope_of(self, lab: Lab, event: Event) -> _EventScope:
        """Return what an event affects. Call this as the event starts, before any reroute."""
        view = OspfView(self._network, lab.failed_at(event.at_s - _EPSILON_S))
        paths = [self._flow_links(flow, view) for flow in self._flows]
        if isinstance(event, Spike):
            affected = [
                index
                for index, flow in enumerate(self._flows)
                if event.applies_to(flow.source, flow.target)
            ]
            nodes = {self._flows[index].source for index in affected}
        elif isinstance(event, LinkFailure):
            failing = {link.id for link in event.links}
            affected = [index for index, path in enumerate(paths) if path & failing]
            broken_routes = (key for key, path in self._route_links.items() if path & failing)
            nodes = {node for kind, *ends in broken_routes if kind == "control" for node in ends}
        else:
            return _EventScope()
        links = frozenset(link for index in affected for link in paths[index])
        return _EventScope(flows=frozenset(affected), links=links, nodes=frozenset(nodes))

    def _flow_links(self, flow: Flow, view: OspfView) -> set[str]:
        """Return the links of the controller's path for a flow, or of OSPF's if none works."""
        pair = flow.source, flow.target
        path = self._admitted_links.get(flow.arrival.number if flow.arrival else pair)
        path = path or self._route_links.get(("data", *pair))
        if path and not any(link.id in path for link in view.without):
            return path
        return {arc.link.id for arc, _ in view.arc_shares(*pair)}


def _is_continuous_loss(
    event: Event, impact: _EventImpact, stats: FlowStats, flow_index: int
) -> bool:
    """Return whether a flow's loss in an interval began during the event, or continues a loss."""
    if isinstance(event, Spike):
        began_s = stats.start_s
    else:
        # A failure loses consecutive packets, so their number tells when the loss began.
        outage_s = stats.length_s * (stats.lost[flow_index] + 1) / stats.sent[flow_index]
        began_s = stats.last_loss_s[flow_index] - outage_s
    return bool(began_s < event.until_s or impact.last_loss_s >= stats.start_s - stats.length_s)


def _ends_at_failed_node(event: Event, flow: Flow) -> bool:
    return isinstance(event, LinkFailure) and event.node in (flow.source, flow.target)
