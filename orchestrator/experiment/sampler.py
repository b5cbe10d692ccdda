"""Reads the state of a live lab from its nodes, and never from the controller.

Link states and counters come from each node's kernel, and OSPF adjacencies from the routers' logs.
"""

import math
import re
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime

from orchestrator.control.event_log import LogEntry
from orchestrator.deploy.addressing import LAGS, Addressing, DeployedNode, NodePort
from orchestrator.deploy.lab_dir import LabDir
from orchestrator.deploy.management_agent import ASLEEP_ALIAS
from orchestrator.deploy.runtimes import Runtime
from orchestrator.linux.netlink import Interface, InterfaceCounters, Sent
from orchestrator.linux.procfs import backlog_drops, cpu_ticks, ip_counters
from orchestrator.linux.tc import DATA_QUEUE_HANDLES, DropReason
from orchestrator.model.lab import Lab
from orchestrator.model.network import Arc, Link
from orchestrator.results.sample import DropCause, Sample

# The handles of the qdiscs that the templates create.
_SHAPER_HANDLE = 1
_CONTROL_QUEUE_HANDLE = 0x15
_LINK_QUEUE_HANDLES = (*DATA_QUEUE_HANDLES, _CONTROL_QUEUE_HANDLE)
_TAP_QUEUE_HANDLE = 0
_INGRESS_HANDLE = 0xFFFF
"""The ingress qdisc redirects packets between a switch's tap and its veth."""

_QDISC_COUNTER_RANGE = 1 << 32
_MIN_CPU_IDLE_SHARE = 0.03
"""With less idle time than this, the CPUs count as saturated."""
_WAKE_TIMEOUT_S = 2.0
"""A link that is woken must have its carrier within this time."""
_ADJACENCY_CHANGE = re.compile(
    rb"(?P<time>\S+ \S+) OSPF: .*AdjChg: Nbr (?P<router_id>[\d.]+).* on (?P<interface>\w+):.*: "
    rb"(?P<old_state>\w+) -> (?P<new_state>\w+)"
)


@dataclass(frozen=True)
class _NodeCounters:
    """One reading of a node's interface and IP counters."""

    time_s: float
    interfaces: dict[str, Interface]
    ip: dict[str, int]


@dataclass(frozen=True)
class _CounterDeltas:
    """How much a node's counters grew between two readings."""

    before: _NodeCounters
    after: _NodeCounters

    def interface_counter(self, interface: str, counter: str) -> int:
        before, after = self.before.interfaces[interface], self.after.interfaces[interface]
        return int(getattr(after, counter) - getattr(before, counter))

    def qdisc_drops(self, interface: str, *handles: int) -> int:
        before = self.before.interfaces[interface].queue_drops
        after = self.after.interfaces[interface].queue_drops
        return sum(_growth(before.get(handle, 0), after.get(handle, 0)) for handle in handles)

    def sent(self, interface: str) -> tuple[Sent, Sent]:
        """Return the data and the in-band control traffic that a link's interface has sent.

        Neither includes OSPF, nor anything else that bypasses the shaper.
        """
        total = Sent(
            self.interface_counter(interface, "tx_bytes"),
            self.interface_counter(interface, "tx_packets"),
        )
        before = self.before.interfaces[interface].queue_sent
        after = self.after.interfaces[interface].queue_sent
        if not all(handle in before and handle in after for handle in _LINK_QUEUE_HANDLES):
            # Someone has removed the shaper. The load must still show, for the validity check.
            return total, Sent(0, 0)

        def sent_by(*handles: int) -> Sent:
            sent = Sent(
                sum(max(0, after[handle].bytes - before[handle].bytes) for handle in handles),
                sum(max(0, _growth(before[h].packets, after[h].packets)) for h in handles),
            )
            # A queue also counts the packets that a link without carrier then drops.
            return sent if self.kept_carrier(interface) else min(sent, total)

        # The queue of a silent failure sends nothing, unless someone has changed it by hand.
        drop_queues = [handle for handle in DropReason if handle in before and handle in after]
        return sent_by(*DATA_QUEUE_HANDLES, *drop_queues), sent_by(_CONTROL_QUEUE_HANDLE)

    def ip_counter_sum(self, *counters: str) -> int:
        return sum(self.after.ip[name] - self.before.ip[name] for name in counters)

    def kept_carrier(self, interface: str) -> bool:
        """Return whether an interface had its carrier for the whole time."""
        has_changed = self.interface_counter(interface, "carrier_changes")
        return not has_changed and self.after.interfaces[interface].carrier


