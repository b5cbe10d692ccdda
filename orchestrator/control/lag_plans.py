"""Applies a lab's bundle policy to a plan: which members sleep, and what each one carries."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace

from orchestrator.model.bundle_policy import HashOptions
from orchestrator.model.lab import Lab
from orchestrator.model.network import Arc, Link, Network
from orchestrator.model.plan import Plan, Route, arc_loads, with_backups
from orchestrator.routing.lag_loads import member_shares, members_needed, spread_route
from orchestrator.strategies import bundle_strategy_for
from orchestrator.strategies.bundle_policies import BundleStrategy
from orchestrator.strategies.plugins import user_code_errors

_MAX_FLOWS_PER_DEMAND = 256
_MAX_PLANNED_FLOWS = 4096


def working_members(network: Network, lag: Link, failed: Collection[Link]) -> list[Link]:
    return [member for member in network.lags[lag] if member not in failed]


def reduced_capacities(network: Network, failed_members: Collection[Link]) -> dict[Link, float]:
    """Return the remaining capacity of each LAG that has lost some, but not all, of its members."""
    lags = {network.logical_link(member) for member in failed_members}
    working = {lag: working_members(network, lag, failed_members) for lag in lags}
    return {
        lag: sum(m.capacity_bps for m in members) for lag, members in working.items() if members
    }


def peak_lag_loads(network: Network, routings: Iterable[Iterable[Route]]) -> dict[Link, float]:
    """Return the highest load that any of the routings puts on either direction of each LAG."""
    peaks = dict.fromkeys(network.lags, 0.0)
    for routes in routings:
        loads = arc_loads(network.logical, routes)
        for lag, peak in peaks.items():
            peaks[lag] = max(peak, *loads[2 * lag.index : 2 * lag.index + 2])
    return peaks


def loads_after_failures(
    network: Network,
    routes: Sequence[Route],
    backups: Mapping[Link, Sequence[Route]],
    reserved_bps: Mapping[Link, float],
) -> dict[Link, float]:
    """Return the highest load of each LAG on any backup routes, or that reserved for it."""
    peaks = peak_lag_loads(network, (with_backups(routes, backup) for backup in backups.values()))
    return {lag: max(peak, reserved_bps.get(lag, 0.0)) for lag, peak in peaks.items()}


def members_to_sleep(
    lab: Lab,
    loads_bps: Mapping[Link, float],
    failed: Collection[Link],
    *,
    survives_loss: bool,
    reserved_bps: Mapping[Link, float],
) -> frozenset[Link]:
    """Return the members that the bundle policy puts to sleep, given the load of each LAG.

    A reserved load is that after a failure elsewhere, so it gets no headroom and no spare member.
    """
    options = lab.bundles.options
    if not (lab.bundles.sleeps_members and isinstance(options, HashOptions)):
        return frozenset()
    headroom = max(options.headroom, 1 - lab.max_utilisation)
    asleep: set[Link] = set()
    for lag in lab.network.managed_lags:
        working = working_members(lab.network, lag, failed)
        needed = members_needed(working, loads_bps[lag], headroom, survives_loss=survives_loss)
        reserve = members_needed(working, reserved_bps.get(lag, 0.0), 0.0, survives_loss=False)
        asleep |= set(working).difference(needed, reserve)
    return frozenset(asleep)


def assigned_arcs(lab: Lab) -> list[Arc]:
    """Return the logical arcs on which the policy assigns flows. Their source must take orders."""
    network = lab.network
    lags = network.managed_lags if lab.bundles.assigns_flows else ()
    arcs = (arc for lag in lags for arc in network.logical.arcs_of(lag))
    return [arc for arc in arcs if network.takes_orders(arc.source)]


def allocate_flows(
    lab: Lab,
    policy: BundleStrategy,
    members: Sequence[Arc],
    rates_bps: Sequence[float],
    marked: Sequence[bool],
) -> list[Arc]:
    """Ask the policy for each flow's member, and check its answer."""
    with user_code_errors(lab.bundles.file):
        chosen = policy.allocate(members, rates_bps, marked)
        if len(chosen) != len(rates_bps) or not set(chosen) <= set(members):
            raise ValueError("`allocate` must return one of the given arcs for each flow")
    return chosen


