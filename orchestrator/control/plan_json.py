"""A plan as JSON, and its routes back from JSON."""

import time
from collections.abc import Collection, Iterable, Sequence
from functools import lru_cache
from typing import Any

from orchestrator.control.plan_statistics import inband_figures, path_figures
from orchestrator.control.planner import checked_plan
from orchestrator.model.demand import Matrix
from orchestrator.model.lab import Lab
from orchestrator.model.network import Arc, Network
from orchestrator.model.plan import Plan, Route, arc_loads, max_utilisation
from orchestrator.power import BASELINES, baseline_watts, network_watts, saving
from orchestrator.routing.shortest_paths import OspfView
from orchestrator.strategies import Situation, strategy_for

PLAN_FORMAT = 1


def plan_for_peak(lab: Lab) -> tuple[Plan, dict[str, Any]]:
    """The verified plan, and its document with the time that it took."""
    demands, started_s = lab.schedule.peak, time.perf_counter()
    plan = checked_plan(lab, strategy_for(lab), Situation(demands))
    extras = {"planning_s": time.perf_counter() - started_s, "assumptions": list(lab.assumptions)}
    return plan, plan_document(lab, demands, plan) | extras


def plan_document(lab: Lab, demands: Matrix, plan: Plan) -> dict[str, Any]:
    network = lab.network
    loads = arc_loads(network, plan.routes)
    resting = plan.resting(network)
    watts = planned_watts(lab, resting, loads)
    baseline = baseline_of(lab, demands)
    return {
        "format": PLAN_FORMAT,
        "strategy": lab.strategy,
        "nodes": [{"name": node.name, "role": node.role.value} for node in network.nodes],
        "arcs": [
            {
                "id": arc.id,
                "link": arc.link.id,
                "from": arc.source,
                "to": arc.target,
                "capacity_bps": arc.capacity_bps,
                "cost": arc.link.cost,
                "awake": arc not in resting,
                "load_bps": loads[arc.index],
            }
            for arc in network.arcs
        ],
        "routes": _route_documents(plan.routes),
        "tunnel_routes": _route_documents(plan.tunnel_routes or ()),
        "tunnels": [
            {"node": t.node, "destination": t.destination, "endpoint": t.endpoint}
            for t in plan.tunnels
        ],
        "links_asleep": [
            link.id for link in network.links if resting.issuperset(network.arcs_of(link))
        ],
        "arcs_asleep": len(resting),
        **({"in_band": inband_figures(network, plan)} if network.controllers else {}),
        **path_figures(network, plan),
        "facts": dict(plan.facts),
        "max_utilisation": max_utilisation(network, plan.routes),
        "power": {
            "profile": lab.power.name,
            "baseline": BASELINES[lab.family],
            "watts": watts,
            "baseline_watts": baseline,
            "saved": saving(watts, baseline),
        },
    }


def planned_watts(lab: Lab, asleep: Collection[Arc], loads_bps: Sequence[float]) -> float:
    return network_watts(lab.power, lab.network, asleep, loads_bps, _packets_per_s(lab, loads_bps))


def baseline_of(lab: Lab, demands: Matrix) -> float:
    """Watts with everything awake, and the demands on their shortest paths."""
    loads = arc_loads(lab.network, _plain_ospf(lab.network).routes(demands))
    return baseline_watts(lab.power, lab.network, lab.family, loads, _packets_per_s(lab, loads))


def _packets_per_s(lab: Lab, loads_bps: Sequence[float]) -> list[float]:
    return [load_bps / 8 / lab.emulation.packet_bytes for load_bps in loads_bps]


@lru_cache(maxsize=1)
def _plain_ospf(network: Network) -> OspfView:
    return OspfView(network)


def routes_in(network: Network, document: dict[str, Any]) -> tuple[Route, ...]:
    arcs = {arc.id: arc for arc in network.arcs}
    return tuple(
        Route(r["from"], r["to"], r["rate_bps"], tuple(arcs[name] for name in r["arcs"]))
        for r in document["routes"]
        if r["kind"] == "data"
    )


def _route_documents(routes: Iterable[Route]) -> list[dict[str, Any]]:
    return [
        {
            "from": route.source,
            "to": route.target,
            "kind": route.kind,
            "rate_bps": route.rate_bps,
            "arcs": [arc.id for arc in route.arcs],
        }
        for route in routes
    ]
