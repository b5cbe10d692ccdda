"""Asks a strategy for plans and verifies each one, with a fallback for when it has none."""

import itertools
import math
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor, Future
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

from orchestrator.errors import NoPlanError
from orchestrator.model.demand import Demand, Matrix, envelope
from orchestrator.model.lab import Family, Lab
from orchestrator.model.network import Link, Network
from orchestrator.model.plan import Plan, Route, Tunnel, max_utilisation
from orchestrator.routing.limits import limit_violations
from orchestrator.routing.repair import in_band_path
from orchestrator.routing.shortest_paths import OspfView
from orchestrator.routing.verify import hybrid_violations, plan_overloads, split_violations
from orchestrator.routing.verify_inband import inband_violations
from orchestrator.strategies import ControlOptions, Situation, Strategy, strategy_for
from orchestrator.strategies.plugins import user_code_errors
from orchestrator.strategies.senator.path_assignment import PathAssignment

PLACEHOLDER_BPS = 1.0
"""A negligible rate for a demand that needs a route, but whose real rate is not known."""
_PLANNING_SLACK_S = 0.5
_MAX_VIOLATIONS_SHOWN = 3
_FALLBACK_UTILISATIONS = (0.9, 0.95, 1.0, 1.1, 1.25, 1.5, 2.0)
"""The limits on utilisation that an all-awake plan tries in turn, until the traffic fits."""


class _PendingPlan(NamedTuple):
    situation: Situation
    future: Future[Plan]


class Planner:
    """Holds a lab's strategy, and a verified plan for each matrix of the declared traffic.

    The host passes these precomputed plans to the live controller. The controller can then start at
    once, and has the same plans as the host even if a search stopped at its time limit.
    """

    def __init__(
        self, lab: Lab, precomputed: dict[str, Any] | None = None, worker: Executor | None = None
    ) -> None:
        """Compute the plans for the declared traffic, or load those of another planner.

        With a `worker`, the plans for other situations can be computed in the background.
        """
        self.lab = lab
        self._worker = worker
        self._pending: _PendingPlan | None = None
        options = lab.strategy_options
        self.control_options = (
            options if isinstance(options, ControlOptions) else ControlOptions.model_validate({})
        )
        lead_s = self.control_options.wake_ahead
        if lead_s is None:
            lead_s = lab.timers.adjacency_s + _PLANNING_SLACK_S
        self.planning_schedule = lab.schedule.merge_short_steps(
            self.control_options.epoch
        ).with_lookahead(lead_s)
        """The traffic to plan for at each time. It rises early enough for links to wake."""
        self.strategy = strategy_for(lab)

        # Arriving flows are not known in advance, and it is not an error if one does not fit.
        steps = () if lab.family is Family.FLOWS else self.planning_schedule.steps
        matrices = list(dict.fromkeys(step.demands for step in steps))
        if precomputed:
            self.tunnels = tuple(Tunnel(*entry) for entry in precomputed["tunnels"])
            with user_code_errors(lab.strategy_file):
                self.strategy.resume(self.tunnels)
            plans = [unpack_plan(lab.network, entry) for entry in precomputed["plans"]]
        else:
            self.tunnels = ()
            # If this fails, planning fails below for the same reason, and that error has a hint.
            with suppress(NoPlanError), user_code_errors(lab.strategy_file):
                self.tunnels = self.strategy.prepare(matrices)
            plans = [verified_plan(lab, self.strategy, Situation(demands)) for demands in matrices]
        self._declared_plans = dict(zip(map(Situation, matrices), plans, strict=True))

    def export_precomputed(self) -> dict[str, Any]:
        """Return the tunnels and the precomputed plans as JSON values, for another planner."""
        return {
            "tunnels": [(t.node, t.destination, t.endpoint) for t in self.tunnels],
            "plans": [pack_plan(plan) for plan in self._declared_plans.values()],
        }

    @cached_property
    def placeholder_demands(self) -> Matrix:
        """A demand of negligible rate for each pair of nodes that ever exchanges traffic."""
        declared = envelope([step.matrix for step in self.lab.schedule.steps])
        return tuple(Demand(*demand.pair, PLACEHOLDER_BPS) for demand in declared)

    @cached_property
    def first_plan(self) -> Plan:
        """The plan with which the run starts."""
        if self.lab.family is Family.FLOWS:
            return self.plan(Situation(()))
        if self.lab.family is Family.HYBRID and self.control_options.estimate == "counters":
            return self.all_awake_plan(Situation(self.placeholder_demands))
        return self.plan(Situation(self.planning_schedule.at(0)))

    @cached_property
    def controller_by_switch(self) -> dict[str, str]:
        """The in-band controller that each switch is configured to connect to."""
        return {
            route.source: route.target
            for route in self.first_plan.routes
            if route.kind == "control" and route.source in self.lab.network.sdn
        }

    def plan(self, situation: Situation) -> Plan:
        """Return the precomputed plan for the situation, or else compute one."""
        plan = self._declared_plans.get(situation)
        return self._refresh_facts(plan, situation) if plan else self.compute_plan(situation)

    def compute_plan(self, situation: Situation) -> Plan:
        """Ask the strategy for a new plan, and verify it.

        If a failure or a spike leaves the strategy without a valid plan, return one with every link
        awake, whose fact `fallback` says why. A bug in a user's strategy raises `NoPlanError`
        instead, so that the fallback does not hide it.
        """
        lab = self.lab
        plan, problems = _try_strategy(lab, self.strategy, situation)
        if plan and not problems:
            return plan
        if plan and lab.strategy_file:
            bugs = _strategy_bugs(lab, situation, plan)
            if bugs:
                raise _no_plan_error(lab, bugs, is_rejected=True)
        return _as_fallback(lab, self.all_awake_plan(situation), problems)

    def plan_if_ready(self, situation: Situation) -> Plan | None:
        """Return the same as `plan`, or None while the worker is computing it. Call again then."""
        if self._worker is None or situation in self._declared_plans:
            return self.plan(situation)
        if self._pending is None or self._pending.situation != situation:
            if self._pending:
                self._pending.future.cancel()
            future = self._worker.submit(self.compute_plan, situation)
            self._pending = _PendingPlan(situation, future)
        future = self._pending.future
        return self._refresh_facts(future.result(), situation) if future.done() else None

    def stages(
        self, down_before: frozenset[Link], down_after: frozenset[Link], demands: Matrix
    ) -> list[frozenset[Link]]:
        """Ask the strategy which links are down at each stage of a change of plan."""
        with user_code_errors(self.lab.strategy_file):
            return self.strategy.stages(down_before, down_after, demands)

    def all_awake_plan(self, situation: Situation) -> Plan:
        """Return a plan with every working link awake, without asking the strategy.

        Traffic that does not fit on OSPF's paths is spread to keep the highest utilisation low.
        """
        if self.lab.network.controllers:
            return self._all_awake_in_band(situation)
        return _all_awake_plan(self.lab.network, situation)

    def _all_awake_in_band(self, situation: Situation) -> Plan:
        """Put the control routes and the demands on the working paths with the fewest hops."""
        wanted = [route for route in self.first_plan.routes if route.kind == "control"]
        wanted += [Route(*demand.pair, demand.rate_bps, ()) for demand in situation.demands]
        routes = []
        for route in wanted:
            arcs = in_band_path(self.lab.network, *route.pair, situation.failed, asleep=())
            if arcs:
                routes.append(replace(route, arcs=arcs))
        return Plan(tuple(routes))

    def _refresh_facts(self, plan: Plan, situation: Situation) -> Plan:
        """Update a stored plan's facts about the transition from the plan in force.

        Situations compare equal whichever plan is in force, so a stored plan may follow any other.
        """
        if "fallback" in plan.facts:
            return plan
        with user_code_errors(self.lab.strategy_file):
            return self.strategy.with_transition_facts(plan, situation)


