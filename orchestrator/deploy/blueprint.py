"""What a blueprint is made of."""

from dataclasses import dataclass
from enum import StrEnum

from orchestrator.deploy.node_dir import Files

# Room for a tunnel's 50 bytes round a full packet.
LINK_MTU = 1600


class RunMode(StrEnum):
    """Who drives the lab: a run with its clock, `up` until it forwards, or nobody."""

    TIMED = "timed"
    STANDING = "standing"
    EXPORTED = "exported"


class NodeKind(StrEnum):
    ROUTER = "router"
    SWITCH = "switch"
    CONTROLLER = "controller"
    TESTER = "tester"


@dataclass(frozen=True)
class NodeBlueprint:
    id: str
    name: str
    kind: NodeKind
    files: Files
    """What goes into the node's /run/config. Once the node is wired, `start.sh` sets it up."""
    sysctls: dict[str, int]
    image: str | None = None
    """The lab's own image for this node, if it names one."""


@dataclass(frozen=True)
class Wire:
    a: str
    a_interface: str
    b: str
    b_interface: str


@dataclass(frozen=True)
class Blueprint:
    name: str
    nodes: tuple[NodeBlueprint, ...]
    wires: tuple[Wire, ...]
