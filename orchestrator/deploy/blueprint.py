"""A blueprint describes everything that a runtime must create: the nodes, their files and veths."""

from dataclasses import dataclass
from enum import StrEnum

from orchestrator.deploy.node_dir import Files

LINK_MTU = 1600
"""Leaves room for the 50 bytes that a VXLAN tunnel adds to a full packet."""


class RunMode(StrEnum):
    """How much of the lab's life Wattlab controls."""

    TIMED = "timed"
    """`wattlab run` starts the lab, runs its clock, and removes it."""
    PLAY = "play"
    """`wattlab up --play` starts the lab, and leaves a process that runs its clock for ever."""
    UP = "up"
    """`wattlab up` starts the lab, and leaves it up once it forwards."""
    EXPORTED = "exported"
    """Containerlab deploys the lab without Wattlab."""


class NodeKind(StrEnum):
    """What a node runs. An in-band controller is a node of the topology, and so is a `ROUTER`."""

    ROUTER = "router"
    SWITCH = "switch"
    CONTROLLER = "controller"
    TESTER = "tester"
    LAGS = "lags"


@dataclass(frozen=True)
class NodeBlueprint:
    """One namespace or container to create."""

    id: str
    name: str
    kind: NodeKind
    files: Files
    """The content of the node's /run/config. Once the node has its veths, `start.sh` sets it up."""
    sysctls: dict[str, int]
    image: str | None = None
    """The container image that the lab file names for this node, if any."""


@dataclass(frozen=True)
class VethPair:
    """A veth pair between the nodes with the ids `a` and `b`."""

    a: str
    a_interface: str
    b: str
    b_interface: str


@dataclass(frozen=True)
class Blueprint:
    """All nodes and veths of one lab, independent of the runtime."""

    name: str
    nodes: tuple[NodeBlueprint, ...]
    veths: tuple[VethPair, ...]
