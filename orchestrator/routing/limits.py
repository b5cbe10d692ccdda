"""The limits that a strategy sets for its plans, and the verifier that enforces them."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from orchestrator.model.demand import Matrix
from orchestrator.model.network import Link, Network
from orchestrator.model.plan import (
    RELATIVE_TOLERANCE,
    Plan,
    max_utilisation,
    rule_counts,
    with_backups,
)
from orchestrator.routing.shortest_paths import OspfView
from orchestrator.routing.verify import plan_violations
from orchestrator.units import format_duration, format_share

if TYPE_CHECKING:
    from orchestrator.routing.failures import FailureCheck


@dataclass(frozen=True)
class Limits:
    """The limits that every plan of a strategy must meet, in addition to carrying the traffic."""

    max_utilisation: float = 1.0
    max_stretch: float | None = None
    """The limit on a route's OSPF cost divided by the shortest path's with every link awake."""
    max_rules: int | None = None
    """The limit on the number of routes that one switch forwards or delivers."""
    survives_link: bool = False
    """If true, `Plan.backups` must carry the traffic on the awake links after any one link fails.

    Bridges (cut edges) are exempt, and so are the LAGs that the fact `unprotected` lists. Backups
    may fill an arc: the limits above do not apply to them.

    A network without switches needs no backups. There, ECMP over the awake links must cut off no
    pair and overload no arc after a link, a LAG or a member fails, or else be no worse than with
    everything awake.
    """
    survives_node: bool = False
    """The same for the failure of any one router. Only for networks without switches."""
    shared_risks: Mapping[str, Collection[str]] = field(default_factory=dict, hash=False)
    """The same for each named group of links, given by id. Only for networks without switches."""
    max_added_delay_s: float | None = None
    """How much longer than with every link awake a demand's slowest ECMP path may be.

    Only for networks without switches.
    """
    max_changes: int | None = None
    """The limit on `daily_changes` of the plans for the lab's declared traffic."""

    @property
    def survives_failures(self) -> bool:
        return self.survives_link or self.survives_node or bool(self.shared_risks)


class ShortestCosts:
    """The costs of the shortest paths with every link awake, against which stretch is measured.

    In an in-band network, these paths do not pass through a controller.
    """

    def __init__(self, network: Network) -> None:
        self._network = network
        self._views: dict[tuple[str, ...], OspfView] = {}

    def between(self, source: str, target: str) -> float:
        """Return the OSPF cost of the shortest path, or infinity if there is no path."""
        network = self._network
        excluded = tuple(name for name in network.controllers if name not in (source, target))
        if excluded not in self._views:
            links = frozenset(arc.link for name in excluded for arc in network.arcs_from(name))
            self._views[excluded] = OspfView(network, links)
        return self._views[excluded].tree(target).distance.get(source, math.inf)


def limit_violations(
    network: Network,
    demands: Matrix,
    plan: Plan,
    failed: frozenset[Link],
    limits: Limits,
    failed_members: frozenset[Link] = frozenset(),
) -> Iterator[str]:
    """Yield a description of each way in which the plan breaks the limits."""
    busiest = max_utilisation(network, plan.routes)
    if busiest > limits.max_utilisation * (1 + RELATIVE_TOLERANCE):
        yield f"the busiest arc would be {format_share(busiest)} full"
    if limits.max_stretch is not None:
        yield from _stretch_violations(network, plan, limits.max_stretch)
    if limits.max_rules is not None:
        yield from _rule_violations(network, plan, limits.max_rules)
    if has_only_routers(network):
        if limits.max_added_delay_s is not None:
            yield from _delay_violations(network, demands, plan, failed, limits.max_added_delay_s)
        if limits.survives_failures:
            check = failure_check(network, demands, failed, limits, failed_members)
            yield from check.violations(plan.asleep)
        return
    if limits.survives_node or limits.shared_risks or limits.max_added_delay_s is not None:
        yield "node failures, shared risks and added delay can be limited only without switches"
    if limits.survives_link:
        yield from _backup_violations(network, demands, plan, failed)


def has_only_routers(network: Network) -> bool:
    return not (network.sdn or network.controllers)


def failure_check(
    network: Network,
    demands: Matrix,
    failed: frozenset[Link],
    limits: Limits,
    failed_members: frozenset[Link] = frozenset(),
) -> "FailureCheck":
    """Return the check of the failures that the limits name, for a network without switches."""
    # This is imported late, since it brings in Numba.
    from orchestrator.routing import failures

    listed = [
        *(failures.link_failures(network, failed) if limits.survives_link else ()),
        *(failures.node_failures(network) if limits.survives_node else ()),
        *failures.group_failures(network, limits.shared_risks),
    ]
    lags = failures.redundant_lags(network, failed, failed_members) if limits.survives_link else {}
    return failures.FailureCheck(network, demands, failed, listed, lags)


