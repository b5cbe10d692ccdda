"""The integer program that chooses which links sleep, and the loop that proves a plan optimal."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from itertools import islice

from orchestrator.model.network import Arc, Link
from orchestrator.strategies.base import Deadline
from orchestrator.strategies.solvers.allowed_paths import Hop, TunnelChoice, hops_towards
from orchestrator.strategies.solvers.bounds import OPTIMAL_GAP, ObjectiveBounds
from orchestrator.strategies.solvers.cuts import Cut, CutFinder
from orchestrator.strategies.solvers.milp import Milp, MilpSolution, Row
from orchestrator.strategies.solvers.problem import Problem
from orchestrator.strategies.solvers.spanning_forest import SpanningForest

_MAX_CUTS_PER_ROUND = 40
_SOLVER_TIME_SHARE = 0.9
"""The share of the remaining time that one call of the solver may take."""
_MIN_SOLVE_S = 0.02
"""With less time left than this, the solver is not called again."""

CandidateEvaluator = Callable[[MilpSolution, Deadline], float]
"""A function that routes a candidate solution and records any valid plan that it finds.

It returns a lower bound on the power of every plan with the candidate's sleeping links.
"""


class LinkModel:
    """An integer program that chooses the sleeping links so as to minimise power.

    It is a relaxation: every valid plan satisfies it, so its optimum is a lower bound. It starts
    with cut constraints alone, and flows can be added later. Flows are summed by destination, so
    the model may split a demand over several paths.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.program = Milp()
        # A variable that is fixed at 1 carries the objective's constant term.
        self.program.add_variable(problem.power_cost.idle_w, lower=1, upper=1, integer=True)
        self.sleep_variables = {
            link: self.program.add_binary(-self._saved_w(link)) for link in problem.sleepable_links
        }
        """For each link that may sleep, the binary variable that is 1 if it does."""
        self._cut_finder = CutFinder(problem)
        self._rates_bps: dict[str, dict[str, float]] = defaultdict(dict)
        """The demands' rates, by target and then by source."""
        for demand in problem.demands:
            if demand.rate_bps:
                self._rates_bps[demand.target][demand.source] = demand.rate_bps
        self._load_w_variable = self.program.add_variable(1.0)

        # Enough links must stay awake to join the parts that would be left if all of them slept.
        all_asleep = SpanningForest(problem.network, problem.failed.union(self.sleep_variables))
        min_awake = len(all_asleep.components) - len(problem.all_awake_forest.components)
        self.add_cuts([Cut(dict.fromkeys(self.sleep_variables, 1.0), min_awake)])
        self.add_cuts(self._cut_finder.single_node_cuts())

    @property
    def decision_variables(self) -> list[int]:
        """The binary variables that distinguish one candidate solution from another."""
        return list(self.sleep_variables.values())

    def asleep_in(self, solution: MilpSolution) -> frozenset[Link]:
        """Return the links that sleep in the solution."""
        return frozenset(
            link for link, variable in self.sleep_variables.items() if solution.is_set(variable)
        )

    def add_cuts(self, cuts: Iterable[Cut]) -> None:
        for weights, min_total in cuts:
            # A cut is stated over the awake links, and the variables are for sleeping ones.
            row = [
                (self.sleep_variables[link], weight)
                for link, weight in weights.items()
                if link in self.sleep_variables
            ]
            self.program.add_constraint(row, upper=sum(weights.values()) - min_total)

    def add_violated_cuts(self, solution: MilpSolution) -> bool:
        """Add cut constraints that the solution violates, and return whether there were any."""
        violated = self._cut_finder.violated_cuts(self.asleep_in(solution))
        cuts = list(islice(violated, _MAX_CUTS_PER_ROUND))
        self.add_cuts(cuts)
        return bool(cuts)

    def exclude(self, solution: MilpSolution) -> None:
        """Require every later solution to differ from this one in a decision variable."""
        row = [
            (variable, -1 if solution.is_set(variable) else 1)
            for variable in self.decision_variables
        ]
        set_count = sum(sign < 0 for _, sign in row)
        self.program.add_constraint(row, lower=1 - set_count)

    def add_load_bound(self, min_load_w: float) -> None:
        """State that traffic adds at least this much power, whichever links sleep."""
        if math.isfinite(min_load_w):
            self.program.add_constraint([(self._load_w_variable, 1)], lower=min_load_w)

    def add_converged_flows(self) -> None:
        """Add the flows after OSPF has reconverged, and the power that their load adds.

        A legacy router must keep its original next hop unless a link of its original path sleeps.
        If one does, the model lets the router use any arc.
        """
        problem = self.problem
        view = problem.all_awake_view
        arcs = [arc for arc in problem.network.arcs if arc.link not in problem.failed]
        hops_by_target = {
            target: [Hop((arc,)) for arc in arcs if arc.source != target]
            for target in self._rates_bps
        }
        load_w_row: Row = [(self._load_w_variable, -1)]
        for target, hop_variables in self._add_flows(hops_by_target).items():
            total_bps = sum(self._rates_bps[target].values())
            next_arcs = view.tree(target).next_arc
            deviations: dict[str, Row] = defaultdict(list)
            for hop, variable in hop_variables.items():
                (arc,) = hop.arcs
                load_w_row.append((variable, total_bps * problem.power_cost.w_per_bps[arc.index]))
                if arc is not next_arcs.get(arc.source):
                    deviations[arc.source].append((variable, 1))
            for node, row in deviations.items():
                switch_variables = self._switch_variables(node)
                if switch_variables is None:
                    continue
                path = view.path(node, target) or ()
                sleep_variables = [
                    self.sleep_variables[arc.link]
                    for arc in path
                    if arc.link in self.sleep_variables
                ]
                permissions = [(variable, -1) for variable in switch_variables + sleep_variables]
                self.program.add_constraint([*row, *permissions], upper=0)
        self.program.add_constraint(load_w_row, upper=0)

    def add_tunnel_flows(self, tunnels: TunnelChoice) -> None:
        """Add the flows before OSPF reconverges: constraints 3 to 11 of Huin et al. 2018."""
        view = self.problem.all_awake_view
        hops_by_target = {
            target: list(hops_towards(target, view, self.sleep_variables, tunnels))
            for target in self._rates_bps
        }
        self._add_flows(hops_by_target)

    def _saved_w(self, link: Link) -> float:
        """Return the saving that the objective gives to the link's sleep variable."""
        return self.problem.saved_w(link)

    def _switch_variables(self, node: str) -> list[int] | None:
        """Return the variables that would make the node a switch, or None if it always is one."""
        return None if node in self.problem.network.sdn else []

    def _add_flows(self, hops_by_target: dict[str, list[Hop]]) -> dict[str, dict[Hop, int]]:
        """Add a flow to each destination, and limit the load of all of them together on each arc.

        Returns each destination's variables, by hop.
        """
        flows = {target: self._add_flow(target, hops) for target, hops in hops_by_target.items()}
        max_load_bps = self.problem.max_load_bps
        load_shares: dict[Arc, Row] = defaultdict(list)
        for target, hop_variables in flows.items():
            total_bps = sum(self._rates_bps[target].values())
            for hop, variable in hop_variables.items():
                for arc in hop.arcs:
                    load_shares[arc].append((variable, total_bps / max_load_bps[arc.index]))
        for arc, row in load_shares.items():
            if arc.link in self.sleep_variables:
                # Sleeping takes up the arc's whole capacity.
                row.append((self.sleep_variables[arc.link], 1))
            self.program.add_constraint(row, upper=1)
        return flows

    def _add_flow(self, target: str, hops: list[Hop]) -> dict[Hop, int]:
        """Add and return a variable for the share of the target's traffic that takes each hop."""
        hop_variables = {hop: self.program.add_variable(upper=1) for hop in hops}
        net_outflow: dict[str, Row] = {name: [] for name in self.problem.network.names}
        crossings: dict[tuple[Link, str | None], Row] = defaultdict(list)
        bypasses: dict[Link, Row] = defaultdict(list)
        for hop, variable in hop_variables.items():
            net_outflow[hop.source].append((variable, 1))
            net_outflow[hop.target].append((variable, -1))
            if hop.bypassed_link:
                bypasses[hop.bypassed_link].append((variable, 1))
            # A path crosses a link at most once outside tunnels, and once in each router's tunnel.
            tunnel_source = hop.source if hop.bypassed_link else None
            for arc in hop.arcs:
                crossings[arc.link, tunnel_source].append((variable, 1))

        rates_bps = self._rates_bps[target]
        total_bps = sum(rates_bps.values())
        for node, row in net_outflow.items():
            if node != target:
                supply = rates_bps.get(node, 0.0) / total_bps
                self.program.add_constraint(row, lower=supply, upper=supply)
        # No traffic crosses a sleeping link, and only a sleeping link is bypassed by a tunnel.
        for (link, _), row in crossings.items():
            if link in self.sleep_variables:
                self.program.add_constraint([*row, (self.sleep_variables[link], 1)], upper=1)
        for link, row in bypasses.items():
            self.program.add_constraint([*row, (self.sleep_variables[link], -1)], upper=0)
        return hop_variables


