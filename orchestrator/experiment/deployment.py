"""Deploys a lab, waits until it forwards between all nodes, and removes it again."""

import json
import os
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import Any

from orchestrator.control.planner import Planner
from orchestrator.deploy import preflight
from orchestrator.deploy.addressing import TESTER, Addressing
from orchestrator.deploy.blueprint import NodeBlueprint, NodeKind, RunMode
from orchestrator.deploy.ecmp_hash import EcmpHash
from orchestrator.deploy.lab_dir import LabDir, hold_startup_gate
from orchestrator.deploy.node_configs import build_blueprint
from orchestrator.deploy.preflight import check_resources
from orchestrator.deploy.runtimes import RUNTIMES, choose_runtime, remove_lab
from orchestrator.errors import HostError
from orchestrator.experiment.observer import Observer
from orchestrator.experiment.signals import Interruption
from orchestrator.linux.netlink import read_fib
from orchestrator.results.folder import ResultFolder
from orchestrator.routing.shortest_paths import OspfView
from orchestrator.units import pluralise

_MAX_PARALLEL_STARTS = 2 * (os.cpu_count() or 2)
_BASE_TIMEOUT_S = 60
"""For each step of the start-up. A second per node and four rounds of OSPF's timers are added."""
_DAEMON_CHECK_INTERVAL_S = 0.25
_POLL_INTERVAL_S = 0.02
_SIGNAL_STATUS_OFFSET = 128
"""The shell reports death by a signal as this plus the signal's number."""

Report = tuple[str, dict[str, Any]]
"""A message from the controller or the tester: its kind and its contents."""


class DeployedLab:
    """What a process needs to measure a live lab, whichever process has deployed it."""

    def __init__(self, planner: Planner) -> None:
        self.planner = planner
        self.lab = planner.lab
        self.addressing = Addressing(self.lab.network)
        self.startup_reports: list[Report] = []
        """What this process has read of the nodes' reports before the run's clock starts."""
        self.asleep_at_start = planner.first_plan.asleep if self.lab.drains_links else frozenset()
        """The logical links that the first plan puts to sleep before OSPF starts."""

    @cached_property
    def has_netem(self) -> bool:
        return preflight.has_netem()

    def attach(self, lab_dir: LabDir) -> None:
        """Use the lab that is deployed in this directory."""
        self.lab_dir = lab_dir
        self.runtime = RUNTIMES[lab_dir.runtime](lab_dir)
        self.tester_dir = self.lab_dir.node_dir(TESTER)
        self.controller_dir = (
            self.lab_dir.node_dir(self.addressing.controller_id)
            if self.lab.has_controller
            else None
        )

    def check_daemons(self) -> None:
        """Raise `HostError`, with the end of the daemon's log, if any daemon has exited."""
        for node_id, name in self.lab_dir.nodes.items():
            node_dir = self.lab_dir.node_dir(node_id)
            for daemon in node_dir.dead_daemons():
                log = node_dir.log_tail(daemon)
                if self.lab.strategy_file:
                    log = log.replace("/run/config/strategy.py", str(self.lab.strategy_file))
                status = _format_exit_status(node_dir.exit_status(daemon))
                raise HostError(f"{daemon} died in node {name}{status}:\n{log}".rstrip(":\n"))


