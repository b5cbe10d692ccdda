"""What the DESRA paper compares itself with. All take their association from SNetCA."""

from abc import abstractmethod
from collections.abc import Sequence
from itertools import islice

from orchestrator.model.demand import Demand
from orchestrator.strategies.inband.base import InBandStrategy
from orchestrator.strategies.inband.control_routes import control_flows
from orchestrator.strategies.inband.options import SghOptions
from orchestrator.strategies.inband.partial_plan import PartialPlan
from orchestrator.strategies.inband.path_search import Path, by_hops, least_bottleneck
from orchestrator.strategies.inband.snetca import snetca_association


class BestPathStrategy(InBandStrategy):
    """Algorithm 4 of Fernández-Fernández et al. (2017): each flow in turn takes its best path.

    Unlike the paper, it sets up every control route before any data.
    """

    is_online = True

    @abstractmethod
    def choose(self, routing: PartialPlan, flow: Demand) -> Path | None: ...

    def in_order(self, routing: PartialPlan, flows: list[Demand]) -> list[Demand]:
        return flows

    def route(self, routing: PartialPlan, demands: Sequence[Demand]) -> PartialPlan:
        routing.association = snetca_association(routing)
        routing.carry(self.in_order(routing, [*control_flows(routing), *demands]), self.choose)
        return routing


class ShortestPath(BestPathStrategy):
    """SPR, of section 5.4: the least propagation delay."""

    def choose(self, routing: PartialPlan, flow: Demand) -> Path | None:
        path = routing.fabric.shortest(flow.source).path_to(flow.target)
        if path and routing.fits(flow, path):
            return path
        return routing.best_by(flow, routing.fabric.lengths)


class LoadBalancing(BestPathStrategy):
    """LB, of section 5.4: the path whose busiest arc is then least utilised."""

    def choose(self, routing: PartialPlan, flow: Demand) -> Path | None:
        levels = [
            self.options.max_utilisation - (room_bps - flow.rate_bps) / arc.capacity_bps
            for arc, room_bps in zip(routing.fabric.network.arcs, routing.room_bps, strict=True)
        ]
        return least_bottleneck(routing.fabric, *flow.pair, routing.with_room(flow, levels))


class RuleBalancing(BestPathStrategy):
    """TOB, of section 5.4: the path whose fullest flow table is least full.

    The flow's own ends do not count, since every path has them.
    """

    def choose(self, routing: PartialPlan, flow: Demand) -> Path | None:
        rules = routing.rules | {flow.target: 0}
        levels = [rules[arc.target] for arc in routing.fabric.network.arcs]
        return least_bottleneck(routing.fabric, *flow.pair, routing.with_room(flow, levels))


class StrategicGreedy(BestPathStrategy):
    """SGH, by Markiewicz et al. (2014), as section 5.3 of the DESRA paper describes it: sort the
    flows, control and data alike, and give each the one of its shortest paths that wakes least.

    The paper does not say how many paths there are: here `paths`, by hops. A flow that fits on
    none of them takes the shortest path with room.
    """

    Options = SghOptions
    options: SghOptions
    is_online = False

    def in_order(self, routing: PartialPlan, flows: list[Demand]) -> list[Demand]:
        fabric, order = routing.fabric, self.options.order
        if order in ("sdf", "hdf"):
            return sorted(flows, key=lambda flow: flow.rate_bps, reverse=order == "hdf")
        hops = {name: fabric.tree(name, fabric.hops).distance for name in fabric.network.names}
        return sorted(flows, key=lambda f: hops[f.source][f.target], reverse=order == "lpf")

    def choose(self, routing: PartialPlan, flow: Demand) -> Path | None:
        offers: dict[int, Path] = {}
        for path in islice(by_hops(routing.fabric, *flow.pair), self.options.paths):
            if routing.fits(flow, path):
                offers.setdefault(sum(arc.index not in routing.awake for arc in path), path)
                if 0 in offers:
                    break
        return offers[min(offers)] if offers else routing.best_by(flow, routing.fabric.hops)
