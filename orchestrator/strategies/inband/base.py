"""The base class of the in-band strategies, and the fallback routing that they share."""

import math
from abc import abstractmethod
from collections import Counter
from collections.abc import Sequence
from typing import ClassVar

from orchestrator.errors import InputError, NoPlanError
from orchestrator.model.demand import Demand, Matrix
from orchestrator.model.fields import Section
from orchestrator.model.lab import Lab
from orchestrator.model.plan import Plan
from orchestrator.routing.limits import Limits
from orchestrator.strategies.base import Deadline, Situation, Strategy, quota_warning, with_warnings
from orchestrator.strategies.inband.control_routes import keep_control_routes, route_control_plane
from orchestrator.strategies.inband.controller_placement import (
    ControllerPlacement,
    choose_placement,
)
from orchestrator.strategies.inband.graph import InBandGraph, cached_graph
from orchestrator.strategies.inband.options import InBandOptions
from orchestrator.strategies.inband.partial_plan import NoCapacityError, PartialPlan


class InBandStrategy(Strategy):
    """A strategy that routes both control and data traffic. A subclass implements `route`.

    This class places the controllers, keeps the routes in force that must not move, and falls back
    to `spread_load` if the subclass runs out of capacity.
    """

    Options: ClassVar[type[Section]] = InBandOptions
    options: InBandOptions
    in_band = True
    usual_power = "per-arc"

    def __init__(self, lab: Lab) -> None:
        super().__init__(lab)
        self._last_result: tuple[Situation, Plan, PartialPlan] | None = None
        self.deadline = Deadline(math.inf)
        """The end of the current search, for a plan or for a placement."""

    @property
    def search_limit_s(self) -> float:
        """The time from the start of a search until its `deadline`."""
        return math.inf

    @property
    def limits(self) -> Limits:
        return Limits(max_utilisation=self.options.max_utilisation)

    @abstractmethod
    def route(self, partial: PartialPlan, demands: Sequence[Demand]) -> PartialPlan:
        """Add the missing control routes and these demands to the partial plan, or to a copy."""

    def plan(self, situation: Situation) -> Plan:
        self.deadline = Deadline(self.search_limit_s)
        partial, demands = self._resume_last_plan(situation) or self.start_partial_plan(situation)
        partial.facts.clear()  # A resumed partial plan still has the previous plan's facts.
        inherited_switch_counts = Counter(partial.association.values())
        partial = self.route_with_fallback(partial, demands)
        # Failures, present or past, may force a controller over its quota.
        was_within_quota = max(inherited_switch_counts.values(), default=0) <= partial.quota
        if not situation.failed and was_within_quota:
            partial.facts["switches_per_controller"] = partial.quota
        plan = with_warnings(partial.as_plan(), *self._limit_warnings(partial))
        self._last_result = (situation, plan, partial)
        return plan

    def start_partial_plan(self, situation: Situation) -> tuple[PartialPlan, list[Demand]]:
        """Start a partial plan with the routes in force that stay, and list the demands left.

        Raises `InputError` if the lab's controllers cannot serve its switches.
        """
        network = self.network
        if not network.controllers:
            raise InputError("an in-band network needs a controller. Set `topology.controllers`.")
        if violation := cached_graph(network, frozenset()).placement_violation():
            names = ", ".join(network.controllers)
            raise InputError(
                f"the placement at {names} is not admissible: {violation}. "
                "Name other `topology.controllers`, or use `auto`."
            )
        graph = cached_graph(network, situation.failed)
        partial = PartialPlan(graph, self.options)
        if partial.quota * len(graph.controllers) < len(graph.switches):
            raise InputError(
                f"`switches_per_controller: {partial.quota}` is too few "
                f"for {len(graph.switches)} switches. Raise it, or add a controller."
            )

        demands = graph.routable_demands(situation.demands)
        if situation.in_force:
            keep_control_routes(partial, situation.in_force)
            if self.is_online:
                _keep_data_routes(partial, situation.in_force, demands)
        return partial, [demand for demand in demands if demand.pair not in partial.routes]

    def place_controllers(self, demands: Matrix) -> tuple[str, ...]:
        def count_awake_arcs(placement: ControllerPlacement) -> float:
            graph = InBandGraph(self.network.with_controllers(placement))
            partial = PartialPlan(graph, self.options)
            try:
                return len(
                    self.route_trial_placement(partial, graph.routable_demands(demands)).awake
                )
            except NoPlanError:
                return math.inf

        options = self.options
        self.deadline = Deadline(self.search_limit_s)
        count = options.controller_count
        placement = choose_placement(
            self.network, options.placement, count, count_awake_arcs, self.deadline
        )
        if self.deadline.has_passed:
            self.placement_note = (
                "The search for the controllers' placement reached `strategy.time_limit`, "
                "so a longer one may find a better placement."
            )
        return placement

    def route_trial_placement(self, partial: PartialPlan, demands: Sequence[Demand]) -> PartialPlan:
        """Route the demands in order to score a candidate placement of the controllers."""
        return self.route_with_fallback(partial, demands)

    def route_with_fallback(self, partial: PartialPlan, demands: Sequence[Demand]) -> PartialPlan:
        """Call `route`, and start again with `spread_load` if it runs out of capacity."""
        try:
            return self.route(partial.copy(), demands)
        except NoCapacityError:
            return spread_load(partial, demands)

    def _limit_warnings(self, partial: PartialPlan) -> list[str | None]:
        """Return a warning for each configured limit that the plan breaks."""
        return [quota_warning(partial.association, partial.quota)]

    def _resume_last_plan(self, situation: Situation) -> tuple[PartialPlan, list[Demand]] | None:
        """Return a copy of the last partial plan and the new demands, if nothing else has changed.

        This saves an online strategy from rebuilding the partial plan for each new demand.
        """
        if not (self.is_online and self._last_result):
            return None
        last_situation, last_plan, partial = self._last_result
        if situation.in_force is not last_plan or situation.failed != last_situation.failed:
            return None
        old_count = len(last_situation.demands)
        if situation.demands[:old_count] != last_situation.demands:
            return None
        new_demands = partial.graph.routable_demands(situation.demands[old_count:])
        if any(demand.pair in partial.routes for demand in new_demands):
            return None
        return partial.copy(), new_demands


def spread_load(partial: PartialPlan, demands: Sequence[Demand]) -> PartialPlan:
    """Route the control flows, and then the demands largest first, on lightly loaded paths.

    This is the fallback for when a strategy's own paths use up the capacity.
    """
    route_control_plane(partial, PartialPlan.lightly_loaded_path)
    largest_first = sorted(demands, key=lambda demand: -demand.rate_bps)
    partial.route_flows(largest_first, PartialPlan.lightly_loaded_path)
    partial.facts["spread"] = True
    return partial


def _keep_data_routes(partial: PartialPlan, in_force: Plan, demands: Sequence[Demand]) -> None:
    """Give each demand its path in the plan in force, if that path still works and has capacity."""
    old_routes = {route.pair: route for route in in_force.routes}

    def has_grown(demand: Demand) -> bool:
        return demand.rate_bps > old_routes[demand.pair].rate_bps

    routed_before = [demand for demand in demands if demand.pair in old_routes]
    # Demands that have grown go last, so that they cannot push out one that has not.
    for demand in sorted(routed_before, key=has_grown):
        path = old_routes[demand.pair].arcs
        if partial.graph.is_valid_path(path) and partial.fits(demand, path):
            partial.add_route(demand, path)
