"""Follows the factors by which a lab's spikes multiply its demands, as time goes on."""

import math
from collections.abc import Iterable

from orchestrator.model.demand import Demand
from orchestrator.model.events import Event, Spike

_Ends = tuple[str | None, str | None]


class SpikeFactors:
    """The active spikes, grouped by the nodes that they name, so that no step reads them all."""

    def __init__(self, events: Iterable[Event]) -> None:
        spikes = [event for event in events if isinstance(event, Spike)]
        edges = [(spike.at_s, False, index, spike) for index, spike in enumerate(spikes)]
        edges += [(spike.until_s, True, index, spike) for index, spike in enumerate(spikes)]
        self._pending = sorted(edges, reverse=True)
        self._active: dict[_Ends, dict[int, float]] = {}
        self._products: dict[_Ends, float] = {}

    def advance_to(self, time_s: float) -> None:
        """Start and end the spikes that are due. Time must not go back."""
        changed = set()
        while self._pending and self._pending[-1][0] <= time_s:
            _, has_ended, index, spike = self._pending.pop()
            ends = (spike.source, spike.target)
            changed.add(ends)
            if has_ended:
                self._active.get(ends, {}).pop(index, None)
            elif spike.until_s > time_s:
                self._active.setdefault(ends, {})[index] = spike.factor
        for ends in changed:
            self._products[ends] = math.prod(self._active.get(ends, {}).values())

    def factor(self, demand: Demand) -> float:
        """Return the product of the active spikes that apply to the demand."""
        if not self._products:
            return 1.0
        product = self._products.get
        source, target = demand.pair
        from_any = product((None, None), 1.0) * product((None, target), 1.0)
        return from_any * product((source, None), 1.0) * product((source, target), 1.0)

    def apply(self, demand: Demand) -> Demand:
        factor = self.factor(demand)
        return demand if factor == 1 else Demand(*demand.pair, demand.rate_bps * factor)
