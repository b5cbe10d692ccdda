"""The SENAtOR heuristic (smooth energy-aware routing), and the tunnels that it may be given.

A plan passes through two states. In the tunnel state, legacy routers still have their old next
hops, and use tunnels to get round sleeping links. In the converged state, OSPF has removed those
links. The heuristic selects the tunnels itself, unless the `tunnels` option fixes them in advance.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated

from pydantic import BeforeValidator, Field

from orchestrator.errors import InputError, NoPlanError, suggest
from orchestrator.model.demand import Matrix, total_bps
from orchestrator.model.fields import Share
from orchestrator.model.lab import Lab
from orchestrator.model.network import Link, Network
from orchestrator.model.plan import Plan, Tunnel
from orchestrator.routing.shortest_paths import OspfView
from orchestrator.strategies.base import (
    ControlOptions,
    Situation,
    Strategy,
    utilisation_warning,
    with_warnings,
)
from orchestrator.strategies.senator.path_assignment import assign_all_awake


def _check_tunnels_option(value: object) -> object:
    def is_three_names(entry: object) -> bool:
        return isinstance(entry, list) and [type(name) for name in entry] == [str, str, str]

    if value in ("selected", "preconfigured"):
        return value
    if isinstance(value, list) and all(map(is_three_names, value)):
        return value
    raise ValueError("write selected, preconfigured, or a list of [ROUTER, DESTINATION, ENDPOINT]")


class SenatorOptions(ControlOptions):
    """The options of `senator`."""

    max_utilisation: Share = Field(0.9, gt=0, le=1)
    tunnels: Annotated[str | list[tuple[str, str, str]], BeforeValidator(_check_tunnels_option)] = (
        "selected"
    )
    """The legacy routers' backup tunnels.

    Give `selected` for those that the plans need, `preconfigured` for one per router and
    destination, or a list of [router, destination, endpoint].
    """


class Senator(Strategy):
    """Puts links to sleep one by one, the least loaded first, if their demands find other paths.

    This is the heuristic of Huin et al., "Bringing Energy Aware Routing closer to Reality with SDN
    Hybrid Networks" (2018), section III-C. It first assigns paths with every link awake, and then
    tries each link that has an SDN switch at one end or both.

    It departs from the paper in three ways:

    - A link sleeps only if the traffic also fits after OSPF has reconverged. The paper checks the
      tunnel state alone.
    - Arcs are filled to `max_utilisation`, 90% by default, since the queue of a full link grows
      without bound. If the traffic needs more, it gets more, and the plan has a `warning`.
    - Over a day, each traffic level first tries the links that sleep at the next busier level.
      Rising load then mostly wakes links, and seldom has to wait for others to drain.
    """

    uses_managed_routers = False
    Options = SenatorOptions
    options: SenatorOptions

    def __init__(self, lab: Lab) -> None:
        super().__init__(lab)
        self._preset_tunnels: dict[tuple[str, str], str] = {}
        self._selects_tunnels = True
        self._prepared_plans: dict[Situation, Plan] = {}

    def prepare(self, forecast: Sequence[Matrix]) -> tuple[Tunnel, ...]:
        """Plan each traffic level, the busiest first, and return the tunnels of all the plans."""
        asleep: frozenset[Link] = frozenset()
        for demands in sorted(dict.fromkeys(forecast), key=total_bps, reverse=True):
            situation = Situation(demands)
            plan = self._select_sleeping_links(situation, try_first=asleep)
            self._prepared_plans[situation] = plan
            self._preset_tunnels.update(tunnel_endpoints(plan.tunnels))
            asleep = plan.asleep
        # Tunnels cannot be added to a legacy router once it is running.
        self._selects_tunnels = False
        return tuple(Tunnel(*pair, endpoint) for pair, endpoint in self._preset_tunnels.items())

    def resume(self, tunnels: tuple[Tunnel, ...]) -> None:
        self._preset_tunnels = tunnel_endpoints(tunnels)
        self._selects_tunnels = False

    def plan(self, situation: Situation) -> Plan:
        prepared = self._prepared_plans.get(situation)
        return prepared or self._select_sleeping_links(situation, try_first=frozenset())

    def _select_sleeping_links(self, situation: Situation, try_first: frozenset[Link]) -> Plan:
        """Run the heuristic, with one path assignment for each of the plan's two states."""
        all_awake = OspfView(self.network, situation.failed)
        converged = assign_all_awake(all_awake, situation.demands, self.options.max_utilisation)
        tunnelling = replace(
            converged, preset_tunnels=self._preset_tunnels, selects_tunnels=self._selects_tunnels
        )

        def priority(link: Link) -> tuple[bool, float, int]:
            return link not in try_first, tunnelling.link_load_bps(link), link.index

        has_routers = len(self.network.sdn) < len(self.network.nodes)
        untried = {link for link in self.network.links if self.network.can_sleep(link)}
        untried -= situation.failed
        while untried:
            link = min(untried, key=priority)
            untried.remove(link)
            without_link = converged.awake_view.less(link)
            # Even a node without traffic stays connected, or OSPF would lose it.
            if without_link.path(link.a, link.b) is None:
                continue
            try:
                reconverged = converged.rerouted_copy(without_link, without_link)
                if has_routers:
                    tunnelling = tunnelling.rerouted_copy(all_awake, without_link)
                else:
                    # Without legacy routers, the two states are the same.
                    tunnelling = reconverged
                converged = reconverged
            except NoPlanError:
                continue

        plan = Plan(
            routes=converged.routes_for(situation.demands),
            asleep=converged.awake_view.without - situation.failed,
            tunnel_routes=tunnelling.routes_for(situation.demands),
        )
        return with_warnings(
            plan, utilisation_warning(self.network, plan, self.options.max_utilisation)
        )


