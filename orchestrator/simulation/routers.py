"""The modelled routers and switches: what OSPF believes, and where a packet goes."""

from collections.abc import Iterator
from dataclasses import dataclass

from orchestrator.control.event_log import LogEntry
from orchestrator.control.forwarding_rules import INITIAL_TTL, RouteMatch, rules_for
from orchestrator.control.planner import Planner
from orchestrator.control.state import DesiredState, FlowId, Telemetry
from orchestrator.model.network import Arc, Link
from orchestrator.results.sample import DropCause
from orchestrator.routing.repair import next_arcs
from orchestrator.routing.shortest_paths import OspfView

_FLOODING_S = 0.02


@dataclass(frozen=True)
class PacketPath:
    arcs: tuple[Arc, ...]
    dropped: DropCause | None = None
    asks: bool = False
    """The first switch has no rule, and sends the packet to the controller."""


class SimulatedRouters:
    """All routers learn of a change at the same instant, so the model has no brief OSPF loops."""

    def __init__(self, planner: Planner, orders: DesiredState) -> None:
        self._lab, self._network, self._homes = planner.lab, planner.lab.network, planner.homes
        self._is_abrupt = planner.conduct.shutdown == "abrupt"
        self._tunnels = {(t.node, t.destination): t.endpoint for t in planner.tunnels}
        self._dark = self._unusable = self.lossy = orders.off
        self._view = OspfView(self._network, orders.off)
        self._learns_at: dict[Link, float] = {}
        self._orders, self._rules = orders, rules_for(self._network, orders)
        self._in_band_ways: dict[str, dict[str, Arc]] = {}
        self.changes = 0
        """Rises whenever packets may go another way."""

    @property
    def is_converged(self) -> bool:
        return not self._learns_at

    def readings(self) -> Telemetry:
        seen_dark = frozenset(link for link in self._dark if self._network.can_sleep(link))
        ends = [
            pair
            for switch, home in self._homes.items()
            for pair in ((switch, home), (home, switch))
        ]
        cut_off = {node for pair in ends if not self._has_control(*pair) for node in pair}
        return Telemetry(seen_dark, self._view.without, absent=self._network.sdn & cut_off)

    def advance(self, now_s: float, orders: DesiredState) -> Iterator[LogEntry]:
        lab, believed = self._lab, self._view.without
        lossy = orders.off | lab.failed_at(now_s)
        dark = lab.failed_at(now_s, silent=False) | (
            orders.off & believed if self._is_abrupt else orders.off
        )
        unusable = lossy | orders.silenced if orders.speaks_ospf else frozenset(self._network.links)
        for link in (unusable ^ self._unusable) | (dark - self._dark):
            self._learns_at.pop(link, None)
            if (link in unusable) != (link in believed):
                at_once = link in dark or link in orders.dismissed or not orders.speaks_ospf
                self._learns_at[link] = now_s + self._time_to_learn_s(at_once, link in unusable)
        learned = {link for link, at_s in self._learns_at.items() if at_s <= now_s + 1e-9}
        self.changes += (
            bool(learned) or (dark, lossy) != (self._dark, self.lossy) or orders != self._orders
        )

        if learned:
            self._view, self._in_band_ways = OspfView(self._network, believed ^ learned), {}
            self._learns_at = {k: at for k, at in self._learns_at.items() if k not in learned}
        for link in learned if now_s >= 0 and orders.speaks_ospf else ():
            text = f"{link.a} {'has' if link in believed else 'lost'} its neighbour {link.b}"
            details = {"node": link.a, "link": link.id, "is_full": link in believed}
            yield LogEntry(now_s, "adjacency", text, details)
        if orders != self._orders:
            self._rules = rules_for(self._network, orders)
        self._dark, self.lossy, self._unusable, self._orders = dark, lossy, unusable, orders

    def journey(self, flow: FlowId) -> PacketPath:
        arcs: list[Arc] = []
        node, hops = flow.source, 0
        while node != flow.target and hops < INITIAL_TTL:
            action = self._rules.get(RouteMatch(node, *flow[:2], hops, number=flow.number))
            if action is None and self._orders.reacts and not hops:
                is_refused = flow in self._orders.refused
                return PacketPath(
                    (), DropCause.NO_ROUTE if is_refused else None, asks=not is_refused
                )
            hop = (action.arc,) if action and action.arc else self._by_ospf(node, flow.target)
            hops += 1
            if not hop:
                return PacketPath(tuple(arcs), DropCause.NO_ROUTE)
            if action and action.detour and hop[0].link in self._dark:
                hop, hops = (action.detour[0],), action.detour[1]
            for arc in hop:
                if arc.link in self.lossy or arc in self._orders.arcs_off:
                    return PacketPath(tuple(arcs), DropCause.LINK_DOWN)
                arcs.append(arc)
            node = arcs[-1].target
        if node == flow.target:
            return PacketPath(tuple(arcs))
        return PacketPath(tuple(dict.fromkeys(arcs)), DropCause.TTL_EXPIRED)

    def _has_control(self, source: str, target: str) -> bool:
        for route in self._orders.routes:
            if route.kind == "control" and route.pair == (source, target):
                return not any(arc.link in self.lossy for arc in route.arcs)
        return self._by_ospf(source, target) is not None

    def _by_ospf(self, node: str, target: str) -> tuple[Arc, ...] | None:
        if not self._network.controllers:
            usual = self._view.tree(target).next_arc.get(node)
        else:
            if target not in self._in_band_ways:
                gone = self._view.without
                self._in_band_ways[target] = next_arcs(
                    self._network, target, lambda a: None if a.link in gone else 1
                )
            usual = self._in_band_ways[target].get(node)
        if usual and usual.link not in self._dark:
            return (usual,)
        endpoint = self._tunnels.get((node, target))
        return self._view.path(node, endpoint) if endpoint else None

    def _time_to_learn_s(self, at_once: bool, unusable: bool) -> float:
        timers = self._lab.timers
        silent_s = timers.dead_s - timers.hello_s / 2
        noticing_s = 0.0 if at_once else silent_s if unusable else timers.hello_s
        return noticing_s + _FLOODING_S + timers.spf_delay_s
