"""The list of events on a page, in which links that change together share a row."""

from collections.abc import Iterable
from itertools import groupby
from typing import NamedTuple

from orchestrator.control.event_log import LogEntry
from orchestrator.model.network import Network
from orchestrator.units import pluralise

_MAX_NAMED_LINKS = 3


class EventRow(NamedTuple):
    """A row of the list. `kind` is that of its log entry, and its class in `page.css`."""

    time_s: float
    kind: str
    text: str


def event_rows(network: Network, entries: Iterable[LogEntry]) -> list[EventRow]:
    """Return the rows for these log entries, which must be in order of time."""
    rows = []
    for (time_s, kind), group in groupby(entries, lambda entry: (entry.time_s, entry.kind)):
        if kind != "link":
            rows += [EventRow(time_s, kind, entry.text) for entry in group]
            continue
        ids_by_state: dict[str, list[str]] = {}
        for entry in group:
            ids_by_state.setdefault(entry.details["state"], []).append(entry.details["link"])
        rows += [EventRow(time_s, kind, _text(network, ids, s)) for s, ids in ids_by_state.items()]
    return rows


def _text(network: Network, link_ids: list[str], state: str) -> str:
    if len(link_ids) == 1:
        return f"link {link_ids[0]} {state}"
    changed = set(link_ids)
    names = []
    for link in network.logical.links:
        members = network.members_of(link)
        if count := sum(member.id in changed for member in members):
            names.append(
                link.id + (f" ({count} of {len(members)})" if count < len(members) else "")
            )
    more = f" and {len(names) - _MAX_NAMED_LINKS} more" if names[_MAX_NAMED_LINKS:] else ""
    return (
        f"{pluralise(len(link_ids), 'link')} {state}: {', '.join(names[:_MAX_NAMED_LINKS])}{more}"
    )
