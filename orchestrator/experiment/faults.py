"""Injects and repairs the faults of a live lab, at the times that its events give.

The controller is not told of a fault, and has to detect it.
"""

import itertools
import math
import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, replace
from typing import NamedTuple

from orchestrator.control.event_log import LogEntry, event_log_entry
from orchestrator.deploy import host_commands
from orchestrator.deploy.addressing import Addressing, NodePort
from orchestrator.deploy.runtimes import Runtime
from orchestrator.errors import HostError
from orchestrator.linux import netlink, tc
from orchestrator.model.events import ControllerFailure, Event, LinkFailure, Spike
from orchestrator.model.lab import Lab
from orchestrator.model.network import Arc, Link

_MAX_PARALLEL_FAULTS = 8
_MAX_WAIT_S = 60
"""`Condition.wait` needs a finite timeout, even when no event is left."""
_TOLERANCE_S = 1e-6


@dataclass(frozen=True)
class _LinkFault:
    """A link loses its carrier or, if `silent`, keeps it and drops every packet."""

    link: Link
    silent: bool


@dataclass(frozen=True)
class _ControlLinkFault:
    """A failed node loses its out-of-band link to the controller, if it has one."""

    node: str


@dataclass(frozen=True)
class _ControllerFault:
    """The controller's process is killed."""


_Fault = _LinkFault | _ControlLinkFault | _ControllerFault


class _EventEdge(NamedTuple):
    """A start or an end of an event. A flap has one for each of its phases."""

    at_s: float
    event: Event
    starts: bool


def faults_of(events: Iterable[Event]) -> list[_Fault]:
    """Return the distinct faults that these events consist of. A spike has none."""
    faults: list[_Fault] = []
    for event in events:
        if isinstance(event, ControllerFailure):
            faults.append(_ControllerFault())
        elif isinstance(event, LinkFailure):
            faults += [_LinkFault(link, event.silent) for link in event.links]
            if event.node:
                faults.append(_ControlLinkFault(event.node))
    return list(dict.fromkeys(faults))


class FaultInjector:
    """Injects and repairs single faults.

    It enters the nodes' namespaces directly, so that a change takes only milliseconds.
    """

    def __init__(self, lab: Lab, runtime: Runtime) -> None:
        self._network = lab.network
        self._lab = lab
        self._addressing = Addressing(lab.network)
        self._runtime = runtime

    def inject(self, fault: _Fault) -> None:
        if isinstance(fault, _ControllerFault):
            self._run_controller_script("kill")
        elif isinstance(fault, _ControlLinkFault):
            self._set_control_link(fault.node, up=False)
        elif fault.silent:
            for node_id, interface in self._link_ends(fault.link):
                self._run_batch(node_id, "tc", tc.drop_all(interface, tc.DropReason.FAILED))
        else:
            # Both ends of a veth lose their carrier together, so one end is enough.
            node_id, interface = self._link_ends(fault.link)[0]
            if not fault.link.lag:
                node_dir = self._runtime.lab_dir.node_dir(node_id)
                node_dir.cut_marker_path(self._cut_port(fault.link).number).touch()
            netlink.set_admin_state(self._runtime.pid(node_id), interface, up=False)

    def repair(self, fault: _Fault) -> None:
        """Undo a fault. Repairing one that was never injected does no harm."""
        if isinstance(fault, _ControllerFault):
            self._run_controller_script("start")
        elif isinstance(fault, _ControlLinkFault):
            self._set_control_link(fault.node, up=True)
        elif fault.silent:
            for node_id, interface in self._link_ends(fault.link):
                if self._is_dropping_all(node_id, interface):
                    self._run_batch(node_id, "tc", tc.pass_all(interface, tc.DropReason.FAILED))
        elif fault.link.lag:
            node_id, interface = self._link_ends(fault.link)[0]
            netlink.set_admin_state(self._runtime.pid(node_id), interface, up=True)
        else:
            node_id, _ = self._link_ends(fault.link)[0]
            command = ["sh", "/run/config/wire.sh", "mend", str(self._cut_port(fault.link).number)]
            host_commands.call([*self._nsenter(node_id), "--mount", *command])

    def is_injected(self, fault: _Fault) -> bool:
        """Return whether a fault is in place, whichever process has injected it."""
        lab_dir = self._runtime.lab_dir
        if isinstance(fault, _ControllerFault):
            return "controller" not in lab_dir.node_dir(self._addressing.controller_id).daemons()
        if isinstance(fault, _ControlLinkFault):
            node_id = self._addressing.nodes[fault.node].id
            return self._has_control_link(fault.node) and not self._interface(node_id, "control").up
        ends = self._link_ends(fault.link)
        if fault.silent:
            return any(self._is_dropping_all(*end) for end in ends)
        if fault.link.lag:
            return not self._interface(*ends[0]).up
        return lab_dir.node_dir(ends[0][0]).is_cut(self._cut_port(fault.link).number)

    def _is_dropping_all(self, node_id: str, interface: str) -> bool:
        """Return whether an interface has the qdisc of a silent failure."""
        return tc.DropReason.FAILED in self._interface(node_id, interface).queue_drops

    def _interface(self, node_id: str, name: str) -> netlink.Interface:
        with closing(netlink.InterfaceCounters(self._runtime.pid(node_id))) as counters:
            return counters.read()[name]

    def _arcs_to_cut(self, link: Link) -> list[Arc]:
        """Return a link's arcs, first the one whose interface a failure takes down.

        That is a switch's end, or the end of a member that the LAG agent leaves alone.
        """
        network = self._network
        if link.lag:
            return sorted(
                network.arcs_of(link), key=lambda a: a.source == network.logical_link(link).a
            )
        return sorted(network.arcs_of(link), key=lambda arc: arc.source not in network.sdn)

    def _link_ends(self, link: Link) -> list[tuple[str, str]]:
        return [self._addressing.shaped_interface(arc) for arc in self._arcs_to_cut(link)]

    def _cut_port(self, link: Link) -> NodePort:
        return self._addressing.port(self._network.logical_arc(self._arcs_to_cut(link)[0]))

    def _has_control_link(self, name: str) -> bool:
        # Unmanaged routers and in-band switches have no out-of-band link.
        return name in self._lab.observed_nodes and not self._network.controllers

    def _set_control_link(self, name: str, *, up: bool) -> None:
        if self._has_control_link(name):
            pid = self._runtime.pid(self._addressing.nodes[name].id)
            netlink.set_admin_state(pid, "control", up=up)

    def _run_controller_script(self, action: str) -> None:
        if self._lab.has_controller:
            self._runtime.run(
                self._addressing.controller_id, ["sh", "/run/config/control.sh", action]
            )

    def _run_batch(self, node_id: str, program: str, commands: str) -> None:
        """Run commands of `ip` or `tc` in a node's network namespace."""
        host_commands.call([*self._nsenter(node_id), program, "-batch", "-"], commands)

    def _nsenter(self, node_id: str) -> list[str]:
        return ["nsenter", "--target", str(self._runtime.pid(node_id)), "--net"]


