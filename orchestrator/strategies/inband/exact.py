"""The `inband-exact` strategy, which minimises the number of awake arcs by integer programming."""

import math
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress

from orchestrator.errors import NoPlanError
from orchestrator.model.demand import Demand
from orchestrator.strategies.base import Deadline
from orchestrator.strategies.inband.base import InBandStrategy, spread_load
from orchestrator.strategies.inband.control_routes import control_flows
from orchestrator.strategies.inband.desra import route_with_desra
from orchestrator.strategies.inband.ear import route_with_ear
from orchestrator.strategies.inband.options import InBandExactOptions
from orchestrator.strategies.inband.partial_plan import NoCapacityError, PartialPlan, PathSelector
from orchestrator.strategies.inband.snetca import prune

_TRIAL_PLACEMENT_TIME_LIMIT_S = 2.0
_MAX_FLOW_VARIABLES = 300_000


class InBandExact(InBandStrategy):
    """Finds the plan with the fewest awake arcs, and proves it optimal or reports the gap.

    It solves the ILP of Fernández-Fernández et al. (2017), section 3, with the delay bound of
    equation 10. With one controller, that is the ILP of their 2016 paper.

    The optimum is the paper's, but is reached another way. A model with only cut constraints gives
    a lower bound, and a routing of the flows over its arcs proves that the bound can be met. Flow
    variables are added only if capacity prevents that: first for flows that may split, and then the
    paper's own.

    A plan that `time_limit` cut short has a `gap`, and may differ from run to run.
    """

    Options = InBandExactOptions
    options: InBandExactOptions

    def route(self, partial: PartialPlan, demands: Sequence[Demand]) -> PartialPlan:
        return ExactSearch(partial, demands, self.seed).run(self.options.time_limit)

    def route_trial_placement(self, partial: PartialPlan, demands: Sequence[Demand]) -> PartialPlan:
        time_limit_s = min(_TRIAL_PLACEMENT_TIME_LIMIT_S, self.options.time_limit)
        return ExactSearch(partial, demands, self.seed).run(time_limit_s)


