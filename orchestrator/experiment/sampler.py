"""Reads link states and counters from the kernel of every node. It never asks the controller.

MERGED: OSPF adjacencies coming and going, as each router logs them.
"""

import math
import re
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime

from orchestrator.control.event_log import LogEntry
from orchestrator.deploy.addressing import Addressing, DeployedNode, NodePort
from orchestrator.deploy.lab_dir import LabDir
from orchestrator.deploy.runtimes import Runtime
from orchestrator.linux.netlink import Interface, InterfaceCounters
from orchestrator.linux.procfs import backlog_drops, ip_counters, processor_ticks
from orchestrator.linux.tc import DropReason
from orchestrator.model.lab import Lab
from orchestrator.model.network import Link
from orchestrator.results.sample import DropCause, Sample

# Handles of queueing disciplines, as the templates give them.
_SHAPER, _LINK_QUEUES, _TAP_QUEUE, _REDIRECT = 1, (0x10, 0x20), 0, 0xFFFF
_LEAST_IDLE = 0.03
_WAKING_S = 2.0
"""From the order to wake a link until it must have its carrier."""
_CHANGE = re.compile(rb"(\S+ \S+) OSPF: .*AdjChg: Nbr ([\d.]+).* on (\w+):.*: (\w+) -> (\w+)")


@dataclass(frozen=True)
class _NodeCounters:
    time_s: float
    interfaces: dict[str, Interface]
    ip: dict[str, int]


@dataclass(frozen=True)
class _CounterDeltas:
    """One node between two readings."""

    before: _NodeCounters
    after: _NodeCounters

    def of(self, interface: str, counter: str) -> int:
        before, after = self.before.interfaces[interface], self.after.interfaces[interface]
        return int(getattr(after, counter) - getattr(before, counter))

    def of_queues(self, interface: str, *handles: int) -> int:
        before, after = self.before.interfaces[interface], self.after.interfaces[interface]
        return sum(after.queue_drops.get(h, 0) - before.queue_drops.get(h, 0) for h in handles)

    def of_ip(self, *counters: str) -> int:
        return sum(self.after.ip[name] - self.before.ip[name] for name in counters)

    def kept_carrier(self, interface: str) -> bool:
        return (
            not self.of(interface, "carrier_changes") and self.after.interfaces[interface].carrier
        )


class Sampler:
    def __init__(self, lab: Lab, addressing: Addressing, runtime: Runtime) -> None:
        self._lab, self._addressing = lab, addressing
        self._pids = {name: runtime.pid(site.id) for name, site in addressing.sites.items()}
        self._counters = {name: InterfaceCounters(pid) for name, pid in self._pids.items()}
        self._readings, self._backlog_drops = self._read(), backlog_drops()
        self._sampled_s, self._ticks = 0.0, processor_ticks()
        self._folders = {n: runtime.home.folder(site.id) for n, site in addressing.sites.items()}
        self._was_dark: set[Link] = set()
        self._was_asleep: frozenset[Link] = frozenset()
        self._asleep_at_s: dict[Link, float] = {}

    def close(self) -> None:
        for counters in self._counters.values():
            counters.close()

    def sample(self, now_s: float) -> Sample:
        """What has happened since the last sample."""
        readings = self._read()
        changes = {name: _CounterDeltas(self._readings[name], readings[name]) for name in readings}
        start_s, self._sampled_s, self._readings = self._sampled_s, now_s, readings

        loads_bps, packets_per_s, queue_drops, backlogs = [], [], [], []
        dark, switched_off, muted, resting = set(), set(), set(), set()
        for arc in self._lab.network.arcs:
            port, change = self._addressing.port(arc), changes[arc.source]
            now, wire = change.after.interfaces, change.after.interfaces[port.wire]
            # Nodes are read one after another, so each has its own length of time.
            real_s = (change.after.time_s - change.before.time_s) * self._lab.emulation.scale
            loads_bps.append(8 * change.of(port.wire, "tx_bytes") / real_s)
            packets_per_s.append(change.of(port.wire, "tx_packets") / real_s)
            queue_drops.append(change.of_queues(port.wire, *_LINK_QUEUES))
            backlogs.append(wire.backlog)
            if not wire.carrier:
                dark.add(arc.link)
            if DropReason.FAILED in wire.queue_drops:
                muted.add(arc.link)
            if port.on_switch and not now[port.switch_tap].up:
                switched_off.add(arc.link)
            if DropReason.ASLEEP in wire.queue_drops or (
                port.is_split and not now[port.sending_tap].up
            ):
                resting.add(arc)

        resting.update(*map(self._lab.network.arcs_of, dark & switched_off))
        asleep = frozenset(arc.link for arc in resting if self._lab.network.reverse(arc) in resting)
        self._asleep_at_s |= dict.fromkeys(asleep, now_s)
        failed = muted | {link for link in dark if self._has_failed(link, now_s)}
        was_asleep, self._was_asleep, self._was_dark = self._was_asleep, asleep, dark
        (idle_before, all_before), self._ticks = self._ticks, processor_ticks()
        return Sample(
            start_s,
            now_s,
            loads_bps,
            queue_drops,
            asleep,
            failed=frozenset(failed - asleep),
            drops=self._drops(changes) + Counter({DropCause.QUEUE_FULL: sum(queue_drops)}),
            arcs_asleep=frozenset(resting),
            packets_per_s=packets_per_s,
            backlogs=backlogs,
            asleep_at_start=was_asleep,
            machine_is_full=self._ticks[0] - idle_before
            < _LEAST_IDLE * (self._ticks[1] - all_before),
        )

    def _has_failed(self, link: Link, now_s: float) -> bool:
        """A link also lacks its carrier for a moment as it wakes or goes to sleep."""
        network = self._lab.network
        ends = ((arc.source, self._addressing.port(arc).number) for arc in network.arcs_of(link))
        if not network.can_sleep(link) or any(self._folders[n].is_cut(p) for n, p in ends):
            return True
        return link in self._was_dark and now_s > self._asleep_at_s.get(link, -math.inf) + _WAKING_S

    def _read(self) -> dict[str, _NodeCounters]:
        return {
            name: _NodeCounters(time.monotonic(), counters.read(), ip_counters(self._pids[name]))
            for name, counters in self._counters.items()
        }

    def _drops(self, changes: dict[str, _CounterDeltas]) -> Counter[DropCause]:
        drops: Counter[DropCause] = Counter()
        refused = 0
        for site in self._addressing.sites.values():
            change = changes[site.name]
            drops[DropCause.NO_ROUTE] += change.of_ip("InNoRoutes", "OutNoRoutes")
            if "tunnel" in change.after.interfaces:
                drops[DropCause.NO_ROUTE] += change.of("tunnel", "tx_errors")
            drops[DropCause.TTL_EXPIRED] += change.of_ip("InHdrErrors")
            for port in site.ports:
                drops += _port_drops(change, port)
            refused += _refused(change, site)
        # The backlog's counter is the whole machine's, so only what the lab also missed counts.
        before, self._backlog_drops = self._backlog_drops, backlog_drops()
        drops[DropCause.EMULATOR] += min(self._backlog_drops - before, refused)
        return drops


