"""The interface that every runtime implements."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, ClassVar

from orchestrator.deploy.addressing import host_names
from orchestrator.deploy.blueprint import Blueprint, NodeKind
from orchestrator.deploy.lab_dir import LabDir
from orchestrator.deploy.preflight import PreflightResult
from orchestrator.errors import HostError

if TYPE_CHECKING:
    from orchestrator.model.lab import Lab, RouterSoftware

_USER_COMMAND_SCRIPT = """
cd "$1" 2>/dev/null
shift
export PATH="/run/bin:$PATH"
if ! command -v -- "$1" >/dev/null; then
    printf '%s: %s: command not found in this node\\n' "$0" "$1" >&2
    exit 127
fi
exec "$@"
"""
USER_COMMAND_PREFIX = ("sh", "-c", _USER_COMMAND_SCRIPT, "wattlab")
"""The prefix for a user's command in a node. A working directory and the command follow it.

It puts /run/bin on PATH, which has the vtysh of the node's own routing suite.
"""


def own_host_names(blueprint: Blueprint) -> dict[str, str]:
    """Return each node's host name by its id. That is the id, unless it reads as an address."""
    ids = {
        node.name: node.id
        for node in blueprint.nodes
        if node.kind in (NodeKind.ROUTER, NodeKind.SWITCH)
    }
    canonical = {ids[name]: names[0] for name, names in host_names(ids).items()}
    return {node.id: canonical.get(node.id, node.id) for node in blueprint.nodes}


class Runtime(ABC):
    """Manages the nodes of one lab.

    Everything that is needed to find them again is kept in the lab's directory, so another process
    can take over.
    """

    name: ClassVar[str]

    def __init__(self, lab_dir: LabDir) -> None:
        self.lab_dir = lab_dir

    @classmethod
    @abstractmethod
    def check_requirements(cls, lab: "Lab | None" = None) -> list[PreflightResult]:
        """Check what this runtime needs of the machine, in general or for one lab."""

    @classmethod
    @abstractmethod
    def prepare(cls, routing: "RouterSoftware", report: Callable[[str], None]) -> None:
        """Build or pull any images that the nodes need."""

    @abstractmethod
    def create(self, blueprint: Blueprint) -> None:
        """Create the nodes and their veths. Each node is idle, and has its directory as /run."""

    @abstractmethod
    def pid(self, node_id: str) -> int:
        """Return the id of a process in the node's network namespace."""

    @abstractmethod
    def run(self, node_id: str, command: Sequence[str]) -> str:
        """Run a command in the node and return its output. Raises `HostError` if it fails."""

    @abstractmethod
    def run_interactive(self, node_id: str, command: Sequence[str]) -> int:
        """Run a command in the node on the user's terminal, and return its exit status."""

    @abstractmethod
    def remove(self) -> None:
        """Remove whatever exists of the lab, however far `create` got."""

    def _node_stopped_error(self, node_id: str) -> HostError:
        return HostError(
            f"Node {node_id} is gone. Remove the lab: `wattlab down {self.lab_dir.name}`."
        )
