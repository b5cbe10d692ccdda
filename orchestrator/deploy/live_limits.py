"""Refuses a lab that can be planned and simulated, but not run on real nodes."""

from collections import Counter
from decimal import ROUND_UP, Context

from orchestrator.control.forwarding_rules import MAX_HOPS
from orchestrator.control.planner import Planner
from orchestrator.errors import InputError
from orchestrator.model.network import Arc
from orchestrator.units import format_rate, pluralise

_MIN_CONTROL_ROUTE_BPS = 16_000
"""The emulated rate that one direction of a real OpenFlow connection needs."""
_MAX_NODES_WITH_FULL_SUBNETS = 255


def check_live_limits(planner: Planner) -> None:
    """Raise `InputError` if the lab cannot be deployed."""
    lab = planner.lab
    _check_route_lengths(planner)
    _check_control_capacity(planner)
    if lab.bundles.assigns_flows and len(lab.network.nodes) > _MAX_NODES_WITH_FULL_SUBNETS:
        raise InputError(
            f"`{lab.bundles.name}` tells flows apart by the last byte of their addresses, which "
            f"leaves addresses for {_MAX_NODES_WITH_FULL_SUBNETS} nodes. Use `wattlab simulate`."
        )


def _check_route_lengths(planner: Planner) -> None:
    """Raise `InputError` if a route of the first plan has more hops than the TTL allows."""
    if len(planner.lab.network.links) <= MAX_HOPS:
        return
    for route in planner.first_plan.routes:
        if len(route.hops()) > MAX_HOPS:
            raise InputError(
                f"The route from {route.source} to {route.target} has {len(route.hops())} hops, "
                f"but a packet's TTL allows only {MAX_HOPS}. Shorten it, or use `wattlab simulate`."
            )


def _check_control_capacity(planner: Planner) -> None:
    """Raise `InputError` if scaling leaves an arc too slow for its in-band OpenFlow connections."""
    route_counts = control_routes_by_arc(planner)
    if not route_counts:
        return
    arc = min(route_counts, key=lambda arc: arc.capacity_bps / route_counts[arc])
    scale = planner.lab.emulation.scale
    needed_bps = route_counts[arc] * _MIN_CONTROL_ROUTE_BPS
    if arc.capacity_bps * scale >= needed_bps:
        return
    remedy = f"Raise its capacity to {format_rate(_round_up(needed_bps / scale))}"
    if needed_bps <= arc.capacity_bps:
        needed_scale = _round_up(needed_bps / arc.capacity_bps)
        remedy += f", or `emulation.scale` to {needed_scale:g} (with less traffic, if need be)"
    raise InputError(
        f"Link {arc.link.id} is too slow for in-band control: `emulation.scale` {scale:g} leaves "
        f"{format_rate(arc.capacity_bps * scale)} of its {format_rate(arc.capacity_bps)}. OpenFlow "
        f"is not scaled, and needs {format_rate(needed_bps)} there for "
        f"{pluralise(route_counts[arc], 'control route')}. {remedy}, or use `wattlab simulate`."
    )


def control_routes_by_arc(planner: Planner) -> Counter[Arc]:
    """Count the first plan's in-band control routes on each arc."""
    if not planner.lab.network.controllers:
        return Counter()
    routes = (route for route in planner.first_plan.routes if route.kind == "control")
    return Counter(arc for route in routes for arc in route.arcs)


def _round_up(value: float) -> float:
    """Round up to two significant digits."""
    return float(Context(prec=2, rounding=ROUND_UP).create_decimal(repr(value)))
