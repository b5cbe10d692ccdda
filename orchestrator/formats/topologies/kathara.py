"""Reads the `lab.conf` of Kathará and Netkit, which attaches devices to collision domains."""

import re

from orchestrator.formats.precheck import check_count
from orchestrator.formats.size_limits import MAX_LINKS
from orchestrator.formats.source_builder import SourceBuilder, quote
from orchestrator.formats.topologies.lines import content_lines
from orchestrator.formats.topologies.notes import is_quantity, note_unused
from orchestrator.formats.topologies.segments import SegmentPort, add_segment

_INTERFACE_LINE = re.compile(r"^[ \t]*+[\w.-]++\[\d++\][ \t]*+=", re.M)
_DEVICE_OPTION = re.compile(r"([\w.-]++)\[(\w++)\]\s*+=\s*+(.*)")
_LAB_OPTION = re.compile(r"(LAB_\w++|machines)\s*+=")
# A collision domain, which a MAC address or Netkit's tap addresses may follow, and a comment.
_DOMAIN = re.compile(r"""(["']?)([\w.-]++)(?:/[\w:]++|(?<=tap),[\d.,]++)?\1(?:\s++#.*)?""")
_MAX_INTERFACES = 2 * MAX_LINKS


def recognises(text: str) -> bool:
    """Return whether the text starts with an option, and attaches an interface somewhere."""
    _, line = next(content_lines(text), ("", ""))
    return bool(_DEVICE_OPTION.match(line) or _LAB_OPTION.match(line)) and resembles(text)


def resembles(text: str) -> bool:
    """Return whether any line attaches an interface, as `r1[0]=A` does."""
    return bool(_INTERFACE_LINE.search(text))


def parse(text: str, builder: SourceBuilder) -> None:
    """Add the devices, and the links that their collision domains make, to the builder."""
    builder.format = "Kathará"
    check_count(builder.origin, text, _INTERFACE_LINE, _MAX_INTERFACES, "interfaces")
    domains: dict[str, tuple[str, list[SegmentPort]]] = {}
    interface_places: dict[tuple[str, str], str] = {}
    unused = set()
    for place, line in content_lines(text):
        if _LAB_OPTION.match(line):
            continue
        match = _DEVICE_OPTION.fullmatch(line)
        if not match:
            raise builder.error(
                place,
                f'{quote(line)} is not a line of a Kathará lab.conf. Write `r1[0]="A"`, '
                "or start a comment with #.",
            )
        name, option, value = match.groups()
        device = builder.ensure_node(place, name)
        if not option.isdecimal():
            if is_quantity(value.strip("\"'")):
                unused.add(option)
            continue
        domain = _DOMAIN.fullmatch(value)
        if not domain:
            problem = f"{quote(value)} is not a collision domain. Use letters, digits and _."
            raise builder.error(place, problem)
        first_place = interface_places.setdefault((device, option.lstrip("0")), place)
        if first_place != place:
            interface = quote(f"{device}[{option}]")
            raise builder.error(place, f"{interface} is set on {first_place} too. Keep one.")
        domains.setdefault(domain[2], (place, []))[1].append(SegmentPort(device))
    for name, (place, ports) in domains.items():
        add_segment(builder, place, name, ports)
    builder.notes.append("Only lab.conf is read. Every device, hosts included, becomes a node.")
    note_unused(builder, unused)
