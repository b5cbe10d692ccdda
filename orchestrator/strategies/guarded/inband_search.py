"""The search and the controller placement of `guarded` for in-band labs, where arcs sleep."""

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
from orchestrator.strategies.guarded.warm_start import solve_all_awake, submit_plan, warm_start
from orchestrator.strategies.inband.control_routes import control_flows, route_control_plane
from orchestrator.strategies.inband.controller_placement import (
    ControllerPlacement,
    choose_placement,
    is_admissible,
)
from orchestrator.strategies.inband.exact import ExactSearch
from orchestrator.strategies.inband.graph import InBandGraph
from orchestrator.strategies.inband.ilp import CutModel, RequiredFlow
from orchestrator.strategies.inband.options import InBandOptions
from orchestrator.strategies.inband.partial_plan import PartialPlan
from orchestrator.strategies.solvers.bounds import load_lower_bound_w
from orchestrator.strategies.solvers.problem import Problem

_STALE_ROUNDS_PER_ARC = 3
"""The first local search ends after this many rounds without improvement for each arc."""


class InBandSearch:
    """Improves the incumbent of an in-band lab by local search and the models of `inband-exact`.

    Those models count awake arcs, and know neither `max_stretch` nor `max_rules`. They therefore
    give only a lower bound, and sets of arcs that the local search then checks against the limits.
    `empty_plan` supplies the graph and the options, and has no routes yet.
    """

    def __init__(self, incumbent: Incumbent, empty_plan: PartialPlan, seed: int) -> None:
        self._incumbent = incumbent
        self._empty_plan = empty_plan
        self._seed = seed
        self._problem = incumbent.problem
        self._searches_by_association: dict[frozenset[tuple[str, str]], LocalSearch] = {}
        self._min_load_w = load_lower_bound_w(self._problem, self._problem.unrestricted_paths)

    def run(
        self, heuristic_plans: Sequence[Plan], previous: Plan | None, deadline: Deadline
    ) -> Problem:
        """Improve the incumbent and its lower bound until they meet, or the deadline passes.

        Returns the problem with the control traffic of the initial association added.
        """
        incumbent = self._incumbent
        bounds = incumbent.bounds
        association = self._initial_association(heuristic_plans, previous)
        problem = self._problem_for(association)
        search = self._search_for(association)
        # Each switch needs an incoming arc for the messages from its controller.
        self._raise_bound(len(association))
        warm_start(heuristic_plans, incumbent, search, deadline.fraction(0.5))
        if incumbent.best is None:
            solve_all_awake(problem, incumbent, deadline.fraction(0.5))
        if not (bounds.is_solved or deadline.has_passed):
            self._search_from_cut_model(self._build_cut_model(), deadline.fraction(0.5))
        search.explore(deadline.fraction(0.5), _STALE_ROUNDS_PER_ARC * len(problem.sleep_units))
        if not (bounds.is_solved or deadline.has_passed or problem.limits.survives_link):
            self._solve_flow_model(search, deadline.fraction(0.7))
        search.explore(deadline)
        return problem

    def estimate_awake_arcs(self, to_beat: float, deadline: Deadline) -> float:
        """Return the number of awake arcs after a quick search, by which placements are compared.

        The cut model looks only for plans with fewer than `to_beat` awake arcs. The result is
        infinite if no plan is found.
        """
        model = self._build_cut_model()
        if math.isfinite(to_beat):
            awake_count = ((variable, 1) for variable in model.is_awake.values())
            model.program.add_constraint(awake_count, upper=to_beat - 1)
        self._search_from_cut_model(model, deadline)
        if self._incumbent.best is None and model.lower_bound < to_beat:
            association = self._initial_association(plans=(), previous=None)
            self._search_for(association).descend(frozenset(), deadline)
        best = self._incumbent.best
        return len(self._problem.sleep_units) - len(best.asleep) if best else math.inf

    def _build_cut_model(self) -> CutModel:
        problem = self._problem
        if not problem.limits.survives_link:
            return CutModel(self._empty_plan, problem.demands)
        exempt = problem.failed | problem.unprotected
        protected = [link for link in problem.network.links if link not in exempt]
        return _SurvivingCutModel(self._empty_plan, problem.demands, protected)

    def _search_from_cut_model(self, model: CutModel, deadline: Deadline) -> None:
        """Solve the cut model, record its bound, and start a local search from its solution."""
        solution = model.solve(deadline)
        self._raise_bound(model.lower_bound)
        if solution:
            awake = model.awake_in(solution)
            asleep = frozenset(arc for arc in model.graph.arcs if arc.index not in awake)
            self._search_for(model.association_in(solution)).repair(asleep, deadline)

    def _solve_flow_model(self, search: LocalSearch, deadline: Deadline) -> None:
        """Run the whole search of `inband-exact`, record its bound, and submit its plan."""
        with suppress(NoPlanError):
            exact_search = ExactSearch(self._empty_plan, self._problem.demands, self._seed)
            routing = exact_search.run(deadline.remaining_s)
            self._raise_bound(routing.facts["bound"])
            submit_plan(routing.as_plan(), self._incumbent, search)

    def _raise_bound(self, min_awake_arcs: float) -> None:
        """Convert a lower bound on the number of awake arcs into one on power, and record it."""
        bound_w = math.inf
        if math.isfinite(min_awake_arcs):
            power_cost = self._problem.power_cost
            units = self._problem.sleep_units
            savings_w = sorted(max(0.0, power_cost.saved_w(unit)) for unit in units)
            # At best, the arcs that stay awake are those that would save the least.
            max_saved_w = sum(savings_w[int(min_awake_arcs) :])
            bound_w = power_cost.idle_w - max_saved_w + self._min_load_w
        self._incumbent.bounds.raise_bound(bound_w)

    def _initial_association(self, plans: Sequence[Plan], previous: Plan | None) -> dict[str, str]:
        """Choose each switch's controller for the start of the search.

        Switches keep the controllers of the previous plan if they can. Failing that, they take
        those of the best heuristic plan, and as a last resort a new association is computed.
        """
        graph = self._empty_plan.graph
        attached = {switch for switch in graph.switches if graph.reachable_controllers(switch)}
        for plan in (previous, *sorted(plans, key=self._problem.power_cost.plan_watts)):
            routes = plan.routes if plan else ()
            association = {
                route.source: route.target
                for route in routes
                if route.kind == "control" and route.source in attached
            }
            is_complete = set(association) == attached
            if is_complete and all(graph.has_path(*pair) for pair in association.items()):
                return association
        routing = self._empty_plan.copy()
        route_control_plane(routing)
        return routing.association

    def _problem_for(self, association: Mapping[str, str]) -> Problem:
        """Return the problem with the control traffic that this association causes."""
        routing = self._empty_plan.copy()
        routing.association = dict(association)
        flows = tuple(
            Route(*flow.pair, flow.rate_bps, (), kind="control") for flow in control_flows(routing)
        )
        return replace(self._problem, control_flows=flows)

    def _search_for(self, association: Mapping[str, str]) -> LocalSearch:
        """Return the local search for this association, which is created on first use."""
        key = frozenset(association.items())
        if key not in self._searches_by_association:
            problem = self._problem_for(association)
            self._searches_by_association[key] = LocalSearch(problem, self._incumbent, self._seed)
        return self._searches_by_association[key]


