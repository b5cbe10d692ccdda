"""Plays a lab of bundles packet by packet. Only a short stretch of packets is held at a time.

MERGED: Prices the baseline of simulated bundles as their own ports are priced: by following naps.
"""

from collections import Counter
from collections.abc import Hashable, Iterator
from dataclasses import replace

import numpy as np

from orchestrator.control.event_log import LogEntry
from orchestrator.control.loops.member_assignment import key_mask
from orchestrator.control.planner import Planner
from orchestrator.control.state import FlowAggregate, FlowId, TableMiss, TrafficCounters
from orchestrator.model.lab import Lab
from orchestrator.model.offered_load import OfferedLoad
from orchestrator.model.traffic_shape import TrafficClass
from orchestrator.power import baseline_watts, network_watts
from orchestrator.results.flow_stats import DELAY_BINS, Counts, FlowStats
from orchestrator.results.sample import DropCause, Sample
from orchestrator.simulation import eee_ports
from orchestrator.simulation.control_plane import FINE_STEP_S, SimulatedControlPlane
from orchestrator.strategies.bundle_policies import BundleOptions
from orchestrator.traffic.packet_stream import PacketBatch, PacketStream

_PACKETS_AT_ONCE = 50_000
_SUMMED_DELAYS = "delay_sum_s", "propagation_sum_s"


class PacketSimulator:
    def __init__(self, planner: Planner, offer: OfferedLoad) -> None:
        self._lab, self._offer, self._stage = (
            planner.lab,
            offer,
            SimulatedControlPlane(planner, offer),
        )
        lab, options = self._lab, planner.lab.strategy_options
        assert isinstance(options, BundleOptions)
        self._stream, self._period_s, self._key = PacketStream(offer), options.period, options.key
        self._idle = lab.power.naps
        self._nodes = {name: number for number, name in enumerate(lab.network.names)}
        arcs = lab.network.arcs
        self._ports = eee_ports.new_ports(
            [self._nodes[a.target] for a in arcs], [a.capacity_bps for a in arcs]
        )
        self._queues = np.zeros(
            (len(arcs), 2, lab.emulation.buffer_of(arcs[0].link)), eee_ports.PACKET
        )
        self._flows = np.zeros(len(offer.flows), eee_ports.FLOW)
        self._flows["source"] = [self._nodes[flow.source] for flow in offer.flows]
        self._flows["first_sent_s"] = -1.0
        self._is_set_up = np.zeros(len(offer.flows), bool)
        self._flows["class"] = self._stage.classes
        self._marked = [flow.traffic_class is TrafficClass.LOW_LATENCY for flow in offer.flows]
        self._flows["queue"] = [not (marked and lab.prioritises) for marked in self._marked]

        self._key_bits = options.key.source + options.key.destination
        hosts = np.arange(1 << 16)
        self._keys = hosts >> 16 - options.key.source << options.key.destination
        self._keys |= (hosts & 0xFF) >> 8 - options.key.destination
        shape = len(self._nodes), len(offer.flows) << self._key_bits
        self._exits, self._counted = np.zeros(shape, np.int32), np.zeros(shape, np.int64)
        self._is_seen, self._propagation_s = np.zeros(shape[1], bool), np.zeros(shape[1])
        self._slices: dict[tuple[int, int], FlowAggregate] = {}
        """By node and stream, wherever a stream has met a bundle."""
        self._routed_for: object = None
        self._polled_s = 0.0

    def play(self) -> Iterator[LogEntry | Sample | FlowStats]:
        yield from self._stage.rehearse()
        for start_s, end_s in self._stage.intervals():
            sent, delays = np.zeros(len(self._flows), np.int64), np.zeros((2, DELAY_BINS), np.int64)
            now_s = start_s
            while now_s < end_s:
                yield from self._stage.step(now_s, counters=self._poll(now_s))
                until_s = min(end_s, self._next_moment(now_s))
                packets = self._stream.until(until_s)
                sent += np.bincount(packets.flows, minlength=len(sent))
                yield from self._carry(packets, (now_s, until_s), delays)
                now_s = until_s
            yield self._sample(start_s, end_s)
            yield self._tally((start_s, end_s), sent, delays)

    def _next_moment(self, now_s: float) -> float:
        step_s = _PACKETS_AT_ONCE / max(1.0, self._offer.at(now_s).packets_per_s.sum())
        is_calm = self._stage.is_at_rest(now_s) and self._routed_for == self._stage.routers.changes
        step_s = step_s if is_calm else min(step_s, FINE_STEP_S)
        return min(now_s + step_s, self._polled_s + self._period_s, self._stage.next_edge_s)

    def _poll(self, now_s: float) -> TrafficCounters | None:
        if now_s < self._polled_s + self._period_s - 1e-9:
            return None
        self._polled_s = now_s
        flows: dict[Hashable, float] = {}
        for place, part in self._slices.items():
            flows[part] = flows.get(part, 0.0) + 8.0 * self._counted[place]
        return TrafficCounters(now_s, {}, flows)

    def _carry(
        self, packets: PacketBatch, span_s: tuple[float, float], delays: Counts
    ) -> Iterator[LogEntry]:
        stage, streams = self._stage, packets.flows << self._key_bits | self._keys[packets.hosts]
        new = np.unique(streams[~self._is_seen[streams]])
        self._is_seen[new] = True
        while self._routed_for != stage.routers.changes or len(new):
            self._routed_for, new = stage.routers.changes, new[:0]
            requests = [
                r for stream in np.flatnonzero(self._is_seen).tolist() for r in self._route(stream)
            ]
            if requests:
                yield from stage.step(span_s[0], requests=tuple(requests))
        self._ports["is_dead"] = [arc.link in stage.routers.lossy for arc in self._lab.network.arcs]
        naps_s = float(self._idle.sleep_time), float(self._idle.wake_time)
        paths = self._exits, self._counted, self._propagation_s
        state = *paths, self._ports, self._queues, self._flows, delays
        eee_ports.run(
            packets.times_s, streams, packets.frame_bytes, span_s, naps_s, self._key_bits, *state
        )

    def _route(self, stream: int) -> Iterator[TableMiss]:
        """Follow the rules as far as they go, and ask for the one that is missing."""
        number, orders = stream >> self._key_bits, self._stage.orders
        flow, key = self._offer.flows[number], self._key
        source_host = stream >> key.destination << 8 - key.source & key_mask(key.source)
        hosts = source_host, stream << 8 - key.destination & key_mask(key.destination)
        node, propagation_s = flow.source, 0.0
        while node != flow.target:
            place = self._nodes[node], stream
            arc = orders.next_hops.get((node, flow.target))
            if arc is None:
                self._slices[place] = FlowAggregate(node, flow.target, *hosts, self._marked[number])
                arc = orders.slices.get(self._slices[place])
            self._exits[place] = arc.index if arc else eee_ports.NO_ROUTE
            if arc is None:
                yield TableMiss(
                    node, FlowId(flow.source, flow.target), *hosts, self._marked[number]
                )
                return
            node, propagation_s = arc.target, propagation_s + arc.link.delay_s
        self._propagation_s[stream] = propagation_s
        self._exits[self._nodes[node], stream] = eee_ports.DELIVER

    def _sample(self, start_s: float, end_s: float) -> Sample:
        read, length_s = self._ports.copy(), end_s - start_s
        for field in ("napped_s", "packets_out", "bytes_out", "overflowed"):
            self._ports[field] = 0
        drops = {
            DropCause.QUEUE_FULL: read["overflowed"].sum(),
            DropCause.NO_ROUTE: self._flows["unrouted"].sum(),
            DropCause.LINK_DOWN: (self._flows["stranded"] - self._flows["unrouted"]).sum(),
        }
        return Sample(
            start_s,
            end_s,
            (8 * read["bytes_out"] / length_s).tolist(),
            read["overflowed"].tolist(),
            asleep=frozenset(),
            failed=self._lab.failed_at(end_s - 1e-6),
            drops=Counter({cause: int(count) for cause, count in drops.items()}),
            packets_per_s=(read["packets_out"] / length_s).tolist(),
            backlogs=read["waiting"].sum(axis=1).tolist(),
            port_energies=(1 - (1 - self._idle.idle_share) * read["napped_s"] / length_s).tolist(),
        )

    def _tally(self, span_s: tuple[float, float], sent: Counts, delays: Counts) -> FlowStats:
        read = self._flows.copy()
        for field in ("delivered", "lost", "stranded", "unrouted", *_SUMMED_DELAYS, "delay_max_s"):
            self._flows[field] = 0
        tally = self._stage.tally(span_s, sent, read["lost"], read["last_loss_s"])
        # Packets are counted as they are sent, and timed as they arrive.
        timed_share = tally.received / np.maximum(read["delivered"], 1)
        tally.delay_sum_s, tally.propagation_sum_s = (read[f] * timed_share for f in _SUMMED_DELAYS)
        tally.delay_max_s, tally.delays = read["delay_max_s"], delays
        tally.setup_s = read["setup_s"] * ~self._is_set_up
        self._is_set_up = read["setup_s"] > 0
        return tally


