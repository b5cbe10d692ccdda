"""Packs a plan into JSON values, for another process or another copy of its network."""

from collections.abc import Iterable
from typing import Any

from orchestrator.model.network import Network
from orchestrator.model.plan import Plan, Route


def rebind_plan(network: Network, plan: Plan) -> Plan:
    """Return the plan on a copy of its network, such as one with other capacities."""
    return unpack_plan(network, pack_plan(plan))


def pack_plan(plan: Plan) -> dict[str, Any]:
    """Return the plan as compact JSON values, with links and arcs given by index."""

    def pack(routes: Iterable[Route]) -> list[Any]:
        return [
            (
                route.source,
                route.target,
                route.rate_bps,
                [arc.index for arc in route.arcs],
                [(span.start, span.stop) for span in route.tunnelled],
                route.kind,
                [(arc.index, share) for arc, share in route.shares],
            )
            for route in routes
        ]

    return {
        "routes": pack(plan.routes),
        "asleep": sorted(link.index for link in plan.asleep),
        "tunnel_routes": None if plan.tunnel_routes is None else pack(plan.tunnel_routes),
        "arcs_asleep": sorted(arc.index for arc in plan.arcs_asleep),
        "backups": [(link.index, pack(routes)) for link, routes in plan.backups.items()],
        "facts": dict(plan.facts),
        "reserved_bps": [(link.index, load) for link, load in plan.reserved_bps.items()],
    }


def unpack_plan(network: Network, packed: dict[str, Any]) -> Plan:
    """Rebuild a plan from the output of `pack_plan`."""

    def unpack(entries: list[Any]) -> tuple[Route, ...]:
        return tuple(
            Route(
                source=source,
                target=target,
                rate_bps=rate_bps,
                arcs=tuple(network.arcs[index] for index in arc_indices),
                tunnelled=tuple(range(*span) for span in spans),
                kind=kind,
                shares=tuple((network.arcs[index], share) for index, share in shares),
            )
            for source, target, rate_bps, arc_indices, spans, kind, shares in entries
        )

    return Plan(
        routes=unpack(packed["routes"]),
        asleep=frozenset(network.links[index] for index in packed["asleep"]),
        tunnel_routes=None if packed["tunnel_routes"] is None else unpack(packed["tunnel_routes"]),
        arcs_asleep=frozenset(network.arcs[index] for index in packed["arcs_asleep"]),
        backups={network.links[index]: unpack(routes) for index, routes in packed["backups"]},
        facts=packed["facts"],
        reserved_bps={network.links[index]: load for index, load in packed["reserved_bps"]},
    )
