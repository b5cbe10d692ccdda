"""The `runbook` strategy, which decides nothing: the lab file lists its steps."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from orchestrator.errors import InputError, suggest
from orchestrator.model.fields import Duration, Label, Section
from orchestrator.model.network import Arc, Link, Network
from orchestrator.model.ospf_costs import MAX_COST
from orchestrator.model.plan import Plan
from orchestrator.model.runbook import PORT_ACTIONS, Action, RunbookStep
from orchestrator.routing.shortest_paths import OspfView
from orchestrator.strategies.base import Situation, Strategy

_ACTIONS: tuple[Action, ...] = ("cost", "passive", "no_passive", "shutdown", "no_shutdown")


class RunbookStepEntry(Section):
    """One step: new costs by the ids of arcs, or another action with the ids of links."""

    cost: dict[str, Annotated[int, Field(ge=1, le=MAX_COST)]] | None = None
    passive: list[str] | None = None
    no_passive: list[str] | None = None
    shutdown: list[str] | None = None
    no_shutdown: list[str] | None = None

    @model_validator(mode="after")
    def _check_one_action(self) -> Self:
        if sum(bool(getattr(self, action)) for action in _ACTIONS) != 1:
            raise ValueError(f"give exactly one of {', '.join(_ACTIONS)}")
        return self


class RunbookChangeEntry(Section):
    """One item of `strategy.changes`."""

    at: Duration
    name: Label = "a change"
    steps: list[RunbookStepEntry] = Field(min_length=1)


class RunbookOptions(Section):
    """The options of `runbook`."""

    changes: list[RunbookChangeEntry] = Field([])
    """The changes, in the order in which they are carried out."""


class Runbook(Strategy):
    """Starts with every link awake. The control loop then takes the listed steps, and no others."""

    Options = RunbookOptions
    uses_sdn = False
    plans_for_routers = True

    def plan(self, situation: Situation) -> Plan:
        return Plan(OspfView(self.network, situation.failed).routes(situation.demands))


def read_step(network: Network, entry: RunbookStepEntry) -> RunbookStep:
    """Look up a step's ids in the physical network. Raises `InputError`."""
    action = next(action for action in _ACTIONS if getattr(entry, action))
    if entry.cost:
        arcs = {arc.id: arc for arc in network.logical.arcs}
        costs: dict[Arc, int] = {_find("arc", a, arcs): cost for a, cost in entry.cost.items()}
        for arc in (arc for arc in costs if arc.source not in network.managed):
            raise InputError(f"{arc.source} takes no orders. Add it to `topology.managed`.")
        return RunbookStep(action, tuple(dict.fromkeys(arc.link for arc in costs)), costs)
    scope = network if action in PORT_ACTIONS else network.logical
    by_id = {link.id: link for link in scope.links}
    links: tuple[Link, ...] = tuple(_find("link", name, by_id) for name in getattr(entry, action))
    for link in (link for link in links if not network.can_sleep(link)):
        raise InputError(f"neither end of {link.id} takes orders. Add one to `topology.managed`.")
    return RunbookStep(action, links)


def step_entry(step: RunbookStep) -> dict[str, Any]:
    """Return a step as a lab file has it."""
    if step.action == "cost":
        return {"cost": {arc.id: cost for arc, cost in step.costs.items()}}
    return {step.action: [link.id for link in step.links]}


def _find(kind: str, name: str, by_id: Mapping[str, Any]) -> Any:
    if name not in by_id:
        raise InputError(f"unknown {kind} {name!r}. {suggest(name, by_id)}")
    return by_id[name]
