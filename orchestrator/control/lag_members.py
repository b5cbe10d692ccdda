"""The part of the control loop that carries out the bundle policy on each managed LAG."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

from orchestrator.control.decision_log import DecisionLog, LinkState
from orchestrator.control.lag_plans import (
    allocate_flows,
    loads_after_failures,
    members_to_sleep,
    peak_lag_loads,
)
from orchestrator.control.planner import Planner
from orchestrator.control.telemetry import AggregateCounter, LagCounters, Telemetry
from orchestrator.model.bundle_policy import BundleOptions
from orchestrator.model.lab import Lab
from orchestrator.model.network import Arc, Link
from orchestrator.model.state import FlowAggregate, MemberState, NetworkState
from orchestrator.strategies import bundle_strategy_for
from orchestrator.strategies.bundle_policies import Equitable

_QUEUE_POLL_S = 0.1
_SLEEP_DELAY_S = 0.3
"""Members sleep this long after their traffic was moved, so that it has really left."""
_MEASUREMENT_S = 2.0
"""After congestion, a LAG's load is measured for this long before members may sleep again."""
_CONGESTED_BUFFER_SHARE = 0.25
_CONGESTED_PACKETS = 16


def lag_poll_interval_s(lab: Lab) -> float:
    """Return how often the bundle policy needs the LAGs' counters."""
    options = lab.bundles.options
    return options.period if isinstance(options, BundleOptions) else _QUEUE_POLL_S


class MemberControl(ABC):
    """Tracks the failed members, and lets a subclass decide how the others are used."""

    def __init__(self, planner: Planner, log: DecisionLog) -> None:
        self._lab = planner.lab
        self._network = planner.lab.network
        self._log = log
        self._failed: frozenset[Link] = frozenset()
        self.is_steady = True
        self.is_policy_on = True

    def step(
        self, now_s: float, telemetry: Telemetry, routing: NetworkState, may_sleep: bool
    ) -> MemberState:
        """Return how the members should carry the routes of `routing`."""
        failed = telemetry.failed_members
        has_changed = failed != self._failed
        # The routing reports the loss of a whole LAG.
        failed_lags = self._network.logical_links_within(failed)
        if lost := (failed - self._failed).difference(self._network.members_of(*failed_lags)):
            self._log.add_failures(now_s, lost)
        self._failed = failed
        members = self._decide(now_s, telemetry.lag_counters, routing, may_sleep, has_changed)
        states = dict.fromkeys(members.asleep, LinkState.ASLEEP)
        self._log.set_member_states(now_s, states | dict.fromkeys(failed, LinkState.FAILED))
        return members

    @abstractmethod
    def _decide(
        self,
        now_s: float,
        counters: LagCounters | None,
        routing: NetworkState,
        may_sleep: bool,
        have_failures_changed: bool,
    ) -> MemberState: ...


@dataclass
class _Congestion:
    """What is known of a LAG that has carried more than its routes say."""

    start: LagCounters
    """The reading from which its load is being measured."""
    load_bps: float = math.inf


class MemberSleep(MemberControl):
    """Keeps as many members awake as the routes need, and wakes all of a LAG if a queue builds."""

    def __init__(self, planner: Planner, log: DecisionLog) -> None:
        super().__init__(planner, log)
        self._survives_loss = planner.strategy.limits.survives_link
        self._routing: NetworkState | None = None
        self._loads_bps: dict[Link, float] = {}
        self._reserved_bps: dict[Link, float] = {}
        self._congested: dict[Link, _Congestion] = {}
        self._asleep: frozenset[Link] = frozenset()
        self._wanted: frozenset[Link] = frozenset()
        self._wanted_since_s = -math.inf
        self._is_as_planned = True

    def _decide(
        self,
        now_s: float,
        counters: LagCounters | None,
        routing: NetworkState,
        may_sleep: bool,
        have_failures_changed: bool,
    ) -> MemberState:
        if routing != self._routing:
            self._routing = routing
            routes = (*routing.routes, *routing.flows.values())
            self._loads_bps = peak_lag_loads(self._network, [routes, routing.next_routes])
            self._reserved_bps = loads_after_failures(
                self._network, routes, routing.backups, routing.reserved_bps
            )
        planned = self._to_sleep(self._loads_bps) if may_sleep else frozenset()
        if counters:
            self._track_congestion(now_s, counters)
        wanted = planned
        if self._congested:
            measured = {lag: congestion.load_bps for lag, congestion in self._congested.items()}
            wanted &= self._to_sleep(self._loads_bps | measured)
        if wanted != self._wanted:
            self._wanted, self._wanted_since_s = wanted, now_s
        is_due = now_s < 0 or now_s >= self._wanted_since_s + _SLEEP_DELAY_S
        self._asleep = wanted if is_due else self._asleep & wanted
        self.is_steady = self._asleep == wanted
        if self._is_as_planned != (self._asleep == planned):
            self._is_as_planned = not self._is_as_planned
            text = f"the LAGs' members are {'' if self._is_as_planned else 'not '}as planned"
            self._log.add(now_s, "members", text, as_planned=self._is_as_planned)
        return MemberState(self._asleep, self._failed)

    def _to_sleep(self, loads_bps: dict[Link, float]) -> frozenset[Link]:
        return members_to_sleep(
            self._lab,
            loads_bps,
            self._failed,
            survives_loss=self._survives_loss,
            reserved_bps=self._reserved_bps,
        )

    def _track_congestion(self, now_s: float, counters: LagCounters) -> None:
        for lag, members in self._network.managed_lags.items():
            congestion = self._congested.get(lag)
            has_sleepers = not self._asleep.isdisjoint(members)
            if (congestion or has_sleepers) and self._has_long_queue(members, counters):
                if has_sleepers:
                    text = f"alarm: a queue is building on the LAG {lag.id}"
                    self._log.add(now_s, "alarm", text, reason="spike", link=lag.id)
                self._congested[lag] = _Congestion(counters)
            elif congestion and counters.time_s >= congestion.start.time_s + _MEASUREMENT_S:
                load_bps = self._measured_bps(lag, congestion.start, counters)
                self._congested[lag] = _Congestion(counters, load_bps)
                with_measured = self._loads_bps | {lag: load_bps}
                if self._to_sleep(self._loads_bps) <= self._to_sleep(with_measured):
                    del self._congested[lag]

    def _has_long_queue(self, members: tuple[Link, ...], counters: LagCounters) -> bool:
        for member in members:
            buffer = self._lab.emulation.buffer_packets_for(member)
            limit = min(buffer, max(_CONGESTED_PACKETS, _CONGESTED_BUFFER_SHARE * buffer))
            if any(counters.backlogs[arc] >= limit for arc in self._network.arcs_of(member)):
                return True
        return False

    def _measured_bps(self, lag: Link, start: LagCounters, end: LagCounters) -> float:
        """Return the mean load of the LAG's busier direction."""
        directions = map(self._network.member_arcs, self._network.logical.arcs_of(lag))
        bits = (sum(end.sent_bits[a] - start.sent_bits[a] for a in arcs) for arcs in directions)
        return max(bits) / (end.time_s - start.time_s)


