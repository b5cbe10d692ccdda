"""Which traffic an event hits, so that events at the same time each get their own figures."""

from collections.abc import Iterable
from dataclasses import dataclass

from orchestrator.control.notes import Note
from orchestrator.model.events import Event, LinkFailure, Spike
from orchestrator.model.lab import Lab
from orchestrator.model.ospf import OspfView
from orchestrator.model.plan import Route
from orchestrator.traffic.offer import Flow


@dataclass(frozen=True)
class Scope:
    flows: frozenset[int] = frozenset()
    """Those whose path crosses a failed link, or whose rate is raised."""
    links: frozenset[str] = frozenset()
    """On the paths of these flows."""
    nodes: frozenset[str] = frozenset()
    """The sources of a spike, or the nodes whose control path fails."""

    def explains(self, alarm: Note) -> bool:
        named = alarm.details.get("nodes", ())
        return alarm.details.get("link") in self.links or not self.nodes.isdisjoint(named)


class CurrentPaths:
    """The links of each route, as far as the event log tells."""

    def __init__(self, lab: Lab, flows: Iterable[Flow], routes: Iterable[Route]) -> None:
        self._network, self._flows = lab.network, tuple(flows)
        self._link_of = {arc.id: arc.link.id for arc in lab.network.arcs}
        self._routes = {(r.kind, *r.pair): {arc.link.id for arc in r.arcs} for r in routes}
        self._admitted: dict[int | tuple[str, str], set[str]] = {}

    def add_note(self, note: Note) -> None:
        if note.kind == "plan":
            self._routes = {
                (route["kind"], route["from"], route["to"]): {
                    self._link_of[arc] for arc in route["arcs"]
                }
                for route in note.details["plan"]["routes"]
            }
        elif note.kind == "flow" and (path := note.details["path"]):
            number = note.details["flow"]
            hops = map(self._network.links_between, path, path[1:])
            self._admitted[(path[0], path[-1]) if number is None else number] = {
                link.id for links in hops for link in links
            }

    def scope_of(self, lab: Lab, event: Event) -> Scope:
        """Ask as the event starts."""
        view = OspfView(self._network, lab.failed_at(event.at_s - 1e-6))
        paths = [self._path(flow, view) for flow in self._flows]
        if isinstance(event, Spike):
            hit = [i for i, flow in enumerate(self._flows) if event.hits(flow.source, flow.target)]
            nodes = {self._flows[index].source for index in hit}
        elif isinstance(event, LinkFailure):
            failing = {link.id for link in event.links}
            hit = [index for index, path in enumerate(paths) if path & failing]
            broken = (key for key, path in self._routes.items() if path & failing)
            nodes = {node for kind, *ends in broken if kind == "control" for node in ends}
        else:
            return Scope()
        links = frozenset(link for index in hit for link in paths[index])
        return Scope(frozenset(hit), links, frozenset(nodes))

    def _path(self, flow: Flow, view: OspfView) -> set[str]:
        pair = flow.source, flow.target
        path = self._admitted.get(flow.arrival.number if flow.arrival else pair)
        path = path or self._routes.get(("data", *pair))
        if path and not any(link.id in path for link in view.without):
            return path
        return {arc.link.id for arc in view.path(*pair) or ()}
