"""Asks a strategy for plans, and lets none through unchecked."""

import itertools
from collections.abc import Iterable
from concurrent.futures import Executor, Future
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

from orchestrator.errors import NoPlanError
from orchestrator.model.demand import Demand, Matrix, envelope
from orchestrator.model.lab import Family, Lab
from orchestrator.model.network import Link, Network
from orchestrator.model.plan import Plan, Route, Tunnel, max_utilisation
from orchestrator.routing.limits import limit_violations
from orchestrator.routing.repair import in_band_path
from orchestrator.routing.shortest_paths import OspfView
from orchestrator.routing.verify import violations
from orchestrator.routing.verify_inband import inband_violations
from orchestrator.strategies import ControlOptions, Situation, Strategy, strategy_for
from orchestrator.strategies.plugins import users_code
from orchestrator.strategies.senator.path_assignment import PathAssignment

_PLANNING_SLACK_S = 0.5
_MOST_FLAWS = 3
_FULLNESS_TO_TRY = (0.9, 0.95, 1.0, 1.1, 1.25, 1.5, 2.0)


def checked_plan(lab: Lab, strategy: Strategy, situation: Situation) -> Plan:
    plan, found = _attempt(lab, strategy, situation)
    if found:
        raise _no_plan(lab, found, is_rejected=plan is not None)
    assert plan
    return plan


def _attempt(lab: Lab, strategy: Strategy, situation: Situation) -> tuple[Plan | None, list[str]]:
    """The strategy's plan, if it has one, and what speaks against using it."""
    with users_code(lab.strategy_file):
        try:
            plan = strategy.plan(situation)
        except NoPlanError as error:
            return None, [str(error)]
        if not isinstance(plan, Plan):
            raise _no_plan(lab, ["its `plan` returns no Plan"], is_rejected=True)
        case = lab.network, situation.demands, plan, situation.failed
        check = inband_violations if lab.network.controllers else violations
        all_flaws = itertools.chain(check(*case), limit_violations(*case, strategy.limits))
        return plan, list(itertools.islice(all_flaws, _MOST_FLAWS))


def _mistakes(network: Network, situation: Situation, plan: Plan) -> list[str]:
    """The flaws that neither too much traffic nor a node that is cut off explains."""
    demands, failed = situation.demands, situation.failed
    if network.controllers:
        found = inband_violations(network, demands, plan, failed, loads=False)
    else:
        found = violations(
            network, _routable(OspfView(network, failed), demands), plan, failed, loads=False
        )
    return list(itertools.islice(found, _MOST_FLAWS))


def _routable(view: OspfView, demands: Matrix) -> Matrix:
    return tuple(d for d in demands if d.source in view.tree(d.target).distance)


def _no_plan(lab: Lab, found: list[str], *, is_rejected: bool) -> NoPlanError:
    cure = "Lower `traffic.load`, raise `topology.capacity`, or ease the strategy's limits."
    if is_rejected and lab.strategy_file:
        cure = f"Check {lab.strategy_file.name}."
    return NoPlanError(
        f"{lab.name}: the traffic cannot be routed under `{lab.strategy}`: "
        f"{'; '.join(found)}. {cure}"
    )