class Sampler:
    """Turns the kernel counters of all nodes into samples."""

    def __init__(self, lab: Lab, addressing: Addressing, runtime: Runtime) -> None:
        self._lab = lab
        self._addressing = addressing
        node_ids = [node.id for node in addressing.nodes.values()]
        self._pids = {id_: runtime.pid(id_) for id_ in node_ids + [LAGS] * bool(lab.network.lags)}
        self._counter_readers = {id_: InterfaceCounters(pid) for id_, pid in self._pids.items()}
        self._node_dirs = {id_: runtime.lab_dir.node_dir(id_) for id_ in node_ids}
        self._shapers = {arc: addressing.shaped_interface(arc) for arc in lab.network.arcs}

        # The state at the previous sample.
        self._counters = self._read_counters()
        self._backlog_drops = backlog_drops()
        self._cpu_ticks = cpu_ticks()
        self._sampled_s = 0.0
        self._was_oper_down: set[Link] = set()
        self._was_asleep: frozenset[Link] = frozenset()
        self._last_asleep_s: dict[Link, float] = {}

    def close(self) -> None:
        for reader in self._counter_readers.values():
            reader.close()

    def sample(self, now_s: float) -> Sample:
        """Read all counters, and return the sample from the previous call until `now_s`."""
        counters = self._read_counters()
        deltas = {name: _CounterDeltas(self._counters[name], counters[name]) for name in counters}
        start_s = self._sampled_s
        self._sampled_s = now_s
        self._counters = counters

        loads_bps = []
        packets_per_s = []
        queue_drops = []
        backlogs = []
        oper_down: set[Link] = set()
        admin_down: set[Link] = set()
        cut_members: set[Link] = set()
        silently_failed: set[Link] = set()
        arcs_asleep: set[Arc] = set()
        network = self._lab.network
        scale = self._lab.emulation.scale
        for arc in network.arcs:
            node_id, shaper = self._shapers[arc]
            delta = deltas[node_id]
            veth = delta.after.interfaces[shaper]
            # Nodes are read one after another, so each has its own length of time.
            length_s = delta.after.time_s - delta.before.time_s
            # Only data is scaled down. Control traffic already has its real rate.
            data, control = delta.sent(shaper)
            loads_bps.append(8 * (data.bytes / scale + control.bytes) / length_s)
            packets_per_s.append((data.packets / scale + control.packets) / length_s)
            queue_drops.append(delta.qdisc_drops(shaper, *_LINK_QUEUE_HANDLES))
            backlogs.append(veth.backlog)
            if not veth.carrier:
                oper_down.add(arc.link)
            if DropReason.FAILED in veth.queue_drops:
                silently_failed.add(arc.link)
            logical_arc = network.logical_arc(arc)
            port = self._addressing.port(logical_arc)
            interfaces = counters[self._addressing.nodes[arc.source].id].interfaces
            if arc.link.lag:
                # The LAG agent takes a member's first end down, and a failure the second.
                if not veth.up:
                    (cut_members if logical_arc.index % 2 else admin_down).add(arc.link)
            elif _is_shut(port, interfaces):
                admin_down.add(arc.link)
            is_tx_disabled = port.is_split and not interfaces[port.sending_tap].up
            if DropReason.ASLEEP in interfaces[port.veth].queue_drops or is_tx_disabled:
                arcs_asleep.add(arc)

        for link in oper_down & admin_down:
            arcs_asleep.update(network.arcs_of(link))
        asleep = frozenset(arc.link for arc in arcs_asleep if network.reverse(arc) in arcs_asleep)
        self._last_asleep_s |= dict.fromkeys(asleep, now_s)
        failed = silently_failed | cut_members
        failed |= {link for link in oper_down if not link.lag and self._has_failed(link, now_s)}
        asleep_at_start = self._was_asleep
        self._was_asleep = asleep
        self._was_oper_down = oper_down
        cpu_is_saturated = self._read_cpu_saturation()
        drops = self._count_drops(deltas) + Counter({DropCause.QUEUE_FULL: sum(queue_drops)})
        return Sample(
            start_s=start_s,
            end_s=now_s,
            loads_bps=loads_bps,
            queue_drops=queue_drops,
            asleep=asleep,
            failed=frozenset(failed - asleep),
            drops=drops,
            arcs_asleep=frozenset(arcs_asleep),
            packets_per_s=packets_per_s,
            backlogs=backlogs,
            asleep_at_start=asleep_at_start,
            cpu_is_saturated=cpu_is_saturated,
        )

    def _has_failed(self, link: Link, now_s: float) -> bool:
        """Return whether a link without carrier has failed.

        A link also lacks its carrier for a moment as it wakes or goes to sleep. Unless an event
        has cut it, a link that can sleep must therefore be oper down in two consecutive samples.
        """
        network = self._lab.network
        if self._lab.observed_nodes.isdisjoint((link.a, link.b)):
            return True
        for arc in network.arcs_of(link):
            port = self._addressing.port(network.logical_arc(arc))
            if self._node_dirs[self._addressing.nodes[arc.source].id].is_cut(port.number):
                return True
        wake_deadline_s = self._last_asleep_s.get(link, -math.inf) + _WAKE_TIMEOUT_S
        return link in self._was_oper_down and now_s > wake_deadline_s

    def _read_counters(self) -> dict[str, _NodeCounters]:
        return {
            name: _NodeCounters(time.monotonic(), reader.read(), ip_counters(self._pids[name]))
            for name, reader in self._counter_readers.items()
        }

    def _read_cpu_saturation(self) -> bool:
        """Return whether the host's CPUs were saturated since the previous call."""
        idle_before, total_before = self._cpu_ticks
        self._cpu_ticks = cpu_ticks()
        idle, total = self._cpu_ticks
        return idle - idle_before < _MIN_CPU_IDLE_SHARE * (total - total_before)

    def _count_drops(self, deltas: dict[str, _CounterDeltas]) -> Counter[DropCause]:
        """Count the drops of all nodes by cause, except those of full link queues."""
        drops: Counter[DropCause] = Counter()
        receive_drops = 0
        for node in self._addressing.nodes.values():
            delta = deltas[node.id]
            drops[DropCause.NO_ROUTE] += delta.ip_counter_sum("InNoRoutes", "OutNoRoutes")
            if "tunnel" in delta.after.interfaces:
                drops[DropCause.NO_ROUTE] += delta.interface_counter("tunnel", "tx_errors")
            drops[DropCause.TTL_EXPIRED] += delta.ip_counter_sum("InHdrErrors")
            for port in node.ports:
                drops += _port_drops(delta, port)
            receive_drops += _receive_drops(delta, node)
        for arc, (_, interface) in self._shapers.items():
            if arc.link.lag:
                drops[DropCause.LINK_DOWN] += _link_down_drops(deltas[LAGS], interface)
        # The receive backlog's counter is the whole machine's, so cap it at the lab's own drops.
        backlog_drops_before = self._backlog_drops
        self._backlog_drops = backlog_drops()
        drops[DropCause.EMULATOR] += min(self._backlog_drops - backlog_drops_before, receive_drops)
        return drops


