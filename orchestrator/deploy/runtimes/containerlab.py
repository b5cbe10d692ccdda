"""Nodes as containers: Containerlab makes and wires them, and the Docker SDK drives them.

MERGED: Finds the `containerlab` program, and its version.
"""

import json
import mmap
import os
import re
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from orchestrator import resources
from orchestrator.deploy import docker_engine, host_commands, node_image, preflight
from orchestrator.deploy.blueprint import Blueprint
from orchestrator.deploy.lab_dir import LabDir
from orchestrator.deploy.preflight import PreflightResult
from orchestrator.deploy.runtimes.base import AS_USER, Runtime
from orchestrator.deploy.runtimes.containerlab_topology import (
    OLDEST,
    OWNER_LABEL,
    Version,
    clab_file,
    has_management_network,
)
from orchestrator.errors import HostError
from orchestrator.linux.procfs import Process, end_processes

if TYPE_CHECKING:
    from orchestrator.model.lab import Lab, RouterSoftware

# Records the process first, so that `clean` can end a deploy whose run has died.
_RECORDED = ("sh", "-ec", 'read -r stat </proc/self/stat; echo "$stat" >"$0"; exec "$@"')
_NAMESPACE_LINKS = Path("/run/netns")
_REMOVING_AT_ONCE = 16
_UNSTAMPED = "0.0.0"
_MODULE_LINE = re.compile(rb"\nmod\tgithub\.com/srl-labs/containerlab\tv(\d+\.\d+\.\d+)")


class ContainerlabRuntime(Runtime):
    name = "containerlab"

    def __init__(self, home: LabDir) -> None:
        super().__init__(home)
        # Containerlab's names are shared with labs that are not ours.
        self._lab = f"{home.name.replace('.', '-')}-{home.token}"
        self._file = home.path / "lab.clab.yml"
        self._deployer = home.path / "deploy.stat"
        self._engine_file = home.path / "engine"
        self._pids: dict[str, int] = {}

    @classmethod
    def examine(cls, lab: "Lab | None" = None) -> list[PreflightResult]:
        findings = [
            *preflight.examine_basics(),
            docker_engine.examine_engine(),
            check_containerlab(),
        ]
        if lab and lab.routing.suite == "quagga" and not lab.routing.image:
            cure = "Name an image that has it in `routing.image`."
            findings.append(PreflightResult("Quagga", False, "not in the node image", cure))
        return findings

    @classmethod
    def prepare(cls, routing: "RouterSoftware", tell: Callable[[str], None]) -> None:
        node_image.provide_node_image(tell)
        if routing.image:
            node_image.provide_router_image(routing.image, tell)

    def create(self, blueprint: Blueprint) -> None:
        self._engine_file.write_text(docker_engine.address())
        version = containerlab_version()
        self._file.write_text(
            clab_file(blueprint, node_image.node_image(), driven_as=self._lab, version=version)
        )
        deploy = [*_RECORDED, str(self._deployer), *kernel_shim(), *self._containerlab("deploy")]
        # Its default is one for each processor, and they spend a third of their time waiting.
        deploy += ["--max-workers", str(4 * (os.cpu_count() or 1))]
        try:
            host_commands.call(deploy, timeout_s=120 + 10 * len(blueprint.nodes))
            for node in blueprint.nodes:
                self.pid(node.id)
        except HostError as error:
            raise HostError(f"Containerlab could not deploy the lab:\n{self._why(error)}") from None

    def pid(self, node: str) -> int:
        if node not in self._pids:
            with docker_engine.engine(self._engine) as docker:
                pid = docker.api.inspect_container(self._container(node))["State"]["Pid"]
            if not pid:
                raise self._gone(node)
            if not Path(f"/proc/{pid}/root/run/config/start.sh").exists():
                raise HostError(
                    "Docker's containers do not run on this machine's own kernel, as with Docker "
                    "Desktop. Use `--runtime netns`, or run Wattlab where the engine is."
                )
            self._pids[node] = pid
        return self._pids[node]

    def run(self, node: str, command: Sequence[str]) -> str:
        with docker_engine.engine(self._engine) as docker:
            job = docker.api.exec_create(self._container(node), list(command), user="0")["Id"]
            output: str = docker.api.exec_start(job).decode(errors="replace")
            status = docker.api.exec_inspect(job)["ExitCode"]
        if status:
            raise HostError(output.strip() or f"{command[0]} ended with status {status}")
        return output

    def attach(self, node: str, command: Sequence[str]) -> int:
        self.pid(node)
        terminal = ["--tty"] if sys.stdin.isatty() and sys.stdout.isatty() else []
        docker = ["docker", "--host", self._engine, "exec", "--interactive", "--user=0", *terminal]
        return host_commands.attach([*docker, self._container(node), *AS_USER, "/", *command])

    def remove(self) -> None:
        if not self._file.exists():
            return
        end_processes(filter(None, [Process.recorded_in(self._deployer)]))
        # A management network that this lab made goes too, unless another lab has nodes on it.
        keep = [] if has_management_network(self._file.read_text()) else ["--keep-mgmt-net"]
        # This also takes the lab out of /etc/hosts and the SSH configuration.
        with suppress(HostError):
            host_commands.call([*self._containerlab("destroy"), "--cleanup", *keep], "", 600)
        self._remove_containers()
        for node in self.home.nodes:
            (_NAMESPACE_LINKS / self._container(node)).unlink(missing_ok=True)

    def _remove_containers(self) -> None:
        """Those that a deploy which was cut short had not got round to starting."""
        with (
            docker_engine.engine(self._engine) as docker,
            ThreadPoolExecutor(_REMOVING_AT_ONCE) as pool,
        ):
            ours = docker.api.containers(all=True, filters={"label": f"{OWNER_LABEL}={self._lab}"})
            list(pool.map(lambda c: docker.api.remove_container(c["Id"], v=True, force=True), ours))

    def _why(self, error: HostError) -> str:
        """Containerlab's last words, and those of each node that has stopped."""
        lines = [line for line in str(error).splitlines() if line.strip() and " INFO " not in line]
        with suppress(HostError), docker_engine.engine(self._engine) as docker:
            stopped: dict[str, Any] = {"label": f"{OWNER_LABEL}={self._lab}", "status": "exited"}
            for container in docker.containers.list(all=True, filters=stopped)[:3]:
                lines += [f"{container.name}: {container.logs(tail=5).decode(errors='replace')}"]
        return "\n".join(lines[-15:])

    @property
    def _engine(self) -> str:
        """The engine that the lab was made on, whatever DOCKER_HOST says now."""
        return self._engine_file.read_text()

    def _containerlab(self, action: str) -> list[str]:
        # Its working folder and its copies of the topology stay in the home, and go with it.
        variables = ["env", "-u", "CLAB_LABDIR_BASE", f"TMPDIR={self.home.path}"]
        variables += [f"DOCKER_HOST={self._engine}"]
        options = ["--runtime", "docker", "--topo", str(self._file)]
        return [*variables, *containerlab_command(), action, *options]

    def _container(self, node: str) -> str:
        return f"clab-{self._lab}-{node}"


