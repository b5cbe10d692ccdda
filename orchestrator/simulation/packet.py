"""Simulates a bundle lab packet by packet, including each port's low-power idle (LPI).

Packets are generated and forwarded in small batches, which bounds the memory in use. A *stream* is
the packets of one flow that share a key: the leading bits of their two host numbers, which
`strategy.key` selects. A stream's number is its flow's index followed by the bits of its key.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from orchestrator.control.event_log import LogEntry
from orchestrator.control.planner import Planner
from orchestrator.control.telemetry import AggregateCounter, LagCounters
from orchestrator.model.bundle_policy import BundleOptions, BundlePolicy
from orchestrator.model.lab import Lab
from orchestrator.model.offered_load import OfferedLoad
from orchestrator.model.state import FlowAggregate, FlowId
from orchestrator.model.traffic_shape import TrafficClass
from orchestrator.power import baseline_watts, network_watts
from orchestrator.results.flow_stats import DELAY_BINS, Counts, FlowStats
from orchestrator.results.sample import DropCause, Sample
from orchestrator.simulation import eee_ports
from orchestrator.simulation.control_plane import EPSILON_S, FINE_STEP_S, SimulatedControlPlane
from orchestrator.traffic.packet_stream import PacketBatch, PacketStream

_BATCH_PACKETS = 50_000
_HOST_BITS = 8
"""The size of a host number. A packet's `hosts` holds the source's, followed by the target's."""
_HOST_MASK = (1 << _HOST_BITS) - 1
_PATH_ENDS = {None: eee_ports.DELIVER, DropCause.LINK_DOWN: eee_ports.LINK_DOWN}
_PORT_COUNTERS = ("lpi_s", "packets_out", "bytes_out", "overflowed")
_FLOW_COUNTERS = (
    "delivered",
    "lost",
    "link_down_drops",
    "no_route_drops",
    "delay_sum_s",
    "propagation_sum_s",
    "delay_max_s",
)


def simulate_bundles(
    planner: Planner, offered_load: OfferedLoad, should_stop: Callable[[], bool]
) -> Iterator[LogEntry | Sample | FlowStats]:
    """Simulate a bundle lab, and correct its baseline if the arrivals are not Poisson.

    The baseline's formula assumes Poisson arrivals. With any others, the packet spacing alone would
    look like a saving, so the same packets are also simulated under the strategy `equitable`.
    """
    lab = planner.lab
    items = _PacketSimulator(planner, offered_load).run(should_stop)
    is_poisson = lab.shape.spacing == "poisson" and not lab.shape.replay
    if lab.power.eee is None or is_poisson:
        yield from items
        return
    options = lab.bundles.options
    assert isinstance(options, BundleOptions)
    baseline_options = BundleOptions.model_validate({"period": options.period, "key": options.key})
    baseline_lab = replace(
        lab,
        strategy="equitable",
        strategy_file=None,
        strategy_options=baseline_options,
        bundles=BundlePolicy("equitable", baseline_options, is_strategy=True),
    )
    baseline_items = _PacketSimulator(Planner(baseline_lab), offered_load).run(should_stop)
    baseline_samples = (item for item in baseline_items if isinstance(item, Sample))
    for item in items:
        if isinstance(item, Sample):
            item = replace(item, baseline_factor=_baseline_factor(lab, next(baseline_samples)))
        yield item


