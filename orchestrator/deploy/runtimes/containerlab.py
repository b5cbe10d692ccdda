"""The runtime whose nodes are containers.

The `containerlab` program creates the containers and their veths. After that, the Docker SDK runs
commands in them.
"""

import json
import mmap
import os
import re
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from orchestrator import resources
from orchestrator.deploy import docker_engine, host_commands, node_image, preflight
from orchestrator.deploy.blueprint import Blueprint
from orchestrator.deploy.lab_dir import LabDir
from orchestrator.deploy.preflight import PreflightResult
from orchestrator.deploy.runtimes.base import USER_COMMAND_PREFIX, Runtime
from orchestrator.deploy.runtimes.containerlab_topology import (
    LAB_LABEL,
    MIN_VERSION,
    Version,
    has_management_network,
    render_topology,
)
from orchestrator.errors import HostError
from orchestrator.linux.procfs import Process, terminate_processes

if TYPE_CHECKING:
    from orchestrator.model.lab import Lab, RouterSoftware

_RECORD_THEN_RUN = ("sh", "-ec", 'read -r stat </proc/self/stat; echo "$stat" >"$0"; exec "$@"')
"""Records the process in a file, so that `wattlab clean` can end a deploy whose run has died."""
_NETNS_DIR = Path("/run/netns")
_DEPLOY_TIMEOUT_S = 120
_DEPLOY_TIMEOUT_PER_NODE_S = 10
_DEPLOY_WORKERS_PER_CPU = 4
"""Containerlab's default is 1, but its workers spend a third of their time waiting."""
_DESTROY_TIMEOUT_S = 600
_MAX_PARALLEL_REMOVALS = 16
_MAX_STOPPED_NODES_SHOWN = 3
_MAX_ERROR_LINES = 15
_UNSET_VERSION = "0.0.0"
_GO_MODULE_LINE = re.compile(rb"\nmod\tgithub\.com/srl-labs/containerlab\tv(\d+\.\d+\.\d+)")


class ContainerlabRuntime(Runtime):
    """Runs each node as a Docker container."""

    name = "containerlab"

    def __init__(self, lab_dir: LabDir) -> None:
        super().__init__(lab_dir)
        # The token keeps the name apart from Containerlab labs that are not Wattlab's.
        self._clab_name = f"{lab_dir.name.replace('.', '-')}-{lab_dir.token}"
        self._topology_file = lab_dir.path / "lab.clab.yml"
        self._deploy_process_file = lab_dir.path / "deploy.stat"
        self._engine_url_file = lab_dir.path / "engine"
        self._pids: dict[str, int] = {}

    @classmethod
    def check_requirements(cls, lab: "Lab | None" = None) -> list[PreflightResult]:
        results = [
            *preflight.check_common_requirements(),
            docker_engine.check_engine(),
            check_containerlab(),
        ]
        if lab and lab.routing.suite == "quagga" and not lab.routing.image:
            hint = "Set `routing.image` to an image that has it."
            results.append(PreflightResult.failure("Quagga", "not in the node image", hint))
        return results

    @classmethod
    def prepare(cls, routing: "RouterSoftware", report: Callable[[str], None]) -> None:
        node_image.ensure_node_image(report)
        if routing.image:
            node_image.ensure_router_image(routing.image, report)

    def create(self, blueprint: Blueprint) -> None:
        self._engine_url_file.write_text(docker_engine.engine_url())
        version = _parse_version(check_containerlab().detail)
        self._topology_file.write_text(
            render_topology(
                blueprint,
                node_image.node_image_name(),
                managed_name=self._clab_name,
                version=version,
            )
        )
        command = [*_RECORD_THEN_RUN, str(self._deploy_process_file)]
        command += no_modules_prefix()
        command += self._clab_command("deploy")
        command += ["--max-workers", str(_DEPLOY_WORKERS_PER_CPU * (os.cpu_count() or 1))]
        timeout_s = _DEPLOY_TIMEOUT_S + _DEPLOY_TIMEOUT_PER_NODE_S * len(blueprint.nodes)
        try:
            host_commands.call(command, timeout_s=timeout_s)
            for node in blueprint.nodes:
                self.pid(node.id)  # Raises if the container is not running.
        except HostError as error:
            details = self._describe_deploy_failure(error)
            raise HostError(f"Containerlab could not deploy the lab:\n{details}") from None

    def pid(self, node_id: str) -> int:
        if node_id not in self._pids:
            with docker_engine.docker_client(self._engine_url) as docker:
                pid = docker.api.inspect_container(self._container_name(node_id))["State"]["Pid"]
            if not pid:
                raise self._node_stopped_error(node_id)
            if not Path(f"/proc/{pid}/root/run/config/start.sh").exists():
                raise HostError(
                    "Docker's containers do not run on this machine's own kernel, as with Docker "
                    "Desktop. Use `--runtime netns`, or run Wattlab where the engine is."
                )
            self._pids[node_id] = pid
        return self._pids[node_id]

    def run(self, node_id: str, command: Sequence[str]) -> str:
        container = self._container_name(node_id)
        with docker_engine.docker_client(self._engine_url) as docker:
            exec_id = docker.api.exec_create(container, list(command), user="0")["Id"]
            output: str = docker.api.exec_start(exec_id).decode(errors="replace")
            status = docker.api.exec_inspect(exec_id)["ExitCode"]
        if status:
            raise HostError(output.strip() or f"{command[0]} ended with status {status}")
        return output

    def run_interactive(self, node_id: str, command: Sequence[str]) -> int:
        self.pid(node_id)  # Raises if the container is not running.
        docker_exec = ["docker", "--host", self._engine_url, "exec", "--interactive", "--user=0"]
        if sys.stdin.isatty() and sys.stdout.isatty():
            docker_exec.append("--tty")
        container = self._container_name(node_id)
        return host_commands.run_interactive(
            [*docker_exec, container, *USER_COMMAND_PREFIX, "/", *command]
        )

    def remove(self) -> None:
        if not self._topology_file.exists():
            return
        if deploy_process := Process.from_stat_file(self._deploy_process_file):
            terminate_processes([deploy_process])
        # `destroy` also takes the lab out of /etc/hosts and the SSH configuration. It removes a
        # management network that this lab made, unless another lab has nodes on it.
        makes_management_network = has_management_network(self._topology_file.read_text())
        options = ["--cleanup"] if makes_management_network else ["--cleanup", "--keep-mgmt-net"]
        with suppress(HostError):
            command = [*self._clab_command("destroy"), *options]
            host_commands.call(command, timeout_s=_DESTROY_TIMEOUT_S)
        self._remove_leftover_containers()
        for node_id in self.lab_dir.nodes:
            (_NETNS_DIR / self._container_name(node_id)).unlink(missing_ok=True)

    def _remove_leftover_containers(self) -> None:
        """Remove the containers that an interrupted deploy had created but not yet started."""
        with (
            docker_engine.docker_client(self._engine_url) as docker,
            ThreadPoolExecutor(_MAX_PARALLEL_REMOVALS) as pool,
        ):
            containers = docker.api.containers(all=True, filters={"label": self._label_filter})
            remove = partial(docker.api.remove_container, v=True, force=True)
            list(pool.map(remove, [container["Id"] for container in containers]))

    def _describe_deploy_failure(self, error: HostError) -> str:
        """Return the end of Containerlab's output, and of the log of nodes that have stopped."""
        lines = [line for line in str(error).splitlines() if line.strip() and " INFO " not in line]
        with suppress(HostError), docker_engine.docker_client(self._engine_url) as docker:
            filters: dict[str, Any] = {"label": self._label_filter, "status": "exited"}
            stopped = docker.containers.list(all=True, filters=filters)
            for container in stopped[:_MAX_STOPPED_NODES_SHOWN]:
                log_tail = container.logs(tail=5).decode(errors="replace")
                lines.append(f"{container.name}: {log_tail}")
        return "\n".join(lines[-_MAX_ERROR_LINES:])

    @property
    def _engine_url(self) -> str:
        """The engine that the lab was created on, whatever DOCKER_HOST says now."""
        return self._engine_url_file.read_text()

    @property
    def _label_filter(self) -> str:
        return f"{LAB_LABEL}={self._clab_name}"

    def _clab_command(self, action: str) -> list[str]:
        # This keeps Containerlab's working directory and its copies of the topology inside the
        # lab's directory, so that they are deleted with it.
        environment = ["env", "-u", "CLAB_LABDIR_BASE", f"TMPDIR={self.lab_dir.path}"]
        environment.append(f"DOCKER_HOST={self._engine_url}")
        options = ["--runtime", "docker", "--topo", str(self._topology_file)]
        return [*environment, *containerlab_command(), action, *options]

    def _container_name(self, node_id: str) -> str:
        return f"clab-{self._clab_name}-{node_id}"


