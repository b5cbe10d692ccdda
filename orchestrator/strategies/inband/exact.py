"""The fewest arcs awake, with a proof or a gap."""

import math
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress

from orchestrator.errors import NoPlanError
from orchestrator.model.demand import Demand
from orchestrator.strategies.base import Deadline
from orchestrator.strategies.inband.base import InBandStrategy, spread
from orchestrator.strategies.inband.control_routes import control_flows
from orchestrator.strategies.inband.desra import route_over
from orchestrator.strategies.inband.ear import route_from_best_start
from orchestrator.strategies.inband.options import InBandExactOptions
from orchestrator.strategies.inband.partial_plan import NoRoomError, PartialPlan
from orchestrator.strategies.inband.snetca import prune

_TRY_OUT_S = 2.0
_MOST_FLOW_VARIABLES = 300_000


class InBandExact(InBandStrategy):
    """The ILP of Fernández-Fernández et al. (2017), section 3, with the delay bound of equation 10.
    With one controller it is that of their 2016 paper.

    The optimum is the paper's, but is reached another way. A model of cuts gives a lower bound,
    and routing the flows over its arcs proves it. Only if capacity stands in the way are flows
    added: first ones that may split, and then the paper's own.

    A plan that `time_limit` cut short has a `gap`, and may differ from run to run.
    """

    Options = InBandExactOptions
    options: InBandExactOptions

    def route(self, routing: PartialPlan, demands: Sequence[Demand]) -> PartialPlan:
        return ExactSearch(routing, demands, self.seed).run(self.options.time_limit)

    def try_out(self, routing: PartialPlan, demands: Sequence[Demand]) -> PartialPlan:
        return ExactSearch(routing, demands, self.seed).run(
            min(_TRY_OUT_S, self.options.time_limit)
        )


class ExactSearch:
    """Raises the lower bound and improves the best routing until they meet."""

    def __init__(self, start: PartialPlan, demands: Sequence[Demand], seed: int) -> None:
        # Late, since it brings in numpy.
        from orchestrator.strategies.inband.ilp import CutModel

        self._start, self._demands, self._seed = start, demands, seed
        self._largest_first = sorted(demands, key=lambda demand: -demand.rate_bps)
        self._model = CutModel(start, demands)
        self._best: PartialPlan | None = None

    def run(self, time_limit_s: float) -> PartialPlan:
        deadline = Deadline(time_limit_s)
        stages = [
            ("cuts", self._solve_relaxation, 0.7),
            ("heuristics", self._try_heuristics, 0.4),
            ("split flows", self._solve_with_split_flows, 0.6),
            ("flows", self._solve_with_flows, 1.0),
        ]
        for name, stage, share in stages:
            # The heuristics run however late it is, so that there is a plan worth having.
            if deadline.has_passed and stage != self._try_heuristics:
                continue
            stage(deadline.part(share))
            if self._model.bound >= self._fewest:
                return self._result(name)
        return self._result("time limit")

    @property
    def _fewest(self) -> float:
        return len(self._best.awake) if self._best else math.inf

    def _result(self, ended_by: str) -> PartialPlan:
        if self._best is None:
            if self._model.bound == math.inf:
                raise NoPlanError("no routing of the flows keeps within the capacities and bounds")
            raise NoPlanError("no routing was found within `time_limit`")
        awake = len(self._best.awake)
        bound = int(min(self._model.bound, awake))
        self._best.facts = {
            "optimal": bound == awake,
            "bound": bound,
            "gap": (awake - bound) / max(awake, 1),
            "ended_by": ended_by,
        }
        return self._best

    def _offer(self, complete: Callable[[PartialPlan], PartialPlan]) -> None:
        with suppress(NoRoomError):
            routing = complete(self._start.copy())
            if len(routing.awake) < self._fewest:
                self._best = routing

    def _route_over(self, arcs: Collection[int], association: dict[str, str]) -> None:
        """Other arcs wake only where these do not do."""

        def packed(routing: PartialPlan, with_room_to_spare: bool) -> PartialPlan:
            routing.association = dict(association)
            routing.prefer(arcs)
            choose = PartialPlan.roomiest if with_room_to_spare else PartialPlan.cheapest
            routing.carry([*control_flows(routing), *self._largest_first], choose)
            return routing

        self._offer(lambda routing: packed(routing, False))
        if self._fewest > len(arcs):
            self._offer(lambda routing: packed(routing, True))

    def _solve_relaxation(self, deadline: Deadline) -> None:
        model = self._model
        if solution := model.solve(deadline):
            self._route_over(model.awake_in(solution), model.association_in(solution))

    def _try_heuristics(self, deadline: Deadline) -> None:
        start, demands = self._start, self._demands
        pruning = prune(start.fabric, spare_shortest_paths=start.delay_bound is not None)
        self._offer(lambda routing: route_over(pruning, routing, demands))
        if self._best is None or not deadline.has_passed:
            self._offer(lambda routing: spread(routing, demands))
        if not deadline.has_passed:
            self._offer(lambda routing: route_from_best_start(routing, demands, self._seed))
        self._drop_arcs(deadline)

    def _drop_arcs(self, deadline: Deadline) -> None:
        """Try the best routing without each of its arcs, the emptiest first."""
        if self._best is None:
            return
        room_bps = self._best.room_bps
        for index in sorted(self._best.awake - self._start.awake, key=lambda i: (-room_bps[i], i)):
            if deadline.has_passed or self._model.bound >= self._fewest:
                break
            if index in self._best.awake:
                self._route_over(self._best.awake - {index}, self._best.association)

    def _solve_with_split_flows(self, deadline: Deadline) -> None:
        from orchestrator.strategies.inband.ilp import add_split_flows

        if self._best:
            # Only a better routing is of interest. If there is none, the best is proved.
            terms = ((variable, 1) for variable in self._model.is_awake.values())
            self._model.program.require(terms, most=self._fewest - 1)
        fabric = self._start.fabric
        if len(fabric.leaving) * len(fabric.arcs) <= _MOST_FLOW_VARIABLES:
            add_split_flows(self._model)
        self._solve_relaxation(deadline)

    def _solve_with_flows(self, deadline: Deadline) -> None:
        from orchestrator.strategies.inband.ilp import FlowModel

        model = self._model
        if len(model.needs) * len(model.is_awake) > _MOST_FLOW_VARIABLES:
            return
        flows = FlowModel(model)
        if solution := model.solve(deadline):
            self._offer(lambda _: flows.routing_in(solution))
