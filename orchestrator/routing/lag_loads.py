"""Spreads traffic over the members of LAGs, and finds how many members it needs."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from orchestrator.model.network import Arc, Link, Network, wake_order
from orchestrator.model.plan import RELATIVE_TOLERANCE, Route


def member_shares(network: Network, arc: Arc, down: Collection[Link]) -> list[tuple[Arc, float]]:
    """Return the members of a logical arc that are not `down`, each with its share of a hash.

    The shares are in proportion to capacity.
    """
    members = [member for member in network.member_arcs(arc) if member.link not in down]
    capacity_bps = sum(member.capacity_bps for member in members)
    return [(member, member.capacity_bps / capacity_bps) for member in members]


def spread_shares(
    network: Network, shares: Sequence[tuple[Arc, float]], down: Collection[Link]
) -> list[tuple[Arc, float]]:
    """Turn shares of logical arcs into shares of physical arcs."""
    return [
        (member, share * part)
        for arc, share in shares
        for member, part in member_shares(network, arc, down)
    ]


def spread_loads(network: Network, loads: Sequence[float], down: Collection[Link]) -> list[float]:
    """Turn a load for each logical arc into a load for each physical arc."""
    spread = [0.0] * len(network.arcs)
    by_arc = list(zip(network.logical.arcs, loads, strict=True))
    for member, load in spread_shares(network, by_arc, down):
        spread[member.index] = load
    return spread


def spread_route(network: Network, route: Route, down: Collection[Link]) -> Route:
    """Turn a route over logical arcs into one over the members that are not `down`."""
    shares = spread_shares(network, route.arc_shares, down)
    # A route that crosses a failed link is still shown on it.
    arcs = tuple(
        (member_shares(network, arc, down) or member_shares(network, arc, ()))[0][0]
        for arc in route.arcs
    )
    return replace(route, arcs=arcs, shares=tuple(shares) if len(shares) > len(arcs) else ())


def members_needed(
    members: Sequence[Link], load_bps: float, headroom: float, *, survives_loss: bool
) -> Sequence[Link]:
    """Return the fewest members that carry the load with this share of their capacity free.

    With `survives_loss`, they also carry it without any one of them. If no subset does, all are
    needed.
    """
    in_order = sorted(members, key=wake_order)
    for count in range(1 + survives_loss, len(members)):
        chosen = in_order[:count]
        fits = _fits(load_bps, (1 - headroom) * sum(m.capacity_bps for m in chosen))
        if fits and (not survives_loss or survives_member_loss(chosen, load_bps)):
            return chosen
    return members


def survives_member_loss(members: Sequence[Link], load_bps: float) -> bool:
    """Return whether the members still carry the load after any one of them has failed."""
    return _fits(load_bps, capacity_after_loss_bps(members))


def capacity_after_loss_bps(members: Sequence[Link]) -> float:
    capacities_bps = [member.capacity_bps for member in members]
    return sum(capacities_bps) - max(capacities_bps)


def _fits(load_bps: float, capacity_bps: float) -> bool:
    return load_bps <= capacity_bps * (1 + RELATIVE_TOLERANCE)
