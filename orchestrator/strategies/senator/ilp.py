"""The link model with the switches still to be placed.

MERGED: Solves the integer program of SENAtOR for one situation.
"""

import math
from dataclasses import replace

from orchestrator.errors import NoPlanError
from orchestrator.model.network import Link
from orchestrator.model.plan import Plan, Route, arc_loads
from orchestrator.routing.shortest_paths import OspfView
from orchestrator.strategies.base import Deadline
from orchestrator.strategies.senator.path_assignment import PathAssignment
from orchestrator.strategies.solvers.allowed_paths import TunnelChoice
from orchestrator.strategies.solvers.bounds import ObjectiveBounds, forest_bound_w, least_load_w
from orchestrator.strategies.solvers.exact_routing import ExactRoutingResult, route_exactly
from orchestrator.strategies.solvers.link_model import Judge, LinkModel, OptimalityProof
from orchestrator.strategies.solvers.milp import MilpSolution
from orchestrator.strategies.solvers.problem import LinearPowerCost, Problem


class PlacementModel(LinkModel):
    """Adds constraints 2, 12, 14 and 15 of Huin et al. 2018."""

    def __init__(self, problem: Problem, count: int) -> None:
        network = problem.network
        self._legacy = LinearPowerCost(problem.power, network.with_sdn(()), problem.packet_bytes)
        super().__init__(replace(problem, network=network.with_sdn(network.names)))
        program = self.program
        self._is_switch = {name: program.binary() for name in network.names}
        program.require(((v, 1) for v in self._is_switch.values()), least=count, most=count)
        for link, sleeps in self.sleeps.items():
            routers_asleep = []
            for arc in network.arcs_of(link):
                more_w = self.problem.tariff.saved_w([arc]) - self._legacy.saved_w([arc])
                router_sleeps = program.variable(-more_w, upper=1)
                program.require([(router_sleeps, 1), (sleeps, -1)], most=0)
                program.require([(router_sleeps, 1), (self._is_switch[arc.source], -1)], most=0)
                routers_asleep.append((router_sleeps, -1))
            program.require([(sleeps, 1), *routers_asleep], most=0)

    @property
    def choices(self) -> list[int]:
        return [*super().choices, *self._is_switch.values()]

    def switches_in(self, solution: MilpSolution) -> tuple[str, ...]:
        return tuple(name for name, v in self._is_switch.items() if solution.is_set(v))

    def _saved_w(self, link: Link) -> float:
        return self._legacy.saved_w(self.problem.network.arcs_of(link))

    def _frees(self, node: str) -> list[int] | None:
        return [self._is_switch[node]]


class SenatorIlp:
    def __init__(self, problem: Problem, tunnels: TunnelChoice, start: Plan | None) -> None:
        self._problem = _conceding(problem, start)
        self._tunnels = tunnels
        self._tunnels_bind = False
        self.record = ObjectiveBounds()
        self.plan: Plan | None = None
        self._switches = problem.network.sdn
        if start:
            self._offer(problem, start)

    def solve(self, deadline: Deadline) -> None:
        self.record.raise_bound(forest_bound_w(self._problem))
        model, has_tunnels = LinkModel(self._problem), False

        def judge(solution: MilpSolution, deadline: Deadline) -> float:
            nonlocal has_tunnels
            bound_w = self._judge(self._problem, model.asleep_in(solution), deadline)
            if self._tunnels_bind and not has_tunnels:
                model.add_tunnel_flows(self._tunnels)
                has_tunnels = True
            return bound_w

        self._prove(model, judge, deadline)

    def place(self, deadline: Deadline) -> frozenset[str]:
        """As many switches as the network has now, where they save most."""
        network = self._problem.network
        model = PlacementModel(self._problem, len(network.sdn))

        def judge(solution: MilpSolution, deadline: Deadline) -> float:
            placed = replace(self._problem, network=network.with_sdn(model.switches_in(solution)))
            return self._judge(placed, model.asleep_in(solution), deadline)

        self._prove(model, judge, deadline)
        return self._switches

    def _prove(self, model: LinkModel, judge: Judge, deadline: Deadline) -> None:
        """Cuts alone are quick, and often lead to a good plan. Flows then close the gap."""
        model.charge_load(least_load_w(self._problem, self._problem.free_ways))
        proof = OptimalityProof(model, self.record)
        proof.advance(judge, deadline.part(0.3), most_judged=1)
        if not (self.record.is_settled or deadline.has_passed):
            model.add_converged_flows()
            proof.advance(judge, deadline)

    def _offer(self, problem: Problem, plan: Plan) -> None:
        if self.record.offer(problem.tariff.plan_watts(plan)):
            self.plan, self._switches = plan, problem.network.sdn

    def _judge(self, problem: Problem, asleep: frozenset[Link], deadline: Deadline) -> float:
        down = asleep | problem.failed
        routes, load_w = route_exactly(problem, down, deadline)
        bound_w = problem.tariff.idle_w - sum(map(problem.saved_w, asleep)) + load_w
        if routes is None or bound_w >= self.record.watts:
            return bound_w
        tunnelling = self._before_reconvergence(problem, down, routes, deadline)
        if tunnelling.routes is None:
            self._tunnels_bind = True
            return math.inf if tunnelling.load_bound_w == math.inf else bound_w
        self._offer(problem, Plan(routes, asleep, tunnelling.routes))
        return bound_w

    def _before_reconvergence(
        self, problem: Problem, down: frozenset[Link], routes: tuple[Route, ...], deadline: Deadline
    ) -> ExactRoutingResult:
        """Any routing will do here, so the paper's quick assignment gets the first try."""
        awake, tunnels = OspfView(problem.network, down), self._tunnels
        converged = PathAssignment(
            awake,
            awake,
            problem.limits.max_utilisation,
            tunnels.preset,
            tunnels.selects,
            {route.pair: route for route in routes},
        )
        try:
            return ExactRoutingResult(
                converged.rerouted(problem.all_awake, awake).in_order_of(problem.demands), 0.0
            )
        except NoPlanError:
            return route_exactly(problem, down, deadline, tunnels)


def _conceding(problem: Problem, start: Plan | None) -> Problem:
    """Where the heuristic had to give up headroom, so may the model."""
    network = problem.network
    if start is None:
        return replace(problem, limits=replace(problem.limits, max_utilisation=1.0))
    states = arc_loads(network, start.routes), arc_loads(network, start.tunnel_routes or ())
    return replace(problem, conceded_bps=dict(zip(network.arcs, map(max, *states), strict=True)))
