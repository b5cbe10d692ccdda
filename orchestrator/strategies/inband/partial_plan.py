"""A plan in the making: the routes so far, and the arcs that they keep awake."""

import copy
import math
from collections.abc import Callable, Collection, Iterable
from typing import Any

from orchestrator.errors import NoPlanError
from orchestrator.model.demand import Demand
from orchestrator.model.plan import Plan, Route
from orchestrator.routing.shortest_paths import PathTree
from orchestrator.strategies.inband.options import DelayOptions, InBandOptions
from orchestrator.strategies.inband.path_search import InBandGraph, Path, Prices, cheapest_within
from orchestrator.units import format_rate

AWAKE_PRICE = 1.0
_ROUNDING = 1e-9

Chooser = Callable[["PartialPlan", Demand], Path | None]
"""Picks a path with room for the flow, and changes nothing."""


class NoRoomError(NoPlanError):
    """A flow has paths, but none with room for it."""


class PartialPlan:
    """A flow is a `Demand`. It is control traffic if either end is a controller."""

    def __init__(self, fabric: InBandGraph, options: InBandOptions) -> None:
        self.fabric = fabric
        self.options = options
        self.delay_bound = options.delay_bound if isinstance(options, DelayOptions) else None
        even_share = math.ceil(len(fabric.switches) / len(fabric.controllers))
        self.quota = options.switches_per_controller or even_share
        """How many switches a controller takes."""

        arcs = fabric.network.arcs
        self.routes: dict[tuple[str, str], Route] = {}
        self.association: dict[str, str] = {}
        self.facts: dict[str, Any] = {}
        self.awake: set[int] = set()
        self.room_bps = [arc.capacity_bps * options.max_utilisation for arc in arcs]
        self.rules = dict.fromkeys(fabric.network.names, 0)
        # Waking one arc costs more than any number of hops over awake ones.
        self._wake_price = AWAKE_PRICE * len(fabric.network.names)
        self.prices = [self._wake_price] * len(arcs)
        self._trees: dict[str, PathTree] = {}

    def copy(self) -> "PartialPlan":
        twin = copy.copy(self)
        for name, value in vars(self).items():
            if isinstance(value, dict | list | set):
                setattr(twin, name, value.copy())
        return twin

    def prefer(self, arcs: Collection[int]) -> None:
        """From now on, other arcs wake only for a flow that these cannot carry."""
        for index in range(len(self.prices)):
            if index not in self.awake:
                self.prices[index] = self._wake_price ** (1 if index in arcs else 2)
        self._trees.clear()

    def wake(self, index: int) -> None:
        self.awake.add(index)
        self.prices[index] = AWAKE_PRICE
        self._trees.clear()

    def control_flow(self, source: str, target: str) -> Demand:
        return Demand(source, target, self.options.control_rate)

    def longest(self, flow: Demand) -> float:
        """The length that the delay bound allows the flow."""
        if self.delay_bound is None:
            return math.inf
        shortest = self.fabric.shortest(flow.source).distance[flow.target]
        return self.delay_bound * shortest * (1 + _ROUNDING)

    def fits(self, flow: Demand, path: Path) -> bool:
        room_bps, rate_bps = self.room_bps, flow.rate_bps * (1 - _ROUNDING)
        for arc in path:
            if room_bps[arc.index] < rate_bps:
                return False
        return self.delay_bound is None or self.fabric.length(path) <= self.longest(flow)

    def with_room(self, flow: Demand, prices: Prices) -> list[float]:
        """The prices, with arcs that are too full for the flow barred."""
        rate_bps = flow.rate_bps * (1 - _ROUNDING)
        pairs = zip(prices, self.room_bps, strict=True)
        return [price if room_bps >= rate_bps else math.inf for price, room_bps in pairs]

    def best_by(self, flow: Demand, prices: Prices) -> Path | None:
        """The cheapest path at these prices that has room and keeps the delay bound."""
        prices = self.with_room(flow, prices)
        if self.delay_bound is None:
            return self.fabric.path(*flow.pair, prices)
        return cheapest_within(self.fabric, *flow.pair, prices, self.longest(flow))

    def cheapest(self, flow: Demand) -> Path | None:
        """The papers' path selector: wake the fewest arcs, and then take the fewest hops."""
        if flow.source not in self._trees:
            self._trees[flow.source] = self.fabric.tree(flow.source, self.prices)
        path = self._trees[flow.source].path_to(flow.target)
        return path if path is None or self.fits(flow, path) else self.best_by(flow, self.prices)

    def roomiest(self, flow: Demand) -> Path | None:
        """A short path that shuns full arcs, and the arcs that are not preferred."""
        prices = [
            (price if price > self._wake_price else 1) / max(room_bps / arc.capacity_bps, 1e-3)
            for arc, price, room_bps in zip(
                self.fabric.network.arcs, self.prices, self.room_bps, strict=True
            )
        ]
        return self.best_by(flow, prices)

    def add(self, flow: Demand, path: Path) -> None:
        kind = "control" if self.fabric.is_control(flow) else "data"
        self.routes[flow.pair] = Route(flow.source, flow.target, flow.rate_bps, path, kind=kind)
        self.rules[flow.source] += 1
        for arc in path:
            self.room_bps[arc.index] -= flow.rate_bps
            self.rules[arc.target] += 1
            if arc.index not in self.awake:
                self.wake(arc.index)

    def carry(self, flows: Iterable[Demand], choose: Chooser = cheapest) -> None:
        """Route each flow that has no route yet, in order."""
        for flow in flows:
            if flow.pair not in self.routes:
                path = choose(self, flow)
                if path is None:
                    raise self.no_room(flow)
                self.add(flow, path)

    def no_room(self, flow: Demand) -> NoRoomError:
        within = " within the delay bound" if self.delay_bound else ""
        return NoRoomError(
            f"no path{within} from {flow.source} to {flow.target} "
            f"has room for {format_rate(flow.rate_bps)}"
        )

    def as_plan(self) -> Plan:
        switches = [switch for switch in self.fabric.switches if switch in self.association]
        facts: dict[str, Any] = {"association": {s: self.association[s] for s in switches}}
        if self.delay_bound:
            facts["delay_bound"] = self.delay_bound
        return Plan(
            routes=tuple(self.routes.values()),
            arcs_asleep=frozenset(arc for arc in self.fabric.arcs if arc.index not in self.awake),
            facts=facts | self.facts,
        )