class Planner:
    """A strategy that has seen the lab's declared traffic, and has a plan for all of it.

    The host hands what it has `prepared` to the live controller. That one then starts at once, and
    agrees with the host even where a search stopped at its time limit.
    """

    def __init__(
        self, lab: Lab, prepared: dict[str, Any] | None = None, worker: Executor | None = None
    ) -> None:
        """With a `worker`, plans that were not prepared are made in the background."""
        self.lab, self._worker = lab, worker
        self._pending: tuple[Situation, Future[Plan]] | None = None
        options = lab.strategy_options
        self.conduct = (
            options if isinstance(options, ControlOptions) else ControlOptions.model_validate({})
        )
        lead_s = self.conduct.wake_ahead
        if lead_s is None:
            lead_s = lab.timers.adjacency_s + _PLANNING_SLACK_S
        self.outlook = lab.schedule.coarsened(self.conduct.epoch).looking_ahead(lead_s)
        self.strategy = strategy_for(lab)

        # Arriving flows are not known beforehand, and one that fits nowhere is no error.
        steps = () if lab.family is Family.FLOWS else self.outlook.steps
        forecast = list(dict.fromkeys(step.demands for step in steps))
        if prepared:
            self.tunnels = tuple(Tunnel(*entry) for entry in prepared["tunnels"])
            with users_code(lab.strategy_file):
                self.strategy.resume(self.tunnels)
            plans = [unpack_plan(lab.network, entry) for entry in prepared["plans"]]
        else:
            self.tunnels = ()
            # The same failure follows below, with its cure.
            with suppress(NoPlanError), users_code(lab.strategy_file):
                self.tunnels = self.strategy.prepare(forecast)
            plans = [checked_plan(lab, self.strategy, Situation(demands)) for demands in forecast]
        self._declared = dict(zip(map(Situation, forecast), plans, strict=True))

    def prepared(self) -> dict[str, Any]:
        return {
            "tunnels": [(t.node, t.destination, t.endpoint) for t in self.tunnels],
            "plans": [pack_plan(plan) for plan in self._declared.values()],
        }

    @cached_property
    def unmeasured(self) -> Matrix:
        """Each pair of nodes that ever exchanges traffic, at a rate that takes no room."""
        declared = envelope([step.matrix for step in self.lab.schedule.steps])
        return tuple(Demand(*demand.pair, 1.0) for demand in declared)

    @cached_property
    def first_plan(self) -> Plan:
        if self.lab.family is Family.FLOWS:
            return self.plan(Situation(()))
        if self.lab.family is Family.HYBRID and self.conduct.estimate == "counters":
            return self.all_awake(Situation(self.unmeasured))
        return self.plan(Situation(self.outlook.at(0)))

    @cached_property
    def homes(self) -> dict[str, str]:
        """In band: the controller that each switch is set up to call."""
        routes = (route for route in self.first_plan.routes if route.kind == "control")
        return {r.source: r.target for r in routes if r.source in self.lab.network.sdn}

    def plan(self, situation: Situation) -> Plan:
        declared = self._declared.get(situation)
        return self._reused(declared, situation) if declared else self.afresh(situation)

    def afresh(self, situation: Situation) -> Plan:
        """The strategy's plan. If a failure or a spike leaves it none, every link is put to use,
        and the fact `fallback` says why. A mistake in a user's plan is not covered up so.
        """
        lab = self.lab
        plan, found = _attempt(lab, self.strategy, situation)
        if plan and not found:
            return plan
        if plan and lab.strategy_file and (mistakes := _mistakes(lab.network, situation, plan)):
            raise _no_plan(lab, mistakes, is_rejected=True)
        warning = (
            f"`{lab.strategy}` had no plan for part of the run, so every link was put to use and "
            "its limits were given up."
        )
        facts = {"fallback": "; ".join(found), "warning": warning}
        return replace(self.all_awake(situation), facts=facts)

    def soon(self, situation: Situation) -> Plan | None:
        """As `plan`, but None while the worker is at it. Ask again."""
        if self._worker is None or situation in self._declared:
            return self.plan(situation)
        if self._pending is None or self._pending[0] != situation:
            if self._pending:
                self._pending[1].cancel()
            self._pending = situation, self._worker.submit(self.afresh, situation)
        future = self._pending[1]
        return self._reused(future.result(), situation) if future.done() else None

    def _reused(self, plan: Plan, situation: Situation) -> Plan:
        """Situations are equal whatever plan is in force, so a kept plan may follow any other."""
        if "fallback" in plan.facts:
            return plan
        with users_code(self.lab.strategy_file):
            return self.strategy.with_transition_facts(plan, situation)

    def stages(
        self, down_before: frozenset[Link], down_after: frozenset[Link], demands: Matrix
    ) -> list[frozenset[Link]]:
        with users_code(self.lab.strategy_file):
            return self.strategy.stages(down_before, down_after, demands)

    def all_awake(self, situation: Situation) -> Plan:
        """Traffic that does not fit is spread, so that no arc is fuller than it must be."""
        if self.lab.network.controllers:
            return self._all_awake_in_band(situation)
        view = OspfView(self.lab.network, situation.failed)
        demands = _routable(view, situation.demands)
        plain = view.routes(demands)
        for fullness in _FULLNESS_TO_TRY:
            if max_utilisation(view.network, plain) <= fullness:
                break
            with suppress(NoPlanError):
                assignment = PathAssignment(view, view, fullness)
                assignment.place(demands)
                return Plan(assignment.in_order_of(demands))
        return Plan(plain)

    def _all_awake_in_band(self, situation: Situation) -> Plan:
        wanted = [route for route in self.first_plan.routes if route.kind == "control"]
        wanted += [Route(*demand.pair, demand.rate_bps, ()) for demand in situation.demands]
        network, failed = self.lab.network, situation.failed
        routes = (replace(r, arcs=in_band_path(network, *r.pair, failed, ())) for r in wanted)
        return Plan(tuple(route for route in routes if route.arcs))


def pack_plan(plan: Plan) -> dict[str, Any]:
    def pack(routes: Iterable[Route]) -> list[Any]:
        return [
            (
                *r.pair,
                r.rate_bps,
                [a.index for a in r.arcs],
                [(s.start, s.stop) for s in r.tunnelled],
                r.kind,
            )
            for r in routes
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
    def unpack(entries: list[Any]) -> tuple[Route, ...]:
        return tuple(
            Route(
                a,
                b,
                rate,
                tuple(network.arcs[i] for i in arcs),
                tuple(range(*s) for s in spans),
                kind,
            )
            for a, b, rate, arcs, spans, kind in entries
        )

    return Plan(
        routes=unpack(packed["routes"]),
        asleep=frozenset(network.links[index] for index in packed["asleep"]),
        tunnel_routes=None if packed["tunnel_routes"] is None else unpack(packed["tunnel_routes"]),
        arcs_asleep=frozenset(network.arcs[index] for index in packed["arcs_asleep"]),
        backups={network.links[index]: unpack(routes) for index, routes in packed["backups"]},
        facts=packed["facts"],
    )
