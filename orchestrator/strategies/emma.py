"""What the strategies for arriving flows share: the flows in place, and paths with room.

MERGED: EMMA, and the baseline that saves nothing.

MERGED: The least power for the flows of each moment.
"""

import random
from abc import abstractmethod
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass

from pydantic import Field

from orchestrator.errors import NoPlanError
from orchestrator.model.demand import Demand
from orchestrator.model.fields import Duration, Section
from orchestrator.model.lab import Family
from orchestrator.model.network import Arc, Link
from orchestrator.model.plan import Plan, Route, arc_loads
from orchestrator.strategies.base import Situation, Strategy
from orchestrator.strategies.solvers.milp import Milp
from orchestrator.units import format_rate

# In units of one switch. Far below it, as in the paper, where a hop costs milliwatts.
_HOP_COST = 1e-3
_KEEPING_BONUS = 1e-6


class FlowOptions(Section):
    hysteresis: Duration = 10.0
    """How long a flow keeps its path before it may move."""
    wake_time: Duration = 0.0
    """How long a switch takes to come on."""
    idle_timeout: Duration = Field(1.0, ge=1, le=65_535, multiple_of=1)
    """How long a flow is silent before its switch reports it ended."""


@dataclass(frozen=True)
class Placed:
    route: Route
    since_s: float


Placement = Mapping[Hashable, Placed]
"""The flows in the network, by a key whose text is the same in every process."""


class FlowStrategy(Strategy):
    Options = FlowOptions
    options: FlowOptions
    family = Family.FLOWS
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
        """The flows with one more. None if it fits nowhere."""

    def improve(self, placed: Placement, now_s: float, failed: frozenset[Link]) -> Placement:
        """The flows after one has ended."""
        return placed

    def awake(self, placed: Placement) -> frozenset[Link]:
        return frozenset(arc.link for flow in placed.values() for arc in flow.route.arcs)

    def as_plan(self, placed: Placement, failed: frozenset[Link]) -> Plan:
        asleep = frozenset(self.network.links) - self.awake(placed) - failed
        return Plan(tuple(flow.route for flow in placed.values()), asleep)

    def plan(self, situation: Situation) -> Plan:
        """As if the demands arrived together, the largest first."""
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
        """An edge switch passes on nobody else's traffic, as long as there is a core to do it."""
        edge = self.network.edge
        return (
            arc.target == demand.target
            or arc.target not in edge
            or len(edge) == len(self.network.nodes)
        )

    def shortest(
        self, placed: Placement, key: Hashable, demand: Demand, usable: Callable[[Link], bool]
    ) -> Route | None:
        """Of the paths with room and fewest hops, one drawn by the seed and the flow's key."""
        loads = arc_loads(self.network, (f.route for k, f in placed.items() if k != key))
        arriving: dict[str, list[Arc]] = {demand.source: []}
        frontier = [demand.source]
        while frontier and demand.target not in arriving:
            reached: dict[str, list[Arc]] = {}
            for arc in (arc for node in frontier for arc in self.network.arcs_from(node)):
                has_room = loads[arc.index] + demand.rate_bps <= arc.capacity_bps * (1 + 1e-9)
                is_open = has_room and usable(arc.link) and self.may_carry(arc, demand)
                if is_open and arc.target not in arriving:
                    reached.setdefault(arc.target, []).append(arc)
            arriving |= reached
            frontier = list(reached)
        if demand.target not in arriving:
            return None
        dice, arcs, node = random.Random(f"{self.seed} {key}"), [], demand.target
        while node != demand.source:
            arcs.append(dice.choice(arriving[node]))
            node = arcs[-1].source
        return Route(*demand.pair, demand.rate_bps, tuple(reversed(arcs)))


