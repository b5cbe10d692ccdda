"""Lists a netlab topology's nodes and links, including those that netlab generates.

Those come from groups with `_auto_create`, from components, and from the plugins `fabric` and
`node.clone`.
"""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any

from orchestrator.errors import InputError, suggest
from orchestrator.formats.size_limits import (
    MAX_DEPTH,
    MAX_ELEMENTS,
    MAX_LINKS,
    MAX_NAME_LENGTH,
    MAX_NODES,
)
from orchestrator.formats.source_builder import SourceBuilder, quote
from orchestrator.formats.topologies.netlab_links import NetlabLink, NetlabLinkReader
from orchestrator.formats.topologies.netlab_yaml import (
    as_list,
    as_mapping,
    is_true,
    look_up,
    place_of,
)

_CLONE_NAME = "{name[:13]}-{id:02d}"
_FABRIC_NAMES = {"leaf": "L{count}", "spine": "S{count}"}
# netlab evaluates a name's pattern as Python. Only plain fields are filled in here.
_FIELD = re.compile(r"\{ *(?:name(?:\[:(\d{1,3})\])?|(?:id|count)(?::(0\d)d?)?) *\}")
_INHERITED_KEYS = ("device", "role")


@dataclass(frozen=True)
class NetlabNode:
    """A node, with the attributes that the file gives it."""

    place: str
    attributes: dict[str, Any]


@dataclass
class NetlabNetwork:
    """The nodes and links of a whole topology or of one component."""

    nodes: dict[str, NetlabNode]
    links: list[NetlabLink]