class ExactSearch:
    """Raises the lower bound and improves the incumbent (the best plan so far) until they meet."""

    def __init__(self, start: PartialPlan, demands: Sequence[Demand], seed: int) -> None:
        # Imported late, since it brings in numpy.
        from orchestrator.strategies.inband.ilp import CutModel

        self._start = start
        self._demands = demands
        self._seed = seed
        self._largest_first = sorted(demands, key=lambda demand: -demand.rate_bps)
        self._model = CutModel(start, demands)
        self._incumbent: PartialPlan | None = None

    def run(self, time_limit_s: float) -> PartialPlan:
        """Run the stages until one proves the incumbent optimal, and return the incumbent.

        Raises `NoPlanError` if there is no plan, or none is found in time.
        """
        deadline = Deadline(time_limit_s)
        # Each stage has its name for the `ended_by` fact, and its share of the remaining time.
        stages = [
            ("cuts", self._solve_relaxation, 0.7),
            ("heuristics", self._try_heuristics, 0.4),
            ("split flows", self._solve_with_split_flows, 0.6),
            ("flows", self._solve_with_flows, 1.0),
        ]
        for name, run_stage, time_share in stages:
            # The heuristics run even after the deadline, so that there is a good plan to return.
            if deadline.has_passed and name != "heuristics":
                continue
            run_stage(deadline.fraction(time_share))
            if self._model.lower_bound >= self._upper_bound:
                return self._result(name)
        return self._result("time limit")

    @property
    def _upper_bound(self) -> float:
        """The incumbent's number of awake arcs, or infinity if there is no incumbent."""
        return len(self._incumbent.awake) if self._incumbent else math.inf

    def _result(self, ended_by: str) -> PartialPlan:
        """Return the incumbent, with the lower bound and the gap as its facts."""
        if self._incumbent is None:
            if self._model.lower_bound == math.inf:
                raise NoPlanError("no routing of the flows keeps within the capacities and bounds")
            raise NoPlanError("no routing was found within `time_limit`")
        awake_count = len(self._incumbent.awake)
        lower_bound = int(min(self._model.lower_bound, awake_count))
        self._incumbent.facts = {
            "optimal": lower_bound == awake_count,
            "bound": lower_bound,
            "gap": (awake_count - lower_bound) / max(awake_count, 1),
            "ended_by": ended_by,
        }
        return self._incumbent

    def _try_candidate(self, complete: Callable[[PartialPlan], PartialPlan]) -> None:
        """Complete a copy of the starting plan, and keep it if it fits and beats the incumbent."""
        with suppress(NoCapacityError):
            candidate = complete(self._start.copy())
            if len(candidate.awake) < self._upper_bound:
                self._incumbent = candidate

    def _try_arcs(self, arc_indexes: Collection[int], association: dict[str, str]) -> None:
        """Try to route all flows over these arcs. Others wake only where these are not enough."""

        def route_all(partial: PartialPlan, select_path: PathSelector) -> PartialPlan:
            partial.association = dict(association)
            partial.prefer_arcs(arc_indexes)
            partial.route_flows([*control_flows(partial), *self._largest_first], select_path)
            return partial

        self._try_candidate(lambda partial: route_all(partial, PartialPlan.fewest_wakeups_path))
        if self._upper_bound > len(arc_indexes):
            self._try_candidate(lambda partial: route_all(partial, PartialPlan.lightly_loaded_path))

    def _solve_relaxation(self, deadline: Deadline) -> None:
        """Solve the model as it stands, and try to route the flows over the arcs it chooses."""
        model = self._model
        if solution := model.solve(deadline):
            self._try_arcs(model.awake_in(solution), model.association_in(solution))

    def _try_heuristics(self, deadline: Deadline) -> None:
        """Try DESRA, the fallback routing and EAR, and then try to remove arcs from the best."""
        start = self._start
        demands = self._demands
        pruned = prune(start.graph, keep_shortest_paths=start.delay_bound is not None)
        self._try_candidate(lambda partial: route_with_desra(pruned, partial, demands))
        if self._incumbent is None or not deadline.has_passed:
            self._try_candidate(lambda partial: spread_load(partial, demands))
        if not deadline.has_passed:
            self._try_candidate(lambda partial: route_with_ear(partial, demands, self._seed))
        self._try_removing_arcs(deadline)

    def _try_removing_arcs(self, deadline: Deadline) -> None:
        """Try the incumbent without each of its arcs, in order of decreasing residual capacity."""
        if self._incumbent is None:
            return
        residual_bps = self._incumbent.residual_bps
        removable = self._incumbent.awake - self._start.awake
        for index in sorted(removable, key=lambda index: (-residual_bps[index], index)):
            if deadline.has_passed or self._model.lower_bound >= self._upper_bound:
                break
            if index in self._incumbent.awake:
                self._try_arcs(self._incumbent.awake - {index}, self._incumbent.association)

    def _solve_with_split_flows(self, deadline: Deadline) -> None:
        """Add capacity to the model, with flows that may split, and solve it again."""
        from orchestrator.strategies.inband.ilp import add_split_flows

        if self._incumbent:
            # Only a better plan is of interest. If there is none, the incumbent is optimal.
            awake_count = [(variable, 1) for variable in self._model.is_awake.values()]
            self._model.program.add_constraint(awake_count, upper=self._upper_bound - 1)
        graph = self._start.graph
        if len(graph.network.names) * len(graph.arcs) <= _MAX_FLOW_VARIABLES:
            add_split_flows(self._model)
        self._solve_relaxation(deadline)

    def _solve_with_flows(self, deadline: Deadline) -> None:
        """Solve the paper's full ILP, unless it would be too large."""
        from orchestrator.strategies.inband.ilp import FlowModel

        model = self._model
        if len(model.required_flows) * len(model.is_awake) > _MAX_FLOW_VARIABLES:
            return
        flow_model = FlowModel(model)
        if solution := model.solve(deadline):
            self._try_candidate(lambda _: flow_model.partial_plan_in(solution))
