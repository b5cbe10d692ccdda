"""Strategies that route each flow as it arrives, and turn off the switches and links left idle.

`FlowStrategy` is their base class. `Emma` is the heuristic of Tadesse et al. (2017), `EmmaExact`
is that paper's integer program, and `AlwaysOn` is the baseline that saves no power.
"""

import random
from abc import abstractmethod
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass

from pydantic import Field

from orchestrator.errors import NoPlanError
from orchestrator.model.bundle_policy import ALL_AWAKE
from orchestrator.model.demand import Demand
from orchestrator.model.fields import Duration, Section
from orchestrator.model.network import Arc, Link
from orchestrator.model.plan import Plan, Route, arc_loads
from orchestrator.strategies.base import Situation, Strategy
from orchestrator.strategies.solvers.milp import Milp
from orchestrator.units import format_rate

_CAPACITY_TOLERANCE = 1e-9

# The terms of `EmmaExact`'s objective.
_CORE_SWITCH_COST = 1.0
_HOP_COST = 1e-3
"""Far below the cost of a switch, as in the paper, where a hop costs milliwatts."""
_MIN_RATE_WEIGHT = 0.1
"""A flow's hop cost scales with its rate over the fastest flow's, but by no less than this."""
_SAME_ARC_BONUS = 1e-6
"""Breaks ties in favour of the arcs that a flow already uses."""


class FlowOptions(Section):
    """The options of every strategy for arriving flows."""

    hysteresis: Duration = 10.0
    """How long a flow keeps its path before it may move."""
    wake_time: Duration = 0.0
    """How long a sleeping switch takes to wake."""
    idle_timeout: Duration = Field(1.0, ge=1, le=65_535, multiple_of=1)
    """How long a flow must be idle before its switch reports that it has ended."""


@dataclass(frozen=True)
class Placed:
    """An admitted flow's route, and the time at which the flow took that route."""

    route: Route
    since_s: float


Placement = Mapping[Hashable, Placed]
"""The admitted flows, by key. A key's text seeds the choice of path, so it must be the same in
every process."""


class FlowStrategy(Strategy):
    """A strategy that routes flows one by one as they arrive. A subclass implements `admit`."""

    Options = FlowOptions
    options: FlowOptions
    family = "flows"
    usual_power = "emma"

    @abstractmethod
    def admit(
        self,
        placed: Placement,
        key: Hashable,
        demand: Demand,
        now_s: float,
        failed: frozenset[Link],
    ) -> Placement | None:
        """Return the placement with the new flow added, or None if the flow fits nowhere."""

    def improve(self, placed: Placement, now_s: float, failed: frozenset[Link]) -> Placement:
        """Reroute the remaining flows after one has ended. By default, none moves."""
        return placed

    def awake(self, placed: Placement) -> frozenset[Link]:
        """Return the links that stay awake. By default, those are the links that carry a flow."""
        return frozenset(arc.link for flow in placed.values() for arc in flow.route.arcs)

    def as_plan(self, placed: Placement, failed: frozenset[Link]) -> Plan:
        """Convert a placement to a plan, in which each working link sleeps unless it is `awake`."""
        asleep = frozenset(self.network.links) - self.awake(placed) - failed
        return Plan(tuple(flow.route for flow in placed.values()), asleep)

    def plan(self, situation: Situation) -> Plan:
        """Admit the demands as if they were flows that arrived together, the largest first."""
        placed: Placement = {}
        for demand in sorted(situation.demands, key=lambda demand: -demand.rate_bps):
            admitted = self.admit(placed, demand.pair, demand, 0.0, situation.failed)
            if admitted is None:
                raise NoPlanError(
                    f"no path has room for the {format_rate(demand.rate_bps)} "
                    f"from {demand.source} to {demand.target}"
                )
            placed = admitted
        return self.as_plan(placed, situation.failed)

    def may_carry(self, arc: Arc, demand: Demand) -> bool:
        """Say whether the demand may use the arc.

        Edge switches carry no transit traffic, unless the network has no core.
        """
        edge = self.network.edge
        return (
            arc.target == demand.target
            or arc.target not in edge
            or len(edge) == len(self.network.nodes)
        )

    def shortest(
        self, placed: Placement, key: Hashable, demand: Demand, usable: Callable[[Link], bool]
    ) -> Route | None:
        """Find a minimum-hop route over the usable links that have capacity for the demand.

        Ties are broken at random, seeded by the lab's seed and the flow's key.
        """
        other_routes = (flow.route for other_key, flow in placed.items() if other_key != key)
        loads_bps = arc_loads(self.network, other_routes)

        # Breadth-first search, which records every arc that reaches a node in the fewest hops.
        arcs_into: dict[str, list[Arc]] = {demand.source: []}
        frontier = [demand.source]
        while frontier and demand.target not in arcs_into:
            reached: dict[str, list[Arc]] = {}
            for node in frontier:
                for arc in self.network.arcs_from(node):
                    limit_bps = arc.capacity_bps * (1 + _CAPACITY_TOLERANCE)
                    has_capacity = loads_bps[arc.index] + demand.rate_bps <= limit_bps
                    is_allowed = has_capacity and usable(arc.link) and self.may_carry(arc, demand)
                    if is_allowed and arc.target not in arcs_into:
                        reached.setdefault(arc.target, []).append(arc)
            arcs_into |= reached
            frontier = list(reached)
        if demand.target not in arcs_into:
            return None

        rng = random.Random(f"{self.seed} {key}")
        arcs = []
        node = demand.target
        while node != demand.source:
            arcs.append(rng.choice(arcs_into[node]))
            node = arcs[-1].source
        return Route(*demand.pair, demand.rate_bps, tuple(reversed(arcs)))


