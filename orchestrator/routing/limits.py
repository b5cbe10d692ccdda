"""What a strategy promises of its plans, beyond carrying the traffic.

MERGED: Checks a plan against the limits that its strategy promised.
"""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass

from orchestrator.model.demand import Matrix
from orchestrator.model.network import Link, Network
from orchestrator.model.plan import Plan, max_utilisation, rule_counts
from orchestrator.routing.shortest_paths import OspfView
from orchestrator.routing.verify import violations
from orchestrator.routing.verify_inband import inband_violations
from orchestrator.units import format_share


@dataclass(frozen=True)
class Limits:
    max_utilisation: float = 1.0
    max_stretch: float | None = None
    """A route's OSPF cost over that of the shortest path with every link awake."""
    max_rules: int | None = None
    """Routes that one switch forwards or delivers."""
    survives_link: bool = False
    """After any one link fails, `Plan.backups` carry the traffic on the links still awake.

    Bridges are excepted. Backups may fill an arc, and the limits above do not bind them.
    """


class ShortestCosts:
    """What stretch is measured against. In band, such a path passes through no controller."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._views: dict[tuple[str, ...], OspfView] = {}

    def between(self, source: str, target: str) -> float:
        network = self._network
        barred = tuple(name for name in network.controllers if name not in (source, target))
        if barred not in self._views:
            links = frozenset(arc.link for name in barred for arc in network.arcs_from(name))
            self._views[barred] = OspfView(network, links)
        return self._views[barred].tree(target).distance.get(source, math.inf)


def limit_violations(
    network: Network, demands: Matrix, plan: Plan, failed: frozenset[Link], limits: Limits
) -> Iterator[str]:
    if (busiest := max_utilisation(network, plan.routes)) > limits.max_utilisation * (1 + 1e-6):
        yield f"the busiest arc would be {format_share(busiest)} full"
    if limits.max_stretch is not None:
        yield from _stretch_flaws(network, plan, limits.max_stretch)
    if limits.max_rules is not None:
        yield from _rule_flaws(network, plan, limits.max_rules)
    if limits.survives_link:
        yield from _survival_flaws(network, demands, plan, failed)


def _stretch_flaws(network: Network, plan: Plan, max_stretch: float) -> Iterator[str]:
    shortest = ShortestCosts(network)
    for route in plan.routes:
        stretch = sum(arc.link.cost for arc in route.arcs) / shortest.between(*route.pair)
        if stretch > max_stretch * (1 + 1e-6):
            yield f"the route from {route.source} to {route.target} has a stretch of {stretch:.2f}"


def _rule_flaws(network: Network, plan: Plan, max_rules: int) -> Iterator[str]:
    for node, count in rule_counts(plan.routes).items():
        if node in network.sdn and count > max_rules:
            yield f"switch {node} would hold {count} rules"


def _survival_flaws(
    network: Network, demands: Matrix, plan: Plan, failed: frozenset[Link]
) -> Iterator[str]:
    check = inband_violations if network.controllers else violations
    resting = plan.resting(network)
    for link in network.links:
        if link in failed or resting.issuperset(network.arcs_of(link)):
            continue
        if _is_irreplaceable(network, link, failed):
            continue
        backups = plan.backups.get(link, ())
        replaced = {(route.pair, route.kind) for route in backups}
        kept = [route for route in plan.routes if (route.pair, route.kind) not in replaced]
        arcs_asleep = plan.arcs_asleep.difference(network.arcs_of(link))
        after = Plan((*kept, *backups), plan.asleep, arcs_asleep=arcs_asleep)
        # A backup may turn back at the failure, which no other route may do in band.
        turns = {f"the {r.kind} route from {r.source} to {r.target} has a loop" for r in backups}
        for flaw in check(network, demands, after, failed | {link}):
            if flaw not in turns:
                yield f"if {link.id} fails, {flaw}"


def _is_irreplaceable(network: Network, link: Link, failed: Collection[Link]) -> bool:
    """A bridge, even with every link awake. In band, a way through a controller is none."""
    reached, frontier = {link.a}, [link.a]
    for node in frontier:
        for arc in network.arcs_from(node):
            if arc.link != link and arc.link not in failed and arc.target not in reached:
                reached.add(arc.target)
                if arc.target not in network.controllers:
                    frontier.append(arc.target)
    return link.b not in reached
