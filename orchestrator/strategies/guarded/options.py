"""The keys that `guarded` takes in a lab file."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from orchestrator.errors import InputError, suggest
from orchestrator.model.fields import Duration, Number, Share
from orchestrator.model.network import Link, Network
from orchestrator.strategies.inband.options import InBandOptions

FailureKind = Literal["link", "node"]


def _check_survive(value: Any) -> Any:
    if value == "none":
        return []
    if any(kind not in ("link", "node") for kind in (value if type(value) is list else [value])):
        raise ValueError("write `link`, `node` or `[link, node]`")
    return value


def _check_risk_entry(value: Any) -> Any:
    if isinstance(value, list | tuple) and len(value) == 2:
        return [str(end) for end in value]
    if not isinstance(value, str):
        raise ValueError("write a link as its two ends, such as `[A, B]`, or as its id")
    return value


def _check_risk_group(value: Any) -> Any:
    if not value:
        raise ValueError("list the links that fail together, such as `[[A, B], [A, C]]`")
    return value


_Survive = Annotated[FailureKind | list[FailureKind], BeforeValidator(_check_survive)]
_RiskEntry = Annotated[str | list[str], BeforeValidator(_check_risk_entry)]
_RiskGroup = Annotated[list[_RiskEntry], Field(min_length=1), BeforeValidator(_check_risk_group)]
_GroupName = Annotated[str, BeforeValidator(str)]


class GuardedOptions(InBandOptions):
    """The options of `guarded`: the limits on a plan, and the time allowed to find one."""

    shutdown: Literal["smooth", "abrupt", "fast"] = "fast"  # type: ignore[assignment,unused-ignore]
    max_utilisation: Share = Field(1.0, gt=0, le=1)
    max_stretch: Number | None = Field(None, ge=1)
    max_rules: int | None = Field(None, ge=1)
    survive: _Survive | None = None
    shared_risks: dict[_GroupName, _RiskGroup] = Field({})
    """Named groups of links that fail together. A plan survives the failure of each group."""
    max_added_delay: Duration | None = None
    """How much longer than with every link awake a demand's slowest path may be."""
    max_changes: int | None = Field(None, ge=0)
    """How many times in all links may sleep or wake over the traffic profile."""
    time_limit: Duration = Field(5.0, gt=0)
    """The time limit for one plan, one placement, or all of a profile's load levels together."""
    replan_limit: Duration = Field(0.5, gt=0)
    """The time limit for replanning after a failure or a spike. It is capped at `time_limit`."""
    work_budget: int | None = Field(None, ge=1)
    """How many sets of sleeping links to try. It replaces `time_limit`, so that plans repeat."""
    placement: Literal["neighbours", "exhaustive", "k-median", "k-center"] = "exhaustive"

    def survives(self, kind: FailureKind) -> bool:
        return kind in self.survive if isinstance(self.survive, list) else kind == self.survive

    def needs_only_routers(self) -> list[tuple[str, str]]:
        """Return each key in use that labs with switches lack, and what `guarded` does there."""
        one_link = "has backup routes only for the failure of one link"
        keys = [
            ("survive", self.survives("node"), one_link),
            ("shared_risks", bool(self.shared_risks), one_link),
            ("max_added_delay", self.max_added_delay is not None, "limits only `max_stretch`"),
            ("max_changes", self.max_changes is not None, "plans each load level by itself"),
            ("work_budget", self.work_budget is not None, "uses solvers that stop by the clock"),
        ]
        return [(key, reason) for key, is_used, reason in keys if is_used]


def risk_links(network: Network, entry: str | list[str]) -> tuple[Link, ...]:
    """Return the links that an entry of `shared_risks` names. Raises `InputError`."""
    if isinstance(entry, str):
        by_id = {_reversed_id(link): link for link in network.links}
        by_id |= {link.id: link for link in network.links}
        if entry in network.names:
            raise InputError(f"{entry!r} is a node. Write a list of links: `[[A, B], [A, C]]`.")
        if entry not in by_id:
            raise InputError(f"unknown link {entry!r}. {suggest(entry, by_id)}")
        return (by_id[entry],)
    for name in entry:
        if name not in network.names:
            raise InputError(f"unknown node {name!r}. {suggest(name, network.names)}")
    a, b = entry
    if links := network.links_between(a, b):
        return links
    neighbours = ", ".join(dict.fromkeys(arc.target for arc in network.arcs_from(a)))
    raise InputError(f"no link joins {a} and {b}. {a} has links to {neighbours}.")


def _reversed_id(link: Link) -> str:
    return link.id.replace(f"{link.a}--{link.b}", f"{link.b}--{link.a}", 1)
