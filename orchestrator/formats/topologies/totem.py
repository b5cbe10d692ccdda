"""Reads the XML of the TOTEM toolbox: a domain's topology, or an intra-domain traffic matrix."""

from orchestrator.errors import suggest
from orchestrator.formats.link_rules import ListedLink
from orchestrator.formats.source import Position
from orchestrator.formats.source_builder import SourceBuilder, quote
from orchestrator.formats.xml_file import XmlElement, has_element, parse_xml

_UNITS = {
    "bandwidth": {"bps": 1.0, "kbps": 1e3, "mbps": 1e6, "gbps": 1e9, "tbps": 1e12},
    "delay": {"ns": 1e-9, "us": 1e-6, "\N{GREEK SMALL LETTER MU}s": 1e-6, "ms": 1e-3, "s": 1.0},
}
_DEFAULT_DELAY_UNIT_S = 1e-3
_HEAD_CHARACTERS = 100_000


def recognises(text: str) -> bool:
    """Return whether the text is XML with a `<TrafficMatrixFile>`, or a `<domain>` of nodes."""
    head = text[:_HEAD_CHARACTERS]
    is_domain = has_element(head, "domain") and has_element(head, "topology")
    return is_domain or has_element(head, "TrafficMatrixFile")


def parse(text: str, builder: SourceBuilder) -> None:
    """Add a domain's nodes and links, or a matrix's demands, to the builder."""
    root = parse_xml(text, builder.origin)
    builder.unit_bps = _unit(builder, root, "bandwidth")
    if root.tag == "trafficmatrixfile":
        _parse_matrix(builder, root)
    else:
        _parse_domain(builder, root)


def _unit(builder: SourceBuilder, root: XmlElement, quantity: str) -> float | None:
    sizes = _UNITS[quantity]
    for unit in root.find_all("info", "units", "unit"):
        if unit.get("type").lower() == quantity:
            name = unit.get("value").casefold()
            if name not in sizes:
                raise builder.error(
                    unit.place, f"unknown unit {quote(name)}. {suggest(name, sizes)}"
                )
            return sizes[name]
    return None


def _parse_matrix(builder: SourceBuilder, root: XmlElement) -> None:
    builder.format = "TOTEM traffic matrix"
    builder.is_matrix = True
    for between_prefixes in root.find_all("intertm"):
        raise builder.error(
            between_prefixes.place,
            "TOTEM's inter-domain matrices are not read, since their demands join prefixes. "
            "Convert it to an IntraTM.",
        )
    # `duration` is not read: the format defines it in minutes, but GEANT's files give seconds.
    if date := root.find_text("info", "date"):
        builder.set_time(date)
    for row in root.find_all("intratm", "src"):
        source = builder.ensure_node(row.place, row.get("id"))
        for cell in row.find_all("dst"):
            place = cell.place
            target = builder.ensure_node(place, cell.get("id"))
            builder.add_demand(
                place, source, target, builder.parse_number(place, cell.text, "demand")
            )


def _parse_domain(builder: SourceBuilder, root: XmlElement) -> None:
    builder.format = "TOTEM topology"
    nodes = root.find_all("topology", "nodes", "node")
    positions = [_position(builder, node) for node in nodes]
    # An anonymised network has all its nodes at 0, 0.
    is_placed = any(position and any(position) for position in positions)
    builder.geographic = True
    for node, position in zip(nodes, positions, strict=True):
        builder.add_node(node.place, node.get("id"), position if is_placed else None)
    down_nodes = {node.get("id") for node in nodes if _is_down(node)}

    igp = {link.get("id"): link for link in root.find_all("igp", "links", "link")}
    delay_unit_s = _unit(builder, root, "delay") or builder.options.delay_unit_s
    for link in root.find_all("topology", "links", "link"):
        ends = [*link.find_all("from")[:1], *link.find_all("to")[:1]]
        if len(ends) < 2:
            raise builder.error(link.place, "a link needs a <from> and a <to>. Add them.")
        a, b = (end.get("node") for end in ends)
        if link.find_text("type").upper() == "INTER" or ends[1].get("as") not in (
            "",
            root.get("asid"),
        ):
            builder.note_counts["Links to other domains were dropped"] += 1
        elif _is_down(link) or not down_nodes.isdisjoint((a, b)):
            builder.note_counts["Links that are DOWN, or at a node that is, were dropped"] += 1
        else:
            routing = igp.get(link.get("id"), link)
            capacity = _number(builder, link, "bw") or _number(builder, routing, "static", "mbw")
            delay = _number(builder, link, "delay")
            if delay and not delay_unit_s:
                builder.note_counts["Delays without a unit are read as milliseconds"] += 1
            entry = ListedLink(
                a=a,
                b=b,
                capacity=capacity or 0.0,
                weight=_number(builder, routing, "static", "metric"),
                delay_s=None if delay is None else delay * (delay_unit_s or _DEFAULT_DELAY_UNIT_S),
                is_arc=True,
            )
            builder.add_link(link.place, entry)
    unread = {
        "LSPs were not read": root.find_all("mpls", "lsp"),
        "Shared-risk groups were not read": root.find_all("info", "srlgs", "srlg"),
        "TE metrics were not read": root.find_all("igp", "links", "link", "static", "te-metric"),
    }
    builder.note_counts.update({note: len(found) for note, found in unread.items() if found})


def _position(builder: SourceBuilder, node: XmlElement) -> Position | None:
    for location in node.find_all("location"):
        longitude, latitude = location.get("longitude"), location.get("latitude")
        return builder.parse_position(location.place, longitude, latitude)
    return None


def _is_down(element: XmlElement) -> bool:
    return element.find_text("status").upper() == "DOWN"


def _number(builder: SourceBuilder, element: XmlElement, *path: str) -> float | None:
    text = element.find_text(*path)
    return builder.parse_number(element.place, text, path[-1]) if text else None
