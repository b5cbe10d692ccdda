"""Breaks and repairs the parts of a live lab. The controller is not told."""

from collections.abc import Iterable
from contextlib import closing

from orchestrator.blueprint.addressing import Addressing, Port, Site
from orchestrator.linux import netlink, tc
from orchestrator.model.events import ControllerFailure, Event, LinkFailure
from orchestrator.model.network import Link, Network
from orchestrator.runtimes import Runtime, host

Fault = tuple[Link, bool] | str | None
"""A link and whether it is silent; a node, whose control wire is down; or the controller."""


def faults_of(events: Iterable[Event]) -> list[Fault]:
    faults: list[Fault] = []
    for event in events:
        if isinstance(event, ControllerFailure):
            faults.append(None)
        elif isinstance(event, LinkFailure):
            faults += [(link, event.silent) for link in event.links]
            faults += [event.node] if event.node else []
    return list(dict.fromkeys(faults))


class Faults:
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
                self._inside(site, "tc", tc.drop_all(port.wire, tc.Drain.FAILED))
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
                    self._inside(site, "tc", tc.pass_all(port.wire, tc.Drain.FAILED))
        else:
            site, port = self._ends(fault[0])[0]
            mend = ["sh", "/run/config/wire.sh", "mend", str(port.number)]
            host.call([*self._enter(site), "--mount", *mend])

    def _is_muted(self, site: Site, port: Port) -> bool:
        with closing(netlink.Counters(self._runtime.pid(site.id))) as counters:
            return tc.Drain.FAILED in counters.read()[port.wire].queue_drops

    def _ends(self, link: Link) -> list[tuple[Site, Port]]:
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

    def _inside(self, site: Site, program: str, commands: str) -> None:
        host.call([*self._enter(site), program, "-batch", "-"], commands)

    def _enter(self, site: Site) -> list[str]:
        return ["nsenter", "--target", str(self._runtime.pid(site.id)), "--net"]
