"""Describes how the paths of flows differ between two network states."""

from collections.abc import Sequence
from typing import NamedTuple

from orchestrator.model.plan import demand_shares
from orchestrator.model.state import FlowId, NetworkState

FlowPaths = Sequence[tuple[Sequence[int], float]]
"""Each path of a flow, as indices of logical arcs, with the share of the flow that takes it."""


class PathChange(NamedTuple):
    """The new paths of one flow. It has none if it follows OSPF again."""

    source: str
    target: str
    number: int | None
    paths: FlowPaths


def path_changes(before: NetworkState, after: NetworkState) -> list[PathChange]:
    old, new = _flow_paths(before), _flow_paths(after)
    changed = (flow for flow in old | new if old.get(flow) != new.get(flow))
    return [PathChange(*flow, paths=new.get(flow, ())) for flow in changed]


def _flow_paths(state: NetworkState) -> dict[FlowId, FlowPaths]:
    routes = [(FlowId(*route.pair), route, share) for route, share in demand_shares(state.routes)]
    routes += [(flow, route, 1.0) for flow, route in state.flows.items()]
    paths: dict[FlowId, FlowPaths] = {}
    for flow, route, share in routes:
        paths[flow] = [*paths.get(flow, ()), ([arc.index for arc in route.arcs], share)]
    return paths
