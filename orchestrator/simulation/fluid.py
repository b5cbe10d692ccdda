"""Plays a lab with its traffic as a fluid. Time leaps wherever nothing is under way."""

import bisect
import math
from collections import Counter
from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np

from orchestrator.control.event_log import LogEntry
from orchestrator.control.planner import Planner
from orchestrator.control.state import FlowId, TableMiss, TrafficCounters
from orchestrator.model.lab import Family
from orchestrator.model.network import Arc, Link
from orchestrator.model.offered_load import Floats, OfferedLoad
from orchestrator.results.flow_stats import INTERVAL_S, FlowStats
from orchestrator.results.sample import DropCause, Sample
from orchestrator.simulation.control_plane import FINE_STEP_S, SimulatedControlPlane
from orchestrator.simulation.fluid_queues import FluidDelays, FluidQueues, FluidStep
from orchestrator.simulation.routers import PacketPath

_NOWHERE = PacketPath(())


class _LinkStates(NamedTuple):
    resting: frozenset[Arc]
    failed: frozenset[Link]


class _PeakUtilisation:
    """Of the busiest arc in any half second, as a live run's samples would show it."""

    def __init__(self, capacities: Floats) -> None:
        self._capacities, self._packets = capacities, np.zeros(len(capacities))
        self.value = 0.0

    def add(self, start_s: float, end_s: float, carried: Floats) -> None:
        boundary_s = (start_s // INTERVAL_S + 1) * INTERVAL_S
        self._packets += carried * (min(end_s, boundary_s) - start_s)
        if end_s >= boundary_s:
            busiest = self._packets / INTERVAL_S
            if end_s >= boundary_s + INTERVAL_S:
                busiest = np.maximum(busiest, carried)
            self.value = max(self.value, float((busiest / self._capacities).max()))
            self._packets = carried * (end_s % INTERVAL_S)


class FluidSimulator:
    def __init__(self, planner: Planner, offer: OfferedLoad) -> None:
        self._lab, self._offer, self._stage = (
            planner.lab,
            offer,
            SimulatedControlPlane(planner, offer),
        )
        lab, flows = self._lab, offer.flows
        self._fluid = FluidQueues(lab, flows)
        self._weights = offer.frame_bytes / lab.emulation.packet_bytes
        numbers = lab.family is Family.FLOWS
        self._ids = [
            FlowId(f.source, f.target, f.arrival.number if f.arrival and numbers else None)
            for f in flows
        ]
        self._journeys: list[PacketPath] = []
        self._followed: object = None
        self._idle_timeout_s = lab.idle_timeout_s or math.inf
        self._heard_s: dict[FlowId, float] = {}
        self._delays = FluidDelays(lab, flows)
        self._last_loss_s = np.zeros(len(flows))
        capacities = [lab.emulation.packets_per_s(arc.capacity_bps) for arc in lab.network.arcs]
        self._peak = _PeakUtilisation(np.array(capacities))

        changes = {stretch.start_s for stretch in offer.stretches} | set(offer.starts_s.tolist())
        changes |= {step.start_s for step in planner.outlook.steps if not numbers}
        changes |= {at_s + self._idle_timeout_s for at_s in changes}
        self._changes_s = sorted(changes | {edge[0] for edge in lab.event_edges()} | {math.inf})
        self._watchful_s = 3 * planner.conduct.epoch if lab.family is Family.HYBRID else 0.0
        self._polled_s, self._stirred_s = -math.inf, 0.0
        self._arc_packets, self._flow_packets = (
            np.zeros(len(lab.network.arcs)),
            np.zeros(len(flows)),
        )
        self._sampled: tuple[float, Floats] = (0.0, self._arc_packets.copy())
        self._overflowed = np.zeros(len(lab.network.arcs))
        self._drops: Counter[DropCause] = Counter()
        self._was_asleep: frozenset[Link] = frozenset()

    def play(self) -> Iterator[LogEntry | Sample | FlowStats]:
        yield from self._stage.rehearse()
        self._was_asleep = self._stage.orders.off
        for start_s, end_s in self._stage.intervals():
            yield from self._play(start_s, end_s)

    def _play(self, start_s: float, end_s: float) -> Iterator[LogEntry | Sample | FlowStats]:
        lost, now_s = np.zeros(len(self._ids)), start_s
        is_long = end_s - start_s > INTERVAL_S
        while now_s < end_s:
            rates, before = self._offer.packets_per_s(now_s), self._states(now_s - 1e-6)
            yield from self._control(now_s, rates)
            # An interval is cut where links change their state, so that power is summed exactly.
            is_cut = (is_long or self._lab.family is Family.FLOWS) and now_s > self._sampled[0]
            if is_cut and self._states(now_s) != before:
                yield self._sample(now_s, before)
            until_s = min(end_s, self._next_moment(now_s))
            lost += self._advance(now_s, until_s, rates)
            now_s = until_s

        yield self._sample(end_s, self._states(end_s - 1e-6))
        sent = self._offer.due(end_s) - self._offer.due(start_s)
        # As a share of the whole packets, so that a flow that loses everything delivers none.
        offered = self._offer.packets_until(end_s) - self._offer.packets_until(start_s)
        lost = sent * np.minimum(1.0, lost / np.maximum(offered, 1e-12))
        tally = self._stage.tally((start_s, end_s), sent, lost, self._last_loss_s)
        self._delays.fill(tally)
        yield tally

    def _advance(self, now_s: float, until_s: float, rates: Floats) -> Floats:
        """Returns the packets that each flow lost."""
        length_s = until_s - now_s
        passage = self._fluid.advance(rates * self._weights, length_s)
        sent = rates * length_s
        lost = self._losses(passage, sent)
        self._last_loss_s[lost > 1e-6] = until_s - 1e-6
        is_waiting = np.array([journey.asks for journey in self._journeys])
        self._delays.add_step((now_s, until_s), passage, sent, lost, is_waiting)
        self._peak.add(now_s, until_s, passage.carried)
        self._arc_packets += passage.carried * length_s
        self._flow_packets += sent * self._weights
        self._overflowed += passage.overflowing * length_s
        self._heard_s |= {self._ids[flow]: until_s for flow in np.flatnonzero(rates)}
        return lost

    def _control(self, now_s: float, rates: Floats) -> Iterator[LogEntry]:
        stage, orders = self._stage, self._stage.orders
        self._follow(rates)
        asking = (
            flow for flow, journey in zip(self._ids, self._journeys, strict=True) if journey.asks
        )
        quiet_s = now_s - self._idle_timeout_s + 1e-9
        used = {arc.link for journey in self._journeys for arc in journey.arcs}
        changes = stage.routers.changes
        # As live: a switch that is away may hold old rules, so nothing counts as drained.
        is_whole = not stage.dead_switches(now_s)
        yield from stage.step(
            now_s,
            idle=frozenset(self._lab.network.links) - used if is_whole else frozenset(),
            counters=self._poll(now_s),
            requests=tuple(TableMiss(flow.source, flow) for flow in asking),
            ended=tuple(
                f
                for f in (*orders.flows, *sorted(orders.refused, key=str))
                if self._heard_s.get(f, now_s) <= quiet_s
            ),
        )
        self._stirred_s = now_s if stage.routers.changes > changes else self._stirred_s
        self._follow(rates)

    def _follow(self, rates: Floats) -> None:
        state = self._stage.routers.changes, (rates > 0).tobytes()
        if state != self._followed:
            self._followed, journey = state, self._stage.routers.journey
            self._journeys = [
                journey(f) if r else _NOWHERE for f, r in zip(self._ids, rates, strict=True)
            ]
            self._fluid.follow(self._journeys)

    def _poll(self, now_s: float) -> TrafficCounters | None:
        conductor, network = self._stage.conductor, self._lab.network
        if not (conductor and self._watchful_s) or now_s < self._polled_s + conductor.poll_s - 1e-9:
            return None
        self._polled_s, bits = now_s, 1 / self._lab.emulation.packets_per_s(1)
        received: dict[Arc | str, float] = dict.fromkeys(
            (n for n in network.names if n in network.sdn), 0.0
        )
        received |= {
            a: self._arc_packets[a.index] * bits for a in network.arcs if a.target in network.sdn
        }
        flows: dict[Hashable, float] = {}
        for flow, journey, packets in zip(
            self._ids, self._journeys, self._flow_packets.tolist(), strict=True
        ):
            if flow.source in received:
                received[flow.source] += packets * bits
            if conductor.reads_flows and network.sdn.intersection(
                [flow.source, *(a.target for a in journey.arcs)]
            ):
                flows[flow[:2]] = flows.get(flow[:2], 0.0) + packets * bits
        dead = self._stage.dead_switches(now_s)
        received = {i: n for i, n in received.items() if getattr(i, "target", i) not in dead}
        return TrafficCounters(now_s, received, flows if conductor.reads_flows else None)

    def _next_moment(self, now_s: float) -> float:
        upcoming = bisect.bisect_right(self._changes_s, now_s)
        calm_s = now_s - max(self._changes_s[upcoming - 1], self._stirred_s)
        conductor, next_s = self._stage.conductor, self._changes_s[upcoming]
        if calm_s < 1.5 * FINE_STEP_S or not (
            self._fluid.is_still and self._stage.is_at_rest(now_s)
        ):
            next_s = min(next_s, now_s + FINE_STEP_S)
        if conductor and calm_s < self._watchful_s:
            next_s = min(next_s, max(now_s + 1e-6, self._polled_s + conductor.poll_s))
        return next_s

    def _losses(self, passage: FluidStep, packets: Floats) -> Floats:
        lost = packets * (1 - passage.surviving)
        for flow, journey in enumerate(self._journeys):
            # Without a controller, a packet that asks for one gets nowhere.
            if cause := journey.dropped or (
                DropCause.NO_ROUTE if journey.asks and not self._stage.conductor else None
            ):
                self._drops[cause] += math.ceil(packets[flow] - lost[flow])
                lost[flow] = packets[flow]
        return lost

    def _states(self, now_s: float) -> _LinkStates:
        orders = self._stage.orders
        resting = orders.arcs_off.union(*map(self._lab.network.arcs_of, orders.off))
        return _LinkStates(resting, self._lab.failed_at(now_s))

    def _sample(self, now_s: float, states: _LinkStates) -> Sample:
        lab, (start_s, before), resting = self._lab, self._sampled, states.resting
        packets_per_s = (self._arc_packets - before) / (now_s - start_s) / lab.emulation.scale
        asleep = frozenset(arc.link for arc in resting if lab.network.reverse(arc) in resting)
        self._drops[DropCause.QUEUE_FULL] = math.ceil(self._overflowed.sum() - 1e-6)
        sample = Sample(
            start_s,
            now_s,
            (packets_per_s * 8 * lab.emulation.packet_bytes).tolist(),
            self._overflowed.round().astype(int).tolist(),
            asleep,
            failed=states.failed - asleep,
            drops=self._drops,
            arcs_asleep=resting,
            packets_per_s=packets_per_s.tolist(),
            backlogs=self._fluid.backlogs,
            asleep_at_start=self._was_asleep,
            peak_utilisation=self._peak.value,
        )
        self._was_asleep = asleep
        self._sampled, self._drops = (now_s, self._arc_packets.copy()), Counter()
        self._overflowed[:] = 0
        return sample
