"""Solves SENAtOR's integer program for one situation, with the switches fixed or to be placed.

A `LinkModel` proposes sets of sleeping links, and gives a lower bound on power. Each proposal is
then routed exactly, both after and before OSPF reconverges, to see whether it gives a better plan.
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
from orchestrator.strategies.solvers.bounds import (
    ObjectiveBounds,
    forest_lower_bound_w,
    load_lower_bound_w,
)
from orchestrator.strategies.solvers.exact_routing import ExactRoutingResult, route_exactly
from orchestrator.strategies.solvers.link_model import (
    CandidateEvaluator,
    LinkModel,
    OptimalityProof,
)
from orchestrator.strategies.solvers.milp import MilpSolution
from orchestrator.strategies.solvers.problem import LinearPowerCost, Problem

_CUTS_ONLY_TIME_SHARE = 0.3
"""The share of the time that the model gets before flow variables are added to it."""


class SenatorIlp:
    """The search for one situation's optimum. It holds the best plan and the bounds so far."""

    def __init__(self, problem: Problem, tunnels: TunnelChoice, warm_start: Plan | None) -> None:
        self._problem = _relax_utilisation_limit(problem, warm_start)
        self._tunnels = tunnels
        self._tunnel_state_failed = False
        """Whether some candidate could be routed in the converged state, but not before it."""
        self.bounds = ObjectiveBounds()
        self.best_plan: Plan | None = None
        self._best_switches = problem.network.sdn
        if warm_start:
            self._keep_if_best(problem, warm_start)

    def solve(self, deadline: Deadline) -> None:
        """Improve `best_plan` and `bounds` until they meet or the deadline passes."""
        self.bounds.raise_bound(forest_lower_bound_w(self._problem))
        model = LinkModel(self._problem)
        has_tunnel_flows = False

        def evaluate(solution: MilpSolution, deadline: Deadline) -> float:
            nonlocal has_tunnel_flows
            bound_w = self._evaluate_candidate(self._problem, model.asleep_in(solution), deadline)
            # The tunnel state is added to the model only once it has proved to be a constraint.
            if self._tunnel_state_failed and not has_tunnel_flows:
                model.add_tunnel_flows(self._tunnels)
                has_tunnel_flows = True
            return bound_w

        self._close_gap(model, evaluate, deadline)

    def place_switches(self, deadline: Deadline) -> frozenset[str]:
        """Choose the nodes at which the network's present number of switches saves most power."""
        network = self._problem.network
        model = _SwitchPlacementModel(self._problem, len(network.sdn))

        def evaluate(solution: MilpSolution, deadline: Deadline) -> float:
            problem = replace(self._problem, network=network.with_sdn(model.switches_in(solution)))
            return self._evaluate_candidate(problem, model.asleep_in(solution), deadline)

        self._close_gap(model, evaluate, deadline)
        return self._best_switches

    def _close_gap(
        self, model: LinkModel, evaluate: CandidateEvaluator, deadline: Deadline
    ) -> None:
        """Solve the model with cuts alone, and then with flows if a gap is left.

        Cuts alone are quick, and often lead to a good plan.
        """
        model.add_load_bound(load_lower_bound_w(self._problem, self._problem.unrestricted_paths))
        proof = OptimalityProof(model, self.bounds)
        proof.evaluate_candidates(
            evaluate, deadline.fraction(_CUTS_ONLY_TIME_SHARE), max_candidates=1
        )
        if not (self.bounds.is_solved or deadline.has_passed):
            model.add_converged_flows()
            proof.evaluate_candidates(evaluate, deadline)

    def _keep_if_best(self, problem: Problem, plan: Plan) -> None:
        if self.bounds.record_plan(problem.power_cost.plan_watts(plan)):
            self.best_plan = plan
            self._best_switches = problem.network.sdn

    def _evaluate_candidate(
        self, problem: Problem, asleep: frozenset[Link], deadline: Deadline
    ) -> float:
        """Route the demands with these links asleep, and keep the plan if it is the best so far.

        Returns a lower bound on the power of any plan in which exactly these links sleep.
        """
        down = asleep | problem.failed
        routes, load_w = route_exactly(problem, down, deadline)
        bound_w = problem.power_cost.idle_w_with(problem.arcs_of(asleep)) + load_w
        if routes is None or bound_w >= self.bounds.best_watts:
            return bound_w
        tunnel_state = self._route_tunnel_state(problem, down, routes, deadline)
        if tunnel_state.routes is None:
            self._tunnel_state_failed = True
            is_proven_infeasible = tunnel_state.load_bound_w == math.inf
            return math.inf if is_proven_infeasible else bound_w
        self._keep_if_best(problem, Plan(routes, asleep, tunnel_state.routes))
        return bound_w

    def _route_tunnel_state(
        self, problem: Problem, down: frozenset[Link], routes: tuple[Route, ...], deadline: Deadline
    ) -> ExactRoutingResult:
        """Find routes for the time before OSPF reconverges, given the converged `routes`.

        Any feasible routing will do, so the paper's fast path assignment is tried first.
        """
        awake_view = OspfView(problem.network, down)
        converged = PathAssignment(
            router_view=awake_view,
            awake_view=awake_view,
            max_utilisation=problem.limits.max_utilisation,
            preset_tunnels=self._tunnels.preset,
            selects_tunnels=self._tunnels.may_select,
            routes={route.pair: route for route in routes},
        )
        try:
            tunnelling = converged.rerouted_copy(problem.all_awake_view, awake_view)
        except NoPlanError:
            return route_exactly(problem, down, deadline, self._tunnels)
        return ExactRoutingResult(tunnelling.routes_for(problem.demands), 0.0)


