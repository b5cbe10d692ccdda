"""The simulated routers and switches: OSPF convergence, and the path that a packet takes."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import NamedTuple

from orchestrator.control.event_log import LogEntry
from orchestrator.control.forwarding_rules import (
    INITIAL_TTL,
    SPLIT_BUCKETS,
    RouteMatch,
    build_rules,
)
from orchestrator.control.planner import Planner
from orchestrator.control.telemetry import Telemetry
from orchestrator.model.network import Arc, Link
from orchestrator.model.state import FlowId, NetworkState
from orchestrator.results.sample import DropCause
from orchestrator.routing.ecmp_paths import weighted_paths
from orchestrator.routing.repair import next_hops_to
from orchestrator.routing.shortest_paths import OspfView
from orchestrator.simulation.lags import SimulatedLags

_FLOODING_S = 0.02


@dataclass(frozen=True)
class PacketPath:
    """The arcs that a flow's packets cross, and why they are then dropped, if they are."""

    arcs: tuple[Arc, ...]
    drop_cause: DropCause | None = None
    is_table_miss: bool = False
    """Whether the first switch has no rule, and sends the packet to the controller."""
    share: float = 1.0
    """The share of the flow that takes this path."""


class _EcmpTable(NamedTuple):
    """How the routers forward to one target."""

    next_hops: dict[str, list[Arc]]
    dropping: set[Arc]
    paths_by_source: dict[str, list[PacketPath]]