class OptimalityProof:
    """Closes the gap between the best plan and the lower bound, one candidate at a time.

    Each candidate that the model proposes is evaluated, and then excluded from the model. Any
    plan's set of sleeping links is thus either still in the model or already evaluated, so the
    lesser of the model's bound and the evaluated candidates' bound holds for all plans.
    """

    def __init__(self, model: LinkModel, bounds: ObjectiveBounds) -> None:
        self._model = model
        self._bounds = bounds
        self._evaluated_bound_w = math.inf

    def next_candidate(self, deadline: Deadline) -> MilpSolution | None:
        """Return a solution that violates no cut and might beat the best plan, if one is found.

        Each round solves the model, raises the lower bound, and adds the cuts that were violated.
        """
        bounds = self._bounds
        while deadline.remaining_s > _MIN_SOLVE_S and not bounds.is_solved:
            time_limit_s = _SOLVER_TIME_SHARE * deadline.remaining_s
            solution = self._model.program.solve(time_limit_s, gap=OPTIMAL_GAP / 2)
            bounds.raise_bound(min(solution.bound, self._evaluated_bound_w))
            if solution.values is None or solution.bound >= bounds.best_watts * (1 - OPTIMAL_GAP):
                break
            if not self._model.add_violated_cuts(solution):
                return solution
        return None

    def evaluate_candidates(
        self, evaluate: CandidateEvaluator, deadline: Deadline, max_candidates: float = math.inf
    ) -> None:
        """Evaluate and exclude candidates until none is left, or time or their number runs out."""
        while max_candidates:
            solution = self.next_candidate(deadline)
            if solution is None:
                break
            candidate_bound_w = max(solution.bound, evaluate(solution, deadline))
            self._evaluated_bound_w = min(self._evaluated_bound_w, candidate_bound_w)
            self._model.exclude(solution)
            max_candidates -= 1
