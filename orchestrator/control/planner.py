"""Keeps a lab's strategy and its verified plans, which are for the logical network."""

from concurrent.futures import Executor, Future
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

from orchestrator.control.plan_packing import pack_plan, unpack_plan
from orchestrator.control.verified_plans import (
    all_awake_plan,
    as_fallback,
    check_daily_changes,
    raise_on_strategy_bug,
    try_strategy,
    verified_plan,
)
from orchestrator.control.wake_timer import lab_wake_time_s
from orchestrator.errors import NoPlanError
from orchestrator.model.demand import Demand, Matrix, envelope
from orchestrator.model.lab import Lab
from orchestrator.model.plan import Plan, Route, Tunnel, routes_by_pair
from orchestrator.routing.repair import in_band_path
from orchestrator.strategies import ControlOptions, Situation, strategy_for
from orchestrator.strategies.plugins import user_code_errors

PLACEHOLDER_BPS = 1.0
"""A negligible rate for a demand that needs a route, but whose real rate is not known."""
_PLANNING_SLACK_S = 0.5
_COST_STEPS_S = 2.0
"""The time to bring a few links in by cost steps."""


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
        self.network = lab.network.logical
        self._worker = worker
        self._pending: _PendingPlan | None = None
        options = lab.strategy_options
        self.control_options = (
            options if isinstance(options, ControlOptions) else ControlOptions.model_validate({})
        )
        lead_s = self.control_options.wake_ahead
        if lead_s is None:
            lead_s = lab.timers.adjacency_s + _PLANNING_SLACK_S
            lead_s += _COST_STEPS_S if lab.stepped_links else 0.0
            lead_s += lab_wake_time_s(lab)
        self.lead_s = lead_s
        """How long before the traffic rises the links start to wake."""
        self.planning_schedule = lab.schedule.merge_short_steps(
            self.control_options.epoch
        ).with_lookahead(lead_s)
        """The traffic to plan for at each time. It rises early enough for links to wake."""
        self.strategy = strategy_for(lab)

        # Arriving flows are not known in advance, and it is not an error if one does not fit.
        steps = () if lab.routes_each_flow else self.planning_schedule.steps
        matrices = list(dict.fromkeys(step.demands for step in steps))
        if precomputed:
            self.tunnels = tuple(Tunnel(*entry) for entry in precomputed["tunnels"])
            with user_code_errors(lab.strategy_file):
                self.strategy.resume(self.tunnels)
            plans = [unpack_plan(self.network, entry) for entry in precomputed["plans"]]
        else:
            self.tunnels = ()
            # If this fails, planning fails below for the same reason, and that error has a hint.
            with suppress(NoPlanError), user_code_errors(lab.strategy_file):
                self.tunnels = self.strategy.prepare_day([step.demands for step in steps])
            plans = [
                verified_plan(lab, self.strategy, Situation(demands), self.tunnels)
                for demands in matrices
            ]
        self._declared_plans = dict(zip(map(Situation, matrices), plans, strict=True))
        day = [self._declared_plans[Situation(step.demands)] for step in steps]
        check_daily_changes(lab, self.strategy, day)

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
        if self.lab.routes_each_flow:
            return self.plan(Situation(()))
        if not self.lab.is_reactive and self.control_options.estimate == "counters":
            return self.all_awake_plan(Situation(self.placeholder_demands))
        return self.plan(Situation(self.planning_schedule.at(0)))

    @cached_property
    def controller_by_switch(self) -> dict[str, str]:
        """The in-band controller that each switch is configured to connect to."""
        return {
            route.source: route.target
            for route in self.first_plan.routes
            if route.kind == "control" and route.source in self.network.sdn
        }

    @property
    def split_pairs(self) -> list[tuple[str, str]]:
        """The demands that a plan for the declared traffic divides among several routes."""
        groups = (routes_by_pair(plan.routes) for plan in self._declared_plans.values())
        return sorted({pair for group in groups for pair, routes in group.items() if routes[1:]})

    def plan(self, situation: Situation) -> Plan:
        """Return the precomputed plan for the situation, or else compute one."""
        return self._declared_plan(situation) or self.compute_plan(situation)

    def compute_plan(self, situation: Situation) -> Plan:
        """Ask the strategy for a new plan, and verify it.

        If a failure or a spike leaves the strategy without a valid plan, return one with every link
        awake, whose fact `fallback` says why. A bug in a user's strategy raises `NoPlanError`
        instead, so that the fallback does not hide it.
        """
        lab = self.lab
        plan, problems = try_strategy(lab, self.strategy, situation, self.tunnels)
        if plan and not problems:
            return plan
        if plan and lab.strategy_file:
            raise_on_strategy_bug(lab, situation, plan)
        return as_fallback(lab, self.all_awake_plan(situation), problems)

    def plan_if_ready(self, situation: Situation) -> Plan | None:
        """Return the same as `plan`, or None while the worker is computing it. Call again then."""
        if self._worker is None or self._declared_plan(situation):
            return self.plan(situation)
        pending = self._pending and self._pending.situation
        if not (pending and pending == situation and pending.loads_bps == situation.loads_bps):
            if self._pending:
                self._pending.future.cancel()
            future = self._worker.submit(self.compute_plan, situation)
            self._pending = _PendingPlan(situation, future)
        assert self._pending
        future = self._pending.future
        return future.result() if future.done() else None

    def all_awake_plan(self, situation: Situation) -> Plan:
        """Return a plan with every working link awake, without asking the strategy.

        Traffic that does not fit on OSPF's paths is spread to keep the highest utilisation low.
        """
        if self.network.controllers:
            return self._all_awake_in_band(situation)
        return all_awake_plan(self.lab, situation)

    def _declared_plan(self, situation: Situation) -> Plan | None:
        is_measured = self.strategy.plans_from_loads and situation.loads_bps
        return None if is_measured else self._declared_plans.get(situation)

    def _all_awake_in_band(self, situation: Situation) -> Plan:
        """Put the control routes and the demands on the working paths with the fewest hops."""
        wanted = [route for route in self.first_plan.routes if route.kind == "control"]
        wanted += [Route(*demand.pair, demand.rate_bps, ()) for demand in situation.demands]
        routes = []
        for route in wanted:
            arcs = in_band_path(self.network, *route.pair, situation.failed, asleep=())
            if arcs:
                routes.append(replace(route, arcs=arcs))
        return Plan(tuple(routes))