def preconfigured_tunnels(network: Network) -> tuple[Tunnel, ...]:
    """Choose the tunnels for `tunnels: preconfigured` (Huin et al. 2018, variant ii).

    For each destination whose next-hop link can sleep, a legacy router gets a tunnel to the nearest
    switch that it reaches by another link. The paper does not say which tunnels it configures.
    """
    view = OspfView(network)
    switches = [name for name in network.names if name in network.sdn]
    routers = [name for name in network.names if name not in network.sdn]
    tunnels = []
    for router in routers:
        reachable = [
            (view.tree(switch).distance[router], switch)
            for switch in switches
            if view.path(router, switch)
        ]
        for destination in network.names:
            next_hop = view.tree(destination).next_arc.get(router)
            candidates = [
                (distance, switch)
                for distance, switch in reachable
                if view.tree(switch).next_arc[router] is not next_hop
            ]
            if next_hop and candidates and network.can_sleep(next_hop.link):
                _, nearest = min(candidates)
                tunnels.append(Tunnel(router, destination, nearest))
    return tuple(tunnels)


def listed_tunnels(network: Network, entries: list[tuple[str, str, str]]) -> tuple[Tunnel, ...]:
    """Validate the tunnels that a lab file lists, and return those that start at legacy routers."""
    seen: set[tuple[str, str]] = set()
    tunnels = []
    for position, entry in enumerate(entries):
        key = f"strategy.tunnels.{position}"
        for name in entry:
            if name not in network.names:
                raise InputError(f"{key}: unknown node {name!r}. {suggest(name, network.names)}")
        router, destination, endpoint = entry
        if router in (destination, endpoint) or (router, destination) in seen:
            raise InputError(
                f"{key}: a router may have only one tunnel for each destination, and neither the "
                "destination nor the endpoint may be the router itself."
            )
        seen.add((router, destination))
        if router not in network.sdn:
            tunnels.append(Tunnel(router, destination, endpoint))
    return tuple(tunnels)


def tunnel_endpoints(tunnels: Sequence[Tunnel]) -> dict[tuple[str, str], str]:
    """Index the tunnels' endpoints by router and destination."""
    return {(tunnel.node, tunnel.destination): tunnel.endpoint for tunnel in tunnels}
