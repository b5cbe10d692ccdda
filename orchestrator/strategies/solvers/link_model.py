"""The integer program that chooses which links sleep. Every valid plan satisfies it.

MERGED: Closes the gap between the best plan and the bound, one set of links at a time.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from itertools import islice

from orchestrator.model.network import Arc, Link
from orchestrator.strategies.base import Deadline
from orchestrator.strategies.solvers.allowed_paths import Hop, TunnelChoice, hops_towards
from orchestrator.strategies.solvers.bounds import OPTIMAL_GAP, ObjectiveBounds
from orchestrator.strategies.solvers.cuts import Cut, CutFinder
from orchestrator.strategies.solvers.exact_routing import Row
from orchestrator.strategies.solvers.milp import Milp, MilpSolution
from orchestrator.strategies.solvers.problem import Problem
from orchestrator.strategies.solvers.spanning_forest import SpanningForest

_CUTS_PER_ROUND = 40
Judge = Callable[[MilpSolution, Deadline], float]
"""Routes a candidate, offers any plan to the record, and bounds the watts of its plans."""
_SOLVER_SHARE = 0.9
_LEAST_S = 0.02


class LinkModel:
    """It starts with cuts alone. Flows are summed by destination, so a demand may split."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.program = Milp()
        self.program.variable(problem.tariff.idle_w, lower=1, upper=1, integer=True)
        self.sleeps = {link: self.program.binary(-self._saved_w(link)) for link in problem.optional}
        self._finder = CutFinder(problem)
        self._rates_bps: dict[str, dict[str, float]] = defaultdict(dict)
        for demand in problem.demands:
            if demand.rate_bps:
                self._rates_bps[demand.target][demand.source] = demand.rate_bps
        self._load_w = self.program.variable(1.0)

        islands = SpanningForest(problem.network, problem.failed.union(self.sleeps)).components
        joins = len(islands) - len(problem.whole.components)
        self.add_cuts([Cut(dict.fromkeys(self.sleeps, 1.0), joins)])
        self.add_cuts(self._finder.round_each_node())

    @property
    def choices(self) -> list[int]:
        """The variables that tell one candidate from another."""
        return list(self.sleeps.values())

    def asleep_in(self, solution: MilpSolution) -> frozenset[Link]:
        return frozenset(k for k, variable in self.sleeps.items() if solution.is_set(variable))

    def cut_off(self, solution: MilpSolution) -> bool:
        """Add cuts that the solution breaks, and say whether there were any."""
        cuts = list(islice(self._finder.broken_by(self.asleep_in(solution)), _CUTS_PER_ROUND))
        self.add_cuts(cuts)
        return bool(cuts)

    def exclude(self, solution: MilpSolution) -> None:
        signs = [(variable, -1 if solution.is_set(variable) else 1) for variable in self.choices]
        self.program.require(signs, least=1 - sum(sign < 0 for _, sign in signs))

    def charge_load(self, least_w: float) -> None:
        """Traffic adds at least this much, whichever links sleep."""
        if math.isfinite(least_w):
            self.program.require([(self._load_w, 1)], least=least_w)

    def add_converged_flows(self) -> None:
        """These bear the cost of load. A router is free once a link of its old path sleeps."""
        problem, view = self.problem, self.problem.all_awake
        arcs = [arc for arc in problem.network.arcs if arc.link not in problem.failed]
        flows = self._add_flows(
            {t: [Hop((arc,)) for arc in arcs if arc.source != t] for t in self._rates_bps}
        )
        costs: Row = [(self._load_w, -1)]
        for target, flow in flows.items():
            total_bps, usual = sum(self._rates_bps[target].values()), view.tree(target).next_arc
            strays: dict[str, Row] = defaultdict(list)
            for ((arc,), _), variable in flow.items():
                costs.append((variable, total_bps * problem.tariff.w_per_bps[arc.index]))
                if arc is not usual.get(arc.source):
                    strays[arc.source].append((variable, 1))
            for node, row in strays.items():
                if (excuses := self._frees(node)) is not None:
                    path = view.path(node, target) or ()
                    excuses += [self.sleeps[arc.link] for arc in path if arc.link in self.sleeps]
                    self.program.require([*row, *((excuse, -1) for excuse in excuses)], most=0)
        self.program.require(costs, most=0)

    def add_tunnel_flows(self, tunnels: TunnelChoice) -> None:
        """The state before OSPF reconverges: constraints 3 to 11 of Huin et al. 2018."""
        view = self.problem.all_awake
        self._add_flows(
            {t: list(hops_towards(t, view, self.sleeps, tunnels)) for t in self._rates_bps}
        )

    def _saved_w(self, link: Link) -> float:
        return self.problem.saved_w(link)

    def _frees(self, node: str) -> list[int] | None:
        """The variables that would make the node a switch. None if it is one anyway."""
        return None if node in self.problem.network.sdn else []

    def add_cuts(self, cuts: Iterable[Cut]) -> None:
        for weights, least in cuts:
            row = [(self.sleeps[k], weight) for k, weight in weights.items() if k in self.sleeps]
            self.program.require(row, most=sum(weights.values()) - least)

    def _add_flows(self, hops: dict[str, list[Hop]]) -> dict[str, dict[Hop, int]]:
        """A variable for the share of each destination's traffic that takes each hop."""
        flows = {target: self._add_flow(target, hops[target]) for target in hops}
        fills: dict[Arc, Row] = defaultdict(list)
        for target, flow in flows.items():
            total_bps = sum(self._rates_bps[target].values())
            for hop, variable in flow.items():
                for arc in hop.arcs:
                    fills[arc].append((variable, total_bps / self.problem.room_bps[arc.index]))
        for arc, row in fills.items():
            closed = [(self.sleeps[arc.link], 1)] if arc.link in self.sleeps else []
            self.program.require([*row, *closed], most=1)
        return flows

    def _add_flow(self, target: str, hops: list[Hop]) -> dict[Hop, int]:
        flow = {hop: self.program.variable(upper=1) for hop in hops}
        balance: dict[str, Row] = {name: [] for name in self.problem.network.names}
        crossings: dict[tuple[Link, str | None], Row] = defaultdict(list)
        detours: dict[Link, Row] = defaultdict(list)
        for hop, variable in flow.items():
            balance[hop.source].append((variable, 1))
            balance[hop.target].append((variable, -1))
            if hop.instead_of:
                detours[hop.instead_of].append((variable, 1))
            # A path crosses a link once outside tunnels, and once in each router's tunnel.
            for arc in hop.arcs:
                crossings[arc.link, hop.source if hop.instead_of else None].append((variable, 1))
        rates_bps = self._rates_bps[target]
        total_bps = sum(rates_bps.values())
        for node, row in balance.items():
            if node != target:
                supply = rates_bps.get(node, 0.0) / total_bps
                self.program.require(row, least=supply, most=supply)
        for (link, _), row in crossings.items():
            if link in self.sleeps:
                self.program.require([*row, (self.sleeps[link], 1)], most=1)
        for link, row in detours.items():
            self.program.require([*row, (self.sleeps[link], -1)], most=0)
        return flow


class OptimalityProof:
    """A plan's links are either still in the model or were judged, so the lesser bound holds."""

    def __init__(self, model: LinkModel, record: ObjectiveBounds) -> None:
        self.model = model
        self._record = record
        self._judged_w = math.inf

    def propose(self, deadline: Deadline) -> MilpSolution | None:
        """Raise the bound, up to a candidate that breaks no cut and might beat the record."""
        record, model = self._record, self.model
        while deadline.left_s > _LEAST_S and not record.is_settled:
            solution = model.program.solve(_SOLVER_SHARE * deadline.left_s, gap=OPTIMAL_GAP / 2)
            record.raise_bound(min(solution.bound, self._judged_w))
            if solution.values is None or solution.bound >= record.watts * (1 - OPTIMAL_GAP):
                break
            if not model.cut_off(solution):
                return solution
        return None

    def advance(self, judge: Judge, deadline: Deadline, most_judged: float = math.inf) -> None:
        while most_judged and (solution := self.propose(deadline)):
            self._judged_w = min(self._judged_w, max(solution.bound, judge(solution, deadline)))
            self.model.exclude(solution)
            most_judged -= 1