def with_failure_facts(plan: Plan, check: "FailureCheck", limits: Limits) -> Plan:
    """Return the plan with the load that its LAGs must be ready for, and what is unprotected."""
    reserved_bps = dict(plan.reserved_bps)
    for lag, load_bps in check.reserved_bps(plan.asleep, limits.max_utilisation).items():
        reserved_bps[lag] = max(load_bps, reserved_bps.get(lag, 0.0))
    facts = dict(plan.facts)
    if limits.survives_link:
        facts["unprotected"] = check.unprotected("link")
    if limits.survives_node:
        facts["unprotected_nodes"] = check.unprotected("node")
    if limits.shared_risks:
        facts["unprotected_groups"] = check.unprotected("group")
    return replace(plan, facts=facts, reserved_bps=reserved_bps)


def daily_changes(asleep: Sequence[frozenset[Link]]) -> int:
    """Count the links that sleep or wake over a day of steps, and back to its first step."""
    return sum(len(links ^ asleep[step - 1]) for step, links in enumerate(asleep))


def _delay_violations(
    network: Network, demands: Matrix, plan: Plan, failed: frozenset[Link], limit_s: float
) -> Iterator[str]:
    import numpy as np

    from orchestrator.routing.forwarding import Forwarding

    delays_s = np.array([arc.link.delay_s for arc in network.arcs], float)
    awake_s = Forwarding(network, failed).longest_paths(delays_s)
    planned_s = Forwarding(network, failed | plan.asleep).longest_paths(delays_s)
    index = {name: position for position, name in enumerate(network.names)}
    for demand in demands:
        pair = index[demand.target], index[demand.source]
        if planned_s[pair] > (awake_s[pair] + limit_s) * (1 + RELATIVE_TOLERANCE):
            added = format_duration(planned_s[pair] - awake_s[pair])
            yield f"the route from {demand.source} to {demand.target} would take {added} longer"


def _stretch_violations(network: Network, plan: Plan, max_stretch: float) -> Iterator[str]:
    shortest = ShortestCosts(network)
    for route in plan.routes:
        stretch = sum(arc.cost for arc in route.arcs) / shortest.between(*route.pair)
        if stretch > max_stretch * (1 + RELATIVE_TOLERANCE):
            yield f"the route from {route.source} to {route.target} has a stretch of {stretch:.2f}"


def _rule_violations(network: Network, plan: Plan, max_rules: int) -> Iterator[str]:
    for node, count in rule_counts(plan.routes).items():
        if node in network.sdn and count > max_rules:
            yield f"switch {node} would hold {count} rules"


def _backup_violations(
    network: Network, demands: Matrix, plan: Plan, failed: frozenset[Link]
) -> Iterator[str]:
    """Fail each awake link in turn, and verify the plan with that link's backups applied."""
    sleeping_arcs = plan.resting(network)
    for link in network.links:
        if link in failed or sleeping_arcs.issuperset(network.arcs_of(link)):
            continue
        is_given_up = link.lag and link.id in plan.facts.get("unprotected", ())
        if is_given_up or _is_bridge(network, link, failed):
            continue
        backups = plan.backups.get(link, ())
        arcs_asleep = plan.arcs_asleep.difference(network.arcs_of(link))
        after_failure = Plan(
            with_backups(plan.routes, backups), plan.asleep, arcs_asleep=arcs_asleep
        )
        # A backup may turn back at the failure, which the in-band verifier reports as a loop.
        allowed_loops = {
            f"the {route.kind} route from {route.source} to {route.target} has a loop"
            for route in backups
        }
        for violation in plan_violations(network, demands, after_failure, failed | {link}):
            if violation not in allowed_loops:
                yield f"if {link.id} fails, {violation}"


def _is_bridge(network: Network, link: Link, failed: Collection[Link]) -> bool:
    """Return whether the link is the only path between its ends, even with every link awake.

    In an in-band network, a path through a controller does not count.
    """
    reached = {link.a}
    frontier = [link.a]
    for node in frontier:
        for arc in network.arcs_from(node):
            if arc.link != link and arc.link not in failed and arc.target not in reached:
                reached.add(arc.target)
                if arc.target not in network.controllers:
                    frontier.append(arc.target)
    return link.b not in reached
