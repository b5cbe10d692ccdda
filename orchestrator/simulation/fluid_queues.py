"""The queues of the fluid simulator, and the packet delays that follow from them.

Each arc has a low-latency queue, which has strict priority, and a best-effort queue.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from orchestrator.model.lab import Lab
from orchestrator.model.offered_load import Floats, Flow, traffic_class_indices
from orchestrator.model.traffic_shape import TrafficClass
from orchestrator.results.flow_stats import FlowStats, delay_bins
from orchestrator.routing.shortest_paths import OspfView
from orchestrator.simulation.routers import PacketPath

_MAX_ITERATIONS = 8
_UNLIMITED_CAPACITY = 1e30
_MIN_PACKETS = 1e-9
"""Fewer packets than this are a rounding error, and count as none."""
_STEADY_TOLERANCE_PACKETS = 1e-6


@dataclass(frozen=True)
class FluidStep:
    """What the queues did with the traffic during one time step."""

    carried: Floats
    """The packets per second that each arc transmitted."""
    dropped: Floats
    """The packets per second that each arc's full queues dropped."""
    surviving_share: Floats
    """The share of each path's traffic that no queue dropped."""
    queueing_s: Floats
    """Each path's queueing delay, including the time to serialise a packet at each hop."""
    propagation_s: Floats
    """Each path's propagation delay."""


class FluidQueues:
    """The backlog of both queues of every arc, in packets."""

    def __init__(self, lab: Lab, flows: Sequence[Flow]) -> None:
        arcs = lab.network.arcs
        emulation = lab.emulation
        # One extra arc, with no delay and unlimited capacity, pads all paths to the same length.
        self._padding_arc = len(arcs)
        capacities = [emulation.packets_per_s(arc.capacity_bps) for arc in arcs]
        self._capacities = np.array([*capacities, _UNLIMITED_CAPACITY])
        self._buffers = np.array([*(emulation.buffer_packets_for(arc.link) for arc in arcs), 0])
        # A live shaper sends a lone packet at once, so scaling does not lengthen this time.
        self._serialisation_s = emulation.scale / self._capacities
        self._link_delays_s = np.array([*(arc.link.delay_s for arc in arcs), 0.0])
        self._is_priority_flow = np.array(
            [lab.prioritises and flow.traffic_class is TrafficClass.LOW_LATENCY for flow in flows]
        )
        self._class_masks: list[NDArray[np.bool_]] = []
        """The paths whose traffic takes each queue, in order of priority."""
        self._queues = np.zeros((len(TrafficClass), len(self._capacities)))
        self._paths = np.zeros((0, 1), np.int64)
        """The arc indices of each path."""
        self.is_steady = True
        """Whether no queue is filling or draining."""

    @property
    def backlogs(self) -> list[int]:
        """The packets that are queued at each arc."""
        return [round(packets) for packets in self._queues.sum(axis=0)[:-1]]

    def set_paths(self, paths: Sequence[PacketPath], flow_of_path: NDArray[np.int64]) -> None:
        is_priority = self._is_priority_flow[flow_of_path]
        self._class_masks = [is_priority, ~is_priority]
        longest = max(1, *(len(path.arcs) for path in paths))
        self._paths = np.full((len(paths), longest), self._padding_arc)
        for row, path in zip(self._paths, paths, strict=True):
            row[: len(path.arcs)] = [arc.index for arc in path.arcs]

    def advance(self, rates: Floats, length_s: float) -> FluidStep:
        """Send traffic along the paths for `length_s`, at these packets per second."""
        carried = np.zeros(len(self._capacities))
        all_dropped = np.zeros(len(self._capacities))
        surviving_share = np.ones(len(rates))
        queueing_s = np.zeros(len(rates))
        before = self._queues.copy()
        for mask, queue in zip(self._class_masks, self._queues, strict=True):
            paths = self._paths[mask]
            spare_capacity = np.maximum(self._capacities - carried, 1e-9)
            arriving = _arrival_rates(paths, rates[mask], spare_capacity)
            served = np.minimum(spare_capacity, arriving + queue / length_s)
            backlog = queue + (arriving - served) * length_s
            backlog[backlog < _MIN_PACKETS] = 0
            queue[:] = np.minimum(backlog, self._buffers)
            dropped = (backlog - queue) / length_s
            surviving_share[mask] = (1 - dropped / np.maximum(arriving, 1e-9))[paths].prod(axis=1)
            queueing_s[mask] = (queue / spare_capacity + self._serialisation_s)[paths].sum(axis=1)
            carried += served
            all_dropped += dropped
        self.is_steady = bool(np.abs(self._queues - before).max() < _STEADY_TOLERANCE_PACKETS)
        return FluidStep(
            carried=carried[:-1],
            dropped=all_dropped[:-1],
            surviving_share=surviving_share,
            queueing_s=queueing_s,
            propagation_s=self._link_delays_s[self._paths].sum(axis=1),
        )


class _PathDeliveries(NamedTuple):
    """What each path delivered in one time step."""

    flows: NDArray[np.int64]
    packets: Floats
    delays_s: Floats
    propagation_s: Floats


