"""What plain OSPF would have drawn in each interval, to deliver what the run delivered.

MERGED: A run's energy, and its baseline's.
"""

from collections import deque
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from orchestrator.model.lab import Family
from orchestrator.model.network import Arc, Link, Network
from orchestrator.model.offered_load import Floats, OfferedLoad
from orchestrator.model.power_profile import PowerProfile
from orchestrator.power import baseline_watts
from orchestrator.results.flow_stats import Counts, FlowStats
from orchestrator.results.sample import Sample
from orchestrator.routing.shortest_paths import OspfView


def carries_measured_loads(network: Network, family: Family, strategy: str) -> bool:
    """Whether traffic takes the baseline's own paths, so that its loads need no model."""
    return family is Family.BUNDLES or not network.sdn or strategy == "ospf"


@dataclass(frozen=True)
class _Paths:
    """Every hop of every pair's shortest path, without the `failed` links."""

    failed: frozenset[Link]
    pairs: Counts
    arcs: Counts


class OspfBaseline:
    """Lost packets are left out of it and failed links are failed in it, so neither is a saving."""

    def __init__(
        self, profile: PowerProfile, network: Network, family: Family, offer: OfferedLoad | None
    ) -> None:
        """Without `offer`, it carries the measured loads."""
        self._profile, self._network, self._family, self._offer = profile, network, family, offer
        ends = [(flow.source, flow.target) for flow in offer.flows] if offer else []
        self.pairs = {pair: number for number, pair in enumerate(dict.fromkeys(ends))}
        self._pair_of_flow = np.array([self.pairs[pair] for pair in ends], np.int64)
        self._delivered = np.ones(len(self.pairs))
        self._paths: _Paths | None = None
        self._intact = OspfView(network)

    def by_pair(self, by_flow: Floats | Counts) -> Floats:
        return np.bincount(self._pair_of_flow, by_flow, len(self.pairs)).astype(float)

    def set_delivered(self, start_s: float, end_s: float, sent: Floats, received: Floats) -> None:
        """Packets by pair. A pair that sent none keeps the share that it had."""
        if self._offer and self._offer.lab.shape.is_tcp:
            # A sender whose path is broken loses little, since it sends little.
            due = self._offer.packets_until(end_s) - self._offer.packets_until(start_s)
            sent = np.maximum(sent, np.floor(self.by_pair(due)))
        self._delivered = np.where(sent > 0, received / np.maximum(sent, 1), self._delivered)

    def watts(self, sample: Sample, failed_by_events: frozenset[Link] = frozenset()) -> float:
        """`failed_by_events` tells which of the sleeping links have failed too."""
        failed = sample.failed | failed_by_events
        asleep: Collection[Arc] = {arc for arc in sample.arcs_asleep if arc.link in failed}
        loads_bps, packets_per_s = sample.loads_bps, sample.packets_per_s
        if offer := self._offer:
            rates = offer.mean_packets_per_s(sample.start_s, sample.end_s)
            loads_bps = self._by_arc(8 * offer.frame_bytes * rates, failed)
            packets_per_s = self._by_arc(rates, failed)
        parts = self._profile, self._network, self._family
        watts = baseline_watts(*parts, loads_bps, packets_per_s, asleep, failed)
        return watts * sample.baseline_factor

    def _by_arc(self, by_flow: Floats, failed: frozenset[Link]) -> Sequence[float]:
        if self._paths is None or self._paths.failed != failed:
            self._paths = self._shortest_paths(failed)
        carried = (self.by_pair(by_flow) * self._delivered)[self._paths.pairs]
        return list(np.bincount(self._paths.arcs, carried, len(self._network.arcs)).tolist())

    def _shortest_paths(self, failed: frozenset[Link]) -> _Paths:
        view = OspfView(self._network, failed) if failed else self._intact
        # What a pair without a path has delivered got through before the failure.
        paths = [view.path(*pair) or self._intact.path(*pair) or () for pair in self.pairs]
        pairs = np.repeat(np.arange(len(paths)), [len(path) for path in paths])
        return _Paths(failed, pairs, np.array([a.index for p in paths for a in p], np.int64))


class PowerSample(NamedTuple):
    sample: Sample
    failed_by_events: frozenset[Link]
    watts: float
    baseline_watts: float


class EnergyTotals:
    """A sample's baseline depends on what was delivered, which is known up to seconds later.

    So a sample waits for the tally of its interval, and enters the totals then.
    """

    def __init__(self, offer: OfferedLoad, *, plays_traffic: bool) -> None:
        lab = offer.lab
        self._needs_tallies = plays_traffic and not carries_measured_loads(
            lab.network, lab.family, lab.strategy
        )
        carried = offer if self._needs_tallies else None
        self._baseline = OspfBaseline(lab.power, lab.network, lab.family, carried)
        self._samples: deque[PowerSample] = deque()
        self._tallies: deque[FlowStats] = deque()
        self.joules = self.baseline_joules = 0.0

    def add_sample(self, sample: Sample, watts: float, failed_by_events: frozenset[Link]) -> float:
        """Returns the baseline's watts if as much gets through as in the latest tally."""
        estimate_w = self._baseline.watts(sample, failed_by_events)
        self._samples.append(PowerSample(sample, failed_by_events, watts, estimate_w))
        return estimate_w

    def add_tally(self, tally: FlowStats) -> None:
        if self._needs_tallies:
            self._tallies.append(tally)

    def settle(self, *, everything: bool = False) -> Iterator[PowerSample]:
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

    def _repriced(self, priced: PowerSample, tally: FlowStats) -> PowerSample:
        baseline = self._baseline
        counts = baseline.by_pair(tally.sent), baseline.by_pair(tally.received)
        baseline.set_delivered(tally.start_s, tally.end_s, *counts)
        return priced._replace(
            baseline_watts=baseline.watts(priced.sample, priced.failed_by_events)
        )
