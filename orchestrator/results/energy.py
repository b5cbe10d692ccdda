"""Adds up the energy of a run, and of the baseline that its saving is measured against."""

from collections import deque
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from orchestrator.model.network import Arc, Link, Network
from orchestrator.model.offered_load import Floats, OfferedLoad
from orchestrator.model.power_profile import PowerProfile
from orchestrator.power import baseline_watts
from orchestrator.results.flow_stats import Counts, FlowStats
from orchestrator.results.sample import Sample
from orchestrator.routing.shortest_paths import OspfView


class PowerSample(NamedTuple):
    """A sample, with the power of the network and of the baseline during it."""

    sample: Sample
    failed_by_events: frozenset[Link]
    watts: float
    baseline_watts: float


class EnergyTotals:
    """Integrates the power of the network and of the baseline over a run.

    The baseline's power depends on how much traffic was delivered, which is known up to seconds
    later. A sample therefore enters the totals only once its interval's flow stats have arrived.
    """

    def __init__(self, offered_load: OfferedLoad, *, sends_traffic: bool) -> None:
        lab = offered_load.lab
        # If the run's traffic takes the baseline's paths, its measured loads serve for both.
        self._needs_flow_stats = sends_traffic and not lab.follows_ospf
        baseline_load = offered_load if self._needs_flow_stats else None
        self._baseline = OspfBaseline(lab.power, lab.network, baseline_load)
        self._pending_samples: deque[PowerSample] = deque()
        self._flow_stats: deque[FlowStats] = deque()
        self.joules = 0.0
        self.baseline_joules = 0.0

    def add_sample(self, sample: Sample, watts: float, failed_by_events: frozenset[Link]) -> float:
        """Queue a sample, and return an estimate of the baseline's watts during it.

        The estimate assumes that the same share of packets arrives as in the latest flow stats.
        """
        estimate_w = self._baseline.watts(sample, failed_by_events)
        self._pending_samples.append(
            PowerSample(
                sample=sample,
                failed_by_events=failed_by_events,
                watts=watts,
                baseline_watts=estimate_w,
            )
        )
        return estimate_w

    def add_flow_stats(self, stats: FlowStats) -> None:
        if self._needs_flow_stats:
            self._flow_stats.append(stats)

    def finalise_samples(self, *, flush: bool = False) -> Iterator[PowerSample]:
        """Add the samples whose flow stats have arrived to the totals, and yield them.

        With `flush`, the remaining samples follow, with their estimated baseline.
        """
        while self._pending_samples:
            power = self._pending_samples[0]
            sample = power.sample
            while self._flow_stats and self._flow_stats[0].end_s <= sample.middle_s:
                self._flow_stats.popleft()
            if self._flow_stats:
                power = self._with_final_baseline(power, self._flow_stats[0])
            elif self._needs_flow_stats and not flush:
                return
            self._pending_samples.popleft()
            self.joules += power.watts * sample.length_s
            self.baseline_joules += power.baseline_watts * sample.length_s
            yield power

    def _with_final_baseline(self, power: PowerSample, stats: FlowStats) -> PowerSample:
        baseline = self._baseline
        sent = baseline.sum_by_pair(stats.sent)
        received = baseline.sum_by_pair(stats.received)
        baseline.set_delivered(stats.start_s, stats.end_s, sent, received)
        return power._replace(baseline_watts=baseline.watts(power.sample, power.failed_by_events))


@dataclass(frozen=True)
class _ShortestPaths:
    """The shortest paths of all node pairs without the `failed` links, one array entry per hop."""

    failed: frozenset[Link]
    pair_of_hop: Counts
    arc_of_hop: Counts
    share_of_hop: Floats


class OspfBaseline:
    """Computes the power that plain OSPF would draw to deliver what the run delivered.

    The baseline carries no lost packets and has the same failed links as the run, so neither
    counts as a saving. Without an `offered_load`, it carries each sample's measured loads.
    """

    def __init__(
        self,
        profile: PowerProfile,
        network: Network,
        offered_load: OfferedLoad | None,
    ) -> None:
        self._profile = profile
        self._network = network
        self._offered_load = offered_load
        flows = offered_load.flows if offered_load else ()
        flow_pairs = [(flow.source, flow.target) for flow in flows]
        self.pairs = {pair: index for index, pair in enumerate(dict.fromkeys(flow_pairs))}
        """The array index of each pair of a source and a target node."""
        self._pair_of_flow = np.array([self.pairs[pair] for pair in flow_pairs], np.int64)
        self._delivered_share = np.ones(len(self.pairs))
        self._paths: _ShortestPaths | None = None
        self._intact_view = OspfView(network)

    def sum_by_pair(self, by_flow: Floats | Counts) -> Floats:
        return np.bincount(self._pair_of_flow, by_flow, len(self.pairs)).astype(float)

    def set_delivered(self, start_s: float, end_s: float, sent: Floats, received: Floats) -> None:
        """Set each pair's delivered share from its packet counts in one interval.

        A pair that sent nothing keeps its previous share.
        """
        offered_load = self._offered_load
        if offered_load and offered_load.lab.shape.is_tcp:
            # A TCP sender on a broken path backs off and loses little, so count what it was due
            # to send.
            due = offered_load.packets_until(end_s) - offered_load.packets_until(start_s)
            sent = np.maximum(sent, np.floor(self.sum_by_pair(due)))
        self._delivered_share = np.where(
            sent > 0, received / np.maximum(sent, 1), self._delivered_share
        )

    def watts(self, sample: Sample, failed_by_events: frozenset[Link] = frozenset()) -> float:
        """Return the baseline's power during a sample.

        `failed_by_events` is needed because a sample does not show a sleeping link as failed.
        """
        failed = sample.failed | failed_by_events
        asleep: Collection[Arc] = {arc for arc in sample.arcs_asleep if arc.link in failed}
        loads_bps = sample.loads_bps
        packets_per_s = sample.packets_per_s
        if offered_load := self._offered_load:
            rates = offered_load.mean_packets_per_s(sample.start_s, sample.end_s)
            loads_bps = self._delivered_by_arc(8 * offered_load.frame_bytes * rates, failed)
            packets_per_s = self._delivered_by_arc(rates, failed)
        watts = baseline_watts(
            self._profile, self._network, loads_bps, packets_per_s, asleep, failed
        )
        return watts * sample.baseline_factor

    def _delivered_by_arc(self, by_flow: Floats, failed: frozenset[Link]) -> Sequence[float]:
        """Route the delivered share of each flow's rate on its shortest path, and sum by arc."""
        if self._paths is None or self._paths.failed != failed:
            self._paths = self._shortest_paths(failed)
        by_hop = (self.sum_by_pair(by_flow) * self._delivered_share)[self._paths.pair_of_hop]
        by_hop *= self._paths.share_of_hop
        return list(np.bincount(self._paths.arc_of_hop, by_hop, len(self._network.arcs)).tolist())

    def _shortest_paths(self, failed: frozenset[Link]) -> _ShortestPaths:
        view = OspfView(self._network, failed) if failed else self._intact_view
        # If a pair has no path left, whatever it delivered got through before the failure.
        paths = [
            view.arc_shares(*pair) or self._intact_view.arc_shares(*pair) for pair in self.pairs
        ]
        return _ShortestPaths(
            failed=failed,
            pair_of_hop=np.repeat(np.arange(len(paths)), [len(path) for path in paths]),
            arc_of_hop=np.array([arc.index for path in paths for arc, _ in path], np.int64),
            share_of_hop=np.array([share for path in paths for _, share in path]),
        )
