"""Reads a netlab topology: its nodes, links and LAGs, with their bandwidths, delays and costs."""

import re
from collections import defaultdict
from dataclasses import replace
from typing import Any

from orchestrator.errors import suggest
from orchestrator.formats.size_limits import MAX_NAME_LENGTH
from orchestrator.formats.source import DEFAULT_CAPACITY_BPS
from orchestrator.formats.source_builder import SourceBuilder, quote
from orchestrator.formats.topologies.netlab_expansion import NetlabExpander, NetlabNetwork
from orchestrator.formats.topologies.netlab_links import LinkValues, NetlabLink
from orchestrator.formats.topologies.netlab_yaml import look_up, parse_netlab_yaml, place_of
from orchestrator.formats.topologies.notes import HOSTS_NOTE, note_unused
from orchestrator.formats.topologies.segments import SegmentPort, add_segment, add_star
from orchestrator.model.ospf_costs import MAX_COST
from orchestrator.units import format_rate

_LAB_SECTIONS = "topology strategy traffic events expect power duration seed emulation assumptions"
_LAB_TOPOLOGY_KEYS = "source generate capacity buffer bundles hardware sdn managed controllers"
LAB_ONLY_KEYS = frozenset((*_LAB_SECTIONS.split(), *_LAB_TOPOLOGY_KEYS.split()))
"""The keys of a lab file and of its `topology` that no netlab topology has at its top level."""

# The first part of a key that may be dotted, and its indentation.
_KEY = re.compile(r"""^( *+)["']?(\w++)[\w.]*+["']?[ \t]*+:(?!\S)""", re.M)
_LAB_LINK = re.compile(r"""^[^#\n]*?[-{,][ \t]*+["']?between["']?[ \t]*+:""", re.M)
_COLLECTION = re.compile(r"^ *+(?:- |[\w.]++:\s++[\[{]|fabric\.)", re.M)
_NODE_SECTIONS = ("nodes", "fabric", "groups")
# netlab passes `bandwidth` on as it is. FRR reads it as Mbit/s, and other systems as kbit/s.
_FRR_DEVICES = ("frr", "cumulus")
_TC_RATE_UNIT_BPS = 1e3
_ISIS_KEYS = ("isis.metric", "isis.cost")
_ISIS_DEFAULT_METRIC = 10.0
_FRR_REFERENCE_BPS = 100e9

_Interface = tuple[int, int | str]
"""A link's index and a port's index on it, or a LAG's number and a node."""


def recognises(text: str) -> bool:
    """Return whether the text is YAML whose top-level keys are netlab's, and not a lab file's."""
    if not any(section in text for section in _NODE_SECTIONS):
        return False
    keys: defaultdict[int, set[str]] = defaultdict(set)
    for match in _KEY.finditer(text):
        keys[len(match[1])].add(match[2])
    top_keys = keys[min(keys)] if keys else set()
    if top_keys.isdisjoint(_NODE_SECTIONS) or not top_keys.isdisjoint(LAB_ONLY_KEYS):
        return False
    has_links = not top_keys.isdisjoint(("links", "fabric", "vlans", "vrfs", "components"))
    is_configured = not top_keys.isdisjoint(("module", "provider", "defaults", "plugin"))
    if not (has_links or is_configured) or _LAB_LINK.search(text):
        return False
    # A table's title rows may say `nodes: 5` and `links: 7`, but nest nothing.
    return len(keys) > 1 or bool(_COLLECTION.search(text))


def parse(text: str, builder: SourceBuilder) -> None:
    """Add the topology's nodes and physical links to the builder."""
    builder.format = "netlab"
    topology = parse_netlab_yaml(text, builder.origin)
    expander = NetlabExpander(builder, topology)
    network = expander.expand()
    unused = expander.link_reader.unused
    default_device = look_up(topology, "defaults.device")
    devices = {}
    for name, node in network.nodes.items():
        builder.add_node(node.place, name)
        devices[name] = node.attributes.get("device") or default_device
        if node.attributes.get("role", "host" if devices[name] == "linux" else "") == "host":
            builder.note_counts[HOSTS_NOTE] += 1

    unit_bps = _choose_bandwidth_unit_bps(builder, network, devices)
    cost_keys = _choose_cost_keys(network, unused)
    segments = [
        [_port(node, values, unit_bps, cost_keys, unused) for node, values in link.interfaces]
        for link in network.links
    ]
    if cost_keys:
        reference_bps = None if cost_keys == _ISIS_KEYS else _reference_bps(builder, topology)
        segments = _with_all_costs(builder, network.links, segments, reference_bps)
    for number, (link, ports) in enumerate(zip(network.links, segments, strict=True), start=1):
        for port in ports:
            if port.node not in network.nodes:
                hint = suggest(port.node[:MAX_NAME_LENGTH], network.nodes)
                raise builder.error(link.place, f"unknown node {quote(port.node)}. {hint}")
        if link.bridge in network.nodes:
            add_star(builder, link.place, link.bridge, ports)
        else:
            add_segment(builder, link.place, f"lan{number}", ports, link.lag)
    if "_include" in topology:
        builder.doubts.append("The files that `_include` names are not read.")
    builder.notes.append("Only nodes and links are read. Every node becomes a router or a switch.")
    note_unused(builder, unused)


