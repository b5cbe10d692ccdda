"""DESRA: online energy-aware routing over the network that SNetCA has pruned."""

from collections.abc import Sequence

from orchestrator.model.demand import Demand
from orchestrator.model.units import format_share
from orchestrator.strategies.inband.base import InBand
from orchestrator.strategies.inband.control_plane import control_flows
from orchestrator.strategies.inband.options import DesraOptions
from orchestrator.strategies.inband.resilience import controller_connectivity, largest_eigenvalue
from orchestrator.strategies.inband.routing import Routing
from orchestrator.strategies.inband.snetca import Pruning, configure, prune


class Desra(InBand):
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

    def route(self, routing: Routing, demands: Sequence[Demand]) -> Routing:
        return route_over(self._pruning(routing), routing, demands)

    def complete(self, routing: Routing, demands: Sequence[Demand]) -> Routing:
        # Here and not in `route`, so that the resilience bounds hold for the last resort too.
        for index in self._pruning(routing).standby:
            routing.wake(index)
        return super().complete(routing, demands)

    def _concessions(self, routing: Routing) -> list[str | None]:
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

    def _pruning(self, routing: Routing) -> Pruning:
        return prune(
            routing.fabric,
            self.options.controller_connectivity,
            self.options.max_eigenvalue_loss,
            self.options.delay_bound is not None,
        )


def route_over(pruning: Pruning, routing: Routing, demands: Sequence[Demand]) -> Routing:
    configure(routing, pruning)
    routing.carry([*control_flows(routing), *demands])
    routing.facts["arcs_pruned"] = len(routing.fabric.arcs) - len(pruning.kept)
    return routing
