"""Packs flows onto few members of each bundle (Fondo-Ferreiro et al. 2018, section 3.2)."""

import random

from orchestrator.control.loops.base import ControlLoop, LinkState
from orchestrator.control.state import (
    DesiredState,
    FlowAggregate,
    PacketAction,
    TableMiss,
    Telemetry,
    TrafficCounters,
)
from orchestrator.model.network import Arc, Link
from orchestrator.routing.shortest_paths import OspfView
from orchestrator.strategies.bundle_policies import BundleStrategy
from orchestrator.strategies.plugins import users_code


def key_mask(bits: int) -> int:
    """The leading bits of a host's number."""
    return 0xFF00 >> bits & 0xFF


class BundleControlLoop(ControlLoop):
    """Packets take shortest paths. Where the next hop is a bundle, a new flow takes a random
    member. Each period, every flow's rate is predicted and the strategy places them anew.
    """

    def _begin(self) -> None:
        assert isinstance(self._planner.strategy, BundleStrategy)
        self._strategy, self._options = self._planner.strategy, self._planner.strategy.options
        self._failed: frozenset[Link] | None = None
        self._members: dict[tuple[str, str], tuple[Arc, ...]] = {}
        """By switch and target, the working arcs to the next hop."""
        self._next_hops: dict[tuple[str, str], Arc | None] = {}
        self._slices: dict[FlowAggregate, Arc] = {}
        self._counted: dict[FlowAggregate, tuple[float, float | None]] = {}
        """When each slice was last counted or first seen, and its bits then."""
        self._rates_bps: dict[FlowAggregate, float] = {}

    @property
    def poll_s(self) -> float:
        return self._options.period

    @property
    def reads_flows(self) -> bool:
        return True

    def is_at_rest(self, now_s: float) -> bool:
        return True

    def fate(self, request: TableMiss) -> PacketAction:
        hop = request.switch, request.flow.target
        return (
            PacketAction.GO if hop in self._next_hops or hop in self._members else PacketAction.DROP
        )

    def step(self, now_s: float, readings: Telemetry) -> DesiredState:
        failed = readings.dark | readings.withdrawn
        has_changed = failed != self._failed
        if has_changed:
            self._follow_links(now_s, failed)
        for request in readings.requests:
            self._admit(now_s, request)
        if readings.counters:
            self._predict(readings.counters)
        if has_changed or readings.counters:
            self._allocate(now_s)
        return DesiredState(reacts=True, next_hops=self._next_hops, slices=dict(self._slices))

    def _follow_links(self, now_s: float, failed: frozenset[Link]) -> None:
        if new := failed.difference(self._failed or ()):
            self._note_failures(now_s, new)
        self._note_links(now_s, dict.fromkeys(failed, LinkState.FAILED))
        self._failed, self._members, self._next_hops = failed, {}, {}
        view = OspfView(self._network, failed)
        for target in self._network.names:
            self._next_hops[target, target] = None
            for switch, arc in view.tree(target).next_arc.items():
                if bundle := self._network.bundles.get((arc.source, arc.target)):
                    self._members[switch, target] = tuple(a for a in bundle if a.link not in failed)
                else:
                    self._next_hops[switch, target] = arc
        self._slices = {s: arc for s, arc in self._slices.items() if s[:2] in self._members}

    def _admit(self, now_s: float, request: TableMiss) -> None:
        key = self._options.key
        hosts = (
            request.source_host & key_mask(key.source),
            request.target_host & key_mask(key.destination),
        )
        flow = FlowAggregate(request.switch, request.flow.target, *hosts, request.marked)
        if flow not in self._slices and flow[:2] in self._members:
            # Dice of its own: live, flows are first seen in another order in each run.
            dice = random.Random(f"{self._lab.seed} {tuple(flow)}")
            self._slices[flow] = dice.choice(self._members[flow[:2]])
            self._counted[flow] = (now_s, None)

    def _predict(self, counters: TrafficCounters) -> None:
        weight = self._options.alpha if self._options.predictor == "ewma" else 1.0
        for flow in self._slices:
            since_s, before = self._counted[flow]
            bits = (counters.flows or {}).get(flow)
            length_s = counters.time_s - since_s
            # A glimpse tells no rate. Packing flows by one overloads a member for a whole period.
            if bits is not None and length_s >= self._options.period / 2:
                rate_bps = (bits - (before or 0.0)) / length_s
                earlier_bps = self._rates_bps.get(flow, rate_bps)
                self._rates_bps[flow] = weight * rate_bps + (1 - weight) * earlier_bps
                self._counted[flow] = (counters.time_s, bits)

    def _allocate(self, now_s: float) -> None:
        by_bundle: dict[tuple[Arc, ...], list[FlowAggregate]] = {}
        for flow, arc in self._slices.items():
            if flow in self._rates_bps or arc not in self._members[flow[:2]]:
                by_bundle.setdefault(self._members[flow[:2]], []).append(flow)
        moved = 0
        for members, flows in by_bundle.items():
            rates_bps = [self._rates_bps.get(flow, 0.0) for flow in flows]
            marked = [flow.marked for flow in flows]
            with users_code(self._lab.strategy_file):
                chosen = self._strategy.allocate(members, rates_bps, marked)
                if len(chosen) != len(flows) or not set(chosen) <= set(members):
                    raise ValueError("each flow needs one of the members given. Choose among them")
            for flow, arc in zip(flows, chosen, strict=True):
                moved += self._slices[flow] is not arc
                self._slices[flow] = arc
        if moved:
            text = f"{moved} of {len(self._slices)} flows moved to another member"
            self._note(now_s, "allocation", text, moved=moved, flows=len(self._slices))
