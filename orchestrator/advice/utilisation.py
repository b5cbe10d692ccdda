"""How full each arc is while some links sleep, with no failure and after each single one."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from orchestrator.advice.history import Floats
from orchestrator.model.network import Arc, Link, Network
from orchestrator.model.ospf_costs import MAX_COST
from orchestrator.model.runbook import InterfaceSettings, RunbookStep
from orchestrator.routing.forwarding import Forwarding
from orchestrator.routing.lag_loads import capacity_after_loss_bps
from orchestrator.routing.limits import Limits, failure_check


class FailureModel:
    """The failures that are tried: those of the limits, and each link's in any case."""

    def __init__(self, network: Network, limits: Limits) -> None:
        self.physical = network
        self.check = failure_check(
            network.logical, (), frozenset(), replace(limits, survives_link=True)
        )
        self._states: dict[frozenset[Link], SleepState] = {}

    def state(self, shut: frozenset[Link]) -> "SleepState":
        if shut not in self._states:
            self._states[shut] = SleepState(self, shut)
        return self._states[shut]

    def describe(self, row: int, arc: Arc) -> str | None:
        """Name the failure in a row of `SleepState.utilisations`. In row 0 there is none."""
        if row == len(self.check.failures):
            return f"a member of {arc.link.id}"
        return str(self.check.failures[row]) if row else None


class SleepState:
    """The network with some physical links shut. Arrays are by logical arc."""

    def __init__(self, model: FailureModel, shut: frozenset[Link]) -> None:
        physical, self._check = model.physical, model.check
        self.asleep = physical.logical_links_within(shut)
        self.forwarding = Forwarding(physical.logical, self.asleep)
        awake = [
            [member for member in physical.members_of(link) if member not in shut]
            for link in physical.logical.links
        ]
        # A sleeping link carries nothing, and the loss of a last member is that of the link.
        capacities_bps = [sum(m.capacity_bps for m in members) or np.inf for members in awake]
        remaining_bps = [capacity_after_loss_bps(m) if len(m) > 1 else np.inf for m in awake]
        self.capacities_bps = np.repeat(capacities_bps, 2)
        self._remaining_bps = np.repeat(remaining_bps, 2)

    def utilisations(self, rates: Floats) -> Floats:
        """Return a row for each failure, from none in row 0 to a member of the arc's LAG last."""
        rows = np.arange(len(self._check.failures), dtype=np.int64)
        loads_bps = self.forwarding.loads_after_chosen(rates, self._check.link_sets, rows)
        return np.vstack([loads_bps / self.capacities_bps, loads_bps[0] / self._remaining_bps])

    def tighten(self, bounds: Floats, rates: Floats, limit: float) -> Floats:
        """Given `utilisations` for higher rates, make row 0 and those over the limit exact."""
        rows = np.union1d([0], np.flatnonzero(bounds[:-1].max(axis=1) > limit)).astype(np.int64)
        loads_bps = self.forwarding.loads_after_chosen(rates, self._check.link_sets, rows)
        tightened = bounds.copy()
        tightened[rows] = loads_bps / self.capacities_bps
        tightened[-1] = loads_bps[0] / self._remaining_bps
        return tightened

    def cutting_failures(self) -> list[str]:
        """Name the failures that cut off more routers than they do with everything awake."""
        check = self._check
        components = check.connectivity.components(check.mask(self.asleep))
        rows = np.flatnonzero((components != check.components).any(axis=1))
        return [str(check.failures[row]) for row in rows]


def peak_during_steps(
    model: FailureModel, shut: frozenset[Link], steps: Sequence[RunbookStep], rates: Floats
) -> float:
    """Return the highest utilisation after any of the steps, which start with these links shut."""
    network, asleep = model.physical.logical, model.state(shut).asleep
    stepped = (link for link in asleep if {link.a, link.b} <= network.managed)
    costs = {arc: MAX_COST for link in stepped for arc in network.arcs_of(link)}
    settings = InterfaceSettings(costs, asleep, shut)
    highest = 0.0
    for step in steps:
        settings = settings.after(step)
        loads_bps = Forwarding(network, settings.passive, settings.costs).loads(rates)
        highest = max(highest, (loads_bps / model.state(settings.shut).capacities_bps).max())
    return float(highest)
