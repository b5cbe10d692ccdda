"""Describes the router and network LSAs of OSPFv2, whichever router printed them."""

import re
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import lru_cache
from ipaddress import IPv4Address

from orchestrator.errors import InputError
from orchestrator.formats.source_builder import quote

BACKBONE = IPv4Address(0)
DEFAULT_PROCESS = "default"
MAX_AGE_S = 3600
MAX_METRIC = 65_535

_DO_NOT_AGE = 0x8000
_SIGN_BIT = 1 << 31


class LinkType(Enum):
    """The kinds of link in a router LSA."""

    POINT_TO_POINT = auto()
    TRANSIT = auto()
    STUB = auto()
    VIRTUAL = auto()


@dataclass(frozen=True)
class RouterLink:
    """One link of a router LSA, other than a stub network."""

    type: LinkType
    target: IPv4Address
    """The neighbour's router ID or, on a transit network, the designated router's address."""
    data: IPv4Address
    """The router's own address on the link or, if it is unnumbered, the interface's ifIndex."""
    metric: int

    @property
    def ifindex(self) -> int | None:
        return int(self.data) if int(self.data) < 1 << 24 else None


@dataclass
class Lsa:
    """A router LSA or a network LSA, which a parser fills in as it reads."""

    place: str
    """The file, and where in it the LSA starts."""
    process: str = DEFAULT_PROCESS
    area: IPv4Address = BACKBONE
    is_network: bool = False
    id: IPv4Address | None = None
    """The router ID, or the designated router's address. None if the LSA is cut off before it."""
    advertiser: str = ""
    """The advertising router's ID or, where the printing router looks names up, its name."""
    viewer: IPv4Address | None = None
    """The router that printed the dump, if the dump says."""
    age_s: int = 0
    sequence: int = 0
    is_border: bool = False
    is_boundary: bool = False
    stated_links: int | None = None
    found_links: int = 0
    """How many links were read to their end, with stub networks."""
    links: list[RouterLink] = field(default_factory=list)
    attached: list[str] = field(default_factory=list)
    """The routers of a network LSA, written as `advertiser` is."""

    @property
    def is_withdrawn(self) -> bool:
        return self.age_s & ~_DO_NOT_AGE >= MAX_AGE_S

    @property
    def is_cut_short(self) -> bool:
        if self.is_network:
            return len(self.attached) < 2
        return self.stated_links is None or self.found_links < self.stated_links

    @property
    def recency(self) -> tuple[int, bool, int]:
        """Orders the copies of one LSA. Of two that OSPF finds equal, the fuller is higher."""
        # Sequence numbers are signed, and start just above the lowest.
        return self.sequence ^ _SIGN_BIT, self.is_withdrawn, self.found_links + len(self.attached)

    def add_link(self, place: str, kind: LinkType, target: str, data: str, metric: str) -> None:
        """Count a link, and keep it unless it is a stub network."""
        self.found_links += 1
        if kind is LinkType.STUB:
            return
        cost = parse_integer(place, metric, "metric")
        if cost > MAX_METRIC:
            raise damaged(place, f"the metric {cost} is above OSPF's highest, {MAX_METRIC}")
        self.links.append(RouterLink(kind, parse_id(place, target), parse_id(place, data), cost))


def damaged(place: str, problem: str) -> InputError:
    """Return the error for something that no router prints."""
    return InputError(f"{place}: {problem}. Save the router's output again, unedited.")


@lru_cache(maxsize=4096)
def as_address(text: str) -> IPv4Address | None:
    """Return the address or router ID that the text is, or None."""
    try:
        return IPv4Address(text)
    except ValueError:
        return None


def parse_id(place: str, text: str) -> IPv4Address:
    address = as_address(text)
    if address is None:
        raise damaged(place, f"{quote(text)} is not an IPv4 address or a router ID")
    return address


def parse_area(place: str, text: str) -> IPv4Address:
    """Parse an area, which Cisco may write as one number."""
    if re.fullmatch(r"[0-9]{1,10}", text) and int(text) < 1 << 32:
        return IPv4Address(int(text))
    return parse_id(place, text)


def parse_integer(place: str, text: str, quantity: str) -> int:
    if not re.fullmatch(r"[0-9]{1,10}", text):
        raise damaged(place, f"the {quantity} {quote(text)} is not a whole number")
    return int(text)


def parse_sequence(place: str, text: str) -> int:
    if not re.fullmatch(r"(0x)?[0-9a-fA-F]{1,8}", text):
        raise damaged(place, f"the sequence number {quote(text)} is not like 80000001")
    return int(text, 16)


def parse_link_type(place: str, text: str) -> LinkType:
    """Parse a vendor's words for a link's type, such as `a Transit Network` or `PointToPoint`."""
    letters = text.lower().replace("-", "")
    for kind in LinkType:
        if kind.name.lower().replace("_", "") in letters:
            return kind
    raise damaged(place, f"{quote(text)} is not a type of OSPF link")