def physical_plan(
    lab: Lab, plan: Plan, failed: frozenset[Link] = frozenset(), *, may_sleep_members: bool = True
) -> Plan:
    """Turn a plan for the logical network into one for the members, less those that `failed`."""
    network = lab.network
    if not network.lags:
        return plan
    down = failed
    if may_sleep_members and "fallback" not in plan.facts:
        down |= members_to_sleep(
            lab,
            peak_lag_loads(network, [plan.routes]),
            failed,
            survives_loss="unprotected" in plan.facts,
            reserved_bps=loads_after_failures(
                network, plan.routes, plan.backups, plan.reserved_bps
            ),
        )

    def spread(routes: Iterable[Route]) -> tuple[Route, ...]:
        return tuple(spread_route(network, route, down) for route in routes)

    routes = spread(plan.routes)
    if assigned_arcs(lab):
        routes = _assign_members(lab, plan.routes, failed)
    return replace(
        plan,
        routes=routes,
        tunnel_routes=None if plan.tunnel_routes is None else spread(plan.tunnel_routes),
        asleep=down.union(network.members_of(*plan.asleep)) - failed,
        arcs_asleep=frozenset().union(*map(network.member_arcs, plan.arcs_asleep)),
        backups={network.members_of(k)[0]: spread(backup) for k, backup in plan.backups.items()},
    )


def _assign_members(
    lab: Lab, routes: Sequence[Route], failed: frozenset[Link]
) -> tuple[Route, ...]:
    """Let the policy assign members as if each data route were many equal flows.

    The control loop assigns the flows that it measures instead.
    """
    network = lab.network
    policy = bundle_strategy_for(lab)
    count = max(1, min(_MAX_FLOWS_PER_DEMAND, _MAX_PLANNED_FLOWS // max(1, len(routes))))
    crossings: dict[Arc, list[tuple[int, float]]] = {arc: [] for arc in assigned_arcs(lab)}
    for index, route in enumerate(routes):
        for arc, share in route.arc_shares:
            if arc in crossings and route.kind == "data":
                crossings[arc].append((index, share * route.rate_bps / count))

    chosen: list[dict[Arc, list[Arc]]] = [{} for _ in routes]
    for arc, crossing in crossings.items():
        members = [member for member, _ in member_shares(network, arc, failed)]
        rates_bps = [rate_bps for _, rate_bps in crossing for _ in range(count)]
        if members and crossing:
            flows = allocate_flows(lab, policy, members, rates_bps, [False] * len(rates_bps))
            for position, (index, _) in enumerate(crossing):
                chosen[index][arc] = flows[position * count : (position + 1) * count]
    return tuple(
        part
        for route, members_by_arc in zip(routes, chosen, strict=True)
        for part in _routes_by_member(network, route, members_by_arc, failed)
    )


def _routes_by_member(
    network: Network, route: Route, chosen: Mapping[Arc, list[Arc]], failed: frozenset[Link]
) -> list[Route]:
    """Return a route for each set of members that some of the route's flows were given."""
    hashed = spread_route(network, route, failed)
    if not chosen:
        return [hashed]
    assignments = Counter(zip(*chosen.values(), strict=True))
    parts = []
    for members, count in assignments.items():
        member_of = dict(zip(chosen, members, strict=True))
        arcs = tuple(member_of.get(a, b) for a, b in zip(route.arcs, hashed.arcs, strict=True))
        shares = tuple(
            (member, share * part)
            for arc, share in route.arc_shares
            for member, part in (
                [(member_of[arc], 1.0)] if arc in member_of else member_shares(network, arc, failed)
            )
        )
        rate_bps = route.rate_bps * count / assignments.total()
        split = shares if len(shares) > len(arcs) else ()
        parts.append(replace(route, rate_bps=rate_bps, arcs=arcs, shares=split))
    return parts
