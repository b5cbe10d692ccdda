"""The integer programs that minimise the number of awake arcs in an in-band network.

`CutModel` is a relaxation with variables only for the arcs and for the association of switches.
When capacity is the limit, `add_split_flows` tightens it with splittable flows, and `FlowModel`
makes it exact with a single path for each flow.
"""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

from orchestrator.model.demand import Demand
from orchestrator.model.network import Arc
from orchestrator.strategies.base import Deadline
from orchestrator.strategies.inband.control_routes import control_flows
from orchestrator.strategies.inband.graph import ArcCosts, reverse_index
from orchestrator.strategies.inband.partial_plan import PartialPlan
from orchestrator.strategies.solvers.milp import Milp, MilpSolution

_MAX_DELAY_CUTS_PER_ROUND = 60
_BOUND_TOLERANCE = 1e-4
"""How far the solver's bound may exceed a whole number without being rounded up to the next."""

_Terms = list[tuple[int, float]]
"""The left-hand side of a constraint: variables, each with its coefficient."""


@dataclass(frozen=True)
class RequiredFlow:
    """A flow that must be routed: always, or only if the binary variable `condition` is set."""

    flow: Demand
    condition: int | None = None

    def is_required_in(self, solution: MilpSolution) -> bool:
        return self.condition is None or solution.is_set(self.condition)


