"""Breaks and repairs the parts of a live lab. The controller is not told.

MERGED: Plays a run's events on time, in a thread that no sample and no slow disk holds up.
"""

import itertools
import math
import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace

from orchestrator.control.event_log import LogEntry, event_log_entry
from orchestrator.deploy import host_commands
from orchestrator.deploy.addressing import Addressing, DeployedNode, NodePort
from orchestrator.deploy.runtimes import Runtime
from orchestrator.errors import HostError
from orchestrator.linux import netlink, tc
from orchestrator.model.events import ControllerFailure, Event, LinkFailure, Spike
from orchestrator.model.lab import Lab
from orchestrator.model.network import Link, Network

Fault = tuple[Link, bool] | str | None
"""A link and whether it is silent; a node, whose control wire is down; or the controller."""
_FAULTS_AT_ONCE = 8


def faults_of(events: Iterable[Event]) -> list[Fault]:
    faults: list[Fault] = []
    for event in events:
        if isinstance(event, ControllerFailure):
            faults.append(None)
        elif isinstance(event, LinkFailure):
            faults += [(link, event.silent) for link in event.links]
            faults += [event.node] if event.node else []
    return list(dict.fromkeys(faults))


class FaultInjector:
    """It goes straight to the node's namespaces, so that it takes milliseconds."""

    def __init__(self, network: Network, runtime: Runtime) -> None:
        self._network, self._addressing, self._runtime = network, Addressing(network), runtime

    def cause(self, fault: Fault) -> None:
        if fault is None:
            self._controller("kill")
        elif isinstance(fault, str):
            self._control_wire(fault, up=False)
        elif fault[1]:
            for site, port in self._ends(fault[0]):
                self._inside(site, "tc", tc.drop_all(port.wire, tc.DropReason.FAILED))
        else:
            # Both ends of a veth lose their carrier together, so one end is enough.
            site, port = self._ends(fault[0])[0]
            self._runtime.home.folder(site.id).cut_mark(port.number).touch()
            netlink.take_down(self._runtime.pid(site.id), port.wire)

    def repair(self, fault: Fault) -> None:
        """What is whole stays so."""
        if fault is None:
            self._controller("start")
        elif isinstance(fault, str):
            self._control_wire(fault, up=True)
        elif fault[1]:
            for site, port in self._ends(fault[0]):
                if self._is_muted(site, port):
                    self._inside(site, "tc", tc.pass_all(port.wire, tc.DropReason.FAILED))
        else:
            site, port = self._ends(fault[0])[0]
            mend = ["sh", "/run/config/wire.sh", "mend", str(port.number)]
            host_commands.call([*self._enter(site), "--mount", *mend])

    def _is_muted(self, site: DeployedNode, port: NodePort) -> bool:
        with closing(netlink.InterfaceCounters(self._runtime.pid(site.id))) as counters:
            return tc.DropReason.FAILED in counters.read()[port.wire].queue_drops

    def _ends(self, link: Link) -> list[tuple[DeployedNode, NodePort]]:
        """A switch's end first."""
        arcs = sorted(self._network.arcs_of(link), key=lambda a: a.source not in self._network.sdn)
        return [(self._addressing.sites[arc.source], self._addressing.port(arc)) for arc in arcs]

    def _control_wire(self, node: str, *, up: bool) -> None:
        if node not in self._network.sdn or self._network.controllers:
            return
        site = self._addressing.sites[node]
        if up:
            self._inside(site, "ip", "link set dev control up")
        else:
            netlink.take_down(self._runtime.pid(site.id), "control")

    def _controller(self, action: str) -> None:
        if self._network.sdn:
            self._runtime.run(
                self._addressing.controller_id, ["sh", "/run/config/control.sh", action]
            )

    def _inside(self, site: DeployedNode, program: str, commands: str) -> None:
        host_commands.call([*self._enter(site), program, "-batch", "-"], commands)

    def _enter(self, site: DeployedNode) -> list[str]:
        return ["nsenter", "--target", str(self._runtime.pid(site.id)), "--net"]


class FaultPlayer:
    def __init__(self, lab: Lab, faults: FaultInjector, clock: Callable[[], float]) -> None:
        self._lab, self._faults, self._clock = lab, faults, clock
        self._edges = lab.event_edges()
        self._played_s = -math.inf
        self._caused: list[Fault] = []
        self._notes: list[LogEntry] = []
        self._error: Exception | None = None
        self._is_closed = False
        self._state = threading.Condition()
        """Held while an event is carried out."""
        self._thread = threading.Thread(target=self._play, daemon=True)
        self._thread.start()

    def close(self) -> None:
        with self._state:
            self._is_closed = True
            self._state.notify_all()
        self._thread.join()

    def amend(self, events: tuple[Event, ...]) -> None:
        with self._state:
            self._lab = replace(self._lab, events=events)
            self._edges = [edge for edge in self._lab.event_edges() if edge[0] > self._played_s]
            self._state.notify_all()

    def has_edge_at(self, time_s: float) -> bool:
        with self._state:
            near = itertools.takewhile(lambda edge: edge[0] < time_s + 1e-6, self._edges)
            return any(edge[0] > time_s - 1e-6 for edge in near)

    def wait_for(self, time_s: float) -> None:
        """Until every edge up to this time is played. Raises what kept one from it."""
        with self._state:
            self._state.wait_for(lambda: self._error or self._next_s() > time_s)
            if self._error:
                raise self._error

    def failed_links(self) -> tuple[float, frozenset[Link]]:
        """The time of the last edge that was played, and the links that are down since."""
        with self._state:
            return self._played_s, frozenset(f[0] for f in self._caused if isinstance(f, tuple))

    def take_notes(self) -> list[LogEntry]:
        with self._state:
            notes, self._notes = self._notes, []
        return notes

    def _next_s(self) -> float:
        return self._edges[0][0] if self._edges else math.inf

    def _play(self) -> None:
        with self._state, ThreadPoolExecutor(_FAULTS_AT_ONCE) as pool:
            while not (self._is_closed or self._error):
                if (wait_s := self._next_s() - self._clock()) > 0:
                    self._state.wait(min(wait_s, 60))
                    continue
                at_s = self._next_s()
                edges = [edge for edge in self._edges if edge[0] == at_s]
                del self._edges[: len(edges)]
                try:
                    self._play_edges(edges, pool)
                except (HostError, OSError) as error:
                    self._error = HostError(f"The {edges[0][1]} could not be played: {error}")
                except Exception as error:
                    self._error = error
                self._state.notify_all()

    def _play_edges(
        self, edges: Sequence[tuple[float, Event, bool]], pool: ThreadPoolExecutor
    ) -> None:
        at_s, began_s = edges[0][0], self._clock()
        wanted = faults_of(event for event in self._lab.events if event.active(at_s))
        new = [fault for fault in wanted if fault not in self._caused]
        # A failing switch loses its control wire first, or it would still take orders.
        list(pool.map(self._faults.cause, [f for f in new if not isinstance(f, tuple)]))
        list(pool.map(self._faults.cause, [f for f in new if isinstance(f, tuple)]))
        list(pool.map(self._faults.repair, [f for f in self._caused if f not in wanted]))
        self._caused, self._played_s, played_s = wanted, at_s, (began_s, self._clock())
        # The tester has spikes in its offer, and counts the packets that it sends too late.
        self._notes += [
            event_log_entry(at_s, event, starts, None if isinstance(event, Spike) else played_s)
            for _, event, starts in edges
        ]
