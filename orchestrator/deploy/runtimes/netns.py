"""The runtime whose nodes are plain Linux namespaces, with this machine's FRR and Open vSwitch."""

import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from orchestrator import resources
from orchestrator.deploy import host_commands, preflight
from orchestrator.deploy.blueprint import Blueprint, NodeBlueprint
from orchestrator.deploy.preflight import PreflightResult
from orchestrator.deploy.runtimes.base import USER_COMMAND_PREFIX, Runtime, own_host_names
from orchestrator.errors import HostError
from orchestrator.linux.procfs import Process, terminate_processes

if TYPE_CHECKING:
    from orchestrator.model.lab import Lab, RouterSoftware

_NAMESPACE_FLAGS = ("--net", "--mount", "--uts", "--pid")
_OVS_PROGRAMS = ("ovs-vswitchd", "ovsdb-server", "ovsdb-tool", "ovs-vsctl")
_NODE_ENVIRONMENT = ("VTYSH_HISTFILE=/run/vtysh.history",)
"""A node shares the host's home folder, where vtysh would otherwise keep its history."""
_START_TIMEOUT_S = 60
_FIRST_IFINDEX = 1000


class NetnsRuntime(Runtime):
    """Runs each node in its own network, mount, UTS and PID namespaces.

    Because of the PID namespace, killing a node's init process kills everything in the node.
    """

    name = "netns"

    @classmethod
    def check_requirements(cls, lab: "Lab | None" = None) -> list[PreflightResult]:
        # Switches run FRR, whichever suite the legacy routers run.
        suites = ["frr"]
        if lab and lab.routing.suite != "frr":
            suites.append(lab.routing.suite)
        results = [
            *preflight.check_common_requirements(),
            *map(preflight.check_routing_suite, suites),
            preflight.check_program("Open vSwitch", "openvswitch-switch", *_OVS_PROGRAMS),
        ]
        if lab and lab.network.lags:
            results.append(preflight.check_nftables())
        if lab and lab.shape.is_tcp:
            results.append(_check_iperf())
        if lab and lab.routing.image:
            hint = "Use the containerlab runtime, or remove `routing.image`."
            results.append(PreflightResult.failure("router image", "netns runs no images", hint))
        return results

    @classmethod
    def prepare(cls, routing: "RouterSoftware", report: Callable[[str], None]) -> None:
        """Do nothing, because the nodes run this machine's own programs."""

    def create(self, blueprint: Blueprint) -> None:
        host_names = own_host_names(blueprint)
        for node in blueprint.nodes:
            self._start_node(node, host_names[node.id])
        deadline_s = time.monotonic() + _START_TIMEOUT_S
        for node in blueprint.nodes:
            self._await_node(node, deadline_s)

        commands = [
            f"netns attach {self._netns_name(node.id)} {self.pid(node.id)}"
            for node in blueprint.nodes
        ]
        for number, veth in enumerate(blueprint.veths):
            # The kernel is slow to announce the carrier of a veth whose two ends share an index.
            ifindex = _FIRST_IFINDEX + 2 * number
            end_a = f"name {veth.a_interface} index {ifindex} netns {self.pid(veth.a)}"
            end_b = f"name {veth.b_interface} index {ifindex + 1} netns {self.pid(veth.b)}"
            commands.append(f"link add {end_a} type veth peer {end_b}")
        host_commands.call(["ip", "-batch", "-"], "\n".join(commands))

    def pid(self, node_id: str) -> int:
        process = self._init_process(node_id)
        if process is None or not process.is_alive():
            raise self._node_stopped_error(node_id)
        return process.pid

    def run(self, node_id: str, command: Sequence[str]) -> str:
        return host_commands.call(
            [*self._nsenter_prefix(node_id), f"WATTLAB_PYTHON={sys.executable}", *command]
        )

    def run_interactive(self, node_id: str, command: Sequence[str]) -> int:
        user_command = [*USER_COMMAND_PREFIX, str(Path.cwd()), *command]
        return host_commands.run_interactive([*self._nsenter_prefix(node_id), *user_command])

    def remove(self) -> None:
        init_processes = filter(None, map(self._init_process, self.lab_dir.nodes))
        if survivors := terminate_processes(init_processes):
            raise HostError(
                f"Process {survivors[0].pid}, a node of {self.lab_dir.name}, could not be killed."
            )
        names = [self._netns_name(node_id) for node_id in self.lab_dir.nodes]
        commands = [f"netns delete {name}\n" for name in names if Path("/run/netns", name).exists()]
        if commands:
            host_commands.call(["ip", "-force", "-batch", "-"], "".join(commands))

    def _start_node(self, node: NodeBlueprint, host_name: str) -> None:
        node_dir = self.lab_dir.node_dir(node.id).path
        script = resources.data_root() / "configs/nodes/netns-node.sh"
        sysctls = [f"{key.replace('.', '/')}={value}" for key, value in node.sysctls.items()]
        command = ["unshare", *_NAMESPACE_FLAGS, "--fork", "sh", str(script)]
        command += [str(node_dir), host_name, node.kind, *sysctls]
        host_commands.start_detached(command, log=node_dir / "node.err")

    def _await_node(self, node: NodeBlueprint, deadline_s: float) -> None:
        """Wait until the node's init process has set up its mounts and sysctls."""
        node_dir = self.lab_dir.node_dir(node.id).path
        while not (node_dir / "node.ready").exists():
            process = self._init_process(node.id)
            errors = (node_dir / "node.err").read_text().strip()
            has_failed = errors and not (process and process.is_alive())
            if has_failed or time.monotonic() > deadline_s:
                raise HostError(f"Node {node.name} could not be created: {errors or 'timed out'}")
            time.sleep(0.01)

    def _init_process(self, node_id: str) -> Process | None:
        return Process.from_stat_file(self.lab_dir.node_dir(node_id).path / "node.stat")

    def _nsenter_prefix(self, node_id: str) -> list[str]:
        """Return the prefix that runs a command in the node. Variable settings may follow it."""
        nsenter = ["nsenter", "--target", str(self.pid(node_id)), *_NAMESPACE_FLAGS]
        return [*nsenter, "--", "env", *_NODE_ENVIRONMENT]

    def _netns_name(self, node_id: str) -> str:
        """Return the name under which `ip netns` lists the node."""
        return f"wattlab.{self.lab_dir.name}.{node_id}"


def _check_iperf() -> PreflightResult:
    result = preflight.check_program("iperf3", "iperf3", "iperf3")
    if result.ok and "--bind-dev" not in host_commands.call(["iperf3", "--help"]):
        hint = "Install 3.10 or later, or set `traffic.arrivals.protocol: udp`."
        return PreflightResult.failure("iperf3", f"{result.detail} has no --bind-dev option", hint)
    return result