class EventScheduler:
    """Carries out a run's events on time.

    It has a thread of its own, so that neither sampling nor a slow disk can delay an event.
    """

    def __init__(self, lab: Lab, injector: FaultInjector, clock: Callable[[], float]) -> None:
        self._lab = lab
        self._injector = injector
        self._clock = clock
        self._last_edge_s = -math.inf
        self._pending_edges = self._remaining_edges()
        self._active_faults: list[_Fault] = []
        self._log_entries: list[LogEntry] = []
        self._error: Exception | None = None
        self._is_closed = False
        self._condition = threading.Condition()
        """Guards the attributes above, and is held while an event is carried out."""
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def close(self) -> None:
        with self._condition:
            self._is_closed = True
            self._condition.notify_all()
        self._thread.join()

    def update_events(self, events: tuple[Event, ...]) -> None:
        """Replace the lab's events after `wattlab inject` has appended or ended some."""
        with self._condition:
            self._lab = replace(self._lab, events=events)
            self._pending_edges = self._remaining_edges()
            self._condition.notify_all()

    def has_edge_at(self, time_s: float) -> bool:
        """Return whether an event is due to start or end at this time."""
        with self._condition:
            due = itertools.takewhile(
                lambda edge: edge.at_s < time_s + _TOLERANCE_S, self._pending_edges
            )
            return any(edge.at_s > time_s - _TOLERANCE_S for edge in due)

    def wait_until_applied(self, time_s: float) -> None:
        """Wait until every start and end up to this time is applied, or raise the error of one."""
        with self._condition:
            self._condition.wait_for(lambda: self._error or self._next_edge_s() > time_s)
            if self._error:
                raise self._error

    def failed_links(self) -> tuple[float, frozenset[Link]]:
        """Return the time of the latest start or end, and the links that are failed since."""
        with self._condition:
            links = (fault.link for fault in self._active_faults if isinstance(fault, _LinkFault))
            return self._last_edge_s, frozenset(links)

    def take_log_entries(self) -> list[LogEntry]:
        """Return the entries that were logged since the last call."""
        with self._condition:
            entries = self._log_entries
            self._log_entries = []
        return entries

    def _remaining_edges(self) -> list[_EventEdge]:
        edges = map(_EventEdge._make, self._lab.event_edges())
        return [edge for edge in edges if edge.at_s > self._last_edge_s]

    def _next_edge_s(self) -> float:
        return self._pending_edges[0].at_s if self._pending_edges else math.inf

    def _run(self) -> None:
        with self._condition, ThreadPoolExecutor(_MAX_PARALLEL_FAULTS) as pool:
            while not (self._is_closed or self._error):
                at_s = self._next_edge_s()
                wait_s = at_s - self._clock()
                if wait_s > 0:
                    self._condition.wait(min(wait_s, _MAX_WAIT_S))
                    continue
                edges = [edge for edge in self._pending_edges if edge.at_s == at_s]
                del self._pending_edges[: len(edges)]
                try:
                    self._apply_edges(edges, pool)
                except (HostError, OSError) as error:
                    event = edges[0].event
                    self._error = HostError(f"The {event} could not be carried out: {error}")
                except Exception as error:
                    self._error = error
                self._condition.notify_all()

    def _apply_edges(self, edges: Sequence[_EventEdge], pool: ThreadPoolExecutor) -> None:
        """Inject and repair faults for the starts and ends that are due at one time."""
        at_s = edges[0].at_s
        began_s = self._clock()
        desired = faults_of(event for event in self._lab.events if event.is_active(at_s))
        new = [fault for fault in desired if fault not in self._active_faults]
        link_faults = [fault for fault in new if isinstance(fault, _LinkFault)]
        control_faults = [fault for fault in new if not isinstance(fault, _LinkFault)]
        ended = [fault for fault in self._active_faults if fault not in desired]
        # A failing switch loses its control link first, or it would still obey the controller.
        list(pool.map(self._injector.inject, control_faults))
        list(pool.map(self._injector.inject, link_faults))
        list(pool.map(self._injector.repair, ended))
        done_s = self._clock()
        self._active_faults = desired
        self._last_edge_s = at_s
        for edge in edges:
            # A spike counts as on time: the tester sends it, and counts the packets that are late.
            span_s = None if isinstance(edge.event, Spike) else (began_s, done_s)
            self._log_entries.append(event_log_entry(at_s, edge.event, edge.starts, span_s))
