"""Writes a plan as the JSON document of `wattlab plan`, and reads its routes back."""

import time
from collections.abc import Collection, Iterable, Sequence
from functools import lru_cache
from typing import Any

from orchestrator.control.lag_plans import physical_plan
from orchestrator.control.plan_statistics import inband_statistics, path_statistics
from orchestrator.control.transitions import describe_steps, find_stages
from orchestrator.control.verified_plans import verified_plan
from orchestrator.model.demand import Matrix
from orchestrator.model.lab import Lab
from orchestrator.model.network import Arc, Link, Network
from orchestrator.model.plan import Plan, Route, arc_loads, max_utilisation
from orchestrator.power import baseline_name, baseline_watts, cards_asleep, network_watts, saving
from orchestrator.routing.shortest_paths import OspfView
from orchestrator.strategies import Situation, strategy_for

_PLAN_FORMAT = 1


def plan_for_peak(lab: Lab) -> tuple[Plan, dict[str, Any]]:
    """Return the verified physical plan for the peak traffic, and its document."""
    demands = lab.schedule.peak
    started_s = time.perf_counter()
    strategy = strategy_for(lab)
    plan = verified_plan(lab, strategy, Situation(demands))
    stages = find_stages(lab, strategy, frozenset(), plan.asleep, demands)
    extras = {
        "planning_s": time.perf_counter() - started_s,
        "assumptions": list(lab.assumptions),
        "warnings": list(lab.warnings),
    }
    document = plan_document(lab, demands, plan, stages=[frozenset(), *stages])
    return physical_plan(lab, plan), document | extras


def plan_document(
    lab: Lab,
    demands: Matrix,
    logical_plan: Plan,
    *,
    stages: Sequence[frozenset[Link]] = (),
    failed_members: frozenset[Link] = frozenset(),
    may_sleep_members: bool = True,
) -> dict[str, Any]:
    """Return the plan as JSON values, with its loads, path statistics and power.

    `stages` are the logical links that are down before the plan, and after each stage towards it.
    """
    network = lab.network
    plan = physical_plan(lab, logical_plan, failed_members, may_sleep_members=may_sleep_members)
    loads = arc_loads(network, plan.routes)
    sleeping_arcs = plan.resting(network)
    watts = planned_watts(lab, sleeping_arcs, loads)
    baseline = planned_baseline_watts(lab, demands)
    steps = describe_steps(lab, stages, demands)
    facts = dict(plan.facts)
    if lab.orders_changes:
        facts["loop_free"] = all(step["loop_free"] for step in steps)
    cards = cards_asleep(lab.power, network, sleeping_arcs)
    return {
        "format": _PLAN_FORMAT,
        "strategy": lab.strategy,
        "nodes": [{"name": node.name, "role": node.role.value} for node in network.nodes],
        "arcs": [
            {
                "id": arc.id,
                "link": arc.link.id,
                "from": arc.source,
                "to": arc.target,
                "capacity_bps": arc.capacity_bps,
                "cost": arc.cost,
                "lag": arc.link.lag,
                "awake": arc not in sleeping_arcs,
                "load_bps": loads[arc.index],
            }
            for arc in network.arcs
        ],
        "routes": _route_documents(plan.routes),
        "tunnel_routes": _route_documents(plan.tunnel_routes or ()),
        "backups": [
            {"link": link.id, "routes": _route_documents(plan.backups[link])}
            for link in network.links
            if link in plan.backups
        ],
        "transition": steps,
        "tunnels": [
            {"node": tunnel.node, "destination": tunnel.destination, "endpoint": tunnel.endpoint}
            for tunnel in plan.tunnels
        ],
        "links_asleep": [
            link.id for link in network.links if sleeping_arcs.issuperset(network.arcs_of(link))
        ],
        "arcs_asleep": len(sleeping_arcs),
        **({} if cards is None else {"cards_asleep": cards}),
        **({"in_band": inband_statistics(network, plan)} if network.controllers else {}),
        **path_statistics(network.logical, logical_plan),
        "facts": facts,
        "max_utilisation": max_utilisation(network, plan.routes),
        "power": {
            "profile": lab.power.name,
            "baseline": baseline_name(lab),
            "watts": watts,
            "baseline_watts": baseline,
            "saved": saving(watts, baseline),
        },
    }


def planned_watts(lab: Lab, asleep: Collection[Arc], loads_bps: Sequence[float]) -> float:
    """Return the network's power for these loads, in packets of the lab's size."""
    return network_watts(lab.power, lab.network, asleep, loads_bps, _packets_per_s(lab, loads_bps))


def planned_baseline_watts(lab: Lab, demands: Matrix) -> float:
    """Return the baseline's power: everything is awake, and the demands take shortest paths."""
    loads = _all_awake_view(lab.network).loads(demands)
    return baseline_watts(lab.power, lab.network, loads, _packets_per_s(lab, loads))


def data_routes_from_document(network: Network, document: dict[str, Any]) -> tuple[Route, ...]:
    """Return the data routes of a plan document."""
    arcs = {arc.id: arc for arc in network.arcs}
    return tuple(
        Route(
            source=entry["from"],
            target=entry["to"],
            rate_bps=entry["rate_bps"],
            arcs=tuple(arcs[arc_id] for arc_id in entry["arcs"]),
            shares=tuple(
                (arcs[arc_id], share) for arc_id, share in entry.get("shares", {}).items()
            ),
        )
        for entry in document["routes"]
        if entry["kind"] == "data"
    )


def _packets_per_s(lab: Lab, loads_bps: Sequence[float]) -> list[float]:
    return [load_bps / 8 / lab.emulation.packet_bytes for load_bps in loads_bps]


@lru_cache(maxsize=1)
def _all_awake_view(network: Network) -> OspfView:
    return OspfView(network)


def _route_documents(routes: Iterable[Route]) -> list[dict[str, Any]]:
    return [
        {
            "from": route.source,
            "to": route.target,
            "kind": route.kind,
            "rate_bps": route.rate_bps,
            "arcs": [arc.id for arc in route.arcs],
            **({"shares": {arc.id: share for arc, share in route.shares}} if route.shares else {}),
        }
        for route in routes
    ]
