"""Simulates a lab with its traffic as a fluid. The clock skips ahead while nothing changes."""

import bisect
import math
from collections import Counter
from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from orchestrator.control.event_log import LogEntry
from orchestrator.control.lag_members import lag_poll_interval_s
from orchestrator.control.planner import Planner
from orchestrator.control.telemetry import LagCounters, TableMiss, TrafficCounters
from orchestrator.model.network import Arc, Link
from orchestrator.model.offered_load import Floats, OfferedLoad
from orchestrator.model.state import FlowId, MemberState
from orchestrator.results.flow_stats import INTERVAL_S, FlowStats
from orchestrator.results.sample import DropCause, Sample
from orchestrator.simulation.control_plane import EPSILON_S, FINE_STEP_S, SimulatedControlPlane
from orchestrator.simulation.fluid_lags import FluidLags
from orchestrator.simulation.fluid_queues import FluidDelays, FluidQueues, FluidStep
from orchestrator.simulation.routers import PacketPath

_NO_PATH = PacketPath(())
_POLLED_EPOCHS = 3
"""For how many epochs after a change the clock stops at every poll of the counters."""
_TOLERANCE_PACKETS = 1e-6


class _LinkStates(NamedTuple):
    arcs_asleep: frozenset[Arc]
    failed: frozenset[Link]


