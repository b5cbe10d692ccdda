"""Traffic as a fluid through the two queues of each arc.

MERGED: Turns the delays of a fluid, step by step, into those of an interval's packets.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from orchestrator.model.lab import Lab
from orchestrator.model.offered_load import Floats, Flow, class_numbers
from orchestrator.model.traffic_shape import TrafficClass
from orchestrator.results.flow_stats import FlowStats, delay_bins
from orchestrator.routing.shortest_paths import OspfView
from orchestrator.simulation.routers import PacketPath

_ROUNDS = 8
_ROUNDING_PACKETS = 1e-9
_MIN_PACKETS = 1e-9


@dataclass(frozen=True)
class FluidStep:
    carried: Floats
    """Packets per second, by arc."""
    overflowing: Floats
    """Packets per second, by arc."""
    surviving: Floats
    """The share of each flow that no queue drops."""
    queueing_s: Floats
    """By flow, with the time to serialise a packet at each hop."""
    propagation_s: Floats


class FluidQueues:
    def __init__(self, lab: Lab, flows: Sequence[Flow]) -> None:
        arcs, emulation = lab.network.arcs, lab.emulation
        # One arc more, which holds nothing up, pads all paths to the same length.
        self._capacities = np.array(
            [*(emulation.packets_per_s(a.capacity_bps) for a in arcs), 1e30]
        )
        self._buffers = np.array([*(emulation.buffer_of(arc.link) for arc in arcs), 0])
        # A live shaper passes a lone packet at once, so the scale does not stretch this time.
        self._serialisation_s = emulation.scale / self._capacities
        self._link_delays_s = np.array([*(arc.link.delay_s for arc in arcs), 0.0])
        self._members = [
            np.array([flow.traffic_class is kind for flow in flows])
            for kind in (TrafficClass.LOW_LATENCY, TrafficClass.BEST_EFFORT)
        ]
        self._queues = np.zeros((2, len(self._capacities)))
        self._paths = np.zeros((len(flows), 1), np.int64)
        self.is_still = True
        """Whether no queue is filling or draining."""

    @property
    def backlogs(self) -> list[int]:
        return [round(packets) for packets in self._queues.sum(axis=0)[:-1]]

    def follow(self, journeys: Sequence[PacketPath]) -> None:
        longest = max(1, *(len(journey.arcs) for journey in journeys))
        self._paths = np.full((len(journeys), longest), len(self._capacities) - 1)
        for path, journey in zip(self._paths, journeys, strict=True):
            path[: len(journey.arcs)] = [arc.index for arc in journey.arcs]

    def advance(self, rates: Floats, length_s: float) -> FluidStep:
        carried, overflowing = np.zeros((2, len(self._capacities)))
        surviving, queueing_s = np.ones(len(rates)), np.zeros(len(rates))
        before = self._queues.copy()
        for members, queue in zip(self._members, self._queues, strict=True):
            paths, room = self._paths[members], np.maximum(self._capacities - carried, 1e-9)
            arriving = self._arriving(paths, rates[members], room)
            served = np.minimum(room, arriving + queue / length_s)
            backlog = queue + (arriving - served) * length_s
            backlog[backlog < _ROUNDING_PACKETS] = 0
            queue[:] = np.minimum(backlog, self._buffers)
            dropped = (backlog - queue) / length_s
            surviving[members] = (1 - dropped / np.maximum(arriving, 1e-9))[paths].prod(axis=1)
            queueing_s[members] = (queue / room + self._serialisation_s)[paths].sum(axis=1)
            carried += served
            overflowing += dropped
        self.is_still = bool(np.abs(self._queues - before).max() < 1e-6)
        propagation_s = self._link_delays_s[self._paths].sum(axis=1)
        return FluidStep(carried[:-1], overflowing[:-1], surviving, queueing_s, propagation_s)

    def _arriving(self, paths: NDArray[np.int64], rates: Floats, room: Floats) -> Floats:
        """What reaches each arc, given that a full arc thins the flows for those behind it."""
        passing = np.ones(len(room))
        for _ in range(_ROUNDS):
            reaching = np.ones(paths.shape)
            reaching[:, 1:] = passing[paths[:, :-1]].cumprod(axis=1)
            arriving = np.zeros(len(room))
            np.add.at(arriving, paths, reaching * rates[:, None])
            previous, passing = passing, np.minimum(1, room / np.maximum(arriving, 1e-12))
            if np.array_equal(previous, passing):
                break
        return arriving


class FluidDelays:
    """Each step counts by the packets that it delivered, so a short detour shows in the tail."""

    def __init__(self, lab: Lab, flows: Sequence[Flow]) -> None:
        self._classes, self._wake_time_s = class_numbers(flows), lab.wake_time_s
        self._steps: list[tuple[Floats, Floats, Floats]] = []
        """By flow: packets delivered, their delay, and its propagation."""
        self._waited_s, self._longest_s, self._setup_s = np.zeros((3, len(flows)))
        self._first_sent_s = np.full(len(flows), np.inf)
        self._is_reported = np.zeros(len(flows), bool)
        self._shortest_s = np.zeros(len(flows))
        if lab.family.admits_flows and lab.network.has_delays:
            view = OspfView(lab.network)
            paths = (view.path(flow.source, flow.target) or () for flow in flows)
            self._shortest_s[:] = [sum(arc.link.delay_s for arc in path) for path in paths]

    def add_step(
        self,
        span_s: tuple[float, float],
        passage: FluidStep,
        sent: Floats,
        lost: Floats,
        is_waiting: NDArray[np.bool_],
    ) -> None:
        """A flow that `is_waiting` has no path yet. The controller holds its packets until the
        switches have woken, and they are taken to go by the shortest path then.
        """
        start_s, length_s = span_s[0], span_s[1] - span_s[0]
        delivered = np.where(sent - lost > _MIN_PACKETS, sent - lost, 0.0)
        propagation_s = np.where(is_waiting, self._shortest_s, passage.propagation_s)
        first_wait_s = np.maximum(self._wake_time_s - self._waited_s, length_s) * is_waiting
        longest_s = passage.queueing_s + propagation_s + first_wait_s
        self._steps.append((delivered, longest_s - is_waiting * length_s / 2, propagation_s))
        self._longest_s = np.maximum(self._longest_s, longest_s * (delivered > 0))
        self._waited_s = (self._waited_s + length_s) * is_waiting

        self._first_sent_s[(sent > 0) & np.isinf(self._first_sent_s)] = start_s
        is_first = (delivered > 0) & (self._setup_s == 0)
        self._setup_s[is_first] = start_s - self._first_sent_s[is_first] + longest_s[is_first]

    def fill(self, tally: FlowStats) -> None:
        """Share the packets that the tally has received among the steps since the last tally."""
        packets, delays_s, propagation_s = map(np.array, zip(*self._steps, strict=True))
        packets[-1, packets.sum(axis=0) == 0] = 1.0
        shares = packets.cumsum(axis=0) / packets.sum(axis=0)
        counts = np.diff(np.rint(shares * tally.received), axis=0, prepend=0).astype(np.int64)

        tally.delay_sum_s = (counts * delays_s).sum(axis=0)
        tally.propagation_sum_s = (counts * propagation_s).sum(axis=0)
        tally.delay_max_s = self._longest_s * (tally.received > 0)
        steps, flows = np.nonzero(counts)
        places = self._classes[flows], delay_bins(delays_s[steps, flows])
        np.add.at(tally.delays, places, counts[steps, flows])
        is_new = (tally.received > 0) & (self._setup_s > 0) & ~self._is_reported
        tally.setup_s = self._setup_s * is_new
        self._is_reported |= is_new
        self._steps, self._longest_s = [], np.zeros(len(self._classes))
