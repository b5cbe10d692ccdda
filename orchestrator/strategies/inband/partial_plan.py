"""An in-band plan under construction, to which a strategy adds one route at a time."""

import copy
import math
from collections.abc import Callable, Collection, Iterable
from typing import Any

from orchestrator.errors import NoPlanError
from orchestrator.model.demand import Demand
from orchestrator.model.plan import Plan, Route
from orchestrator.routing.shortest_paths import PathTree
from orchestrator.strategies.inband.graph import ArcCosts, InBandGraph, Path, cheapest_bounded_path
from orchestrator.strategies.inband.options import DelayOptions, InBandOptions
from orchestrator.units import format_rate

AWAKE_ARC_COST = 1.0
_TOLERANCE = 1e-9
_MIN_RESIDUAL_SHARE = 1e-3
"""Keeps the cost of a full arc finite, where costs are divided by its share of free capacity."""

PathSelector = Callable[["PartialPlan", Demand], Path | None]
"""Picks a path with capacity for the flow, without changing the plan."""


class NoCapacityError(NoPlanError):
    """A flow has paths, but none of them has enough residual capacity for it."""


class PartialPlan:
    """The routes chosen so far, the arcs that they keep awake, and the capacity that is left.

    A flow is a `Demand`. It is control traffic if either of its ends is a controller.
    """

    def __init__(self, graph: InBandGraph, options: InBandOptions) -> None:
        self.graph = graph
        self.options = options
        self.delay_bound = options.delay_bound if isinstance(options, DelayOptions) else None
        equal_share = math.ceil(len(graph.switches) / len(graph.controllers))
        self.quota = options.switches_per_controller or equal_share
        """The maximum number of switches that one controller serves."""

        arcs = graph.network.arcs
        self.routes: dict[tuple[str, str], Route] = {}
        self.association: dict[str, str] = {}
        """The controller of each switch."""
        self.facts: dict[str, Any] = {}
        self.awake: set[int] = set()
        """The indexes of the awake arcs."""
        self.residual_bps = [arc.capacity_bps * options.max_utilisation for arc in arcs]
        self.rule_counts = dict.fromkeys(graph.network.names, 0)
        # Waking one arc costs more than any number of hops over awake ones.
        self._wake_cost = AWAKE_ARC_COST * len(graph.network.names)
        self.costs = [self._wake_cost] * len(arcs)
        self._trees: dict[str, PathTree] = {}
        """The cheapest paths from each source, cached until `costs` changes."""

    def copy(self) -> "PartialPlan":
        """Return a copy that can be changed independently. The graph and options are shared."""
        clone = copy.copy(self)
        for name, value in vars(self).items():
            if isinstance(value, dict | list | set):
                setattr(clone, name, value.copy())
        return clone

    def prefer_arcs(self, arc_indexes: Collection[int]) -> None:
        """Set the costs so that other arcs wake only for a flow that these arcs cannot carry."""
        for index in range(len(self.costs)):
            if index not in self.awake:
                self.costs[index] = self._wake_cost if index in arc_indexes else self._wake_cost**2
        self._trees.clear()

    def wake(self, arc_index: int) -> None:
        self.awake.add(arc_index)
        self.costs[arc_index] = AWAKE_ARC_COST
        self._trees.clear()

    def control_flow(self, source: str, target: str) -> Demand:
        return Demand(source, target, self.options.control_rate)

    def max_length(self, flow: Demand) -> float:
        """Return the greatest path length that the delay bound allows the flow."""
        if self.delay_bound is None:
            return math.inf
        shortest_length = self.graph.shortest_tree(flow.source).distance[flow.target]
        return self.delay_bound * shortest_length * (1 + _TOLERANCE)

    def fits(self, flow: Demand, path: Path) -> bool:
        """Say whether the path has capacity for the flow, and meets the delay bound."""
        residual_bps = self.residual_bps
        rate_bps = flow.rate_bps * (1 - _TOLERANCE)
        for arc in path:
            if residual_bps[arc.index] < rate_bps:
                return False
        return self.delay_bound is None or self.graph.path_length(path) <= self.max_length(flow)

    def exclude_full_arcs(self, flow: Demand, costs: ArcCosts) -> list[float]:
        """Return the costs, made infinite for the arcs that lack capacity for the flow."""
        rate_bps = flow.rate_bps * (1 - _TOLERANCE)
        return [
            cost if residual_bps >= rate_bps else math.inf
            for cost, residual_bps in zip(costs, self.residual_bps, strict=True)
        ]

    def cheapest_feasible_path(self, flow: Demand, costs: ArcCosts) -> Path | None:
        """Find the cheapest path at these costs that has capacity and meets the delay bound."""
        costs = self.exclude_full_arcs(flow, costs)
        if self.delay_bound is None:
            return self.graph.cheapest_path(*flow.pair, costs)
        return cheapest_bounded_path(self.graph, *flow.pair, costs, self.max_length(flow))

    def fewest_wakeups_path(self, flow: Demand) -> Path | None:
        """Find the feasible path that wakes the fewest arcs, and then has the fewest hops.

        This is the path selector of the EAR and DESRA papers.
        """
        if flow.source not in self._trees:
            self._trees[flow.source] = self.graph.tree(flow.source, self.costs)
        path = self._trees[flow.source].path_to(flow.target)
        if path is None or self.fits(flow, path):
            return path
        return self.cheapest_feasible_path(flow, self.costs)

    def lightly_loaded_path(self, flow: Demand) -> Path | None:
        """Find a short feasible path that avoids busy arcs, and arcs that are not preferred."""
        costs = []
        arcs = self.graph.network.arcs
        for arc, cost, residual_bps in zip(arcs, self.costs, self.residual_bps, strict=True):
            # Waking an arc is free here, unless `prefer_arcs` has penalised it.
            base_cost = cost if cost > self._wake_cost else 1
            costs.append(base_cost / max(residual_bps / arc.capacity_bps, _MIN_RESIDUAL_SHARE))
        return self.cheapest_feasible_path(flow, costs)

    def add_route(self, flow: Demand, path: Path) -> None:
        """Route the flow on the path, wake its arcs and reserve their capacity, without checks."""
        kind = "control" if self.graph.is_control(flow) else "data"
        self.routes[flow.pair] = Route(flow.source, flow.target, flow.rate_bps, path, kind=kind)
        self.rule_counts[flow.source] += 1
        for arc in path:
            self.residual_bps[arc.index] -= flow.rate_bps
            self.rule_counts[arc.target] += 1
            if arc.index not in self.awake:
                self.wake(arc.index)

    def route_flows(
        self, flows: Iterable[Demand], select_path: PathSelector = fewest_wakeups_path
    ) -> None:
        """Route each flow that has no route yet, in order. Raises `NoCapacityError`."""
        for flow in flows:
            if flow.pair not in self.routes:
                path = select_path(self, flow)
                if path is None:
                    raise self.no_capacity_error(flow)
                self.add_route(flow, path)

    def no_capacity_error(self, flow: Demand) -> NoCapacityError:
        """Return the error to raise when no path has capacity for the flow."""
        within = " within the delay bound" if self.delay_bound else ""
        return NoCapacityError(
            f"no path{within} from {flow.source} to {flow.target} "
            f"has room for {format_rate(flow.rate_bps)}"
        )

    def as_plan(self) -> Plan:
        """Return the finished plan, in which every working arc that was not woken sleeps."""
        association = {
            switch: self.association[switch]
            for switch in self.graph.switches
            if switch in self.association
        }
        facts: dict[str, Any] = {"association": association}
        if self.delay_bound:
            facts["delay_bound"] = self.delay_bound
        return Plan(
            routes=tuple(self.routes.values()),
            arcs_asleep=frozenset(arc for arc in self.graph.arcs if arc.index not in self.awake),
            facts=facts | self.facts,
        )
