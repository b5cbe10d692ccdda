"""Nodes as plain Linux namespaces, running this machine's own FRR and Open vSwitch."""

import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from orchestrator import resources
from orchestrator.deploy import host_commands, preflight
from orchestrator.deploy.blueprint import Blueprint, NodeBlueprint
from orchestrator.deploy.preflight import PreflightResult
from orchestrator.deploy.runtimes.base import AS_USER, Runtime
from orchestrator.errors import HostError
from orchestrator.linux.procfs import Process, end_processes

if TYPE_CHECKING:
    from orchestrator.model.lab import Lab, RouterSoftware

_NAMESPACES = ("--net", "--mount", "--uts", "--pid")
_START_TIMEOUT_S = 60


class NetnsRuntime(Runtime):
    """Each node has its own process ids too. Ending its first process ends all that ran in it."""

    name = "netns"

    @classmethod
    def examine(cls, lab: "Lab | None" = None) -> list[PreflightResult]:
        switch = ("ovs-vswitchd", "ovsdb-server", "ovsdb-tool", "ovs-vsctl")
        suites = dict.fromkeys(["frr", lab.routing.suite if lab else "frr"])
        findings = [
            *preflight.examine_basics(),
            *map(preflight.examine_suite, suites),
            preflight.examine_program("Open vSwitch", "openvswitch-switch", *switch),
        ]
        if lab and lab.shape.is_tcp:
            findings.append(_examine_iperf())
        if lab and lab.routing.image:
            cure = "Use the containerlab runtime, or remove `routing.image`."
            findings.append(PreflightResult("router image", False, "netns runs no images", cure))
        return findings

    @classmethod
    def prepare(cls, routing: "RouterSoftware", tell: Callable[[str], None]) -> None:
        """Nodes run this machine's own programs."""

    def create(self, blueprint: Blueprint) -> None:
        for node in blueprint.nodes:
            self._start_node(node)
        deadline = time.monotonic() + _START_TIMEOUT_S
        for node in blueprint.nodes:
            self._await_node(node, deadline)

        commands = [f"netns attach {self._label(n.id)} {self.pid(n.id)}" for n in blueprint.nodes]
        # The kernel is slow to announce the carrier of a veth whose two ends share an index.
        commands += [
            f"link add name {wire.a_interface} index {1000 + 2 * number} netns {self.pid(wire.a)} "
            f"type veth peer name {wire.b_interface} index {1001 + 2 * number} "
            f"netns {self.pid(wire.b)}"
            for number, wire in enumerate(blueprint.wires)
        ]
        host_commands.call(["ip", "-batch", "-"], "\n".join(commands))

    def pid(self, node: str) -> int:
        process = self._first_process(node)
        if process is None or not process.is_alive():
            raise self._gone(node)
        return process.pid

    def run(self, node: str, command: Sequence[str]) -> str:
        return host_commands.call(
            [*self._enter(node), f"WATTLAB_PYTHON={sys.executable}", *command]
        )

    def attach(self, node: str, command: Sequence[str]) -> int:
        here = [*AS_USER, str(Path.cwd())]
        return host_commands.attach([*self._enter(node), *here, *command])

    def remove(self) -> None:
        if left := end_processes(filter(None, map(self._first_process, self.home.nodes))):
            raise HostError(f"Process {left[0].pid}, a node of {self.home.name}, does not end.")
        labels = [self._label(node) for node in self.home.nodes]
        if named := [label for label in labels if Path("/run/netns", label).exists()]:
            host_commands.call(
                ["ip", "-force", "-batch", "-"], "".join(f"netns delete {n}\n" for n in named)
            )

    def _start_node(self, node: NodeBlueprint) -> None:
        folder = self.home.folder(node.id).path
        script = resources.data_root() / "configs/nodes/netns-node.sh"
        command = ["unshare", *_NAMESPACES, "--fork", "sh", str(script), str(folder), node.id]
        sysctls = [f"{key.replace('.', '/')}={value}" for key, value in node.sysctls.items()]
        host_commands.launch([*command, node.kind, *sysctls], folder / "node.err")

    def _await_node(self, node: NodeBlueprint, deadline: float) -> None:
        folder = self.home.folder(node.id).path
        while not (folder / "node.ready").exists():
            process = self._first_process(node.id)
            errors = (folder / "node.err").read_text().strip()
            if (errors and not (process and process.is_alive())) or time.monotonic() > deadline:
                raise HostError(f"Node {node.name} could not be made: {errors or 'timed out'}")
            time.sleep(0.01)

    def _first_process(self, node: str) -> Process | None:
        return Process.recorded_in(self.home.folder(node).path / "node.stat")

    def _enter(self, node: str) -> list[str]:
        return ["nsenter", "--target", str(self.pid(node)), *_NAMESPACES, "--", "env"]

    def _label(self, node: str) -> str:
        return f"wattlab.{self.home.name}.{node}"


def _examine_iperf() -> PreflightResult:
    found = preflight.examine_program("iperf3", "iperf3", "iperf3")
    if found.ok and "--bind-dev" not in host_commands.call(["iperf3", "--help"]):
        cure = "Install 3.10 or later, or set `traffic.arrivals.protocol: udp`."
        return PreflightResult("iperf3", False, f"{found.detail} cannot bind to a port", cure)
    return found
