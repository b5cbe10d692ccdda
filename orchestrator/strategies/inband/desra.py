"""DESRA, the Dynamic Energy Saving Routing Algorithm, for networks with in-band controllers."""

from collections.abc import Sequence

from orchestrator.model.demand import Demand
from orchestrator.strategies.inband.base import InBandStrategy
from orchestrator.strategies.inband.control_routes import control_flows
from orchestrator.strategies.inband.options import DesraOptions
from orchestrator.strategies.inband.partial_plan import PartialPlan
from orchestrator.strategies.inband.snetca import (
    PrunedNetwork,
    apply_pruning,
    controller_connectivity,
    largest_eigenvalue,
    prune,
)
from orchestrator.units import format_share

_EIGENVALUE_TOLERANCE = 1e-6


class Desra(InBandStrategy):
    """Prunes the network with SNetCA, and then routes each demand on arrival over what is left.

    These are Algorithms 1 to 3 of Fernández-Fernández et al., "Energy Efficiency and Network
    Performance: A Reality Check in SDN-Based 5G Systems" (2017), with the bounds of sections 5.4.1
    and 5.5.

    It departs from the paper in these ways:

    - All control routes are set up before any data route, since the controller must reach a switch
      without traffic too. The paper adds the routes from a controller as demands need them.
    - A flow that does not fit in the pruned network wakes pruned arcs, as few as it can.
    - The paper gives no order of pruning. Here the slowest arcs go first, node by node.
    - The best path is found by one search, not by enumerating all paths.
    """

    Options = DesraOptions
    options: DesraOptions
    is_online = True

    def route(self, partial: PartialPlan, demands: Sequence[Demand]) -> PartialPlan:
        return route_with_desra(self._pruned_network(partial), partial, demands)

    def route_with_fallback(self, partial: PartialPlan, demands: Sequence[Demand]) -> PartialPlan:
        # This is not done in `route`, because the resilience bounds hold for the fallback too.
        for index in self._pruned_network(partial).always_awake:
            partial.wake(index)
        return super().route_with_fallback(partial, demands)

    def _limit_warnings(self, partial: PartialPlan) -> list[str | None]:
        network = self.network
        warnings = super()._limit_warnings(partial)
        awake = [network.arcs[index] for index in partial.awake]

        required = self.options.controller_connectivity
        if required > 1:
            connectivity = controller_connectivity(network, awake)
            underconnected = [name for name, count in connectivity.items() if count < required]
            if underconnected:
                warnings.append(
                    f"The plan gives up `controller_connectivity: {required}`, since fewer "
                    f"switches have a working link to {' and to '.join(underconnected)}."
                )

        max_loss = self.options.max_eigenvalue_loss
        if max_loss < 1:
            min_eigenvalue = (1 - max_loss) * largest_eigenvalue(network, partial.graph.arcs)
            if largest_eigenvalue(network, awake) < min_eigenvalue - _EIGENVALUE_TOLERANCE:
                warnings.append(
                    f"The plan gives up `max_eigenvalue_loss: {format_share(max_loss)}`, since "
                    "pruning the controllers' links alone lowers the eigenvalue by more: raise "
                    "`controller_connectivity`."
                )
        return warnings

    def _pruned_network(self, partial: PartialPlan) -> PrunedNetwork:
        return prune(
            partial.graph,
            connectivity=self.options.controller_connectivity,
            max_eigenvalue_loss=self.options.max_eigenvalue_loss,
            keep_shortest_paths=self.options.delay_bound is not None,
        )


def route_with_desra(
    pruned: PrunedNetwork, partial: PartialPlan, demands: Sequence[Demand]
) -> PartialPlan:
    """Route the control flows and then the demands, over the pruned network where they fit."""
    apply_pruning(partial, pruned)
    partial.route_flows([*control_flows(partial), *demands])
    partial.facts["arcs_pruned"] = len(partial.graph.arcs) - len(pruned.kept)
    return partial