def verified_plan(lab: Lab, strategy: Strategy, situation: Situation) -> Plan:
    """Return the strategy's plan. Raise `NoPlanError` if it has none, or the plan is invalid.

    If the lab allows overload, a strategy that has no plan gets one with every link awake.
    """
    plan, problems = _try_strategy(lab, strategy, situation)
    if plan is None and lab.allows_overload and not lab.network.controllers:
        return _as_fallback(lab, _all_awake_plan(lab.network, situation), problems)
    if problems:
        raise _no_plan_error(lab, problems, is_rejected=plan is not None)
    assert plan
    return plan


def pack_plan(plan: Plan) -> dict[str, Any]:
    """Return the plan as compact JSON values, with links and arcs given by index."""

    def pack(routes: Iterable[Route]) -> list[Any]:
        return [
            (
                route.source,
                route.target,
                route.rate_bps,
                [arc.index for arc in route.arcs],
                [(span.start, span.stop) for span in route.tunnelled],
                route.kind,
                [(arc.index, share) for arc, share in route.shares],
            )
            for route in routes
        ]

    return {
        "routes": pack(plan.routes),
        "asleep": sorted(link.index for link in plan.asleep),
        "tunnel_routes": None if plan.tunnel_routes is None else pack(plan.tunnel_routes),
        "arcs_asleep": sorted(arc.index for arc in plan.arcs_asleep),
        "backups": [(link.index, pack(routes)) for link, routes in plan.backups.items()],
        "facts": dict(plan.facts),
    }


