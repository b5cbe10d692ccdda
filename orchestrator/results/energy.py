"""A run's energy, and its baseline's."""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from orchestrator.model.network import Link
from orchestrator.results.baseline import Baseline, carries_measured_loads
from orchestrator.results.sample import Sample
from orchestrator.traffic.offer import Offer
from orchestrator.traffic.tally import Tally


class PricedSample(NamedTuple):
    sample: Sample
    failed_by_events: frozenset[Link]
    watts: float
    baseline_watts: float


class EnergyAccount:
    """A sample's baseline depends on what was delivered, which is known up to seconds later.

    So a sample waits for the tally of its interval, and enters the totals then.
    """

    def __init__(self, offer: Offer, *, plays_traffic: bool) -> None:
        lab = offer.lab
        self._needs_tallies = plays_traffic and not carries_measured_loads(
            lab.network, lab.family, lab.strategy
        )
        carried = offer if self._needs_tallies else None
        self._baseline = Baseline(lab.power, lab.network, lab.family, carried)
        self._samples: deque[PricedSample] = deque()
        self._tallies: deque[Tally] = deque()
        self.joules = self.baseline_joules = 0.0

    def add_sample(self, sample: Sample, watts: float, failed_by_events: frozenset[Link]) -> float:
        """Returns the baseline's watts if as much gets through as in the latest tally."""
        estimate_w = self._baseline.watts(sample, failed_by_events)
        self._samples.append(PricedSample(sample, failed_by_events, watts, estimate_w))
        return estimate_w

    def add_tally(self, tally: Tally) -> None:
        if self._needs_tallies:
            self._tallies.append(tally)

    def settle(self, *, everything: bool = False) -> Iterator[PricedSample]:
        """Add up the samples whose baseline is final now, and yield them."""
        while self._samples:
            priced, sample = self._samples[0], self._samples[0].sample
            while self._tallies and self._tallies[0].end_s <= sample.middle_s:
                self._tallies.popleft()
            if self._tallies:
                priced = self._repriced(priced, self._tallies[0])
            elif self._needs_tallies and not everything:
                return
            self._samples.popleft()
            self.joules += priced.watts * sample.length_s
            self.baseline_joules += priced.baseline_watts * sample.length_s
            yield priced

    def _repriced(self, priced: PricedSample, tally: Tally) -> PricedSample:
        baseline = self._baseline
        counts = baseline.by_pair(tally.sent), baseline.by_pair(tally.received)
        baseline.set_delivered(tally.start_s, tally.end_s, *counts)
        return priced._replace(
            baseline_watts=baseline.watts(priced.sample, priced.failed_by_events)
        )