class AlwaysOn(FlowStrategy):
    """Routes each flow on a shortest path with capacity, and keeps every switch and link on."""

    usual_bundles = ALL_AWAKE

    def admit(
        self,
        placed: Placement,
        key: Hashable,
        demand: Demand,
        now_s: float,
        failed: frozenset[Link],
    ) -> Placement | None:
        route = self.shortest(placed, key, demand, lambda link: link not in failed)
        return {**placed, key: Placed(route, now_s)} if route else None

    def awake(self, placed: Placement) -> frozenset[Link]:
        return frozenset(self.network.links)


class Emma(FlowStrategy):
    """Routes a flow through the awake network if it can, and otherwise wakes a shortest path.

    After a wake-up or a departure, flows older than the hysteresis move to shorter awake paths.
    These are Algorithms 1 and 2 of Tadesse et al., "Energy-efficient Traffic Allocation in
    SDN-based Backhaul Networks: Theory and Implementation" (2017).

    The paper leaves the links of edge switches out of its graph. Here they sleep like any other,
    and count as awake whenever the core switch at their other end is awake.
    """

    def admit(
        self,
        placed: Placement,
        key: Hashable,
        demand: Demand,
        now_s: float,
        failed: frozenset[Link],
    ) -> Placement | None:
        if route := self.shortest(placed, key, demand, self._active_link_filter(placed, failed)):
            return {**placed, key: Placed(route, now_s)}
        if route := self.shortest(placed, key, demand, lambda link: link not in failed):
            return self.improve({**placed, key: Placed(route, now_s)}, now_s, failed)
        return None

    def improve(self, placed: Placement, now_s: float, failed: frozenset[Link]) -> Placement:
        """Move the flows that are past the hysteresis to shorter awake paths, the largest first."""
        updated = dict(placed)
        for key, flow in sorted(placed.items(), key=lambda item: -item[1].route.rate_bps):
            if now_s - flow.since_s >= self.options.hysteresis:
                demand = Demand(*flow.route.pair, flow.route.rate_bps)
                is_active = self._active_link_filter(updated, failed)
                route = self.shortest(updated, key, demand, is_active)
                if route and len(route.arcs) < len(flow.route.arcs):
                    updated[key] = Placed(route, now_s)
        return updated

    def _active_link_filter(
        self, placed: Placement, failed: frozenset[Link]
    ) -> Callable[[Link], bool]:
        """Return a test of whether a link works and counts as part of the awake network."""
        awake = self.awake(placed)
        edge = set(self.network.edge)
        awake_core = {end for link in awake for end in (link.a, link.b)} - edge

        def is_active(link: Link) -> bool:
            if link in failed:
                return False
            ends = {link.a, link.b}
            return link in awake or bool((ends & edge) and (ends & awake_core))

        return is_active


