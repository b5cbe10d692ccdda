"""What all in-band strategies share: placement, the plan in force, and the last resort."""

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
from orchestrator.strategies.base import Situation, Strategy, quota_warning, warned
from orchestrator.strategies.inband.control_routes import inherit_control, route_control
from orchestrator.strategies.inband.controller_placement import Placement, place
from orchestrator.strategies.inband.options import InBandOptions
from orchestrator.strategies.inband.partial_plan import NoRoomError, PartialPlan
from orchestrator.strategies.inband.path_search import InBandGraph, inband_graph


class InBandStrategy(Strategy):
    """A subclass gives `route`."""

    Options: ClassVar[type[Section]] = InBandOptions
    options: InBandOptions
    in_band = True
    usual_power = "per-arc"

    def __init__(self, lab: Lab) -> None:
        super().__init__(lab)
        self._latest: tuple[Situation, Plan, PartialPlan] | None = None

    @property
    def limits(self) -> Limits:
        return Limits(max_utilisation=self.options.max_utilisation)

    @abstractmethod
    def route(self, routing: PartialPlan, demands: Sequence[Demand]) -> PartialPlan:
        """Complete the routing, or a copy, with the control plane and these new demands."""

    def plan(self, situation: Situation) -> Plan:
        routing, demands = self._resumed(situation) or self.begin(situation)
        routing.facts.clear()  # A resumed routing has those of the plan before.
        taken = Counter(routing.association.values())
        routing = self.complete(routing, demands)
        # Failures, present or past, may force a controller over its quota.
        if not situation.failed and max(taken.values(), default=0) <= routing.quota:
            routing.facts["switches_per_controller"] = routing.quota
        plan = warned(routing.as_plan(), *self._concessions(routing))
        self._latest = situation, plan, routing
        return plan

    def begin(self, situation: Situation) -> tuple[PartialPlan, list[Demand]]:
        """A routing that holds what stays of the plan in force, and the demands left to route."""
        network = self.network
        if not network.controllers:
            raise InputError("an in-band network needs a controller. Set `topology.controllers`.")
        if objection := inband_graph(network, frozenset()).objection():
            names = ", ".join(network.controllers)
            raise InputError(
                f"the placement at {names} is not admissible: {objection}. "
                "Name other `topology.controllers`, or use `auto`."
            )
        fabric = inband_graph(network, situation.failed)
        routing = PartialPlan(fabric, self.options)
        if routing.quota * len(fabric.controllers) < len(fabric.switches):
            raise InputError(
                f"`switches_per_controller: {routing.quota}` is too few "
                f"for {len(fabric.switches)} switches. Raise it, or add a controller."
            )

        demands = fabric.routable(situation.demands)
        if situation.in_force:
            inherit_control(routing, situation.in_force)
            if self.is_online:
                _inherit_data(routing, situation.in_force, demands)
        return routing, [demand for demand in demands if demand.pair not in routing.routes]

    def place_controllers(self, demands: Matrix) -> tuple[str, ...]:
        def arcs_awake(placement: Placement) -> float:
            fabric = InBandGraph(self.network.with_controllers(placement))
            routing = PartialPlan(fabric, self.options)
            try:
                return len(self.try_out(routing, fabric.routable(demands)).awake)
            except NoPlanError:
                return math.inf

        options = self.options
        return place(self.network, options.placement, options.controller_count, arcs_awake)

    def try_out(self, routing: PartialPlan, demands: Sequence[Demand]) -> PartialPlan:
        """The routing by which a placement is judged."""
        return self.complete(routing, demands)

    def complete(self, routing: PartialPlan, demands: Sequence[Demand]) -> PartialPlan:
        """`route`, with `spread` behind it."""
        try:
            return self.route(routing.copy(), demands)
        except NoRoomError:
            return spread(routing, demands)

    def _concessions(self, routing: PartialPlan) -> list[str | None]:
        """A warning for each limit that the routing does not keep."""
        return [quota_warning(routing.association, routing.quota)]

    def _resumed(self, situation: Situation) -> tuple[PartialPlan, list[Demand]] | None:
        """If demands were only added to the last plan, its books need not be made up again."""
        if not (self.is_online and self._latest):
            return None
        before, plan, routing = self._latest
        known = len(before.demands)
        if situation.in_force is not plan or situation.failed != before.failed:
            return None
        if situation.demands[:known] != before.demands:
            return None
        new = routing.fabric.routable(situation.demands[known:])
        return None if any(d.pair in routing.routes for d in new) else (routing.copy(), new)


def spread(routing: PartialPlan, demands: Sequence[Demand]) -> PartialPlan:
    """For when a strategy's own paths use up the room: the largest first, on short paths."""
    route_control(routing, PartialPlan.roomiest)
    routing.carry(sorted(demands, key=lambda demand: -demand.rate_bps), PartialPlan.roomiest)
    routing.facts["spread"] = True
    return routing


def _inherit_data(routing: PartialPlan, in_force: Plan, demands: Sequence[Demand]) -> None:
    before = {route.pair: route for route in in_force.routes}
    known = [(demand, before[demand.pair]) for demand in demands if demand.pair in before]
    # A demand that has grown must not push out one that has not.
    for demand, route in sorted(known, key=lambda pair: pair[0].rate_bps > pair[1].rate_bps):
        if routing.fabric.admits(route.arcs) and routing.fits(demand, route.arcs):
            routing.add(demand, route.arcs)
