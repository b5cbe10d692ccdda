"""Asks a strategy for one plan and verifies it, with a fallback for when it has none."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from orchestrator.control.lag_plans import peak_lag_loads, reduced_capacities, working_members
from orchestrator.control.plan_packing import rebind_plan
from orchestrator.errors import NoPlanError
from orchestrator.model.lab import Lab
from orchestrator.model.network import Link, Network
from orchestrator.model.plan import Plan, Tunnel, max_utilisation
from orchestrator.routing.lag_loads import capacity_after_loss_bps, survives_member_loss
from orchestrator.routing.lazy_loads import LazyOspfLoads
from orchestrator.routing.limits import (
    daily_changes,
    failure_check,
    has_only_routers,
    limit_violations,
    with_failure_facts,
)
from orchestrator.routing.shortest_paths import OspfView
from orchestrator.routing.verify import plan_overloads, plan_violations
from orchestrator.strategies import Situation, Strategy, strategy_for
from orchestrator.strategies.base import survival_warning, with_warnings
from orchestrator.strategies.plugins import user_code_errors
from orchestrator.strategies.senator.path_assignment import PathAssignment

_MAX_VIOLATIONS_SHOWN = 3
_FALLBACK_UTILISATIONS = (0.9, 0.95, 1.0, 1.1, 1.25, 1.5, 2.0)
"""The limits on utilisation that an all-awake plan tries in turn, until the traffic fits."""
_PROOF_FACTS = {"bound": None, "bound_watts": None, "gap": None, "optimal": False}

_Attempt = tuple[Plan | None, list[str]]
"""A strategy's plan, if it has one, and the first few reasons not to use it."""


def verified_plan(
    lab: Lab, strategy: Strategy, situation: Situation, tunnels: tuple[Tunnel, ...] = ()
) -> Plan:
    """Return the strategy's plan. Raise `NoPlanError` if it has none, or the plan is invalid.

    If the lab allows overload, a strategy that has no plan gets one with every link awake.
    """
    plan, problems = try_strategy(lab, strategy, situation, tunnels)
    if plan is None and lab.allows_overload and not lab.network.controllers:
        return as_fallback(lab, all_awake_plan(lab, situation), problems)
    if problems:
        raise _no_plan_error(lab, problems, is_rejected=plan is not None)
    assert plan
    return plan


def try_strategy(
    lab: Lab, strategy: Strategy, situation: Situation, tunnels: tuple[Tunnel, ...]
) -> _Attempt:
    """Return the strategy's plan for the capacity that the LAGs have left, and what is wrong."""
    capacities_bps = reduced_capacities(lab.network, situation.failed_members)
    if capacities_bps:
        plan, problems = _try_with_capacities(lab, situation, capacities_bps, tunnels)
    else:
        plan, problems = _try_once(lab, strategy, situation)
    if plan is None or problems or not lab.network.lags:
        return plan, problems
    is_for_routers = has_only_routers(lab.network)
    if is_for_routers and strategy.prices_members:
        return plan, []
    if strategy.limits.survives_link and not is_for_routers:
        plan = _protect_members(lab, situation, plan, capacities_bps, tunnels)
    # A strategy prices a LAG as one link, so what it proves does not hold for the members.
    unproved = {name: value for name, value in _PROOF_FACTS.items() if name in plan.facts}
    return replace(plan, facts={**plan.facts, **unproved}), []


def check_daily_changes(lab: Lab, strategy: Strategy, day: Sequence[Plan]) -> None:
    """Raise `NoPlanError` if the plans for the steps of a day change more links than allowed."""
    with user_code_errors(lab.strategy_file):
        limit = strategy.limits.max_changes
    changes = daily_changes([plan.asleep for plan in day])
    if limit is not None and changes > limit:
        problem = f"links would sleep or wake {changes} times a day, and the limit is {limit}"
        raise _no_plan_error(lab, [problem], is_rejected=True)


def raise_on_strategy_bug(lab: Lab, situation: Situation, plan: Plan) -> None:
    """Raise `NoPlanError` for a violation that no overload or disconnected node explains."""
    network, demands, failed = lab.network.logical, situation.demands, situation.failed
    if not network.controllers:
        demands = OspfView(network, failed).routable(demands)
    if bugs := _first_few(plan_violations(network, demands, plan, failed, loads=False)):
        raise _no_plan_error(lab, bugs, is_rejected=True)


def all_awake_plan(lab: Lab, situation: Situation) -> Plan:
    """Route on OSPF's paths, unless switches can spread the traffic to a lower utilisation."""
    logical = lab.network.logical
    if capacities_bps := reduced_capacities(lab.network, situation.failed_members):
        reduced = logical.with_capacities(capacities_bps)
        return rebind_plan(logical, _spread_on_awake_links(reduced, _rebind(reduced, situation)))
    return _spread_on_awake_links(logical, situation)


