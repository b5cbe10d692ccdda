"""Records what the control loop decides, and the state of each link, for the event log."""

from collections.abc import Collection, Mapping
from enum import StrEnum
from typing import Any

from orchestrator.control.event_log import LogEntry
from orchestrator.model.network import Link, Network
from orchestrator.model.state import FlowId
from orchestrator.units import pluralise


class LinkState(StrEnum):
    """The state of a link, as the event log reports it."""

    AWAKE = "awake"
    DRAINING = "draining"
    ASLEEP = "asleep"
    WAKING = "waking"
    FAILED = "failed"


def link_name(network: Network, link: Link) -> str:
    """Name a physical link for people. The id of a LAG's first member would read as the LAG."""
    lag = network.logical_link(link)
    if lag not in network.lags:
        return f"link {link.id}"
    return f"member {network.members_of(lag).index(link) + 1} of {lag.id}"


def link_names(network: Network, link_ids: Collection[str]) -> list[str]:
    """Name these physical links in a list, with one name for each LAG."""
    names = []
    for link in network.logical.links:
        members = network.members_of(link)
        named = [member for member in members if member.id in link_ids]
        if len(named) == len(members):
            names.append(link.id)
        elif len(named) == 1:
            names.append(link_name(network, named[0]))
        elif named:
            names.append(f"{len(named)} members of {link.id}")
    return names


class DecisionLog:
    """Collects log entries. They name physical links: a LAG's state is logged for each member."""

    def __init__(self, network: Network, admin_down: Collection[Link]) -> None:
        self._network = network
        self._entries: list[LogEntry] = []
        self._link_states: Mapping[Link, LinkState] = dict.fromkeys(admin_down, LinkState.ASLEEP)
        self._member_states: Mapping[Link, LinkState] = {}
        self._powering_on: frozenset[Link] = frozenset()
        self._logged = self._physical_states()

    def take_entries(self) -> list[LogEntry]:
        """Return the entries since the previous call."""
        entries, self._entries = self._entries, []
        return entries

    def add(self, now_s: float, kind: str, text: str, **details: Any) -> None:
        entry = LogEntry(time_s=max(0.0, now_s), kind=kind, text=text, details=details)
        self._entries.append(entry)

    def set_link_states(self, now_s: float, states: Mapping[Link, LinkState]) -> None:
        """Take the states of the logical links. A link that is not in `states` is awake."""
        if states != self._link_states:
            self._link_states = states
            self._log_changed_states(now_s)

    def set_member_states(self, now_s: float, states: Mapping[Link, LinkState]) -> None:
        """Take the states of the members that do not simply follow their LAG's."""
        if states != self._member_states:
            self._member_states = states
            self._log_changed_states(now_s)

    def set_powering_on(self, now_s: float, links: frozenset[Link]) -> None:
        """Take the physical links whose hardware is starting."""
        if links != self._powering_on:
            self._powering_on = links
            names = [link.id for link in self._network.links if link in links]
            self.add(now_s, "powering", f"{pluralise(len(names), 'link')} powering on", links=names)
            self._log_changed_states(now_s)

    def add_failures(self, now_s: float, links: Collection[Link]) -> None:
        """Log an alarm for these physical links."""
        names = [link.id for link in self._network.links if link in links]
        whole = self._network.logical_links_within(links)
        parts = [link.id for link in self._network.logical.links if link in whole]
        parts += [
            f"member {number} of {lag.id}"
            for lag, members in self._network.lags.items()
            for number, member in enumerate(members, start=1)
            if member in links and lag not in whole
        ]
        self.add(now_s, "alarm", f"alarm: {', '.join(parts)} lost", reason="link", links=names)

    def add_flow(
        self, now_s: float, flow: FlowId, state: str, path: list[str] | None = None
    ) -> None:
        name = "the flow" if flow.number is None else f"flow {flow.number}"
        transit_nodes = path[1:-1] if path else []
        via = f" via {', '.join(transit_nodes)}" if transit_nodes else ""
        text = f"{name} from {flow.source} to {flow.target} {state}{via}"
        ends = {"from": flow.source, "to": flow.target}
        self.add(now_s, "flow", text, flow=flow.number, state=state, path=path, **ends)

    def _physical_states(self) -> dict[Link, LinkState]:
        states = dict.fromkeys(self._network.links, LinkState.AWAKE) | dict(self._member_states)
        for link, state in self._link_states.items():
            for member in self._network.members_of(link):
                if state is LinkState.ASLEEP or member not in self._member_states:
                    states[member] = state
        return states | dict.fromkeys(self._powering_on, LinkState.WAKING)

    def _log_changed_states(self, now_s: float) -> None:
        previous, self._logged = self._logged, self._physical_states()
        for link, state in self._logged.items():
            if state is not previous[link]:
                text = f"{link_name(self._network, link)} {state}"
                self.add(now_s, "link", text, link=link.id, state=state.value)