class AdjacencyLogReader:
    """Follows each router's ospfd log for adjacencies that reach or leave the state Full."""

    def __init__(self, addressing: Addressing, lab_dir: LabDir) -> None:
        nodes = addressing.nodes
        self._ids = {name: node.id for name, node in nodes.items()}
        self.node_dirs = {node.id: lab_dir.node_dir(node.id) for node in nodes.values()}
        """By id. Rotate the logs through these objects, which know how much has been read."""
        self._name_by_router_id = {
            str(node.loopback).encode(): name for name, node in nodes.items()
        }
        self._link_by_interface = {
            (name, port.router_interface.encode()): port.arc.link.id
            for name, node in nodes.items()
            for port in node.link_ports
            if port.arc
        }
        self._full_interfaces: dict[str, set[bytes]] = {name: set() for name in nodes}

    @property
    def neighbour_counts(self) -> dict[str, int]:
        """The number of Full adjacencies of each router."""
        return {name: len(interfaces) for name, interfaces in self._full_interfaces.items()}

    def read_changes(self, start_unix_s: float) -> Iterator[LogEntry]:
        """Yield a log entry for each new change since the run's start, which is a Unix time.

        Changes from before the start only update `neighbour_counts`.
        """
        for name, node_id in self._ids.items():
            for line in self.node_dirs[node_id].new_lines("log/ospfd.log"):
                change = _ADJACENCY_CHANGE.match(line)
                if not change or b"Full" not in (change["old_state"], change["new_state"]):
                    continue
                interface = change["interface"]
                is_full = change["new_state"] == b"Full"
                if is_full:
                    self._full_interfaces[name].add(interface)
                else:
                    self._full_interfaces[name].discard(interface)
                logged = datetime.strptime(change["time"].decode(), "%Y/%m/%d %H:%M:%S.%f")
                time_s = logged.replace(tzinfo=UTC).timestamp() - start_unix_s
                if time_s < 0:
                    continue
                neighbour = self._name_by_router_id.get(change["router_id"])
                text = f"{name} {'has' if is_full else 'lost'} its neighbour {neighbour}"
                link = self._link_by_interface.get((name, interface))
                details = {"node": name, "link": link, "is_full": is_full}
                yield LogEntry(time_s, "adjacency", text, details)


