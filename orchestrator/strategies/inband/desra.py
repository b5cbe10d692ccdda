"""DESRA: online energy-aware routing over the network that SNetCA has pruned."""

from collections.abc import Sequence

from orchestrator.model.demand import Demand
from orchestrator.strategies.inband.base import InBandStrategy
from orchestrator.strategies.inband.control_routes import control_flows
from orchestrator.strategies.inband.options import DesraOptions
from orchestrator.strategies.inband.partial_plan import PartialPlan
from orchestrator.strategies.inband.snetca import (
    PrunedNetwork,
    configure,
    controller_connectivity,
    largest_eigenvalue,
    prune,
)
from orchestrator.units import format_share


class Desra(InBandStrategy):
    """Algorithms 1 to 3 of Fernández-Fernández et al., "Energy Efficiency and Network Performance:
    A Reality Check in SDN-Based 5G Systems" (2017), with the bounds of sections 5.4.1 and 5.5.

    It departs from the paper in these ways:

    - All control routes are set up before any data, since a switch without traffic must hear its
      controller too. The paper adds those from a controller as demands need them.
    - A flow that the pruned network has no room for wakes pruned arcs, as few as it can.
    - The paper gives no order of pruning. Here the slowest arcs go first, node by node.
    - The best path is found by one search, not by listing all paths.
    """

    Options = DesraOptions
    options: DesraOptions
    is_online = True

    def route(self, routing: PartialPlan, demands: Sequence[Demand]) -> PartialPlan:
        return route_over(self._pruning(routing), routing, demands)

    def complete(self, routing: PartialPlan, demands: Sequence[Demand]) -> PartialPlan:
        # Here and not in `route`, so that the resilience bounds hold for the last resort too.
        for index in self._pruning(routing).standby:
            routing.wake(index)
        return super().complete(routing, demands)

    def _concessions(self, routing: PartialPlan) -> list[str | None]:
        network, warnings = self.network, super()._concessions(routing)
        awake = [network.arcs[index] for index in routing.awake]
        if (wanted := self.options.controller_connectivity) > 1:
            found = controller_connectivity(network, awake)
            if short := [name for name, count in found.items() if count < wanted]:
                warnings.append(
                    f"The plan gives up `controller_connectivity: {wanted}`, since fewer switches "
                    f"have a working link to {' and to '.join(short)}."
                )
        if (loss := self.options.max_eigenvalue_loss) < 1:
            floor = (1 - loss) * largest_eigenvalue(network, routing.fabric.arcs)
            if largest_eigenvalue(network, awake) < floor - 1e-6:
                warnings.append(
                    f"The plan gives up `max_eigenvalue_loss: {format_share(loss)}`, since pruning "
                    "the controllers' links alone takes more: raise `controller_connectivity`."
                )
        return warnings

    def _pruning(self, routing: PartialPlan) -> PrunedNetwork:
        return prune(
            routing.fabric,
            self.options.controller_connectivity,
            self.options.max_eigenvalue_loss,
            self.options.delay_bound is not None,
        )


def route_over(
    pruning: PrunedNetwork, routing: PartialPlan, demands: Sequence[Demand]
) -> PartialPlan:
    configure(routing, pruning)
    routing.carry([*control_flows(routing), *demands])
    routing.facts["arcs_pruned"] = len(routing.fabric.arcs) - len(pruning.kept)
    return routing
