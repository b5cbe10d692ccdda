"""The strategies that the DESRA paper compares itself with: SPR, LB, TOB and SGH.

All of them use SNetCA's association of switches with controllers. Section numbers refer to that
paper (Fernández-Fernández et al. 2017).
"""

from abc import abstractmethod
from collections.abc import Sequence
from itertools import islice

from orchestrator.model.demand import Demand
from orchestrator.strategies.inband.base import InBandStrategy
from orchestrator.strategies.inband.control_routes import control_flows
from orchestrator.strategies.inband.graph import Path, min_bottleneck_path, paths_by_hop_count
from orchestrator.strategies.inband.options import SghOptions
from orchestrator.strategies.inband.partial_plan import PartialPlan
from orchestrator.strategies.inband.snetca import snetca_association


class _BestPathStrategy(InBandStrategy):
    """Gives each flow in turn its best path (Algorithm 4). A subclass implements `select_path`.

    Unlike the paper, it sets up every control route before any data route.
    """

    is_online = True

    @abstractmethod
    def select_path(self, partial: PartialPlan, flow: Demand) -> Path | None:
        """Return the best path that has capacity for the flow, or None if there is none."""

    def order_flows(self, partial: PartialPlan, flows: list[Demand]) -> list[Demand]:
        """Return the flows in the order in which to route them. By default, it is unchanged."""
        return flows

    def route(self, partial: PartialPlan, demands: Sequence[Demand]) -> PartialPlan:
        partial.association = snetca_association(partial)
        flows = self.order_flows(partial, [*control_flows(partial), *demands])
        partial.route_flows(flows, self.select_path)
        return partial


class ShortestPath(_BestPathStrategy):
    """Gives each flow the path with the lowest propagation delay (SPR, section 5.4)."""

    def select_path(self, partial: PartialPlan, flow: Demand) -> Path | None:
        path = partial.graph.shortest_tree(flow.source).path_to(flow.target)
        if path and partial.fits(flow, path):
            return path
        return partial.cheapest_feasible_path(flow, partial.graph.lengths)


class LoadBalancing(_BestPathStrategy):
    """Gives each flow the path whose busiest arc would be least utilised (LB, section 5.4)."""

    def select_path(self, partial: PartialPlan, flow: Demand) -> Path | None:
        graph = partial.graph
        utilisations = [
            self.options.max_utilisation - (residual_bps - flow.rate_bps) / arc.capacity_bps
            for arc, residual_bps in zip(graph.network.arcs, partial.residual_bps, strict=True)
        ]
        return min_bottleneck_path(graph, *flow.pair, partial.exclude_full_arcs(flow, utilisations))


class RuleBalancing(_BestPathStrategy):
    """Gives each flow the path whose fullest flow table has the fewest rules (TOB, section 5.4).

    The flow's own ends do not count, since every path has them.
    """

    def select_path(self, partial: PartialPlan, flow: Demand) -> Path | None:
        graph = partial.graph
        rule_counts = partial.rule_counts | {flow.target: 0}
        costs = [rule_counts[arc.target] for arc in graph.network.arcs]
        return min_bottleneck_path(graph, *flow.pair, partial.exclude_full_arcs(flow, costs))


class StrategicGreedy(_BestPathStrategy):
    """Sorts the flows, and gives each the one of its k shortest paths that wakes the fewest arcs.

    This is SGH, by Markiewicz et al. (2014), as section 5.3 of the DESRA paper describes it.
    Control and data flows are sorted together.

    The paper gives no k. Here it is the `paths` option, and paths are ranked by hops. A flow that
    fits on none of them takes the shortest path that has capacity.
    """

    Options = SghOptions
    options: SghOptions
    is_online = False

    def order_flows(self, partial: PartialPlan, flows: list[Demand]) -> list[Demand]:
        graph = partial.graph
        order = self.options.order
        # Smallest or highest demand first.
        if order in ("sdf", "hdf"):
            return sorted(flows, key=lambda flow: flow.rate_bps, reverse=(order == "hdf"))
        # Shortest or longest path first.
        hops = {name: graph.tree(name, graph.hop_costs).distance for name in graph.network.names}
        return sorted(
            flows, key=lambda flow: hops[flow.source][flow.target], reverse=(order == "lpf")
        )

    def select_path(self, partial: PartialPlan, flow: Demand) -> Path | None:
        path_by_wakeups: dict[int, Path] = {}
        for path in islice(paths_by_hop_count(partial.graph, *flow.pair), self.options.paths):
            if partial.fits(flow, path):
                wakeups = sum(arc.index not in partial.awake for arc in path)
                if wakeups == 0:
                    return path
                path_by_wakeups.setdefault(wakeups, path)
        if path_by_wakeups:
            return path_by_wakeups[min(path_by_wakeups)]
        return partial.cheapest_feasible_path(flow, partial.graph.hop_costs)