def best_placement(
    problem: Problem, options: InBandOptions, seed: int, deadline: Deadline
) -> ControllerPlacement:
    """Return the controller placement that needs the fewest awake arcs, among those tried.

    `exhaustive` begins with the result of the paper's `neighbours` method, and then tries the other
    placements until the deadline.
    """
    network = problem.network
    count = options.controller_count
    awake_arcs: dict[ControllerPlacement, float] = {}

    def count_awake_arcs(placement: ControllerPlacement) -> float:
        if placement not in awake_arcs and not deadline.has_passed:
            same_size = (arcs for other, arcs in awake_arcs.items() if len(other) == len(placement))
            to_beat = min(same_size, default=math.inf)
            graph = InBandGraph(network.with_controllers(placement))
            demands = tuple(graph.routable_demands(problem.demands))
            incumbent = Incumbent(replace(problem, network=graph.network, demands=demands))
            search = InBandSearch(incumbent, PartialPlan(graph, options), seed)
            with suppress(NoPlanError):
                awake_arcs[placement] = search.estimate_awake_arcs(to_beat, deadline.fraction(0.3))
        return awake_arcs.get(placement, math.inf)

    if options.placement != "exhaustive":
        return choose_placement(network, options.placement, count, count_awake_arcs)
    best = choose_placement(network, "neighbours", count, count_awake_arcs)
    # Each node needs an incoming arc. With no more than that, the arcs form a ring through the
    # controller, which carries data in one direction only. So two-way traffic needs one more arc.
    min_awake_arcs = len(network.names)
    pairs = {demand.pair for demand in problem.demands}
    if all((target, source) in pairs for source, target in pairs):
        min_awake_arcs += 1
    for placement in combinations(network.names, count):
        if deadline.has_passed or count_awake_arcs(best) <= min_awake_arcs:
            break
        if not is_admissible(network, placement):
            continue
        if count_awake_arcs(placement) < count_awake_arcs(best):
            best = placement
    return best


class _SurvivingCutModel(CutModel):
    """A cut model in which every flow also needs a path after any one `protected` link fails."""

    def __init__(
        self, start: PartialPlan, demands: Sequence[Demand], protected: list[Link]
    ) -> None:
        network = start.graph.network
        # These are set first, since the base class looks for cuts as it is constructed.
        self._failures = [{arc.index for arc in network.arcs_of(link)} for link in protected]
        """The arc indexes of each protected link."""
        self._failed_arcs: set[int] = set()
        """The arc indexes of the failure that is being checked."""
        super().__init__(start, demands)

    def _add_violated_cuts(
        self, awake: Collection[int], required_flows: Sequence[RequiredFlow]
    ) -> bool:
        """Add the cuts that the awake arcs violate, as they are and after each single failure."""
        has_new_cuts = super()._add_violated_cuts(awake, required_flows)
        for failed_arcs in self._failures:
            if not awake or not failed_arcs.isdisjoint(awake):
                self._failed_arcs = failed_arcs
                has_new_cuts |= super()._add_violated_cuts(set(awake) - failed_arcs, required_flows)
        self._failed_arcs = set()
        return has_new_cuts

    def _boundary_arcs(self, near: str, far: str, reached: Collection[str]) -> list[int]:
        """Return the arcs of a cut, without those of the failure that is being checked."""
        arcs = super()._boundary_arcs(near, far, reached)
        return [index for index in arcs if index not in self._failed_arcs]