def kernel_shim() -> list[str]:
    """Goes before `containerlab deploy`, which cannot start on a kernel without modules."""
    script = resources.data_root() / "configs/nodes/no-modules.sh"
    return [] if Path("/proc/modules").exists() else ["unshare", "--mount", "sh", str(script)]


def containerlab_command() -> list[str]:
    # Containerlab would otherwise ask the internet for a newer release of itself.
    return ["env", "CLAB_VERSION_CHECK=disable", "NO_COLOR=1", _locate() or "containerlab"]


@cache
def check_containerlab() -> PreflightResult:
    wanted = ".".join(map(str, OLDEST))
    hint = f"Run `sudo scripts/setup --containerlab`, or put {wanted} or later on root's PATH."
    if not (program := _locate()):
        return PreflightResult("Containerlab", False, "containerlab not found", hint)
    try:
        output = host_commands.call([*containerlab_command(), "version", "--json"])
        said = str(json.JSONDecoder().raw_decode(output, output.index("{"))[0]["version"])
    except (HostError, ValueError, KeyError):
        return PreflightResult("Containerlab", False, "too old, or does not run", hint)
    if said == _UNSTAMPED:
        said = _module_version(Path(program)) or said
    if _numbers(said) < OLDEST:
        return PreflightResult("Containerlab", False, f"{said} is too old", hint)
    return PreflightResult("Containerlab", True, said, is_version=True)


def containerlab_version() -> Version:
    return _numbers(check_containerlab().detail)


def _locate() -> str | None:
    """On PATH, or where `go install` puts it."""
    go_path = (os.environ.get("GOPATH") or "~/go").split(os.pathsep)[0]
    folder = os.path.expanduser(os.environ.get("GOBIN") or f"{go_path}/bin")  # noqa: PTH111
    return host_commands.which("containerlab") or host_commands.which(f"{folder}/containerlab")


def _module_version(program: Path) -> str | None:
    """`go install` leaves the program's own version at 0.0.0, but records the module's in it."""
    with (
        suppress(OSError, ValueError),
        program.open("rb") as file,
        mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content,
    ):
        if found := _MODULE_LINE.search(content):
            return found[1].decode()
    return None


def _numbers(text: str) -> Version:
    """A build from a checkout has no version at all, and is taken to be recent."""
    numbers = tuple(map(int, re.findall(r"\d+", text)[:2]))
    return numbers if any(numbers) else (sys.maxsize,)
