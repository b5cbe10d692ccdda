"""The in-band model of cuts, for plans that must outlive the failure of a link.

MERGED: The search of `guarded` in band, where each arc sleeps alone.

MERGED: Where `guarded` puts the controllers.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import combinations

from orchestrator.errors import NoPlanError
from orchestrator.model.demand import Demand
from orchestrator.model.network import Link
from orchestrator.model.plan import Plan, Route
from orchestrator.strategies.base import Deadline
from orchestrator.strategies.guarded.incumbent import Incumbent
from orchestrator.strategies.guarded.local_search import LocalSearch
from orchestrator.strategies.guarded.warm_start import adopt, try_all_awake, warm_start
from orchestrator.strategies.inband.control_routes import control_flows, route_control
from orchestrator.strategies.inband.controller_placement import Placement, is_admissible, place
from orchestrator.strategies.inband.exact import ExactSearch
from orchestrator.strategies.inband.ilp import CutModel, RequiredFlow
from orchestrator.strategies.inband.options import InBandOptions
from orchestrator.strategies.inband.partial_plan import PartialPlan
from orchestrator.strategies.inband.path_search import InBandGraph
from orchestrator.strategies.solvers.bounds import least_load_w
from orchestrator.strategies.solvers.problem import Problem

_PATIENCE_PER_ARC = 3


class SurvivingCutModel(CutModel):
    """Every flow also needs a path without each one of the `protected` links."""

    def __init__(
        self, start: PartialPlan, demands: Sequence[Demand], protected: list[Link]
    ) -> None:
        network = start.fabric.network
        self._losses = [{arc.index for arc in network.arcs_of(link)} for link in protected]
        self._lost: set[int] = set()
        super().__init__(start, demands)

    def _cut_off(self, awake: Collection[int], needs: Sequence[RequiredFlow]) -> bool:
        has_cut = super()._cut_off(awake, needs)
        for lost in self._losses:
            if not awake or not lost.isdisjoint(awake):
                self._lost = lost
                has_cut |= super()._cut_off(set(awake) - lost, needs)
        self._lost = set()
        return has_cut

    def _border(self, near: str, far: str, reached: Collection[str]) -> list[int]:
        return [index for index in super()._border(near, far, reached) if index not in self._lost]


class InBandSearch:
    """The exact models count arcs, and know neither stretch nor rules. So they give a bound, and
    sets of arcs that the local search then holds to the limits."""

    def __init__(self, referee: Incumbent, blank: PartialPlan, seed: int) -> None:
        """`blank` has no routes yet."""
        self._referee, self._blank, self._seed = referee, blank, seed
        self._problem = referee.problem
        self._searches: dict[frozenset[tuple[str, str]], LocalSearch] = {}
        self._load_w = least_load_w(self._problem, self._problem.free_ways)

    def run(self, heuristics: Sequence[Plan], previous: Plan | None, deadline: Deadline) -> Problem:
        """Returns the problem with the control traffic that it began with."""
        referee, record = self._referee, self._referee.record
        association = self._first_association(heuristics, previous)
        problem, search = self._with(association), self._search_for(association)
        # Each switch needs an arc to hear its controller by.
        self._raise_bound(len(association))
        warm_start(heuristics, referee, search, deadline.part(0.5))
        if referee.choice is None:
            try_all_awake(problem, referee, deadline.part(0.5))
        if not (record.is_settled or deadline.has_passed):
            self._follow_model(self._model(), deadline.part(0.5))
        search.explore(deadline.part(0.5), _PATIENCE_PER_ARC * len(problem.units))
        if not (record.is_settled or deadline.has_passed or problem.limits.survives_link):
            self._solve_with_flows(search, deadline.part(0.7))
        search.explore(deadline)
        return problem

    def fewest_arcs(self, to_beat: float, deadline: Deadline) -> float:
        """A quick count of the arcs awake, by which to judge a placement."""
        model = self._model()
        if math.isfinite(to_beat):
            model.program.require(((v, 1) for v in model.is_awake.values()), most=to_beat - 1)
        self._follow_model(model, deadline)
        if self._referee.choice is None and model.bound < to_beat:
            self._search_for(self._first_association((), None)).descend(frozenset(), deadline)
        choice = self._referee.choice
        return len(self._problem.units) - len(choice.resting) if choice else math.inf

    def _model(self) -> CutModel:
        problem = self._problem
        if not problem.limits.survives_link:
            return CutModel(self._blank, problem.demands)
        protected = [k for k in problem.network.links if k not in problem.failed | problem.bridges]
        return SurvivingCutModel(self._blank, problem.demands, protected)

    def _follow_model(self, model: CutModel, deadline: Deadline) -> None:
        solution = model.solve(deadline)
        self._raise_bound(model.bound)
        if solution:
            awake = model.awake_in(solution)
            resting = frozenset(arc for arc in model.fabric.arcs if arc.index not in awake)
            self._search_for(model.association_in(solution)).repair(resting, deadline)

    def _solve_with_flows(self, search: LocalSearch, deadline: Deadline) -> None:
        with suppress(NoPlanError):
            routing = ExactSearch(self._blank, self._problem.demands, self._seed).run(
                deadline.left_s
            )
            self._raise_bound(routing.facts["bound"])
            adopt(routing.as_plan(), self._referee, search)

    def _raise_bound(self, arcs_awake: float) -> None:
        tariff = self._problem.tariff
        savings_w = sorted(max(0.0, tariff.saved_w(unit)) for unit in self._problem.units)
        bound_w = math.inf
        if math.isfinite(arcs_awake):
            bound_w = tariff.idle_w - sum(savings_w[int(arcs_awake) :]) + self._load_w
        self._referee.record.raise_bound(bound_w)

    def _first_association(self, plans: Sequence[Plan], previous: Plan | None) -> dict[str, str]:
        """Switches keep their controllers if they can."""
        fabric = self._blank.fabric
        attached = {switch for switch in fabric.switches if fabric.controllers_of(switch)}
        for plan in previous, *sorted(plans, key=self._problem.tariff.plan_watts):
            routes = (r for r in plan.routes if r.kind == "control") if plan else ()
            association = dict(r.pair for r in routes if r.source in attached)
            if set(association) == attached and all(fabric.joins(*p) for p in association.items()):
                return association
        routing = self._blank.copy()
        route_control(routing)
        return routing.association

    def _with(self, association: Mapping[str, str]) -> Problem:
        routing = self._blank.copy()
        routing.association = dict(association)
        flows = control_flows(routing)
        control = tuple(Route(*flow.pair, flow.rate_bps, (), kind="control") for flow in flows)
        return replace(self._problem, control=control)

    def _search_for(self, association: Mapping[str, str]) -> LocalSearch:
        key = frozenset(association.items())
        if key not in self._searches:
            self._searches[key] = LocalSearch(self._with(association), self._referee, self._seed)
        return self._searches[key]


def best_placement(
    problem: Problem, options: InBandOptions, seed: int, deadline: Deadline
) -> Placement:
    """`exhaustive` begins with the paper's choice by neighbours, and goes on while time lasts."""
    network, count = problem.network, options.controller_count
    arcs_awake: dict[Placement, float] = {}

    def judge(placement: Placement) -> float:
        if placement not in arcs_awake and not deadline.has_passed:
            rivals = (arcs for other, arcs in arcs_awake.items() if len(other) == len(placement))
            to_beat = min(rivals, default=math.inf)
            fabric = InBandGraph(network.with_controllers(placement))
            demands = tuple(fabric.routable(problem.demands))
            referee = Incumbent(replace(problem, network=fabric.network, demands=demands))
            search = InBandSearch(referee, PartialPlan(fabric, options), seed)
            with suppress(NoPlanError):
                arcs_awake[placement] = search.fewest_arcs(to_beat, deadline.part(0.3))
        return arcs_awake.get(placement, math.inf)

    if options.placement != "exhaustive":
        return place(network, options.placement, count, judge)
    best = place(network, "neighbours", count, judge)
    # Each node needs an arc to hear by, and a ring through the controller carries data one way.
    pairs = {demand.pair for demand in problem.demands}
    fewest_possible = len(network.names) + all((b, a) in pairs for a, b in pairs)
    for placement in combinations(network.names, count):
        if deadline.has_passed or judge(best) <= fewest_possible:
            break
        if is_admissible(network, placement) and judge(placement) < judge(best):
            best = placement
    return best
