"""Gives `paths.js` what it needs to show the paths between two nodes at any time.

Routers follow their shortest paths, which the script computes from the costs and the link states.
Where switches forward, the paths are the controller's, and are collected here from the event log.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Any

from orchestrator.control.event_log import LogEntry
from orchestrator.report.stored_result import LabDescription, StoredResult

_Pair = tuple[str, str]
_MAX_STORED_HOPS = 200_000
"""The limit on the arcs of all routes in a report. Changes beyond it are left out."""


def routing_json(description: LabDescription) -> dict[str, Any]:
    """Say where a lab's paths come from, and how its routers choose theirs."""
    network = description.network
    is_reactive = description.routes_each_flow or bool(network.controllers)
    if description.routes_each_flow:
        source = "flows"
    elif network.controllers or not description.costs:
        source = "plan"
    else:
        source = "plan" if network.sdn and not description.follows_ospf else "ospf"
    return {
        "source": source,
        "costs": None if is_reactive else description.costs,
        "max_paths": network.max_paths,
    }


def stored_routes(stored: StoredResult) -> dict[str, Any]:
    """Return the route log of a whole run."""
    return route_log(stored.description, _stored_entries(stored))


def route_log(
    description: LabDescription, entries: Iterable[LogEntry], only: _Pair | None = None
) -> dict[str, Any]:
    """Return each change of the controller's routes, for all pairs of nodes or `only` one.

    `routes` has the changes by `SOURCE TARGET`, which are node indices. A change is its time and
    then its logical arcs, each as its index, or as its index and its share if that is not 1.
    `plans` has the time of each plan, and the time from which it was in force, if it ever was.
    """
    log = _RouteLog(description, only)
    source = routing_json(description)["source"]
    for entry in entries if source != "ospf" else ():
        if log.hop_count > _MAX_STORED_HOPS:
            return log.to_json() | {"until_s": entry.time_s}
        if entry.kind == "plan" and source == "plan":
            log.add_plan(entry.time_s, entry.details["plan"])
        elif entry.kind == "settled" and log.plans:
            log.plans[-1][1:] = [round(entry.time_s, 3)]
        elif entry.kind == "flow" and source == "flows":
            log.add_flow(entry.time_s, entry.details)
    return log.to_json()


class _RouteLog:
    def __init__(self, description: LabDescription, only: _Pair | None) -> None:
        self._network = network = description.network
        self._only = only
        self._arc_indices = {arc.id: network.logical_arc(arc).index for arc in network.arcs}
        self._changes: dict[_Pair, list[list[Any]]] = {}
        self._flows: dict[_Pair, dict[int | None, list[str]]] = defaultdict(dict)
        self._flow_ends: dict[int | None, _Pair] = {}
        """For the results of the first release, which logged no ends with a flow."""
        self.plans: list[list[float]] = []
        self.hop_count = 0

    def add_plan(self, time_s: float, plan: dict[str, Any]) -> None:
        self.plans.append([round(time_s, 3)])
        routes: dict[_Pair, list[dict[str, Any]]] = {pair: [] for pair in self._changes}
        for route in plan["routes"]:
            pair = route["from"], route["to"]
            if route["kind"] == "data" and self._only in (None, pair):
                routes.setdefault(pair, []).append(route)
        for pair, group in routes.items():
            total_bps = sum(route["rate_bps"] for route in group)
            shares: dict[int, float] = defaultdict(float)
            for route in group:
                part = route["rate_bps"] / total_bps if total_bps else 1 / len(group)
                for arc_id, share in (route.get("shares") or Counter(route["arcs"])).items():
                    shares[self._arc_indices[arc_id]] += part * share
            self._change(time_s, pair, shares)

    def add_flow(self, time_s: float, details: dict[str, Any]) -> None:
        """Take a flow's new path, or its end. Each flow between two nodes has an equal share."""
        if path := details["path"]:
            self._flow_ends[details["flow"]] = path[0], path[-1]
        pair = (
            (details["from"], details["to"])
            if "from" in details
            else self._flow_ends.get(details["flow"])
        )
        if pair is None or self._only not in (None, pair):
            return
        flows = self._flows[pair]
        flows.pop(details["flow"], None)
        if details["path"]:
            flows[details["flow"]] = details["path"]
        shares: dict[int, float] = defaultdict(float)
        for path in flows.values():
            for source, target in pairwise(path):
                link = self._network.logical.links_between(source, target)[0]
                shares[2 * link.index + (link.a != source)] += 1 / len(flows)
        self._change(time_s, pair, shares)

    def to_json(self) -> dict[str, Any]:
        index = {name: number for number, name in enumerate(self._network.names)}
        routes = {f"{index[a]} {index[b]}": changes for (a, b), changes in self._changes.items()}
        return {"routes": routes, "plans": self.plans}

    def _change(self, time_s: float, pair: _Pair, shares: dict[int, float]) -> None:
        rounded = ((arc, round(share, 4)) for arc, share in shares.items())
        arcs = [arc if share == 1 else [arc, share] for arc, share in rounded if share]
        changes = self._changes.setdefault(pair, [])
        if not changes or changes[-1][1:] != arcs:
            changes.append([round(time_s, 3), *arcs])
            self.hop_count += len(arcs)


def _stored_entries(stored: StoredResult) -> Iterator[LogEntry]:
    """Yield the log entries, each plan with the routes from its file."""
    entries = stored.log_entries
    if not any(entry["kind"] == "plan" for entry in entries):
        # A lab without a controller logs no plan, and stores one.
        first = {"time_s": 0.0, "text": "", "plan": "plans/001.json"}
        entries = [first | {"kind": "plan"}, first | {"kind": "settled"}, *entries]
    for entry in entries:
        is_plan = entry["kind"] == "plan"
        details = {"plan": {"routes": stored.plan_routes(entry["plan"])}} if is_plan else entry
        yield LogEntry(entry["time_s"], entry["kind"], entry["text"], details)
