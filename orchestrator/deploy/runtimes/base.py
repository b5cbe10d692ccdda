"""What a runtime must be able to do."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, ClassVar

from orchestrator.deploy.blueprint import Blueprint
from orchestrator.deploy.lab_dir import LabDir
from orchestrator.deploy.preflight import PreflightResult
from orchestrator.errors import HostError

if TYPE_CHECKING:
    from orchestrator.model.lab import Lab, RouterSoftware

AS_USER = ("sh", "-c", 'cd "$0" 2>/dev/null; PATH="/run/bin:$PATH" exec "$@"')
"""Goes before a folder and a user's command. /run/bin has the vtysh of the node's own suite."""


class Runtime(ABC):
    """One lab's nodes. All that is needed to find them again is kept in the lab's home."""

    name: ClassVar[str]

    def __init__(self, home: LabDir) -> None:
        self.home = home

    @classmethod
    @abstractmethod
    def examine(cls, lab: "Lab | None" = None) -> list[PreflightResult]:
        """What this runtime needs of the machine, and whether it is there."""

    @classmethod
    @abstractmethod
    def prepare(cls, routing: "RouterSoftware", tell: Callable[[str], None]) -> None:
        """Build or fetch what nodes are made from, if anything."""

    @abstractmethod
    def create(self, blueprint: Blueprint) -> None:
        """Make the nodes, idle and wired, each with its folder in the home as its /run."""

    @abstractmethod
    def pid(self, node: str) -> int:
        """A process in the node's network namespace."""

    @abstractmethod
    def run(self, node: str, command: Sequence[str]) -> str:
        """Run a command in the node and return its output. Raises `HostError` if it fails."""

    @abstractmethod
    def attach(self, node: str, command: Sequence[str]) -> int:
        """Run a command in the node on the user's terminal, and return its exit status."""

    @abstractmethod
    def remove(self) -> None:
        """Remove whatever exists of the lab, however far `create` got."""

    def _gone(self, node: str) -> HostError:
        return HostError(f"Node {node} is gone. Remove the lab: `wattlab down {self.home.name}`.")