class Deployment(DeployedLab):
    """The life cycle of one live lab.

    The constructor runs the preflight checks. Then call `claim` and `start`, and `remove` unless
    the lab is to stay up.
    """

    def __init__(
        self, planner: Planner, runtime: str, observer: Observer, *, mode: RunMode = RunMode.TIMED
    ) -> None:
        super().__init__(planner)
        self._observer = observer
        self._runtime_class, self.versions = choose_runtime(runtime, self.lab, observer.on_stage)
        self._mode = mode
        self._latest_reports: dict[str, dict[str, Any]] = {}
        self._probe_time_s = 0.0
        """The time that the start-up probes need. It extends the timeout."""
        self.ecmp_hash = EcmpHash.of_this_kernel()
        self._blueprint = build_blueprint(
            planner,
            netem=self.has_netem,
            ipv6=preflight.has_ipv6(),
            ecmp_hash=self.ecmp_hash,
            mode=mode,
        )

    def claim(self) -> None:
        """Check that the lab fits this machine, and reserve its name by creating its directory."""
        check_resources(self._blueprint)
        for lab_dir in LabDir.all():
            if lab_dir.name == self.lab.name and lab_dir.state == "dead":
                self._observer.on_stage(
                    f"Removing the leftovers of an earlier run of {lab_dir.name}"
                )
                remove_lab(lab_dir)
        self.attach(LabDir.claim(self._blueprint, self._runtime_class.name))

    def start(self, interruption: Interruption) -> None:
        """Create the nodes, and wait until the lab forwards under its first plan."""
        network = self.lab.network
        self._observer.on_stage(
            f"Deploying {self.lab.name} on {self.runtime.name}: {len(network.nodes)} nodes "
            f"({len(network.sdn)} SDN), {pluralise(len(network.links), 'link')}"
        )
        self.lab_dir.write_files(self._blueprint)
        self.runtime.create(self._blueprint)
        # The controller starts first, then the switches, then the routers. A switch that finds no
        # controller waits a second to try again, and so does a router whose first hello is lost.
        # Routers that start together also converge only once.
        with (
            hold_startup_gate(self.lab_dir, "switches") as switch_gate,
            hold_startup_gate(self.lab_dir, "routers"),
        ):
            self._start_nodes(interruption)
            is_out_of_band = self.controller_dir and not network.controllers
            if is_out_of_band:
                self._wait_for_report("listening", "the controller has not started", interruption)
            switch_gate.close()
            if is_out_of_band:
                self._wait_for_report("wired", "not all devices are configured", interruption)
        self._read_versions()
        self._observer.on_stage("Waiting for OSPF to converge")
        self._wait_for_forwarding(interruption)
        if self.controller_dir:
            self.controller_dir.set_flag("arm")
            self._wait_for_report("armed", "the first plan has not been applied", interruption)
        if self._mode is not RunMode.UP:
            self._wait_for_report("set", "the tester is not ready", interruption)

    def save_logs(self, folder: ResultFolder) -> None:
        for node_id in self.lab_dir.nodes:
            for log in self.lab_dir.node_dir(node_id).logs.glob("*"):
                if log.is_file() and not log.is_symlink():
                    folder.write(f"logs/{node_id}/{log.name}", log.read_bytes())

    def remove(self) -> None:
        remove_lab(self.lab_dir)

    def _start_nodes(self, interruption: Interruption) -> None:
        """Run each node's start script, beginning with the controller's."""

        def start_node(node: NodeBlueprint) -> None:
            interruption.check()
            try:
                self.runtime.run(node.id, ["sh", "/run/config/start.sh"])
            except HostError as error:
                raise HostError(f"Node {node.name} could not be set up:\n{error}") from None

        nodes = sorted(self._blueprint.nodes, key=lambda node: node.kind is not NodeKind.CONTROLLER)
        with ThreadPoolExecutor(_MAX_PARALLEL_STARTS) as pool:
            list(pool.map(start_node, nodes))

    def _read_versions(self) -> None:
        """Record the versions of the nodes' daemons, which in a container are not the host's."""
        for node_id in self.lab_dir.nodes:
            self.versions |= self.lab_dir.node_dir(node_id).versions()

    def _wait_until_ready(
        self, find_blocker: Callable[[], str | None], interruption: Interruption
    ) -> None:
        """Poll until `find_blocker` returns None. On a timeout, its text goes into the error."""
        timers = self.lab.timers
        timeout_s = (
            _BASE_TIMEOUT_S + len(self.lab_dir.nodes) + 4 * (timers.adjacency_s + timers.dead_s)
        )
        deadline_s = time.monotonic() + timeout_s
        checked_s = time.monotonic()
        while blocker := find_blocker():
            interruption.check()
            if time.monotonic() > checked_s + _DAEMON_CHECK_INTERVAL_S:
                self.check_daemons()
                checked_s = time.monotonic()
            if checked_s > deadline_s + self._probe_time_s:
                if awaited := self._latest_reports.get("waiting", {}).get("for"):
                    blocker = f"the controller is still waiting for {awaited}"
                raise HostError(f"The lab did not come up in {timeout_s:.0f} s: {blocker}.")
            time.sleep(_POLL_INTERVAL_S)

    def _wait_for_report(
        self, kind: str, timeout_reason: str, interruption: Interruption
    ) -> dict[str, Any]:
        """Wait until the controller or the tester sends a report of this kind, and return it."""

        def find_blocker() -> str | None:
            self._read_reports()
            return None if kind in self._latest_reports else timeout_reason

        self._wait_until_ready(find_blocker, interruption)
        return self._latest_reports[kind]

    def _read_reports(self) -> None:
        for node_dir in filter(None, (self.controller_dir, self.tester_dir)):
            for kind, contents in node_dir.new_reports():
                self._latest_reports[kind] = contents
                if kind == "probing":
                    self._probe_time_s += contents["takes_s"]
                self.startup_reports.append((kind, contents))

    def _wait_for_forwarding(self, interruption: Interruption) -> None:
        """Wait for OSPF to converge, then have the tester probe every pair of nodes."""
        if self.controller_dir:
            self._wait_for_report("ready", "OSPF has not converged", interruption)
        if not self.lab.is_reactive:
            view = OspfView(self.lab.network.logical, self.asleep_at_start)
            self._wait_until_ready(lambda: self._find_wrong_route(view), interruption)
        asleep = [link.index for link in self.asleep_at_start]
        (self.tester_dir.path / "asleep.json").write_text(json.dumps(asleep))
        self.tester_dir.set_flag("probe")
        report = self._wait_for_report("probed", "the tester has not answered", interruption)
        if unreachable := report["silent"]:
            source, target = unreachable[0]
            raise HostError(
                f"The lab does not forward between {pluralise(len(unreachable), 'pair')} of nodes, "
                f"such as from {source} to {target}. Run `wattlab doctor` to check this machine."
            )

    def _find_wrong_route(self, view: OspfView) -> str | None:
        """Describe the first route on which a node's FIB differs from the model, if any does."""
        nodes = self.addressing.nodes
        for node in nodes.values():
            fib = read_fib(self.runtime.pid(node.id))
            for target in nodes.values():
                arcs = view.next_hops(node.name, target.name)
                interfaces = {self.addressing.port(arc).router_interface for arc in arcs}
                installed = fib.get(target.prefix.network_address, set())
                if self.lab.routing.suite == "quagga":
                    # Quagga cannot be told how many next hops to use.
                    installed = installed & interfaces
                if arcs and installed != interfaces:
                    neighbours = ", ".join(arc.target for arc in arcs)
                    return f"router {node.name} does not route to {target.name} via {neighbours}"
        return None


def _format_exit_status(status: str) -> str:
    if not status:
        return ""
    if int(status) > _SIGNAL_STATUS_OFFSET:
        return f" (signal {int(status) - _SIGNAL_STATUS_OFFSET})"
    return f" (exit status {status})"
