"""Reads the LSAs that IOS, IOS XR and NX-OS print. FRR's and Quagga's text is nearly the same."""

import re
from collections.abc import Iterator
from ipaddress import IPv4Address

from orchestrator.formats.lsdb.lsas import (
    BACKBONE,
    DEFAULT_PROCESS,
    MAX_AGE_S,
    LinkType,
    Lsa,
    as_address,
    parse_area,
    parse_id,
    parse_integer,
    parse_link_type,
    parse_sequence,
)
from orchestrator.formats.lsdb.terminal_log import clean_lines

_SIGNATURE = re.compile(r"^[^\S\n]*+LS\sType:\s++(?:Router|Network)(?:\sLinks|-LSA)", re.M | re.I)
_HEADING = re.compile(r"OSPF(v3)? Router with ID(?: ?\(([\d.]+)\))?", re.I)
_PROCESS = re.compile(r"(?:Process|Instance) ID ([^\s,)]+)")
_VRF = re.compile(r"VRF(?: Name:)? ([^\s,)]+)")
_AREA = re.compile(r"Link States \(Area ([^\s)]+)", re.I)
_IS_NETWORK = {
    "router links": False,
    "router-lsa": False,
    "network links": True,
    "network-lsa": True,
}


def recognises(text: str) -> bool:
    return bool(_SIGNATURE.search(text))


def parse(text: str, origin: str) -> Iterator[Lsa]:
    """Yield the router and network LSAs of OSPFv2, and skip everything else in the text."""
    process, vrf, area, is_v3 = DEFAULT_PROCESS, "", BACKBONE, False
    viewer: IPv4Address | None = None
    block: _LsaLines | None = None
    for place, line in clean_lines(text, origin):
        key, _, value = line.partition(":")
        key, value = key.strip().lower(), value.strip()
        heading, area_heading = _HEADING.match(line), _AREA.search(line)
        if block and (heading or area_heading or key == "ls age"):
            yield from block.finish()
            block = None
        if heading:
            process, vrf, is_v3 = _process_name(line, vrf), "", bool(heading[1])
            viewer = as_address(heading[2] or "")
        elif area_heading:
            area = parse_area(place, area_heading[1])
        elif key == "vrf name":
            vrf = line  # FRR prints it above the heading.
        elif key == "ls age" and not is_v3:
            block = _LsaLines(Lsa(place, process, area, viewer=viewer), value)
        elif block:
            block.read(place, key, value)
    if block:
        yield from block.finish()


def _process_name(heading: str, vrf_line: str) -> str:
    """Return a name such as `1`, or outside the default VRF `1/blue`."""
    matches = (_PROCESS.search(heading), _VRF.search(f"{heading} {vrf_line}"))
    return "/".join(m[1] for m in matches if m and m[1] != "default") or DEFAULT_PROCESS


class _LsaLines:
    """Collects the lines from one `LS age` to the next."""

    def __init__(self, lsa: Lsa, age: str) -> None:
        self._lsa = lsa
        self._age = age
        self._is_wanted = False
        self._link_type: LinkType | None = None
        self._link: dict[str, str] = {}

    def read(self, place: str, key: str, value: str) -> None:
        word = value.partition(" ")[0]
        if key == "ls type":
            self._is_wanted = value.lower() in _IS_NETWORK
            self._lsa.is_network = _IS_NETWORK.get(value.lower(), False)
        elif key == "flags":
            self._lsa.is_border, self._lsa.is_boundary = "ABR" in value, "ASBR" in value
        elif self._is_wanted and key.startswith(("area border router", "as bo")):
            self._lsa.is_border |= key.startswith("area")
            self._lsa.is_boundary |= key.startswith("as")
        elif self._is_wanted and word:
            self._read_field(place, key, value, word)

    def _read_field(self, place: str, key: str, value: str, word: str) -> None:
        lsa = self._lsa
        if key == "link state id":
            lsa.id = parse_id(place, word)
        elif key == "advertising router":
            lsa.advertiser = word
        elif key == "ls seq number":
            lsa.sequence = parse_sequence(place, word)
        elif key == "number of links":
            lsa.stated_links = parse_integer(place, word, "link count")
        elif key == "attached router":
            lsa.attached.append(word)
        elif key == "link connected to":
            self._link_type, self._link = parse_link_type(place, value), {}
        elif key.startswith(("(link id)", "(link data)")):
            self._link[key.partition(")")[0]] = word
        elif key in ("tos 0 metric", "tos 0 metrics") and self._link_type:
            if len(self._link) == 2:
                target, data = self._link["(link id"], self._link["(link data"]
                # The next command's output may follow on the same line.
                metric = re.sub(r"(?<=\d)[A-Za-z].*", "", word)
                lsa.add_link(place, self._link_type, target, data, metric)
            self._link_type = None

    def finish(self) -> Iterator[Lsa]:
        if not self._is_wanted:
            return
        if "maxage" in self._age.lower():
            self._lsa.age_s = MAX_AGE_S
        else:
            # `(DoNotAge)` may follow.
            seconds = re.split(r"[ (]", self._age)[0]
            self._lsa.age_s = parse_integer(self._lsa.place, seconds, "age")
        yield self._lsa
