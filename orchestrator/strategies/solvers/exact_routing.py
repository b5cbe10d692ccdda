"""Finds the routing of least power over given links with an integer program, one path per flow."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from orchestrator.model.network import Arc, Link
from orchestrator.model.plan import Route
from orchestrator.routing.shortest_paths import OspfView
from orchestrator.strategies.base import Deadline
from orchestrator.strategies.solvers.allowed_paths import Hop, TunnelChoice, hops_towards
from orchestrator.strategies.solvers.milp import Milp, Row
from orchestrator.strategies.solvers.problem import Problem


class ExactRoutingResult(NamedTuple):
    """The best routing that the solver found, and the lower bound that it proved."""

    routes: tuple[Route, ...] | None
    """None if no routing fits, or if none was found before the deadline."""
    load_bound_w: float
    """A lower bound on the power that traffic adds. Infinite if no routing can fit."""


def route_exactly(
    problem: Problem, down: frozenset[Link], deadline: Deadline, tunnels: TunnelChoice | None = None
) -> ExactRoutingResult:
    """Find the routing of least power once OSPF has reconverged without the links in `down`.

    With `tunnels`, find instead any routing that fits before OSPF has reconverged.
    """
    view = OspfView(problem.network, down) if tunnels is None else problem.all_awake_view

    def usable_hops(target: str) -> Iterable[Hop]:
        hops = hops_towards(target, view, down, tunnels or TunnelChoice())
        return (hop for hop in hops if not any(arc.link in down for arc in hop.arcs))

    return route_over_hops(problem, usable_hops, deadline, feasibility_only=tunnels is not None)


def route_over_hops(
    problem: Problem,
    hops_to: Callable[[str], Iterable[Hop]],
    deadline: Deadline,
    feasibility_only: bool = False,
) -> ExactRoutingResult:
    """Find the routing of least power over the hops that `hops_to` gives for each destination.

    With `feasibility_only`, power is ignored and any routing within the limits is accepted.
    """
    targets = {flow.target for flow in problem.flows}
    hops = {target: list(hops_to(target)) for target in targets}
    w_per_bps = (
        [0.0] * len(problem.network.arcs) if feasibility_only else problem.power_cost.w_per_bps
    )
    program = Milp()
    program.add_binary()  # HiGHS reports no result for a program without variables.
    variables_by_flow = []
    for flow in problem.flows:
        if deadline.has_passed:
            return ExactRoutingResult(None, 0.0)
        variables_by_flow.append(_add_path(program, problem, flow, hops[flow.target], w_per_bps))
    _add_shared_limits(program, problem, variables_by_flow)

    solution = program.solve(deadline.remaining_s)
    load_bound_w = max(0.0, solution.bound)
    if solution.values is None:
        return ExactRoutingResult(None, load_bound_w)
    routes = []
    for flow, hop_variables in zip(problem.flows, variables_by_flow, strict=True):
        chosen = [hop for hop, variable in hop_variables.items() if solution.is_set(variable)]
        routes.append(_trace_route(flow, {hop.source: hop for hop in chosen}))
    return ExactRoutingResult(tuple(routes), load_bound_w)


def _add_path(
    program: Milp, problem: Problem, flow: Route, hops: list[Hop], w_per_bps: Sequence[float]
) -> dict[Hop, int]:
    """Add and return a binary variable for each hop, constrained to form one path for the flow."""
    hop_variables = {
        hop: program.add_binary(flow.rate_bps * sum(w_per_bps[arc.index] for arc in hop.arcs))
        for hop in hops
        if hop.target != flow.source
    }
    outgoing: dict[str, Row] = defaultdict(list)
    incoming: dict[str, Row] = defaultdict(list)
    for hop, variable in hop_variables.items():
        outgoing[hop.source].append((variable, 1))
        incoming[hop.target].append((variable, -1))
    for node in problem.network.names:
        if node != flow.target:
            supply = float(node == flow.source)
            program.add_constraint(outgoing[node] + incoming[node], lower=supply, upper=supply)
            program.add_constraint(outgoing[node], upper=1)
    max_cost = problem.max_path_cost(*flow.pair)
    if max_cost < math.inf:
        cost_shares = (
            (variable, arc.cost / max_cost)
            for hop, variable in hop_variables.items()
            for arc in hop.arcs
        )
        program.add_constraint(cost_shares, upper=1)
    return hop_variables


def _add_shared_limits(
    program: Milp, problem: Problem, variables_by_flow: list[dict[Hop, int]]
) -> None:
    """Add the constraints that couple the flows.

    These are each arc's load, each switch's rules, and one tunnel per router and destination.
    """
    load_shares: dict[Arc, Row] = defaultdict(list)
    arrivals: dict[str, Row] = defaultdict(list)
    flows_starting = dict.fromkeys(problem.network.names, 0)
    tunnels: dict[tuple[str, str], dict[Hop, int]] = defaultdict(dict)
    for flow, hop_variables in zip(problem.flows, variables_by_flow, strict=True):
        flows_starting[flow.source] += 1
        for hop, variable in hop_variables.items():
            arrivals[hop.target].append((variable, 1))
            for arc in hop.arcs:
                load_shares[arc].append((variable, flow.rate_bps / problem.max_load_bps[arc.index]))
            if hop.bypassed_link:
                tunnel_variables = tunnels[hop.source, flow.target]
                if hop not in tunnel_variables:
                    tunnel_variables[hop] = program.add_binary()
                program.add_constraint([(variable, 1), (tunnel_variables[hop], -1)], upper=0)
    for row in load_shares.values():
        # The row is in percent, so that the solver's tolerance stays well inside the verifier's.
        program.add_constraint(((variable, 100 * share) for variable, share in row), upper=100)
    for tunnel_variables in tunnels.values():
        program.add_constraint(((variable, 1) for variable in tunnel_variables.values()), upper=1)
    max_rules = problem.limits.max_rules
    if max_rules is not None:
        for switch in sorted(problem.network.sdn):
            program.add_constraint(arrivals[switch], upper=max_rules - flows_starting[switch])


def _trace_route(flow: Route, next_hops: Mapping[str, Hop]) -> Route:
    """Follow each node's chosen hop from the flow's source to its target."""
    arcs: list[Arc] = []
    tunnel_spans = []
    node = flow.source
    while node != flow.target:
        hop = next_hops[node]
        if hop.bypassed_link:
            tunnel_spans.append(range(len(arcs), len(arcs) + len(hop.arcs)))
        arcs.extend(hop.arcs)
        node = hop.target
    return replace(flow, arcs=tuple(arcs), tunnelled=tuple(tunnel_spans))
