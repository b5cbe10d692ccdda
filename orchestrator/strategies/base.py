"""The time budget. This is the only clock that a strategy reads.

MERGED: What every strategy is given, and what it must answer.

MERGED: How a plan says that its strategy gave up a limit.

The sentences hold no figure that changes from plan to plan, so that a run can show each once.
"""

import time
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar, Literal

from pydantic import Field

from orchestrator.errors import NoPlanError
from orchestrator.model.demand import Matrix
from orchestrator.model.fields import Duration, Section
from orchestrator.model.lab import Family, Lab
from orchestrator.model.network import Link, Network
from orchestrator.model.plan import Plan, Tunnel, max_utilisation
from orchestrator.routing.limits import Limits
from orchestrator.units import format_share


class Deadline:
    def __init__(self, budget_s: float) -> None:
        self._at_s = time.monotonic() + budget_s

    @property
    def left_s(self) -> float:
        return max(0.0, self._at_s - time.monotonic())

    @property
    def has_passed(self) -> bool:
        return self.left_s == 0

    def part(self, share: float) -> "Deadline":
        """An earlier deadline, after this share of the time that is left."""
        return Deadline(share * self.left_s)


@dataclass(frozen=True)
class Situation:
    demands: Matrix
    """The traffic to be ready for."""
    failed: frozenset[Link] = frozenset()
    in_force: Plan | None = field(default=None, compare=False)
    """The plan that the network has now. An online strategy keeps its routes, and adds to them."""


class ControlOptions(Section):
    """Options on how the controller moves the network from one plan to the next."""

    shutdown: Literal["smooth", "abrupt", "fast"] = "smooth"
    margin: Duration = 10.0
    """How long a silenced link stays up after OSPF's dead interval."""
    poll: Duration = Field(0.5, ge=0.05)
    """How often the switches' counters are read."""
    wake_ahead: Duration | None = None
    """How long before load rises its links wake. By default, as long as OSPF needs."""
    detection: Literal["counters", "ospf"] = "counters"
    """Whether port status and counters betray a failure, or OSPF's updates alone."""
    estimate: Literal["declared", "counters"] = "declared"
    """Where the traffic to plan for comes from."""
    epoch: Duration = Field(3.0, ge=0.1)
    """The shortest time for which a plan is made, and over which traffic is estimated."""


Conduct = ControlOptions
"""The name under which `ControlOptions` was released."""


class Strategy(ABC):
    Options: ClassVar[type[Section]] = ControlOptions
    """The keys that may stand beside the strategy's name in a lab file."""
    uses_sdn: ClassVar[bool] = True
    """If false, every node is a legacy router and the lab has no controller."""
    family: ClassVar[Family] = Family.HYBRID
    in_band: ClassVar[bool | None] = False
    """If true, controllers are nodes and all others switches. None: if the lab has controllers."""
    is_online: ClassVar[bool] = False
    """In band: demands may come one by one: the data routes in force stay, and new ones are added.
    Control routes that work stay under every strategy."""
    usual_power: ClassVar[str] = "hp-5412zl"
    """The profile for a lab that names none."""

    def __init__(self, lab: Lab) -> None:
        # The timeline is not kept: a strategy learns of events only through its situation.
        self.network = lab.network
        self.power = lab.power
        self.seed = lab.seed
        self.options = lab.strategy_options

    @property
    def limits(self) -> Limits:
        """The verifier holds every plan to these."""
        return Limits()

    @property
    def prioritises(self) -> bool:
        """Whether marked packets take a link's priority queue."""
        return True

    def stages(
        self, down_before: frozenset[Link], down_after: frozenset[Link], demands: Matrix
    ) -> list[frozenset[Link]]:
        """The links that are down at each step of a change. OSPF converges between the steps."""
        return [down_after]

    def with_transition_facts(self, plan: Plan, situation: Situation) -> Plan:
        """A plan that was made earlier, with its facts about the change from the plan in force."""
        return plan

    def place_switches(self, demands: Matrix, count: int) -> tuple[str, ...]:
        """The SDN nodes for `placement: strategy`."""
        raise NoPlanError("this strategy places no switches. Choose another placement")

    def place_controllers(self, demands: Matrix) -> tuple[str, ...]:
        """The nodes for `controllers: auto`. So far the network has none, and all demands."""
        raise NoPlanError("this strategy places no controllers. Name them")

    def prepare(self, forecast: Sequence[Matrix]) -> tuple[Tunnel, ...]:
        """Look at the coming traffic before deployment, and name the tunnels to set up."""
        return ()

    def resume(self, tunnels: tuple[Tunnel, ...]) -> None:  # noqa: B027
        """Called in place of `prepare` in a live controller, with what that gave on the host."""

    @abstractmethod
    def plan(self, situation: Situation) -> Plan:
        """Routes and sleeping links for the situation. Raises `NoPlanError` if there are none."""


def warned(plan: Plan, *warnings: str | None) -> Plan:
    """The plan, with these added to its fact `warning`."""
    if not any(warnings):
        return plan
    text = " ".join(filter(None, [plan.facts.get("warning"), *warnings]))
    return replace(plan, facts={**plan.facts, "warning": text})


def utilisation_warning(network: Network, plan: Plan, limit: float) -> str | None:
    states = plan.routes, plan.tunnel_routes or ()
    if max(max_utilisation(network, routes) for routes in states) <= limit * (1 + 1e-6):
        return None
    return (
        f"The plan gives up `max_utilisation: {format_share(limit)}`, since no routing within it "
        "was found even with every link awake: lower the traffic, or raise the limit."
    )


def quota_warning(association: Mapping[str, str], quota: int) -> str | None:
    if max(Counter(association.values()).values(), default=0) <= quota:
        return None
    return (
        f"The plan gives up `switches_per_controller: {quota}`, since a switch was cut off from "
        "every controller with room."
    )
