"""The propagation delay of each packet of a live run, from the path that it took."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from orchestrator.control.event_log import LogEntry
from orchestrator.control.state import FlowId, PathChange
from orchestrator.model.lab import Family
from orchestrator.model.network import Link
from orchestrator.model.offered_load import Floats, OfferedLoad, class_numbers
from orchestrator.results.flow_stats import FlowStats
from orchestrator.routing.shortest_paths import OspfView


@dataclass
class _Forwarding:
    """How packets went from `since_s` on."""

    since_s: float
    paths: dict[FlowId, Sequence[int]]
    down: frozenset[Link]
    """Links without a full adjacency."""
    delays_s: Floats | None = field(default=None, repr=False)


class PathLog:
    """A packet takes the controller's path for its flow, or OSPF's if that has none that works."""

    def __init__(self, offer: OfferedLoad, asleep: frozenset[Link], *, is_emulated: bool) -> None:
        """`asleep` is at the start. If netem emulates propagation, delays have it already."""
        self._network, self._is_emulated = offer.lab.network, is_emulated
        is_numbered = offer.lab.family is Family.FLOWS
        self._flows = [
            FlowId(f.source, f.target, f.arrival.number if f.arrival and is_numbered else None)
            for f in offer.flows
        ]
        self._classes = class_numbers(offer.flows)
        self._runs_ospf = not offer.lab.family.admits_flows
        self._links = {link.id: link for link in self._network.links}
        self._intact = OspfView(self._network)
        self._history = [_Forwarding(-np.inf, {}, asleep if self._runs_ospf else frozenset())]
        self._news: list[tuple[float, Sequence[PathChange] | LogEntry]] = []

    def add_paths(self, time_s: float, changes: Sequence[PathChange]) -> None:
        self._news.append((time_s, changes))

    def add_note(self, note: LogEntry) -> None:
        if note.kind == "adjacency" and self._runs_ospf and note.details["link"]:
            self._news.append((note.time_s, note))

    def apply(self, tally: FlowStats) -> None:
        """Give the tally its propagation, and make that part of its delays."""
        self._take_news(tally.start_s)
        if not len(tally.deliveries):
            return
        flows = tally.deliveries["flow"].astype(np.int64)
        delays_s = tally.deliveries["delay_s"].astype(float)
        times_s = tally.start_s + tally.deliveries["offset_s"].astype(float)
        # A flow's first packets wait for their path, and take the one that they find on leaving.
        times_s += np.where(tally.setup_s[flows] > 0, delays_s, 0.0)
        steps = np.searchsorted([state.since_s for state in self._history], times_s, "right") - 1
        propagation_s = np.zeros(len(flows))
        for step in np.unique(steps).tolist():
            chosen = steps == step
            propagation_s[chosen] = self._delays_s(self._history[max(step, 0)])[flows[chosen]]
        np.add.at(tally.propagation_sum_s, flows, propagation_s)
        if not self._is_emulated:
            tally.count_delays(flows, delays_s + propagation_s, self._classes)
            heard, first = np.unique(flows, return_index=True)
            tally.setup_s[heard] += np.where(tally.setup_s[heard] > 0, propagation_s[first], 0.0)

    def _take_news(self, needed_from_s: float) -> None:
        for time_s, news in sorted(self._news, key=lambda entry: entry[0]):
            last = self._history[-1]
            paths, down = last.paths, last.down
            if isinstance(news, LogEntry):
                link = self._links[news.details["link"]]
                down = down - {link} if news.details["is_full"] else down | {link}
            else:
                changed = paths | {FlowId(c.source, c.target, c.number): c.arcs for c in news}
                paths = {flow: arcs for flow, arcs in changed.items() if arcs is not None}
            self._history.append(_Forwarding(max(time_s, last.since_s), paths, down))
        self._news = []
        while len(self._history) > 1 and self._history[1].since_s <= needed_from_s:
            del self._history[0]

    def _delays_s(self, state: _Forwarding) -> Floats:
        if state.delays_s is None:
            view = OspfView(self._network, state.down)
            state.delays_s = np.array([self._delay_s(flow, state, view) for flow in self._flows])
        return state.delays_s

    def _delay_s(self, flow: FlowId, state: _Forwarding, view: OspfView) -> float:
        path = tuple(self._network.arcs[index] for index in state.paths.get(flow, ()))
        if not path or any(arc.link in state.down for arc in path):
            ends = flow.source, flow.target
            path = view.path(*ends) or path or self._intact.path(*ends) or ()
        return sum(arc.link.delay_s for arc in path)
