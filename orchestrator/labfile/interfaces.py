"""Gives a lab's links the names that their interfaces have on the operator's routers."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

from orchestrator.labfile import schema
from orchestrator.labfile.overrides import ValueLocations
from orchestrator.model.network import NO_NAMES, LinkSpec


def name_members(entry: schema.LinkEntry, link: LinkSpec) -> list[LinkSpec]:
    """Return a copy of the link for each of the entry's members, with its interfaces."""
    if entry.members == 1:
        return [replace(link, interfaces=entry.interfaces, lag_interfaces=entry.lag_interfaces)]
    return [
        replace(link, interfaces=names, lag_interfaces=entry.interfaces)
        for names in entry.member_interfaces or [NO_NAMES] * entry.members
    ]


def as_lag(link: LinkSpec, lag: Hashable, members: int) -> list[LinkSpec]:
    """Return the members of a LAG that replaces the link, and takes over its OSPF interfaces."""
    names = link.lag_interfaces if any(link.lag_interfaces) else link.interfaces
    if members == 1:
        return [replace(link, lag=lag, interfaces=names, lag_interfaces=NO_NAMES)]
    return [replace(link, lag=lag, interfaces=NO_NAMES, lag_interfaces=names)] * members


def share_lag_interfaces(locations: ValueLocations, links: Sequence[LinkSpec]) -> list[LinkSpec]:
    """Give every member of a LAG the bundle names that any of them states."""
    names: dict[tuple[Hashable, str, str], str] = {}
    for link in links:
        for ends, name in zip(
            ((link.a, link.b), (link.b, link.a)), link.lag_interfaces, strict=True
        ):
            if name and (known := names.setdefault((link.lag, *ends), name)) != name:
                raise locations.error(
                    ("topology", "links"),
                    f"{ends[0]} calls its LAG to {ends[1]} both {known} and {name}. "
                    "Give all members the same `lag_interfaces`.",
                )
    return [
        replace(k, lag_interfaces=(names.get((k.lag, k.a, k.b)), names.get((k.lag, k.b, k.a))))
        for k in links
    ]