class SimulatedRouters:
    """The forwarding state of all routers and switches.

    All routers learn of a change at the same instant, so the model has no OSPF microloops.
    """

    def __init__(self, planner: Planner, desired: NetworkState) -> None:
        self._lab = planner.lab
        self._network = planner.network
        self._controller_of = planner.controller_by_switch
        self._is_abrupt = planner.control_options.shutdown == "abrupt"
        self._tunnel_endpoints = {(t.node, t.destination): t.endpoint for t in planner.tunnels}
        self._oper_down = desired.admin_down
        self.dropping_links = desired.admin_down
        """The links that drop every packet, whether or not they have carrier."""
        self._without_hellos = desired.admin_down
        """The links that OSPF hellos do not cross."""
        self._costs = desired.costs
        self._costs_converge_at_s = math.inf
        self._view = OspfView(self._network, desired.admin_down, self._costs)
        self._converges_at: dict[Link, float] = {}
        """When each link whose state has changed will enter or leave the LSDB."""
        self._desired = desired
        self._install_rules(desired)
        self._in_band_next_hops: dict[str, dict[str, Arc]] = {}
        self._ecmp_tables: dict[str, _EcmpTable] = {}
        self._ecmp_version: dict[str, int] = {}
        self.version = 0
        """Increases whenever the paths of packets may have changed."""

    @property
    def is_converged(self) -> bool:
        return not self._converges_at and self._costs == self._desired.costs

    def telemetry(self) -> Telemetry:
        """Return the part of the telemetry that does not depend on the traffic."""
        # The controller sees the carrier only of links that end at a node that it reads.
        observed = self._lab.observed_nodes
        oper_down = frozenset(link for link in self._oper_down if observed & {link.a, link.b})
        disconnected = frozenset(
            switch
            for switch, controller in self._controller_of.items()
            if not self._has_control_path(switch, controller)
            or not self._has_control_path(controller, switch)
        )
        return Telemetry(
            oper_down=oper_down,
            withdrawn=self._view.without if observed else frozenset(),
            disconnected=disconnected,
            costs=self._costs,
        )

    def advance(
        self, now_s: float, desired: NetworkState, lags: SimulatedLags
    ) -> Iterator[LogEntry]:
        """Apply the desired state and the failures at `now_s`, and log adjacency changes."""
        not_in_lsdb = self._view.without
        dropping = desired.admin_down | lags.links_dropping
        # After an abrupt shutdown, the routers notice only when the dead interval expires.
        seen_shut_down = desired.admin_down & not_in_lsdb if self._is_abrupt else desired.admin_down
        oper_down = lags.links_without_carrier | seen_shut_down
        if desired.ospf_enabled:
            without_hellos = dropping | desired.ospf_blocked
        else:
            without_hellos = frozenset(self._network.links)
        for link in (without_hellos ^ self._without_hellos) | (oper_down - self._oper_down):
            self._converges_at.pop(link, None)
            is_down = link in without_hellos
            if is_down != (link in not_in_lsdb):
                at_once = (
                    link in oper_down or link in desired.adjacency_reset or not desired.ospf_enabled
                )
                self._converges_at[link] = now_s + self._convergence_s(at_once, is_down)
        converged = {link for link, at_s in self._converges_at.items() if at_s <= now_s + 1e-9}
        links_changed = oper_down != self._oper_down or dropping != self.dropping_links
        if desired.costs != self._desired.costs:
            self._costs_converge_at_s = now_s + self._convergence_s(True, is_down=False)
        has_new_costs = now_s + 1e-9 >= self._costs_converge_at_s
        if has_new_costs:
            self._costs, self._costs_converge_at_s = desired.costs, math.inf
        if converged or has_new_costs or links_changed or desired != self._desired:
            self.version += 1

        if converged or has_new_costs:
            self._view = OspfView(self._network, not_in_lsdb ^ converged, self._costs)
            self._in_band_next_hops = {}
            self._converges_at = {
                link: at_s for link, at_s in self._converges_at.items() if link not in converged
            }
        if now_s >= 0 and desired.ospf_enabled:
            for link in converged:
                yield _adjacency_log_entry(now_s, link, is_full=link in not_in_lsdb)
        if desired != self._desired:
            self._install_rules(desired)
        self._oper_down = oper_down
        self.dropping_links = dropping
        self._without_hellos = without_hellos
        self._desired = desired

    def trace(self, flow: FlowId) -> list[PacketPath]:
        """Return the paths that the flow's packets take. Their arcs are logical ones."""
        if self._network.max_paths == 1:
            ranges = self._split_buckets.get(flow.pair, [])
            paths = [
                replace(self._trace_one_path(flow, buckets), share=len(buckets) / SPLIT_BUCKETS)
                for buckets in ranges
            ]
            rest = 1 - sum(path.share for path in paths)
            return [*paths, replace(self._trace_one_path(flow, None), share=rest)]

        if self._ecmp_version.get(flow.target) != self.version:
            self._refresh_ecmp_table(flow.target)
        table, _, paths_by_source = self._ecmp_tables[flow.target]
        if flow.source not in paths_by_source:
            paths_by_source[flow.source] = self._trace_ecmp(flow, table)
        return paths_by_source[flow.source]

    def _refresh_ecmp_table(self, target: str) -> None:
        """Read each router's next hops to the target. Its paths are kept if nothing has changed."""
        self._ecmp_version[target] = self.version
        # The kernel stops using a next hop without carrier at once, before OSPF converges.
        table = {
            node: [a for a in self._view.next_hops(node, target) if a.link not in self._oper_down]
            for node in self._network.names
        }
        dropping = {
            arc for arcs in table.values() for arc in arcs if arc.link in self.dropping_links
        }
        if (table, dropping) != self._ecmp_tables.get(target, ())[:2]:
            self._ecmp_tables[target] = _EcmpTable(table, dropping, {})

    def _trace_ecmp(self, flow: FlowId, next_hops: dict[str, list[Arc]]) -> list[PacketPath]:
        paths = []
        for arcs, share in weighted_paths(flow.source, next_hops.__getitem__):
            crossed = tuple(takewhile(lambda arc: arc.link not in self.dropping_links, arcs))
            cause = None
            if len(crossed) < len(arcs):
                cause = DropCause.LINK_DOWN
            elif not arcs or arcs[-1].target != flow.target:
                cause = DropCause.NO_ROUTE
            paths.append(PacketPath(crossed, cause, share=share))
        return paths

    def _install_rules(self, desired: NetworkState) -> None:
        self._rules = build_rules(self._network, desired)
        self._split_buckets: dict[tuple[str, str], list[range]] = {}
        """The source ports that each split demand's rules match."""
        for match in self._rules:
            if match.buckets:
                self._split_buckets.setdefault((match.source, match.target), []).append(
                    match.buckets
                )

    def _trace_one_path(self, flow: FlowId, buckets: range | None) -> PacketPath:
        """Follow a packet of the flow through the switches' rules and OSPF's next hops."""
        arcs: list[Arc] = []
        node = flow.source
        hops = 0
        while node != flow.target and hops < INITIAL_TTL:
            match = RouteMatch(node, flow.source, flow.target, hops=hops, number=flow.number)
            action = self._rules.get(match._replace(buckets=buckets)) or self._rules.get(match)
            if action is None and self._desired.is_reactive and not hops:
                if flow in self._desired.refused:
                    return PacketPath((), DropCause.NO_ROUTE)
                return PacketPath((), is_table_miss=True)
            hop = (action.arc,) if action and action.arc else self._ospf_hop(node, flow.target)
            hops = (action and action.next_hop_count) or hops + 1
            if not hop:
                return PacketPath(tuple(arcs), DropCause.NO_ROUTE)
            if action and action.detour and hop[0].link in self._oper_down:
                detour_arc, hops = action.detour
                hop = (detour_arc,)
            for arc in hop:
                if arc.link in self.dropping_links or arc in self._desired.arcs_admin_down:
                    return PacketPath(tuple(arcs), DropCause.LINK_DOWN)
                arcs.append(arc)
            node = arcs[-1].target
        if node == flow.target:
            return PacketPath(tuple(arcs))
        return PacketPath(tuple(dict.fromkeys(arcs)), DropCause.TTL_EXPIRED)

    def _has_control_path(self, source: str, target: str) -> bool:
        """Return whether the control route works, or without one, whether OSPF has a next hop."""
        for route in self._desired.routes:
            if route.kind == "control" and route.pair == (source, target):
                return not any(arc.link in self.dropping_links for arc in route.arcs)
        return self._ospf_hop(source, target) is not None

    def _ospf_hop(self, node: str, target: str) -> tuple[Arc, ...] | None:
        """Return the arc to OSPF's next hop, or if that is down, the arcs of the node's tunnel."""
        if not self._network.controllers:
            next_arc = self._view.tree(target).next_arc.get(node)
        else:
            if target not in self._in_band_next_hops:
                not_in_lsdb = self._view.without
                self._in_band_next_hops[target] = next_hops_to(
                    self._network, target, lambda arc: None if arc.link in not_in_lsdb else 1
                )
            next_arc = self._in_band_next_hops[target].get(node)
        if next_arc and next_arc.link not in self._oper_down:
            return (next_arc,)
        endpoint = self._tunnel_endpoints.get((node, target))
        return self._view.path(node, endpoint) if endpoint else None

    def _convergence_s(self, detected_at_once: bool, is_down: bool) -> float:
        """Return how long OSPF takes to route by a link's new state."""
        timers = self._lab.timers
        if detected_at_once:
            detection_s = 0.0
        elif is_down:
            # On average, the last hello arrived half a hello interval earlier.
            detection_s = timers.dead_s - timers.hello_s / 2
        else:
            detection_s = timers.hello_s
        return detection_s + _FLOODING_S + timers.spf_delay_s


def _adjacency_log_entry(now_s: float, link: Link, *, is_full: bool) -> LogEntry:
    verb = "has" if is_full else "lost"
    return LogEntry(
        time_s=now_s,
        kind="adjacency",
        text=f"{link.a} {verb} its neighbour {link.b}",
        details={"node": link.a, "link": link.id, "is_full": is_full},
    )
