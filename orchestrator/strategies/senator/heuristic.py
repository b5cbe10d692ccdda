"""SENAtOR: smooth energy-aware routing in a hybrid SDN/OSPF network.

MERGED: Tunnels that are configured before any plan is made (Huin et al. 2018, variant ii).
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
    warned,
)
from orchestrator.strategies.senator.path_assignment import assign_all_awake


def _variant(value: object) -> object:
    def is_triple(entry: object) -> bool:
        return isinstance(entry, list) and [type(name) for name in entry] == [str] * 3

    if value in ("selected", "preconfigured") or (
        isinstance(value, list) and all(map(is_triple, value))
    ):
        return value
    raise ValueError("write selected, preconfigured, or a list of [ROUTER, DESTINATION, ENDPOINT]")


class SenatorOptions(ControlOptions):
    max_utilisation: Share = Field(0.9, gt=0, le=1)
    tunnels: Annotated[str | list[tuple[str, str, str]], BeforeValidator(_variant)] = "selected"
    """`selected`, `preconfigured`, or a list of [router, destination, endpoint]."""


class Senator(Strategy):
    """The heuristic of Huin et al., "Bringing Energy Aware Routing closer to Reality with SDN
    Hybrid Networks" (2018), section III-C: assign paths, then try each link with an SDN end, the
    least loaded first, and let it sleep if its demands find other paths.

    It departs from the paper in three ways:

    - A link sleeps only if the traffic also fits after OSPF has reconverged. The paper checks the
      tunnel state alone.
    - Arcs are filled to `max_utilisation`, 90% unless set, since a full link queues without end.
      Traffic that needs more gets it, and the plan has a `warning`.
    - Over a day, each level first tries the links that sleep at the next busier level. Rising load
      then mostly wakes links, and seldom has to wait for others to drain.
    """

    Options = SenatorOptions
    options: SenatorOptions

    def __init__(self, lab: Lab) -> None:
        super().__init__(lab)
        self._preset: dict[tuple[str, str], str] = {}
        self._selects_tunnels = True
        self._prepared: dict[Situation, Plan] = {}

    def prepare(self, forecast: Sequence[Matrix]) -> tuple[Tunnel, ...]:
        asleep: frozenset[Link] = frozenset()
        for demands in sorted(dict.fromkeys(forecast), key=total_bps, reverse=True):
            situation = Situation(demands)
            plan = self._prepared[situation] = self._select_off_links(situation, asleep)
            self._preset.update({(t.node, t.destination): t.endpoint for t in plan.tunnels})
            asleep = plan.asleep
        # Legacy routers take no new tunnels once they run.
        self._selects_tunnels = False
        return tuple(Tunnel(*pair, endpoint) for pair, endpoint in self._preset.items())

    def resume(self, tunnels: tuple[Tunnel, ...]) -> None:
        self._preset = {(tunnel.node, tunnel.destination): tunnel.endpoint for tunnel in tunnels}
        self._selects_tunnels = False

    def plan(self, situation: Situation) -> Plan:
        return self._prepared.get(situation) or self._select_off_links(situation, frozenset())

    def _select_off_links(self, situation: Situation, try_first: frozenset[Link]) -> Plan:
        before = OspfView(self.network, situation.failed)
        converged = assign_all_awake(before, situation.demands, self.options.max_utilisation)
        tunnelling = replace(converged, preset=self._preset, selects_tunnels=self._selects_tunnels)

        untried = {link for link in self.network.links if self.network.can_sleep(link)}
        has_routers = len(self.network.sdn) < len(self.network.nodes)
        untried -= situation.failed
        while untried:
            link = min(untried, key=lambda k: (k not in try_first, tunnelling.load_bps(k), k.index))
            untried.remove(link)
            after = converged.awake.less(link)
            # Even a node without traffic stays attached, or OSPF would lose it.
            if after.path(link.a, link.b) is None:
                continue
            try:
                moved = converged.rerouted(after, after)
                # Without legacy routers, the two states are one.
                tunnelling = tunnelling.rerouted(before, after) if has_routers else moved
                converged = moved
            except NoPlanError:
                continue

        plan = Plan(
            routes=converged.in_order_of(situation.demands),
            asleep=converged.awake.without - situation.failed,
            tunnel_routes=tunnelling.in_order_of(situation.demands),
        )
        return warned(plan, utilisation_warning(self.network, plan, self.options.max_utilisation))


def preconfigured(network: Network) -> tuple[Tunnel, ...]:
    """From each router, for each destination: to the nearest switch that is reached without the
    router's usual link. The paper does not say which tunnels it sets.
    """
    view, tunnels = OspfView(network), []
    switches = [name for name in network.names if name in network.sdn]
    for router in (name for name in network.names if name not in network.sdn):
        ways = [(view.tree(s).distance[router], s) for s in switches if view.path(router, s)]
        for destination in network.names:
            usual = view.tree(destination).next_arc.get(router)
            others = [way for way in ways if view.tree(way[1]).next_arc[router] is not usual]
            if usual and others and network.can_sleep(usual.link):
                tunnels.append(Tunnel(router, destination, min(others)[1]))
    return tuple(tunnels)


def listed(network: Network, entries: list[tuple[str, str, str]]) -> tuple[Tunnel, ...]:
    for position, entry in enumerate(entries):
        place = f"strategy.tunnels.{position}"
        for name in entry:
            if name not in network.names:
                raise InputError(f"{place}: unknown node {name!r}. {suggest(name, network.names)}")
        if entry[0] in entry[1:] or any(entry[:2] == earlier[:2] for earlier in entries[:position]):
            raise InputError(f"{place}: a router has one tunnel to a destination, to another node.")
    return tuple(Tunnel(*entry) for entry in entries if entry[0] not in network.sdn)
