"""The nodes and links of a Containerlab topology file. Kinds, images and the rest are ignored."""

import re
from typing import Any

from orchestrator.errors import InputError
from orchestrator.formats.link_rules import ListedLink
from orchestrator.formats.source_builder import SourceBuilder
from orchestrator.formats.yaml_file import Key, YamlDocument, parse_yaml

_TOPOLOGY = re.compile(r"\btopology[\"']?\s*:")
_ENDPOINTS = re.compile(r"^[^#\n]*?\bendpoints?[\"']?\s*:", re.M)
_KIND = re.compile(r"\bkinds?[\"']?\s*:")
_OUTSIDE = ("host", "mgmt-net", "macvlan")


def recognises(text: str) -> bool:
    """A lab file has a `topology` too, but no `endpoints`, and its nodes are a list."""
    has_endpoints = bool(_ENDPOINTS.search(text))
    if not (_TOPOLOGY.search(text) and (has_endpoints or _KIND.search(text))):
        return False
    try:
        topology = _mapping(_mapping(parse_yaml(text, "").data).get("topology"))
    except InputError:
        return has_endpoints
    if isinstance(links := topology.get("links"), list) and links:
        return any({"endpoints", "endpoint"} & _mapping(link).keys() for link in links)
    return isinstance(topology.get("nodes"), dict) and "source" not in topology


def parse(text: str, draft: SourceBuilder) -> None:
    draft.format = "Containerlab"
    document = parse_yaml(text, draft.origin)
    topology = document.data["topology"]
    nodes, links = topology.get("nodes"), topology.get("links") or []
    if not isinstance(nodes, dict) or not isinstance(links, list):
        raise draft.error(
            _place(document, ("topology",)),
            "in a Containerlab file `nodes` is a mapping of names, and `links` is a list. "
            "In a lab file, write a link as [A, B].",
        )
    for name, node in nodes.items():
        draft.add_node(_place(document, ("topology", "nodes", name)), name)
        if _mapping(node).get("kind") in ("bridge", "ovs-bridge"):
            draft.oddities["Bridges are kept as nodes"] += 1
    for position, link in enumerate(links):
        place = _place(document, ("topology", "links", position))
        ends = _ends(draft, place, _mapping(link))
        if len(ends) == 1 or any(end in _OUTSIDE and end not in nodes for end in ends):
            draft.oddities["Links that leave the lab, or have one end, were dropped"] += 1
        else:
            draft.add_link(place, ListedLink(ends[0], ends[1]))
    draft.notes.append("Only nodes and links are read. Every node becomes a router or a switch.")


def _ends(draft: SourceBuilder, place: str, link: dict[str, Any]) -> list[str]:
    if "endpoint" in link and "endpoints" not in link:
        return [_node_of(link["endpoint"])]
    ends = link.get("endpoints")
    if not (isinstance(ends, list) and len(ends) == 2 and all(map(_node_of, ends))):
        raise draft.error(place, 'write a link as `endpoints: ["A:eth1", "B:eth1"]`.')
    return [_node_of(end) for end in ends]


def _node_of(endpoint: object) -> str:
    name = (
        endpoint.partition(":")[0] if isinstance(endpoint, str) else _mapping(endpoint).get("node")
    )
    return name.strip() if isinstance(name, str) else ""


def _mapping(value: object) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def _place(document: YamlDocument, key: Key) -> str:
    return f"line {document.lines[key]}"