class FlowAssignment(MemberControl):
    """Assigns flow aggregates to members (Fondo-Ferreiro et al. 2018, section 3.2).

    A new aggregate is hashed to a member. In each period, every aggregate's rate is predicted, and
    the policy assigns them all again.
    """

    def __init__(self, planner: Planner, log: DecisionLog) -> None:
        super().__init__(planner, log)
        self._policy = bundle_strategy_for(planner.lab)
        self._options = self._policy.options
        self._baseline = Equitable(replace(planner.lab, strategy_options=self._options))
        """Stands in while the policy is off. The hash alone could overload a member."""
        self._assignments: dict[FlowAggregate, Arc] = {}
        self._last_reading: dict[FlowAggregate, AggregateCounter] = {}
        """Each aggregate's bits, and when they were read. The order is that of first sight."""
        self._rates_bps: dict[FlowAggregate, float] = {}

    def _decide(
        self,
        now_s: float,
        counters: LagCounters | None,
        routing: NetworkState,
        may_sleep: bool,
        have_failures_changed: bool,
    ) -> MemberState:
        if counters:
            self._predict_rates(counters)
        if counters or have_failures_changed:
            self._reassign(now_s)
        return MemberState(failed=self._failed, assignments=self._assignments)

    def _predict_rates(self, counters: LagCounters) -> None:
        """Update each aggregate's predicted rate: the last measured rate, or an EWMA of them."""
        weight = self._options.alpha if self._options.predictor == "ewma" else 1.0
        for flow, counter in counters.aggregates.items():
            previous = self._last_reading.setdefault(flow, AggregateCounter(0.0, counter.since_s))
            length_s = counters.time_s - previous.since_s
            # Ignore samples shorter than half a period: their rate is too noisy, and packing flows
            # by it would overload a member for a whole period.
            if length_s >= self._options.period / 2:
                rate_bps = (counter.bits - previous.bits) / length_s
                previous_bps = self._rates_bps.get(flow, rate_bps)
                self._rates_bps[flow] = weight * rate_bps + (1 - weight) * previous_bps
                self._last_reading[flow] = AggregateCounter(counter.bits, counters.time_s)

    def _reassign(self, now_s: float) -> None:
        """Let the policy assign the aggregates that have a rate to the working members."""
        policy = self._policy if self.is_policy_on else self._baseline
        by_arc: dict[Arc, list[FlowAggregate]] = {}
        for flow in self._last_reading:
            if flow in self._rates_bps:
                by_arc.setdefault(flow.lag_arc, []).append(flow)
        assignments: dict[FlowAggregate, Arc] = {}
        for arc, flows in by_arc.items():
            if members := [m for m in self._network.member_arcs(arc) if m.link not in self._failed]:
                rates_bps = [self._rates_bps[flow] for flow in flows]
                marked = [flow.marked for flow in flows]
                chosen = allocate_flows(self._lab, policy, members, rates_bps, marked)
                assignments |= zip(flows, chosen, strict=True)
        if moved := len(assignments.items() - self._assignments.items()):
            text = f"{moved} of {len(assignments)} flows were assigned to another member"
            self._log.add(now_s, "allocation", text, moved=moved, flows=len(assignments))
        self._assignments = assignments


class RunbookMembers(MemberControl):
    """Sleeps the members that the runbook has shut, whatever the load."""

    def _decide(
        self,
        now_s: float,
        counters: LagCounters | None,
        routing: NetworkState,
        may_sleep: bool,
        have_failures_changed: bool,
    ) -> MemberState:
        return MemberState(routing.members.asleep, self._failed)


def member_control_for(planner: Planner, log: DecisionLog) -> MemberControl | None:
    """Return the control for the lab's bundle policy, or None if no LAG takes orders."""
    lab = planner.lab
    if not lab.network.managed_lags:
        return None
    if lab.runbook is not None:
        return RunbookMembers(planner, log)
    return FlowAssignment(planner, log) if lab.bundles.assigns_flows else MemberSleep(planner, log)
