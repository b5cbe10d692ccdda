"""Reads the nodes and links of a Containerlab topology, and ignores kinds, images and the rest."""

import re
from collections.abc import Callable
from typing import Any

from orchestrator.errors import InputError
from orchestrator.formats.column_names import is_number, with_link_attributes
from orchestrator.formats.link_rules import ListedLink
from orchestrator.formats.precheck import check_count
from orchestrator.formats.size_limits import MAX_LINKS
from orchestrator.formats.source_builder import SourceBuilder, quote
from orchestrator.formats.topologies.env_variables import VariableExpander
from orchestrator.formats.yaml_file import KeyPath, YamlDocument, parse_yaml

_TOPOLOGY_KEY = re.compile(r"\btopology[\"']?\s*:")
_ENDPOINTS_KEY = re.compile(r"^[^#\n]*?\bendpoints?[\"']?\s*:", re.M)
_KIND_KEY = re.compile(r"\bkinds?[\"']?\s*:")
_EXTERNAL_ENDPOINTS = ("host", "mgmt-net", "macvlan")
_TEMPLATE_ACTION = re.compile(r"^[^#\n]*?\{\{", re.M)
_MAX_VARIABLES_SHOWN = 12


def recognises(text: str) -> bool:
    """Return whether the text is a Containerlab topology.

    A Wattlab lab file has a `topology` too, but no `endpoints`, and its nodes are a list.
    """
    # On a large file of another kind, this is far faster than the patterns.
    if "topology" not in text or not ("endpoint" in text or "kind" in text):
        return False
    has_endpoints = bool(_ENDPOINTS_KEY.search(text))
    if not (_TOPOLOGY_KEY.search(text) and (has_endpoints or _KIND_KEY.search(text))):
        return False
    if has_endpoints and text.count("endpoints") > MAX_LINKS:
        return True  # Parsing would only find that it is too long.
    try:
        document, _ = _parse_document(text, VariableExpander(origin=""))
    except InputError:
        return has_endpoints or bool(_TEMPLATE_ACTION.search(text))
    topology = _as_mapping(_as_mapping(document.data).get("topology"))
    links = topology.get("links")
    if isinstance(links, list) and links:
        return any({"endpoints", "endpoint"} & _as_mapping(link).keys() for link in links)
    return isinstance(topology.get("nodes"), dict) and "source" not in topology


def parse(text: str, builder: SourceBuilder) -> None:
    """Add the topology's nodes, and the links between them, to the builder."""
    builder.format = "Containerlab"
    check_count(builder.origin, text, _ENDPOINTS_KEY, MAX_LINKS, "links")
    variables = VariableExpander(builder.origin)
    try:
        document, expand = _parse_document(text, variables)
    except InputError:
        if action := _TEMPLATE_ACTION.search(text):
            line = text.count("\n", 0, action.end()) + 1
            raise _template_error(builder, f"line {line}") from None
        raise
    topology = document.data["topology"]
    nodes = topology.get("nodes")
    links = topology.get("links") or []
    if not isinstance(nodes, dict) or not isinstance(links, list):
        raise builder.error(
            _place(document, ("topology",)),
            "in a Containerlab file `nodes` is a mapping of names, and `links` is a list. "
            "In a lab file, write a link as [A, B].",
        )
    for name, node in nodes.items():
        builder.add_node(_place(document, ("topology", "nodes", name)), expand(name))
        if _as_mapping(node).get("kind") in ("bridge", "ovs-bridge"):
            builder.note_counts["Bridges are kept as nodes"] += 1
    for index, link in enumerate(links):
        place = _place(document, ("topology", "links", index))
        ends = _link_ends(builder, place, _as_mapping(link), expand)
        if any("{{" in end and end not in builder.nodes for end in ends):
            raise _template_error(builder, place)
        leaves_lab = any(end in _EXTERNAL_ENDPOINTS and end not in builder.nodes for end in ends)
        if len(ends) == 1 or leaves_lab:
            builder.note_counts["Links that leave the lab, or have one end, were dropped"] += 1
        else:
            numbers = _link_numbers(builder, link)
            builder.add_link(
                place, with_link_attributes(builder, place, ListedLink(ends[0], ends[1]), numbers)
            )
    builder.notes.append("Only nodes and links are read. Every node becomes a router or a switch.")
    _note_variables(builder, variables)


def _parse_document(
    text: str, variables: VariableExpander
) -> tuple[YamlDocument, Callable[[str], str]]:
    """Parse the YAML, and return it with the function that expands the variables still in it.

    Where it can, this leaves them for later, so that only those in nodes' names are looked up.
    """
    try:
        return parse_yaml(text, variables.origin), variables.expand
    except InputError:
        if "${" not in text:
            raise
    # Inside YAML's own braces or brackets, `${A}` is valid only once it is expanded.
    return parse_yaml(variables.expand(text), variables.origin), str


def _template_error(builder: SourceBuilder, place: str) -> InputError:
    return builder.error(
        place,
        "this Containerlab file is a Go template. Render it with `containerlab deploy -t FILE "
        "--export-rendered OUT.yml`, and give that. Or, without deploying it, give the file that "
        "`containerlab graph -t FILE --offline --dot` writes.",
    )


def _note_variables(builder: SourceBuilder, variables: VariableExpander) -> None:
    names_by_note = {
        "These variables were read from the environment": variables.from_environment,
        "These variables are not set, and take their defaults": variables.defaulted,
        "These variables are not set, and stay as they are written": variables.unset,
    }
    for note, names in names_by_note.items():
        if names:
            shown = ", ".join(map(quote, sorted(names)[:_MAX_VARIABLES_SHOWN]))
            builder.notes.append(f"{note}: {shown}.")


def _link_ends(
    builder: SourceBuilder, place: str, link: dict[str, Any], expand: Callable[[str], str]
) -> list[str]:
    """Return the names of the one or two nodes that a link is attached to."""
    if "endpoint" in link and "endpoints" not in link:
        return [_endpoint_node(link["endpoint"], expand)]
    endpoints = link.get("endpoints")
    ends = [_endpoint_node(end, expand) for end in endpoints] if isinstance(endpoints, list) else []
    if len(ends) != 2 or not all(ends):
        raise builder.error(place, 'write a link as `endpoints: ["A:eth1", "B:eth1"]`.')
    return ends


def _link_numbers(builder: SourceBuilder, link: dict[str, Any]) -> dict[str, str]:
    """Return the numbers among a link's `mtu` and `vars`. Those given per end are only named."""
    numbers = {}
    for name, value in {"mtu": link.get("mtu"), **_as_mapping(link.get("vars"))}.items():
        if isinstance(value, list):
            if any(isinstance(item, str | int | float) and is_number(str(item)) for item in value):
                builder.unused_numbers[str(name)] = None
        elif isinstance(value, str | int | float) and is_number(str(value)):
            numbers[str(name)] = str(value)
    return numbers


def _endpoint_node(endpoint: object, expand: Callable[[str], str]) -> str:
    """Return the node's name in `A:eth1` or `{node: A}`, or an empty string if there is none."""
    if isinstance(endpoint, str):
        return expand(endpoint).partition(":")[0].strip()
    name = _as_mapping(endpoint).get("node")
    return expand(name).strip() if isinstance(name, str) else ""


def _as_mapping(value: object) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def _place(document: YamlDocument, key: KeyPath) -> str:
    return f"line {document.lines[key]}"
