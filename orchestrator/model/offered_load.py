"""The offered load: the flows of a lab, and the packet rate of each over time."""

import bisect
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from orchestrator.model.demand import Matrix, total_bps
from orchestrator.model.events import Spike
from orchestrator.model.lab import Lab
from orchestrator.model.spike_factors import SpikeFactors
from orchestrator.model.traffic_shape import Arrival, TrafficClass

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Flow:
    """A unit of offered load: one class of a demand, a demand's probes, or an arriving flow."""

    source: str
    target: str
    traffic_class: TrafficClass = TrafficClass.BEST_EFFORT
    arrival: Arrival | None = None
    is_probe: bool = False


@dataclass(frozen=True)
class ConstantRatePeriod:
    """A period in which no rate changes. Its arrays are indexed by flow, and ignore the ramp."""

    start_s: float
    demands: Matrix
    """The declared traffic with the spikes applied, at real scale."""
    packets_per_s: Floats
    packets_before: Floats
    """The packets offered from the start of the run until `start_s`."""


class OfferedLoad:
    """The packets that each flow of a lab should send over time.

    Arrays are indexed like `flows`. Packet rates are at the emulated scale unless stated otherwise.
    """

    def __init__(self, lab: Lab) -> None:
        self.lab = lab
        self.duration_s = lab.duration_s
        shape = lab.shape
        replay = shape.replay
        marked_share = replay.marked_share if replay else lab.low_latency_share
        class_shares = {
            TrafficClass.BEST_EFFORT: 1 - marked_share,
            TrafficClass.LOW_LATENCY: marked_share,
        }
        pairs = dict.fromkeys(demand.pair for step in lab.schedule.steps for demand in step.matrix)
        if shape.arrivals:
            flows = [Flow(*arrival.demand.pair, arrival=arrival) for arrival in shape.arrivals]
        else:
            classes = [traffic_class for traffic_class, share in class_shares.items() if share]
            flows = [Flow(*pair, traffic_class) for pair in pairs for traffic_class in classes]
        if shape.probes:
            flows += [Flow(*pair, TrafficClass.LOW_LATENCY, is_probe=True) for pair in pairs]
        self.flows = tuple(flows)
        self._demand_shares = [class_shares[flow.traffic_class] for flow in flows]

        replay_bytes = total_bps(lab.schedule.peak) / 8 / replay.packets_per_s if replay else None
        data_bytes = replay_bytes or lab.emulation.packet_bytes
        self.frame_bytes = np.array(
            [shape.probes.bytes if shape.probes and f.is_probe else data_bytes for f in flows],
            float,
        )
        """The mean frame size of each flow."""
        rng = np.random.default_rng(lab.seed)
        self.phases = rng.random(len(flows))
        """Each flow's head start, as a share of a packet, so that not all send at one instant."""
        pair_starts_s = dict(zip(pairs, rng.random(len(pairs)) * shape.ramp_s, strict=True))
        self.starts_s = np.array([pair_starts_s[flow.source, flow.target] for flow in flows])
        """The time within the ramp at which each flow starts."""
        self._compute_periods()

    def add_spike(self, spike: Spike) -> None:
        """Add a spike that was injected during the run. It must start in the future."""
        self.lab = replace(self.lab, events=(*self.lab.events, spike))
        self._compute_periods()

    def index_at(self, time_s: float) -> int:
        """Return the index of the period that contains `time_s`, or 0 before the first period."""
        return max(0, bisect.bisect_right(self.periods, time_s, key=lambda p: p.start_s) - 1)

    def at(self, time_s: float) -> ConstantRatePeriod:
        return self.periods[self.index_at(time_s)]

    def packets_per_s(self, time_s: float) -> Floats:
        """Return each flow's packet rate at `time_s`, which is 0 until the ramp starts the flow."""
        return self.at(time_s).packets_per_s * (self.starts_s <= time_s)

    def packets_until(self, time_s: float) -> Floats:
        """Return the packets, including fractions, that each flow has offered by `time_s`."""
        return np.maximum(self._packets_without_ramp(time_s) - self._skipped_by_ramp, 0.0)

    def mean_packets_per_s(self, start_s: float, end_s: float) -> Floats:
        """Return each flow's mean packet rate over the interval, at real scale."""
        packets = self.packets_until(end_s) - self.packets_until(start_s)
        return packets / ((end_s - start_s) * self.lab.emulation.scale or 1.0)

    def packets_due(self, time_s: float) -> NDArray[np.int64]:
        """Return the number of whole packets that each flow should have sent by `time_s`."""
        return (self.packets_until(time_s) + self.phases).astype(np.int64)

    def _packets_without_ramp(self, time_s: float) -> Floats:
        """Return the packets offered by `time_s` if every flow had started at time 0."""
        time_s = min(max(time_s, 0.0), self.duration_s)
        period = self.at(time_s)
        return period.packets_before + period.packets_per_s * (time_s - period.start_s)

    def _compute_periods(self) -> None:
        """Split the run into periods at each schedule step, and where a spike starts or ends."""
        lab = self.lab
        changes_s = {step.start_s for step in lab.schedule.steps}
        for event in lab.events:
            if isinstance(event, Spike):
                changes_s.update(at_s for at_s, _ in event.transitions(lab.duration_s))
        spikes = SpikeFactors(lab.events)
        self.periods: list[ConstantRatePeriod] = []
        for start_s in sorted(changes_s):
            spikes.advance_to(start_s)
            demands, packets_per_s = self._rates(lab.schedule.at(start_s), start_s, spikes)
            if self.periods:
                packets_before = self._packets_without_ramp(start_s)
            else:
                packets_before = np.zeros(len(self.flows))
            period = ConstantRatePeriod(
                start_s=start_s,
                demands=demands,
                packets_per_s=packets_per_s,
                packets_before=packets_before,
            )
            self.periods.append(period)
        self._skipped_by_ramp = np.zeros(len(self.flows))
        for index in np.flatnonzero(self.starts_s):
            self._skipped_by_ramp[index] = self._packets_without_ramp(self.starts_s[index])[index]

    def _rates(
        self, declared: Matrix, time_s: float, spikes: SpikeFactors
    ) -> tuple[Matrix, Floats]:
        """Return the demands with the spikes applied, and the packet rate of each flow."""
        demands = tuple(map(spikes.apply, declared))
        demand_bps = {demand.pair: demand.rate_bps for demand in demands}
        rates_bps = [
            self._arrival_or_probe_bps(flow, time_s, spikes)
            if flow.arrival or flow.is_probe
            else demand_bps.get((flow.source, flow.target), 0.0) * share
            for flow, share in zip(self.flows, self._demand_shares, strict=True)
        ]
        return demands, np.array(rates_bps) * self.lab.emulation.scale / 8 / self.frame_bytes

    def _arrival_or_probe_bps(self, flow: Flow, time_s: float, spikes: SpikeFactors) -> float:
        """Return the rate of a flow whose rate does not come from the traffic matrix."""
        if flow.arrival:
            is_active = flow.arrival.start_s <= time_s < flow.arrival.end_s
            return spikes.apply(flow.arrival.demand).rate_bps if is_active else 0.0
        return self.lab.shape.probes.rate if self.lab.shape.probes else 0.0


def traffic_class_indices(flows: Sequence[Flow]) -> NDArray[np.int64]:
    """Return the index of each flow's traffic class, which is its row in a delay histogram."""
    return np.array([list(TrafficClass).index(flow.traffic_class) for flow in flows], np.int64)