class EmmaExactOptions(FlowOptions):
    """The options of `emma-exact`."""

    time_limit: Duration = 10.0
    """The solver's time limit for each flow arrival or departure."""


class EmmaExact(FlowStrategy):
    """Reroutes all flows for the least power at each arrival and departure.

    It solves the program of Tadesse et al. 2017, section II-B. The program is linear here, since
    flow on an arc requires the switches at its ends to be on. It minimises first the number of
    switches, and then the traffic switched. Among equal optima, it keeps the current routes.
    """

    Options = EmmaExactOptions
    options: EmmaExactOptions

    def admit(
        self,
        placed: Placement,
        key: Hashable,
        demand: Demand,
        now_s: float,
        failed: frozenset[Link],
    ) -> Placement | None:
        route = self.shortest(placed, key, demand, lambda link: link not in failed)
        # Even if no path has capacity now, the solver may free one by moving other flows.
        unrouted = Route(*demand.pair, demand.rate_bps, ())
        flows = {**placed, key: Placed(route or unrouted, now_s)}
        if optimised := self._optimise(flows, now_s, failed):
            return optimised
        return flows if route else None

    def improve(self, placed: Placement, now_s: float, failed: frozenset[Link]) -> Placement:
        if not placed:
            return placed
        return self._optimise(placed, now_s, failed) or placed

    def _optimise(
        self, flows: Placement, now_s: float, failed: frozenset[Link]
    ) -> Placement | None:
        """Solve the program. Returns None if it has no solution, or none is found in time."""
        program, arc_variables = self._build_program(flows, failed)
        solution = program.solve(self.options.time_limit, gap=0)
        if solution.values is None:
            return None
        updated = {}
        for key, flow in flows.items():
            next_arc = {
                arc.source: arc
                for arc, variable in arc_variables[key].items()
                if solution.is_set(variable)
            }
            arcs = [next_arc[flow.route.source]]
            while arcs[-1].target != flow.route.target:
                arcs.append(next_arc[arcs[-1].target])
            route = Route(*flow.route.pair, flow.route.rate_bps, tuple(arcs))
            updated[key] = flow if route == flow.route else Placed(route, now_s)
        return updated

    def _build_program(
        self, flows: Placement, failed: frozenset[Link]
    ) -> tuple[Milp, dict[Hashable, dict[Arc, int]]]:
        """Return the program, and each flow's binary variable for each arc that it may use."""
        network = self.network
        program = Milp()
        is_on = {
            name: program.add_binary(0.0 if name in network.edge else _CORE_SWITCH_COST)
            for name in network.names
        }
        fastest_bps = max(flow.route.rate_bps for flow in flows.values()) or 1.0
        arc_variables: dict[Hashable, dict[Arc, int]] = {}
        for key, flow in flows.items():
            route = flow.route
            cost = _HOP_COST * max(_MIN_RATE_WEIGHT, route.rate_bps / fastest_bps) / len(flows)
            demand = Demand(*route.pair, route.rate_bps)
            uses = {
                arc: program.add_binary(cost - _SAME_ARC_BONUS if arc in route.arcs else cost)
                for arc in network.arcs
                if arc.link not in failed and self.may_carry(arc, demand)
            }
            arc_variables[key] = uses
            for name in network.names:
                arcs_out = network.arcs_from(name)
                arcs_in = map(network.reverse, arcs_out)
                outflow = [(uses[arc], 1.0) for arc in arcs_out if arc in uses]
                inflow = [(uses[arc], -1.0) for arc in arcs_in if arc in uses]
                # Flow conservation.
                supply = int(name == route.source) - int(name == route.target)
                program.add_constraint(outflow + inflow, lower=supply, upper=supply)
                # A switch is on if the flow ends at it or leaves it.
                delivered = inflow if supply < 0 else []
                program.add_constraint([*delivered, (is_on[name], 1)], lower=0)
                program.add_constraint([*outflow, (is_on[name], -1)], upper=0)

        # Capacity, for the arcs that the flows could overload.
        for arc in network.arcs:
            shares = [
                (uses[arc], flows[key].route.rate_bps / arc.capacity_bps)
                for key, uses in arc_variables.items()
                if arc in uses
            ]
            if sum(share for _, share in shares) > 1:
                program.add_constraint(shares, upper=1)
        return program, arc_variables