def _port_drops(change: _CounterDeltas, port: NodePort) -> Counter[DropCause]:
    drops: Counter[DropCause] = Counter()
    if not change.kept_carrier(port.wire):
        drops[DropCause.LINK_DOWN] += change.of(port.wire, "tx_dropped")
    readings = change.before, change.after
    if any(DropReason.FAILED in reading.interfaces[port.wire].queue_drops for reading in readings):
        in_all, in_queues = (change.of_queues(port.wire, *h) for h in ([_SHAPER], _LINK_QUEUES))
        drops[DropCause.LINK_DOWN] += in_all - in_queues
    if port.on_switch:
        drops[DropCause.LINK_DOWN] += change.of_queues(port.sending_tap, _REDIRECT)
        if not change.after.interfaces[port.switch_tap].up:
            drops[DropCause.LINK_DOWN] += change.of_queues(port.wire, _REDIRECT)
        for tap in (port.switch_tap, port.routed):
            # A live tap drops only when the switch falls behind in reading it.
            cause = DropCause.EMULATOR if change.kept_carrier(tap) else DropCause.LINK_DOWN
            drops[cause] += change.of(tap, "tx_dropped") + change.of_queues(tap, _TAP_QUEUE)
    return drops


def _refused(change: _CounterDeltas, site: DeployedNode) -> int:
    return change.of(site.host.wire, "tx_dropped") + sum(
        change.of(interface, "rx_dropped") for interface in change.after.interfaces
    )


class AdjacencyLogReader:
    def __init__(self, addressing: Addressing, home: LabDir) -> None:
        self._folders = {name: home.folder(site.id) for name, site in addressing.sites.items()}
        self._names = {str(site.loopback).encode(): name for name, site in addressing.sites.items()}
        self._links = {
            (name, port.routed.encode()): port.arc.link.id
            for name, site in addressing.sites.items()
            for port in site.links
            if port.arc
        }
        self._full: dict[str, set[bytes]] = {name: set() for name in self._folders}

    @property
    def counts(self) -> dict[str, int]:
        return {name: len(interfaces) for name, interfaces in self._full.items()}

    def news(self, origin_s: float) -> Iterator[LogEntry]:
        """`origin_s` is the start of the run by the calendar."""
        for name, folder in self._folders.items():
            for change in filter(None, map(_CHANGE.match, folder.new_lines("log/ospfd.log"))):
                stamp, router, interface, *states = change.groups()
                if b"Full" not in states:
                    continue
                is_full = states[1] == b"Full"
                (self._full[name].add if is_full else self._full[name].discard)(interface)
                logged = datetime.strptime(stamp.decode(), "%Y/%m/%d %H:%M:%S.%f").replace(
                    tzinfo=UTC
                )
                if (time_s := logged.timestamp() - origin_s) >= 0:
                    verb = "has" if is_full else "lost"
                    text = f"{name} {verb} its neighbour {self._names.get(router)}"
                    link = self._links.get((name, interface))
                    details = {"node": name, "link": link, "is_full": is_full}
                    yield LogEntry(time_s, "adjacency", text, details)