class CutModel:
    """Finds the fewest awake arcs that give every flow a path within its delay bound.

    A cut requires at least one of a set of arcs to be awake, and is added only once a solution
    violates it. Capacity is ignored, except that each node needs enough for its own traffic.

    The routes and associations in `start` are fixed. Callers may add variables and constraints to
    `program`.
    """

    def __init__(self, start: PartialPlan, demands: Sequence[Demand]) -> None:
        self.start = start
        self.graph = start.graph
        self.program = Milp()
        self.is_awake = {
            arc.index: self.program.add_variable(
                1, lower=int(arc.index in start.awake), upper=1, integer=True
            )
            for arc in self.graph.arcs
        }
        """The binary variable of each working arc, by arc index."""
        self._is_associated: dict[tuple[str, str], int] = {}
        """The binary variable of each possible pair of a switch and its controller."""
        flows = [*control_flows(start), *demands]
        self.required_flows = [
            RequiredFlow(flow) for flow in flows if flow.pair not in start.routes
        ]
        self.lower_bound: float = len(start.awake)
        """A lower bound on the number of awake arcs. It is infinite if no plan can exist."""
        self._cuts: set[tuple[tuple[int, ...], int | None]] = set()
        self._add_association()
        self._add_node_capacity()
        self._add_violated_cuts(start.awake, self.required_flows)

    def solve(self, deadline: Deadline) -> MilpSolution | None:
        """Solve and add violated cuts until a solution violates none, raising the lower bound.

        Returns None if there is no such solution, or none is found in time.
        """
        while not deadline.has_passed:
            solution = self.program.solve(deadline.remaining_s)
            if solution.bound > self.lower_bound:
                is_finite = math.isfinite(solution.bound)
                self.lower_bound = (
                    math.ceil(solution.bound - _BOUND_TOLERANCE) if is_finite else math.inf
                )
            if solution.values is None:
                break
            flows = [flow for flow in self.required_flows if flow.is_required_in(solution)]
            if not self._add_violated_cuts(self.awake_in(solution), flows):
                return solution
        return None

    def awake_in(self, solution: MilpSolution) -> set[int]:
        """Return the indexes of the arcs that the solution keeps awake."""
        return {index for index, variable in self.is_awake.items() if solution.is_set(variable)}

    def association_in(self, solution: MilpSolution) -> dict[str, str]:
        """Return each switch's controller, whether fixed in `start` or chosen by the solution."""
        chosen = {
            switch: controller
            for (switch, controller), variable in self._is_associated.items()
            if solution.is_set(variable)
        }
        return self.start.association | chosen

    def candidate_arcs(self, flow: Demand) -> list[Arc]:
        """List the arcs that lie on some valid path of the flow, within its delay bound."""
        graph = self.graph
        max_length = self.start.max_length(flow)
        from_source = graph.shortest_tree(flow.source).distance
        to_target = graph.shortest_tree(flow.target).distance
        no_transit = {*graph.controllers, *flow.pair}
        may_leave = (from_source.keys() - no_transit) | {flow.source}
        may_enter = (to_target.keys() - no_transit) | {flow.target}
        return [
            arc
            for arc in graph.arcs
            if arc.source in may_leave
            and arc.target in may_enter
            and from_source[arc.source] + graph.lengths[arc.index] + to_target[arc.target]
            <= max_length
        ]

    def _add_association(self) -> None:
        """Require one controller for each switch that has none, and control flows between them."""
        graph = self.graph
        start = self.start
        program = self.program
        reachable = {switch: graph.reachable_controllers(switch) for switch in graph.switches}
        for switch, controllers in reachable.items():
            if switch in start.association or not controllers:
                continue
            choices: _Terms = []
            for controller in controllers:
                is_chosen = program.add_binary()
                self._is_associated[switch, controller] = is_chosen
                choices.append((is_chosen, 1))
                condition = is_chosen if len(controllers) > 1 else None
                for pair in (switch, controller), (controller, switch):
                    self.required_flows.append(RequiredFlow(start.control_flow(*pair), condition))
            program.add_constraint(choices, lower=1, upper=1)

        # Quotas apply only if each switch reaches all controllers or none. Where failures have
        # split the network, a quota could leave a switch with no controller.
        if all(len(found) in (0, len(graph.controllers)) for found in reachable.values()):
            switch_counts = Counter(start.association.values())
            for controller in graph.controllers:
                new_switches = [
                    (variable, 1)
                    for (_, candidate), variable in self._is_associated.items()
                    if candidate == controller
                ]
                program.add_constraint(
                    new_switches, upper=max(0, start.quota - switch_counts[controller])
                )

    def _add_node_capacity(self) -> None:
        """Require enough awake capacity at each node for the traffic that it sends and receives."""
        sent_bps: dict[str, float] = dict.fromkeys(self.graph.network.names, 0.0)
        received_bps = dict(sent_bps)
        for required in self.required_flows:
            if required.condition is None:
                sent_bps[required.flow.source] += required.flow.rate_bps
                received_bps[required.flow.target] += required.flow.rate_bps
        for node, out_arcs in self.graph.out_arcs.items():
            outgoing = [arc.index for arc in out_arcs]
            self._require_capacity(outgoing, sent_bps[node])
            self._require_capacity(map(reverse_index, outgoing), received_bps[node])

    def _require_capacity(self, arc_indexes: Iterable[int], total_bps: float) -> None:
        """Require the awake ones among these arcs to have `total_bps` of capacity together."""
        if total_bps:
            shares = [
                (self.is_awake[index], min(1, self.start.residual_bps[index] / total_bps))
                for index in arc_indexes
            ]
            self.program.add_constraint(shares, lower=1)

    def _add_violated_cuts(
        self, awake: Collection[int], required_flows: Sequence[RequiredFlow]
    ) -> bool:
        """Add cuts that this set of awake arcs violates, and say whether any were new.

        A flow without a path gets a cut round each of its ends. A flow whose path is too long gets
        a cut of the arcs that could shorten it.
        """
        graph = self.graph
        cuts_before = len(self._cuts)
        lengths = [
            length if index in awake else math.inf for index, length in enumerate(graph.lengths)
        ]
        reverse_lengths = [lengths[reverse_index(index)] for index in range(len(lengths))]
        nodes = graph.network.names
        distances_from = {node: graph.tree(node, lengths).distance for node in nodes}
        distances_to = {node: graph.tree(node, reverse_lengths).distance for node in nodes}
        boundaries: dict[tuple[str, str | None, bool], list[int]] = {}

        def boundary(near: str, far: str, *, inbound: bool) -> list[int]:
            # The far end matters only if it is a controller, so most flows share a boundary.
            key = (near, far if far in graph.controllers else None, inbound)
            if key not in boundaries:
                if inbound:
                    outbound = self._boundary_arcs(near, far, distances_to[near])
                    boundaries[key] = [reverse_index(index) for index in outbound]
                else:
                    boundaries[key] = self._boundary_arcs(near, far, distances_from[near])
            return boundaries[key]

        too_slow = []
        for required in required_flows:
            source, target = required.flow.pair
            if target not in distances_from[source]:
                self._add_cut(boundary(source, target, inbound=False), required.condition)
                self._add_cut(boundary(target, source, inbound=True), required.condition)
            elif distances_from[source][target] > self.start.max_length(required.flow):
                too_slow.append(required)

        too_slow.sort(key=lambda required: self.start.max_length(required.flow))
        for required in too_slow[:_MAX_DELAY_CUTS_PER_ROUND]:
            self._add_cut(self._delay_cut_arcs(required.flow, lengths), required.condition)
        return len(self._cuts) > cuts_before

    def _boundary_arcs(self, near: str, far: str, reached: Collection[str]) -> list[int]:
        """List the arcs by which a path from `near` to `far` can leave the `reached` nodes."""
        controllers = self.graph.controllers
        return [
            arc.index
            for node in reached
            if node == near or node not in controllers
            for arc in self.graph.out_arcs[node]
            if arc.target not in reached and (arc.target == far or arc.target not in controllers)
        ]

    def _delay_cut_arcs(self, flow: Demand, awake_lengths: ArcCosts) -> list[int]:
        """List sleeping arcs of which the flow needs at least one to meet its delay bound.

        The flow would miss the bound without them even if all other arcs were awake.
        """
        graph = self.graph
        lengths = list(awake_lengths)
        cut = []
        for arc in self.candidate_arcs(flow):
            if lengths[arc.index] == math.inf:
                # Wake the arc. If the flow then meets its bound, the arc belongs in the cut.
                lengths[arc.index] = graph.lengths[arc.index]
                distance = graph.tree(flow.source, lengths, flow.target).distance
                if distance.get(flow.target, math.inf) <= self.start.max_length(flow):
                    lengths[arc.index] = math.inf
                    cut.append(arc.index)
        return cut

    def _add_cut(self, arc_indexes: Iterable[int], condition: int | None) -> None:
        """Require one of the arcs to be awake: always, or if the variable `condition` is set."""
        indexes = tuple(sorted(arc_indexes))
        if (indexes, condition) in self._cuts:
            return
        self._cuts.add((indexes, condition))
        terms = [(self.is_awake[index], 1) for index in indexes]
        if condition is None:
            self.program.add_constraint(terms, lower=1)
        else:
            self.program.add_constraint([*terms, (condition, -1)], lower=0)