def play_bundles(planner: Planner, offer: OfferedLoad) -> Iterator[LogEntry | Sample | FlowStats]:
    """The baseline's formula holds for Poisson arrivals. With any others, the spacing alone would
    pass for a saving, so the same packets are also played under `equitable`.
    """
    lab, items = planner.lab, PacketSimulator(planner, offer).play()
    if lab.power.eee is None or (lab.shape.spacing == "poisson" and not lab.shape.replay):
        yield from items
        return
    options = lab.strategy_options
    assert isinstance(options, BundleOptions)
    plain = BundleOptions.model_validate({"period": options.period, "key": options.key})
    equitable = replace(lab, strategy="equitable", strategy_file=None, strategy_options=plain)
    references = (
        i for i in PacketSimulator(Planner(equitable), offer).play() if isinstance(i, Sample)
    )
    for item in items:
        if isinstance(item, Sample):
            item = replace(item, baseline_factor=_factor(lab, next(references)))
        yield item


def _factor(lab: Lab, sample: Sample) -> float:
    loads = sample.loads_bps, sample.packets_per_s
    formula_w = baseline_watts(lab.power, lab.network, lab.family, *loads, (), sample.failed)
    simulated_w = network_watts(lab.power, lab.network, (), *loads, sample.port_energies)
    return simulated_w / formula_w if formula_w else 1.0