def _growth(before: int, after: int) -> int:
    """Return how much a qdisc's count of packets has grown. It has 32 bits, and wraps in days."""
    has_wrapped = before - after > _QDISC_COUNTER_RANGE // 2
    return after - before + has_wrapped * _QDISC_COUNTER_RANGE


def _is_shut(port: NodePort, interfaces: dict[str, Interface]) -> bool:
    """Return whether a port is admin down to save power, and not because of a failure."""
    if port.on_switch:
        return not interfaces[port.switch_tap].up
    return not interfaces[port.veth].up and interfaces[port.veth].alias == ASLEEP_ALIAS


def _link_down_drops(delta: _CounterDeltas, veth: str) -> int:
    """Count the packets that a veth dropped because it had no carrier, or had failed silently."""
    drops = 0 if delta.kept_carrier(veth) else delta.interface_counter(veth, "tx_dropped")
    readings = delta.before, delta.after
    if any(DropReason.FAILED in reading.interfaces[veth].queue_drops for reading in readings):
        # The shaper counts the drops of all its queues. The rest are the silent failure's.
        drops += delta.qdisc_drops(veth, _SHAPER_HANDLE)
        drops -= delta.qdisc_drops(veth, *_LINK_QUEUE_HANDLES)
    return drops


def _port_drops(delta: _CounterDeltas, port: NodePort) -> Counter[DropCause]:
    """Count the packets that a port dropped because its link was down or its tap overflowed."""
    drops = Counter({DropCause.LINK_DOWN: _link_down_drops(delta, port.veth)})
    if port.on_switch:
        drops[DropCause.LINK_DOWN] += delta.qdisc_drops(port.sending_tap, _INGRESS_HANDLE)
        if not delta.after.interfaces[port.switch_tap].up:
            drops[DropCause.LINK_DOWN] += delta.qdisc_drops(port.veth, _INGRESS_HANDLE)
        for tap in (port.switch_tap, port.router_interface):
            # A tap with carrier drops only when the switch falls behind in reading it.
            cause = DropCause.EMULATOR if delta.kept_carrier(tap) else DropCause.LINK_DOWN
            drops[cause] += delta.interface_counter(tap, "tx_dropped")
            drops[cause] += delta.qdisc_drops(tap, _TAP_QUEUE_HANDLE)
    return drops


def _receive_drops(delta: _CounterDeltas, node: DeployedNode) -> int:
    """Count the packets that a node, or the tester's port at that node, failed to receive."""
    to_tester = delta.interface_counter(node.host_port.veth, "tx_dropped")
    at_node = sum(delta.interface_counter(name, "rx_dropped") for name in delta.after.interfaces)
    return to_tester + at_node
