"""Associates each switch with a controller, and routes the control flows that result."""

from collections import Counter
from collections.abc import Iterable
from itertools import permutations

from orchestrator.model.demand import Demand
from orchestrator.model.plan import Plan
from orchestrator.strategies.inband.graph import Path
from orchestrator.strategies.inband.partial_plan import PartialPlan, PathSelector


def keep_control_routes(partial: PartialPlan, in_force: Plan) -> None:
    """Leave each switch with its controller if it can reach it, and keep the routes that work."""
    graph = partial.graph
    for route in in_force.routes:
        if route.kind == "control" and graph.has_path(*route.pair):
            if route.source not in graph.controllers:
                partial.association[route.source] = route.target
            flow = partial.control_flow(*route.pair)
            if graph.is_valid_path(route.arcs) and partial.fits(flow, route.arcs):
                partial.add_route(flow, route.arcs)


def associate_switches(
    partial: PartialPlan,
    preferred: Iterable[tuple[str, str]] = (),
    select_path: PathSelector = PartialPlan.fewest_wakeups_path,
) -> None:
    """Give each switch that has no controller the cheapest one to reach, and a route to it.

    The `preferred` pairs of a switch and a controller go before all others. A controller exceeds
    its quota only for a switch that failures have cut off from every controller under its quota.
    """
    graph = partial.graph
    association = partial.association
    switch_counts = Counter(association.values())
    for switch, controller in preferred:
        if switch not in association and switch_counts[controller] < partial.quota:
            association[switch] = controller
            switch_counts[controller] += 1
            partial.route_flows([partial.control_flow(switch, controller)], select_path)

    def path_cost(path: Path) -> float:
        return sum(partial.costs[arc.index] for arc in path)

    for switch in graph.switches:
        if switch in association:
            continue
        reachable = graph.reachable_controllers(switch)
        if not reachable:
            continue
        under_quota = [name for name in reachable if switch_counts[name] < partial.quota]
        candidates = under_quota or [min(reachable, key=switch_counts.__getitem__)]
        flows = [partial.control_flow(switch, controller) for controller in candidates]
        paths: dict[Demand, Path] = {}
        for flow in flows:
            if path := select_path(partial, flow):
                paths[flow] = path
        if not paths:
            raise partial.no_capacity_error(flows[0])
        cheapest = min(paths, key=lambda flow: path_cost(paths[flow]))
        association[switch] = cheapest.target
        switch_counts[cheapest.target] += 1
        partial.add_route(cheapest, paths[cheapest])


def control_flows(partial: PartialPlan, switches: Iterable[str] | None = None) -> list[Demand]:
    """List the control flows: from switches to controllers, then back, then between controllers.

    `switches` sets the order of the switches. Those without a controller are left out.
    """
    graph = partial.graph
    association = partial.association
    to_controllers = [
        (switch, association[switch])
        for switch in switches or graph.switches
        if switch in association
    ]
    to_switches = [(controller, switch) for switch, controller in to_controllers]
    between_controllers = [
        pair for pair in permutations(graph.controllers, 2) if graph.has_path(*pair)
    ]
    pairs = to_controllers + to_switches + between_controllers
    return [partial.control_flow(source, target) for source, target in pairs]


def route_control_plane(
    partial: PartialPlan, select_path: PathSelector = PartialPlan.fewest_wakeups_path
) -> None:
    """Complete the control plane: associate the remaining switches, and route all control flows."""
    associate_switches(partial, select_path=select_path)
    partial.route_flows(control_flows(partial), select_path)
