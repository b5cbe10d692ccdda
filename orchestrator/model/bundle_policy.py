"""A lab's bundle policy, which spreads traffic over the members of each LAG, and its options."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from pydantic import Field

from orchestrator.model.fields import Duration, Section, Share

SLEEP = "sleep"
"""The policy that hashes over as few members as the traffic needs. The others sleep."""
ALL_AWAKE = "ospf"
"""The policy that hashes over all members, as a router does by itself."""


class HashOptions(Section):
    """The options of the policies that hash."""

    qos: Literal["none", "spare-port", "two-queues"] = "two-queues"
    headroom: Share = Field(0.2, lt=1)
    """With `sleep`, the share of the awake members' capacity that is kept free."""


class FlowKey(Section):
    """How many leading bits of each address's last byte distinguish one flow from another."""

    source: int = Field(0, ge=0, le=8)
    destination: int = Field(8, ge=0, le=8)


class BundleOptions(Section):
    """The options of the policies that assign each flow to a member."""

    qos: Literal["none", "spare-port", "two-queues"] = "none"
    period: Duration = Field(0.5, ge=0.01)
    predictor: Literal["last", "ewma"] = "last"
    alpha: Share = Field(0.5, gt=0, le=1)
    key: FlowKey = FlowKey.model_validate({})
    bound: Share = Field(0.2, le=1)
    """With `bounded-greedy`, a member with F flows keeps bound / F of its capacity free."""
    headroom: Share = 0.2
    """The spare capacity that `conservative` keeps, as a share of one member's capacity."""


@dataclass(frozen=True)
class BundlePolicy:
    """A bundle policy by name, with its options."""

    name: str = ALL_AWAKE
    options: HashOptions | BundleOptions = field(
        default_factory=lambda: HashOptions.model_validate({})
    )
    file: Path | None = None
    """The Python file that defines the policy, if it is the user's own."""
    is_strategy: bool = False
    """Whether the lab names this policy as its strategy. Routes are then shortest paths."""
    is_default: bool = True
    """False if `strategy.bundles` names the policy."""

    @property
    def assigns_flows(self) -> bool:
        return isinstance(self.options, BundleOptions)

    @property
    def sleeps_members(self) -> bool:
        return self.name == SLEEP and not self.assigns_flows


def key_mask(bits: int) -> int:
    """Return the mask that keeps the leading `bits` of an 8-bit host number."""
    return (0xFF00 >> bits) & 0xFF
