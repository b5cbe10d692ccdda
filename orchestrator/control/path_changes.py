"""The paths that the controller's orders give to traffic, told as changes."""

from collections.abc import Sequence
from typing import NamedTuple

from orchestrator.control.orders import FlowId, Orders

Paths = dict[FlowId, tuple[int, ...]]
"""The index of each arc."""


class PathChange(NamedTuple):
    source: str
    target: str
    number: int | None
    arcs: Sequence[int] | None
    """None if the flow is left to OSPF again."""


def paths_under(orders: Orders) -> Paths:
    routes = {FlowId(*route.pair): route for route in orders.routes if route.kind == "data"}
    routes |= orders.flows
    return {flow: tuple(arc.index for arc in route.arcs) for flow, route in routes.items()}


def path_changes(before: Paths, after: Paths) -> list[PathChange]:
    flows = (flow for flow in before | after if before.get(flow) != after.get(flow))
    return [PathChange(*flow, after.get(flow)) for flow in flows]
