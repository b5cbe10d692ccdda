"""Reads the LSAs in Junos's `show ospf database detail` and `... extensive`."""

import re
from collections.abc import Iterator

from orchestrator.formats.lsdb.lsas import (
    BACKBONE,
    DEFAULT_PROCESS,
    Lsa,
    as_address,
    parse_area,
    parse_id,
    parse_integer,
    parse_link_type,
    parse_sequence,
)
from orchestrator.formats.lsdb.terminal_log import clean_lines

_SIGNATURE = re.compile(
    r"^[^\S\n]*+(?:bits\s0x[0-9a-f]++,\slink\scount\s\d|attached\srouter\s\d)", re.M
)
_AREA = re.compile(r"OSPF(3)? (?:link state )?database, area (\S+)", re.I)
# Type, id, advertising router, sequence number and age. A star marks the router's own.
_HEADER = re.compile(r"([A-Za-z]++)[ *]++(\S++) (\S++) (0x\S++) (\S++) 0x")
_BITS = re.compile(r"bits 0x([0-9a-f]{1,4}), link count (\S+)")
_LINK = re.compile(r"id ([^\s,]++), data ([^\s,]++), type (\S+)", re.I)
_METRIC = re.compile(r"(?:Topology|TOS) count:? \d+, (?:Default|TOS 0) metric:? (\S+)")
_BORDER_BIT, _BOUNDARY_BIT = 1, 2


def recognises(text: str) -> bool:
    return bool(_SIGNATURE.search(text))


def parse(text: str, origin: str) -> list[Lsa]:
    """Return the router and network LSAs of OSPFv2, and skip everything else in the text."""
    lsas = []
    for header, body in _blocks(text, origin):
        link = None
        for place, line in body:
            if match := _BITS.match(line):
                header.is_border = bool(int(match[1], 16) & _BORDER_BIT)
                header.is_boundary = bool(int(match[1], 16) & _BOUNDARY_BIT)
                header.stated_links = parse_integer(place, match[2], "link count")
            elif match := _LINK.match(line):
                link = match
            elif link and (match := _METRIC.match(line)):
                header.add_link(place, parse_link_type(place, link[3]), link[1], link[2], match[1])
                link = None
            elif line.startswith("attached router "):
                header.attached.append(line.split()[2])
        lsas.append(header)
    # Only a router's own LSAs name it, so the dumps of several in one file cannot be told apart.
    viewers = {lsa.viewer for lsa in lsas} - {None}
    for lsa in lsas:
        lsa.viewer = next(iter(viewers)) if len(viewers) == 1 else None
    return lsas


def _blocks(text: str, origin: str) -> Iterator[tuple[Lsa, list[tuple[str, str]]]]:
    """Yield each LSA with what its first line says, and the lines below that."""
    process, area, is_v3 = DEFAULT_PROCESS, BACKBONE, False
    block: tuple[Lsa, list[tuple[str, str]]] | None = None
    for place, line in clean_lines(text, origin):
        heading, header = _AREA.match(line), _HEADER.match(line)
        if block and (heading or header):
            yield block
            block = None
        if heading:
            area, is_v3 = parse_area(place, heading[2]), bool(heading[1])
        elif line.startswith("Instance: "):
            process = DEFAULT_PROCESS if line.endswith(" master") else line.split()[1]
        elif header and header[1] in ("Router", "Network") and not is_v3:
            lsa = Lsa(
                place,
                process,
                area,
                is_network=header[1] == "Network",
                id=parse_id(place, header[2]),
                advertiser=header[3],
                viewer=as_address(header[3]) if "*" in header[0] else None,
                sequence=parse_sequence(place, header[4]),
                age_s=parse_integer(place, header[5], "age"),
            )
            block = (lsa, [])
        elif block:
            block[1].append((place, line))
    if block:
        yield block