class _PacketSimulator:
    """Keeps the arrays on which `eee_ports` works, and connects them to the control plane."""

    def __init__(self, planner: Planner, offered_load: OfferedLoad) -> None:
        lab = planner.lab
        flows = offered_load.flows
        options = lab.bundles.options
        assert isinstance(options, BundleOptions)
        self._lab = lab
        self._offered_load = offered_load
        self._control_plane = SimulatedControlPlane(planner, offered_load)
        self._packet_source = PacketStream(offered_load)
        self._period_s = options.period
        self._lpi = lab.power.lpi
        self._node_indices = {name: index for index, name in enumerate(lab.network.names)}

        arcs = lab.network.arcs
        self._ports = eee_ports.new_ports(
            [self._node_indices[arc.target] for arc in arcs], [arc.capacity_bps for arc in arcs]
        )
        buffer_packets = lab.emulation.buffer_packets_for(arcs[0].link)
        self._queues = np.zeros(
            (len(arcs), eee_ports.QUEUES, buffer_packets), eee_ports.PACKET_DTYPE
        )

        self._is_marked = [flow.traffic_class is TrafficClass.LOW_LATENCY for flow in flows]
        self._is_set_up = np.zeros(len(flows), bool)
        self._flows = np.zeros(len(flows), eee_ports.FLOW_DTYPE)
        self._flows["source"] = [self._node_indices[flow.source] for flow in flows]
        self._flows["first_sent_s"] = -1.0
        self._flows["class"] = self._control_plane.class_indices
        self._flows["queue"] = [
            eee_ports.PRIORITY_QUEUE if is_marked and lab.prioritises else eee_ports.NORMAL_QUEUE
            for is_marked in self._is_marked
        ]

        self._key = key = options.key
        self._key_bits = key.source + key.destination
        hosts = np.arange(1 << (2 * _HOST_BITS))
        source_keys = (hosts >> _HOST_BITS) >> (_HOST_BITS - key.source)
        target_keys = (hosts & _HOST_MASK) >> (_HOST_BITS - key.destination)
        self._key_of_hosts = (source_keys << key.destination) | target_keys

        stream_count = len(flows) << self._key_bits
        self._next_arcs = np.zeros((len(self._node_indices), stream_count), np.int32)
        self._byte_counters = np.zeros(self._next_arcs.shape, np.int64)
        self._is_seen = np.zeros(stream_count, bool)
        self._propagation_s = np.zeros(stream_count)
        self._aggregates: dict[tuple[int, int], FlowAggregate] = {}
        """The flow aggregate for each node index and stream, wherever a stream enters a LAG."""
        self._counters: dict[FlowAggregate, AggregateCounter] = {}
        self._routed_version: int | None = None
        self._polled_s = 0.0

    def run(self, should_stop: Callable[[], bool]) -> Iterator[LogEntry | Sample | FlowStats]:
        """Yield the log entries and measurements of the whole run, in time order."""
        yield from self._control_plane.warm_up()
        for start_s, end_s in self._control_plane.intervals():
            sent = np.zeros(len(self._flows), np.int64)
            delays = np.zeros((len(TrafficClass), DELAY_BINS), np.int64)
            now_s = start_s
            while now_s < end_s:
                yield from self._control_plane.step(now_s, lag_counters=self._poll_counters(now_s))
                until_s = min(end_s, self._next_step_s(now_s))
                packets = self._packet_source.take_until(until_s)
                sent += np.bincount(packets.flows, minlength=len(sent))
                self._forward_batch(packets, (now_s, until_s), delays)
                now_s = until_s
                if should_stop():
                    end_s = now_s
            yield self._take_sample(start_s, end_s)
            yield self._take_flow_stats((start_s, end_s), sent, delays)

    def _next_step_s(self, now_s: float) -> float:
        """Return when the next step starts: after one batch, or at the next poll or event."""
        control_plane = self._control_plane
        step_s = _BATCH_PACKETS / max(1.0, self._offered_load.at(now_s).packets_per_s.sum())
        is_routed = self._routed_version == control_plane.version
        if not (control_plane.is_steady(now_s) and is_routed):
            step_s = min(step_s, FINE_STEP_S)
        return min(now_s + step_s, self._polled_s + self._period_s, control_plane.next_event_s)

    def _poll_counters(self, now_s: float) -> LagCounters | None:
        """Return the bits of each flow aggregate, if the control loop is due to get them."""
        if now_s < self._polled_s + self._period_s - 1e-9:
            return None
        self._polled_s = now_s
        for cell, aggregate in self._aggregates.items():
            counter = self._counters[aggregate]
            bits = counter.bits + 8.0 * self._byte_counters[cell]
            self._counters[aggregate] = counter._replace(bits=bits)
        self._byte_counters[:] = 0
        return LagCounters(now_s, aggregates=dict(self._counters))

    def _forward_batch(
        self, packets: PacketBatch, span_s: tuple[float, float], delays: Counts
    ) -> None:
        """Bring the route of every stream up to date, and then forward the packets."""
        control_plane = self._control_plane
        streams = (packets.flows << self._key_bits) | self._key_of_hosts[packets.hosts]
        to_route = np.unique(streams[~self._is_seen[streams]])
        self._is_seen[to_route] = True
        if self._routed_version != control_plane.version:
            self._routed_version = control_plane.version
            to_route = np.flatnonzero(self._is_seen)
        for stream in to_route.tolist():
            self._route_stream(stream, span_s[0])
        arcs = self._lab.network.arcs
        self._ports["is_down"] = [arc.link in control_plane.lags.dropping for arc in arcs]
        eee_ports.forward_packets(
            times_s=packets.times_s,
            streams=streams,
            sizes=packets.frame_bytes,
            span_s=span_s,
            naps_s=(float(self._lpi.sleep_time), float(self._lpi.wake_time)),
            key_bits=self._key_bits,
            exits=self._next_arcs,
            counted=self._byte_counters,
            propagation_s=self._propagation_s,
            ports=self._ports,
            queues=self._queues,
            flows=self._flows,
            delays=delays,
        )

    def _route_stream(self, stream: int, now_s: float) -> None:
        """Record the stream's next arc at each node."""
        lags = self._control_plane.lags
        key = self._key
        flow_index = stream >> self._key_bits
        flow = self._offered_load.flows[flow_index]
        # Move each part of the key back to the leading bits of a host number.
        source_bits = (stream >> key.destination) << (_HOST_BITS - key.source)
        target_bits = stream << (_HOST_BITS - key.destination)
        (path,) = self._control_plane.routers.trace(FlowId(flow.source, flow.target))
        node = flow.source
        propagation_s = 0.0
        for arc in path.arcs:
            cell = (self._node_indices[node], stream)
            if arc in lags.assigned_arcs:
                aggregate = lags.aggregate(
                    arc, flow.target, (source_bits, target_bits), marked=self._is_marked[flow_index]
                )
                self._aggregates[cell] = aggregate
                self._counters.setdefault(aggregate, AggregateCounter(0.0, now_s))
                member = lags.member_for(aggregate)
            else:
                self._aggregates.pop(cell, None)
                (member,) = self._lab.network.member_arcs(arc)
            self._next_arcs[cell] = member.index
            node = arc.target
            propagation_s += member.link.delay_s
        self._propagation_s[stream] = propagation_s
        self._next_arcs[self._node_indices[node], stream] = _PATH_ENDS.get(
            path.drop_cause, eee_ports.NO_ROUTE
        )

    def _take_sample(self, start_s: float, end_s: float) -> Sample:
        """Return the interval's sample, and reset the port counters."""
        ports = self._ports.copy()
        for field in _PORT_COUNTERS:
            self._ports[field] = 0
        length_s = end_s - start_s
        drops = {
            DropCause.QUEUE_FULL: ports["overflowed"].sum(),
            DropCause.NO_ROUTE: self._flows["no_route_drops"].sum(),
            DropCause.LINK_DOWN: self._flows["link_down_drops"].sum(),
        }
        return Sample(
            start_s=start_s,
            end_s=end_s,
            loads_bps=(8 * ports["bytes_out"] / length_s).tolist(),
            queue_drops=ports["overflowed"].tolist(),
            asleep=frozenset(),
            failed=self._lab.failed_at(end_s - EPSILON_S),
            drops=Counter({cause: int(count) for cause, count in drops.items()}),
            packets_per_s=(ports["packets_out"] / length_s).tolist(),
            backlogs=ports["backlog"].sum(axis=1).tolist(),
            port_energies=(1 - (1 - self._lpi.idle_share) * ports["lpi_s"] / length_s).tolist(),
        )

    def _take_flow_stats(
        self, span_s: tuple[float, float], sent: Counts, delays: Counts
    ) -> FlowStats:
        """Return the interval's flow stats, and reset the flow counters."""
        flows = self._flows.copy()
        for field in _FLOW_COUNTERS:
            self._flows[field] = 0
        stats = self._control_plane.flow_stats(span_s, sent, flows["lost"], flows["last_loss_s"])
        # Packets count in the interval in which they are sent, but are timed when they arrive. The
        # sums of delays are scaled to the packets that count.
        scale = stats.received / np.maximum(flows["delivered"], 1)
        stats.delay_sum_s = flows["delay_sum_s"] * scale
        stats.propagation_sum_s = flows["propagation_sum_s"] * scale
        stats.delay_max_s = flows["delay_max_s"]
        stats.delays = delays
        stats.setup_s = flows["setup_s"] * ~self._is_set_up
        self._is_set_up = flows["setup_s"] > 0
        return stats


def _baseline_factor(lab: Lab, sample: Sample) -> float:
    """Return the power of a baseline sample with its simulated LPI, divided by the formula's."""
    formula_w = baseline_watts(
        lab.power,
        lab.network,
        sample.loads_bps,
        sample.packets_per_s,
        failed=sample.failed,
    )
    simulated_w = network_watts(
        lab.power,
        lab.network,
        asleep=(),
        loads_bps=sample.loads_bps,
        packets_per_s=sample.packets_per_s,
        port_energies=sample.port_energies,
    )
    return simulated_w / formula_w if formula_w else 1.0