def add_split_flows(model: CutModel) -> None:
    """Add arc capacities to the model, with all traffic from one node as a single commodity.

    A commodity may split over any number of paths, so the model is still a relaxation.
    """
    graph = model.graph
    program = model.program
    # HiGHS's tolerances are absolute, so rates are scaled to be near 1.
    unit_bps = max(arc.capacity_bps for arc in graph.network.arcs)
    rates_by_source: dict[str, dict[str, float]] = {}
    for required in model.required_flows:
        if required.condition is None:
            flow = required.flow
            rates_by_source.setdefault(flow.source, {})[flow.target] = flow.rate_bps

    loads: dict[int, _Terms] = {arc.index: [] for arc in graph.arcs}
    for source, rates_bps in rates_by_source.items():
        net_inflow: dict[str, _Terms] = {name: [] for name in graph.network.names}
        for arc in graph.arcs:
            if arc.source == source or arc.source not in graph.controllers:
                amount = program.add_variable()
                loads[arc.index].append((amount, 1))
                net_inflow[arc.target].append((amount, 1))
                net_inflow[arc.source].append((amount, -1))
        for node, terms in net_inflow.items():
            if node != source:
                program.add_constraint(terms, lower=rates_bps.get(node, 0.0) / unit_bps)
    for index, terms in loads.items():
        residual = max(0.0, model.start.residual_bps[index]) / unit_bps
        program.add_constraint([*terms, (model.is_awake[index], -residual)], upper=0)


class FlowModel:
    """Extends a `CutModel` to the full ILP, which has a binary for each flow on each arc.

    These are equations 1 to 7 and 10 of Fernández-Fernández et al. (2017).
    """

    def __init__(self, model: CutModel) -> None:
        self._model = model
        self._flow_variables = [
            (required, self._add_flow(required)) for required in model.required_flows
        ]
        # The flows on an arc must fit in its residual capacity.
        shares: dict[int, _Terms] = {}
        for required, uses in self._flow_variables:
            for arc, variable in uses.items():
                if required.flow.rate_bps:
                    share = required.flow.rate_bps / model.start.residual_bps[arc.index]
                    shares.setdefault(arc.index, []).append((variable, share))
        for index, terms in shares.items():
            model.program.add_constraint([*terms, (model.is_awake[index], -1)], upper=0)

    def partial_plan_in(self, solution: MilpSolution) -> PartialPlan:
        """Return a copy of the starting plan with the solution's association and routes added."""
        model = self._model
        partial = model.start.copy()
        partial.association = model.association_in(solution)
        for required, uses in self._flow_variables:
            if required.is_required_in(solution):
                # A search over the chosen arcs drops any cycle that the solver left in them.
                costs = [math.inf] * len(partial.costs)
                for arc, variable in uses.items():
                    if solution.is_set(variable):
                        costs[arc.index] = model.graph.lengths[arc.index]
                path = model.graph.cheapest_path(*required.flow.pair, costs)
                if path is None:
                    raise partial.no_capacity_error(required.flow)
                partial.add_route(required.flow, path)
        return partial

    def _add_flow(self, required: RequiredFlow) -> Mapping[Arc, int]:
        """Add one flow's constraints, and return its binary variable for each arc it may use."""
        model = self._model
        program = model.program
        flow = required.flow
        uses = {
            arc: program.add_binary()
            for arc in model.candidate_arcs(flow)
            if model.start.residual_bps[arc.index] >= flow.rate_bps
        }
        net_outflow: dict[str, _Terms] = {flow.source: [], flow.target: []}
        for arc, variable in uses.items():
            # The flow may use an arc only if the arc is awake.
            program.add_constraint([(variable, 1), (model.is_awake[arc.index], -1)], upper=0)
            net_outflow.setdefault(arc.source, []).append((variable, 1))
            net_outflow.setdefault(arc.target, []).append((variable, -1))

        # Flow conservation. A conditional flow is sent only if its condition is set.
        for node, terms in net_outflow.items():
            supply = int(node == flow.source) - int(node == flow.target)
            if supply and required.condition is not None:
                program.add_constraint([*terms, (required.condition, -supply)], lower=0, upper=0)
            else:
                program.add_constraint(terms, lower=supply, upper=supply)

        # The delay bound.
        max_length = model.start.max_length(flow)
        if 0 < max_length < math.inf:
            lengths = model.graph.lengths
            shares = [(variable, lengths[arc.index] / max_length) for arc, variable in uses.items()]
            program.add_constraint(shares, upper=1)
        return uses
