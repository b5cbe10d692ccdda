"""The routing of arriving flows (Tadesse et al. 2017).

It asks the strategy for each flow's path, verifies the answer, and wakes the switches on the path.
It turns them off again when no flow needs them.
"""

import math

from orchestrator.control.decision_log import LinkState
from orchestrator.control.lag_plans import peak_lag_loads, reduced_capacities
from orchestrator.control.routes.base import RouteControl
from orchestrator.control.telemetry import PacketAction, TableMiss, Telemetry
from orchestrator.control.verified_placements import VerifiedFlowStrategy
from orchestrator.model.demand import Demand, envelope
from orchestrator.model.network import Link
from orchestrator.model.plan import Route
from orchestrator.model.state import FlowId, NetworkState
from orchestrator.power import nodes_off
from orchestrator.strategies.emma import FlowStrategy, Placement

_CARRIER_TIMEOUT_S = 2.0
"""How long a woken link may be without carrier before it counts as failed."""
_TAKEOVER_S = 2.0
"""How long a new controller waits for running flows to cause table misses before links sleep."""


class FlowAdmission(RouteControl):
    """Admits flows as they arrive, and keeps awake only the links that they need.

    A new flow's first packets are buffered until every link of its path is up. A flow that is being
    moved keeps its old path until then.
    """

    def _init_state(self) -> None:
        assert isinstance(self._planner.strategy, FlowStrategy)
        self._strategy = VerifiedFlowStrategy(self._lab, self._planner.strategy)
        # The controller knows each flow's declared rate, but not when it starts or ends.
        arrivals = self._lab.shape.arrivals
        if arrivals:
            self._declared = {FlowId(*a.demand.pair, a.number): a.demand for a in arrivals}
        else:
            peaks = envelope([step.demands for step in self._lab.schedule.steps])
            self._declared = {FlowId(*demand.pair): demand for demand in peaks}
        self._placed: Placement = {}
        """The routes that the strategy has chosen."""
        self._installed: dict[FlowId, Route] = {}
        """The routes that are in the switches. They lag behind `_placed` while links wake."""
        self._refused: dict[FlowId, int] = {}
        """The round in which each was refused. In a later one, the flow arrives anew."""
        self._blocked: set[FlowId] = set()
        """The refused flows that are still sending."""
        self._ready_at: dict[Link, float] = {}
        """The links that are still waking, and when each is due to be ready."""
        self._woken_at: dict[Link, float] = {}
        """The same times, kept until the carrier timeout has passed."""
        self._failed: frozenset[Link] = frozenset()
        self._capacities_bps: dict[Link, float] = {}
        """The capacity that is left of each LAG with failed members."""
        self._started_s = math.inf
        self._is_changing = True

    def is_steady(self, now_s: float) -> bool:
        return not self._is_changing

    def packet_action(self, miss: TableMiss) -> PacketAction:
        if miss.flow in self._installed:
            return PacketAction.FORWARD
        return PacketAction.BUFFER if miss.flow in self._placed else PacketAction.DROP

    def step(self, now_s: float, telemetry: Telemetry) -> NetworkState:
        self._started_s = min(self._started_s, now_s)
        self._track_links(now_s, telemetry.oper_down)
        self._track_members(now_s)
        for flow in telemetry.ended_flows:
            self._end_flow(now_s, flow)
        for flow in dict.fromkeys(miss.flow for miss in telemetry.table_misses):
            if flow in self._blocked or self._refused.get(flow) == self._round_at(now_s):
                self._blocked.add(flow)
            elif flow not in self._placed:
                self._admit_flow(now_s, flow)
        self._wake_links(now_s)
        self._install_ready_routes(now_s)
        self._shut_down_unused_links(now_s)
        is_waking = bool(self._ready_at or telemetry.oper_down.intersection(self._woken_at))
        is_shutting_down = not self._admin_down.issubset(telemetry.oper_down)
        self._is_changing = is_waking or is_shutting_down
        return NetworkState(
            admin_down=frozenset(self._admin_down),
            ospf_enabled=False,
            is_reactive=True,
            flows=dict(self._installed),
            refused=frozenset(self._blocked),
        )

    def _track_links(self, now_s: float, oper_down: frozenset[Link]) -> None:
        """Track waking and failed links, and reroute the flows that cross a newly failed one."""
        for link in (self._powering_on or frozenset()).intersection(self._woken_at):
            self._woken_at[link] = max(self._woken_at[link], now_s)
        # A link that wakes just after it went to sleep may lose its carrier once more.
        self._woken_at = {
            link: at_s for link, at_s in self._woken_at.items() if now_s < at_s + _CARRIER_TIMEOUT_S
        }
        self._ready_at = {
            link: at_s
            for link, at_s in self._ready_at.items()
            if now_s < at_s or (link in oper_down and link in self._woken_at)
        }
        failed = oper_down.difference(self._admin_down, self._ready_at, self._woken_at)
        if self._failed - failed:
            # A link has recovered, so the flows that were refused without it may try again.
            self._refused = {f: n for f, n in self._refused.items() if f not in self._blocked}
            self._blocked = set()
        newly_failed = failed - self._failed
        self._failed = failed
        if newly_failed:
            self._log_failures(now_s, newly_failed)
            for flow, placed in list(self._placed.items()):
                assert isinstance(flow, FlowId)
                if any(arc.link in newly_failed for arc in placed.route.arcs):
                    self._remove_flow(flow)
                    self._admit_flow(now_s, flow)

    def _track_members(self, now_s: float) -> None:
        """Tell the strategy each LAG's capacity, and place the flows of an overloaded one anew."""
        capacities_bps = reduced_capacities(self._lab.network, self._failed_members)
        if capacities_bps == self._capacities_bps:
            return
        self._capacities_bps = capacities_bps
        self._strategy.set_capacities(capacities_bps)
        loads_bps = peak_lag_loads(self._lab.network, [(p.route for p in self._placed.values())])
        overloaded = {lag for lag, limit in capacities_bps.items() if loads_bps[lag] > limit}
        displaced = [
            flow
            for flow, placed in self._placed.items()
            if isinstance(flow, FlowId) and any(arc.link in overloaded for arc in placed.route.arcs)
        ]
        for flow in displaced:
            self._remove_flow(flow)
        for flow in displaced:
            self._admit_flow(now_s, flow)

    def _admit_flow(self, now_s: float, flow: FlowId) -> None:
        """Ask the strategy to place the flow, and refuse the flow if it cannot."""
        demand = self._declared.get(flow, Demand(flow.source, flow.target, 0.0))
        placed = self._strategy.admit(self._placed, flow, demand, now_s, self._failed)
        if placed is None:
            self._refused[flow] = self._round_at(now_s)
            self._blocked.add(flow)
            self._log.add_flow(now_s, flow, "refused")
        else:
            self._placed = placed

    def _end_flow(self, now_s: float, flow: FlowId) -> None:
        """Remove a flow that has ended, and let the strategy move the others."""
        self._blocked.discard(flow)
        if flow.number is None:
            self._refused.pop(flow, None)
        if flow in self._placed:
            self._remove_flow(flow)
            self._placed = self._strategy.improve(self._placed, now_s, self._failed)
            self._log.add_flow(now_s, flow, "ended")

    def _remove_flow(self, flow: FlowId) -> None:
        self._placed = {key: placed for key, placed in self._placed.items() if key != flow}
        self._installed.pop(flow, None)

    def _round_at(self, now_s: float) -> int:
        return self._lab.schedule.round_at(now_s)

    def _wanted_awake(self) -> frozenset[Link]:
        if self.is_strategy_on:
            return self._strategy.awake(self._placed)
        return frozenset(self._network.links)

    def _wake_links(self, now_s: float) -> None:
        """Wake the links that the strategy needs. A powered-off switch adds its wake time."""
        if waking := self._admin_down & self._wanted_awake():
            asleep = {arc for link in self._admin_down for arc in self._network.arcs_of(link)}
            powered_off = nodes_off(self._network, asleep)
            for link in waking:
                needs_power_on = link.a in powered_off or link.b in powered_off
                wake_time_s = self._lab.wake_time_s if needs_power_on else 0.0
                # Even without a wake time, a link is not ready before the next step.
                self._ready_at[link] = now_s + wake_time_s + 1e-6
            self._woken_at |= {link: self._ready_at[link] for link in waking}
            self._admin_down -= waking

    def _install_ready_routes(self, now_s: float) -> None:
        """Install each new or changed route whose links are all ready."""
        for flow, placed in self._placed.items():
            assert isinstance(flow, FlowId)
            route = placed.route
            before = self._installed.get(flow)
            if route != before and not any(arc.link in self._ready_at for arc in route.arcs):
                self._installed[flow] = route
                path = [route.source, *(arc.target for arc in route.arcs)]
                self._log.add_flow(now_s, flow, "moved" if before else "admitted", path)

    def _shut_down_unused_links(self, now_s: float) -> None:
        """Shut down the links that no flow needs, and log the link states."""
        is_taking_over = self._takes_over and now_s < self._started_s + _TAKEOVER_S
        if not is_taking_over:
            used = {arc.link for route in self._installed.values() for arc in route.arcs}
            needed = used | self._wanted_awake() | self._failed
            self._admin_down = set(self._network.links) - needed
        states = dict.fromkeys(self._ready_at, LinkState.WAKING)
        states |= dict.fromkeys(self._failed, LinkState.FAILED)
        states |= dict.fromkeys(self._admin_down, LinkState.ASLEEP)
        self._log.set_link_states(now_s, states)
