"""Brings a lab up until it forwards between all nodes, and takes it away again."""

import json
import os
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from orchestrator.control.planner import Planner
from orchestrator.deploy import preflight
from orchestrator.deploy.addressing import TESTER, Addressing
from orchestrator.deploy.blueprint import NodeBlueprint, NodeKind, RunMode
from orchestrator.deploy.lab_dir import LabDir, shut_gate
from orchestrator.deploy.preflight import admit
from orchestrator.deploy.render import build_blueprint
from orchestrator.deploy.runtimes import choose_runtime, remove_lab
from orchestrator.errors import HostError
from orchestrator.experiment.observer import Observer
from orchestrator.experiment.signals import Interruption
from orchestrator.linux.procfs import route_interfaces
from orchestrator.model.lab import Family
from orchestrator.results.folder import ResultFolder
from orchestrator.routing.shortest_paths import OspfView

_STARTING_AT_ONCE = 2 * (os.cpu_count() or 2)
_PATIENCE_S = 60
_CHECK_EVERY_S = 0.25

Report = tuple[str, dict[str, Any]]


class Deployment:
    """Making one checks the machine. Then call `claim`, `start`, and always `remove`."""

    def __init__(
        self, planner: Planner, runtime: str, observer: Observer, *, standing: bool = False
    ) -> None:
        self.planner, self.lab, self._observer = planner, planner.lab, observer
        self.addressing = Addressing(self.lab.network)
        self._kind, self.versions = choose_runtime(runtime, self.lab, observer.stage)
        self._is_standing = standing
        self._reports: dict[str, dict[str, Any]] = {}
        self._probing_s = 0.0
        """The time that the start-up probes need on slow links."""
        self.early_reports: list[Report] = []
        """What the nodes have reported before the clock starts."""
        is_hybrid = self.lab.family is Family.HYBRID
        self.asleep_at_start = planner.first_plan.asleep if is_hybrid else frozenset()
        self.has_netem = preflight.has_netem()
        mode = RunMode.STANDING if standing else RunMode.TIMED
        self._blueprint = build_blueprint(
            planner, netem=self.has_netem, ipv6=preflight.has_ipv6(), mode=mode
        )

    def claim(self) -> None:
        """Take the lab's name."""
        admit(self._blueprint)
        for home in LabDir.all():
            if home.name == self.lab.name and home.state == "dead":
                self._observer.stage(f"Removing what a dead run of {home.name} left")
                remove_lab(home)
        self.home = LabDir.claim(self._blueprint, self._kind.name)
        self.runtime = self._kind(self.home)
        self.tester = self.home.folder(TESTER)
        self.controller = (
            self.home.folder(self.addressing.controller_id) if self.addressing.switches else None
        )

    def start(self, interruption: Interruption) -> None:
        network = self.lab.network
        self._observer.stage(
            f"Deploying {self.lab.name} on {self.runtime.name}: {len(network.nodes)} nodes "
            f"({len(network.sdn)} SDN), {len(network.links)} links"
        )
        self.home.write_files(self._blueprint)
        self.runtime.create(self._blueprint)
        with shut_gate(self.home, "switches") as switches, shut_gate(self.home, "routers"):
            self._set_up_nodes(interruption)
            # A switch that finds no controller waits a second to try again, and so does a router
            # whose first hello is lost. Routers that start together also converge only once.
            is_out_of_band = self.controller and not self.lab.network.controllers
            if is_out_of_band:
                self._await_report("listening", "the controller does not start", interruption)
            switches.close()
            if is_out_of_band:
                self._await_report("wired", "not all switches have their rules", interruption)
        self._read_versions()
        self._observer.stage("Waiting for OSPF to converge")
        self._await_forwarding(interruption)
        if self.controller:
            self.controller.give("arm")
            self._await_report("armed", "the first plan is not in force", interruption)
        if not self._is_standing:
            self._await_report("set", "the tester is not ready", interruption)

    def check_daemons(self) -> None:
        for node, name in self.home.nodes.items():
            folder = self.home.folder(node)
            for daemon in folder.dead_daemons():
                log = folder.log_tail(daemon)
                if self.lab.strategy_file:
                    log = log.replace("/run/config/strategy.py", str(self.lab.strategy_file))
                how = _how_it_ended(folder.exit_status(daemon))
                raise HostError(f"{daemon} died in node {name}{how}:\n{log}".rstrip(":\n"))

    def save_logs(self, folder: ResultFolder) -> None:
        for node in self.home.nodes:
            for log in self.home.folder(node).logs.glob("*"):
                if log.is_file() and not log.is_symlink():
                    folder.write(f"logs/{node}/{log.name}", log.read_bytes())

    def remove(self) -> None:
        remove_lab(self.home)

    def _set_up_nodes(self, interruption: Interruption) -> None:
        def set_up(node: NodeBlueprint) -> None:
            interruption.check()
            try:
                self.runtime.run(node.id, ["sh", "/run/config/start.sh"])
            except HostError as error:
                raise HostError(f"Node {node.name} could not be set up:\n{error}") from None

        nodes = sorted(self._blueprint.nodes, key=lambda node: node.kind is not NodeKind.CONTROLLER)
        with ThreadPoolExecutor(_STARTING_AT_ONCE) as pool:
            list(pool.map(set_up, nodes))

    def _read_versions(self) -> None:
        """Of the daemons that really run, which in a container are not this machine's."""
        for node in self.home.nodes:
            self.versions |= self.home.folder(node).versions()

    def _await(self, obstacle: Callable[[], str | None], interruption: Interruption) -> None:
        timers = self.lab.timers
        patience_s = _PATIENCE_S + len(self.home.nodes) + 4 * (timers.adjacency_s + timers.dead_s)
        deadline = time.monotonic() + patience_s
        checked_s = time.monotonic()
        while reason := obstacle():
            interruption.check()
            if time.monotonic() > checked_s + _CHECK_EVERY_S:
                self.check_daemons()
                checked_s = time.monotonic()
            if checked_s > deadline + self._probing_s:
                told = self._reports.get("waiting", {}).get("for")
                reason = f"the controller still waits for {told}" if told else reason
                raise HostError(f"The lab did not come up in {patience_s:.0f} s: {reason}.")
            time.sleep(0.02)

    def _await_report(self, wanted: str, reason: str, interruption: Interruption) -> dict[str, Any]:
        def obstacle() -> str | None:
            for folder in filter(None, (self.controller, self.tester)):
                for kind, entry in folder.new_reports():
                    self._reports[kind] = entry
                    self._probing_s += entry["takes_s"] if kind == "probing" else 0.0
                    self.early_reports.append((kind, entry))
            return None if wanted in self._reports else reason

        self._await(obstacle, interruption)
        return self._reports[wanted]

    def _await_forwarding(self, interruption: Interruption) -> None:
        if self.controller:
            self._await_report("ready", "OSPF does not converge", interruption)
        if self.lab.family is Family.HYBRID:
            view = OspfView(self.lab.network, self.asleep_at_start)
            self._await(lambda: self._wrong_route(view), interruption)
        asleep = [link.index for link in self.asleep_at_start]
        (self.tester.path / "asleep.json").write_text(json.dumps(asleep))
        self.tester.give("probe")
        if silent := self._await_report("probed", "the tester does not answer", interruption)[
            "silent"
        ]:
            source, target = silent[0]
            raise HostError(
                f"The lab does not forward between {len(silent)} pairs of nodes, such as from "
                f"{source} to {target}. `wattlab doctor` checks this machine."
            )

    def _wrong_route(self, view: OspfView) -> str | None:
        """The first place where a kernel's routes differ from the model's."""
        sites = self.addressing.sites
        for site in sites.values():
            installed = route_interfaces(self.runtime.pid(site.id))
            for target in sites.values():
                arc = view.tree(target.name).next_arc.get(site.name)
                found = installed.get(target.prefix.network_address)
                if arc and found != self.addressing.port(arc).routed:
                    return f"router {site.name} does not reach {target.name} by way of {arc.target}"
        return None


def _how_it_ended(status: str) -> str:
    if not status:
        return ""
    return f" (signal {int(status) - 128})" if int(status) > 128 else f" (exit status {status})"
