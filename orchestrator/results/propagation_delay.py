"""Computes the propagation delay of each packet of a live run, from the path that it took."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from orchestrator.control.event_log import LogEntry
from orchestrator.control.path_changes import FlowPaths, PathChange
from orchestrator.model.network import Link
from orchestrator.model.offered_load import Floats, OfferedLoad, traffic_class_indices
from orchestrator.model.state import FlowId
from orchestrator.results.flow_stats import FlowStats
from orchestrator.routing.ecmp_paths import WeightedPath, weighted_paths
from orchestrator.routing.shortest_paths import OspfView


class _PathDelays(NamedTuple):
    """The propagation delay of every path of every flow.

    Flow `f` owns the numbers from `f` to `f + 1`, and each of its paths a part of them in
    proportion to its share.
    """

    starts: Floats
    delays_s: Floats


@dataclass
class _ForwardingState:
    """How packets were forwarded from `since_s` until the next change."""

    since_s: float
    paths: dict[FlowId, FlowPaths]
    """The controller's paths for each flow."""
    down: frozenset[Link]
    """The links without a Full adjacency."""
    delays: _PathDelays | None = field(default=None, repr=False)
    """Computed on first use."""


class PathLog:
    """Records the path of each flow over time, to find the propagation delay of its packets.

    A packet is taken to follow the controller's path for its flow or, if the flow has no working
    one, OSPF's shortest path. `is_emulated` says that netem delays the packets, so that measured
    delays already include propagation. With ECMP, the host does not know which path a router's
    hash chose for a packet, so it draws one in proportion to the paths' shares. A LAG counts with
    the delay of its slowest member.
    """

    def __init__(
        self, offered_load: OfferedLoad, asleep_at_start: frozenset[Link], *, is_emulated: bool
    ) -> None:
        lab = offered_load.lab
        self._network = lab.network.logical
        self._is_emulated = is_emulated
        self._rng = np.random.default_rng(lab.seed)
        is_numbered = lab.routes_each_flow
        self._flows = [
            FlowId(
                flow.source,
                flow.target,
                flow.arrival.number if flow.arrival and is_numbered else None,
            )
            for flow in offered_load.flows
        ]
        self._classes = traffic_class_indices(offered_load.flows)
        self._runs_ospf = not lab.is_reactive
        self._links = {link.id: link for link in self._network.links}
        self._intact_view = OspfView(self._network)
        down = asleep_at_start if self._runs_ospf else frozenset()
        self._history = [_ForwardingState(since_s=-np.inf, paths={}, down=down)]
        self._pending_changes: list[tuple[float, Sequence[PathChange] | LogEntry]] = []

    def add_paths(self, time_s: float, changes: Sequence[PathChange]) -> None:
        """Record that the controller changed the paths of some flows."""
        self._pending_changes.append((time_s, changes))

    def add_log_entry(self, entry: LogEntry) -> None:
        """Record a change of an OSPF adjacency. Other log entries are ignored."""
        if entry.kind == "adjacency" and self._runs_ospf and entry.details["link"]:
            self._pending_changes.append((entry.time_s, entry))

    def add_propagation_to(self, stats: FlowStats) -> None:
        """Fill in the propagation of flow stats and, unless netem did, add it to their delays."""
        self._update_history(stats.start_s)
        if not len(stats.deliveries):
            return
        flows = stats.deliveries["flow"].astype(np.int64)
        delays_s = stats.deliveries["delay_s"].astype(float)
        times_s = stats.start_s + stats.deliveries["offset_s"].astype(float)
        # A flow's first packets wait for its path to be set up, so look the path up on arrival.
        times_s += np.where(stats.setup_s[flows] > 0, delays_s, 0.0)
        change_times_s = [state.since_s for state in self._history]
        state_of_packet = np.searchsorted(change_times_s, times_s, "right") - 1
        propagation_s = np.zeros(len(flows))
        for index in np.unique(state_of_packet).tolist():
            mask = state_of_packet == index
            state = self._history[max(index, 0)]
            paths = self._path_delays(state)
            draws = flows[mask] + self._rng.random(mask.sum())
            propagation_s[mask] = paths.delays_s[np.searchsorted(paths.starts, draws, "right") - 1]
        np.add.at(stats.propagation_sum_s, flows, propagation_s)
        if not self._is_emulated:
            stats.set_delays(flows, delays_s + propagation_s, self._classes)
            delivered_flows, first_packets = np.unique(flows, return_index=True)
            is_new = stats.setup_s[delivered_flows] > 0
            stats.setup_s[delivered_flows] += np.where(is_new, propagation_s[first_packets], 0.0)

    def _update_history(self, keep_from_s: float) -> None:
        """Append the pending changes, and drop the states that ended by `keep_from_s`."""
        for time_s, change in sorted(self._pending_changes, key=lambda pending: pending[0]):
            last = self._history[-1]
            paths, down = last.paths, last.down
            if isinstance(change, LogEntry):
                link = self._links[change.details["link"]]
                down = down - {link} if change.details["is_full"] else down | {link}
            else:
                updates = {
                    FlowId(path.source, path.target, path.number): path.paths for path in change
                }
                paths = paths | updates
            self._history.append(_ForwardingState(max(time_s, last.since_s), paths, down))
        self._pending_changes = []
        while len(self._history) > 1 and self._history[1].since_s <= keep_from_s:
            del self._history[0]

    def _path_delays(self, state: _ForwardingState) -> _PathDelays:
        if state.delays is None:
            view = OspfView(self._network, state.down)
            starts, delays_s = [], []
            for index, flow in enumerate(self._flows):
                start = float(index)
                for arcs, share in self._paths_of(flow, state, view):
                    starts.append(min(start, index + 1))
                    delays_s.append(sum(arc.link.delay_s for arc in arcs))
                    start += share
            state.delays = _PathDelays(np.array(starts), np.array(delays_s))
        return state.delays

    def _paths_of(
        self, flow: FlowId, state: _ForwardingState, view: OspfView
    ) -> list[WeightedPath]:
        paths = [
            WeightedPath(tuple(self._network.arcs[index] for index in indices), share)
            for indices, share in state.paths.get(flow, ())
        ]
        is_broken = any(arc.link in state.down for path in paths for arc in path.arcs)
        has_ospf_path = bool(view.next_hops(*flow.pair))
        if paths and not (is_broken and has_ospf_path):
            return paths
        routers = view if has_ospf_path else self._intact_view
        return weighted_paths(flow.source, lambda node: routers.next_hops(node, flow.target))
