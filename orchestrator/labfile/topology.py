"""Turns the `topology:` section into a network.

MERGED: Gives each node its role: legacy router, switch, or in-band controller.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from orchestrator.errors import suggest
from orchestrator.formats import Source, read_source
from orchestrator.formats.source import DEFAULT_CAPACITY_BPS
from orchestrator.formats.yaml_file import Key
from orchestrator.labfile import schema
from orchestrator.labfile.overrides import ValueLocations
from orchestrator.model.demand import Schedule
from orchestrator.model.lab import Family, Lab
from orchestrator.model.network import Link, LinkSpec, Network, Node
from orchestrator.strategies import strategy_for
from orchestrator.strategies.plugins import users_code
from orchestrator.strategies.senator.switch_placement import RANKINGS

_KEY = ("topology", "controllers")


def source_at(origin: ValueLocations, key: Key, name: str, nodes: Sequence[str] = ()) -> Source:
    with origin.blaming(key):
        return read_source(name, origin.folder_of(key), nodes=nodes)


def check_node(origin: ValueLocations, key: Key, name: str, names: tuple[str, ...]) -> None:
    if name not in names:
        raise origin.error(key, f"unknown node {name!r}. {suggest(name, names)}")


def links_between(
    origin: ValueLocations, key: Key, network: Network, a: str, b: str
) -> tuple[Link, ...]:
    for name in (a, b):
        check_node(origin, key, name, network.names)
    if links := network.links_between(a, b):
        return links
    neighbours = ", ".join(dict.fromkeys(arc.target for arc in network.arcs_from(a))) or "no node"
    raise origin.error(key, f"no link joins {a} and {b}. {a} is linked to {neighbours}.")


def build_network(
    origin: ValueLocations, file: schema.LabFile, source: Source | None, assumptions: list[str]
) -> Network:
    section = file.topology
    if source:
        nodes = [Node(name, position=position) for name, position in source.nodes.items()]
        links = [
            LinkSpec(
                link.a, link.b, section.capacity or link.capacity_bps, link.weight, link.delay_s
            )
            for link in source.links
        ]
        assumptions += source.notes if section.capacity else source.warnings
    elif section.generate:
        nodes, ends = section.generate.build(file.seed)
        links = [LinkSpec(a, b, section.capacity or DEFAULT_CAPACITY_BPS) for a, b in ends]
    else:
        nodes, links = _inline(origin, section)
    if not links:
        raise origin.error(
            ("topology",), "there are no links. A file of demands alone goes in `traffic.matrix`."
        )
    for position, bundle in enumerate(section.bundles):
        key, network = ("topology", "bundles", position), Network(nodes, links)
        first, *others = (k.index for k in links_between(origin, key, network, *bundle.between))
        links = [link for index, link in enumerate(links) if index not in others]
        links[first : first + 1] = [links[first]] * bundle.members
    return Network(nodes, links)


def _inline(
    origin: ValueLocations, section: schema.TopologyEntry
) -> tuple[list[Node], list[LinkSpec]]:
    entries = section.links or []
    nodes: dict[str, Node] = {}
    for position, node in enumerate(section.nodes or []):
        if node.name in nodes:
            raise origin.error(("topology", "nodes", position), "this name is taken. Rename one.")
        nodes[node.name] = Node(node.name, position=node.position, hosts=node.hosts)
    if section.nodes is None:
        nodes = {name: Node(name) for entry in entries for name in entry.between}

    links = []
    for position, entry in enumerate(entries):
        key, (a, b) = ("topology", "links", position), entry.between
        for name in entry.between:
            check_node(origin, key, name, tuple(nodes))
        if a == b:
            raise origin.error(key, "a link joins two different nodes. Remove this one.")
        if (entry.cost is None) != (entries[0].cost is None):
            raise origin.error(key, "give a `cost` to every link or to none.")
        capacity_bps = entry.capacity or section.capacity or DEFAULT_CAPACITY_BPS
        links += [LinkSpec(a, b, capacity_bps, entry.cost, entry.delay)] * entry.members
    return list(nodes.values()), links


def with_roles(origin: ValueLocations, lab: Lab, section: schema.TopologyEntry) -> Lab:
    """The lab comes with legacy routers only."""
    strategy = strategy_for(lab)
    with users_code(lab.strategy_file):
        lab = replace(lab, prioritises=strategy.prioritises)
    if lab.family is Family.IN_BAND:
        return _with_controllers(origin, lab, section.controllers)
    if lab.family is not Family.HYBRID:
        return replace(lab, network=lab.network.with_sdn(lab.network.names))
    if isinstance(section.sdn, list):
        for name in section.sdn:
            check_node(origin, ("topology", "sdn"), name, lab.network.names)
    if not strategy.uses_sdn:
        return lab
    return replace(lab, network=lab.network.with_sdn(_switches(origin, lab, section)))


def _switches(origin: ValueLocations, lab: Lab, section: schema.TopologyEntry) -> Sequence[str]:
    if isinstance(section.sdn, list):
        return section.sdn
    count = math.floor(section.sdn * len(lab.network.names) + 0.5)
    if section.placement != "strategy":
        return RANKINGS[section.placement](lab.network)[:count]
    key = ("topology", "placement")
    with origin.blaming(key), users_code(lab.strategy_file):
        names = list(strategy_for(lab).place_switches(lab.schedule.peak, count))
    for name in names:
        check_node(origin, key, str(name), lab.network.names)
    return names


def _with_controllers(origin: ValueLocations, lab: Lab, named: list[str] | None) -> Lab:
    """Without names, the strategy places the controllers."""
    lab = replace(lab, network=lab.network.with_controllers(()))
    with origin.blaming(_KEY), users_code(lab.strategy_file):
        names = named or list(strategy_for(lab).place_controllers(lab.schedule.peak))
    for name in names:
        check_node(origin, _KEY, str(name), lab.network.names)

    kept = {
        step.matrix: tuple(
            d for d in step.matrix if d.source not in names and d.target not in names
        )
        for step in lab.schedule.steps
    }
    if not any(kept.values()):
        raise origin.error(_KEY, "every demand starts or ends at a controller. Name other nodes.")
    notes = [] if named else [f"The strategy put the controllers at {', '.join(names)}."]
    if any(len(before) > len(after) for before, after in kept.items()):
        notes.append("Demands to and from a controller were dropped.")
    arrivals = (a for a in lab.shape.arrivals if not set(a.demand.pair).intersection(names))
    return replace(
        lab,
        shape=replace(lab.shape, arrivals=tuple(arrivals)),
        network=lab.network.with_controllers(names),
        schedule=Schedule(tuple(replace(s, matrix=kept[s.matrix]) for s in lab.schedule.steps)),
        assumptions=(*lab.assumptions, *notes),
    )
