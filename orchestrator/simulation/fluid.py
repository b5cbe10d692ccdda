"""Traffic as a fluid through the two queues of each arc."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from orchestrator.model.lab import Lab
from orchestrator.model.shape import TrafficClass
from orchestrator.simulation.routers import Journey
from orchestrator.traffic.offer import Flow

Floats = NDArray[np.float64]

_ROUNDS = 8
_ROUNDING_PACKETS = 1e-9


@dataclass(frozen=True)
class Passage:
    carried: Floats
    """Packets per second, by arc."""
    overflowing: Floats
    """Packets per second, by arc."""
    surviving: Floats
    """The share of each flow that no queue drops."""
    queueing_s: Floats
    """By flow, with the time to serialise a packet at each hop."""
    propagation_s: Floats


class Fluid:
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

    def follow(self, journeys: Sequence[Journey]) -> None:
        longest = max(1, *(len(journey.arcs) for journey in journeys))
        self._paths = np.full((len(journeys), longest), len(self._capacities) - 1)
        for path, journey in zip(self._paths, journeys, strict=True):
            path[: len(journey.arcs)] = [arc.index for arc in journey.arcs]

    def advance(self, rates: Floats, length_s: float) -> Passage:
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
        return Passage(carried[:-1], overflowing[:-1], surviving, queueing_s, propagation_s)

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