class _SwitchPlacementModel(LinkModel):
    """A link model that also chooses which `count` nodes are switches.

    It adds constraints 2, 12, 14 and 15 of Huin et al. 2018.
    """

    def __init__(self, problem: Problem, count: int) -> None:
        network = problem.network
        self._all_legacy_cost = LinearPowerCost(
            problem.power, network.with_sdn(()), problem.packet_bytes
        )
        super().__init__(replace(problem, network=network.with_sdn(network.names)))
        program = self.program
        self._is_switch = {name: program.add_binary() for name in network.names}
        switch_count = [(variable, 1) for variable in self._is_switch.values()]
        program.add_constraint(switch_count, lower=count, upper=count)

        for link, link_sleeps in self.sleep_variables.items():
            switch_ends = []
            for arc in network.arcs_of(link):
                # This end saves extra power only if the link sleeps and its node is a switch.
                extra_w = self.problem.power_cost.saved_w([arc]) - self._all_legacy_cost.saved_w(
                    [arc]
                )
                end_sleeps = program.add_variable(-extra_w, upper=1)
                program.add_constraint([(end_sleeps, 1), (link_sleeps, -1)], upper=0)
                program.add_constraint(
                    [(end_sleeps, 1), (self._is_switch[arc.source], -1)], upper=0
                )
                switch_ends.append((end_sleeps, -1))
            # A link sleeps only if it has a switch at one end or both.
            program.add_constraint([(link_sleeps, 1), *switch_ends], upper=0)

    @property
    def decision_variables(self) -> list[int]:
        return [*super().decision_variables, *self._is_switch.values()]

    def switches_in(self, solution: MilpSolution) -> tuple[str, ...]:
        return tuple(
            name for name, variable in self._is_switch.items() if solution.is_set(variable)
        )

    def _saved_w(self, link: Link) -> float:
        """Return the saving between two legacy routers. A switch's extra has its own variable."""
        return self._all_legacy_cost.saved_w(self.problem.network.arcs_of(link))

    def _switch_variables(self, node: str) -> list[int] | None:
        return [self._is_switch[node]]


def _relax_utilisation_limit(problem: Problem, warm_start: Plan | None) -> Problem:
    """Let the model exceed `max_utilisation` on each arc as far as the heuristic had to.

    If the heuristic found no plan, the model may fill every arc.
    """
    if warm_start is None:
        return replace(problem, limits=replace(problem.limits, max_utilisation=1.0))
    network = problem.network
    converged_bps = arc_loads(network, warm_start.routes)
    tunnelling_bps = arc_loads(network, warm_start.tunnel_routes or ())
    peak_bps = {
        arc: max(converged_bps[arc.index], tunnelling_bps[arc.index]) for arc in network.arcs
    }
    return replace(problem, conceded_bps=peak_bps)