def _choose_bandwidth_unit_bps(
    builder: SourceBuilder, network: NetlabNetwork, devices: dict[str, object]
) -> float:
    on_frr = {
        devices.get(node) in _FRR_DEVICES
        for link in network.links
        for node, values in link.interfaces
        if "bandwidth" in values
    }
    if not on_frr:
        return 1.0
    if unit_bps := builder.options.capacity_unit_bps:
        # The unit is applied here, so the builder must not report that it gave way.
        builder.options = replace(builder.options, capacity_unit_bps=None)
        return unit_bps
    if on_frr == {True}:
        builder.notes.append("`bandwidth` is read as Mbit/s, its unit on FRR.")
        return 1e6
    builder.doubts.append(
        "`bandwidth` is read as kbit/s, its unit on Cisco IOS. "
        "Set `topology.unit` to confirm or change that."
    )
    return 1e3


def _choose_cost_keys(network: NetlabNetwork, unused: set[str]) -> tuple[str, ...]:
    """Return the attributes that hold the costs: OSPF's, or if the file has none, IS-IS's."""
    given = {key for link in network.links for _, values in link.interfaces for key in values}
    if "ospf.cost" in given:
        unused |= given.intersection(_ISIS_KEYS)
        return ("ospf.cost",)
    return _ISIS_KEYS if given.intersection(_ISIS_KEYS) else ()


def _port(
    node: str, values: LinkValues, unit_bps: float, cost_keys: tuple[str, ...], unused: set[str]
) -> SegmentPort:
    # `tc.rate` shapes the traffic, while `bandwidth` only informs the routing protocols.
    rate_bps = values.get("tc.rate", 0.0) * _TC_RATE_UNIT_BPS
    if rate_bps and "bandwidth" in values:
        unused.add("bandwidth")
    return SegmentPort(
        str(node),
        capacity_bps=rate_bps or values.get("bandwidth", 0.0) * unit_bps,
        delay_s=values["tc.delay"] / 1000 if "tc.delay" in values else None,
        cost=next((values[key] for key in cost_keys if values.get(key)), None),
    )


def _reference_bps(builder: SourceBuilder, topology: dict[str, Any]) -> float:
    value = look_up(topology, "ospf.reference_bandwidth") or look_up(
        topology, "defaults.ospf.reference_bandwidth"
    )
    if value is None:
        return _FRR_REFERENCE_BPS
    return builder.parse_number(place_of(value), str(value), "reference bandwidth") * 1e6


def _with_all_costs(
    builder: SourceBuilder,
    links: list[NetlabLink],
    segments: list[list[SegmentPort]],
    reference_bps: float | None,
) -> list[list[SegmentPort]]:
    """Give each port without a cost its protocol's default. `reference_bps` is None for IS-IS.

    A LAG is one interface, so its members share a cost, and their capacities add up.
    """
    costs: dict[_Interface, float] = {}
    capacities_bps: defaultdict[_Interface, float] = defaultdict(float)
    interfaces: list[list[_Interface]] = [
        [
            (index, at) if link.lag is None else (link.lag, port.node)
            for at, port in enumerate(ports)
        ]
        for index, (link, ports) in enumerate(zip(links, segments, strict=True))
    ]
    for keys, ports in zip(interfaces, segments, strict=True):
        for key, port in zip(keys, ports, strict=True):
            capacities_bps[key] += port.capacity_bps or DEFAULT_CAPACITY_BPS
            if port.cost:
                costs[key] = port.cost
    if reference_bps is None:
        rule = f"{_ISIS_DEFAULT_METRIC:g}, as in IS-IS"
    else:
        rule = f"{format_rate(reference_bps)} divided by their capacity, as in OSPF"
    for key, capacity_bps in capacities_bps.items():
        if key not in costs:
            builder.note_counts[f"Interfaces without a cost get {rule}"] += 1
            costs[key] = _default_cost(reference_bps, capacity_bps)
    return [
        [replace(port, cost=costs[key]) for key, port in zip(keys, ports, strict=True)]
        for keys, ports in zip(interfaces, segments, strict=True)
    ]


def _default_cost(reference_bps: float | None, capacity_bps: float) -> float:
    if reference_bps is None:
        return _ISIS_DEFAULT_METRIC
    return min(max(reference_bps // capacity_bps, 1.0), MAX_COST)
