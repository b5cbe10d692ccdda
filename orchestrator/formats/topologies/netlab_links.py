"""Reads netlab's links in all their forms: `a-b`, `[a, b]`, mappings, groups and LAGs."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import count
from typing import Any

from orchestrator.formats.column_names import split_unit
from orchestrator.formats.source_builder import SourceBuilder, quote
from orchestrator.formats.topologies.netlab_yaml import as_list, is_true, look_up, place_of
from orchestrator.formats.topologies.notes import is_quantity

LinkValues = dict[str, float]
"""The numbers of `_USED_ATTRIBUTES` that apply to an interface. `tc.delay` is in ms."""

_USED_ATTRIBUTES = ("bandwidth", "tc.rate", "tc.delay", "ospf.cost", "isis.cost", "isis.metric")
# Numbers that only identify an interface or its address.
_IDENTIFIERS = ("ifindex", "linkindex", "ipv4", "ipv6", "node", "name")
_DELAY_UNITS_MS = {"": 1, "ms": 1, "s": 1000}
# The mappings that a link can hold besides its nodes. Any other is a misspelt node.
_LINK_SECTION = re.compile(
    r"bfd|bgp|bonding|clab|dhcp|eigrp|evpn|external|firewall|gateway|isis|lag|libvirt|mpls|ospf|"
    r"prefix|ra|ripv2|routing|sr|srv6|stp|tc|tunnel|virtualbox|vlan|vrrp|vxlan|_.*"
)


@dataclass(frozen=True)
class NetlabLink:
    """A physical link or a shared segment."""

    place: str
    interfaces: tuple[tuple[str, LinkValues], ...]
    """Each interface's node and values."""
    lag: int | None = None
    """The same number for all members of a LAG."""
    bridge: str = ""
    """The name of the Linux bridge, or of the node, that joins the interfaces."""


@dataclass
class NetlabLinkReader:
    """Reads lists of links, and collects the numeric attributes that it does not use."""

    builder: SourceBuilder
    is_node: Callable[[str], bool] = lambda _: False
    """Tells a mapping's nodes from its attributes. It differs from one component to the next."""
    unused: set[str] = field(default_factory=set)
    lag_numbers: Iterator[int] = field(default_factory=count)

    def read_links(self, links: object) -> Iterator[NetlabLink]:
        """Read a list of links, or a mapping whose values are such lists."""
        if isinstance(links, dict):
            for named_links in links.values():
                yield from self.read_links(named_links)
        else:
            for entry in as_list(links):
                yield from self._read_link(entry, inherited={})

    def read_values(self, attributes: dict[str, Any], prefix: str = "") -> LinkValues:
        """Return the attributes that Wattlab uses, of a link or an interface."""
        values = {}
        for key, value in attributes.items():
            name = prefix + key
            if name in _USED_ATTRIBUTES and value is not None:
                values[name] = self._parse_value(name, value)
            elif isinstance(value, dict):
                values |= self.read_values(value, f"{name}.")
            elif is_quantity(value) and key not in _IDENTIFIERS:
                self.unused.add(name)
        return values

    def _read_link(self, entry: object, inherited: LinkValues) -> Iterator[NetlabLink]:
        place = place_of(entry)
        if entry is None:
            return
        interfaces, attributes = self._split_link(entry)
        if is_true(attributes.get("disable")):
            self.builder.note_counts["Disabled links were dropped"] += 1
            return
        if attributes.get("type") in ("loopback", "tunnel"):
            self.builder.note_counts["Tunnels and loopbacks were dropped"] += 1
            return
        if is_true(attributes.get("shutdown")):
            self.builder.note_counts["Links that start shut down are kept, and start up"] += 1
        values = inherited | self.read_values(attributes)
        if "members" in attributes:
            for member in as_list(attributes["members"]):
                yield from self._read_link(member, values)
        elif members := as_list(look_up(attributes, "lag.members")):
            yield from self._read_lag(members, values)
        elif interfaces:
            ends = tuple((node, values | self.read_values(own)) for node, own in interfaces)
            bridge = attributes.get("bridge")
            yield NetlabLink(place, ends, bridge=bridge if isinstance(bridge, str) else "")
        else:
            raise self.builder.error(
                place, "this netlab link names none of the `nodes`. Write it as `r1-r2`."
            )

    def _read_lag(self, entries: list[Any], values: LinkValues) -> Iterator[NetlabLink]:
        lag = next(self.lag_numbers)
        members = [link for entry in entries for link in self._read_link(entry, values)]
        if len({frozenset(node for node, _ in link.interfaces) for link in members}) > 1:
            note = "Multi-chassis LAGs were split into a link or a LAG for each pair of nodes"
            self.builder.note_counts[note] += 1
        for link in members:
            yield replace(link, lag=lag)

    def _split_link(self, entry: object) -> tuple[list[tuple[str, dict[str, Any]]], dict[str, Any]]:
        """Return a link's nodes, each with its interface's attributes, and the link's own."""
        place = place_of(entry)
        if isinstance(entry, str):
            return [(name.strip(), {}) for name in entry.split("-")], {}
        if not isinstance(entry, dict):
            return [self._read_interface(place, item) for item in as_list(entry)], {}
        if "interfaces" in entry:
            interfaces = [self._read_interface(place, i) for i in as_list(entry["interfaces"])]
            return interfaces, {key: value for key, value in entry.items() if key != "interfaces"}
        interfaces = []
        attributes = {}
        for key, value in entry.items():
            is_misspelt = value is None and not _LINK_SECTION.fullmatch(key)
            if self.is_node(key) or is_misspelt:
                if not isinstance(value, dict | None):
                    problem = f"the interface of {quote(key)} must be a mapping, or empty."
                    raise self.builder.error(place, problem)
                interfaces.append((key, value or {}))
            else:
                attributes[key] = value
        if len(interfaces) == 1:
            # The other end may be misspelt. With two ends, a mapping is a custom attribute.
            interfaces += [
                (key, value)
                for key, value in attributes.items()
                if isinstance(value, dict) and not _LINK_SECTION.fullmatch(key)
            ]
        return interfaces, attributes

    def _read_interface(self, place: str, item: object) -> tuple[str, dict[str, Any]]:
        if isinstance(item, str):
            return item, {}
        if isinstance(item, dict) and isinstance(item.get("node"), str):
            return item["node"], item
        raise self.builder.error(place, "write a netlab interface as `r1` or `node: r1`.")

    def _parse_value(self, name: str, value: object) -> float:
        place = place_of(value)
        if name != "tc.delay":
            return self.builder.parse_number(place, str(value), f"netlab `{name}`")
        number, unit = split_unit(str(value))
        if unit not in _DELAY_UNITS_MS:
            raise self.builder.error(place, f"{quote(unit)} is not a unit of delay. Write ms or s.")
        return self.builder.parse_number(place, number, "delay") * _DELAY_UNITS_MS[unit]