class FluidSimulator:
    """Simulates every lab whose strategy is not a bundle policy.

    Each time step runs the control plane, traces each flow's path, and then passes the flows
    through the queues at constant rates.
    """

    def __init__(self, planner: Planner, offered_load: OfferedLoad) -> None:
        lab = planner.lab
        flows = offered_load.flows
        self._lab = lab
        self._offered_load = offered_load
        self._control_plane = SimulatedControlPlane(planner, offered_load)
        self._lags = FluidLags(self._control_plane.lags, offered_load)
        self._queues = FluidQueues(lab, flows)
        self._relative_sizes = offered_load.frame_bytes / lab.emulation.packet_bytes
        """Each flow's frame size, in the standard packets that the queues count."""
        is_per_flow = lab.routes_each_flow
        self._flow_ids = [
            FlowId(f.source, f.target, f.arrival.number if f.arrival and is_per_flow else None)
            for f in flows
        ]
        self._paths: list[PacketPath] = []
        """The paths of all flows, in order of flow. With ECMP, a flow has several."""
        self._flow_of_path = np.zeros(0, np.int64)
        self._path_shares = np.zeros(0)
        self._traced_for: object = None
        self._idle_links: frozenset[Link] = frozenset()
        self._idle_timeout_s = lab.idle_timeout_s or math.inf
        self._last_active_s: dict[FlowId, float] = {}
        self._delays = FluidDelays(lab, flows)
        self._last_loss_s = np.zeros(len(flows))
        capacities = [lab.emulation.packets_per_s(arc.capacity_bps) for arc in lab.network.arcs]
        self._peak = _PeakUtilisation(np.array(capacities))

        changes_s = {period.start_s for period in offered_load.periods}
        changes_s |= set(offered_load.starts_s.tolist())
        if not is_per_flow:
            changes_s |= {step.start_s for step in planner.planning_schedule.steps}
        changes_s |= {at_s + self._idle_timeout_s for at_s in changes_s}
        self._changes_s = sorted(changes_s | {math.inf})
        """The times at which the traffic changes, which the clock must not skip."""
        self._polling_window_s = _POLLED_EPOCHS * planner.control_options.epoch
        self._polled_s = -math.inf
        self._lag_poll_interval_s = lag_poll_interval_s(lab) if lab.controls_members else math.inf
        self._lags_polled_s = 0.0
        self._packet_bits = 1 / lab.emulation.packets_per_s(1)
        """The bits at real scale that one emulated packet represents."""
        self._forwarding_changed_s = 0.0

        self._arc_packets = np.zeros(len(lab.network.arcs))
        self._flow_packets = np.zeros(len(flows))
        self._sampled_s = 0.0
        self._sampled_arc_packets: Floats = self._arc_packets.copy()
        self._queue_drops = np.zeros(len(lab.network.arcs))
        self._drops: Counter[DropCause] = Counter()
        self._was_asleep: frozenset[Link] = frozenset()

    def run(self, should_stop: Callable[[], bool]) -> Iterator[LogEntry | Sample | FlowStats]:
        """Yield the log entries and measurements of the whole run, in time order."""
        yield from self._control_plane.warm_up()
        self._was_asleep = self._links_asleep(self._link_states(-EPSILON_S))
        for start_s, end_s in self._control_plane.intervals():
            yield from self._run_interval(start_s, end_s, should_stop)

    def _run_interval(
        self, start_s: float, end_s: float, should_stop: Callable[[], bool]
    ) -> Iterator[LogEntry | Sample | FlowStats]:
        load = self._offered_load
        lost = np.zeros(len(self._flow_ids))
        # Such an interval is split where links change state, so that power is summed exactly.
        may_split = end_s - start_s > INTERVAL_S or self._lab.routes_each_flow
        now_s = start_s
        while now_s < end_s:
            rates = load.packets_per_s(now_s)
            states_before = self._link_states(now_s - EPSILON_S)
            yield from self._step_control_plane(now_s, rates)
            if may_split and now_s > self._sampled_s and self._link_states(now_s) != states_before:
                yield self._take_sample(now_s, states_before)
            until_s = min(end_s, self._next_step_s(now_s))
            lost += self._forward_traffic(now_s, until_s, rates)
            now_s = until_s
            if should_stop():
                end_s = now_s

        yield self._take_sample(end_s, self._link_states(end_s - EPSILON_S))
        sent = load.packets_due(end_s) - load.packets_due(start_s)
        # Scale the loss to the whole packets sent, so a flow that loses everything delivers none.
        offered = load.packets_until(end_s) - load.packets_until(start_s)
        lost = sent * np.minimum(1.0, lost / np.maximum(offered, 1e-12))
        stats = self._control_plane.flow_stats((start_s, end_s), sent, lost, self._last_loss_s)
        self._delays.write_to(stats)
        yield stats

    def _forward_traffic(self, now_s: float, until_s: float, rates: Floats) -> Floats:
        """Forward the flows for one time step, and return the packets that each one lost."""
        length_s = until_s - now_s
        flows = self._flow_of_path
        path_rates = rates[flows] * self._path_shares
        step = self._queues.advance(path_rates * self._relative_sizes[flows], length_s)
        sent_by_path = path_rates * length_s
        lost_by_path = self._count_losses(step, sent_by_path)
        lost = np.bincount(flows, lost_by_path, len(rates)).astype(float)
        self._last_loss_s[lost > _TOLERANCE_PACKETS] = until_s - EPSILON_S
        is_waiting = np.array([path.is_table_miss for path in self._paths])
        self._delays.add_step(
            (now_s, until_s),
            step,
            flows,
            sent=sent_by_path,
            lost=lost_by_path,
            is_waiting=is_waiting,
        )
        self._peak.add(now_s, until_s, step.carried)
        self._arc_packets += step.carried * length_s
        self._flow_packets += rates * length_s * self._relative_sizes
        self._lags.count(rates * length_s * self._relative_sizes * self._packet_bits)
        self._queue_drops += step.dropped * length_s
        self._last_active_s |= {self._flow_ids[index]: until_s for index in np.flatnonzero(rates)}
        return lost

    def _step_control_plane(self, now_s: float, rates: Floats) -> Iterator[LogEntry]:
        """Give the control plane the telemetry that the traffic causes, and retrace the paths."""
        control_plane = self._control_plane
        desired = control_plane.desired
        self._trace_paths(now_s, rates)
        table_misses = tuple(
            TableMiss(self._flow_ids[index].source, self._flow_ids[index])
            for index, path in zip(self._flow_of_path, self._paths, strict=True)
            if path.is_table_miss
        )
        idle_cutoff_s = now_s - self._idle_timeout_s + 1e-9
        ended_flows = tuple(
            flow
            for flow in (*desired.flows, *sorted(desired.refused, key=str))
            if self._last_active_s.get(flow, now_s) <= idle_cutoff_s
        )
        idle: frozenset[Link] = frozenset()
        # As in a live run, an unreachable switch may hold old rules, so no link counts as drained.
        if self._lab.network.sdn.isdisjoint(control_plane.failed_nodes(now_s)):
            idle = self._idle_links
        version_before = control_plane.version
        yield from control_plane.step(
            now_s,
            idle=idle,
            counters=self._poll_counters(now_s),
            lag_counters=self._poll_lags(now_s),
            table_misses=table_misses,
            ended_flows=ended_flows,
        )
        if control_plane.version > version_before:
            self._forwarding_changed_s = now_s
        self._trace_paths(now_s, rates)

    def _trace_paths(self, now_s: float, rates: Floats) -> None:
        """Find each active flow's paths, if the forwarding state or the active flows changed."""
        routers = self._control_plane.routers
        inputs = (self._control_plane.version, (rates > 0).tobytes())
        if inputs != self._traced_for:
            self._traced_for = inputs
            by_flow = [
                routers.trace(flow) if rate else [_NO_PATH]
                for flow, rate in zip(self._flow_ids, rates, strict=True)
            ]
            used = {arc.link for paths in by_flow for path in paths for arc in path.arcs}
            self._idle_links = frozenset(self._lab.network.logical.links) - used
            by_flow = self._lags.spread(by_flow, now_s)
            self._paths = [path for paths in by_flow for path in paths]
            self._flow_of_path = np.repeat(np.arange(len(by_flow)), [len(p) for p in by_flow])
            self._path_shares = np.array([path.share for path in self._paths])
            self._queues.set_paths(self._paths, self._flow_of_path)

    def _poll_counters(self, now_s: float) -> TrafficCounters | None:
        """Return the nodes' counters if the control loop is due to poll them."""
        loop = self._control_plane.control_loop
        network = self._lab.network
        if (
            not (loop and self._lab.drains_links)
            or now_s < self._polled_s + loop.poll_interval_s - 1e-9
        ):
            return None
        self._polled_s = now_s
        packet_bits = self._packet_bits
        nodes = self._lab.observed_nodes - self._control_plane.failed_nodes(now_s)
        received: dict[Arc | str, float] = {name: 0.0 for name in network.names if name in nodes}
        for arc in network.logical.arcs:
            if arc.target in nodes:
                members = network.member_arcs(arc)
                received[arc] = sum(self._arc_packets[m.index] for m in members) * packet_bits
        reads_flows = loop.needs_flow_counters and bool(network.sdn)
        flow_bits: dict[Hashable, float] = {}
        path_packets = (self._flow_packets[self._flow_of_path] * self._path_shares).tolist()
        for index, path, packets in zip(self._flow_of_path, self._paths, path_packets, strict=True):
            flow = self._flow_ids[index]
            if flow.source in received:
                received[flow.source] += packets * packet_bits
            if reads_flows:
                on_path = [flow.source, *(arc.target for arc in path.arcs)]
                if network.sdn.intersection(on_path):
                    flow_bits[flow.pair] = flow_bits.get(flow.pair, 0.0) + packets * packet_bits
        return TrafficCounters(now_s, received, flow_bits if reads_flows else None)

    def _poll_lags(self, now_s: float) -> LagCounters | None:
        """Return the LAGs' counters if the bundle policy is due to get them."""
        if now_s < self._lags_polled_s + self._lag_poll_interval_s - 1e-9:
            return None
        self._lags_polled_s = now_s
        arcs = self._lab.network.arcs
        return LagCounters(
            time_s=now_s,
            sent_bits=dict(
                zip(arcs, (self._arc_packets * self._packet_bits).tolist(), strict=True)
            ),
            backlogs=dict(zip(arcs, self._queues.backlogs, strict=True)),
            aggregates=self._lags.read_counters(),
        )

    def _next_step_s(self, now_s: float) -> float:
        """Return when the next step starts: at the next known change, or sooner if not steady."""
        upcoming = bisect.bisect_right(self._changes_s, now_s)
        next_s = min(self._changes_s[upcoming], self._control_plane.next_event_s)
        changed_s = max(self._changes_s[upcoming - 1], self._control_plane.last_event_s)
        since_change_s = now_s - max(changed_s, self._forwarding_changed_s)
        has_just_changed = since_change_s < 1.5 * FINE_STEP_S
        if has_just_changed or not (
            self._queues.is_steady and self._control_plane.is_steady(now_s)
        ):
            next_s = min(next_s, now_s + FINE_STEP_S)
        loop = self._control_plane.control_loop
        if loop and since_change_s < self._polling_window_s:
            poll_s = self._lags_polled_s + self._lag_poll_interval_s
            if self._lab.drains_links:
                poll_s = min(poll_s, self._polled_s + loop.poll_interval_s)
            next_s = min(next_s, max(now_s + EPSILON_S, poll_s))
        return next_s

    def _count_losses(self, step: FluidStep, sent: Floats) -> Floats:
        """Return each path's lost packets, and record the drops that no queue caused."""
        lost = sent * (1 - step.surviving_share)
        for index, path in enumerate(self._paths):
            cause = path.drop_cause
            # Without a controller, the packet of a table miss is dropped.
            if path.is_table_miss and not self._control_plane.control_loop:
                cause = DropCause.NO_ROUTE
            if cause:
                self._drops[cause] += math.ceil(sent[index] - lost[index])
                lost[index] = sent[index]
        return lost

    def _link_states(self, now_s: float) -> _LinkStates:
        members = MemberState(asleep=self._control_plane.lags.asleep)
        state = replace(self._control_plane.desired, members=members)
        return _LinkStates(state.sleeping_arcs(self._lab.network), self._lab.failed_at(now_s))

    def _links_asleep(self, states: _LinkStates) -> frozenset[Link]:
        arcs = states.arcs_asleep
        return frozenset(arc.link for arc in arcs if self._lab.network.reverse(arc) in arcs)

    def _take_sample(self, now_s: float, states: _LinkStates) -> Sample:
        """Return the sample for the time since the previous one, and start the next."""
        lab = self._lab
        packets = self._arc_packets - self._sampled_arc_packets
        packets_per_s = packets / (now_s - self._sampled_s) / lab.emulation.scale
        asleep = self._links_asleep(states)
        self._drops[DropCause.QUEUE_FULL] = math.ceil(self._queue_drops.sum() - _TOLERANCE_PACKETS)
        sample = Sample(
            start_s=self._sampled_s,
            end_s=now_s,
            loads_bps=(packets_per_s * 8 * lab.emulation.packet_bytes).tolist(),
            queue_drops=self._queue_drops.round().astype(int).tolist(),
            asleep=asleep,
            failed=states.failed - asleep,
            drops=self._drops,
            arcs_asleep=states.arcs_asleep,
            packets_per_s=packets_per_s.tolist(),
            backlogs=self._queues.backlogs,
            asleep_at_start=self._was_asleep,
            peak_utilisation=self._peak.value,
        )
        self._was_asleep = asleep
        self._sampled_s = now_s
        self._sampled_arc_packets = self._arc_packets.copy()
        self._drops = Counter()
        self._queue_drops[:] = 0
        return sample


class _PeakUtilisation:
    """Tracks the highest utilisation of any arc in any half second, as a live run samples it."""

    def __init__(self, capacities: Floats) -> None:
        self._capacities = capacities
        self._packets = np.zeros(len(capacities))
        """The packets that each arc has carried in the current half second."""
        self.value = 0.0

    def add(self, start_s: float, end_s: float, carried: Floats) -> None:
        """Account for a time step in which each arc carried these packets per second."""
        boundary_s = (start_s // INTERVAL_S + 1) * INTERVAL_S
        self._packets += carried * (min(end_s, boundary_s) - start_s)
        if end_s >= boundary_s:
            peak_rates = self._packets / INTERVAL_S
            if end_s >= boundary_s + INTERVAL_S:
                peak_rates = np.maximum(peak_rates, carried)
            self.value = max(self.value, float((peak_rates / self._capacities).max()))
            self._packets = carried * (end_s % INTERVAL_S)