class FluidDelays:
    """Turns the delays of each time step into the delay statistics of an interval.

    Each step is weighted by the packets that it delivered, so a short detour shows in the tail.
    """

    def __init__(self, lab: Lab, flows: Sequence[Flow]) -> None:
        self._class_indices = traffic_class_indices(flows)
        self._wake_time_s = lab.wake_time_s
        self._steps: list[_PathDeliveries] = []
        self._waited_s = np.zeros(len(flows))
        self._max_delay_s: Floats = np.zeros(len(flows))
        self._setup_s = np.zeros(len(flows))
        self._first_sent_s = np.full(len(flows), np.inf)
        self._is_setup_reported = np.zeros(len(flows), bool)
        self._shortest_path_s = np.zeros(len(flows))
        if lab.is_reactive and lab.network.has_delays:
            view = OspfView(lab.network)
            paths = (view.path(flow.source, flow.target) or () for flow in flows)
            self._shortest_path_s[:] = [sum(arc.link.delay_s for arc in path) for path in paths]

    def add_step(
        self,
        span_s: tuple[float, float],
        step: FluidStep,
        flows: NDArray[np.int64],
        sent: Floats,
        lost: Floats,
        is_waiting: NDArray[np.bool_],
    ) -> None:
        """Record the delays of one time step. The arrays have an entry for each path.

        A flow that `is_waiting` has no path yet. The controller buffers its packets until the
        switches have woken, and they are assumed to take the shortest path then.
        """
        start_s, end_s = span_s
        length_s = end_s - start_s
        delivered = np.where(sent - lost > _MIN_PACKETS, sent - lost, 0.0)
        propagation_s = np.where(is_waiting, self._shortest_path_s[flows], step.propagation_s)
        # The step's first packet waits longest. On average, its packets wait half a step less.
        max_wait_s = np.maximum(self._wake_time_s - self._waited_s[flows], length_s) * is_waiting
        max_delay_s = step.queueing_s + propagation_s + max_wait_s
        mean_delay_s = max_delay_s - is_waiting * length_s / 2
        self._steps.append(_PathDeliveries(flows, delivered, mean_delay_s, propagation_s))
        np.maximum.at(self._max_delay_s, flows, max_delay_s * (delivered > 0))
        self._waited_s[flows] = (self._waited_s[flows] + length_s) * is_waiting

        self._first_sent_s[flows[(sent > 0) & np.isinf(self._first_sent_s[flows])]] = start_s
        is_first = (delivered > 0) & (self._setup_s[flows] == 0)
        first = flows[is_first]
        self._setup_s[first] = start_s - self._first_sent_s[first] + max_delay_s[is_first]

    def write_to(self, stats: FlowStats) -> None:
        """Fill in the delays of `stats`, and start a new interval.

        The packets that `stats` has received are shared among the paths and the steps since the
        previous call.
        """
        flows, packets, delays_s, propagation_s = map(
            np.concatenate, zip(*self._steps, strict=True)
        )
        counts = _apportion(stats.received, flows, packets)
        flow_count = len(stats.received)
        stats.delay_sum_s = np.bincount(flows, counts * delays_s, flow_count).astype(float)
        stats.propagation_sum_s = np.bincount(flows, counts * propagation_s, flow_count).astype(
            float
        )
        stats.delay_max_s = self._max_delay_s * (stats.received > 0)
        used = np.flatnonzero(counts)
        cells = (self._class_indices[flows[used]], delay_bins(delays_s[used]))
        np.add.at(stats.delays, cells, counts[used])
        is_newly_set_up = (stats.received > 0) & (self._setup_s > 0) & ~self._is_setup_reported
        stats.setup_s = self._setup_s * is_newly_set_up
        self._is_setup_reported |= is_newly_set_up
        self._steps = []
        self._max_delay_s = np.zeros(len(self._class_indices))


def _apportion(
    totals: NDArray[np.int64], flows: NDArray[np.int64], weights: Floats
) -> NDArray[np.int64]:
    """Share each flow's whole packets among its entries in proportion to their weights."""
    order = np.argsort(flows, kind="stable")
    flows, weights = flows[order], weights[order]
    is_last = np.append(flows[1:] != flows[:-1], True)
    flow_weights = np.bincount(flows, weights)[flows]
    # If a flow delivered no fluid, any whole packets of it belong to its last entry.
    shares = np.where(flow_weights > 0, weights / np.maximum(flow_weights, _MIN_PACKETS), is_last)
    # Each flow's shares add up to 1, so rounding the running count keeps its total exact.
    cumulative = np.rint(np.cumsum(shares * totals[flows]))
    counts = np.empty(len(flows), np.int64)
    counts[order] = np.diff(cumulative, prepend=0)
    return counts


def _arrival_rates(paths: NDArray[np.int64], rates: Floats, capacities: Floats) -> Floats:
    """Return the rate that arrives at each arc.

    An overloaded arc reduces what the arcs after it receive, so this iterates to a fixed point.
    """
    passing_share = np.ones(len(capacities))
    for _ in range(_MAX_ITERATIONS):
        reaching_share = np.ones(paths.shape)
        reaching_share[:, 1:] = passing_share[paths[:, :-1]].cumprod(axis=1)
        arriving = np.zeros(len(capacities))
        np.add.at(arriving, paths, reaching_share * rates[:, None])
        previous = passing_share
        passing_share = np.minimum(1, capacities / np.maximum(arriving, 1e-12))
        if np.array_equal(previous, passing_share):
            break
    return arriving