class AlwaysOn(FlowStrategy):
    """Shortest paths that have room, with every switch and link on."""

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
    """Algorithms 1 and 2 of Tadesse et al., "Energy-efficient Traffic Allocation in SDN-based
    Backhaul Networks: Theory and Implementation" (2017).

    A flow takes a path through the awake network if there is one, and else wakes a shortest one.
    After a wake or a departure, flows older than the hysteresis move to shorter awake paths.

    The paper leaves the links of edge switches out of its graph. Here they sleep like any other,
    and count as awake whenever the core switch behind them is.
    """

    def admit(
        self,
        placed: Placement,
        key: Hashable,
        demand: Demand,
        now_s: float,
        failed: frozenset[Link],
    ) -> Placement | None:
        if route := self.shortest(placed, key, demand, self._is_active(placed, failed)):
            return {**placed, key: Placed(route, now_s)}
        if route := self.shortest(placed, key, demand, lambda link: link not in failed):
            return self.improve({**placed, key: Placed(route, now_s)}, now_s, failed)
        return None

    def improve(self, placed: Placement, now_s: float, failed: frozenset[Link]) -> Placement:
        moved = dict(placed)
        for key, flow in sorted(placed.items(), key=lambda item: -item[1].route.rate_bps):
            if now_s - flow.since_s >= self.options.hysteresis:
                demand = Demand(*flow.route.pair, flow.route.rate_bps)
                route = self.shortest(moved, key, demand, self._is_active(moved, failed))
                if route and len(route.arcs) < len(flow.route.arcs):
                    moved[key] = Placed(route, now_s)
        return moved

    def _is_active(self, placed: Placement, failed: frozenset[Link]) -> Callable[[Link], bool]:
        awake, edge = self.awake(placed), set(self.network.edge)
        core_on = {end for link in awake for end in (link.a, link.b)} - edge

        def is_active(link: Link) -> bool:
            ends = {link.a, link.b}
            return link not in failed and (link in awake or bool(ends & edge and ends & core_on))

        return is_active


class EmmaExactOptions(FlowOptions):
    time_limit: Duration = 10.0
    """For each arrival or departure."""


class EmmaExact(FlowStrategy):
    """The program of Tadesse et al. 2017, section II-B, solved at each arrival and departure.

    It is linear here, since flow on an arc requires the switches at its ends to be on. The fewest
    switches come first, then the least traffic switched. Of equal optima it keeps what is in place.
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
        flows = {**placed, key: Placed(route or Route(*demand.pair, demand.rate_bps, ()), now_s)}
        return self._optimum(flows, now_s, failed) or (flows if route else None)

    def improve(self, placed: Placement, now_s: float, failed: frozenset[Link]) -> Placement:
        return (placed and self._optimum(placed, now_s, failed)) or placed

    def _optimum(self, flows: Placement, now_s: float, failed: frozenset[Link]) -> Placement | None:
        network, program = self.network, Milp()
        is_on = {name: program.binary(name not in network.edge) for name in network.names}
        fastest_bps = max(flow.route.rate_bps for flow in flows.values()) or 1.0
        takes: dict[Hashable, dict[Arc, int]] = {}
        for key, flow in flows.items():
            route = flow.route
            cost = _HOP_COST * max(0.1, route.rate_bps / fastest_bps) / len(flows)
            demand = Demand(*route.pair, route.rate_bps)
            takes[key] = taken = {
                arc: program.binary(cost - _KEEPING_BONUS * (arc in route.arcs))
                for arc in network.arcs
                if arc.link not in failed and self.may_carry(arc, demand)
            }
            for name in network.names:
                out = [(taken[arc], 1.0) for arc in network.arcs_from(name) if arc in taken]
                back = map(network.reverse, network.arcs_from(name))
                into = [(taken[arc], -1.0) for arc in back if arc in taken]
                surplus = (name == route.source) - (name == route.target)
                program.require(out + into, least=surplus, most=surplus)
                program.require([*(into if surplus < 0 else []), (is_on[name], 1)], least=0)
                program.require([*out, (is_on[name], -1)], most=0)
        for arc in network.arcs:
            shares = [
                (taken[arc], flows[key].route.rate_bps / arc.capacity_bps)
                for key, taken in takes.items()
                if arc in taken
            ]
            if sum(share for _, share in shares) > 1:
                program.require(shares, most=1)

        solution = program.solve(self.options.time_limit, gap=0)
        if solution.values is None:
            return None
        moved = {}
        for key, flow in flows.items():
            onward = {arc.source: arc for arc, used in takes[key].items() if solution.is_set(used)}
            arcs = [onward[flow.route.source]]
            while arcs[-1].target != flow.route.target:
                arcs.append(onward[arcs[-1].target])
            route = Route(*flow.route.pair, flow.route.rate_bps, tuple(arcs))
            moved[key] = flow if route == flow.route else Placed(route, now_s)
        return moved
