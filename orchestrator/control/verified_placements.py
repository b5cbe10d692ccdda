"""Asks a strategy to place arriving flows, and verifies each answer."""

import itertools
import math
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace

from orchestrator.errors import NoPlanError
from orchestrator.model.demand import Demand
from orchestrator.model.lab import Lab
from orchestrator.model.network import Link, Network
from orchestrator.model.plan import Route
from orchestrator.model.state import FlowId
from orchestrator.routing.verify import overload_violations, path_violations
from orchestrator.strategies.emma import FlowStrategy, Placed, Placement
from orchestrator.strategies.plugins import user_code_errors

_MAX_VIOLATIONS_SHOWN = 3


class VerifiedFlowStrategy:
    """Wraps a `FlowStrategy`, and raises `NoPlanError` if it returns an invalid placement."""

    def __init__(self, lab: Lab, strategy: FlowStrategy) -> None:
        self._lab = lab
        self._strategy = strategy
        self._logical = lab.network.logical

    def set_capacities(self, capacities_bps: Mapping[Link, float]) -> None:
        """Give the strategy a network in which these LAGs have less capacity."""
        self._strategy.network = self._logical.with_capacities(capacities_bps)

    def admit(
        self, placed: Placement, flow: FlowId, demand: Demand, now_s: float, failed: frozenset[Link]
    ) -> Placement | None:
        placed, failed = self._for_strategy(placed, failed)
        # Pass a copy: a placement that was changed in place would be checked against itself.
        with user_code_errors(self._lab.strategy_file):
            after = self._strategy.admit(dict(placed), flow, demand, now_s, failed)
        if after is None:
            return None
        self._raise_on_violations("admit", self._violations(placed, {flow: demand}, after, failed))
        return _rebind(self._logical, after)

    def improve(self, placed: Placement, now_s: float, failed: frozenset[Link]) -> Placement:
        placed, failed = self._for_strategy(placed, failed)
        with user_code_errors(self._lab.strategy_file):
            after = self._strategy.improve(dict(placed), now_s, failed)
        self._raise_on_violations("improve", self._violations(placed, {}, after, failed))
        return _rebind(self._logical, after)

    def awake(self, placed: Placement) -> frozenset[Link]:
        with user_code_errors(self._lab.strategy_file):
            links = self._strategy.awake(self._for_strategy(placed, frozenset())[0])
            return frozenset(self._logical.links[link.index] for link in links)

    def _for_strategy(
        self, placed: Placement, failed: frozenset[Link]
    ) -> tuple[Placement, frozenset[Link]]:
        network = self._strategy.network
        if network is self._logical:
            return placed, failed
        return _rebind(network, placed), frozenset(network.links[link.index] for link in failed)

    def _raise_on_violations(self, method: str, violations: Iterator[str]) -> None:
        """Raise `NoPlanError` if there are violations in what the strategy's `method` returned."""
        lab = self._lab
        # The checks run here, and a malformed route from the user's code can make them raise.
        with user_code_errors(lab.strategy_file):
            found = "; ".join(itertools.islice(violations, _MAX_VIOLATIONS_SHOWN))
        if found:
            hint = (
                f"Check {lab.strategy_file.name}"
                if lab.strategy_file
                else "Choose another strategy"
            )
            raise NoPlanError(f"{lab.name}: `{method}` of `{lab.strategy}`: {found}. {hint}.")

    def _violations(
        self, before: Placement, new: dict[Hashable, Demand], after: object, failed: frozenset[Link]
    ) -> Iterator[str]:
        """Check that `after` has a valid route for exactly the flows in `before` and `new`."""
        if not isinstance(after, Mapping) or not all(
            isinstance(flow, Placed) and isinstance(flow.route, Route) for flow in after.values()
        ):
            yield "it returns no Placement"
            return
        wanted = {key: flow.route for key, flow in before.items()} | new
        if after.keys() - wanted.keys():
            yield "it places a flow under a key that it was not given"
        for key, demand in wanted.items():
            name = f"the flow from {demand.source} to {demand.target}"
            if key not in after:
                yield f"{name} is left out"
                continue
            route = after[key].route
            if route.pair != demand.pair or not math.isclose(route.rate_bps, demand.rate_bps):
                yield f"{name} has a route with other ends or another rate"
            # An unchanged route may cross a link that has just failed. It is rerouted next.
            elif key in new or route != before[key].route:
                for violation in path_violations(route, failed):
                    yield f"the route of {name} {violation}"
        yield from overload_violations(
            self._strategy.network, [flow.route for flow in after.values()]
        )


def _rebind(network: Network, placed: Placement) -> Placement:
    """Return a copy of the placement, on a copy of its network."""

    def rebind(flow: Placed) -> Placed:
        arcs = tuple(network.arcs[arc.index] for arc in flow.route.arcs)
        return (
            flow if arcs == flow.route.arcs else replace(flow, route=replace(flow.route, arcs=arcs))
        )

    return {key: rebind(flow) for key, flow in placed.items()}