def no_modules_prefix() -> list[str]:
    """Return the prefix that `containerlab deploy` needs on a kernel without loadable modules.

    On any other kernel the prefix is empty.
    """
    if Path("/proc/modules").exists():
        return []
    script = resources.data_root() / "configs/nodes/no-modules.sh"
    return ["unshare", "--mount", "sh", str(script)]


def containerlab_command() -> list[str]:
    """Return the command that runs Containerlab, without its online check for a newer release."""
    return ["env", "CLAB_VERSION_CHECK=disable", "NO_COLOR=1", _find_program() or "containerlab"]


@cache
def check_containerlab() -> PreflightResult:
    """Check that Containerlab is installed and is recent enough."""
    minimum = ".".join(map(str, MIN_VERSION))
    hint = f"Run `sudo scripts/setup --containerlab`, or put {minimum} or later on root's PATH."
    program = _find_program()
    if not program:
        return PreflightResult.failure("Containerlab", "containerlab not found", hint)
    try:
        output = host_commands.call([*containerlab_command(), "version", "--json"])
        # Other text may come before and after the JSON.
        document, _ = json.JSONDecoder().raw_decode(output, output.index("{"))
        version = str(document["version"])
    except (HostError, ValueError, KeyError):
        return PreflightResult.failure("Containerlab", "too old, or does not run", hint)
    if version == _UNSET_VERSION:
        version = _go_module_version(Path(program)) or version
    if _parse_version(version) < MIN_VERSION:
        return PreflightResult.failure("Containerlab", f"{version} is too old", hint)
    return PreflightResult.version("Containerlab", version)


def _find_program() -> str | None:
    """Find `containerlab` on PATH, or where `go install` puts it."""
    go_path = (os.environ.get("GOPATH") or "~/go").split(os.pathsep)[0]
    go_bin = os.path.expanduser(os.environ.get("GOBIN") or f"{go_path}/bin")  # noqa: PTH111
    return host_commands.which("containerlab") or host_commands.which(f"{go_bin}/containerlab")


def _go_module_version(program: Path) -> str | None:
    """Read the module's version from the build information in a Go binary.

    `go install` records it there, but leaves the version that the program prints at 0.0.0.
    """
    with (
        suppress(OSError, ValueError),
        program.open("rb") as file,
        mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content,
    ):
        if match := _GO_MODULE_LINE.search(content):
            return match[1].decode()
    return None


def _parse_version(text: str) -> Version:
    """Return the major and minor number. A build from a checkout has none, and counts as newest."""
    numbers = tuple(map(int, re.findall(r"\d+", text)[:2]))
    return numbers if any(numbers) else (sys.maxsize,)
