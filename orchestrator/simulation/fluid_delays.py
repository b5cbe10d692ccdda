"""Turns the delays of a fluid, step by step, into those of an interval's packets."""

import numpy as np
from numpy.typing import NDArray

from orchestrator.simulation.fluid import Passage
from orchestrator.traffic.offer import Floats
from orchestrator.traffic.tally import Counts, Tally, delay_bins

_MIN_PACKETS = 1e-9


class FluidDelays:
    """Each step counts by the packets that it delivered, so a short detour shows in the tail."""

    def __init__(self, classes: Counts) -> None:
        self._classes = classes
        self._steps: list[tuple[Floats, Floats, Floats]] = []
        """By flow: packets delivered, their delay, and its propagation."""
        self._held, self._waited_s, self._longest_s, self._setup_s = np.zeros((4, len(classes)))
        self._first_sent_s = np.full(len(classes), np.inf)
        self._is_reported = np.zeros(len(classes), bool)

    def add_step(
        self,
        span_s: tuple[float, float],
        passage: Passage,
        sent: Floats,
        lost: Floats,
        is_waiting: NDArray[np.bool_],
    ) -> None:
        """The packets of a flow that `is_waiting` are held until it has a path."""
        start_s, end_s = span_s
        kept = np.where(sent - lost > _MIN_PACKETS, sent - lost, 0.0)
        delivered = kept * ~is_waiting
        delays_s, arrives = passage.queueing_s + passage.propagation_s, delivered > 0
        self._steps.append((delivered, delays_s, passage.propagation_s))
        if (released := self._held * arrives).any():
            self._steps.append((released, delays_s + self._waited_s / 2, passage.propagation_s))
        self._longest_s = np.maximum(self._longest_s, (delays_s + self._waited_s) * arrives)
        self._held = (self._held + kept) * is_waiting
        self._waited_s = (self._waited_s + end_s - start_s) * is_waiting

        self._first_sent_s[(sent > 0) & np.isinf(self._first_sent_s)] = start_s
        is_first = arrives & (self._setup_s == 0)
        self._setup_s[is_first] = start_s - self._first_sent_s[is_first] + delays_s[is_first]

    def fill(self, tally: Tally) -> None:
        """Share the packets that the tally has received among the steps since the last tally."""
        packets, delays_s, propagation_s = map(np.array, zip(*self._steps, strict=True))
        # A flow that still waits for its path has no delay yet but that wait.
        has_none = packets.sum(axis=0) == 0
        packets[-1, has_none] = 1.0
        delays_s[-1, has_none] += self._waited_s[has_none]
        shares = packets.cumsum(axis=0) / packets.sum(axis=0)
        counts = np.diff(np.rint(shares * tally.received), axis=0, prepend=0).astype(np.int64)

        tally.delay_sum_s = (counts * delays_s).sum(axis=0)
        tally.propagation_sum_s = (counts * propagation_s).sum(axis=0)
        longest_s = np.maximum(self._longest_s, (delays_s * (counts > 0)).max(axis=0))
        tally.delay_max_s = longest_s * (tally.received > 0)
        steps, flows = np.nonzero(counts)
        places = self._classes[flows], delay_bins(delays_s[steps, flows])
        np.add.at(tally.delays, places, counts[steps, flows])
        is_new = (tally.received > 0) & (self._setup_s > 0) & ~self._is_reported
        tally.setup_s = self._setup_s * is_new
        self._is_reported |= is_new
        self._steps, self._longest_s = [], np.zeros(len(self._classes))
