"""A runbook: the steps by which managed routers sleep and wake links, in a fixed order.

`wattlab advise` prints these steps as commands, and the strategy `runbook` carries them out.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

from orchestrator.model.network import Arc, Link

Action = Literal["cost", "passive", "no_passive", "shutdown", "no_shutdown"]
PORT_ACTIONS = ("shutdown", "no_shutdown")


@dataclass(frozen=True)
class RunbookStep:
    """What the routers at the ends of some links do together. The next step waits for it."""

    action: Action
    links: tuple[Link, ...]
    """Physical links for the `PORT_ACTIONS`, and otherwise logical ones, as OSPF sees them."""
    costs: Mapping[Arc, int] = field(default_factory=dict, hash=False)
    """The new costs, for the action `cost`."""
    power_on_s: float = field(default=0.0, compare=False)
    """How long the ports of a `no_shutdown` are expected to take, with their line cards."""


@dataclass(frozen=True)
class RunbookChange:
    """Steps that start at a time of the run, or when the change before them has ended."""

    at_s: float
    name: str
    steps: tuple[RunbookStep, ...]


@dataclass(frozen=True)
class InterfaceSettings:
    """How the routers' interfaces differ from a network with everything awake."""

    costs: Mapping[Arc, int] = field(default_factory=dict, hash=False)
    passive: frozenset[Link] = frozenset()
    """Logical links."""
    shut: frozenset[Link] = frozenset()
    """Physical links."""

    def after(self, step: RunbookStep) -> "InterfaceSettings":
        match step.action:
            case "cost":
                costs = {**self.costs, **step.costs}
                return replace(self, costs={a: cost for a, cost in costs.items() if cost != a.cost})
            case "passive":
                return replace(self, passive=self.passive.union(step.links))
            case "no_passive":
                return replace(self, passive=self.passive.difference(step.links))
            case "shutdown":
                return replace(self, shut=self.shut.union(step.links))
            case "no_shutdown":
                return replace(self, shut=self.shut.difference(step.links))
