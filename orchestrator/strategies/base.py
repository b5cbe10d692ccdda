"""The interface that every strategy implements, and the helpers that strategies share.

The helpers are a deadline for searches, and the warnings by which a plan says that it breaks a
configured limit. A warning holds no number that varies from plan to plan, so that a run can show
each one only once.
"""

import time
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar, Literal, TypeVar

from pydantic import Field

from orchestrator.errors import NoPlanError
from orchestrator.model.bundle_policy import SLEEP
from orchestrator.model.demand import Matrix
from orchestrator.model.fields import Duration, Section
from orchestrator.model.lab import Lab
from orchestrator.model.network import Link, Network
from orchestrator.model.plan import Plan, Tunnel, max_utilisation
from orchestrator.routing.limits import Limits
from orchestrator.units import format_share

_T = TypeVar("_T")
_UTILISATION_TOLERANCE = 1e-6
_MAX_LINKS_LISTED = 5


@dataclass(frozen=True)
class Situation:
    """The input from which a strategy makes one plan."""

    demands: Matrix
    """The traffic that the plan must carry."""
    failed: frozenset[Link] = frozenset()
    in_force: Plan | None = field(default=None, compare=False)
    """The plan that is applied now. An online strategy keeps its routes, and adds to them."""
    failed_members: frozenset[Link] = frozenset()
    """The failed members of LAGs that are still up. The network's capacities allow for them."""
    loads_bps: Sequence[float] = field(default=(), compare=False)
    """Each arc's load under the plan in force, by its index.

    In a run it is measured by the switches and managed routers. Before a run, and for arcs that
    none of them sees, it is the load that the demands cause.
    """


class ControlOptions(Section):
    """Options on how the controller moves the network from one plan to the next."""

    shutdown: Literal["smooth", "abrupt", "fast"] = "smooth"
    cost_steps: bool | None = None
    """Whether a link is drained by raising its OSPF cost in steps that cannot loop."""
    margin: Duration = 10.0
    """How long a draining link stays up after OSPF's dead interval."""
    poll: Duration = Field(0.5, ge=0.05)
    """How often the counters are read."""
    wake_ahead: Duration | None = None
    """How early links wake before a scheduled rise in load. By default, as early as OSPF needs."""
    detection: Literal["counters", "ospf"] = "counters"
    """Whether failures are detected from port status and counters too, or from OSPF alone."""
    estimate: Literal["declared", "counters"] = "declared"
    """Whether plans use the lab's traffic matrix (`declared`) or a measured one (`counters`)."""
    epoch: Duration = Field(3.0, ge=0.1)
    """The shortest time for which a plan is made, and over which traffic is estimated."""


Conduct = ControlOptions
"""The name under which `ControlOptions` was released."""


