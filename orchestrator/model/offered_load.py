"""The flows of a lab, and the packet rate of each over time."""

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from orchestrator.model.demand import Demand, Matrix, total_bps
from orchestrator.model.events import Spike
from orchestrator.model.lab import Lab
from orchestrator.model.traffic_shape import Arrival, TrafficClass

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Flow:
    source: str
    target: str
    traffic_class: TrafficClass = TrafficClass.BEST_EFFORT
    arrival: Arrival | None = None
    is_probe: bool = False


def class_numbers(flows: Sequence[Flow]) -> NDArray[np.int64]:
    """Each flow's row in a histogram by traffic class."""
    return np.array([list(TrafficClass).index(flow.traffic_class) for flow in flows], np.int64)


@dataclass(frozen=True)
class ConstantRatePeriod:
    """A time in which no rate changes."""

    start_s: float
    demands: Matrix
    """The declared traffic with the spikes on top, at real scale."""
    packets_per_s: Floats
    packets_before: Floats


class OfferedLoad:
    def __init__(self, lab: Lab) -> None:
        self.lab, self.duration_s = lab, lab.duration_s
        shape, replay = lab.shape, lab.shape.replay
        marked = replay.marked_share if replay else lab.low_latency_share
        shares = {TrafficClass.BEST_EFFORT: 1 - marked, TrafficClass.LOW_LATENCY: marked}
        pairs = dict.fromkeys(d.pair for step in lab.schedule.steps for d in step.matrix)
        flows = [Flow(*flow.demand.pair, arrival=flow) for flow in shape.arrivals]
        flows = flows or [Flow(*pair, kind) for pair in pairs for kind in shares if shares[kind]]
        if shape.probes:
            flows += [Flow(*pair, TrafficClass.LOW_LATENCY, is_probe=True) for pair in pairs]
        self.flows = tuple(flows)
        self._shares = [shares[flow.traffic_class] for flow in flows]

        usual = total_bps(lab.schedule.peak) / 8 / replay.packets_per_s if replay else None
        usual = usual or lab.emulation.packet_bytes
        self.frame_bytes = np.array(
            [shape.probes.bytes if shape.probes and f.is_probe else usual for f in flows], float
        )
        """The mean of each flow."""
        dice = np.random.default_rng(lab.seed)
        self.phases = dice.random(len(flows))
        """Each flow starts part-way to its first packet, or all would send in the same instant."""
        starts = dict(zip(pairs, dice.random(len(pairs)) * shape.ramp_s, strict=True))
        self.starts_s = np.array([starts[flow.source, flow.target] for flow in flows])
        self._lay_out()

    def add(self, spike: Spike) -> None:
        """One that nobody knew of when the run began. It must lie ahead."""
        self.lab = replace(self.lab, events=(*self.lab.events, spike))
        self._lay_out()

    def index_at(self, time_s: float) -> int:
        return max(0, bisect.bisect_right(self.stretches, time_s, key=lambda s: s.start_s) - 1)

    def at(self, time_s: float) -> ConstantRatePeriod:
        return self.stretches[self.index_at(time_s)]

    def packets_per_s(self, time_s: float) -> Floats:
        return self.at(time_s).packets_per_s * (self.starts_s <= time_s)

    def packets_until(self, time_s: float) -> Floats:
        return np.maximum(self._without_ramp(time_s) - self._before_start, 0.0)

    def mean_packets_per_s(self, start_s: float, end_s: float) -> Floats:
        """By flow and at real scale, over this time."""
        packets = self.packets_until(end_s) - self.packets_until(start_s)
        return packets / ((end_s - start_s) * self.lab.emulation.scale or 1.0)

    def due(self, time_s: float) -> NDArray[np.int64]:
        """The whole packets that each flow should have sent by now."""
        return (self.packets_until(time_s) + self.phases).astype(np.int64)

    def _without_ramp(self, time_s: float) -> Floats:
        time_s = min(max(time_s, 0.0), self.duration_s)
        stretch = self.at(time_s)
        return stretch.packets_before + stretch.packets_per_s * (time_s - stretch.start_s)

    def _lay_out(self) -> None:
        lab = self.lab
        changes = {step.start_s for step in lab.schedule.steps}
        changes |= {at for at, event, _ in lab.event_edges() if isinstance(event, Spike)}
        self.stretches: list[ConstantRatePeriod] = []
        for start_s in sorted(changes):
            spikes = [e for e in lab.events if isinstance(e, Spike) and e.active(start_s)]
            demands = tuple(_spiked(demand, spikes) for demand in lab.schedule.at(start_s))
            rates = {demand.pair: demand.rate_bps for demand in demands}
            rates_bps = [
                self._own_rate_bps(flow, start_s, spikes)
                if flow.arrival or flow.is_probe
                else rates.get((flow.source, flow.target), 0.0) * share
                for flow, share in zip(self.flows, self._shares, strict=True)
            ]
            per_flow = np.array(rates_bps) * lab.emulation.scale / 8 / self.frame_bytes
            before = self._without_ramp(start_s) if self.stretches else np.zeros(len(self.flows))
            self.stretches.append(ConstantRatePeriod(start_s, demands, per_flow, before))
        self._before_start = np.zeros(len(self.flows))
        for flow in np.flatnonzero(self.starts_s):
            self._before_start[flow] = self._without_ramp(self.starts_s[flow])[flow]

    def _own_rate_bps(self, flow: Flow, time_s: float, spikes: list[Spike]) -> float:
        if flow.arrival:
            is_on = flow.arrival.start_s <= time_s < flow.arrival.end_s
            return _spiked(flow.arrival.demand, spikes).rate_bps if is_on else 0.0
        return self.lab.shape.probes.rate if self.lab.shape.probes else 0.0


def _spiked(demand: Demand, spikes: list[Spike]) -> Demand:
    factors = [spike.factor for spike in spikes if spike.hits(*demand.pair)]
    return Demand(*demand.pair, demand.rate_bps * math.prod(factors)) if factors else demand
