"""The best routes over a given set of links, one path to a demand, as an integer program."""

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
from orchestrator.strategies.solvers.milp import Milp
from orchestrator.strategies.solvers.problem import Problem

Row = list[tuple[int, float]]


class ExactRoutingResult(NamedTuple):
    routes: tuple[Route, ...] | None
    load_bound_w: float
    """No routing adds fewer watts to the idle links. Infinite if it is proven that none fits."""


def route_exactly(
    problem: Problem, down: frozenset[Link], deadline: Deadline, tunnels: TunnelChoice | None = None
) -> ExactRoutingResult:
    """After OSPF has reconverged. With `tunnels`, any routing that fits before it has."""
    believed = OspfView(problem.network, down) if tunnels is None else problem.all_awake

    def hops(target: str) -> Iterable[Hop]:
        possible = hops_towards(target, believed, down, tunnels or TunnelChoice())
        return (hop for hop in possible if not any(arc.link in down for arc in hop.arcs))

    return route_over(problem, hops, deadline, any_will_do=tunnels is not None)


def route_over(
    problem: Problem,
    hops_to: Callable[[str], Iterable[Hop]],
    deadline: Deadline,
    any_will_do: bool = False,
) -> ExactRoutingResult:
    hops = {target: list(hops_to(target)) for target in {flow.target for flow in problem.flows}}
    w_per_bps = [0.0] * len(problem.room_bps) if any_will_do else problem.tariff.w_per_bps
    program = Milp()
    program.binary()  # HiGHS gives no verdict on a program without variables.
    takes = []
    for flow in problem.flows:
        if deadline.has_passed:
            return ExactRoutingResult(None, 0.0)
        takes.append(_add_path(program, problem, flow, hops[flow.target], w_per_bps))
    _share_resources(program, problem, takes)

    solution = program.solve(deadline.left_s)
    if solution.values is None:
        return ExactRoutingResult(None, max(0.0, solution.bound))
    routes = tuple(
        _follow(flow, {hop.source: hop for hop in taken if solution.is_set(taken[hop])})
        for flow, taken in zip(problem.flows, takes, strict=True)
    )
    return ExactRoutingResult(routes, max(0.0, solution.bound))


def _add_path(
    program: Milp, problem: Problem, flow: Route, hops: list[Hop], w_per_bps: Sequence[float]
) -> dict[Hop, int]:
    taken = {
        hop: program.binary(flow.rate_bps * sum(w_per_bps[arc.index] for arc in hop.arcs))
        for hop in hops
        if hop.target != flow.source
    }
    leaving: dict[str, Row] = defaultdict(list)
    arriving: dict[str, Row] = defaultdict(list)
    for hop, variable in taken.items():
        leaving[hop.source].append((variable, 1))
        arriving[hop.target].append((variable, -1))
    for node in problem.network.names:
        if node != flow.target:
            supply = float(node == flow.source)
            program.require(leaving[node] + arriving[node], least=supply, most=supply)
            program.require(leaving[node], most=1)
    if (longest := problem.longest_cost(*flow.pair)) < math.inf:
        costs = ((v, arc.link.cost / longest) for hop, v in taken.items() for arc in hop.arcs)
        program.require(costs, most=1)
    return taken


def _share_resources(program: Milp, problem: Problem, takes: list[dict[Hop, int]]) -> None:
    """An arc's room, a switch's rules, and a router's one tunnel for each destination."""
    fills: dict[Arc, Row] = defaultdict(list)
    visits: dict[str, Row] = defaultdict(list)
    starts = dict.fromkeys(problem.network.names, 0)
    tunnels: dict[tuple[str, str], dict[Hop, int]] = defaultdict(dict)
    for flow, taken in zip(problem.flows, takes, strict=True):
        starts[flow.source] += 1
        for hop, variable in taken.items():
            visits[hop.target].append((variable, 1))
            for arc in hop.arcs:
                fills[arc].append((variable, flow.rate_bps / problem.room_bps[arc.index]))
            if hop.instead_of:
                chosen = tunnels[hop.source, flow.target]
                if hop not in chosen:
                    chosen[hop] = program.binary()
                program.require([(variable, 1), (chosen[hop], -1)], most=0)
    for row in fills.values():
        # In percent, so that the solver's tolerance stays well inside the verifier's.
        program.require(((variable, 100 * share) for variable, share in row), most=100)
    for chosen in tunnels.values():
        program.require(((variable, 1) for variable in chosen.values()), most=1)
    if problem.limits.max_rules is not None:
        for switch in sorted(problem.network.sdn):
            program.require(visits[switch], most=problem.limits.max_rules - starts[switch])


def _follow(flow: Route, hop_from: Mapping[str, Hop]) -> Route:
    arcs: list[Arc] = []
    spans, node = [], flow.source
    while node != flow.target:
        hop = hop_from[node]
        if hop.instead_of:
            spans.append(range(len(arcs), len(arcs) + len(hop.arcs)))
        arcs.extend(hop.arcs)
        node = hop.target
    return replace(flow, arcs=tuple(arcs), tunnelled=tuple(spans))
