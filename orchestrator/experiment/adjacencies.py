"""OSPF adjacencies coming and going, as each router logs them."""

import re
from collections.abc import Iterator
from datetime import UTC, datetime

from orchestrator.blueprint.addressing import Addressing
from orchestrator.control.notes import Note
from orchestrator.runtimes.home import LabHome

_CHANGE = re.compile(rb"(\S+ \S+) OSPF: .*AdjChg: Nbr ([\d.]+).* on (\w+):.*: (\w+) -> (\w+)")


class Adjacencies:
    def __init__(self, addressing: Addressing, home: LabHome) -> None:
        self._folders = {name: home.folder(site.id) for name, site in addressing.sites.items()}
        self._names = {str(site.loopback).encode(): name for name, site in addressing.sites.items()}
        self._links = {
            (name, port.routed.encode()): port.arc.link.id
            for name, site in addressing.sites.items()
            for port in site.links
            if port.arc
        }
        self._full: dict[str, set[bytes]] = {name: set() for name in self._folders}

    @property
    def counts(self) -> dict[str, int]:
        return {name: len(interfaces) for name, interfaces in self._full.items()}

    def news(self, origin_s: float) -> Iterator[Note]:
        """`origin_s` is the start of the run by the calendar."""
        for name, folder in self._folders.items():
            for change in filter(None, map(_CHANGE.match, folder.new_lines("log/ospfd.log"))):
                stamp, router, interface, *states = change.groups()
                if b"Full" not in states:
                    continue
                is_full = states[1] == b"Full"
                (self._full[name].add if is_full else self._full[name].discard)(interface)
                logged = datetime.strptime(stamp.decode(), "%Y/%m/%d %H:%M:%S.%f").replace(
                    tzinfo=UTC
                )
                if (time_s := logged.timestamp() - origin_s) >= 0:
                    verb = "has" if is_full else "lost"
                    text = f"{name} {verb} its neighbour {self._names.get(router)}"
                    link = self._links.get((name, interface))
                    details = {"node": name, "link": link, "is_full": is_full}
                    yield Note(time_s, "adjacency", text, details)
