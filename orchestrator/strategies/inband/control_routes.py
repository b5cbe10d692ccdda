"""Which controller each switch answers to, and the control flows that follow from it."""

from collections import Counter
from collections.abc import Iterable
from itertools import permutations

from orchestrator.model.demand import Demand
from orchestrator.model.plan import Plan
from orchestrator.strategies.inband.partial_plan import Chooser, PartialPlan


def inherit_control(routing: PartialPlan, in_force: Plan) -> None:
    """Leave each switch with its controller if it can reach it, and keep the routes that work."""
    fabric = routing.fabric
    for route in in_force.routes:
        if route.kind == "control" and fabric.joins(*route.pair):
            if route.source not in fabric.controllers:
                routing.association[route.source] = route.target
            flow = routing.control_flow(*route.pair)
            if fabric.admits(route.arcs) and routing.fits(flow, route.arcs):
                routing.add(flow, route.arcs)


def associate(
    routing: PartialPlan,
    first: Iterable[tuple[str, str]] = (),
    choose: Chooser = PartialPlan.cheapest,
) -> None:
    """Give each switch the controller with room that is cheapest to reach, and its route there.

    The pairs in `first`, a switch and its controller, go before all others. A controller exceeds
    its quota only for a switch that failures have cut off from every controller with room.
    """
    fabric, association = routing.fabric, routing.association
    taken = Counter(association.values())
    for switch, controller in first:
        if switch not in association and taken[controller] < routing.quota:
            association[switch] = controller
            taken[controller] += 1
            routing.carry([routing.control_flow(switch, controller)], choose)

    for switch in fabric.switches:
        reachable = [] if switch in association else fabric.controllers_of(switch)
        if not reachable:
            continue
        with_room = [controller for controller in reachable if taken[controller] < routing.quota]
        candidates = with_room or [min(reachable, key=taken.__getitem__)]
        flows = [routing.control_flow(switch, controller) for controller in candidates]
        offers = [(flow, path) for flow in flows if (path := choose(routing, flow))]
        if not offers:
            raise routing.no_room(flows[0])
        flow, path = min(offers, key=lambda o: sum(routing.prices[arc.index] for arc in o[1]))
        association[switch] = flow.target
        taken[flow.target] += 1
        routing.add(flow, path)


def between_controllers(routing: PartialPlan) -> list[Demand]:
    pairs = permutations(routing.fabric.controllers, 2)
    return [routing.control_flow(*pair) for pair in pairs if routing.fabric.joins(*pair)]


def control_flows(routing: PartialPlan, switches: Iterable[str] | None = None) -> list[Demand]:
    """From the associated switches to their controllers, then back, then between controllers."""
    association = routing.association
    pairs = [(s, association[s]) for s in switches or routing.fabric.switches if s in association]
    return [
        *(routing.control_flow(switch, controller) for switch, controller in pairs),
        *(routing.control_flow(controller, switch) for switch, controller in pairs),
        *between_controllers(routing),
    ]


def route_control(routing: PartialPlan, choose: Chooser = PartialPlan.cheapest) -> None:
    """Complete the control plane: associate the switches that are left, and route every flow."""
    associate(routing, choose=choose)
    routing.carry(control_flows(routing), choose)