def unpack_plan(network: Network, packed: dict[str, Any]) -> Plan:
    """Rebuild a plan from the output of `pack_plan`."""

    def unpack(entries: list[Any]) -> tuple[Route, ...]:
        return tuple(
            Route(
                source=source,
                target=target,
                rate_bps=rate_bps,
                arcs=tuple(network.arcs[index] for index in arc_indices),
                tunnelled=tuple(range(*span) for span in spans),
                kind=kind,
                shares=tuple((network.arcs[index], share) for index, share in shares),
            )
            for source, target, rate_bps, arc_indices, spans, kind, shares in entries
        )

    return Plan(
        routes=unpack(packed["routes"]),
        asleep=frozenset(network.links[index] for index in packed["asleep"]),
        tunnel_routes=None if packed["tunnel_routes"] is None else unpack(packed["tunnel_routes"]),
        arcs_asleep=frozenset(network.arcs[index] for index in packed["arcs_asleep"]),
        backups={network.links[index]: unpack(routes) for index, routes in packed["backups"]},
        facts=packed["facts"],
    )


def _try_strategy(
    lab: Lab, strategy: Strategy, situation: Situation
) -> tuple[Plan | None, list[str]]:
    """Return the strategy's plan, if it has one, and the first few reasons not to use it."""
    with user_code_errors(lab.strategy_file):
        try:
            plan = strategy.plan(situation)
        except NoPlanError as error:
            return None, [str(error)]
        if not isinstance(plan, Plan):
            raise _no_plan_error(lab, ["its `plan` returns no Plan"], is_rejected=True)
        network, demands, failed = lab.network, situation.demands, situation.failed
        problems = _first_few(_violations(lab, demands, plan, failed))
        if problems:
            return plan, problems
        if network.max_paths > 1:
            # The routers split traffic over all its shortest paths, whichever the plan names.
            plan = replace(plan, routes=OspfView(network, failed).routes(demands))
        limits = strategy.limits
        overloads: Iterable[str] = ()
        if lab.allows_overload:
            limits = replace(limits, max_utilisation=math.inf)
        else:
            overloads = plan_overloads(network, plan)
        exceeded = limit_violations(network, demands, plan, failed, limits)
        return plan, _first_few(itertools.chain(overloads, exceeded))


def _violations(lab: Lab, demands: Matrix, plan: Plan, failed: frozenset[Link]) -> Iterator[str]:
    """Yield the reasons, other than load, why the network cannot carry out the plan."""
    network = lab.network
    if network.controllers:
        yield from inband_violations(network, demands, plan, failed, loads=False)
        return
    yield from hybrid_violations(network, demands, plan, failed, loads=False)
    if lab.family is Family.HYBRID and network.max_paths == 1:
        yield from split_violations(plan)


def _strategy_bugs(lab: Lab, situation: Situation, plan: Plan) -> list[str]:
    """Return the violations that neither an overload nor a disconnected node explains."""
    demands = situation.demands
    if not lab.network.controllers:
        demands = _routable_demands(OspfView(lab.network, situation.failed), demands)
    return _first_few(_violations(lab, demands, plan, situation.failed))


def _first_few(violations: Iterable[str]) -> list[str]:
    return list(itertools.islice(violations, _MAX_VIOLATIONS_SHOWN))


def _all_awake_plan(network: Network, situation: Situation) -> Plan:
    """Route on OSPF's paths, unless switches can spread the traffic to a lower utilisation."""
    view = OspfView(network, situation.failed)
    demands = _routable_demands(view, situation.demands)
    ospf_routes = view.routes(demands)
    for utilisation in _FALLBACK_UTILISATIONS:
        if not network.sdn or max_utilisation(network, ospf_routes) <= utilisation:
            break
        with suppress(NoPlanError):
            assignment = PathAssignment(view, view, utilisation)
            assignment.route_demands(demands)
            return Plan(assignment.routes_for(demands))
    return Plan(ospf_routes)


def _as_fallback(lab: Lab, plan: Plan, problems: list[str]) -> Plan:
    """Mark a plan as standing in for the strategy's own, and say why."""
    warning = (
        f"`{lab.strategy}` found no plan for part of the run, so every link was kept awake and "
        "its limits were not enforced."
    )
    return replace(plan, facts={"fallback": "; ".join(problems), "warning": warning})


def _routable_demands(view: OspfView, demands: Matrix) -> Matrix:
    return tuple(demand for demand in demands if demand.source in view.tree(demand.target).distance)


def _no_plan_error(lab: Lab, problems: list[str], *, is_rejected: bool) -> NoPlanError:
    """Build the error for the user. `is_rejected` means that the strategy returned a bad plan."""
    if is_rejected and lab.strategy_file:
        hint = f"Check {lab.strategy_file.name}."
    else:
        traffic = "the traffic" if lab.shape.arrivals or lab.shape.replay else "`traffic.load`"
        hint = f"Lower {traffic}, raise `topology.capacity`, or ease the strategy's limits."
        if not lab.network.sdn and lab.network.max_paths == 1:
            hint += " ECMP is off in this lab, whose `routing.max_paths` is 1."
        if not lab.allows_overload and not lab.network.controllers:
            hint += " To measure the loss instead, set `traffic.overload: allow`."
    return NoPlanError(
        f"{lab.name}: the traffic cannot be routed under `{lab.strategy}`: "
        f"{'; '.join(problems)}. {hint}"
    )
