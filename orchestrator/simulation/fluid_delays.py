"""Turns the delays of a fluid, step by step, into those of an interval's packets."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from orchestrator.model.lab import Lab
from orchestrator.model.ospf import OspfView
from orchestrator.simulation.fluid import Passage
from orchestrator.traffic.offer import Floats, Flow, class_numbers
from orchestrator.traffic.tally import Tally, delay_bins

_MIN_PACKETS = 1e-9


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
        passage: Passage,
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

    def fill(self, tally: Tally) -> None:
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