class NetlabExpander:
    """Expands one topology, and refuses it before it grows past the size limits."""

    def __init__(self, builder: SourceBuilder, topology: dict[str, Any]) -> None:
        self.link_reader = NetlabLinkReader(builder)
        self._builder = builder
        self._topology = topology
        self._components: dict[str, NetlabNetwork] = {}
        self._generated_count = 0

    def expand(self) -> NetlabNetwork:
        topology = self._topology
        fabric = self._generate_fabric()
        nodes = fabric.nodes | self._read_nodes(topology)
        for name in fabric.nodes.keys() & nodes.keys():
            attributes = fabric.nodes[name].attributes | nodes[name].attributes
            nodes[name] = replace(nodes[name], attributes=attributes)
        self._apply_groups(nodes)
        clones = self._clone_nodes(nodes)
        link_lists = [topology.get("links")]
        for section in ("vlans", "vrfs"):
            for entry in as_mapping(topology.get(section)).values():
                link_lists.append(look_up(entry, "links"))
                if look_up(entry, "ospf.cost"):
                    self.link_reader.unused.add(f"{section}.ospf.cost")
        links = fabric.links + self._read_links(nodes, link_lists)
        for name in clones:
            del nodes[name]
        return self._include_components(NetlabNetwork(nodes, self._clone_links(links, clones)), ())

    def _read_nodes(self, section: dict[str, Any]) -> dict[str, NetlabNode]:
        for key in ("nodes", "links", "components"):
            if "_include" in as_mapping(section.get(key)):
                raise self._error(section[key], "`_include` is not read. Paste the files in.")
        listed = section.get("nodes")
        self._check_size(place_of(listed), nodes=len(listed or ()))
        if isinstance(listed, dict):
            return {
                name: NetlabNode(place_of(attributes or listed), as_mapping(attributes))
                for name, attributes in listed.items()
            }
        nodes = {}
        for entry in as_list(listed):
            name = entry.get("name") if isinstance(entry, dict) else entry
            if not isinstance(name, str):
                raise self._error(entry or listed, "write a netlab node as `r1` or `name: r1`.")
            nodes[str(name)] = NetlabNode(place_of(entry), as_mapping(entry))
        return nodes

    def _read_links(self, nodes: dict[str, NetlabNode], lists: list[Any]) -> list[NetlabLink]:
        includes = {name for name, node in nodes.items() if "include" in node.attributes}

        def is_node(name: str) -> bool:
            """Return whether the name is a node's, or may be that of a component's node."""
            prefixes = (name[: match.start()] for match in re.finditer("_", name[:MAX_NAME_LENGTH]))
            return name in nodes or not includes.isdisjoint(prefixes)

        self.link_reader.is_node = is_node
        return [link for listed in lists for link in self.link_reader.read_links(listed)]

    def _apply_groups(self, nodes: dict[str, NetlabNode]) -> None:
        """Create the members of `_auto_create` groups, and give members their group's device."""
        groups = as_mapping(self._topology.get("groups"))
        creates_all = is_true(groups.get("_auto_create")) or is_true(
            look_up(self._topology, "defaults.groups._auto_create")
        )
        for group_name, listed in groups.items():
            group = listed if isinstance(listed, dict) else {"members": listed}
            if group_name.startswith("_") or group.get("type", "node") != "node":
                continue
            for name in as_list(group.get("members")):
                if not isinstance(name, str) or (name in groups and name not in nodes):
                    continue
                if creates_all or is_true(group.get("_auto_create")):
                    nodes.setdefault(str(name), NetlabNode(place_of(name), {}))
                if name in nodes:
                    for key in group.keys() & _INHERITED_KEYS:
                        nodes[name].attributes.setdefault(key, group[key])

    def _generate_fabric(self) -> NetlabNetwork:
        fabric = self._topology.get("fabric")
        if not isinstance(fabric, dict):
            return NetlabNetwork({}, [])
        place = place_of(fabric)
        leaf_count, spine_count = (self._parse_count(fabric, key) for key in ("leafs", "spines"))
        self._check_size(place, nodes=leaf_count + spine_count, links=leaf_count * spine_count)
        layers = []
        for role, count in (("leaf", leaf_count), ("spine", spine_count)):
            settings = as_mapping(fabric.get(role))
            default = look_up(self._topology, f"defaults.fabric.{role}.name")
            pattern = settings.get("name") or default or _FABRIC_NAMES[role]
            inherited = {key: settings[key] for key in _INHERITED_KEYS if key in settings}
            names = self._format_names(pattern, "", range(1, count + 1))
            layers.append({name: NetlabNode(place, dict(inherited)) for name in names})
        values = self.link_reader.read_values(as_mapping(fabric.get("link")))
        links = [NetlabLink(place, ((a, values), (b, values))) for a, b in product(*layers)]
        return NetlabNetwork(layers[0] | layers[1], links)

    def _clone_nodes(self, nodes: dict[str, NetlabNode]) -> dict[str, list[str]]:
        """Add the clones to `nodes`, and return their names by the name of the original."""
        pattern = look_up(self._topology, "defaults.clone.node_name_pattern") or _CLONE_NAME
        clones: dict[str, list[str]] = {}
        for name, node in list(nodes.items()):
            settings = node.attributes.get("clone")
            if not isinstance(settings, dict):
                continue
            count, start, step = (
                self._parse_count(settings, k) for k in ("count", "start", "step")
            )
            self._check_size(node.place, nodes=len(nodes) - len(clones) - 1 + count)
            self._count_generated(node.place, count)
            numbers = range(start, start + count * step, step)
            clones[name] = self._format_names(pattern, name, numbers)
            for clone in clones[name]:
                nodes.setdefault(clone, node)
        return clones

    def _clone_links(
        self, links: list[NetlabLink], clones: dict[str, list[str]]
    ) -> list[NetlabLink]:
        """Repeat each link for every clone of its nodes. Each clone gets a LAG of its own."""
        result: list[NetlabLink] = []
        lags: defaultdict[object, int] = defaultdict(lambda: next(self.link_reader.lag_numbers))
        for link in links:
            originals = list(dict.fromkeys(node for node, _ in link.interfaces if node in clones))
            if not originals:
                result.append(link)
                continue
            copy_count = 1
            for name in originals:
                copy_count *= len(clones[name])
                self._check_size(link.place, links=len(result) + copy_count)
            self._count_generated(link.place, copy_count * len(link.interfaces))
            for names in product(*(clones[name] for name in originals)):
                renamed = dict(zip(originals, names, strict=True))
                ends = tuple((renamed.get(node, node), values) for node, values in link.interfaces)
                lag = None if link.lag is None else lags[link.lag, frozenset(names)]
                result.append(replace(link, interfaces=ends, lag=lag))
        return result

    def _include_components(
        self, network: NetlabNetwork, parents: tuple[str, ...]
    ) -> NetlabNetwork:
        """Replace each node that has an `include` with a copy of that component."""
        result = NetlabNetwork({}, list(network.links))
        lags: defaultdict[object, int] = defaultdict(lambda: next(self.link_reader.lag_numbers))
        for name, node in network.nodes.items():
            if "include" not in node.attributes:
                result.nodes[name] = node
                continue
            if len(name) > MAX_NAME_LENGTH:
                raise self._builder.error(node.place, f"{quote(name)} is too long. Rename it.")
            part = self._component(node, parents)
            self._check_size(
                node.place,
                nodes=len(result.nodes) + len(part.nodes),
                links=len(result.links) + len(part.links),
            )
            self._count_generated(node.place, len(part.nodes))
            result.nodes |= {f"{name}_{inner}": entry for inner, entry in part.nodes.items()}
            for link in part.links:
                self._count_generated(node.place, len(link.interfaces))
                ends = tuple((f"{name}_{inner}", values) for inner, values in link.interfaces)
                lag = None if link.lag is None else lags[name, link.lag]
                result.links.append(replace(link, interfaces=ends, lag=lag))
        return result

    def _component(self, node: NetlabNode, parents: tuple[str, ...]) -> NetlabNetwork:
        """Return the expanded component that a node includes."""
        name = str(node.attributes["include"])
        components = as_mapping(self._topology.get("components"))
        if name not in components:
            hint = suggest(name[:MAX_NAME_LENGTH], components)
            raise self._builder.error(node.place, f"unknown component {quote(name)}. {hint}")
        if name in parents or len(parents) == MAX_DEPTH:
            problem = f"includes itself, or lies more than {MAX_DEPTH} levels deep"
            raise self._builder.error(node.place, f"component {quote(name)} {problem}.")
        if name not in self._components:
            section = as_mapping(components[name])
            nodes = self._read_nodes(section)
            links = self._read_links(nodes, [section.get("links")])
            for inner in (*nodes, *(end for link in links for end, _ in link.interfaces)):
                if len(inner) > MAX_NAME_LENGTH:
                    raise self._error(section, f"{quote(inner)} is too long. Rename it.")
            network = NetlabNetwork(nodes, links)
            self._components[name] = self._include_components(network, (*parents, name))
        return self._components[name]

    def _format_names(self, pattern: object, name: str, numbers: Iterable[int]) -> list[str]:
        text = str(pattern)
        if len(text) > MAX_NAME_LENGTH or re.search("[{}]", _FIELD.sub("", text)):
            raise self._error(
                pattern,
                f"the pattern {quote(text)} is not read. Use only fields such as {{name}}, "
                "{count} and {id:02d}.",
            )

        return [_FIELD.sub(partial(_fill_field, name, number), text) for number in numbers]

    def _parse_count(self, settings: dict[str, Any], key: str) -> int:
        text = str(settings.get(key) or 1)
        if not re.fullmatch(r"[1-9][0-9]{0,11}", text):
            problem = f"`{key}` must be a whole number from 1 up, not {quote(text)}."
            raise self._error(settings[key], problem)
        return int(text)

    def _check_size(self, place: str, nodes: int = 0, links: int = 0) -> None:
        for count, limit, noun in ((nodes, MAX_NODES, "nodes"), (links, MAX_LINKS, "links")):
            if count > limit:
                problem = f"more than {limit:,} {noun}. Use a part of the network."
                raise self._builder.error(place, problem)

    def _count_generated(self, place: str, count: int) -> None:
        """Bound the nodes and interfaces that are copied, over all components and clones."""
        self._generated_count += count
        if self._generated_count > MAX_ELEMENTS:
            problem = f"expands to more than {MAX_ELEMENTS:,} values. Use a part of the network."
            raise self._builder.error(place, problem)

    def _error(self, value: object, problem: str) -> InputError:
        return self._builder.error(place_of(value), problem)


def _fill_field(name: str, number: int, field: re.Match[str]) -> str:
    if "name" in field[0]:
        return name[: int(field[1] or MAX_NAME_LENGTH)]
    return format(number, field[2] or "")