class Strategy(ABC):
    """An algorithm that chooses routes and sleeping links. A subclass implements `plan`.

    It plans for the logical network, in which a LAG is one link.
    """

    Options: ClassVar[type[Section]] = ControlOptions
    """The keys, other than `name`, of the lab file's `strategy` section."""
    uses_sdn: ClassVar[bool] = True
    """If false, every node is a router."""
    usual_sdn: ClassVar[float] = 1.0
    """The share of the nodes that are switches, for a lab without `topology.sdn`."""
    plans_for_routers: ClassVar[bool] = False
    """Whether it needs no switches: it can plan for routers alone, also with ECMP."""
    prices_members: ClassVar[bool] = False
    """Whether, for routers alone, its bound on power allows for the members of LAGs."""
    plans_from_loads: ClassVar[bool] = False
    """Whether it decides from `Situation.loads_bps`, and so is asked again in every epoch."""
    uses_managed_routers: ClassVar[bool] = True
    """If false, it is shown the managed routers as routers that take no orders."""
    family: ClassVar[str] = "hybrid"
    """A label that the first release exposed. Nothing depends on it."""
    in_band: ClassVar[bool | None] = False
    """Whether the controllers are nodes of the network, and all other nodes are switches.
    None means that this holds only in a lab that has controllers."""
    is_online: ClassVar[bool] = False
    """Whether an in-band strategy routes new demands without changing the data routes in force.
    Every in-band strategy, online or not, keeps the control routes that still work."""
    usual_power: ClassVar[str] = "hp-5412zl"
    """The default power profile, for a lab that names none."""
    usual_bundles: ClassVar[str] = SLEEP
    """The default bundle policy."""
    placement_note: str | None = None
    """What the user should know of the last `place_controllers`. The lab lists it as assumed."""

    def __init__(self, lab: Lab) -> None:
        # The lab's events are not kept: a strategy learns of them only through a `Situation`.
        self.network = lab.network
        self.power = lab.power
        self.seed = lab.seed
        self.options = lab.strategy_options

    @property
    def limits(self) -> Limits:
        """The limits against which each of this strategy's plans is verified."""
        return Limits()

    @property
    def prioritises(self) -> bool:
        """Whether marked (low-latency) packets use a link's priority queue."""
        return True

    def stages(
        self, down_before: frozenset[Link], down_after: frozenset[Link], demands: Matrix
    ) -> list[frozenset[Link]]:
        """Split a change of plan into steps, and return the links that are down at each step.

        OSPF converges between the steps.
        """
        return [down_after]

    def place_switches(self, demands: Matrix, count: int) -> tuple[str, ...]:
        """Choose the nodes that are SDN switches, for `placement: strategy`."""
        raise NoPlanError("this strategy cannot place switches. Choose another placement")

    def place_controllers(self, demands: Matrix) -> tuple[str, ...]:
        """Choose the nodes that are controllers, for `controllers: auto`.

        At this point the network has no controllers, and `demands` still covers every node.
        """
        raise NoPlanError("this strategy cannot place controllers. List their nodes by name")

    def prepare(self, forecast: Sequence[Matrix]) -> tuple[Tunnel, ...]:
        """Study the forecast traffic before deployment, and return the tunnels to configure."""
        return ()

    def prepare_day(self, day: Sequence[Matrix]) -> tuple[Tunnel, ...]:
        """Like `prepare`, for a strategy that needs the steps in order and with their repeats."""
        return self.prepare(list(dict.fromkeys(day)))

    def resume(self, tunnels: tuple[Tunnel, ...]) -> None:  # noqa: B027
        """Adopt tunnels that have already been chosen.

        A live controller calls this instead of `prepare`, with what `prepare` returned on the host.
        """

    @abstractmethod
    def plan(self, situation: Situation) -> Plan:
        """Choose routes and sleeping links. Raises `NoPlanError` if the traffic does not fit."""


class Deadline:
    """The time by which a search must end. This is the only clock that a strategy reads."""

    def __init__(self, budget_s: float) -> None:
        self._expires_at_s = time.monotonic() + budget_s

    @property
    def remaining_s(self) -> float:
        return max(0.0, self._expires_at_s - time.monotonic())

    @property
    def has_passed(self) -> bool:
        return self.remaining_s == 0

    def fraction(self, share: float) -> "Deadline":
        """Return an earlier deadline, which allows this share of the remaining time."""
        return Deadline(share * self.remaining_s)

    def limit(self, items: Iterable[_T]) -> Iterator[_T]:
        """Yield the first item, and the others until the deadline has passed."""
        for item in items:
            yield item
            if self.has_passed:
                return


def with_warnings(plan: Plan, *warnings: str | None) -> Plan:
    """Return the plan with these warnings appended to its `warning` fact. None is skipped."""
    if not any(warnings):
        return plan
    text = " ".join(filter(None, [plan.facts.get("warning"), *warnings]))
    return replace(plan, facts={**plan.facts, "warning": text})


def utilisation_warning(network: Network, plan: Plan, limit: float) -> str | None:
    """Return a warning if an arc's utilisation is over `limit`, before or after OSPF converges."""
    highest = max(
        max_utilisation(network, plan.routes),
        max_utilisation(network, plan.tunnel_routes or ()),
    )
    if highest <= limit * (1 + _UTILISATION_TOLERANCE):
        return None
    return (
        f"The plan gives up `max_utilisation: {format_share(limit)}`, since no routing within it "
        "was found even with every link awake: lower the traffic, or raise the limit."
    )


def survival_warning(
    link_ids: Sequence[str], reason: str, option: str = "survive: link"
) -> str | None:
    """Return a warning if a plan does not survive the failure of these links."""
    if not link_ids:
        return None
    listed = ", ".join(link_ids[:_MAX_LINKS_LISTED])
    if len(link_ids) > _MAX_LINKS_LISTED:
        listed += f" and {len(link_ids) - _MAX_LINKS_LISTED} more"
    return f"The plan gives up `{option}` for {listed}, since {reason}."


def quota_warning(association: Mapping[str, str], quota: int) -> str | None:
    """Return a warning if a controller serves more than `quota` switches."""
    switch_counts = Counter(association.values())
    if max(switch_counts.values(), default=0) <= quota:
        return None
    return (
        f"The plan gives up `switches_per_controller: {quota}`, since a switch could only reach "
        "controllers that already serve that many."
    )
