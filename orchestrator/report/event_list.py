"""The list of events on a page, in which links that change together share a row."""

from bisect import bisect, insort
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

from orchestrator.control.decision_log import LinkState, link_name, link_names
from orchestrator.control.event_log import LogEntry
from orchestrator.model.network import Link, Network

_MAX_NAMED_LINKS = 3
_HIDDEN_KINDS = ("adjacency", "settled", "members")
"""Entries that tell a program when the network is steady, and a reader nothing."""
_AT_ONCE_S = 0.25


class EventRow(NamedTuple):
    """A row of the list. `kind` is that of its log entry."""

    time_s: float
    kind: str
    text: str


def event_rows(network: Network, entries: Iterable[LogEntry]) -> list[EventRow]:
    """Return the rows for these log entries."""
    links = {link.id: link for link in network.links}
    shown = [entry for entry in entries if entry.kind not in _HIDDEN_KINDS]
    shown = sorted(_with_lags_failing_at_once(network, shown), key=lambda entry: entry.time_s)
    rows = []
    for time_s, group in groupby(shown, lambda entry: entry.time_s):
        ids_by_state: dict[str, list[str]] = {}
        for entry in group:
            if entry.kind == "link" and entry.details["link"] in links:
                ids_by_state.setdefault(entry.details["state"], []).append(entry.details["link"])
            else:
                rows.append(EventRow(time_s, entry.kind, entry.text))
        for state, ids in ids_by_state.items():
            text = f"{link_name(network, links[ids[0]])} {state}"
            rows.append(EventRow(time_s, "link", _text(network, ids, state) if ids[1:] else text))
    return rows


def _with_lags_failing_at_once(network: Network, entries: list[LogEntry]) -> Iterator[LogEntry]:
    """Show the failure of a whole LAG at one time.

    The controller may hear of one member first, raise an alarm, and wake another that is cut too.
    """
    lag_of = {member.id: lag for lag, members in network.lags.items() for member in members}
    failures_s: dict[Link | None, list[float]] = {}
    for entry in entries:
        if entry.kind == "link" and entry.details["state"] == LinkState.FAILED:
            insort(failures_s.setdefault(lag_of.get(entry.details["link"]), []), entry.time_s)
    for entry in entries:
        ids = [entry.details["link"]] if entry.kind == "link" else entry.details.get("links", ())
        lags = {lag_of.get(link_id) for link_id in ids}
        if len(lags) == 1 and (lag := lags.pop()):
            times_s = failures_s.get(lag, [])
            first, end = (bisect(times_s, entry.time_s + s) for s in (-_AT_ONCE_S, _AT_ONCE_S))
            is_whole = end - first == len(network.lags[lag])
            if is_whole and times_s[first] <= entry.time_s < times_s[end - 1]:
                if entry.details.get("state") == LinkState.FAILED:
                    yield replace(entry, time_s=times_s[end - 1])
                continue
        yield entry


def _text(network: Network, link_ids: list[str], state: str) -> str:
    names = link_names(network, set(link_ids))
    more = f" and {len(names) - _MAX_NAMED_LINKS} more" if names[_MAX_NAMED_LINKS:] else ""
    return f"{len(link_ids)} links {state}: {', '.join(names[:_MAX_NAMED_LINKS])}{more}"
