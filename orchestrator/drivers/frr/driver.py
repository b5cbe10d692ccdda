"""The driver for managed routers, and for the OSPF daemon beside a switch.

It sets costs, makes interfaces passive and shuts ports. It reads each router's carrier, counters
and LSDB. A switch's ports and counters are left to the OpenFlow driver.
"""

import asyncio
import itertools
import math
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import replace

from orchestrator.control.telemetry import Telemetry, TrafficCounters
from orchestrator.deploy.addressing import Addressing
from orchestrator.drivers.base import Driver, first_names
from orchestrator.drivers.frr.ospf_text import (
    SHOW_LSAS,
    InterfaceConfig,
    RouterLsa,
    parse_router_lsas,
)
from orchestrator.drivers.frr.router import Router, RouterConfig
from orchestrator.drivers.supervision import exit_on_error
from orchestrator.model.lab import Lab
from orchestrator.model.network import Arc, Link
from orchestrator.model.state import NetworkState

_POLL_TIMEOUT_S = 0.3
_FULL_POLL_SHARE = 0.9
_CONFIRM_INTERVAL_S = 0.02
_CONFIRM_TIMEOUT_S = 2.0
"""A router that a failure has cut off never gets the new LSA, so it is not waited for for ever."""


class FrrDriver(Driver):
    """Configures ospfd and the ports of each router through its management agent."""

    needs_ospf = True

    def __init__(self, lab: Lab, changed: asyncio.Event, poll_interval_s: float) -> None:
        self._lab = lab
        self._network = lab.network.logical
        self._addressing = addressing = Addressing(lab.network)
        self._changed = changed
        self._poll_interval_s = poll_interval_s
        self._sessions = {
            name: Router(
                node,
                "frr" if node.is_switch else lab.routing.suite,
                changed.set,
                uses_vtysh=lab.runbook is not None,
            )
            for name, node in addressing.nodes.items()
            if name in lab.configured_nodes
        }
        self._routers = [router for router in self._sessions.values() if not router.node.is_switch]
        self._next_full_lsdb = itertools.cycle(self._routers)
        self._addresses = {arc: str(addressing.port(arc).address.ip) for arc in self._network.arcs}
        self._router_ids = {name: str(node.loopback) for name, node in addressing.nodes.items()}
        self._lsas: dict[str, RouterLsa] = {}
        self._state: NetworkState | None = None
        self._costs: Mapping[Arc, int] | None = None
        """The costs that every router is known to have, once any have been applied."""
        self._confirming: asyncio.Task[None] | None = None
        self._polls: dict[Router, asyncio.Task[None]] = {}
        self._polled_all_s = -math.inf
        self._counters: TrafficCounters | None = None
        self._packets: dict[Arc, tuple[int, int]] = {}
        self._idle_ports: set[Arc] = set()

    async def connect(self, stack: ExitStack) -> None:
        for router in self._sessions.values():
            stack.callback(asyncio.create_task(exit_on_error(router.run())).cancel)

    @property
    def is_connected(self) -> bool:
        return all(router.is_connected for router in self._sessions.values())

    @property
    def is_in_sync(self) -> bool:
        is_confirmed = self._state is None or self._costs == self._state.costs
        return is_confirmed and all(router.is_in_sync for router in self._sessions.values())

    @property
    def admin_down_links(self) -> frozenset[Link]:
        return frozenset(arc.link for _, arc, port in self._ports() if port.get("asleep"))

    def describe_missing(self, initial: NetworkState) -> str | None:
        if not self.is_in_sync:
            late = (name for name, router in self._sessions.items() if not router.is_in_sync)
            return f"the routers {first_names(late)}"
        if not self._routers:
            return None
        nodes = (router.node for router in self._routers)
        if silent := [node.name for node in nodes if str(node.loopback) not in self._lsas]:
            return f"the LSAs of {first_names(silent)}"
        mismatched = (self._withdrawn() | self._oper_down()) ^ initial.admin_down
        return f"OSPF on the links {first_names(k.id for k in mismatched)}" if mismatched else None

    def add_telemetry(self, telemetry: Telemetry) -> Telemetry:
        counters, self._counters = self._counters, None
        if counters and (others := telemetry.counters):
            counters = replace(
                others,
                received_bits={**others.received_bits, **counters.received_bits},
                poll_duration_s=max(others.poll_duration_s, counters.poll_duration_s),
            )
        idle = telemetry.idle if self._network.sdn else frozenset(self._network.links)
        busy = {arc.link for _, arc, _ in self._ports() if arc not in self._idle_ports}
        return replace(
            telemetry,
            oper_down=telemetry.oper_down | self._oper_down(),
            withdrawn=telemetry.withdrawn | self._withdrawn(),
            idle=idle - busy,
            costs=self._configured_costs() if self._costs is None else self._costs,
            counters=counters or telemetry.counters,
        )

    async def apply(self, state: NetworkState) -> None:
        """Hand each router its configuration. Telemetry shows when the costs have spread."""
        state = NetworkState(
            costs=state.costs,
            ospf_blocked=state.ospf_blocked,
            admin_down=state.admin_down,
            adjacency_reset=state.adjacency_reset,
        )
        previous, self._state = self._state, state
        if state == previous:
            return
        if self._costs is None:
            self._costs = self._configured_costs()
        for router in self._sessions.values():
            router.configure(self._config_for(router, state))
        if previous is None or state.costs != previous.costs:
            if self._confirming:
                self._confirming.cancel()
            self._confirming = asyncio.create_task(exit_on_error(self._confirm(state.costs)))

    async def refresh(self) -> None:
        await self._poll_routers(self._routers)

    async def poll(self, now_s: float, *, read_flows: bool) -> None:
        """Read all routers once in each interval, and in between those whose links are changing."""
        started_s = time.monotonic()
        if started_s < self._polled_all_s + _FULL_POLL_SHARE * self._poll_interval_s:
            state = self._state or NetworkState()
            changing = state.ospf_blocked | (self._withdrawn() - state.admin_down)
            await self._poll_routers({r for r, arc, _ in self._ports() if arc.link in changing})
            return
        self._polled_all_s = started_s
        bits_per_byte = 8 / self._lab.emulation.scale
        received_bits: dict[Arc | str, float] = {}
        for router in await self._poll_routers(self._routers):
            for port in router.node.ports:
                origin = self._network.reverse(port.arc) if port.arc else router.node.name
                received_bits[origin] = router.interfaces[port.veth]["rx_bytes"] * bits_per_byte
        if received_bits:
            self._counters = TrafficCounters(
                now_s, received_bits, None, time.monotonic() - started_s
            )

    def _config_for(self, router: Router, state: NetworkState) -> RouterConfig:
        ports = [(port, port.arc) for port in router.node.link_ports if port.arc]
        # A switch blocks OSPF and shuts its ports through OpenFlow.
        own = NetworkState() if router.node.is_switch else state
        return RouterConfig(
            interfaces={
                port.router_interface: InterfaceConfig(
                    state.costs.get(arc, arc.cost), is_passive=arc.link in own.ospf_blocked
                )
                for port, arc in ports
            },
            ports_asleep=frozenset(p.number for p, arc in ports if arc.link in own.admin_down),
            to_reset=frozenset(p.veth for p, arc in ports if arc.link in own.adjacency_reset),
        )

    async def _confirm(self, costs: Mapping[Arc, int]) -> None:
        """Wait until each router's LSDB has the new costs, and then report them."""
        before = self._costs or {}
        changed = [arc for arc in {*before, *costs} if before.get(arc) != costs.get(arc)]
        sources = sorted({arc.source for arc in changed})
        commands = [f"{SHOW_LSAS} {self._router_ids[name]}" for name in sources]

        deadline_s = time.monotonic() + _CONFIRM_TIMEOUT_S

        async def await_router(router: Router) -> None:
            while time.monotonic() < deadline_s:
                await asyncio.sleep(_CONFIRM_INTERVAL_S)
                if (outputs := await router.show(*commands)) is None:
                    return
                lsas = parse_router_lsas("".join(outputs))
                metrics = {address: m for lsa in lsas for address, m in lsa.metrics.items()}
                wanted = ((self._addresses[arc], costs.get(arc, arc.cost)) for arc in changed)
                # An arc without an adjacency is not advertised at all.
                if all(metrics.get(address, cost) == cost for address, cost in wanted):
                    return

        if changed:
            # A request that is under way is never cancelled, or its reply would be misread.
            tasks = [
                asyncio.create_task(exit_on_error(await_router(r))) for r in self._sessions.values()
            ]
            await asyncio.wait(tasks, timeout=_CONFIRM_TIMEOUT_S)
        self._costs = costs
        self._changed.set()

    async def _poll_routers(self, routers: Iterable[Router]) -> list[Router]:
        """Read each router's own LSA and its counters. Return those that answered in time."""
        has_unmanaged = len(self._sessions) < len(self._network.nodes)
        with_full_lsdb = next(self._next_full_lsdb, None) if has_unmanaged else None
        answered = []

        async def poll_router(router: Router) -> None:
            command = SHOW_LSAS if router is with_full_lsdb else f"{SHOW_LSAS} self-originate"
            if outputs := await router.show(command):
                for lsa in parse_router_lsas(outputs[0]):
                    if lsa.sequence_number >= self._lsas.get(lsa.router_id, lsa).sequence_number:
                        self._lsas[lsa.router_id] = lsa
                self._update_idle_ports(router)
                answered.append(router)

        tasks = []
        for router in routers:
            if router not in self._polls or self._polls[router].done():
                self._polls[router] = asyncio.create_task(exit_on_error(poll_router(router)))
                tasks.append(self._polls[router])
        if tasks:
            await asyncio.wait(tasks, timeout=_POLL_TIMEOUT_S)
        return list(answered)

    def _update_idle_ports(self, router: Router) -> None:
        """A port is idle if it sent nothing, and received only OSPF, since its last poll."""
        for port in router.node.link_ports:
            assert port.arc
            counters = router.interfaces[port.veth]
            packets = (counters["rx_packets"], counters["tx_packets"])
            self._idle_ports.discard(port.arc)
            if packets == self._packets.get(port.arc):
                self._idle_ports.add(port.arc)
            self._packets[port.arc] = packets

    def _ports(self) -> Iterator[tuple[Router, Arc, Mapping[str, int]]]:
        """Yield each port of each router: its arc, and its state, if that has been reported."""
        for router in self._routers:
            for port in router.node.link_ports:
                if port.arc:
                    yield router, port.arc, router.interfaces.get(port.veth, {})

    def _oper_down(self) -> frozenset[Link]:
        ports = self._ports()
        return frozenset(
            arc.link for r, arc, port in ports if r.is_connected and not port["carrier"]
        )

    def _withdrawn(self) -> frozenset[Link]:
        """Return the links that the newest known LSA of either end does not advertise."""
        return frozenset(
            arc.link
            for arc, address in self._addresses.items()
            if (lsa := self._lsas.get(self._router_ids[arc.source])) and address not in lsa.metrics
        )

    def _configured_costs(self) -> dict[Arc, int]:
        return {
            port.arc: config.cost
            for router in self._sessions.values()
            for port in router.node.link_ports
            if port.arc
            and (config := router.config.get(port.router_interface))
            and config.cost != port.arc.cost
        }
