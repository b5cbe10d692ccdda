"""The bundle control loop, which packs flows onto few members of each bundle.

It follows Fondo-Ferreiro et al. 2018, section 3.2.
"""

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
from orchestrator.strategies.plugins import user_code_errors


def key_mask(bits: int) -> int:
    """Return the mask that keeps the leading `bits` of an 8-bit host number."""
    return (0xFF00 >> bits) & 0xFF


class BundleControlLoop(ControlLoop):
    """Routes packets along shortest paths, and assigns each flow to a member of each bundle.

    A new flow takes a random member. In each period, the loop predicts every flow's rate, and the
    strategy reassigns the flows. A flow here is a `FlowAggregate`.
    """

    def _init_state(self) -> None:
        assert isinstance(self._planner.strategy, BundleStrategy)
        self._strategy = self._planner.strategy
        self._options = self._strategy.options
        self._failed: frozenset[Link] | None = None
        self._members: dict[tuple[str, str], tuple[Arc, ...]] = {}
        """The working members by switch and target, where the next hop is a bundle."""
        self._next_hops: dict[tuple[str, str], Arc | None] = {}
        self._assignments: dict[FlowAggregate, Arc] = {}
        self._last_reading: dict[FlowAggregate, tuple[float, float | None]] = {}
        """The time and value of each flow's last counter reading, or its arrival time and None."""
        self._rates_bps: dict[FlowAggregate, float] = {}

    @property
    def poll_interval_s(self) -> float:
        return self._options.period

    @property
    def needs_flow_counters(self) -> bool:
        return True

    def is_steady(self, now_s: float) -> bool:
        return True

    def packet_action(self, miss: TableMiss) -> PacketAction:
        key = (miss.switch, miss.flow.target)
        has_route = key in self._next_hops or key in self._members
        return PacketAction.FORWARD if has_route else PacketAction.DROP

    def step(self, now_s: float, telemetry: Telemetry) -> DesiredState:
        failed = telemetry.oper_down | telemetry.withdrawn
        links_changed = failed != self._failed
        if links_changed:
            self._update_next_hops(now_s, failed)
        for miss in telemetry.table_misses:
            self._admit_flow(now_s, miss)
        if telemetry.counters:
            self._predict_rates(telemetry.counters)
        if links_changed or telemetry.counters:
            self._reassign_flows(now_s)
        return DesiredState(
            is_reactive=True, next_hops=self._next_hops, member_assignments=dict(self._assignments)
        )

    def _update_next_hops(self, now_s: float, failed: frozenset[Link]) -> None:
        """Recompute the next hops and the working members without the failed links."""
        if newly_failed := failed.difference(self._failed or ()):
            self._log_failures(now_s, newly_failed)
        self._log_link_states(now_s, dict.fromkeys(failed, LinkState.FAILED))
        self._failed = failed
        self._members = {}
        self._next_hops = {}
        view = OspfView(self._network, failed)
        for target in self._network.names:
            self._next_hops[target, target] = None
            for switch, arc in view.tree(target).next_arc.items():
                if bundle := self._network.bundles.get((arc.source, arc.target)):
                    self._members[switch, target] = tuple(a for a in bundle if a.link not in failed)
                else:
                    self._next_hops[switch, target] = arc
        self._assignments = {
            flow: arc
            for flow, arc in self._assignments.items()
            if flow.switch_and_target in self._members
        }

    def _admit_flow(self, now_s: float, miss: TableMiss) -> None:
        """Assign the packet's flow to a random member, if it is new and enters a bundle."""
        key = self._options.key
        flow = FlowAggregate(
            switch=miss.switch,
            target=miss.flow.target,
            source_host=miss.source_host & key_mask(key.source),
            target_host=miss.target_host & key_mask(key.destination),
            marked=miss.marked,
        )
        if flow not in self._assignments and flow.switch_and_target in self._members:
            # Seed a generator for each flow: live runs see the flows in varying order.
            rng = random.Random(f"{self._lab.seed} {tuple(flow)}")
            self._assignments[flow] = rng.choice(self._members[flow.switch_and_target])
            self._last_reading[flow] = (now_s, None)

    def _predict_rates(self, counters: TrafficCounters) -> None:
        """Update each flow's predicted rate: the last measured rate, or an EWMA of the rates."""
        weight = self._options.alpha if self._options.predictor == "ewma" else 1.0
        for flow in self._assignments:
            since_s, previous_bits = self._last_reading[flow]
            bits = (counters.flow_bits or {}).get(flow)
            length_s = counters.time_s - since_s
            # Ignore samples shorter than half a period: their rate is too noisy, and packing flows
            # by it would overload a member for a whole period.
            if bits is not None and length_s >= self._options.period / 2:
                rate_bps = (bits - (previous_bits or 0.0)) / length_s
                previous_bps = self._rates_bps.get(flow, rate_bps)
                self._rates_bps[flow] = weight * rate_bps + (1 - weight) * previous_bps
                self._last_reading[flow] = (counters.time_s, bits)

    def _reassign_flows(self, now_s: float) -> None:
        """Let the strategy reassign the flows that have a rate, or whose member has failed."""
        by_bundle: dict[tuple[Arc, ...], list[FlowAggregate]] = {}
        for flow, arc in self._assignments.items():
            members = self._members[flow.switch_and_target]
            if flow in self._rates_bps or arc not in members:
                by_bundle.setdefault(members, []).append(flow)
        moved = 0
        for members, flows in by_bundle.items():
            rates_bps = [self._rates_bps.get(flow, 0.0) for flow in flows]
            marked = [flow.marked for flow in flows]
            with user_code_errors(self._lab.strategy_file):
                chosen = self._strategy.allocate(members, rates_bps, marked)
                if len(chosen) != len(flows) or not set(chosen) <= set(members):
                    raise ValueError("`allocate` must return one of the given arcs for each flow")
            for flow, arc in zip(flows, chosen, strict=True):
                if self._assignments[flow] is not arc:
                    moved += 1
                self._assignments[flow] = arc
        if moved:
            text = f"{moved} of {len(self._assignments)} flows moved to another member"
            self._log(now_s, "allocation", text, moved=moved, flows=len(self._assignments))