def _try_once(lab: Lab, strategy: Strategy, situation: Situation) -> _Attempt:
    network, demands, failed = strategy.network, situation.demands, situation.failed
    if len(situation.loads_bps) == 0:
        down = failed | situation.in_force.asleep if situation.in_force else failed
        situation = replace(situation, loads_bps=LazyOspfLoads(network, down, demands))
    with user_code_errors(lab.strategy_file):
        try:
            plan = strategy.plan(situation)
        except NoPlanError as error:
            return None, [str(error)]
        if not isinstance(plan, Plan):
            raise _no_plan_error(lab, ["its `plan` returns no Plan"], is_rejected=True)
        if problems := _first_few(plan_violations(network, demands, plan, failed, loads=False)):
            return plan, problems
        if network.max_paths > 1:
            # The routers split traffic over all its shortest paths, whichever the plan names.
            plan = replace(plan, routes=OspfView(network, failed | plan.asleep).routes(demands))
        limits = strategy.limits
        overloads: Iterable[str] = ()
        if lab.allows_overload:
            limits = replace(limits, max_utilisation=math.inf)
        else:
            overloads = plan_overloads(network, plan)
        members = situation.failed_members
        exceeded = limit_violations(network, demands, plan, failed, limits, members)
        problems = _first_few(itertools.chain(overloads, exceeded))
        if has_only_routers(network) and limits.survives_failures and not problems:
            # Whatever the strategy says, enough members stay awake for the failures.
            check = failure_check(network, demands, failed, limits, members)
            plan = with_failure_facts(plan, check, strategy.limits)
        return plan, problems


def _try_with_capacities(
    lab: Lab,
    situation: Situation,
    capacities_bps: Mapping[Link, float],
    tunnels: tuple[Tunnel, ...],
) -> _Attempt:
    """Ask a new instance of the strategy, whose network has these capacities."""
    network = lab.network.logical.with_capacities(capacities_bps)
    strategy = strategy_for(lab, network)
    with user_code_errors(lab.strategy_file):
        strategy.resume(tunnels)
    plan, problems = _try_once(lab, strategy, _rebind(network, situation))
    return plan and rebind_plan(lab.network.logical, plan), problems


def _protect_members(
    lab: Lab,
    situation: Situation,
    plan: Plan,
    capacities_bps: Mapping[Link, float],
    tunnels: tuple[Tunnel, ...],
) -> Plan:
    """Move traffic off each LAG that a member's loss would overload, or list it as unprotected."""

    def exposed_members(candidate: Plan) -> dict[Link, list[Link]]:
        loads_bps = peak_lag_loads(lab.network, [candidate.routes])
        working = {
            lag: working_members(lab.network, lag, situation.failed_members) for lag in loads_bps
        }
        return {
            lag: members
            for lag, members in working.items()
            # The loss of a last member is that of the whole link, which has its backups.
            if len(members) > 1 and not survives_member_loss(members, loads_bps[lag])
        }

    tried: set[Link] = set()
    while untried := [item for item in exposed_members(plan).items() if item[0] not in tried]:
        lag, members = untried[0]
        tried.add(lag)
        derated = {**capacities_bps, lag: capacity_after_loss_bps(members)}
        other, problems = _try_with_capacities(lab, situation, derated, tunnels)
        if other and not problems and set(_unprotected(other)) <= set(_unprotected(plan)):
            plan, capacities_bps = other, derated
    exposed = [member.id for members in exposed_members(plan).values() for member in members]
    listed = list(dict.fromkeys([*_unprotected(plan), *exposed]))
    return with_warnings(
        replace(plan, facts={**plan.facts, "unprotected": listed}),
        survival_warning(exposed, "the other members of the LAG have no room for its traffic"),
    )


def _unprotected(plan: Plan) -> list[str]:
    return list(plan.facts.get("unprotected", ()))


def _rebind(network: Network, situation: Situation) -> Situation:
    return replace(
        situation,
        failed=frozenset(network.links[link.index] for link in situation.failed),
        in_force=situation.in_force and rebind_plan(network, situation.in_force),
    )


def _first_few(violations: Iterable[str]) -> list[str]:
    return list(itertools.islice(violations, _MAX_VIOLATIONS_SHOWN))


def _spread_on_awake_links(network: Network, situation: Situation) -> Plan:
    view = OspfView(network, situation.failed)
    demands = view.routable(situation.demands)
    ospf_routes = view.routes(demands)
    for utilisation in _FALLBACK_UTILISATIONS:
        if not network.sdn or max_utilisation(network, ospf_routes) <= utilisation:
            break
        with suppress(NoPlanError):
            assignment = PathAssignment(view, view, utilisation)
            assignment.route_demands(demands)
            return Plan(assignment.routes_for(demands))
    return Plan(ospf_routes)


def as_fallback(lab: Lab, plan: Plan, problems: list[str]) -> Plan:
    """Mark a plan as standing in for the strategy's own, and say why."""
    warning = (
        f"`{lab.strategy}` found no plan for part of the run, so every link was kept awake and "
        "its limits were not enforced."
    )
    return replace(plan, facts={"fallback": "; ".join(problems), "warning": warning})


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
